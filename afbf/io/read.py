"""Read an image or a volume, whatever its format."""

from collections.abc import Sequence
from importlib import import_module
from typing import BinaryIO

import xarray as xr

from afbf.core import checks
from afbf.core.descriptions import provenance
from afbf.core.errors import AFBFError
from afbf.core.grids import DIMS
from afbf.io.picture import Picture, Scale, as_data_array
from afbf.io.request import Request, damaged
from afbf.io.sources import Source, format_of, opened, source_name

# Named rather than imported, so that `import afbf` loads none of their libraries.
_READERS = {
    "PNG": ("bitmaps", "read_png"),
    "JPEG": ("bitmaps", "read_jpeg"),
    "BMP": ("bitmaps", "read_bmp"),
    "PGM": ("bitmaps", "read_pgm"),
    "TIFF": ("tiff", "read_tiff"),
    "DICOM": ("dicom", "read_dicom"),
    "NPY": ("npy", "read_npy"),
    "NPZ": ("npy", "read_npz"),
    "MATLAB": ("matlab", "read_mat"),
    "MATLAB 7.3": ("matlab", "read_mat_hdf5"),
    "netCDF": ("netcdf", "read_netcdf"),
    "text": ("text", "read_text"),
}


def read_image(
    source: Source,
    *,
    name: str | None = None,
    page: int | None = None,
    variable: str | None = None,
    pixel_size: float | Sequence[float] | None = None,
    units: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    layout: str | None = None,
    labels: str | None = None,
) -> xr.DataArray:
    r"""Read a grey-level image or a height map.

    The format is told from the content: PNG, JPEG, BMP, PGM, TIFF, DICOM, NPY, NPZ, MATLAB,
    netCDF, HDF5 or text. Colour becomes luminance, and missing or transparent pixels NaN.

    Parameters
    ----------
    source
        A path, the bytes of a file, or a binary file object.
    name
        What messages and the `source` attribute call the file. By default its base name.
    page
        Which page, frame or sample to read, from 0, if there are several.
    variable
        Which array, or which column beside x and y, to read if there are several.
    pixel_size
        One number or (y, x), in place of what the file says.
    units
        The unit of `pixel_size`, such as "mm".
    separator
        For text: "\t", ";", "|", "," or " " (any run of blanks). Detected by default.
    decimal
        For text: "." or ",". Detected by default.
    layout
        For text: "matrix", or "xyz" for one point a line. Detected by default.
    labels
        For a text matrix: whether numbers label its "rows" (in the first column), its "columns"
        (in the first row), "both" or "none". Detected by default.

    Returns
    -------
    xarray.DataArray
        (y, x), row 0 on top. Without a pixel size the longer side spans [0, 1].

    Raises
    ------
    AFBFError
        If the file is missing, damaged, ambiguous or over 100 megapixels.

    Examples
    --------
    >>> image = read_image(b"pixel size = 2 mm\n1,5;2;7;4\n0,25;;3;9\n")
    >>> image.values
    array([[1.5 , 2.  , 7.  , 4.  ],
           [0.25,  nan, 3.  , 9.  ]])
    >>> image.y.values, image.y.units
    (array([2., 0.]), 'mm')
    """
    request = Request(2, page, variable, separator, decimal, layout, labels)
    return _read(source, name, request, _given_scale(pixel_size, units, 2))


def read_volume(
    source: Source,
    *,
    name: str | None = None,
    page: int | None = None,
    variable: str | None = None,
    pixel_size: float | Sequence[float] | None = None,
    units: str | None = None,
) -> xr.DataArray:
    """Read a volume from multi-page TIFF, multi-frame DICOM, NPY, NPZ, MATLAB, netCDF or HDF5.

    Parameters
    ----------
    source, name, variable, units
        As for `read_image`.
    page
        Which volume to read, from 0, if the file holds a batch of them.
    pixel_size
        One number or (z, y, x), in place of what the file says.

    Returns
    -------
    xarray.DataArray
        (z, y, x). z rises with the page, and row 0 of each page is its top.

    Examples
    --------
    >>> import io, numpy as np
    >>> file = io.BytesIO()
    >>> np.save(file, np.zeros((3, 5, 8)))
    >>> read_volume(file, pixel_size=(2, 1, 1), units="mm").z.values
    array([0., 2., 4.])
    """
    return _read(source, name, Request(3, page, variable), _given_scale(pixel_size, units, 3))


def _given_scale(pixel_size: object, units: str | None, ndim: int) -> Scale | None:
    if units is not None and (pixel_size is None or not isinstance(units, str)):
        raise AFBFError('units names the unit of pixel_size, as in pixel_size=0.1, units="mm".')
    if pixel_size is None:
        return None
    steps = checks.numbers("pixel_size", pixel_size, above=1e-15, below=1e15)
    if len(steps) not in (1, ndim):
        raise AFBFError(f"pixel_size must be one number or ({', '.join(DIMS[ndim])}).")
    return Scale(steps * (ndim // len(steps)), units or "1")


def _read(source: Source, name: str | None, request: Request, scale: Scale | None) -> xr.DataArray:
    name = source_name(source, name)
    try:
        with opened(source) as stream:
            kind = format_of(stream, name)
            picture = _decoded(stream, kind, request)
        origin = {"source": name, "page": request.page, "source_format": kind}
        known = {key: str(value) for key, value in origin.items() if value is not None}
        attrs = {**provenance(), **picture.attrs, **known}
        return as_data_array(picture, scale or picture.scale, attrs)
    except AFBFError as error:
        cause = str(error)
    except OSError:
        cause = "the disk gave an error. Copy the file and try again."
    except MemoryError:
        cause = "there is not enough free memory. Crop it, or close other programs."
    # Raised out here, so that no library's error, which may quote the file, is chained to it.
    raise AFBFError(f"Cannot read {name or 'the file'}: {cause}")


def _decoded(stream: BinaryIO, kind: str, request: Request) -> Picture:
    module, function = _READERS[kind]
    reader = getattr(import_module(f"afbf.io.{module}"), function)
    try:
        return reader(stream, request)
    except (AFBFError, MemoryError, ImportError):
        raise
    except Exception as error:
        # Decoders meet a broken file with almost any kind of exception.
        raise damaged(kind) from error

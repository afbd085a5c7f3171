"""Read an image, a volume or a profile, whatever its format, as a labelled array."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from afbf.core import checks
from afbf.core.descriptions import provenance
from afbf.core.errors import AFBFError, AFBFWarning
from afbf.core.grids import DIMS, Array, labelled
from afbf.core.lengths import quantity
from afbf.core.placement import mirrored, placement_text
from afbf.io.formats import identify
from afbf.io.geometry import Scale, not_understood
from afbf.io.picture import Picture, printable
from afbf.io.request import Request, check_real, profile_error, sides
from afbf.io.sentinels import without_sentinels
from afbf.io.sources import Source, named_errors, opened, source_name

_NAMES = {1: "profile", 2: "image", 3: "volume"}
_WITH_PALETTES = ("BMP", "DICOM", "PNG", "TIFF")


def read_image(
    source: Source,
    *,
    name: str | None = None,
    page: int | None = None,
    variable: str | None = None,
    pixel_size: float | Sequence[float] | None = None,
    units: str | None = None,
    missing: float | Sequence[float] | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    layout: str | None = None,
    labels: str | None = None,
    mirror_to: str | None = None,
) -> xr.DataArray:
    r"""Read a grey-level image or a height map.

    The format is told from the content: PNG, JPEG, BMP, PGM, TIFF, DICOM, NPY, NPZ, MATLAB,
    netCDF, HDF5 or text, gzipped or not. The extra `afbf[formats]` adds the files of AFMs and
    profilometers, NIfTI and NRRD. Colour becomes luminance, and missing pixels NaN.

    Parameters
    ----------
    source
        A path, the bytes of a file, or a binary file object.
    name
        What messages and the `source` attribute call the file. By default its base name.
    page
        Which page, frame or sample to read, from 0, if there are several.
    variable
        The name of the array, the channel, or the column beside x and y, if there are several.
        An instrument's file gives its heights by default.
    pixel_size
        One number or (y, x), in place of what the file says.
    units
        The unit of `pixel_size`, such as "mm".
    missing
        A value, or several, that stands for no data although the file does not say so, such as
        -9999. An empty list says that there is none, and silences the warning that suspects one.
    separator
        For text: "\t", ";", "|", "," or " " (any run of blanks). Detected by default.
    decimal
        For text: "." or ",". Detected by default.
    layout
        For text: "matrix", or "xyz" for one point a line. Detected by default.
    labels
        For a text matrix: whether numbers label its "rows" (in the first column), its "columns"
        (in the first row), "both" or "none". Detected by default.
    mirror_to
        For DICOM radiographs: "left" or "right". A view of the other side is mirrored, so that
        directions compare. Regions are still counted in the file's own pixels.

    Returns
    -------
    xarray.DataArray
        (y, x), row 0 on top. Without a pixel size the longer side spans [0, 1]. The attribute
        `other_channels` lists the channels that were not read, as JSON. `warning` holds any
        cautions, which are also issued as `AFBFWarning`.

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
    return _issuing_cautions(read_quietly(ndim=2, **locals()))


def read_volume(
    source: Source,
    *,
    name: str | None = None,
    page: int | None = None,
    variable: str | None = None,
    pixel_size: float | Sequence[float] | None = None,
    units: str | None = None,
    missing: float | Sequence[float] | None = None,
) -> xr.DataArray:
    """Read a volume from a file, or from a folder of DICOM or TIFF slices.

    The file may be multi-page TIFF, multi-frame DICOM, NPY, NPZ, MATLAB, netCDF or HDF5, or with
    the extra `afbf[formats]` NIfTI or NRRD. DICOM slices are ordered and spaced by position.

    Parameters
    ----------
    source
        A path to a file or a folder, the bytes of a file, or a binary file object.
    name, variable, units, missing
        As for `read_image`.
    page
        Which volume to read, from 0, if there are several: samples, times or series.
    pixel_size
        One number or (z, y, x), in place of what the file says.

    Returns
    -------
    xarray.DataArray
        (z, y, x). z rises with the page, and row 0 of each page is its top. The attributes are
        those of `read_image`.

    Examples
    --------
    >>> import io, numpy as np
    >>> file = io.BytesIO()
    >>> np.save(file, np.zeros((3, 5, 8)))
    >>> read_volume(file, pixel_size=(2, 1, 1), units="mm").z.values
    array([0., 2., 4.])
    """
    return _issuing_cautions(read_quietly(ndim=3, **locals()))


def read_profile(
    source: Source,
    *,
    name: str | None = None,
    page: int | None = None,
    variable: str | None = None,
    pixel_size: float | None = None,
    units: str | None = None,
    missing: float | Sequence[float] | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> xr.DataArray:
    r"""Read a 1-D profile: a column or a row of values, x and z columns, or a stylus scan.

    Parameters
    ----------
    source, name, page, variable, units, missing, separator, decimal
        As for `read_image`.
    pixel_size
        The distance between points, in place of what the file says.

    Returns
    -------
    xarray.DataArray
        On x, with the attributes of `read_image`. `QuadraticVariations` measures its h.

    Examples
    --------
    >>> profile = read_profile(b"x (mm),z (nm)\n0.0,4.5\n0.5,2.5\n1.0,7.5\n1.5,3.5\n")
    >>> profile.values, profile.x.units
    (array([4.5, 2.5, 7.5, 3.5]), 'mm')
    """
    return _issuing_cautions(read_quietly(ndim=1, **locals()))


def read_quietly(
    source: Source,
    ndim: int,
    *,
    name: str | None = None,
    pixel_size: object = None,
    units: str | None = None,
    **options: Any,
) -> xr.DataArray:
    """Read an array of `ndim` dimensions, for callers that show its `warning` themselves."""
    scale = _given_scale(pixel_size, units, ndim)
    request = Request(max(ndim, 2), scale=scale, profile=ndim == 1, **options)
    name = source_name(source, name)
    return named_errors(name, lambda: _read(source, name, request))


def _issuing_cautions(array: xr.DataArray) -> xr.DataArray:
    for line in array.attrs.get("warning", "").splitlines():
        warnings.warn(line, AFBFWarning, stacklevel=3)
    return array


def _given_scale(pixel_size: object, units: str | None, ndim: int) -> Scale | None:
    if units is not None and (pixel_size is None or not isinstance(units, str)):
        raise AFBFError('units names the unit of pixel_size, as in pixel_size=0.1, units="mm".')
    if pixel_size is None:
        return None
    steps = checks.numbers("pixel_size", pixel_size, above=1e-15, below=1e15)
    if len(steps) not in (1, ndim):
        raise AFBFError(f"pixel_size must be one number or ({', '.join(DIMS[ndim])}).")
    return Scale(steps * (ndim // len(steps)), units or "1")


def _read(source: Source, name: str | None, request: Request) -> xr.DataArray:
    path = os.path.expanduser(source) if isinstance(source, str | os.PathLike) else ""
    if request.ndim == 3 and os.path.isdir(path):
        from afbf.io.formats.folders import read_folder

        kind, picture = read_folder(path, request)
    else:
        with opened(source) as stream:
            found = identify(stream, name)
            kind, picture = found.name, found.read(stream, request)
            if found.name in _WITH_PALETTES and _has_two_levels(picture.values):
                stored = found.read(stream, replace(request, as_stored=True, cautions=[]))
                picture = _with_stored_zero(picture, stored.values)
    picture = _from_wanted_side(_with_wanted_shape(picture, request), request)
    values = without_sentinels(_storable(picture.values), request)
    scale = _completed(request.scale or picture.scale, values.ndim)
    origin = {"source": name, "page": request.page, "source_format": kind}
    if request.scale and picture.scale.units and picture.scale.usable:
        origin["file_pixel_size"] = quantity(
            picture.scale.steps[-1], printable(picture.scale.units)
        )
    origin["warning"] = "\n".join(dict.fromkeys([*scale.cautions, *request.cautions])) or None
    attrs = {"long_name": _NAMES[values.ndim], "units": "1", **provenance(), **picture.attrs}
    attrs |= {key: str(value) for key, value in origin.items() if value is not None}
    coords = _coordinates(values.shape, scale)
    if picture.placement is not None and np.isfinite(picture.placement).all():
        attrs["placement"] = placement_text(picture.placement, coords)
    return xr.DataArray(
        values,
        dims=DIMS[values.ndim],
        coords=coords,
        name=_NAMES[values.ndim],
        attrs={key: printable(text) for key, text in attrs.items()},
    )


def _has_two_levels(values: Array) -> bool:
    """The first row settles it for most images, which spares them a pass over every pixel."""
    parts = values.reshape(-1, values.shape[-1])[:1], values
    return all(((own == own.min()) | (own == own.max())).all() for own in parts)


def _with_stored_zero(picture: Picture, stored: Array) -> Picture:
    """Note the grey in which a mask's zeros are shown, in case it is then used as a mask."""
    zeros = picture.values[stored == 0]
    if not zeros.size or not zeros[0]:
        return picture
    return replace(picture, attrs=picture.attrs | {"stored_zero": repr(float(zeros[0]))})


def _with_wanted_shape(picture: Picture, request: Request) -> Picture:
    """Tell a profile from an image. A single row or column is a profile."""
    values, scale = picture.values, picture.scale
    long_axes = [axis for axis in range(-values.ndim, 0) if values.shape[axis] > 1]
    if len(long_axes) == 1:
        if not request.profile:
            raise profile_error(values.size)
        step = scale.steps[max(long_axes[0], -len(scale.steps))]
        scale = replace(scale, steps=(step,), origin=scale.origin[-1:] * (long_axes == [-1]))
        return Picture(values.ravel(), scale, picture.attrs)
    if len(long_axes) < values.ndim:
        raise AFBFError(f"it has {sides(values.shape)} values. Every side needs at least 2.")
    if request.profile:
        raise AFBFError(
            f"it holds an image of {sides(values.shape)} pixels, not a 1-D profile. "
            "Open it with read_image."
        )
    return picture


def _from_wanted_side(picture: Picture, request: Request) -> Picture:
    side = picture.attrs.get("view_side")
    if request.mirror_to is None or side == request.mirror_to:
        return picture
    if side is None:
        request.cautions.append("The file does not say which side it shows, and was not mirrored.")
        return picture
    attrs = picture.attrs | {"view_side": request.mirror_to, "mirrored_from": side}
    values, placement = picture.values[..., ::-1], picture.placement
    placement = None if placement is None else mirrored(placement, values.shape[-1])
    return Picture(values, picture.scale, attrs, placement)


def _storable(values: Array) -> Array:
    """The same numbers, in a type that netCDF holds and in memory of their own."""
    check_real(values.dtype)
    dtype = values.dtype.newbyteorder("=")
    if dtype.kind == "b":
        # Pillow stores True as 255, which a plain cast may keep.
        return np.ascontiguousarray(values.view(np.uint8) != 0).view(np.uint8)
    if dtype.kind == "f":
        dtype = np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return np.require(values, dtype, ["C", "W", "A", "E"])


def _completed(scale: Scale, ndim: int) -> Scale:
    """A usable scale with a step for every axis."""
    if not scale.usable or len(scale.steps) < min(ndim, 2):
        scale = not_understood("it is not a positive number")
    if len(scale.steps) < ndim and scale.units is not None:
        scale = scale.with_caution(
            "The file gives no distance between slices, so the pixel width is used. "
            "Pass pixel_size=(z, y, x) to set it."
        )
    return replace(scale, steps=(scale.steps[-1], *scale.steps)[-ndim:])


def _coordinates(shape: tuple[int, ...], scale: Scale) -> dict[str, xr.Variable]:
    steps, ndim = scale.steps, len(shape)
    if scale.units is None:
        extent = max(step * (size - 1) for step, size in zip(steps, shape, strict=True))
        steps = tuple(step / extent for step in steps)
    origin = ((0.0,) * ndim + scale.origin)[-ndim:]
    coords = {}
    for dim, size, step, start in zip(DIMS[ndim], shape, steps, origin, strict=True):
        axis = start + np.arange(size) * step
        units = printable(scale.units or "1")
        coords[dim] = labelled(dim, axis[::-1] if dim == "y" else axis, dim, units)
    return coords

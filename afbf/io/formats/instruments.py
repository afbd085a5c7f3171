"""The files of AFMs, interferometers and profilometers, through SurfaceTopography."""

import io
import warnings
import zipfile
from typing import Any, BinaryIO

import numpy as np

from afbf.core.errors import AFBFError
from afbf.core.lengths import length_unit
from afbf.io.formats import Format, vendors
from afbf.io.geometry import Scale, from_positions, in_one_unit
from afbf.io.picture import Picture
from afbf.io.request import Request, beyond_library, profile_error
from afbf.io.sources import check_unpacked, whole

with warnings.catch_warnings():
    # It warns that MPI is absent. Where warnings are errors, that would refuse every file.
    warnings.simplefilter("ignore", ImportWarning)
    from SurfaceTopography import open_topography
    from SurfaceTopography.Exceptions import ReadFileError, UnsupportedFormatFeature


def read_instrument(stream: BinaryIO, request: Request, kind: Format) -> Picture:
    content = _checked_container(whole(stream), kind)
    try:
        data = content.getvalue() if isinstance(content, io.BytesIO) else b""
        if mend := vendors.BEFORE.get(kind.vendor_key):
            content = io.BytesIO(mend(data))
        picture = _picture(open_topography(content, format=kind.vendor_key), request)
        correct = vendors.AFTER.get(kind.vendor_key)
        return correct(picture, data, request) if correct else picture
    except (AFBFError, MemoryError):
        raise
    except UnsupportedFormatFeature as error:
        raise AFBFError(
            f"SurfaceTopography does not read this kind of {kind.name} file. {error}"
        ) from None
    except Exception as error:
        if not kind.certain:
            raise
        # The library also calls a file corrupt when it is only of a version that it does not know.
        reason = str(error)[:120].rstrip(".") if isinstance(error, ReadFileError) else ""
        raise beyond_library(kind.name, "SurfaceTopography", reason) from None


def _checked_container(content: BinaryIO, kind: Format) -> Any:
    """Apply the limits that hold for any ZIP or HDF5 file, before the library opens it."""
    if kind.vendor_key == "datx":
        from afbf.io.formats.hdf5 import vetted

        return vetted(content)
    if zipfile.is_zipfile(content):
        with zipfile.ZipFile(content) as archive:
            check_unpacked(member.file_size for member in archive.infolist())
    content.seek(0)
    return content


def _picture(reader: Any, request: Request) -> Picture:
    channels = reader.channels
    wanted = [own for own in channels if (own.dim == 1) == request.profile] or channels
    index, attrs = request.height_channel([(own.name, _units(own)[1]) for own in wanted])
    channel = wanted[index]
    request.pages(1, channel.nb_grid_pts[::-1])
    lateral, vertical = _units(channel)
    attrs["units"] = length_unit(vertical) or vertical or "1"
    if channel.dim == 2 and channel.is_uniform is False:
        raise AFBFError("its points do not lie on a regular grid. Resample them on one.")
    sizes = channel.physical_sizes
    surface = channel.topography(physical_sizes=None if sizes else channel.nb_grid_pts)
    # The library's arrays are (x, y), with the row that Gwyddion shows on top first.
    values = np.ma.filled(surface.heights().astype(float), np.nan).T
    if values.ndim == 1 and not request.profile:
        raise profile_error(len(values))
    if not surface.is_uniform:
        return Picture(values, request.scale or from_positions(surface.positions(), lateral), attrs)
    steps = np.ravel(surface.pixel_size)[::-1].tolist()
    return Picture(values, in_one_unit(steps, [lateral] * len(steps)) if sizes else Scale(), attrs)


def _units(channel: Any) -> tuple[str, str]:
    """A channel's lateral unit and that of its values, each "" if it has none."""
    if isinstance(channel.unit, tuple):
        # Bruker's channels that are not lengths come as raw counts, whatever unit they name.
        return channel.unit[0] or "", ""
    return channel.unit or "", channel.data_unit or ""

"""netCDF, and plain HDF5, through xarray."""

import io
from collections.abc import Hashable
from contextlib import ExitStack
from typing import Any, BinaryIO

import h5py
import numpy as np
import xarray as xr

from afbf.core.errors import AFBFError
from afbf.core.grids import DIMS, Array
from afbf.core.rasters import oriented, pixel_size
from afbf.io.hdf5 import datasets
from afbf.io.lengths import from_axes
from afbf.io.picture import Picture, Scale
from afbf.io.records import recorded_attrs
from afbf.io.request import Request, check_real, check_size

_ROWS = ("row", "rows", "line")
_AXIS_NAMES = {
    "x": ("x", "nx", "lon", "longitude", "easting", "col", "cols", "column", "columns"),
    "y": ("y", "ny", "lat", "latitude", "northing", *_ROWS),
    "z": ("z", "nz"),
}
_DECODING: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "cache": False}


def read_netcdf(stream: BinaryIO, request: Request) -> Picture:
    with ExitStack() as stack:
        groups = _groups(stream)
        arrays = {}
        for path, group in groups.items():
            stack.callback(group.close)
            bounds = {own.attrs.get("bounds") for own in group.variables.values()}
            for key, array in group.data_vars.items():
                if array.dtype.kind in "fiubc" and key not in bounds:
                    arrays[f"{path}/{key}".lstrip("/")] = array, group.attrs
        name = request.array_name({name: array.shape for name, (array, _) in arrays.items()})
        array, shared = arrays[name]
        check_real(array.dtype)
        attrs = {"variable": name, **recorded_attrs({**shared, **array.attrs})}
        attrs |= {
            key: str(array.attrs[key]) for key in ("long_name", "units") if key in array.attrs
        }
        chosen = _selected(array, request)
        return Picture(_values(chosen, array.encoding), _scale(chosen), attrs)


def _groups(stream: BinaryIO) -> dict[str, xr.Dataset]:
    is_classic = stream.read(3) == b"CDF"
    stream.seek(0)
    if is_classic:
        # SciPy maps a file that it opens itself, but reads a stream whole and then closes it.
        on_disk = type(stream) is io.BufferedReader and isinstance(stream.raw, io.FileIO)
        has_path = on_disk and isinstance(stream.name, str)
        source = stream.name if has_path else io.BytesIO(stream.read())
        return {"": xr.open_dataset(source, engine="scipy", **_DECODING)}
    with h5py.File(stream, "r") as file:
        for item in datasets(file).values():
            # xarray loads coordinates as it opens the file.
            if item.ndim == 1 and item.size:
                check_size(item.shape)
    stream.seek(0)
    return xr.open_groups(stream, engine="h5netcdf", phony_dims="sort", **_DECODING)


def _axis_of(array: xr.DataArray, dim: Hashable) -> str | None:
    declared = str(array[dim].attrs.get("axis", "")).lower() if dim in array.coords else ""
    named = (axis for axis, names in _AXIS_NAMES.items() if str(dim).lower() in names)
    return declared if declared in _AXIS_NAMES else next(named, None)


def _selected(array: xr.DataArray, request: Request) -> xr.DataArray:
    """The wanted image or volume, oriented. Axes without a telling name go by position."""
    if len(set(array.dims)) < array.ndim:
        raise AFBFError("its array uses one dimension twice. Give each axis its own.")
    if request.ndim == 3 and "sample" in array.dims and array.ndim == 3:
        raise AFBFError("it holds a batch of images, not a volume. Open it with read_image.")
    axes = DIMS[request.ndim]
    named = {axis: dim for dim in array.dims if (axis := _axis_of(array, dim)) in axes}
    others = [dim for dim in array.dims if dim not in named.values()]
    others.sort(key=lambda dim: array.sizes[dim] > 1)
    order = [
        named[axis] if axis in named else others.pop()
        for axis in axes[::-1]
        if others or axis in named
    ]
    index = request.index([array.sizes[dim] for dim in (*others, *order[::-1])])
    chosen = array.isel(dict(zip(others, index, strict=True))).load().transpose(*order[::-1])
    coords = {}
    for axis, dim in zip(axes, chosen.dims, strict=True):
        if dim in chosen.coords and chosen[dim].dtype.kind in "fiu":
            values = chosen[dim].values.astype(float)
            # Row numbers count downwards.
            upward = values.max() - values if str(dim).lower() in _ROWS else values
            coords[axis] = xr.Variable(axis, upward, chosen[dim].attrs)
    return oriented(xr.DataArray(chosen.values, dims=axes, coords=coords), request.ndim)


def _values(array: xr.DataArray, encoding: dict[Any, Any]) -> Array:
    """xarray turns integers into floats if they could be missing, even when none is."""
    stored = np.dtype(encoding.get("dtype", array.dtype))
    rescaled = {"scale_factor", "add_offset", "_Unsigned"} & set(encoding)
    if stored.kind in "iu" and not rescaled and not array.isnull().any():
        return array.values.astype(stored)
    return array.values.copy()


def _scale(array: xr.DataArray) -> Scale:
    if not {"y", "x"} <= set(array.coords) or min(array.shape) < 2:
        return Scale()
    dims = [dim for dim in array.dims if dim in array.coords]
    return from_axes(
        pixel_size(array, len(dims))[0],
        [str(array[dim].attrs.get("units", "")) for dim in dims],
        [float(array[dim].min()) for dim in dims],
    )

"""netCDF and plain HDF5, through xarray, following the CF conventions."""

import io
import re
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, BinaryIO

import h5py
import numpy as np
import xarray as xr

from afbf.core.axes import DEGREES, coordinate_along, named_axes, positions, stated_unit
from afbf.core.errors import AFBFError
from afbf.core.grids import DIMS, Array
from afbf.core.lengths import in_metres
from afbf.core.rasters import coordinate_steps, oriented
from afbf.io.formats.hdf5 import CheckedStream, datasets
from afbf.io.geometry import Scale, from_axes, from_degrees, not_understood
from afbf.io.picture import Picture, rescaled, with_gaps
from afbf.io.records import recorded_attrs
from afbf.io.request import Request, check_real, check_size

# What netCDF writes where nothing was stored (NC_FILL_* in netcdf.h). Bytes have no such value.
_DEFAULT_FILLS = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i2": -32767}
_DEFAULT_FILLS |= {"u2": 65535, "i4": 1 - 2**31, "u4": 2**32 - 1, "i8": 2 - 2**63, "u8": 2**64 - 2}
_STATES_A_SIZE = re.compile(r"(?:pixel|voxel|element).?(?:size|spacing)|dimorder", re.IGNORECASE)
_DECODING: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "cache": False}
_DECODING["mask_and_scale"] = False


def read_netcdf(stream: BinaryIO, request: Request) -> Picture:
    with ExitStack() as stack:
        arrays = {}
        for path, group in _groups(stream).items():
            stack.callback(group.close)
            bounds = {own.attrs.get("bounds") for own in group.variables.values()}
            for key, array in group.data_vars.items():
                if array.dtype.kind in "fiubc" and key not in bounds:
                    arrays[f"{path}/{key}".lstrip("/")] = array, group.attrs
        name = request.array_name({name: array.shape for name, (array, _) in arrays.items()})
        array, shared = arrays[name]
        check_real(array.dtype)
        recorded = recorded_attrs({**shared, **array.attrs})
        described = {"long_name": array.attrs.get("long_name"), "units": stated_unit(array.attrs)}
        attrs = {key: str(text) for key, text in described.items() if text}
        chosen = _selected(array, request)
        # afbf's files have no unwritten pixels, and plain HDF5 has no default fill.
        may_be_unwritten = not recorded and not str(array.dims[0]).startswith("phony_dim")
        values = _unpacked(chosen.values, array.attrs, may_be_unwritten)
        scale = _scale(chosen) or _absent_scale(array, chosen)
        if recorded and scale.units == "1":
            # A unit that afbf wrote is the user's own, and is kept whether it is known or not.
            scale = replace(scale, units=chosen["x"].attrs["units"] or "1", cautions=())
        return Picture(values, scale, {"variable": name, **recorded, **attrs})


def _groups(stream: BinaryIO) -> dict[str, xr.Dataset]:
    is_classic = stream.read(3) == b"CDF"
    stream.seek(0)
    if is_classic:
        # SciPy maps a file that it opens itself, but reads a stream whole and then closes it.
        on_disk = type(stream) is io.BufferedReader and isinstance(stream.raw, io.FileIO)
        has_path = on_disk and isinstance(stream.name, str)
        source = stream.name if has_path else io.BytesIO(stream.read())
        try:
            return {"": xr.open_dataset(source, engine="scipy", **_DECODING)}
        except ValueError as error:
            if "dimension" not in str(error):
                raise
            raise _unusual_layout() from None
    checked = CheckedStream(stream)
    with h5py.File(checked, "r") as file:
        for item in datasets(file).values():
            # xarray loads coordinates as it opens the file.
            if item.ndim == 1 and item.size:
                check_size(item.shape)
    checked.seek(0)
    try:
        return xr.open_groups(checked, engine="h5netcdf", phony_dims="sort", **_DECODING)
    except (ValueError, TypeError, KeyError):
        raise _unusual_layout() from None


def _unusual_layout() -> AFBFError:
    """For a sound container whose variables break xarray's rules, as those of MINC do."""
    return AFBFError("its variables are laid out in a way that is not read. Save the array alone.")


def _selected(array: xr.DataArray, request: Request) -> xr.DataArray:
    """The wanted values, oriented. Axes without a telling name go by position."""
    if len(set(array.dims)) < array.ndim:
        raise AFBFError("its array uses one dimension twice. Give each axis its own.")
    if request.ndim == 3 and "sample" in array.dims and array.ndim == 3:
        raise AFBFError("it holds a batch of images, not a volume. Open it with read_image.")
    axes = DIMS[1 if array.ndim == 1 else request.ndim]
    named = named_axes(array, axes)
    others = [dim for dim in array.dims if dim not in named.values()]
    others.sort(key=lambda dim: array.sizes[dim] > 1)
    order = [
        named[axis] if axis in named else others.pop()
        for axis in axes[::-1]
        if others or axis in named
    ]
    index = request.index([array.sizes[dim] for dim in (*others, *order[::-1])])
    chosen = array.isel(dict(zip(others, index, strict=True))).variable.load()
    chosen = chosen.transpose(*order[::-1])
    coords = {
        axis: positions(axis, own, _unpacked(own.values, own.attrs, False))
        for axis, dim in zip(axes, chosen.dims, strict=True)
        if (own := coordinate_along(array, dim)) is not None
    }
    return oriented(xr.DataArray(chosen.values, dims=axes, coords=coords), len(axes))


def _unpacked(stored: Array, attrs: Mapping[Any, Any], may_be_unwritten: bool) -> Array:
    """Stored values with their gaps, scale and offset (CF sections 2.5.1 and 8.1)."""
    fills = [*np.ravel(attrs.get("_FillValue", [])), *np.ravel(attrs.get("missing_value", []))]
    fills = [fill for fill in fills if not isinstance(fill, str | bytes)]
    if may_be_unwritten and "_FillValue" not in attrs and stored.dtype.str[1:] in _DEFAULT_FILLS:
        fills.append(_DEFAULT_FILLS[stored.dtype.str[1:]])
    missing = np.isin(stored, np.array(fills, stored.dtype if stored.dtype.kind == "f" else None))
    limits = np.ravel(attrs.get("valid_range", [])).tolist()
    limits = limits or [np.ravel(attrs.get(f"valid_{end}", None)).item() for end in ("min", "max")]
    if str(attrs.get("_Unsigned")).lower() == "true" and stored.dtype.kind == "i":
        stored = stored.view(stored.dtype.str.replace("i", "u"))
        limits = [own % 256**stored.itemsize if isinstance(own, int) else own for own in limits]
    factor, offset = (
        np.ravel(attrs.get(*own))[0] for own in [("scale_factor", 1), ("add_offset", 0)]
    )
    values = rescaled(stored, float(factor), float(offset))
    for limit, is_beyond in zip(limits, (np.less, np.greater), strict=False):
        if isinstance(limit, int | float):
            # Limits are in stored units, unless their type shows that they are for unpacked ones.
            is_for_unpacked = isinstance(limit, float) and stored.dtype.kind != "f"
            missing |= is_beyond(values if is_for_unpacked else stored, limit)
    # A copy, since the stored values may be mapped from a file that is about to be closed.
    return with_gaps(values, missing).copy()


def _scale(array: xr.DataArray) -> Scale | None:
    if not set(array.dims[-2:]) <= set(array.coords) or min(array.shape) < 2:
        return None
    dims = [dim for dim in array.dims if dim in array.coords]
    steps, units = coordinate_steps(array, dims), [array[dim].attrs["units"] for dim in dims]
    if units[-2:] != [DEGREES["y"], DEGREES["x"]]:
        return from_axes(steps, units, [float(array[dim].min()) for dim in dims])
    ground = from_degrees(steps[-2:], float(array["y"].min()), float(array["y"].max()))
    if len(dims) == 3 and (metres := in_metres(units[0])):
        return replace(ground, steps=(steps[0] * metres, *ground.steps))
    return ground


def _absent_scale(array: xr.DataArray, chosen: xr.DataArray) -> Scale:
    """No scale, with a caution if the file seems to give one in some other way."""
    if any(own.ndim > 1 for own in array.coords.values()):
        return not_understood("its coordinates are not those of a regular grid")
    if len({"x", "y"} & set(chosen.coords)) == 1 < chosen.ndim and min(chosen.shape) > 1:
        return not_understood("only one of x and y has a coordinate")
    if any(_STATES_A_SIZE.search(str(key)) for key in array.attrs):
        return not_understood("it is in an attribute that follows no convention")
    return Scale()

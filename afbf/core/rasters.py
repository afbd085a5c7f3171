"""Put a user's array in the form that estimators need: row 0 on top, with a pixel size."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from afbf.core import axes
from afbf.core.errors import AFBFError, AFBFWarning
from afbf.core.grids import DIMS, Array, Grid
from afbf.core.lengths import in_metres


@dataclass(frozen=True, eq=False)
class Raster:
    """One signal (x), image (y, x) or volume (z, y, x), as an estimator receives it.

    Parameters
    ----------
    values
        Row 0 is the top, and NaN marks a pixel to leave out.
    spacing
        The pixel's size along each axis of `values`.
    units
        Those of `spacing`, or "1" if the data have no physical size.
    value_units
        Those of `values`, or "1" if they have none.
    """

    values: Array
    spacing: tuple[float, ...]
    units: str = "1"
    value_units: str = "1"

    def box(self) -> tuple[slice, ...]:
        """The smallest box that holds every valid pixel."""
        valid = ~np.isnan(self.values)
        if not valid.any():
            raise AFBFError("Every pixel is NaN or masked out. Choose a region that holds data.")
        box = []
        for axis in range(valid.ndim):
            used = np.flatnonzero(valid.any(tuple(a for a in range(valid.ndim) if a != axis)))
            box.append(slice(used[0], used[-1] + 1))
        return tuple(box)

    def cropped(self) -> "Raster":
        """The part inside `box`."""
        return replace(self, values=self.values[self.box()])


def oriented(data: Any, ndim: int) -> xr.DataArray:
    """`data` with its last `ndim` dimensions named and ordered as in `DIMS`, y decreasing.

    A DataArray is oriented by its coordinates. Without coordinates, row 0 is the top.
    """
    dims = DIMS[ndim]
    array = data if isinstance(data, xr.DataArray) else _labelled(data, dims)
    if array.dtype.kind not in "fiub":
        raise AFBFError(f"The data must be real numbers, not {array.dtype} values.")
    if array.ndim < ndim:
        raise AFBFError(f"The data must have at least {ndim} dimensions, not {array.ndim}.")
    array = _with_named_axes(array, dims).transpose(..., *dims)
    for dim in dims:
        step = _step(array, dim)
        if step is not None and (step > 0) == (dim == "y"):
            array = array.isel({dim: slice(None, None, -1)})
    return array


def _with_named_axes(array: xr.DataArray, dims: tuple[str, ...]) -> xr.DataArray:
    """Dimensions such as lon and lat, or col and row, become x and y. Others go by position."""
    known: dict[str, Hashable] = {dim: dim for dim in dims if dim in array.dims}
    if len(known) < len(dims):
        # Names for z are left out, since "height" and "depth" also name a picture's sides.
        known = axes.named_axes(array, dims[-2:] if len(dims) > 1 else ()) | known
        known = known if {"x", "y"} <= set(known) else {}
    others = [dim for dim in array.dims if dim not in known.values()]
    sources = {axis: known[axis] if axis in known else others.pop() for axis in dims[::-1]}
    coords = {}
    for axis, dim in sources.items():
        own = axes.coordinate_along(array, dim)
        if own is not None and own.size > 1 and len(dims) > 1 and axis != "z":
            found = axes.positions(axis, own, own.values)
            is_angle = found.attrs["units"] in axes.DEGREES.values()
            if is_angle or own.name != dim or not np.array_equal(found, own):
                coords[axis] = found
    renamed = {old: new for new, old in sources.items() if old != new}
    array = array.drop_vars([d for d in dims if d in array.coords and d not in sources.values()])
    array = array.rename(renamed) if renamed else array
    return array.assign_coords(coords) if coords else array


def pixel_size(array: xr.DataArray, ndim: int) -> tuple[tuple[float, ...], str]:
    """Spacing and units of an oriented array. Without coordinates the longest side spans 1.

    All steps are in the unit of x. Those of latitude and longitude become metres on the ground.
    """
    dims = DIMS[ndim]
    steps = coordinate_steps(array, dims)
    if not all(steps):
        return (1 / max(max(array.shape[-ndim:]) - 1, 1),) * ndim, "1"
    units = [axes.stated_unit(array[dim].attrs) or "1" for dim in dims]
    if units[-2:] == [axes.DEGREES["y"], axes.DEGREES["x"]]:
        steps[-2:], units[-2:] = _on_the_ground(steps[-2:], array["y"].values), ["m", "m"]
    if target := in_metres(units[-1]):
        steps = [s * ((in_metres(u) or target) / target) for s, u in zip(steps, units, strict=True)]
    return tuple(steps), units[-1]


def coordinate_steps(array: xr.DataArray, dims: Sequence[Any]) -> list[float]:
    """The size of each coordinate's step in its own unit, and 0 where there is none."""
    return [abs(_step(array, dim) or 0.0) for dim in dims]


def _on_the_ground(steps: list[float], latitudes: Array) -> list[float]:
    south, north = float(latitudes.min()), float(latitudes.max())
    if not abs(south + north) < 180:
        raise AFBFError("The latitudes lie beyond the poles. If they are lengths, name a unit.")
    if caution := axes.stretch_caution(south, north):
        warnings.warn(caution, AFBFWarning, stacklevel=2)
    return np.multiply(steps, axes.metres_per_degree((south + north) / 2)).tolist()


def with_coordinates(data: Any) -> xr.DataArray:
    """One oriented image with x and y coordinates. If it has none, its longer side spans 1."""
    array = oriented(data, 2)
    if array.ndim != 2 or min(array.shape) < 2:
        raise AFBFError(f"image must be one 2-D array, not one of shape {array.shape}.")
    if all(_step(array, dim) for dim in DIMS[2]):
        return array
    return array.assign_coords(Grid.of(array.shape).coords())


def _labelled(data: Any, dims: tuple[str, ...]) -> xr.DataArray:
    """A plain array as a DataArray whose last dimensions are `dims`."""
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(float), np.nan)
    if isinstance(data, xr.Dataset):
        raise AFBFError("The data must be one array, not a Dataset. Save that with .to_netcdf.")
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise AFBFError("The data must be one array. Open a file with afbf.read_image first.")
    try:
        values = data if hasattr(data, "dask") else np.asarray(data)
    except ValueError:
        raise AFBFError("The data must be a rectangular array of numbers.") from None
    if len(dims) == 2 and values.ndim == 3 and values.shape[2] <= 4 < min(values.shape[:2]):
        raise AFBFError(
            f"An array of shape {values.shape} looks like a colour image. Take one channel or "
            "their mean, or open its file with afbf.read_image."
        )
    extra = values.ndim - len(dims)
    if extra < 0:
        return xr.DataArray(values)
    leading = ["sample"] if extra == 1 else [f"dim_{i}" for i in range(extra)]
    return xr.DataArray(values, dims=(*leading, *dims))


def _step(array: xr.DataArray, dim: str) -> float | None:
    """The signed step of a dimension's coordinate, or None if it has no numeric one."""
    if dim not in array.coords or array.sizes[dim] < 2 or array[dim].dtype.kind not in "fiu":
        return None
    steps = np.diff(array[dim].values.astype(float))
    step = float(steps.mean())
    # The slack admits coordinates that were rounded when they were written out.
    if not np.all(np.abs(steps - step) < 0.05 * abs(step)):
        raise AFBFError(f"The {dim} coordinate is not evenly spaced. Resample on a regular grid.")
    return step

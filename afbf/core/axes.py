"""What a labelled array's coordinates mean, for arrays in memory and in netCDF files alike."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from afbf.core.grids import Array
from afbf.core.lengths import length_unit

#: The units that `positions` gives to longitudes and latitudes, as in the CF conventions.
DEGREES = {"x": "degrees_east", "y": "degrees_north"}
_ROWS = ("row", "rows", "line")
_LONGITUDES = ("lon", "longitude", "grid_longitude", "degrees_east", "degree_east", "degrees_e")
_LATITUDES = ("lat", "latitude", "grid_latitude", "degrees_north", "degree_north", "degrees_n")
# What a coordinate's `axis`, `standard_name`, `units` or own name may be, in lower case.
_AXIS_NAMES = {
    "x": ("x", "nx", "projection_x_coordinate", "easting", "col", "cols", "column", "columns"),
    "y": ("y", "ny", "projection_y_coordinate", "northing", *_ROWS, *_LATITUDES),
    "z": ("z", "nz", "altitude", "height", "depth"),
}
_AXIS_NAMES["x"] += _LONGITUDES
_UNIT_KEYS = ("units", "unit", "unit_name", "units_name", "uom")
# The WGS 84 ellipsoid.
_EQUATORIAL_RADIUS, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3
# As much as `rasters` lets the steps of a coordinate differ.
_NEGLIGIBLE_STRETCH = 0.05


def stated_unit(attrs: Mapping[Any, Any]) -> str:
    """The unit among an array's attributes, a length by its usual symbol, or "" if it has none."""
    by_key = {str(key).lower(): value for key, value in attrs.items()}
    unit = next((by_key[key] for key in _UNIT_KEYS if key in by_key), "")
    unit = unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)
    return length_unit(unit) or unit


def coordinate_along(array: xr.DataArray, dim: Hashable) -> xr.DataArray | None:
    """A dimension's numeric coordinate, which CF allows to have a name of its own."""
    along = [own for own in array.coords.values() if own.dims == (dim,) and own.dtype.kind in "fiu"]
    along.sort(key=lambda own: own.name != dim)
    return next((own for own in along if own.name == dim or _axis_named(_names(own))), None)


def named_axes(array: xr.DataArray, axes: Sequence[str]) -> dict[str, Hashable]:
    """The dimension of each of these axes, for those that a name or an attribute gives away."""
    named = {}
    for dim in array.dims:
        own = coordinate_along(array, dim)
        axis = _axis_named([*([] if own is None else _names(own)), str(dim).lower()])
        if axis is not None and axis in axes:
            named[axis] = dim
    return named


def positions(axis: str, coordinate: xr.DataArray, values: Array) -> xr.Variable:
    """The `values` of a coordinate, rising to the right or upwards, with their unit."""
    values = values.astype(float)
    even = np.linspace(values[0], values[-1], len(values))
    # Single precision cannot hold the steps of a fine grid that lies far from its origin.
    if coordinate.dtype == "f4" and np.allclose(values, even, rtol=2 * np.finfo("f4").eps, atol=0):
        values = even
    unit, names = stated_unit(coordinate.attrs), _names(coordinate)
    # rioxarray keeps a map's coordinate system in a scalar coordinate.
    systems = [own.attrs.get("grid_mapping_name") for own in coordinate.coords.values()]
    is_angle = {*_LONGITUDES, *_LATITUDES} & set(names) or "latitude_longitude" in systems
    # Rows count downwards. Lengths that fall are a y under another name.
    if names[-1] in _ROWS and (values[-1] > values[0] or coordinate.dtype.kind != "f"):
        values = values.max() - values
    elif is_angle and axis in DEGREES and not length_unit(unit):
        angles = np.degrees(values) if unit.startswith("rad") else values
        values, unit = np.unwrap(angles, period=360), DEGREES[axis]
    return xr.Variable(axis, values, {"units": unit})


def _names(coordinate: xr.DataArray) -> list[str]:
    """What a coordinate is called, the most telling first."""
    declared = [coordinate.attrs.get(key, "") for key in ("axis", "standard_name")]
    names = *declared, stated_unit(coordinate.attrs), coordinate.name
    return [str(name).lower() for name in names]


def _axis_named(names: list[str]) -> str | None:
    return next((axis for name in names for axis in _AXIS_NAMES if name in _AXIS_NAMES[axis]), None)


def metres_per_degree(latitude: float) -> tuple[float, float]:
    """The ground length of a degree of latitude, and of longitude, at this latitude."""
    angle = math.radians(latitude)
    flattened = 1 - _ECCENTRICITY_SQUARED * math.sin(angle) ** 2
    across = math.radians(_EQUATORIAL_RADIUS / math.sqrt(flattened))
    return across * (1 - _ECCENTRICITY_SQUARED) / flattened, across * math.cos(angle)


def stretch_caution(south: float, north: float) -> str:
    """A caution if a band of latitudes is too wide to have one pixel width, or else ""."""
    edges = np.cos(np.radians([south, north])) / math.cos(math.radians((south + north) / 2))
    if (stretch := np.abs(edges - 1).max()) < _NEGLIGIBLE_STRETCH:
        return ""
    return (
        f"The grid spans {north - south:.3g}° of latitude, so its pixel width on the ground is "
        f"off by up to {stretch:.0%}. Crop it to a narrower band, or project it first."
    )

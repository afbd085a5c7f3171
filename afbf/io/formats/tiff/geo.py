"""GeoTIFF's geometry (OGC 19-008r4), and the tags in which GDAL keeps no-data, scale and offset."""

import math
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from afbf.core.axes import metres_per_degree
from afbf.core.grids import Array
from afbf.core.lengths import length_unit
from afbf.io.geometry import Scale, aligned, from_degrees, from_map_grid, not_understood
from afbf.io.picture import Picture, rescaled

_PIXEL_SCALE, _TIEPOINTS, _TRANSFORMATION, _KEY_DIRECTORY = 33550, 33922, 34264, 34735
_GDAL_METADATA, _GDAL_NODATA = 42112, 42113
# GeoKeys, and the EPSG codes that they hold.
_MODEL_TYPE, _GEOGRAPHIC_SYSTEM, _ANGULAR_UNITS = 1024, 2048, 2054
_PROJECTED_SYSTEM, _PROJECTION_METHOD, _LINEAR_UNITS = 3072, 3075, 3076
_GEOGRAPHIC_MODEL = 2
_DEGREES_IN = {9101: 180 / math.pi, 9102: 1, 9103: 1 / 60, 9104: 1 / 3600, 9105: 0.9, 9122: 1}
# The US survey foot, 9003, is two millionths longer than the foot.
_LENGTHS = {9001: "m", 9002: "ft", 9003: "ft", 9036: "km"}
_UTM_ZONES = (range(32601, 32661), range(32701, 32761), range(25828, 25839), range(26901, 26924))
_WEB_MERCATOR, _WEB_MERCATOR_RADIUS = 3857, 6_378_137.0
# Equirectangular, sinusoidal and cylindrical equal-area maps, which do not keep angles.
_DISTORTING_METHODS, _DISTORTING_SYSTEMS = (17, 24, 28), (3410, 4087, 6933, 32662)


def is_georeferenced(page: Any) -> bool:
    return any(tag in page.tags for tag in (_PIXEL_SCALE, _TIEPOINTS, _TRANSFORMATION))


def on_the_ground(values: Array, page: Any) -> Picture:
    """The picture with north up, and its pixel size in ground distances."""
    if (transform := _transform(page)) is None:
        return Picture(values, not_understood("the map has tie points and no scale"))
    corner, directions = transform
    keys, shape = _keys(page), np.array(values.shape[-2:])
    middle, reach = corner + shape @ directions / 2, shape @ np.abs(directions) / 2
    is_geographic = keys.get(_MODEL_TYPE) == _GEOGRAPHIC_MODEL or (
        _GEOGRAPHIC_SYSTEM in keys and not {_MODEL_TYPE, _PROJECTED_SYSTEM} & set(keys)
    )
    degrees = _DEGREES_IN.get(keys.get(_ANGULAR_UNITS, 9102))
    ground = np.ones(2)
    if is_geographic and degrees and abs(middle[0] * degrees) < 90:
        ground = np.array(metres_per_degree(middle[0] * degrees))
    turned = [aligned(plane, directions * ground) for plane in values.reshape(-1, *shape)]
    values = np.stack([plane for plane, _ in turned]) if values.ndim == 3 else turned[0][0]
    grid = turned[0][1]
    steps, (south, west) = np.array(grid.steps) / ground, middle - reach
    if not is_geographic and {_MODEL_TYPE, _PROJECTED_SYSTEM, _LINEAR_UNITS} & set(keys):
        scale = _projected(grid, keys, middle[0])
    elif not is_geographic:
        scale = from_map_grid(grid.steps, west, south, values.shape[-2])
    elif degrees:
        scale = from_degrees(steps * degrees, south * degrees, (south + 2 * reach[0]) * degrees)
    else:
        scale = not_understood("its unit of angle is unknown")
    return Picture(values, replace(scale, cautions=(*grid.cautions, *scale.cautions)))


def _transform(page: Any) -> tuple[Array, Array] | None:
    """The map's (y, x) of the first corner, and of one step down the rows and along a row."""
    if (steps := page.tags.valueof(_PIXEL_SCALE)) is not None:
        column, row, _, x, y, _ = page.tags.valueof(_TIEPOINTS, (0,) * 6)[:6]
        directions = np.diag([-steps[1], steps[0]])
        return np.array([y, x]) - np.array([row, column]) @ directions, directions
    if (entries := page.tags.valueof(_TRANSFORMATION)) is not None:
        matrix = np.reshape(entries, (4, 4))
        return matrix[1::-1, 3], matrix[1::-1, 1::-1].T
    return None


def _keys(page: Any) -> dict[int, int]:
    """The GeoKeys whose value is a code. Each entry is (key, where it is kept, count, value)."""
    numbers = page.tags.valueof(_KEY_DIRECTORY, ())
    entries = zip(*(numbers[4 + k :: 4] for k in range(4)), strict=False)
    return {key: value for key, where, _, value in entries if where == 0}


def _projected(grid: Scale, keys: dict[int, int], northing: float) -> Scale:
    system = keys.get(_PROJECTED_SYSTEM, 0)
    if system == _WEB_MERCATOR:
        # Mercator's lengths are 1 / cos(latitude) times those on the ground, in every direction.
        stretch = math.cosh(northing / _WEB_MERCATOR_RADIUS)
        return Scale(tuple(step / stretch for step in grid.steps), "m")
    is_utm = any(system in zones for zones in _UTM_ZONES)
    if (unit := _LENGTHS.get(keys.get(_LINEAR_UNITS, 9001 if is_utm else 0))) is None:
        return not_understood("its map's unit is not named", Scale(grid.steps, "1"))
    scale = Scale(grid.steps, unit)
    if system in _DISTORTING_SYSTEMS or keys.get(_PROJECTION_METHOD) in _DISTORTING_METHODS:
        return scale.with_caution(
            "The map's projection does not keep angles, so even ground may seem anisotropic. "
            "Project it to UTM first."
        )
    return scale


def no_data(page: Any, pixels: Array) -> Array:
    """Where the stored samples are GDAL's no-data value."""
    if (text := page.tags.valueof(_GDAL_NODATA)) is None:
        return np.zeros((), bool)
    # The value is compared in the samples' own precision, which it may overflow.
    with np.errstate(over="ignore"):
        return pixels == float(str(text).replace(",", "."))


def calibrated(values: Array, page: Any, band: int) -> tuple[Array, dict[str, str]]:
    """A band's values after GDAL's scale and offset, and their unit if it is a length."""
    if "role=" not in (xml := str(page.tags.valueof(_GDAL_METADATA))):
        return values, {}
    items = ElementTree.fromstring(xml)
    roles = {own.get("role"): own.text or "" for own in items if own.get("sample") == str(band)}
    unit = length_unit(roles.get("unittype", ""))
    values = rescaled(values, float(roles.get("scale", 1)), float(roles.get("offset", 0)))
    return values, {"units": unit} if unit else {}

"""The pixel size of a TIFF: OME, ImageJ, GeoTIFF or the plain resolution tags."""

import re
from dataclasses import replace
from typing import Any

from afbf.io.lengths import from_density, in_one_unit, length_unit
from afbf.io.picture import Scale

_PER_INCH = {2: 1.0, 3: 2.54, 4: 25.4, 5: 25400.0}
_MODEL_PIXEL_SCALE = 33550


def tiff_scale(file: Any, page: Any) -> Scale:
    if file.is_ome and (scale := _ome(file.ome_metadata)):
        return scale
    if steps := page.tags.valueof(_MODEL_PIXEL_SCALE):
        return Scale((abs(steps[1]), abs(steps[0])), "1")
    x, y = (_ratio(page.tags.valueof(tag)) for tag in ("XResolution", "YResolution"))
    imagej = file.imagej_metadata or {}
    if x and y and (unit := length_unit(str(imagej.get("unit", "")))):
        axes = [(1 / y, imagej.get("yunit", unit)), (1 / x, unit)]
        if isinstance(imagej.get("spacing"), int | float) and imagej["spacing"]:
            axes.insert(0, (abs(imagej["spacing"]), imagej.get("zunit", unit)))
        return in_one_unit([step for step, _ in axes], [str(own) for _, own in axes])
    factor = _PER_INCH.get(page.tags.valueof("ResolutionUnit", 2))
    scale = from_density(x * (factor or 1), y * (factor or 1), per_inch=factor is not None)
    return replace(scale, units=None) if x == y == 1 else scale


def _ratio(value: Any) -> float:
    return value[0] / value[1] if isinstance(value, tuple) and value[1] else 0.0


def _ome(xml: str) -> Scale | None:
    steps, units = [], []
    for axis in "ZYX":
        if step := re.search(rf'PhysicalSize{axis}="(\d*\.?\d+(?:[eE][-+]?\d+)?)"', xml):
            unit = re.search(rf'PhysicalSize{axis}Unit="([^"]*)"', xml)
            steps.append(float(step[1]))
            units.append(length_unit(unit[1].replace("&#181;", "µ")) or "" if unit else "µm")
        elif axis != "Z":
            return None
    return in_one_unit(steps, units)

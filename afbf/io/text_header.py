"""What the lines above a table say: its size, pixel size, unit and missing value."""

import re
from dataclasses import replace

import numpy as np

from afbf.core.errors import AFBFError
from afbf.io.lengths import in_one_unit, length_unit
from afbf.io.picture import Picture, Scale, with_gaps

_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?"
_BETWEEN = r"[ \t:=,;\"]"
_STEP = r"(?:pixel[ _]?(?:size|spacing|pitch)|cell[ _]?size|spacing|step)"
_STEPS = {
    "y": rf"y[ _-]?{_STEP}|{_STEP}[ _]?y|dy|pixel[ _]?height",
    "x": rf"x[ _-]?{_STEP}|{_STEP}[ _]?x|dx|pixel[ _]?width",
}
_EXTENTS = {"y": r"height|y[ _-]?(?:length|range)", "x": r"width|x[ _-]?(?:length|range)"}
_COUNTS = {"y": r"h|nrows|rows|ny|y[ _-]?pixels", "x": r"w|ncols|columns|nx|x[ _-]?pixels"}
_OTHER_UNITS = ("rad", "deg", "V", "mV", "A", "nA", "pA", "N", "nN", "Pa", "Hz", "K", "HU")
_LONGEST_HEADER = 100_000


def unit_in(label: str) -> str:
    """The unit of a label such as "x (µm)", "z [nm]" or "y_mm", or "" if it has none."""
    found = re.search(r"[(\[/_ ]\s*(\w+)\s*[)\]]?\s*$", label)
    return _known_unit(found[1]) if found else ""


def _known_unit(word: str) -> str:
    """Only known units are passed on, since a header is free text."""
    return word if word in _OTHER_UNITS else length_unit(word) or ""


def with_header(picture: Picture, header: list[str]) -> Picture:
    text = "\n".join(line[:500] for line in header)[:_LONGEST_HEADER]
    values, attrs = picture.values, dict(picture.attrs)
    _check_counts(text, values.shape[-2:])
    if missing := _entry(text, r"no[ _]?data(?:[ _]value)?|(?:missing|fill)[ _]value"):
        values = with_gaps(values, np.asarray(values == missing[0]))
    unit = re.search(rf"\b(?:value|data|z|height)[ _-]?units?{_BETWEEN}+(\w+)", text, re.I)
    if unit and _known_unit(unit[1]):
        attrs.setdefault("units", _known_unit(unit[1]))
    scale = picture.scale
    if scale.units in (None, "1") and (stated := _scale(text, values.shape[-2:])):
        if scale.units is None:
            scale = stated
        elif np.allclose(stated.steps, scale.steps, rtol=0.02, atol=0):
            scale = replace(scale, units=stated.units)
    return Picture(values, scale, attrs)


def _entry(text: str, key: str, start: str = r"^\W*") -> tuple[float, str] | None:
    """The number and unit of length after a key, with the unit before or after the number."""
    pattern = rf"{start}(?:{key}) ?(?:[(\[](\w+)[)\]])?{_BETWEEN}+({_NUMBER}){_BETWEEN}*[(\[]?(\w*)"
    found = re.search(pattern, text, re.IGNORECASE | re.MULTILINE)
    if found is None:
        return None
    return float(found[2].replace(",", ".")), length_unit(found[1] or found[3]) or ""


def _check_counts(text: str, shape: tuple[int, ...]) -> None:
    rows, columns = (_entry(text, _COUNTS[axis], r"\b") for axis in "yx")
    if not rows or not columns or rows[1] or columns[1]:
        return
    stated = rows[0], columns[0]
    if all(count.is_integer() for count in stated) and sorted(stated) != sorted(shape):
        raise AFBFError(
            f"its header announces {rows[0]:g} × {columns[0]:g} values and it holds "
            f"{shape[0]} × {shape[1]}. It may be truncated: export it again, or correct the header."
        )


def _scale(text: str, shape: tuple[int, ...]) -> Scale | None:
    y, x = (_entry(text, _STEPS[axis], r"\b") for axis in "yx")
    if x and y:
        return in_one_unit([y[0], x[0]], [y[1], x[1]])
    pair = rf"^\W*{_STEP}{_BETWEEN}+({_NUMBER}) ?([^\W\dx]*) ?[x×] ?({_NUMBER}) ?(\w*)"
    if found := re.search(pair, text, re.IGNORECASE | re.MULTILINE):
        steps = [float(found[k].replace(",", ".")) for k in (3, 1)]
        units = [length_unit(word) or "" for word in (found[4], found[2] or found[4])]
        return in_one_unit(steps, units)
    if both := _entry(text, _STEP):
        return in_one_unit([both[0]] * 2, [both[1]] * 2)
    y, x = (_entry(text, _EXTENTS[axis]) for axis in "yx")
    if x and y and x[1] and y[1]:
        # An extent covers whole pixels, from edge to edge.
        return in_one_unit([y[0] / shape[0], x[0] / shape[1]], [y[1], x[1]])
    return None

"""One point a line: x, y and a value in any order as an image."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from afbf.core.errors import AFBFError
from afbf.core.grids import Array
from afbf.core.lengths import length_unit
from afbf.io.formats.text.header import CHANNEL, LATERAL_UNIT, axis_units, unit_in
from afbf.io.formats.text.table import Table, counts
from afbf.io.geometry import from_axes, from_degrees, not_understood
from afbf.io.picture import Picture
from afbf.io.request import Request

X_NAME = re.compile(r"(?:x|col|column|lon|long|longitude|easting)(?![a-z\d])", re.IGNORECASE)
_Y_NAME = re.compile(r"(?:y|row|lat|latitude|northing)(?![a-z\d])", re.IGNORECASE)
# A wider table is a matrix, unless its heading names x and y.
MOST_COLUMNS = 8
# The least share of a grid that the points must fill.
_SPARSEST = 0.1


@dataclass(frozen=True, eq=False)
class _Axis:
    """A regular axis, and the `index` along it of each point."""

    index: Array
    size: int
    start: float
    step: float


def names_x_and_y(line: str) -> bool:
    cells = re.findall(r"[^\s\"#%,;|]+", line[:1000])
    return all(any(axis.match(cell) for cell in cells) for axis in (X_NAME, _Y_NAME))


def points_picture(table: Table, request: Request) -> Picture | None:
    """None if the table is a matrix."""
    width = table.values.shape[1]
    if request.layout == "matrix" or (request.layout is None and request.labels is not None):
        return None
    names = column_names(
        table, lambda cells: all(any(map(axis.match, cells)) for axis in (X_NAME, _Y_NAME))
    )
    xs, ys = ([k for k, name in enumerate(names) if axis.match(name)] for axis in (X_NAME, _Y_NAME))
    is_named = len(xs) == len(ys) == 1 and width >= 3
    is_certain = is_named or request.layout == "xyz"
    if not is_certain and not (width <= MOST_COLUMNS and len(table.values) > max(width, 3)):
        return None
    if width < 3:
        raise AFBFError(
            "it has fewer than three columns. Write x, y and a value on each line, "
            'or pass layout="matrix" if every column holds pixels.'
        )
    filled = ~np.isnan(table.values).all(axis=1)
    values, numbers = table.values[filled], table.line_numbers[filled]
    skipped = int(width > 3 and counts(values[:, 0]))
    column_x, column_y = (xs[0], ys[0]) if is_named else (skipped, skipped + 1)
    downward = names[column_y].lower().startswith("row") or _is_gwyddions(table, request)
    x = _axis(values[:, column_x])
    y = _axis(-values[:, column_y] if downward else values[:, column_y])
    if not is_certain and width > 3 and not (x and y and x.size * y.size == len(values)):
        return None
    if is_certain and (absent := ~np.isfinite(values[:, [column_x, column_y]]).all(axis=1)).any():
        raise AFBFError(f"line {numbers[absent][0]} has no x or no y. Correct or delete it.")
    if x is None or y is None or len(values) < _SPARSEST * x.size * y.size:
        raise AFBFError(
            "its x and y columns do not form a regular grid. Resample the points on one, "
            'or pass layout="matrix" if every column holds pixels.'
        )
    request.pages(1, (y.size, x.size))
    cells = (y.size - 1 - y.index) * x.size + x.index
    _check_distinct(cells, numbers)
    if request.layout is None:
        _check_whole(x, y)
    others = {names[k]: k for k in range(skipped, width) if k not in (column_x, column_y)}
    name = request.array_name(dict.fromkeys(others, (y.size, x.size)))
    image = np.full((y.size, x.size), np.nan)
    image.flat[cells] = values[:, others[name]]
    stated = zip((column_y, column_x), axis_units(table.header), strict=True)
    units = [unit_in(names[column]) or unit for column, unit in stated]
    if names[column_y].lower().startswith("lat") and not length_unit(units[0]):
        scale = from_degrees([y.step, x.step], y.start, y.start + y.step * (y.size - 1))
    elif "deg" in units:
        scale = not_understood("x and y are in degrees and not named lon and lat")
    else:
        scale = from_axes([y.step, x.step], units, [0.0 if downward else y.start, x.start])
    return Picture(image, scale, {"units": unit} if (unit := unit_in(name)) else {})


def _is_gwyddions(table: Table, request: Request) -> bool:
    """Whether these are points from Gwyddion, whose y runs downwards.

    Its header is optional. Without one the sign is a scan of pixel centres, between tabs.
    """
    if any(re.match(rf"# ?(?:{LATERAL_UNIT}) ?:", line, re.I) for line in table.header):
        return any(re.match(rf"# ?(?:{CHANNEL}) ?:", line, re.I) for line in table.header)
    x, y = (_axis(table.values[:, k]) for k in (0, 1))
    if table.header or table.dialect.separator != "\t" or x is None or y is None:
        return False
    if table.values.shape[1] != 3 or (np.diff(y.index * x.size + x.index) <= 0).any():
        return False
    starts = np.array([x.start / x.step, y.start / y.step])
    if np.allclose(starts, np.rint(starts), rtol=0, atol=0.01):
        return False
    is_centred = np.allclose(starts % 1, 0.5, rtol=0, atol=0.01)
    request.cautions.append(
        "The points may come from Gwyddion, whose y runs downwards, and no header says so. y was "
        f"taken to run {'down' if is_centred else 'up'}wards: if it does not, every angle has the "
        'opposite sign. A heading "x y z" says upwards, and "x row z" downwards.'
    )
    return is_centred


def is_unit(cell: str) -> bool:
    word = cell.strip("()[]- ")
    return not word or (" " not in word and bool(unit_in(f" {word}")) and not X_NAME.match(word))


def column_names(table: Table, is_heading: Callable[[list[str]], bool]) -> list[str]:
    """The columns' names, with any units on the line below them, or else their numbers from 1."""
    width = table.values.shape[1]
    below = [""] * width
    for line in table.header[:-4:-1]:
        cells = _heading_cells(line, table)
        if len(cells) != width:
            continue
        if is_heading(cells) and len(set(cells)) == width:
            units = [unit_in(f" {cell}") for cell in below]
            pairs = zip(cells, units, strict=True)
            return [f"{cell} ({unit})" if unit else cell for cell, unit in pairs]
        below = cells
    return [str(k + 1) for k in range(width)]


def _heading_cells(line: str, table: Table) -> list[str]:
    """A line's cells, aligned with the columns of values. The first may have no heading."""
    width = table.values.shape[1]
    cells = [cell.strip() for cell in table.dialect.cells(line.lstrip("#%/! ").rstrip("\t ,;|"))]
    if table.dialect.separator == " " or len(cells) == 1:
        cells = re.findall(r"[^\s\"#%,;]+(?:\s+[(\[][^)\]]*[)\]])?", line)
    return [""] * (len(cells) == width - 1 > 2) + cells[-width:]


def _axis(values: Array) -> _Axis | None:
    """The regular axis that these lie on, allowing for rounding and for lines left out."""
    distinct = np.unique(values)
    if len(distinct) < 2 or not np.isfinite(distinct).all():
        return None
    gaps, span = np.diff(distinct), distinct[-1] - distinct[0]
    # The second try takes small gaps for the jitter of a measured position.
    for least in (0, 0.3 * gaps.max()):
        intervals = np.rint(gaps / np.median(gaps[gaps > least])).sum()
        if 1 <= intervals <= len(values):
            position = (values - distinct[0]) * (intervals / span)
            index = np.rint(position)
            if np.abs(position - index).max() < 0.2:
                return _Axis(index.astype(int), int(intervals) + 1, distinct[0], span / intervals)
    return None


def _check_distinct(cells: Array, line_numbers: Array) -> None:
    repeats = np.bincount(cells)
    if repeats.max() > 1:
        first, second = line_numbers[cells == repeats.argmax()][:2]
        raise AFBFError(
            f"lines {first} and {second} give the same x and y. Keep one value for each point, "
            'or pass layout="matrix" if every column holds pixels.'
        )


def _check_whole(x: _Axis, y: _Axis) -> None:
    """Refuse a scan that is complete until it stops within its last line, since it was cut off."""
    for slow, fast in ((y, x), (x, y)):
        count = len(slow.index)
        lines_begun = np.abs(slow.index - slow.index[0])
        if count % fast.size and np.array_equal(lines_begun, np.arange(count) // fast.size):
            raise AFBFError(
                "its last line of points stops short, so it seems truncated. Export it again, "
                'or pass layout="xyz" to read the absent points as missing.'
            )

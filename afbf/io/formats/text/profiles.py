"""A table as a profile: a column of values, perhaps beside positions, flags and other values."""

from dataclasses import replace

import numpy as np

from afbf.core.errors import AFBFError
from afbf.core.grids import Array
from afbf.io.formats.text.dates import Times
from afbf.io.formats.text.header import unit_in
from afbf.io.formats.text.points import MOST_COLUMNS, X_NAME, column_names, is_unit
from afbf.io.formats.text.table import Table, counts, is_even
from afbf.io.geometry import Scale, from_positions
from afbf.io.picture import Picture
from afbf.io.request import Request, profile_error

# Rounding may give this many points of a profile one position. In a list of a grid's points, a
# whole scan line shares one.
_MOST_AT_ONE_POSITION = 10


def profile_picture(table: Table, request: Request, times: Times | None) -> Picture | None:
    """None if the table is an image. `times` says which column held dates."""
    width = table.values.shape[1]
    # A heading such as pandas' ",0" has been read as a row without a position.
    rows = table.values[int(width > 1 and np.isnan(table.values[0, 0])) :]
    if request.layout or request.labels or len(rows) <= max(3, width):
        return None
    names = column_names(table, lambda cells: not all(map(is_unit, cells)))
    is_named = names[-1] != str(width)
    if width > MOST_COLUMNS and not (is_named and request.profile):
        return None
    position = _position_column(rows, names) if times is None else times.column % width
    others = [
        k for k in range(width) if k != position and not (k == 0 < width - 1 and counts(rows[:, 0]))
    ]
    if any(_is_grid_axis(rows[:, k]) for k in others[: -1 if request.variable is None else None]):
        return None
    values = [k for k in others if width == 1 or not _is_flag(rows[:, k])]
    if not request.profile:
        # Row numbers beside several columns of values are a narrow matrix.
        is_placed = position is not None and (times or not counts(rows[:, position]))
        if len(values) > 1 and not (is_placed and is_named):
            return None
        if width == 1 or position is not None:
            raise profile_error(len(rows))
        return None
    if position is None and len(values) > 1 and not (is_named or request.variable):
        return None
    offered = others if request.variable in [names[k] for k in others] else values
    if not offered or _has_lost_its_values(table):
        raise AFBFError(
            "its column of values is empty or constant, or only holds flags. Export it again."
        )
    chosen, attrs = 0, dict[str, str]()
    if len(offered) > 1:
        chosen, attrs = request.channel([names[k] for k in offered], None, things="columns")
    column = offered[chosen]
    attrs |= {"units": unit} if (unit := unit_in(names[column])) else {}
    if position is None:
        return Picture(rows[:, column], attrs=attrs)
    rows = rows[::-1] if rows[0, position] > rows[-1, position] else rows
    if request.scale is not None:
        return Picture(rows[:, column], attrs=attrs)
    scale = from_positions(rows[:, position], "" if times else unit_in(names[position]))
    return Picture(rows[:, column], _in_time(scale, times.unit) if times else scale, attrs)


def _position_column(rows: Array, names: list[str]) -> int | None:
    """The column that is named x, or else the first that only rises or only falls."""
    rising = [k for k in range(len(names)) if _is_in_order(rows[:, k])]
    if named := [k for k in rising if X_NAME.match(names[k])]:
        return named[0]
    if len(names) > 1 and X_NAME.match(names[0]) and np.ptp(rows[:, 0]) != 0:
        return None if _is_grid_axis(rows[:, 0]) else 0
    # The last column holds values. Row numbers count only if there are no other positions.
    rising = [k for k in rising if k < len(names) - 1]
    if len(rising) > 1 and counts(rows[:, rising[0]]):
        return rising[1]
    return rising[0] if rising else None


def _is_in_order(column: Array) -> bool:
    steps = np.diff(column)
    is_monotone = (steps >= 0).all() or (steps <= 0).all()
    return bool(is_monotone and np.count_nonzero(steps) * _MOST_AT_ONE_POSITION >= len(steps))


def _is_grid_axis(column: Array) -> bool:
    """Whether a column runs through the same even steps again and again, as x does on a grid."""
    levels, repeats = np.unique(column, return_counts=True)
    if len(levels) < 2 or _is_flag(column) or not is_even(levels) or repeats.min() < 2:
        return False
    moves = np.abs(np.diff(np.searchsorted(levels, column)))
    return bool(np.ptp(repeats) <= 1 or np.mean(moves == 1) > 0.9 > np.std(repeats))


def _is_flag(column: Array) -> bool:
    """Whether a column is empty, constant or only 0 and 1, and so no measurement."""
    levels = np.unique(column[~np.isnan(column)])
    return len(levels) < 2 or levels.tolist() == [0, 1]


def _has_lost_its_values(table: Table) -> bool:
    """Whether the one column that is left holds positions, beside a column that was empty."""
    had_another = table.has_margin or (bool(table.header) and is_even(table.values[:, 0]))
    return table.values.shape[1] == 1 and had_another and _is_in_order(table.values[:, 0])


def _in_time(scale: Scale, unit: str) -> Scale:
    if unit == "µs":
        return Scale((scale.steps[0] / 1e6,), "s")
    return replace(scale, steps=scale.steps[-1:], units=unit, origin=())

"""A table of numbers as an image: its labels taken off, and stacked matrices told apart."""

import re

import numpy as np

from afbf.core.errors import AFBFError
from afbf.core.grids import Array
from afbf.io.formats.text.header import unit_in
from afbf.io.formats.text.table import Table, counts, is_even
from afbf.io.geometry import Scale, from_axes, from_degrees
from afbf.io.picture import Picture
from afbf.io.request import Request

# Fewer values than this fall into step by chance.
_SHORTEST_RUN = 5
_X_CORNER = r"(?:x|lon|longitude)\s*(?:$|[(\[])"


def matrix_picture(table: Table, request: Request) -> Picture:
    values, numbers = table.values, table.line_numbers
    on_rows, on_columns = _labels(table, request)
    corner, across = _heading(table, values.shape[1] - on_rows)
    if on_columns:
        across, values, numbers = values[0, on_rows:], values[1:], numbers[1:]
    down, values = values[:, 0] if on_rows else None, values[:, on_rows:]
    pages = _pages(values, numbers) if request.layout is None else values[None]
    wanted = request.pages(len(pages), pages.shape[1:])
    values = pages if request.ndim == 3 else pages[wanted[0]]
    if down is None or across is None or len(pages) > 1 or not (is_even(down) and is_even(across)):
        return Picture(values)
    if re.match(_X_CORNER, corner):
        values, down, across = values.T, across, down
    # Only labels that say they are coordinates turn the picture: others may count downwards.
    if re.match(rf"{_X_CORNER}|y\b|lat(?:itude)?\b", corner):
        values = values[:: 1 if down[0] > down[-1] else -1, :: 1 if across[0] < across[-1] else -1]
    steps = [float(np.ptp(axis)) / (len(axis) - 1) for axis in (down, across)]
    if re.match(r"(?:lat|latitude|lon|longitude)\b", corner):
        return Picture(values, from_degrees(steps, down.min(), down.max()))
    scale = from_axes(steps, [unit_in(corner)] * 2, [down.min(), across.min()])
    return Picture(values, scale if scale.usable else Scale())


def _heading(table: Table, width: int) -> tuple[str, Array | None]:
    """The corner cell, and the column labels if they are numbers."""
    if len(table.heading) < width:
        return "", None
    corner = " ".join(table.heading[:-width]).strip().lower()
    labels = np.array([table.dialect.number(cell) for cell in table.heading[-width:]], dtype=float)
    return corner, labels if is_even(labels) else None


def _stands_out(edge: Array, inner: Array) -> bool:
    """Whether an edge is evenly spaced and its neighbour is not, which tells labels from a ramp."""
    return len(edge) >= _SHORTEST_RUN and is_even(edge) and not is_even(inner, slack=0.5)


def _labels(table: Table, request: Request) -> tuple[bool, bool]:
    """Whether the first column, and the first row, hold numbers that are labels."""
    values, named = table.values, table.named_rows
    width = values.shape[1]
    if request.labels is not None:
        on_rows = request.labels in ("rows", "both") and not named
        taken = len(table.heading) >= width - on_rows
        return on_rows, request.labels in ("columns", "both") and not taken
    if min(values.shape) < 2:
        return False, False
    top, side = values[0], values[:, 0]
    if not named:
        # Labels on both edges, with an empty corner or with any number in it.
        if np.isnan(top[0]) and is_even(top[1:]) and is_even(side[1:]) and min(values.shape) > 2:
            return True, True
        if _stands_out(top[1:], values[1, 1:]) and _stands_out(side[1:], values[1:, 1]):
            return True, True
        # A heading that labels all columns but the first leaves that one to the rows' labels. A
        # title can look like such a heading, so the column must also run in order.
        in_order = abs(np.sign(np.diff(side)).sum()) == len(side) - 1 >= _SHORTEST_RUN - 1
        may_label = in_order or counts(side)
        if (
            may_label
            and _heading(table, width - 1)[1] is not None
            and _heading(table, width)[1] is None
        ):
            return True, False
        cornered = len(table.heading) == width and not table.heading[0].strip()
        short = may_label and len(table.heading) == width - 1 > 2
        if (cornered or short) and is_even(side):
            return True, False
    on_rows = not named and _stands_out(side, values[:, 1])
    on_columns = _stands_out(top, values[1])
    for found, edge, part, option in [
        (on_rows, side, "column", "rows"),
        (on_columns, top, "row", "columns"),
    ]:
        if found and not counts(edge):
            raise AFBFError(
                f"its first {part} is evenly spaced, so it may hold labels or values. "
                f'Pass labels="{option}" or labels="none".'
            )
    return on_rows, on_columns


def _pages(values: Array, line_numbers: Array) -> Array:
    """Matrices of one size with blank or comment lines between them are separate images."""
    starts = np.flatnonzero(np.diff(line_numbers) > np.diff(line_numbers).min(initial=10**9)) + 1
    heights = np.diff([0, *starts, len(values)])
    if len(starts) and heights[0] > 1 and (heights == heights[0]).all():
        return values.reshape(len(heights), heights[0], -1)
    return values[None]

"""Columns of remarks or dates beside the numbers, which are taken out before parsing."""

import csv
import io
import itertools
import re
import statistics
from collections.abc import Iterator

import numpy as np

from afbf.core.errors import AFBFError
from afbf.io.formats.text.dialect import Dialect
from afbf.io.formats.text.points import names_x_and_y
from afbf.io.formats.text.table import COMMENT
from afbf.io.request import SEPARATORS, Request

_SAMPLED_LINES = 200
# A wider table is a matrix, whatever its header says of x and y.
_WIDEST_LIST = 50
# Such as "1.5 nm", "(2.5)" or "2.5-": these are values, to be reported rather than left out.
_ODD_NUMBER = re.compile(r"\s*[-+(]?\d[\d.,]* ?(?:[^\W\d]+|[-)%])\s*")


def without_remarks(lines: list[str], request: Request) -> list[str]:
    """The lines without their columns of words.

    In a profile, or a list of points with x and y named, these may stand anywhere. Otherwise they
    must come last, since leaving out an inner column would move the pixels beside it.
    """
    heading = next((k for k, line in enumerate(lines[:100]) if names_x_and_y(line)), None)
    spread = lines[0 if heading is None else heading + 1 :: max(1, len(lines) // _SAMPLED_LINES)]
    sample = [line for line in spread if not COMMENT.match(line)]
    anywhere = heading is not None or request.profile
    if not anywhere and 2 * sum(_ends_in_words(line) for line in sample) <= len(sample):
        return lines
    for separator in [request.separator] if request.separator else SEPARATORS:
        dialect = Dialect(separator, ".")
        rows = [dialect.cells(line) for line in sample]
        width = statistics.mode([*map(len, rows), 0])
        rows = [cells for cells in rows if len(cells) == width]
        if width < 2 or 2 * len(rows) <= len(sample):
            continue
        columns = list(zip(*rows, strict=True))
        if anywhere and width <= _WIDEST_LIST:
            words = {k for k in range(width) if _are_words(columns[k])}
        else:
            last = itertools.takewhile(_are_words, reversed(columns))
            words = set(range(width - len(list(last)), width))
        # Under the wrong separator, the columns that remain are not numbers either.
        kept = [cells for k, cells in enumerate(columns[:_WIDEST_LIST]) if k not in words]
        values = kept[1:] if len(kept) > 2 else kept  # The first of many may hold labels.
        if len(kept) >= (1 if heading is None or request.profile else 3) and not any(
            map(_are_words, values)
        ):
            return list(_without(words, width, lines, dialect)) if words else lines
    return lines


def _ends_in_words(line: str) -> bool:
    """Whether the last cell has a letter other than an exponent's. Most files stop here."""
    last_cell = re.split(r"[\t ,;|]", line.rstrip('\t ,;|"')[-40:])[-1]
    return any(letter.isalpha() and letter not in "eE" for letter in last_cell)


def _are_words(cells: tuple[str, ...]) -> bool:
    """Whether a column has more words than numbers, with either decimal mark."""
    readings = [[Dialect(";", mark).number(cell) for mark in ".,"] for cell in cells]
    words = readings.count([None, None]) - sum(bool(_ODD_NUMBER.fullmatch(own)) for own in cells)
    return words > np.isfinite(np.array(readings, float)).any(axis=1).sum()


def _without(columns: set[int], width: int, lines: list[str], dialect: Dialect) -> Iterator[str]:
    """The rows and the heading without these columns, and all other lines as they are."""
    remaining = iter(lines)
    for line in remaining:
        mark = "# " if line.startswith("# ") else ""
        cells = dialect.cells(line[len(mark) :])
        if len(cells) != width:
            yield line
            continue
        text = io.StringIO()
        kept = [cell for k, cell in enumerate(cells) if k not in columns]
        csv.writer(text, delimiter=dialect.separator, lineterminator="").writerow(kept)
        yield mark + text.getvalue()
        # A last remark in quotes may run over several lines. Blank ones keep the line numbers.
        is_open = line.count('"') % 2 == 1 and line.endswith('"' + cells[-1].replace('"', '""'))
        while is_open:
            if (rest := next(remaining, None)) is None:
                raise AFBFError("a quotation mark in it is never closed. Correct it.")
            is_open = rest.count('"') % 2 == 0
            yield ""

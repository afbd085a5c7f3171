"""Find the rows of numbers among a text file's lines, and parse them."""

import re
from dataclasses import dataclass

import numpy as np

from afbf.core.errors import AFBFError
from afbf.core.grids import Array
from afbf.io.formats.text.dialect import Dialect, detect
from afbf.io.request import Request, check_size

COMMENT = re.compile(r"\s*(?:$|#(?!N/A|NV|NUM!|DIV/0!|VALUE!)|%|//|!)")
_SUMMARY = re.compile(r"\s*(?:totals?|sum|mean|average)\W*", re.IGNORECASE)
_SAMPLED_LINES = 60
_BLOCK_CHARACTERS = 1_000_000


@dataclass(frozen=True, eq=False)
class Table:
    """The numbers of a file, and the `header` lines above them.

    `values` lacks the first column if that held words (`named_rows`), and any empty columns at its
    sides (`has_margin`). `heading` has the cells of the line above the values, aligned to their
    right end, and `line_numbers` the line of each row.
    """

    values: Array
    line_numbers: Array
    header: list[str]
    heading: list[str]
    dialect: Dialect
    named_rows: bool
    has_margin: bool


def parse_table(lines: list[str], request: Request) -> Table:
    kept = [k for k, line in enumerate(lines) if line[:1].isdigit() or not COMMENT.match(line)]
    spread = np.linspace(0, len(kept) - 1, min(len(kept), _SAMPLED_LINES)).round().astype(int)
    dialect, sample = detect([lines[kept[k]] for k in spread], request)
    width = len(sample[0])
    named = 2 * sum(dialect.number(cells[0]) is None for cells in sample) > len(sample)

    def is_data(k: int) -> bool:
        return _is_data(dialect.cells(lines[kept[k]]), dialect, width, named)

    first = next(k for k in range(len(kept)) if is_data(k))
    last = next(k for k in reversed(range(len(kept))) if is_data(k) or _is_cut(lines[kept[k]]))
    if first < last and _labels_columns(dialect.cells(lines[kept[first]]), dialect, width, named):
        first += 1
    rows = kept[first : last + 1]
    check_size((len(rows), max(width - 2, 1)))
    values = np.empty((len(rows), width - named))
    step = max(1, _BLOCK_CHARACTERS // len(lines[rows[0]]))
    for start in range(0, len(rows), step):
        block = rows[start : start + step]
        values[start : start + step] = _parse(lines, block, dialect, width, named)
    header = [line for line in lines[: rows[0]] if line.strip(" \t,;|")]
    heading = dialect.cells(header[-1].lstrip("#%/! ")) if header else []
    left, right = _filled_columns(values, sample, named)
    if len(heading) >= width:
        heading = heading[: len(heading) - (values.shape[1] - right)]
    numbers, has_margin = np.array(rows) + 1, right < values.shape[1]
    return Table(values[:, left:right], numbers, header, heading, dialect, named, has_margin)


def _is_data(cells: list[str], dialect: Dialect, width: int, named: bool) -> bool:
    """Whether a line is meant as a row of values.

    The test is lenient, so that a faulty first or last row is reported, not skipped as a title.
    """
    values = [dialect.number(cell) for cell in cells if cell.strip()]
    count = len(values) - values.count(None)
    # Dashes alone are a rule or a row of units, not a row of missing values.
    if _SUMMARY.fullmatch(cells[0]) or not "".join(cells[named:]).strip("- "):
        return False
    if 2 * len(cells) <= width or (len(cells) < width - 1 and len(cells) <= 3):
        return False
    if dialect.number(cells[0]) is None and not named:
        return count >= width - 1 and count > 1
    if len(cells) == 2 < width:
        return False
    return count > 0 and 2 * count >= len(values) and (count > 1 or len(cells) == width)


def _is_cut(line: str) -> bool:
    """Whether a line holds only numbers, as a last row that was cut short does."""
    return bool(re.fullmatch(r"\s*\"?[-+.]?\d[-+\d\s.,;|eE\"]*", line))


def _labels_columns(cells: list[str], dialect: Dialect, width: int, named: bool) -> bool:
    """Whether a first line labels the columns: evenly spaced numbers after a word or no corner."""
    if len(cells) == width and (dialect.number(cells[0]) is None or not cells[0].strip()):
        cells = cells[1:] if named or cells[0].strip() else []
    elif len(cells) != width - 1:
        return False
    numbers = np.array([dialect.number(cell) for cell in cells if cell.strip()], dtype=float)
    if len(numbers) < max(width - 2, 3):
        return False
    return is_even(numbers) if len(numbers) > 3 else counts(numbers)


def counts(values: Array) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def is_even(values: Array, slack: float = 0.05) -> bool:
    """Whether these could be the coordinates of a regular grid, rounded."""
    if len(values) < 2 or not np.isfinite(values).all():
        return False
    step = (values[-1] - values[0]) / (len(values) - 1)
    return bool((np.abs(np.diff(values) - step) < slack * abs(step)).all())


def _parse(lines: list[str], rows: list[int], dialect: Dialect, width: int, named: bool) -> Array:
    """NumPy's parser for a block of plain numbers; cell by cell for any other."""
    block = [lines[k] for k in rows]
    separator, commas = dialect.separator, dialect.decimal == ","
    if not named and not (commas and (separator == "," or any("." in line for line in block))):
        plain = [line.replace(",", ".") for line in block] if commas else block
        delimiter = None if separator == " " else separator
        try:
            values = np.loadtxt(plain, delimiter=delimiter, comments=None, quotechar='"', ndmin=2)
            if values.shape == (len(rows), width):
                return values
        except ValueError:
            pass
    return np.array([_row(lines[k], k + 1, dialect, width, named) for k in rows])


def _row(line: str, number: int, dialect: Dialect, width: int, named: bool) -> list[float | None]:
    cells = dialect.cells(line)
    while len(cells) > width and not cells[-1].strip():
        cells.pop()
    if len(cells) != width:
        raise AFBFError(
            f"line {number} has {len(cells)} cells where others have {width}. "
            "The file may be truncated: export it again, with NaN for missing values."
        )
    values = [dialect.number(cell) for cell in cells[named:]]
    if None in values:
        # The cell is not quoted, since free text may name a patient.
        raise AFBFError(
            f"line {number}, column {values.index(None) + 1 + named} is not a number with the "
            f"decimal mark {dialect.decimal!r}. Correct it, write NaN, or pass decimal=."
        )
    return values


def _filled_columns(values: Array, sample: list[list[str]], named: bool) -> tuple[int, int]:
    """Leave out the margins that a spreadsheet or a closing separator adds."""

    def is_blank(column: int) -> bool:
        unwritten = not any(cells[column + named].strip() for cells in sample)
        return unwritten and bool(np.isnan(values[:, column]).all())

    columns = range(values.shape[1])
    left = next((k for k in columns if not is_blank(k)), 0)
    return left, next((k + 1 for k in reversed(columns) if not is_blank(k)), len(columns))

"""An explanation, and the ways in which its sentences write numbers."""

import html
import json
import math
from collections.abc import Iterable, Sequence
from typing import Any, Self

import xarray as xr

from afbf.analysis.findings import degrees, signed
from afbf.core.descriptions import declaration, kinds
from afbf.estimators.base import Z95

Rows = list[dict[str, str]]
#: What each kind of result gives: sentences, the first of them the answer, and a short table.
Account = tuple[list[str], Rows]

NOT_DETERMINED = "not determined"
_MOST_ROWS = 18


class Explanation(str):
    """Text that shows as itself at the prompt, and as paragraphs and a table in a notebook.

    Attributes
    ----------
    sentences, table, cautions
        Its parts. Each row of the table is a dict from heading to text.
    """

    sentences: list[str]
    table: Rows
    cautions: list[str]

    def __new__(cls, sentences: Sequence[str], table: Rows, cautions: Sequence[str]) -> Self:
        sentences, cautions = [own for own in sentences if own], [own for own in cautions if own]
        if len(table) > _MOST_ROWS:
            more = dict.fromkeys(table[0], "") | {next(iter(table[0])): "…"}
            table = [*table[: _MOST_ROWS - 1], more]
        blocks = sentences, _aligned(table), [f"Caution: {line}" for line in cautions]
        self = super().__new__(cls, "\n\n".join("\n".join(lines) for lines in blocks if lines))
        self.sentences, self.table, self.cautions = sentences, table, cautions
        return self

    def __getnewargs__(self) -> Any:
        return self.sentences, self.table, self.cautions

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        cautions = (f"<p><b>Caution:</b> {html.escape(line)}</p>" for line in self.cautions)
        text = f"<p>{html.escape(' '.join(self.sentences))}</p>"
        return text + html_table(self.table) + "".join(cautions)


def _lines(rows: Rows) -> list[list[str]]:
    return [list(rows[0]), *(list(row.values()) for row in rows)] if rows else []


def _aligned(rows: Rows) -> list[str]:
    lines = _lines(rows)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]


def html_table(rows: Rows) -> str:
    """Cells are shown as text, whatever they hold."""
    lines = (
        "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in line)
        for index, line in enumerate(_lines(rows))
        for tag in ["td" if index else "th"]
    )
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>" if rows else ""


def number(value: Any, figures: int = 2) -> str:
    """To so many significant figures, without an exponent unless it is tiny."""
    if not math.isfinite(value := float(value)):
        return NOT_DETERMINED
    return f"{float(f'{value:.{figures}g}') + 0:,.12g}".replace("-", "−").replace("e−0", "e−")


def percent(share: Any) -> str:
    return f"{number(100 * share)} %"


def with_interval(value: Any, error: Any, unit: str = "") -> str:
    """A value ± half of its 95 % interval, from its standard `error`, to matching decimals."""
    value, margin = float(value), Z95 * float(error)
    if not math.isfinite(value):
        return NOT_DETERMINED
    if not 0 < margin < math.inf:
        return number(value, 3) + unit
    digits = min(max(1 - math.floor(math.log10(margin)), 0), 6)
    return f"{signed(value, digits)}{unit} ± {margin:.{digits}f}{unit}"


def span(values: Any, figures: int = 2) -> str:
    """ "0.3 to 0.7", or one number if the ends read alike."""
    if not values.count():
        return NOT_DETERMINED
    return " to ".join(dict.fromkeys(number(end, figures) for end in (values.min(), values.max())))


def listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def place(coordinate: xr.DataArray) -> str:
    """One value of a coordinate, with directions in degrees."""
    value = coordinate.item()
    if coordinate.name == "angle":
        return degrees(value)
    return number(value, 4) if isinstance(value, float) else str(value)


def label_of(result: Any, family: str) -> str:
    """The name of the simulator or estimator that a result records."""
    kind = json.loads(result.attrs.get(family, "{}")).get("kind", "")
    known = kind in kinds(family)
    return declaration(kind).label.split(" (")[0] if known else kind or f"The {family}"

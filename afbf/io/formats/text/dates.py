"""A profile's first or last column of dates or times, which becomes a column of days or seconds."""

import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from afbf.core.errors import AFBFError
from afbf.core.grids import Array
from afbf.io.request import Request

_MONTH = r"[^\W\d]{3,9}\.?"
_DAY = (
    rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{{2,4}}|\d{{4}}-\d\d"
    rf"|\d\d?[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}}"
)
_TIME = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?(?: ?(?:Z|UTC|[-+]\d\d:?\d\d))?"
_MOMENT = rf'(?P<cell>"?(?P<time>(?:{_DAY})(?:[T ]{_TIME})?|{_TIME})"?)'
_DATED_LINES = {
    0: re.compile(rf"\s*{_MOMENT}[\t;|, ]"),
    -1: re.compile(rf".{{,200}}?[\t;|, ]{_MOMENT}\s*$"),
}
_SECONDS_A_DAY = 86400
_ORDERS = ("%d{0}%m{0}%y", "%m{0}%d{0}%y", "%d{0}%b{0}%y")


class Times(NamedTuple):
    column: int
    unit: str


def with_elapsed_times(lines: list[str], request: Request) -> tuple[list[str], Times | None]:
    """The lines with their dates as times since the first, if they are a time series."""
    sample = [line for line in lines[:: max(1, len(lines) // 50)] if line.strip()]
    for column, pattern in _DATED_LINES.items():
        found = list(filter(None, map(pattern.match, sample)))
        if 2 * len(found) > len(sample):
            # Beside three numbers or more, dates may only label the rows or points of an image.
            rest = found[-1].string.replace(found[-1]["cell"], "", 1)
            if request.profile or len(re.findall(r"\d[\d.eE+-]*", rest)) < 3:
                lines, unit = _with_numbers(lines, pattern)
                return lines, Times(column, unit)
    return lines, None


def _with_numbers(lines: list[str], pattern: re.Pattern[str]) -> tuple[list[str], str]:
    dated = {k: found for k, line in enumerate(lines) if (found := pattern.match(line))}
    times = _times([found["time"] for found in dated.values()])
    elapsed, unit = (times - times.min()) / np.timedelta64(1, "s"), "s"
    if not (elapsed % _SECONDS_A_DAY).any():
        elapsed, unit, days = elapsed / _SECONDS_A_DAY, "d", times.astype("datetime64[D]")
        if np.is_busday(days).all() and np.median(np.abs(np.diff(elapsed))) == 1:
            elapsed, unit = np.busday_count(days.min(), days), "weekdays"
    else:
        # Whole microseconds suit either decimal mark.
        elapsed, unit = np.rint(elapsed * 1e6), "µs"
    lines = list(lines)
    for (k, found), time in zip(dated.items(), elapsed.tolist(), strict=True):
        start, end = found.span("cell")
        lines[k] = f"{lines[k][:start]}{time:.0f}{lines[k][end:]}"
    return lines, unit


def _times(cells: list[str]) -> Array:
    """Of day first and month first, the reading under which the times are most evenly spaced."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # pandas remarks on the order that it found.
        forms = {guess_datetime_format(cells[0], dayfirst=first) for first in (False, True)}
    # pandas guesses neither a year of two digits nor a time without a date.
    days = [order.format(mark) for order in _ORDERS for mark in "/.-"]
    clocks = ["%H:%M", "%H:%M:%S", "%H:%M:%S.%f"]
    others = [*days, *clocks, *(f"{day} {clock}" for day in days for clock in clocks)]
    readings = []
    for form in [*sorted(filter(None, forms)), "ISO8601", *others]:
        if pd.notna(pd.to_datetime(cells[0], format=form, errors="coerce", utc=True)):
            times = pd.to_datetime(cells, format=form, errors="coerce", utc=True)
            readings += [] if times.hasnans else [times.tz_localize(None).to_numpy()]
    if not readings:
        raise AFBFError("its dates are not all valid and of one form. Write them as 2024-01-31.")
    return min(readings, key=lambda times: np.diff(times).astype(float).std())

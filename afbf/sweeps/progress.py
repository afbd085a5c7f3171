"""Telling the user how far a sweep has come."""

import time
import warnings
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import xarray as xr

from afbf.sweeps.ledger import DONE, FAILED, Ledger
from afbf.sweeps.results import result_of

_REPORT_SECONDS = 0.25
#: The time remaining goes by the pace of this many reports.
_PACE_REPORTS = 240


@dataclass(frozen=True)
class Progress:
    """What the `callback` of a sweep is told.

    Attributes
    ----------
    done, total
        Fields or, without samples, cells. Reused work counts as done.
    cells_done, cells_failed
        Finished cells: a map needs redrawing only when these change.
    seconds_remaining
        None until there is a pace to go by.
    result
        Call it, from any thread, for the Dataset so far. Unfinished cells are NaN.
    """

    done: int
    total: int
    cells_done: int
    cells_failed: int
    seconds_remaining: float | None
    result: Callable[[], xr.Dataset] = field(repr=False, compare=False)


class Reporter:
    """Feeds a bar and a callback, a few times a second."""

    def __init__(
        self, ledger: Ledger, total: int, bar: bool, callback: Callable[[Progress], Any] | None
    ) -> None:
        self._ledger, self._total, self._callback = ledger, total, callback
        self._wants_bar = bar
        self._bar: Any = None
        self._history: deque[tuple[float, int]] = deque(maxlen=_PACE_REPORTS)

    def report(self, done: int, *, now: bool = False) -> None:
        moment = time.monotonic()
        if not now and self._history and moment < self._history[-1][0] + _REPORT_SECONDS:
            return
        self._history.append((moment, done))
        since, before = self._history[0]
        left = self._total - done
        seconds = left * (moment - since) / (done - before) if done > before else None
        cells = self._ledger.count(DONE), self._ledger.count(FAILED)
        result = partial(result_of, self._ledger)
        progress = Progress(done, self._total, *cells, seconds if left else 0.0, result)
        if self._wants_bar:
            self._draw(progress)
        if self._callback is not None:
            self._callback(progress)

    def _draw(self, progress: Progress) -> None:
        if self._bar is None:
            with warnings.catch_warnings():
                # Without ipywidgets a notebook gets the text bar, which is no cause for alarm.
                warnings.filterwarnings("ignore", "IProgress not found")
                from tqdm.auto import tqdm

            unit = "fields" if self._ledger.plan.study.samples else "cells"
            layout = "{l_bar}{bar}| {n_fmt}/{total_fmt} " + unit + " [{elapsed}{postfix}]"
            self._bar = tqdm(total=progress.total, initial=progress.done, bar_format=layout)
        seconds, failed = progress.seconds_remaining, progress.cells_failed
        left = "?" if seconds is None else self._bar.format_interval(seconds)
        self._bar.n = progress.done
        self._bar.set_postfix_str(f"{left} left" + f", {failed} cells failed" * bool(failed))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

"""A sweep as a step of a view's script, with its cost, a progress bar and Cancel."""

import html
import os
import threading
import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np
import panel as pn
import xarray as xr
from cachetools import LRUCache, cached

import afbf
from afbf.core.errors import AFBFError
from afbf.core.threads import one_thread, thread_count
from afbf.sweeps import Progress, Study, sweep
from afbf.widgets import controls, limits
from afbf.widgets.panel_compat import PRIMARY
from afbf.widgets.script import Call, Job, Values

#: Whoever starts the server may name a Dask scheduler here. Visitors cannot.
SCHEDULER_VARIABLE = "AFBF_SCHEDULER"
#: The largest map of the Bias and variance view. A larger prediction counts as a long job.
_MOST_CELLS_OF_A_QUICK_STUDY = 19 * 19


class SweepCall(Call):
    """Shown as `afbf.sweep(study)`. While it runs it publishes the cells so far, as `name`.

    Sampling counts among the server's long jobs, unless it is known to be `quick`.
    """

    def __init__(
        self,
        name: str,
        study: dict[str, Any],
        earlier: xr.Dataset | None = None,
        *,
        quick: bool = False,
    ) -> None:
        super().__init__("afbf.sweep", study)
        self._name, self._earlier, self._quick = name, earlier, quick

    def run(self, job: Job) -> xr.Dataset:
        study = Study(self.args[0])
        limits.check_study(study)
        so_far: dict[int, xr.Dataset] = {}

        def report(progress: Progress) -> None:
            if (cells := progress.cells_done + progress.cells_failed) not in so_far:
                so_far.clear()
                so_far[cells] = progress.result()
            job.publish({self._name: so_far[cells], "progress": progress})

        client = os.environ.get(SCHEDULER_VARIABLE) if study.samples else None
        long = not self._quick and (
            study.samples or study.cell_count > _MOST_CELLS_OF_A_QUICK_STUDY
        )
        with limits.LONG_JOBS.turn(job.cancelled) if long else nullcontext():
            return sweep(
                study,
                client=client or None,
                reuse=self._earlier,
                callback=report,
                cancel=job.cancelled,
            )


@cached(LRUCache(256), key=lambda cell: (type(cell.model), *cell[1:4]), lock=threading.Lock())
def _seconds_of(cell: Any) -> tuple[float, float, float]:
    """The processor time to set up a cell, to draw one of its fields and to measure that."""
    options = {"method": cell.simulator, "instrument": cell.instrument}
    moments = [time.thread_time()]
    with one_thread():
        # The first of each pair pays for whatever is cached.
        for seed in range(2):
            field = afbf.simulate(cell.model, cell.shape, seed=seed, **options)
            moments.append(time.thread_time())
        for _ in range(2):
            afbf.estimate(field, cell.estimator)
            moments.append(time.thread_time())
    first, draw, _, measure = np.diff(moments)
    return max(first - draw, 0), draw, measure


def cost_of(description: dict[str, Any]) -> str:
    """What a Monte Carlo run will take, from the time of a field in three of its cells."""
    try:
        study = Study(description)
        limits.check_study(study)
        cells = list(study.cells())
        if not study.samples or cells[0].estimator is None:
            return ""
        size = f"{study.cell_count:,} cells × {study.samples:,} fields"
        if os.environ.get(SCHEDULER_VARIABLE):
            return f"{size}, on the cluster"
        tried = [_seconds_of(cells[index]) for index in (0, len(cells) // 2, -1)]
    except AFBFError as error:
        return str(error)
    counts = study.field_count / study.samples, study.field_count, study.cell_count * study.samples
    return f"{size}: about {_duration(np.mean(tried, axis=0) @ counts / thread_count())}"


class RunControls:
    """Run and Cancel buttons over a progress bar. They answer a press at once."""

    def __init__(
        self, label: str, on_run: Callable[[], None], on_cancel: Callable[[], None]
    ) -> None:
        def run() -> None:
            self._stopping = False
            self._set("Starting…", 0, running=True)
            on_run()

        def cancel() -> None:
            self._stopping, self._text.object = True, "Stopping…"
            on_cancel()

        self._stopping = False
        self._run = controls.button(label, run, **PRIMARY)
        narrow = {"sizing_mode": None, "width": 72, "margin": (4, 10, 4, 0)}
        self._cancel = controls.button("Cancel", cancel, disabled=True, **narrow)
        self._text = controls.text_pane(css_classes=["afbf-progress"], min_height=20)
        buttons = pn.Row(self._run, self._cancel, sizing_mode="stretch_width")
        self.layout = controls.column(buttons, self._text)

    def _set(self, text: str, share: float | None = None, *, running: bool = False) -> None:
        self._cancel.disabled, self._run.disabled = not running, running
        bar = f'<progress aria-label="Progress" value="{share}"></progress>' * (share is not None)
        self._text.object = bar + html.escape(text)

    def show(self, values: Values, name: str, idle_text: str, *, due: bool = False) -> None:
        """`name` is the step whose work the bar follows, which is `due` until it has ended."""
        progress, result = values.get("progress"), values.get(name)
        started = progress is not None and result is not None
        self._stopping &= started or due
        if self._stopping:
            self._set("Stopping…", running=True)
        elif progress is not None and started:
            seconds = progress.seconds_remaining
            left = "" if seconds is None else f", about {_duration(seconds)} left"
            text = progress.stalled or f"{progress.done:,} of {progress.total:,} done{left}"
            self._set(text, progress.done / max(progress.total, 1), running=True)
        elif due:
            self._set("Starting…", 0, running=True)
        elif result is None or result.attrs.get("study_mode") != "sampled":
            self._set(idle_text)
        elif result.attrs["state"] == "partial":
            self._set("Stopped. Run carries on from here.")
        else:
            self._set("Sweep complete.")


def _duration(seconds: float) -> str:
    return f"{max(seconds, 1):.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


def sweep_cautions(result: xr.Dataset | None) -> list[str]:
    if result is None:
        return []
    failed = result["status"].values == "failed"
    cautions = (
        sorted(set(result["warning"].values.ravel()) - {""})[:1] if "warning" in result else []
    )
    if failed.any():
        reason = result["reason"].values[failed][0]
        cautions.append(f"{failed.sum()} of {failed.size} cells are blank. The first: {reason}")
    return [str(caution) for caution in cautions]

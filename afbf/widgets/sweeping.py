"""A sweep as a step of a view's script, with a progress bar and Cancel."""

import html
import os
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import panel as pn
import xarray as xr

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


class RunControls:
    """Run and Cancel buttons over a progress bar."""

    def __init__(
        self, label: str, on_run: Callable[[], None], on_cancel: Callable[[], None]
    ) -> None:
        self._run = controls.button(label, on_run, **PRIMARY)
        self._cancel = controls.button(
            "Cancel", on_cancel, disabled=True, sizing_mode=None, width=70
        )
        self._bar = pn.indicators.Progress(
            value=0, max=1000, sizing_mode="stretch_width", height=10, margin=(4, 0, 0, 10)
        )
        self._text = controls.text_pane(css_classes=["afbf-progress"], min_height=20)
        buttons = pn.Row(self._run, self._cancel, sizing_mode="stretch_width")
        self.layout = pn.Column(buttons, self._bar, self._text, sizing_mode="stretch_width")

    def show(self, values: Values, name: str, idle_text: str) -> None:
        """`name` is the step whose sweep the bar follows."""
        progress, result = values.get("progress"), values.get(name)
        running = progress is not None and result is not None
        self._cancel.disabled, self._run.disabled = not running, running
        if progress is not None and running:
            seconds = progress.seconds_remaining
            left = "" if seconds is None else f", about {_duration(seconds)} left"
            self._bar.value = int(1000 * progress.done / max(progress.total, 1))
            stalled = html.escape(progress.stalled)
            self._text.object = stalled or f"{progress.done:,} of {progress.total:,} done{left}"
        elif result is None or result.attrs.get("study_mode") != "sampled":
            self._bar.value, self._text.object = 0, idle_text
        elif result.attrs["state"] == "partial":
            self._text.object = "Stopped. Run carries on from here."
        else:
            self._bar.value, self._text.object = 1000, "Sweep complete."


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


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

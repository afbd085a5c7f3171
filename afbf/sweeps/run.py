"""Running a study: submit batches, record their results, write checkpoints and report progress."""

import os
import threading
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from afbf.core import checks
from afbf.core.errors import AFBFError, AFBFWarning
from afbf.parallel import Engine, Meter, TaskProgress, check_options, start_engine, uninterrupted
from afbf.sweeps.execution.batches import run_batch
from afbf.sweeps.execution.output import Output, locked_output
from afbf.sweeps.execution.schedule import Schedule
from afbf.sweeps.results.dataset import result_of
from afbf.sweeps.results.ledger import DONE, FAILED, Ledger
from afbf.sweeps.results.reuse import Earlier
from afbf.sweeps.results.storage import Source, open_result
from afbf.sweeps.study.definition import Study
from afbf.sweeps.study.plan import Plan


@dataclass(frozen=True)
class Progress:
    """What the `callback` of a sweep is told.

    Parameters
    ----------
    done, total
        Fields or, without samples, cells. Reused work counts as done.
    cells_done, cells_failed
        Finished cells: a map needs redrawing only when these change.
    seconds_remaining
        None until there is a pace to go by.
    result
        Call it, from any thread, for the Dataset so far. Unfinished cells are NaN.
    stalled
        Why the sweep cannot advance, such as a cluster with no workers, or "".
    """

    done: int
    total: int
    cells_done: int
    cells_failed: int
    seconds_remaining: float | None
    result: Callable[[], xr.Dataset] = field(repr=False, compare=False)
    stalled: str = ""


def sweep(
    spec: Study | Mapping[str, Any] | str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    client: Any = None,
    workers: int | None = None,
    overwrite: bool = False,
    reuse: xr.Dataset | Source | None = None,
    progress: bool = False,
    callback: Callable[[Progress], Any] | None = None,
    cancel: threading.Event | None = None,
) -> xr.Dataset:
    """Measure an estimator's errors, or a simulator's, over a grid of parameters.

    Parameters
    ----------
    spec
        A sweep file's path, the same keys as a dict, or a `Study`.
    out
        A netCDF file for the result. An interrupted sweep resumes from its checkpoint, and a
        result that this study extends is reused.
    client
        A `dask.distributed.Client`, or a scheduler's address. By default, this machine.
    workers
        The number of workers on this machine. By default, one per core that memory allows.
    overwrite
        Replace `out` even if it holds something that the new result will not.
    reuse
        An earlier result, or its path, to take matching cells and samples from.
    progress
        Show a bar with the time remaining, in a terminal or a notebook.
    callback
        Called in this thread with a `Progress`: at the start, a few times a second, and at the end.
    cancel
        Setting this event stops the work. The result so far is returned, and its `state`
        attribute is "partial".

    Returns
    -------
    xarray.Dataset
        On the axes and `angle` (or `parameter`): `truth`, `bias`, `variance`, `std` and `rmse`;
        with samples, also `coverage` and the Monte Carlo error `_se` of each. On the axes:
        `difference_bias` and `difference_std` of h − v, `failed_fits`, `status` and `reason`.
        Without an estimator, the errors of `convergence` instead.

    Examples
    --------
    >>> result = sweep({"shape": 513, "model": "isotropic", "estimator": "radon",
    ...                 "axes": {"model.hurst": [0.2, 0.5, 0.7]}})
    >>> result.bias.sel(angle=0).values.round(3)
    array([-0.241, -0.089, -0.047])
    """
    check_options(client, workers, callback, cancel)
    overwrite, progress = checks.flag("overwrite", overwrite), checks.flag("progress", progress)
    ledger = Ledger(Plan(Study.load(spec)))
    with ExitStack() as stack:
        output = None if out is None else stack.enter_context(locked_output(out, ledger))
        if output is not None:
            output.resume(overwrite)
        if reuse is not None:
            earlier = reuse if isinstance(reuse, xr.Dataset) else open_result(reuse)
            Earlier(earlier, ledger.plan).copy_to(ledger)
        refused = _warn_of_failures(ledger, "cannot be run", 0)
        schedule = Schedule(ledger)
        meter = stack.enter_context(closing(_meter(ledger, schedule.total, progress, callback)))
        reused = schedule.done
        try:
            with closing(start_engine(run_batch, client=client, workers=workers)) as engine:
                _work(schedule, engine, meter, output, cancel)
        except BaseException:
            if output is not None and schedule.done > reused:
                with suppress(AFBFError):
                    output.checkpoint()
            raise
        if ledger.count(FAILED) == ledger.plan.study.cell_count:
            raise AFBFError(f"Every cell failed. The first: {ledger.arrays['reason'][0]}")
        result = result_of(ledger)
        if output is not None and schedule.done == schedule.total:
            output.finish(result)
        elif output is not None and schedule.done > reused:
            output.checkpoint()
        meter.report(schedule.done, now=True)
    _warn_of_failures(ledger, "failed", refused)
    if cautions := set(ledger.arrays.get("warning", ())) - {""}:
        warnings.warn(f"{min(cautions)} See `warning` for the cells.", AFBFWarning, stacklevel=2)
    return result


def _work(
    schedule: Schedule,
    engine: Engine,
    meter: Meter,
    output: Output | None,
    cancel: threading.Event | None,
) -> None:
    saved = schedule.done
    meter.report(schedule.done)
    while schedule.done < schedule.total and not (cancel is not None and cancel.is_set()):
        if schedule.is_long:
            engine.isolate(wait=False)
        # No batch waits in a queue: see `Schedule` for how that keeps a job on one worker.
        while len(engine.in_flight) < engine.workers and (assignment := schedule.assign()):
            engine.submit(assignment, assignment.batch)
        engine.expect(schedule.batches_left)
        if output is not None and saved < schedule.done and output.is_due:
            output.checkpoint(in_passing=True)
            saved = schedule.done
        meter.report(schedule.done, engine.stalled)
        for assignment, outcome in engine.collect():
            with uninterrupted():
                schedule.record(assignment, outcome)


def _meter(
    ledger: Ledger, total: int, bar: bool, callback: Callable[[Progress], Any] | None
) -> Meter:
    def report(tasks: TaskProgress) -> None:
        done, failed = ledger.count(DONE), ledger.count(FAILED)
        meter.note = f"{failed} cells failed" if failed else ""
        if callback is not None:
            seconds, result = tasks.seconds_remaining, partial(result_of, ledger)
            callback(Progress(tasks.done, total, done, failed, seconds, result, tasks.stalled))

    meter = Meter(total, "fields" if ledger.plan.study.samples else "cells", bar, report)
    return meter


def _warn_of_failures(ledger: Ledger, verb: str, known: int) -> int:
    """Warn if more than `known` cells have failed, and return how many have."""
    study, rows = ledger.plan.study, np.flatnonzero(ledger.arrays["status"] == FAILED)
    if len(rows) > known:
        axes = study.axes
        index = np.unravel_index(rows[0], [len(values) for values in axes.values()])
        place = ", ".join(f"{n} = {axes[n][i]}" for n, i in zip(axes, index, strict=True))
        warnings.warn(
            f"{len(rows)} of {study.cell_count} cells {verb}; `reason` says why. "
            f"At {place}: {ledger.arrays['reason'][rows[0]]}",
            AFBFWarning,
            stacklevel=3,
        )
    return len(rows)

"""Run a study."""

import os
import threading
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from typing import Any

import numpy as np
import xarray as xr

from afbf.core import checks
from afbf.core.errors import AFBFError, AFBFWarning
from afbf.core.threads import thread_count
from afbf.sweeps.cluster import ClusterWorkers
from afbf.sweeps.drive import drive
from afbf.sweeps.ledger import FAILED, Ledger
from afbf.sweeps.local import LocalWorkers
from afbf.sweeps.output import locked_output
from afbf.sweeps.plan import Plan
from afbf.sweeps.progress import Progress, Reporter
from afbf.sweeps.results import result_of
from afbf.sweeps.reuse import Earlier
from afbf.sweeps.schedule import Schedule
from afbf.sweeps.storage import Source, open_result
from afbf.sweeps.study import Study

_MOST_WORKERS = 256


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
        The number of workers on this machine. By default, one per core.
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
    _check_options(client, workers, callback, cancel)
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
        reporter = stack.enter_context(
            closing(Reporter(ledger, schedule.total, progress, callback))
        )
        reused = schedule.done
        try:
            count = workers or thread_count()
            with LocalWorkers(count) if client is None else ClusterWorkers(client) as pool:
                reporter.report(schedule.done)
                drive(schedule, pool, reporter, output, cancel)
            if ledger.count(FAILED) == ledger.plan.study.cell_count:
                reused = schedule.done
                raise AFBFError(f"Every cell failed. The first: {ledger.arrays['reason'][0]}")
            result = result_of(ledger)
            if output is not None and schedule.done == schedule.total:
                output.finish(result)
            elif output is not None and schedule.done > reused:
                output.checkpoint()
        except BaseException:
            if output is not None and schedule.done > reused:
                with suppress(AFBFError):
                    output.checkpoint()
            raise
        reporter.report(schedule.done, now=True)
    _warn_of_failures(ledger, "failed", refused)
    for caution in sorted(set(ledger.arrays.get("warning", ())) - {""})[:1]:
        warnings.warn(f"{caution} See `warning` for the cells.", AFBFWarning, stacklevel=2)
    return result


def _check_options(client: Any, workers: Any, callback: Any, cancel: Any) -> None:
    if workers is not None:
        checks.integer("workers", workers, least=1, most=_MOST_WORKERS)
        if client is not None:
            raise AFBFError("workers is for this machine, and a cluster has its own. Give one.")
    if callback is not None and not callable(callback):
        raise AFBFError(f"callback must be a function, not {checks.shown(callback)}.")
    if cancel is not None and not hasattr(cancel, "is_set"):
        raise AFBFError(f"cancel must be a threading.Event, not {checks.shown(cancel)}.")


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

"""The section of the Analyse view that measures and fits every image."""

import os
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any

import xarray as xr

from afbf.analysis.study import CANCELLED, FEWEST_FOR_PROCESSES, Batch, method_of
from afbf.core.errors import AFBFError
from afbf.io.tables import Row
from afbf.widgets import limits
from afbf.widgets.analyse.files import FileControls
from afbf.widgets.analyse.library import Library
from afbf.widgets.analyse.regions import RegionEditor
from afbf.widgets.analyse.saved import Results
from afbf.widgets.analyse.settings import AnalyseSettings
from afbf.widgets.runner import Outcome
from afbf.widgets.script import Call, Job, Script, Values, value_of
from afbf.widgets.section import Section
from afbf.widgets.sweeping import SCHEDULER_VARIABLE, RunControls

#: Files that are dropped together arrive within this time of each other, and start one run.
_ARRIVAL_SECONDS = 0.7


class _Fits(Call):
    """Shown as `afbf.analyse(...)`. It fits what `done` lacks, and publishes rows as they come."""

    def __init__(self, done: dict[Any, Any], images: dict[str, Any], *args: Any, **kwargs: Any):
        super().__init__("afbf.analyse", images, *args, **kwargs)
        self._done = done

    def batch_and_keys(self) -> tuple[Batch, dict[str, Any]]:
        """The work, and for each image what its rows depend on."""
        images, estimator = value_of(self.args)
        method = method_of(estimator, self.kwargs.get("read"), fit=self.kwargs.get("fit", True))
        batch = Batch.of(images, value_of(self.kwargs.get("regions")), method)
        keys = {
            name: (given.serial, tuple(batch.regions[name]), repr(method), estimator)
            for name, given in self.args[0].items()
        }
        return batch, keys

    def run(self, job: Job) -> xr.Dataset:
        batch, keys = self.batch_and_keys()
        for stale in [key for key in self._done if key[:4] not in set(keys.values())]:
            del self._done[stale]

        def found() -> dict[str, list[list[Row]]]:
            return {name: self._done[key] for name, key in keys.items() if key in self._done}

        def table() -> xr.Dataset:
            return batch.table(found())

        def report(progress: Any) -> None:
            if progress.done != shown.get("done"):
                shown.update(done=progress.done, table=table())
            earlier = len(keys) - len(names)
            overall = replace(progress, done=earlier + progress.done, total=len(keys))
            job.publish({"fits": shown["table"], "progress": overall})

        shown: Values = {}
        names = [name for name, key in keys.items() if key not in self._done]
        many = len(names) >= FEWEST_FOR_PROCESSES
        if many and job.cancelled.wait(_ARRIVAL_SECONDS):
            return table()
        client = os.environ.get(SCHEDULER_VARIABLE) or None
        with limits.LONG_JOBS.turn(job.cancelled) if many else nullcontext():
            options = {"client": client, "cancel": job.cancelled, "callback": report}
            for name, per_region in batch.run(names, **options) if names else ():
                self._done[keys[name]] = [rows[:1] for rows in per_region]
            rows = found()
            if len(rows) == len(keys) and (band := batch.one_band(rows)):
                lacking = {n: own for n, own in rows.items() if (*keys[n], band) not in self._done}
                again = batch.measured_again(lacking, band, client=client, cancel=job.cancelled)
                for name, per_region in again if lacking else ():
                    self._done[*keys[name], band] = per_region
                rows = {name: self._done.get((*keys[name], band), rows[name]) for name in rows}
        return batch.table(rows)


class StudyFits(Section):
    """It knows nothing of groups, so editing them neither refits nor interrupts anything.

    `on_table` is given each table as it grows, or None if there is none to show.
    """

    def __init__(
        self,
        settings: AnalyseSettings,
        library: Library,
        regions: RegionEditor,
        files: FileControls,
        on_table: Callable[[xr.Dataset | None, str], None],
    ) -> None:
        super().__init__()
        self._settings, self._library, self._regions = settings, library, regions
        self._files, self._on_table = files, on_table
        self._done: dict[Any, list[list[Row]]] = {}
        self._code = ""
        self.controls = RunControls("Run", lambda: self.refresh(again=True), self.cancel)

    def _call(self) -> _Fits:
        s = self._settings
        if s.region:
            raise AFBFError("The link's region is waiting for its image to open.")
        regions = list(map(self._regions.term, self._regions.everything()))
        options: dict[str, Any] = {"regions": regions or None, "read": s.file_options() or None}
        options |= {} if s.fit_all else {"fit": False}
        return _Fits(self._done, dict(self._library.images), s.estimator_call(), **options)

    def _script(self) -> Script:
        script = Script()
        script.add("fits", self._call())
        return script

    def _scripted(self, script: Script) -> None:
        self._code = str(script)

    def _conclude(self, outcome: Outcome, error: str) -> None:
        if error:
            self._files.complain(error)
        fits, arriving = outcome.values.get("fits"), self._files.arriving
        if arriving:
            self.controls.show({}, "fits", f"Receiving files: {arriving} more to come…")
        else:
            self.controls.show(outcome.values, "fits", _state(fits), due=not outcome.finished)
        self._on_table(fits, self._code)

    def results(self) -> Results:
        """The rows that are done, and hold for the present settings."""
        with suppress(AFBFError):
            keys, done = self._call().batch_and_keys()[1], self._done.copy()
            return {name: done[key] for name, key in keys.items() if key in done}
        return {}

    def take(self, results: Results) -> None:
        """Rows from a saved study. If they make no table, the images are simply fitted again."""
        with suppress(Exception):
            batch, keys = self._call().batch_and_keys()
            if all(len(own) == max(len(batch.regions[n]), 1) for n, own in results.items()):
                batch.table(results)
                self._done |= {keys[name]: rows for name, rows in results.items()}

    def close(self) -> None:
        super().close()
        self._done = {}


def _state(fits: xr.Dataset | None) -> str:
    if fits is None:
        return ""
    left = int((fits["error"] == CANCELLED).sum())
    if left:
        return f"Stopped with {left} rows left. Run carries on."
    return f"Finished: {int((fits['error'] == '').sum())} of {fits.sizes['image']} rows are done."

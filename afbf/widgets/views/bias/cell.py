"""One cell of a map up close: a field from it, and the spread of its estimates."""

from typing import Any

import xarray as xr

import afbf
from afbf.plots import elements
from afbf.plots.targets import of_target, statistic
from afbf.sweeps import Study
from afbf.widgets.runner import Outcome
from afbf.widgets.script import Call, Script
from afbf.widgets.section import Section
from afbf.widgets.sweeping import SweepCall
from afbf.widgets.views.bias.settings import BiasSettings

_FEWEST_IN_HISTOGRAM = 50


class CellInspector(Section):
    """A section of its own, so that a click does not disturb the sweep of the whole map."""

    def __init__(self, settings: BiasSettings) -> None:
        super().__init__()
        self._settings, self._active = settings, False
        self._run: xr.Dataset | None = None
        self.field = self._chart("cell-field", _field, "field")
        self.histogram = self._chart("cell-estimates", _histogram, "predicted", "sampled", "target")

    def follow(self, run: xr.Dataset | None, *, active: bool) -> None:
        """The cell's first fields are those of the map's Monte Carlo `run`, which it reuses.

        Unless `active` it stops, and dims what is on show.
        """
        self._run, self._active = run, active
        self.refresh(redraw=False)

    def _script(self) -> Script:
        s, run, script = self._settings, self._run, Script()
        if not self._active:
            return script
        done = run is not None and run["status"][s.cell()] == "done"
        study = s.study(max(_FEWEST_IN_HISTOGRAM, s.samples if done else 0), only=s.cell())
        script.add("target", s.target)
        script.add("field", Call(_first_field, study))
        predicted = SweepCall("unfinished", s.study(0, s.cell())) if s.predicts(s.cell()) else None
        script.add("predicted", predicted)
        script.add("sampled", SweepCall("unfinished", study, run, quick=True))
        return script

    def _conclude(self, outcome: Outcome, error: str) -> None:
        if error:
            self.histogram.say(error)


def _first_field(description: dict[str, Any]) -> xr.DataArray:
    cell = Study(description).cell()
    return afbf.simulate(
        cell.model, cell.shape, method=cell.simulator, instrument=cell.instrument, seed=cell.seed
    )


def _field(field: xr.DataArray) -> Any:
    return elements.image(field, "A field from the marked cell", colorbar=False)


def _histogram(predicted: xr.Dataset | None, sampled: xr.Dataset, target: str) -> Any:
    estimates = of_target(sampled["estimate"], target)
    if not estimates.count():
        return f"No estimates: {sampled['reason'].item()}"
    truth, normal = of_target(sampled["truth"], target).item(), None
    if predicted is not None:
        bias, variance = (statistic(predicted, n, target).item() for n in ("bias", "variance"))
        normal = truth + bias, variance**0.5
    title = f"The cell's {estimates.size} estimates"
    return elements.histogram(estimates.values, truth, title, "estimate", normal)

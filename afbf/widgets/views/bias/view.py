"""The Bias and variance view: an estimator's errors over two parameters."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import holoviews as hv
import xarray as xr

from afbf.analysis.explaining.errors import error_sentence
from afbf.models.base import Model
from afbf.plots import slices, sweeps
from afbf.plots.sweep_page import sweep_page
from afbf.plots.targets import gap, statistic
from afbf.sweeps import Study
from afbf.widgets import controls
from afbf.widgets.charts import Chart
from afbf.widgets.runner import Outcome
from afbf.widgets.script import Call, Name, Script, Values
from afbf.widgets.sweeping import RunControls, SweepCall, cost_of, sweep_cautions
from afbf.widgets.view import View
from afbf.widgets.views.bias.cell import CellInspector
from afbf.widgets.views.bias.settings import PAPERS_SETTING, STATISTICS, BiasSettings

_DISPLAY_ONLY = {"target", "column", "row", "sampled", "statistic", "log", "rival"}
#: The colours of a gap run to this many standard errors, which chance alone all but never gives.
_LARGEST_GAP = 4
_NO_PREDICTION = "This estimator has no predicted moments. Run Monte Carlo to measure it."
_TOGETHER = (
    "All cells share the noise of the same {samples} fields, so a whole Monte Carlo map moves "
    "together, its variances by about {spread:.0%}. Another seed moves it elsewhere. It agrees "
    "with the prediction where the gap is within 2 standard errors."
)
_WHY_RADON_FAILS = (
    "<b>Why does Radon's bias reach −1?</b> Pixels are point samples, so the short waves of the "
    "roughest direction alias into every projection. Radon then reads that least <i>h</i>, and "
    "still takes off its ½. The paper's fields have no such waves."
)
_TARGETS = {"h": "horizontal h", "v": "vertical h", "difference": "difference of the two h"}


class BiasView(View):
    """Maps of bias and variance, predicted and sampled. `result` is the sweep's Dataset.

    Parameters
    ----------
    model
        A model to study over sizes and estimators, in place of the map over two-cone fields.
    **values
        Settings, named as in the dashboard's URL: `estimator="whittle"`, `sampled=True`, ….
    """

    key, title = "bias", "Bias and variance"
    question = "How far off is an estimate of <i>h</i>?"
    introduction = (
        "Each cell is a texture, and its colour an estimator's error there, predicted without "
        "sampling. Click a cell, set another estimator beside it, or check by Monte Carlo."
    )
    formula = "RMSE² = bias² + SD², &emsp; bias = E <i>ĥ</i> − <i>h</i>"
    source = "Biermé and Richard (2008), Tables 1 and 2."
    settings: BiasSettings

    def __init__(self, model: Model | None = None, **values: Any) -> None:
        self._earlier: xr.Dataset | None = None
        super().__init__(BiasSettings().taking(model), **values)

    def _script(self) -> Script:
        s, script = self.settings, Script()
        predicts = s.predicts()
        script.add(
            "predicted", SweepCall("predicted", s.study(0)) if predicts else None, shown=predicts
        )
        rival = s.rival_study()
        script.add("rival", rival and SweepCall("rival", rival), shown=bool(rival))
        run = SweepCall("sampled", s.study(s.samples), self._earlier) if s.sampled else None
        script.add("sampled", run, shown=s.sampled)
        if s.sampled or predicts:
            script.add("result", Name("sampled" if s.sampled else "predicted"))
        script.add("cost", "" if s.sampled else Call(cost_of, s.study(s.samples)), shown=False)
        return script

    def _on_change(self, *events: Any) -> None:
        names = {event.name for event in events}
        # A Monte Carlo run is costly, so a change of study waits for the button.
        if (
            self._started
            and self.settings.sampled
            and "sampled" not in names
            and names - _DISPLAY_ONLY
        ):
            self.settings.set(sampled=False)
        super()._on_change(*events)

    def _run(self) -> None:
        self._inspector.follow(None, active=False)  # It would hold up the run.
        if self.settings.sampled:
            self.refresh(again=True)
        else:
            self.settings.set(sampled=True)

    def _sidebar(self) -> Sequence[Any]:
        s = self.settings
        self._run_controls = RunControls("Run Monte Carlo", self._run, self.cancel)
        fields = ("h_h", "h_v", "size", *s.controls("simulator"), "seed")
        return [
            *("estimator", "statistic", "rival", "log", "samples", self._run_controls.layout),
            self._folded("Axes", "x", "y", "steps", "target"),
            self._folded("Fields and estimator", *fields, *s.controls("estimator")[1:]),
            self._instrument_controls(),
        ]

    def _unused(self) -> set[str]:
        shown = {"run": self.settings.sampled, "radon": self.settings.aliases_radon()}
        return super()._unused() | {name for name, wanted in shown.items() if not wanted}

    def _body(self) -> Sequence[Any]:
        maps = [
            self._map_chart("predicted", self._predicted, "predicted"),
            self._map_chart("beside", self._beside_it, "predicted"),
            self._map_chart("sampled", self._sampled, "predicted", "sampled"),
            self._map_chart("gap", self._gap, "predicted", "sampled"),
        ]
        self._of_a_run, self._note = maps[2:], controls.text_pane()
        self._rows["run"] = controls.column(
            self._plots(*maps[2:], height=330, share=47), self._note
        )
        papers = controls.button(
            "Use the paper's fields",
            partial(self.settings.set, **PAPERS_SETTING),
            sizing_mode=None,
            align="center",
        )
        why = controls.text_pane(_WHY_RADON_FAILS, styles={"flex": "1 1 300px"})
        self._rows["radon"] = controls.wrapping(why, papers)
        return [
            self._plots(*maps[:2], height=330, share=47),
            self._rows["run"],
            self._rows["radon"],
        ]

    def _details(self) -> Sequence[Any]:
        self._inspector = CellInspector(self.settings)
        row = self._chart("row", self._row, "predicted", "sampled")
        charts = [self._inspector.histogram, row, self._inspector.field]
        fold = self._fold("cell", "The marked cell, up close", charts, self._plots(*charts))
        fold.collapsed = self.settings.column < 0
        return [fold]

    def _arrange(self) -> None:
        for chart in self._of_a_run:
            chart.layout.visible = self.settings.sampled
        super()._arrange()

    def _map_chart(self, name: str, draw: Callable[..., Any], *steps: str) -> Chart:
        """A map is drawn once `steps` are ready, and again with each that shares its colours."""
        tap = hv.streams.Tap(transient=True)
        tap.add_subscriber(self._choose_cell)
        later = [step for step in ("sampled", "rival") if step not in steps]
        return self._chart(name, draw, *steps, optional=later, streams=[tap])

    def _map(self, title: str, name: str, result: xr.Dataset, *on_the_same_scale: Any) -> Any:
        s = self.settings
        results = (own for own in (result, *on_the_same_scale) if own is not None)
        tables = [statistic(own, name, s.target).T for own in results]
        self._mapped, words = tables[0], STATISTICS[name]
        limits = (
            sweeps.log_limits(*tables) if s.log else sweeps.colour_limits(name == "bias", *tables)
        )
        words = "Size of the bias" if s.log and name == "bias" else words
        return sweeps.heatmap(tables[0], f"{words}: {title}", limits, s.cell(), log=s.log)

    def _predicted(self, predicted: Any, sampled: Any, rival: Any) -> Any:
        s = self.settings
        if predicted is None:
            return _NO_PREDICTION
        return self._map(s.estimator_name(), s.statistic, predicted, sampled, rival)

    def _beside_it(self, predicted: Any, sampled: Any, rival: Any) -> Any:
        s = self.settings
        if rival is not None:
            return self._map(s.estimator_name(s.rival), s.statistic, rival, predicted, sampled)
        if s.rival_study():
            return "Computing…"
        other = "std" if s.statistic == "bias" else "bias"
        return "" if predicted is None else self._map(s.estimator_name(), other, predicted)

    def _sampled(self, predicted: Any, sampled: Any, rival: Any) -> Any:
        return self._map("Monte Carlo", self.settings.statistic, sampled, predicted, rival)

    def _gap(self, predicted: Any, sampled: Any, _rival: Any) -> Any:
        s = self.settings
        if predicted is None:
            return "No prediction to compare with."
        name = "variance" if s.statistic in ("std", "variance") else "bias"
        title = f"Gap from the predicted {name}, in standard errors"
        table = gap(predicted, sampled, name, s.target).T
        return sweeps.heatmap(table, title, (-_LARGEST_GAP, _LARGEST_GAP), s.cell())

    def _row(self, predicted: Any, sampled: Any) -> Any:
        """The marked cell's row of a map, as a line."""
        s, name = self.settings, self.settings.statistic
        sources = (predicted, name), (sampled, name), (sampled, f"{name}_se")
        line, points, errors = [
            None if r is None else statistic(r, n, s.target)[:, s.cell()[1]] for r, n in sources
        ]
        if predicted is None and sampled is None:
            return ""
        up = statistic(predicted or sampled, name, s.target)
        where = slices.tick_labels(up[up.dims[1]])[s.cell()[1]]
        title = f"{STATISTICS[name]} along the row at {where}"
        return sweeps.confirmation(line, points, errors, title)

    def _choose_cell(self, x: float | None, y: float | None) -> None:
        if x is not None and y is not None:
            up, across = (self._mapped[dim] for dim in self._mapped.dims)
            column, row = sweeps.cell_at(across, x), sweeps.cell_at(up, y)
            if column is not None and row is not None:
                self.settings.set(column=column, row=row)
                self._folds["cell"].collapsed = False

    def _answer(self, values: Values) -> Sequence[str]:
        s, sentences = self.settings, []
        own = values.get("predicted") or values.get("sampled")
        for kind, result in ((None, own), (s.rival, values.get("rival"))):
            if result is not None and result["status"][s.cell()] == "done":
                errors = (statistic(result, n, s.target)[s.cell()].item() for n in ("bias", "std"))
                subject = f"{s.estimator_name(kind)}'s {_TARGETS[s.target]}"
                sentences.append(error_sentence(subject, *errors))
        return ["In the marked cell:", *sentences] if sentences else []

    def _conclude(self, outcome: Outcome, error: str) -> None:
        s, values = self.settings, outcome.values
        due = s.sampled and not outcome.finished
        self._run_controls.show(values, "sampled", values.get("cost", ""), due=due)
        note = _TOGETHER.format(samples=s.samples, spread=math.sqrt(2 / (s.samples - 1)))
        self._note.object = controls.notices("note", [note])
        self._earlier = values.get("sampled") or self._earlier
        ready = outcome.finished and "predicted" in values and not self._dragged
        self._inspector.follow(values.get("sampled"), active=ready and self._is_open("cell"))
        super()._conclude(outcome, error)

    def _cautions(self, values: Values) -> list[str]:
        return sweep_cautions(values.get("result"))

    def _more_downloads(self) -> list[tuple[str, str, Callable[[], bytes]]]:
        def sweep_file() -> bytes:
            return Study(self.settings.study(self.settings.samples)).to_toml().encode()

        def page() -> bytes:
            return sweep_page(self._values["result"]).encode()

        return [
            ("Download sweep file (TOML)", "afbf-bias.toml", sweep_file),
            ("Download web page (HTML)", "afbf-bias.html", page),
        ]

    def close(self) -> None:
        super().close()
        self._earlier = None
        if self._started:
            self._inspector.close()

"""The Sweeps view: run, open and share any study."""

import html
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any
from urllib.parse import parse_qsl, urlencode

import panel as pn
import param
import xarray as xr

import afbf
from afbf.core.errors import AFBFError
from afbf.io.tables import csv_text
from afbf.plots import slices, style
from afbf.plots.sweep_page import sweep_page
from afbf.plots.sweeps import Cut
from afbf.sweeps import Study, presets, published_values, result_table
from afbf.sweeps.results import storage
from afbf.sweeps.study import text
from afbf.widgets import controls, theme
from afbf.widgets.panel_compat import labelled
from afbf.widgets.runner import Outcome, error_text
from afbf.widgets.script import Call, Given, Script, Values
from afbf.widgets.settings import Settings
from afbf.widgets.sweeping import RunControls, SweepCall, cost_of, sweep_cautions
from afbf.widgets.upload import Upload
from afbf.widgets.view import View
from afbf.widgets.views.study_builder import StudyBuilder

_FIRST_PRESET = "radon-table-1"
#: The statistic, the angle and the most axes that a study may have.
_MOST_MENUS = 14
_MENU_TOOLTIP = "Choose a statistic, two axes to draw it over, and a value of each other axis."
_TOGETHER = "Cells share their noise, so their errors move together."


@cache
def _shipped() -> dict[str, Study]:
    return presets()


def _as_query(description: dict[str, Any]) -> str:
    return text.write_query(text.plain("", description))


class SweepSettings(Settings):
    study = param.String("", doc="The study, as `Study.to_query` writes it.")
    sampled = param.Boolean(False, doc="Whether to draw its fields, rather than predict.")
    statistic = param.String("", doc="The variable to draw.")
    x = param.String("", doc="The axis across.")
    y = param.String("", doc="The axis upwards.")
    at = param.String("", doc="Positions on the other axes, as name=index&….")

    def cut(self, result: xr.Dataset) -> Cut:
        at = {dim: int(index[:6]) for dim, index in parse_qsl(self.at) if index.isdecimal()}
        return Cut(result, self.statistic, self.x, self.y, at)


class SweepView(View):
    """Edit, run and explore a study. `result` is the sweep's Dataset.

    Parameters
    ----------
    study
        A `Study`, a dict or a sweep file to start from, or a result to explore.
    **values
        Settings, named as in the dashboard's URL: `statistic="rmse"`, `sampled=True`, ….
    """

    key, title = "sweeps", "Sweeps"
    question = "How does an estimator do over a whole range of cases?"
    introduction = (
        "Build a study from the menus, or edit its text, which anyone can rerun to the same "
        "numbers. Until you press Run, what is shown is predicted."
    )
    formula = "study = model × simulator × instrument × estimator"
    source = "The presets repeat Biermé and Richard (2008), and Biermé, Moisan and Richard (2012)."
    settings: SweepSettings

    def __init__(self, study: Any = None, **values: Any) -> None:
        state = SweepSettings()
        state.presets = {s.title or n: {"study": s.to_query()} for n, s in _shipped().items()}  # type: ignore[misc]
        self._opened: Call | Given | None = None
        self._earlier: xr.Dataset | None = None
        if study is not None:
            state.set(study=Study.load(study).to_query())
        if isinstance(study, xr.Dataset):
            self._opened = Given(study, "result  # the one you gave this view")
        super().__init__(state, **values)

    def _description(self) -> dict[str, Any]:
        description = text.read_query(self.settings.study or _shipped()[_FIRST_PRESET].to_query())
        if not isinstance(description, dict):
            raise AFBFError("The link does not hold a study. Choose a preset.")
        return description

    def _script(self) -> Script:
        script, study = Script(), self._description()
        if not self.settings.sampled and study.get("samples"):
            study = {k: v for k, v in study.items() if k not in ("samples", "keep_estimates")}
        script.add("result", self._opened or SweepCall("result", study, self._earlier))
        cost = "" if self.settings.sampled else Call(cost_of, self._description())
        script.add("cost", cost, shown=False)
        return script

    def _on_change(self, *events: Any) -> None:
        if self._started and "study" in {event.name for event in events}:
            self._opened = None
            self._write_editor()
        super()._on_change(*events)

    def _write_editor(self) -> None:
        with suppress(AFBFError, TypeError, ValueError):
            # Text that already says this stays: it may have comments, and be typed on by now.
            if self._query_in_editor() != self.settings.study:
                self._written = text.write_toml(self._description())
                self._editor.value = self._written
            self._builder.show(self._description())

    def _query_in_editor(self) -> str | None:
        with suppress(AFBFError, TypeError, ValueError):
            return _as_query(text.read_toml(self._typed)) or None
        return None

    @property
    def _typed(self) -> str:
        return self._editor.value_input or self._editor.value or ""

    def _load(self, read: Callable[[], dict[str, Any]], *, sampled: bool) -> None:
        """Take a study from the user. A bad one leaves their text in the editor, to be mended."""
        try:
            query = _as_query(read())
            self._opened = None
            if (query, sampled) == (self.settings.study, self.settings.sampled):
                self.refresh(again=True)
            self.settings.set(study=query, sampled=sampled)
        except Exception as error:
            self._runner.fail(error_text(error))

    def _from_editor(self, *, sampled: bool) -> None:
        self._load(partial(text.read_toml, self._typed), sampled=sampled)

    def _open(self, name: str, content: bytes) -> None:
        if not storage.is_netcdf(content):
            return self._load(partial(text.read_toml, content), sampled=False)
        self._opened = Call("afbf.sweeps.open_result", Given(content, repr(name)))
        return self.refresh()

    def _edited(self, event: Any) -> None:
        self._editor.value_input = event.new
        if event.new != self._written:
            self._written = ""
            self._from_editor(sampled=False)

    def _sidebar(self) -> Sequence[Any]:
        self._builder = StudyBuilder(lambda study: self._load(lambda: study, sampled=False))
        self._run_controls = RunControls(
            "Run", partial(self._from_editor, sampled=True), self.cancel
        )
        upload = Upload(self._open, self._runner.fail, lambda: None)
        return [
            *self._builder.controls,
            self._run_controls.layout,
            controls.with_tooltip(upload, "Opens a sweep file or a result."),
        ]

    def _body(self) -> Sequence[Any]:
        self._editor = pn.widgets.TextAreaInput(
            **labelled("Study (TOML)"),
            height=390,
            max_length=20_000,
            sizing_mode="stretch_width",
            margin=(3, 10),
            stylesheets=[theme.WIDGET, "textarea.bk-input { font: 12px monospace; }"],
        )
        self._written = ""
        self._write_editor()
        self._editor.value_input = self._editor.value
        self._editor.param.watch(self._edited, "value")
        self._selectors = controls.MenuRow(_MOST_MENUS, _MENU_TOOLTIP)
        chart = self._chart("sweep-map", self._main_plot, "result")
        large = self._plots(chart, height=340, share=47)
        large.append(self._selectors.layout)
        return [self._beside(large, [self._editor])]

    def _main_plot(self, result: xr.Dataset) -> Any:
        cut = self.settings.cut(result)
        return cut.lines() if cut.y == slices.NO_AXIS else cut.map()

    def _details(self) -> Sequence[Any]:
        lines = self._chart(
            "sweep-lines", lambda result: self.settings.cut(result).lines(), "result"
        )
        self._published = controls.text_pane(css_classes=["afbf-published"])
        return [
            self._dimmed_with(self._published, "result"),
            self._fold("lines", "As lines", [lines], self._plots(lines, height=340, share=47)),
        ]

    def _answer(self, values: Values) -> Sequence[str]:
        if "result" not in values:
            return []
        sampled = values["result"].attrs["study_mode"] == "sampled"
        return [*afbf.explain(values["result"]).sentences, *[_TOGETHER] * sampled]

    def _draw(self, values: Values, changed: set[str]) -> None:
        if "result" not in changed:
            return
        result = values["result"]
        if result.attrs["study_mode"] == "sampled":
            self._earlier = result
        if self._opened is not None:
            self._adopt(storage.description_of(result))
        cut = self.settings.cut(result)
        rows = cut.beside_published()
        caption = f"<b>Here (and as published)</b>: {html.escape(cut.source)}"
        self._published.object = caption + controls.table(rows) if rows else ""
        self._offer(cut)

    def _conclude(self, outcome: Outcome, error: str) -> None:
        due = self.settings.sampled and not outcome.finished
        self._run_controls.show(outcome.values, "result", outcome.values.get("cost", ""), due=due)
        super()._conclude(outcome, error)

    def _adopt(self, description: dict[str, Any]) -> None:
        """Put an opened result's study in the editor and the link, without running it."""
        self._started = False
        try:
            with suppress(AFBFError):
                self.settings.set(study=text.write_query(description), sampled=False)
            self._write_editor()
        finally:
            self._started = True

    def _offer(self, cut: Cut) -> None:
        result = cut.result
        names = {
            style.sentence(slices.value_label(result[n])): n for n in slices.statistics(result)
        }
        dims = slices.axis_options(result)
        upwards = {label: dim for label, dim in dims.items() if dim != cut.x}
        none = {"Nothing": slices.NO_AXIS}
        menus: list[controls.Menu] = [
            ("Statistic", names, cut.name, partial(self._choose, "statistic")),
            ("Across", dims or none, cut.x, partial(self._choose, "x")),
            ("Up", upwards or none, cut.y, partial(self._choose, "y")),
        ]
        menus += [
            (label, slices.options(result[dim]), cut.at[dim], partial(self._move, cut.at, dim))
            for label, dim in dims.items()
            if dim in cut.at
        ]
        self._selectors.show(menus)

    def _choose(self, key: str, value: str) -> None:
        self.settings.set(**{key: value})

    def _move(self, at: dict[str, int], dim: str, index: int) -> None:
        self.settings.set(at=urlencode(at | {dim: index}))

    def _cautions(self, values: Values) -> list[str]:
        return sweep_cautions(values.get("result"))

    def _more_downloads(self) -> list[tuple[str, str, Callable[[], bytes]]]:
        def table() -> bytes:
            result = self._values["result"]
            published: Any = published_values(result) or {}
            result = result.assign({f"published_{name}": published[name] for name in published})
            return csv_text(result_table(result).to_dict("records")).encode("utf-8-sig")

        def sweep_file() -> bytes:
            return text.write_toml(self._description()).encode()

        def page() -> bytes:
            return sweep_page(self._values["result"], self.settings.x, self.settings.y).encode()

        return [
            ("Download table (CSV)", "afbf-sweep.csv", table),
            ("Download sweep file (TOML)", "study.toml", sweep_file),
            ("Download web page (HTML)", "afbf-sweep.html", page),
        ]

    def close(self) -> None:
        super().close()
        self._opened = self._earlier = None

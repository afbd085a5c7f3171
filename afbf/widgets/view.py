"""What all views share: controls on the left, plots, messages, downloads and code."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar

import panel as pn

from afbf.core.errors import AFBFError
from afbf.sweeps import result_bytes
from afbf.widgets import controls
from afbf.widgets.charts import Board, Chart, dim
from afbf.widgets.panel_compat import cell_output
from afbf.widgets.runner import Outcome, Runner, explain
from afbf.widgets.script import Script, Values
from afbf.widgets.settings import Settings

_NO_PRESET = "Choose one…"
_FIRST_PICTURE_SECONDS = 10


class View(pn.viewable.Viewer):
    """A part of the dashboard that also works in a notebook. Keywords are its settings.

    Attributes
    ----------
    settings
        The values behind the controls. Change them with `settings.set(name=value)`.
    result
        What is on show, as an xarray object. Reading it waits for the computation.
    code
        Python that computes `result`.
    """

    key: ClassVar[str]
    title: ClassVar[str]
    introduction: ClassVar[str]

    def __init__(self, settings: Settings, **values: Any) -> None:
        super().__init__()
        settings.set(**values)
        self.settings = settings
        self._runner, self._board = Runner(self._show), Board()
        self._chart, self._dimmed_with = self._board.chart, self._board.dim_with
        #: The last values that held a result, which the downloads serve.
        self._values: Values = {}
        self._drawn: Values = {}
        self._dragged: Values = {}
        self._started = False
        self._rows: dict[str, Any] = {}
        self._downloads: list[pn.widgets.FileDownload] = []
        settings.param.watch(self._on_change, settings.names())

    def _script(self) -> Script:
        raise NotImplementedError

    def _sidebar(self) -> Sequence[Any]:
        """Names of settings, and any other widgets, from the top down."""
        raise NotImplementedError

    def _body(self) -> Sequence[Any]:
        raise NotImplementedError

    def _draw(self, values: Values, changed: set[str]) -> None:
        """Update whatever is not a chart, from the steps that are ready. `changed` are new."""

    def _top(self) -> Sequence[Any]:
        """What stands between the introduction and the body."""
        return [self._messages]

    def _unused(self) -> set[str]:
        return self.settings.unused()

    def _cautions(self, values: Values) -> list[str]:
        return []

    def _shows_error_itself(self, outcome: Outcome) -> bool:
        return False

    def _download(self, values: Values) -> Any:
        return values["result"]

    def _more_downloads(self) -> list[tuple[str, str, Callable[[], bytes]]]:
        return []

    @property
    def result(self) -> Any:
        self._start()
        outcome = self._runner.wait()
        if outcome.error or "result" not in outcome.values:
            raise AFBFError(outcome.error or "Nothing has been computed yet.")
        return outcome.values["result"]

    @property
    def code(self) -> str:
        return str(self._script())

    @staticmethod
    def _plots(*charts: Chart, height: int = 280, share: int = 38) -> pn.Row:
        """A row of charts, `height` pixels tall or `share` per cent of a taller window."""
        panes = [chart.layout for chart in charts]
        styles = {"min-height": f"min({share}vh, {0.6 * share:.0f}vw, {2 * height}px)"}
        return pn.Row(
            *panes, sizing_mode="stretch_width", height=height, styles=styles, margin=(0, 6)
        )

    @staticmethod
    def _beside(large: pn.Row, small: Sequence[Any]) -> pn.Row:
        large.styles = {**large.styles, "flex": "3 1 0"}
        column = pn.Column(*small, sizing_mode="stretch_width", styles={"flex": "2 1 0"})
        return pn.Row(large, column, sizing_mode="stretch_width")

    def _control(self, item: Any) -> Any:
        if not isinstance(item, str):
            return item
        if item not in self._rows:
            self._rows[item] = controls.control(self.settings, item, self._drag)
        return self._rows[item]

    def _folded(self, title: str, *names: str, collapsed: bool = True) -> pn.Card:
        """Controls under a heading. They are made when it is first unfolded."""

        def fill(*_: Any) -> None:
            if not card.collapsed and not len(card):
                card[:] = [self._control(name) for name in names]
                self._arrange()

        made = [] if collapsed else map(self._control, names)
        card = controls.folded(title, *made, collapsed=collapsed)
        card.param.watch(fill, "collapsed")
        return card

    def _instrument_controls(self) -> pn.Card:
        ideal = self.settings.call_if_changed("instrument") is None
        effects = self.settings.controls("instrument")[1:]
        return self._folded("Instrument: blur, noise…", *effects, collapsed=ideal)

    def _arrange(self) -> None:
        """Show the controls in use. Others are left out, as even hidden ones slow the browser."""
        unused = self.settings.unused()
        try:
            unused = self._unused()
        finally:
            items = [i for i in self._sidebar_items if not (isinstance(i, str) and i in unused)]
            if (shown := [self._control(item) for item in items]) != self._left.objects:
                self._left[:] = shown
            for name, row in self._rows.items():
                row.visible = name not in unused

    def _drag(self, values: Values) -> None:
        """Follow a moving slider as fast as results come, so that none is computed in vain."""
        values = {name: v for name, v in values.items() if v != getattr(self.settings, name)}
        self._dragged = values if self._runner.worth_waiting_for else {}
        if values and not self._dragged:
            self.settings.set(**values)

    def _preset_control(self) -> list[pn.Row]:
        def apply(name: str) -> None:
            if name != _NO_PRESET:
                self.settings.apply_preset(name)
                chooser.value = name

        chooser = controls.select("Preset", [_NO_PRESET, *self.settings.presets], apply)
        self.settings.param.watch(lambda *_: self._leave_preset(chooser), self.settings.names())
        tooltip = "Sets the controls to a figure from the papers, or to another telling case."
        return [controls.with_tooltip(chooser, tooltip)] if self.settings.presets else []

    def _leave_preset(self, chooser: pn.widgets.Select) -> None:
        preset = self.settings.presets.get(str(chooser.value), {})
        if any(getattr(self.settings, name) != value for name, value in preset.items()):
            chooser.value = _NO_PRESET

    @cached_property
    def _layout(self) -> pn.Row:
        self._messages = controls.text_pane(visible=False)
        self._status = controls.text_pane(
            width=70, height=20, sizing_mode="fixed", margin=(8, 6), css_classes=["afbf-status"]
        )
        self._code = controls.FoldedCode()
        self._sidebar_items = [*self._preset_control(), *self._sidebar()]
        self._left = pn.Column(width=controls.SIDEBAR_WIDTH, margin=(6, 8, 0, 0))
        data = ("Download data (netCDF)", f"afbf-{self.key}.nc", self._netcdf)
        self._downloads = [controls.download(*entry) for entry in (data, *self._more_downloads())]
        introduction = controls.text_pane(self.introduction, margin=(8, 0, 4, 10))
        main = pn.Column(
            pn.Row(introduction, self._status, sizing_mode="stretch_width"),
            *self._top(),
            *self._body(),
            pn.FlexBox(*self._downloads, margin=(4, 10), sizing_mode="stretch_width"),
            self._code.layout,
            sizing_mode="stretch_width",
            styles={"min-width": "0"},
        )
        return pn.Row(
            self._left,
            main,
            sizing_mode="stretch_width",
            css_classes=[f"afbf-{self.key}"],
        )

    def _netcdf(self) -> bytes:
        result = self._download(self._values)
        if "study" in result.attrs:
            return result_bytes(result)
        return bytes(result.to_netcdf(engine="h5netcdf"))

    def __panel__(self) -> pn.Row:
        self._start()
        return self._layout

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> Any:
        """A notebook gets its first picture with the widget, so that a saved one shows it too."""
        self._start()
        self._runner.wait(_FIRST_PICTURE_SECONDS)
        self._runner.flush()
        return cell_output(self._layout, include, exclude)

    def _start(self) -> None:
        if not self._started:
            self._started = bool(self._layout)
            self._refresh()

    def _on_change(self, *_: Any) -> None:
        if self._started:
            self._refresh()

    def _refresh(self, *, again: bool = False) -> None:
        """Recompute if the settings call for it, and otherwise only redraw."""
        try:
            self._arrange()
            script = self._script()
        except Exception as error:
            return self._runner.fail(explain(error))
        self._code.show(str(script))
        if again or not self._runner.has(script):
            return self._runner.submit(script)
        self._drawn = {}
        self._board.forget()
        return self._runner.show_again()

    def _show(self, outcome: Outcome) -> Iterator[None]:
        values, error = outcome.values, outcome.error
        if not outcome.finished:
            self._status.object = "Working…"
            dim(self._messages, self._messages.visible)
            self._board.dim_what_is_due(values)
        yield from self._board.show(outcome)
        changed = {name for name, value in values.items() if self._drawn.get(name) is not value}
        self._drawn = self._drawn | values
        if "result" in values:
            self._values = values
        try:
            self._draw(values, changed)
            cautions = self._cautions(values) if outcome.finished else []
        except Exception as failure:
            error, cautions = error or explain(failure), []
        if outcome.finished or error:
            warnings = controls.notices("warning", cautions)
            errors = [] if self._shows_error_itself(outcome) else [error]
            self._messages.object = controls.notices("error", errors) + warnings
            self._messages.visible = bool(self._messages.object)
            dim(self._messages, False)
        if outcome.finished:
            self._status.object = ""
        for button in self._downloads:
            button.disabled = bool(error) or "result" not in values
        self._drag(self._dragged)

    def cancel(self) -> None:
        """Stop the work in hand. What was done by then stays on show."""
        self._runner.cancel()

    def close(self) -> None:
        """Stop any work and let go of the data."""
        self._runner.close()
        self._board.forget()
        self._drawn, self._values = {}, {}

"""What all views share: a question, its answer and figure, controls, and the rest folded away."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, ClassVar

import panel as pn

from afbf.core.errors import AFBFError
from afbf.sweeps import result_bytes
from afbf.widgets import controls, theme
from afbf.widgets.charts import dim
from afbf.widgets.panel_compat import cell_output
from afbf.widgets.runner import Outcome, error_text
from afbf.widgets.script import Script, Values
from afbf.widgets.section import Section
from afbf.widgets.settings import Settings

_NO_PRESET = "Choose one…"
_FIRST_PICTURE_SECONDS = 10


def themed(*contents: Any, mode: str = "") -> pn.Column:
    """The outermost layout, in the "light" or "dark" mode, or by default in the system's."""
    look = {"stylesheets": [theme.PAGE], "css_classes": [mode] if mode else []}
    return pn.Column(*contents, sizing_mode="stretch_width", **look)


def notebook_mode() -> str:
    """A cell does not follow the system, since the notebook around it may not."""
    return "dark" if pn.config.theme == "dark" else "light"


class View(Section, pn.viewable.Viewer):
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
    question: ClassVar[str] = ""
    #: As HTML: what to look at and try, the formula behind the figure, and its paper.
    introduction: ClassVar[str]
    formula: ClassVar[str] = ""
    source: ClassVar[str] = ""

    def __init__(self, settings: Settings, **values: Any) -> None:
        super().__init__()
        settings.set(**values)
        self.settings = settings
        #: The last values that held a result, which the downloads serve.
        self._values: Values = {}
        self._dragged: Values = {}
        self._started = False
        self._rows: dict[str, Any] = {}
        self._downloads: list[pn.widgets.FileDownload] = []
        settings.param.watch(self._on_change, settings.names())

    def _sidebar(self) -> Sequence[Any]:
        """Names of settings, and any other widgets, from the top down."""
        raise NotImplementedError

    def _body(self) -> Sequence[Any]:
        """The main figure."""
        raise NotImplementedError

    def _details(self) -> Sequence[Any]:
        """What follows the formula, mostly made by `_fold`."""
        return []

    def _answer(self, values: Values) -> Sequence[str]:
        """The sentences that answer the question, once the steps that they need are ready."""
        return []

    def _top(self) -> Sequence[Any]:
        """What stands between the introduction and the body."""
        return [self._answer_text, self._messages]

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
        if "result" not in (values := self.wait()):
            raise AFBFError("Nothing has been computed yet.")
        return values["result"]

    @property
    def code(self) -> str:
        return str(self._script())

    def _control(self, item: Any) -> Any:
        if not isinstance(item, str):
            return item
        if item not in self._rows:
            self._rows[item] = controls.control(self.settings, item, self._drag)
        return self._rows[item]

    def _folded(self, title: str, *names: Any) -> pn.Card:
        """Controls under a heading, made when first unfolded, or at once if any has been set."""

        def fill(*_: Any) -> None:
            if not card.collapsed and not len(card):
                card[:] = [self._control(name) for name in names]
                self._arrange()

        collapsed = self.settings.to_query().keys().isdisjoint(names)
        made = [] if collapsed else map(self._control, names)
        card = controls.folded(title, *made, collapsed=collapsed, stylesheet=theme.AMONG_CONTROLS)
        card.param.watch(fill, "collapsed")
        return card

    def _instrument_controls(self) -> pn.Card:
        return self._folded("Instrument: blur, noise…", *self.settings.controls("instrument")[1:])

    def _arrange(self) -> None:
        """Show the controls in use. Others are left out, as even hidden ones slow the browser."""
        unused = self.settings.unused()
        try:
            unused = self._unused()
        finally:
            items = [i for i in self._sidebar_items if not (isinstance(i, str) and i in unused)]
            if (shown := [self._control(item) for item in items]) != self._controls.objects:
                self._controls[:] = shown
            for name, row in self._rows.items():
                row.visible = name not in unused

    def _drag(self, values: Values) -> None:
        """Follow a moving slider as fast as results come, so that none is computed in vain."""
        values = {name: v for name, v in values.items() if v != getattr(self.settings, name)}
        self._dragged = values if self._runner.worth_waiting_for else {}
        if values and not self._dragged:
            self.settings.set(**values)

    def _preset_control(self) -> list[Any]:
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
    def _layout(self) -> pn.Column:
        text = controls.text_pane
        self._messages = text(visible=False)
        self._answer_text = text(controls.answer([]), margin=(6, 10), css_classes=["afbf-answer"])
        self._status = text(css_classes=["afbf-status", "afbf-small"], sizing_mode=None, margin=0)
        self._status.styles = {"position": "absolute", "right": "10px", "top": "-6px"}
        self._code = controls.FoldedCode()
        self._sidebar_items = [*self._preset_control(), *self._sidebar()]
        data = ("Download data (netCDF)", f"afbf-{self.key}.nc", self._netcdf)
        self._downloads = [controls.download(*entry) for entry in (data, *self._more_downloads())]
        heading = f'<h1>{self.question or self.title}</h1><p class="lede">{self.introduction}</p>'
        formula = (
            f'<div class="formula"><span>{self.formula}</span><cite>{self.source}</cite></div>'
        )
        parts = {
            "figure": [text(heading), self._status, *self._top(), *self._body(), text(formula)],
            "controls": [],
            "rest": [
                *self._details(),
                self._code.layout,
                controls.wrapping(*self._downloads, margin=(4, 10)),
            ],
        }
        columns = {name: controls.column(*contents) for name, contents in parts.items()}
        for name, column in columns.items():
            column.styles = {"grid-area": name}
        self._controls = columns["controls"]
        self._controls.styles |= {"background": "var(--afbf-panel)", "border-radius": "8px"}
        self._controls.styles |= {"padding": "6px 2px", "margin-top": "8px"}
        look = {"stylesheets": [theme.ARTICLE], "css_classes": [f"afbf-{self.key}"]}
        return pn.Column(*columns.values(), sizing_mode="stretch_width", **look)

    def _netcdf(self) -> bytes:
        result = self._download(self._values)
        if "study" in result.attrs:
            return result_bytes(result)
        return bytes(result.to_netcdf(engine="h5netcdf"))

    def article(self) -> pn.Column:
        """The view without its colours, for a page that sets them."""
        self._start()
        return self._layout

    def __panel__(self) -> pn.Column:
        return themed(self.article())

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> Any:
        """A notebook gets its first picture with the widget, so that a saved one shows it too."""
        self._start()
        self._runner.wait(_FIRST_PICTURE_SECONDS)
        self._runner.flush()
        return cell_output(themed(self._layout, mode=notebook_mode()), include, exclude)

    def _start(self) -> None:
        if not self._started:
            self._started = bool(self._layout)
            self.refresh()

    def _on_change(self, *_: Any) -> None:
        self.refresh()

    def refresh(self, **how: bool) -> None:
        if self._started:
            with suppress(AFBFError):  # The script fails likewise, and says so.
                self._arrange()
            super().refresh(**how)

    def _scripted(self, script: Script) -> None:
        self._code.show(str(script))

    def _conclude(self, outcome: Outcome, error: str) -> None:
        values = outcome.values
        if "result" in values:
            self._values = values
        try:
            answer = self._answer(values)
            cautions = self._cautions(values) if outcome.finished else []
        except Exception as failure:
            error, answer, cautions = error or error_text(failure), [], []
        if answer or outcome.finished:
            self._answer_text.object = controls.answer(answer)
        dim(self._answer_text, not (answer or outcome.finished))
        if outcome.finished or error:
            errors = [] if self._shows_error_itself(outcome) else [error]
            warnings = controls.notices("warning", cautions)
            self._messages.object = controls.notices("error", errors) + warnings
            self._messages.visible = bool(self._messages.object)
        dim(self._messages, self._messages.visible and not (outcome.finished or error))
        self._status.object = "" if outcome.finished else "Working…"
        for button in self._downloads:
            button.disabled = bool(error) or "result" not in values
        self._drag(self._dragged)

    def close(self) -> None:
        super().close()
        self._values = {}

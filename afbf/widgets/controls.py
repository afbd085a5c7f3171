"""A widget with a tooltip for each setting, and the few other things views are made of."""

import html
import io
import json
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import panel as pn
import param
from bokeh.models import Tooltip

from afbf.analysis.explaining.text import Rows, html_table
from afbf.widgets import theme
from afbf.widgets.panel_compat import labelled, report_at_once
from afbf.widgets.parts import Checkbox, Slider
from afbf.widgets.runner import in_turn
from afbf.widgets.settings import Settings, bounds

#: A label, options, the chosen value, and what to call with another.
Menu = tuple[str, Any, Any, Callable[[Any], None]]

#: The look of any of Panel's widgets.
LOOK: dict[str, Any] = {"stylesheets": [theme.WIDGET]}
WIDE: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (4, 10), **LOOK}
_LARGEST_SLIDER_STEPS = 2000


def _widget(parameter: param.Parameter, value: Any) -> Any:
    label, doc = parameter.label or "", parameter.doc or ""
    common = {**labelled(label), "value": value, **WIDE}
    slider = partial(
        Slider,
        value=value,
        texts=[label, doc],
        sizing_mode="stretch_width",
        margin=WIDE["margin"],
    )
    widget: Any
    if isinstance(parameter, param.Selector):
        options = parameter.get_range()
        if all(type(v) in (int, float) and f"{v:g}" == text for text, v in options.items()):
            return slider(options=list(options.values()))
        widget = pn.widgets.Select(options=options, **common)
    elif isinstance(parameter, param.Boolean):
        return checkbox(label, doc, value)
    elif isinstance(parameter, param.Number):
        (start, end), step = bounds(parameter), parameter.step or 1
        if end - start < step * _LARGEST_SLIDER_STEPS:
            return slider(steps=[start, end, step])
        whole = isinstance(parameter, param.Integer)
        widget = number_box(label, value, start=start, end=end, step=step, whole=whole)
    else:
        widget = pn.widgets.TextInput(max_length=200, **common)
    return with_tooltip(widget, doc)


def checkbox(label: str, tooltip: str, value: bool) -> Checkbox:
    return Checkbox(
        value=value, texts=[label, tooltip], sizing_mode="stretch_width", margin=(2, 10)
    )


def number_box(label: str, value: float, *, whole: bool = False, **more: Any) -> Any:
    box: Any = pn.widgets.IntInput if whole else pn.widgets.FloatInput
    # Bokeh's arrows have no accessible name, and the arrow keys do the same.
    look = {"stylesheets": [theme.WIDGET, ".bk-spin-btn { display: none !important; }"]}
    return box(value=value, **labelled(label), **(WIDE | look | more))


def with_tooltip(widget: Any, text: str) -> Any:
    """The widget itself if it can show a tooltip, and otherwise a row with an icon that does."""
    if theme.WIDGET in widget.stylesheets:
        # Panel's own tooltip opens to the right, which is off the page.
        widget.styles = widget.styles | {"--afbf-help": json.dumps(text, ensure_ascii=False)}
        return widget
    tooltip = Tooltip(content=text, position="left", styles={"max-width": "260px"})
    icon = pn.widgets.TooltipIcon(value=tooltip, margin=(0, 6, 0, 0), width=22, align="center")
    return pn.Row(widget, icon, sizing_mode="stretch_width")


def _rounded(value: Any) -> Any:
    return round(value, 10) if isinstance(value, float) else value


def control(settings: Settings, name: str, on_drag: Callable[[dict[str, Any]], None]) -> Any:
    """Follows the setting, and sets it. A slider that is still held goes to `on_drag` instead."""
    widget = _widget(settings.param[name], getattr(settings, name))
    report_at_once(widget)
    offered = [getattr(settings, name)]

    def set_value(event: Any) -> None:
        if event.name == "value" and event.new == offered[0] == getattr(settings, name):
            return None
        offered[0] = value = _rounded(event.new)
        if event.name == "held":
            return on_drag({name: value})
        on_drag({})
        try:
            settings.set(**{name: value})
        except ValueError:
            widget.value = getattr(settings, name)
        return None

    def follow(event: Any) -> None:
        if offered[0] != event.new:  # An echo would pull back a slider that the user has moved on.
            offered[0] = widget.value = event.new

    for own in {"value", "held"}.intersection(widget.param):
        widget.param.watch(set_value, own)
    settings.param.watch(follow, name)
    return widget


def select(label: str, options: Any, on_change: Callable[[Any], None], **more: Any) -> Any:
    widget = pn.widgets.Select(options=options, **labelled(label), **(WIDE | more))
    widget.param.watch(lambda event: on_change(event.new), "value")
    return widget


class MenuRow:
    """Menus that are reused, since widgets made after a notebook has shown a view may not load."""

    def __init__(self, count: int, tooltip: str) -> None:
        self._actions: list[Callable[[Any], None]] = []
        look = {"styles": {"flex": "1 1 100px"}, "visible": False}
        self._menus = [
            with_tooltip(select("", [], partial(self._chosen, index), **look), tooltip)
            for index in range(count)
        ]
        self.layout = wrapping(*self._menus)
        self.layout.styles |= {"flex": "1 1 100%"}

    def _chosen(self, index: int, value: Any) -> None:
        if index < len(self._actions):
            self._actions[index](value)

    def show(self, menus: list[Menu]) -> None:
        self._actions = []  # Filling a menu is no choice of the user's.
        for widget, (label, options, value, _) in zip(self._menus, menus, strict=False):
            widget.param.update(options=options, value=value, **labelled(label))
        for index, widget in enumerate(self._menus):
            widget.visible = index < len(menus)
        self._actions = [action for *_, action in menus]


def button(label: str, on_click: Callable[[], None], **more: Any) -> pn.widgets.Button:
    return pn.widgets.Button(
        on_click=lambda _: in_turn(on_click), **labelled(label), **(WIDE | more)
    )


def download(label: str, filename: str, content: Callable[[], bytes]) -> pn.widgets.FileDownload:
    return pn.widgets.FileDownload(
        label=label,
        filename=filename,
        callback=lambda: io.BytesIO(content()),
        margin=(4, 8, 4, 0),
        disabled=True,
        **LOOK,
    )


def column(*contents: Any) -> pn.Column:
    return pn.Column(*contents, sizing_mode="stretch_width")


def wrapping(*contents: Any, **more: Any) -> pn.Row:
    """A row that continues on another line when the window is narrow."""
    styles = {"flex-wrap": "wrap", "min-width": "0"}
    return pn.Row(*contents, sizing_mode="stretch_width", styles=styles, **more)


def folded(title: str, *contents: Any, stylesheet: str = "", **more: Any) -> pn.Card:
    options = {"collapsed": True, "sizing_mode": "stretch_width", "margin": (2, 10)}
    header = text_pane(f"<b>{title}</b>", margin=(7, 2))
    look = {"title": title, "header": header, "stylesheets": [theme.FOLD + stylesheet]}
    return pn.Card(*contents, **(options | look | more))


def text_pane(content: str = "", **more: Any) -> pn.pane.HTML:
    """For HTML that the package wrote. Anything from a user must go through `html.escape`."""
    options = {"sizing_mode": "stretch_width", "margin": (2, 10), "disable_math": True}
    return pn.pane.HTML(content, stylesheets=[theme.TEXT], **(options | more))


class FoldedCode:
    """Written only while unfolded: a hidden pane's change lays out the whole page again."""

    def __init__(self) -> None:
        self._text, self._pane = "", text_pane(css_classes=["afbf-code"])
        self.layout = folded("Python that reproduces this", self._pane)
        self.layout.param.watch(lambda _: self.show(self._text), "collapsed")

    def show(self, text: str) -> None:
        self._text = text
        if not self.layout.collapsed:
            self._pane.object = f"<pre>{html.escape(text)}</pre>"


def clipped(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def findings(cautions: str) -> list[str]:
    """Each caution without its mend, for a view that lacks the controls that the mends name."""
    return [line.split(". ")[0].rstrip(".") + "." for line in cautions.splitlines()]


def table(rows: Rows) -> str:
    """HTML for rows of text, which scrolls sideways in a narrow window."""
    return f'<div class="table" tabindex="0">{html_table(rows)}</div>' if rows else ""


def answer(sentences: Sequence[str]) -> str:
    return f'<p class="answer" role="status">{html.escape(" ".join(sentences))}</p>'


def notices(kind: str, lines: list[str]) -> str:
    """HTML for messages, which are shown as text whatever they hold."""
    role = "alert" if kind == "error" else "status"
    opening = f'<div role="{role}" class="afbf-{kind}">'
    return "".join(f"{opening}{html.escape(line)}</div>" for line in lines if line)

"""A widget with a tooltip for each setting, and the few other things views are made of."""

import html
import io
from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn
import param
from bokeh.models import Tooltip

from afbf.widgets.panel_compat import labelled, report_at_once
from afbf.widgets.settings import Settings, bounds

#: A label, options, the chosen value, and what to call with another.
Menu = tuple[str, Any, Any, Callable[[Any], None]]

SIDEBAR_WIDTH = 290
_WIDE: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (3, 0, 3, 10)}
_LARGEST_SLIDER_STEPS = 2000
_NOTICE_COLOURS = {
    "error": ("#fdecea", "#b3261e"),
    "warning": ("#fff6e0", "#e69f00"),
    "note": ("#eaf3fa", "#0072b2"),
}


def _widget(parameter: param.Parameter, value: Any) -> pn.widgets.Widget:
    common = {**labelled(parameter.label or ""), "value": value, **_WIDE}
    if isinstance(parameter, param.Selector):
        options = parameter.get_range()
        if all(type(v) in (int, float) and f"{v:g}" == label for label, v in options.items()):
            return pn.widgets.DiscreteSlider(options=options, **common)
        return pn.widgets.Select(options=options, **common)
    if isinstance(parameter, param.Boolean):
        return pn.widgets.Toggle(**common)
    if isinstance(parameter, param.Number):
        (start, end), step = bounds(parameter), parameter.step or 1
        whole = isinstance(parameter, param.Integer)
        if end - start < step * _LARGEST_SLIDER_STEPS:
            slider: Any = pn.widgets.IntSlider if whole else pn.widgets.FloatSlider
            return slider(start=start, end=end, step=step, **common)
        box: Any = pn.widgets.IntInput if whole else pn.widgets.FloatInput
        return box(start=start, end=end, step=step, **common)
    return pn.widgets.TextInput(max_length=200, **common)


def with_tooltip(widget: Any, text: str) -> pn.Row:
    tooltip = Tooltip(content=text, position="right", styles={"max-width": "280px"})
    icon = pn.widgets.TooltipIcon(value=tooltip, margin=(0, 0, 0, 2), width=22, align="center")
    return pn.Row(widget, icon, sizing_mode="stretch_width")


def _rounded(value: Any) -> Any:
    return round(value, 10) if isinstance(value, float) else value


def control(settings: Settings, name: str, on_drag: Callable[[dict[str, Any]], None]) -> pn.Row:
    """Follows the setting, and sets it. A slider that is still held goes to `on_drag` instead."""
    parameter = settings.param[name]
    widget: Any = _widget(parameter, getattr(settings, name))
    trigger = "value_throttled" if "Slider" in type(widget).__name__ else "value"
    report_at_once(widget)
    offered = [getattr(settings, name)]

    def set_value(*events: Any) -> None:
        offered[0] = value = _rounded(events[-1].new)
        if trigger not in {event.name for event in events}:
            return on_drag({name: value})
        on_drag({})
        try:
            settings.set(**{name: value})
        except ValueError:
            widget.value = getattr(settings, name)
        return None

    # A release may repeat the last released value after a preset has moved the slider.
    widget.param.watch(set_value, list({"value", trigger}), onlychanged=False)

    def follow(event: Any) -> None:
        if offered[0] == event.new:
            return  # An echo would pull back a slider that the user has moved on.
        with param.parameterized.edit_constant(widget):
            widget.param.update(dict.fromkeys(("value", trigger), event.new))

    settings.param.watch(follow, name)
    return with_tooltip(widget, parameter.doc or "")


def select(label: str, options: Any, on_change: Callable[[Any], None], **more: Any) -> Any:
    widget = pn.widgets.Select(options=options, **labelled(label), **(_WIDE | more))
    widget.param.watch(lambda event: on_change(event.new), "value")
    return widget


class MenuRow:
    """Menus that are reused, since widgets made after a notebook has shown a view may not load."""

    def __init__(self, count: int, tooltip: str) -> None:
        self._actions: list[Callable[[Any], None]] = []
        look = {"width": 170, "sizing_mode": None, "visible": False, "description": tooltip}
        self._menus = [select("", [], partial(self._chosen, i), **look) for i in range(count)]
        self.layout = pn.FlexBox(*self._menus, sizing_mode="stretch_width")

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
    return pn.widgets.Button(on_click=lambda _: on_click(), **labelled(label), **(_WIDE | more))


def download(label: str, filename: str, content: Callable[[], bytes]) -> pn.widgets.FileDownload:
    return pn.widgets.FileDownload(
        label=label,
        filename=filename,
        callback=lambda: io.BytesIO(content()),
        margin=(4, 8, 4, 0),
        disabled=True,
    )


def column(*contents: Any) -> pn.Column:
    return pn.Column(*contents, sizing_mode="stretch_width")


def folded(title: str, *contents: Any, **more: Any) -> pn.Card:
    options = {"collapsed": True, "sizing_mode": "stretch_width", "margin": (6, 0, 6, 10)}
    title_style = ".card-title h3 { font-size: 13px; font-weight: 600; }"
    return pn.Card(*contents, title=title, stylesheets=[title_style], **(options | more))


def text_pane(content: str = "", **more: Any) -> pn.pane.HTML:
    """For HTML that the package wrote. Anything from a user must go through `html.escape`."""
    options = {"sizing_mode": "stretch_width", "margin": (2, 10), "disable_math": True}
    styles = {"font-size": "14px", "line-height": "1.4", "overflow-wrap": "anywhere"}
    return pn.pane.HTML(content, styles=styles, **(options | more))


class FoldedCode:
    """Written only while unfolded: a hidden pane's change lays out the whole page again."""

    def __init__(self) -> None:
        self._text, self._pane = "", text_pane(css_classes=["afbf-code"])
        self.layout = folded("Python that reproduces this", self._pane, margin=(4, 10, 12, 10))
        self.layout.param.watch(lambda _: self.show(self._text), "collapsed")

    def show(self, text: str) -> None:
        self._text = text
        if not self.layout.collapsed:
            self._pane.object = f'<pre style="overflow-x:auto;margin:0">{html.escape(text)}</pre>'


def clipped(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def findings(cautions: str) -> list[str]:
    """Each caution without its mend, for a view that lacks the controls that the mends name."""
    return [line.split(". ")[0].rstrip(".") + "." for line in cautions.splitlines()]


def table(rows: list[list[str]]) -> str:
    """HTML for rows of text."""
    cell = '<td style="padding:1px 12px;text-align:right">{}</td>'.format
    lines = ("".join(cell(html.escape(text)) for text in row) for row in rows)
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def notices(kind: str, lines: list[str]) -> str:
    """HTML for messages, which are shown as text whatever they hold."""
    background, edge = _NOTICE_COLOURS[kind]
    style = f"background:{background};border-left:4px solid {edge};padding:4px 10px;margin:3px 0"
    return "".join(
        f'<div role="{"alert" if kind == "error" else "status"}" class="afbf-{kind}" '
        f'style="{style}">{html.escape(line)}</div>'
        for line in lines
        if line
    )

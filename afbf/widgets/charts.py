"""Plots that follow the steps of a script: redrawn when one changes, dimmed while one is due."""

import html
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import holoviews as hv
import panel as pn
from bokeh.models import BoxZoomTool, ColorBar, CustomJS, DataRange1d

from afbf.core.errors import AFBFError
from afbf.plots import style
from afbf.widgets import controls, theme
from afbf.widgets.parts import SaveMenu
from afbf.widgets.runner import Outcome, error_text
from afbf.widgets.script import Values

#: An image that moves or grows by more than this share of its size is a new one, shown whole.
_MOVED = 0.05
#: Bokeh keeps pixels square by widening an axis. This gives that room to the margins instead, so
#: that the frame has the shape of its data.
_FIT_FRAME = """
const view = Bokeh.index.find_one(plot)
if (!view || !plot.match_aspect || !plot.inner_width) return
const boxes = plot.data_renderers.map((own) => view.views.find_one(own)?.bounds()).filter(Boolean)
const reach = (low, high) => Math.max(...boxes.map((box) => box[high]).filter(isFinite))
    - Math.min(...boxes.map((box) => box[low]).filter(isFinite))
const shape = Math.min(Math.max(reach("x0", "x1") / reach("y0", "y1"), 0.2), 5)
const {right, bottom, width, height} = view.frame.bbox, spare = width - shape * height
// New margins can change the ticks, and those the margins. So each size gets only a few tries.
const size = [view.bbox.width, view.bbox.height, shape.toFixed(2)].join()
if (view.fitted?.size != size) view.fitted = {size, tries: 0}
if (!(Math.abs(spare) > 3) || ++view.fitted.tries > 5) return
const beside = view.bbox.width - right, below = view.bbox.height - bottom
const holds = (margin, room) => margin > 0 && margin >= room - 1
const across = spare > 0 ? !holds(plot.min_border_bottom, below)
    : holds(plot.min_border_right, beside)
plot.setv({
    min_border_right: across ? Math.max(0, Math.round(beside + spare)) : 0,
    min_border_bottom: across ? 0 : Math.max(0, Math.round(below - spare / shape)),
}, {sync: false})
"""


def dim(pane: Any, stale: bool) -> None:
    """What belongs to earlier settings must not pass for the answer."""
    if stale != is_dimmed(pane):  # A browser keeps a style that is merely taken away.
        pane.styles = pane.styles | {"opacity": "0.3" if stale else "1"}


def is_dimmed(pane: Any) -> bool:
    return pane.styles.get("opacity", "1") != "1"


class Chart:
    """A `DynamicMap` that shows `draw(*values of steps)`, or its text if that is a string.

    The values of its `optional` steps follow, each None until it is ready.

    HoloViews can update a plot only while its layers and the scales of its axes stay the same.
    When they change, the chart starts a new `DynamicMap`.
    """

    def __init__(
        self,
        name: str,
        draw: Callable[..., Any],
        steps: Sequence[str],
        streams: Sequence[Any] = (),
        optional: Sequence[str] = (),
    ) -> None:
        self.optional = optional
        self.name, self.draw, self.steps, self._streams = name, draw, steps, streams
        self.layout = pn.Column(sizing_mode="stretch_width", height=280, margin=0)
        self.element: Any = None
        self.inputs: list[Any] | None = None
        self._aspect: int | None = None
        self._pipe: Any = None
        self._structure: Any = None
        self._save = SaveMenu(f"afbf-{name}", self.figure_bytes, error_text)
        self._show_text("Computing…")

    def figure_bytes(self, suffix: str) -> bytes:
        """What is on show, drawn for print."""
        from afbf.plots.export import figure_bytes  # Matplotlib takes a second to load.

        if self.element is None:
            raise AFBFError("There is no plot to save yet.")
        return figure_bytes(self.element.opts(data_aspect=self._aspect, clone=True), suffix)

    def update(self, inputs: list[Any]) -> None:
        self.inputs = inputs
        try:
            self._show(self.draw(*inputs))
        except Exception as error:
            self._show_text(controls.notices("error", [error_text(error)]))

    def say(self, text: str) -> None:
        """Show text in place of the plot."""
        self.inputs = None
        dim(self.layout, False)
        self._show_text(html.escape(text))

    def _show_text(self, markup: str) -> None:
        self.element = self._pipe = None
        if markup != self._structure:
            self._structure, text = markup, f'<div class="placeholder">{markup}</div>'
            self.layout[:] = [controls.text_pane(text, sizing_mode="stretch_both", margin=0)]

    def _show(self, drawing: Any) -> None:
        if isinstance(drawing, str):
            self._show_text(html.escape(drawing))
            return
        layers = drawing.traverse(specs=[hv.Element])
        own = drawing.opts.get("plot", backend="bokeh", defaults=False).kwargs
        square = bool(own.get("data_aspect")) or isinstance(layers[0], hv.Image)
        structure = (
            [(type(one), one.label, one.dimensions(label="name")) for one in layers],
            [type(drawing), square, *map(own.get, ("logx", "logy", "xrotation"))],
            [
                one.opts.get("plot", backend="bokeh", defaults=False).kwargs.get("logz")
                for one in layers
            ],
        )
        hook = _Axes(self.name, square)
        hooks = [*own.get("hooks", ()), hook.fit]
        drawing.opts(responsive=True, data_aspect=None, hooks=hooks, backend="bokeh")
        self.element, self._aspect = drawing, 1 if square else None
        if structure == self._structure:
            self._pipe.send(drawing)
            return
        self._structure, self._pipe = structure, hv.streams.Pipe(drawing)
        # An overlay hears only the streams that its DynamicMap lists.
        live = hv.DynamicMap(lambda data, **_: data, streams=[self._pipe, *self._streams])
        for stream in self._streams:
            stream.source = live
        look = {"sizing_mode": "stretch_both", "margin": 2, "linked_axes": False}
        self.layout[:] = [pn.pane.HoloViews(live, backend="bokeh", **look), self._save]


class _Axes:
    """Lets the browser fit the axes to the data, which HoloViews would do on the server.

    Bokeh then keeps a zoom across updates, and keeps pixels square in a plot of any shape.
    """

    def __init__(self, name: str, square: bool) -> None:
        self._name, self._square = name, square

    def fit(self, plot: Any, drawing: Any) -> None:
        figure, handles = plot.state, plot.handles
        if figure.name != self._name:
            self._prepare(plot)
        figure.match_aspect = self._square  # HoloViews resets it.
        for axis, limits in (("x", plot.xlim), ("y", plot.ylim)):
            ends = [math.nan if end is None else float(end) for end in limits]
            if handles.get(f"afbf_{axis}lim", "[nan, nan]") != str(ends):
                handles[f"afbf_{axis}lim"] = str(ends)
                # The browser holds a range to the ends that it began with, so it gets a new one.
                setattr(figure, f"{axis}_range", self._range(*ends))
        for image in drawing.traverse(specs=[hv.Image])[:1]:
            new = image.bounds.lbrt()
            old, handles["afbf_bounds"] = handles.get("afbf_bounds", new), new
            size = max(new[2] - new[0], new[3] - new[1])
            if max(abs(a - b) for a, b in zip(old, new, strict=True)) > _MOVED * size:
                figure.tags = [sum(figure.tags) + 1]

    def _range(self, start: float = math.nan, end: float = math.nan) -> DataRange1d:
        """An end that is NaN follows the data."""
        return DataRange1d(start=start, end=end, range_padding=0 if self._square else 0.1)

    def _prepare(self, plot: Any) -> None:
        figure = plot.state
        figure.update(name=self._name, tags=[], x_range=self._range(), y_range=self._range())
        figure.js_on_change("tags", CustomJS(code="cb_obj.reset.emit()"))
        figure.outline_line_color = None
        for grid in figure.grid:  # The page's colour would bring back one that has none.
            grid.visible = grid.grid_line_color is not None
        # Unlike the rest of a plot, these two do not take their colours from the page.
        for bar in figure.select(ColorBar):
            bar.update(major_label_text_color=style.INK, title_text_color=style.INK)
            bar.background_fill_alpha = 0
        for legend in figure.legend:
            legend.update(background_fill_alpha=0, stylesheets=[theme.LEGEND])
        if self._square:
            fit_frame = CustomJS(args={"plot": figure}, code=_FIT_FRAME)
            for name in ("inner_width", "inner_height", "tags"):
                figure.js_on_change(name, fit_frame)
        for tool in figure.tools:
            if isinstance(tool, BoxZoomTool):
                tool.match_aspect = self._square
        for layer in plot.traverse(lambda own: own):
            if renderer := layer.handles.get("glyph_renderer"):
                renderer.name = layer.current_frame.label


class Board:
    """The charts and other panes that show one runner's outcomes."""

    def __init__(self) -> None:
        self.charts: list[Chart] = []
        self._panes: list[tuple[Any, Sequence[str]]] = []

    def chart(self, name: str, draw: Callable[..., Any], *steps: str, **more: Any) -> Chart:
        self.charts.append(Chart(name, draw, steps, **more))
        self.dim_with(self.charts[-1].layout, *steps)
        return self.charts[-1]

    def dim_with(self, pane: Any, *steps: str) -> Any:
        self._panes.append((pane, steps))
        return pane

    def main_is_ready(self, values: Values) -> bool:
        """Whether these are enough for the first chart, which is the one that the user watches."""
        return bool(self.charts) and values.keys() >= set(self.charts[0].steps)

    def _dim_what_is_due(self, values: Values) -> None:
        for pane, steps in self._panes:
            if pane.visible and not values.keys() >= set(steps):
                dim(pane, True)

    def show(self, outcome: Outcome) -> Iterator[None]:
        """Redraw what is out of date.

        It pauses after the first chart and after each plot that has to be built, so that the
        browser paints it before the rest arrive.
        """
        values = outcome.values
        if not outcome.early:
            self._dim_what_is_due(values)
        for chart in self.charts[: 1 if outcome.early else None]:
            if chart.layout.visible and values.keys() >= set(chart.steps):
                inputs = [values.get(step) for step in (*chart.steps, *chart.optional)]
                if chart.inputs is None or list(map(id, inputs)) != list(map(id, chart.inputs)):
                    before = list(chart.layout)
                    chart.update(inputs)
                    dim(chart.layout, False)
                    pause = chart is self.charts[0] or list(chart.layout) != before
                    if pause and not outcome.early:
                        yield
        for pane, steps in () if outcome.early else self._panes:
            dim(pane, pane.visible and not values.keys() >= set(steps))
        for chart in self.charts if outcome.finished else ():
            if chart.element is None and not values.keys() >= set(chart.steps):
                chart.say("Nothing to show.")

    def forget(self) -> None:
        """Redraw every chart at the next outcome."""
        for chart in self.charts:
            chart.inputs = None

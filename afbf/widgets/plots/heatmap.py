"""A map of one statistic over two axes of a sweep."""

import math
from collections.abc import Callable

import numpy as np
import xarray as xr
from bokeh.events import Tap
from bokeh.models import ColumnDataSource, FixedTicker, HoverTool, LinearColorMapper, Range1d
from bokeh.transform import transform

from afbf.widgets.plots import style

_MOST_TICKS = 10
_OUTLIER = 5
_CHARACTERS_ACROSS = 30


def tick_labels(coordinate: xr.DataArray) -> list[str]:
    """Angles in degrees; ε, which is small, stays in radians as in the paper."""
    if coordinate.dtype.kind not in "fiu":
        return [str(value) for value in coordinate.values]
    if coordinate.attrs.get("units") == "rad" and "epsilon" not in str(coordinate.name):
        return [f"{math.degrees(value):.4g}°" for value in coordinate.values]
    return [f"{value:.4g}" for value in coordinate.values]


def colour_limits(diverging: bool, *arrays: xr.DataArray) -> tuple[float, float]:
    """Centred on zero for a signed statistic, and from zero otherwise.

    A few extreme cells are left past the end, rather than wash out all the others.
    """
    values = np.abs(np.concatenate([array.values.ravel() for array in arrays]).astype(float))
    values = np.append(values[np.isfinite(values)], 0)
    most = float(min(values.max(), _OUTLIER * np.quantile(values, 0.8)) or values.max() or 1)
    return -most * diverging, most


class Heatmap:
    def __init__(
        self, name: str, title: str, on_tap: Callable[[int, int], None] | None = None
    ) -> None:
        self.figure = plot = style.new_figure(
            name,
            title,
            "",
            "",
            x_range=Range1d(-0.5, 0.5),
            y_range=Range1d(-0.5, 0.5),
            tools="save",
        )
        plot.grid.visible = False
        self.mapper = LinearColorMapper(style.SEQUENTIAL, low=0, high=1, nan_color=style.BLANK)
        columns = ("column", "row", "value", "x", "y")
        self.source = ColumnDataSource({key: [] for key in columns}, name=f"{name}-data")
        colour = transform("value", self.mapper)
        cells = plot.rect(
            "column",
            "row",
            1,
            1,
            source=self.source,
            fill_color=colour,
            line_color="white",
            line_width=0.5,
        )
        self._mark = ColumnDataSource({"column": [], "row": []})
        for edge, width in (("white", 4), (style.INK, 2)):
            plot.rect(
                "column",
                "row",
                1,
                1,
                source=self._mark,
                fill_color=None,
                line_color=edge,
                line_width=width,
            )
        self._hover = HoverTool(renderers=[cells], visible=False)
        plot.add_tools(self._hover)
        self.bar = style.add_colour_bar(plot, self.mapper)
        plot.xaxis.ticker, plot.yaxis.ticker = FixedTicker(), FixedTicker()
        if on_tap is not None:
            plot.on_event(Tap, lambda tap: on_tap(round(tap.x), round(tap.y)))

    def show(
        self,
        table: xr.DataArray,
        limits: tuple[float, float],
        labels: tuple[str, str],
        title: str = "",
    ) -> None:
        """`table` is (y, x); `labels` name x and y. Limits below zero get the diverging colours."""
        y, x = (tick_labels(table[dim]) for dim in table.dims)
        row, column = (index.ravel() for index in np.indices(table.shape))
        self.source.data = {
            "column": column,
            "row": row,
            "value": table.values.astype(float).ravel(),
            "x": [x[i] for i in column],
            "y": [y[j] for j in row],
        }
        palette = style.DIVERGING if limits[0] < 0 else style.SEQUENTIAL
        self.mapper.update(low=limits[0], high=limits[1], palette=palette)
        self.bar.title = "some cells lie past the end" if (abs(table) > limits[1]).any() else None
        self._hover.tooltips = [
            (labels[0], "@x"),
            (labels[1], "@y"),
            ("value", "@value{0.[00000]}"),
        ]
        plot = self.figure
        for axis, span, ticks, label in (
            (plot.xaxis[0], plot.x_range, x, labels[0]),
            (plot.yaxis[0], plot.y_range, y, labels[1]),
        ):
            kept = range(0, len(ticks), math.ceil(len(ticks) / _MOST_TICKS))
            axis.ticker.ticks, axis.axis_label = list(kept), label
            axis.major_label_overrides = {i: style.shortened(ticks[i]) for i in kept}
            span.update(start=-0.5, end=len(ticks) - 0.5)
        crowded = sum(len(text) for text in plot.xaxis[0].major_label_overrides.values())
        plot.xaxis.major_label_orientation = 0.7 if crowded > _CHARACTERS_ACROSS else "horizontal"
        if title:
            style.set_title(plot, title)

    def mark(self, column: int, row: int) -> None:
        self._mark.data = {"column": [column], "row": [row]}

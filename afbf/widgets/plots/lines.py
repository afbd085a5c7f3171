"""The rows of a table as lines."""

import numpy as np
import xarray as xr
from bokeh.models import FixedTicker

from afbf.widgets.plots import style
from afbf.widgets.plots.curves import CurvePlot
from afbf.widgets.plots.heatmap import tick_labels


class RowLines:
    """Up to six rows, evenly chosen. Errors against ε go on log–log axes.

    An axis cannot change its scale in place, so there is a figure for each and `log` says which
    one is in use.
    """

    def __init__(self, name: str) -> None:
        self.log = False
        self.plots = {
            False: CurvePlot(name, "", "x", "y"),
            True: CurvePlot(f"{name}-log", "", "x", "y", x_axis_type="log", y_axis_type="log"),
        }
        for plot in self.plots.values():
            for index, (colour, marker) in enumerate(zip(style.LINES, style.MARKERS, strict=True)):
                plot.add(str(index), colour, " ", marker=marker)
            plot.add_legend(3)
            plot.figure.xaxis.ticker = FixedTicker()

    def show(self, table: xr.DataArray, labels: tuple[str, str], value_label: str) -> None:
        """`table` is (line, x); `labels` name x and the lines."""
        lines, x = (table[dim] for dim in table.dims)
        self.log = "epsilon" in labels[0] and bool((table.fillna(1) > 0).all())
        plot = self.plots[self.log]
        position = x.values if x.dtype.kind in "fiu" else np.arange(len(x))
        order = np.argsort(position)
        rows = np.unique(np.linspace(0, len(lines) - 1, len(style.MARKERS)).round().astype(int))
        names = tick_labels(lines)
        for index in range(len(style.MARKERS)):
            if index < len(rows):
                name = style.shortened(names[rows[index]]) or " "
                plot.show(str(index), position[order], table.values[rows[index], order], name)
            else:
                plot.show(str(index))
        axis = plot.figure.xaxis[0]
        kept = order[:: 1 + len(order) // 8]
        ticks = {float(position[i]): style.shortened(tick_labels(x)[i]) for i in kept}
        axis.ticker.ticks, axis.major_label_overrides = list(ticks), ticks
        axis.major_label_orientation = 0.7 if len("".join(ticks.values())) > 40 else "horizontal"
        axis.axis_label, plot.figure.yaxis.axis_label = labels[0], value_label
        style.set_title(plot.figure, f"One line per {labels[1]}" if labels[1] else "As a line")

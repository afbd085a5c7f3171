"""Curves, bands and histograms."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, FixedTicker, HoverTool, LegendItem, Range1d
from bokeh.plotting import figure

from afbf.core.grids import Array
from afbf.widgets.plots import style


@dataclass(frozen=True)
class Series:
    source: ColumnDataSource
    legend: LegendItem

    def show(self, x: Any = (), y: Any = (), label: str = "", **more: Any) -> None:
        """Without points, the series and its legend entry go away."""
        columns = dict.fromkeys(self.source.data, ()) | {"x": x, "y": y, **more}
        self.source.data = {key: np.array(values, dtype=float) for key, values in columns.items()}
        self.legend.visible = bool(len(x))
        if label:
            self.legend.update(label={"value": label})


def add_series(
    plot: figure, name: str, colour: str, label: str, *, line: Any = "solid", marker: str = ""
) -> Series:
    source = ColumnDataSource({"x": [], "y": []}, name=name)
    common: dict[str, Any] = {"x": "x", "y": "y", "source": source, "color": colour}
    drawn: list[Any] = [plot.line(line_width=2, line_dash=line, **common)] if line else []
    if marker:
        drawn.append(plot.scatter(marker=marker, size=8, **common))
    return Series(source, LegendItem(label={"value": label}, renderers=drawn, visible=False))


class CurvePlot:
    """Series are declared once with `add`, and given their points with `show`."""

    def __init__(self, name: str, title: str, x_label: str, y_label: str, **options: Any) -> None:
        self.figure = style.new_figure(name, title, x_label, y_label, **options)
        self._series: dict[str, Series] = {}
        # Gives the axes a range while there is nothing to draw.
        self._placeholder = ColumnDataSource({"x": [0.1, 1], "y": [0.1, 1]})
        self.figure.scatter("x", "y", source=self._placeholder, alpha=0)
        self._legend: list[LegendItem] = []
        self._hover = HoverTool(
            renderers=[], tooltips=[(x_label, "@x"), (y_label, "@y")], visible=False
        )
        self.figure.add_tools(self._hover)

    @staticmethod
    def over_angles(name: str, title: str, y_label: str, **options: Any) -> "CurvePlot":
        plot = CurvePlot(name, title, style.ANGLE_LABEL, y_label, **options)
        plot.span_angles()
        return plot

    def span_angles(self) -> None:
        self.figure.x_range = Range1d(-93, 93)
        self.figure.xaxis.ticker = self.figure.xgrid.ticker = FixedTicker(
            ticks=[-90, -45, 0, 45, 90]
        )

    def add(self, key: str, colour: str, label: str = "", **look: Any) -> None:
        series = add_series(self.figure, f"{self.figure.name}-{key}", colour, label, **look)
        self._hover.update(renderers=[*self._hover.renderers, series.legend.renderers[-1]])
        self._series[key] = series
        if label:
            self._legend.append(series.legend)

    def add_band(self, key: str, colour: str, label: str) -> None:
        source = ColumnDataSource({"x": [], "y": [], "top": []})
        band = self.figure.varea("x", "y", "top", source=source, color=colour, alpha=0.25)
        self._series[key] = Series(source, LegendItem(label={"value": label}, renderers=[band]))
        self._legend.append(self._series[key].legend)

    def add_legend(self, columns: int = 3) -> None:
        style.add_legend(self.figure, self._legend, columns)

    def show(self, key: str, *points: Any, **more: Any) -> None:
        self._series[key].show(*points, **more)
        drawn = any(np.isfinite(s.source.data["y"]).any() for s in self._series.values())
        corners = [] if drawn else [0.1, 1]
        if len(corners) != len(self._placeholder.data["x"]):
            self._placeholder.data = {"x": corners, "y": corners}


class Histogram(CurvePlot):
    """Estimates as a density, with the truth marked and room for a `predicted` curve."""

    def __init__(self, name: str, title: str, x_label: str) -> None:
        super().__init__(name, title, x_label, "density")
        self._bars = ColumnDataSource({"left": [], "right": [], "top": []}, name=f"{name}-data")
        bars = self.figure.quad(
            "left", "right", "top", 0, source=self._bars, fill_color=style.SKY, line_color="white"
        )
        tips = [("from", "@left"), ("to", "@right"), ("density", "@top")]
        self.figure.add_tools(HoverTool(renderers=[bars], tooltips=tips, visible=False))
        self._bars_entry = LegendItem(label={"value": "estimates"}, renderers=[bars], visible=False)
        self._legend.append(self._bars_entry)
        self.add("predicted", style.BLUE, "predicted")
        self.add("truth", style.INK, "truth", line="dashed")
        self.add_legend()

    def clear(self, title: str) -> None:
        self._bars.data, self._bars_entry.visible = {key: [] for key in self._bars.data}, False
        self.show("predicted")
        self.show("truth")
        style.set_title(self.figure, title)

    def show_estimates(
        self, estimates: Array, truth: float, normal: tuple[float, float] | None = None
    ) -> None:
        """`normal` is a predicted mean and standard deviation."""
        estimates = estimates[np.isfinite(estimates)]
        bins = int(np.clip(np.sqrt(len(estimates)) * 1.3, 5, 40))
        counts, edges = np.histogram(estimates, bins)
        top = counts / max(len(estimates), 1) / np.diff(edges)
        self._bars.data = {"left": edges[:-1], "right": edges[1:], "top": top}
        self._bars_entry.visible = True
        x = density = np.zeros(0)
        if normal is not None and np.isfinite(normal).all():
            z = np.linspace(-3.5, 3.5, 71)
            x, density = (
                normal[0] + normal[1] * z,
                np.exp(-z * z / 2) / (normal[1] * np.sqrt(2 * np.pi)),
            )
        self.show("predicted", x, density)
        self.show("truth", [truth, truth], [0, 1.05 * max(top.max(), density.max(initial=0))])

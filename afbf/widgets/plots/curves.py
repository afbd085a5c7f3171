"""Curves, bands and histograms."""

from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, FixedTicker, HoverTool, LegendItem, Range1d

from afbf.core.grids import Array
from afbf.widgets.plots import style


class CurvePlot:
    """Series are declared once with `add`, and given their points with `show`."""

    def __init__(self, name: str, title: str, x_label: str, y_label: str, **options: Any) -> None:
        self.figure = style.new_figure(name, title, x_label, y_label, **options)
        self._sources: dict[str, ColumnDataSource] = {}
        self._items: dict[str, LegendItem] = {}
        tips = [(x_label, "@x"), (y_label, "@y")]
        self._hover = HoverTool(renderers=[], tooltips=tips, visible=False)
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

    def add(
        self, key: str, colour: str, label: str = "", *, line: str = "solid", marker: str = ""
    ) -> None:
        source = ColumnDataSource({"x": [], "y": []}, name=f"{self.figure.name}-{key}")
        common = {"x": "x", "y": "y", "source": source, "color": colour}
        drawn = [self.figure.line(line_width=2, line_dash=line, **common)] if line else []
        if marker:
            drawn.append(self.figure.scatter(marker=marker, size=8, **common))
        self._register(key, source, drawn, label)
        self._hover.renderers = [*self._hover.renderers, drawn[-1]]  # type: ignore[list-item]

    def add_band(self, key: str, colour: str, label: str = "") -> None:
        source = ColumnDataSource({"x": [], "y": [], "top": []})
        band = self.figure.varea("x", "y", "top", source=source, color=colour, alpha=0.25)
        self._register(key, source, [band], label)

    def _register(self, key: str, source: ColumnDataSource, drawn: list[Any], label: str) -> None:
        self._sources[key] = source
        if label:
            self._items[key] = LegendItem(label={"value": label}, renderers=drawn)

    def add_legend(self, columns: int = 3) -> None:
        style.add_legend(self.figure, list(self._items.values()), columns)

    def show(self, key: str, x: Any = (), y: Any = (), label: str = "", **more: Any) -> None:
        """Without points, the series and its legend entry go away."""
        columns = dict.fromkeys(self._sources[key].data, ()) | {"x": x, "y": y, **more}
        self._sources[key].data = {k: np.array(v, dtype=float) for k, v in columns.items()}
        if key in self._items:
            self._items[key].visible = bool(len(x))
            if label:
                self._items[key].label = {"value": label}  # type: ignore[assignment]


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
        self._items["bars"] = LegendItem(label={"value": "estimates"}, renderers=[bars])
        self.add("predicted", style.BLUE, "predicted")
        self.add("truth", style.INK, "truth", line="dashed")
        self.add_legend()

    def clear(self, title: str) -> None:
        self._bars.data = {key: [] for key in self._bars.data}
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
        x = density = np.zeros(0)
        if normal is not None and np.isfinite(normal).all():
            z = np.linspace(-3.5, 3.5, 71)
            x, density = (
                normal[0] + normal[1] * z,
                np.exp(-z * z / 2) / (normal[1] * np.sqrt(2 * np.pi)),
            )
        self.show("predicted", x, density)
        self.show("truth", [truth, truth], [0, 1.05 * max(top.max(), density.max(initial=0))])

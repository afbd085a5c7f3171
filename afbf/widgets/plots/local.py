"""Local maps of h and of the texture's direction."""

import numpy as np
import xarray as xr
from bokeh.models import ColumnDataSource

from afbf.widgets.plots import style
from afbf.widgets.plots.images import ImagePlot


class LocalPlots:
    def __init__(self) -> None:
        self._hurst = ImagePlot("local-hurst", "Local smoothness h", palette=style.SEQUENTIAL)
        self._direction = ImagePlot(
            "local-direction", "Local stripes, and their coherence", palette=style.SEQUENTIAL
        )
        self._strokes = ColumnDataSource({key: [] for key in ("x0", "y0", "x1", "y1")})
        for colour, width in ((style.INK, 3), ("white", 1.5)):
            self._direction.figure.segment(
                source=self._strokes, line_color=colour, line_width=width
            )
        self.figures = self._hurst.figure, self._direction.figure

    def show(self, maps: xr.Dataset) -> None:
        self._hurst.show(maps["hurst"])
        self._direction.show(maps["coherence"])
        x, y = (axis.ravel() for axis in np.meshgrid(maps["x"].values, maps["y"].values))
        steps = np.abs(np.concatenate([np.diff(maps["x"].values), np.diff(maps["y"].values)]))
        reach, theta = 0.4 * (steps.min() if steps.size else 1), maps["direction"].values.ravel()
        dx, dy = -reach * np.sin(theta), reach * np.cos(theta)
        self._strokes.data = {"x0": x - dx, "y0": y - dy, "x1": x + dx, "y1": y + dy}

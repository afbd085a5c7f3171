"""An image on which the user outlines a region."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from bokeh.events import SelectionGeometry
from bokeh.models import BoxSelectTool, ColumnDataSource, LassoSelectTool

from afbf.widgets.plots import style
from afbf.widgets.plots.images import ImagePlot

_MOST_VERTICES = 60


class RegionPlot(ImagePlot):
    """A box or a lasso calls `on_outline` with x, y, x, y, …."""

    def __init__(self, name: str, on_outline: Callable[[list[float]], None]) -> None:
        super().__init__(name, "", toolbar_inner=False)
        anchor = style.selection_anchor(self.figure)
        box = BoxSelectTool(renderers=[anchor], description="Draw a rectangle")
        lasso = LassoSelectTool(renderers=[anchor], continuous=False, description="Draw any shape")
        self.figure.add_tools(box, lasso)
        self.figure.toolbar.active_drag = box
        self._outline = ColumnDataSource({"x": [], "y": []})
        self.figure.patch(
            "x", "y", source=self._outline, fill_color=None, line_color=style.ORANGE, line_width=2
        )

        def selected(event: Any) -> None:
            shape = event.geometry
            if event.final and shape["type"] == "rect":
                on_outline([shape["x0"], shape["y0"], shape["x1"], shape["y1"]])
            elif event.final and len(shape["x"]) > 2:
                vertices = np.column_stack([_listed(shape["x"]), _listed(shape["y"])])
                on_outline(vertices[:: 1 + len(vertices) // _MOST_VERTICES].ravel().tolist())

        self.figure.on_event(SelectionGeometry, selected)

    def outline(self, x: Sequence[float], y: Sequence[float]) -> None:
        if len(x) == len(y) == 2:
            x, y = (x[0], x[1], x[1], x[0]), (y[0], y[0], y[1], y[1])
        self._outline.data = {"x": list(x)[: len(y)], "y": list(y)}


def _listed(values: Any) -> list[float]:
    return list(values.values() if isinstance(values, dict) else values)

"""An image with square pixels, hover values and a colour bar."""

import math
from typing import Any

import numpy as np
import xarray as xr
from bokeh.models import (
    BoxZoomTool,
    ColumnDataSource,
    CustomJS,
    DataRange1d,
    HoverTool,
    LinearColorMapper,
    LogColorMapper,
)

from afbf.widgets.plots import style

_MOST_PIXELS_A_SIDE = 1100


class ImagePlot:
    """A large image is thinned for display, which keeps its roughness as averaging would not."""

    def __init__(
        self,
        name: str,
        title: str,
        *,
        palette: Any = style.GREYS,
        log: bool = False,
        axes: tuple[str, str] = ("x", "y"),
        follow_all: bool = False,
        **options: Any,
    ) -> None:
        self._log, self.axes = log, axes
        self.figure = plot = style.new_figure(
            name,
            title,
            *axes,
            match_aspect=True,
            x_range=DataRange1d(range_padding=0),
            y_range=DataRange1d(range_padding=0),
            **options,
        )
        plot.grid.visible, plot.outline_line_color = False, None
        plot.select(BoxZoomTool).match_aspect = True
        mapper = LogColorMapper if log else LinearColorMapper
        self._mapper = mapper(palette=palette, low=0.1, high=1, nan_color=style.BLANK)
        self._source = ColumnDataSource(_blank(), name=f"{name}-data")
        image = plot.image(
            "image", "x", "y", "dw", "dh", source=self._source, color_mapper=self._mapper
        )
        if not follow_all:  # Whether the view also takes in what is drawn over the image.
            for span in (plot.x_range, plot.y_range):
                span.update(renderers=[image])
        tips = [(axes[0], "$x"), (axes[1], "$y"), ("value", "@image")]
        plot.add_tools(HoverTool(renderers=[image], tooltips=tips, visible=False))
        plot.js_on_change("tags", CustomJS(code="cb_obj.reset.emit()"))
        self._bar = style.add_colour_bar(plot, self._mapper)

    def show(
        self,
        array: xr.DataArray,
        title: str | None = None,
        limits: tuple[float, float] | None = None,
    ) -> None:
        """`array` is (y, x) with coordinates, row 0 on top."""
        stride = math.ceil(max(array.shape) / _MOST_PIXELS_A_SIDE)
        values = np.ascontiguousarray(array.values[::-stride, ::stride], dtype=np.float32)
        low, high = limits or _limits(values, self._log)
        box = {}
        for dim, extent, count in (("x", "dw", values.shape[1]), ("y", "dh", values.shape[0])):
            axis = array[array.dims[dim == "x"]].values
            step = np.ptp(axis) / (len(axis) - 1) if len(axis) > 1 else 1.0
            box[dim], box[extent] = [axis.min() - step / 2], [step * stride * count]
        moved = max(abs(box[key][0] - self._source.data[key][0]) for key in box)
        if moved > 0.05 * max(box["dw"][0], box["dh"][0]):  # The old zoom would show nothing.
            self.figure.tags = [sum(self.figure.tags) + 1]
        self._source.data = {"image": [np.maximum(values, low) if self._log else values], **box}
        self._mapper.update(low=low, high=high)
        self._bar.visible, self._bar.title = True, _unit(array) or None
        suffix = f" ({units})" if (units := _unit(array[array.dims[1]])) else ""
        self.figure.xaxis.axis_label, self.figure.yaxis.axis_label = (a + suffix for a in self.axes)
        if title is not None:
            style.set_title(self.figure, title)

    def clear(self, title: str) -> None:
        self._source.data, self._bar.visible = _blank(), False
        style.set_title(self.figure, title)


def _unit(array: xr.DataArray) -> str:
    units = str(array.attrs.get("units", "1"))
    return "" if units == "1" else style.shortened(units)


def _blank() -> dict[str, Any]:
    return {"image": [np.full((1, 1), np.nan)], "x": [0], "y": [0], "dw": [1], "dh": [1]}


def _limits(values: np.ndarray, log: bool) -> tuple[float, float]:
    sample = values.ravel()[:: 1 + 2 * (values.size // 40_000)]
    sample = sample[np.isfinite(sample) & ((sample > 0) | (not log))]
    if not sample.size:
        return 0.1, 1.0
    low, high = np.quantile(sample, [0.02 if log else 0.002, 0.998]).tolist()
    return (low, high) if high > low else (low, low + (abs(low) or 1))

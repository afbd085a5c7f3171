"""The pieces that plots are made of: images, curves, markers, bands and histograms."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from afbf.core.lengths import readable_unit
from afbf.plots import style

#: A little over the largest field that the dashboard simulates, which is thus never thinned.
_MOST_PIXELS_A_SIDE = 1100
#: Enough pixels to place the ends of a colour scale.
_SAMPLE_SIZE = 40_000


def figure(layers: Iterable[Any], title: str = "", **options: Any) -> hv.Overlay:
    """The layers that are not None, drawn over one another."""
    return style.styled(
        hv.Overlay([layer for layer in layers if layer is not None]), title, **options
    )


def layout(panels: Iterable[Any], columns: int = 2) -> hv.Layout:
    """Plots side by side, each with its own axes."""
    return hv.Layout(list(panels)).cols(columns).opts(shared_axes=False, backend="bokeh")


def _columns(*columns: Any) -> tuple[np.ndarray, ...]:
    return tuple(np.asarray(column, dtype=float) for column in columns)


def curve(
    x: Any, y: Any, dims: Any, label: str = "", colour: str = style.BLUE, dash: str = "solid"
) -> hv.Curve:
    """A line, broken at NaN. `dims` holds the two dimensions, and `label` enters the legend."""
    line = hv.Curve(_columns(x, y), [dims[0]], [dims[1]], label=label)
    return line.opts(color=colour, line_dash=dash, line_width=2, tools=["hover"], backend="bokeh")


def markers(
    x: Any, y: Any, dims: Any, label: str = "", colour: str = style.BLUE, marker: str = "circle"
) -> hv.Scatter:
    points = hv.Scatter(_columns(x, y), [dims[0]], [dims[1]], label=label)
    return points.opts(color=colour, marker=marker, size=7, tools=["hover"], backend="bokeh")


def marked_curve(
    x: Any, y: Any, dims: Any, label: str = "", colour: str = style.BLUE, marker: str = "circle"
) -> list[Any]:
    """The two layers of a line through markers."""
    return [curve(x, y, dims, label, colour), markers(x, y, dims, label, colour, marker)]


def band(
    x: Any, lower: Any, upper: Any, dims: Any, label: str = "", colour: str = style.BLUE
) -> hv.Area:
    area = hv.Area(_columns(x, lower, upper), [dims[0]], [dims[1], "upper"], label=label)
    return area.opts(color=colour, alpha=0.25, line_alpha=0, backend="bokeh")


def strokes(x: Any, y: Any, dims: Any, label: str = "", colour: str = style.BLUE) -> hv.Curve:
    """Separate straight lines. `x` and `y` have a row for each, holding its two ends."""
    gaps = ((0, 0), (0, 1))
    ends = (np.pad(own, gaps, constant_values=np.nan).ravel() for own in _columns(x, y))
    line = hv.Curve(tuple(ends), [dims[0]], [dims[1]], label=label)
    return line.opts(color=colour, line_width=1.5, backend="bokeh")


def error_bars(x: Any, y: Any, half_width: Any, dims: Any, colour: str = style.BLUE) -> hv.Curve:
    """Vertical bars. Unlike `hv.ErrorBars`, they count when Bokeh fits the axes to the data."""
    x, y, half_width = _columns(x, y, half_width)
    ends = np.column_stack([y - half_width, y + half_width])
    return strokes(np.column_stack([x, x]), ends, dims, colour=colour)


def histogram(
    estimates: Any,
    truth: float,
    title: str,
    label: str,
    normal: tuple[float, float] | None = None,
) -> hv.Overlay:
    """Estimates as a density, with the truth. `normal` is a predicted mean and deviation."""
    dims = hv.Dimension("estimate", label=label), hv.Dimension("density")
    estimates = np.ravel(estimates)[np.isfinite(np.ravel(estimates))]
    counts, edges = np.histogram(estimates, int(np.clip(1.3 * math.sqrt(len(estimates)), 5, 40)))
    heights = counts / max(len(estimates), 1) / np.diff(edges)
    bars = hv.Histogram((edges, heights), kdims=[dims[0]], vdims=[dims[1]], label="estimates")
    layers = [bars.opts(color=style.SKY, line_color="white", tools=["hover"], backend="bokeh")]
    top = heights.max()
    if normal is not None and normal[1] > 0:
        z = np.linspace(-3.5, 3.5, 71)
        density = np.exp(-z * z / 2) / (normal[1] * math.sqrt(2 * math.pi))
        layers.append(curve(normal[0] + normal[1] * z, density, dims, "predicted"))
        top = max(top, density.max())
    layers.append(curve([truth, truth], [0, 1.05 * top], dims, "truth", style.INK, "dashed"))
    return figure(layers, title)


def axis_name(coordinate: xr.DataArray, size: float) -> tuple[float, str]:
    """The factor for an axis's ticks, and its label with the unit that suits a span of `size`."""
    factor, unit = readable_unit(size, str(coordinate.attrs.get("units", "1")))
    name = style.readable(str(coordinate.attrs.get("long_name", coordinate.name or "value")))
    return factor, name if unit in ("", "1") else f"{name} ({style.shortened(unit)})"


def image(
    array: xr.DataArray,
    title: str = "",
    *,
    cmap: Any = style.GREYS,
    log: bool = False,
    clim: tuple[float, float] | None = None,
    **options: Any,
) -> hv.Image:
    """A 2-D array with a colour bar, its last dimension across.

    A large one is thinned, which keeps its roughness as averaging would not. The data stay in the
    array's units, so that other layers line up; only the ticks are in µm, nm and so on.
    """
    stride = math.ceil(max(array.shape) / _MOST_PIXELS_A_SIDE)
    up, across = (array[dim] for dim in array.dims)
    rows = -stride if up.values[0] < up.values[-1] else stride  # HoloViews puts row 0 on top.
    columns = -stride if across.values[0] > across.values[-1] else stride
    values = np.array(array.values[::rows, ::columns], dtype=np.float32)
    low, high = clim or _colour_limits(values, log)
    (left, right), (bottom, top) = _edges(across.values[::columns]), _edges(up.values[::rows])
    span = max(right - left, top - bottom)
    (x_factor, x_label), (y_factor, y_label) = axis_name(across, span), axis_name(up, span)
    factor, unit = readable_unit(max(-low, high), str(array.attrs.get("units", "1")))
    picture = hv.Image(
        np.maximum(values, low) if log else values,
        [str(across.name), str(up.name)],
        ["value"],
        bounds=(left, bottom, right, top),
    )
    unit = "" if unit == "1" else style.shortened(unit)
    units = TickUnits((x_factor, y_factor, None if log else factor), unit)
    own = {"xlabel": x_label, "ylabel": y_label, "logz": log, "show_frame": False}
    own |= {"tools": ["hover", *options.pop("tools", ())]}
    own |= {"hooks": [units, *options.pop("hooks", ())]}
    options = style.colour_bar(low, high, cmap) | own | options
    return style.styled(picture, title, square=True, **options)


def _edges(centres: np.ndarray) -> tuple[float, float]:
    half = np.ptp(centres) / (len(centres) - 1) / 2 if len(centres) > 1 else 0.5
    return float(centres.min() - half), float(centres.max() + half)


@dataclass(frozen=True)
class TickUnits:
    """A hook that multiplies the ticks of x, y and the colour bar by `factors`."""

    factors: tuple[float | None, ...]
    colour_unit: str

    def __call__(self, plot: Any, _element: Any) -> None:
        bar = plot.handles.get("colorbar")
        guides = plot.state.xaxis[0], plot.state.yaxis[0], bar
        for guide, factor in zip(guides, self.factors, strict=True):
            if guide is not None and factor is not None:
                style.scale_ticks(guide, factor)
        if bar is not None and not plot.clabel:
            bar.title = self.colour_unit or None


def _colour_limits(values: np.ndarray, log: bool) -> tuple[float, float]:
    """All but the most extreme pixels, so that a spike does not wash out the rest."""
    sample = values.ravel()[:: 1 + 2 * (values.size // _SAMPLE_SIZE)]
    sample = sample[np.isfinite(sample) & ((sample > 0) | (not log))]
    if not sample.size:
        return 0.1, 1.0
    low, high = np.quantile(sample, [0.02 if log else 0.002, 0.998]).tolist()
    return (low, high) if high > low else (low, low + (abs(low) or 1))

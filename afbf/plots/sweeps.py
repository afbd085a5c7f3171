"""Plots of a sweep: a statistic as a map over two axes, or as lines with Monte Carlo errors."""

import math
from collections.abc import Mapping
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.models import ColorBar

from afbf.core.checks import brief
from afbf.core.errors import AFBFError
from afbf.estimators.base import Z95
from afbf.plots import elements, slices, style
from afbf.plots.slices import check_names
from afbf.sweeps import published_values

_MOST_TICKS = 10
#: The colour scale ends at this many times the size that four cells in five stay under.
_OUTLIER = 5
#: Tick labels longer than this in all would touch under a map a third of the window wide.
_CHARACTERS_ACROSS = 32


def positions(coordinate: xr.DataArray) -> np.ndarray:
    """Where a map puts its cells: at their values if evenly spaced, and otherwise at 0, 1, …."""
    steps = np.diff(coordinate.values) if coordinate.dtype.kind in "fiu" else np.zeros(0)
    if len(steps) and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-6, atol=0):
        return coordinate.values.astype(float)
    return np.arange(len(coordinate), dtype=float)


def _half_cell(centres: np.ndarray) -> float:
    return float(centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5


def cell_at(coordinate: xr.DataArray, position: float) -> int | None:
    """The index of the cell at `position` along one axis of a map."""
    centres = positions(coordinate)
    index = int(np.abs(centres - position).argmin())
    return index if abs(centres[index] - position) <= _half_cell(centres) else None


def colour_limits(signed: bool, *tables: xr.DataArray) -> tuple[float, float]:
    """Centred on zero for a signed statistic, and from zero otherwise.

    A few extreme cells are left past the end, rather than wash out all the others.
    """
    sizes = np.abs(np.concatenate([table.values.ravel() for table in tables]).astype(float))
    sizes = np.append(sizes[np.isfinite(sizes)], 0)
    most = float(min(sizes.max(), _OUTLIER * np.quantile(sizes, 0.8)) or sizes.max() or 1)
    return -most * signed, most


def log_limits(*tables: xr.DataArray) -> tuple[float, float]:
    """For a logarithmic scale of sizes, of at most four decades."""
    sizes = np.abs(np.concatenate([table.values.ravel() for table in tables]).astype(float))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    most = float(sizes.max()) if sizes.size else 1.0
    return float(np.clip(sizes.min(initial=most), most / 1e4, most / 2)), most


def _ticks(axis: str, coordinate: xr.DataArray, places: np.ndarray) -> dict[str, Any]:
    labels = slices.tick_labels(coordinate)
    kept = range(0, len(labels), math.ceil(len(labels) / _MOST_TICKS))
    ticks = [(float(places[i]), style.shortened(labels[i])) for i in kept]
    options: dict[str, Any] = {f"{axis}ticks": ticks, f"{axis}label": slices.axis_label(coordinate)}
    if axis == "x" and sum(len(text) for _, text in ticks) > _CHARACTERS_ACROSS:
        options["xrotation"] = 40
    return options


def _short_colour_ticks(plot: Any, _element: Any) -> None:
    for bar in (side for side in plot.state.right if isinstance(side, ColorBar)):
        if not plot.logz:
            style.scale_ticks(bar)
        bar.title = plot.clabel


def heatmap(
    table: xr.DataArray,
    title: str,
    limits: tuple[float, float],
    marked: tuple[int, int] | None = None,
    *,
    log: bool = False,
) -> Any:
    """A (y, x) table as cells, with a frame round the `marked` (column, row).

    Limits that reach below zero get the diverging colours. A `log` scale shows sizes.
    """
    up, across = (table[dim] for dim in table.dims)
    x, y = positions(across), positions(up)
    dx, dy = _half_cell(x), _half_cell(y)
    row, column = (index.ravel() for index in np.indices(table.shape))
    boxes = np.array([x[column] - dx, y[row] - dy, x[column] + dx, y[row] + dy])
    names = np.array(slices.tick_labels(across))[column], np.array(slices.tick_labels(up))[row]
    values = table.values.astype(float).ravel()
    values = np.maximum(abs(values), limits[0]) if log else values
    cells = hv.Rectangles((*boxes, values, *names), vdims=["value", "across", "up"])
    options = _ticks("x", across, x) | _ticks("y", up, y)
    options |= {"xlim": (x[0] - dx, x[-1] + dx), "ylim": (y[0] - dy, y[-1] + dy)}
    options |= {"show_grid": False, "default_tools": ["save"], "active_tools": []}
    tips = [
        (options["xlabel"], "@across"),
        (options["ylabel"], "@up"),
        ("value", "@value{0.[00000]}"),
    ]
    look = style.colour_bar(*limits, style.DIVERGING if limits[0] < 0 else style.SEQUENTIAL)
    look |= {"color": "value", "line_color": "white", "line_width": 0.5, "hover_tooltips": tips}
    look["logz"] = log
    clipped = (np.abs(values) > limits[1]).any()
    look |= {
        "hooks": [_short_colour_ticks],
        "clabel": "some cells lie past the end" * bool(clipped),
    }
    style.styled(cells, title, **look, **options)
    if marked is None:
        return cells
    left, bottom, right, top = boxes[:, marked[1] * len(x) + marked[0]]
    corners = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
    frames = [  # Black on white shows on every colour.
        hv.Curve(corners, "x0", "y0").opts(
            color=colour, line_width=width, default_tools=[], backend="bokeh"
        )
        for colour, width in (("white", 5), (style.INK, 2))
    ]
    return elements.figure([cells, *frames], title, **options)


def _along(table: xr.DataArray) -> tuple[np.ndarray, Any, dict[str, Any]]:
    """The positions, dimensions and ticks of lines along the last axis of `table`."""
    across = table[table.dims[-1]]
    x = across.values.astype(float) if across.dtype.kind in "fiu" else np.arange(len(across))
    return x, ("x", ("y", slices.value_label(table))), _ticks("x", across, x)


def _lines(
    table: xr.DataArray,
    title: str,
    errors: xr.DataArray | None = None,
    published: xr.DataArray | None = None,
) -> hv.Overlay:
    """Up to six rows of a (line, x) table, with bars for `errors` and crosses for `published`.

    Errors against ε go on logarithmic axes, where a power law is straight.
    """
    x, dims, options = _along(table)
    names = slices.tick_labels(table[table.dims[0]])
    rows = np.unique(np.linspace(0, len(table) - 1, len(style.LINES)).round().astype(int))
    layers: list[Any] = []
    crosses = []
    for row, colour, marker in zip(rows, style.LINES, style.MARKERS, strict=False):
        label = style.shortened(names[row])
        layers += elements.marked_curve(x, table[row], dims, label, colour, marker)
        if errors is not None:
            layers.append(elements.error_bars(x, table[row], Z95 * errors[row], dims, colour))
        if published is not None:
            own = elements.markers(x, published[row], dims, "published", colour, "x")
            crosses.append(own.opts(size=11, line_width=2, backend="bokeh"))
    log = "epsilon" in str(table.dims[1]) and bool((table.fillna(1) > 0).all() & table.count())
    return elements.figure([*layers, *crosses], title, logx=log, logy=log, **options)


def confirmation(predicted: Any, sampled: Any, errors: Any, title: str) -> hv.Overlay:
    """A row of a predicted map as a line, under Monte Carlo values with their standard errors.

    Either the prediction or the other two may be None.
    """
    x, dims, options = _along(sampled if predicted is None else predicted)
    if sampled is None:
        return elements.figure(elements.marked_curve(x, predicted, dims), title, **options)
    layers = [
        None if predicted is None else elements.curve(x, predicted, dims, "predicted"),
        elements.error_bars(x, sampled, Z95 * errors, dims, style.RED),
        elements.markers(x, sampled, dims, "sampled, with 95 % interval", style.RED),
    ]
    return elements.figure(layers, title, **options)


class Cut:
    """One statistic of a sweep as a (y, x) table, with its errors and any published values.

    `at` holds an index on each other dimension. Whatever is missing from it, or is not in the
    result, is replaced by the first choice, so that a link outlives a change of study.
    """

    def __init__(
        self, result: xr.Dataset, name: str, x: str, y: str, at: Mapping[str, int]
    ) -> None:
        published = published_values(result)
        self.result = result = slices.in_order(result)
        names = slices.statistics(result)
        self.name = name if name in names else names[0]
        self.x, self.y = slices.choose_axes(result, x, y)
        others = [dim for dim in slices.varying_dims(result) if dim not in (self.x, self.y)]
        self.at = {dim: min(at.get(dim, 0), result.sizes[dim] - 1) for dim in others}
        self.table, self.errors = self._of(result, self.name), self._of(result, f"{self.name}_se")
        self.title = style.sentence(slices.value_label(self.table))
        self.published, self.source = None, ""
        if published is not None:
            self.published = self._of(slices.in_order(published), self.name)
            self.source = published.attrs["source"]

    def _of(self, values: xr.Dataset, name: str) -> Any:
        if name not in values:
            return None
        return slices.spread(self.result, values[name], self.x, self.y).isel(self.at)

    def map(self) -> Any:
        limits = colour_limits(slices.is_signed(self.name), self.table)
        return heatmap(self.table, self.title, limits)

    def lines(self) -> hv.Overlay:
        rows = slices.axis_label(self.table[self.table.dims[0]])
        title = self.title + " (95 % intervals)" * (self.errors is not None)
        title += f", by {rows}" * bool(rows)
        return _lines(self.table, title, self.errors, self.published)

    def beside_published(self) -> list[dict[str, str]]:
        """Rows of text by heading, which give each value with the paper's in brackets."""
        if self.published is None or not self.published.count():
            return []
        up, across = (self.table[dim] for dim in self.table.dims)
        headings = [f"{slices.axis_label(up)} ↓  {slices.axis_label(across)} →"]
        headings += slices.tick_labels(across)
        rows = []
        for label, *both in zip(slices.tick_labels(up), self.table, self.published, strict=True):
            pairs = zip(*(row.values for row in both), strict=True)
            cells = (f"{ours:.3f} ({theirs:.3f})" for ours, theirs in pairs)
            texts = [label, *(c.replace("-", "−").replace("nan", "none") for c in cells)]
            rows.append(dict(zip(headings, texts, strict=True)))
        return rows


def plot_sweep(
    result: xr.Dataset,
    variable: str | None = None,
    *,
    x: str = "",
    y: str = "",
    at: Mapping[str, Any] | None = None,
    kind: str | None = None,
) -> Any:
    """One statistic over the axes `x` and `y`, with the others held `at` a value or their first."""
    ordered, at = slices.in_order(result), at or {}
    free = [dim for dim in slices.varying_dims(result) if dim not in at]
    check_names("variable", [variable], slices.statistics(result))
    check_names("axis", [x, y], free)
    check_names("dimension", at, [str(dim) for dim in result.dims])
    check_names("kind", [kind], ["map", "lines"])
    held = {dim: _index(ordered[dim], value) for dim, value in at.items()}
    x, y = slices.choose_axes(ordered.isel({dim: [i] for dim, i in held.items()}), x, y)
    cut = Cut(result, variable or "", x, y, held)
    for dim, index in cut.at.items():
        if dim in result[cut.name].dims:
            axis = ordered[dim]
            cut.title += f" at {slices.axis_label(axis)} = {slices.tick_labels(axis)[index]}"
    return cut.map() if kind == "map" or (kind is None and y != slices.NO_AXIS) else cut.lines()


def _index(coordinate: xr.DataArray, value: Any) -> int:
    numeric = coordinate.dtype.kind in "fiu" and isinstance(value, int | float)
    same = (
        np.isclose(coordinate.values, value, rtol=1e-3) if numeric else coordinate.values == value
    )
    if not np.any(same):
        listed = brief(coordinate.values.tolist())
        raise AFBFError(f"{coordinate.name} has no value {brief(value)}. It has {listed}.")
    return int(np.argmax(same))

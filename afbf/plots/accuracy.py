"""Plots of how far a simulator is from its model, and of what turning bands cost."""

from collections.abc import Mapping, Sequence
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from afbf.core.descriptions import declaration, kinds
from afbf.plots import elements, style

_LOG_LOG = {"logx": True, "logy": True}
_ERROR = ("error", "mean relative error")
_FIELDS = ("fields", "number of fields K")
#: An exact simulator's error of zero is drawn at the rounding error, since the axis is logarithmic.
_ROUNDING = 1e-16


def convergence(
    curves: xr.Dataset,
    variable: str = "error",
    marks: Mapping[str, xr.Dataset] | None = None,
    wanted: float | None = None,
) -> hv.Overlay:
    """An error against the widest gap between bands, with a line at the `wanted` one.

    `marks` holds results for one rule and ε each, by their names in the legend.
    """
    curves = curves if "rule" in curves.dims else curves.expand_dims("rule")
    curves = curves if "epsilon" in curves.dims else curves.expand_dims("epsilon")
    curves = curves.broadcast_like(curves["error"]).sortby("epsilon")
    name = _ERROR[1] if variable == "error" else curves[variable].attrs.get("long_name", variable)
    dims = ("gap", "widest gap between bands (rad)"), ("error", style.readable(name))
    layers = []
    for rule, colour, marker in zip(
        curves["rule"].values, style.LINES, style.MARKERS, strict=False
    ):
        own = curves.sel(rule=rule)
        gap, error = own["epsilon_theta"].values, own[variable].values
        layers += elements.marked_curve(gap, error, dims, str(rule), colour, marker)
        if variable in ("error", "mean_error"):
            bound = 1.5 * error[-1] * (gap / gap[-1]) ** own["theoretical_slope"].values
            layers.append(elements.curve(gap, bound, dims, f"{rule}: theory", colour, "dashed"))
    gaps = [own["epsilon_theta"].values.ravel() for own in (curves, *(marks or {}).values())]
    if wanted is not None:
        ends = [min(map(min, gaps)), max(map(max, gaps))]
        layers.append(elements.curve(ends, [wanted] * 2, dims, "", style.RED, "dotted"))
    looks = (style.INK, "x"), (style.RED, "star")
    for (label, point), gap, look in zip((marks or {}).items(), gaps[1:], looks, strict=False):
        mark = elements.markers(gap, point[variable].values.ravel(), dims, label, *look)
        layers.append(mark.opts(size=16, line_width=2, backend="bokeh"))
    title = "Error of the variogram"
    if variable == "error" and "slope" in curves:
        title += ": slope " + " and ".join(
            f"{s:.2f}" for s in curves["slope"].isel(epsilon=0).values
        )
    ticks = style.log_ticks(np.concatenate(gaps))
    return elements.figure(layers, title, xticks=ticks, **_LOG_LOG)


def error_map(errors: xr.Dataset) -> hv.Image:
    """The relative error at each lag. Only half are stored, since v(−x, −y) = v(x, y)."""
    half = errors["relative_error"]
    mirror = half[::-1, :0:-1].assign_coords(x=-half.x.values[:0:-1], y=half.y.values)
    whole = xr.concat([mirror, half], "x")
    look: dict[str, Any] = {"cmap": style.SEQUENTIAL, "xlabel": "lag x", "ylabel": "lag y"}
    return elements.image(whole, "Relative error at each lag", log=True, **look)


def bands(chosen: xr.Dataset) -> hv.Overlay:
    """Each band's length against its direction."""
    angle, cost = np.degrees(chosen["theta"].values), chosen["cost"].values
    dims = style.ANGLE, ("length", "length |p| + q")
    stems = elements.error_bars(angle, cost / 2, cost / 2, dims, style.SKY)
    tops = elements.markers(angle, cost, dims).opts(size=4, backend="bokeh")
    return elements.figure([stems, tops], f"The {len(angle)} chosen bands", **style.OVER_ANGLES)


def band_costs(epsilon: Sequence[float], costs: dict[str, Sequence[int]]) -> hv.Overlay:
    """The total length of the bands against ε, for each named way of choosing them."""
    dims = ("epsilon", "ε (rad)"), ("cost", "total length")
    layers = []
    for (name, cost), *look in zip(costs.items(), style.LINES, style.MARKERS, strict=False):
        layers += elements.marked_curve(epsilon, cost, dims, name, *look)
    return elements.figure(layers, "Cost of the bands", legend_cols=2, **_LOG_LOG)


def simulators(comparison: xr.Dataset) -> hv.Overlay:
    """Error against time, with a line for each kind of simulator."""
    dims, layers = (("time", "time per field (ms)"), _ERROR), []
    for index, kind in enumerate(dict.fromkeys(comparison["kind"].values.tolist())):
        own = comparison.isel(simulator=comparison["kind"].values == kind)
        label = declaration(kind).label.split(" (")[0] if kind in kinds("simulator") else kind
        look = style.LINES[index % len(style.LINES)], style.MARKERS[index % len(style.MARKERS)]
        error = np.maximum(own["mean_error"], _ROUNDING)
        layers += elements.marked_curve(1000 * own["seconds"], error, dims, label, *look)
    return elements.figure(layers, "Every simulator", legend_cols=2, **_LOG_LOG)


def sampling_error(test: xr.Dataset) -> hv.Overlay:
    """How the empirical variogram of K fields closes in on the model's."""
    count, dims = test["samples"], (_FIELDS, _ERROR)
    layers = [
        *elements.marked_curve(count, test["estimation_error"], dims, "measured"),
        elements.curve(count, test["expected_error"], dims, "exact simulator", style.INK, "dashed"),
    ]
    ticks = [(value, f"{value:g}") for value in (0.01, 0.03, 0.1, 0.3, 1, 3)]
    return elements.figure(layers, "Error of the empirical variogram", yticks=ticks, **_LOG_LOG)


def p_values(test: xr.Dataset) -> hv.Overlay:
    dims = _FIELDS, ("p", "mean p-value")
    layers = elements.marked_curve(test["samples"], test["mean_p_value"], dims)
    return elements.figure(layers, "χ² test", logx=True, ylim=(0, 1))

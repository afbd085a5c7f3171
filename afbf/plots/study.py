"""Plots of a study: each image's measures by group, and the differences between the groups."""

import json
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from afbf.core import checks
from afbf.core.lengths import readable_unit
from afbf.estimators.base import Z95
from afbf.plots import elements, style, texture

_USUAL = (
    "band_hurst",
    "variogram_hurst",
    "band_anisotropy",
    "direction",
    "hurst_mean",
    "anisotropy",
)
#: The width over which a group's images are spread, as a share of the distance between groups.
_SPREAD = 0.5
_BOUNDS = {"anisotropy": (0, np.inf), "band_anisotropy": (0, 1)}


def plot_table(table: xr.Dataset, variable: str | None = None) -> Any:
    """A point for each row with its 95 % interval, in a column for each group with its mean."""
    if variable is None:
        held = [name for name in _USUAL if name in table and table[name].notnull().any()]
        return elements.layout(plot_table(table, name) for name in held or ["hurst_mean"])
    checks.choice(
        "variable", variable, [str(name) for name, own in table.items() if own.dtype.kind == "f"]
    )
    angular = table[variable].attrs.get("units") == "rad"
    factor, unit = _shown_unit(table[variable].attrs.get("units", "1"), table[variable].values)
    values = table[variable].values * factor
    reach = Z95 * factor * table.get(f"{variable}_se", table[variable] * 0).values
    options: dict[str, Any] = {}
    if angular:
        # The axis is cut where the directions are fewest: at ±90°, or else at 0°.
        middle = 90 if np.nansum(np.cos(2 * table[variable].values)) < 0 else 0
        values = (values - middle + 90) % 180 + middle - 90
        places = [middle + step for step in (-90, -45, 0, 45, 90)]
        ticks = [(at, f"{at - 180 * (at > 90)}".replace("-", "−")) for at in places]
        options |= {"ylim": (middle - 93, middle + 93), "yticks": ticks}
    groups = table["group"].values.astype(str)
    labels, column = np.unique(groups, return_inverse=True)
    x = column.astype(float)
    for index in range(len(labels)):
        count = np.count_nonzero(column == index)
        x[column == index] += _SPREAD * ((np.arange(count) + 0.5) / count - 0.5)
    words = table[variable].attrs.get("long_name", variable)
    dims = hv.Dimension("position"), hv.Dimension("value", label=words + unit)
    colours = [style.LINES[index % len(style.LINES)] for index in column]
    names = [style.plain(str(name)) for name in table["image"].values]
    points = hv.Scatter((x, values, names, colours), [dims[0]], [dims[1], "image", "colour"])
    tooltips = [("image", "@image"), (words, "@value")]
    points.opts(color="colour", size=7, hover_tooltips=tooltips, backend="bokeh")
    unnamed = "no group" if len(labels) > 1 else "all images"
    options |= {
        "xticks": [
            (index, style.shortened(label or unnamed)) for index, label in enumerate(labels)
        ],
        "xlim": (-0.5, len(labels) - 0.5),
        "xlabel": "",
    }
    # A mean over only the rows that settle h would be biased, so it is NaN.
    read = table["pixels"].notnull().values if "pixels" in table else True
    members = [values[(column == k) & read] for k in range(len(labels))]
    means = [own.mean() if own.size and not angular else np.nan for own in members]
    across = np.add.outer(np.arange(len(labels)), [-0.35, 0.35])
    level = elements.strokes(across, np.column_stack([means, means]), dims, colour=style.INK)
    ends = np.clip([values - reach, values + reach], *_BOUNDS.get(variable, (-np.inf, np.inf)))
    bars = elements.strokes(np.column_stack([x, x]), ends.T, dims, colour="#b0b0b0")
    return elements.figure([bars, points, level], style.sentence(words), **options)


def _mean(values: np.ndarray) -> float:
    return np.nan if np.isnan(values).all() else float(np.nanmean(values))


def _shown_unit(units: str, values: np.ndarray) -> tuple[float, str]:
    """The factor for these values, and their unit as it follows a label."""
    if units == "rad":
        return float(np.degrees(1)), " (°)"
    factor, unit = readable_unit(_mean(np.abs(values)), units)
    return factor, f" ({style.shortened(unit)})" * (unit != "1")


def profiles(table: xr.Dataset) -> hv.Overlay:
    """Each row's fitted h(θ) where its verdict settles that, coloured by group."""
    dims, layers = (style.ANGLE, hv.Dimension("hurst", label="fitted h")), []
    groups, texts = table["group"].values.astype(str), table["hurst_curve"].values
    for index, label in enumerate(np.unique(groups)):
        lines: list[Any] = [np.zeros((2, 0))]
        for curve in map(json.loads, filter(None, texts[groups == label])):
            angle, hurst = np.degrees(curve["angle"]), np.array(curve["hurst"], dtype=float)
            turn = np.unique(np.r_[-90, angle, 90])
            lines += [[turn, np.interp(turn, angle, hurst, period=180)], [[np.nan]] * 2]
        x, y = np.hstack(lines)
        line = elements.curve(x, y, dims, style.shortened(label), *texture.look(index))
        layers.append(line.opts(line_width=1, alpha=0.7, backend="bokeh"))
    title = f"h(θ), settled in {np.count_nonzero(texts != '')} of {len(texts)}"
    return elements.figure(layers, title, **style.OVER_ANGLES)


def plot_comparison(comparison: xr.Dataset, variable: str | None = None) -> Any:
    """Where and how much the groups differ; or one of those plots, or one measure's difference."""
    plots = comparison_plots(comparison)
    if variable is None:
        drawn = [draw(comparison) for draw in plots.values()]
        return drawn[0] if len(drawn) == 1 else elements.layout(drawn)
    if variable in plots:
        return plots[variable](comparison)
    checks.choice("variable", variable, [*comparison["measure"].values.tolist(), *plots])
    return differences(comparison.sel(measure=[variable]))


def comparison_plots(comparison: xr.Dataset) -> dict[str, Any]:
    """The functions that can draw this comparison, by name."""
    of_curves = {
        "spectrum": texture.group_spectra,
        "signature": texture.group_signatures,
        "map_statistic": texture.difference_map,
    }
    return (of_curves if "map_statistic" in comparison else {}) | {"difference": differences}


def differences(comparison: xr.Dataset) -> hv.Overlay:
    """Each difference with its interval. Those of several measures are in standard deviations.

    Of more than two groups, only the measure that tells them apart best is drawn.
    """
    p_values = comparison["p_value"].fillna(2).values
    if "pair" in comparison.dims or "effect_size" not in comparison or (p_values > 1).all():
        comparison = comparison.isel(measure=[np.argmin(p_values)])
    else:
        comparison = comparison.isel(
            measure=np.argsort(p_values)[: np.count_nonzero(p_values <= 1)]
        )
    middle, *ends = (comparison[f"difference{e}"].values.ravel() for e in ("", "_lower", "_upper"))
    labels = [style.plain(label) for label in comparison["label"].values]
    pairs = [style.shortened(str(pair)) for pair in comparison["pair"].values.ravel()]
    factor: Any
    if len(labels) > 1:
        factor = comparison["effect_size"].values / np.where(middle == 0, np.nan, middle)
        words, names, title = "difference (standard deviations)", labels, pairs[0]
    else:
        factor, unit = _shown_unit(comparison["measure_units"].item(), middle)
        words, names, title = f"difference{unit}", pairs, style.sentence(labels[0])
    y, dims = -np.arange(len(names)), (hv.Dimension("difference", label=words), hv.Dimension("row"))
    layers = [
        elements.curve([0, 0], [0.5, y[-1] - 0.5], dims, colour=style.INK, dash="dashed"),
        elements.strokes(np.transpose(np.multiply(ends, factor)), np.column_stack([y, y]), dims),
        elements.markers(middle * factor, y, dims),
    ]
    ticks = list(zip(y.tolist(), names, strict=True))
    return elements.figure(layers, title, yticks=ticks, ylabel="", padding=(0.1, 0))

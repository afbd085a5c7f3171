"""Plots of an estimate: h and c against direction, and local maps."""

from collections.abc import Callable
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh import palettes

from afbf.core import checks
from afbf.core.descriptions import suggestion
from afbf.core.errors import AFBFError
from afbf.core.rasters import with_coordinates
from afbf.estimators.base import Z95
from afbf.estimators.summary import is_settled
from afbf.plots import elements, fields, fit_spectra, style, volumes

_HURST = hv.Dimension("hurst", label="h")
_PLANE = ("across", "up")
_TURN = np.linspace(0, 2 * np.pi, 121)
_GREY = "#9a9a9a"
#: The radius of the smallest c on its logarithmic polar plot, as a share of the rim's.
_HUB = 0.25


def plot_fit(fit: xr.Dataset, variable: str | None = None, **index: int) -> Any:
    """h(θ) and the spectrum, or one of the plots named below. `index` picks from a stack."""
    stack = [str(dim) for dim in fit["warning"].dims] if "warning" in fit else []
    for name in index:
        if name not in stack:
            raise AFBFError(f"This fit has no dimension {name!r}. {suggestion(name, stack)}")
    fit = fit.isel(index)
    if len(index) < len(stack) and variable in (None, "hurst"):
        return _stack(fit)
    fit = fit.isel({dim: 0 for dim in stack if dim not in index})
    plots: dict[str, Callable[[xr.Dataset], Any]] = {"hurst": hurst}
    if "angle" in fit["hurst"].dims:
        plots["hurst_polar"] = hurst_polar
    if "spectrum" in fit:
        plots |= {"topothesy": topothesy_polar, "spectrum": fit_spectra.spectra}
        plots |= {"misfit": fit_spectra.residuals}
    if "band_direction" in fit:
        plots["band_anisotropy"] = band_rose
    if "hurst_map" in fit:
        plots["hurst_map"] = volumes.hurst_on_sphere
    if variable is None:
        first = "hurst" if is_settled(fit) or "band_direction" not in fit else "band_anisotropy"
        drawn = [plots[name](fit) for name in ("hurst_map", first, "spectrum") if name in plots]
        return drawn[0] if len(drawn) == 1 else elements.layout(drawn)
    if variable in plots:
        return plots[variable](fit)
    arrays = [str(name) for name, own in fit.items() if own.ndim and own.dtype.kind == "f"]
    checks.choice("variable", variable, list(dict.fromkeys([*plots, *arrays])))
    return fields.plot_array(fit[variable])


def _abscissa(fit: xr.Dataset) -> tuple[np.ndarray, Any, dict[str, Any]]:
    """Where each estimate goes along x, that axis's dimension, and its options."""
    if "angle" in fit["hurst"].dims:
        return np.degrees(fit["angle"].values), style.ANGLE, style.OVER_ANGLES
    along = [dim for dim in fit["hurst"].dims if dim not in fit["warning"].dims]
    names = fit[along[0]].values.tolist() if along else ["signal"]
    ticks = [(position, style.shortened(str(name))) for position, name in enumerate(names)]
    options = {"xticks": ticks, "xlim": (-0.5, len(names) - 0.5), "xlabel": ""}
    return np.arange(len(names)), hv.Dimension("direction"), options


def _profile(fit: xr.Dataset, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Directions over half a turn, and a row each of the estimate and its interval's ends."""
    if f"{name}_profile" in fit:
        ends = (fit[f"{name}_profile{end}"].values for end in ("", "_lower", "_upper"))
        return fit["theta"].values, np.array(list(ends))
    return np.zeros(0), np.zeros((3, 0))


def _at_angles(fit: xr.Dataset, name: str) -> np.ndarray:
    """A row each of the estimates at the reported directions and their intervals' ends."""
    if name == "topothesy":
        return fit[name].values * np.exp(np.outer([0, -Z95, Z95], fit["log_topothesy_se"].values))
    ends = [fit.get(f"hurst{end}", fit["hurst"]).values.ravel() for end in ("", "_lower", "_upper")]
    return np.array(ends)


def _hurst_title(fit: xr.Dataset) -> str:
    title = "Smoothness h" + "(θ)" * ("direction" not in fit.dims)
    return title if is_settled(fit) else f"h is not settled: {fit['verdict'].item()}"


def hurst(fit: xr.Dataset) -> hv.Overlay:
    x, across, options = _abscissa(fit)
    dims, colour = (across, _HURST), style.BLUE if is_settled(fit) else _GREY
    (theta, profile), (values, *ends) = _profile(fit, "hurst"), _at_angles(fit, "hurst")
    if theta.size:
        layers = [
            elements.band(np.degrees(theta), profile[1], profile[2], dims, "95 % interval", colour),
            elements.curve(np.degrees(theta), profile[0], dims, "estimate", colour),
        ]
    else:
        bars = np.column_stack([x, x]), np.transpose(ends)
        layers = [elements.strokes(bars[0], bars[1], dims, "95 % interval", colour)]
    layers.append(elements.markers(x, values, dims, "estimate", colour))
    return elements.figure(layers, _hurst_title(fit), **options)


def _stack(fit: xr.Dataset) -> hv.Overlay:
    x, across, options = _abscissa(fit)
    settled = fit["hurst"].where(is_settled(fit)).transpose(*fit["warning"].dims, ...)
    values, dims = settled.values.reshape(-1, len(x)), (across, _HURST)
    each = elements.markers(np.tile(x, len(values)), values.ravel(), dims, "each", style.SKY)
    mean = settled.mean(fit["warning"].dims).values.ravel()
    layers = [each, elements.markers(x, mean, dims, "mean", style.INK, "diamond")]
    return elements.figure(layers, f"h of {len(values)} inputs", **options)


def _around(theta: np.ndarray, radius: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x and y of a profile of period π, drawn over a whole turn and closed."""
    angles = np.concatenate([theta, theta + np.pi, theta[:1]])
    radii = np.concatenate([radius, radius, radius[:1]])
    return radii * np.cos(angles), radii * np.sin(angles)


def _shaded(x: np.ndarray, y: np.ndarray, colour: str) -> hv.Polygons:
    shape = hv.Polygons([np.column_stack([x, y])] if len(x) else [], list(_PLANE))
    return shape.opts(fill_color=colour, fill_alpha=0.3, line_alpha=0, backend="bokeh")


def _polar(layers: list[Any], rings: dict[float, str], title: str) -> hv.Overlay:
    """Layers over rings that are labelled by their radii, of which the rim's is 1."""
    radii, spokes = np.array(list(rings)), np.radians([0, 45, 90, 135])
    circle = np.append(np.exp(1j * _TURN), np.nan)
    lines = np.outer(np.exp(1j * spokes), [-1, 1, np.nan])
    mesh = np.concatenate([np.outer(radii, circle).ravel(), lines.ravel()])
    grid = hv.Curve((mesh.real, mesh.imag), *_PLANE)
    places = np.concatenate(
        [radii * np.exp(-2.0j), 1.15 * np.exp(1j * np.radians([0, 45, 90, -45]))]
    )
    texts = [*rings.values(), "0°", "45°", "90°", "−45°"]
    labels = hv.Labels((places.real, places.imag, texts), list(_PLANE), "text")
    frame = hv.Points([(-1.1, -1.1), (1.25, 1.25)], list(_PLANE))  # Labels claim no room.
    behind = [
        grid.opts(color=style.INK, alpha=0.35, line_width=1, backend="bokeh"),
        frame.opts(alpha=0, backend="bokeh"),
    ]
    labels.opts(text_font_size="11px", text_color=style.INK, backend="bokeh")
    bare = {"xaxis": None, "yaxis": None, "show_frame": False, "show_legend": False}
    return elements.figure([*behind, *layers, labels], title, square=True, **bare)


def _polar_layers(
    fit: xr.Dataset, name: str, radius: Callable[[np.ndarray], np.ndarray]
) -> list[Any]:
    """The profile with its band, or for an estimator that has none, points with their bars."""
    (theta, profile), angles = _profile(fit, name), fit["angle"].values
    values, lower, upper = radius(_at_angles(fit, name))
    inner, outer = (np.array(_around(theta, radius(end))) for end in profile[1:])
    if theta.size:
        angles, values, lower, upper = (own[:0] for own in (angles, values, lower, upper))
    across, up = np.hstack([outer, inner[:, ::-1]])
    bars = np.stack([_around(angles, lower), _around(angles, upper)], axis=-1)
    line = elements.curve(*_around(theta, radius(profile[0])), _PLANE, "estimate")
    points = elements.markers(*_around(angles, values), _PLANE, "points")
    return [
        _shaded(across, up, style.BLUE),
        elements.strokes(bars[0], bars[1], _PLANE),
        *(layer.opts(tools=[], backend="bokeh") for layer in (line, points)),
    ]


def hurst_polar(fit: xr.Dataset, truth: Any = None) -> hv.Overlay:
    """`truth` is a model, whose own h(θ) is dashed."""
    highest = np.nanmax(np.append(_profile(fit, "hurst")[1][0], fit["hurst"].values))
    rim = 1.0 if highest <= 1 else 2.0
    layers = _polar_layers(fit, "hurst", lambda values: np.clip(values / rim, 0, 1))
    theta = np.zeros(0) if truth is None else np.linspace(0, np.pi, 361)
    known = theta if truth is None else truth.directional_hurst(theta) / rim
    layers.append(elements.curve(*_around(theta, known), _PLANE, "truth", style.RED, "dashed"))
    rings = {share: f"{share * rim:g}" for share in (0.25, 0.5, 0.75, 1)}
    return _polar(layers, rings, _hurst_title(fit) + ", truth dashed" * (truth is not None))


def topothesy_polar(fit: xr.Dataset) -> hv.Overlay:
    """The radius is logarithmic, since c can span decades where h varies."""
    estimates = np.log10(np.append(_profile(fit, "topothesy")[1][0], fit["topothesy"].values))
    low, high = np.floor(estimates.min() - 0.2), np.ceil(estimates.max() + 0.2)

    def radius(values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.clip(_HUB + (1 - _HUB) * (np.log10(values) - low) / (high - low), 0, 1)

    powers = np.unique(np.linspace(low, high, 4).round())
    rings = {float(radius(10.0**power)): _power_of_ten(int(power)) for power in powers}
    return _polar(_polar_layers(fit, "topothesy", radius), rings, "Weight c(θ)")


def _power_of_ten(power: int) -> str:
    return f"{10.0**power:g}" if abs(power) < 3 else style.ten_to_the(power)


def band_rose(fit: xr.Dataset) -> hv.Overlay:
    """The dominant direction as a needle as long as the band anisotropy, with both intervals."""
    strength, weakest, strongest, direction, *ends = (
        np.nan_to_num(fit[f"band_{name}{end}"].item())
        for name in ("anisotropy", "direction")
        for end in ("", "_lower", "_upper")
    )
    rim = next((rim for rim in (0.2, 0.5) if strongest <= rim), 1.0)
    arc = np.exp(1j * np.linspace(ends[0], ends[1], 61))
    wedge = np.concatenate([strongest * arc, weakest * arc[::-1]]) / rim
    tip = strength / rim * np.exp(1j * direction) * np.array([-1, 1])
    layers = [_shaded(side.real, side.imag, style.ORANGE) for side in (wedge, -wedge)]
    layers.append(elements.curve(tip.real, tip.imag, _PLANE, "needle", style.RED))
    return _polar(layers, {share: f"{share * rim:g}" for share in (0.5, 1)}, "Band anisotropy")


def look_alike(pair: xr.Dataset, name: str) -> hv.Image:
    """The "region" or what is "simulated" from its fit, on the grey scale of the region."""
    shown = "The region" if pair.attrs["part"] == "whole" else "Its middle"
    title = (
        f"{shown}, without tilt"
        if name == "region"
        else f"Simulated from {pair.attrs['drawn_from']}"
    )
    low, high = pair["region"].quantile([0.002, 0.998]).values
    return elements.image(
        pair[name], title, clim=(low, high) if high > low else None, colorbar=False
    )


def plot_local_maps(maps: xr.Dataset, variable: str | None = None, image: Any = None) -> Any:
    """The local h and the local stripes, or one variable. They are laid over `image`, if given."""
    if variable is None:
        return elements.layout(
            plot_local_maps(maps, name, image) for name in ("hurst", "direction")
        )
    checks.choice("variable", variable, [str(name) for name, own in maps.items() if own.ndim == 2])
    stripes = variable == "direction"
    shown = maps["coherence" if stripes else variable]
    title = style.sentence(shown.attrs.get("long_name", variable))
    title = "Local stripes, and their coherence" if stripes else title
    colours = list(palettes.Plasma256) if stripes else style.SEQUENTIAL
    layers = [elements.image(shown, title, cmap=colours)]
    if image is not None:
        under = elements.image(with_coordinates(image), colorbar=False).relabel("image")
        layers = [under, layers[0].opts(alpha=0.5, backend="bokeh")]
    if stripes:
        layers.append(_stripes(maps))
    if len(layers) == 1:
        return layers[0]
    return elements.figure(layers, title, square=True, show_legend=False)


def _stripes(maps: xr.Dataset) -> hv.Curve:
    x, y = (axis.ravel() for axis in np.meshgrid(maps["x"].values, maps["y"].values))
    steps = np.abs(np.concatenate([np.diff(maps["x"].values), np.diff(maps["y"].values)]))
    reach = np.array([-0.4, 0.4]) * (steps.min() if steps.size else 1)
    theta = maps["direction"].values.ravel()  # Stripes run across the frequency.
    ends = x[:, None] - np.outer(np.sin(theta), reach), y[:, None] + np.outer(np.cos(theta), reach)
    return elements.strokes(*ends, ("x", "y"), colour="white")

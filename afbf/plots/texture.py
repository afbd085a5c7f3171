"""Plots of measurements: spectra and signatures, of one image or of a study's groups."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from afbf.core import checks
from afbf.core.errors import AFBFError
from afbf.core.lengths import readable_unit
from afbf.plots import elements, fields, style, volumes

_APPARENT = hv.Dimension("hurst", label="apparent h")
_DASHES = ("solid", "dashed", "dotted", "dotdash")
#: Beyond ±1.96 of this, an interval would only stretch the axis.
_WIDEST_SE = 0.5
_LEVEL = 0.05


def look(index: int) -> tuple[str, str]:
    """The colour and the dash of one of several lines."""
    turn, colour = divmod(index, len(style.LINES))
    return style.LINES[colour], _DASHES[turn % len(_DASHES)]


def plot_texture(texture: xr.Dataset, variable: str | None = None, **index: int) -> Any:
    """The signature and the spectrum, or one variable. `index` picks from a stack."""
    stack = texture["signature"].dims[:-2]
    if unknown := set(index) - set(stack):
        raise AFBFError(f"This result has no dimension {unknown.pop()!r}.")
    texture = texture.isel(dict.fromkeys(stack, 0) | index)
    plots = {"signature": signature, "spectrum": spectrum}
    if "fabric_strength" in texture:
        plots = {"fabric": volumes.fabric} | plots
    if variable is None:
        return elements.layout(draw(texture) for draw in plots.values())
    arrays = [str(name) for name, own in texture.items() if own.ndim]
    checks.choice("variable", variable, list(dict.fromkeys([*plots, *arrays])))
    return plots[variable](texture) if variable in plots else fields.plot_array(texture[variable])


def _wavelengths(result: xr.Dataset) -> tuple[np.ndarray, hv.Dimension, float]:
    """In the unit that reads best, their dimension, and the factor that took them there."""
    values, units = result["wavelength"].values, result["wavelength"].attrs["units"]
    factor, unit = readable_unit(float(np.median(values)) if len(values) else 1.0, units)
    if units == "1" and "pixel_width" in result.attrs:
        factor, unit = 1 / result.attrs["pixel_width"], "pixel"
    unit = {"1": "", "pixel": "pixels"}.get(unit, style.shortened(unit))
    return values * factor, hv.Dimension("wavelength", unit=unit or None), factor


def _curves(
    result: xr.Dataset, name: str, along: str, labels: Sequence[str], up: hv.Dimension, title: str
) -> hv.Overlay:
    """A line for each label, in the band of its interval."""
    x, across, factor = _wavelengths(result)
    logarithmic, layers = name.startswith("spectrum"), list[Any]()
    for index, label in enumerate(labels):
        own, (colour, dash) = result.isel({along: index}, missing_dims="ignore"), look(index)
        own = own.where(own[f"{name}_se"] < _WIDEST_SE) if f"{name}_se" in own else own
        scale = factor**2 if logarithmic else 1
        if f"{name}_lower" in own:
            known = own[f"{name}_lower"].notnull().values
            lower, upper = (
                own[f"{name}_{end}"].values[known] * scale for end in ("lower", "upper")
            )
            layers.insert(0, elements.band(x[known], lower, upper, (across, up), colour=colour))
        layers.append(elements.curve(x, own[name] * scale, (across, up), label, colour, dash))
    if not len(x):
        return elements.figure(layers, f"{title}: the region is too small for one")
    ticks = style.log_ticks(x) or None
    return elements.figure(layers, title, logx=True, logy=logarithmic, xticks=ticks)


def _directions(result: xr.Dataset) -> tuple[str, list[str]]:
    """Their dimension, and their labels."""
    if "direction" in result.dims:
        return "direction", [f"along {axis}" for axis in result["direction"].values]
    angles = np.degrees(result["angle"].values)
    return "angle", [f"θ = {angle:.0f}°".replace("-", "−") for angle in angles]


def _density(result: xr.Dataset) -> hv.Dimension:
    unit = _wavelengths(result)[1].unit
    return hv.Dimension(
        "C", unit=unit and (f"value² {unit}³" if "ux" in result.coords else f"height² {unit}²")
    )


def signature(texture: xr.Dataset) -> hv.Overlay:
    title = "Signature: apparent h by scale"
    return _curves(texture, "signature", *_directions(texture), _APPARENT, title)


def spectrum(texture: xr.Dataset) -> hv.Overlay:
    name, lines = "spectrum_isotropic", ("angle", ["all directions"])
    if "spectrum" in texture:
        name, lines = "spectrum", _directions(texture)
    return _curves(texture, name, *lines, _density(texture), "Measured spectrum")


def _groups(comparison: xr.Dataset) -> list[str]:
    return [style.shortened(str(label)) for label in comparison["group"].values]


def group_signatures(comparison: xr.Dataset) -> hv.Overlay:
    groups = _groups(comparison)
    return _curves(comparison, "signature_isotropic", "group", groups, _APPARENT, "Mean signature")


def group_spectra(comparison: xr.Dataset) -> hv.Overlay:
    groups, density = _groups(comparison), _density(comparison)
    return _curves(comparison, "spectrum_isotropic", "group", groups, density, "Mean spectrum")


def difference_map(comparison: xr.Dataset) -> hv.Overlay:
    """The statistic of each cell, with a dot where it is significant over the whole map."""
    x, across, _ = _wavelengths(comparison)
    # The row of all directions together lies above the others.
    rows = {
        float(angle): f"{angle:.0f}°".replace("-", "−")
        for angle in np.degrees(comparison["angle"].values)
    }
    rows[max(rows) + 52] = "all"
    x, angle = (own.ravel() for own in np.meshgrid(x, list(rows)))
    value, p_value = (
        np.append(comparison[name].values, comparison[f"{name}_isotropic"].values)
        for name in ("map_statistic", "map_p_adjusted")
    )
    signed, half = comparison.sizes["group"] == 2, 2**0.25
    largest = float(np.nanmax(np.abs(value), initial=4))
    cells = hv.Rectangles(
        (x / half, angle - 22.5, x * half, angle + 22.5, value, p_value),
        [across, style.ANGLE, "right", "top"],
        ["statistic", "p"],
    )
    colours = style.colour_bar(
        -largest * signed, largest, style.DIVERGING if signed else style.SEQUENTIAL
    )
    colours |= {"clabel": "t, second − first group" if signed else "√F", "color": "statistic"}
    tooltips = [("statistic", "@statistic"), ("adjusted p", "@p")]
    cells.opts(line_color=None, hover_tooltips=tooltips, backend="bokeh", **colours)
    differs = p_value < _LEVEL
    dots = hv.Points((x[differs], angle[differs]), [across, style.ANGLE])
    dots.opts(color=style.INK, line_color="white", size=6, backend="bokeh")
    axes = {"xticks": style.log_ticks(x) or None, "yticks": list(rows.items()), "ylabel": "θ"}
    title = "Where they differ (dots: p < 0.05)"
    return elements.figure([cells, dots], title, logx=True, show_legend=False, padding=0, **axes)

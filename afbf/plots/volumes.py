"""Plots of directions in space: a volume's h and its fabric, and its h beside its radiograph's.

A direction and its opposite are one, so half of the sphere shows them all. It is seen from +z, in
Lambert's projection, which keeps areas: z is in the middle and the (x, y) plane on the rim.
"""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from afbf.estimators.summary import is_settled
from afbf.plots import elements, style

_PLANE = ["across", "up"]
_PIXELS_ACROSS = 161
_BARE = {"xaxis": None, "yaxis": None, "show_frame": False, "show_legend": False}


def on_disc(vectors: np.ndarray) -> np.ndarray:
    """Rows of unit vectors (x, y, z) as points of the unit disc."""
    vectors = np.where(vectors[:, 2:] < 0, -vectors, vectors)
    return vectors[:, :2] / np.sqrt(1 + vectors[:, 2:])


def _words(places: Any, texts: list[str], **look: Any) -> hv.Labels:
    labels = hv.Labels((*np.transpose(places), texts), _PLANE, "text")
    return labels.opts(text_font_size="12px", text_color=style.INK, backend="bokeh", **look)


def _disc(under: Any, vectors: np.ndarray, names: list[str], title: str, size: Any) -> hv.Overlay:
    """Circles at 30°, 60° and 90° from z, with these directions marked and named."""
    turn = np.append(np.exp(1j * np.linspace(0, 2 * np.pi, 121)), np.nan)
    rings = np.outer(np.sqrt(1 - np.cos(np.radians([30, 60, 90]))), turn).ravel()
    mesh = np.append(rings, [-1, 1, np.nan, -1j, 1j])
    grid = hv.Curve((mesh.real, mesh.imag), *_PLANE)
    grid.opts(color=style.INK, alpha=0.35, line_width=1, backend="bokeh")
    frame = hv.Points([(-1.2, -1.2), (1.2, 1.2)], _PLANE)  # Labels claim no room.
    places = on_disc(vectors)
    marks = hv.Points((*places.T, np.broadcast_to(size, len(places))), _PLANE, "size")
    marks.opts(color=style.ORANGE, line_color="white", size="size", backend="bokeh")
    # A name lies above or below its mark, clear of both the rim and the z in the middle.
    outwards = np.where(places[:, 1] > 0.05, 1, -1) * np.where(np.abs(places[:, 1]) > 0.5, -1, 1)
    beside = places * [0.8, 1] + np.outer(outwards, [0, 0.17])
    on_white = {"background_fill_color": "white", "background_fill_alpha": 0.85}
    layers = [
        *(under, grid, frame.opts(alpha=0, backend="bokeh"), marks),
        _words([(1.1, 0), (0, 1.1), (0.06, 0.07)], ["x", "y", "z"]),
        _words(beside, names, **on_white).opts(text_color="black", backend="bokeh"),
    ]
    return elements.figure(layers, title, square=True, **_BARE)


def hurst_on_sphere(fit: xr.Dataset) -> hv.Overlay:
    """With the roughest and the smoothest directions, if h is shown to depend on direction."""
    axis = np.linspace(-1, 1, _PIXELS_ACROSS)
    x, y = (xr.DataArray(axis, {name: axis}) for name in _PLANE)
    height = 1 - y**2 - x**2
    where = {"latitude": np.arcsin(height.clip(0)), "longitude": np.arctan2(y, x)}
    hurst = fit["hurst_map"].interp(where).where(height >= 0).transpose("up", "across")
    # The colours span at least four standard errors, so that chance does not look like a pattern.
    middle = (hurst.max().item() + hurst.min().item()) / 2
    reach = max(hurst.max().item() - middle, 2 * fit["hurst_map_se"].median().item())
    limits = middle - reach, middle + reach
    picture = elements.image(hurst, cmap=style.SEQUENTIAL, clim=limits, clabel="h")
    picture.opts(clipping_colors={"NaN": "transparent"}, backend="bokeh")
    varies = is_settled(fit) and fit["hurst_p_value"] < 0.05
    names = [name for name in ("roughest", "smoothest") if varies and fit[name].notnull().all()]
    vectors = np.reshape([fit[name].values for name in names], (-1, 3))
    title = "h over the sphere" if is_settled(fit) else f"h is not settled: {fit['verdict'].item()}"
    return _disc(picture, vectors, names, title, 10)


def fabric(texture: xr.Dataset) -> hv.Overlay:
    """The three principal directions, each with its share of the power."""
    known = texture.dropna("principal", subset=["fabric_strength"])
    shares = known["fabric_strength"].values
    names = [f"{share:.0%}" for share in shares]
    title = "Fabric: shares of the power"
    return _disc(None, known["fabric_direction"].values, names, title, 6 + 22 * shares)


def radiograph_beside_volume(volume: xr.Dataset, radiograph: xr.Dataset, angles: Any) -> hv.Overlay:
    """Both fits, in their intervals. The volume's directions are the radiograph's `angles`."""
    dims, layers = (style.ANGLE, hv.Dimension("hurst", label="h")), list[Any]()
    for label, colour, x, fit, name, shift in (
        ("radiograph", style.ORANGE, radiograph["theta"], radiograph, "hurst_profile", 0),
        ("volume + ½", style.BLUE, angles, volume, "hurst", 0.5),
    ):
        hurst, lower, upper = (fit[name + end].values + shift for end in ("", "_lower", "_upper"))
        layers.insert(0, elements.band(np.degrees(x), lower, upper, dims, colour=colour))
        layers.append(elements.curve(np.degrees(x), hurst, dims, label, colour))
    own = elements.curve(np.degrees(angles), volume["hurst"], dims, "volume", style.BLUE, "dashed")
    return elements.figure([*layers, own], "h, with 95 % intervals", **style.OVER_ANGLES)

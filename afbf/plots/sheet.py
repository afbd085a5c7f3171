"""Plots of a Brownian sheet: its axes, and the spread of their estimates."""

import math

import holoviews as hv
import numpy as np
import xarray as xr

import afbf
from afbf.plots import elements, style

PARAMETERS = {"theta": "rotation θ (°)", "a": "shift a", "b": "shift b"}
#: Axes estimated further away than this would shrink the unit square to a dot.
_FARTHEST = 30


def axes(
    image: xr.DataArray | None, model: afbf.BrownianSheet | None, fit: xr.Dataset | None = None
) -> hv.Overlay:
    """An image of a sheet, with the true axes of `model` and the estimated ones of `fit`."""
    found = None
    if fit is not None and max(abs(fit["a"].item()), abs(fit["b"].item())) < _FARTHEST:
        found = afbf.BrownianSheet(*(fit[name].item() for name in PARAMETERS))
    layers = [None if image is None else elements.image(image)]
    for sheet, label, colour, dash in (
        (model, "true axes", style.ORANGE, "solid"),
        (found, "estimated from the image", style.BLUE, "dashed"),
    ):
        if sheet is not None:
            ends = sheet.axes()
            lines = elements.strokes(ends["x"], ends["y"], ("x", "y"), label, colour)
            layers.append(lines.opts(line_dash=dash, line_width=2, backend="bokeh"))
    if image is None:
        layers.append(elements.curve([0, 1, 1, 0, 0], [0, 0, 1, 1, 0], "xy", "image", style.INK))
    return elements.figure(layers, "The sheet and its axes", square=True)


def estimates(study: xr.Dataset, name: str) -> hv.Overlay:
    """The histogram of one parameter's estimates over the runs of `afbf.sheet_study`."""
    scale, unit = (math.degrees(1), "°") if name == "theta" else (1, "")
    values = scale * study[name].values
    title = f"The paper's estimator: SD {np.nanstd(values):.2g}{unit}"
    return elements.histogram(values, scale * study[f"true_{name}"].item(), title, PARAMETERS[name])

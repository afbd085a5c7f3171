"""`plot`: recognise a result, and draw it at a size that suits a notebook."""

import inspect
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

import afbf
from afbf.core.checks import brief
from afbf.core.errors import AFBFError
from afbf.models.base import Model
from afbf.plots import accuracy, elements, fields, planning, sheet, sweeps
from afbf.plots.slices import check_names

#: The longer side of the frame of an image, and the frame of any other plot, in pixels.
_SIDE, _FRAME = 340, {"frame_width": 380, "frame_height": 260}
#: HoloViews drops an overlay's options when a user lays more over it, but keeps its layers'.
_INHERITED = (
    *("title", "xlabel", "ylabel", "xlim", "ylim", "xticks", "yticks", "xrotation", "logx", "logy"),
    *("frame_width", "frame_height", "data_aspect", "show_grid", "fontsize", "toolbar"),
)


def plot(result: Any, variable: str | None = None, **options: Any) -> Any:
    """Draw any result or model as a HoloViews object.

    Overlay it with `*`, lay it out with `+`, restyle it with `.opts` and save it with
    `holoviews.save`. It needs no `holoviews.extension` first.

    Parameters
    ----------
    result
        A field, signal, volume or stack; a model; or the Dataset of `estimate`, `local_maps`,
        `sweep`, `predict`, `convergence`, `analyse` or any other function of this package.
    variable
        The one variable to draw, such as "rmse" of a sweep or "variogram" of a model. By default,
        the plots that say most about the result.
    **options
        For a sweep: `x` and `y` name the axes, `at={"angle": 0}` holds the others at a value
        (by default their first), and `kind` is "map" or "lines". For an array: an index along
        any dimension, as in `sample=3` or `z=10`.

    Returns
    -------
    holoviews.core.Dimensioned
        An element, an `Overlay` or a `Layout`, with options for the Bokeh backend.

    Examples
    --------
    >>> import afbf
    >>> field = afbf.simulate(afbf.two_cone(0.7, 0.5), 65, seed=1)
    >>> type(afbf.plot(field).opts(cmap="viridis")).__name__
    'Image'
    >>> len(afbf.plot(field) + afbf.plot(afbf.two_cone(0.7, 0.5), "hurst"))
    2
    """
    if isinstance(result, np.ndarray) and 1 <= result.ndim <= 3:
        result = xr.DataArray(result, dims=("z", "y", "x")[-result.ndim :])
    if not isinstance(result, xr.DataArray | xr.Dataset | Model):
        raise AFBFError(f"plot draws a result or a model, not {brief(result)}.")
    if draw := _own_plotter(result):
        accepted = inspect.signature(draw).parameters
        if not any(p.kind is p.VAR_KEYWORD for p in accepted.values()):
            check_names("option", options, list(accepted)[2:])
        return _sized(draw(result, variable, **options))
    panels = _panels(result)
    if variable in panels or (variable is None and panels):
        check_names("option", options, [])
        drawn = [draw() for name, draw in panels.items() if variable in (None, name)]
        return _sized(drawn[0] if len(drawn) == 1 else elements.layout(drawn, 3))
    arrays = _arrays(result)
    check_names("variable", [variable], list({**panels, **arrays}))
    if not arrays:
        raise AFBFError("This result holds only single numbers. Print it instead.")
    array = arrays[variable or next(iter(arrays))]
    check_names("dimension", options, [str(dim) for dim in array.dims])
    return _sized(fields.plot_array(array, **options))


def _own_plotter(result: Any) -> Callable[..., Any] | None:
    """The function of (result, variable, **options) for results that have options of their own."""
    if not isinstance(result, xr.Dataset):
        return None
    if "study_mode" in result.attrs:
        return sweeps.plot_sweep
    has_hurst = "hurst" in result
    for matches, module, name in (
        ("measure" in result.dims, "study", "plot_comparison"),
        ("image" in result.dims and "hurst_mean" in result, "study", "plot_table"),
        ("signature" in result, "texture", "plot_texture"),
        ("apparent_hurst" in result, "fit_spectra", "plot_signature"),
        ("psd_isotropic" in result, "fit_spectra", "plot_psd"),
        (has_hurst and "coherence" in result, "fit", "plot_local_maps"),
        (has_hurst and "estimator" in result.attrs, "fit", "plot_fit"),
    ):
        if matches:
            return getattr(import_module(f"afbf.plots.{module}"), name)
    return None


def _panels(result: Any) -> dict[str, Callable[[], Any]]:
    """The plots made for this kind of result, each under the name of the variable it shows."""
    if isinstance(result, afbf.BrownianSheet):
        return {"axes": lambda: sheet.axes(afbf.simulate(result, 257, seed=0), result)}
    if isinstance(result, Model):
        return fields.model_panels(result)
    if isinstance(result, xr.DataArray):
        return {}
    table: dict[str, tuple[str, Callable[..., Any]]] = {
        # name: (a variable that only this kind of result has, its plot)
        "error": ("theoretical_slope", accuracy.convergence),
        "estimation_error": ("estimation_error", accuracy.sampling_error),
        "mean_p_value": ("mean_p_value", accuracy.p_values),
        "mean_error": ("seconds", accuracy.simulators),
        "cost": ("q", accuracy.bands),
        "average_hurst": ("line_hurst", fields.lines_and_averages),
        "kriged_mean": ("kriged_sd", fields.kriged_mean),
        "kriged_sd": ("kriged_sd", fields.kriged_sd),
        "power_curve": ("power_curve", planning.power_curves),
        "bias": ("rmse", fields.prediction),
        **{name: ("true_theta", partial(sheet.estimates, name=name)) for name in sheet.PARAMETERS},
    }
    if "kolmogorov_bound" in result and set(result["kolmogorov_bound"].dims) == {"x", "y"}:
        table["relative_error"] = ("relative_error", accuracy.error_map)
    if "angle" in result.dims:
        table["average_holder"] = ("line_holder", fields.regularity)
    if "quadrant" in result and result["quadrant"].ndim == 0:
        table["axes"] = ("quadrant", partial(sheet.axes, None, None))
    return {name: partial(draw, result) for name, (mark, draw) in table.items() if mark in result}


def _arrays(result: Any) -> dict[str, xr.DataArray]:
    if isinstance(result, xr.DataArray):
        return {str(result.name): result}
    variables = result.data_vars.items() if isinstance(result, xr.Dataset) else ()
    return {str(name): own for name, own in variables if own.ndim and own.dtype.kind in "fiub"}


def _sized(drawing: Any) -> Any:
    for panel in drawing.values() if isinstance(drawing, hv.Layout) else [drawing]:
        if not isinstance(panel, hv.Element | hv.Overlay) or isinstance(panel, hv.Div | hv.Table):
            continue
        own = panel.opts.get("plot", backend="bokeh", defaults=False).kwargs
        frame = _FRAME
        if own.get("data_aspect") or panel.traverse(specs=[hv.Image]):
            first = panel.traverse(specs=[hv.Element])[0]
            wide = not np.ptp(first.range(0)) < np.ptp(first.range(1))
            frame = {"frame_width" if wide else "frame_height": _SIDE}
        panel.opts(backend="bokeh", **frame)
        if isinstance(panel, hv.Overlay) and len(panel):
            inherited = {name: value for name, value in (own | frame).items() if name in _INHERITED}
            panel.get(0).opts(backend="bokeh", **inherited)
    return drawing

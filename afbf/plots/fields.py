"""Plots of fields, of the models that they follow, and of their regularity."""

import math
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

import afbf
from afbf.core import checks
from afbf.core.errors import AFBFError
from afbf.estimators.base import Z95
from afbf.models.base import Model, PlaneField
from afbf.plots import elements, style

DEGREES = np.linspace(-90, 90, 361)
_LAGS = np.linspace(-0.5, 0.5, 81)
_SPACE = ("z", "y", "x", "point")
_MOST_SAMPLES = 6
_MOST_STROKES_A_SIDE = 13


def title_of(array: xr.DataArray) -> str:
    return style.sentence(style.readable(str(array.attrs.get("long_name", array.name or ""))))


def plot_array(array: xr.DataArray, **position: Any) -> Any:
    """A signal, an image, scattered points or three cuts through a volume; of a stack, a few.

    `position` picks one index of any dimension, as in `sample=3` or `z=10`.
    """
    for dim, index in position.items():
        checks.integer(dim, index, least=-array.sizes[dim], most=array.sizes[dim] - 1)
    array = array.isel(position)
    if array.ndim == 0 or array.size == 0 or array.dtype.kind not in "fiub":
        raise AFBFError("Only an array of numbers with at least one dimension can be drawn.")
    space: list[Any] = [dim for dim in array.dims if dim in _SPACE] or list(array.dims[-2:])
    stacked = [dim for dim in array.dims if dim not in space]
    if stacked:
        array = array.isel(dict.fromkeys(stacked[1:], 0)).transpose(stacked[0], ...)
        stack = [array[i] for i in range(min(len(array), _MOST_SAMPLES if len(space) < 3 else 1))]
    else:
        stack = [array]
    if len(space) == 3:
        return elements.layout((section(stack[0], str(along)) for along in space), 3)
    if len(space) == 1 and space != ["point"]:
        return _signals(stack)
    draw = points if space == ["point"] else _picture
    if len(stack) == 1:
        return draw(stack[0], title_of(array))
    return elements.layout((draw(one, f"{stacked[0]} {i}") for i, one in enumerate(stack)), 3)


def _picture(array: xr.DataArray, title: str) -> hv.Image:
    if set(array.dims) == {"x", "y"}:
        array = array.transpose("y", "x")
    if array.dims[0] not in array.coords:  # Without coordinates, row 0 is the top one.
        array = array.assign_coords({array.dims[0]: np.arange(len(array))[::-1]})
    steps = [np.diff(array[dim].values) for dim in array.dims]
    cmap = style.GREYS if array.name in ("field", "image", "radiograph", None) else style.SEQUENTIAL
    if all(np.allclose(own, own[:1], rtol=1e-3, atol=0) for own in steps):
        return elements.image(array, title, cmap=cmap)
    array = array.sortby(list(array.dims))
    up, across = (array[dim] for dim in array.dims)
    mesh = hv.QuadMesh((across.values, up.values, array.values), [across.name, up.name], "value")
    colours = style.colour_bar(array.min().item(), array.max().item(), cmap)
    return style.styled(mesh, title, tools=["hover"], **colours)


def section(volume: xr.DataArray, along: str) -> hv.Image:
    """The cut through the middle of a volume, across one of its axes."""
    cut = volume.isel({along: volume.sizes[along] // 2})
    return _picture(cut, f"Slice at {along} = {volume[along][volume.sizes[along] // 2].item():.3g}")


def _signals(stack: list[xr.DataArray]) -> hv.Overlay:
    x = stack[0][stack[0].dims[0]]
    name = title_of(stack[0]) or "value"
    dims = (style.ANGLE if x.name == "angle" else str(x.name)), ("value", name)
    position = np.degrees(x.values) if x.name == "angle" else x.values
    ticks = {}
    if x.dtype.kind not in "fiu":
        position = np.arange(len(x))
        ticks = {"xticks": [(i, style.shortened(str(text))) for i, text in enumerate(x.values)]}
    order = np.argsort(position)
    lines = [
        elements.curve(position[order], one.values[order], dims, colour=colour)
        for one, colour in zip(stack, style.LINES, strict=False)
    ]
    return elements.figure(lines, name, **ticks)


def points(array: xr.DataArray, title: str) -> hv.Points:
    """Values at scattered points."""
    dots = hv.Points((array["x"].values, array["y"].values, array.values), vdims="value")
    look = style.colour_bar(array.min().item(), array.max().item(), style.SEQUENTIAL)
    look |= {"color": "value", "size": 5, "tools": ["hover"]}
    return style.styled(dots, title, square=True, **look)


def known_data(data: xr.DataArray) -> Any:
    """An image with gaps. If it is mostly gaps, its pixels are drawn as dots, to be seen."""
    if data.count() > data.size / 2:
        return elements.image(data, "The known pixels")
    known = data.stack(point=("y", "x")).dropna("point")
    return points(known, f"The {len(known)} known points")


def kriged_mean(kriged: xr.Dataset) -> hv.Image:
    return elements.image(kriged["kriged_mean"], "The mean of all fields through the data")


def kriged_sd(kriged: xr.Dataset) -> hv.Image:
    return elements.image(kriged["kriged_sd"], "Their standard deviation", cmap=style.SEQUENTIAL)


def hurst_and_stripes(maps: xr.Dataset, title: str, limits: tuple[float, float]) -> hv.Overlay:
    """A map of h, under strokes along the stripes, which run across the `direction`."""
    stride = math.ceil(max(maps["hurst"].shape) / _MOST_STROKES_A_SIDE)
    theta = maps["direction"][stride // 2 :: stride, stride // 2 :: stride]
    x, y = (axis.reshape(-1, 1) for axis in np.meshgrid(theta["x"].values, theta["y"].values))
    reach = np.array([-0.4, 0.4]) * np.ptp(x) / max(theta.sizes["x"] - 1, 1)
    angle = theta.values.reshape(-1, 1)
    ends = x - reach * np.sin(angle), y + reach * np.cos(angle)
    picture = elements.image(maps["hurst"], cmap=style.SEQUENTIAL, clim=limits)
    stripes = elements.strokes(*ends, ("x", "y"), colour="white")
    return elements.figure([picture, stripes], title, square=True)


def hurst_profile(model: Model) -> hv.Curve:
    """h(θ), with gaps in the directions that hold no power."""
    hurst = np.asarray(model.directional_hurst(np.radians(DEGREES)), dtype=float)
    hurst = np.where(np.isfinite(hurst), hurst, np.nan)
    line = elements.curve(DEGREES, hurst, (style.ANGLE, "h"))
    top = float(np.ceil(np.nanmax(hurst, initial=1)))
    return style.styled(line, "Smoothness h(θ)", ylim=(0, top), **style.OVER_ANGLES)


def weight_profile(model: Any) -> hv.Curve:
    """c(θ). That of a deformed field is shown as it was before the deformation."""
    deformed = isinstance(model, afbf.Deformed)
    weight = (model.model if deformed else model).topothesy(np.radians(DEGREES))
    line = elements.curve(DEGREES, weight, (style.ANGLE, "c"), colour=style.ORANGE)
    title = "Weight c(θ), " + ("before deformation" if deformed else "the topothesy")
    return style.styled(line, title, ylim=(0, 1.1 * weight.max()), **style.OVER_ANGLES)


def model_variogram(model: Model) -> xr.DataArray:
    return afbf.variogram(model, _LAGS, _LAGS[::-1])


def variogram(values: xr.DataArray) -> hv.Image:
    return elements.image(values, "Variogram v", cmap=style.SEQUENTIAL)


def _volume_profile(model: Model) -> hv.Image:
    longitude, latitude = np.linspace(-180, 180, 145), np.linspace(90, -90, 73)
    turn, tilt = np.meshgrid(np.radians(longitude), np.radians(latitude))
    vectors = np.stack([np.cos(tilt) * np.cos(turn), np.cos(tilt) * np.sin(turn), np.sin(tilt)], -1)
    hurst = np.reshape(model.directional_hurst(vectors.reshape(-1, 3)), turn.shape)
    coords = {"latitude": latitude, "longitude": longitude}
    array = xr.DataArray(np.where(np.isfinite(hurst), hurst, np.nan), coords, list(coords))
    labels: dict[str, Any] = {
        "xlabel": "angle from x towards y (°)",
        "ylabel": "angle towards z (°)",
    }
    return elements.image(array, "Smoothness h by direction", cmap=style.SEQUENTIAL, **labels)


def model_panels(model: Model) -> dict[str, Any]:
    """The plots that a model has, by name, each as a function of no argument."""
    if model.ndim == 3:
        return {"hurst": lambda: _volume_profile(model)}
    if hasattr(model, "maps"):
        maps = model.maps(129)
        limits = maps["hurst"].min().item() - 0.01, maps["hurst"].max().item() + 0.01
        return {"hurst": lambda: hurst_and_stripes(maps, "Smoothness h, and the stripes", limits)}
    if not isinstance(model, PlaneField):
        return {"field": lambda: elements.image(afbf.simulate(model, 257, seed=0), "One sample")}
    panels = {}
    if type(model).directional_hurst is not Model.directional_hurst:
        panels["hurst"] = lambda: hurst_profile(model)
    if isinstance(model, afbf.Deformed) or callable(getattr(model, "topothesy", None)):
        panels["topothesy"] = lambda: weight_profile(model)
    return panels | {"variogram": lambda: variogram(model_variogram(model))}


def _by_degrees(result: xr.Dataset) -> tuple[np.ndarray, xr.Dataset]:
    result = result.sortby("angle")
    return np.degrees(result["angle"].values), result


def regularity(theory: xr.Dataset) -> hv.Overlay:
    """The exponents of `afbf.regularity` against direction."""
    degrees, theory = _by_degrees(theory)
    names = {"average_holder": "of averages", "line_holder": "along lines"}
    lines = [
        elements.curve(degrees, theory[name].where(np.isfinite), (style.ANGLE, "exponent"), *look)
        for name, *look in zip(names, names.values(), style.LINES, strict=False)
    ]
    return elements.figure(lines, "Hölder exponents", **style.OVER_ANGLES)


def lines_and_averages(result: xr.Dataset, theory: xr.Dataset | None = None) -> hv.Overlay:
    """Roughness along lines beside that of averages; `theory` is from `afbf.regularity`."""
    (degrees, result), dims = _by_degrees(result), (style.ANGLE, "h")
    ends = result["average_hurst_lower"], result["average_hurst_upper"]
    layers = [
        elements.band(degrees, *ends, dims, "95 % interval"),
        elements.markers(degrees, result["average_hurst"], dims, "from averages"),
        elements.markers(
            degrees, result["line_hurst"], dims, "along lines", style.ORANGE, "square"
        ),
    ]
    if theory is not None:
        degrees, theory = _by_degrees(theory.where(np.isfinite(theory["line_holder"])))
        hurst = theory["directional_hurst"].where(np.isfinite)
        layers += [
            elements.curve(degrees, hurst, dims, "theory: h(θ)", dash="dashed"),
            elements.curve(
                degrees, theory["line_holder"], dims, "theory: least h", style.ORANGE, "dashed"
            ),
        ]
    return elements.figure(layers, "Measured smoothness", **style.OVER_ANGLES)


def prediction(result: xr.Dataset) -> hv.Overlay:
    """What `afbf.predict` expects of an estimator: its mean and spread beside the truth."""
    axis = result[result["bias"].dims[0]]
    if axis.name == "angle":
        x, dims, ticks = np.degrees(axis.values), (style.ANGLE, "h"), style.OVER_ANGLES
    else:
        x, dims = np.arange(len(axis)), (str(axis.name), "value")
        ticks = {"xticks": list(enumerate(map(str, axis.values))), "xlim": (-0.5, len(x) - 0.5)}
    mean = result["truth"] + result["bias"]
    layers = [
        elements.error_bars(x, mean, Z95 * result["std"], dims),
        elements.markers(x, mean, dims, "mean, with 95 % of estimates"),
        elements.markers(x, result["truth"], dims, "truth", style.RED, "square"),
    ]
    return elements.figure(layers, "Predicted estimates", padding=0.1, **ticks)

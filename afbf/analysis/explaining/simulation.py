"""Models, their fields, and how well simulators draw them."""

import math
from contextlib import suppress

import numpy as np
import xarray as xr

from afbf.analysis.explaining.text import Account, label_of, number, percent, place, span
from afbf.analysis.findings import degrees
from afbf.core.descriptions import from_description
from afbf.core.errors import AFBFError
from afbf.estimators.summary import summary
from afbf.models.base import Model

#: An error under this is rounding, and the simulator exact.
_ROUNDING = 1e-10


def model(subject: Model) -> Account:
    with suppress(AFBFError):
        return extremes(summary(subject))  # type: ignore[arg-type]
    if hasattr(subject, "maps"):
        return [f"Across the image, h runs from {span(subject.maps(33)['hurst'])}."], []
    with suppress(AFBFError):
        if subject.ndim == 2:
            hurst = xr.DataArray(subject.directional_hurst(np.radians(np.arange(-89.5, 90))))
            return [f"Over the directions, h is {span(hurst.where(np.isfinite))}."], []
    return [f"A {type(subject).__name__}, in {subject.ndim} dimensions."], []


def extremes(found: xr.Dataset) -> Account:
    """The result of `summary`."""
    least, most = (found[f"hurst_{end}"].item() for end in ("min", "max"))
    if math.isnan(least):
        return ["The least h, and with it the fractal dimension, is not determined."], []
    dimension = f"The surface has fractal dimension {found['fractal_dimension'].item():.2f}."
    if least == most:
        return [f"h is {number(least)} in every direction that has power.", dimension], []
    roughest = f"The roughest waves, with h = {number(least)}, lie at θ = "
    roughest += degrees(found["angle_min"].item())
    if not math.isnan(most):
        roughest += f"; the smoothest, with {number(most)}, at {degrees(found['angle_max'].item())}"
    return [roughest + ".", dimension], []


def array(values: xr.DataArray) -> Account:
    name = str(values.attrs.get("long_name", values.name or "array"))
    size = " × ".join(map(str, values.shape)) or "1"
    unit = "" if (own := values.attrs.get("units", "1")) == "1" else f" {own}"
    sentences = [f"{name[:1].upper()}{name[1:]}: {size} values"]
    if values.chunks is None and values.dtype.kind in "fiu" and values.count():
        sentences[0] += f", from {span(values, 3)}{unit}"
        if missing := values.size - values.count().item():
            sentences[0] += f", with {missing:,} missing"
    sentences[0] += "."
    if "seed" in values.attrs:
        by = f" by {label_of(values, 'simulator')}" * ("simulator" in values.attrs)
        sentences.append(f"It was drawn{by} from seed {values.attrs['seed']}.")
    with suppress(AFBFError, KeyError):
        sentences += model(from_description(values.attrs["model"]))[0]
    return sentences, []


def regularity(theory: xr.Dataset) -> Account:
    lines, averages = (span(theory[f"{n}_holder"].where(np.isfinite)) for n in ("line", "average"))
    return [f"The Hölder exponent is {lines} along lines, and {averages} for averages."], []


def bands(chosen: xr.Dataset) -> Account:
    length = chosen["cost"].sum().item()
    return [f"{chosen.sizes['band']:,} bands, together {length:,} times the side of the grid."], []


def simulation_error(errors: xr.Dataset) -> Account:
    name, worst = label_of(errors, "simulator"), errors["max_error"].item()
    if worst < _ROUNDING:
        return [f"{name} is exact on this grid, to rounding."], []
    return [
        f"With {name}, the variogram is off by {percent(errors['mean_error'])} on average and "
        f"{percent(worst)} at worst.",
        f"No increment's distribution is further from the model's than "
        f"{percent(errors['kolmogorov_distance'].max())} (Kolmogorov distance).",
    ], []


def convergence(curves: xr.Dataset) -> Account:
    curves = curves.expand_dims([dim for dim in ("rule", "epsilon") if dim not in curves.dims])
    curves = curves.broadcast_like(curves["error"])
    cells = [
        curves.isel(rule=i, epsilon=j)
        for i, j in np.ndindex(curves.sizes["rule"], curves.sizes["epsilon"])
    ]
    best = min(cells, key=lambda cell: cell["mean_error"].item())
    sentences = [
        f"ε = {number(best['epsilon'], 3)} takes {best['bands'].item():,.0f} bands, together "
        f"{best['cost'].item():,.0f} times the side of the grid.",
        f"With the {best['rule'].item()} rule, the variogram is then off by "
        f"{percent(best['mean_error'])} on average and {percent(best['max_error'])} at worst, "
        f"and the Kolmogorov bound is {percent(best['kolmogorov_bound'])}.",
    ]
    if "slope" in best:
        sentences.append(
            f"The error falls as ε to the power {best['slope'].item():.2f}; theory guarantees "
            f"{number(best['theoretical_slope'])}."
        )
    rows = [
        {"Rule": own["rule"].item(), "ε": number(own["epsilon"], 3)}
        | {"Bands": f"{own['bands'].item():,.0f}", "Mean error": percent(own["mean_error"])}
        | {"Worst error": percent(own["max_error"])}
        for own in cells
    ]
    return sentences, rows if len(rows) > 1 else []


def adequacy(test: xr.Dataset) -> Account:
    last = test.isel(samples=-1)
    return [
        f"The variogram of {last['samples'].item():,} fields from {label_of(test, 'simulator')} is "
        f"off by {percent(last['estimation_error'])}, where an exact simulator's would typically "
        f"be off by {percent(last['expected_error'])}.",
        f"The χ² test's mean p-value is {last['mean_p_value'].item():.2f}: it stays near 0.5 for "
        "an exact simulator, and falls to 0 for a poor one.",
    ], []


def simulators(race: xr.Dataset) -> Account:
    each = [race.isel(simulator=k) for k in range(race.sizes["simulator"])]
    best, quickest = (
        place(min(each, key=lambda own: own[name].item())["simulator"])
        for name in ("mean_error", "seconds")
    )
    rows = [
        {
            "Simulator": place(own["simulator"]),
            "Mean error": "exact" if own["mean_error"] < _ROUNDING else percent(own["mean_error"]),
            "Time per field": f"{number(1000 * own['seconds'])} ms",
        }
        for own in each
    ]
    return [f"The most accurate simulator here is {best}, and the quickest {quickest}."], rows


def kriging(kriged: xr.Dataset) -> Account:
    return [
        f"The mean of all fields through the data runs from {span(kriged['kriged_mean'])}.",
        f"Their standard deviation reaches {number(kriged['kriged_sd'].max())}.",
    ], []

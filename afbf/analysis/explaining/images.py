"""What was measured or fitted on an image."""

import math

import numpy as np
import xarray as xr

from afbf.analysis import findings
from afbf.analysis.explaining.text import Account, number, place, span, with_interval
from afbf.analysis.findings import p_value
from afbf.analysis.measurement import fit_rows, summarised
from afbf.analysis.statistics import LEVEL
from afbf.estimators.summary import is_settled

_SLOPES = {"spectrum": "band_hurst", "variogram": "variogram_hurst"}
_INTERVALS = "Each ± is half of a 95 % interval."


def _scalars(result: xr.Dataset) -> dict:
    return {name: own.values.item() for name, own in result.variables.items() if not own.ndim}


def _answer(summary: xr.Dataset) -> list[str]:
    return [findings.answer(fit_rows(summary, "", None)[0])]


def texture(result: xr.Dataset) -> Account:
    dim, heading = ("angle", "θ") if "angle" in result.dims else ("direction", "Direction")
    rows = [
        {heading: place(own[dim])}
        | {
            f"h from the {source}": with_interval(
                own[f"{name}_by_{dim}"], own[f"{name}_by_{dim}_se"]
            )
            for source, name in _SLOPES.items()
        }
        for own in (result.isel({dim: k}) for k in range(result.sizes[dim]))
    ]
    return [*_answer(summarised(result, texture=result)), _INTERVALS], rows


def fit(result: xr.Dataset) -> Account:
    hurst, rows = result["hurst"], []
    if hurst.ndim and is_settled(result):
        dim = hurst.dims[0]
        rows = [
            {"θ" if dim == "angle" else "Direction": place(own[dim])}
            | {"h, with 95 % interval": with_interval(own["hurst"], own["hurst_se"])}
            for own in (result.isel({dim: k}) for k in range(hurst.size))
        ]
    return _answer(summarised(result)), rows


def anisotropy(result: xr.Dataset) -> Account:
    return [findings.direction(_scalars(result), "") or "No direction could be measured."], []


def sheet_axes(result: xr.Dataset) -> Account:
    if not is_settled(result):
        return ["This image does not settle the axes of a Brownian sheet."], []
    theta = with_interval(np.degrees(result["theta"]), np.degrees(result["theta_se"]), "°")
    a, b = (with_interval(result[n], result[f"{n}_se"]) for n in "ab")
    return [
        f"The axes are turned by θ = {theta} and meet at a = {a}, b = {b} (95 % intervals)."
    ], []


def isotropy_test(result: xr.Dataset) -> Account:
    if not is_settled(result):
        return [f"{findings.verdict(_scalars(result))}, so isotropy cannot be tested."], []
    sentences = []
    for subject, name in (("the texture", "p_value"), ("h itself", "hurst_p_value")):
        p = result[name].item()
        strength = "evidence" if p < LEVEL else "no evidence"
        sentences.append(
            f"Whether {subject} depends on direction could not be tested."
            if math.isnan(p)
            else f"There is {strength} that {subject} depends on direction "
            f"(p {'= ' * (p >= 0.001)}{p_value(p)})."
        )
    return sentences, []


def lines_and_averages(result: xr.Dataset) -> Account:
    return [
        f"Along lines, h is {span(result['line_hurst'])}.",
        f"Averages across the image give {span(result['average_hurst'])}, by direction.",
    ], []


def maps(result: xr.Dataset) -> Account:
    hurst = result["hurst"]
    sentences = [f"Over {hurst.count().item():,} places, the local h is {span(hurst)}."]
    if "hurst_se" in result and hurst.count():
        typical = with_interval(hurst.median(), result["hurst_se"].median())
        sentences.append(f"A typical window gives {typical} (95 % interval).")
    return sentences, []


def signature(result: xr.Dataset) -> Account:
    apparent = result["apparent_hurst"].mean("angle")
    return [f"From one wavelength to another, the apparent h is {span(apparent)}."], []


def psd(result: xr.Dataset) -> Account:
    power = result["psd_isotropic"].where(lambda own: own > 0, drop=True)
    slope = np.polyfit(np.log(power["q"]), np.log(power), 1)[0] if power.size > 1 else math.nan
    return [f"Over all its wavenumbers, the PSD's log–log slope is {number(slope)}."], []

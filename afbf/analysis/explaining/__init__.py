"""Any result in sentences. The views, the reports and the commands show the same ones.

`explain` recognises a result and hands it to the module for its subject: `simulation`, `images`,
`errors` or `studies`. `text` holds what they return, and how they write numbers.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from afbf.analysis.explaining import errors, images, simulation, studies
from afbf.analysis.explaining.text import Account, Explanation, number, span
from afbf.core.checks import brief
from afbf.core.errors import AFBFError
from afbf.models.base import Model

#: Each kind of result, by the variables that tell it from those further down.
_KINDS: tuple[tuple[tuple[str, ...], Callable[[xr.Dataset], Account]], ...] = (
    (("power_curve",), errors.plan),
    (("measure", "p_adjusted"), studies.comparison),
    (("file", "group", "verdict"), studies.table),
    (("signature", "band_hurst"), images.texture),
    (("status", "reason"), errors.sweep),
    (("truth", "bias", "std", "rmse"), errors.prediction),
    (("true_theta",), errors.sheet_study),
    (("theoretical_slope",), simulation.convergence),
    (("estimation_error", "samples"), simulation.adequacy),
    (("seconds", "simulator"), simulation.simulators),
    (("kolmogorov_distance", "max_error"), simulation.simulation_error),
    (("p", "q", "cost"), simulation.bands),
    (("line_holder",), simulation.regularity),
    (("kriged_sd",), simulation.kriging),
    (("line_hurst", "average_hurst"), images.lines_and_averages),
    (("quadrant", "theta_se"), images.sheet_axes),
    (("hurst", "direction", "x", "y"), images.maps),
    (("hurst", "hurst_se"), images.fit),
    (("statistic", "hurst_p_value"), images.isotropy_test),
    (("band_anisotropy", "band_p_value"), images.anisotropy),
    (("apparent_hurst",), images.signature),
    (("psd_isotropic",), images.psd),
    (("fractal_dimension", "angle_min"), simulation.extremes),
)
_MOST_CAUTIONS = 6


def explain(result: Any) -> Explanation:
    """What a result says, in sentences and a short table. Every ± is half of a 95 % interval.

    Parameters
    ----------
    result
        A model, a field, or the Dataset of `measure`, `estimate`, `analyse`, `compare`, `plan`,
        `predict`, `sweep`, `convergence` or any other function of this package.

    Returns
    -------
    str
        Text to print, which a notebook displays with its table. Its parts are its attributes
        `sentences`, `table` and `cautions`.

    Examples
    --------
    >>> import afbf
    >>> explain(afbf.two_cone(0.7, 0.5))
    The roughest waves, with h = 0.5, lie at θ = 90°; the smoothest, with 0.7, at 0°.
    The surface has fractal dimension 2.50.
    """
    if isinstance(result, Model):
        return Explanation(*simulation.model(result), [])
    if isinstance(result, np.ndarray):
        result = xr.DataArray(result)
    if isinstance(result, xr.DataArray):
        return Explanation(*simulation.array(result), _cautions(result))
    if not isinstance(result, xr.Dataset):
        raise AFBFError(f"explain takes a result or a model, not {brief(result)}.")
    tell = next((tell for names, tell in _KINDS if set(names) <= set(result.variables)), _ranges)
    return Explanation(*(_ranges if _is_stack(result) else tell)(result), _cautions(result))


def _is_stack(result: xr.Dataset) -> bool:
    """Whether it holds many inputs' results, where its kind's sentences speak of one."""
    per_input = ("verdict", "fractal_dimension", "band_p_value")
    return "image" not in result.dims and any(result[n].ndim for n in per_input if n in result)


def _ranges(result: xr.Dataset) -> Account:
    """For a stack, or a result of no known kind."""
    sizes = ", ".join(f"{dim}: {size:,}" for dim, size in result.sizes.items())
    sentences = [f"{len(result)} variables" + f", over ({sizes})" * bool(sizes) + "."]
    if "verdict" in result:
        verdicts, counts = np.unique(result["verdict"].values.astype(str), return_counts=True)
        told = ", ".join(f"{n:,} {verdict}" for verdict, n in zip(verdicts, counts, strict=True))
        sentences = [f"{counts.sum():,} inputs were fitted: {told}."]
    elif "band_hurst" in result:
        sentences = [f"{result['band_hurst'].size:,} inputs were measured."]
    rows = [
        {"Variable": str(name), "Mean": number(own.mean(), 3), "Range": span(own, 3)}
        for name, own in result.items()
        if own.dtype.kind == "f" and own.chunks is None and own.count()
        if own.attrs.get("units") != "rad" and not str(name).endswith(("_se", "_lower", "_upper"))
    ]
    return sentences, rows


def _cautions(result: xr.Dataset | xr.DataArray) -> list[str]:
    texts = [result.attrs.get("warning", "")]
    if isinstance(result, xr.Dataset) and "warning" in result:
        texts += result["warning"].values.ravel().tolist()
    lines = list(dict.fromkeys(line for text in texts for line in str(text).splitlines()))
    more = len(lines) - _MOST_CAUTIONS
    return lines if more < 2 else [*lines[:-more], f"{more} more are in the result's `warning`."]

"""The error of turning bands against their precision ε: Biermé, Moisan and Richard (2012), §4.2."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from afbf.core import checks
from afbf.core.descriptions import provenance
from afbf.core.errors import AFBFError
from afbf.core.grids import Array, Grid, labelled
from afbf.models.base import Model
from afbf.simulators.accuracy.error import (
    kolmogorov_distance,
    mean_off_origin,
    relative_error,
    true_variogram,
)
from afbf.simulators.base import lag_variogram
from afbf.simulators.turning_bands.selection import SMALLEST_EPSILON
from afbf.simulators.turning_bands.simulator import RULES, TurningBands, undeformed, weighted_bands

#: name: (long name, units). The errors depend on the rule; the band statistics do not.
ERRORS = {
    "error": ("mean relative error over lags with x, y > 0", "1"),
    "mean_error": ("mean relative error over all lags", "1"),
    "max_error": ("largest relative error", "1"),
    "kolmogorov_bound": ("largest bound on the Kolmogorov distance", "1"),
    "kolmogorov_distance": ("largest Kolmogorov distance", "1"),
    "rate_bound": ("theoretical bound, up to its constant", "1"),
}
BAND_STATISTICS = {
    "epsilon_theta": ("widest gap between bands", "rad"),
    "delta_theta": ("narrowest gap between bands", "rad"),
    "bands": ("number of bands", "1"),
    "cost": ("total band length Σ|p| + q, in grid sides", "1"),
}
#: The errors that `choose_epsilon` can aim at.
MEASURES = {"mean": "mean_error", "max": "max_error", "kolmogorov": "kolmogorov_bound"}
#: `choose_epsilon` tries values of ε that are this factor apart.
_LADDER_STEP = 2**0.25


def _least_hurst(model: Model) -> float:
    return undeformed(model)[0].least_hurst


def theoretical_slope(model: Model, rule: str) -> float:
    """The power of ε in equation (17) or (19) for evenly spread bands, log factors aside."""
    return min(2 * _least_hurst(model), 1) + (rule == "trapezoid")


def _rate_bound(hurst: float, rule: str, widest: float, narrowest: float) -> float:
    """The right side of equation (17) or (19), without its constant."""
    power = min(2 * hurst, 1)
    if rule == "rectangle":
        return widest**power
    logarithm = abs(np.log(narrowest)) if hurst == 0.5 else 1
    return widest**3 * narrowest ** (power - 2) * logarithm + widest ** (1 + power)


def band_errors(model: Model, grid: Grid, method: TurningBands) -> dict[str, float]:
    """Every entry of `ERRORS` and `BAND_STATISTICS`, for one setting."""
    bands = weighted_bands(method, undeformed(model)[0])
    target, variogram = true_variogram(model, grid), lag_variogram(model, grid, method)
    error = relative_error(variogram, target)
    gaps = bands.widest_gap, bands.narrowest_gap
    return {
        "error": float(error[grid.shape[0] :, 1:].mean()),
        "mean_error": mean_off_origin(error),
        "max_error": float(error.max()),
        "kolmogorov_bound": 2 * float(error.max()),
        "kolmogorov_distance": float(kolmogorov_distance(variogram, target).max()),
        "rate_bound": _rate_bound(_least_hurst(model), method.rule, *gaps),
        "epsilon_theta": gaps[0],
        "delta_theta": gaps[1],
        "bands": len(bands.p),
        "cost": int((np.abs(bands.p) + bands.q).sum()),
    }


def _slopes(widest_gaps: Array, errors: Array) -> Array:
    return np.polyfit(np.log(widest_gaps), np.log(np.maximum(errors, 1e-300)).T, 1)[0]


def convergence(
    model: Model,
    epsilon: Sequence[float] = (0.32, 0.16, 0.08, 0.04, 0.02, 0.01),
    *,
    rule: str | Sequence[str] = RULES,
    shape: int | tuple[int, int] = 65,
    selection: str = "dynamic",
) -> xr.Dataset:
    """The error of `TurningBands` for each `rule` and `epsilon`, on the lags of a `shape` grid.

    Parameters
    ----------
    model, shape
        As in `simulate`.
    epsilon, rule
        One value or a list of them, as in `TurningBands`.
    selection
        As in `TurningBands`.

    Returns
    -------
    xarray.Dataset
        On (rule, epsilon): `error`, the paper's mean (23) over lags with x, y > 0; `mean_error`
        and `max_error` over all lags; `kolmogorov_distance` and its `kolmogorov_bound` (15); and
        `rate_bound`, the right side of (17) or (19) without its constant. On `epsilon`: the gaps
        `epsilon_theta` and `delta_theta`, `bands` and `cost`. On `rule`: `theoretical_slope`, a
        worst case, and, given two different band sets, the log–log `slope` of `error` and
        `max_slope` of `max_error` against `epsilon_theta`.

    References
    ----------
    Biermé, Moisan and Richard (2012), §4.2.

    Examples
    --------
    >>> import afbf
    >>> convergence(afbf.isotropic(0.2), [0.25, 0.077, 0.04]).bands.values
    array([ 15,  51, 103])
    """
    epsilons, grid = checks.numbers("epsilon", epsilon), Grid.of(shape)
    rules = list(rule) if isinstance(rule, list | tuple) else [rule]
    if not epsilons or not rules:
        raise AFBFError("epsilon and rule must each hold at least one value.")
    methods = [[TurningBands(e, r, selection) for e in epsilons] for r in rules]  # type: ignore[arg-type]
    cells = [[band_errors(model, grid, method) for method in row] for row in methods]
    table = {
        name: np.array([[cell[name] for cell in row] for row in cells]) for name in cells[0][0]
    }
    variables: dict[str, Any] = {
        **{name: labelled(("rule", "epsilon"), table[name], *ERRORS[name]) for name in ERRORS},
        **{n: labelled("epsilon", table[n][0], *BAND_STATISTICS[n]) for n in BAND_STATISTICS},
    }
    theory = [theoretical_slope(model, str(r)) for r in rules]
    variables["theoretical_slope"] = labelled("rule", theory, "theoretical power of the widest gap")
    if np.ptp(gaps := table["epsilon_theta"][0]) > 0:
        for name, source in (("slope", "error"), ("max_slope", "max_error")):
            long_name = f"fitted power of the widest gap in {source}"
            variables[name] = labelled("rule", _slopes(gaps, table[source]), long_name)
    return xr.Dataset(
        variables,
        coords={
            "rule": rules,
            "epsilon": labelled("epsilon", list(epsilons), "precision ε", "rad"),
        },
        attrs=provenance(model=model, shape=grid.shape) | {"selection": selection},
    )


def choose_epsilon(
    model: Model,
    error: float,
    *,
    measure: str = "mean",
    rule: str = "trapezoid",
    shape: int | tuple[int, int] = 65,
) -> float:
    """The largest ε, in steps of 19 %, at which `TurningBands` errs by no more than `error`.

    Parameters
    ----------
    model, shape
        As in `simulate`.
    error
        The relative error of the variogram to accept.
    measure
        Whether that is its "mean" or its "max" over the lags of `shape`, or the "kolmogorov"
        bound (15) on how far an increment's distribution is from the model's.
    rule
        As in `TurningBands`.

    Returns
    -------
    float
        ε, in radians.

    References
    ----------
    Biermé, Moisan and Richard (2012), §4.2.

    Examples
    --------
    >>> import afbf
    >>> model = afbf.isotropic(0.5)
    >>> method = afbf.TurningBands(choose_epsilon(model, 1e-3))
    >>> bool(afbf.simulation_error(model, 65, method=method).mean_error <= 1e-3)
    True
    """
    wanted, grid = checks.number("error", error, above=0), Grid.of(shape)
    key = MEASURES[checks.choice("measure", measure, list(MEASURES))]
    epsilon, reached = 0.5, np.inf
    while epsilon >= SMALLEST_EPSILON:
        reached = band_errors(model, grid, TurningBands(epsilon, rule))[key]
        if reached <= wanted:
            return epsilon
        # The error falls no faster than ε², so steps that cannot be enough are skipped.
        steps = max(1, int(np.log(reached / wanted) / np.log(_LADDER_STEP) / 4))
        room = int(np.log(epsilon / SMALLEST_EPSILON) / np.log(_LADDER_STEP))
        epsilon /= _LADDER_STEP ** min(steps, max(room, 1))
    raise AFBFError(
        f"Turning bands reach a {measure} error of {reached:.1e} at best for this model, not "
        f"{wanted:g}. Accept a larger error, or use TwoScale."
    )

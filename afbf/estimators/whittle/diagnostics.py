"""How well a fit describes its image, and what to tell the user when it does not."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from afbf.core.grids import Array
from afbf.estimators.base import in_degrees
from afbf.estimators.whittle.bins import RINGS_PER_OCTAVE
from afbf.estimators.whittle.likelihood import Solution
from afbf.estimators.whittle.observation import Observation
from afbf.estimators.whittle.tables import LEAST_HURST, MOST_HURST

#: No real image is exactly such a field, so a misfit must be large as well as significant.
WORST_MISFIT = 0.15
WORST_UNEVENNESS = 1.0
WIDEST_USEFUL_SE = 0.25
_WORST_DIRECTIONAL_MISFIT = 0.2
# The RMS bias of h per unit of directional misfit: see `mismatch` in benchmarks/whittle.py.
_BIAS_PER_MISFIT = 0.2
_SIGNIFICANT = 1e-4
_MOST_TIES = 0.45
_MOST_GROUPS = 6
# Cells with more modes than this count alike, so that every octave weighs the same.
_AMPLE_MODES = 25


@dataclass(frozen=True)
class Misfit:
    """Of the pooled periodogram: `size` is the RMS of log(observed / fitted) beyond chance."""

    size: float
    p_value: float
    dispersion: float

    @classmethod
    def of(cls, cell: Array, weight: Array, ratio: Array, parameters: int) -> "Misfit":
        index = np.unique(cell, return_inverse=True)[1]
        modes = np.bincount(index, weight)
        pooled = np.bincount(index, weight * ratio) / modes
        # Dividing by its mean under the gamma law keeps a cell of few modes from counting too much.
        deviance = (pooled - 1 - np.log(pooled)) / (np.log(modes) - special.digamma(modes))
        freedom = max(len(modes) - parameters, 1)
        excess = np.average((deviance - 1) / modes, weights=modes / (modes + _AMPLE_MODES))
        dispersion = deviance.sum() / special.chdtri(freedom, 0.01)
        p_value = special.chdtrc(freedom, deviance.sum())
        return cls(float(np.sqrt(max(excess, 0))), float(p_value), max(float(dispersion), 1.0))

    def exceeds(self, size: float) -> bool:
        return self.size > size and self.p_value < _SIGNIFICANT


def misfits(solution: Solution) -> tuple[Misfit, Misfit]:
    """Across scales (half-octaves within broad directions), and across fine directions."""
    likelihood = solution.likelihood
    bins, used = likelihood.tables.bins, likelihood.weight > 0
    ratio = (likelihood.observed / likelihood.expected(solution.parameters)[0])[used]
    sectors, weight = len(likelihood.hurst_design), likelihood.weight[used]
    groups = min(sectors, _MOST_GROUPS)
    cell = bins.ring // (RINGS_PER_OCTAVE // 2) * groups + bins.sector * groups // sectors
    parameters = min(len(solution.parameters), 2 * groups + likelihood.noisy)
    return (
        Misfit.of(cell[used], weight, ratio, parameters),
        Misfit.of(bins.direction[used], weight, ratio, likelihood.level_design.shape[1]),
    )


def shape_error(directions: Misfit) -> float:
    """The error of h to allow for when the fitted profile cannot follow the image's own."""
    return _BIAS_PER_MISFIT * directions.size if directions.exceeds(0) else 0.0


def uneven_caution(unevenness: float) -> str:
    return (
        "The image is not one uniform texture: its roughness varies from place to place by "
        f"{np.sqrt(unevenness):.0%}, as with a background, edges or spikes. Choose a region."
    )


def image_cautions(scales: Misfit, directions: Misfit, observation: Observation) -> list[str]:
    cautions, too_coarse = [], directions.exceeds(_WORST_DIRECTIONAL_MISFIT)
    if observation.unevenness > WORST_UNEVENNESS:
        cautions.append(uneven_caution(observation.unevenness))
    if observation.ties > _MOST_TIES:
        cautions.append(
            f"{observation.ties:.0%} of neighbouring pixels are equal, which biases h. The image "
            "is enlarged, saturated or has too few grey levels: use the original, at full depth."
        )
    if too_coarse:
        cautions.append(
            "The spectrum changes with direction faster than the fit can follow, which biases h. "
            "Use more sectors or harmonics, or rotate the sectors."
        )
    if scales.exceeds(WORST_MISFIT):
        # A profile that is too coarse also misfits the scales, so the image may be innocent.
        cautions.append(
            f"The image is {'perhaps ' * too_coarse}not a fractional Brownian field at these "
            f"scales: its spectrum strays from the fitted power law by {scales.size:.0%}. Fit a "
            "narrower range of scales, or change how pixels were formed."
        )
    return cautions


def estimate_cautions(angles: Array, hurst: Array, se: Array, converged: bool) -> list[str]:
    cautions = [] if converged else ["The fit did not converge. Use fewer sectors or harmonics."]
    vague = se > WIDEST_USEFUL_SE
    for at_bound, bound, meaning in (
        (hurst < LEAST_HURST + 1e-3, f"lower bound {LEAST_HURST:g}", "like noise, not a fractal"),
        (hurst > MOST_HURST - 1e-3, f"upper bound {MOST_HURST:g}", "blurred or smooth"),
    ):
        if at_bound.any():
            cautions.append(
                f"h sits on its {bound} at {_listed(angles, at_bound)}: the image is {meaning} "
                "there, or holds no signal, and the value is no estimate."
            )
    if vague.any():
        cautions.append(
            f"h is hardly determined at {_listed(angles, vague)}: aliasing from rougher "
            "directions, noise or too few pixels bury it, and its interval is wide."
        )
    return cautions


def _listed(angles: Array, chosen: Array) -> str:
    if chosen.all():
        return "every angle"
    return in_degrees(angles[chosen]) if chosen.sum() <= 6 else f"{chosen.sum()} angles"

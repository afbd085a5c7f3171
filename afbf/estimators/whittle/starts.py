"""Where the fit of a candidate begins.

Blur, sharpening and a roll-off can each stand in for h, so the likelihood has several maxima. The
right one is found on a grid, with a crude model of the spectrum averaged over direction. That
makes a candidate's fit depend on the image alone, and not on which others were fitted before it.
"""

from collections.abc import Callable, Set
from dataclasses import replace
from typing import Any

import numpy as np

from afbf.core.grids import Array
from afbf.estimators.preparing.artefacts import LINES
from afbf.estimators.whittle import terms
from afbf.estimators.whittle.likelihood import Likelihood, Point, Solution, solve
from afbf.estimators.whittle.priors import MEAN_HURST, Values, linked

#: The terms that bend the spectrum: a grid of their parameters, and their effect at some radii.
_BENDS: dict[str, tuple[list[tuple[float, float]], Callable[..., Array]]] = {
    "blur": ([(width, 0.1) for width in np.geomspace(0.2, 5, 15)], terms.blur_transfer),
    "roll_off": ([(q, np.log(3.5)) for q in np.linspace(-4.5, 0, 13)], terms.roll_off_shift),
}
#: The gain and the log of the width of a typical unsharp mask, and of a digital smoothing.
_SHARPENINGS = np.array([1.0, 0.3]), np.array([-0.9, -0.4])
#: A blur or a log q under these bends the spectrum too little for the crude model to show it.
_FAINT = {"blur": 0.3, "roll_off": -3.6}
#: The crude model is taken to be off by this much, and a bin to hold no more modes than this.
_CRUDE_ERROR, _AMPLE_MODES = 0.1, 10
#: Enough to cross the range of power from a cone to the directions that hold none.
_MOST_STEPS = 4
#: Of the least power, this share is put down to a floor of aliases or noise.
_FLOOR = 0.8


def leaves_a_bend(fit: Solution) -> bool:
    """Whether its departure is large enough for a term that it lacks to be more than faint."""
    return fit.sizes["common"] > _CRUDE_ERROR / 3


def needs_fresh_start(names: Set[str], parent: Solution) -> bool:
    """A `parent` is start enough if it has the same bends, or lacks some that it does not need."""
    own, others = (
        {*_BENDS, "blurred_noise", "sharpening"} & set(n) for n in (names, parent.spectrum.terms)
    )
    return own != others and not (own > others and not leaves_a_bend(parent))


def likely_terms(
    under: Callable[[Set[str]], Likelihood], optional: frozenset[str]
) -> frozenset[str]:
    """Those to begin with: none, unless the spectrum is plainly bent."""
    if _on_grid(under(set()))[1]:
        return frozenset()
    values = _on_grid(under(optional & {"blur", "roll_off"}))[0]
    bends = {
        name for name in ("blur", "roll_off") if name in values and values[name][0] > _FAINT[name]
    }
    return optional & {"noise", *bends}


def fresh_starts(likelihood: Likelihood, others: Values | None = None) -> list[Solution]:
    """From the values of `others` it takes only what the grid cannot tell."""
    known = {name: own for name, own in (others or {}).items() if name in ("edges", *LINES)}
    if "sharpening" not in likelihood.priors:
        return [_near_the_grid(likelihood, known)]
    # A sharpening and a smoothing are different maxima, and the crude model cannot tell which.
    return [_near_the_grid(likelihood, known | {"sharpening": own}) for own in _SHARPENINGS]


def best_fit(starts: list[Solution], tolerance: float, to_lead: float = -np.inf) -> Solution:
    """The maximum with most evidence. The likeliest start goes first, to cut the others short."""
    fits = []
    for start in sorted(starts, key=lambda start: start.value):
        fits.append(start.maximised(tolerance=tolerance, to_lead=to_lead))
        to_lead = max(to_lead, fits[-1].evidence)
    return max(fits, key=lambda fit: fit.evidence)


def _near_the_grid(likelihood: Likelihood, known: Values) -> Solution:
    """The best point of the grid, moved by least squares on the log-periodogram."""
    seen, blocks = likelihood.observation, likelihood.blocks
    start = likelihood.at(_on_grid(likelihood, known.get("sharpening", (0, 0)))[0] | known)
    own, weight = slice(blocks["level"].stop), np.minimum(seen.weight, _AMPLE_MODES)
    for _ in range(_MOST_STEPS):
        point, widths = start.point, start.widths[own]
        slopes = point.slopes[own] * widths[:, None]
        step = solve(
            slopes * weight @ slopes.T + np.eye(len(slopes)), slopes * weight @ point.log_error
        )
        strides = np.abs(step * widths / likelihood.table["stride"][own]).max()
        moved = point.parameters.copy()
        moved[own] += step * widths / max(1, strides)
        start = replace(start, point=Point(likelihood, moved))
        if strides < 1 / 2:
            break
    return start


def _on_grid(likelihood: Likelihood, sharpening: Any = (0, 0)) -> tuple[Values, bool]:
    """The values that suit the crude model best, and whether it then fits within its errors."""
    seen, priors, used = likelihood.observation, likelihood.priors, likelihood.observation.modes > 0
    wavelength, ring = np.unique(seen.wavelength[used], return_inverse=True)
    modes, radius = np.bincount(ring, seen.weight[used]), 2 * np.pi / wavelength
    power, swelling = (
        np.exp(np.bincount(ring, (seen.weight * logarithm)[used]) / modes)
        for logarithm in (seen.logarithms - np.log(seen.white), np.log(seen.white / seen.gain))
    )
    # The window leaks the fine scales' power into the long waves. That swells white noise there far
    # more than it does a texture, which would then seem to roll off.
    power += (swelling - 1).clip(0) * (power - seen.means.mean() / seen.white.mean()).clip(0)
    sharpened = terms.sharpening_transfer(radius, 0 * radius, *sharpening)[0]
    floor = _FLOOR * min(power.min(), 1)

    # Each bend has an axis of its own, on which a known one has a single point.
    effects = {"blur": likelihood.spectrum.blur(radius, {})[0], "roll_off": 0}
    cost, grids = np.zeros((1, 1)), {}
    for axis, (name, (grid, effect)) in enumerate(_BENDS.items()):
        if name in priors:
            first, shape = priors[name][0], [-1 if k == axis else 1 for k in range(2)]
            held = [likelihood.pinned.get((name, k), usual) for k, usual in enumerate(grid[0])]
            grids[name] = axis, (points := np.array(grid if first.sd else [held]))
            unusual = (linked(first, points[:, 0]) - first.mean) / (first.sd or 1)
            cost = cost + unusual.reshape(shape) ** 2
            effects[name] = np.reshape(
                [effect(radius, *p)[0] for p in points], (*shape, len(radius))
            )
    transfer = effects["blur"] * sharpened + 1e-6 * floor / power
    texture = np.broadcast_to((power - floor) / transfer, (*cost.shape, len(radius)))
    blurred = _FLOOR * texture.min(-1, keepdims=True) * ("blurred_noise" in priors)
    texture = texture - blurred
    precision = np.maximum(1 - floor / _FLOOR**2 / power, 0.01) ** 2 / (1 / modes + _CRUDE_ERROR**2)

    # The logarithm of the texture's power is a level, less 2h + n times that of the radius.
    reading = np.log(radius / seen.pivot) + effects["roll_off"]
    left, lever = np.broadcast_arrays(
        np.log(texture / seen.unit) + seen.ndim * reading, -2 * reading
    )
    left_mean, lever_mean = (values @ precision / precision.sum() for values in (left, lever))
    left, lever = left - left_mean[..., None], lever - lever_mean[..., None]
    pull, usual = MEAN_HURST.sd**-2, MEAN_HURST.mean
    hurst = ((lever * left) @ precision + pull * usual) / (lever**2 @ precision + pull)
    hurst = np.maximum(hurst, 0.1)
    cost = cost + (left - hurst[..., None] * lever) ** 2 @ precision + pull * (hurst - usual) ** 2
    best = np.unravel_index(cost.argmin(), cost.shape)
    found = {"hurst": hurst, "level": left_mean - hurst * lever_mean}
    values = {name: np.array([own[best]]) for name, own in found.items()}
    values |= {name: points[best[axis]] for name, (axis, points) in grids.items()}
    values |= {"noise": np.array([floor]), "blurred_noise": blurred[best]}
    return values, bool(cost[best] < len(radius))

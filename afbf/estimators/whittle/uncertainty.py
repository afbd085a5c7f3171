"""From the averaged candidates to h(θ) and c(θ) in any direction, with their errors."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from afbf.core.grids import Array, wrap_angle
from afbf.estimators.base import Z95, in_degrees
from afbf.estimators.summary import LABELS, WIDEST_USEFUL_SE, extremes
from afbf.estimators.whittle.averaging import Average
from afbf.estimators.whittle.edges import own_modes
from afbf.estimators.whittle.likelihood import Solution
from afbf.estimators.whittle.priors import LEAST_HURST, MOST_HURST, Values
from afbf.estimators.whittle.response import PIVOT
from afbf.estimators.whittle.shapes import Shape

#: The directions of the dense profiles: the middle of every degree.
THETA = np.radians(np.arange(-89.5, 90))
#: A direction is buried if its own power amounts to fewer modes than this in 30°, and to less than
#: this share of its modes.
_FEWEST_OWN_MODES, _LEAST_OWN_SHARE = 2.0, 0.02
#: The standard deviation of a number that could lie anywhere between the bounds of h.
_UNKNOWN_SE = MOST_HURST / np.sqrt(12)


def profile_in(fit: Solution, theta: Array, hurst: float, level: float) -> tuple[Array, Array]:
    """So much of h and so much of the level in these directions, and its rows of derivatives."""
    blocks, rows = fit.likelihood.blocks, np.zeros((len(theta), len(fit.point.parameters)))
    of_hurst, of_level = fit.spectrum.designs(theta, fit.values["edges"])
    rows[:, blocks["hurst"]], rows[:, blocks["level"]] = hurst * of_hurst, level * of_level
    return rows @ fit.mode, rows


def mean_profiles(average: Average) -> tuple[Shape, Values]:
    """One shape that holds all of the average's, with the edges of the heaviest that has any."""
    shapes = [fit.spectrum.shape for fit in average.fits]
    stepped = max(average.fits, key=lambda fit: fit.spectrum.shape.parts)
    smooth = max(shapes, key=lambda shape: shape.level_order)
    order = smooth.level_order if smooth.shrunk else smooth.hurst_order
    shape = replace(smooth, edges=stepped.spectrum.shape.edges, hurst_order=order, echo=())

    def padded(fit: Solution, name: str) -> Array:
        own, offsets, echo = (
            fit.values[name],
            fit.spectrum.shape.offsets[1],
            fit.spectrum.shape.echo,
        )
        whole = np.zeros(len(shape.priors[name]))
        if echo and name == "hurst":
            whole[-len(echo) :], own = own[-1] * np.array(echo), own[:-1]
        whole[: 1 + offsets] = own[: 1 + offsets]
        whole[1 + shape.offsets[1] :][: len(own) - 1 - offsets] += own[1 + offsets :]
        return whole

    values = {n: average.mean(lambda fit, n=n: padded(fit, n)) for n in ("hurst", "level")}  # type: ignore[misc]
    return shape, values | {"edges": stepped.values["edges"]}


@dataclass(frozen=True, eq=False)
class Reading:
    """The estimates of `fitted` at `angles` and then at `THETA`, where a pixel is `width` long.

    An error is the root mean square distance of the posterior from its estimate. That posterior is
    the one of `free`, which differs from `fitted` only if the image contradicts a given shape.
    """

    fitted: Average
    free: Average
    angles: Array
    width: float

    @cached_property
    def theta(self) -> Array:
        return np.concatenate([self.angles, THETA])

    @property
    def reported(self) -> slice:
        return slice(len(self.angles))

    @property
    def dense(self) -> slice:
        return slice(len(self.angles), None)

    @property
    def curve(self) -> slice:
        """The directions that show all of h(θ). Given sectors have one reported angle each."""
        return self.reported if self.fitted.leader.spectrum.shape.sectors else self.dense

    @cached_property
    def extremes(self) -> dict[str, float]:
        """What `summary` gives of the curve."""
        found = extremes(self.hurst[self.curve], self.theta[self.curve])
        return dict(zip(LABELS, found, strict=True))

    @cached_property
    def ends(self) -> Array:
        """The indices of the least and the greatest h, in the middle of any plateau."""
        index = np.arange(len(self.theta))[self.curve]
        angles = [self.extremes["angle_min"], self.extremes["angle_max"]]
        return index[np.abs(wrap_angle(np.subtract.outer(angles, self.theta[index]))).argmin(1)]

    @property
    def lever(self) -> float:
        """c is the density at |ξ| = 1 in the image's units, so log c is the level + lever × h."""
        return 2 * math.log(PIVOT / self.width)

    def _estimates(self, theta: Array) -> tuple[Array, Array]:
        (shape, values), spectrum = mean_profiles(self.fitted), self.fitted.leader.spectrum
        hurst, level = replace(spectrum, shape=shape).profiles(theta, values)
        return np.clip(hurst, LEAST_HURST, MOST_HURST), level

    @cached_property
    def hurst(self) -> Array:
        return self._estimates(self.theta)[0]

    @cached_property
    def _posterior(self) -> tuple[Array, Array]:
        return self.free.moments(lambda fit: profile_in(fit, self.theta, 1, 0))

    @property
    def gap(self) -> Array:
        """How far the estimates are from those of a free shape."""
        return self.hurst - np.clip(self._posterior[0], LEAST_HURST, MOST_HURST)

    @cached_property
    def _across_edge(self) -> tuple[Array, Array]:
        """The jump of h at the nearest edge, and the chance that θ truly lies beyond it."""
        fit = max(self.free.fits, key=lambda fit: len(fit.values["edges"]))
        if not len(edges := fit.values["edges"]):
            return np.zeros(len(self.theta)), np.zeros(len(self.theta))
        offsets = wrap_angle(self.theta[:, None] - edges)
        nearest = np.abs(offsets).argmin(1)
        offset = offsets[np.arange(len(self.theta)), nearest]
        spread = np.sqrt(np.diagonal(fit.covariance)[fit.likelihood.blocks["edges"]])
        across = edges[nearest] + np.outer([1, -1], np.copysign(1e-6, offset))
        here, beyond = (self.free.mean(lambda f, t=t: profile_in(f, t, 1, 0)[0]) for t in across)  # type: ignore[misc]
        return beyond - here, special.ndtr(-np.abs(offset) / spread[nearest])

    @cached_property
    def covariance(self) -> Array:
        jump, doubt = self._across_edge
        return self._posterior[1] + np.outer(self.gap, self.gap) + np.diag(doubt * jump**2)

    @cached_property
    def clarity(self) -> Array:
        """Under 1 where the bins hold only aliases, leakage or noise: the direction is buried."""
        seen = self.free.leader.observation
        layout, own = seen.bins.layout, self.free.mean(lambda fit: own_modes(fit)[1])
        total = np.bincount(seen.bins.wedge, seen.weight, layout.wedges)
        # A wedge of a small image may hold no frequency at all, and is then no evidence either way.
        share = (own + 1e-12) / (total + 1e-12) / _LEAST_OWN_SHARE
        clarity = np.maximum(own * layout.wedges / 6 / _FEWEST_OWN_MODES, share)
        wedge = np.floor((self.theta - layout.origin) / layout.wedge_width).astype(int)
        return np.max([clarity[(wedge + k) % layout.wedges] for k in (-1, 0, 1)], axis=0)

    @property
    def buried(self) -> Array:
        return self.clarity < 1

    @property
    def counted(self) -> Array:
        """The directions that are not buried, or all of them if all are."""
        return ~self.buried | self.buried.all()

    @cached_property
    def mean_weights(self) -> Array:
        """Take h to its mean over the directions that are determined, which fade in."""
        # Where most are vague, the few that a bound of h holds fast must not stand for all.
        usual = np.median(self.se[self.dense][self.counted[self.dense]])
        vagueness = self.se / max(WIDEST_USEFUL_SE, 2 * usual)
        weights = np.clip(np.minimum(self.clarity - 1, 3 - 2 * vagueness), 1e-12, 1)
        weights[self.reported] = 0
        return weights / weights.sum()

    @cached_property
    def mean(self) -> tuple[float, float]:
        """The level of h, and its standard error."""
        weights = self.mean_weights
        return float(weights @ self.hurst), math.sqrt(weights @ self.covariance @ weights)

    def _bounded(self, variance: Array) -> Array:
        return np.clip(np.sqrt(np.maximum(variance, 0)), _UNKNOWN_SE * self.buried, MOST_HURST)

    @cached_property
    def se(self) -> Array:
        return self._bounded(np.diagonal(self.covariance))

    @cached_property
    def difference_se(self) -> Array:
        shared = self.covariance @ self.mean_weights
        return self._bounded(np.diagonal(self.covariance) - 2 * shared + self.mean[1] ** 2)

    @cached_property
    def interval(self) -> tuple[Array, Array]:
        """It holds the estimate, and both sides of an edge that the direction may lie beyond."""
        (jump, doubt), centre = self._across_edge, self.hurst - self.gap
        reach, jump = Z95 * np.sqrt(np.diagonal(self._posterior[1])), jump * (doubt > 0.025)
        lower = np.minimum(centre - reach + np.minimum(jump, 0), self.hurst)
        upper = np.maximum(centre + reach + np.maximum(jump, 0), self.hurst)
        return (
            np.where(self.buried, 0, np.maximum(lower, 0)),
            np.where(self.buried, MOST_HURST, np.minimum(upper, MOST_HURST)),
        )

    @cached_property
    def log_topothesy(self) -> tuple[Array, Array]:
        """With its standard error."""
        estimate = self._estimates(self.theta)[1] + self.lever * self.hurst
        mean, covariance = self.free.moments(lambda fit: profile_in(fit, self.theta, self.lever, 1))
        unknown = self.buried * (self.lever * _UNKNOWN_SE) ** 2
        se = np.sqrt(np.maximum(np.diagonal(covariance) + (estimate - mean) ** 2, unknown))
        return np.clip(estimate + 2 * math.log(self.fitted.leader.observation.scale), -700, 700), se

    def listed(self, chosen: Array) -> str:
        """The reported angles among the `chosen` directions, or else one that is chosen."""
        angles = self.angles[chosen[self.reported]]
        if len(angles) == len(self.angles):
            return "every angle"
        if not len(angles):
            angles = self.theta[chosen][[chosen.sum() // 2]]
        return in_degrees(angles) if len(angles) <= 6 else f"{len(angles)} angles"

"""The Whittle likelihood of a binned periodogram under one candidate, its maximum and its evidence.

The logarithm of the expected bin means is that of a spectrum plus a random departure. Every
parameter has a normal prior, so the maximum is a posterior mode. It is found by damped Fisher
scoring, and the evidence by Laplace's method. Nothing here depends on the number of dimensions.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from afbf.core.grids import Array
from afbf.estimators.whittle import priors
from afbf.estimators.whittle.priors import NO_DEPARTURE, NO_DETAIL, Prior, Values

_DEPARTURE = Prior(0.0, 1.0, stride=3.0, sized=True)
#: The size that a fit starts from, which is ample for the misfit of a poor start.
_FIRST_SIZE = 0.1
#: A larger common departure widens the errors, but does not change the fit. Otherwise a spectrum
#: that is no power law could be taken for any, and h would hang on its few longest waves. It was
#: chosen on bone radiographs, whose halves agree under it.
LARGEST_COMMON = 0.11
#: Bone needs about 0.5. A larger directed departure could cancel any anisotropy, and the two
#: together would stand in for the common departure that is denied.
_LARGEST_DIRECTED = 0.64
#: A spectrum that strays between directions is not exactly right on their average either. The
#: common departure is at least this share of the directed one, about the least seen in real images.
_COMMON_SHARE = 0.5
#: A fit stops when its next step promises less deviance than this. That step is then under a fifth
#: of a standard error, and is taken without evaluating the spectrum again.
TOLERANCE = 0.04
_MOST_ITERATIONS = 25
#: Within this deviance of the maximum, no parameter is more than a few standard errors from it.
_NEAR, _FAR = 30.0, 300.0
#: Averaging over sizes that have settled gains no evidence, so a gain shows that they have not.
_LARGEST_BONUS = 2.0


class _Resizing(NamedTuple):
    """The `size` that the data suggest for a block, what averaging over sizes would `gain` in log
    evidence, and how much the `change` to that size would matter."""

    size: float
    gain: float
    change: float


def solve(matrix: Array, vector: Array) -> Array:
    """For a positive semi-definite matrix whose rows may differ widely in scale."""
    scale = 1 / np.sqrt(np.abs(np.diagonal(matrix)) + 1e-300)
    scaled = matrix * scale * scale[:, None]
    scaled.flat[:: len(scale) + 1] += 1e-11
    right = (vector.T * scale).T
    _, solution, failed = linalg.lapack.dposv(scaled, right)
    return ((np.linalg.lstsq(scaled, right)[0] if failed else solution).T * scale).T


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Of an `observation`, under a `spectrum`. `pinned` holds parameters, by (block, index).

    The observation gives the bins' `means`, their `weight` and their `departures`. The spectrum
    gives its `priors`, and the `expected` means with their derivatives.
    """

    observation: Any
    spectrum: Any
    pinned: dict[tuple[str, int], float] = field(default_factory=dict)

    def changed(self, **changes: Any) -> "Likelihood":
        """The same under a spectrum with these changes."""
        return replace(self, spectrum=replace(self.spectrum, **changes))

    def holding(self, values: Values, names: Iterable[str]) -> "Likelihood":
        """The same with these blocks pinned at their `values`."""
        held = {(name, k): value for name in names for k, value in enumerate(values[name])}
        return replace(self, pinned=self.pinned | held)

    @cached_property
    def priors(self) -> priors.Priors:
        departures = self.observation.departures.parts
        named = self.spectrum.priors | {n: (_DEPARTURE,) * k for n, k in departures.items()}
        for (name, index), value in self.pinned.items():
            if name in named:
                own = list(named[name])
                own[index] = own[index]._replace(mean=priors.linked(own[index], value), sd=0.0)
                named[name] = tuple(own)
        return named

    @cached_property
    def blocks(self) -> dict[str, slice]:
        return priors.blocks_of(self.priors)

    @cached_property
    def table(self) -> Values:
        """Each field of the priors, as an array over all the parameters."""
        every = [prior for block in self.priors.values() for prior in block]
        return dict(zip(Prior._fields, map(np.array, zip(*every, strict=True)), strict=True))

    def at(self, values: Values, sizes: dict[str, float] | None = None) -> "Solution":
        """Parameters that are not given are at their starts."""
        table = self.table
        parameters = table["start"].astype(float)
        for name in self.blocks.keys() & values.keys():
            own, given = self.priors[name], values[name][: len(self.priors[name])]
            if own and (own[0].link or own[-1].link):
                given = np.array(list(map(priors.linked, own, given)))
            parameters[self.blocks[name]][: len(given)] = given
        sized = [name for name, block in self.blocks.items() if table["sized"][block].any()]
        sizes = {name: (sizes or {}).get(name, _FIRST_SIZE) for name in sized}
        return Solution(Point(self, np.where(table["sd"] > 0, parameters, table["mean"])), sizes)


class Point:
    """The likelihood of the data alone, at `parameters` on the scale of their links.

    `value` is half the deviance. `smooth` is the expected periodogram
    without its departure, and `slopes` (parameter, bin) are the derivatives of its logarithm.
    """

    def __init__(self, likelihood: Likelihood, parameters: Array) -> None:
        self.likelihood, self.parameters = likelihood, parameters
        seen, spectrum = likelihood.observation, likelihood.spectrum
        natural, self.rates = priors.unlinked(likelihood.table["link"], parameters)
        self.values = {name: natural[block] for name, block in likelihood.blocks.items()}
        self.smooth, self.slopes = spectrum.expected(self.values)
        self.slopes *= self.rates[: len(self.slopes), None]
        departure = parameters[len(self.slopes) :] @ seen.departures.basis
        self.expected = self.smooth * np.exp(np.clip(departure, -30, 30))
        self.residual = seen.means / self.expected - 1
        self.deviance = 2 * (self.residual - np.log(seen.means / self.expected))
        self.value = float(seen.weight @ self.deviance) / 2

    @property
    def log_error(self) -> Array:
        return self.likelihood.observation.logarithms - np.log(self.expected)

    def along(self, bins: Array) -> Array:
        """The product of every parameter's slopes with values on the bins."""
        basis = self.likelihood.observation.departures.basis
        return np.concatenate([self.slopes @ bins, basis @ bins])

    @cached_property
    def gradient(self) -> Array:
        return -self.along(self.likelihood.observation.weight * self.residual)

    @cached_property
    def information(self) -> Array:
        seen, own = self.likelihood.observation, len(self.slopes)
        information = np.empty((len(self.parameters),) * 2)
        information[:, :own] = self.along((self.slopes * seen.weight).T)
        information[:own, own:] = information[own:, :own].T
        information[own:, own:] = seen.departure_information
        return information


@dataclass(frozen=True, eq=False)
class Solution:
    """A `point`, with the priors that have these `sizes`. Algebra is in units of those priors."""

    point: Point
    sizes: dict[str, float]
    converged: bool = True

    @property
    def likelihood(self) -> Likelihood:
        return self.point.likelihood

    @property
    def spectrum(self) -> Any:
        return self.likelihood.spectrum

    @property
    def observation(self) -> Any:
        return self.likelihood.observation

    @cached_property
    def mode(self) -> Array:
        """The parameters after the last step, if that is small enough to be trusted."""
        return self.point.parameters + self.step * self.widths * (self.promised < 1)

    @cached_property
    def values(self) -> Values:
        natural = priors.unlinked(self.likelihood.table["link"], self.mode)[0]
        return {name: natural[block] for name, block in self.likelihood.blocks.items()}

    @cached_property
    def widths(self) -> Array:
        """The priors' standard deviations."""
        table, widths = self.likelihood.table, self.likelihood.table["sd"].copy()
        for name, size in self.sizes.items():
            block = self.likelihood.blocks[name]
            widths[block] *= np.where(table["sized"][block], size, 1)
        return widths

    @cached_property
    def standardised(self) -> Array:
        return (self.point.parameters - self.likelihood.table["mean"]) / (self.widths + 1e-300)

    @property
    def value(self) -> float:
        """Half the deviance, priors included."""
        return self.point.value + float(self.standardised @ self.standardised) / 2

    @cached_property
    def gradient(self) -> Array:
        return self.point.gradient * self.widths + self.standardised

    @cached_property
    def precision(self) -> Array:
        precision, growth = self.point.information * self.widths, self.likelihood.table["growth"]
        precision *= self.widths[:, None]
        diagonal = np.einsum("ii->i", precision)
        # Fisher's information misses the curvature of a wall that the prior pushes a term against.
        push = np.minimum(self.point.gradient * self.widths, -self.standardised).clip(0)
        diagonal += 1 + growth * self.widths * push + 1e-13 * diagonal
        return precision

    @cached_property
    def _root(self) -> Array:
        """The inverse of the precision's Cholesky factor."""
        return linalg.lapack.dtrtri(linalg.lapack.dpotrf(self.precision, lower=True)[0], True)[0]

    @cached_property
    def sensitivity(self) -> Array:
        """The inverse of the precision, which takes a change of the score to one of the fit."""
        root = self._root * self.widths
        return root.T @ root

    @cached_property
    def covariance(self) -> Array:
        """Of the parameters, on the scale of their links, with the whole common departure."""
        covariance = self.sensitivity.copy()
        # Straying between directions is better seen than on their average, and no less a warning.
        if "common" in self.sizes:
            size, whole = self.sizes["common"], max(self.common_size, self.sizes["directed"])
            moved = covariance[:, self.likelihood.blocks["common"]] / size
            covariance += max((whole / size) ** 2 - 1, 0) * moved @ moved.T
        return covariance

    def _step(self, damping: float = 0.0) -> Array:
        if not damping:
            return -(self._root @ self.gradient) @ self._root
        matrix = self.precision.copy()
        matrix.flat[:: len(matrix) + 1] *= 1 + damping
        return -solve(matrix, self.gradient)

    def _step_on_logarithms(self) -> Array:
        """Far from the maximum Newton's step is much too long or short. This one is not."""
        pull = self.point.along(self.observation.weight * self.point.log_error) * self.widths
        return self._root @ (pull - self.standardised) @ self._root

    @cached_property
    def step(self) -> Array:
        """Newton's step to the maximum."""
        return self._step()

    @property
    def promised(self) -> float:
        """The deviance that this step would gain."""
        return float(-self.gradient @ self.step)

    def _evidence_on_size(self, name: str) -> tuple[Array, Array]:
        """The arguments of `likely_size` for one block, given the other blocks' sizes."""
        block, size = self.likelihood.blocks[name], self.sizes[name]
        own = block.start + np.flatnonzero(self.likelihood.table["sized"][block])
        shrink, axes = np.linalg.eigh(self._root[:, own].T @ self._root[:, own])
        shrink, mode = np.clip(shrink, 1e-14, 1), (self.standardised + self.step)[own]
        information, score = (1 / shrink - 1) / size**2, mode @ axes / (shrink * size)
        return information, score**2 + information * self.observation.averaged

    @cached_property
    def common_size(self) -> float:
        """That of the common departure, however large."""
        within = _COMMON_SHARE * self.sizes["directed"], np.inf
        return priors.likely_size(*self._evidence_on_size("common"), NO_DEPARTURE, 0, within).mean

    @property
    def departure(self) -> float:
        """The size of both random departures together."""
        directed = self.sizes.get("directed")
        return float(np.hypot(self.common_size, directed)) if directed else 0.0

    @cached_property
    def straying(self) -> float:
        """The same from the departure that was fitted: its coefficients' sum of squares over their
        degrees of freedom. It understates a large one, but changes far less from crop to crop."""
        own = self.likelihood.blocks["common"]
        fitted, freedom = self.mode[own], np.sum(1 - np.sum(self._root[:, own] ** 2, axis=0))
        return float(np.sqrt(fitted @ fitted / max(freedom, 1) + self.sizes["directed"] ** 2))

    def _suggested(self, name: str) -> _Resizing:
        information, pull = self._evidence_on_size(name)
        least, old = _COMMON_SHARE * self.sizes.get("directed", 0), self.sizes[name]
        limits = {"common": (least, LARGEST_COMMON), "directed": (0, _LARGEST_DIRECTED)}
        none = NO_DEPARTURE if name in self.observation.departures.parts else NO_DETAIL
        _, size, gain = priors.likely_size(
            information, pull, none, old, limits.get(name, (0, np.inf))
        )
        change = np.mean(np.log((1 + information * size**2) / (1 + information * old**2)) ** 2)
        return _Resizing(max(size, 1e-4), gain, change)

    @cached_property
    def _suggestions(self) -> dict[str, _Resizing]:
        return {name: self._suggested(name) for name in reversed(self.sizes)}

    @property
    def _bonus(self) -> float:
        """What averaging over the sizes adds to the log evidence."""
        return sum(own.gain for own in self._suggestions.values())

    @property
    def _unsettled(self) -> float:
        """How far the sizes are from those suggested, on the scale of a deviance."""
        return sum(own.change for own in self._suggestions.values()) + max(self._bonus, 0)

    def _resized(self) -> "Solution":
        """One block after another. Two blocks that can explain the same thing would otherwise
        each leave it to the other, and then both take it back."""
        fit, sizes = self, dict(self.sizes)
        for name, own in self._suggestions.items():
            own = own if fit is self else fit._suggested(name)
            sizes[name] = own.size
            if own.change > TOLERANCE:
                fit = replace(self, sizes=dict(sizes))
        return fit if fit.sizes == sizes else replace(self, sizes=sizes)

    @property
    def _evidence_at_sizes(self) -> float:
        occam, gain = np.log(np.diagonal(self._root)).sum(), self.promised / 2
        return float(occam - self.value + gain * self.converged)

    @property
    def _within_range(self) -> float:
        """The log of the posterior chance that h lies in its range, in the direction where that
        is least. The normal priors reach beyond the range, and this cuts them off there."""
        design, own = self.spectrum.hurst_design(self.values), self.likelihood.blocks["hurst"]
        hurst = design @ self.values["hurst"]
        error = np.linalg.norm(self._root[:, own] @ (design * self.widths[own]).T, axis=0)
        return float(special.log_ndtr(np.min(np.minimum(hurst, priors.MOST_HURST - hurst) / error)))

    @cached_property
    def evidence(self) -> float:
        """The log of the likelihood averaged over the priors, once the next step is taken."""
        return self._evidence_at_sizes + self._bonus * self.converged + self._within_range

    def maximised(
        self, *, tolerance: float = TOLERANCE, to_lead: float = -np.inf, resize: bool = True
    ) -> "Solution":
        """A fit that lacks the evidence `to_lead` is only as precise as its weight needs."""
        best, damping, stalled = self, 0.0, False
        for _ in range(_MOST_ITERATIONS):
            promised = best.promised
            behind = max(to_lead - best._evidence_at_sizes, 0)
            enough = min(tolerance * np.exp(min(2 * behind, 50)), tolerance + behind / 2, _FAR)
            # The sizes are judged only near the maximum, where the linear model can be trusted.
            near = stalled or promised < max(enough, _NEAR)
            resizing = resize and near and best._unsettled > enough
            if resizing:
                best = best._resized()
            if best.promised < enough:
                if resizing:
                    continue
                return best
            if promised > _FAR and not (damping or stalled):
                leap = best._moved(best._step_on_logarithms())[0]
                if leap.value < best.value - _NEAR:
                    best = leap
                    continue
            trial, promised, curvature = best._moved(best._step(damping) if damping else best.step)
            if best.value - trial.value < promised / 4 and promised > enough:
                # The instrument's terms trade against h along curved valleys. A step that runs up
                # the side of one is followed by a stiffer step back down to its floor.
                back = trial._moved(trial._step(10 * curvature))[0]
                trial = min(trial, back, key=lambda solution: solution.value)
            gained = best.value - trial.value
            damping = damping / 5 if gained > promised / 4 else max(4 * damping, curvature)
            best = trial if gained > 0 else best
            stalled = gained < enough / 2 and promised < 4 * enough
            if stalled and near and not resizing:
                break  # At a kink, such as an edge makes.
        return replace(
            best,
            converged=bool(best.promised < 2 + enough and best._bonus < _LARGEST_BONUS),
        )

    def _moved(self, step: Array) -> tuple["Solution", float, float]:
        """After as much of a step as the strides allow; the gain it promised; its curvature."""
        step = step / max(1, np.abs(step * self.widths / self.likelihood.table["stride"]).max())
        moved = Point(self.likelihood, self.point.parameters + step * self.widths)
        bend = step @ self.precision @ step
        curvature = bend / (step**2 @ np.diagonal(self.precision) + 1e-300)
        return Solution(moved, self.sizes), float(-step @ self.gradient - bend / 2), curvature

"""The average over a list of candidates, each weighted by its prior times its evidence.

A candidate is one option from each of four lists: scan lines, coarse scales, fine scales and shape.
Nearly all combinations have no weight, so they are not all fitted. Each list is tried in turn, with
the other options those of the leading candidate. Then every combination is fitted to which the
options' odds, multiplied together, would leave any weight.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from afbf.core.grids import Array
from afbf.estimators.whittle.likelihood import TOLERANCE, Likelihood, Solution
from afbf.estimators.whittle.starts import best_fit, leaves_a_bend

Candidate = tuple[Any, ...]
#: Each list gives the prior probability of its options.
Lists = list[dict[Any, float]]
Starter = Callable[[Candidate, Likelihood, Solution], list[Solution]]
LINES, COARSE, FINE, SHAPE = range(4)
#: A candidate enters the average gradually, from this share of the leader's weight.
_LEAST_WEIGHT = 0.02
#: A gain of this much log evidence is a new state of affairs: the other lists are tried again. An
#: instrument that is twice as far behind is not tried again when the leakage is renewed.
_DECISIVE = 10.0
#: Leakage and weights are renewed until a round changes the fit by less than this deviance per
#: bin. They change slowly, so that takes one round for a clean image and two for most others.
_SETTLED, _MOST_ROUNDS = 0.05, 3
#: Past a departure of this size, evidence is divided by the square of the excess. It was chosen so
#: that a crop moves h little on bone radiographs and AFM scans.
_LARGEST_CREDIBLE = 0.3
#: The tolerance, in deviance, of the fits that only say where to make the leakage exact.
_ROUGHLY = 1.0


@dataclass(frozen=True, eq=False)
class Average:
    """The fits that have weight, the heaviest first."""

    fits: tuple[Solution, ...]
    weights: Array

    @property
    def leader(self) -> Solution:
        return self.fits[0]

    @property
    def departure(self) -> float:
        return self.mean(lambda fit: fit.departure)

    def mean(self, quantity: Callable[[Solution], Any]) -> Any:
        return sum(w * quantity(fit) for w, fit in zip(self.weights, self.fits, strict=True))

    def moments(self, reading: Callable[[Solution], tuple[Array, Array]]) -> tuple[Array, Array]:
        """The mean and covariance of quantities, within the candidates and between them.

        `reading` gives their values in one fit, and their derivatives in its parameters.
        """
        readings = {fit: reading(fit) for fit in self.fits}
        mean = self.mean(lambda fit: readings[fit][0])

        def spread(fit: Solution) -> Array:
            gap, rows = readings[fit][0] - mean, readings[fit][1]
            used = np.flatnonzero(rows.any(0))
            within = rows[:, used] @ fit.covariance[np.ix_(used, used)] @ rows[:, used].T
            return within + np.outer(gap, gap)

        return mean, self.mean(spread)


def average(
    first: Candidate,
    starts: list[Solution],
    lists_for: Callable[[Solution], Lists],
    start_of: Starter,
) -> Average:
    """Average over the candidates of `lists_for` a leading fit, beginning with the `first`.

    `start_of` gives a candidate's starts, under the observation and leakage of a likelihood, from a
    fit. The shape is first found with rough leakage. Each round makes that exact at the leader.
    """
    fits = {first: (leader := best_fit(starts, _ROUGHLY))}
    seen = leader.observation.reweighted(leader.point.deviance)
    base = replace(leader.likelihood, observation=seen)
    trial = _Round(lists_for(leader), base, start_of, fits, first, _ROUGHLY)
    if len(trial.lists[SHAPE]) > 1:
        trial.try_lists((SHAPE,))
    for _ in range(_MOST_ROUNDS):
        leader = fits[trial.leader]
        base = leader.likelihood.changed(correction=leader.spectrum.correction_at(leader.values))
        base = replace(base, observation=base.observation.reweighted(leader.point.deviance))
        trial = replace(trial, lists=lists_for(leader), base=base, tolerance=TOLERANCE, evidence={})
        trial.run()
        drift = np.log(fits[trial.leader].point.smooth / leader.point.smooth) ** 2
        if base.observation.weight @ drift < _SETTLED * np.count_nonzero(base.observation.weight):
            break
    scores = np.array([trial.score(key) for key in trial.evidence])
    weights, fitted = np.exp(scores - scores.max()) - _LEAST_WEIGHT, list(trial.evidence)
    kept = [k for k in np.argsort(-weights) if weights[k] > 0]
    return Average(tuple(fits[fitted[k]] for k in kept), weights[kept] / weights[kept].sum())


@dataclass
class _Round:
    """Fits under one `base`. `fits` also holds those of earlier rounds, which serve as starts."""

    lists: Lists
    base: Likelihood
    start_of: Starter
    fits: dict[Candidate, Solution]
    leader: Candidate
    tolerance: float
    evidence: dict[Candidate, float] = field(default_factory=dict)
    hopeless: set[tuple] = field(default_factory=set)

    @property
    def temperature(self) -> float:
        """Evidence counts for less where no candidate comes near the spectrum."""
        sizes = [self.fits[key].straying for key in self.evidence if self.fits[key].converged]
        return max(1, min(sizes, default=0) / _LARGEST_CREDIBLE) ** 2

    def _log_prior(self, candidate: Candidate) -> float:
        return sum(math.log(own[key]) for own, key in zip(self.lists, candidate, strict=True))

    def score(self, candidate: Candidate) -> float:
        return self.evidence[candidate] / self.temperature + self._log_prior(candidate)

    def _fit(self, candidate: Candidate) -> None:
        if candidate in self.evidence:
            return
        starts = self.start_of(
            candidate, self.base, self.fits.get(candidate, self.fits[self.leader])
        )
        best = max(map(self.score, self.evidence), default=-math.inf) - self._log_prior(candidate)
        self.fits[candidate] = fit = best_fit(starts, self.tolerance, best * self.temperature)
        self.evidence[candidate] = fit.evidence
        self.leader = max(self.evidence, key=self.score)

    def try_lists(self, group: tuple[int, ...]) -> dict[tuple, Candidate]:
        """Fit the options of these lists, beside the leader's other options."""
        options = [own if k in group else [self.leader[k]] for k, own in enumerate(self.lists)]
        tried = {_part(key, group): key for key in filter(_is_listed, product(*options))}
        tried = {part: key for part, key in tried.items() if part not in self.hopeless}
        for key in sorted(tried.values(), key=lambda key: key != self.leader):
            if not self._extends_a_loser(key):
                self._fit(key)
        return {part: key for part, key in tried.items() if key in self.evidence}

    def _extends_a_loser(self, candidate: Candidate) -> bool:
        """Whether it only adds some noise to a candidate that has no weight.

        White noise may be what that one lacks, if it leaves a bend. Blurred noise is only a
        refinement of a blur: on its own merits it would take a bone's roll-off for a blur.
        """
        for noise in candidate[FINE] & {"noise", "blurred_noise"}:
            simpler = (*candidate[:FINE], candidate[FINE] - {noise}, candidate[SHAPE])
            if simpler in self.evidence and not (
                noise == "noise" and leaves_a_bend(self.fits[simpler])
            ):
                return self.score(simpler) < self.score(self.leader) + math.log(_LEAST_WEIGHT)
        return False

    def run(self) -> None:
        self._fit(self.leader)
        # Where the spectrum strays, the terms at fine and coarse scales do not act independently.
        bends = [(COARSE, FINE)] if leaves_a_bend(self.fits[self.leader]) else [(COARSE,), (FINE,)]
        waiting, tried = (groups := [(LINES,), *bends, (SHAPE,)]).copy(), {}
        while waiting:
            before, group = self.leader, waiting.pop(0)
            tried[group] = self.try_lists(group)
            if self.score(self.leader) - self.score(before) > _DECISIVE:
                waiting += [other for other in groups if other not in (*waiting, group)]
        odds = [{part: self.score(key) for part, key in own.items()} for own in tried.values()]
        lag = {p: max(own.values()) - score for own in odds for p, score in own.items()}
        for key in filter(_is_listed, product(*self.lists)):
            if sum(lag.get(_part(key, g), math.inf) for g in groups) < -math.log(_LEAST_WEIGHT):
                self._fit(key)
        # A new round may bring new edges, so no shape is hopeless.
        self.hopeless |= {p for p in lag if lag[p] > 2 * _DECISIVE and p[0][0] != SHAPE}
        self.hopeless -= {_part(self.leader, group) for group in groups}


def _part(candidate: Candidate, group: tuple[int, ...]) -> tuple:
    return tuple((k, candidate[k]) for k in group)


def _is_listed(candidate: Candidate) -> bool:
    """With a roll-off beside them, these terms can imitate nearly any spectrum."""
    return not (candidate[COARSE] and candidate[FINE] & {"sharpening", "blurred_noise"})

"""The Whittle likelihood of a binned periodogram, maximised by Fisher scoring.

The parameters are the coefficients of h, then those of the log-level, then the log-variance of the
noise if it is fitted.
"""

from dataclasses import dataclass, replace

import numpy as np

from afbf.core.grids import Array
from afbf.estimators.whittle.tables import LEAST_HURST, MOST_HURST, Tables

# Priors too wide to move an estimate, which keep a direction without any signal from drifting.
_HURST_PRIOR, _HURST_PRIOR_SD, _LEVEL_PRIOR_SD = 0.7, 2.0, 30.0
_BOUND_STIFFNESS = 1e3
_MOST_STEPS = 200
#: "auto" keeps the noise term when its score is this many standard errors above zero.
_NOISE_EVIDENCE = 3.0


@dataclass(frozen=True, eq=False)
class Likelihood:
    """`observed` bin means, of which those with `weight` (their modes) above zero are fitted.

    The designs map coefficients to the h and the log-level of each sector of `tables`. `pinned`
    holds one parameter, given by its index, at a value.
    """

    tables: Tables
    observed: Array
    weight: Array
    hurst_design: Array
    level_design: Array
    noisy: bool = False
    pinned: tuple[int, float] | None = None

    def split(self, parameters: Array) -> tuple[Array, Array, float]:
        """h and log-level per sector, and the variance of the noise."""
        count, levels = self.hurst_design.shape[1], self.level_design.shape[1]
        noise = float(np.exp(parameters[-1])) if self.noisy else 0.0
        level = self.level_design @ parameters[count : count + levels]
        return self.hurst_design @ parameters[:count], level, noise

    def expected(self, parameters: Array) -> tuple[Array, Array]:
        """The expected bin means, and the (parameter, bin) derivatives of their logarithms."""
        hurst, level, noise = self.split(parameters)
        logarithm, slope = self.tables.logarithms(hurst)
        parts = np.exp(np.clip(logarithm + level[:, None], -300, 300))
        floor = noise * self.tables.noise
        total = parts.sum(0) + floor
        rows = [self.hurst_design.T @ (parts * slope), self.level_design.T @ parts]
        return total, np.vstack(rows + [floor] * self.noisy) / total

    def penalty(self, parameters: Array, *, bounded: bool = True) -> tuple[float, Array, Array]:
        """The priors and the walls at the bounds of h: value, gradient and Hessian."""
        hurst, level, _ = self.split(parameters)
        count, repeats = self.hurst_design.shape[1], len(hurst) / self.hurst_design.shape[1]
        excess = hurst - np.clip(hurst, LEAST_HURST, MOST_HURST)
        wall = _BOUND_STIFFNESS * self.weight.sum() * (excess != 0) * bounded
        prior, level_prior = 1 / (repeats * _HURST_PRIOR_SD**2), 1 / (repeats * _LEVEL_PRIOR_SD**2)
        value = (
            prior * (hurst - _HURST_PRIOR) ** 2 + wall * excess**2 + level_prior * level**2
        ).sum()
        gradient, hessian = np.zeros(len(parameters)), np.zeros((len(parameters),) * 2)
        levels = slice(count, len(parameters) - self.noisy)
        gradient[:count] = self.hurst_design.T @ (prior * (hurst - _HURST_PRIOR) + wall * excess)
        gradient[levels] = self.level_design.T @ (level_prior * level)
        hessian[:count, :count] = self.hurst_design.T * (prior + wall) @ self.hurst_design
        hessian[levels, levels] = self.level_design.T @ self.level_design * level_prior
        if self.noisy:
            value += level_prior * parameters[-1] ** 2
            gradient[-1], hessian[-1, -1] = level_prior * parameters[-1], level_prior
        return float(value) / 2, gradient, hessian

    def _objective(self, parameters: Array) -> tuple[float, Array, Array]:
        expected, slopes = self.expected(parameters)
        ratio, weighted = self.observed / expected, slopes * self.weight
        value, gradient, hessian = self.penalty(parameters)
        value += float(self.weight @ (ratio - 1 - np.log(ratio)))
        gradient, hessian = gradient - weighted @ (ratio - 1), hessian + weighted @ slopes.T
        if self.pinned:
            index = self.pinned[0]
            gradient[index] = hessian[index] = hessian[:, index] = 0
            hessian[index, index] = 1
        return value, gradient, hessian

    def maximise(self, start: Array, tolerance: float = 1e-7) -> "Solution":
        parameters, damping = start.copy(), 1e-3
        if self.pinned:
            parameters[self.pinned[0]] = self.pinned[1]
        value, gradient, hessian = self._objective(parameters)
        for _ in range(_MOST_STEPS):
            if gradient @ np.linalg.solve(hessian, gradient) < tolerance * (1 + value / 1e3):
                return Solution(self, parameters, value, True)
            step = -np.linalg.solve(hessian + damping * np.eye(len(start)), gradient)
            step /= max(1, np.abs(step).max() / 3)
            trial = self._objective(parameters + step)
            if trial[0] < value:
                promised = -(gradient @ step + step @ hessian @ step / 2)
                damping *= 0.2 if value - trial[0] > 0.5 * promised else 2
                parameters, (value, gradient, hessian) = parameters + step, trial
            elif damping > 1e14:
                break
            else:
                damping = max(10 * damping, 0.1 * float(step @ hessian @ step / (step @ step)))
        remaining = gradient @ np.linalg.solve(hessian, gradient)
        return Solution(self, parameters, value, bool(remaining < 0.1 * (1 + value / 1e3)))

    def start(self, hurst: float) -> Array:
        """This h everywhere, with each sector's level set by its own bins."""
        bins, sectors = self.tables.bins, len(self.hurst_design)
        flat = np.exp(self.tables.logarithms(np.full(sectors, hurst))[0]).sum(0)
        weight, log_ratio = np.minimum(self.weight, 10), np.log(self.observed / flat)
        sums, totals = (np.bincount(bins.sector, w, sectors) for w in (weight * log_ratio, weight))
        level = (sums + 1e-3 * sums.sum() / totals.sum()) / (totals + 1e-3)
        pairs = ((self.hurst_design, np.full(sectors, hurst)), (self.level_design, level))
        return np.concatenate([np.linalg.lstsq(design, values)[0] for design, values in pairs])

    def solve(self, noise: bool | str) -> "Solution":
        """The best fit; `noise` is True, False, or "auto" to keep the term only if it is clear."""
        plain = self.maximise(self.start(0.5))
        if noise is False or (noise == "auto" and plain.noise_evidence() < _NOISE_EVIDENCE):
            return plain
        used = self.weight > 0
        ceiling = np.log(np.quantile(self.observed[used] / self.tables.noise[used], 0.05))
        noisy = replace(self, noisy=True)
        starts = (
            np.append(self.start(0.7), ceiling - 0.7),
            np.append(plain.parameters, ceiling - 3),
        )
        return min(map(noisy.maximise, starts), key=lambda solution: solution.value)


@dataclass(frozen=True, eq=False)
class Solution:
    likelihood: Likelihood
    parameters: Array
    value: float
    converged: bool

    def noise_evidence(self) -> float:
        """The score for a noise term that this fit lacks, in standard errors."""
        likelihood = self.likelihood
        expected, slopes = likelihood.expected(self.parameters)
        weight, floor = likelihood.weight, likelihood.tables.noise / expected
        information = slopes * weight @ slopes.T + likelihood.penalty(self.parameters)[2]
        floor = floor - np.linalg.solve(information, slopes * weight @ floor) @ slopes
        score = weight * floor @ (likelihood.observed / expected - 1)
        return float(score / np.sqrt(weight @ floor**2 + 1e-300))

    def covariance(self) -> Array:
        """The sandwich covariance, which counts the correlation that taper and mask bring."""
        likelihood = self.likelihood
        _, slopes = likelihood.expected(self.parameters)
        prior = likelihood.penalty(self.parameters, bounded=False)[2]
        if likelihood.noisy:
            prior[-1, -1] = 1e-30  # Faint noise is still free to be larger: no prior may pin it.
        weighted = slopes * likelihood.weight
        inverse = np.linalg.inv(weighted @ slopes.T + prior)
        return inverse @ (likelihood.tables.bins.covariance_of_sums(weighted) + prior) @ inverse

    def curvature_bias(self, covariance: Array) -> Array:
        """The bias of order 1/n that comes from the model's curvature (Cox and Snell)."""
        likelihood, step = self.likelihood, 0.01
        expected, slopes = likelihood.expected(self.parameters)
        variances, axes = np.linalg.eigh(covariance)
        # The expansion says nothing along a direction that the data hardly determine.
        deviations = (axes * np.sqrt(np.clip(variances, 0, 1))).T * step
        moved = [likelihood.expected(self.parameters + d)[0] for d in (*deviations, *-deviations)]
        bend = (np.sum(moved, 0) / expected - len(moved)) / step**2
        weighted = slopes * likelihood.weight
        information = weighted @ slopes.T + likelihood.penalty(self.parameters)[2]
        return -np.linalg.solve(information, weighted @ bend) / 2

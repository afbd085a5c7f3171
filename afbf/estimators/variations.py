"""Generalised quadratic variations of a signal and their moments: Biermé and Richard (2008), §1."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from afbf.core import checks
from afbf.core.errors import AFBFError
from afbf.core.grids import Array

_SERIES_TERMS = 24
_FEWEST_TERMS = 4
_LONGEST_FILTER = 4096


@dataclass(frozen=True)
class Variations:
    """A filter at several dilations u. H is half the slope of log Vᵤ against log u."""

    taps: tuple[float, ...]
    dilations: tuple[int, ...]

    @classmethod
    def checked(cls, taps: Any, dilations: Any, least_order: int = 1) -> "Variations":
        if not isinstance(dilations, Sequence | np.ndarray) or len(dilations) > 32:
            raise AFBFError("dilations must be a short list of whole numbers, such as [1, 2].")
        spread = tuple(checks.integer("dilations", u, least=1) for u in dilations)
        if len(spread) < 2 or len(set(spread)) < len(spread):
            raise AFBFError("dilations must hold two or more different numbers, such as [1, 2].")
        variations = cls(checks.numbers("filter", taps), spread)
        if len(variations.taps) > 32 or variations.span > _LONGEST_FILTER:
            raise AFBFError(f"filter may have 32 taps, and span {_LONGEST_FILTER} once dilated.")
        if variations.order < least_order:
            example = "[1, -1]" if least_order == 1 else "[1, -2, 1]"
            raise AFBFError(f"filter must have order {least_order} or more, as {example} does.")
        return variations

    @property
    def order(self) -> int:
        """The least degree of a polynomial that the filter does not remove."""
        taps, position = np.array(self.taps), np.arange(len(self.taps), dtype=float)
        for degree in range(len(taps)):
            if abs(taps @ position**degree) > 1e-7 * (np.abs(taps) @ position**degree):
                return degree
        return 0

    @property
    def span(self) -> int:
        return (len(self.taps) - 1) * max(self.dilations)

    @property
    def fewest_points(self) -> int:
        return self.span + _FEWEST_TERMS

    @property
    def slope_weights(self) -> Array:
        centred = np.log(self.dilations) - np.log(self.dilations).mean()
        return centred / (2 * centred @ centred)

    def dilated(self, dilation: int) -> Array:
        taps = np.zeros((len(self.taps) - 1) * dilation + 1)
        taps[::dilation] = self.taps
        return taps

    def variation(self, signal: Array, dilation: int) -> float:
        """Their (6): the mean square of the filtered signal."""
        count = len(signal) - (len(self.taps) - 1) * dilation
        filtered = sum(a * signal[k * dilation :][:count] for k, a in enumerate(self.taps))
        return float(np.mean(np.square(filtered)))

    def estimate(self, signal: Array, magnitude: float) -> tuple[float, float]:
        """H and its asymptotic standard error. `magnitude` is the size of the data's values."""
        values = np.array([self.variation(signal, u) for u in self.dilations])
        if not np.sqrt(values.min()) > 1e-13 * magnitude:
            raise AFBFError(
                "The data are constant or a smooth trend in the direction measured, so they have "
                "no roughness to estimate. Choose a textured region."
            )
        hurst = float(self.slope_weights @ np.log(values))
        # γ exists only below K − ¼, and grows without bound towards it.
        variance = self.asymptotic_variance(float(np.clip(hurst, 0.01, self.order - 0.27)))
        return hurst, float(np.sqrt(variance / (len(signal) - 1)))

    def moments(self, variogram: Array) -> tuple[float, float]:
        """Mean and variance of the estimate for n points with `variogram` at lags 0 to n − 1.

        E V is exact, and so is Cov V by Isserlis' theorem; the logarithm is expanded around E V.
        """
        points, size = len(variogram), len(self.dilations)
        two_sided = np.concatenate([variogram[:0:-1], variogram])
        means, covariance = np.empty(size), np.empty((size, size))
        for (i, u), (j, v) in product(enumerate(self.dilations), repeat=2):
            first, second = self.dilated(u), self.dilated(v)
            filtered = -np.correlate(two_sided, np.convolve(first, second[::-1]), "valid")
            n_u, n_v = points - len(first) + 1, points - len(second) + 1
            lag = np.arange(1 - n_v, n_u)
            pairs = np.minimum(n_u, n_v + lag) - np.maximum(lag, 0)
            covariance[i, j] = 2 * pairs @ filtered**2 / (n_u * n_v)
            if i == j:
                means[i] = filtered[n_v - 1]
        if not (means > 1e-13 * np.abs(variogram).max()).all():
            raise AFBFError("The field does not vary in the direction measured; choose another.")
        relative, weights = covariance / np.outer(means, means), self.slope_weights
        mean = weights @ (np.log(means) - np.diag(relative) / 2)
        return float(mean), float(weights @ relative @ weights)

    def asymptotic_variance(self, hurst: float) -> float:
        """γ of their Proposition 1.3: the limit of N Var Ĥ."""
        size = len(self.dilations)
        means, covariance = np.empty(size), np.empty((size, size))
        for i, j in zip(*np.triu_indices(size), strict=True):
            kernel = np.convolve(
                self.dilated(self.dilations[i]), self.dilated(self.dilations[j])[::-1]
            )
            centre, squares = _filtered_power_law(kernel, hurst, self.order)
            covariance[i, j] = covariance[j, i] = 2 * squares
            if i == j:
                means[i] = centre
        weights = self.slope_weights / means
        return float(weights @ covariance @ weights)


def _filtered_power_law(kernel: Array, hurst: float, order: int) -> tuple[float, float]:
    """For c = kernel ⋆ G with G ∝ |t|^(2H): the central value of c, and Σ c² over all integers.

    G = (|t|^(2H) − t^(2n)) / (2H − 2n), with n the integer nearest H. The filter removes t^(2n),
    and G stays finite at H = n. Far from the centre c is a power series, summed by Hurwitz's ζ.
    """
    even, half = 2 * min(round(hurst), order - 1), len(kernel) // 2
    near = 4 * half + 4
    t = np.abs(np.arange(-near - half, near + len(kernel) - half, dtype=float))
    log_t = np.log(np.maximum(t, 1))
    power_law = t**even * log_t * special.exprel((2 * hurst - even) * log_t)
    if even == 0:
        power_law[t == 0] = -1 / (2 * hurst)
    close = np.correlate(power_law, kernel, "valid")
    m = np.arange(2 * order + _SERIES_TERMS)
    binomials = np.cumprod(np.where(m == even, 1, 2 * hurst - m) / (m + 1))[2 * order - 1 :]
    m = m[2 * order - 1 :] + 1
    terms = binomials * (((np.arange(len(kernel)) - half) / near) ** m[:, None] @ kernel)
    powers = m[:, None] + m
    tails = np.where(
        powers % 2, 0, special.zeta(powers - 4 * hurst, near + 1) * float(near) ** powers
    )
    return float(close[near]), float(close @ close + 2 * terms @ tails @ terms)

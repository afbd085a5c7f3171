"""How a real spectrum departs from every candidate, and what that does to the weight of its bins.

The logarithm of the spectrum has two smooth random departures. One is "common" to all directions,
and blurs the level of h. The other is "directed", and blurs its differences. Their sizes are
averaged over, so an ideal field pays almost nothing for them. In a real image they take away the
overwhelming weight that the finest scales would have by their number of modes.
"""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from afbf.core.grids import Array
from afbf.estimators.whittle.priors import NO_DEPARTURE, likely_size

#: The widths of the departures, in octaves. Each has a size in proportion, so that both bend the
#: slope alike. Two periods of the narrower fit between the pixel and a typical blur.
_WIDE, _NARROW = 1.4, 0.47
#: Parts of a departure with less than this share of the largest part's variance are left out.
_NEGLIGIBLE = 5e-3
#: A filter that no candidate describes errs first in |ξ|⁴. This is its error at size 1 and a
#: wavelength of 4 pixels, chosen so that the list of sizes reaches the zeros of a disc's transfer.
_SCATTER_AT_FOUR = 0.25
#: Such errors are shared by about this many neighbouring bins, which so count as one.
_BINS_ALIKE = 10


@dataclass(frozen=True, eq=False)
class Departures:
    """`basis` is (coefficient, bin), for standard normal coefficients in named `parts`."""

    basis: Array
    parts: dict[str, int]

    @classmethod
    def none(cls, bins: Array) -> "Departures":
        return cls(np.empty((0, len(bins))), {})

    @classmethod
    def of(cls, wavelength: Array, patterns: Array) -> "Departures":
        """`patterns` (pattern, bin) are the ways in which a departure may depend on direction."""
        octaves, index = np.unique(np.log2(wavelength), return_inverse=True)
        distance = np.subtract.outer(octaves, octaves)

        def modes(*widths: float) -> Array:
            kernel = sum((w / _WIDE) ** 2 * np.exp(-((distance / w) ** 2) / 2) for w in widths)
            variance, axes = np.linalg.eigh(kernel)
            kept = variance > _NEGLIGIBLE * variance[-1]
            return (axes[:, kept] * np.sqrt(variance[kept])).T[:, index]

        common = modes(_WIDE, _NARROW)
        directed = (modes(_WIDE)[:, None] * patterns).reshape(-1, len(wavelength))
        return cls(
            np.vstack([common, directed]), {"common": len(common), "directed": len(directed)}
        )


@dataclass(frozen=True, eq=False)
class Binned:
    """What a likelihood needs of an image or a volume: the `means` of a periodogram in bins.

    By chance alone a mean has a relative variance of 1 / `modes`, and a bin that is left out has
    none. `scatter` is the size of a further error that grows towards the finest scales.
    Means that are `averaged` over all images lack the chance errors of one, which are then added.
    """

    means: Array
    modes: Array
    wavelength: Array
    departures: Departures
    _: KW_ONLY
    scatter: float = 0.0
    averaged: bool = False

    @property
    def _scatter_variance(self) -> Array:
        """At size 1, relative to chance."""
        return self.modes * (_SCATTER_AT_FOUR * (4 / self.wavelength) ** 4) ** 2

    @cached_property
    def logarithms(self) -> Array:
        """Few modes make the logarithm of a mean too low by about 1 / 2 modes: put it back."""
        return np.log(self.means) + 0.5 / np.maximum(self.modes, 1)

    @cached_property
    def weight(self) -> Array:
        return self.modes / (1 + _BINS_ALIKE * self.scatter**2 * self._scatter_variance)

    @cached_property
    def departure_information(self) -> Array:
        root = self.departures.basis * np.sqrt(self.weight)
        return root @ root.T

    def reweighted(self, deviance: Array) -> Self:
        """With the scatter that this deviance per mode shows."""
        relative = self._scatter_variance
        size = likely_size(
            relative, relative * (self.modes * deviance + self.averaged), NO_DEPARTURE
        )
        return replace(self, scatter=size.root_mean_square)

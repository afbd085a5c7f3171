"""The expected binned periodogram of each sector, as a smooth function of its h.

Aliasing, the pixel's shape, and leakage through the taper and mask are all in it, which is what
removes the bias of the plain Whittle likelihood.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from afbf.core.cache import cached
from afbf.core.grids import Array
from afbf.core.threads import thread_map
from afbf.estimators.whittle.bins import Bins
from afbf.estimators.whittle.sector_spectra import Sectors, SectorSpectra
from afbf.estimators.whittle.window import Window

LEAST_HURST, MOST_HURST = 0.02, 2.0
_NODES = 16
# The aliases diverge at h = 0, so the nodes crowd towards it: they are Chebyshev in log(h + shift).
_SHIFT = 0.15
_LOW, _HIGH = np.log([LEAST_HURST + _SHIFT, MOST_HURST + _SHIFT])
_DERIVATIVE = np.vstack([chebyshev.chebder(np.eye(_NODES)), np.zeros(_NODES)])


@dataclass(frozen=True, eq=False)
class Tables:
    """`coefficients` is (sector, Chebyshev degree, bin), for the logarithm."""

    bins: Bins
    coefficients: Array
    noise: Array

    def logarithms(self, hurst: Array) -> tuple[Array, Array]:
        """(sector, bin): the logarithm and its slope in h, continued straight past the bounds."""
        inside = np.clip(hurst, LEAST_HURST, MOST_HURST)
        t = np.clip(2 * (np.log(inside + _SHIFT) - _LOW) / (_HIGH - _LOW) - 1, -1, 1)
        basis = np.cos(np.arccos(t)[:, None] * np.arange(_NODES))
        rate = basis @ _DERIVATIVE * (2 / (_HIGH - _LOW) / (inside + _SHIFT))[:, None]
        values = np.stack([basis + rate * (hurst - inside)[:, None], rate], 1) @ self.coefficients
        return values[:, 0], values[:, 1]


@cached
def tables_for(window: Window, sectors: Sectors) -> Tables:
    bins, nodes = Bins.of(window, sectors), chebyshev.chebpts1(_NODES)
    hurst = np.exp(_LOW + (_HIGH - _LOW) * (nodes + 1) / 2) - _SHIFT
    spectra = SectorSpectra(sectors, tuple(hurst.tolist()), window.overlap.shape)

    def expected(spectrum: Array) -> Array:
        means = bins.means(window.expected_periodogram(fft.irfft2(spectrum)))
        return np.maximum(means, 1e-14 * means.max())

    entries = product(range(sectors.count), range(_NODES))
    values = thread_map(lambda entry: expected(spectra.spectrum(*entry)), entries)
    logarithms = np.log(values).reshape(sectors.count, _NODES, -1)
    analysis = np.linalg.inv(chebyshev.chebvander(nodes, _NODES - 1))
    return Tables(bins, analysis @ logarithms, expected(spectra.noise))

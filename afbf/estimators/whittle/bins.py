"""Polar bins of a periodogram: rings of wavelength cut into wedges of direction."""

import math
from dataclasses import dataclass

import numpy as np

from afbf.core.grids import Array
from afbf.estimators.whittle.sector_spectra import Sectors, laplacian_gain, lattice_frequencies
from afbf.estimators.whittle.window import Window

RINGS_PER_OCTAVE = 6
_FEWEST_WEDGES = 48
#: Waves with fewer cycles than this across a tile are mostly leakage from the trend.
_FEWEST_CYCLES = 1.9


@dataclass(frozen=True, eq=False)
class Bins:
    """Per bin: its `ring` and `sector`, mean `direction` and filter `gain`, and number of `modes`.

    Ring k holds wavelengths from 2^(k/6) to 2^((k+1)/6) pixel widths.
    """

    window: Window
    of_cell: Array
    cell_weight: Array
    cells: Array
    ring: Array
    sector: Array
    direction: Array
    gain: Array

    @classmethod
    def of(cls, window: Window, sectors: Sectors) -> "Bins":
        omega_x, omega_y = np.broadcast_arrays(*lattice_frequencies(window.size))
        cycles = np.hypot(omega_x * window.tile[1], omega_y * window.tile[0]) / (2 * np.pi)
        used = cycles > _FEWEST_CYCLES
        x, y = omega_x[used], omega_y[used]
        per_sector = math.ceil(_FEWEST_WEDGES / sectors.count)
        wedges = per_sector * sectors.count
        # The nudges settle frequencies that lie on an edge the same way whatever the rounding.
        wedge = np.floor(sectors.position(x, y) * per_sector + 1e-9).astype(int) % wedges
        ring = np.floor(RINGS_PER_OCTAVE * np.log2(2 * np.pi / sectors.radius(x, y)) + 1e-9)
        labels, index = np.unique(ring.astype(int) * wedges + wedge, return_inverse=True)
        of_cell = np.full(used.shape, len(labels))
        of_cell[used] = index
        # These columns of a real FFT hold each of their modes twice.
        cell_weight = np.where((omega_x == 0) | (omega_x == np.pi), 0.5, 1.0)
        cells = np.bincount(index, cell_weight[used])
        gain = np.bincount(index, cell_weight[used] * laplacian_gain(x, y)) / cells
        ring, wedge = np.divmod(labels, wedges)
        direction = sectors.rotation + np.pi * ((wedge + 0.5) / wedges - 0.5 / sectors.count)
        return cls(window, of_cell, cell_weight, cells, ring, wedge // per_sector, direction, gain)

    @property
    def modes(self) -> Array:
        """A bin's mean has a relative variance of about 1 / modes."""
        return self.cells * self.window.modes_per_cell

    @property
    def wavelength(self) -> Array:
        return 2 ** ((self.ring + 0.5) / RINGS_PER_OCTAVE)

    def means(self, spectrum: Array) -> Array:
        sums = np.bincount(self.of_cell.ravel(), (spectrum * self.cell_weight).ravel())
        return sums[: len(self.cells)] / self.cells

    def covariance_of_sums(self, weights: Array) -> Array:
        """Covariance of Σ u I / E I over bins, for each row u. Nearby cells are correlated."""
        per_cell = np.pad(weights / self.cells, ((0, 0), (0, 1)))
        return self.window.covariance_of_sums(per_cell[:, self.of_cell])

"""Polar bins of a periodogram: rings of wavelength cut into wedges of direction."""

from dataclasses import dataclass

import numpy as np

from afbf.core.cache import cached
from afbf.core.grids import Array
from afbf.estimators.preparing.artefacts import LEVELLED_CYCLES
from afbf.estimators.preparing.periodogram import laplacian_gain, lattice_frequencies, padded

#: Ring k holds wavelengths from 2^(k/6) to 2^((k+1)/6), in the unit of the layout's `steps`.
RINGS_PER_OCTAVE = 6
#: From this ring on (4 pixels), rings are merged in pairs: only blur needs them so narrow.
_FIRST_WIDE_RING = 12
#: Waves with fewer cycles than this across a tile are mostly leakage from the trend.
_FEWEST_CYCLES = 1.9
# Scan-line noise falls off within a few cycles of an axis. A second strip follows that fall where
# the wedges are too wide to.
_STRIP_CYCLES, _STRIP_STARTS = 5.5, 24


@dataclass(frozen=True)
class Layout:
    """All that the bins, and the response of each to a field, depend on.

    There are `wedges` equal wedges in the half turn, the first starting at the direction `origin`.
    `steps` are a pixel's height and width. The shorter is the unit of every length in a fit, so
    that the bins and priors of a transposed image are the same. `rings` are the first ring to fit
    and the first not to fit.
    """

    tile: tuple[int, ...]
    wedges: int
    origin: float
    steps: tuple[float, ...]
    pixels: str
    rings: tuple[int, int]

    @property
    def pixel_width(self) -> float:
        """Settings and results count in pixel widths, and are converted by this."""
        return self.steps[1]

    @property
    def pixel_area(self) -> float:
        return self.steps[0] * self.steps[1]

    @property
    def wedge_width(self) -> float:
        return np.pi / self.wedges

    @property
    def centres(self) -> Array:
        return self.origin + (np.arange(self.wedges) + 0.5) * self.wedge_width

    def turn(self, omega_x: Array, omega_y: Array) -> Array:
        """The direction of a lattice frequency, from `origin`, as a share of the half turn."""
        # The nudge settles frequencies that lie on an edge the same way whatever the rounding.
        theta = np.arctan2(omega_y / self.steps[0], omega_x / self.steps[1])
        return ((theta - self.origin) / np.pi + 1e-13) % 1

    def radius(self, omega_x: Array, omega_y: Array) -> Array:
        """|ξ|, in radians per unit of length."""
        return np.sqrt((omega_x / self.steps[1]) ** 2 + (omega_y / self.steps[0]) ** 2)


@dataclass(frozen=True, eq=False)
class Bins:
    """`of_cell` is the bin of each cell of the periodogram, or the number of bins if it has none.

    Per bin: the number of `cells`, the rings from `ring` up to `next_ring`, the `wedge`, the mean
    `gain` of the Laplacian, and the `strips` (of rows, of columns) that it lies in, 0 being the
    nearest to the axis on which those lines put their power and 2 the rest of the plane.
    """

    layout: Layout
    of_cell: Array
    cell_weight: Array
    cells: Array
    ring: Array
    next_ring: Array
    wedge: Array
    strips: Array
    gain: Array

    @property
    def wavelength(self) -> Array:
        return 2 ** ((self.ring + self.next_ring) / 2 / RINGS_PER_OCTAVE)

    @property
    def direction(self) -> Array:
        return self.layout.centres[self.wedge]

    def means(self, spectrum: Array) -> Array:
        sums = np.bincount(self.of_cell.ravel(), (spectrum * self.cell_weight).ravel())
        return sums[: len(self.cells)] / self.cells

    def holding(self, cells: Array) -> Array:
        """Whether each bin holds any of the `cells` marked true."""
        return np.isin(np.arange(len(self.cells)), self.of_cell[cells])


@cached
def bins_for(layout: Layout) -> Bins:
    omega_x, omega_y = np.broadcast_arrays(*lattice_frequencies(padded(layout.tile)))
    along = np.abs([omega_x * layout.tile[1], omega_y * layout.tile[0]]) / (2 * np.pi)
    cycles = np.hypot(*along)
    # A wave at the lattice's limit has two directions, and either choice would favour one side.
    used = (cycles > _FEWEST_CYCLES) & (np.maximum(np.abs(omega_x), np.abs(omega_y)) < np.pi - 1e-9)
    x, y, along = omega_x[used], omega_y[used], along[:, used]
    wedge = (layout.turn(x, y) * layout.wedges).astype(int) % layout.wedges
    narrow = np.floor(RINGS_PER_OCTAVE * np.log2(2 * np.pi / layout.radius(x, y)) + 1e-9)
    starts = np.arange(min(narrow.min(), 0), narrow.max() + 3, dtype=int)
    starts = starts[(starts < _FIRST_WIDE_RING) | (starts % 2 == 0) | np.isin(starts, layout.rings)]
    ring = np.searchsorted(starts, narrow, "right") - 1
    in_second = (along < _STRIP_CYCLES) & (cycles[used] > _STRIP_STARTS)
    strips = np.where(along < LEVELLED_CYCLES, 0, np.where(in_second, 1, 2))
    shape = (len(starts), layout.wedges, 3, 3)
    labels, index = np.unique(
        np.ravel_multi_index((ring, wedge, *strips), shape), return_inverse=True
    )
    of_cell = np.full(used.shape, len(labels))
    of_cell[used] = index
    # This column of a real FFT holds each of its modes twice.
    cell_weight = np.where(omega_x == 0, 0.5, 1.0)
    cells = np.bincount(index, cell_weight[used])
    gain = np.bincount(index, cell_weight[used] * laplacian_gain(x, y)) / cells
    ring, wedge, *in_strips = np.unravel_index(labels, shape)
    return Bins(
        layout,
        of_cell,
        cell_weight,
        cells,
        starts[ring],
        starts[ring + 1],
        wedge,
        np.array(in_strips),
        gain,
    )

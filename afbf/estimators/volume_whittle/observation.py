"""What the likelihood sees of a volume: its periodogram, in shells cut into patches of direction.

Lengths are in units of the voxel's longest edge. Only the cube of frequencies that all three axes
resolve is fitted.
"""

import math
from dataclasses import dataclass

import numpy as np

from afbf.core.cache import cached
from afbf.core.grids import Array
from afbf.estimators.preparing.findings import Findings
from afbf.estimators.preparing.periodogram import frequencies, padded
from afbf.estimators.preparing.volumes import Steps, VolumeWindow
from afbf.estimators.whittle.bins import RINGS_PER_OCTAVE
from afbf.estimators.whittle.departures import Binned, Departures
from afbf.estimators.whittle.response import PIVOT
from afbf.models.volume.harmonics import even_harmonics

#: Each of a cube's three faces is cut into this many patches a side, which span 18°, and each
#: patch into this many spots. Odd numbers keep the axes off the borders.
PATCHES, _SPOTS = 5, 11
#: From this ring on (4 voxels), rings are merged in pairs: only blur needs them so narrow.
_FIRST_WIDE_RING = 2 * RINGS_PER_OCTAVE
#: Waves with fewer cycles than this across a tile are mostly leakage from the trend.
_FEWEST_CYCLES = 1.9
#: Under this share of the peak's power, a ring of a 128³ tile holds mostly the taper's leakage.
_LEAKED = 2e-4


def face_directions(count: int) -> Array:
    """Unit vectors through the middles of `count`² equal angles on each of three faces."""
    slopes = np.tan(((np.arange(count) + 0.5) / count - 0.5) * np.pi / 2)
    face = np.stack(np.broadcast_arrays(1.0, slopes[:, None], slopes), -1).reshape(-1, 3)
    vectors = np.vstack([np.roll(face, k, 1) for k in range(3)])
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def face_index(x: Array, y: Array, z: Array, count: int) -> Array:
    """Which of `face_directions` is nearest to each vector."""
    face = np.where(abs(x) >= np.maximum(abs(y), abs(z)), 0, np.where(abs(y) >= abs(z), 1, 2))
    main, *others = (face.choose([x, y, z][k:] + [x, y, z][:k]) for k in range(3))
    first, second = (
        ((np.arctan(own / main) * (2 / np.pi) + 0.5) * count).astype(np.int32).clip(0, count - 1)
        for own in others
    )
    return (face * count + first) * count + second


SPOTS = face_directions(PATCHES * _SPOTS)


@dataclass(frozen=True, eq=False)
class Bins:
    """Per cell of the periodogram: the bin it is `of_cell`, or the number of bins if it has none;
    whether it lies `outside` the fitted cube; the nearest of `SPOTS`; and its `log_radius`, that of
    |ξ| / `PIVOT`. `axes` are the frequencies along z, y and x.

    Per bin: the number of `cells`, the rings from `ring` up to `next_ring`, the `patch`, and the
    frequency (x, y, z) at its `centre`.
    """

    axes: list[Array]
    of_cell: Array
    outside: Array
    spot: Array
    log_radius: Array
    cells: Array
    ring: Array
    next_ring: Array
    patch: Array
    centre: Array

    @property
    def wavelength(self) -> Array:
        return 2 ** ((self.ring + self.next_ring) / 2 / RINGS_PER_OCTAVE)

    @property
    def radius(self) -> Array:
        return np.linalg.norm(self.centre, axis=1)

    def means(self, spectrum: Array) -> Array:
        return np.bincount(self.of_cell.ravel(), spectrum.ravel())[:-1] / self.cells


@cached
def bins_for(tile: tuple[int, ...], steps: Steps) -> Bins:
    omega = frequencies(padded(tile))
    axes = [own / step for own, step in zip(omega, steps, strict=True)]
    z, y, x = np.broadcast_arrays(*np.ix_(*(axis.astype(np.float32) for axis in axes)))
    x = x.copy()
    x[0, 0, 0] = x[0, 0, 1]  # The Laplacian has no gain at the origin, so any frequency will do.
    radius = np.sqrt(x * x + y * y + z * z)
    # A wave at the lattice's limit has two directions, and either choice would favour one side.
    outside = np.maximum(np.maximum(abs(x), abs(y)), abs(z)) > np.pi - 1e-5
    cycles = sum((w * n / (2 * np.pi)) ** 2 for w, n in zip(np.ix_(*omega), tile, strict=True))
    # Where ωx is 0 each wave is there twice, as itself and as its mirror image.
    used = ~outside & (cycles > _FEWEST_CYCLES**2) & ((x > 0) | (y > 0) | (y == 0) & (z > 0))
    spot = face_index(x, y, z, PATCHES * _SPOTS)
    patch_of_spot = face_index(*SPOTS.T, count=PATCHES)  # type: ignore[misc]

    ring = np.floor(RINGS_PER_OCTAVE * np.log2(2 * np.pi / radius[used]) + 1e-5).astype(int)
    ring -= ring % 2 * (ring >= _FIRST_WIDE_RING)
    label = ring * 3 * PATCHES**2 + patch_of_spot[spot[used]]
    cells = np.bincount(label)
    index, labels = (np.cumsum(cells > 0) - 1)[label], np.flatnonzero(cells)
    of_cell = np.full(used.shape, len(labels))
    of_cell[used], cells = index, cells[labels]
    ring, patch = np.divmod(labels, 3 * PATCHES**2)

    # `SPOTS` all point out of their own face, so those of one patch can be averaged.
    direction = np.column_stack([np.bincount(index, own[spot[used]]) for own in SPOTS.T])
    direction = direction / np.linalg.norm(direction, axis=1, keepdims=True)
    centre = direction * (np.bincount(index, radius[used]) / cells)[:, None]
    next_ring = ring + 1 + (ring >= _FIRST_WIDE_RING)
    log_radius = np.log(radius / np.float32(PIVOT))
    return Bins(axes, of_cell, outside, spot, log_radius, cells, ring, next_ring, patch, centre)


@dataclass(frozen=True, eq=False)
class Observation(Binned):
    """The means are over `scale`², which makes the power of the finest scales 1, and so is `power`,
    the whole periodogram. `gain` is the Laplacian's in each bin, and `white` the mean periodogram
    of white noise of variance 1."""

    window: VolumeWindow
    power: Array
    gain: Array
    white: Array
    scale: float
    findings: Findings
    ndim, pivot = 3, PIVOT

    @classmethod
    def of(
        cls,
        window: VolumeWindow,
        power: Array,
        findings: Findings,
        scale: float = 1.0,
        scales: tuple[float, ...] | None = None,
    ) -> "Observation":
        """`scales` are the shortest and the longest wavelength to fit."""
        bins = bins_for(window.tile, window.steps)
        # Where roughness is uneven, the roughest parts dominate, and fewer voxels count.
        modes = bins.cells * window.modes_per_cell / (1 + findings.unevenness)
        if scales:
            modes = modes * (scales[0] <= bins.wavelength) * (bins.wavelength <= scales[1])
        means, white = bins.means(power), bins.means(window.leaked(window.gain))
        means = np.maximum(means, 1e-24 * means.max())
        own = _own_share(bins, means, min(window.tile))
        finest = np.exp(np.average(np.log(means / white), weights=bins.cells**2 * own + 1e-12))
        departures = _departures(window.tile, window.steps)
        more = window, power / finest, bins.means(window.gain), white, scale * math.sqrt(finest)
        return cls(means / finest, modes * own, bins.wavelength, departures, *more, findings)

    @property
    def bins(self) -> Bins:
        return bins_for(self.window.tile, self.window.steps)

    @property
    def pixel_width(self) -> float:
        return self.window.steps[-1]

    @property
    def unit(self) -> float:
        """The power of a texture of level 0 at the pivot."""
        return (2 * np.pi / PIVOT) ** 3 / math.prod(self.window.steps)

    @property
    def rings(self) -> Array:
        return np.unique(self.bins.ring[self.modes > 0])


def _own_share(bins: Bins, means: Array, side: int) -> Array:
    """Blur without noise leaves the finest rings holding little but what the taper leaks in."""
    ring = np.unique(bins.ring, return_inverse=True)[1]
    power = np.bincount(ring, means * bins.cells) / np.bincount(ring, bins.cells)
    floor = min(_LEAKED * (128 / side) ** 3, 10 * _LEAKED)
    return np.clip(np.log10(np.maximum.accumulate(power) / power.max() / floor), 0, 1)[ring]


@cached
def _departures(tile: tuple[int, ...], steps: Steps) -> Departures:
    """A directed departure has harmonics of the first two orders, which fall with the order."""
    bins, order = bins_for(tile, steps), np.repeat([1, 2], [5, 9])
    sizes = 1 / (order * np.sqrt(4 * order + 1))
    patterns = even_harmonics(bins.centre / bins.radius[:, None], 2)[:, 1:] * sizes
    return Departures.of(bins.wavelength, patterns.T / np.linalg.norm(sizes))

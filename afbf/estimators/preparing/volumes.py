"""From a volume to the periodogram of its texture, which its fit and its measurements share.

The volume is read a tile at a time, so memory and time grow only as the voxels do. Arrays here are
(z, y, x) with y rising, and spectra are in the layout of `rfftn`. Lengths are in units of the
voxel's longest edge.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import product
from weakref import WeakKeyDictionary

import numpy as np
from scipy import fft

from afbf.core.cache import cached
from afbf.core.errors import AFBFError
from afbf.core.grids import Array
from afbf.core.rasters import Raster
from afbf.estimators.preparing import findings
from afbf.estimators.preparing.findings import Findings
from afbf.estimators.preparing.periodogram import frequencies, padded
from afbf.estimators.preparing.prepared import SHORTEST_SIDE
from afbf.estimators.preparing.window import mask_weights, tukey

#: The longest side of a tile. It holds a 129³ volume whole, and its transform takes 20 MB.
VOLUME_TILE = 144
#: The aliases to be summed grow as the square of this.
_MOST_ASPECT = 8
#: The side of the blocks whose roughness is compared. They hold as many voxels as an image's do.
_BLOCK = 8
#: Simulated volumes stay under 1.05, and crops of trabecular bone lie above 1.75.
_WORST_TAILS = 1.5
Steps = tuple[float, ...]


@dataclass(frozen=True, eq=False)
class VolumeWindow:
    """The taper and mask of tiles of this shape, whose voxels have these `steps`.

    `overlap` is their autocorrelation at lags up to half a tile, in FFT order. A cell of the
    periodogram holds `modes_per_cell` independent complex modes.
    """

    tile: tuple[int, ...]
    steps: Steps
    overlap: Array
    modes_per_cell: float

    @property
    def size(self) -> tuple[int, ...]:
        return padded(self.tile)

    @property
    def gain(self) -> Array:
        return _gain(self.size, self.steps)

    def leaked(self, spectrum: Array) -> Array:
        """The mean periodogram of a field whose Laplacian has this spectrum.

        The Laplacian's covariance dies away long before half a tile, where the lags end.
        """
        return fft.rfftn(fft.irfftn(spectrum, self.size) * self.overlap).real


@dataclass(frozen=True, eq=False)
class PreparedVolume:
    """`power` is the periodogram of the Laplacian over `scale`², summed over the tiles.

    `raster` is cropped to its valid voxels. Its `tiles` count for as many whole ones as this.
    """

    raster: Raster
    power: Array
    scale: float
    window: VolumeWindow
    findings: Findings
    tiles: float


def voxel_steps(spacing: Steps) -> Steps:
    steps = tuple(float(f"{step / max(spacing):.6g}") for step in spacing)
    if min(steps) < 1 / _MOST_ASPECT:
        raise AFBFError(
            f"The voxels are {1 / min(steps):.3g} times longer than wide, past the limit of "
            f"{_MOST_ASPECT}. Check the voxel size, or subsample the finer axes."
        )
    return steps


def tile_of(shape: tuple[int, ...], steps: Steps) -> tuple[int, ...]:
    """For a volume of this shape, whose Laplacian lacks the outermost voxels."""
    if np.multiply(shape, steps).min() < SHORTEST_SIDE:
        raise AFBFError(
            f"The volume is too small: {' × '.join(map(str, shape))} voxels, where each side must "
            f"span {SHORTEST_SIDE} of the voxel's longest edge. Use a larger volume or region."
        )
    return tuple((n - 2) // math.ceil((n - 2) / VOLUME_TILE) for n in shape)


def laplacian_in_space(values: Array, steps: Steps) -> Array:
    """At the inner points. Unlike the sum of plain differences, it favours no direction."""
    inner = (slice(1, -1),) * 3
    total = values[inner] * (-2 * sum(step**-2 for step in steps))
    for axis, step in enumerate(steps):
        before, after = (
            values[(*inner[:axis], side, *inner[axis + 1 :])]
            for side in (slice(-2), slice(2, None))
        )
        total += (before + after) * step**-2
    return total


@cached
def _gain(size: tuple[int, ...], steps: Steps) -> Array:
    along = zip(np.ix_(*frequencies(size)), steps, strict=True)
    return np.square(sum((2 * np.sin(omega / 2) / step) ** 2 for omega, step in along))


def _outer(along: list[Array]) -> Array:
    return reduce(np.multiply.outer, along)


def _autocorrelation(weights: Array, size: tuple[int, ...]) -> Array:
    torus = padded(tuple(n + n // 2 for n in size))
    whole = fft.irfftn(np.abs(fft.rfftn(weights, torus)) ** 2, torus)
    return whole[np.ix_(*(np.rint(fft.fftfreq(n, 1 / n)).astype(int) for n in size))]


@cached
def whole_window(shape: tuple[int, ...], steps: Steps) -> VolumeWindow:
    """That of a volume of this shape that has no gaps."""
    tile = tile_of(shape, steps)
    tapers, size = list(map(tukey, tile)), padded(tile)
    overlap = _outer([_autocorrelation(w, (n,)) for w, n in zip(tapers, size, strict=True)])
    copies = math.prod((n - 2) // side for n, side in zip(shape, tile, strict=True))
    modes = copies * math.prod((w @ w) ** 2 / np.sum(w**4) for w in tapers) / math.prod(size)
    return VolumeWindow(tile, steps, overlap / overlap[0, 0, 0], modes)


def _tiles(values: Array, tile: tuple[int, ...]) -> Iterator[Array]:
    """Each with a rim of one voxel. They are spread evenly from one face to the other."""
    parts = (
        [slice(k, k + side + 2) for k in np.linspace(0, n - 2 - side, (n - 2) // side, dtype=int)]
        for n, side in zip(values.shape, tile, strict=True)
    )
    return (values[box] for box in product(*parts))


_remembered: WeakKeyDictionary[Raster, PreparedVolume] = WeakKeyDictionary()


def prepare_volume(raster: Raster) -> PreparedVolume:
    """A second call with the same `Raster` does no work."""
    if raster not in _remembered:
        _remembered[raster] = _prepared(raster.cropped())
    return _remembered[raster]


def _prepared(raster: Raster) -> PreparedVolume:
    values, steps = raster.values[:, ::-1], voxel_steps(raster.spacing)
    whole = whole_window(values.shape, steps)
    low, high = np.nanmin(values), np.nanmax(values)
    scale, taper = float(high - low) or 1.0, _outer(list(map(tukey, whole.tile)))
    power, overlap, fourth = np.zeros(whole.gain.shape), np.zeros(whole.size), 0.0
    seen, energies = _Sightings(), []
    for tile in _tiles(values, whole.tile):
        filtered = laplacian_in_space(tile, steps) / scale
        valid = ~np.isnan(filtered)
        if not valid.any():
            continue
        filtered[~valid] = 0
        weights = taper if valid.all() else taper * mask_weights(valid, whole.tile)
        # Taking out the mean also removes any bowl or saddle from the volume.
        filtered -= np.vdot(weights, filtered) / weights.sum()
        transform = fft.rfftn(filtered * weights, whole.size)
        power += transform.real**2 + transform.imag**2
        if weights is taper:
            overlap += whole.overlap * np.vdot(taper, taper)
        else:
            overlap += _autocorrelation(weights.astype(np.float32), whole.size)
        fourth += np.vdot(squares := weights * weights, squares)
        energies.append(squares.sum())
        seen.add(tile, filtered, valid)
    if seen.voxels < (SHORTEST_SIDE - 4) ** 3:
        raise AFBFError(
            "Too few voxels have all six neighbours. Use a larger region with fewer gaps."
        )
    energy = overlap[0, 0, 0]
    if not math.sqrt(power.mean() / energy) * scale > 1e-13 * max(high, -low):
        raise AFBFError(
            "The volume is constant or a smooth trend, so it has no roughness to estimate. "
            "Choose a textured region."
        )
    modes = energy**2 / fourth / math.prod(whole.size)
    window = VolumeWindow(whole.tile, steps, overlap / energy, modes)
    tiles = energy**2 / np.square(energies).sum()
    return PreparedVolume(raster, power / energy, scale, window, seen.findings(power), tiles)


class _VolumeFindings(Findings):
    @property
    def uniform(self) -> bool:
        return super().uniform and self.tails <= _WORST_TAILS


class _Sightings:
    """What the tiles show of whether they are one Gaussian texture, gathered as they pass."""

    def __init__(self) -> None:
        self.voxels, self.equal = 0, np.zeros(3)
        self.blocks: list[Array] = []
        self.tails: list[tuple[float, int]] = []

    def add(self, tile: Array, filtered: Array, valid: Array) -> None:
        self.voxels += (count := int(np.count_nonzero(valid)))
        inner = tile[1:-1, 1:-1, 1:-1]
        behind = tile[:-2, 1:-1, 1:-1], tile[1:-1, :-2, 1:-1], tile[1:-1, 1:-1, :-2]
        self.equal += [np.count_nonzero((inner == other) & valid) for other in behind]
        sums = np.array([valid, filtered**2 * valid], np.float32)
        for axis, side in enumerate(valid.shape, 1):
            sums = np.add.reduceat(sums, np.arange(0, side - _BLOCK // 2, _BLOCK), axis)
        self.blocks.append(sums.reshape(2, -1))
        # The borders between two phases show in the differences, where noise hides them less.
        slope = np.where(valid, inner - behind[2], 0)
        slope = (slope - slope.sum() / count) / (np.abs(slope).max() or 1)
        tails = max(findings.tails(own, valid) for own in (filtered, slope))
        self.tails.append((tails, count))

    def findings(self, power: Array) -> Findings:
        counts, sums = (blocks := np.hstack(self.blocks).astype(float))[:, blocks[0] > 0]
        spread = np.average((sums / counts * counts.sum() / sums.sum() - 1) ** 2, weights=counts)
        # The mean square of the spectrum, from the product of cells that are independent.
        square = np.mean(power[3:] * power[:-3]) / power.mean() ** 2
        chance = 2 * square * len(counts) / counts.sum() * (1 + 4 * np.sqrt(2 / len(counts)))
        tails, voxels = np.transpose(self.tails)
        return _VolumeFindings(
            unevenness=max(0.0, float(spread - chance)),
            tails=float(np.average(tails, weights=voxels)),
            ties=float(self.equal.min() / self.voxels),
        )

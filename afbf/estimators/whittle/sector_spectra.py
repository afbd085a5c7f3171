"""The spectrum, on the pixel lattice, of a power law confined to one sector of directions.

Lengths are in pixel widths, and a pixel is `aspect` high. A sector's density is
|ξ|^(−2) |ξ / `PIVOT`|^(−2h), so that its level and its h are nearly uncorrelated in a fit.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from afbf.core.cache import cached
from afbf.core.grids import Array

PIXEL_KINDS = ("point", "average", "bandlimited")
PIVOT = 0.5
#: (first ring, last ring, cells a side): distant aliases vary slowly, so a coarser grid will do.
_ALIAS_RINGS = ((1, 2, 128), (3, 14, 32))


@dataclass(frozen=True)
class Sectors:
    """`count` equal sectors of the half turn, the first centred on `rotation`."""

    count: int
    rotation: float
    aspect: float
    pixels: str

    @property
    def centres(self) -> Array:
        return self.rotation + np.arange(self.count) * np.pi / self.count

    def position(self, omega_x: Array, omega_y: Array) -> Array:
        """The direction of a lattice frequency, in sectors from the first one's lower edge."""
        theta = np.arctan2(omega_y / self.aspect, omega_x)
        return (theta - self.rotation) * self.count / np.pi + 0.5

    def radius(self, omega_x: Array, omega_y: Array) -> Array:
        return np.hypot(omega_x, omega_y / self.aspect)

    def shares(self, omega_x: Array, omega_y: Array, cell: tuple[float, float]) -> sparse.csr_array:
        """(sector, point): the share of the cell around each point that lies in each sector."""
        across = np.hypot(cell[0] * omega_x, cell[1] * omega_y) / self.aspect
        width = np.minimum(across / self.radius(omega_x, omega_y) ** 2, np.pi) * self.count / np.pi
        low = self.position(omega_x, omega_y) - width / 2
        points, sector, entries = np.arange(len(low)), np.floor(low), []
        while len(points):
            start, end = low[points], low[points] + width[points]
            share = (np.minimum(end, sector + 1) - np.maximum(start, sector)) / width[points]
            entries.append((share, sector.astype(int) % self.count, points))
            goes_on = end > sector + 1
            points, sector = points[goes_on], sector[goes_on] + 1
        share, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
        return sparse.csr_array((share, (rows, columns)), shape=(self.count, len(low)))

    def gain(self, omega_x: Array, omega_y: Array) -> Array:
        """The lattice density but for the power of h. White noise of variance 1 has density 1."""
        gain = (2 * np.pi) ** 2 / (self.aspect * self.radius(omega_x, omega_y) ** 2)
        if self.pixels == "average":
            gain *= (np.sinc(omega_x / (2 * np.pi)) * np.sinc(omega_y / (2 * np.pi))) ** 2
        return gain


def lattice_frequencies(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """(ωx, ωy) in the layout of `rfft2`, ready to broadcast."""
    return 2 * np.pi * np.fft.rfftfreq(shape[1]), 2 * np.pi * np.fft.fftfreq(shape[0])[:, None]


def laplacian_gain(omega_x: Array, omega_y: Array) -> Array:
    return 16 * (np.sin(omega_x / 2) ** 2 + np.sin(omega_y / 2) ** 2) ** 2


def _linear_interpolation(points: Array, nodes: Array) -> Array:
    return np.maximum(1 - np.abs(points[:, None] - nodes) / (nodes[1] - nodes[0]), 0)


def _alias_axes(cells: int) -> tuple[Array, Array]:
    return np.linspace(0, np.pi, cells // 2 + 1), np.linspace(-np.pi, np.pi, cells + 1)


def _ring_sums(sectors: Sectors, hurst: Array, first: int, last: int, cells: int) -> Array:
    """(h, sector, ωy, ωx): the aliases ω + 2πk with `first` ≤ max|kᵢ| ≤ `last`."""
    k = np.mgrid[-last : last + 1, -last : last + 1].reshape(2, -1)
    k = 2 * np.pi * k[:, np.abs(k).max(0) >= first]
    grid_x, grid_y = np.meshgrid(*_alias_axes(cells))
    omega_x, omega_y = (
        (g.ravel() + s[:, None]).ravel() for g, s in ((grid_x, k[0]), (grid_y, k[1]))
    )
    shares = sectors.shares(omega_x, omega_y, (2 * np.pi / cells,) * 2).tocoo()
    target = shares.row * grid_x.size + shares.col % grid_x.size
    shape = (sectors.count * grid_x.size, len(omega_x))
    fold = sparse.csr_array((shares.data, (target, shares.col)), shape=shape)
    gain, log_radius = (
        sectors.gain(omega_x, omega_y),
        np.log(sectors.radius(omega_x, omega_y) / PIVOT),
    )
    sums = [fold @ (gain * np.exp(-2 * h * log_radius)) for h in hurst]
    return np.reshape(sums, (len(hurst), sectors.count, *grid_x.shape))


def _tail(sectors: Sectors, hurst: Array, last: int) -> Array:
    """(h, sector): the integral of the density outside the rings that were summed."""
    offsets = (np.arange(256) + 0.5) / 256 - 0.5
    theta = sectors.centres[:, None] + offsets * np.pi / sectors.count
    edge = (
        np.pi
        * (2 * last + 1)
        / np.maximum(np.abs(np.cos(theta)), sectors.aspect * np.abs(np.sin(theta)))
    )
    h = hurst[:, None]
    return np.pi / sectors.count * np.mean((edge / PIVOT) ** (-2 * h[..., None]), axis=-1) / h


@cached
def _aliases(sectors: Sectors, hurst: tuple[float, ...]) -> Array:
    """(h, sector, ωy, ωx) on the finer alias grid."""
    near, far = (_ring_sums(sectors, np.array(hurst), *rings) for rings in _ALIAS_RINGS)
    if sectors.pixels == "point":
        far += _tail(sectors, np.array(hurst), _ALIAS_RINGS[1][1])[..., None, None]
    to_x, to_y = map(_linear_interpolation, *(_alias_axes(cells) for *_, cells in _ALIAS_RINGS))
    return near + to_y @ far @ to_x.T


class SectorSpectra:
    """Spectra of the Laplacian of each sector's field, on the frequencies of a torus of `shape`."""

    def __init__(self, sectors: Sectors, hurst: tuple[float, ...], shape: tuple[int, ...]) -> None:
        omega_x, omega_y = lattice_frequencies(shape)
        self.noise = laplacian_gain(omega_x, omega_y)
        self._hurst = hurst
        self._aliases = None if sectors.pixels == "bandlimited" else _aliases(sectors, hurst)
        axes = (omega_x, omega_y.ravel())
        self._to_x, self._to_y = map(_linear_interpolation, axes, _alias_axes(_ALIAS_RINGS[0][2]))
        # The origin is left out: the tiles' means are taken off.
        x, y = (omega.ravel()[1:] for omega in np.broadcast_arrays(omega_x, omega_y))
        self._shares = sectors.shares(x, y, (2 * np.pi / shape[1], 2 * np.pi / shape[0]))
        self._gain, self._log_radius = sectors.gain(x, y), np.log(sectors.radius(x, y) / PIVOT)

    def spectrum(self, sector: int, node: int) -> Array:
        if self._aliases is None:
            density = np.zeros(self.noise.shape)
        else:
            density = self._to_y @ self._aliases[node, sector] @ self._to_x.T
        row = slice(*self._shares.indptr[sector : sector + 2])
        cells = self._shares.indices[row]
        power = np.exp(-2 * self._hurst[node] * self._log_radius[cells])
        density.ravel()[cells + 1] += self._shares.data[row] * self._gain[cells] * power
        density *= self.noise
        return density

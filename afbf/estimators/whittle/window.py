"""The periodogram of an image's Laplacian, and what its taper and mask do to a spectrum.

The Laplacian makes a field with h < 2 stationary and removes offset and tilt. A large image is cut
into equal tiles whose periodograms are summed. Arrays here have y rising with the row, and spectra
are in the layout of `rfft2`.
"""

import hashlib
import math
from dataclasses import dataclass, field

import numpy as np
from scipy import fft, ndimage

from afbf.core.cache import cached
from afbf.core.grids import Array

_TAPERED_SHARE = 0.1


def laplacian(values: Array) -> Array:
    total = values[1:-1, 1:-1] * -4
    for neighbours in (values[2:, 1:-1], values[:-2, 1:-1], values[1:-1, 2:], values[1:-1, :-2]):
        total += neighbours
    return total


def tile_shape(shape: tuple[int, ...], longest: int) -> tuple[int, ...]:
    return tuple(n // math.ceil(n / longest) for n in shape)


def tiles(values: Array, tile: tuple[int, ...]) -> list[Array]:
    (ny, nx), (ty, tx) = values.shape, tile
    return [
        values[j : j + ty, i : i + tx]
        for j in range(0, ny - ty + 1, ty)
        for i in range(0, nx - tx + 1, tx)
    ]


def _taper(tile: tuple[int, ...]) -> Array:
    def tukey(n: int) -> Array:
        from_edge = np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5
        return np.sin(np.pi / 2 * np.minimum(2 * from_edge / (_TAPERED_SHARE * n), 1)) ** 2

    return np.outer(tukey(tile[0]), tukey(tile[1]))


def mask_weights(valid: Array, tile: tuple[int, ...]) -> Array:
    """Weights that fade towards the edge of a region but not around scattered missing pixels."""
    reach = max(3, int(_TAPERED_SHARE * min(tile)) | 1)
    cover = ndimage.uniform_filter(valid.astype(np.float32), reach, mode="nearest")
    share = np.clip(2 * cover / np.quantile(cover[valid], 0.25) - 1, 0, 1)
    return valid * np.sin(np.pi / 2 * share) ** 2


@dataclass(frozen=True)
class Window:
    """Sums over tiles of the autocorrelations of the weights w and of w², divided by Σ w²."""

    tile: tuple[int, ...]
    identity: str
    energy: float = field(compare=False)
    overlap: Array = field(compare=False)
    squared_overlap: Array = field(compare=False)

    @property
    def size(self) -> tuple[int, ...]:
        """The tile, padded to a fast length."""
        return self.squared_overlap.shape

    @property
    def modes_per_cell(self) -> float:
        """Independent complex modes per cell of the half-plane periodogram."""
        return 1 / (math.prod(self.size) * float(self.squared_overlap[0, 0]))

    @classmethod
    def of(cls, weights: list[Array], copies: int, identity: str) -> "Window":
        tile, taper = weights[0].shape, _taper(weights[0].shape)
        size = [fft.next_fast_len(n, real=True) for n in tile]
        doubled = [2 * n for n in size]
        used = [w for w in weights if w.any()]
        power = sum(np.abs(fft.rfft2(taper * w, doubled)) ** 2 for w in used)
        squared_power = sum(np.abs(fft.rfft2((taper * w) ** 2, size)) ** 2 for w in used)
        overlap = fft.irfft2(power, doubled) * copies
        energy = float(overlap[0, 0])
        squared_overlap = fft.irfft2(squared_power, size) * copies / energy**2
        return cls(tile, identity, energy, overlap / energy, squared_overlap)

    def expected_periodogram(self, covariance: Array) -> Array:
        """From the filtered field's covariance on a torus of twice `size`, in FFT order."""
        rows, columns = self.size
        folded = (covariance * self.overlap).reshape(2, rows, 2, columns).sum((0, 2))
        return fft.rfft2(folded).real

    def covariance_of_sums(self, weights: Array) -> Array:
        """Covariance of the sums Σ u(ω) I(ω) / E I(ω) over the half-plane, one u per row.

        It takes the spectrum as flat across the taper's main lobe.
        """
        kernels = fft.irfft2(weights, self.size, norm="forward").reshape(len(weights), -1)
        return (kernels * self.squared_overlap.ravel()) @ kernels.T / 2


@cached
def full_window(shape: tuple[int, ...], tile: tuple[int, ...]) -> Window:
    copies = (shape[0] // tile[0]) * (shape[1] // tile[1])
    return Window.of([np.ones(tile)], copies, f"{copies} full tiles")


def periodogram(filtered: Array, tile: tuple[int, ...]) -> tuple[Array, Window]:
    """The mean periodogram of the tiles, leaving out NaN. White noise of variance 1 gives 1."""
    valid, taper = ~np.isnan(filtered), _taper(tile)
    if valid.all():
        weights = tiles(np.broadcast_to(1.0, valid.shape), tile)
        window = full_window(filtered.shape, tile)
    else:
        weights = tiles(mask_weights(valid, tile), tile)
        digest = hashlib.sha256(np.packbits(valid).tobytes()).hexdigest()
        window = Window.of(weights, 1, f"{valid.shape} {digest}")
    total = np.zeros((window.size[0], window.size[1] // 2 + 1))
    for values, weight in zip(tiles(filtered, tile), weights, strict=True):
        if weight.any():
            weight, values = weight * taper, np.nan_to_num(values)
            # Taking out the mean also removes any bowl or saddle from the image.
            spectrum = fft.rfft2(
                weight * (values - np.average(values, weights=weight)), window.size
            )
            total += spectrum.real**2 + spectrum.imag**2
    return total / window.energy, window

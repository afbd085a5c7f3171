"""The periodogram of an image's Laplacian, and what its taper and mask do to a spectrum.

The Laplacian makes a field with h < 2 stationary and removes offset and tilt. A large image is cut
into equal tiles whose periodograms are summed. Arrays here have y rising with the row, and spectra
are in the layout of `rfft2`.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from afbf.core.cache import cached
from afbf.core.grids import Array
from afbf.estimators.preparing.periodogram import fade, padded

#: The share of each side over which the Tukey taper rises and falls.
_TAPERED_SHARE = 0.1


def tile_shape(shape: tuple[int, ...], longest: int) -> tuple[int, ...]:
    """An odd number of tiles leaves an even number of pixels over, so that one can be central."""
    counts = (math.ceil(n / longest) for n in shape)
    return tuple(n // k - (k % 2) * (n % k % 2) for n, k in zip(shape, counts, strict=True))


def tiles(values: Array, tile: tuple[int, ...]) -> list[Array]:
    """Laid from both ends, so that a flipped image has the same tiles."""

    def parts(n: int, side: int) -> list[slice]:
        count = n // side
        first = [k * side for k in range(count // 2)]
        starts = first + [(n - side) // 2] * (count % 2) + [n - side - k for k in first[::-1]]
        return [slice(start, start + side) for start in starts]

    rows, columns = map(parts, values.shape, tile)
    return [values[j, i] for j in rows for i in columns]


def tukey(n: int) -> Array:
    from_edge = np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5
    return fade(2 * from_edge / (_TAPERED_SHARE * n))


def mask_weights(valid: Array, tile: tuple[int, ...]) -> Array:
    """Weights that fade towards the edge of a region but not around scattered missing pixels."""
    reach = max(3, int(_TAPERED_SHARE * min(tile)) | 1)
    cover = ndimage.uniform_filter(valid.astype(float), reach, mode="nearest")
    share = np.clip(2 * cover / np.quantile(cover[valid], 0.25) - 1, 0, 1)
    return valid * fade(share)


@dataclass(frozen=True, eq=False)
class Window:
    """The `weights` w of each tile: the taper times the mask.

    `energy` is Σ w². `overlap` is the autocorrelation of w over `energy`, summed over the tiles,
    on a torus of twice the FFT's size. A cell of the periodogram holds `modes_per_cell`
    independent complex modes. A `whole` window has no mask.
    """

    weights: list[Array]
    energy: float
    overlap: Array
    modes_per_cell: float
    whole: bool

    @classmethod
    def of(cls, weights: list[Array], copies: int = 1, *, whole: bool = False) -> "Window":
        size = padded(weights[0].shape)
        power = sum(np.abs(fft.rfft2(w, [2 * n for n in size])) ** 2 for w in weights if w.any())
        overlap = fft.irfft2(power) * copies
        energy, fourth = float(overlap[0, 0]), copies * sum(np.square(w * w).sum() for w in weights)
        modes = energy**2 / fourth / math.prod(size)
        return cls(weights * copies, energy, overlap / energy, modes, whole)

    @property
    def tile(self) -> tuple[int, ...]:
        return self.weights[0].shape

    @property
    def size(self) -> tuple[int, ...]:
        return padded(self.tile)

    def periodogram(self, values: list[Array]) -> Array:
        """Of tiles without NaN. White noise of variance 1 gives 1."""
        total = np.zeros((self.size[0], self.size[1] // 2 + 1))
        for tile, weight in zip(values, self.weights, strict=True):
            if weight.any():
                # Taking out the mean also removes any bowl or saddle from the image.
                spectrum = fft.rfft2(
                    weight * (tile - np.vdot(weight, tile) / weight.sum()), self.size
                )
                total += spectrum.real**2 + spectrum.imag**2
        return total / self.energy

    def expected_periodogram(self, covariance: Array) -> Array:
        """From the filtered field's covariance on the torus of `overlap`, in FFT order."""
        rows, columns = self.size
        folded = (covariance * self.overlap).reshape(2, rows, 2, columns).sum((0, 2))
        return fft.rfft2(folded).real


@cached
def full_window(shape: tuple[int, ...], tile: tuple[int, ...]) -> Window:
    copies = (shape[0] // tile[0]) * (shape[1] // tile[1])
    return Window.of([np.outer(*map(tukey, tile))], copies, whole=True)


def masked_window(valid: Array, tile: tuple[int, ...]) -> Window:
    taper = np.outer(*map(tukey, tile))
    return Window.of([taper * w for w in tiles(mask_weights(valid, tile), tile)])

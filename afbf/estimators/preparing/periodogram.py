"""The parts of a periodogram that leaks little: the Laplacian, its gain and a taper.

A rough field's spectrum is so steep that its long waves would leak over the short ones. The
Laplacian flattens it, and the periodogram is divided by the Laplacian's gain afterwards.
"""

from functools import reduce

import numpy as np
from scipy import fft

from afbf.core.grids import Array

#: The share of each side over which the data are faded out, at either end.
_TAPER = 0.1


def laplacian(values: Array) -> Array:
    """The sum of the second differences along every axis, at the inner points."""
    inner = (slice(1, -1),) * values.ndim
    total = values[inner] * (-2 * values.ndim)
    for axis in range(values.ndim):
        for side in (slice(2, None), slice(-2)):
            total += values[(*inner[:axis], side, *inner[axis + 1 :])]
    return total


def laplacian_gain(*frequencies: Array) -> Array:
    """The factor by which it multiplies the power, at these radians per pixel along each axis."""
    return np.square(sum(4 * np.sin(w / 2) ** 2 for w in frequencies))


def fade(share: Array) -> Array:
    """A smooth rise from 0 to 1 as `share` goes from 0 to 1."""
    return np.sin(np.pi / 2 * np.minimum(share, 1)) ** 2


def edge_taper(shape: tuple[int, ...], dtype: type = float) -> Array:
    """Tukey's window along every axis."""
    from_edges = (np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5 for n in shape)
    along: list[Array] = [fade(d / (_TAPER * len(d))).astype(dtype) for d in from_edges]
    return reduce(np.multiply.outer, along)


def mirrored_sample(length: int, step: int) -> Array:
    """Indices a `step` apart from either end, so that a flipped image gives the same sample."""
    half = np.arange(0, (length + 1) // 2, step)
    return np.union1d(half, length - 1 - half)


def whole_plane(power: Array, columns: int) -> Array:
    """A periodogram in the layout of `rfft2`, completed by its reflection in the origin."""
    opposite = np.roll(power[::-1], 1, axis=0)
    return np.hstack([power, opposite[:, (columns - 1) // 2 : 0 : -1]])


def padded(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The size of the FFT of an array of this shape."""
    return tuple(fft.next_fast_len(n, real=True) for n in shape)


def frequencies(size: tuple[int, ...]) -> list[Array]:
    """Radians per pixel along each axis of an `rfftn` of this size."""
    *whole, last = size
    return [2 * np.pi * fft.fftfreq(n) for n in whole] + [2 * np.pi * fft.rfftfreq(last)]


def lattice_frequencies(size: tuple[int, ...]) -> tuple[Array, Array]:
    """(ωx, ωy) of an `rfft2` of this size, ready to broadcast."""
    omega_y, omega_x = frequencies(size)
    return omega_x, omega_y[:, None]

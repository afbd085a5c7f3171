"""Tell a path from its increments, which pass for a rough path at the shortest lags.

The signal's differences are fractional Gaussian noise if it is a path, and the differences of such
noise if it is not. The two families are compared by the debiased Whittle likelihood (Sykulski and
others, 2019), at the best H of each.
"""

from functools import lru_cache

import numpy as np

from afbf.core.grids import Array

_HURSTS = np.arange(0.01, 1, 0.01)
#: Second differences give fractional noise an apparent H below this, whatever its own H.
_SMOOTHEST_NOISE = 0.4
#: A longer signal is cut into pieces of this length, which keeps the table of spectra small.
_LONGEST_PIECE = 2048


def as_increments(signal: Array, apparent: float, se: float) -> tuple[float, float]:
    """The log of how much likelier `signal` is as increments than as a path, and their H.

    `apparent` and `se` are its estimate as a path, which spares smoother signals the test.
    """
    if apparent - 3 * se > _SMOOTHEST_NOISE or len(signal) < 16:
        return -np.inf, np.nan
    steps = np.diff(signal)
    count = -(-len(steps) // _LONGEST_PIECE)
    pieces = steps[: len(steps) // count * count].reshape(count, -1)
    # The frequency 0 is left out, and with it any linear trend.
    power = np.mean(np.abs(np.fft.rfft(pieces / np.abs(pieces).max())[:, 1:]) ** 2, axis=0)
    misfit = count * len(power) * np.log(_inverse_spectra(pieces.shape[1]) @ power)
    as_path, as_noise = misfit.min(axis=1)
    return float(as_path - as_noise), float(_HURSTS[misfit[1].argmin()])


@lru_cache(8)
def _inverse_spectra(length: int) -> Array:
    """1 / the expected periodogram of the differences, on (family, H, frequency).

    Each has a geometric mean of 1, which takes the determinant out of the likelihood.
    """
    variogram = np.abs(np.arange(-2, length + 2)) ** (2 * _HURSTS[:, None])
    of_path = np.diff(variogram, 2)
    covariances = np.stack([of_path[:, 1:-1], -np.diff(of_path, 2)])
    tapered = covariances * (1 - np.arange(length) / length)
    logs = np.log(2 * np.fft.rfft(tapered).real - covariances[..., :1])[..., 1:]
    return np.exp(logs.mean(axis=-1, keepdims=True) - logs)

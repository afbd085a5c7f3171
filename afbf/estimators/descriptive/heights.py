"""ISO 25178's Sq, Sal and Str, of a surface whose least-squares plane has been taken out."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from afbf.core.grids import Array

#: The standard's default for the autocorrelation at which Sal and Str are read.
_THRESHOLD = 0.2
#: A larger image is thinned to this side, unless Sal would then be under so many of its pixels.
_LARGEST_SIDE, _FEWEST_STEPS = 700, 6


def levelled_heights(values: Array, scale: float) -> Array:
    """`values` less their least-squares plane, over `scale`. Single precision is then ample."""
    valid = ~np.isnan(values)
    y, x = (np.linspace(-1, 1, n) for n in values.shape)
    # A large offset would cost the sums their precision.
    values = values - values.flat[np.argmax(valid)]

    def moments(array: Array) -> Array:
        """The sums of the array times yʲ xⁱ."""
        return np.vander(y, 3, True).T @ array @ np.vander(x, 3, True)

    j, i = np.array([(0, 1, 0), (0, 0, 1)])
    gram = moments(valid)[np.add.outer(j, j), np.add.outer(i, i)]
    sums = moments(values if valid.all() else np.nan_to_num(values))[j, i]
    offset, along_y, along_x = np.linalg.lstsq(gram, sums)[0]
    values -= (offset + along_y * y)[:, None]
    values -= along_x * x
    values /= scale
    return values.astype(np.float32)


def rms_height(heights: Array) -> float:
    known = heights[~np.isnan(heights)]
    return math.sqrt(np.einsum("i,i", known, known, dtype=float) / len(known))


@dataclass(frozen=True)
class Decay:
    """The `shortest` and `longest` lag at which the autocorrelation falls to the threshold.

    Unless it is `complete`, it stays above that across the image in some direction.
    """

    shortest: float
    longest: float
    complete: bool


def decay(heights: Array, spacing: tuple[float, ...]) -> Decay:
    stride = math.ceil(max(heights.shape) / _LARGEST_SIDE)
    if 1 < stride < min(heights.shape) / _FEWEST_STEPS:
        steps = np.multiply(spacing, stride)
        thinned = _central_lobe(_autocorrelation(heights[::stride, ::stride]), steps)
        if thinned.shortest >= _FEWEST_STEPS * max(steps):
            return thinned
    return _central_lobe(_autocorrelation(heights), np.array(spacing))


def _autocorrelation(heights: Array) -> Array:
    """The mean product at each lag over that at lag 0, which is central. NaN without pairs."""
    size = [fft.next_fast_len(2 * n - 1, real=True) for n in heights.shape]

    def products(values: Array) -> Array:
        transform = fft.rfft2(values, size)
        sums = fft.irfft2(transform * transform.conj(), size, overwrite_x=True)
        rows, columns = heights.shape
        return np.roll(sums, (rows - 1, columns - 1), (0, 1))[: 2 * rows - 1, : 2 * columns - 1]

    if (valid := ~np.isnan(heights)).all():
        along = (n - np.abs(np.arange(1 - n, n, dtype=np.float32)) for n in heights.shape)
        means = products(heights) / np.outer(*along)
    else:
        pairs = products(valid.astype(np.float32))
        means = products(np.nan_to_num(heights)) / np.where(pairs > 0.5, pairs, np.nan)
    with np.errstate(invalid="ignore"):
        return means / means[heights.shape[0] - 1, heights.shape[1] - 1]


def _central_lobe(correlation: Array, steps: Array) -> Decay:
    """From the points where the lines of the grid leave the lobe about lag 0."""
    correlation = np.pad(correlation, 1, constant_values=np.nan)
    centre = np.array(correlation.shape) // 2
    labels = ndimage.label(correlation > _THRESHOLD)[0]
    if not labels[*centre]:
        return Decay(math.nan, math.nan, True)
    lobe, lengths, shares = labels == labels[*centre], [], []
    # The lobe is symmetric about its centre, so the points on two of its sides are enough.
    for step, leaves in (((1, 0), lobe[:-1] > lobe[1:]), ((0, 1), lobe[:, :-1] > lobe[:, 1:])):
        inside = np.transpose(np.divmod(np.flatnonzero(leaves), leaves.shape[1]))
        last, first = correlation[*inside.T], correlation[*(inside + step).T]
        shares.append((last - _THRESHOLD) / (last - first))
        lags = inside - centre + np.outer(np.nan_to_num(shares[-1]), step)
        lengths.append(np.linalg.norm(lags * steps, axis=1))
    length, crossed = np.concatenate(lengths), ~np.isnan(np.concatenate(shares))
    shortest = length[crossed].min() if crossed.any() else math.nan
    return Decay(float(shortest), float(length.max()), bool(crossed.all()))

"""Spikes, dust, scratches, scan scars and seams, as they show in an image's Laplacian.

Lone spikes are interpolated. The rest is masked, and must be masked whole: a defect's Laplacian
sums to zero, and any part of it does not, which adds long waves and can raise h by 1.
"""

import numpy as np
from scipy import ndimage

from afbf.core.grids import Array
from afbf.estimators.preparing.periodogram import mirrored_sample

#: In robust standard deviations. Chance gives one in 4e11 pixels.
_DEFECT = 7.0
#: A defect takes in whatever it touches that passes this, which chance does in 0.3 % of pixels.
_PART_OF_IT = 3.0
#: A mended spike leaves its neighbours' Laplacian below this.
_MENDED = 4.0
#: Interpolating more than this share of the pixels would smooth the image measurably.
_MOST_MENDED = 0.015
#: A streak too faint for any one pixel shows in the sum over 16 along it, made by doubling.
_DOUBLINGS = (1, 2, 4, 8)
#: An abrupt streak has the opposite sign on the next line: as large at a seam, and half as large
#: at a scar. A valley between grains has less than this share, and belongs to the surface.
_ABRUPT = 1 / 3
#: A mask grows while the smoothed Laplacian at its edge passes this, by two pixels each time.
_UNBALANCED, _MOST_GROWTH = 3.5, 8
_SMOOTHING = np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1])
#: Simulated scars and scratches, a few to an image, have under half of this share masked.
MOST_MASKED = 0.15
#: With this many values, a robust standard deviation is known to about 1 %.
_SAMPLE = 20_000
_PLUS = ((0, 1), (0, -1), (1, 0), (-1, 0))
_AROUND = np.ones((3, 3), bool)


def without_defects(filtered: Array) -> tuple[Array, int]:
    """The Laplacian with lone spikes interpolated and other defects set to NaN, and their pixels.

    A mask leaks the finest waves into the longest, so it is the last resort.
    """
    deviation, count, found = _deviation(filtered), 0, np.zeros(filtered.shape, bool)
    if _has_outliers(filtered, deviation):
        filtered, count = _lone_spikes_mended(filtered, deviation)
        clear, found = _outliers(filtered, deviation)
        count += clear
    # Without its specks of dust, each of which would be the middle of a streak.
    rest = filtered.astype(np.float32)
    rest[found] = 0
    count += _mark_streaks(rest, found, 0) + _mark_streaks(rest, found, 1)
    return (_masked_whole(filtered, found) if found.any() else filtered), count


def masked_share(before: Array, after: Array) -> float:
    """The share of the known pixels that `without_defects` has masked."""
    if after is before:
        return 0.0
    return 1 - np.count_nonzero(~np.isnan(after)) / np.count_nonzero(~np.isnan(before))


def _lattice(shape: tuple[int, ...]) -> tuple[Array, ...]:
    """The indices of a sample that a flip or a transposition leaves the same."""
    step = int(np.sqrt(np.prod(shape) / _SAMPLE)) | 1
    return np.ix_(*(mirrored_sample(n, step) for n in shape))


def _sample(values: Array) -> Array:
    return values[_lattice(values.shape)].ravel() if values.ndim > 1 else values


def _deviation(values: Array) -> float:
    """A standard deviation that defects hardly move, or NaN if there are no values."""
    sample = np.abs(_sample(values))
    if not (sample := sample[~np.isnan(sample)]).size:
        return np.nan
    # The upper quantile takes over where few grey levels make most values equal.
    return float(max(np.quantile(sample, [0.5, 0.85]) / [0.6745, 1.4395]))


def _has_outliers(values: Array, deviation: float) -> bool:
    return deviation > 0 and max(np.nanmax(values), -np.nanmin(values)) > _DEFECT * deviation


def _outliers(values: Array, deviation: float) -> tuple[int, Array]:
    """How many values are clearly defects, and where those and their fainter parts are."""
    size = np.abs(values)
    clear = size > _DEFECT * deviation
    if not (count := int(np.count_nonzero(clear))):
        return 0, clear
    return count, ndimage.binary_propagation(clear, _AROUND, size > _PART_OF_IT * deviation)


def _lone_spikes_mended(filtered: Array, deviation: float) -> tuple[Array, int]:
    size = np.nan_to_num(np.abs(filtered), copy=False)
    peaks = (size > _DEFECT * deviation) & (size == ndimage.maximum_filter(size, 3))
    rows, columns = np.nonzero(peaks)
    if len(rows) >= _MOST_MENDED * size.size:
        return filtered, 0
    mended = np.pad(filtered, 1, constant_values=np.nan)
    around = np.array([(0, 0), *_PLUS]).T[:, :, None] + [[rows + 1], [columns + 1]]
    stencil, values = np.array([-4.0, 1, 1, 1, 1]), mended[*around]
    change = np.outer(stencil, stencil @ values / (stencil @ stencil))
    alone = (np.abs(values - change) < _MENDED * deviation).all(0)
    np.subtract.at(mended, tuple(around[:, :, alone]), change[:, alone])
    return mended[1:-1, 1:-1], int(alone.sum())


def _mark_streaks(filtered: Array, found: Array, axis: int) -> int:
    """Add the streaks along an axis to `found`, and count the pixels of the clear ones.

    Their deviation is that of the same sums, so noise that all the lines share is no defect.
    """
    sums, found = np.moveaxis(filtered, axis, 1), np.moveaxis(found, axis, 1)
    for reach in _DOUBLINGS:
        sums = sums[:, reach:] + sums[:, :-reach]
    if not _has_outliers(sums, deviation := _deviation(sums)):
        return 0
    beside = np.pad(sums, ((1, 1), (0, 0)))
    abrupt = np.fmin(beside[2:] * sums, beside[:-2] * sums) < -_ABRUPT * sums**2
    count, streaks = _outliers(sums * abrupt, deviation)
    for reach in _DOUBLINGS:
        streaks = np.pad(streaks, ((0, 0), (0, reach))) | np.pad(streaks, ((0, 0), (reach, 0)))
    found |= streaks
    return count


def _masked_whole(filtered: Array, found: Array) -> Array:
    """NaN at and around what was `found`, and further out where the edge still cuts a defect.

    Pixels are handled by their flat indices, so that the work follows the size of the mask.
    """
    margin = len(_SMOOTHING) // 2
    values = np.ascontiguousarray(np.pad(filtered, margin, constant_values=np.nan))
    flat, width = values.ravel(), values.shape[1]

    def offsets(reach: int) -> Array:
        steps = np.arange(-reach, reach + 1)
        return np.add.outer(steps * width, steps).ravel()

    def around(places: Array) -> Array:
        near = np.add.outer(places, offsets(1)).ravel()
        return np.unique(near[~np.isnan(flat[near])])

    def smoothed(places: Array) -> Array:
        total = np.zeros(len(places))
        for weight, step in zip(_SMOOTHING.ravel(), offsets(margin), strict=True):
            total += weight * np.nan_to_num(flat[places + step])
        return total

    masked = around(np.flatnonzero(np.pad(found, margin)))
    flat[masked] = np.nan
    sample = np.ravel_multi_index(_lattice(values.shape), values.shape).ravel()
    deviation = _deviation(smoothed(sample[~np.isnan(flat[sample])]))
    for _ in range(_MOST_GROWTH):
        edge = around(masked)
        masked = around(edge[np.abs(smoothed(edge)) > _UNBALANCED * deviation])
        flat[masked] = np.nan
    return values[margin:-margin, margin:-margin]

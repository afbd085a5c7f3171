"""What the measurements need of a volume: its spectrum's cells, its variogram and its spread."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from afbf.core.grids import Array
from afbf.estimators.descriptive.cells import Cells, lattice, leak_correction
from afbf.estimators.descriptive.variogram import check_lags, slope_weights
from afbf.estimators.preparing.volumes import PreparedVolume

#: The variogram's error is judged from its spread over this many blocks a side.
_BLOCKS = 3
#: The slope's variance falls as the side to this power less h. That is fitted to simulated volumes
#: of 49³, with h from 0.2 to 0.8.
_STEEPEST_FALL = 2.7


def cells_of(prepared: PreparedVolume) -> Cells:
    """With lengths in voxel widths, as an image's are in pixel widths."""
    window = prepared.window
    steps = tuple(step / window.steps[-1] for step in window.steps)
    index = lattice(window.size, steps).index
    density = math.prod(steps) / window.gain.ravel()[index]
    seen = prepared.power.ravel()[index] * density
    power = seen + leak_correction(prepared.power, window).ravel()[index] * density
    # A cell is a mean of one exponential variable for each tile, so its square is too large.
    per_square = (1 + prepared.findings.unevenness) / (1 + 1 / prepared.tiles)
    variance = seen**2 * per_square / window.modes_per_cell
    return Cells(window.size, steps, power, variance, np.zeros(len(seen)), np.ones(len(seen)))


def _parts(length: int) -> list[slice]:
    edges = np.linspace(0, length, _BLOCKS + 1).astype(int)
    return list(map(slice, edges, edges[1:]))


def variogram_slopes(values: Array, lags: Sequence[Array]) -> tuple[Array, Array]:
    """Apparent h along x, y and z, each at its own `lags` in voxels; and its covariance."""
    hurst, shifts = [], []
    for axis, own in zip((2, 1, 0), lags, strict=True):
        whole, weights = slope_weights(own)
        check_lags((values.shape[axis],), whole)
        # Each is on (lag, block). The tilt is taken out of the differences, so it does not count.
        count, total, squares = np.swapaxes([_block_sums(values, axis, k) for k in whole], 0, 1)
        tilt = total.sum(1, keepdims=True) / count.sum(1, keepdims=True).clip(1)
        squares = squares - 2 * tilt * total + count * tilt**2
        sums = np.where(squares.sum(1) > 0, squares.sum(1), np.nan)
        hurst.append(weights @ np.log(sums / count.sum(1)))
        shifts.append(weights @ (squares / sums[:, None] - count / count.sum(1).clip(1)[:, None]))
    # Long waves move neighbouring blocks alike, so the variance falls more slowly than the volume.
    falling = _BLOCKS ** (_STEEPEST_FALL - np.clip(np.nan_to_num(hurst), 0, 1))
    scaled = shifts * np.sqrt(_BLOCKS**3 / (falling - 1))[:, None]
    return np.array(hurst), scaled @ scaled.T


def _block_sums(values: Array, axis: int, lag: int) -> Array:
    """The number, sum and sum of squares of the differences in each block."""
    ahead, behind = (values[(slice(None),) * axis + (s,)] for s in (slice(lag, None), slice(-lag)))
    sums = []
    for box in product(*map(_parts, ahead.shape)):
        differences = (ahead[box] - behind[box]).ravel()
        if np.isnan(total := differences.sum()):
            total = (differences := differences[~np.isnan(differences)]).sum()
        sums.append((len(differences), total, differences @ differences))
    return np.transpose(sums)


def rms_about_trend(values: Array) -> float:
    """The RMS of the values once a linear trend is taken out. It goes a slice at a time."""
    y, x = np.indices(values.shape[1:]).reshape(2, -1) / max(values.shape)
    columns, moments = np.array([x**0, x, y, x, x]), np.zeros((5, 5))
    offset = np.nanmean(values[0])  # The volume is cropped, so its first slice has values.
    for z, page in enumerate(values):
        columns[3], columns[4] = z / max(values.shape), page.ravel() - offset
        valid = ~np.isnan(columns[4])
        own = columns if valid.all() else columns[:, valid]
        moments += own @ own.T
    explained = moments[4, :4] @ np.linalg.lstsq(moments[:4, :4], moments[4, :4])[0]
    return math.sqrt(max(moments[4, 4] - explained, 0) / moments[0, 0])

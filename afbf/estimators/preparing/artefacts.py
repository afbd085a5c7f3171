"""Hum, scan lines and JPEG blocks, which are found without a model and kept out of the fit.

Periodic hum is subtracted, and a cubic is taken out of every scan line if the lines have offsets or
were levelled. Arrays have y rising with the row.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import legendre
from scipy import fft, ndimage

from afbf.core.grids import Array
from afbf.estimators.preparing.periodogram import (
    laplacian_gain,
    lattice_frequencies,
    mirrored_sample,
)
from afbf.estimators.preparing.window import Window

#: A peak is this many times its surroundings. Chance gives one in about 1e9 cells.
_PEAK = 25.0
MOST_PEAKS = 24
#: Cells left out around a wave that was subtracted, and around a peak that could not be.
_AROUND_WAVE, _AROUND_PEAK = 1, 4
LINES = ("rows", "columns")
#: A cubic fitted to each line of the image takes most of the power up to this many cycles.
LEVELLED_CYCLES = 2.5
#: The evidence needed for scan lines or JPEG blocks, in standard errors.
_EVIDENCE = 4.0
_LEVELLING_ORDER = 3
#: Levelling leaves about a tenth of the power on the axis. A slighter dip is the texture's own.
_LEVELLED_RATIO = 0.5
JPEG_BLOCK = 8


def peaks_of(power: Array, shortest: float = 1.0) -> list[tuple[int, int]]:
    """Cells of a periodogram that stand out from their surroundings, the strongest first.

    A ridge, such as scan lines or a narrow cone of directions make, is no peak: each cell is also
    compared with its neighbours along both axes and along its own direction.
    """
    rows, columns = power.shape
    logarithm = np.log(np.maximum(power, 1e-30 * power.max()), dtype=np.float32)
    # Beyond its first and last columns, the half plane goes on as its own reflection in the origin.
    opposite = np.roll(logarithm[::-1], 1, axis=0)
    wider = np.hstack([opposite[:, 4:0:-1], logarithm, opposite[:, -2:-6:-1]])
    excess = logarithm - ndimage.uniform_filter(wider, 9, mode="wrap")[:, 4:-4]
    j, i = np.nonzero(excess > np.log(_PEAK))
    strongest = np.argsort(-excess[j, i])[:2000]
    j, i = (j[strongest] + rows // 2) % rows - rows // 2, i[strongest]

    def at(dy: Array, dx: Array) -> Array:
        y, x = (np.round(a[:, None] + d).astype(int) for a, d in ((j, dy), (i, dx)))
        mirrored = (x < 0) | (x >= columns)
        x = np.where(x >= columns, 2 * columns - 2 - x, np.abs(x))
        return power[np.where(mirrored, -y, y) % rows, x % columns]

    radius, steps = np.maximum(np.hypot(j, i), 1)[:, None], np.r_[-10:-2, 3:11]
    lines = (
        (steps, 0 * steps),
        (0 * steps, steps),
        (steps * j[:, None] / radius, steps * i[:, None] / radius),
    )
    level = np.max([np.median(at(*line), axis=1) for line in lines], axis=0) / np.log(2)
    own = power[j, i]
    highest = own >= at(*np.mgrid[-2:3, -2:3].reshape(2, -1)).max(1) * (1 - 1e-9)
    highest &= np.hypot(j / rows, i / (2 * columns - 2)) < 0.98 / shortest
    kept = np.flatnonzero(
        highest & (own > _PEAK * level) & (radius[:, 0] > 4) & ((i > 0) | (j > 0))
    )
    return [(int(j[k]), int(i[k])) for k in kept[np.argsort(-own[kept])]]


def subtract_wave(values: Array, weight: Array, omega: Array) -> float:
    """Take the plane wave near (ωy, ωx) out of a tile, in place, and return its amplitude."""
    y, x = (np.arange(n) - (n - 1) / 2 for n in values.shape)
    weighted, omega, powers = values * weight, np.array(omega, dtype=float), np.arange(3)[:, None]
    cell = 2 * np.pi / np.array(values.shape)
    for _ in range(6):
        along_y, along_x = (
            (-1j * t) ** powers * np.exp(-1j * w * t) for t, w in zip((y, x), omega, strict=True)
        )
        sums = along_y @ (weighted @ along_x.real.T + 1j * (weighted @ along_x.imag.T))
        if sums[0, 0] == 0:
            return 0.0
        # Newton's method on the logarithm of the periodogram, which is concave on the main lobe.
        first, second = (np.array([sums[k, 0], sums[0, k]]) / sums[0, 0] for k in (1, 2))
        bend = np.maximum((first**2 - second).real, 1 / cell**2)
        omega += np.clip(first.real / bend, -cell / 2, cell / 2)
    wave = np.outer(np.exp(1j * omega[0] * y), np.exp(1j * omega[1] * x))
    parts = np.stack([wave.real.ravel(), wave.imag.ravel()])
    amplitudes = np.linalg.lstsq(parts * weight.ravel() @ parts.T, parts @ weighted.ravel(), 1e-6)[
        0
    ]
    values -= (amplitudes @ parts).reshape(values.shape)
    return float(np.hypot(*amplitudes))


def without_hum(
    power: Array, values: list[Array], window: Window, shortest: int
) -> tuple[Array, list[tuple[float, float, float]], Array]:
    """The periodogram once its peaks are subtracted from the tiles; the waves; the spoilt cells."""
    removed: list[tuple[int, int]] = []
    waves, peaks = [], peaks_of(power, shortest)
    while peaks and len(removed) < MOST_PEAKS:
        # A strong wave's side lobes look like peaks, so weaker ones wait until it is gone.
        strong = [peak for peak in peaks if power[peak] > 0.1 * power[peaks[0]]]
        for peak in strong[: MOST_PEAKS - len(removed)]:
            omega_y, omega_x = omega = 2 * np.pi * np.array(peak) / window.size
            amplitudes = [
                subtract_wave(tile, weight, omega)
                for tile, weight in zip(values, window.weights, strict=True)
                if weight.any()
            ]
            gain = laplacian_gain(omega_x, omega_y)
            waves.append((omega_x, omega_y, float(np.sqrt(np.mean(np.square(amplitudes)) / gain))))
            removed.append(peak)
        power = window.periodogram(values)
        peaks = peaks_of(power, shortest)
    spoilt = cells_around(removed, window.size, _AROUND_WAVE)
    return power, waves, spoilt | cells_around(peaks, window.size, _AROUND_PEAK)


def line_contrast(power: Array, window: Window, axis: int, shortest: int = 2) -> float:
    """How the power of waves constant along the rows (`axis` 0) or columns (1) compares with that
    of their neighbours, in standard errors. Offsets raise it, and levelling lowers it.

    Wavelengths from `shortest` pixels to eight times that are compared.
    """
    beside, group = np.r_[-7:-2, 3:8], 8
    across = np.arange(max(8, window.size[axis] // (8 * shortest)), window.size[axis] // shortest)
    across = across[: len(across) // group * group, None]
    if not len(across) or window.size[1 - axis] < 24:
        return 0.0
    if axis == 0:
        on_axis, near = power[across, 0], power[across * np.sign(beside), np.abs(beside)]
    else:
        on_axis, near = power[0, across], power[beside, across]
    groups = len(across) // group
    on_axis = on_axis.reshape(groups, -1).mean(1)
    sides = near.reshape(groups, group, 2, -1).mean((1, 3)) + 1e-300
    if (ratio := np.mean(on_axis / sides.mean(1))) < 1:
        # The edge of a cone is below one side only, and a levelled strip below both.
        ratio = min(np.mean(on_axis[:, None] / sides, axis=0).max(), 1)
    if _LEVELLED_RATIO < ratio < 1:
        return 0.0
    modes = len(across) * window.modes_per_cell / (1 + 1 / len(beside))
    return float(np.sign(ratio - 1) * np.sqrt(2 * modes * (ratio - 1 - np.log(ratio + 1e-300))))


def has_lines(contrast: float) -> bool:
    return abs(contrast) > _EVIDENCE


def level_lines(values: list[Array], window: Window, axis: int) -> Array:
    """Take a cubic out of every row (`axis` 0) or column (1) of the tiles, in place.

    This removes exactly any offsets, and whatever an earlier levelling did. It returns the share
    of a flat spectrum that is left at each frequency, ready to broadcast.
    """
    length, size = window.tile[1 - axis], window.size[1 - axis]
    polynomials = legendre.legvander(np.linspace(-1, 1, length), _LEVELLING_ORDER).T
    products = (polynomials[:, None] * polynomials).reshape(-1, length)
    lost = np.zeros(size)
    for tile, weight in zip(values, window.weights, strict=True):
        lines, w = (tile.T, weight.T) if axis else (tile, weight)
        gram = (w @ products.T).reshape(len(w), len(polynomials), -1)
        fitting = np.linalg.pinv(gram, 1e-9, hermitian=True) @ polynomials * w[:, None]
        lines -= np.einsum("lkx,lx->lk", fitting, lines) @ polynomials
        # The loss changes slowly from line to line, so a sample of the lines gives it.
        some = mirrored_sample(len(w), max(1, len(w) // 32))
        fitting, w = fitting[some], w[some]
        removed = fft.fft(polynomials * w[:, None], size)
        shared = fft.fft(fitting * w[:, None], size)
        twice = 2 * shared - fitting @ fitting.transpose(0, 2, 1) @ removed
        if w.any():
            lost += (removed.conj() * twice).real.sum((0, 1)) * np.sum(weight**2) / np.sum(w**2)
    left = np.maximum(1 - lost / window.energy, 0.05)
    return left[:, None] if axis else left[: size // 2 + 1]


def cells_around(peaks: list[tuple[int, int]], size: tuple[int, ...], reach: int) -> Array:
    """The cells of a periodogram within `reach` of these peaks or their mirror images."""
    omega_x, omega_y = lattice_frequencies(size)
    marked = np.zeros((omega_y.size, omega_x.size), bool)
    for j, i in peaks + [(-j, -i) for j, i in peaks]:
        near_y, near_x = (
            np.abs((np.arange(count) - k + n // 2) % n - n // 2) <= reach
            for count, k, n in zip(marked.shape, (j, i), size, strict=True)
        )
        marked[np.ix_(near_y, near_x)] = True
    return marked


def has_jpeg_blocks(image: Array) -> bool:
    """Whether a cosine of the 8 × 8 transform is much weaker on one grid of blocks than on others.

    JPEG rounds such coefficients to zero on its own grid, wherever a later crop has left that.
    """
    part = image[tuple(slice(max(0, n // 2 - 100), n // 2 + 100) for n in image.shape)]
    rows, columns = ((n + 1 - JPEG_BLOCK) // JPEG_BLOCK for n in part.shape)
    for frequency in (7, 5, 3) if min(rows, columns) >= 4 else ():
        cosine = np.cos((np.arange(JPEG_BLOCK) + 0.5) * frequency * np.pi / JPEG_BLOCK)
        along = sliding_window_view(part, JPEG_BLOCK, 1) @ cosine
        size = np.abs(sliding_window_view(along, JPEG_BLOCK, 0) @ cosine)
        size = size[: rows * JPEG_BLOCK, : columns * JPEG_BLOCK].reshape(
            rows, JPEG_BLOCK, columns, -1
        )
        counts = (size > 0).sum((0, 2))
        if counts.min() < 16:
            continue
        logarithm = np.log(size + 0.01 * np.nanmean(size), where=size > 0, out=np.zeros(size.shape))
        means = np.sort(logarithm.sum((0, 2)) / counts, axis=None)
        # log |x| has a standard deviation of 1.1 for a normal x. An enlarged image
        # repeats on several grids, and so fails the comparison with the second weakest.
        chance = 1.1 / np.sqrt(counts.min())
        if np.median(means) - means[0] > 1.5 * _EVIDENCE * chance and means[1] - means[0] > chance:
            return True
    return False

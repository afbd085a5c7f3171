"""The cells of a prepared periodogram that hold texture, as an estimate of its spectrum.

Lengths are in pixel widths. A fit allows for gaps and scan-line noise in its model. There is no
model here, so their power is taken out of the periodogram instead.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft, ndimage

from afbf.core import checks
from afbf.core.cache import cached
from afbf.core.errors import AFBFError
from afbf.core.grids import Array
from afbf.core.rasters import Raster
from afbf.estimators.preparing.periodogram import frequencies, laplacian_gain
from afbf.estimators.preparing.prepared import Prepared, prepare
from afbf.estimators.preparing.volumes import PreparedVolume, VolumeWindow
from afbf.estimators.preparing.window import Window

#: The default band, in pixels. Aliases dilute shorter waves, and longer ones are few.
BAND = (4.0, 32.0)
#: Over a smaller ratio of wavelengths than this, a slope is mostly noise.
NARROWEST_BAND = 1.5
#: A wave is measured if the image's shorter side holds it this many times, and a tile's this many.
FEWEST_CYCLES, _FEWEST_IN_TILE = 4, 3
#: Steps of Jacobi's iteration, enough to settle a gap two or three pixels wide.
_RELAXATIONS = 8
#: A window is corrected for at lags up to about this share of a tile, if it leaves this share of
#: the pairs of pixels. Beyond that, dividing by their number would add much noise.
_CORRECTED_LAGS, _FEWEST_PAIRS = 1 / 16, 0.2
#: A column of the spectrum is put down to the scanner if it strays from its neighbours by this many
#: standard errors and by this factor. A power law alone, with h up to 2, gives up to 1.5.
_CLEAR_EVIDENCE, _CLEAR_FACTOR = 3.5, 1.5
#: The contrast at which `prepare` finds scan lines, in standard errors.
_FAINTEST_LINES = 4.0
#: Scan-line noise is sought up to this frequency along the line, in radians per pixel.
_LINE_REACH = 0.75


@dataclass(frozen=True, eq=False)
class Lattice:
    """The cells of an `rfftn` that are within Nyquist's circle, from the shortest wave up.

    `index` is their place in the flat array, and `direction` their unit vector as (x, y, …).
    """

    index: Array
    wavelength: Array
    direction: Array
    gain: Array


@cached
def lattice(size: tuple[int, ...], steps: tuple[float, ...]) -> Lattice:
    """For pixels of these `steps` along each axis."""
    omega = [w.ravel() for w in np.meshgrid(*frequencies(size), indexing="ij")][::-1]
    vector = np.array(omega) / np.array(steps[::-1])[:, None]
    length = np.linalg.norm(vector, axis=0)
    # Where ωx is 0 each wave is there twice, as itself and as its mirror image.
    once = np.select([w != 0 for w in omega], [w > 0 for w in omega], False)
    index = np.flatnonzero(once & (length * max(steps) < np.pi))
    index = index[np.argsort(-length[index], kind="stable")]
    gain = laplacian_gain(*(w[index] for w in omega))
    return Lattice(index, 2 * np.pi / length[index], vector[:, index] / length[index], gain)


@dataclass(frozen=True, eq=False)
class Cells:
    """The `power` spectral density at each cell of a `lattice`, over the image's scale squared.

    Each counts for the share of it that is `kept`. `line_noise` is what was subtracted from each.
    A sum over many cells has the variance that it would if each had its `variance` independently.
    """

    size: tuple[int, ...]
    steps: tuple[float, ...]
    power: Array
    variance: Array
    line_noise: Array
    kept: Array

    @property
    def lattice(self) -> Lattice:
        return lattice(self.size, self.steps)

    def within(self, shortest: float, longest: float) -> slice:
        return slice(*np.searchsorted(self.lattice.wavelength, [shortest, longest]))

    @classmethod
    def expected(cls, power: Array, window: Window) -> "Cells":
        """From the mean periodogram of a Gaussian field's Laplacian, on square pixels."""
        steps = (1.0,) * power.ndim
        own = lattice(window.size, steps)
        seen, mean = (
            a.ravel()[own.index] / own.gain for a in (power, power + leak_correction(power, window))
        )
        return cls(
            window.size, steps, mean, seen**2 / window.modes_per_cell, 0 * mean, np.ones(len(mean))
        )

    @classmethod
    def of(cls, prepared: Prepared, *, with_stripes: bool = False) -> "Cells":
        """`with_stripes`, grooves count as texture, though they may be hum or scan lines."""
        window, steps = prepared.window, pixel_steps(prepared.raster)
        own, kept = lattice(window.size, steps), _kept_shares(prepared, with_stripes)
        seen, noise = prepared.power, scan_line_noise(prepared)
        power = seen + leak_correction(seen * kept, window)
        if with_stripes and prepared.findings.hum:
            waves = _hum(prepared)
            seen, power = seen + waves, power + waves
        density = math.prod(steps) / own.gain
        seen, power, noise = (a.ravel()[own.index] * density for a in (seen, power, noise))
        variance = seen**2 * variance_per_square(prepared) / window.modes_per_cell
        return cls(window.size, steps, power - noise, variance, noise, kept.ravel()[own.index])


def pixel_steps(raster: Raster) -> tuple[float, ...]:
    """The pixel's size along each axis, in pixel widths."""
    return tuple(float(f"{step / raster.spacing[-1]:.6g}") for step in raster.spacing)


def checked_band(scales: Any) -> tuple[float, ...] | None:
    band = None if scales is None else checks.numbers("scales", scales, above=0)
    if band is not None and (len(band) != 2 or band[1] < NARROWEST_BAND * band[0]):
        raise AFBFError("scales must be (shortest, longest), a factor of 1.5 or more apart.")
    return band


def default_band(pixel: float, longest: float) -> tuple[float, float]:
    """`BAND` for pixels of this size. It moves to shorter waves if there is room for few."""
    longest = min(BAND[1] * pixel, longest)
    return min(max(longest / 2, 2 * pixel), BAND[0] * pixel), longest


def longest_held(shape: Sequence[int], tile: Sequence[int], steps: Sequence[float]) -> float:
    image_side, tile_side = (np.multiply(steps, own).min() for own in (shape, tile))
    return float(min(image_side / FEWEST_CYCLES, tile_side / _FEWEST_IN_TILE))


def longest_wave(prepared: Prepared | PreparedVolume) -> float:
    raster = prepared.raster
    return longest_held(raster.values.shape, prepared.window.tile, pixel_steps(raster))


def band_within(
    prepared: Prepared | PreparedVolume, scales: Sequence[float] | None
) -> tuple[float, float]:
    """As much of `scales` as the image holds, or else its default band. It may be empty."""
    pixel, longest = max(pixel_steps(prepared.raster)), longest_wave(prepared)
    if scales is None:
        return default_band(pixel, longest)
    return max(scales[0], 2 * pixel), min(scales[1], longest)


def line_share(contrast: float) -> float:
    """How much is kept of the waves that are level along scan lines of this contrast.

    It falls from 1 where lines are just found, so that a crop which hides them changes nothing.
    Stronger lines are kept less, and so always add about as little.
    """
    return 0.0 if contrast < 0 else (_FAINTEST_LINES / max(contrast, _FAINTEST_LINES)) ** 2


def _kept_shares(prepared: Prepared, with_stripes: bool) -> Array:
    """How much each cell of the periodogram counts, for hum and scan lines."""
    kept = np.where(prepared.humming, float(with_stripes), 1.0)
    for name, contrast in prepared.findings.lines.items():
        kept[strip(prepared, name)] *= contrast > 0 if with_stripes else line_share(contrast)
    return kept


def strip(prepared: Prepared, lines: str) -> Array:
    """The cells that levelling these lines empties."""
    alone = replace(prepared.findings, lines={lines: 0.0})
    return replace(prepared, findings=alone, humming=np.zeros_like(prepared.humming)).spoilt


def variance_per_square(prepared: Prepared) -> float:
    """The factor that turns a cell's square into an estimate of its mean's square.

    A cell is a mean of one exponential variable for each tile. Where the roughness is uneven, the
    rougher parts dominate, and so the image holds fewer independent values.
    """
    energies = np.array([np.vdot(weight, weight) for weight in prepared.window.weights])
    return (1 + prepared.findings.unevenness) / (1 + energies @ energies / energies.sum() ** 2)


def small_gaps_filled(prepared: Prepared) -> Prepared:
    """Scattered missing pixels take their neighbours' mean, and the image is prepared again.

    As a mask they would scatter enough of the shortest waves' power to drown the longest.
    """
    image = prepared.raster.values
    if (valid := ~np.isnan(image)).all():
        return prepared
    cover = ndimage.uniform_filter(valid.astype(float), 5, mode="constant")
    j, i = np.nonzero(~valid & (cover > 0.5))
    if not len(j):
        return prepared
    filled = np.pad(image, 2, constant_values=np.nan)
    j, i = j + 2, i + 2
    filled[j, i] = ndimage.uniform_filter(np.nan_to_num(filled), 5)[j, i] / cover[j - 2, i - 2]
    # Relaxing towards the four neighbours follows any slope, which a one-sided mean does not.
    for _ in range(_RELAXATIONS):
        around = np.array([filled[j - 1, i], filled[j + 1, i], filled[j, i - 1], filled[j, i + 1]])
        filled[j, i] = np.nanmean([*around, filled[j, i]], axis=0)
    return prepare(
        replace(prepared.raster, values=filled[2:-2, 2:-2]),
        outliers=bool(prepared.findings.spikes or prepared.findings.hum),
        longest_wave=max(prepared.window.tile) / FEWEST_CYCLES,
    )


def leak_correction(power: Array, window: Window | VolumeWindow) -> Array:
    """What must be added to undo the leak from strong waves to weak ones through a window.

    A taper or a mask multiplies the covariance at each lag by the share of pairs that it leaves.
    """
    lags = np.ix_(*(np.rint(fft.fftfreq(n, 1 / n)).astype(int) for n in window.size))
    spreads = (_CORRECTED_LAGS * n for n in window.tile)
    nearness = math.prod(
        np.exp(-((lag / s) ** 2) / 2) for lag, s in zip(lags, spreads, strict=True)
    )
    missing = 1 / window.overlap[lags].clip(_FEWEST_PAIRS) - 1
    return fft.rfftn(fft.irfftn(power, window.size) * nearness * missing).real


def scan_line_noise(prepared: Prepared) -> Array:
    """The power of scan-line noise that changes too fast along the lines for levelling to remove.

    Noise that is independent from line to line is flat across them, so it stands out at the
    highest frequencies across, where the texture is weakest.
    """
    noise = np.zeros(prepared.power.shape)
    if not prepared.findings.lines:
        return noise
    omega_y, omega_x = frequencies(prepared.window.size)
    gain = laplacian_gain(omega_x, omega_y[:, None])
    for name in prepared.findings.lines:
        along, across = np.abs(omega_x), np.abs(omega_y)
        power, gains, own = prepared.power, gain, noise
        if name == "columns":
            along, across, power, gains, own = across, along, power.T, gain.T, noise.T
        highest = across > 2 * np.pi / 3
        level = (power[highest] / gains[highest]).mean(axis=0)
        clear = max(_CLEAR_FACTOR, 1 + _CLEAR_EVIDENCE / np.sqrt(highest.sum()))
        usual = np.median(level[(along >= _LINE_REACH) & (along < 2 * _LINE_REACH)])
        own += np.where((along < _LINE_REACH) & (level > clear * usual), level - usual, 0) * gains
    return noise


def _hum(prepared: Prepared) -> Array:
    """The power of the waves that were subtracted, each in its own cell."""
    power, size = np.zeros(prepared.power.shape), prepared.window.size
    for omega_x, omega_y, amplitude in prepared.findings.hum:
        j, i = (round(w * n / (2 * np.pi)) for w, n in zip((omega_y, omega_x), size, strict=True))
        variance = (
            laplacian_gain(*np.array([omega_x, omega_y])) * (amplitude / prepared.scale) ** 2 / 2
        )
        power[j, i] += variance * math.prod(size) / 2
    return power

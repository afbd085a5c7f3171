"""How biased is Radon on this image? An answer from the image's own spectrum.

Radon is right on a pure power law. Aliases and noise put a floor under the short waves and make h
too low; blur takes them away and makes it too high. One projection is too noisy to show either,
but a wedge of directions around it has nearly the same spectrum and many times the data. So the
wedge's spectrum is compared, by Whittle's likelihood, with a table of power laws with floors and
blurs, for each of which the bias is known. That gives the bias a posterior distribution.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from afbf.core.cache import cached
from afbf.core.grids import Array
from afbf.core.rasters import Raster
from afbf.estimators.preparing.periodogram import (
    edge_taper,
    frequencies,
    laplacian,
    laplacian_gain,
    padded,
)
from afbf.estimators.projections.averages import Average
from afbf.estimators.variations import Variations

#: A bias beyond this is warned of.
WORST_BIAS = 0.15
#: The chance of such a bias at which to warn: see benchmarks/radon_warnings.py.
_LEAST_RISK = 0.2
#: The wedge's half-angle in an image and in a volume. In a wider one h would change too much.
_HALF_ANGLE = {2: np.radians(12), 3: np.radians(20)}
#: Rings of a third of an octave, from the Nyquist frequency down, in radians per step.
_RINGS_PER_OCTAVE, _RINGS = 3, 21
#: Waves that fit into the data fewer times than this are distorted by the taper.
_FEWEST_CYCLES = 2.5
#: The table's spectra are trusted to this relative error, however many modes a ring has.
_TABLE_ERROR = 0.06
#: Scan lines are sought in this many of the finest rings, and must pass this many standard errors.
_LINE_RINGS, _CLEAR_EVIDENCE = 4, 3.0
#: Larger data are judged by their middle, which is ample and keeps the check quick.
_LONGEST_SIDE = {2: 386, 3: 110}
#: Any longer profile is as good as this one, and its variogram would drown in rounding error.
_LONG_PROFILE = 8192
#: A middling h. At ½ exactly, a projection of an image would have a logarithmic variogram.
_TYPICAL_HURST = 0.45
#: The table holds every combination of h, a white floor (1 is the power law at ω = 1) and optics.
_HURST = np.arange(0.02, 2, 0.04)
_FLOORS = np.geomspace(1e-4, 1e5, 91)
#: Rows are the σ of a Gaussian blur in steps, the number of aliases that mirror the spectrum at
#: the Nyquist frequency, and a prior weight. A band-limited image has no such alias, point samples
#: have one along an axis, and they have three or more along a diagonal.
_OPTICS = np.array(
    [(0, 0, 1), (0, 1, 2), (0, 4, 1), *((sigma, 1, 0.3) for sigma in (0.4, 0.6, 0.9, 1.4, 2.2))]
)


@dataclass(frozen=True)
class Bias:
    """For each direction, the expected bias and the chance that it passes `WORST_BIAS`."""

    mean: Array
    risk: Array

    @property
    def serious(self) -> Array:
        return self.risk > _LEAST_RISK


def likely_bias(
    raster: Raster,
    projections: Iterable[tuple[tuple[float, ...], Average]],
    variations: Variations,
    step: int,
) -> Bias:
    """The bias of each (direction, average), when every `step`-th point of it is used."""
    values, longest = raster.values, _LONGEST_SIDE[raster.values.ndim]
    middle = tuple(slice(max(n - longest, 0) // 2, (n + longest) // 2) for n in values.shape)
    # The rows are flipped so that y rises, as it does in the directions.
    filtered = laplacian(np.flip(values[middle], -2))
    if filtered.size:
        filtered *= _taper(filtered.shape)
        filtered /= max(filtered.max(), -filtered.min(), 1e-300)
        spectrum = fft.rfftn(filtered.astype(np.float32), padded(filtered.shape)).ravel()
    aspect = tuple(round(side / raster.spacing[-1], 6) for side in raster.spacing)
    table, answers = _table(variations, step, values.ndim), []
    for direction, average in projections:
        power, modes = np.zeros(_RINGS), np.zeros(_RINGS)
        if filtered.size:
            wedge = _wedge(filtered.shape, aspect, direction)
            # Scan lines add up coherently, so they weigh more in the whole than in its middle.
            coherence = math.prod(max(count / longest, 1) for count in average.counts)
            power, modes = wedge.ring_power(spectrum, coherence), wedge.modes
        answers.append(table.posterior(power, modes, _size_bias(average, variations, step)))
    return Bias(*np.transpose(answers))


@cached
def _size_bias(average: Average, variations: Variations, step: int) -> float:
    """The bias that a short profile and a narrow window add. It hardly depends on h."""
    # The logarithm of a noisy variation is too low, and the longer dilations are the noisier.
    exponent = _TYPICAL_HURST + len(average.counts) / 2
    lags = np.arange(min(math.ceil(average.length / step), _LONG_PROFILE))
    short = variations.moments((-1) ** int(exponent) * lags ** (2 * exponent))[0] - exponent
    # A filter at dilation u reads frequencies near 2/u. A box of width W passes a share of about
    # 1 − 1.3/ωW of their power, which is the mean of its overlap over the field's correlation.
    phases = np.outer(2 / (step * np.array(variations.dilations)), average.widths)
    return short - float(variations.slope_weights @ np.log1p(1.3 / phases).sum(axis=1))


_taper = cached(edge_taper)


@dataclass(frozen=True, eq=False)
class _Wedge:
    """Flat indices of the `cells` of a spectrum, their `rings`, and `weights` on their power."""

    cells: Array
    rings: Array
    weights: Array
    #: For each ring, the number of independent modes that its mean is worth.
    modes: Array
    #: Which cells lie on the direction itself, at frequencies where the texture is weakest.
    on_line: Array

    def ring_power(self, spectrum: Array, coherence: float) -> Array:
        """Each ring's mean, plus any white noise that lies on the direction alone.

        Scan lines put such noise into the projection across them, and hardly any into the wedge.
        """
        cells = np.abs(spectrum[self.cells]) ** 2 * self.weights
        counts = np.maximum(np.bincount(self.rings, minlength=_RINGS), 1)
        power = np.bincount(self.rings, cells, _RINGS) / counts
        own, usual = cells[self.on_line], power[self.rings[self.on_line]]
        if (
            len(own)
            and usual.all()
            and np.mean(own / usual) > 1 + _CLEAR_EVIDENCE / len(own) ** 0.5
        ):
            power += coherence * np.mean(own / usual - 1) / np.mean(1 / usual)
        return power


@cached
def _wedge(
    shape: tuple[int, ...], spacing: tuple[float, ...], direction: tuple[float, ...]
) -> _Wedge:
    per_pixel = np.ix_(*frequencies(padded(shape)))
    unit = np.array(direction[::-1])
    radius = np.sqrt(sum((w / side) ** 2 for w, side in zip(per_pixel, spacing, strict=True)))
    along: Any = sum(w / side * u for w, side, u in zip(per_pixel, spacing, unit, strict=True))
    # A projection takes one step for each pixel along the axis that is nearest its direction.
    per_step = np.abs(unit * spacing)
    lowest = _FEWEST_CYCLES * 2 * np.pi / shape[per_step.argmax()]
    frequency = radius * per_step.max()
    inside = np.abs(along) >= radius * np.cos(_HALF_ANGLE[len(shape)])
    inside &= (frequency > max(lowest, _ring_edges()[-1])) & (frequency < np.pi)
    own = [np.broadcast_to(w, inside.shape)[inside] for w in per_pixel]
    rings = (_RINGS_PER_OCTAVE * np.log2(np.pi / frequency[inside])).astype(int)
    # Cells are moved to their ring's middle along a typical power law, that of h = ½.
    to_middle = (frequency[inside] / _ring_middles()[rings]) ** (len(shape) + 1)
    taper = edge_taper(shape)
    modes_per_cell = np.sum(taper**2) ** 2 / np.sum(taper**4) / np.prod(padded(shape))
    # The cells with no frequency along the last axis come in pairs of mirror images.
    modes = modes_per_cell * np.bincount(rings, np.where(own[-1] == 0, 0.5, 1), _RINGS)
    weights = to_middle / laplacian_gain(*own)
    on_line = np.isclose(along[inside], radius[inside], rtol=1e-9) & (rings < _LINE_RINGS)
    modes = modes / (1 + modes * _TABLE_ERROR**2)
    return _Wedge(np.flatnonzero(inside), rings, weights, modes, on_line)


def _ring_edges() -> Array:
    return np.pi * 2 ** (-np.arange(_RINGS + 1) / _RINGS_PER_OCTAVE)


def _ring_middles() -> Array:
    return np.sqrt(_ring_edges()[1:] * _ring_edges()[:-1])


@dataclass(frozen=True, eq=False)
class _Table:
    """Spectra S on (ring, spectrum), with the log prior and Radon's bias for each."""

    inverse: Array
    logarithm: Array
    log_prior: Array
    bias: Array

    def posterior(self, power: Array, modes: Array, shift: float) -> tuple[float, float]:
        """The mean of the bias plus `shift`, and the chance that it passes `WORST_BIAS`."""
        log_weight = self.log_prior
        if (total := modes @ power) > 0:
            # Each spectrum's amplitude is set to its most likely value.
            amplitude = (modes * power / total).astype(np.float32) @ self.inverse
            log_weight = log_weight - modes.astype(np.float32) @ self.logarithm
            log_weight -= np.float32(modes.sum()) * np.log(amplitude)
        # Spectra that are e¹² times less likely than the best add nothing, and most are.
        likely = np.flatnonzero(log_weight > log_weight.max() - 12)
        weight, bias = np.exp(log_weight[likely] - log_weight.max()), self.bias[likely] + shift
        return weight @ bias / weight.sum(), weight @ (np.abs(bias) > WORST_BIAS) / weight.sum()


@cached
def _table(variations: Variations, step: int, ndim: int) -> _Table:
    hurst = _HURST[variations.order > _HURST + (ndim - 1) / 2]
    sigma, mirrors, prior = _OPTICS.T[:, :, None, None]

    def texture(w: Array) -> Array:
        """On (optics, h, frequency)."""
        direct, mirrored = (
            v ** (-2 * hurst[:, None] - ndim) * np.exp(-((sigma * v) ** 2))
            for v in (w, 2 * np.pi - w)
        )
        return direct + mirrors * mirrored

    # E Vᵤ is the integral of the spectrum times the gain of the filter at dilation u.
    lags = step * np.array(variations.dilations)
    w = np.geomspace(1e-3 / lags.max(), np.pi, 400)
    waves = np.exp(1j * np.multiply.outer(np.outer(w, lags), np.arange(len(variations.taps))))
    gains = np.abs(waves @ variations.taps) ** 2 * np.gradient(w)[:, None]
    gains[-1] /= 2
    white = np.pi * np.sum(np.square(variations.taps))
    expected = (texture(w) @ gains)[:, :, None] + white * _FLOORS[:, None]
    bias = np.log(expected) @ variations.slope_weights - (ndim - 1) / 2 - hurst[:, None]
    spectra = (texture(_ring_middles())[:, :, None] + _FLOORS[:, None]).reshape(-1, _RINGS).T
    # Few textures have h above 1, so that is given a tenth of the weight.
    log_prior = np.log(prior * np.where(hurst < 1, 1, 0.1)[:, None] * np.ones(len(_FLOORS)))
    arrays = 1 / spectra, np.log(spectra), log_prior.ravel(), bias.ravel()
    return _Table(*(np.ascontiguousarray(array, np.float32) for array in arrays))

"""The slope of the variogram over a few short lags, along the rows, columns and diagonals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from afbf.core.cache import cached
from afbf.core.errors import AFBFError
from afbf.core.grids import Array
from afbf.estimators.descriptive.cells import (
    line_share,
    scan_line_noise,
    strip,
    variance_per_square,
)
from afbf.estimators.preparing.artefacts import LINES
from afbf.estimators.preparing.periodogram import laplacian_gain, lattice_frequencies
from afbf.estimators.preparing.prepared import Prepared

LAGS = (1, 2, 3, 4)
#: One step along each of `averages.ANGLES`, as (x, y) with y rising.
STEPS = ((1, -1), (1, 0), (1, 1), (0, 1))
#: Scan lines lose a cubic, as they do in the periodogram.
_LEVELLED_TERMS = 4
#: Waves with fewer cycles than this across the image are 24, and give their level to 20 %.
_LONG_CYCLES = 3.5


@dataclass(frozen=True, eq=False)
class Variogram:
    """Half the variance of the differences, on (direction, lag).

    Apparent h is the sum over the whole `lags` of the logarithms of the `values` times `weights`.
    """

    lags: Array
    weights: Array
    values: Array

    @classmethod
    def of(cls, images: Sequence[Array], lags: Sequence[float]) -> "Variogram":
        """From an image for each direction, with y rising. Their tilt does not count."""
        whole, weights = slope_weights(lags)
        check_lags(images[0].shape, whole)
        values = np.zeros((len(STEPS), len(whole)))
        has_gaps = np.isnan(images[0]).any()
        for k, m in np.ndindex(values.shape):
            x, y = np.multiply(STEPS[k], whole[m])
            ends = [images[k][_shifted(sign * y), _shifted(sign * x)] for sign in (1, -1)]
            differences = (ends[0] - ends[1]).ravel()
            differences = differences[~np.isnan(differences)] if has_gaps else differences
            if (count := len(differences)) > 1:
                mean_square = float(differences @ differences) / count
                values[k, m] = (mean_square - (float(differences.sum()) / count) ** 2) / 2
        return cls(whole, weights, values)

    @property
    def _positive(self) -> Array:
        return np.where(self.values > 0, self.values, np.nan)

    @property
    def hurst(self) -> Array:
        return np.log(self._positive) @ self.weights

    def _response(self, direction: int, shares: Array, omega_x: Array, omega_y: Array) -> Array:
        """What a wave of variance 1 adds to the sum of the `shares` of a direction's values."""
        x, y = STEPS[direction]
        along_x, along_y = np.outer(self.lags * x, omega_x), omega_y * (self.lags * y)
        cosines = (np.cos(along_y) * shares) @ np.cos(along_x)
        return shares.sum() - cosines + (np.sin(along_y) * shares) @ np.sin(along_x)

    def without(self, spectrum: Array, size: tuple[int, ...]) -> "Variogram":
        """Less the variogram of noise that has this spectrum on an `rfft2` of this size."""
        omega = lattice_frequencies(size)
        variances = spectrum * _mirrored(omega[0]) / math.prod(size)
        noise = [
            [np.vdot(self._response(k, one, *omega), variances) for one in np.eye(len(self.lags))]
            for k in range(len(STEPS))
        ]
        return replace(self, values=self.values - noise)

    def covariance(
        self, power: Array, size: tuple[int, ...], pixels: int, per_square: float | None = None
    ) -> Array:
        """That of `hurst` for a Gaussian field whose Laplacian has this mean periodogram.

        For one image's periodogram, `per_square` turns a cell's square into that of its mean. On a
        smooth field a handful of the longest waves make most of the variance. They are too few to
        go by their own squares, so a power law at their mean level takes their place.
        """
        omega_x, omega_y = lattice_frequencies(size)
        longest = (
            np.maximum(omega_x * size[1], np.abs(omega_y) * size[0]) < 2 * np.pi * _LONG_CYCLES
        )
        factor = np.sqrt((per_square or 1) * _mirrored(omega_x)) / math.prod(size)
        parts = self._parts(power * ~longest * _inverse_gain(size) * factor, omega_x, omega_y)
        total = np.inner(parts, parts)

        j, i = np.nonzero(longest & (power > 0) & (_inverse_gain(size) > 0))
        x, y, own = omega_x[i], omega_y[j, 0], power[j, i]
        length = np.hypot(x, y)
        exponent = 2 - 2 * np.nan_to_num(self.hurst).max()
        if per_square is None:
            exponent = np.polyfit(np.log(length), np.log(own), 1)[0]
        # Each direction's differences see the waves that run along it.
        seen = (STEPS @ np.array([x, y]) / length) ** 2
        levels = seen @ own / (seen @ length**exponent)
        cycles, overlaps = _long_waves()
        omega_y, omega_x = 2 * np.pi * cycles[:, None] / size[0], 2 * np.pi * cycles / size[1]
        length = np.hypot(omega_x, omega_y)
        law = np.where(length > 0, length, 1) ** (exponent - 4) / (4 * math.prod(size))
        parts = levels[:, None] * self._parts(law, omega_x, omega_y)
        return 2 * (total + parts @ overlaps @ parts.T) * math.prod(size) / pixels

    def _parts(self, variances: Array, omega_x: Array, omega_y: Array) -> Array:
        """What waves of these variances add to each direction's slope."""
        directions = enumerate(self.weights / self._positive)
        responses = [self._response(k, shares, omega_x, omega_y) for k, shares in directions]
        return (np.array(responses) * variances).reshape(len(STEPS), -1)


@cached
def _long_waves() -> tuple[Array, Array]:
    """Cycles across the image, half a cycle apart; and the squared overlap of each pair of waves
    on that lattice, once their means are out."""
    cycles = np.arange(-_LONG_CYCLES, _LONG_CYCLES + 0.1, 0.5)
    overlap, mean = np.sinc(cycles[:, None] - cycles), np.outer(np.sinc(cycles), np.sinc(cycles))
    return cycles, (np.kron(overlap, overlap) - np.kron(mean, mean)) ** 2


@cached
def _inverse_gain(size: tuple[int, ...]) -> Array:
    gain = laplacian_gain(*lattice_frequencies(size))
    gain[0, 0] = np.inf
    return 1 / gain


def _mirrored(omega_x: Array) -> Array:
    """Every column of an `rfft2` but the first stands for its mirror image too."""
    return np.where(omega_x > 0, 2, 1)


def variogram_slopes(
    heights: Array, prepared: Prepared, lags: Sequence[float]
) -> tuple[Array, Array]:
    """Apparent h in each direction without the defects and scan lines, and its covariance.

    `heights` are over `prepared.scale`, and may have small gaps that `prepared` has filled.
    """
    rising = np.where(prepared.defects, np.nan, heights)[::-1].copy()
    images, size = [rising] * len(STEPS), prepared.window.size
    power, noise = (
        prepared.power * ~prepared.spoilt,
        scan_line_noise(prepared) * _inverse_gain(size),
    )
    for name, contrast in prepared.findings.lines.items():
        axis = LINES.index(name)
        trends = _line_trends(rising.swapaxes(0, axis)).swapaxes(0, axis)
        trends *= 1 - line_share(contrast)
        # A difference along a line does not see its offset.
        crossing = (step[1 - axis] for step in STEPS)
        images = [
            own - trends if crosses else own for own, crosses in zip(images, crossing, strict=True)
        ]
        # The waves beside the strip now stand in for those within it.
        emptied = strip(prepared, name)
        width = np.count_nonzero(emptied.all(axis))
        noise = np.where(emptied, np.roll(noise, -width, 1 - axis), noise)
    variogram = Variogram.of(images, lags)
    if noise.any():
        variogram = variogram.without(noise, size)
    pixels = int(np.count_nonzero(~np.isnan(prepared.raster.values)))
    return variogram.hurst, variogram.covariance(power, size, pixels, variance_per_square(prepared))


def slope_weights(lags: Sequence[float] | Array) -> tuple[Array, Array]:
    """Whole lags, and the weights of their logarithms in half the least-squares slope.

    A lag between two whole ones is interpolated along a power law.
    """
    whole = np.unique([np.floor(lags), np.ceil(lags)]).astype(int)
    centred = np.log(lags) - np.log(lags).mean()
    shares = [np.interp(np.log(lags), np.log(whole), one) for one in np.eye(len(whole))]
    return whole, shares @ centred / (2 * centred @ centred)


def check_lags(shape: tuple[int, ...], lags: Sequence[float] | Array) -> None:
    if 2 * max(lags) > min(shape):
        raise AFBFError(
            f"A lag of {max(lags):.0f} pixels is over half the image's side of {min(shape)}. "
            "Use shorter lags or a larger region."
        )


def _shifted(by: int) -> slice:
    return slice(by, None) if by >= 0 else slice(by)


def _line_trends(rows: Array) -> Array:
    """What to subtract from each row to take out its cubic, and leave as much texture as before.

    The next four polynomials hold about as much texture as the first four, so their power is
    doubled.
    """
    terms = 2 * _LEVELLED_TERMS
    basis = legendre.legvander(np.linspace(-1, 1, rows.shape[1]), terms - 1)
    products = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    grams = (~np.isnan(rows) @ products).reshape(len(rows), terms, terms)
    sums = (np.nan_to_num(rows) @ basis)[..., None]

    def fitted(count: int) -> Array:
        inverses = np.linalg.pinv(grams[:, :count, :count], 1e-12, hermitian=True)
        return (inverses @ sums[:, :count])[..., 0] @ basis[:, :count].T

    cubic = fitted(_LEVELLED_TERMS)
    return (cubic - (math.sqrt(2) - 1) * (fitted(terms) - cubic)).astype(rows.dtype)

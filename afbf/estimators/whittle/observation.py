"""What the likelihood sees of an image: its binned periodogram, with the artefacts taken out."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from afbf.core.cache import cached
from afbf.core.grids import Array
from afbf.estimators.preparing.artefacts import LINES
from afbf.estimators.preparing.findings import Findings as ImageFindings
from afbf.estimators.preparing.periodogram import laplacian
from afbf.estimators.preparing.prepared import Prepared
from afbf.estimators.preparing.window import Window, full_window
from afbf.estimators.whittle.bins import RINGS_PER_OCTAVE, Bins, Layout, bins_for

#: Scan-line noise is a sum of terms with these correlation lengths, as shares of the line.
LINE_LENGTHS = (1 / 4, 1 / 16, 1 / 64, 1 / 256)
#: With this many values, chance moves a mean or a percentile by under 10 %.
_AMPLE_SAMPLE = 500
#: Gaussian fields stay under these. JPEG's own blocks do not, so they are not asked of it.
_SLIGHTEST_UNEVENNESS, _SLIGHTEST_TAILS = 0.01, 1.2
#: JPEG quantises the waves shorter than its blocks, of 8 pixels.
_JPEG_RING = 3 * RINGS_PER_OCTAVE


@dataclass(frozen=True, eq=False)
class Leakage:
    """What a window makes of added noise, in each bin, and roughly of any other spectrum.

    `noise` is the expected periodogram of white noise of variance 1, and `lines` (axis, length,
    bin) that of scan-line noise. Of a smooth spectrum the share `kept` stays where it is, and each
    bin gains `spill` times the spectrum's mean.
    """

    window: Window
    bins: Bins
    noise: Array
    lines: Array
    kept: float
    spill: Array

    @classmethod
    def of(cls, window: Window, bins: Bins) -> "Leakage":
        def expected(along: Array, axis: int) -> Array:
            # Noise that is independent from line to line has a Laplacian that spans five lines.
            lags = np.zeros((9, len(along) + 4))
            lags[4] = np.pad(along, 2, "wrap")
            covariance = np.zeros(window.overlap.shape)
            (covariance.T if axis else covariance)[np.arange(-2, 3)] = laplacian(laplacian(lags))
            return bins.means(window.expected_periodogram(covariance))

        distances = [np.abs(np.fft.fftfreq(n, 1 / n)) for n in window.overlap.shape[::-1]]
        noise = expected(distances[0] == 0, 0)
        lines = [
            [expected(np.exp(-distances[axis] / (share * length)), axis) for share in LINE_LENGTHS]
            for axis, length in enumerate(window.tile[::-1])
        ]
        mean = np.average(bins.gain, weights=bins.cells)
        swing = bins.cells * (bins.gain - mean)
        kept = min(float(swing @ noise / (swing @ bins.gain)), 1.0)
        spill = np.maximum(noise - kept * bins.gain, 0) / mean
        return cls(window, bins, noise, np.maximum(lines, 0), kept, spill)

    @property
    def masked(self) -> bool:
        """Whether gaps scatter a good deal more power than a taper does."""
        return 1 - self.kept > 0.003 + 60 / min(self.window.tile) ** 2


@cached
def full_leakage(shape: tuple[int, ...], layout: Layout) -> Leakage:
    return Leakage.of(full_window(shape, layout.tile), bins_for(layout))


@dataclass(frozen=True)
class Findings(ImageFindings):
    """`trimmed` is the reason why the finest scales are left out, if they are, and the image
    `strays` from the model if that reason is a misfit that no blur accounts for."""

    trimmed: str = ""
    strays: bool = False

    @property
    def ideal(self) -> bool:
        """Whether the image could be just what the model says. Hardly any real one could."""
        gaussian = self.unevenness < _SLIGHTEST_UNEVENNESS and self.tails < _SLIGHTEST_TAILS
        return (gaussian or self.jpeg) and not self.strays


@dataclass(frozen=True, eq=False)
class Observation:
    """Bin `means` of the periodogram over `scale`². Bins that are left out have no `weight`.

    The weight of the others is their number of modes: a mean has a relative variance of 1 / modes.
    Bins are left out for their wavelength, or because scan lines or hum have `spoilt` them.
    Means that are `averaged` over all images lack the scatter of one, which tests must add.
    """

    leakage: Leakage
    means: Array
    weight: Array
    spoilt: Array
    scale: float
    findings: Findings
    averaged: bool = False

    @classmethod
    def of(
        cls, leakage: Leakage, means: Array, findings: Findings, scale: float = 1.0
    ) -> "Observation":
        bins = leakage.bins
        typical = float(means @ bins.cells / bins.cells.sum())
        means = np.maximum(means / typical, 1e-24)
        first, last = bins.layout.rings
        fitted = (bins.ring >= first) & (bins.ring < last)
        spoilt = in_strips(bins, findings.lines)
        weight = bins.cells * leakage.window.modes_per_cell * (fitted & ~spoilt)
        seen = cls(leakage, means, weight, spoilt, scale * np.sqrt(typical), findings)
        seen = seen.from_ring(_first_ring_with_power(seen), "blur has left no power in them")
        return (
            seen.from_ring(_JPEG_RING, "JPEG compression has altered them")
            if findings.jpeg
            else seen
        )

    @property
    def bins(self) -> Bins:
        return self.leakage.bins

    @cached_property
    def rings(self) -> Array:
        return np.unique(self.bins.ring[self.weight > 0])

    @cached_property
    def noise_ceiling(self) -> float:
        """White noise is no stronger than the finest scales are, even if they are left out.

        JPEG is the exception: it adds noise at the scales that it keeps, and removes the rest.
        """
        bins = self.bins
        finer = (bins.ring < self.rings[0]) & ~self.spoilt
        if self.findings.jpeg or bins.cells[finer].sum() < _AMPLE_SAMPLE:
            return np.inf
        return float(
            np.average((self.means / self.leakage.noise)[finer], weights=bins.cells[finer])
        )

    def from_ring(self, first: int, reason: str) -> "Observation":
        """Without the rings before `first`, unless that would leave under an octave and a half."""
        weight = self.weight * (self.bins.ring >= first)
        if weight.sum() == self.weight.sum() or self.rings[-1] < first + 1.5 * RINGS_PER_OCTAVE:
            return self
        return replace(self, weight=weight, findings=replace(self.findings, trimmed=reason))


def in_strips(bins: Bins, lines: Iterable[str]) -> Array:
    """The bins whose power is lost when these lines are levelled."""
    return (bins.strips[[LINES.index(name) for name in lines]] == 0).any(0)


def _first_ring_with_power(seen: Observation) -> int:
    """Blur without noise leaves the finest rings holding little but what the taper leaks in."""
    bins = seen.bins
    rings, index = np.unique(bins.ring, return_inverse=True)
    cells = bins.cells * ~seen.spoilt + 1e-9
    power = np.bincount(index, seen.means * cells) / np.bincount(index, cells)
    # The taper leaks about 1e-7 of the peak across 512 pixels, and its kernel falls as a power.
    floor = min(1e-5 * (512 / min(bins.layout.tile)) ** 3, 3e-3)
    return int(rings[np.argmax(power > floor * power.max())])


def observe(prepared: Prepared, layout: Layout) -> Observation:
    window, bins = prepared.window, bins_for(layout)
    shape = tuple(n - 2 for n in prepared.raster.values.shape)
    whole = window is full_window(shape, layout.tile)
    leakage = full_leakage(shape, layout) if whole else Leakage.of(window, bins)
    findings = Findings(**vars(prepared.findings))
    seen = Observation.of(leakage, bins.means(prepared.power), findings, prepared.scale)
    spoilt = seen.spoilt | bins.holding(prepared.humming)
    return replace(seen, weight=seen.weight * ~spoilt, spoilt=spoilt)

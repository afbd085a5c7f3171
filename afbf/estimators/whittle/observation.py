"""What the likelihood sees of an image: its binned periodogram, with the artefacts taken out."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from afbf.core.cache import cached
from afbf.core.grids import Array
from afbf.estimators.preparing.artefacts import LINES
from afbf.estimators.preparing.findings import Findings
from afbf.estimators.preparing.periodogram import laplacian
from afbf.estimators.preparing.prepared import Prepared
from afbf.estimators.preparing.window import Window, full_window
from afbf.estimators.whittle.bins import RINGS_PER_OCTAVE, Bins, Layout, bins_for
from afbf.estimators.whittle.departures import Binned, Departures
from afbf.estimators.whittle.response import PIVOT
from afbf.estimators.whittle.shapes import harmonics
from afbf.estimators.whittle.spreading import Spreading
from afbf.estimators.whittle.terms import LINE_LENGTHS

#: JPEG quantises the waves shorter than its blocks, of 8 pixels.
_JPEG_RING = 3 * RINGS_PER_OCTAVE


@dataclass(frozen=True, eq=False)
class Leakage:
    """What a window makes of added noise, in each bin, and roughly of any other spectrum.

    `noise` is the expected periodogram of white noise of variance 1, and `lines` (axis, length,
    bin) that of scan-line noise.
    """

    window: Window
    bins: Bins
    noise: Array
    lines: Array
    rough: Spreading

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
        rough = Spreading.of_noise(bins.cells, bins.gain, noise)
        return cls(window, bins, noise, np.maximum(lines, 0), rough)

    @property
    def masked(self) -> bool:
        """Whether gaps scatter a good deal more power than a taper does."""
        return bool(1 - self.rough.kept > 0.003 + 60 / min(self.window.tile) ** 2)


@cached
def full_leakage(shape: tuple[int, ...], layout: Layout) -> Leakage:
    return Leakage.of(full_window(shape, layout.tile), bins_for(layout))


@dataclass(frozen=True, eq=False)
class Observation(Binned):
    """The means are over `scale`², which makes the power of the finest scales 1.

    Bins are left out for their wavelength, or because scan lines, hum or JPEG have `spoilt` them.
    """

    leakage: Leakage
    spoilt: Array
    scale: float
    findings: Findings
    ndim, pivot = 2, PIVOT

    @classmethod
    def of(
        cls, leakage: Leakage, power: Array, findings: Findings, humming: Array, scale: float = 1.0
    ) -> "Observation":
        """From a periodogram, and its cells that hum has spoilt."""
        bins = leakage.bins
        spoilt = in_strips(bins, findings.lines) | bins.holding(humming)
        first, last = bins.layout.rings
        if findings.jpeg and min(last, bins.ring.max()) > _JPEG_RING + 1.5 * RINGS_PER_OCTAVE:
            first = max(first, _JPEG_RING)
        # Where roughness is uneven, the roughest parts dominate, and fewer pixels count.
        modes = bins.cells * leakage.window.modes_per_cell / (1 + findings.unevenness)
        modes = modes * (~spoilt & (bins.ring >= first) & (bins.ring < last))
        means = bins.means(power)
        means = np.maximum(means, 1e-24 * means.max())
        own = _own_share(bins, means, spoilt)
        modes, counts = modes * own, bins.cells**2 * ~spoilt * own + 1e-12
        finest = np.exp(np.average(np.log(means / leakage.noise), weights=counts))
        scale *= np.sqrt(finest)
        spread = _departures(bins.layout)
        return cls(means / finest, modes, bins.wavelength, spread, leakage, spoilt, scale, findings)

    @property
    def bins(self) -> Bins:
        return self.leakage.bins

    @property
    def pixel_width(self) -> float:
        return self.bins.layout.pixel_width

    @property
    def white(self) -> Array:
        return self.leakage.noise

    @property
    def gain(self) -> Array:
        return self.bins.gain

    @property
    def unit(self) -> float:
        """The power of a texture of level 0 at the pivot."""
        return (2 * np.pi / PIVOT) ** 2 / self.bins.layout.pixel_area

    @property
    def rings(self) -> Array:
        return np.unique(self.bins.ring[self.modes > 0])


def _own_share(bins: Bins, means: Array, spoilt: Array) -> Array:
    """Blur without noise leaves the finest rings holding little but what the taper leaks in."""
    ring, cells = np.unique(bins.ring, return_inverse=True)[1], bins.cells * ~spoilt + 1e-9
    power = np.bincount(ring, means * cells) / np.bincount(ring, cells)
    # The taper leaks about 1e-7 of the peak across 512 pixels, and its kernel falls as a power.
    floor = min(3e-6 * (512 / min(bins.layout.tile)) ** 3, 1e-3)
    return np.clip(np.log10(np.maximum.accumulate(power) / power.max() / floor), 0, 1)[ring]


@cached
def _departures(layout: Layout) -> Departures:
    """A directed departure has harmonics of the first three orders, which fall with the order."""
    bins, order = bins_for(layout), np.repeat([1, 2, 3], 2)
    patterns = harmonics(bins.direction, 3) / order / np.sqrt(np.sum(0.5 / order**2))
    return Departures.of(bins.wavelength, patterns.T)


def in_strips(bins: Bins, lines: Iterable[str]) -> Array:
    """The bins whose power is lost when these lines are levelled."""
    return (bins.strips[[LINES.index(name) for name in lines]] == 0).any(0)


def observe(prepared: Prepared, layout: Layout) -> Observation:
    if prepared.window.whole:
        leakage = full_leakage(tuple(n - 2 for n in prepared.raster.values.shape), layout)
    else:
        leakage = Leakage.of(prepared.window, bins_for(layout))
    findings = prepared.findings
    return Observation.of(leakage, prepared.power, findings, prepared.humming, prepared.scale)

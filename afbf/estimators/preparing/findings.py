"""What an image shows of itself, with no model: its artefacts, and whether it is one texture."""

from dataclasses import dataclass, field

import numpy as np

from afbf.core.grids import Array
from afbf.estimators.preparing.defects import MOST_MASKED
from afbf.estimators.preparing.filled import Filling

#: The side of the blocks whose roughness is compared, in pixels.
_BLOCK = 16
#: With this many values, chance moves a percentile by under 10 %.
_AMPLE_SAMPLE = 500
#: The relative variance of the local roughness. At 1, its standard deviation equals its mean.
WORST_UNEVENNESS = 1.0
#: The real textures that were tried stay under 1.9, and pictures of objects lie above 2.3.
_WORST_TAILS = 2.1
#: More spikes than this are features of the surface, not faults of the instrument.
_MOST_SPIKES = 0.06
#: Cells of a tapered periodogram that are this far apart are independent.
_INDEPENDENT_CELLS = 3


@dataclass(frozen=True)
class Findings:
    """What was seen in the image itself.

    `unevenness` is the relative variance of the local roughness beyond chance, and `tails` how
    much heavier than a Gaussian field's the tails of its details are. `ties` is the share of
    equal neighbours, `spikes` the share of pixels in spikes and streaks, and `masked` the share
    left out with them. `hum` lists (ωx, ωy, amplitude) and `lines` the contrast of the rows or
    columns that were levelled.
    """

    unevenness: float = 0.0
    tails: float = 1.0
    ties: float = 0.0
    spikes: float = 0.0
    masked: float = 0.0
    hum: tuple[tuple[float, float, float], ...] = ()
    lines: dict[str, float] = field(default_factory=dict)
    jpeg: bool = False
    filling: Filling = field(default_factory=Filling)

    @property
    def uniform(self) -> bool:
        """Whether the image could be one texture."""
        return (
            self.unevenness <= WORST_UNEVENNESS
            and self.tails <= _WORST_TAILS
            and self.spikes <= _MOST_SPIKES
            and self.masked <= MOST_MASKED
        )


def ties(image: Array) -> float:
    """In the direction that has fewer, since stripes may rightly be constant along the other."""
    equal = (image[1:] == image[:-1], image[:, 1:] == image[:, :-1])
    return min(map(np.count_nonzero, equal)) / np.count_nonzero(~np.isnan(image))


def unevenness(filtered: Array, valid: Array, power: Array) -> float:
    """The relative variance of the local roughness, beyond what chance gives a Gaussian field
    with this periodogram over the whole plane."""
    counts, sums = valid, np.square(filtered, where=valid, out=np.zeros(valid.shape))
    for axis in (1, 0):
        # An odd number of blocks has the same borders from either end.
        length = valid.shape[axis]
        starts = np.linspace(0, length, length // _BLOCK | 1, endpoint=False).round().astype(int)
        counts, sums = (np.add.reduceat(own, starts, axis, float) for own in (counts, sums))
    counts, sums = counts[counts > 0], sums[counts > 0]
    if not sums.any():
        return 0.0
    spread = np.average((sums / counts * counts.sum() / sums.sum() - 1) ** 2, weights=counts)
    # The mean square of the spectrum, which the product of independent cells gives without bias.
    products = (np.mean(power * np.roll(power, _INDEPENDENT_CELLS, axis)) for axis in (0, 1))
    chance = sum(products) / power.mean() ** 2 * len(counts) / counts.sum()
    return max(0.0, float(spread - chance * (1 + 4 * np.sqrt(2 / len(counts)))))


def tails(filtered: Array, valid: Array) -> float:
    """The 99th percentile of the Laplacian's size over its median, relative to a normal law's.

    Edges and objects raise this at many scales, and a fault of the instrument at one. So it is the
    second largest over four octaves.
    """
    values, ratios = filtered.astype(np.float32), []
    values[~valid] = np.nan
    for _ in range(4):
        size = np.abs(values.ravel()[:: max(1, values.size // 10_000) | 1])
        size = size[size > 0]
        if len(size) >= _AMPLE_SAMPLE:
            median, high = np.quantile(size, [0.5, 0.99])
            ratios.append(float(high / median) * 0.6745 / 2.576)
        for _ in range(values.ndim):
            halved = values[:-3:2] + 3 * (values[1:-2:2] + values[2:-1:2]) + values[3::2]
            values = np.moveaxis(halved, 0, -1)
    return sorted([1.0, 1.0, *ratios])[-2]

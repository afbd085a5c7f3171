"""How a window spreads a spectrum's power between the bins, as a linear rule that is quick."""

from dataclasses import dataclass, replace

import numpy as np

from afbf.core.grids import Array


@dataclass(frozen=True, eq=False)
class Spreading:
    """A bin has the share `kept` of its own power, `spill` times the mean, and a `fixed` part.

    `shares` are the bins' weights in that mean.
    """

    shares: Array
    kept: Array | float
    spill: Array
    fixed: Array | float = 0.0

    @classmethod
    def of_noise(cls, cells: Array, before: Array, after: Array) -> "Spreading":
        """The rule that takes the bin means of white noise from `before` the window to `after`."""
        shares = cells / cells.sum()
        swing = shares * (before - (mean := shares @ before))
        kept = min(float(swing @ after / (swing @ before)), 1.0)
        return cls(shares, kept, np.maximum(after - kept * before, 0) / mean)

    def spread(self, spectra: Array) -> Array:
        """Without the fixed part, so that it holds for derivatives too."""
        spread = np.multiply.outer(spectra @ self.shares, self.spill)
        spread += self.kept * spectra
        return spread

    def corrected(self, before: Array, after: Array, kept: Array) -> "Spreading":
        """The rule that is exact for one spectrum, whose bins keep these shares of their power.

        What a bin gains beyond the spill of white noise comes from its neighbours, whose power the
        data hold fast. It is therefore fixed. If it followed the mean, it would be wrong for every
        candidate that puts more or less of that mean down to noise, and they would lose evidence.
        """
        gained, mean = np.maximum(after - kept * before, 0), before @ self.shares + 1e-300
        spill = np.minimum(self.spill, gained / mean)
        return replace(self, kept=kept, spill=spill, fixed=gained - spill * mean)

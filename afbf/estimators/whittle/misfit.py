"""How far a periodogram strays from a fitted spectrum, with its random departures left in."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from afbf.core.grids import Array
from afbf.estimators.whittle.likelihood import Solution

#: A true field is taken for a misfit once in a thousand.
_SIGNIFICANT = 1e-3
#: Cells with more modes than this count alike, so that every octave weighs the same.
_AMPLE_MODES = 25


@dataclass(frozen=True)
class Misfit:
    """Of the pooled periodogram: `size` is the RMS of log(observed / fitted) beyond chance."""

    size: float
    p_value: float

    @classmethod
    def of(cls, fit: Solution, cell: Array) -> "Misfit":
        """The bins are pooled by `cell`. The fit may move as far as its errors allow, since a
        part of what the departures hold could as well be the spectrum's own."""
        seen, point = fit.observation, fit.point
        cell = np.unique(np.where(seen.weight > 0, cell, cell[seen.weight.argmax()]), True, True)[2]
        pool = np.eye(cell.max() + 1)[cell] * seen.weight[:, None]
        modes = pool.sum(0)
        pooled = seen.means / point.smooth @ pool / modes
        own, weights = len(point.slopes), modes / (modes + _AMPLE_MODES)
        slopes = point.slopes @ pool / modes
        freedom = slopes.T @ fit.covariance[:own, :own] @ slopes
        follow = freedom @ np.linalg.inv(freedom + np.diag(1 / modes + 1 / _AMPLE_MODES**2))
        pooled *= np.exp(-follow @ np.log(pooled))
        # Dividing by its mean under the gamma law keeps a cell of few modes from counting too much.
        deviance = (pooled - 1 - np.log(pooled)) / (np.log(modes) - special.digamma(modes))
        excess = np.average((deviance - 1) / modes, weights=weights)
        fitted = min(np.diagonal(freedom) @ modes, len(modes) / 2)
        p_value = special.chdtrc(
            len(modes) - fitted, deviance.sum() + seen.averaged * (len(modes) - fitted)
        )
        return cls(float(np.sqrt(max(excess, 0))), float(p_value))

    @property
    def significant(self) -> bool:
        return self.p_value < _SIGNIFICANT

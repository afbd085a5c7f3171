"""Likelihood-ratio intervals for the sectors where a normal interval would be too sure.

Near a bound, or where aliasing buries a direction, the likelihood is far from a parabola.
"""

from dataclasses import replace

import numpy as np

from afbf.core.grids import Array
from afbf.estimators.base import Z95
from afbf.estimators.whittle.likelihood import Solution
from afbf.estimators.whittle.tables import LEAST_HURST, MOST_HURST

_NORMAL_SE, _NORMAL_SHARE_OF_HURST = 0.06, 0.15
_MOST_REFITS = 4
_CLOSE_ENOUGH = 0.15


def needs_profiling(hurst: Array, se: Array) -> Array:
    return se > np.minimum(_NORMAL_SE, _NORMAL_SHARE_OF_HURST * hurst)


def interval_end(
    solution: Solution, covariance: Array, sector: int, side: int, inflation: float
) -> float:
    """Where the profile likelihood of one sector's h has fallen enough, on `side` −1 or +1."""
    bound = MOST_HURST if side > 0 else LEAST_HURST
    estimate = float(np.clip(solution.parameters[sector], LEAST_HURST, MOST_HURST))
    room = abs(bound - estimate)
    se = np.sqrt(covariance[sector, sector])
    follow = covariance[sector] / covariance[sector, sector]
    distances, roots = [0.0], [0.0]
    distance = min(Z95 * se * np.sqrt(inflation), room)
    for _ in range(_MOST_REFITS if room > 1e-3 else 0):
        pinned = replace(solution.likelihood, pinned=(sector, estimate + side * distance))
        refit = pinned.maximise(solution.parameters + side * distance * follow, tolerance=3e-3)
        distances.append(distance)
        roots.append(np.sqrt(max(2 * (refit.value - solution.value) / inflation, 1e-6)))
        if abs(roots[-1] - Z95) < _CLOSE_ENOUGH:
            return estimate + side * min(distance * Z95 / roots[-1], room)
        if max(roots) > Z95:
            order = np.argsort(distances)
            rising = np.maximum.accumulate(np.take(roots, order))
            distance = float(np.interp(Z95, rising, np.take(distances, order)))
        elif distance < room:
            distance = min(distance * (Z95 / roots[-1]) ** 1.5, room)
        else:
            break
    reached = distance < room or max(roots) > Z95
    return estimate + side * distance if reached else (MOST_HURST if side > 0 else 0.0)

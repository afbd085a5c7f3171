"""Where a function of direction jumps or has a kink."""

from collections.abc import Callable, Sequence

import numpy as np

from afbf.core.grids import Array, wrap_angle

SAME_ANGLE = 1e-9
_PROBES = 8192
_MOST_BREAKS = 64


def merge_angles(angles: Sequence[float]) -> tuple[float, ...]:
    """Distinct directions in (−π/2, π/2], sorted."""
    wrapped = wrap_angle(angles)
    wrapped = np.sort(np.where(np.pi / 2 - np.abs(wrapped) < SAME_ANGLE, np.pi / 2, wrapped))
    return tuple(wrapped[np.diff(wrapped, prepend=-np.inf) > SAME_ANGLE].tolist())


def find_breakpoints(function: Callable[[Array], Array]) -> tuple[float, ...]:
    """Break points of a function of period π: peaks of its second difference, zoomed in on."""
    step = np.pi / _PROBES
    theta = (np.arange(_PROBES) + 0.37) * step - np.pi / 2
    values = function(theta)
    bend = np.abs(np.roll(values, 1) - 2 * values + np.roll(values, -1))
    background = np.maximum(np.roll(bend, 3), np.roll(bend, -3))
    is_peak = (bend >= np.roll(bend, 1)) & (bend > np.roll(bend, -1))
    rounding = 1e-14 * np.abs(values).max()
    peaks = np.flatnonzero(is_peak & (bend > 4 * background + 100 * rounding))
    strongest = peaks[np.argsort(-bend[peaks])][:_MOST_BREAKS]
    return merge_angles([_zoom(function, theta[i], 2 * step, rounding) for i in strongest])


def _zoom(function: Callable[[Array], Array], at: float, reach: float, rounding: float) -> float:
    while reach > 1e-15:
        theta = at + np.linspace(-reach, reach, 17)
        bend = np.abs(np.diff(function(theta), 2))
        if bend.max() <= rounding:
            break
        at, reach = float(theta[1 + bend.argmax()]), reach / 4
    return at

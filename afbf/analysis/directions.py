"""Statistics of directions, which are the same after half a turn. NaN is missing.

A direction θ is the unit vector exp(2iθ), and a mean direction is that of the mean vector.
"""

import numpy as np
from scipy import stats

from afbf.core.grids import Array, wrap_angle

#: The length of the mean vector of directions that scatter by about 30°.
_GATHERED = 0.55


def vectors(directions: Array) -> Array:
    return np.exp(2j * directions)


def mean(directions: Array) -> float:
    known = directions[~np.isnan(directions)]
    return float(wrap_angle(np.angle(vectors(known).mean()) / 2)) if known.size else np.nan


def gather(directions: Array) -> bool:
    """Whether they lie about one direction. Those that point every way have no useful mean."""
    known = directions[~np.isnan(directions)]
    return bool(known.size and abs(vectors(known).mean()) >= _GATHERED)


def plane(directions: Array) -> Array:
    """The vectors as two columns."""
    return np.column_stack([np.cos(2 * directions), np.sin(2 * directions)])


def columns(directions: Array) -> Array:
    """Numbers on which to test all groups' directions: a column if they gather, else `plane`.

    Neither the choice nor the numbers depend on the groups, so a test of them keeps its level.
    """
    return _unwrapped(directions)[:, None] if gather(directions) else plane(directions)


def _unwrapped(directions: Array) -> Array:
    """Directions as numbers on a line, cut open where that leaves the least variance.

    Examples
    --------
    >>> np.degrees(_unwrapped(np.radians([88.0, -89.0, 86.0]))).round()
    array([88., 91., 86.])
    """
    wrapped = wrap_angle(directions)
    known = np.sort(wrapped[~np.isnan(wrapped)])
    # Cutting just below known[k] raises the k values before it by π.
    raised, below = np.arange(known.size), np.cumsum(known) - known
    squares = known @ known + 2 * np.pi * below + np.pi**2 * raised
    cut = known[np.argmin(squares - (known.sum() + np.pi * raised) ** 2 / known.size)]
    return np.where(wrapped < cut, wrapped + np.pi, wrapped)


def turn(directions: Array, design: Array, signs: Array, level: float) -> tuple[float, float]:
    """The sum of the groups' mean directions with these `signs`, and the reach of its interval.

    The first columns of `design` mark the groups, and the rest are covariates. Only the scatter
    across a mean vector turns it (Fisher 1993, §4.4). A reach of π/2 admits any direction.
    """
    solver = np.linalg.pinv(design)
    fitted = solver @ (observed := vectors(directions))
    means, weights = fitted[: len(signs)], solver[: len(signs)]
    leverage = np.einsum("ij,ji->i", design, solver)
    value = float(wrap_angle(signs @ np.angle(means) / 2))
    with np.errstate(invalid="ignore", divide="ignore"):
        influence = (signs / means @ weights * (observed - design @ fitted)).imag
        members = design[:, : len(signs)].T
        variances = members @ (influence**2 / (1 - leverage))
        freedom = variances.sum() ** 2 / (variances**2 / (members @ (1 - leverage))).sum()
    if variances.sum() < 1e-24:
        return value, 0.0
    sine = stats.t.isf(level / 2, freedom) * np.sqrt(variances.sum())
    return value, float(np.arcsin(sine) / 2) if sine < 1 else np.pi / 2

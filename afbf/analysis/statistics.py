"""Tests of one measure between groups, by SciPy and statsmodels.

Each value is one unit's, and NaN is missing. Covariates are a matrix with a row for each value.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, stats

from afbf.analysis import directions
from afbf.core.grids import Array, wrap_angle

LEVEL = 0.05
#: Smaller than this relative to the rest, a column or a residual is rounding error.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Difference:
    """Second group minus first, with its 95 % interval, Hedges' g and the area under the ROC."""

    value: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    p_value: float = np.nan
    effect_size: float = np.nan
    auc: float = np.nan


def holm(p_values: Array) -> Array:
    """Holm's step-down adjustment, which holds however the tests depend on each other.

    Examples
    --------
    >>> holm(np.array([0.01, 0.04, 0.03, np.nan]))
    array([0.03, 0.06, 0.06,  nan])
    """
    flat = np.ravel(p_values)
    order = np.argsort(flat)[: np.count_nonzero(~np.isnan(flat))]
    adjusted = np.full(flat.shape, np.nan)
    adjusted[order] = np.maximum.accumulate(flat[order] * np.arange(len(order), 0, -1)).clip(0, 1)
    return adjusted.reshape(np.shape(p_values))


def group_mean(values: Array, *, angular: bool) -> float:
    known = values[~np.isnan(values)]
    if angular:
        return directions.mean(known) if directions.gather(known) else np.nan
    return float(known.mean()) if known.size else np.nan


def difference(
    first: Array,
    second: Array,
    *,
    paired: bool,
    angular: bool,
    covariates: Sequence[Array] | None = None,
) -> Difference:
    """Welch's t-test, the paired t-test, or a regression. Pairs list the same units in order."""
    if paired:
        known = ~np.isnan(second - first)
        first, second = first[known], second[known]
        changes = [(covariates[1] - covariates[0])[known]] if covariates else None
        values, design = _regression([second - first], changes, centred=False)
    else:
        values, design = _regression([first, second], covariates)
    signs = np.array([1] if paired else [-1, 1])
    if not _is_testable(design, len(signs)):
        return Difference()
    # What the covariates account for is taken out before the two groups are set side by side.
    explained = design[:, len(signs) :] @ np.linalg.lstsq(design, values)[0][len(signs) :]
    if angular:
        value, reach = directions.turn(values, design, signs, LEVEL)
        tested = value, value - reach, value + reach, _direction_p_value(values, design, len(signs))
        explained *= 0
    else:
        tested = _linear_test(values, design, signs)
    if not paired:
        first, second = ((values - explained)[design[:, k] > 0] for k in (0, 1))
    elif len(values) == len(second):
        second = second - explained
    if angular:
        halfway = directions.mean(first) + tested[0] / 2
        first, second = wrap_angle(first - halfway), wrap_angle(second - halfway)
    return Difference(*tested, *_separation(first, second))


def any_difference(
    groups: list[Array],
    pairs: Array,
    *,
    paired: bool,
    angular: bool,
    covariates: Sequence[Array] | None = None,
) -> float:
    """The p-value of no difference among all groups, given those of each pair of them.

    Independent groups get one test that lets their variances differ. Where that does not apply, it
    is the least of the pairs' after Holm's adjustment.
    """
    p_value, count = np.nan, len(groups)
    if count > 2 and not paired:
        values, design = _regression(groups, covariates)
        if _is_testable(design, count):
            test = _direction_p_value if angular else _several_groups_p_value
            p_value = test(values, design, count)
    if np.isnan(p_value) and not np.isnan(pairs).all():
        return float(np.nanmin(holm(pairs)))
    return p_value


def variance_explained(groups: list[Array], *, angular: bool) -> float:
    """The share of the units' variance that lies between the groups."""
    values, design = _regression(groups, None)
    if len(values) < 2 or not np.ptp(values):
        return np.nan
    values = directions.vectors(values) if angular else values
    return float(np.var(design @ np.linalg.lstsq(design, values)[0]) / np.var(values))


def independent_columns(covariates: Array) -> Array:
    """Orthonormal columns that span the same space."""
    return linalg.orth(covariates, _ROUNDING) if covariates.size else covariates[:, :0]


def _regression(
    groups: list[Array], covariates: Sequence[Array] | None, *, centred: bool = True
) -> tuple[Array, Array]:
    """The known values, and a design with a column for each group followed by the covariates."""
    values = np.concatenate(groups)
    members = np.repeat(np.eye(len(groups)), list(map(len, groups)), axis=0)
    known = ~np.isnan(values)
    if not covariates or not known.any():
        return values[known], members[known]

    def design_of(rows: Array) -> Array:
        own = np.vstack(covariates)[rows]
        own = own - centred * own.mean(axis=0)
        return np.hstack([members[rows], independent_columns(own * (np.abs(own) > _ROUNDING))])

    # A unit that is alone at its site is fitted exactly, and says nothing of the groups.
    design = design_of(known)
    known[known] = np.einsum("ij,ji->i", design, np.linalg.pinv(design)) < 1 - _ROUNDING
    return values[known], design_of(known) if known.any() else members[known]


def _is_testable(design: Array, groups: int) -> bool:
    rows, columns = design.shape
    enough = rows > columns and design[:, :groups].sum(axis=0).min() >= 2
    return bool(enough and np.linalg.matrix_rank(design, _ROUNDING) == columns)


def _linear_test(values: Array, design: Array, signs: Array) -> tuple[float, float, float, float]:
    """The contrast `signs` of the groups, the ends of its interval and its p-value."""
    fitted, largest = np.linalg.lstsq(design, values)[0], np.abs(values).max()
    value, rounding = float(signs @ fitted[: len(signs)]), _ROUNDING * largest
    if np.abs(values - design @ fitted).max() <= rounding:
        # Identical values differ by nothing. Without scatter, nothing else can be tested.
        return (0.0, 0.0, 0.0, 1.0) if abs(value) <= rounding else (value, np.nan, np.nan, np.nan)
    if design.shape[1] > len(signs):
        test = _robust_fit(values / largest, design, "HC2").t_test(
            np.r_[signs, 0 * fitted[len(signs) :]]
        )
        lower, upper = test.conf_int()[0] * largest
        return value, lower, upper, float(test.pvalue)
    # Welch's formula, which for one group is Student's. SciPy's warns if a group has no scatter.
    counts = design.sum(axis=0)
    variances = (values - design @ fitted) ** 2 @ design / (counts * (counts - 1))
    se, freedom = (
        np.sqrt(variances.sum()),
        1 / ((variances / variances.sum()) ** 2 @ (1 / (counts - 1))),
    )
    reach = float(stats.t.isf(LEVEL / 2, freedom) * se)
    return value, value - reach, value + reach, float(2 * stats.t.sf(abs(value) / se, freedom))


def _robust_fit(values: Array, design: Array, errors: str) -> Any:
    """Least squares whose errors let the variances differ.

    With no covariates, "HC2" gives Welch's. Several contrasts at once need the larger "HC3" to keep
    their level.
    """
    from statsmodels.regression.linear_model import OLS

    return OLS(values, design).fit(cov_type=errors, use_t=True)


def _equal_groups(groups: int, columns: int) -> Array:
    """The contrasts that are 0 if the groups do not differ. One group is a set of changes."""
    contrasts = np.eye(groups, columns)
    return contrasts if groups == 1 else np.diff(contrasts, axis=0)


def _several_groups_p_value(values: Array, design: Array, groups: int) -> float:
    samples = [values[members > 0] for members in design.T[:groups]]
    if not all(np.ptp(own) > _ROUNDING * np.abs(values).max() for own in samples):
        return np.nan
    if design.shape[1] == groups:
        return float(stats.alexandergovern(*samples).pvalue)
    fit = _robust_fit(values / np.abs(values).max(), design, "HC3")
    return float(fit.f_test(_equal_groups(groups, design.shape[1])).pvalue)


def _direction_p_value(values: Array, design: Array, groups: int) -> float:
    """Directions that gather are tested as numbers, and others as vectors, by Pillai's trace."""
    if groups > 1:
        columns = directions.columns(values)
    elif directions.vectors(values).real.mean() > 0:
        # Turns that are mostly under 45° either way. Their signs play no part in this choice.
        columns = wrap_angle(values)[:, None]
    else:
        columns = directions.plane(values)
    residuals = columns - design @ np.linalg.lstsq(design, columns)[0]
    if np.linalg.matrix_rank(residuals, _ROUNDING) == 2:
        from statsmodels.multivariate.manova import MANOVA

        hypothesis = ("groups", _equal_groups(groups, design.shape[1]))
        with np.errstate(all="ignore"):
            found = MANOVA(columns, design).mv_test([hypothesis]).results["groups"]["stat"]
        return float(found.loc["Pillai's trace", "Pr > F"])
    if columns.shape[1] == 2:
        return np.nan
    if groups > 2:
        return _several_groups_p_value(columns[:, 0], design, groups)
    return _linear_test(columns[:, 0], design, np.array([-1, 1][-groups:]))[-1]


def _separation(first: Array, second: Array) -> tuple[float, float]:
    """Hedges' g, and the chance that one unit of each group are in the order of their means."""
    gap, freedom = second.mean() - first.mean(), len(first) + len(second) - 2
    spread = np.sqrt((len(first) * first.var() + len(second) * second.var()) / freedom)
    ranks = stats.rankdata(np.r_[first, second])
    above = (ranks[len(first) :].mean() - (len(second) + 1) / 2) / len(first)
    effect = gap / spread * (1 - 3 / (4 * freedom - 1)) if spread else np.nan
    return float(effect), float(above if gap >= 0 else 1 - above)

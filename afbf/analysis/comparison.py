"""Differences between the groups of a study."""

import json
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from afbf.analysis import directions, statistics
from afbf.analysis.confounds import confounds
from afbf.analysis.curves import curves_of
from afbf.analysis.differences import difference_map, mean_curves
from afbf.analysis.groups import listed
from afbf.analysis.permutation import Layout, shuffled_statistics, step_down_by_rank
from afbf.analysis.table import MEASUREMENTS, MEASURES, NOT_FITTED, OF_HURST, with_groups
from afbf.analysis.units import Units
from afbf.core import checks
from afbf.core.descriptions import provenance, suggestion
from afbf.core.errors import AFBFError, AFBFWarning
from afbf.core.grids import Array, labelled
from afbf.estimators.base import UNSETTLED, warning_variable

_BY_PAIR, _BY_GROUP = ("measure", "pair"), ("measure", "group")
_VARIABLES = {
    "difference": (_BY_PAIR, "difference between the groups' means"),
    "difference_lower": (_BY_PAIR, "lower end of the 95 % interval of the difference"),
    "difference_upper": (_BY_PAIR, "upper end of the 95 % interval of the difference"),
    "p_value": ("measure", "p-value of no difference"),
    "p_adjusted": ("measure", "p-value, adjusted for the number of measures"),
    "pair_p_value": (_BY_PAIR, "p-value of no difference in this pair of groups"),
    "pair_p_adjusted": (_BY_PAIR, "p-value, adjusted for the number of measures and pairs"),
    "mean": (_BY_GROUP, "mean over the units"),
    "count": (_BY_GROUP, "units compared"),
    "left_out": (_BY_GROUP, "images left out, because the fitted h is not compared"),
    "effect_size": (_BY_PAIR, "Hedges' g: the difference in standard deviations"),
    "auc": (_BY_PAIR, "area under the ROC curve"),
    "variance_explained": ("measure", "share of the variance that lies between the groups"),
}


def compare(
    table: xr.Dataset,
    *,
    measures: str | Sequence[str] | None = None,
    groups: Any = None,
    by: str = "group",
    paired: bool | None = None,
    covariates: str | Sequence[str] | None = None,
    primary: str | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Test whether, and where, the groups of a study differ in texture.

    The unit is the subject where the table names one, and otherwise the image. An image's regions
    are averaged, and then a subject's images. Independent groups get Welch's t-test, and pairs the
    paired t-test. Directions are compared on the circle. No verdict leaves an image out: the fitted
    h is compared over all images, or not at all if most of them do not settle it.

    Parameters
    ----------
    table
        A result of `analyse`.
    measures
        The table's variables to compare. By default `hurst_mean`, `hurst_min`, `hurst_max`,
        `anisotropy`, `band_anisotropy`, `direction`, `band_hurst`, `variogram_hurst`, `band_power`,
        `rms_height`, `correlation_length` and `texture_aspect`.
    groups
        Groups in place of the table's own, in any form that `analyse` takes.
    by
        The coordinate that tells the groups apart. "region" compares regions within images.
    paired
        Whether each subject is measured in every group. By default, true if most of them are.
    covariates
        Other columns of the groups' sheet to adjust for by regression, such as ["age", "site"].
        Numbers enter as straight lines, and text as categories.
    primary
        The measure that was chosen before the data were seen. Its p-value is not adjusted, and the
        conclusion rests on it. By default the one given to `analyse`, if any.
    seed
        Of the permutations.

    Returns
    -------
    xarray.Dataset
        On `measure`: `difference` (the second group in alphabetical order minus the first), its
        95 % interval `difference_lower` to `difference_upper`, `effect_size` (Hedges' g), `auc`,
        `variance_explained`, `p_value`, and `p_adjusted`, which is corrected for the number of
        measures by permutation and is the one to judge by. With more than two groups the p-values
        test for any difference, and the differences are on (`measure`, `pair`), with
        `pair_p_value` and `pair_p_adjusted`.
        On (`measure`, `group`): `mean`, the `count` of units, and the images `left_out`, which is
        none or all. Directions that scatter by over 30° have no `mean`.
        On `group`, `angle` and `wavelength`: the mean `signature`, `signature_isotropic` and
        `spectrum_isotropic`, each from `_lower` to `_upper`. `map_statistic` and `map_p_adjusted`
        say where the signatures differ, also with `_isotropic`, and `map_p_value` whether they do.
        `failed` counts each group's images that could not be read or fitted. `warning` names
        whatever could pass for a difference in texture, and is also issued as `AFBFWarning`.

    References
    ----------
    .. [1] B. L. Welch (1947), The generalization of "Student's" problem when several different
       population variances are involved, Biometrika 34, 28-35.
    .. [2] P. H. Westfall and S. S. Young (1993), Resampling-based multiple testing, Wiley.
    .. [3] N. I. Fisher (1993), Statistical analysis of circular data, Cambridge University Press.

    Examples
    --------
    >>> import afbf
    >>> hursts = [0.3, 0.3, 0.3, 0.7, 0.7, 0.7]
    >>> images = [afbf.simulate(afbf.isotropic(h), 97, seed=k) for k, h in enumerate(hursts)]
    >>> table = afbf.analyse(images, groups=list("aaabbb"), fit=False, workers=1)
    >>> round(compare(table, measures="band_hurst").difference.item(), 1)
    0.4
    """
    options: dict[str, Any] = {"by": by, "paired": paired, "primary": primary, "seed": seed}
    result = compare_quietly(
        table, measures=measures, groups=groups, covariates=covariates, **options
    )
    for line in result["warning"].item().splitlines():
        warnings.warn(line, AFBFWarning, stacklevel=2)
    return result


def compare_quietly(
    table: xr.Dataset,
    *,
    measures: str | Sequence[str] | None = None,
    groups: Any = None,
    by: str = "group",
    paired: bool | None = None,
    covariates: str | Sequence[str] | None = None,
    primary: str | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """`compare` for callers that show the `warning` variable themselves."""
    if not isinstance(table, xr.Dataset) or "image" not in table.dims:
        raise AFBFError(f"table must be a result of analyse, not {checks.brief(table)}.")
    table = table if groups is None else with_groups(table, groups)
    seed, primary = checks.integer("seed", seed), primary or table.attrs.get("primary", "")
    covariates = [
        n if n in table.variables else n.lower() for n in _names("covariates", covariates)
    ]
    units = Units.of(table, by, paired, covariates)
    names, layout = _measures(table, measures, primary), units.layout()
    angular = [table[name].attrs.get("units") == "rad" for name in names]
    per_row, reasons = zip(*(_values(units, name) for name in names), strict=True)
    values = [units.averaged(own, angular=a) for own, a in zip(per_row, angular, strict=True)]
    tests = [_tests(own, layout, a) for own, a in zip(values, angular, strict=True)]
    columns = {key: np.array([own[key] for own in tests]) for key in tests[0]}
    columns["left_out"] = np.outer(np.array(reasons) != "", units.images())
    secondary = np.array(names) != primary
    columns["p_adjusted"] = _adjusted(columns["p_value"], secondary, values, angular, layout, seed)
    columns["pair_p_adjusted"] = np.empty(columns["pair_p_value"].shape)
    for family in (secondary, ~secondary):
        columns["pair_p_adjusted"][family] = statistics.holm(columns["pair_p_value"][family])

    result, rows = _dataset(columns, names, units.labels, table), units.rows
    failed = np.subtract(units.images(), units.images(rows["error"] == ""))
    result["failed"] = labelled("group", failed, "images not read or not fitted")
    if curves := curves_of(table):
        result = result.merge(_where(curves.isel(image=rows.index), units, layout, seed))
    cautions = table.attrs.get("warning", "").splitlines() + units.cautions
    of_fits = any(name in OF_HURST and not why for name, why in zip(names, reasons, strict=True))
    cautions += confounds(rows, units.labels, of_fits=of_fits)
    cautions += _losses(result, units, reasons, bool(covariates))
    result["warning"] = warning_variable(cautions)
    return result.assign_attrs(
        provenance(seed=seed),
        unit="subject" if (rows["subject"] != "").any() else "image",
        test="paired t-test" if units.paired else "Welch's t-test",
        by=by,
        primary=primary,
        covariates=", ".join(covariates),
        groups=json.dumps(dict(zip(rows["image"], rows["group"], strict=True))),
    )


def _names(what: str, given: Any) -> list[str]:
    names = [given] if isinstance(given, str) else [] if given is None else given
    if not np.iterable(names) or not all(isinstance(name, str) for name in names):
        raise AFBFError(f"{what} must be a name or a list of names, not {checks.brief(given)}.")
    return list(dict.fromkeys(map(str, names)))


def _measures(table: xr.Dataset, wanted: str | Sequence[str] | None, primary: str) -> list[str]:
    numeric = [
        str(name)
        for name, variable in table.variables.items()
        if name in table.data_vars and variable.dims == ("image",) and variable.dtype.kind in "fiu"
    ]
    if wanted is None:
        fitted = "verdict" not in table or not (table["verdict"] == NOT_FITTED).any()
        wanted = [n for n in MEASURES if n in numeric and (fitted or n not in OF_HURST)]
        wanted = [n for n in wanted if n not in MEASUREMENTS or table[n].notnull().any()]
    names = _names("measures", _names("measures", wanted) + [primary] * bool(primary))
    for name in names or [""]:
        if name not in numeric:
            raise AFBFError(f"{checks.brief(name)} is not a measure. {suggestion(name, numeric)}")
    return names


def _values(units: Units, name: str) -> tuple[Array, str]:
    """A measure's value in each row, and any reason why the fitted h is all NaN instead.

    Whether a fit settles h depends on h, so the images that do are a biased sample.
    """
    rows = units.rows
    values = rows.get(f"{name}_as_fitted", rows[name]).fillna(rows[name]).to_numpy(float)
    if name not in OF_HURST:
        return values, ""
    read = (rows["error"] == "") | rows.get("variogram_hurst", rows[name]).notna()
    unsettled, lacking = rows["verdict"].isin(UNSETTLED).sum(), np.isnan(values[read]).sum()
    reason = ""
    if unsettled > read.sum() / 2:
        reason = f"the fit does not settle h in {unsettled} of {read.sum()} rows"
    elif lacking and (unsettled or lacking < read.sum()):
        reason = "the fit gives no value in some rows"
    return (np.full(len(values), np.nan) if reason else values), reason


def _tests(values: Array, layout: Layout, angular: bool) -> dict[str, Any]:
    members = [layout.group == k for k in range(layout.groups)]
    groups = [values[own] for own in members]
    if layout.paired:
        groups = list(np.where(np.isnan(groups).any(axis=0), np.nan, groups))
    covariates = [layout.covariates[own] for own in members] if layout.covariates.size else None
    kind = {"paired": layout.paired, "angular": angular}
    pairs = [
        statistics.difference(
            groups[a], groups[b], covariates=covariates and [covariates[a], covariates[b]], **kind
        )
        for a, b in combinations(range(layout.groups), 2)
    ]
    found = {key: np.array([getattr(pair, key) for pair in pairs]) for key in asdict(pairs[0])}
    return {
        "difference": found["value"],
        "difference_lower": found["lower"],
        "difference_upper": found["upper"],
        "pair_p_value": found["p_value"],
        "effect_size": found["effect_size"],
        "auc": found["auc"],
        "p_value": statistics.any_difference(
            groups, found["p_value"], covariates=covariates, **kind
        ),
        "variance_explained": statistics.variance_explained(groups, angular=angular),
        "mean": [statistics.group_mean(group, angular=angular) for group in groups],
        "count": [np.count_nonzero(~np.isnan(group)) for group in groups],
    }


def _adjusted(
    p_values: Array,
    family: Array,
    values: list[Array],
    angular: list[bool],
    layout: Layout,
    seed: int,
) -> Array:
    """The p-values, with those of the `family` adjusted for each other.

    Shuffles cannot give a p-value below one over their number, and small groups have few. So the
    result is kept between the measure's own p-value and Holm's bound.
    """
    tested, adjusted = np.flatnonzero(family & ~np.isnan(p_values)), p_values.copy()
    if len(tested) < 2:
        return adjusted
    of_directions = directions.plane if layout.paired else directions.columns
    columns = [of_directions(values[k]) if angular[k] else values[k][:, None] for k in tested]
    starts = np.cumsum([0, *(own.shape[1] for own in columns[:-1])])
    shuffled = np.add.reduceat(shuffled_statistics(np.hstack(columns), layout, seed), starts, 1)
    own = p_values[tested]
    adjusted[tested] = np.clip(step_down_by_rank(shuffled), own, statistics.holm(own))
    return adjusted


def _where(curves: xr.Dataset, units: Units, layout: Layout, seed: int) -> xr.Dataset:
    """The groups' mean curves and the map of their differences, without units that have none."""
    means = xr.Dataset(
        {name: (own.dims, units.averaged(own.values), own.attrs) for name, own in curves.items()}
    )
    known = means["spectrum_isotropic"].notnull().any("wavelength").values
    if layout.paired:
        known = np.repeat(known.reshape(-1, layout.groups).all(axis=1), layout.groups)
    if len(set(layout.group[known])) < layout.groups:
        return xr.Dataset()
    means = means.isel(image=known)
    layout = Layout(layout.group[known], layout.covariates[known], layout.paired)
    return xr.Dataset(
        mean_curves(means, layout.group, layout.groups) | difference_map(means, layout, seed),
        {name: curves[name].variable for name in ("angle", "wavelength")},
    )


def _dataset(
    columns: dict[str, Array], names: list[str], labels: list[str], table: xr.Dataset
) -> xr.Dataset:
    attrs = [table[name].attrs for name in names]
    result = xr.Dataset(
        {key: labelled(dims, columns[key], text) for key, (dims, text) in _VARIABLES.items()},
        coords={
            "measure": names,
            "label": (
                "measure",
                [a.get("long_name", n) for a, n in zip(attrs, names, strict=True)],
            ),
            "measure_units": ("measure", [a.get("units", "1") for a in attrs]),
            "group": labels,
            "pair": [f"{second} − {first}" for first, second in combinations(labels, 2)],
        },
    )
    if len(labels) > 2:
        return result
    return result.drop_vars(["pair_p_value", "pair_p_adjusted"]).isel(pair=0)


def _losses(result: xr.Dataset, units: Units, reasons: Sequence[str], adjusted: bool) -> list[str]:
    def by_group(counts: Sequence[int]) -> str:
        return ", ".join(f"{n} in {label}" for n, label in zip(counts, units.labels, strict=True))

    labels, why = result["label"].values, np.array(reasons)
    cautions = [
        f"There is no test of {listed(labels[why == reason])}: {reason}, and choosing rows by "
        "their fit would bias the comparison."
        for reason in dict.fromkeys(filter(None, reasons))
    ]
    unsettled = units.images(units.rows["verdict"].isin(UNSETTLED))
    if any(unsettled) and (result["measure"].isin(OF_HURST) & (why == "")).any():
        cautions.append(
            "The fitted h is compared over all images, since a choice by verdict would bias it. "
            f"Some of them do not settle it: {by_group(unsettled)}."
        )
    if result["failed"].any():
        counts = by_group(result["failed"].values.tolist())
        cautions.append(f"Some images could not be read or fitted: {counts}.")
    if (untested := result["p_value"].isnull().values & (why == "")).any():
        needs = "two or more values in each group, with some scatter"
        needs += ", and covariates that do not fix the group" * adjusted
        cautions.append(f"There is no test of {listed(labels[untested])}: that needs {needs}.")
    return cautions

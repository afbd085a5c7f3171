"""Where groups differ: their mean spectra and signatures, and a map over scale and direction."""

import numpy as np
import xarray as xr
from scipy import stats

from afbf.analysis.permutation import Layout, shuffled_statistics, step_down
from afbf.analysis.statistics import LEVEL
from afbf.core.grids import Array, labelled


def mean_curves(curves: xr.Dataset, group: Array, count: int) -> dict[str, xr.Variable]:
    """Each group's mean of each curve and its 95 % interval, from a row for each observation.

    Spectra differ by factors, so theirs is the geometric mean.
    """
    variables = {}
    for name, curve in curves.items():
        logarithmic = str(name).startswith("spectrum")
        values = np.log(curve.values) if logarithmic else curve.values
        found = np.array([_mean_with_interval(values[group == k]) for k in range(count)])
        words = f"mean {curve.attrs['long_name']}"
        labels = {"": words} | {
            f"_{end}": f"{end} end of the 95 % interval of the {words}"
            for end in ("lower", "upper")
        }
        for k, (suffix, label) in enumerate(labels.items()):
            own = np.exp(found[:, k]) if logarithmic else found[:, k]
            dims = ("group", *curve.dims[1:])
            variables[f"{name}{suffix}"] = labelled(dims, own, label, curve.attrs["units"])
    return variables


def _mean_with_interval(values: Array) -> Array:
    if len(values) < 2:  # One observation is its own mean, and has no interval.
        return np.vstack([values, np.full((3 - len(values), *values.shape[1:]), np.nan)])
    reach = stats.t.isf(LEVEL / 2, len(values) - 1) * values.std(0, ddof=1) / np.sqrt(len(values))
    return values.mean(0) + np.multiply.outer([0, -1, 1], reach)


def difference_map(curves: xr.Dataset, layout: Layout, seed: int) -> dict[str, xr.Variable]:
    """A test of each cell that every observation has, adjusted for the whole map.

    The map has a last row for all directions together, which shows a common difference best.
    """
    cells = np.hstack([curves["signature"].values, curves["signature_isotropic"].values[:, None]])
    values = cells.reshape(len(cells), -1)
    known = ~np.isnan(values).any(axis=0)
    statistic, p_value = np.full((2, values.shape[1]), np.nan)
    if known.any() and np.bincount(layout.group).min() > 1:
        shuffled = shuffled_statistics(values[:, known], layout, seed)
        p_value[known] = step_down(shuffled)
        statistic[known] = np.sqrt(shuffled[0] / (layout.groups - 1))
    words = "√F of the groups' signatures"
    if layout.groups == 2:
        design = layout.centred(np.column_stack([layout.group, layout.covariates]))
        gap = np.linalg.lstsq(design, layout.centred(values))[0][0]
        statistic, words = statistic * np.sign(gap), "t of the second signature minus the first"
    anywhere = "p-value of no difference anywhere in the signature"
    variables = {"map_p_value": labelled((), np.fmin.reduce(p_value), anywhere)}
    for name, flat, label in (
        ("map_statistic", statistic, words),
        ("map_p_adjusted", p_value, "p-value, adjusted for the whole map"),
    ):
        *by_angle, isotropic = flat.reshape(cells.shape[1:])
        variables[name] = labelled(("angle", "wavelength"), np.array(by_angle), label)
        variables[f"{name}_isotropic"] = labelled("wavelength", isotropic, label)
    return variables

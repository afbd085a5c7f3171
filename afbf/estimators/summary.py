"""A few numbers that sum up h(θ), whether a model's or a fit's."""

import numpy as np
import xarray as xr

from afbf.core.checks import brief
from afbf.core.descriptions import provenance
from afbf.core.errors import AFBFError
from afbf.core.grids import Array, labelled, wrap_angle
from afbf.estimators.base import UNSETTLED
from afbf.models.plane.fields import PowerLaw

#: With a larger standard error, the 95 % interval is as wide as the whole range of h.
WIDEST_USEFUL_SE = 0.25
LABELS = {
    "hurst_min": ("least h", "1"),
    "angle_min": ("direction of the least h", "rad"),
    "hurst_max": ("greatest h", "1"),
    "angle_max": ("direction of the greatest h", "rad"),
    "fractal_dimension": ("fractal dimension of the graph", "1"),
    "anisotropy": ("anisotropy index, greatest minus least h", "1"),
}
_PROBES = 7200


def is_settled(fit: xr.Dataset) -> xr.DataArray:
    """Whether a result's verdict supports statements about h. One without a verdict does."""
    if "verdict" not in fit:
        return xr.DataArray(True)
    return ~fit["verdict"].isin(UNSETTLED)


def _least(hurst: Array, angles: Array) -> tuple[float, float]:
    """The least value, and the middle of the widest run of directions that reach it."""
    least = np.nanmin(hurst)
    reached = hurst <= least + 1e-12
    if reached.all():
        return float(least), 0.0
    order = np.roll(np.arange(len(hurst)), -int(np.argmin(reached)))
    runs = np.split(order, np.flatnonzero(np.diff(reached[order])) + 1)
    arcs = [(angles[run[0]], (angles[run[-1]] - angles[run[0]]) % np.pi) for run in runs[1::2]]
    start, width = max(arcs, key=lambda arc: arc[1])
    middle = float(wrap_angle(start + width / 2))
    return float(least), np.pi / 2 if np.pi / 2 - abs(middle) < 1e-8 else middle


def extremes(hurst: Array, angles: Array) -> tuple[float, ...]:
    """The values that `LABELS` names, from h at increasing angles. NaN is left out."""
    if np.isnan(hurst).all():
        return (np.nan,) * len(LABELS)
    (least, roughest), (most, smoothest) = _least(hurst, angles), _least(-hurst, angles)
    return least, roughest, -most, smoothest, 3 - float(np.clip(least, 0, 1)), -most - least


def _extremes_of(hurst: xr.DataArray) -> dict[str, xr.DataArray]:
    outputs = xr.apply_ufunc(
        extremes,
        hurst,
        hurst["angle"],
        input_core_dims=[["angle"], ["angle"]],
        output_core_dims=[[]] * len(LABELS),
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float] * len(LABELS),
    )
    return dict(zip(LABELS, outputs, strict=True))


def summary(subject: PowerLaw | xr.Dataset) -> xr.Dataset:
    """Sum up the h(θ) of a model or of a fit.

    Directions without power in a model are left out. An extreme of a `Whittle` fit is NaN if it
    lies on a bound of h or in an undetermined direction. Other fits leave out directions whose
    standard error is over 0.25, unless all have one. Sampling error alone makes a fit's
    anisotropy positive: judge it with `isotropy_test`.

    Parameters
    ----------
    subject
        An `AFBF` or `Intrinsic`, or a result of `estimate`.

    Returns
    -------
    xarray.Dataset
        `hurst_min` and `hurst_max` with their directions `angle_min` and `angle_max` (the middle
        of a plateau, 0 for constant h); `fractal_dimension`, 3 − least h, from 2 to 3; and
        `anisotropy`, greatest minus least h. All are NaN for a fit whose `verdict` is
        "undetermined" or "misfit": its `warning` says why.

    References
    ----------
    Bonami and Estrade (2003), who show that the least h sets the regularity.

    Examples
    --------
    >>> import afbf
    >>> float(summary(afbf.two_cone(0.7, 0.5)).fractal_dimension)
    2.5
    """
    if isinstance(subject, PowerLaw):
        near_breaks = np.add.outer(subject.breaks, [-1e-10, 1e-10]).ravel()
        grid = np.arange(_PROBES) * np.pi / _PROBES
        angles = np.unique(wrap_angle(np.concatenate([grid, near_breaks])))
        hurst = np.where(subject.topothesy(angles) > 0, subject.hurst(angles), np.nan)
        values = _extremes_of(xr.DataArray(hurst, {"angle": angles}))
        attrs = provenance(model=subject)
    elif isinstance(subject, xr.Dataset) and "hurst_se" in subject and "angle" in subject.dims:
        if "angle_min" in subject:
            # Whittle finds the extremes on its whole profile, not only at the reported angles.
            dimension = 3 - subject["hurst_min"].clip(0, 1)
            values = {name: subject.get(name, dimension) for name in LABELS}
        else:
            useful = subject["hurst_se"] <= WIDEST_USEFUL_SE
            values = _extremes_of(
                subject["hurst"].where(useful | ~useful.any("angle")).sortby("angle")
            )
        settled = is_settled(subject)
        values = {name: value.where(settled) for name, value in values.items()}
        attrs = subject.attrs
    else:
        raise AFBFError(f"summary takes an AFBF or an estimate of h(θ), not {brief(subject)}.")
    variables = {
        name: value.drop_attrs(deep=False).assign_attrs(labelled((), 0, *LABELS[name]).attrs)
        for name, value in values.items()
    }
    return xr.Dataset(variables, attrs=attrs)

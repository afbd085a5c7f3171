"""How many images, and how large, a study of two groups needs."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, stats

from afbf.core import checks
from afbf.core.descriptions import provenance, suggestion
from afbf.core.errors import AFBFError, AFBFWarning
from afbf.core.grids import Array, Grid, labelled
from afbf.core.threads import serial_blas
from afbf.estimators.base import Estimator, warning_variable
from afbf.estimators.predict import check_prediction, predicted_moments
from afbf.estimators.whittle.estimator import Whittle
from afbf.io.tables import read_sheet
from afbf.models.base import Model, require_model
from afbf.simulators.instrument import Instrument

#: The sides of the images that a model is planned for, unless `shape` names others.
SIDES = [65, 129, 257, 513]
#: A pilot's measure, unless it names a primary one: the first of these that it holds.
_USUAL_MEASURES = ("band_hurst", "hurst_mean")
_MOST_IMAGES = 10**9
_CURVE_POINTS = 60


@dataclass
class _Spread:
    """The standard deviation of one image's value: a single one, or one for each image size."""

    values: Array
    sides: list[int] | None = None
    #: The degrees of freedom of a spread that was itself estimated.
    freedom: int | None = None
    attrs: dict[str, Any] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)


def plan(
    difference: float,
    *,
    spread: float | None = None,
    pilot: Any = None,
    measure: str | None = None,
    model: Model | None = None,
    shape: int | tuple[int, ...] | list[Any] | None = None,
    estimator: Estimator | None = None,
    instrument: Instrument | None = None,
    between: float = 0.0,
    power: float = 0.8,
    level: float = 0.05,
) -> xr.Dataset:
    """How many images each of two independent groups needs, to detect a difference between them.

    The test is the two-sided t-test of one measure that was named beforehand. Give its spread from
    image to image in one of three ways: `spread`, `pilot` or `model`.

    Parameters
    ----------
    difference
        The least difference between the groups' means that matters, in the measure's own unit.
    spread
        The measure's standard deviation within a group.
    pilot
        A result of `analyse`, or its CSV file. The spread is pooled over its groups. If it names
        subjects, the answer counts subjects, each imaged as in the pilot.
    measure
        The pilot's variable. By default its primary measure, or else `band_hurst`.
    model, estimator, instrument
        As in `predict`, by default with `Whittle(1)`. The measure is the mean of the estimator's
        readings, and `difference` is one between estimates, which a bias may shrink.
    shape
        With a model: the images' shape, or a list of shapes. By default, sides of 65 to 513.
    between
        With a model: the standard deviation of the true value from one specimen to the next.
    power
        The wanted chance of detecting the difference.
    level
        The chance of a false alarm.

    Returns
    -------
    xarray.Dataset
        `images` in each group, the `power` that they reach, the `spread`, and `power_curve` on
        `count`. With several shapes each is also on `side`, the longer side in pixels. A pilot's
        spread is itself uncertain, so it adds the 95 % interval `images_lower` to `images_upper`.

    Notes
    -----
    The power is that of the noncentral t distribution with 2n − 2 degrees of freedom.

    Examples
    --------
    >>> plan(0.05, spread=0.05).images.item()
    17
    """
    difference = abs(checks.number("difference", difference))
    checks.number("difference", difference, above=0)
    level = checks.number("level", level, above=0, below=1)
    power = checks.number("power", power, above=level, below=1)
    if sum(source is not None for source in (spread, pilot, model)) != 1:
        raise AFBFError("Give exactly one of spread, pilot and model: it tells how images scatter.")
    if model is None and (between or any(x is not None for x in (shape, estimator, instrument))):
        raise AFBFError("shape, estimator, instrument and between describe a model. Give one.")
    if pilot is None and measure is not None:
        raise AFBFError("measure names a variable of a pilot. Give one, or leave measure out.")
    if model is not None:
        found = _predicted(model, shape, estimator or Whittle(1), instrument, between)
    elif pilot is not None:
        found = _of_pilot(pilot, measure)
    else:
        found = _Spread(np.array(checks.number("spread", spread, above=0)))
    for caution in found.cautions:
        warnings.warn(caution, AFBFWarning, stacklevel=2)
    return _dataset(found, difference, power, level)


def power_of(count: Any, effect: Any, level: float) -> Array:
    """The chance that the t-test detects a difference of `effect` standard deviations."""
    freedom, shift = 2 * count - 2, effect * np.sqrt(count / 2)
    # The square of the statistic follows F, which counts both tails at once. SciPy's series fails
    # for huge shifts, at which the power is 1 to every digit.
    return stats.ncf.sf(stats.f.isf(level, 1, freedom), 1, freedom, np.minimum(shift, 1e4) ** 2)


def _fewest(effect: float, power: float, level: float) -> int:
    def shortfall(log_count: float) -> float:
        return power - float(power_of(math.exp(log_count), effect, level))

    ends = math.log(2), math.log(_MOST_IMAGES)
    if shortfall(ends[0]) <= 0:
        return 2
    if not shortfall(ends[1]) <= 0:
        raise AFBFError(
            f"The difference is only {effect:.2g} times the spread, and would take over a billion "
            "images. Check that both are in the same unit."
        )
    return math.ceil(math.exp(optimize.brentq(shortfall, *ends)))


def _dataset(spread: _Spread, difference: float, power: float, level: float) -> xr.Dataset:
    fewest = np.vectorize(lambda own: _fewest(difference / own, power, level))
    images, effect = fewest(spread.values), difference / spread.values
    counts = np.geomspace(2, max(3 * images.max(), 10), _CURVE_POINTS).round().astype(int)
    counts = np.union1d(counts, images)
    dims = () if spread.sides is None else ("side",)
    curve = power_of(counts, effect[..., None], level)
    result = xr.Dataset(
        {
            "images": labelled(dims, images, "images needed in each group"),
            "power": labelled(dims, power_of(images, effect, level), "power with those images"),
            "spread": labelled(dims, spread.values, "standard deviation within a group"),
            "power_curve": labelled((*dims, "count"), curve, "chance of detecting the difference"),
            "difference": labelled((), difference, "difference to detect"),
            "wanted_power": labelled((), power, "wanted power"),
            "level": labelled((), level, "chance of a false alarm"),
            "warning": warning_variable(spread.cautions),
        },
        coords={"count": labelled("count", counts, "images in each group")},
        attrs=provenance() | {"unit": "image"} | spread.attrs,
    )
    if spread.freedom is not None:
        for end, tail in (("lower", 0.975), ("upper", 0.025)):
            limit = spread.values * math.sqrt(spread.freedom / stats.chi2.ppf(tail, spread.freedom))
            words = f"{end} end of the 95 % interval of the images needed"
            result[f"images_{end}"] = labelled((), fewest(limit), words)
    if spread.sides is not None:
        result.coords["side"] = labelled("side", spread.sides, "longer side of an image", "pixel")
    return result


def _predicted(
    model: Model, shape: Any, estimator: Estimator, instrument: Instrument | None, between: float
) -> _Spread:
    if checks.number("between", between) < 0:
        raise AFBFError(f"between is a standard deviation, and cannot be {between:g}.")
    several = shape is None or isinstance(shape, list)
    shapes = (SIDES if shape is None else shape) if several else [shape]
    grids = [Grid.of(own, ndim=require_model(model).ndim) for own in shapes]
    if not grids:
        raise AFBFError("shape is an empty list. Give at least one size.")
    variances, cautions = [], []
    for grid in grids:
        check_prediction(estimator, model, grid, None, instrument)
        with serial_blas:
            moments = predicted_moments(estimator, model, grid, None, instrument)
        variances.append(moments.covariance.mean())  # That of the mean of the readings.
        cautions += moments.warning.splitlines()
    values = np.sqrt(np.array(variances) + between**2)
    if not np.isfinite(values).all():
        raise AFBFError(f"This estimator's spread cannot be predicted. {' '.join(cautions[:1])}")
    attrs = provenance(model=model, estimator=estimator, instrument=instrument)
    return _Spread(
        values if several else values.reshape(()),
        [max(grid.shape) for grid in grids] if several else None,
        attrs=attrs | {"between": repr(float(between))},
        cautions=list(dict.fromkeys(cautions)),
    )


def _pilot_rows(pilot: Any) -> pd.DataFrame:
    if isinstance(pilot, xr.Dataset) and "image" in pilot.dims:
        along = [name for name in pilot.variables if pilot[name].dims == ("image",)]
        return pd.DataFrame({name: pilot[name].values for name in along})
    if isinstance(pilot, str | bytes) or hasattr(pilot, "__fspath__"):
        return pd.DataFrame(read_sheet(pilot, ("file",)))
    raise AFBFError(f"pilot must be a result of analyse or its CSV, not {checks.brief(pilot)}.")


def _of_pilot(pilot: Any, measure: str | None) -> _Spread:
    rows = _pilot_rows(pilot)
    usual = next((name for name in _USUAL_MEASURES if name in rows), _USUAL_MEASURES[0])
    measure = measure or getattr(pilot, "attrs", {}).get("primary") or usual
    if not isinstance(measure, str) or measure not in rows:
        mend = suggestion(measure, list(rows))
        raise AFBFError(f"The pilot has no measure {checks.brief(measure)}. {mend}")
    described = pilot[measure].attrs if isinstance(pilot, xr.Dataset) else {}
    if described.get("units") == "rad" or "direction" in measure:
        raise AFBFError("A direction has no standard deviation to plan with. Name another measure.")
    group, subject, file = (
        rows[name].fillna("").astype(str) if name in rows else pd.Series("", rows.index)
        for name in ("group", "subject", "file")
    )
    file = file.where(file != "", rows.index.astype(str))
    # A spreadsheet may have saved the table with decimal commas.
    values = pd.to_numeric(rows[measure].astype(str).str.replace(",", "."), errors="coerce")
    kept = np.isfinite(values) & ((group != "") | (group == "").all())
    unit = subject.where(subject != "", "file " + file)
    # As in `compare`, regions are averaged within an image, and then images within a subject.
    units = values[kept].groupby([group, unit, file]).mean().groupby(level=[0, 1]).mean()
    residuals = units - units.groupby(level=0).transform("mean")
    freedom = len(units) - group[kept].nunique()
    if freedom < 1 or not residuals.any():
        raise AFBFError(
            f"The pilot shows no spread in {measure}: that needs two or more different values in "
            "one group."
        )
    cautions = []
    if not kept.all():
        cautions.append(f"{(~kept).sum()} of the pilot's rows have no value or no group.")
    if units.index.get_level_values(1).has_duplicates:
        cautions.append(
            "The pilot's subjects are in several groups. This plan is for independent groups, "
            "and a paired study may need fewer."
        )
    attrs = {"measure": measure, "label": described.get("long_name", measure)}
    attrs["unit"] = "subject" if (subject != "").any() else "image"
    pooled = np.array(math.sqrt((residuals**2).sum() / freedom))
    return _Spread(pooled, freedom=freedom, attrs=attrs, cautions=cautions)

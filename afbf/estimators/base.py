"""What every estimator provides, and the variables that results share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from afbf.core import checks
from afbf.core.errors import AFBFError
from afbf.core.grids import Array, Grid, angle_coordinate, labelled
from afbf.core.rasters import Raster
from afbf.models.base import Model
from afbf.simulators.base import Simulator

#: Half-width of a 95 % normal interval, in standard errors.
Z95 = 1.959963984540054
VERDICTS = ("good", "approximate", "undetermined", "misfit")
#: The verdicts that support no statement about h.
UNSETTLED = ("undetermined", "misfit")


@dataclass(frozen=True, eq=False)
class Moments:
    """What `Estimator.moments` predicts for n estimates, in the order of `Estimator.truth`.

    Parameters
    ----------
    mean
        Their expected values, of shape (n,).
    covariance
        Their covariance, of shape (n, n).
    warning
        Anything that makes the prediction doubtful, one caution per line.
    """

    mean: Array
    covariance: Array
    warning: str = ""


class Measurement(ABC):
    """Anything that `estimate` can apply to one input, and so to a stack of them."""

    #: Dimensions of one input: 1 for a signal, 2 for an image, 3 for a volume.
    ndim: ClassVar[int] = 2

    def input_ndim(self, dims: tuple[Any, ...]) -> int:
        """How many dimensions make up one input. The others are a stack.

        Parameters
        ----------
        dims
            The names of the data's dimensions, or nothing for a plain array.

        Returns
        -------
        int
            By default `ndim`.
        """
        return self.ndim

    @abstractmethod
    def fit(self, raster: Raster) -> xr.Dataset:
        """Estimate from one input. Users call `afbf.estimate`, which calls this.

        It raises `AFBFError` for input that it cannot read, and never issues a warning itself.

        Parameters
        ----------
        raster
            The values, with row 0 on top and NaN for missing pixels, and the pixel size.

        Returns
        -------
        xarray.Dataset
            Variables whose names and shapes depend only on the settings and the input's shape.
        """


class Estimator(Measurement):
    """The base of every estimator: a measurement that has a true value to aim at.

    Subclass it as a frozen dataclass, `register` that, and define two methods:

    - `fit` returns the estimates. For h(θ) these are `hurst_variables` on `angle`. It may add
      `verdict_variables`; without them the verdict is "good", or "approximate" given a `warning`.
    - `truth` returns what they should be on a model. For h(θ) that is `true_hurst`.

    That is enough for `estimate`, sampled sweeps, the command line and the views. Define `moments`
    as well for `predict`, and list in `predicted_effects` the effects of an instrument that it
    allows for. Define `readings` if the estimates are not called `hurst`.

    Examples
    --------
    >>> import afbf
    >>> @dataclass(frozen=True)
    ... class Increments(Estimator):
    ...     def fit(self, raster):
    ...         rows = raster.values
    ...         near, far = (np.mean((rows[:, k:] - rows[:, :-k]) ** 2) for k in (1, 2))
    ...         hurst = hurst_variables("angle", [np.log2(far / near) / 2], [1 / len(rows)])
    ...         return xr.Dataset(hurst, coords={"angle": [0.0]})
    ...
    ...     def truth(self, model):
    ...         return true_hurst(model, [0.0])
    >>> image = afbf.simulate(afbf.isotropic(0.3), 129, seed=1)
    >>> fit = Increments().judged_fit(Raster(image.values, (1, 1)))
    >>> round(fit.hurst.item(), 1), fit.verdict.item()
    (0.3, 'good')
    """

    #: The names, from `Instrument.effects`, that `moments` allows for. `predict` refuses any other.
    #: A prediction made from the simulator's variogram gets `GAUSSIAN_EFFECTS` with no more work.
    predicted_effects: ClassVar[frozenset[str]] = frozenset()

    def check(self, model: Model, grid: Grid) -> None:
        """Raise `AFBFError` if it cannot be tried on this model and grid, without doing the work.

        Parameters
        ----------
        model, grid
            The field and its pixels. By default any will do for which `truth` has an answer.
        """
        self.truth(model)

    @abstractmethod
    def truth(self, model: Model) -> xr.DataArray:
        """What `fit` aims at.

        Parameters
        ----------
        model
            The law of the field.

        Returns
        -------
        xarray.DataArray
            One value for each estimate, along one dimension such as `angle` or `parameter`.
        """

    def judged_fit(self, raster: Raster) -> xr.Dataset:
        """`fit`, with a `verdict`, a `warning` and `notes` whether or not it gives them.

        Parameters
        ----------
        raster
            As in `fit`.

        Returns
        -------
        xarray.Dataset
            The variables of `fit`, and those of `verdict_variables` that it lacks.
        """
        fit = self.fit(raster)
        if not isinstance(fit, xr.Dataset):
            raise AFBFError(f"{type(self).__name__}.fit must return an xarray.Dataset.")
        warned = "warning" in fit.variables and bool(fit.variables["warning"].values.item())
        defaults = verdict_variables("approximate" if warned else "good")
        lacking = {name: value for name, value in defaults.items() if name not in fit.variables}
        return fit.assign(lacking) if lacking else fit

    def readings(self, fit: xr.Dataset) -> tuple[Array, Array, Array]:
        """The numbers of one fit that a sweep compares with `truth`.

        Parameters
        ----------
        fit
            A result of `fit`.

        Returns
        -------
        tuple of numpy.ndarray
            The estimates and the lower and upper ends of their 95 % intervals, in the order of
            `truth`. By default `hurst`, `hurst_lower` and `hurst_upper`.
        """
        hurst, lower, upper = (fit[f"hurst{end}"].values for end in ("", "_lower", "_upper"))
        return np.atleast_1d(hurst), np.atleast_1d(lower), np.atleast_1d(upper)

    def moments(self, model: Model, grid: Grid, method: Simulator | None) -> Moments:
        """Predict the estimates' mean and covariance. Users call `afbf.predict`, which calls this.

        Parameters
        ----------
        model, grid
            The field and its pixels.
        method
            The simulator whose fields are measured, or None for the true field. An instrument
            comes as part of the simulator, and so shows in its sampler's variogram.

        Returns
        -------
        Moments
            In the order of `truth`.
        """
        raise AFBFError(f"{type(self).__name__} has no predicted moments; sample it in a sweep.")


#: The effects of an instrument that leave a Gaussian field, which its variogram describes in full.
#: Rounding does so nearly, unless it is coarse, and then `predict` warns.
GAUSSIAN_EFFECTS = frozenset({"blur", "roll_off", "noise", "scan_lines", "bits"})


def require_estimator(estimator: Any) -> Estimator:
    if not isinstance(estimator, Estimator):
        raise AFBFError(
            f"estimator must be an estimator such as afbf.Whittle(), not {checks.brief(estimator)}."
        )
    return estimator


def true_hurst(model: Model, angles: Sequence[float] | Array) -> xr.DataArray:
    """A model's h(θ), as `Estimator.truth` returns it.

    Parameters
    ----------
    model
        The law of the field.
    angles
        Directions θ of the frequency, in radians.

    Returns
    -------
    xarray.DataArray
        h on `angle`.
    """
    return on_angles(model.directional_hurst(angles), angles)


def on_angles(hurst: Array, angles: Sequence[float] | Array) -> xr.DataArray:
    return _template(tuple(angles)).copy(deep=False, data=hurst)


@lru_cache(64)
def _template(angles: tuple[float, ...]) -> xr.DataArray:
    """Building an index takes longer than predicting a cell of a map, so cells share one."""
    hurst = labelled("angle", np.zeros(len(angles)), "Hurst index h")
    return xr.DataArray(hurst, coords={"angle": angle_coordinate(angles)})


def hurst_variables(dims: Any, hurst: Any, se: Any) -> dict[str, xr.Variable]:
    """Label estimates of h, and give each a normal 95 % interval.

    Parameters
    ----------
    dims
        Their dimension, usually "angle", or () for one number.
    hurst, se
        The estimates and their standard errors.

    Returns
    -------
    dict of xarray.Variable
        `hurst`, `hurst_se`, `hurst_lower` and `hurst_upper`.
    """
    hurst, se = np.asarray(hurst), np.asarray(se)
    values = hurst, se, hurst - Z95 * se, hurst + Z95 * se
    return interval_variables("hurst", "Hurst index h", values, dims=dims, symbol="h")


def with_error(
    name: str, value: Any, se: Any, long_name: str, units: str = "1", dims: Any = ()
) -> dict[str, xr.Variable]:
    return {
        name: labelled(dims, value, long_name, units),
        f"{name}_se": labelled(dims, se, f"standard error of the {long_name}", units),
    }


def interval_variables(
    name: str,
    long_name: str,
    values: Sequence[Any],
    *,
    dims: Any = (),
    units: str = "1",
    symbol: str = "",
) -> dict[str, xr.Variable]:
    """Label `values`: an estimate, its standard error and the two ends of its 95 % interval."""
    short = symbol or f"the {long_name}"
    labels = {
        name: long_name,
        f"{name}_se": f"standard error of {short}",
        f"{name}_lower": f"lower end of the 95 % interval of {short}",
        f"{name}_upper": f"upper end of the 95 % interval of {short}",
    }
    return {
        key: labelled(dims, value, label, units)
        for (key, label), value in zip(labels.items(), values, strict=True)
    }


def verdict_variables(
    verdict: str, cautions: Sequence[str] = (), notes: Sequence[str] = ()
) -> dict[str, xr.Variable]:
    """Say how far a fit can be trusted.

    Parameters
    ----------
    verdict
        "good"; "approximate" if the error may exceed what the intervals show; "undetermined" if
        the data cannot settle the estimates; or "misfit" if the model does not describe the data.
    cautions
        What is still wrong, each with its cause and its mend. `estimate` issues them as warnings.
    notes
        What was corrected for or assumed.

    Returns
    -------
    dict of xarray.Variable
        The scalar strings `verdict`, `warning` and `notes`, the last two with one item per line.
    """
    verdict = checks.choice("verdict", verdict, VERDICTS)
    return {
        "verdict": xr.Variable((), verdict, {"long_name": "how far the fit can be trusted"}),
        "warning": warning_variable(cautions),
        "notes": xr.Variable((), "\n".join(notes), {"long_name": "notes, one per line"}),
    }


def warning_variable(cautions: Sequence[str]) -> xr.Variable:
    return xr.Variable((), "\n".join(cautions), {"long_name": "cautions, one per line"})


def in_degrees(angles: Array) -> str:
    return ", ".join(f"{angle:.4g}°" for angle in np.degrees(angles).round(1) + 0)

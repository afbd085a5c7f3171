"""What every estimator provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from afbf.core.checks import shown
from afbf.core.errors import AFBFError
from afbf.core.grids import Array, Grid, labelled
from afbf.core.rasters import Raster
from afbf.models.base import Model
from afbf.simulators.base import Simulator

#: Half-width of a 95 % normal interval, in standard errors.
Z95 = 1.959963984540054


@dataclass(frozen=True, eq=False)
class Moments:
    """Predicted mean (n,) and covariance (n, n) of the estimates, in the order of `truth`."""

    mean: Array
    covariance: Array


class Measurement(ABC):
    """Anything that `estimate` can apply to one input, and so to a stack of them."""

    #: Dimensions of one input: 1 for a signal, 2 for an image, 3 for a volume.
    ndim: ClassVar[int] = 2

    def input_ndim(self, dims: tuple[Any, ...]) -> int:
        """How many of the dimensions named `dims` make up one input."""
        return self.ndim

    @abstractmethod
    def fit(self, raster: Raster) -> xr.Dataset:
        """Estimates from one input.

        Variables and their shapes depend only on the settings and the input's shape. The scalar
        string `warning` holds one caution per line and is empty when there is none: `fit`
        itself never warns.
        """


class Estimator(Measurement):
    """A measurement with a true value to aim at. Subclasses are frozen dataclasses."""

    def check(self, model: Model, grid: Grid) -> None:
        """Refuse a model or grid that it cannot be tried on, without doing the work."""
        self.truth(model)

    @abstractmethod
    def truth(self, model: Model) -> xr.DataArray:
        """What `fit` aims at on this model, along one dimension (`angle` or `parameter`)."""

    def readings(self, fit: xr.Dataset) -> tuple[Array, Array, Array]:
        """Estimates and the ends of their 95 % intervals, in the order of `truth`."""
        return fit["hurst"].values, fit["hurst_lower"].values, fit["hurst_upper"].values

    def moments(self, model: Model, grid: Grid, method: Simulator | None) -> Moments:
        """Finite-sample moments on `method`'s fields, or on the true field for None."""
        raise AFBFError(f"{type(self).__name__} has no predicted moments; sample it in a sweep.")


def require_estimator(estimator: Any) -> Estimator:
    if not isinstance(estimator, Estimator):
        raise AFBFError(
            f"estimator must be an estimator such as afbf.Whittle(), not {shown(estimator)}."
        )
    return estimator


def in_degrees(angles: Array) -> str:
    return ", ".join(f"{angle:.4g}°" for angle in np.degrees(angles).round(1) + 0)


def hurst_variables(dims: Any, hurst: Any, se: Any) -> dict[str, xr.Variable]:
    """An estimate of h with its standard error and normal 95 % interval."""
    return {
        "hurst": labelled(dims, hurst, "Hurst index h"),
        "hurst_se": labelled(dims, se, "standard error of h"),
        "hurst_lower": labelled(dims, hurst - Z95 * se, "lower end of the 95 % interval of h"),
        "hurst_upper": labelled(dims, hurst + Z95 * se, "upper end of the 95 % interval of h"),
    }


def warning_variable(cautions: list[str]) -> xr.Variable:
    return xr.Variable((), "\n".join(cautions), {"long_name": "cautions, one per line"})

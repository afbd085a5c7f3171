"""What simulators and estimators may ask of a model."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import xarray as xr

from afbf.core.checks import shown
from afbf.core.errors import AFBFError
from afbf.core.grids import Array


class Model:
    """The law of a centred Gaussian field. Subclasses are frozen dataclasses."""

    ndim: ClassVar[int] = 2
    #: Kind of the simulator that `simulate` uses unless told otherwise.
    default_simulator: ClassVar[str] = "two_scale"

    def directional_hurst(self, angles: Any) -> Array:
        """h such that the density falls as |ξ|^(−2h−d) in these directions of the frequency.

        Averages across such a direction have the exponent h + (d − 1)/2: Bonami and Estrade
        (2003), Theorem 1. A volume takes unit vectors (x, y, z) along the last axis for angles.
        """
        raise AFBFError(
            f"This estimator aims at h(θ), and {type(self).__name__} has none to compare with."
        )

    def line_hurst(self, angles: Any) -> Array:
        """The critical Hölder exponent of the field along lines of these directions."""
        raise AFBFError(f"{type(self).__name__} has no Hurst index along lines to compare with.")


class PlaneField(Model, ABC):
    """A field on the plane with stationary increments, known by its density or its variogram."""

    @abstractmethod
    def density(self, xi1: Any, xi2: Any) -> Array:
        """Spectral density f at these frequencies, which broadcast."""

    @abstractmethod
    def variogram(self, x: Any, y: Any) -> Array:
        """v = ½ E(X(x, y) − X(0))² = ∫ (1 − cos x·ξ) f(ξ) dξ at these lags, which broadcast."""

    @property
    def breaks(self) -> tuple[float, ...]:
        """Sorted directions in (−π/2, π/2] across which the density is not smooth."""
        return ()


def require_model(model: Any) -> Model:
    if isinstance(model, xr.Dataset):
        raise AFBFError("model must be a model, not a result. afbf.fitted_model(fit) gives one.")
    if not isinstance(model, Model):
        raise AFBFError(f"model must be a model such as afbf.isotropic(0.5), not {shown(model)}.")
    return model


def require_plane_field(model: Any, user: str) -> PlaneField:
    if not isinstance(require_model(model), PlaneField):
        raise AFBFError(
            f"{user} needs a field on the plane with stationary increments, "
            f"and {type(model).__name__} is not one."
        )
    return model

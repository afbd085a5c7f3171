"""What every simulator provides."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from afbf.core import checks
from afbf.core.cache import cached
from afbf.core.descriptions import from_description
from afbf.core.errors import AFBFError
from afbf.core.grids import Array, Grid
from afbf.core.seeds import Noise
from afbf.core.threads import serial_blas
from afbf.models.base import Model, require_model, require_plane_field


class Sampler(ABC):
    """One simulator set up for one model and grid.

    Subclasses are dataclasses, so that the cache can weigh their arrays.
    """

    @abstractmethod
    def sample(self, noise: Noise) -> Array:
        """One field on the grid, row 0 on top."""

    def variogram(self) -> Array:
        """The exact variogram of `sample`, in the layout of `Grid.lags`."""
        raise AFBFError("This simulator's fields have no variogram on the plane.")

    def warning(self) -> str:
        """What the user should know about these samples' accuracy, if anything."""
        return ""


class Simulator(ABC):
    """A way to draw fields. Subclasses are frozen dataclasses."""

    #: The variogram of a model is the sum of those of its `independent_parts`.
    additive: ClassVar[bool] = False

    @abstractmethod
    def check(self, model: Model, grid: Grid) -> None:
        """Refuse a model it cannot draw or a grid too large for memory, without doing the work."""

    @abstractmethod
    def prepare(self, model: Model, grid: Grid) -> Sampler:
        """Do the set-up that all samples share. Call it through `sampler`, which caches."""


def resolve_simulator(model: Model, method: Any) -> Simulator:
    """`method`, or the model's default simulator for None."""
    if method is None:
        return from_description({"kind": require_model(model).default_simulator})
    if not isinstance(method, Simulator):
        raise AFBFError(
            f"method must be a simulator such as afbf.TwoScale(), not {checks.shown(method)}."
        )
    return method


@cached
def sampler(method: Simulator, model: Model, grid: Grid) -> Sampler:
    method.check(model, grid)
    with serial_blas:
        return method.prepare(model, grid)


def lag_variogram(model: Model, grid: Grid, method: Simulator | None) -> Array:
    """The variogram of `method`'s fields, or of the true field for None, on `grid.lags()`."""
    field = require_plane_field(model, "A variogram")
    checks.fits_in_memory(64.0 * grid.size, f"The variogram of a {grid} grid")
    if method is None:
        x, y = grid.lags()
        return field.variogram(x * grid.spacing, y * grid.spacing)
    with serial_blas:
        return sampler(resolve_simulator(model, method), model, grid).variogram()

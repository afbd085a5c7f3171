"""A simulator and an instrument, together as one simulator."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from afbf.core import checks
from afbf.core.cache import cached
from afbf.core.errors import AFBFError
from afbf.core.grids import Array, Grid
from afbf.core.seeds import Noise
from afbf.models.base import Model, PlaneField, require_plane_field
from afbf.models.volume.field import VolumeField
from afbf.simulators.base import Sampler, Simulator, lag_variogram, resolve_simulator, sampler
from afbf.simulators.instrument.effects import Instrument, added_variogram, degraded, optics_of

#: Fields from which the typical range of an image is taken. They give its square to about 20 %.
_PILOT_FIELDS = 16
#: More blur than this, with less noise, leaves less power at the pixel scale than the error of the
#: true variogram's quadrature (about 1e-6 squared steps). The simulator's variogram then stands in.
_SLIGHT_BLUR, _SLIGHT_NOISE = 0.5, 0.02
#: Rounding is called coarse once it adds this share to the variance of second differences.
_COARSE_ROUNDING = 0.1


@dataclass(frozen=True)
class Observed(Simulator):
    """The fields of `source` as `instrument` records them.

    With no `source`, fields come from the model's default simulator, and the variogram is that
    of the true field. The variogram leaves out spikes and levelling, which no Gaussian field with
    stationary increments can stand for, and counts rounding as white noise.
    """

    source: Simulator | None
    instrument: Instrument

    def check(self, model: Model, grid: Grid) -> None:
        if model.ndim != 2 and set(self.instrument.effects) - {"noise"}:
            raise AFBFError(
                "An instrument records images, and this model is a volume. Only noise can be added."
            )
        source = resolve_simulator(model, self.source)
        source.check(model, grid)
        filtered = self.filtered(model, grid)
        try:
            source.check(filtered, grid)
        except AFBFError as error:
            if source == resolve_simulator(model, None):
                raise
            raise AFBFError(
                f"{type(source).__name__} cannot draw a field with blur or roll-off, which change "
                "its density before it is sampled. Use the default simulator."
            ) from error

    def filtered(self, model: Model, grid: Grid) -> Model:
        """The model that the source has to draw."""
        optics = optics_of(self.instrument, grid)
        if optics is None:
            return model
        if isinstance(model, PlaneField):
            return optics(model)
        if hasattr(model, "filtered"):
            return model.filtered(optics)
        raise AFBFError(
            f"Blur and roll-off act on a spectral density, and {type(model).__name__} has none. "
            "Set them to 0."
        )

    def noise_variance(self, model: Model, grid: Grid) -> float:
        """That of the white noise, in the field's units."""
        return (self.instrument.noise * _step(model, grid, self.source)) ** 2

    def prepare(self, model: Model, grid: Grid) -> "ObservedSampler":
        return ObservedSampler(self, model, grid, _step(model, grid, self.source))


def observed(method: Any, instrument: Instrument | None) -> Any:
    """`method` seen through `instrument`, or `method` itself if that changes nothing."""
    if instrument is not None and not isinstance(instrument, Instrument):
        raise AFBFError(
            "instrument must be an instrument such as afbf.Instrument(blur=1), "
            f"not {checks.brief(instrument)}."
        )
    return Observed(method, instrument) if instrument and instrument.effects else method


@dataclass(frozen=True, eq=False)
class ObservedSampler(Sampler):
    """It holds no arrays: instruments that differ only in their noise share the source's set-up."""

    method: Observed
    model: Model
    grid: Grid
    step: float

    @property
    def _source(self) -> Sampler:
        source = resolve_simulator(self.model, self.method.source)
        return sampler(source, self.method.filtered(self.model, self.grid), self.grid)

    def sample(self, noise: Noise) -> Array:
        return degraded(self._source.sample(noise), self.method.instrument, self.step, noise)

    def warning(self) -> str:
        return self._source.warning()

    def variogram(self) -> Array:
        instrument, source = self.method.instrument, self.method.source
        if instrument.blur > _SLIGHT_BLUR and instrument.noise < _SLIGHT_NOISE:
            source = resolve_simulator(self.model, source)
        field = require_plane_field(self.model, "A variogram", intrinsic=True)
        table = self.step**2 * added_variogram(instrument, self.grid)
        for weight, part in field.independent_parts() if source is None else [(1.0, field)]:
            table += weight * _variogram(self.method.filtered(part, self.grid), self.grid, source)
        if instrument.bits:
            x, y = self.grid.lags()
            table += _rounding_variance(self.method, self.model, self.grid) * ((x != 0) | (y != 0))
        return table


def rounding_caution(method: Observed, model: Model, grid: Grid) -> str:
    """A warning if rounding matters to a prediction, which can count it only on average."""
    if not method.instrument.bits or min(grid.shape) < 3:
        return ""
    table, origin = lag_variogram(model, grid, method), grid.shape[0] - 1
    near, far = (np.array([table[origin, lag], table[origin + lag, 0]]) for lag in (1, 2))
    share = 6 * _rounding_variance(method, model, grid) / (8 * near - 2 * far).min()
    if share < _COARSE_ROUNDING:
        return ""
    return (
        f"Rounding to {method.instrument.bits} bits makes {share:.0%} of the power at the pixel "
        "scale. It is predicted as white noise of a typical size, though it differs from one image "
        "to the next, so the bias is approximate and the spread too small. Confirm by sampling."
    )


_variogram = cached(lag_variogram)


@cached
def _step(model: Model, grid: Grid, source: Simulator | None) -> float:
    """The RMS difference between neighbouring pixels of the clean field."""
    if isinstance(model, PlaneField):
        near, far = (model.variogram([d, 0], [0, d]) for d in (grid.spacing, 2 * grid.spacing))
        # An intrinsic field has no first differences. These two agree on a Brownian field.
        return float(np.sqrt(np.mean(2 * near if model.increment_order == 1 else 4 * near - far)))
    if isinstance(model, VolumeField):
        return float(np.sqrt(np.mean(2 * model.variogram(*np.eye(3) * grid.spacing))))
    field = sampler(resolve_simulator(model, source), model, grid).sample(Noise(0))
    return float(np.sqrt(np.mean([np.mean(np.diff(field, axis=axis) ** 2) for axis in (0, 1)])))


@cached
def _rounding_variance(method: Observed, model: Model, grid: Grid) -> float:
    """Δ²/12 for levels Δ apart. Δ follows an image's range, which has no closed form."""
    prepared = sampler(method, model, grid)
    ranges = np.array([np.ptp(prepared.sample(Noise(0, k))) for k in range(_PILOT_FIELDS)])
    return float(np.mean(ranges**2)) / (2 ** (method.instrument.bits or 0) - 1) ** 2 / 12

"""Biermé and Richard's estimator of h(θ), from the roughness of the image's projections."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import xarray as xr

from afbf.core import checks
from afbf.core.cache import cached
from afbf.core.descriptions import register
from afbf.core.errors import AFBFError
from afbf.core.grids import Array, Grid, angle_coordinate, labelled, wrap_angle
from afbf.core.rasters import Raster
from afbf.estimators.aliasing import WORST_BIAS, floor_bias
from afbf.estimators.base import (
    Estimator,
    Moments,
    hurst_variables,
    in_degrees,
    require_afbf,
    warning_variable,
)
from afbf.estimators.projection import WINDOWS, Projection
from afbf.estimators.variations import Variations
from afbf.models.base import Model
from afbf.models.fields import AFBF, independent_parts
from afbf.simulators.base import Simulator, lag_variogram

#: A projection of a plane field is smoother than h by this much.
_OFFSET = 0.5
_MOST_ANGLES = 360


@register("estimator", "radon")
@dataclass(frozen=True)
class Radon(Estimator):
    """ĥ(θ) = Ĥ − ½, with Ĥ from the quadratic variations of the image projected on direction θ.

    Biermé and Richard (2008), equations (20) to (23). The interval comes from their asymptotic
    variance γ and ignores the bias, which on a truly anisotropic field is large: see `predict`.

    Parameters
    ----------
    subsample
        ν: keep every 2^ν-th point of the projection, trading bias for variance.
    angles
        Directions θ of the frequency, in radians.
    window
        The weights along each line: "box" (the paper's), "hann" or "gaussian".
    filter, dilations
        As in `QuadraticVariations`; the filter's order must be at least 2.
    """

    _: KW_ONLY
    subsample: int = 0
    angles: Sequence[float] = (0.0, np.pi / 2)
    window: str = "box"
    filter: Sequence[float] = (1.0, -2.0, 1.0)
    dilations: Sequence[int] = (1, 2)

    def __post_init__(self) -> None:
        variations = Variations.checked(self.filter, self.dilations, least_order=2)
        angles = checks.numbers("angles", self.angles)
        if not 1 <= len(angles) <= _MOST_ANGLES or np.abs(angles).max() > 2 * np.pi:
            raise AFBFError(f"angles must hold 1 to {_MOST_ANGLES} directions, in radians.")
        checks.settle(
            self,
            subsample=checks.integer("subsample", self.subsample, most=12),
            angles=tuple(wrap_angle(angles).tolist()),
            window=checks.choice("window", self.window, WINDOWS),
            filter=variations.taps,
            dilations=variations.dilations,
        )

    @property
    def _variations(self) -> Variations:
        return Variations(tuple(self.filter), tuple(self.dilations))

    def _projections(self, shape: tuple[int, ...], spacing: tuple[float, ...]) -> list[Projection]:
        projections = [Projection.onto(a, shape, spacing, self.window) for a in self.angles]
        needed = (self._variations.fewest_points - 1) * 2**self.subsample + 1
        if min(p.length for p in projections) < needed or min(shape) < 2:
            raise AFBFError(
                f"The image is too small: {shape[0]} × {shape[1]} pixels, where each projection "
                f"needs {needed}. Use a larger image"
                + " or a lower subsample" * bool(self.subsample)
                + "."
            )
        return projections

    def check(self, model: Model, grid: Grid) -> None:
        require_afbf(model)
        self._projections(grid.shape, (1, 1))

    def fit(self, raster: Raster) -> xr.Dataset:
        image = raster.cropped().values
        if np.isnan(image).any():
            raise AFBFError(
                "Radon needs a full rectangle, and this image has NaN or masked pixels. "
                "Crop it, or use Whittle."
            )
        signals = [p.of_image(image) for p in self._projections(image.shape, raster.spacing)]
        step, magnitude = 2**self.subsample, max(-image.min(), image.max())
        fits = [self._variations.estimate(signal[::step], magnitude) for signal in signals]
        hurst, se = np.transpose(fits) - [[_OFFSET], [0]]
        bias = np.array([floor_bias(signal, self._variations, step, _OFFSET) for signal in signals])
        swamped = (bias < WORST_BIAS) | (hurst + 2 * se < 0)
        return xr.Dataset(
            {
                **hurst_variables("angle", hurst, se),
                "aliased": labelled("angle", swamped, "swamped by aliasing or noise"),
                "warning": warning_variable(self._cautions(hurst, swamped)),
            },
            coords={"angle": angle_coordinate(self.angles)},
        )

    def _cautions(self, hurst: Array, swamped: Array) -> list[str]:
        angles, cautions = np.array(self.angles), []
        if swamped.any():
            cautions.append(
                f"Aliasing or noise has swamped Radon at {in_degrees(angles[swamped])}: h is too "
                "low there by more than its interval shows. Raise subsample, or use Whittle."
            )
        if (too_smooth := hurst + _OFFSET >= self._variations.order - 0.25).any():
            cautions.append(
                f"The image is too smooth at {in_degrees(angles[too_smooth])} for this filter. "
                "Use one of higher order, such as [1, -3, 3, -1]."
            )
        return cautions

    def truth(self, model: Model) -> xr.DataArray:
        hurst = labelled("angle", require_afbf(model).hurst(self.angles), "Hurst index h")
        return xr.DataArray(hurst, coords={"angle": angle_coordinate(self.angles)})

    def moments(self, model: Model, grid: Grid, method: Simulator | None) -> Moments:
        """Different directions share almost no frequency, so they count as independent."""
        projections = tuple(self._projections(grid.shape, (1, 1)))
        additive = isinstance(model, AFBF) and (method is None or method.additive)
        parts = independent_parts(require_afbf(model)) if additive else [(1.0, model)]
        projected = [_projected_variograms(part, grid, method, projections) for _, part in parts]
        weights = np.array([weight for weight, _ in parts])
        variograms = (weights @ np.array(each) for each in zip(*projected, strict=True))
        moments = [self._variations.moments(g[:: 2**self.subsample]) for g in variograms]
        mean, variance = np.transpose(moments)
        return Moments(mean - _OFFSET, np.diag(variance))


@cached
def _projected_variograms(
    model: Model, grid: Grid, method: Simulator | None, projections: tuple[Projection, ...]
) -> list[Array]:
    table = lag_variogram(model, grid, method)
    return [projection.of_variogram(table) for projection in projections]

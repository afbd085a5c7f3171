"""The two everyday slopes as estimators of h, so that their errors can be predicted and mapped."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from afbf.core import checks
from afbf.core.cache import cached
from afbf.core.descriptions import register
from afbf.core.errors import AFBFError
from afbf.core.grids import Array, Grid, angle_coordinate
from afbf.core.rasters import Raster
from afbf.estimators.base import (
    GAUSSIAN_EFFECTS,
    Estimator,
    Moments,
    hurst_variables,
    true_hurst,
    verdict_variables,
    with_error,
)
from afbf.estimators.descriptive.averages import ANGLES, averaged, band_nodes
from afbf.estimators.descriptive.cells import (
    BAND,
    Cells,
    band_within,
    checked_band,
    leak_correction,
    longest_held,
    small_gaps_filled,
)
from afbf.estimators.descriptive.heights import levelled_heights
from afbf.estimators.descriptive.variogram import (
    LAGS,
    STEPS,
    Variogram,
    check_lags,
    slope_weights,
    variogram_slopes,
)
from afbf.estimators.mean_periodogram import (
    mean_periodogram,
    summed_over_parts,
    whole_variogram,
    window_on,
)
from afbf.estimators.preparing.prepared import check_size, longest_tile, prepare
from afbf.estimators.preparing.window import tile_shape
from afbf.models.base import Model, require_plane_field
from afbf.simulators.base import Simulator

_MOST_LAGS = 32
_APPARENT = "This h is apparent: blur raises it, and noise and aliasing lower it."


class _Slope(Estimator):
    #: Scan lines are levelled in some images and not in others, which no prediction follows.
    predicted_effects: ClassVar = GAUSSIAN_EFFECTS - {"scan_lines"}

    def truth(self, model: Model) -> xr.DataArray:
        return true_hurst(model, ANGLES)

    def check(self, model: Model, grid: Grid) -> None:
        self.truth(require_plane_field(model, type(self).__name__, intrinsic=True))
        check_size(grid.shape)


def _fit(hurst: Array, covariance: Array, how: str) -> xr.Dataset:
    verdict, cautions = "good", []
    if np.isnan(hurst).any():
        verdict = "undetermined"
        cautions = ["In some direction there is no texture to measure. Use a larger region."]
    variables = hurst_variables("angle", hurst, np.sqrt(np.diag(covariance)))
    # The directions' errors are correlated, so their mean is not known twice as well as each.
    variables |= with_error("hurst_mean", hurst.mean(), np.sqrt(covariance.mean()), "mean h")
    variables |= verdict_variables(verdict, cautions, [how, _APPARENT])
    variables["apparent"] = xr.Variable((), True, {"long_name": "h is a slope, with no model"})
    return xr.Dataset(variables, {"angle": angle_coordinate(ANGLES)})


def _tile(grid: Grid, longest_wave: float = 0.0) -> tuple[int, ...]:
    return tile_shape(tuple(n - 2 for n in grid.shape), longest_tile(longest_wave))


@register("estimator", "band_slope", label="Slope of the spectrum")
@dataclass(frozen=True)
class BandSlope(_Slope):
    """h from the slope −2h − 2 of the log spectrum over a band, at θ = −45°, 0°, 45° and 90°.

    It is `band_hurst_by_angle` of `measure`. It corrects for nothing, and each direction's window
    reaches to the next, so `predict` shows what aliasing, blur, noise and anisotropy do to it.

    Parameters
    ----------
    scales
        (shortest, longest) wavelength, in pixel widths. Waves longer than a quarter of the shorter
        side are never used.

    References
    ----------
    T. D. B. Jacobs, T. Junge and L. Pastewka (2017), Quantitative characterization of surface
    topography using spectral analysis, Surface Topography: Metrology and Properties 5, 013001.

    Examples
    --------
    >>> import afbf
    >>> afbf.predict(afbf.isotropic(0.2), 257, BandSlope()).bias.values.round(1)
    array([-0.1, -0.1, -0.1, -0.1])
    """

    scales: Sequence[float] = BAND

    def __post_init__(self) -> None:
        checks.set_fields(self, scales=checked_band(checks.numbers("scales", self.scales)))

    def _nodes(self, band: tuple[float, float]) -> Array:
        if not band[0] < band[1]:
            raise AFBFError(
                f"The image is too small for wavelengths from {self.scales[0]:g} pixels. "
                "Use shorter scales or a larger region."
            )
        return band_nodes(band)

    def _nodes_on(self, grid: Grid) -> Array:
        longest = longest_held(grid.shape, _tile(grid, self.scales[1]), (1.0, 1.0))
        return self._nodes((max(self.scales[0], 2), min(self.scales[1], longest)))

    def check(self, model: Model, grid: Grid) -> None:
        super().check(model, grid)
        self._nodes_on(grid)

    def fit(self, raster: Raster) -> xr.Dataset:
        prepared = prepare(raster, longest_wave=self.scales[1])
        nodes = self._nodes(band_within(prepared, self.scales))
        averages = averaged(Cells.of(small_gaps_filled(prepared)), nodes)
        hurst, covariance = averages.corrected().slope()
        how = f"The slope was taken over wavelengths of {nodes[0]:.3g} to {nodes[-1]:.3g} pixels."
        return _fit(hurst[:-1], covariance[:-1, :-1], how)

    def moments(self, model: Model, grid: Grid, method: Simulator | None) -> Moments:
        tile = _tile(grid, self.scales[1])
        cells = Cells.expected(mean_periodogram(model, grid, method, tile), window_on(grid, tile))
        hurst, covariance = averaged(cells, self._nodes_on(grid)).slope()
        return Moments(hurst[:-1], covariance[:-1, :-1])


@register("estimator", "variogram_slope", label="Slope of the variogram")
@dataclass(frozen=True)
class VariogramSlope(_Slope):
    """h from the slope 2h of the log variogram, along the two diagonals, the rows and the columns.

    It is `variogram_hurst_by_angle` of `measure`. At short lags every direction tends to the least
    of h(θ), so it understates anisotropy. It corrects for nothing, and stays below 1.

    Parameters
    ----------
    lags
        Two or more different whole numbers of pixels.

    References
    ----------
    S. Davies and P. Hall (1999), Fractal analysis of surface roughness by using spatial data,
    Journal of the Royal Statistical Society B 61, 3-37.

    Examples
    --------
    >>> import afbf
    >>> model, noisy = afbf.isotropic(0.5), afbf.Instrument(noise=0.5)
    >>> afbf.predict(model, 129, VariogramSlope(), instrument=noisy).bias.values.round(1)
    array([-0.1, -0.1, -0.1, -0.1])
    """

    lags: Sequence[int] = LAGS

    def __post_init__(self) -> None:
        given = checks.numbers("lags", self.lags)
        lags = tuple(checks.integer("lags", lag, least=1) for lag in self.lags)
        if not 2 <= len(set(lags)) == len(given) <= _MOST_LAGS:
            raise AFBFError(f"lags must be 2 to {_MOST_LAGS} different numbers, such as [1, 2].")
        checks.set_fields(self, lags=lags)

    def check(self, model: Model, grid: Grid) -> None:
        super().check(model, grid)
        check_lags(grid.shape, self.lags)

    def fit(self, raster: Raster) -> xr.Dataset:
        prepared = prepare(raster)
        filled = small_gaps_filled(prepared)
        heights = levelled_heights(prepared.raster.values, filled.scale)
        hurst, covariance = variogram_slopes(heights, filled, self.lags)
        how = f"The slope was taken at lags of {', '.join(map(str, self.lags))} pixels."
        return _fit(hurst, covariance, how)

    def moments(self, model: Model, grid: Grid, method: Simulator | None) -> Moments:
        (lags, weights), tile = slope_weights(self.lags), _tile(grid)
        values = summed_over_parts(_mean_values, model, grid, method, tuple(lags))
        if not (values > 0).all():
            raise AFBFError("The field does not vary in some direction, so it has no slope there.")
        variogram = Variogram(lags, weights, values)
        power, window = mean_periodogram(model, grid, method, tile), window_on(grid, tile)
        power += leak_correction(power, window)
        covariance = variogram.covariance(power, window.size, grid.size)
        return Moments(variogram.hurst, covariance)


@cached
def _mean_values(
    model: Model, grid: Grid, method: Simulator | None, lags: tuple[int, ...]
) -> Array:
    """The mean of `Variogram.values`: the variogram less half the mean difference's variance."""
    table, (rows, columns) = whole_variogram(model, grid, method), grid.shape
    values = np.zeros((len(STEPS), len(lags)))
    for k, m in np.ndindex(values.shape):
        x, y = np.multiply(STEPS[k], lags[m])
        # The mean difference is that of the image over two boxes. These are their pairs by lag.
        (same_y, apart_y), (same_x, apart_x) = _pair_shares(rows, y), _pair_shares(columns, x)
        of_mean = apart_y @ table @ apart_x - same_y @ table @ same_x
        values[k, m] = table[rows - 1 + y, columns - 1 + x] - of_mean
    return values


def _pair_shares(side: int, shift: int) -> tuple[Array, Array]:
    """The share of pairs at each lag within a box of `side` − |shift|, and with its shift."""
    lags, length = np.arange(1 - side, side), side - abs(shift)
    same, apart = (np.maximum(length - np.abs(lags - by), 0) / length**2 for by in (0, shift))
    return same, apart

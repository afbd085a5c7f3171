"""The Hurst index of a one-dimensional signal."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import xarray as xr

from afbf.core import checks
from afbf.core.descriptions import register
from afbf.core.errors import AFBFError
from afbf.core.grids import Array, Grid, labelled
from afbf.core.rasters import Raster
from afbf.estimators.base import (
    GAUSSIAN_EFFECTS,
    Estimator,
    Moments,
    hurst_variables,
    verdict_variables,
)
from afbf.estimators.increments import as_increments
from afbf.estimators.projections.variograms import of_rows
from afbf.estimators.variations import Variations
from afbf.models.base import Model, PlaneField
from afbf.simulators.base import Simulator

#: The estimate is checked against that from dilations this many times longer, if the signal is
#: then this many filters long.
_COARSER, _FEWEST_COARSE_POINTS = 4, 8
#: They disagree if they are this many standard errors apart, and this much in H.
_CLEAR_EVIDENCE, _NOTABLE_CHANGE = 3.5, 0.1
#: Logs of how much likelier a signal is as increments than as a path: 1.6 times, and 20 times.
_MAY_BE_INCREMENTS, _ARE_INCREMENTS = 0.5, 3.0


@register("estimator", "quadratic_variations", label="Quadratic variations")
@dataclass(frozen=True)
class QuadraticVariations(Estimator):
    """Ĥ = log(Vᵤ / Vᵥ) / 2 log(u / v), Vᵤ the mean square of the signal filtered at dilation u.

    More than two dilations are combined by least squares. An image is read row by row, which gives
    the least of h(θ) whatever the direction. A fit holds `hurst` with `_se`, `_lower` and `_upper`.
    Its `verdict` is "undetermined" if H is beyond the filter's reach, and "approximate" if longer
    dilations give another H, as they do under noise or blur. It is "misfit" if the signal
    looks like the increments of a path, such as fractional Gaussian noise.

    Parameters
    ----------
    filter
        Taps of order K, which remove polynomials of degree below K. It measures H < K, and its
        interval holds for H < K − ¼.
    dilations
        Two or more different whole numbers.

    References
    ----------
    Biermé and Richard (2008), Proposition 1.3.
    """

    _: KW_ONLY
    filter: Sequence[float] = (1.0, -2.0, 1.0)
    dilations: Sequence[int] = (1, 2)
    ndim = 1
    predicted_effects = GAUSSIAN_EFFECTS

    def __post_init__(self) -> None:
        variations = Variations.checked(self.filter, self.dilations)
        checks.set_fields(self, filter=variations.taps, dilations=variations.dilations)

    @property
    def _variations(self) -> Variations:
        return Variations(tuple(self.filter), tuple(self.dilations))

    def asymptotic_variance(self, hurst: float) -> float:
        """γ(H), the limit of N Var Ĥ on N steps.

        Parameters
        ----------
        hurst
            H, between 0 and K − ¼.

        Returns
        -------
        float
            γ for this filter and these dilations.

        Examples
        --------
        >>> round(QuadraticVariations().asymptotic_variance(0.5), 4)
        1.8212
        """
        hurst = checks.number("hurst", hurst, above=0, below=self._variations.order - 0.25)
        return self._variations.asymptotic_variance(hurst)

    def _check_length(self, points: int) -> None:
        if points < self._variations.fewest_points:
            raise AFBFError(
                f"The signal is too short: {points} points, where this filter and these dilations "
                f"need {self._variations.fewest_points}."
            )

    def check(self, model: Model, grid: Grid) -> None:
        self.truth(model)
        self._check_length(grid.shape[-1])
        if isinstance(model, PlaneField) and model.increment_order > self._variations.order:
            raise AFBFError("An Intrinsic field needs a filter of order 2, such as [1, -2, 1].")

    def fit(self, raster: Raster) -> xr.Dataset:
        signal, order = raster.cropped().values, self._variations.order
        if np.isnan(signal).any():
            raise AFBFError("The signal has missing values. Estimate on a stretch without them.")
        self._check_length(len(signal))
        hurst, se = self._variations.estimate(signal, np.abs(signal).max())
        cautions = []
        if hurst <= 0:
            cautions.append("The estimate is not positive: at these dilations the signal is noise.")
        if hurst >= order - 0.25:
            cautions.append(f"The signal is too smooth for a filter of order {order}; raise it.")
        verdict = "undetermined" if cautions else "good"
        other = None if cautions else self._other_at_coarser_scale(signal, hurst, se)
        if other is not None:
            verdict = "approximate"
            cautions = [
                f"H changes with scale: it is {other:.2f} at {_COARSER} times these dilations. "
                "Noise lowers H at short dilations and blur raises it, so use longer ones."
            ]
        evidence, summed = as_increments(signal, hurst, se)
        # A path under noise can look like increments too, but its H rises with the scale.
        if evidence > _MAY_BE_INCREMENTS and (other is None or other < hurst):
            is_clear = evidence > _ARE_INCREMENTS
            if verdict != "undetermined":
                verdict, cautions = "misfit" if is_clear else "approximate", []
            cautions.append(
                f"These values {'look like' if is_clear else 'may be'} increments (a stationary "
                f"noise with H near {summed:.2f}), not a path. If so, measure their cumulative sum."
            )
        notes = [f"H was measured at dilations {', '.join(map(str, self.dilations))}."]
        return xr.Dataset(
            hurst_variables((), hurst, se) | verdict_variables(verdict, cautions, notes)
        )

    def _other_at_coarser_scale(self, signal: Array, hurst: float, se: float) -> float | None:
        """H from dilations a few times longer, if that clearly disagrees with the estimate."""
        # Subsampling lengthens the dilations, and keeps the formula for the standard error.
        coarse = signal[::_COARSER]
        if len(coarse) < _FEWEST_COARSE_POINTS * self._variations.span:
            return None
        try:
            other, other_se = self._variations.estimate(coarse, np.abs(signal).max())
        except AFBFError:
            return None
        agrees = abs(other - hurst) < max(_CLEAR_EVIDENCE * np.hypot(se, other_se), _NOTABLE_CHANGE)
        return None if agrees else other

    def truth(self, model: Model) -> xr.DataArray:
        along_x = model.line_hurst([(1, 0, 0)] if model.ndim == 3 else [0.0])
        if not np.isfinite(along_x).all():
            raise AFBFError("This model is infinitely smooth, so it has no exponent to aim at.")
        exponent = labelled("parameter", along_x, "least Hurst index")
        return xr.DataArray(exponent, coords={"parameter": ["hurst"]})

    def moments(self, model: Model, grid: Grid, method: Simulator | None) -> Moments:
        mean, variance = self._variations.moments(of_rows(model, grid, method))
        return Moments(np.array([mean]), np.array([[variance]]))

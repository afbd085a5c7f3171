"""Score tests that roughness does not depend on direction."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg, special

from afbf.core.checks import shown
from afbf.core.descriptions import provenance
from afbf.core.errors import AFBFError
from afbf.core.grids import labelled
from afbf.core.rasters import Raster
from afbf.estimators.base import Measurement, warning_variable
from afbf.estimators.estimate import estimate_quietly, warn_of
from afbf.estimators.whittle.diagnostics import WORST_UNEVENNESS, uneven_caution
from afbf.estimators.whittle.estimator import Whittle
from afbf.estimators.whittle.likelihood import Likelihood, Solution


def _score_statistic(null: Solution, full: Likelihood, *, levels_too: bool) -> tuple[float, int]:
    """The χ² score of the differences between directions at the `null` fit, and its freedom.

    Each ring of wavelengths gets a free level, so that a spectrum that is isotropic but no power
    law, as blur makes it, does not pass for anisotropic.
    """
    hurst, level, _ = null.likelihood.split(null.parameters)
    design, bins, weight = full.hurst_design, full.tables.bins, full.weight
    coefficients = [np.linalg.lstsq(design, values)[0] for values in (hurst, level)]
    noisy = null.likelihood.noisy
    parameters = np.concatenate([*coefficients, null.parameters[len(null.parameters) - noisy :]])
    expected, slopes = replace(full, noisy=noisy).expected(parameters)
    contrasts = linalg.null_space(design.mean(0)[None]).T
    blocks = slopes[: 2 * design.shape[1]].reshape(2, design.shape[1], -1)
    tested = np.vstack([contrasts @ block for block in blocks[: 1 + levels_too]])
    rings = (bins.ring == np.unique(bins.ring[weight > 0])[:, None]).astype(float)
    ratio = full.observed / expected
    ring_level = (rings @ (weight * ratio) / (rings @ weight)) @ rings
    residual = np.divide(ratio, ring_level, np.ones(len(ratio)), where=ring_level > 0) - 1
    nuisance = rings if levels_too else np.vstack([rings, contrasts @ blocks[1]])
    root = np.sqrt(weight)
    tested -= np.linalg.lstsq((nuisance * root).T, (tested * root).T)[0].T @ nuisance
    score, covariance = tested * weight @ residual, bins.covariance_of_sums(tested * weight)
    return float(score @ np.linalg.lstsq(covariance, score)[0]), len(tested)


@dataclass(frozen=True)
class _IsotropyTest(Measurement):
    settings: Whittle

    def fit(self, raster: Raster) -> xr.Dataset:
        observation = self.settings.observe(raster)
        fitted, cautions = self.settings.solve(observation)  # For the scales that a fit keeps.
        full = replace(fitted.likelihood, noisy=False)
        common = np.ones((len(full.hurst_design), 1))
        same_hurst = replace(full, hurst_design=common)
        variables: dict[str, xr.Variable] = {}
        for prefix, null, subject in (
            ("", replace(same_hurst, level_design=common), "h and c"),
            ("hurst_", same_hurst, "h"),
        ):
            solution = null.solve(self.settings.noise)
            statistic, freedom = _score_statistic(solution, full, levels_too=not prefix)
            statistic /= 1 + observation.unevenness
            p_value = special.chdtrc(freedom, statistic)
            variables |= {
                f"{prefix}statistic": labelled((), statistic, f"χ² score for constant {subject}"),
                f"{prefix}degrees_of_freedom": labelled((), freedom, "degrees of freedom"),
                f"{prefix}p_value": labelled((), p_value, f"p-value of constant {subject}"),
            }
        if observation.unevenness > WORST_UNEVENNESS:
            cautions.append(uneven_caution(observation.unevenness))
        return xr.Dataset({**variables, "warning": warning_variable(cautions)})


def isotropy_test(data: Any, estimator: Whittle | None = None, *, mask: Any = None) -> xr.Dataset:
    """Test that an image is isotropic.

    Parameters
    ----------
    data, mask
        As in `estimate`.
    estimator
        The `Whittle` settings whose directions are compared; `Whittle()` by default.

    Returns
    -------
    xarray.Dataset
        `statistic`, `degrees_of_freedom` and `p_value` for the hypothesis that neither h nor c
        depends on direction; the same with the prefix `hurst_` for h alone, whatever c does.

    Examples
    --------
    >>> import afbf
    >>> field = afbf.simulate(afbf.two_cone(0.6, 0.4), 65, seed=1)
    >>> bool(isotropy_test(field).p_value < 0.001)
    True
    """
    result = isotropy_test_quietly(data, Whittle() if estimator is None else estimator, mask)
    warn_of(result["warning"])
    return result


def isotropy_test_quietly(data: Any, settings: Whittle, mask: Any = None) -> xr.Dataset:
    if not isinstance(settings, Whittle) or settings.sectors == 1:
        raise AFBFError(
            f"estimator must be a Whittle with two or more sectors, not {shown(settings)}."
        )
    result = estimate_quietly(data, _IsotropyTest(settings), mask)
    return result.assign_attrs(provenance(estimator=settings))

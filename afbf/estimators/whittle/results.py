"""A Whittle fit as a Dataset."""

import math

import numpy as np
import xarray as xr

from afbf.core.grids import Array, angle_coordinate, labelled
from afbf.core.rasters import Raster
from afbf.estimators.base import Z95, hurst_variables, warning_variable
from afbf.estimators.whittle.bins import RINGS_PER_OCTAVE
from afbf.estimators.whittle.diagnostics import (
    estimate_cautions,
    image_cautions,
    misfits,
    shape_error,
)
from afbf.estimators.whittle.intervals import interval_end, needs_profiling
from afbf.estimators.whittle.likelihood import Solution
from afbf.estimators.whittle.observation import Observation
from afbf.estimators.whittle.sector_spectra import PIVOT
from afbf.estimators.whittle.tables import LEAST_HURST, MOST_HURST

_RINGS_PER_POINT = 2


def fit_dataset(
    solution: Solution,
    observation: Observation,
    raster: Raster,
    angles: Array,
    order: Array,
    cautions: list[str],
) -> xr.Dataset:
    likelihood, width = solution.likelihood, raster.spacing[1]
    hurst, level, noise = likelihood.split(solution.parameters)
    hurst = np.clip(hurst[order], LEAST_HURST, MOST_HURST)
    across_scales, across_directions = misfits(solution)
    # Error bars grow with whatever the model leaves unexplained; on a true field this factor is 1.
    inflation = max(across_scales.dispersion, 1 + observation.unevenness)
    design, log_pivot = likelihood.hurst_design[order], math.log(PIVOT / width)
    full_covariance = solution.covariance()
    covariance = full_covariance[: 2 * design.shape[1], : 2 * design.shape[1]] * inflation

    def standard_error(of_hurst: float, of_level: float) -> Array:
        rows = np.hstack([of_hurst * design, of_level * design])
        return np.sqrt(np.einsum("ij,jk,ik->i", rows, covariance, rows))

    se = np.minimum(standard_error(1, 0), MOST_HURST)
    log_topothesy = level[order] + 2 * hurst * log_pivot + 2 * math.log(observation.scale)
    variables = hurst_variables("angle", hurst, se)
    in_sectors = design.shape[0] == design.shape[1]
    for i in np.flatnonzero(needs_profiling(hurst, se) & in_sectors):
        lower, upper = (
            interval_end(solution, full_covariance, order[i], side, inflation) for side in (-1, 1)
        )
        variables["hurst_lower"].values[i], variables["hurst_upper"].values[i] = lower, upper
        se[i] = max(se[i], (upper - lower) / (2 * Z95))
    allowance = shape_error(across_directions)
    variables["hurst_se"].values = se = np.hypot(se, allowance)
    for end, side in (("hurst_lower", -1), ("hurst_upper", 1)):
        reach = np.hypot(variables[end].values - hurst, Z95 * allowance)
        variables[end].values = np.clip(hurst + side * reach, 0, MOST_HURST)
    cautions = cautions + image_cautions(across_scales, across_directions, observation)
    cautions += estimate_cautions(angles, hurst, se, solution.converged)
    rings = likelihood.tables.bins.ring[likelihood.weight > 0]
    shortest, longest = 2 ** (np.array([rings.min(), rings.max() + 1]) / RINGS_PER_OCTAVE)
    scale, spectrum, fitted = _spectra(solution, observation, max(raster.values.shape))
    return xr.Dataset(
        {
            **variables,
            "topothesy": labelled("angle", np.exp(log_topothesy), "topothesy c"),
            "log_topothesy_se": labelled(
                "angle", standard_error(2 * log_pivot, 1), "standard error of log c"
            ),
            "noise": labelled((), math.sqrt(noise) * observation.scale, "white noise, as an SD"),
            "scale_min": labelled((), shortest, "shortest wavelength fitted", "pixel"),
            "scale_max": labelled((), longest, "longest wavelength fitted", "pixel"),
            "misfit": labelled((), across_scales.size, "RMS log-ratio of spectrum to fit"),
            "misfit_p_value": labelled((), across_scales.p_value, "p-value of the misfit"),
            "unevenness": labelled(
                (), math.sqrt(observation.unevenness), "relative SD of the local roughness"
            ),
            "spectrum": labelled(("angle", "scale"), spectrum[order], "power spectrum"),
            "spectrum_fit": labelled(("angle", "scale"), fitted[order], "fitted power spectrum"),
            "warning": warning_variable(cautions),
        },
        coords={
            "angle": angle_coordinate(angles),
            "scale": labelled("scale", scale, "wavelength", "pixel"),
        },
        attrs={"pixel_width": width, "pixel_units": raster.units},
    )


def _spectra(solution: Solution, observation: Observation, side: int) -> tuple[Array, Array, Array]:
    """Observed and fitted power per sector and wavelength, with the Laplacian's gain taken out.

    The fit is continued over the scales it left out. NaN marks cells that hold no frequency.
    """
    bins, sectors = observation.tables.bins, len(solution.likelihood.hurst_design)
    per_octave = RINGS_PER_OCTAVE // _RINGS_PER_POINT
    points = math.ceil(per_octave * math.log2(side / 2))
    point = bins.ring // _RINGS_PER_POINT - 1
    shown = (point >= 0) & (point < points)

    def pooled(values: Array) -> Array:
        cell = (bins.sector * points + point)[shown]
        return np.bincount(cell, (values * bins.cells)[shown], sectors * points).reshape(
            sectors, -1
        )

    gain = pooled(bins.gain) / observation.scale**2
    gain[gain == 0] = np.nan
    expected = solution.likelihood.expected(solution.parameters)[0]
    scale = 2 ** ((np.arange(points) + 1.5) / per_octave)
    return scale, pooled(observation.means) / gain, pooled(expected) / gain

"""The fabric of a volume: three principal directions and their strengths, without a model.

The fabric tensor is the mean of u uᵀ over the directions u of the frequency, weighted by power,
with every octave of the band counting alike. It is the band anisotropy in three dimensions.
"""

import numpy as np
import xarray as xr
from scipy import special

from afbf.core.grids import Array, labelled
from afbf.estimators.base import Z95, interval_variables
from afbf.estimators.descriptive.anisotropy import mean_resultant
from afbf.estimators.descriptive.cells import Cells
from afbf.models.volume.directions import component_coordinate, spiral
from afbf.models.volume.harmonics import even_harmonics, signed_alike


def _tensors() -> Array:
    """(harmonic, 3, 3): u uᵀ is a third of the identity plus these times u's harmonics."""
    u = spiral(12).T
    products = (u[:, :, None] * u[:, None]).reshape(len(u), -1)
    return np.linalg.lstsq(even_harmonics(u, 1), products)[0][1:].reshape(-1, 3, 3)


def fabric_coordinates() -> dict[str, xr.Variable]:
    ranks = labelled("principal", [1, 2, 3], "principal direction, from the strongest")
    return {"principal": ranks, "component": component_coordinate()}


def fabric_variables(cells: Cells, band: tuple[float, float]) -> dict[str, xr.Variable]:
    """They are NaN if the band holds too few frequencies."""
    mean, covariance = mean_resultant(cells, band) if band[0] < band[1] else (np.nan, np.nan)
    known = 1.0 if np.isfinite(covariance).all() else np.nan
    if np.isnan(known):
        mean, covariance = np.arange(5.0) / 10, np.eye(5)
    strengths, axes = np.linalg.eigh(np.eye(3) / 3 + np.tensordot(mean, _tensors(), 1))
    strengths, axes = strengths[::-1].clip(0, 1), signed_alike(axes.T[::-1])
    # In the principal frame, the diagonal moves the strengths and the rest turns the axes.
    moves = axes @ _tensors() @ axes.T
    variances = np.einsum("aij,ab,bij->ij", moves, covariance, moves)
    gaps = np.subtract.outer(strengths, strengths) ** 2 + np.diag(np.full(3, np.inf)) + 1e-300
    turn = np.minimum(np.sqrt((variances / gaps).sum(1)), np.pi / 2)
    p_value = special.chdtrc(np.size(mean), mean @ np.linalg.solve(covariance, mean))

    def shares(name: str, words: str, value: Array, se: Array, dims: tuple = ()) -> dict:
        # Chance alone sets the strengths apart, so an anisotropy that is not significant may be 0.
        least = (value - Z95 * se) * bool(dims or p_value < 0.05)
        values = np.array([value, se, least, value + Z95 * se]).clip(0, 1) * known
        return interval_variables(name, words, list(values), dims=dims)

    def error(slopes: Array) -> Array:
        """Of a function of the strengths that has these derivatives."""
        row = np.einsum("aii,i->a", moves, slopes)
        return np.sqrt(row @ covariance @ row)

    excess, ratio = strengths - 1 / 3, strengths[2] / strengths[0]
    spread, se = np.sqrt(1.5 * excess @ excess), np.sqrt(np.diagonal(variances))
    degree = 1 - ratio, error(np.array([ratio, 0, -1]) / strengths[0])
    return {
        **shares("fabric_strength", "share of the power", strengths, se, ("principal",)),
        "fabric_direction": labelled(
            ("principal", "component"), axes * known, "principal direction of the frequency"
        ),
        "fabric_direction_se": labelled(
            "principal", turn * known, "RMS angle by which the direction errs", "rad"
        ),
        **shares("fabric_anisotropy", "degree of anisotropy", *degree),
        **shares("band_anisotropy", "strength of anisotropy", spread, error(1.5 * excess / spread)),
        "band_p_value": labelled((), p_value * known, "p-value of no dominant direction"),
    }

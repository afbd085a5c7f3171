"""The dominant direction of a texture and the strength of its anisotropy, without a model.

In each narrow ring of frequencies, the periodogram is regressed on a short Fourier series in the
direction θ. The ratio of the terms in 2θ to the constant term is the ring's mean of exp(2iθ),
weighted by power. A blur multiplies a ring by a constant, and so leaves that ratio alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from afbf.core.descriptions import provenance
from afbf.core.errors import AFBFError
from afbf.core.grids import Array, labelled, wrap_angle
from afbf.core.rasters import Raster
from afbf.estimators.base import Z95, Measurement, interval_variables, warning_variable
from afbf.estimators.descriptive.cells import Cells, band_within, checked_band, small_gaps_filled
from afbf.estimators.preparing.prepared import Prepared, prepare
from afbf.estimators.stacks import estimate_quietly, warn_of
from afbf.models.volume.harmonics import even_harmonics

_RINGS_PER_OCTAVE = 3
#: A ring is used if it has this many cells, which is four for each term of the regression.
_FEWEST_CELLS = 20
#: A cell with more than this share of its ring's power is a wave of its own, and not chance.
_MOST_LEVERAGE = 0.5
_UNKNOWN = np.full(2, np.nan), np.full((2, 2), np.nan)
TOO_LITTLE_TEXTURE = (
    "The image has too little texture at these scales to show a direction. "
    "Use a larger region, or a band of shorter waves."
)


def anisotropy(
    image: Any, *, scales: Sequence[float] | None = None, mask: Any = None
) -> xr.Dataset:
    """Measure the dominant direction and the strength of anisotropy over a band of scales.

    It assumes no model, so it serves where h cannot be settled: on small regions, and under
    unknown blur. It takes the mean of exp(2iθ) over the directions θ of the frequency, weighted by
    power, with every octave of the band counting alike. The strength is the modulus of that mean:
    0 for an isotropic texture, 1 for perfect stripes, and 0.25 for power in proportion to
    1 + ½ cos 2θ. Scan lines, filled areas, spikes and streaks are left out, as in a fit. White
    noise lowers the strength, and hum counts as texture.

    Parameters
    ----------
    image
        An image or a stack of them, as in `estimate`.
    scales
        (shortest, longest) wavelength, in pixel widths. By default 4 to 32. Waves longer than a
        quarter of the shorter side are never used.
    mask
        True where a pixel is to be used.

    Returns
    -------
    xarray.Dataset
        `band_direction`, the θ with most power (stripes run across it), and `band_anisotropy`,
        the strength, each with `_se` and the 95 % interval `_lower` to `_upper`; `band_p_value`,
        against there being no dominant direction; the wavelengths used, `band_scale_min` and
        `band_scale_max`, in the image's units; and `warning`. The direction's interval is not
        wrapped, and is ±π/2 wide if no direction dominates.

    Examples
    --------
    >>> import afbf
    >>> image = afbf.simulate(afbf.elementary(0.5, 0.2, 0.8), 129, seed=1)
    >>> round(float(anisotropy(image).band_direction), 1)
    0.5
    """
    band = checked_band(scales)
    result = estimate_quietly(image, _BandAnisotropy(band), mask)
    warn_of(result["warning"])
    return result.assign_attrs(provenance(scales=band))


@dataclass(frozen=True)
class _BandAnisotropy(Measurement):
    scales: Sequence[float] | None

    def fit(self, raster: Raster) -> xr.Dataset:
        raster.box()  # An image that is all masked is a slip, and is refused.
        try:
            prepared = prepare(raster, longest_wave=self.scales[1] if self.scales else 0.0)
            variables = band_anisotropy(prepared, self.scales)
            cautions = prepared.findings.filling.cautions()
        except AFBFError:
            variables, cautions = anisotropy_variables(None, (np.nan, np.nan), raster), []
        if np.isnan(variables["band_anisotropy"].values):
            cautions.append(TOO_LITTLE_TEXTURE)
        return xr.Dataset({**variables, "warning": warning_variable(cautions)})


def band_anisotropy(
    prepared: Prepared, scales: Sequence[float] | None = None
) -> dict[str, xr.Variable]:
    """The variables of `anisotropy` for one image. They are NaN if it has too few frequencies."""
    cells = Cells.of(small_gaps_filled(prepared), with_stripes=True)
    return anisotropy_variables(cells, band_within(prepared, scales), prepared.raster)


def anisotropy_variables(
    cells: Cells | None, band: tuple[float, float], raster: Raster
) -> dict[str, xr.Variable]:
    resultant, used = _UNKNOWN, np.full(2, np.nan)
    if cells is not None and band[0] < band[1]:
        with np.errstate(invalid="ignore", divide="ignore"):
            resultant, used = mean_resultant(cells, band), np.multiply(band, raster.spacing[-1])
    return _polar_variables(*resultant) | band_ends(used, raster)


def band_ends(used: Array, raster: Raster) -> dict[str, xr.Variable]:
    return {
        "band_scale_min": labelled((), used[0], "shortest wavelength of the band", raster.units),
        "band_scale_max": labelled((), used[1], "longest wavelength of the band", raster.units),
    }


def mean_resultant(cells: Cells, band: tuple[float, float]) -> tuple[Array, Array]:
    """The mean of (cos 2θ, sin 2θ) by power, averaged over the band's rings, and its covariance.

    In a volume it is the mean of the five quadratic spherical harmonics.
    """
    count = max(1, round(_RINGS_PER_OCTAVE * np.log2(band[1] / band[0])))
    edges, fits, start = np.geomspace(*band, count + 1), [], band[0]
    for end in edges[1:]:
        ring = cells.within(start, end)
        # A ring with too few cells joins the next.
        if cells.kept[ring].sum() >= _FEWEST_CELLS:
            fits.append(_ring_resultant(cells, ring))
            start = end
    fits = [fit for fit in fits if np.isfinite(fit[1]).all()]
    if not fits:
        return _UNKNOWN
    means, covariances = zip(*fits, strict=True)
    return np.mean(means, axis=0), np.sum(covariances, axis=0) / len(fits) ** 2


def _ring_resultant(cells: Cells, own: slice) -> tuple[Array, Array]:
    """One ring's mean of (cos 2θ, sin 2θ), and its covariance."""
    # This flattens a Brownian spectrum, so that a ring's inner edge does not outweigh the rest.
    flatten = cells.lattice.wavelength[own] ** -(len(cells.size) + 1.0)
    power, noise = cells.power[own] * flatten, cells.line_noise[own] * flatten
    weights = kept = cells.kept[own]
    # Cells that scan-line noise swamps are given little weight.
    for _ in range(3 if noise.any() else 0):
        weights = kept / (1 + (noise * weights.sum() / (weights @ (power + noise))) ** 2)
    x, y, *z = direction = cells.lattice.direction[:, own]
    if z:
        design = even_harmonics(direction.T, 1).T
    else:
        design = np.array([np.ones(len(x)), 2 * (x * x - y * y), 4 * x * y])
    normal = np.nan_to_num((design * weights) @ design.T)
    solver = np.linalg.pinv(normal) @ (design * weights)
    level, *terms = solver @ power
    mean = np.array(terms) / (level if level > 0 else np.nan)
    influence = (solver[1:] - mean[:, None] * solver[0]) * flatten / level
    # A strong cell draws the mean to itself, and so hides its own error. This is the jackknife's.
    influence /= 1 - np.clip(solver[0] * power / level, 0, _MOST_LEVERAGE)
    return mean, influence * cells.variance[own] @ influence.T


def _polar_variables(mean: Array, covariance: Array) -> dict[str, xr.Variable]:
    """The direction and the strength of a mean of (cos 2θ, sin 2θ), with their intervals."""
    strength, doubled = np.hypot(*mean), np.arctan2(mean[1], mean[0])
    frame = np.array([[np.cos(doubled), np.sin(doubled)], [-np.sin(doubled), np.cos(doubled)]])
    (radial, shared), (_, tangential) = frame @ covariance @ frame.T
    with np.errstate(invalid="ignore", divide="ignore"):
        p_value = np.exp(-(strength**2) / (radial - shared**2 / tangential) / 2)
        turn = np.sqrt(tangential) / strength
    direction, se = float(wrap_angle(doubled / 2)), np.sqrt(radial)
    # The directions whose ray passes within Z95 standard errors of the mean: Fieller's interval.
    reach = np.pi / 2 if p_value > 0.05 or Z95 * turn >= 1 else np.arcsin(Z95 * turn) / 2
    least = 0.0 if p_value > 0.05 else strength - Z95 * se
    strength, least, most = np.clip([strength, least, strength + Z95 * se], 0, 1)
    turn = np.minimum(turn, np.pi) / 2
    return {
        **interval_variables(
            "band_direction",
            "dominant direction θ of the frequency",
            (direction, turn, direction - reach, direction + reach),
            units="rad",
        ),
        **interval_variables(
            "band_anisotropy", "strength of anisotropy", (strength, se, least, most)
        ),
        "band_p_value": labelled((), p_value, "p-value of no dominant direction"),
    }

"""The settings of the Whittle estimator, and its fit."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import xarray as xr
from scipy import special

from afbf.core import checks
from afbf.core.descriptions import register
from afbf.core.errors import AFBFError
from afbf.core.grids import Array, Grid, angle_coordinate, labelled, wrap_angle
from afbf.core.rasters import Raster
from afbf.estimators.base import Estimator, Moments
from afbf.estimators.whittle.diagnostics import WORST_MISFIT, misfits
from afbf.estimators.whittle.likelihood import Likelihood, Solution
from afbf.estimators.whittle.observation import Observation, check_size, expect, observe
from afbf.estimators.whittle.results import fit_dataset
from afbf.estimators.whittle.sector_spectra import PIXEL_KINDS, Sectors
from afbf.estimators.whittle.tables import LEAST_HURST, MOST_HURST
from afbf.models.base import Model, require_plane_field
from afbf.simulators.base import Simulator

MOST_SECTORS, MOST_HARMONICS = 36, 8
_DEFAULT_SECTORS = 6
#: A smooth profile is evaluated on this many thin sectors.
_THIN_SECTORS = 48
# Long waves are all that is left of a buried direction, so tiles are as large as time allows.
_TILE, _TILE_FOR_MANY_SECTORS, _MANY_SECTORS = 544, 320, 12
_LARGEST_TILE, _CYCLES_PER_TILE = 1280, 4
_MODES_PER_PARAMETER = 3
_MOST_ASPECT = 16
_PIXEL_SCALE = 4
WITHOUT_PIXEL_SCALE = (_PIXEL_SCALE, 1e9)


@register("estimator", "whittle")
@dataclass(frozen=True)
class Whittle(Estimator):
    """Fits h(θ) and c(θ) to the whole periodogram, by the debiased Whittle likelihood.

    It minimises Σ log E I(ω) + I(ω) / E I(ω), where E I is the model's expected periodogram with
    its aliasing and leakage. h may lie from 0.02 to 2. Masks and NaN pixels are allowed.

    Parameters
    ----------
    sectors
        Fit h and c as constants on this many equal sectors, one centred on `rotation`. 6 unless
        `harmonics` is given; 1 fits an isotropic field.
    harmonics
        Fit h and log c as smooth Fourier series of this order in 2θ instead.
    rotation
        Turns the sectors, in radians.
    scales
        (shortest, longest) wavelength to fit, in pixel widths. By default all that fit twice
        into a tile, which is the image or a part of it some 300 to 500 pixels wide; those
        under 4 pixels are dropped, with a warning, if they cause most of a misfit.
    noise
        Whether to fit a white-noise term: True, False, or "auto" to keep it if it is significant.
    pixels
        How pixels were formed: "point" samples, the "average" over each pixel, or "bandlimited".
    """

    sectors: int | None = None
    _: KW_ONLY
    harmonics: int | None = None
    rotation: float = 0.0
    scales: Sequence[float] | None = None
    noise: bool | str = "auto"
    pixels: str = "point"

    def __post_init__(self) -> None:
        if self.harmonics is None:
            sectors = _DEFAULT_SECTORS if self.sectors is None else self.sectors
            checks.settle(
                self, sectors=checks.integer("sectors", sectors, least=1, most=MOST_SECTORS)
            )
        elif self.sectors is None:
            harmonics = checks.integer("harmonics", self.harmonics, least=1, most=MOST_HARMONICS)
            checks.settle(self, harmonics=harmonics)
        else:
            raise AFBFError("sectors and harmonics exclude each other; give one.")
        if self.scales is not None:
            scales = checks.numbers("scales", self.scales, above=0)
            if len(scales) != 2 or scales[1] < 1.5 * scales[0]:
                raise AFBFError(
                    "scales must be (shortest, longest) in pixels, a factor of 1.5 or more apart."
                )
            checks.settle(self, scales=scales)
        if isinstance(self.noise, np.bool_ | bool):
            checks.settle(self, noise=bool(self.noise))
        elif not isinstance(self.noise, str) or self.noise != "auto":
            raise AFBFError(f"noise must be true, false or 'auto', not {checks.shown(self.noise)}.")
        checks.choice("pixels", self.pixels, PIXEL_KINDS)
        checks.settle(self, rotation=checks.angle("rotation", self.rotation))

    def _sectors(self, aspect: float = 1.0) -> Sectors:
        return Sectors(self.sectors or _THIN_SECTORS, self.rotation, aspect, self.pixels)

    @property
    def _longest_tile(self) -> int:
        usual = _TILE_FOR_MANY_SECTORS if self._sectors().count > _MANY_SECTORS else _TILE
        wanted = _CYCLES_PER_TILE * self.scales[1] if self.scales else 0
        return int(min(max(usual, wanted), _LARGEST_TILE))

    def _angles(self) -> tuple[Array, Array]:
        """The sectors' centres in increasing order, and which sector each is."""
        centres = wrap_angle(self._sectors().centres)
        centres[np.abs(np.abs(centres) - np.pi / 2) < 1e-12] = np.pi / 2
        centres[np.abs(centres) < 1e-12] = 0
        order = np.argsort(centres)
        return centres[order], order

    def _design(self) -> Array:
        if self.harmonics is None:
            return np.eye(self._sectors().count)
        return fourier_design(self._sectors().centres, self.harmonics)

    def observe(self, raster: Raster) -> Observation:
        aspect = float(f"{raster.spacing[0] / raster.spacing[1]:.6g}")
        if not 1 / _MOST_ASPECT <= aspect <= _MOST_ASPECT:
            raise AFBFError(
                f"The pixels are {max(aspect, 1 / aspect):.3g} times longer than wide, past the "
                f"limit of {_MOST_ASPECT}. Check the pixel size, or subsample the finer axis."
            )
        return observe(raster.cropped().values, self._sectors(aspect), self._longest_tile)

    def likelihood(self, observation: Observation) -> Likelihood:
        bins, design = observation.tables.bins, self._design()
        shortest, longest = self.scales or (0, np.inf)
        weight = bins.modes * ((bins.wavelength >= shortest) & (bins.wavelength <= longest))
        rings = len(np.unique(bins.ring[weight > 0]))
        if rings < 3 or weight.sum() < _MODES_PER_PARAMETER * 2 * design.shape[1]:
            raise AFBFError(
                "The image is too small for these settings: too few frequencies are left to fit. "
                "Widen scales, use fewer sectors or harmonics, or use a larger region."
            )
        return Likelihood(observation.tables, observation.means, weight, design, design)

    def solve(self, observation: Observation) -> tuple[Solution, list[str]]:
        """The fit and its cautions. Unless `scales` is set, a pixel-scale misfit is left out."""
        whole = self.likelihood(observation).solve(self.noise)
        misfit = misfits(whole)[0]
        if self.scales is not None or not misfit.exceeds(WORST_MISFIT):
            return whole, []
        try:
            trimmed = replace(self, scales=WITHOUT_PIXEL_SCALE).likelihood(observation)
        except AFBFError:
            return whole, []
        coarse = trimmed.solve(self.noise)
        if misfits(coarse)[0].size > max(WORST_MISFIT, misfit.size / 2):
            return whole, []
        return coarse, [
            f"Wavelengths under {_PIXEL_SCALE} pixels were left out: they stray from the power "
            "law of the longer ones, as blur or compression makes them. Set scales to overrule."
        ]

    def check(self, model: Model, grid: Grid) -> None:
        self.truth(require_plane_field(model, "Whittle"))
        check_size(grid.shape)

    def fit(self, raster: Raster) -> xr.Dataset:
        observation = self.observe(raster)
        solution, cautions = self.solve(observation)
        return fit_dataset(solution, observation, raster, *self._angles(), cautions)

    def truth(self, model: Model) -> xr.DataArray:
        angles = self._angles()[0]
        hurst = labelled("angle", model.directional_hurst(angles), "Hurst index h")
        return xr.DataArray(hurst, coords={"angle": angle_coordinate(angles)})

    def moments(self, model: Model, grid: Grid, method: Simulator | None) -> Moments:
        """The fit to the expected periodogram, moved by the likelihood's curvature."""
        observation = expect(model, grid, method, self._sectors(), self._longest_tile)
        solution = self.solve(observation)[0]
        covariance, design = solution.covariance(), self._design()[self._angles()[1]]
        own = slice(design.shape[1])
        mean = design @ (solution.parameters + solution.curvature_bias(covariance))[own]
        return _within_bounds(mean, design @ covariance[own, own] @ design.T)


def _within_bounds(mean: Array, covariance: Array) -> Moments:
    """The moments of normal estimates once they are clipped to the bounds of h."""
    std = np.sqrt(np.diag(covariance))
    low, high = ((bound - mean) / std for bound in (LEAST_HURST, MOST_HURST))
    below, above = special.ndtr(low), special.ndtr(-high)
    at_low, at_high = (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) for z in (low, high))
    shift = low * below + high * above + at_low - at_high
    square = (low**2 - 1) * below + (high**2 - 1) * above + 1 + low * at_low - high * at_high
    shrink = np.sqrt(np.maximum(square - shift**2, 0))
    return Moments(mean + std * shift, covariance * np.outer(shrink, shrink))


def fourier_design(angles: Array, harmonics: int) -> Array:
    """Columns 1, then cos 2kθ, then sin 2kθ."""
    phase = 2 * np.outer(angles, np.arange(1, harmonics + 1))
    return np.hstack([np.ones((len(angles), 1)), np.cos(phase), np.sin(phase)])

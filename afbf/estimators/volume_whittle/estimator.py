"""The settings of the Whittle estimator for volumes, its fit and its predicted moments."""

from collections.abc import Sequence, Set
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from scipy import fft

from afbf.core import checks
from afbf.core.descriptions import register
from afbf.core.errors import AFBFError
from afbf.core.grids import DIMS, Array, Grid, labelled
from afbf.core.parameters import Choice
from afbf.core.rasters import Raster
from afbf.estimators.base import Estimator, Moments
from afbf.estimators.preparing.findings import Findings
from afbf.estimators.preparing.volumes import (
    VolumeWindow,
    laplacian_in_space,
    prepare_volume,
    tile_of,
    whole_window,
)
from afbf.estimators.preparing.window import tukey
from afbf.estimators.projections.variograms import volume_sampler
from afbf.estimators.volume_whittle.observation import Observation
from afbf.estimators.volume_whittle.results import SphereReading, fit_dataset
from afbf.estimators.volume_whittle.spectrum import Spectrum
from afbf.estimators.whittle.averaging import Average, Candidate, average
from afbf.estimators.whittle.candidates import instrument_lists
from afbf.estimators.whittle.estimator import Whittle
from afbf.estimators.whittle.likelihood import Likelihood, Solution
from afbf.estimators.whittle.prediction import moments_of
from afbf.estimators.whittle.starts import fresh_starts, likely_terms, needs_fresh_start
from afbf.estimators.whittle.terms import TERMS
from afbf.models.base import Model
from afbf.models.volume.directions import AXES, Vector, direction_coordinates, unit_vectors
from afbf.models.volume.field import VolumeField
from afbf.simulators.base import Simulator
from afbf.simulators.instrument import Observed

_EFFECTS = ("noise", "blur", "roll_off")
_SWITCH = {"Automatic": "auto", "Fit it": True, "None": False}
_CUBES = (1.0, 1.0, 1.0)
#: Three for each coefficient of h and c as quadratic forms.
_FEWEST_MODES = 36


@register(
    "estimator",
    "volume_whittle",
    label="Whittle for volumes",
    parameters={
        "noise": Choice(_SWITCH, "White noise", doc="Noise makes h look too low."),
        "blur": Choice(_SWITCH, "Blur", doc="Blur makes h look too high."),
        "roll_off": Choice(_SWITCH, "Roll-off", doc="The spectrum levels off at long waves."),
    },
)
@dataclass(frozen=True)
class VolumeWhittle(Estimator):
    """Fits h and c as smooth functions of the direction in space, by debiased Whittle likelihood.

    It allows for aliases, leakage, unequal voxel sizes, masks and NaN voxels, and averages over
    noise, blur and roll-off as `Whittle` does. The last three dimensions of any array are the
    volume. h and log c are series of even spherical harmonics, up to degrees 6 and 8, of which
    those past the quadratic are only as large as the volume shows them to be.

    A fit holds `hurst`, with `_se`, `_lower` and `_upper`, and `topothesy` on `direction`;
    `hurst_map` on (`latitude`, `longitude`); `hurst_mean`, `hurst_min`, `hurst_max` and their
    difference `anisotropy`; the `roughest` and `smoothest` directions; `isotropy_p_value` and
    `hurst_p_value`; the fitted `noise`, `blur` and `roll_off`; and a `verdict`.

    Parameters
    ----------
    directions
        The vectors (x, y, z) of the frequency at which h is reported; by default the three axes.
        They do not change the fit.
    scales
        (shortest, longest) wavelength to fit, in voxel widths. By default all that the three axes
        resolve and that fit twice into a tile, which is at most 144 voxels wide.
    noise, blur, roll_off
        "auto" to weigh the effect by the evidence for it, True to fit it always, or False. A number
        for `blur` is the known standard deviation of a Gaussian blur, in voxel widths.

    References
    ----------
    Bonami and Estrade (2003), for the model. Sykulski, Olhede, Guillaumin, Lilly and Early (2019),
    The debiased Whittle likelihood, Biometrika 106, 251–266.

    Examples
    --------
    >>> import afbf
    >>> volume = afbf.simulate(afbf.examples.volume(0.6, 0.4), 49, seed=1)
    >>> afbf.estimate(volume, VolumeWhittle()).hurst.values.round(1)
    array([0.4, 0.4, 0.6])
    """

    directions: Sequence[Sequence[float]] | None = None
    _: KW_ONLY
    scales: Sequence[float] | None = None
    noise: bool | str = "auto"
    blur: bool | str | float = "auto"
    roll_off: bool | str = "auto"
    # True equals 1.0 in Python, and this keeps "fit the blur" apart from "a blur of 1".
    _always_fitted: tuple[str, ...] = field(init=False, repr=False)

    ndim: ClassVar = 3
    predicted_effects: ClassVar = frozenset({"noise"})

    def __post_init__(self) -> None:
        if self.directions is not None:
            checks.set_fields(self, directions=unit_vectors("directions", self.directions))
        given = {name: getattr(self, name) for name in ("scales", *_EFFECTS)}
        checked = Whittle(**given)
        if isinstance(checked.blur, tuple) or isinstance(checked.roll_off, float):
            raise AFBFError("For a volume, give blur as one length, and roll_off as a switch.")
        checks.set_fields(self, **{name: getattr(checked, name) for name in given})
        checks.set_fields(self, _always_fitted=self._effects(True))

    def _effects(self, setting: Any) -> tuple[str, ...]:
        return tuple(name for name in _EFFECTS if repr(getattr(self, name)) == repr(setting))

    @property
    def _vectors(self) -> tuple[Vector, ...]:
        return unit_vectors("directions", self.directions or AXES)

    def input_ndim(self, dims: tuple[Any, ...]) -> int:
        if set(DIMS[2]) <= set(dims) and "z" not in dims:
            raise AFBFError(
                "VolumeWhittle is for volumes, and these data have no z. Use Whittle for images, "
                "or rename the dimension of the slices to z."
            )
        return 3

    def _averaged(
        self, window: VolumeWindow, power: Array, findings: Findings, scale: float | None = None
    ) -> Average:
        """The average over the instruments. A `power` without a `scale` is a mean over volumes."""
        width = window.steps[-1]
        scales = tuple(length * width for length in self.scales or ())
        seen = Observation.of(window, power, findings, scale or 1.0, scales)
        seen = replace(seen, averaged=scale is None)
        if len(seen.rings) < 2 or seen.modes.sum() < _FEWEST_MODES:
            raise AFBFError(
                "The volume is too small for these settings: too few frequencies are left to fit. "
                "Widen scales, or use a larger region."
            )
        kept = self._always_fitted
        optional = frozenset({*self._effects("auto"), *["blurred_noise"] * bool(self.noise)})
        known_blur = self.blur * width if isinstance(self.blur, float) else None
        plain = Likelihood(seen, Spectrum(seen, known_blur=known_blur))
        lists = [*instrument_lists(kept, optional, known_blur is not None), {"smooth": 1.0}]

        def with_terms(names: Set[str], base: Likelihood = plain) -> Likelihood:
            return base.changed(terms=tuple(name for name in TERMS if name in {*names, *kept}))

        def start_of(candidate: Candidate, base: Likelihood, parent: Solution) -> list[Solution]:
            own = with_terms(names := frozenset(kept).union(*candidate[:-1]), base)
            if needs_fresh_start(names, parent):
                return fresh_starts(own)
            return [own.at(parent.values, parent.sizes)]

        guess = likely_terms(with_terms, optional)
        first = (frozenset[str](), guess & {"roll_off"}, guess - {"roll_off"}, "smooth")
        return average(first, fresh_starts(with_terms(guess)), lambda _: lists, start_of)

    def fit(self, raster: Raster) -> xr.Dataset:
        own = prepare_volume(raster)
        fitted = self._averaged(own.window, own.power, own.findings, own.scale)
        reading = SphereReading(fitted, fitted, np.array(self._vectors), max(raster.spacing))
        return fit_dataset(reading, raster)

    def check(self, model: Model, grid: Grid) -> None:
        self.truth(model)
        tile_of(grid.shape, _CUBES)

    def truth(self, model: Model) -> xr.DataArray:
        if not isinstance(model, VolumeField):
            raise AFBFError("VolumeWhittle is for volumes, and this model is not one. Use Whittle.")
        hurst = labelled("direction", model.directional_hurst(self._vectors), "Hurst index h")
        return xr.DataArray(hurst, coords=direction_coordinates(self._vectors))

    def moments(self, model: Model, grid: Grid, method: Simulator | None) -> Moments:
        window, noise = whole_window(grid.shape, _CUBES), 0.0
        if isinstance(method, Observed):
            noise, method = method.noise_variance(model, grid), method.source
        power = mean_periodogram(model, grid, method, window) + noise * window.leaked(window.gain)
        fitted = self._averaged(window, power, Findings())
        return moments_of(fitted, np.array(self._vectors), curved=False)


def mean_periodogram(
    model: Model, grid: Grid, method: Simulator | None, window: VolumeWindow
) -> Array:
    """From the variogram of `method`'s volumes. The default simulator stands in for None."""
    if method is None:  # The increments are stationary, so one tile tells all.
        grid = Grid(tuple(side + 2 for side in window.tile), grid.spacing)
    z, y, x = (np.arange(-side - 1, side + 2) * grid.spacing for side in window.tile)
    # The variogram is even, so half of the lags along z do.
    variogram = volume_sampler(model, grid, method).variogram_at(x, y, z[len(z) // 2 - 2 :])
    terms = -laplacian_in_space(laplacian_in_space(variogram, _CUBES), _CUBES)
    terms[1:] *= 2
    for axis, (side, size) in enumerate(zip(window.tile, window.size, strict=True)):
        lags, taper = np.arange(1 - side, side)[-terms.shape[axis] :], tukey(side)
        overlap = np.correlate(taper, taper, "full")[-len(lags) :] / (taper @ taper)
        fold = (lags % size == np.arange(size)[:, None]) * overlap
        terms = np.moveaxis(np.tensordot(fold, terms, (1, axis)), 0, axis)
    return fft.rfftn(terms).real

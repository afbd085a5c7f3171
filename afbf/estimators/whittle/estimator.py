"""The settings of the Whittle estimator, and its fit."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from afbf.core import checks
from afbf.core.descriptions import register
from afbf.core.errors import AFBFError
from afbf.core.grids import Array, Grid, labelled, wrap_angle
from afbf.core.lengths import METRES
from afbf.core.parameters import Choice, Range
from afbf.core.rasters import Raster
from afbf.estimators.base import GAUSSIAN_EFFECTS, Estimator, Moments, true_hurst
from afbf.estimators.descriptive.anisotropy import band_anisotropy
from afbf.estimators.preparing.artefacts import LINES
from afbf.estimators.preparing.prepared import Prepared, check_size, longest_tile, prepare
from afbf.estimators.preparing.window import tile_shape
from afbf.estimators.whittle import prediction
from afbf.estimators.whittle.averaging import Average
from afbf.estimators.whittle.bins import RINGS_PER_OCTAVE, Layout
from afbf.estimators.whittle.candidates import averaged_fit, shaped_fit
from afbf.estimators.whittle.likelihood import Likelihood
from afbf.estimators.whittle.observation import Observation, observe
from afbf.estimators.whittle.response import PIXEL_KINDS
from afbf.estimators.whittle.results import fit_dataset
from afbf.estimators.whittle.score_tests import isotropy_tests
from afbf.estimators.whittle.shapes import Shape
from afbf.estimators.whittle.spectrum import Spectrum
from afbf.estimators.whittle.uncertainty import Reading
from afbf.models.base import Model, require_plane_field
from afbf.simulators.base import Simulator

MOST_SECTORS, MOST_HARMONICS = 36, 8
_DEFAULT_ANGLES, _FEWEST_WEDGES = 6, 48
_MODES_PER_PARAMETER = 3
_MOST_ASPECT = 16
_ALL_RINGS = (-99, 999)
_MOST_MTF_POINTS = 1000
_UNITS = METRES | {"um": 1e-6}
_SWITCH = {"Automatic": "auto", "Fit it": True, "None": False}


@register(
    "estimator",
    "whittle",
    label="Whittle",
    parameters={
        "sectors": Choice(
            {"Chosen from the image": None, **{str(n): n for n in (1, 2, 3, 4, 6, 8, 12, 18)}},
            "Sectors",
            doc="Fit h as a constant on this many equal sectors. By default its shape is chosen.",
        ),
        "rotation": Range(
            -90,
            90,
            1,
            "Turn the sectors",
            degrees=True,
            doc="Turns the directions that are reported.",
        ),
        "pixels": Choice(
            {
                "Point samples": "point",
                "Averages over the pixel": "average",
                "Band-limited": "bandlimited",
            },
            "Pixels are",
            doc="Probes take points, detectors average, and resampled images are band-limited.",
        ),
        "noise": Choice(_SWITCH, "White noise", doc="Noise makes h look too low."),
        "blur": Choice(_SWITCH, "Blur", doc="Blur makes h look too high."),
        "roll_off": Choice(_SWITCH, "Roll-off", doc="The spectrum levels off at long waves."),
        "scan_lines": Choice(
            {"Automatic": "auto", "Along rows": "rows", "Along columns": "columns", "None": False},
            "Scan lines",
            doc="Noise that differs from line to line, and lines that were levelled.",
        ),
        "outliers": Choice(
            {"Automatic": "auto", "Keep them": False},
            "Spikes, hum and JPEG",
            doc="Spikes, streaks, hum, filled areas and JPEG blocks are kept out of the fit.",
        ),
        "sharpening": Choice(_SWITCH, "Sharpening", doc="An unsharp mask, or digital smoothing."),
    },
)
@dataclass(frozen=True)
class Whittle(Estimator):
    """Fits h(θ), c(θ) and the instrument to the periodogram, by the debiased Whittle likelihood.

    It minimises Σ log E I(ω) + I(ω) / E I(ω), where E I is the expected periodogram of the field as
    the instrument records it, with its aliasing and leakage. A fixed list of instruments and shapes
    is fitted, and averaged by evidence, so the intervals hold the doubt between them. h may lie
    from 0.02 to 2. Masks and NaN pixels are allowed. Each of the instrument's effects is "auto", to
    average over fits with it and without; True, to fit it always; or False.

    The fit's `verdict` says how far to trust it, its `notes` what was corrected for, and its
    `warning` what is still wrong. The manual's page on real images lists all its variables.

    Parameters
    ----------
    sectors
        Fit h and c as constants on this many equal sectors, one centred on `rotation`; 1 fits an
        isotropic field. Without this or `harmonics`, smooth profiles and steps with fitted edges
        are averaged, and h is reported at six angles.
    harmonics
        Fit h and log c as Fourier series of this order in 2θ.
    rotation
        Turns the sectors, and the reported angles, in radians.
    scales
        (shortest, longest) wavelength to fit, in `units`. By default all that fit twice into a
        tile, which is the image or a part of it some 300 to 500 pixels wide.
    noise
        White noise.
    pixels
        How pixels were formed: "point" samples, the "average" over each pixel, or "bandlimited".
    blur
        Blur, of power transfer (1 + σ²|ξ|²/ν)^(−ν). A number is the known standard deviation of a
        Gaussian blur, in `units`. Pairs of (cycles per unit, MTF) are a measured one.
    roll_off
        A spectrum that levels off at long waves. A number is the known wavelength, in `units`.
    scan_lines
        Noise that is independent from line to line, and lines that were levelled. "rows" or
        "columns" fits it along those only, and True along both.
    outliers
        Keep spikes, streaks, periodic hum, filled areas, repeated lines and the scales that JPEG
        alters out of the fit. These are found or not, so True does the same as "auto".
    sharpening
        An unsharp mask, or its opposite, a digital smoothing.
    units
        Those of `scales`, `blur` and `roll_off`: "pixel" for pixel widths; a unit of length such
        as "mm", "um" or "nm"; or "image" for the unit of the image's coordinates.

    References
    ----------
    Sykulski, Olhede, Guillaumin, Lilly and Early (2019). The debiased Whittle likelihood.
    Biometrika 106, 251–266.

    Examples
    --------
    >>> import afbf
    >>> camera = afbf.Instrument(blur=1.0, noise=0.3)
    >>> fit = afbf.estimate(afbf.simulate(afbf.isotropic(0.5), 257, seed=1, instrument=camera))
    >>> fit.terms.item(), round(fit.blur.item()), round(fit.hurst_mean.item(), 1)
    ('noise blur', 1, 0.5)
    """

    sectors: int | None = None
    _: KW_ONLY
    harmonics: int | None = None
    rotation: float = 0.0
    scales: Sequence[float] | None = None
    noise: bool | str = "auto"
    pixels: str = "point"
    blur: Any = "auto"
    roll_off: bool | str | float = "auto"
    scan_lines: bool | str = "auto"
    outliers: bool | str = "auto"
    sharpening: bool | str = "auto"
    units: str = "pixel"
    # True equals 1.0 in Python, and this keeps "fit the blur" apart from "a blur of 1".
    _always_fitted: tuple[str, ...] = field(init=False, repr=False)

    predicted_effects: ClassVar = GAUSSIAN_EFFECTS | {"levelling", "spikes", "hum"}

    def __post_init__(self) -> None:
        if self.sectors is not None and self.harmonics is not None:
            raise AFBFError("sectors and harmonics exclude each other; give one.")
        for name, most in (("sectors", MOST_SECTORS), ("harmonics", MOST_HARMONICS)):
            if (count := getattr(self, name)) is not None:
                checks.set_fields(self, **{name: checks.integer(name, count, least=1, most=most)})
        if self.scales is not None:
            scales = checks.numbers("scales", self.scales, above=0)
            if len(scales) != 2 or scales[1] < 1.5 * scales[0]:
                raise AFBFError(
                    "scales must be (shortest, longest), a factor of 1.5 or more apart."
                )
            checks.set_fields(self, scales=scales)
        checks.choice("pixels", self.pixels, PIXEL_KINDS)
        checks.set_fields(
            self,
            rotation=checks.angle("rotation", self.rotation),
            units=checks.choice("units", self.units, ("pixel", "image", *_UNITS)),
            blur=_mtf(self.blur)
            if np.iterable(self.blur) and not isinstance(self.blur, str)
            else _length("blur", self.blur),
            roll_off=_length("roll_off", self.roll_off),
            scan_lines=_switch("scan_lines", self.scan_lines, *LINES),
            **{
                name: _switch(name, getattr(self, name))
                for name in ("noise", "outliers", "sharpening")
            },
        )
        forced = tuple(name for name, choice in self._switches().items() if choice is True)
        checks.set_fields(self, _always_fitted=forced)

    def _switches(self) -> dict[str, Any]:
        """The setting of each term of the model."""
        along = self.scan_lines
        lines = {name: name == along if along in LINES else along for name in LINES}
        return {
            name: getattr(self, name) for name in ("noise", "blur", "roll_off", "sharpening")
        } | lines

    @property
    def _shape(self) -> Shape | None:
        if self.harmonics:
            return Shape(hurst_order=self.harmonics, level_order=self.harmonics)
        return Shape(self.sectors) if self.sectors else None

    @cached_property
    def _angles(self) -> Array:
        """The directions that are reported, in increasing order."""
        count = self.sectors or (_FEWEST_WEDGES if self.harmonics else _DEFAULT_ANGLES)
        centres = wrap_angle(self.rotation + np.arange(count) * np.pi / count)
        centres[np.abs(np.abs(centres) - np.pi / 2) < 1e-12] = np.pi / 2
        centres[np.abs(centres) < 1e-12] = 0
        return np.sort(centres)

    def _in_pixels(self, width: float, image_units: str) -> "Whittle":
        """These settings for an image whose pixels are `width` wide, with lengths in pixels."""
        if self.units == "pixel":
            return self
        if self.units != "image":
            if image_units not in _UNITS:
                raise AFBFError(
                    f"units is {self.units!r}, but the image has no physical pixel size. "
                    "Give it one when reading it, or give lengths in pixels."
                )
            width *= _UNITS[image_units] / _UNITS[self.units]
        return self._counted_in(width)

    def _counted_in(self, width: float) -> "Whittle":
        """These settings with every length divided by `width`."""
        blur, roll_off = (
            v / width if isinstance(v, float) else v for v in (self.blur, self.roll_off)
        )
        if isinstance(blur, tuple):
            blur = [(frequency * width, value) for frequency, value in blur]
        scales = self.scales and [length / width for length in self.scales]
        return replace(self, scales=scales, blur=blur, roll_off=roll_off, units="pixel")

    def _layout(
        self,
        shape: tuple[int, ...],
        steps: tuple[float, ...] = (1.0, 1.0),
        wedges: int = _FEWEST_WEDGES,
    ) -> Layout:
        sectors, rings = self.sectors or wedges, _ALL_RINGS
        if self.scales:
            first, last = (round(RINGS_PER_OCTAVE * math.log2(s * steps[1])) for s in self.scales)
            rings = first, last
        return Layout(
            tile_shape(tuple(n - 2 for n in shape), longest_tile(self._longest_wave)),
            math.ceil(wedges / sectors) * sectors,
            self.rotation - np.pi / (2 * sectors),
            steps,
            self.pixels,
            rings,
        )

    @property
    def _longest_wave(self) -> float:
        return self.scales[1] if self.scales else 0.0

    def _prepare(self, raster: Raster) -> Prepared:
        lines = {name: self._switches()[name] for name in LINES}
        return prepare(
            raster, **lines, outliers=bool(self.outliers), longest_wave=self._longest_wave
        )

    def _observe(self, raster: Raster, wedges: int = _FEWEST_WEDGES) -> Observation:
        steps = tuple(float(f"{step / min(raster.spacing):.6g}") for step in raster.spacing)
        if max(steps) > _MOST_ASPECT:
            raise AFBFError(
                f"The pixels are {max(steps):.3g} times longer than wide, past the "
                f"limit of {_MOST_ASPECT}. Check the pixel size, or subsample the finer axis."
            )
        prepared = self._prepare(raster)
        return observe(prepared, self._layout(prepared.raster.values.shape, steps, wedges))

    def _likelihood(self, seen: Observation) -> Likelihood:
        """With the terms that are always fitted, and the given shape or else an isotropic one."""
        shape = self._shape or Shape()
        coefficients = shape.parts + 2 * shape.hurst_order if self._shape else _DEFAULT_ANGLES
        if len(seen.rings) < 2 or seen.modes.sum() < _MODES_PER_PARAMETER * 2 * coefficients:
            raise AFBFError(
                "The image is too small for these settings: too few frequencies are left to fit. "
                "Widen scales, use fewer sectors or harmonics, or use a larger region."
            )
        terms, pinned = self._always_fitted, {}
        own = self._counted_in(1 / seen.pixel_width)
        if isinstance(own.roll_off, float):
            terms = (*terms, "roll_off")
            pinned = {("roll_off", 0): math.log(2 * np.pi / own.roll_off)}
        known_blur = own.blur if isinstance(own.blur, float | tuple) else None
        return Likelihood(seen, Spectrum(seen.leakage, shape, terms, known_blur), pinned)

    @property
    def _optional(self) -> frozenset[str]:
        """The terms that some candidates have and others lack."""
        names = [name for name, choice in self._switches().items() if choice == "auto"]
        return frozenset(names + ["blurred_noise"] * bool(self.noise))

    def _averages(self, seen: Observation) -> tuple[Average, Average]:
        """The one that gives the estimates, and the one that gives their errors."""
        if self._shape:
            return shaped_fit(self._likelihood(seen), self._optional)
        free = averaged_fit(self._likelihood(seen), self._optional, shaped=False)
        return free, free

    def check(self, model: Model, grid: Grid) -> None:
        self.truth(require_plane_field(model, "Whittle", intrinsic=True))
        self._in_pixels(grid.spacing, "1")
        check_size(grid.shape)

    def fit(self, raster: Raster) -> xr.Dataset:
        settings = self._in_pixels(raster.spacing[1], raster.units)
        reading = Reading(
            *settings._averages(settings._observe(raster)), self._angles, min(raster.spacing)
        )
        band = band_anisotropy(settings._prepare(raster), settings.scales)
        alternative = self._shape if self._shape and self.sectors != 1 else Shape(_DEFAULT_ANGLES)
        tests: dict[str, xr.Variable] = {}
        for name, subject, (statistic, freedom, p_value) in zip(
            ("isotropy", "hurst"),
            ("h and c", "h"),
            isotropy_tests(reading.free.leader, alternative),
            strict=True,
        ):
            tests |= {
                f"{name}_statistic": labelled((), statistic, f"χ² score for constant {subject}"),
                f"{name}_degrees_of_freedom": labelled((), freedom, "degrees of freedom"),
                f"{name}_p_value": labelled((), p_value, f"p-value of constant {subject}"),
            }
        return fit_dataset(reading, raster, tests | band)

    def truth(self, model: Model) -> xr.DataArray:
        return true_hurst(model, self._angles)

    def moments(self, model: Model, grid: Grid, method: Simulator | None) -> Moments:
        settings = self._in_pixels(grid.spacing, "1")
        layout, switches = settings._layout(grid.shape), settings._switches()
        if self.sectors and method is None and self.pixels == "point":
            likelihood = settings._likelihood(prediction.blank(grid, layout))
            if exact := prediction.at_truth(likelihood, model, grid):
                cautions = prediction.hidden_noise(exact.leader) if self.noise else []
                return prediction.moments_of(exact, self._angles, cautions)
        seen, cautions = prediction.expect(
            model, grid, method, layout, switches, bool(self.outliers)
        )
        return prediction.moments_of(settings._averages(seen)[0], self._angles, cautions)


def _switch(name: str, value: Any, *others: str, also: str = "") -> bool | str:
    if isinstance(value, np.bool_ | bool):
        return bool(value)
    if not isinstance(value, str) or value not in ("auto", *others):
        listed = ", ".join(["true", "false", *map(repr, others), *([also] if also else [])])
        raise AFBFError(f"{name} must be {listed} or 'auto', not {checks.brief(value)}.")
    return value


def _length(name: str, value: Any) -> bool | str | float:
    """A switch, or a known length. A length of 0 switches the effect off."""
    if isinstance(value, np.bool_ | bool | str) or value is None:
        return _switch(name, value, also="a known length")
    return checks.number(name, value) != 0 and checks.number(name, value, above=0)


def _mtf(pairs: Any) -> tuple[tuple[float, ...], ...]:
    table = tuple(checks.numbers("blur", pair) for pair in pairs)
    if not 1 <= len(table) <= _MOST_MTF_POINTS or any(len(pair) != 2 for pair in table):
        raise AFBFError(
            f"blur must list 1 to {_MOST_MTF_POINTS} pairs of (frequency, MTF), if it is a list."
        )
    frequency, value = np.array(table).T
    if (
        frequency[0] < 0
        or frequency[-1] == 0
        or (np.diff(frequency) <= 0).any()
        or not (0 <= value.min() <= value.max() <= 2)
    ):
        raise AFBFError("blur must list increasing frequencies, each with its MTF as a share of 1.")
    return table

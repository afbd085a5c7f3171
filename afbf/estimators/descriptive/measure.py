"""Every measurement of one image, in the units of its coordinates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from afbf.core import checks
from afbf.core.descriptions import provenance
from afbf.core.errors import AFBFError
from afbf.core.grids import Array, angle_coordinate, labelled
from afbf.core.lengths import METRES, in_metres, quantity
from afbf.core.rasters import Raster
from afbf.estimators.base import Z95, Measurement, interval_variables, warning_variable
from afbf.estimators.descriptive import heights as iso
from afbf.estimators.descriptive import volumes
from afbf.estimators.descriptive.anisotropy import (
    TOO_LITTLE_TEXTURE,
    anisotropy_variables,
    band_ends,
)
from afbf.estimators.descriptive.averages import (
    ANGLES,
    averaged,
    band_nodes,
    band_power,
    signature_nodes,
)
from afbf.estimators.descriptive.cells import (
    FEWEST_CYCLES,
    Cells,
    band_within,
    checked_band,
    longest_wave,
    pixel_steps,
    small_gaps_filled,
)
from afbf.estimators.descriptive.fabric import fabric_coordinates, fabric_variables
from afbf.estimators.descriptive.variogram import LAGS, variogram_slopes
from afbf.estimators.preparing.artefacts import LINES
from afbf.estimators.preparing.defects import MOST_MASKED
from afbf.estimators.preparing.findings import Findings
from afbf.estimators.preparing.prepared import Prepared, longest_tile, prepare
from afbf.estimators.preparing.volumes import VOLUME_TILE, PreparedVolume, prepare_volume
from afbf.estimators.stacks import estimate_quietly, warn_of
from afbf.models.volume.directions import AXES, direction_coordinates

_UNITS = METRES | {"um": 1e-6}
#: For images and volumes: the dimension of the reported directions, and their number.
_REPORTED = {2: ("angle", len(ANGLES)), 3: ("direction", len(AXES))}
Variables = dict[str, xr.Variable]


def measure(
    image: Any, scales: Sequence[float] | None = None, units: str = "pixel", mask: Any = None
) -> xr.Dataset:
    """Measure how rough an image is, at stated scales and directions, with no model.

    Every image has these values, so they serve to compare images from one instrument. They describe
    the image as it was recorded: blur raises the apparent h, and noise and aliasing lower it. For
    the h of the material, use `estimate`. Filled areas are left out. Spikes, streaks and scan lines
    are kept out as in a fit, except from the ISO parameters, which describe the whole surface.

    Parameters
    ----------
    image
        An image or a stack of them, as in `estimate`. A DataArray with a dimension z is a volume.
    scales
        The band, as (shortest, longest) wavelength. By default 4 to 32 pixels. Waves longer than a
        quarter of the shorter side are never used.
    units
        Those of `scales`: "pixel" for pixel widths; a unit of length such as "mm", "um" or "nm"; or
        "image" for the unit of the image's coordinates.
    mask
        True where a pixel is to be used.

    Returns
    -------
    xarray.Dataset
        Lengths are in the unit of the image's coordinates. All in the first four items have a
        standard error `_se`, and a 95 % interval `_lower` to `_upper`.

        - `band_hurst`, apparent h from the spectrum's slope over the band, and `variogram_hurst`,
          from the variogram's at lags of 1 to 4 pixels. On `angle` they are `band_hurst_by_angle`
          and `variogram_hurst_by_angle`.
        - `signature`, apparent h across one octave, on (`angle`, `wavelength`), and
          `signature_isotropic`, from all directions together.
        - `band_power`, the variance that the band's waves make up.
        - `band_direction` and `band_anisotropy`, with `band_p_value`, as from `anisotropy`.
        - `spectrum` and `spectrum_isotropic`, the density C(q) as in `analysis.psd`.
        - `rms_height`, `correlation_length` and `texture_aspect`, which are ISO 25178's Sq, Sal and
          Str after a plane is taken out.
        - The band, `band_scale_min` to `band_scale_max`; the longest wave that the image holds,
          `scale_limit`; the shortest `variogram_lag`; `notes`; and `warning`.

        A volume has `direction`, the three axes, in place of `angle`, and no Sal or Str. In place
        of `band_direction` it has a fabric on `principal`, from the strongest: `fabric_direction`,
        three vectors of the frequency, and `fabric_strength`, their shares of the band's power.
        Rods run along the weakest, and plates lie across the strongest. `fabric_anisotropy` is the
        degree of anisotropy, 1 − weakest / strongest.

    References
    ----------
    .. [1] J. A. Lynch, D. J. Hawkes and J. C. Buckland-Wright (1991), Analysis of texture in
       macroradiographs of osteoarthritic knees using the fractal signature, Physics in Medicine and
       Biology 36, 709-722.
    .. [2] ISO 25178-2, Geometrical product specifications: Surface texture: Areal.

    Examples
    --------
    >>> import afbf
    >>> texture = measure(afbf.simulate(afbf.isotropic(0.6), 257, seed=1))
    >>> round(texture.band_hurst.item(), 1), texture.signature.dims
    (0.6, ('angle', 'wavelength'))
    """
    settings = Measure.checked(scales, units)
    result = estimate_quietly(image, settings, mask)
    if result["signature"].chunks is None:
        # A small region of a large image lacks its longest waves.
        result = result.dropna("wavelength", how="all", subset=["signature_isotropic"])
    warn_of(result["warning"])
    return result.assign_attrs(provenance(scales=settings.scales), scale_units=units)


@dataclass(frozen=True)
class Measure(Measurement):
    """The settings of `measure`.

    A study whose pixels differ gives its largest as `pixel`, in `units`. The variogram's lags and
    the signature's wavelengths are then multiples of that, and so the same in every image.
    `scan_lines` and `outliers` are as in `Whittle`, whose settings a study's measurements follow.
    """

    scales: Sequence[float] | None = None
    units: str = "pixel"
    pixel: float | None = None
    scan_lines: bool | str = "auto"
    outliers: bool = True

    @classmethod
    def checked(cls, scales: Any, units: Any) -> "Measure":
        return cls(checked_band(scales), checks.choice("units", units, ("pixel", "image", *_UNITS)))

    def input_ndim(self, dims: tuple[Any, ...]) -> int:
        # A radiograph may keep the z of its volume.
        return 3 if "z" in dims and len(dims) > 2 else 2

    def _pixel_width(self, raster: Raster) -> float:
        """In `units`."""
        if self.units == "pixel":
            return 1.0
        if self.units == "image":
            return raster.spacing[-1]
        if (metres := in_metres(raster.units)) is None:
            raise AFBFError(
                f"The band is in {self.units}, but the image has no physical pixel size. "
                "Give it one when reading it, or give the band in pixels."
            )
        return raster.spacing[-1] * metres / _UNITS[self.units]

    def fit(self, raster: Raster) -> xr.Dataset:
        width, steps = self._pixel_width(raster), pixel_steps(raster)
        scales = self.scales and [length / width for length in self.scales]
        pixel = max(max(steps), (self.pixel or 0) / width)
        if raster.values.ndim == 3:
            return _of_volume(raster, scales, pixel)
        longest = scales[1] if scales else 0.0
        rows, columns = (
            n == self.scan_lines if self.scan_lines in LINES else self.scan_lines for n in LINES
        )
        prepared = prepare(
            raster, rows=rows, columns=columns, outliers=self.outliers, longest_wave=longest
        )
        filled, band = small_gaps_filled(prepared), band_within(prepared, scales)
        cells = Cells.of(filled)
        # A stack's images share their wavelengths, so these follow from the shape alone.
        sides = np.minimum(raster.values.shape, longest_tile(longest)) * np.array(steps)
        nodes = signature_nodes(2 * pixel, sides.min() / FEWEST_CYCLES)
        heights = iso.levelled_heights(prepared.raster.values, filled.scale)
        decay = iso.decay(heights, raster.spacing)
        lags = [lag * round(pixel / max(steps), 6) for lag in LAGS]
        striped = Cells.of(filled, with_stripes=True) if filled.spoilt.any() else cells
        variables = {
            **_band_variables(cells, band, filled),
            **_variogram_variables(*variogram_slopes(heights, filled, lags), "angle"),
            **anisotropy_variables(striped, band, raster),
            **_iso_variables(iso.rms_height(heights) * filled.scale, decay, raster),
            **_signature_variables(cells, nodes, filled),
        }
        cautions = prepared.findings.filling.cautions() + _band_cautions(scales, band, variables)
        notes = prepared.findings.filling.notes() + _notes(filled.findings, decay)
        coords = {"angle": angle_coordinate(ANGLES)}
        return _dataset(variables, coords, prepared, nodes, pixel, cautions, notes)


def _of_volume(raster: Raster, scales: Sequence[float] | None, pixel: float) -> xr.Dataset:
    prepared, steps = prepare_volume(raster), np.array(pixel_steps(raster))
    cells, band = volumes.cells_of(prepared), band_within(prepared, scales)
    sides = np.minimum(raster.values.shape, VOLUME_TILE) * steps
    nodes = signature_nodes(2 * pixel, sides.min() / FEWEST_CYCLES)
    values = prepared.raster.values
    # The lags are equally long along every axis, whatever the voxel's shape.
    lags = np.outer((pixel / steps[::-1]).round(6), LAGS)
    spread = volumes.rms_about_trend(values)
    used = np.multiply(band, raster.spacing[-1] if band[0] < band[1] else np.nan)
    variables = {
        **_band_variables(cells, band, prepared),
        **_variogram_variables(*volumes.variogram_slopes(values, list(lags)), "direction"),
        **fabric_variables(cells, band),
        **band_ends(used, raster),
        "rms_height": labelled((), spread, "RMS about a linear trend", raster.value_units),
        **_signature_variables(cells, nodes, prepared),
    }
    coords = direction_coordinates(AXES) | fabric_coordinates()
    cautions = _band_cautions(scales, band, variables)
    return _dataset(variables, coords, prepared, nodes, pixel, cautions, [])


def _dataset(
    variables: Variables,
    coords: Variables,
    prepared: Prepared | PreparedVolume,
    nodes: Array,
    pixel: float,
    cautions: list[str],
    notes: list[str],
) -> xr.Dataset:
    width, units = prepared.raster.spacing[-1], prepared.raster.units
    for name, length, words in (
        ("variogram_lag", pixel, "shortest lag of the variogram"),
        ("scale_limit", longest_wave(prepared), "longest wavelength that the image holds"),
    ):
        variables[name] = labelled((), length * width, words, units)
    variables["notes"] = xr.Variable((), "\n".join(notes), {"long_name": "notes, one per line"})
    variables["warning"] = warning_variable(cautions)
    coords["wavelength"] = labelled("wavelength", nodes[1:-1] * width, "wavelength", units)
    return xr.Dataset(variables, coords, {"pixel_width": width, "pixel_units": units})


def _with_interval(name: str, words: str, value: Any, se: Any, dims: Any = ()) -> Variables:
    ends = value - Z95 * se, value + Z95 * se
    return interval_variables(name, words, (value, se, *ends), dims=dims)


def _slope_variables(name: str, words: str, hurst: Array, covariance: Array, dim: str) -> Variables:
    """From the slopes in each direction, followed by that over all of them."""
    se = np.sqrt(np.diag(covariance))
    by_angle = _with_interval(f"{name}_by_{dim}", words, hurst[:-1], se[:-1], dim)
    return _with_interval(name, words, hurst[-1], se[-1]) | by_angle


def _squared(units: str) -> str:
    return "1" if units == "1" else f"{units}²"


def _band_variables(
    cells: Cells, band: tuple[float, float], prepared: Prepared | PreparedVolume
) -> Variables:
    dim, directions = _REPORTED[len(cells.size)]
    count = directions + 1
    slopes, power = (np.full(count, np.nan), np.full((count, count), np.nan)), np.full(2, np.nan)
    if band[0] < band[1]:
        slopes = averaged(cells, band_nodes(band)).corrected().slope()
        power = np.array(band_power(cells, band))
    # Power is positive and its errors are proportional, so its interval is a ratio.
    reach = math.exp(min(Z95 * power[1] / power[0], 50)) if power[0] > 0 else math.nan
    values = np.array([*power, power[0] / reach, power[0] * reach]) * prepared.scale**2
    units = _squared(prepared.raster.value_units)
    return {
        **_slope_variables("band_hurst", "apparent h from the spectrum", *slopes, dim),
        **interval_variables("band_power", "power in the band", list(values), units=units),
    }


def _variogram_variables(by_angle: Array, covariance: Array, dim: str) -> Variables:
    # Along perfect stripes nothing varies, and then the other directions give the mean.
    known = ~np.isnan(by_angle)
    shares = known / (known.sum() or math.nan)
    hurst = np.append(by_angle, shares @ np.nan_to_num(by_angle))
    variances = np.append(np.diag(covariance), shares @ np.nan_to_num(covariance) @ shares)
    words = "apparent h from the variogram"
    return _slope_variables("variogram_hurst", words, hurst, np.diag(variances), dim)


def _iso_variables(rms_height: float, decay: iso.Decay, raster: Raster) -> Variables:
    return {
        "rms_height": labelled((), rms_height, "RMS height Sq", raster.value_units),
        "correlation_length": labelled((), decay.shortest, "correlation length Sal", raster.units),
        "texture_aspect": labelled((), decay.shortest / decay.longest, "texture aspect ratio Str"),
    }


def _signature_variables(
    cells: Cells, nodes: Array, prepared: Prepared | PreparedVolume
) -> Variables:
    averages, raster = averaged(cells, nodes).corrected(), prepared.raster
    held = np.where(nodes[1:-1] <= longest_wave(prepared) * (1 + 1e-9), 1, np.nan)
    hurst, se = (own * held for own in averages.signature())
    ndim = len(cells.size)
    cell = prepared.scale**2 * raster.spacing[-1] ** ndim
    power = averages.power_at(nodes)[:, 1:-1] * held * cell
    raised = (raster.value_units, "²"), (raster.units, "²³"[ndim - 2])
    units = " ".join(unit + exponent for unit, exponent in raised if unit != "1") or "1"
    both, words = (_REPORTED[ndim][0], "wavelength"), "power spectral density C(q)"
    return {
        **_with_interval("signature", "apparent h", hurst[:-1], se[:-1], both),
        **_with_interval("signature_isotropic", "apparent h", hurst[-1], se[-1], "wavelength"),
        "spectrum": labelled(both, power[:-1], words, units),
        "spectrum_isotropic": labelled("wavelength", power[-1], words, units),
    }


def _band_cautions(
    scales: Sequence[float] | None, band: tuple[float, float], variables: Variables
) -> list[str]:
    if np.isnan(variables["band_hurst"].values):
        return ["The image holds none of the band's wavelengths. Choose a band within its size."]
    cautions = [TOO_LITTLE_TEXTURE] if np.isnan(variables["band_anisotropy"].values) else []
    if scales and not np.allclose(scales, band, rtol=0.01):
        cautions.append(
            f"The image holds only part of the band, {band[0]:.3g} to {quantity(band[1], 'pixels')}"
            ", and is measured over that."
        )
    return cautions


def _notes(findings: Findings, decay: iso.Decay) -> list[str]:
    found = {
        "spikes or streaks": findings.spikes and findings.masked <= MOST_MASKED,
        **{f"scan lines along the {name}": True for name in findings.lines},
    }
    notes = []
    if faults := [words for words, is_there in found.items() if is_there]:
        notes.append(
            f"The image has {' and '.join(faults)}. They are kept out of the spectrum and the "
            "variogram, but count in Sq, Sal and Str."
        )
    if findings.masked > MOST_MASKED:
        notes.append("Spikes or edges are too many to leave out, and count as texture.")
    if findings.hum:
        notes.append("Periodic waves are kept out of the spectrum, but count in the rest.")
    if findings.jpeg:
        notes.append("JPEG compression has altered the wavelengths under 8 pixels.")
    if not decay.complete:
        notes.append(
            "In one direction the heights stay correlated across the image, so Str is at most "
            "the value given."
        )
    return notes

"""A Whittle fit as a Dataset."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr

from afbf.core.grids import Array, angle_coordinate, labelled, wrap_angle
from afbf.core.rasters import Raster
from afbf.estimators import summary
from afbf.estimators.base import Z95, in_degrees, interval_variables, verdict_variables, with_error
from afbf.estimators.preparing.artefacts import LEVELLED_CYCLES, LINES
from afbf.estimators.whittle import diagnostics, sizes, terms
from afbf.estimators.whittle.averaging import Average
from afbf.estimators.whittle.bins import RINGS_PER_OCTAVE
from afbf.estimators.whittle.likelihood import Solution
from afbf.estimators.whittle.misfit import Misfit
from afbf.estimators.whittle.notes import notes_on
from afbf.estimators.whittle.observation import Observation, in_strips
from afbf.estimators.whittle.response import PIVOT
from afbf.estimators.whittle.uncertainty import THETA, Reading, mean_profiles

_POINTS_PER_OCTAVE = 3
#: Keeps the list of bins within the 2000 characters of a text variable in a lazy stack.
_MOST_LISTED_BINS = 120
#: The version of the JSON in `profiles` and `left_out`.
RECORD_FORMAT = 1


def fit_dataset(reading: Reading, raster: Raster, others: dict[str, xr.Variable]) -> xr.Dataset:
    """The reading's angles are equally spaced."""
    leader, at, dense = reading.fitted.leader, reading.reported, reading.dense
    seen, misfit = leader.observation, _misfit(leader)
    judgement = diagnostics.judge(
        reading, misfit if reading.free is reading.fitted else _misfit(reading.free.leader)
    )
    fitted = seen.modes > 0
    rings = seen.bins.ring[fitted].min(), seen.bins.next_ring[fitted].max()
    shortest, longest = 2 ** (np.array(rings) / RINGS_PER_OCTAVE) / seen.pixel_width
    measured, found = sizes.sizes_of(reading.free), _terms_found(leader)
    notes = notes_on(measured, seen, found, shortest, raster)
    log_c, log_c_se = reading.log_topothesy
    band = np.exp(np.clip(log_c + np.outer([0, -Z95, Z95], log_c_se), -700, 700))
    hurst = np.array([reading.hurst, reading.se, *reading.interval])
    scale, spectra = _spectra(reading.fitted, reading.angles, max(raster.values.shape))
    variables = {
        **interval_variables(
            "hurst", "Hurst index h", list(hurst[:, at]), dims="angle", symbol="h"
        ),
        "topothesy": labelled("angle", band[0, at], "topothesy c"),
        "log_topothesy_se": labelled("angle", log_c_se[at], "standard error of log c"),
        **with_error("hurst_mean", *reading.mean, "mean of h over direction"),
        **with_error(
            "hurst_difference",
            reading.hurst[at] - reading.mean[0],
            reading.difference_se[at],
            "h less its mean",
            dims="angle",
        ),
        **_extremes(reading),
        **_profile("hurst_profile", "h", *hurst[[0, 2, 3], dense]),
        **_profile("topothesy_profile", "c", *band[:, dense]),
        "scale_min": labelled((), shortest, "shortest wavelength fitted", "pixel"),
        "scale_max": labelled((), longest, "longest wavelength fitted", "pixel"),
        "misfit": labelled((), misfit.size, "RMS log-ratio of spectrum to fit"),
        "misfit_p_value": labelled((), misfit.p_value, "p-value of the misfit"),
        "departure": labelled(
            (), reading.free.departure, "size of the log-spectrum's random departure"
        ),
        "unevenness": labelled(
            (), math.sqrt(seen.findings.unevenness), "relative SD of the local roughness"
        ),
        **spectra,
        **verdict_variables(judgement.verdict, judgement.cautions, notes),
        "difference_verdict": _text(
            judgement.difference_verdict, "how far differences of h can be trusted"
        ),
        "shape": _text(_shape_in_words(leader), "shape that has most weight"),
        "terms": _text(" ".join(found), "effects of the instrument that have most weight"),
        "candidates": _text(_weights(reading.free), "weight and mean h of each candidate"),
        "profiles": _record(_profiles(reading), "coefficients of the fit, as JSON"),
        "left_out": _record(_left_out(seen), "frequencies left out, as JSON"),
    }
    for name, size in measured.items():
        variables |= with_error(name, *size, *sizes.LABELS[name])
    coords = {
        "angle": angle_coordinate(reading.angles),
        "theta": labelled("theta", THETA, "frequency direction θ", "rad"),
        "scale": labelled("scale", scale, "wavelength", "pixel"),
    }
    height, width = raster.spacing
    attrs = {"pixel_width": width, "pixel_height": height, "pixel_units": raster.units}
    return xr.Dataset(variables | others, coords, attrs)


def _misfit(fit: Solution) -> Misfit:
    """In cells of half an octave by 30°, or in rings for a fit that was asked to be isotropic."""
    bins, groups = fit.observation.bins, 1 if fit.spectrum.shape.sectors == 1 else 6
    group = np.floor(bins.direction / np.pi * groups + 0.5 + 1e-9).astype(int) % groups
    return Misfit.of(fit, bins.ring // (RINGS_PER_OCTAVE // 2) * groups + group)


def _shape_in_words(fit: Solution) -> str:
    shape, edges = fit.spectrum.shape, np.sort(wrap_angle(fit.values["edges"]))
    if shape.edges:
        waves = ", and a smooth part" * bool(shape.level_order)
        return f"{len(edges)} steps with edges at {in_degrees(edges)}{waves}"
    if shape.sectors:
        return f"{shape.sectors} sector{'s' * (shape.sectors > 1)}"
    return f"smooth h of order {shape.hurst_order}, and c of order {shape.level_order}"


def _weights(average: Average) -> str:
    """A line for each candidate with a weight of 1 % or more."""
    lines = []
    for weight, fit in zip(average.weights, average.fits, strict=True):
        hurst = fit.spectrum.profiles(THETA, fit.values)[0].mean()
        instrument = " ".join(fit.spectrum.terms) or "no instrument"
        shape = fit.spectrum.shape
        parts = [f"{shape.parts} steps"] * (shape.parts > 1) + ["smooth"] * bool(shape.level_order)
        if weight >= 0.01:
            named = " and ".join(parts) or "isotropic"
            lines.append(f"{weight:.0%}: mean h {hurst:.2f}; {instrument}; {named}")
    return "\n".join(lines)


def _text(text: str, long_name: str) -> xr.Variable:
    return xr.Variable((), text, {"long_name": long_name})


def _record(content: dict[str, Any], long_name: str) -> xr.Variable:
    def short(values: Array) -> list[float]:
        return [float(f"{value:.8g}") for value in values]

    text = json.dumps({"format": RECORD_FORMAT, **content}, separators=(",", ":"), default=short)
    return _text(text, long_name)


def _profile(
    name: str, symbol: str, value: Array, lower: Array, upper: Array
) -> dict[str, xr.Variable]:
    return {
        name: labelled("theta", value, f"{symbol}(θ)"),
        f"{name}_lower": labelled("theta", lower, f"lower end of the 95 % interval of {symbol}"),
        f"{name}_upper": labelled("theta", upper, f"upper end of the 95 % interval of {symbol}"),
    }


def _terms_found(fit: Solution) -> list[str]:
    spectrum, findings = fit.spectrum, fit.observation.findings
    found = {name: name in spectrum.terms for name in terms.TERMS}
    found["blur"] |= spectrum.known_blur is not None
    for name in LINES:
        found[name] |= findings.lines.get(name, 0) > 0
    found["levelled"] = any(contrast < 0 for contrast in findings.lines.values())
    found |= {"spikes": findings.spikes > 0, "hum": bool(findings.hum), "jpeg": findings.jpeg}
    return [name for name, present in found.items() if present]


def _extremes(reading: Reading) -> dict[str, xr.Variable]:
    """Those of the curve. One that lies on a bound or in an undetermined direction is NaN."""
    values, ends = reading.extremes, reading.ends
    se, covariance = reading.se[ends], reading.covariance[np.ix_(ends, ends)]
    known = (se <= summary.WIDEST_USEFUL_SE) & ~diagnostics.on_bound(reading.hurst[ends])
    least, most = np.where(known, 1, np.nan)
    # Every direction that is undetermined might be the smoothest, since that is what buries one.
    most *= np.nan if reading.buried[reading.curve].any() else 1
    range_se = math.sqrt(max(covariance.trace() - 2 * covariance[0, 1], 0))
    variables: dict[str, xr.Variable] = {}
    for name, error, factor in (
        ("hurst_min", se[0], least),
        ("hurst_max", se[1], most),
        ("anisotropy", range_se, least * most),
    ):
        variables |= with_error(name, values[name] * factor, error * factor, *summary.LABELS[name])
    for name, factor in (("angle_min", least), ("angle_max", most)):
        variables[name] = labelled((), values[name] * factor, *summary.LABELS[name])
    return variables


def _profiles(reading: Reading) -> dict[str, Any]:
    """The mean h and log c as a constant per step and harmonics, and the leading instrument."""
    (shape, values), leader = mean_profiles(reading.fitted), reading.fitted.leader
    layout, scale = leader.spectrum.layout, leader.observation.scale
    edges = layout.origin + np.arange(shape.parts) * np.pi / shape.parts
    edges = values["edges"] % np.pi if shape.edges else edges
    order, count = np.argsort(edges), shape.offsets[1]
    hurst = np.pad(values["hurst"], (0, len(values["level"]) - len(values["hurst"])))
    log_c = values["level"] + reading.lever * hurst
    log_c[0] += 2 * math.log(scale)

    def steps_and_waves(series: Array) -> list[Array]:
        return [series[0] + (series[1:][order] if count else np.zeros(1)), series[1 + count :]]

    variances = ("noise", "blurred_noise", *LINES)
    instrument = {
        n: leader.values[n] * scale ** (2 * (n in variances)) for n in leader.spectrum.terms
    }
    if "blur" in instrument:
        instrument["blur"][0] /= layout.pixel_width
    if "roll_off" in instrument:
        instrument["roll_off"][0] += math.log(layout.pixel_width)
    return {
        "tile": layout.tile,
        "edges": edges[order],
        "hurst": steps_and_waves(values["hurst"]),
        "log_topothesy": steps_and_waves(log_c),
        **instrument,
    }


def _left_out(seen: Observation) -> dict[str, Any]:
    """The frequency up to which each axis's strip reaches, and (ring, next ring, wedge) of hum."""
    layout = seen.bins.layout
    bins, lines = seen.bins, seen.findings.lines
    humming = np.flatnonzero(seen.spoilt & ~in_strips(bins, lines))[:_MOST_LISTED_BINS]
    return {
        **{n: LEVELLED_CYCLES / layout.tile[1 - k] * (n in lines) for k, n in enumerate(LINES)},
        "origin": layout.origin,
        "wedges": layout.wedges,
        "rings_per_octave": RINGS_PER_OCTAVE,
        "ring_zero": 1 / layout.pixel_width,
        "bins": np.column_stack([bins.ring, bins.next_ring, bins.wedge])[humming].tolist(),
    }


def _spectra(average: Average, angles: Array, side: int) -> tuple[Array, dict[str, xr.Variable]]:
    """Power per direction and wavelength, with the Laplacian's gain taken out.

    The fit is continued over the scales it left out. NaN marks cells that hold no frequency.
    """
    seen = average.leader.observation
    bins, width = seen.bins, seen.pixel_width
    points = math.ceil(_POINTS_PER_OCTAVE * math.log2(side * width / 2))
    point = bins.ring // (RINGS_PER_OCTAVE // _POINTS_PER_OCTAVE) - 1
    sector = np.floor((bins.direction - angles[0]) * len(angles) / np.pi + 0.5 + 1e-9).astype(int)
    shown = (point >= 0) & (point < points) & ~seen.spoilt
    cell = (sector % len(angles) * points + point)[shown]

    def pooled(power: Any) -> Array:
        sums = np.bincount(cell, (power * bins.cells)[shown], len(angles) * points)
        return sums.reshape(len(angles), -1)

    gain = pooled(bins.gain) / seen.scale**2
    gain[gain == 0] = np.nan
    scale = 2 ** ((np.arange(points) + 1.5) / _POINTS_PER_OCTAVE)

    def noise(fit: Solution) -> Array:
        blur = fit.spectrum.blur(PIVOT * np.exp(fit.spectrum.response.log_radius), fit.values)[0]
        blurred = fit.values.get("blurred_noise", 0) * blur * bins.gain
        return fit.spectrum.added_noise(fit.values) + blurred

    def transfer(fit: Solution) -> Array:
        radius, sharpening = 2 * np.pi / scale, fit.values.get("sharpening", (0, 0))
        gain = terms.sharpening_transfer(radius * width, 0 * radius, *sharpening)[0]
        return fit.spectrum.blur(radius, fit.values)[0] * gain

    # A candidate with a trace of weight would give a clean image a trace of noise.
    noise_power = average.mean(noise) * bool(np.any(noise(average.leader)))
    dims = ("angle", "scale")
    variables = {
        name: labelled(dims, pooled(power) / gain, long_name)
        for name, power, long_name in (
            ("spectrum", seen.means, "power spectrum"),
            ("spectrum_fit", average.mean(lambda fit: fit.point.smooth), "fitted power spectrum"),
            (
                "spectrum_texture",
                np.exp(average.mean(lambda fit: np.log(fit.spectrum.texture(fit.values) + 1e-300))),
                "fitted power law, without the instrument",
            ),
            ("spectrum_noise", noise_power, "fitted noise, that of scan lines included"),
        )
    }
    modes = pooled(seen.leakage.window.modes_per_cell)
    return scale / width, variables | {
        "spectrum_modes": labelled(dims, modes, "independent modes behind the spectrum"),
        "transfer": labelled(
            "scale", average.mean(transfer), "power transfer of the blur and sharpening"
        ),
    }

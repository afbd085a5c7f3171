"""From a Whittle fit back to a model, to a texture like the image, and to the frequencies used."""

import json
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft

from afbf.core.descriptions import from_description
from afbf.core.errors import AFBFError
from afbf.core.grids import Array
from afbf.core.seeds import Noise
from afbf.estimators.preparing.artefacts import LINES
from afbf.estimators.preparing.periodogram import lattice_frequencies
from afbf.estimators.whittle import terms
from afbf.estimators.whittle.priors import LEAST_HURST, MOST_HURST
from afbf.estimators.whittle.results import RECORD_FORMAT
from afbf.estimators.whittle.shapes import harmonics
from afbf.models.density.rolled_off import RolledOff
from afbf.models.plane.fields import AFBF
from afbf.models.profiles import Constant, Fourier, Profile, Step

_SMOOTHEST_AFBF = 0.99
#: Steps with a smooth part on top are cut into this many more steps.
_STAIRS = 60
_DIRECTIONS = 720


def _record(fit: xr.Dataset, name: str) -> dict[str, Any]:
    if not isinstance(fit, xr.Dataset) or "topothesy" not in fit:
        raise AFBFError("fit must come from estimate with Whittle: no other fits a whole model.")
    if fit["hurst"].dims != ("angle",):
        raise AFBFError("fit must be that of one image. Select one with .isel.")
    record = json.loads(fit[name].item()) if name in fit else {}
    if record.get("format", RECORD_FORMAT) > RECORD_FORMAT:
        raise AFBFError("This fit was made by a later version of afbf. Upgrade to read it.")
    return record


def _profiles_of_release_1(fit: xr.Dataset) -> dict[str, Any]:
    """Those fits hold only the values at their angles, which fix sectors or harmonics."""
    settings = from_description(fit.attrs.get("estimator", ""), family="estimator")
    angles = fit["angle"].values
    values = {"hurst": fit["hurst"].values, "log_topothesy": np.log(fit["topothesy"].values)}
    if not settings.harmonics:
        edges = angles - np.pi / (2 * len(angles))
        return {"edges": edges, **{name: (steps, []) for name, steps in values.items()}}
    design = np.column_stack([np.ones(len(angles)), harmonics(angles, settings.harmonics)])
    series = {name: np.split(np.linalg.lstsq(design, v)[0], [1]) for name, v in values.items()}
    return {"edges": [0.0], **series}


def _profile(edges: Array, steps: Array, waves: Array, *, log: bool) -> Profile:
    if len(steps) == 1 and np.any(waves):
        series = Fourier(steps[0], list(waves[::2]), list(waves[1::2]), log=log)
        # Between the fitted directions, a series that sits on the bound can dip below it.
        least = np.inf if log else series(np.linspace(0, np.pi, 1441)).min()
        return replace(series, mean=series.mean + max(0, LEAST_HURST / 2 - least))
    if np.any(waves):
        stairs = np.union1d(edges, edges[0] + np.arange(1, _STAIRS) * np.pi / _STAIRS)
        middles = stairs + np.diff(stairs, append=edges[0] + np.pi) / 2
        steps = (
            steps[np.searchsorted(edges, middles) - 1] + harmonics(middles, len(waves) // 2) @ waves
        )
        edges = stairs
    steps = np.exp(np.clip(steps, -700, 700)) if log else np.clip(steps, LEAST_HURST, MOST_HURST)
    return Step(edges.tolist(), steps.tolist()) if len(steps) > 1 else Constant(steps[0])


def fitted_model(fit: xr.Dataset) -> AFBF | RolledOff:
    """The model that a `Whittle` fit describes, in the image's units of length and value.

    It is the texture alone: blur, roll-off and noise are not part of it. To draw it at the image's
    scale, pass `spacing=fit.pixel_width` to `simulate`.

    Parameters
    ----------
    fit
        The result of `estimate` for one image.

    Returns
    -------
    AFBF
        Its `hurst` and `topothesy` give the fitted profiles in any direction. If h reaches 0.99
        anywhere, it is instead the same power law levelled off beyond the image's size, since only
        then does it exist.

    References
    ----------
    Bonami and Estrade (2003), for the model.

    Examples
    --------
    >>> import afbf
    >>> fit = afbf.estimate(afbf.simulate(afbf.two_cone(0.6, 0.4, rotation=0.3), 257, seed=1))
    >>> fitted_model(fit).hurst([1.0, 1.2]).round(1)
    array([0.6, 0.4])
    """
    record = _record(fit, "profiles") or _profiles_of_release_1(fit)
    edges = np.array(record["edges"])
    hurst = _profile(edges, *map(np.array, record["hurst"]), log=False)
    topothesy = _profile(edges, *map(np.array, record["log_topothesy"]), log=True)
    if hurst(np.linspace(0, np.pi, 1441)).max() < _SMOOTHEST_AFBF:
        return AFBF(hurst, topothesy)
    return RolledOff(hurst, topothesy, 2 * float(fit["scale"][-1]) * fit.attrs["pixel_width"])


def _aspect(fit: xr.Dataset) -> float:
    return fit.attrs.get("pixel_height", fit.attrs["pixel_width"]) / fit.attrs["pixel_width"]


def simulate_fit(fit: xr.Dataset, shape: tuple[int, int], seed: int) -> Array:
    """A texture with the fitted spectrum, instrument included, on the image's pixels.

    It is for the eye: a part of a periodic field, with the distant aliases taken as white noise. A
    fit says nothing of offset or tilt, so they are taken out.
    """
    record, model, aspect = _record(fit, "profiles"), fitted_model(fit), _aspect(fit)
    size = tuple(fft.next_fast_len(n + n // 2, real=True) for n in shape)
    theta = (np.arange(_DIRECTIONS) + 0.5) * np.pi / _DIRECTIONS
    hurst = model.hurst(theta)
    level = model.topothesy(theta) * fit.attrs["pixel_width"] ** (2 * hurst)
    width, tail, after = record.get("blur", (float(fit.get("blur", 0)), 0, 0))
    omega_x, omega_y = (omega.astype(np.float32) for omega in lattice_frequencies(size))
    landed = terms.blur_transfer(np.hypot(omega_x, omega_y / aspect), width, tail)[0]

    def blur(radius: Array) -> Array:
        return (1 - after) * terms.blur_transfer(radius, width, tail)[0] + after * landed

    spectrum = (
        blur(np.array(4 * np.pi)) * np.pi * np.mean(level * (3.4 * np.pi) ** (-2 * hurst) / hurst)
    )
    for i, j in product((-1, 0, 1), repeat=2):
        x, y = omega_x + 2 * np.pi * i, (omega_y + 2 * np.pi * j) / aspect
        radius = read = np.maximum(np.hypot(x, y), 2 * np.pi / max(size))
        if "roll_off" in record:
            read = radius * np.exp(terms.roll_off_shift(radius, *record["roll_off"])[0])
        k = (np.arctan2(y, x) / np.pi % 1 * _DIRECTIONS).astype(int) % _DIRECTIONS
        spectrum += (
            (2 * np.pi) ** 2 / aspect * level[k] * read ** (-2 * hurst[k] - 2) * blur(radius)
        )
    spectrum += record.get("blurred_noise", [0])[0] * landed
    if "sharpening" in record:
        spectrum *= terms.sharpening_transfer(omega_x, omega_y, *record["sharpening"])[0]
    spectrum += (
        record.get("noise", [0])[0] if record else float(fit["noise"]) ** 2
    ) + _line_spectrum(fit, record, size)

    white = Noise(seed).stream().standard_normal(size)
    field = fft.irfft2(fft.rfft2(white) * np.sqrt(spectrum), size)[: shape[0], : shape[1]][::-1]
    field -= field.mean()
    for ramp in np.ix_(*(np.arange(n) - (n - 1) / 2 for n in shape)):
        field -= ramp * np.mean(ramp * field) / np.mean(ramp**2)
    return field


def _line_spectrum(fit: xr.Dataset, record: dict[str, Any], size: tuple[int, ...]) -> Array:
    """The fitted terms of scan-line noise, with the rest of its variance as offsets."""
    noisy = [name for name in LINES if name in str(fit.get("terms", xr.DataArray("")).item())]
    offsets = float(fit.get("scan_lines", 0)) ** 2 - sum(sum(record.get(n, ())) for n in LINES)
    spectrum = np.zeros((size[0], size[1] // 2 + 1))
    for name in noisy:
        length, tile = size[1 - LINES.index(name)], record["tile"][1 - LINES.index(name)]
        distance = np.abs(fft.fftfreq(length, 1 / length))
        covariance = np.full(length, max(offsets, 0) / len(noisy))
        for variance, share in zip(record.get(name, ()), terms.LINE_LENGTHS, strict=False):
            covariance += variance * np.exp(-distance / (share * tile))
        power = np.maximum(fft.fft(covariance).real, 0)
        spectrum += power[: spectrum.shape[1]] if name == "rows" else power[:, None]
    return spectrum


def left_out(fit: xr.Dataset, fx: Array, fy: Array) -> Array:
    """Whether the fit left out these frequencies, in cycles per pixel along x and along y (up)."""
    record, (fx, fy) = _record(fit, "left_out"), np.broadcast_arrays(fx, fy)
    upward = fy / _aspect(fit)
    wavelength = 1 / np.maximum(np.hypot(fx, upward), 1e-300)
    unused = (wavelength < float(fit["scale_min"])) | (wavelength > float(fit["scale_max"]))
    if record:
        unused |= (np.abs(fx) < record["rows"]) | (np.abs(fy) < record["columns"])
        ring = record["rings_per_octave"] * np.log2(wavelength / record.get("ring_zero", 1))
        turn = ((np.arctan2(upward, fx) - record["origin"]) / np.pi + 1e-13) % 1
        wedge = (turn * record["wedges"]).astype(int)
        for first, last, spoilt in record["bins"]:
            unused |= (wedge == spoilt) & (ring >= first) & (ring < last)
    return unused

"""The size of each of the instrument's effects in a fit, with its standard error."""

import math

import numpy as np

from afbf.estimators.preparing.artefacts import LEVELLED_CYCLES, LINES
from afbf.estimators.whittle.averaging import Average
from afbf.estimators.whittle.likelihood import Solution
from afbf.estimators.whittle.observation import in_strips
from afbf.estimators.whittle.response import PIVOT

Size = tuple[float, float]
_SHORT_WAVES = 8
LABELS = {
    "blur": ("blur, as a standard deviation", "pixel"),
    "roll_off": ("wavelength of the roll-off", "pixel"),
    "noise": ("noise, as an SD", "1"),
    "scan_lines": ("scan-line noise, as an SD", "1"),
    "sharpening": ("gain of the sharpening", "1"),
    "hum": ("amplitude of the periodic hum", "1"),
    "spikes": ("share of the pixels in spikes", "1"),
}


def sizes_of(average: Average) -> dict[str, Size]:
    """By the names of `LABELS`. An effect that the leading candidate lacks has size 0.

    The others are averaged over the candidates that have them.
    """
    seen, each = average.leader.observation, [_sizes_in(fit) for fit in average.fits]
    sizes = dict.fromkeys(LABELS, (0.0, 0.0))
    for name in each[0]:
        weights = average.weights * [name in own for own in each]
        values, errors = np.array([own.get(name, (0, 0)) for own in each]).T
        mean = np.average(values, weights=weights)
        sizes[name] = mean, math.sqrt(np.average(errors**2 + (values - mean) ** 2, weights=weights))
    findings, pixels, spectrum = seen.findings, seen.leakage.window.energy, average.leader.spectrum
    if findings.hum:
        # The strongest wave's error is set by the texture's own power at its frequency.
        omega_x, omega_y, _ = np.array(max(findings.hum, key=lambda wave: wave[2]))
        radius = np.log(spectrum.layout.radius(omega_x, omega_y) / PIVOT)
        near = np.abs(spectrum.response.log_radius - radius) < 0.25
        texture = average.leader.point.expected / seen.bins.gain
        power = np.median(texture[near]) if near.any() else 0.0
        amplitude = math.hypot(*(wave[2] for wave in findings.hum))
        sizes["hum"] = amplitude, seen.scale * math.sqrt(2 * power / pixels)
    sizes["spikes"] = findings.spikes, math.sqrt(findings.spikes / pixels)
    return sizes


def _sizes_in(fit: Solution) -> dict[str, Size]:
    seen, spectrum, sizes = fit.observation, fit.spectrum, {}
    for name in {"blur", "roll_off", "sharpening"}.intersection(spectrum.terms):
        first = fit.likelihood.blocks[name].start
        sizes[name] = fit.values[name][0], math.sqrt(fit.covariance[first, first])
    if "blur" in sizes:
        sizes["blur"] = sizes["blur"][0], math.prod(sizes["blur"])
    elif spectrum.known_blur is not None:
        # The Gaussian that halves the power at the same frequency.
        radius = np.geomspace(0.01, 100, 2000)
        halved = np.interp(-0.5, -np.minimum.accumulate(spectrum.blur(radius, {})[0]), radius)
        gaussian = spectrum.known_blur if isinstance(spectrum.known_blur, float) else None
        sizes["blur"] = gaussian or math.sqrt(math.log(2)) / float(halved), 0.0
    if "roll_off" in sizes:
        wavelength = 2 * np.pi / math.exp(sizes["roll_off"][0])
        sizes["roll_off"] = wavelength, wavelength * sizes["roll_off"][1]
    for name in sizes.keys() & {"blur", "roll_off"}:
        sizes[name] = tuple(np.divide(sizes[name], spectrum.layout.pixel_width))
    transfer = spectrum.blur(PIVOT * np.exp(spectrum.response.log_radius), fit.values)[0]
    noise = _variance(fit, noise=1, blurred_noise=np.average(transfer, weights=seen.bins.cells))
    lines = np.add(_variance(fit, rows=1, columns=1), _offsets(fit))
    for name, (variance, doubt) in (("noise", noise), ("scan_lines", lines)):
        if variance:
            sizes[name] = (
                seen.scale * math.sqrt(variance),
                seen.scale * (doubt / variance) ** 0.5 / 2,
            )
    return sizes


def _variance(fit: Solution, **shares: float) -> Size:
    """The sum of these shares of the terms' variances, and its own variance."""
    row = np.zeros(len(fit.point.parameters))
    for name in shares.keys() & fit.spectrum.terms:
        row[fit.likelihood.blocks[name]] = shares[name] * fit.values[name]
    return row.sum(), float(row @ fit.covariance @ row)


def _offsets(fit: Solution) -> Size:
    """The variance that the strips which were left out hold beyond the fit, and its own."""
    seen, variance, doubt = fit.observation, 0.0, 0.0
    bins, window = seen.bins, seen.leakage.window
    for name in (name for name, contrast in seen.findings.lines.items() if contrast > 0):
        # Offsets have a flat spectrum across the lines, and stand out best at short waves.
        strip = in_strips(bins, [name]) & (bins.wavelength < _SHORT_WAVES)
        cells, along = bins.cells * strip, 1 - LINES.index(name)
        if cells.any():
            width = 2 * int(LEVELLED_CYCLES * window.size[along] / window.tile[along]) + 1
            excess = np.average((seen.means - fit.point.expected) / bins.gain, weights=cells)
            offsets = max(excess, 0) * width / window.size[along]
            variance, doubt = variance + offsets, doubt + offsets**2 * width / cells.sum()
    return variance, doubt

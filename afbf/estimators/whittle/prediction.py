"""The bias and variance of a Whittle fit, from the periodogram that a model gives on average."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from afbf.core.cache import cached
from afbf.core.errors import AFBFError
from afbf.core.grids import Array, Grid
from afbf.estimators.base import Moments
from afbf.estimators.mean_periodogram import mean_periodogram
from afbf.estimators.preparing import artefacts
from afbf.estimators.preparing.artefacts import LINES
from afbf.estimators.preparing.findings import Findings
from afbf.estimators.whittle.averaging import Average
from afbf.estimators.whittle.bins import Layout
from afbf.estimators.whittle.departures import Departures
from afbf.estimators.whittle.likelihood import Likelihood, Solution
from afbf.estimators.whittle.observation import Leakage, Observation, full_leakage
from afbf.estimators.whittle.priors import LEAST_HURST, MOST_HURST, Values
from afbf.estimators.whittle.response import PIVOT
from afbf.estimators.whittle.shapes import Shape
from afbf.estimators.whittle.spectrum import Spectrum
from afbf.estimators.whittle.uncertainty import profile_in
from afbf.models.base import Model
from afbf.models.plane.fields import AFBF
from afbf.simulators.base import Simulator
from afbf.simulators.instrument import Observed

#: Spikes of this many steps are all found, and up to this share of them are interpolated.
_PLAIN_SPIKE, _FEW_SPIKES = 15, 0.015
#: Where the candidates differ by more than this share of the predicted error, so do the images'
#: weights on them, which the prediction takes as fixed.
_BORDERLINE = 0.5
#: A departure of this size outweighs chance at all but the longest waves.
_ROUGH = 0.1
#: Where noise of this share of the finest scales' power is within one standard error of none, most
#: of the prior on noise is not ruled out.
_HIDDEN_NOISE = 0.2


def _leakage(grid: Grid, layout: Layout) -> Leakage:
    return full_leakage(tuple(n - 2 for n in grid.shape), layout)


@cached
def blank(grid: Grid, layout: Layout) -> Observation:
    """An observation that has the weights of any on this grid, and no departures."""
    leakage = _leakage(grid, layout)
    seen = _observation(leakage, np.ones(leakage.bins.of_cell.shape), set())
    return replace(seen, departures=Departures.none(seen.means))


def _observation(leakage: Leakage, power: Array, levelled: set[str]) -> Observation:
    findings = Findings(lines=dict.fromkeys(levelled, 0.0))
    seen = Observation.of(leakage, power, findings, np.zeros(power.shape, bool))
    return replace(seen, averaged=True)


def at_truth(likelihood: Likelihood, model: Model, grid: Grid) -> Average | None:
    """The fit to the mean periodogram of a true field that is constant on the sectors, if it is.

    The likelihood is debiased, so that fit is the model itself but for the pull of the priors,
    and no other candidate has weight.
    """
    spectrum = likelihood.spectrum
    if spectrum.terms or spectrum.known_blur or type(model) is not AFBF:
        return None
    theta = spectrum.pieces[0]
    borders = (np.array(model.breaks) - spectrum.layout.origin) * len(theta) / np.pi
    steps = len(model.hurst.levels) and len(model.topothesy.levels)
    if not steps or (np.abs(borders - np.round(borders)) > 1e-9).any():
        return None
    hurst, topothesy = model.hurst(theta), model.topothesy(theta)
    if topothesy.min() <= 0 or hurst.min() < LEAST_HURST:
        return None
    level = np.log(topothesy) - 2 * hurst * math.log(PIVOT / grid.spacing)
    values = _in_sectors(hurst, level - level.max())
    sectors = [_sector_power(grid, spectrum.layout, len(theta), *pair) for pair in enumerate(hurst)]
    correction = spectrum.correction_at(values, np.exp(level - level.max()) @ sectors)
    spectrum = replace(spectrum, correction=correction)
    seen = replace(likelihood.observation, means=spectrum.expected(values)[0])
    return Average((Likelihood(seen, spectrum).at(values),), np.ones(1))


def hidden_noise(fit: Solution) -> list[str]:
    """A caution if the candidates with noise, which `at_truth` leaves out, would have weight.

    The aliases of a very rough field are nearly white, so a small image cannot rule noise out.
    """
    seen, point = fit.observation, fit.point
    noise = seen.white / point.expected
    noise /= np.median(noise)
    shared = point.along(seen.weight * noise)
    error = (seen.weight @ noise**2 - shared @ fit.sensitivity @ shared) ** -0.5
    caution = (
        "Noise cannot be told from the aliases of so rough and small a field. The fits allow for "
        "it, and so scatter more than predicted. Rule out noise and blur, or sample it in a sweep."
    )
    return [caution] if error > _HIDDEN_NOISE else []


def _in_sectors(hurst: Array, level: Array) -> Values:
    """The values of `Shape(n)` for these n values of h and of the level."""
    split = [
        np.append(own.mean(), (own - own.mean())[: len(own) * (len(own) > 1)])
        for own in (hurst, level)
    ]
    return {"hurst": split[0], "level": split[1], "edges": np.empty(0)}


@cached
def _sector_power(grid: Grid, layout: Layout, sectors: int, sector: int, hurst: float) -> Array:
    """The exact direct power of one sector at level 0, which the cells of a map share."""
    level = np.where(np.arange(sectors) == sector, 0.0, -300.0)
    values = _in_sectors(np.full(sectors, hurst), level)
    return Spectrum(_leakage(grid, layout), Shape(sectors)).exact_direct(values)


def expect(
    model: Model,
    grid: Grid,
    method: Simulator | None,
    layout: Layout,
    lines: dict[str, Any],
    outliers: bool,
) -> tuple[Observation, list[str]]:
    """The mean of `observe` over the fields of `method`, or over the true field; and cautions."""
    leakage = _leakage(grid, layout)
    levelled = {name for name in LINES if lines[name] is True}
    cautions: list[str] = []
    if isinstance(method, Observed):
        along = method.instrument.scan_axis
        method, is_levelled, cautions = _as_observed(
            model, grid, method, layout, lines[along], outliers
        )
        levelled |= {along} if is_levelled else set()
    return _observation(
        leakage, mean_periodogram(model, grid, method, layout.tile), levelled
    ), cautions


def _as_observed(
    model: Model, grid: Grid, method: Observed, layout: Layout, lines: bool | str, outliers: bool
) -> tuple[Observed, bool, list[str]]:
    """`method` without the artefacts that the fit takes out; whether it levels; cautions."""
    instrument, cautions = method.instrument, []
    levelled = lines is True or instrument.levelling is not None
    if levelled and not lines:
        raise AFBFError(
            "Levelled lines are predicted only if scan_lines allows for them. "
            "Sample them in a sweep."
        )
    if instrument.spikes and not outliers:
        # A spike's height is uniform from 1/2 to 3/2 of the nominal one.
        variance = instrument.spikes * instrument.spike_height**2 * 13 / 12
        instrument = replace(instrument, noise=math.sqrt(instrument.noise**2 + variance))
    elif instrument.spikes and (
        instrument.spike_height < _PLAIN_SPIKE or instrument.spikes > _FEW_SPIKES
    ):
        cautions.append(
            "The prediction takes the spikes as mended, but these are too low or too many, "
            "and it understates the variance. Sample them in a sweep."
        )
    if instrument.hum or instrument.scan_lines:
        power = mean_periodogram(model, grid, replace(method, instrument=instrument), layout.tile)
        if outliers and artefacts.peaks_of(power):
            instrument = replace(instrument, hum=0.0)
        window, axis = _leakage(grid, layout).window, LINES.index(instrument.scan_axis)
        levelled |= bool(lines) and artefacts.has_lines(
            artefacts.line_contrast(power, window, axis)
        )
    if levelled and not instrument.scan_length:
        instrument = replace(instrument, scan_lines=0.0)
    return replace(method, instrument=instrument), levelled, cautions


def moments_of(
    average: Average, angles: Array, cautions: Sequence[str] = (), *, curved: bool = True
) -> Moments:
    """The average for the mean periodogram, moved by the curvature of a `curved` likelihood.

    Chance moves each candidate's estimate linearly. Random departures are the same in every image
    of a model, so they are bias and not variance.
    """
    seen, leader = average.leader.observation, average.leader
    rows = {fit: profile_in(fit, angles, 1, 0)[1] for fit in average.fits}

    def estimates(fit: Solution) -> Array:
        return rows[fit] @ fit.mode

    def response(fit: Solution) -> Array:
        moved, own = rows[fit] @ fit.sensitivity, len(fit.point.slopes)
        return (
            moved[:, :own] @ fit.point.slopes + moved[:, own:] @ seen.departures.basis
        ) * seen.weight

    mean, moved = average.mean(estimates), average.mean(response) / np.sqrt(seen.modes + 1e-300)
    covariance = moved @ moved.T
    between = average.mean(lambda fit: (estimates(fit) - mean) ** 2)
    if (between > _BORDERLINE**2 * np.diagonal(covariance)).any():
        terms = [set(fit.spectrum.terms) for fit in average.fits]
        doubtful = {
            name: average.weights @ [name in own for own in terms] for name in set().union(*terms)
        }
        name = min(doubtful, key=lambda name: abs(doubtful[name] - 0.5), default="a step")
        cautions = [
            *cautions,
            f"The evidence for {name.replace('_', '-')} is so slight that its weight varies from "
            "image to image, which adds to the predicted error. Fix that setting of Whittle, or "
            "sample it in a sweep.",
        ]
    if average.mean(lambda fit: max([0, *(fit.sizes[n] for n in seen.departures.parts)])) > _ROUGH:
        cautions = [
            *cautions,
            "These settings cannot describe the spectrum, so each image's departures decide which "
            "scales count, and the prediction is rough. Sample it in a sweep.",
        ]
    if curved:
        mean = mean - response(leader) @ _curvature(leader) / 2
    return Moments(*within_bounds(mean, covariance), "\n".join(cautions))


def _curvature(fit: Solution) -> Array:
    """Twice the relative power that errors in h and the level add to each bin on average.

    The fit makes up for it, which is its bias of order 1/n (Cox and Snell). Each piece's power
    depends on its own h and level alone, so moving every h at once gives all second derivatives.
    """
    spectrum, step = fit.spectrum, 1e-4
    pieces = replace(spectrum, shape=Shape(spectrum.shape.sectors or spectrum.layout.wedges))
    theta = pieces.pieces[0]
    (hurst, of_hurst), (level, of_level) = (
        profile_in(fit, theta, 1, 0),
        profile_in(fit, theta, 0, 1),
    )
    # The expansion says nothing of a direction that the data hardly determine.
    variances = np.array([(r @ fit.sensitivity * r).sum(1) for r in (of_hurst, of_level)])
    share = 1 / np.maximum(variances.max(0), 1)
    shared = (of_hurst @ fit.sensitivity * of_level).sum(1)

    def derivatives(shift: float) -> list[Array]:
        power, slopes = pieces.expected(fit.values | _in_sectors(hurst + shift, level))
        return [power * slopes[pieces.blocks[name]][-len(theta) :] for name in ("hurst", "level")]

    by_hurst, by_level = derivatives(0)
    twice = (derivatives(step)[0] - by_hurst) / step
    bend = share * variances[0] @ twice + 2 * share * shared @ by_hurst
    return (bend + share * variances[1] @ by_level) / fit.point.smooth


def within_bounds(mean: Array, covariance: Array) -> tuple[Array, Array]:
    """The mean and covariance of normal estimates once they are clipped to the bounds of h."""
    std = np.sqrt(np.diag(covariance))
    low, high = ((bound - mean) / std for bound in (LEAST_HURST, MOST_HURST))
    below, above = special.ndtr(low), special.ndtr(-high)
    at_low, at_high = (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) for z in (low, high))
    shift = low * below + high * above + at_low - at_high
    square = (low**2 - 1) * below + (high**2 - 1) * above + 1 + low * at_low - high * at_high
    shrink = np.sqrt(np.maximum(square - shift**2, 0))
    return mean + std * shift, covariance * np.outer(shrink, shrink)

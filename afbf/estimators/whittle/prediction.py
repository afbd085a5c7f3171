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
from afbf.estimators.preparing import artefacts
from afbf.estimators.preparing.periodogram import laplacian
from afbf.estimators.whittle.bins import Layout
from afbf.estimators.whittle.likelihood import Likelihood, Solution
from afbf.estimators.whittle.observation import LINES, Findings, Leakage, Observation, full_leakage
from afbf.estimators.whittle.response import PIVOT
from afbf.estimators.whittle.shapes import LEAST_HURST, MOST_HURST, Shape
from afbf.estimators.whittle.spectrum import Spectrum
from afbf.estimators.whittle.term_search import KEPT, evidence_for
from afbf.models.base import Model, PlaneField
from afbf.models.plane.fields import AFBF
from afbf.simulators.base import Simulator, lag_variogram
from afbf.simulators.instrument import Observed

#: Spikes of this many steps are all found, and up to this share of them are interpolated.
_PLAIN_SPIKE, _FEW_SPIKES = 15, 0.015
#: Within this many standard errors of the threshold, a term is kept in some images and not others.
_BORDERLINE = 1.5


def _leakage(grid: Grid, layout: Layout) -> Leakage:
    return full_leakage(tuple(n - 2 for n in grid.shape), layout)


@cached
def blank(grid: Grid, layout: Layout) -> Observation:
    """An observation that has the weights of any on this grid."""
    leakage = _leakage(grid, layout)
    return Observation.of(leakage, np.ones(len(leakage.noise)), Findings())


def at_truth(likelihood: Likelihood, model: Model, grid: Grid) -> Solution | None:
    """The fit to the mean periodogram of a true field that is constant on the sectors, if it is.

    The likelihood is debiased, so that fit is the model itself, and nothing need be searched.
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
    values = {"hurst": hurst, "level": level - level.max()}
    sectors = [_sector_power(grid, spectrum.layout, len(theta), *pair) for pair in enumerate(hurst)]
    correction = spectrum.exact_correction(
        spectrum.joined(values), np.exp(values["level"]) @ sectors
    )
    # Only the information is wanted of this solution, and that does not depend on the data.
    return likelihood.changed(correction=correction).at(values)


@cached
def _sector_power(grid: Grid, layout: Layout, sectors: int, sector: int, hurst: float) -> Array:
    """The exact direct power of one sector at level 0, which the cells of a map share."""
    level = np.where(np.arange(sectors) == sector, 0.0, -300.0)
    values = {"hurst": np.full(sectors, hurst), "level": level, "edges": np.empty(0)}
    return Spectrum(_leakage(grid, layout), Shape(sectors)).exact_direct(values)


@cached
def _periodogram(model: Model, grid: Grid, method: Simulator | None, layout: Layout) -> Array:
    window = _leakage(grid, layout).window
    (rows, columns), centre = window.tile, grid.shape[0] - 1
    half = lag_variogram(model, grid, method)[centre - rows - 1 :][: 2 * rows + 3, : columns + 2]
    covariance = np.zeros(window.overlap.shape)
    lags = np.ix_(np.arange(1 - rows, rows), np.arange(1 - columns, columns))
    covariance[lags] = -laplacian(laplacian(np.hstack([half[::-1, :0:-1], half])))
    return window.expected_periodogram(covariance)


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
    parts: Sequence[tuple[float, Model]] = [(1.0, model)]
    if isinstance(model, PlaneField) and (method is None or method.additive):
        parts = model.independent_parts()
    power = sum(c * _periodogram(part, grid, method, layout) for c, part in parts)
    means = leakage.bins.means(np.asarray(power))
    seen = Observation.of(leakage, means, Findings(lines=dict.fromkeys(levelled, 0.0)))
    return replace(seen, averaged=True), cautions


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
        power = _periodogram(model, grid, replace(method, instrument=instrument), layout)
        if outliers and artefacts.peaks_of(power):
            instrument = replace(instrument, hum=0.0)
        window, axis = _leakage(grid, layout).window, LINES.index(instrument.scan_axis)
        levelled |= bool(lines) and artefacts.has_lines(
            artefacts.line_contrast(power, window, axis)
        )
    if levelled and not instrument.scan_length:
        instrument = replace(instrument, scan_lines=0.0)
    return replace(method, instrument=instrument), levelled, cautions


def borderline_terms(solution: Solution, switches: dict[str, Any]) -> list[str]:
    """A caution if the choice of terms, which the prediction takes as made, is left to chance."""
    blurred = "blur" in solution.spectrum.terms
    unsure = [
        name.replace("_", "-")
        for name, choice in switches.items()
        if choice == "auto" and not (name == "noise" and blurred)
        if abs(math.sqrt(evidence_for(solution, name)) - math.sqrt(KEPT)) < _BORDERLINE
    ]
    caution = (
        f"The evidence for {' and '.join(unsure)} is so slight that only some images will show it, "
        "which adds to the predicted error. Fix that setting of Whittle, or sample it in a sweep."
    )
    return [caution] if unsure else []


def moments_of(solution: Solution, angles: Array, cautions: Sequence[str] = ()) -> Moments:
    """The fit to the mean periodogram, moved by the likelihood's curvature."""
    spectrum, covariance = solution.spectrum, solution.covariance
    if spectrum.wiggles is not None:
        # These departures are the same in every image, so they are bias and not variance.
        covariance = covariance @ solution.information @ covariance
    mean = solution.parameters + _curvature_bias(solution, covariance)
    design, own = spectrum.designs(angles, solution.values["edges"])[0], spectrum.blocks["hurst"]
    mean, covariance = within_bounds(design @ mean[own], design @ covariance[own, own] @ design.T)
    return Moments(mean, covariance, "\n".join(cautions))


def _curvature_bias(solution: Solution, covariance: Array) -> Array:
    """The bias of order 1/n that comes from the curvature in h and the level (Cox and Snell)."""
    spectrum, step = solution.spectrum, 1e-4
    hurst, level = spectrum.blocks["hurst"], spectrum.blocks["level"]
    variances, axes = np.linalg.eigh(covariance[: level.stop, : level.stop])
    # The expansion says nothing along a direction that the data hardly determine.
    deviations = (axes * np.sqrt(np.clip(variances, 0, 1))).T

    def change_of_slopes(direction: Array) -> Array:
        moved = solution.parameters.copy()
        moved[: len(direction)] += step * direction
        expected, slopes = spectrum.expected(moved)
        return (slopes * (expected / solution.expected) - solution.slopes)[: level.stop] / step

    if spectrum.shape == Shape(spectrum.shape.parts):
        # Sectors add up, so moving every h at once gives all the second derivatives.
        of_hurst, of_level = deviations[:, hurst], deviations[:, level]
        changes = change_of_slopes(np.ones(spectrum.shape.parts))
        bend = (of_hurst**2).sum(0) @ changes[hurst] + (of_level**2).sum(0) @ solution.slopes[level]
        bend += 2 * (of_hurst * of_level).sum(0) @ changes[level]
    else:
        bend = sum(deviation @ change_of_slopes(deviation) for deviation in deviations)
    return -solution.covariance @ (solution.slopes @ (solution.observation.weight * bend)) / 2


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

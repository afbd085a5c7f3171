"""Tests that h, or h and c together, are the same in every direction."""

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from afbf.core.grids import Array
from afbf.estimators.whittle.candidates import projected
from afbf.estimators.whittle.likelihood import Solution, solve
from afbf.estimators.whittle.shapes import Shape

Test = tuple[float, int, float]


def isotropy_tests(fit: Solution, alternative: Shape) -> tuple[Test, Test]:
    """That nothing depends on direction, and that h does not, against this shape of differences.

    In the test of h alone each wedge has its own level, so that no c passes for a change of h.
    """
    layout = fit.spectrum.layout
    wedges = replace(fit.spectrum, shape=Shape(layout.wedges))
    slopes = wedges.expected(projected(fit, wedges.shape))[1]
    by_hurst, by_level = (slopes[wedges.blocks[name]][1:] for name in ("hurst", "level"))
    theta = layout.centres + 1e-9
    design = alternative.designs(theta, alternative.part_at(theta, layout.origin, np.empty(0)))[0]
    contrasts = linalg.orth(design - design.mean(0), 1e-9).T
    return (
        score_test(
            fit, np.vstack([contrasts @ by_hurst, contrasts @ by_level]), ("hurst", "level")
        ),
        score_test(fit, contrasts @ by_hurst, ("hurst",), by_level),
    )


def score_test(
    fit: Solution, tested: Array, uniform: tuple[str, ...], free: Array | None = None
) -> Test:
    """The χ² statistic of the `tested` slopes, its degrees of freedom and its p-value.

    The model is linearised at the fit. Under the null, the `uniform` blocks keep only their mean.
    The other parameters, the random departures among them, follow under their priors, and so do
    the coefficients of any further `free` slopes.
    """
    seen, point, blocks = fit.observation, fit.point, fit.likelihood.blocks
    slopes, kept = np.vstack([point.slopes, seen.departures.basis]), np.ones(len(fit.widths), bool)
    for name in uniform:
        kept[blocks[name]][1:] = False
    if "level" in uniform and "edges" in blocks:
        kept[blocks["edges"]] = False
    # What the fit explains beyond its priors' means is put back into the residuals.
    response = point.residual + (fit.standardised * fit.widths) @ slopes
    nuisance = slopes[kept] * fit.widths[kept, None]
    nuisance = nuisance if free is None else np.vstack([nuisance, 100 * free])
    # A digital filter that no candidate describes is not round either, so its scales count for
    # still less than in the fit.
    weight = seen.weight * (seen.weight / (seen.modes + 1e-300)) ** 4
    every = np.vstack([tested, response, nuisance]) * np.sqrt(weight)
    products, count = every @ every.T, len(tested) + 1
    shared, normal = products[count:, :count], products[count:, count:] + np.eye(len(nuisance))
    left = products[:count, :count] - shared.T @ solve(normal, shared)
    statistic = float(left[-1, :-1] @ solve(left[:-1, :-1], left[-1, :-1]))
    return statistic, len(tested), float(special.chdtrc(len(tested), statistic))

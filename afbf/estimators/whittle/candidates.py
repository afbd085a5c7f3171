"""The declared list of candidates for an image: its instrument, and the shape of h(θ)."""

from collections import defaultdict
from collections.abc import Hashable, Set
from dataclasses import replace

import numpy as np

from afbf.estimators.whittle.averaging import LINES, Average, Candidate, Lists, average
from afbf.estimators.whittle.edges import likely_edges
from afbf.estimators.whittle.likelihood import Likelihood, Solution, solve
from afbf.estimators.whittle.misfit import Misfit
from afbf.estimators.whittle.observation import in_strips
from afbf.estimators.whittle.priors import Values
from afbf.estimators.whittle.shapes import Shape
from afbf.estimators.whittle.starts import fresh_starts, likely_terms, needs_fresh_start
from afbf.estimators.whittle.terms import AMPLE_LINE_NOISE, TERMS

#: One option from each of these makes an instrument. The numbers are prior probabilities.
FINE_SCALES = {
    (): 0.723,
    ("noise",): 0.12,
    ("noise", "blur"): 0.12,
    ("sharpening",): 0.03,
    ("noise", "sharpening"): 0.005,
    ("noise", "blur", "blurred_noise"): 0.002,
}
COARSE_SCALES = {(): 0.7, ("roll_off",): 0.3}
SCAN_LINES = {(): 0.9, ("rows",): 0.05, ("columns",): 0.05}
SHAPES = {"smooth": 0.5, "steps": 0.4, "steps and smooth": 0.1}
#: Order 16 follows the level over 5°. h is known ten times less well, and needs fewer.
_SMOOTH = Shape(hurst_order=6, level_order=16, shrunk=True)


def instrument_lists(kept: tuple[str, ...], optional: frozenset[str], known_blur: bool) -> Lists:
    """The lists for a fit that always has the `kept` terms, and may have the `optional` ones."""
    lists = []
    for options in (SCAN_LINES, COARSE_SCALES, FINE_SCALES):
        merged: dict[Hashable, float] = defaultdict(float)
        for names, prior in options.items():
            own = set(names) & optional
            if not (known_blur or "blur" in own.union(kept)):
                own.discard("blurred_noise")
            merged[frozenset(own)] += prior
        lists.append(merged)
    return lists


def averaged_fit(likelihood: Likelihood, optional: frozenset[str], shaped: bool) -> Average:
    """Over the `optional` terms, beside the likelihood's own; and over shapes, unless `shaped`."""
    kept, given = likelihood.spectrum.terms, likelihood.spectrum.shape
    instruments = instrument_lists(kept, optional, likelihood.spectrum.known_blur is not None)
    shapes, seen = {"smooth": given if shaped else _SMOOTH}, likelihood.observation
    # The lines with more power are tried first, so that a transposed image takes the same path.
    power = {own: seen.means @ in_strips(seen.bins, own) for own in instruments[LINES]}
    instruments[LINES] = dict(sorted(instruments[LINES].items(), key=lambda own: -power[own[0]]))

    seen_lines = dict.fromkeys(seen.findings.lines, np.array(AMPLE_LINE_NOISE))

    def lists_for(leader: Solution) -> Lists:
        if not shaped and leader.spectrum.shape.shrunk and not leader.spectrum.shape.edges:
            shapes["smooth"] = replace(_SMOOTH, echo=tuple(leader.values["level"][3:]))
        if shaped or not (edges := likely_edges(leader)):
            return [*instruments, {"smooth": 1.0}]
        shapes["steps"] = Shape(edges=edges)
        shapes["steps and smooth"] = replace(_SMOOTH, edges=edges)
        return [*instruments, dict(SHAPES.items())]

    def start_of(candidate: Candidate, base: Likelihood, parent: Solution) -> list[Solution]:
        shape, names = shapes[candidate[-1]], frozenset(kept).union(*candidate[:-1])
        own = base.changed(shape=shape, terms=tuple(name for name in TERMS if name in names))
        values = seen_lines | projected(parent, shape)
        if needs_fresh_start(names, parent):
            return fresh_starts(own, values)
        return [own.at(values, parent.sizes)]

    def with_terms(names: Set[str]) -> Likelihood:
        terms = tuple(name for name in TERMS if name in {*names, *kept})
        return likelihood.changed(shape=shapes["smooth"], terms=terms)

    guess = likely_terms(with_terms, optional)
    lines = next((own for own in instruments[LINES] if own & seen_lines.keys()), frozenset[str]())
    first = (lines, guess & {"roll_off"}, guess - {"roll_off"}, "smooth")
    return average(first, fresh_starts(with_terms(guess | lines), seen_lines), lists_for, start_of)


def shaped_fit(likelihood: Likelihood, optional: frozenset[str]) -> tuple[Average, Average]:
    """The average in the likelihood's own shape, and the one whose errors hold.

    A shape that cannot follow the image would pass its misfit off as an instrument. It then takes
    the instruments and the weights of the free shapes.
    """
    shape, given = likelihood.spectrum.shape, averaged_fit(likelihood, optional, shaped=True)
    if not Misfit.of(given.leader, likelihood.observation.bins.wedge).significant:
        return given, given
    free = averaged_fit(likelihood, optional, shaped=False)

    def in_shape(fit: Solution) -> Solution:
        own = fit.likelihood.changed(shape=shape).holding(fit.values, fit.spectrum.terms)
        return own.at(projected(fit, shape), fit.sizes).maximised(resize=False)

    return replace(free, fits=tuple(map(in_shape, free.fits))), free


def projected(solution: Solution, shape: Shape) -> Values:
    """The solution's values, with the profiles in `shape` that come nearest to its own."""
    spectrum, values = solution.spectrum, dict(solution.values)
    if shape == spectrum.shape:
        return values
    # Two directions in each wedge, since an edge starts in the middle of one.
    theta = replace(spectrum.layout, wedges=2 * spectrum.layout.wedges).centres
    edges = values["edges"] if shape.edges == spectrum.shape.edges else np.array(shape.edges)
    profiles = spectrum.profiles(theta, values)
    designs = shape.designs(theta, shape.part_at(theta, spectrum.layout.origin, edges))
    for name, design, profile in zip(("hurst", "level"), designs, profiles, strict=True):
        # The priors leave to the mean and the steps what the harmonics could share with them.
        pull = np.diag([(0.01 / prior.sd) ** 2 for prior in shape.priors[name]])
        values[name] = solve(design.T @ design + pull, design.T @ profile)
    return values | {"edges": edges}

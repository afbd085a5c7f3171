"""Where the candidates with steps have their edges: at jumps of the power between wedges."""

from typing import Any

import numpy as np

from afbf.core.grids import Array, wrap_angle
from afbf.estimators.whittle.likelihood import Solution, solve
from afbf.estimators.whittle.shapes import harmonics

#: An edge that gains less deviance than this is not tried. A χ² of 2 degrees of freedom passes it
#: in one of 48 wedges about 2 % of the time.
_EDGE_GAIN, _MOST_EDGES = 16.0, 8
#: Edges are sought beside harmonics up to this order, so that a smooth profile proposes none.
_BACKGROUND_ORDER = 4
#: A proposal is placed only to the nearest wedge or the next, so this many apart is the same edge.
_SAME_EDGE = 2


def own_modes(solution: Solution) -> tuple[Array, Array]:
    """Per bin, the share of the power that is its own direction's; per wedge, the modes so due."""
    seen, spectrum = solution.observation, solution.spectrum
    share = np.minimum(spectrum.texture(solution.values) / solution.point.smooth, 1)
    return share, np.bincount(seen.bins.wedge, seen.weight * share**2, spectrum.layout.wedges)


def likely_edges(leader: Solution) -> tuple[float, ...]:
    """None, or two or more: those of the leader that it needs, and any that it lacks."""
    fitted, proposed = leader.values["edges"], _proposed(leader)
    if not len(fitted):
        return proposed
    # The leader's own steps show in its profile, needed or not, so they would be proposed again.
    distance = np.abs(wrap_angle(np.subtract.outer(proposed, fitted)))
    lacking = np.compress(
        distance.min(1) > _SAME_EDGE * leader.spectrum.layout.wedge_width, proposed
    )
    needed = _needed(leader)
    if len(needed) == len(fitted) and not len(lacking):
        return leader.spectrum.shape.edges
    return tuple(sorted([*needed, *lacking][:_MOST_EDGES]))


def _proposed(leader: Solution) -> tuple[float, ...]:
    """By forward selection. A smooth fit rings beside a large jump, so some of these are false."""
    seen, spectrum = leader.observation, leader.spectrum
    theta, wedge, (share, modes) = spectrum.layout.centres, seen.bins.wedge, own_modes(leader)
    hurst, level = spectrum.profiles(theta, leader.values)
    radius = np.average(spectrum.response.log_radius, weights=seen.weight * share**2 + 1e-300)
    missed = np.bincount(wedge, seen.weight * share * leader.point.residual, len(theta))
    # An edge must also stand out from the random departures, which reach twice their size.
    root = np.sqrt(1 + modes / (1 + modes * (2 * leader.departure) ** 2))
    # The spectrum of scan lines is known only roughly, and its misfit would pass for a narrow cone.
    lines = spectrum.added_noise({n: own for n, own in leader.values.items() if n != "noise"})
    lined = np.bincount(wedge, seen.weight * lines / leader.point.smooth, len(theta))
    root *= 1 - lined / (np.bincount(wedge, seen.weight, len(theta)) + 1e-9)
    power = root * (level - 2 * hurst * radius + missed / (modes + 1))

    # An edge is a sawtooth, and a free value for the wedge that it cuts.
    after = (np.arange(len(theta)) - np.arange(len(theta))[:, None]) % len(theta)
    jumps: Any = np.stack([after / len(theta), after == 0], -1) * root[:, None]
    apart = np.minimum(after, len(theta) - after) > 1
    known = np.column_stack([np.ones(len(theta)), harmonics(theta, _BACKGROUND_ORDER)])
    known, chosen = known * root[:, None], list[int]()
    while len(chosen) < _MOST_EDGES:
        basis = np.linalg.qr(known)[0]
        fresh = np.linalg.qr(jumps - basis @ (basis.T @ jumps))[0]
        gains = ((power @ fresh) ** 2).sum(1) * apart[chosen].all(0)
        if gains.max() < _EDGE_GAIN and len(chosen) != 1:
            break
        chosen.append(int(gains.argmax()))
        known = np.hstack([known, jumps[chosen[-1]]])
    return tuple(theta[sorted(chosen)])


def _needed(fit: Solution) -> Array:
    """By backward elimination: the weakest jump is set to zero in the posterior, in turn."""
    edges, blocks = fit.values["edges"] % np.pi, fit.likelihood.blocks
    mode, covariance, unit = fit.mode, fit.covariance, np.eye(len(fit.mode))
    first_steps = np.array([blocks["hurst"].start, blocks["level"].start]) + 1
    kept = list(np.argsort(edges))
    jumps = {k: unit[first_steps + k] - unit[first_steps + kept[n - 1]] for n, k in enumerate(kept)}
    while len(kept) > 2:
        inverses = {k: solve(jumps[k] @ covariance @ jumps[k].T, jumps[k]) for k in kept}
        gains = {k: (jumps[k] @ mode) @ (inverses[k] @ mode) for k in kept}
        if gains[weakest := min(kept, key=gains.__getitem__)] > _EDGE_GAIN:
            break
        follow = covariance @ jumps[weakest].T @ inverses[weakest]
        mode, covariance = mode - follow @ mode, covariance - follow @ covariance
        kept.remove(weakest)
    return edges[kept]

"""The density of a volume as masses on two product grids of frequencies, and a random plane.

With φ(s) = (1 + s² + s⁴/2) exp(−s²), f φ(|ξ|/R) goes on Gauss nodes that close in on the origin,
and the rest, with its aliases, on a torus. Axes are in the order (z, y, x), and only ξ₃ ≥ 0 is kept.
"""

import math
from itertools import pairwise, product

import numpy as np
from scipy import interpolate, special

from afbf.core.grids import Array, Grid
from afbf.core.threads import blocks, thread_map
from afbf.models.volumes import VolumeField
from afbf.simulators.fine_spectrum import torus_shape

Axes = tuple[Array, ...]

_REACH = 4.0
#: Below the first, in radians per side, a wave is a plane.
_INNER_EDGES = (0.04, 0.16, 0.64, 2.5)
_PANEL_WIDTH = 8.0
#: Cells of the torus are averaged across a jump this far from the origin; beyond, errors cancel.
_AVERAGED_CELLS = 40
#: Aliases up to this many periods away, and the points per axis at which their sum is taken.
_ALIAS_SHELLS = ((0, 0), (1, 29), (2, 11), (7, 4))
# Points spread evenly in a cell, symmetric about its centre and aligned with no plane.
_CELL_POINTS = (np.outer([1 / 100, 0.754877666, 0.569840291], np.arange(100) - 49.5) + 0.5) % 1


def _low_pass(squared: Array) -> Array:
    return (1 + squared * (1 + squared / 2)) * np.exp(-np.minimum(squared, 200))


def _squared(z: Array, y: Array, x: Array) -> Array:
    return z * z + y * y + x * x


def coarse_masses(model: VolumeField, side: float, cutoff: float) -> tuple[Axes, Array]:
    """Frequencies and masses for R = `cutoff` / `side`. The nodes depend on R alone."""
    count = math.ceil(_REACH * cutoff / _PANEL_WIDTH)
    edges = [0, *_INNER_EDGES, *_PANEL_WIDTH * np.arange(1, count + 1)]
    rules = [
        (a, b - a, *special.roots_sh_legendre(2 if a == 0 else 5 if b < 3 else 6))
        for a, b in pairwise(edges)
    ]
    nodes = np.concatenate([start + width * t for start, width, t, _ in rules]) / side
    cells = np.cumsum(np.concatenate([[0], *(width * w for _, width, _, w in rules)])) / side
    axes = (nodes, *[np.r_[-nodes[::-1], nodes]] * 2)
    bounds = (cells, *[np.r_[-cells[:0:-1], cells]] * 2)
    z, y, x = np.ix_(*axes)
    masses = model.density(x, y, z)
    _average_across_jumps(model, masses, axes, bounds)
    masses *= 2 * _low_pass(_squared(z, y, x) * (side / cutoff) ** 2)
    masses *= math.prod(np.ix_(*map(np.diff, bounds)))
    masses[np.ix_(*(np.abs(axis) * side < _INNER_EDGES[0] for axis in axes))] = 0
    return axes, masses


def plane_covariance(model: VolumeField, side: float) -> Array:
    """∫ ξξᵀ f over the innermost cube, in the order (z, y, x)."""
    units, distance, weights = _cube_faces()
    h, c = model.profiles(*units[::-1])
    radial = (distance * _INNER_EDGES[0] / side) ** (2 - 2 * h) / (2 - 2 * h)
    return (units * weights * c * radial) @ units.T


def torus_axes(grid: Grid) -> Axes:
    depth, *others = torus_shape(grid)
    cycles = [np.fft.rfftfreq(depth), *map(np.fft.fftfreq, others)]
    return tuple(2 * np.pi / grid.spacing * each for each in cycles)


def fine_masses(model: VolumeField, grid: Grid, cutoff: float) -> Array:
    """The masses of a `TorusField` for what `coarse_masses` leaves."""
    axes, split = torus_axes(grid), cutoff / grid.extent
    masses = np.empty([len(axis) for axis in axes])

    def sample(part: slice) -> None:
        z, y, x = np.ix_(axes[0][part], *axes[1:])
        # The origin has no direction, and no weight either.
        masses[part] = model.density(x, y, np.where(z == 0, 1e-12 * split, z))

    slabs = blocks(len(masses), max(1, 2**16 // masses[0].size))
    thread_map(sample, slabs)
    near = [np.argsort(axis) for axis in axes]
    near = [i[np.abs(a[i]) < _AVERAGED_CELLS * a[1]] for a, i in zip(axes, near, strict=True)]
    own, block = tuple(a[i] for a, i in zip(axes, near, strict=True)), masses[np.ix_(*near)]
    bounds = tuple(np.append(a, 2 * a[-1] - a[-2]) - (a[1] - a[0]) / 2 for a in own)
    _average_across_jumps(model, block, own, bounds)
    masses[np.ix_(*near)] = block
    spread, aliases = _alias_sum(model, axes, 2 * np.pi / grid.spacing, split)

    def finish(part: slice) -> None:
        masses[part] *= 1 - _low_pass(_squared(*np.ix_(axes[0][part], *axes[1:])) / split**2)
        masses[part] += np.maximum(np.tensordot(spread[part], aliases, 1), 0)
        masses[part] *= math.prod(axis[1] for axis in axes)

    thread_map(finish, slabs)
    return masses


def _average_across_jumps(model: VolumeField, density: Array, axes: Axes, bounds: Axes) -> None:
    """Where h or c jumps inside a cell, average `density` over the cell's directions."""

    def profiles(z: Array, y: Array, x: Array, radius: Array) -> tuple[Array, Array]:
        return model.profiles(x / radius, y / radius, z / radius)

    def on_grid(points: Axes) -> tuple[Array, Array]:
        z, y, x = np.ix_(points[0] + 1e-12 * bounds[0][1], *points[1:])
        return profiles(z, y, x, np.sqrt(_squared(z, y, x)))

    crossed = np.zeros(density.shape, dtype=bool)
    for corners, centres in zip(on_grid(bounds), on_grid(axes), strict=True):
        if np.ptp(corners) > 0:
            crossed |= _jumps(corners, centres)
    cells = np.array(np.nonzero(crossed))

    def average(part: slice) -> None:
        index = cells[:, part]
        z, y, x = (
            edges[i, None] + np.diff(edges)[i, None] * points
            for edges, i, points in zip(bounds, index, _CELL_POINTS, strict=True)
        )
        h, c = profiles(z + 1e-12 * bounds[0][1], y, x, np.sqrt(_squared(z, y, x)) + 1e-300)
        squared = _squared(*(axis[i, None] for axis, i in zip(axes, index, strict=True)))
        density[tuple(index)] = (c * np.where(squared > 0, squared, 1) ** (-h - 1.5)).mean(1)

    thread_map(average, blocks(cells.shape[1], 512))


def _jumps(corners: Array, centres: Array) -> Array:
    """Cells in which the values huddle at both ends of their range, as a smooth one's do not."""
    around = [
        corners[k:, j:, i:][: centres.shape[0], : centres.shape[1], : centres.shape[2]]
        for k, j, i in product((0, 1), repeat=3)
    ]
    low, high = centres.copy(), centres.copy()
    for values in around:
        np.minimum(low, values, out=low)
        np.maximum(high, values, out=high)
    return np.minimum(centres - low, high - centres) < 0.1 * (high - low) - 1e-3 * np.ptp(corners)


def _alias_sum(model: VolumeField, axes: Axes, period: float, split: float) -> tuple[Array, Array]:
    """Σ f(ξ + `period` k) over k ≠ 0 on `axes`, as two factors to contract over their z nodes."""
    units, distance, weights = _cube_faces()
    h, c = model.profiles(*units[::-1])
    beyond = weights @ (
        c * (distance * (_ALIAS_SHELLS[-1][0] + 0.5) * period) ** (-2 * h) / (2 * h)
    )
    spreads = [np.ones((len(axes[0]), 1))]
    tables = [np.full((1, len(axes[1]), len(axes[2])), beyond / period**3)]
    for (inner, _), (outer, count) in pairwise(_ALIAS_SHELLS):
        nodes = ((np.arange(count) + 0.5) / count - 0.5) * period
        shifts = np.indices([2 * outer + 1] * 3).reshape(3, -1) - outer
        # One of each pair ±k: the other's term is this one's mirror image.
        shifts = shifts[:, : shifts.shape[1] // 2]
        shifts = shifts[:, np.abs(shifts).max(0) > inner] * period
        total = np.zeros([count] * 3)
        for part in blocks(shifts.shape[1], max(1, 2**16 // count**3)):
            z, y, x = (
                a[..., None] + k[part] for a, k in zip(np.ix_(*[nodes] * 3), shifts, strict=True)
            )
            left = 1 - _low_pass(_squared(z, y, x) / split**2)
            total += (model.density(x, y, z) * left).sum(-1)
        to_z, to_y, to_x = map(interpolate.CubicSpline(nodes, np.eye(count)), axes)
        spreads.append(to_z)
        tables.append(to_y @ (total + np.flip(total)) @ to_x.T)
    return np.hstack(spreads), np.concatenate(tables)


def _cube_faces() -> tuple[Array, Array, Array]:
    """A rule on the sphere: unit vectors, their distance to the cube [−1, 1]³, and weights."""
    nodes, weights = special.roots_legendre(128)
    face = np.array([np.ones((128, 128)), *np.meshgrid(nodes, nodes)]).reshape(3, -1)
    points = np.hstack([np.roll(face, shift, axis=0) for shift in range(3)])
    distance = np.sqrt(_squared(*points))
    return (
        points / distance,
        distance,
        2 * np.tile(np.outer(weights, weights).ravel(), 3) / distance**3,
    )

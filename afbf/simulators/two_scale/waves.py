"""The coarse field: the low frequencies of a density as a finite sum of waves.

With φ(s) = (1 + s²) exp(−s²), ∫ (1 − cos x·ξ) f(ξ) φ(|ξ|/R) dξ ≈ Σ mⱼ (1 − cos x·ξⱼ). The number
and order of the waves depend on R alone, and they move continuously with the model, which is what
lets one seed give the same texture under every model.

The sum is band-limited, so it is taken on a small Chebyshev grid and interpolated. That grid is
symmetric about its centre, so only the even and odd parts on one half of each axis are computed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev, legendre

from afbf.core.grids import Array, Grid
from afbf.core.kernels import kernel
from afbf.core.seeds import Noise
from afbf.core.threads import blocks, thread_map
from afbf.models.base import PlaneField

# Frequencies here are in radians per side of the grid. φ is under 2e-5 beyond this many R.
_REACH = 3.7
# The quadrature holds for lags up to this many sides, a little over the diagonal.
_LONGEST_LAG = 1.5
# A panel has this many Gauss nodes each way, which is enough for a cosine of this much phase.
_NODES, _PHASE_PER_PANEL = 8, 12.0
_FEWEST_PANELS = 4
# Near the origin the density is steep and the cosine flat, so the panels are even in log r.
_LOGARITHMIC_EDGES = (1e-3, 0.03, 0.5, 3.0)
# The density is first sampled on this many pieces of a half turn, by the finer Gauss rule.
_FINEST_DIVISION = 32
_GAUSS, _FINE_GAUSS = legendre.leggauss(_NODES), legendre.leggauss(12)
# Directions without power count once they fill this many radians.
_NARROWEST_GAP = 0.05
# Shares that differ by less than this, some fifty times a double's precision, are the same.
_ROUNDING = 1e-14
_STREAM = 1
# Of 256 to 4096, the fastest at 257².
_WAVES_PER_BLOCK = 2048
_SINE = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1)])
_COSINE = np.array([(-1) ** k / math.factorial(2 * k) for k in range(10, -1, -1)])


@dataclass(frozen=True, eq=False)
class Waves:
    """Frequencies (`xi1`, `xi2`) and the variance, or `mass`, of the wave at each."""

    xi1: Array
    xi2: Array
    mass: Array


def low_pass(s: Array | float) -> Array:
    """φ(s)."""
    return (1 + s * s) * np.exp(-s * s)


def coarse_waves(model: PlaneField, side: float, cutoff: float) -> Waves:
    """The waves for R = `cutoff` / `side`, on a square of this `side`."""
    parts = []
    for radii, weights, panels in _rings(cutoff):
        theta, arc_length = _fine_angles(panels, model.breaks)
        r = radii[:, None, None] / side
        density = model.density(r * np.cos(theta), r * np.sin(theta))
        radial = (weights * radii * low_pass(radii / cutoff))[:, None, None] / side**2
        if len(radii) == 1:
            radial = radial * _innermost_factor(model, r, theta, density)
        theta, mass = _ring_rules(theta, 2 * radial * density * arc_length)
        parts.append([(r * np.cos(theta)).ravel(), (r * np.sin(theta)).ravel(), mass.ravel()])
    xi1, xi2, mass = np.concatenate(parts, axis=1)
    return Waves(xi1, xi2, mass)


def wave_densities(model: PlaneField, waves: Waves) -> Array:
    """What the masses of these waves would be proportional to, had they been made for `model`."""
    density = np.array(model.density(waves.xi1, waves.xi2))
    xi1, xi2 = waves.xi1[:_NODES], waves.xi2[:_NODES]
    density[:_NODES] *= _innermost_factor(
        model, np.hypot(xi1, xi2), np.arctan2(xi2, xi1), density[:_NODES]
    )
    return density


def has_empty_directions(model: PlaneField, side: float) -> bool:
    """Whether the density vanishes on a cone."""
    theta, arc_length = _fine_angles(1, model.breaks)
    density = model.density(10 / side * np.cos(theta), 10 / side * np.sin(theta))
    return bool(arc_length[density == 0].sum() > _NARROWEST_GAP)


def _rings(cutoff: float) -> Iterator[tuple[Array, Array, int]]:
    """Radii and weights of each radial panel, with the number of angular panels it needs."""
    nodes, weights = (_GAUSS[0] + 1) / 2, _GAUSS[1] / 2
    yield np.array([_LOGARITHMIC_EDGES[0] / 3]), np.array([_LOGARITHMIC_EDGES[0] / 3]), 1
    for low, high in pairwise(_LOGARITHMIC_EDGES):
        radii = low * (high / low) ** nodes
        yield radii, weights * radii * math.log(high / low), _FEWEST_PANELS if high > 1 else 2
    low = _LOGARITHMIC_EDGES[-1]
    while low < _REACH * cutoff:
        # Rings that carry little mass can do with fewer waves.
        slack = max(1.0, float(low_pass(low / cutoff) / 0.3) ** (-1 / (2 * _NODES)))
        width = min(slack * _PHASE_PER_PANEL / _LONGEST_LAG, 1.5 * low)
        panels = math.ceil(np.pi * (low + width) * _LONGEST_LAG / (slack * _PHASE_PER_PANEL))
        yield low + width * nodes, width * weights, max(panels, _FEWEST_PANELS)
        low += width


def _innermost_factor(model: PlaneField, r: Array, theta: Array, density: Array) -> Array:
    """The factor that makes the ring at r stand for the whole disc of radius 3r.

    There f is taken as a power law. Waves this long are planes, so only ∫ r² f matters.
    Where planes do not count, it is the next term, ∫ r⁴ f.
    """
    inner = model.density(r / 2 * np.cos(theta), r / 2 * np.sin(theta))
    positive = (density > 0) & (inner > 0)
    power = (
        2
        + 2 * model.increment_order
        - np.log2(np.divide(inner, density, out=np.ones(density.shape), where=positive))
    )
    power = np.clip(power, 1e-12, 12)
    return 3**power / power


@lru_cache(maxsize=256)
def _fine_angles(panels: int, breaks: tuple[float, ...]) -> tuple[Array, Array]:
    """(panel, point) nodes and weights that resolve the density, cut at its breaks."""
    pieces = math.ceil(_FINEST_DIVISION / panels)
    starts = np.pi * (np.arange(panels)[:, None] / panels - 0.5)
    cuts = starts + np.linspace(0, np.pi / panels, pieces + 1)
    angles = np.array([*breaks, np.pi / 2])
    first = np.searchsorted(angles, cuts[:, 0])
    most = (np.searchsorted(angles, cuts[:, -1]) - first).max()
    nearby = angles[np.minimum(first[:, None] + np.arange(most), len(angles) - 1)]
    cuts = np.sort(np.hstack([cuts, np.clip(nearby, cuts[:, :1], cuts[:, -1:])]))
    half = np.diff(cuts)[:, :, None] / 2
    theta = cuts[:, :-1, None] + half * (_FINE_GAUSS[0] + 1)
    return theta.reshape(panels, -1), (half * _FINE_GAUSS[1]).reshape(panels, -1)


def _ring_rules(points: Array, masses: Array) -> tuple[Array, Array]:
    """`_gauss_rules` of masses on (radius, panel, point).

    Where h is constant over a panel, its radii differ only by a factor, and share one rule.
    """
    total = masses.sum(-1, keepdims=True)
    shares = np.divide(masses, total, out=np.zeros(masses.shape), where=total > 0)
    own = (np.abs(shares - shares[0]) > _ROUNDING * shares).any(-1)
    own[0] = True
    nodes, weights = _gauss_rules(np.broadcast_to(points, shares.shape)[own], shares[own])
    rule = np.where(own, np.cumsum(own).reshape(own.shape) - 1, np.arange(own.shape[1]))
    return nodes[rule], total * weights[rule]


def _gauss_rules(points: Array, shares: Array) -> tuple[Array, Array]:
    """The Gauss rule of each discrete measure along the last axis, by Stieltjes and Golub–Welsch.

    Its `shares` sum to 1. Fitting the rule to the density keeps the node count fixed across a jump.
    """
    current = np.sqrt(shares)
    centre = (current**2 * points).sum(-1, keepdims=True)
    points = points - centre
    previous, norm = np.zeros(current.shape), np.zeros(centre.shape)
    jacobi = np.zeros((*shares.shape[:-1], _NODES + 1, _NODES))
    for k in range(_NODES):
        following = points * current - norm * previous
        jacobi[..., k, k] = np.einsum("...j,...j", following, current)
        following -= jacobi[..., k, k, None] * current
        norm = np.sqrt(np.einsum("...j,...j", following, following))[..., None]
        jacobi[..., k + 1, k] = norm[..., 0]
        previous, current = current, following / np.maximum(norm, 1e-150)
    nodes, vectors = np.linalg.eigh(jacobi[..., :_NODES, :])
    return centre + nodes, vectors[..., 0, :] ** 2


@dataclass(frozen=True, eq=False)
class _Interpolator:
    """Matrices that carry an even or an odd function from `nodes` to the wanted points."""

    nodes: Array
    even: Array
    odd: Array

    @classmethod
    def of(cls, points: Array, bandwidth: float) -> "_Interpolator":
        phase = bandwidth * np.abs(points).max()
        # A cosine's Chebyshev coefficients die out a few cube roots past its phase.
        count = math.ceil((phase + 4 * phase ** (1 / 3)) / 2) + 5
        return cls._with_nodes(count, points.astype(float).tobytes())

    @classmethod
    @lru_cache(maxsize=8)
    def _with_nodes(cls, count: int, packed_points: bytes) -> "_Interpolator":
        """Every model on one grid asks for the same few."""
        points = np.frombuffer(packed_points)
        reach = np.abs(points).max()
        nodes = chebyshev.chebpts1(2 * count)[count:]
        analysis = chebyshev.chebvander(nodes, 2 * count - 1).T * 2 / count
        analysis[0] /= 2
        synthesis = chebyshev.chebvander(points / reach, 2 * count - 1)
        even, odd = (np.ascontiguousarray(synthesis[:, k::2]) @ analysis[k::2] for k in (0, 1))
        return cls(nodes * reach, even, odd)


def _interpolators(waves: Waves, x: Array, y: Array) -> tuple[_Interpolator, _Interpolator]:
    bandwidth = float(np.hypot(waves.xi1, waves.xi2).max())
    return _Interpolator.of(x, bandwidth), _Interpolator.of(y, bandwidth)


def _nonzero_blocks(waves: Waves) -> list[Array]:
    """The indices of the waves that have any mass, in blocks."""
    kept = np.flatnonzero(waves.mass > 0)
    return [kept[part] for part in blocks(len(kept), _WAVES_PER_BLOCK)]


@kernel(fastmath={"contract"})
def _versine_and_sine(nodes: Array, frequencies: Array) -> Array:
    """1 − cos and sin of every product, through the half angle to keep small phases' digits.

    Taylor series on [−π/2, π/2], because they vectorise: four times faster than NumPy's functions.
    """
    tables = np.empty((2, len(nodes), len(frequencies)))
    for j in range(len(nodes)):
        versines, sines, half_node = tables[0, j], tables[1, j], nodes[j] / 2
        for i in range(len(frequencies)):
            t = half_node * frequencies[i]
            t -= np.pi * np.rint(t * (1 / np.pi))
            sin, cos = 0.0, 0.0
            for k in range(len(_SINE)):
                sin, cos = sin * (t * t) + _SINE[k], cos * (t * t) + _COSINE[k]
            versines[i], sines[i] = 2 * (t * sin) ** 2, 2 * t * sin * cos
    return tables


def wave_variogram(waves: Waves, x: Array, y: Array) -> Array:
    """Σ m (1 − cos(ξ₁x + ξ₂y)) on the (y, x) grid of these lags."""
    along_x, along_y = _interpolators(waves, x, y)

    def partial_sums(block: Array) -> Array:
        mass = waves.mass[block]
        versine_x, sine_x = _versine_and_sine(along_x.nodes, waves.xi1[block])
        versine_y, sine_y = weighted = _versine_and_sine(along_y.nodes, waves.xi2[block])
        weighted *= mass
        along_x_alone = versine_x @ mass
        even = versine_y @ np.subtract(1, versine_x, out=versine_x).T + along_x_alone
        return np.stack([even, sine_y @ sine_x.T])

    even, odd = sum(thread_map(partial_sums, _nonzero_blocks(waves)), np.zeros((2, 1, 1)))
    if even.size == 1:
        return np.zeros((len(y), len(x)))
    left = np.hstack([along_y.even @ even, along_y.odd @ odd])
    return left @ np.hstack([along_x.even, along_x.odd]).T


@dataclass(frozen=True, eq=False)
class WaveField:
    """Σ sqrt(m) (a cos ξ·x + b sin ξ·x), with x measured from the centre of the grid."""

    waves: Waves
    #: For each block of waves, its indices and its cosines and sines on the nodes of x and of y.
    tables: list[tuple[Array, Array, Array]]
    to_x: Array
    to_y: Array

    @classmethod
    def of(cls, waves: Waves, grid: Grid) -> "WaveField":
        y, x = ((np.arange(n) - (n - 1) / 2) * grid.spacing for n in grid.shape)
        along_x, along_y = _interpolators(waves, x, y)

        def tabulate(block: Array) -> tuple[Array, Array, Array]:
            table_x = _versine_and_sine(along_x.nodes, waves.xi1[block])
            table_y = _versine_and_sine(along_y.nodes, waves.xi2[block])
            for versines in (table_x[0], table_y[0]):
                np.subtract(1, versines, out=versines)
            table_x *= np.sqrt(waves.mass[block])
            return block, table_x, table_y.reshape(-1, len(block))

        return cls(
            waves,
            thread_map(tabulate, _nonzero_blocks(waves)),
            np.hstack([along_x.even, along_x.odd]),
            np.hstack([along_y.even, along_y.odd]),
        )

    def sample(self, noise: Noise, gains: Array | None = None) -> Array:
        """One field up to a constant, y rising with the row. `gains` scale the waves."""
        normals = noise.stream(_STREAM).standard_normal((len(self.waves.mass), 2))
        if gains is not None:
            normals *= gains[:, None]
        rows, columns = self.to_y.shape[1] // 2, self.to_x.shape[1] // 2

        def partial_sum(tables: tuple[Array, Array, Array]) -> Array:
            block, table_x, table_y = tables
            a, b = normals[block].T
            with_cos_y = (table_x * np.stack([a, b])[:, None]).reshape(2 * columns, -1)
            with_sin_y = (table_x * np.stack([b, -a])[:, None]).reshape(2 * columns, -1)
            return np.vstack([table_y[:rows] @ with_cos_y.T, table_y[rows:] @ with_sin_y.T])

        on_nodes = sum(thread_map(partial_sum, self.tables), np.zeros((2 * rows, 2 * columns)))
        # Increments do not see a constant, and a large one would cost digits.
        on_nodes[:rows, :columns] -= on_nodes[0, 0]
        return self.to_y @ on_nodes @ self.to_x.T

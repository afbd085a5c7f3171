"""The variogram of a power law, as an integral over direction.

v(x) = ½ ∫ γ(h(θ)) c(θ) |x·u(θ)|^(2h(θ)) dθ: Biermé, Moisan and Richard (2012), equation (10).

The half turn is cut into arcs on which h and c are smooth. Where both are constant the integral has
a closed form. Elsewhere it is a quadrature, split at the cusp, the direction in which x·u = 0. For
many lags that quadrature fills a table of polynomials in direction and log-radius, which agrees
with it to 1e-11 or better.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from afbf.core.cache import cached
from afbf.core.grids import Array, wrap_angle
from afbf.core.kernels import Postponement, kernel
from afbf.core.threads import blocks, serial_blas, thread_map
from afbf.models.profiles import SAME_ANGLE, Constant, Profile

# The Chebyshev coefficients of both series in `Sector` fall by 3 + √8 a term: to 1e-16 in 20.
_TERMS = 20
_SERIES_NODES = chebyshev.chebpts1(_TERMS)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_SERIES_NODES, _TERMS - 1))
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly(row), (0, _TERMS))[:_TERMS] for row in np.eye(_TERMS)]
)
# NumPy is ten times slower at these series, and takes a tenth of Numba's start over this many.
_IN_NUMPY = Postponement(2_000_000)
# Lags are taken in blocks that stay in the processor's cache.
_BLOCK_LAGS = 2**14
# Up to these counts of sectors or of lags, building a table costs more than it saves.
_FEW_SECTORS, _FEW_LAGS = 3, 3000
# The table has this many nodes on each panel of directions, and its series end at this size.
_DIRECTION_NODES, _TABLE_ERROR = 12, 3e-13
# The limits stop the halving at a singular direction, or where a profile is too rough to converge.
_FIRST_PANELS, _MOST_PANELS, _PANELS_PER_BREAK, _NARROWEST_PANEL = 8, 256, 80, 1e-9
# Over a wider range of log-radius than this, the table would lose digits at one end.
_WIDEST_LOG_RANGE = 14.0


def gamma_factor(hurst: Any) -> Array:
    """γ(H) = π / (H Γ(2H) sin Hπ): Biermé, Moisan and Richard (2012), equation (8)."""
    return np.pi / (hurst * special.gamma(2 * hurst) * np.sin(np.pi * hurst))


@dataclass(frozen=True)
class Sector:
    """Directions from `start` to `end`, at most π apart, with one h below 1 and one c."""

    start: float
    end: float
    hurst: float
    topothesy: float

    @property
    def hurst_range(self) -> tuple[float, float]:
        return self.hurst, self.hurst

    @cached_property
    def _series(self) -> Array:
        """Two polynomials in 4z − 1, for z in [0, ½], that give F(t) = ∫₀ᵗ sin^(2h).

        F = sin^(2h+1) t × first(sin² t) up to π/4, and F(π/2) − cos t × second(cos² t) beyond.
        Measuring t from the cusp keeps the digits of a narrow cone.
        """
        h, z = self.hurst, (_SERIES_NODES + 1) / 4
        first = special.hyp2f1(0.5, h + 0.5, h + 1.5, z) / (2 * h + 1)
        second = special.hyp2f1(0.5, 0.5 - h, 1.5, z)
        return np.array([first, second]) @ _TO_CHEBYSHEV.T @ _TO_POWERS

    def on_unit_circle(self, x: Array, y: Array) -> Array:
        """The variogram at lags of length 1, given as 1-D arrays."""
        whole = special.beta(0.5, self.hurst + 0.5)
        scale = 0.5 * gamma_factor(self.hurst) * self.topothesy
        if self.end - self.start > np.pi - SAME_ANGLE / 2:
            return np.full(len(x), scale * whole)
        total = np.zeros(len(x))
        for sign, edge in ((-1.0, self.start), (1.0, self.end)):
            cos, sin = math.cos(edge), math.sin(edge)
            sines, cosines = cos * x + sin * y, cos * y - sin * x
            # The floor keeps the logarithm finite, and is too small to change the power.
            powers = np.exp((2 * self.hurst + 1) * np.log(np.abs(sines) + 1e-100))
            evaluate = _antiderivative.py_func if _IN_NUMPY.covers(len(x)) else _antiderivatives
            total += sign * evaluate(sines, cosines, powers, self._series, whole / 2)
        # The antiderivative is taken modulo a half turn, so it drops as t passes π/2.
        return scale * (total + whole * (total < 0))

    def variogram(self, log_radius: Array, direction: Array) -> Array:
        """Values at `direction` (n,) and `log_radius` (n, k) or (1, k), as an (n, k) array."""
        angular = self.on_unit_circle(np.cos(direction), np.sin(direction))
        return angular[:, None] * np.exp(2 * self.hurst * log_radius)


# Neither of these two has `fastmath`, so that NumPy and Numba give the same bits.
@kernel(inline="always")
def _antiderivative(sin: Any, cos: Any, power: Any, series: Array, quarter_turn: float) -> Any:
    """F(t) for t in [−π/2, π/2], on numbers or arrays. It has no branch, so that it vectorises."""
    at = 4 * np.minimum(sin * sin, cos * cos) - 1
    first, second = 0 * at, 0 * at
    for k in range(_TERMS - 1, 0, -1):
        first += series[0, k]
        first *= at
        second += series[1, k]
        second *= at
    near = power * (first + series[0, 0]) * (np.abs(sin) < np.abs(cos))
    far = (quarter_turn - np.abs(cos) * (second + series[1, 0])) * (np.abs(sin) >= np.abs(cos))
    return (near + far) * (2.0 * (sin * cos >= 0) - 1)


@kernel()
def _antiderivatives(
    sines: Array, cosines: Array, powers: Array, series: Array, quarter_turn: float
) -> Array:
    values = np.empty(len(sines))
    for i in range(len(sines)):
        values[i] = _antiderivative(sines[i], cosines[i], powers[i], series, quarter_turn)
    return values


@cache
def _tanh_sinh(nodes_per_unit: int) -> tuple[Array, Array]:
    """Nodes and weights on (0, 1) that converge fast despite a cusp at either end."""
    t = np.arange(-3 * nodes_per_unit, 3 * nodes_per_unit + 1) / nodes_per_unit
    nodes, complements = special.expit(np.pi * np.sinh([t, -t]))
    return nodes, np.pi * np.cosh(t) * nodes * complements / nodes_per_unit


@dataclass(frozen=True)
class Arc:
    """Directions from `start` to `end`, over which both profiles are smooth."""

    start: float
    end: float
    hurst: Profile
    topothesy: Profile

    @classmethod
    def of(cls, start: float, end: float, hurst: Profile, topothesy: Profile) -> Self:
        """A step profile is read once, in the middle, as rounding may put an end across a jump."""
        middle = (start + end) / 2
        h, c = (Constant(float(p(middle))) if p.levels else p for p in (hurst, topothesy))
        return cls(start, end, h, c)

    @property
    def interior(self) -> Array:
        """Enough directions inside the arc to show the range of a profile."""
        return np.linspace(self.start, self.end, 259)[1:-1]

    @property
    def hurst_range(self) -> tuple[float, float]:
        """The variogram mixes the powers r^(2h) for h between these."""
        h = self.hurst(self.interior)
        return h.min(), h.max()

    def variogram(self, log_radius: Array, direction: Array) -> Array:
        """Values at `direction` (n,) and `log_radius` (n, k) or (1, k), as an (n, k) array."""
        cusp, level = wrap_angle(direction + np.pi / 2), self._nodes_per_unit
        radii = np.broadcast_to(log_radius, (len(cusp), log_radius.shape[1]))
        rows = blocks(len(cusp), max(1, _BLOCK_LAGS // (level * radii.shape[1])))
        return np.concatenate([self._quadrature(radii[s], cusp[s], level) for s in rows])

    @cached_property
    def _nodes_per_unit(self) -> int:
        """The coarsest quadrature that agrees with one twice as fine, on trial lags."""
        cusp = np.linspace(-1.5, 1.5, 7)
        radii = np.tile([-7.0, 0.5, 5.0], (len(cusp), 1))
        coarse = self._quadrature(radii, cusp, 8)
        for level in (8, 16, 32, 64, 128):
            fine = self._quadrature(radii, cusp, 2 * level)
            if np.allclose(coarse, fine, rtol=1e-12, atol=0):
                return level
            coarse = fine
        return 256

    def _quadrature(self, log_radius: Array, cusp: Array, nodes_per_unit: int) -> Array:
        nodes, weights = _tanh_sinh(nodes_per_unit)
        split = np.clip(cusp, self.start, self.end)
        total = np.zeros(log_radius.shape)
        for low, high in pairwise(np.broadcast_arrays(self.start, split, self.end)):
            used = high > low
            width = (high - low)[used, None]
            theta = low[used, None] + width * nodes
            # The floor keeps the logarithm finite where a node falls on the cusp.
            log_sine = np.log(np.abs(np.sin(theta - cusp[used, None])) + 1e-100)
            log_length = log_radius[used, :, None] + log_sine[:, None, :]
            factor, powers = self.on_a_line(self.hurst(theta)[:, None, :], log_length)
            factor = factor[:, 0] * width * weights * self.topothesy(theta)
            total[used] += np.einsum("nkj,nj->nk", powers, factor)
        return total / 2

    @staticmethod
    def on_a_line(hurst: Array, log_length: Array) -> tuple[Array, Array]:
        """γ(h) |t|^(2h), as a factor that depends on h alone and the rest."""
        return gamma_factor(hurst), np.exp(2 * hurst * log_length)


Pieces = tuple[Arc | Sector, ...]


def variogram_of_pieces(pieces: Pieces, breaks: tuple[float, ...], x: Any, y: Any) -> Array:
    """The sum of the variograms of these arcs or sectors, at lags that broadcast."""
    x, y = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(y, dtype=float))
    shape, columns = x.shape, x.shape[-1] if x.ndim > 1 and x.size else 1
    x, y = x.reshape(-1, columns), y.reshape(-1, columns)
    values, row_blocks = np.empty(x.shape), blocks(len(x), max(1, _BLOCK_LAGS // columns))
    evaluate = _fastest_method(pieces, breaks, x, y, row_blocks)

    def fill(rows: slice) -> None:
        along_x, along_y = x[rows].flatten(), y[rows].flatten()
        radius = np.sqrt(along_x**2 + along_y**2)
        at_origin = radius == 0
        # Any lag will do in place of the origin, whose value is then set to 0.
        along_x[at_origin] = radius[at_origin] = radius.max() or 1.0
        block = evaluate(np.log(radius), along_x / radius, along_y / radius)
        block[at_origin] = 0
        values[rows] = block.reshape(-1, columns)

    thread_map(fill, row_blocks)
    return values.reshape(shape)


def _fastest_method(
    pieces: Pieces, breaks: tuple[float, ...], x: Array, y: Array, row_blocks: list[slice]
) -> Callable[[Array, Array, Array], Any]:
    """The variogram as a function of the lags' log-radius and unit vector."""
    sectors = [piece for piece in pieces if isinstance(piece, Sector)]
    if len(sectors) == len(pieces) <= _FEW_SECTORS:
        return lambda log_radius, ux, uy: sum(
            sector.on_unit_circle(ux, uy) * np.exp(2 * sector.hurst * log_radius)
            for sector in sectors
        )
    if x.size > _FEW_LAGS * max(1, len(breaks) // 4):
        low, high = _log_radius_range(x, y, row_blocks)
        if 0 <= high - low < _WIDEST_LOG_RANGE:
            # Rounding the range lets calls at similar lags share a table.
            return _tabulate(pieces, breaks, math.floor(2 * low) / 2, math.floor(2 * high + 1) / 2)
    return lambda log_radius, ux, uy: sum(
        piece.variogram(log_radius[:, None], np.arctan2(uy, ux))[:, 0] for piece in pieces
    )


def _log_radius_range(x: Array, y: Array, row_blocks: list[slice]) -> tuple[float, float]:
    least, most = np.inf, 0.0
    for rows in row_blocks:
        squared = x[rows] ** 2 + y[rows] ** 2
        least = min(least, squared.min(where=squared > 0, initial=np.inf))
        most = float(np.maximum(most, squared.max()))
    return (0.5 * math.log(least), 0.5 * math.log(most)) if most > 0 else (np.inf, 0.0)


@dataclass(frozen=True, eq=False)
class _PolarTable:
    """v / r^`exponent` as a Chebyshev series on each panel, for log r in `centre` ± `half`."""

    exponent: float
    centre: float
    half: float
    edges: Array
    series: Array

    def __call__(self, log_radius: Array, ux: Array, uy: Array) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            angle = np.arctan(uy / ux)
        values = np.exp(self.exponent * log_radius)
        radial = (log_radius - self.centre) / self.half
        _scale_by_table(values, angle, radial, self.edges, self.series)
        return values


@cached
def _tabulate(pieces: Pieces, breaks: tuple[float, ...], low: float, high: float) -> _PolarTable:
    h = np.array([piece.hurst_range for piece in pieces])
    exponent, centre, half = h.min() + h.max(), (low + high) / 2, (high - low) / 2
    radial = chebyshev.chebpts1(radial_terms(np.ptp(h) * half, 1e-14))
    log_radius = centre + half * radial[None, :]
    angular = chebyshev.chebpts1(_DIRECTION_NODES)

    def series_on(starts: Array, ends: Array) -> Array:
        direction = starts[:, None] + (ends - starts)[:, None] * (angular + 1) / 2
        values = sum(piece.variogram(log_radius, direction.ravel()) for piece in pieces)
        scaled = (values * np.exp(-exponent * log_radius)).reshape(*direction.shape, -1)
        return (by_direction @ scaled @ by_radius.T).transpose(0, 2, 1)

    with serial_blas:
        by_direction, by_radius = (
            np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))
            for nodes in (angular, radial)
        )
        return _PolarTable(exponent, centre, half, *_refined_panels(series_on, breaks))


def _refined_panels(
    series_on: Callable[[Array, Array], Array], breaks: tuple[float, ...]
) -> tuple[Array, Array]:
    """Edges and series of panels that are halved, the worst first, until their series die out.

    The variogram is singular in each direction whose cusp falls on a break, so those are edges.
    """
    even = np.linspace(-np.pi / 2, np.pi / 2, _FIRST_PANELS + 1)
    edges = np.unique([*even, *wrap_angle(np.array(breaks) + np.pi / 2)])
    edges = edges[np.diff(edges, append=np.inf) > 1e-13]
    starts, ends = edges[:-1], edges[1:]
    series = series_on(starts, ends)
    while spare := max(_MOST_PANELS + _PANELS_PER_BREAK * len(breaks) - len(starts), 0):
        error = np.abs(series[..., -2:]).max((1, 2)) / np.abs(series).max((1, 2))
        error[ends - starts < _NARROWEST_PANEL] = 0
        split = error > max(_TABLE_ERROR, error.max() / 100)
        split[np.argsort(-error)[spare:]] = False
        if not split.any():
            break
        middles = (starts[split] + ends[split]) / 2
        halves = np.r_[starts[split], middles], np.r_[middles, ends[split]]
        series = np.concatenate([series[~split], series_on(*halves)])
        starts, ends = np.r_[starts[~split], halves[0]], np.r_[ends[~split], halves[1]]
    order = np.argsort(starts)
    return np.append(starts[order], np.pi / 2), np.ascontiguousarray(series[order])


def radial_terms(rate: float, tolerance: float) -> int:
    """The Chebyshev terms needed on [−1, 1] by a mixture of exponentials of at most this rate.

    A variogram divided by its middle power is such a mixture in log r. The coefficients of an
    exponential are Bessel functions.
    """
    return 1 + int(np.argmax(special.iv(np.arange(1, 100 + 2 * rate), rate) < tolerance))


@kernel(fastmath=True)
def _scale_by_table(out: Array, angle: Array, radial: Array, edges: Array, table: Array) -> None:
    """Multiply `out` by the series at each lag. Neighbouring lags are in nearby panels."""
    basis = np.ones(_DIRECTION_NODES)
    panel = 0
    for i in range(len(out)):
        while panel > 0 and angle[i] < edges[panel]:
            panel -= 1
        while panel < len(edges) - 2 and angle[i] > edges[panel + 1]:
            panel += 1
        t = 2 * (angle[i] - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1
        basis[1] = t
        for j in range(2, _DIRECTION_NODES):
            basis[j] = 2 * t * basis[j - 1] - basis[j - 2]
        total, current, previous = 0.0, 1.0, radial[i]
        for k in range(table.shape[1]):
            coefficient = 0.0
            for j in range(_DIRECTION_NODES):
                coefficient += table[panel, k, j] * basis[j]
            total += coefficient * current
            current, previous = 2 * radial[i] * current - previous, current
        out[i] *= total

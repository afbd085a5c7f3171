"""The frequencies beyond the lattice's limit that sampling folds back into it.

Their sum is a smooth function of the frequency where they land. So it is taken at a few Chebyshev
nodes and interpolated: the nearest aliases at many nodes, the next at few, and the rest, which are
integrated, at one. None of this depends on h, so one table serves every fit.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from afbf.core.cache import cached
from afbf.core.grids import Array
from afbf.estimators.preparing.volumes import Steps
from afbf.estimators.whittle.response import PIVOT
from afbf.models.volume.directions import spiral
from afbf.models.volume.harmonics import even_harmonics

#: The highest harmonics of h and of the level have twice these degrees. Patches resolve no more.
HURST_ORDER, LEVEL_ORDER = 3, 4
#: Nodes a side for the near aliases, which are 26 if the voxels are cubes, and for the next. They
#: give the sum to 0.3 %.
_NEAR_NODES, _NEXT_NODES, _NEAR = 11, 5, 1.8 * 2 * np.pi
#: The lattice sum fades into the integral between these multiples of the lattice's longest period.
_FADE = np.array([2.0, 3.5])
#: The integral takes Gauss nodes across the fade and so many e-folds more, in so many directions.
_GAUSS_NODES, _E_FOLDS, _DIRECTIONS = 4, 2.5, 200


@dataclass(frozen=True, eq=False)
class Sources:
    """Frequencies on (sum, term). A term is exp(level − 2h × `log_radius`) times its `weight`.

    `log_radius` is that of |ξ| / `PIVOT`, and `design` holds the harmonics of the direction. Where
    `endless`, a term stands for all that lies beyond it, and is to be divided by 2h.
    """

    log_radius: Array
    weight: Array
    design: Array
    endless: Array | None = None

    @classmethod
    def at(cls, frequency: Array, weight: Array, endless: Array | None = None) -> "Sources":
        radius = np.linalg.norm(frequency, axis=-1)
        design = even_harmonics(frequency / radius[..., None], LEVEL_ORDER).astype(np.float32)
        return cls(np.log(radius / PIVOT), weight, design, endless)

    @classmethod
    def on_lattice(cls, frequency: Array, steps: Steps, share: Array | float = 1.0) -> "Sources":
        """Weighted so that white noise of variance 1 has the spectrum 1."""
        cubed = np.linalg.norm(frequency, axis=-1) ** 3
        return cls.at(frequency, share * (2 * np.pi) ** 3 / (math.prod(steps) * cubed))


@dataclass(frozen=True, eq=False)
class Tier:
    """Aliases that are summed on a cube of `side`³ nodes. The sum is even, so half of them do."""

    side: int
    sources: Sources

    @property
    def _half(self) -> Array:
        """The sum that each node takes."""
        return np.minimum(index := np.arange(self.side**3), index[::-1])

    def _along(self, frequency: Array) -> Array:
        """(frequency, node): the weights of interpolation along one axis."""
        at, nodes = np.clip(frequency / np.pi, -1, 1), chebyshev.chebpts1(self.side)
        here, there = (chebyshev.chebvander(own, self.side - 1) for own in (at, nodes))
        return here @ np.linalg.inv(there)

    def interpolator(self, frequency: Array) -> Array:
        """The matrix that takes the sums to these frequencies (x, y, z)."""
        x, y, z = map(self._along, frequency.T)
        whole = np.einsum("ni,nj,nk->nijk", z, y, x).reshape(len(frequency), -1)
        half = (whole + whole[:, ::-1])[:, : len(self.sources.weight)]
        half[:, -1] /= 1 + self.side % 2
        return half

    def on_grid(self, sums: Array, axes: list[Array]) -> Array:
        """The sums at every frequency of a (z, y, x) grid."""
        values = sums[self._half].reshape((self.side,) * 3)
        for axis in axes:
            values = np.tensordot(values, self._along(axis), (0, 1))
        return values


def _nodes(side: int) -> Array:
    """The first half of a cube's, as (node, 1, xyz)."""
    z, y, x = np.meshgrid(*[np.pi * chebyshev.chebpts1(side)] * 3, indexing="ij")
    return np.stack([x, y, z], -1).reshape(-1, 1, 3)[: (side**3 + 1) // 2]


@cached
def tiers_for(steps: Steps) -> tuple[Tier, ...]:
    periods = 2 * np.pi / np.array(steps[::-1])
    fade = np.log(_FADE * periods.max())

    def summed_share(log_radius: Array) -> Array:
        return np.cos(np.pi / 2 * np.clip((log_radius - fade[0]) / np.ptp(fade), 0, 1)) ** 2

    reach = np.ceil(np.exp(fade[1]) / periods + 0.5)
    grid = np.meshgrid(*(np.arange(-n, n + 1) for n in reach), indexing="ij")
    shifts = np.stack(grid, -1).reshape(-1, 3) * periods
    length, tiers = np.linalg.norm(shifts, axis=1), []
    for side, own in (
        (_NEAR_NODES, (length > 0) & (length < _NEAR)),
        (_NEXT_NODES, length >= _NEAR),
    ):
        frequency = _nodes(side) + shifts[own]
        share = summed_share(np.log(np.linalg.norm(frequency, axis=-1)))
        kept = np.argsort(-share, kind="stable")[:, : (share > 1e-9).sum(1).max()]
        rows = np.arange(len(share))[:, None]
        tiers.append(
            Tier(side, Sources.on_lattice(frequency[rows, kept], steps, share[rows, kept]))
        )

    nodes, weights = special.roots_sh_legendre(_GAUSS_NODES)
    log_radius = np.r_[fade[0] + np.ptp(fade) * nodes, fade[1] + _E_FOLDS * np.r_[nodes, 1]]
    weights = np.r_[np.ptp(fade) * weights, _E_FOLDS * weights, 1] * (1 - summed_share(log_radius))
    frequency = np.multiply.outer(np.exp(log_radius), spiral(_DIRECTIONS).T).reshape(1, -1, 3)
    weight = np.repeat(weights * 4 * np.pi / _DIRECTIONS, _DIRECTIONS)[None]
    endless = np.arange(weight.size)[None] >= weight.size - _DIRECTIONS
    return *tiers, Tier(1, Sources.at(frequency, weight, endless))

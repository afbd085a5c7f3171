"""The shapes that h(θ) and the level can take: steps, harmonics, or both; and their priors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from afbf.core.grids import Array
from afbf.estimators.whittle.priors import MEAN_HURST, MEAN_LEVEL, Prior, Priors

#: Standard deviations of h and of the level: of a step, of a harmonic, and of the second harmonic
#: at size 1; and the power of its order by which a later harmonic shrinks.
_HURST_WIDTHS, _LEVEL_WIDTHS = (0.5, 0.25, 0.1, 2.0), (5.0, 2.0, 1.0, 1.5)
#: If c is the same in all directions at some hundreds of pixels, the proportion is about −0.1.
_ECHO = Prior(0.0, 0.1, stride=0.1)
#: Its density at the centre is that of a uniform law on the half turn.
_EDGE_WIDTH = np.sqrt(np.pi / 2)


def harmonics(theta: Array, order: int) -> Array:
    """Columns cos 2θ, sin 2θ, cos 4θ, sin 4θ, … up to this order."""
    return np.exp(2j * theta)[:, None].repeat(order, 1).cumprod(1).view(float)


@dataclass(frozen=True)
class Shape:
    """Each of h and the level is a mean, plus an offset per step, plus harmonics up to its order.

    The steps are `sectors` equal ones from the layout's origin, or else have `edges` that are
    fitted from these starts. Under `common_hurst`, h has no steps. If the shape is `shrunk`, the
    harmonics beyond the first are only as large as the image shows them to be.

    `echo` holds the level's harmonics beyond the first, which h has too in a fitted proportion. If
    c is simple, then any detail of h shows in the level, which is known far better.
    """

    sectors: int = 0
    edges: tuple[float, ...] = ()
    hurst_order: int = 0
    level_order: int = 0
    common_hurst: bool = False
    shrunk: bool = False
    echo: tuple[float, ...] = ()

    @property
    def parts(self) -> int:
        return max(self.sectors, len(self.edges), 1)

    @property
    def offsets(self) -> tuple[int, int]:
        """How many h and the level have."""
        count = self.parts if self.parts > 1 else 0
        return count * (not self.common_hurst), count

    @cached_property
    def priors(self) -> Priors:
        def block(mean: Prior, offsets: int, order: int, widths: tuple[float, ...]) -> tuple:
            step, wave, second, decay = widths
            waves = [
                Prior(0.0, second * (2 / k) ** decay, mean.stride, sized=True)
                if self.shrunk and k > 1
                else Prior(0.0, wave, mean.stride)
                for k in range(1, order + 1)
            ]
            steps = [Prior(0.0, step, mean.stride)] * offsets
            return mean, *steps, *(prior for prior in waves for _ in ("cos", "sin"))

        return {
            "hurst": block(MEAN_HURST, self.offsets[0], self.hurst_order, _HURST_WIDTHS)
            + (_ECHO,) * bool(self.echo),
            "level": block(MEAN_LEVEL, self.offsets[1], self.level_order, _LEVEL_WIDTHS),
            "edges": tuple(Prior(edge, _EDGE_WIDTH, 0.05, edge) for edge in self.edges),
        }

    def part_at(self, theta: Array, origin: float, edges: Array) -> Array:
        """The step that holds each direction. Step k starts at edge k."""
        if self.edges:
            return np.argmin((theta[:, None] - edges) % np.pi, axis=1)
        return ((theta - origin) / np.pi % 1 * self.parts).astype(int) % self.parts

    def designs(self, theta: Array, part: Array) -> tuple[Array, Array]:
        """The matrices that take coefficients to h and to the level, in these directions."""
        steps, waves = np.eye(self.parts)[part], harmonics(theta, self.level_order)
        hurst, level = (
            np.column_stack([np.ones(len(theta)), steps[:, :count], waves[:, : 2 * order]])
            for count, order in zip(self.offsets, (self.hurst_order, self.level_order), strict=True)
        )
        return np.column_stack([hurst, waves[:, 2:] @ self.echo]) if self.echo else hurst, level

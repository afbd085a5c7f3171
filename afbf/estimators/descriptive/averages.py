"""A spectrum averaged by wavelength and direction, and its slopes.

The windows are triangles that overlap, so a frequency never jumps from one to the next when the
image is cropped. Nothing here depends on the number of dimensions but the list of directions.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from afbf.core.cache import cached
from afbf.core.grids import Array
from afbf.estimators.descriptive.cells import Cells, lattice

#: The directions θ that are reported in the plane; in space they are the axes.
#: Each window reaches 45°, which in the plane is to the next.
ANGLES = np.radians([-45.0, 0.0, 45.0, 90.0])
_WINDOW_REACH = np.pi / 4
_DIRECTIONS = {2: np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]), 3: np.eye(3)}
#: The ratio of neighbouring wavelengths: half an octave.
STEP = math.sqrt(2)


@dataclass(frozen=True, eq=False)
class Averages:
    """The `log_power` of a spectrum in `ndim` dimensions, on (direction, wavelength).

    Each stands at the `log_wavelength` where its cells lie on average, and is NaN if it has none.
    `covariance` is that of `log_power`, on (direction, wavelength, direction, wavelength).
    """

    ndim: int
    log_wavelength: Array
    log_power: Array
    covariance: Array

    @classmethod
    def of(
        cls, ndim: int, nodes: Array, wavelength: Array, weights: Array, *values: Array
    ) -> "Averages":
        """Average about the wavelengths `nodes`, which rise by a constant ratio.

        `values` are the power and the variance at each `wavelength`, in rising order, and
        `weights` has a row of their weights for each direction.
        """
        power, variance = values
        step, directions = math.log(nodes[1] / nodes[0]), len(weights)
        edges = np.r_[nodes[0] ** 2 / nodes[1], nodes, nodes[-1] ** 2 / nodes[-2]]
        sums = np.zeros((4, directions, len(edges)))
        covariance = np.zeros((directions, len(edges)) * 2)
        starts = np.searchsorted(wavelength, np.asarray(edges)).tolist()
        for k, own in enumerate(map(slice, starts, starts[1:])):
            log_wavelength = np.log(wavelength[own])
            rising = (log_wavelength - math.log(edges[k])) / step
            # With a Brownian spectrum made flat, the longest waves do not outweigh the rest.
            flatten = wavelength[own] ** -(ndim + 1.0)
            both = (weights[:, None, own] * [1 - rising, rising]).reshape(2 * directions, -1)
            columns = np.array(
                [np.ones(len(rising)), log_wavelength, log_wavelength**2, power[own] * flatten]
            )
            sums[:, :, k : k + 2] += (columns @ both.T).reshape(4, directions, 2)
            products = both * (variance[own] * flatten**2) @ both.T
            covariance[:, k : k + 2, :, k : k + 2] += products.reshape((directions, 2) * 2)
        (weight, first, second, total), covariance = sums[..., 1:-1], covariance[:, 1:-1, :, 1:-1]
        # Where noise was subtracted, a sum may be too near 0 to have a logarithm.
        total = np.maximum(total, np.sqrt(np.einsum("ijij->ij", covariance)))
        total, weight = (np.where(total > 0, own, np.nan) for own in (total, weight))
        middle, flattened = first / weight, np.log(total / weight)
        # What slope is left lifts a window's mean above the value at its middle.
        apart = np.gradient(middle, axis=1).clip(step / 2)
        slope = np.nan_to_num(np.gradient(flattened, axis=1) / apart)
        log_power = flattened - slope**2 * (second / weight - middle**2) / 2 + (ndim + 1) * middle
        relative = np.nan_to_num(covariance / np.multiply.outer(total, total))
        return cls(ndim, middle, log_power, relative)

    @property
    def variance(self) -> Array:
        return np.einsum("ijij->ij", self.covariance)

    def corrected(self) -> "Averages":
        """For one image, in which a mean over few cells has too low a logarithm and variance."""
        inflation = (1 - np.minimum(self.variance, 0.5)) ** -0.5
        covariance = self.covariance * np.multiply.outer(inflation, inflation)
        log_power = self.log_power + self.variance * inflation**2 / 2
        return replace(self, log_power=log_power, covariance=covariance)

    def slope(self, nodes: slice = slice(None)) -> tuple[Array, Array]:
        """Apparent h in each direction, by least squares over these nodes; and its covariance."""
        x, y = self.log_wavelength[:, nodes], np.nan_to_num(self.log_power[:, nodes])
        # The two ends each stand for half a step.
        counts = ~np.isnan(x) * np.r_[0.5, np.ones(x.shape[1] - 2), 0.5]
        with np.errstate(invalid="ignore"):
            centred = np.nan_to_num(x - (np.nansum(counts * x, 1) / counts.sum(1))[:, None])
            weights = counts * centred / (2 * (counts * centred**2).sum(1, keepdims=True))
        covariance = np.einsum(
            "ij,ijkl,kl->ik", weights, self.covariance[:, nodes, :, nodes], weights
        )
        return (weights * y).sum(1) - self.ndim / 2, covariance

    def signature(self) -> tuple[Array, Array]:
        """Apparent h across the octave about each inner node, and its standard error."""
        inner = range(1, self.log_power.shape[1] - 1)
        slopes = [self.slope(slice(k - 1, k + 2, 2)) for k in inner]
        return (
            np.transpose([hurst for hurst, _ in slopes]),
            np.sqrt([np.diag(covariance) for _, covariance in slopes]).T,
        )

    def power_at(self, nodes: Array) -> Array:
        """The spectrum, moved to the nodes themselves along the slope of a Brownian one."""
        return np.exp(self.log_power + (self.ndim + 1) * (np.log(nodes) - self.log_wavelength))


def averaged(cells: Cells, nodes: Array) -> Averages:
    """In each direction, and in the last row over all of them."""
    weights, wavelength = _windows(cells.size, cells.steps) * cells.kept, cells.lattice.wavelength
    return Averages.of(len(cells.size), nodes, wavelength, weights, cells.power, cells.variance)


@cached
def _windows(size: tuple[int, ...], steps: tuple[float, ...]) -> Array:
    own = lattice(size, steps)
    apart = np.arccos(np.abs(_DIRECTIONS[len(size)] @ own.direction).clip(0, 1))
    shares = np.vstack([np.maximum(1 - apart / _WINDOW_REACH, 0), np.ones(len(own.index))])
    # Cells crowd at short waves, and this makes every octave count alike.
    return shares * own.wavelength ** len(size)


def band_nodes(band: Sequence[float]) -> Array:
    """Wavelengths about half an octave apart, from one end of the band to the other."""
    return np.geomspace(band[0], band[1], 1 + max(1, round(math.log(band[1] / band[0], STEP))))


def signature_nodes(shortest: float, longest: float) -> Array:
    """Half an octave apart. The inner ones run from a step above `shortest` up to `longest`."""
    return shortest * 2 ** (
        np.arange(max(3, int(2 * math.log2(longest / shortest) + 1e-9) + 2)) / 2
    )


def band_power(cells: Cells, band: Sequence[float]) -> tuple[float, float]:
    """The variance of the heights that the band's waves make up, and its standard error."""
    own, ndim = cells.within(*band), len(cells.size)
    kept = cells.kept[own]
    if not kept.any():
        return math.nan, math.nan
    # The kept cells stand for the whole shell, whose volume in log q is known.
    sphere = 2 * math.pi ** (ndim / 2) / math.gamma(ndim / 2)
    factor = sphere * math.log(band[1] / band[0]) / (kept @ cells.lattice.wavelength[own] ** ndim)
    return factor * max(kept @ cells.power[own], 0), factor * math.sqrt(
        kept**2 @ cells.variance[own]
    )

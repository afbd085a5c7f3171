"""One model, grid and set of sites, ready to krige any values."""

import numpy as np
from scipy import spatial

from afbf.core.grids import Array
from afbf.core.threads import thread_map
from afbf.models.base import PlaneField
from afbf.simulators.conditioning.covariance import Convolution, Covariance
from afbf.simulators.conditioning.observations import Observations
from afbf.simulators.conditioning.solvers import DenseSolver, IterativeSolver

#: Up to here a dense factor is about as quick as conjugate gradients, and gives the exact variance.
_MOST_DENSE_ON_GRID = 4096
#: Sites times sharp lags. About half of the pairs fall on the grid, and take 16 bytes each.
_MOST_CORRECTIONS = 40_000_000
#: The RMS error that the convolution may add to a kriged mean, in kriged standard deviations,
#: and the number of pixels at which that is checked.
_ACCURACY = 1e-4
_PROBES = 64
#: This many data give their scale to about 10 %, so chance never puts it off by this factor.
_FEWEST_TO_JUDGE = 50
_WRONG_SCALE = 3.0
#: Two sites nearly coincide if they are this share of the usual distance between sites apart.
_NEARLY_COINCIDENT = 0.2
#: Chance makes one of 10,000 sites miss its prediction by this many standard deviations once in
#: 200 data sets. Only the sites with the largest weights are tried.
_CLEAR_MISS, _MOST_SUSPECTS = 5.0, 16
#: The median of |z| for a standard normal z, and the fewest data whose median is worth taking.
_MEDIAN_MISS, _FEWEST_FOR_MEDIAN = 0.6745, 10


class Kriging:
    """The linear map from values at the sites to the kriged image."""

    def __init__(self, model: PlaneField, observed: Observations) -> None:
        self.observed = observed
        self.covariance = Covariance(model, observed.frame.shape, observed.pixel)
        sites, noise = observed.sites, observed.noise_variance
        self.solver: DenseSolver | IterativeSolver
        self._convolve: Convolution | None
        if not observed.on_grid.all():
            self.solver = DenseSolver(self.covariance, sites, noise)
            self._convolve = _accurate_convolution(self.solver)
        else:
            solver = IterativeSolver if len(sites) > _MOST_DENSE_ON_GRID else DenseSolver
            self.solver = solver(self.covariance, sites, noise)
            self._convolve = Convolution(self.covariance, sites)

    def __call__(self, values: Array) -> Array:
        """An image for each row of `values`."""
        weights, drift = map(np.array, zip(*thread_map(self.solver.solve, values), strict=True))
        if self._convolve:
            images = np.stack(thread_map(self._convolve, weights))
        else:
            images = self.covariance.direct_sums(self.observed.sites, weights)
        terms = 1, *np.indices(self.covariance.shape, sparse=True)
        for coefficients, term in zip(drift.T, terms, strict=False):
            images += coefficients[:, None, None] * term
        return images

    def warning(self) -> str:
        """Cautions about data that the model does not expect, one a line."""
        whitened = self.solver.whitened(self.observed.values)
        return "\n".join(filter(None, [self._conflict(whitened), self._wrong_scale(whitened)]))

    def _conflict(self, whitened: Array) -> str:
        """A caution if two nearly coincident points disagree, which forces a steep slope."""
        sites, values = self.observed.sites, self.observed.values
        reach = _NEARLY_COINCIDENT * np.sqrt(self.observed.frame.size / len(sites))
        if not isinstance(self.solver, DenseSolver) or len(sites) < 2:
            return ""
        distances, nearest = (own[:, 1] for own in spatial.KDTree(sites).query(sites, 2))
        close, weights = np.flatnonzero(distances < reach), self.solver.solve(values)[0]
        # A site's weight, over this norm, is how far it lies from what all the others predict.
        misses = {
            k: abs(weights[k]) / np.linalg.norm(self.solver.whitened(np.arange(len(sites)) == k))
            for k in close[np.argsort(-np.abs(weights[close]))[:_MOST_SUSPECTS]]
        }
        # The kriged mean does not depend on the model's scale, so too large a one excuses nothing.
        usual = (
            np.median(np.abs(whitened)) / _MEDIAN_MISS if len(sites) >= _FEWEST_FOR_MEDIAN else 1
        )
        worst = max(misses, key=lambda k: misses[k], default=None)
        if worst is None or self._is_averaged(worst, nearest[worst]):
            return ""
        if not misses[worst] > _CLEAR_MISS * min(max(2 * usual, 1e-6), 1):
            return ""
        return (
            f"The points at {self.observed.place(worst)} and {self.observed.place(nearest[worst])} "
            f"nearly coincide, and differ by {abs(values[worst] - values[nearest[worst]]):.3g}, "
            "far more than the model allows. That can throw the field around them out of range. "
            "Average such points, or give the measurement's noise."
        )

    def _is_averaged(self, *pair: int) -> bool:
        """Whether the noise so outweighs the field between two sites that kriging averages them."""
        sites = self.observed.sites[list(pair)]
        variogram = np.ptp(self.covariance.between(sites, sites))
        return bool(self.observed.noise_variance[list(pair)].mean() > 100 * variogram)

    def _wrong_scale(self, whitened: Array) -> str:
        """A caution if the data's fine detail is far from the size that the model gives it."""
        ratio = np.sqrt(np.mean(whitened**2))
        if len(whitened) < _FEWEST_TO_JUDGE or 1 / _WRONG_SCALE < ratio < _WRONG_SCALE:
            return ""
        return (
            f"The data vary {ratio:.2g} times as much as the model and the noise predict, so the "
            "texture in the gaps and its standard deviation do not match them. Give a model in "
            "the data's units, such as afbf.fitted_model(afbf.estimate(image))."
        )


def _accurate_convolution(solver: DenseSolver) -> Convolution | None:
    """The convolution for sites between nodes, or None where a direct sum has to do instead."""
    covariance, sites, rng = solver.covariance, solver.sites, np.random.default_rng(0)
    if len(covariance.sharp_lags) * len(sites) > _MOST_CORRECTIONS:
        return None
    convolve, weights = Convolution(covariance, sites), solver.typical_weights(rng)
    probes = rng.integers(covariance.shape, size=(_PROBES, 2))
    errors = convolve(weights)[*probes.T] - covariance.between(probes, sites) @ weights
    return convolve if np.mean(errors**2) < _ACCURACY**2 * solver.variance(probes).mean() else None

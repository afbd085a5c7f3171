"""The periodogram that a model's images give on average, from which predictions start."""

from collections.abc import Callable

import numpy as np

from afbf.core.cache import cached
from afbf.core.grids import Array, Grid
from afbf.estimators.preparing.periodogram import laplacian
from afbf.estimators.preparing.window import Window, full_window
from afbf.models.base import Model, PlaneField
from afbf.simulators.base import Simulator, lag_variogram


def window_on(grid: Grid, tile: tuple[int, ...]) -> Window:
    """That of `prepare`, whose Laplacian lacks the outermost pixels."""
    return full_window(tuple(n - 2 for n in grid.shape), tile)


def mean_periodogram(
    model: Model, grid: Grid, method: Simulator | None, tile: tuple[int, ...]
) -> Array:
    """The mean of `Prepared.power` times `scale`², over the fields of `method`, if any."""
    return summed_over_parts(_of_one_part, model, grid, method, tile)


def summed_over_parts(
    function: Callable[..., Array],
    model: Model,
    grid: Grid,
    method: Simulator | None,
    *more: object,
) -> Array:
    """A cached `function` that is linear in the variogram. The cells of a map share the parts."""
    parts = [(1.0, model)]
    if isinstance(model, PlaneField) and (method is None or method.additive):
        parts = list(model.independent_parts())
    return np.asarray(sum(c * function(part, grid, method, *more) for c, part in parts))


def whole_variogram(model: Model, grid: Grid, method: Simulator | None) -> Array:
    """At every lag of the grid, with y rising and lag 0 in the middle."""
    half = lag_variogram(model, grid, method)
    return np.hstack([half[::-1, :0:-1], half])


@cached
def _of_one_part(
    model: Model, grid: Grid, method: Simulator | None, tile: tuple[int, ...]
) -> Array:
    window = window_on(grid, tile)
    near = tuple(
        slice(n - 2 - side, n + side + 1) for n, side in zip(grid.shape, tile, strict=True)
    )
    covariance = np.zeros(window.overlap.shape)
    lags = np.ix_(*(np.arange(1 - side, side) for side in tile))
    covariance[lags] = -laplacian(laplacian(whole_variogram(model, grid, method)[near]))
    return window.expected_periodogram(covariance)

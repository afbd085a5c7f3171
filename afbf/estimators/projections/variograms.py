"""The variograms of a model's rows and projections, from which predicted moments follow."""

from functools import reduce

import numpy as np

from afbf.core.cache import cached
from afbf.core.errors import AFBFError
from afbf.core.grids import Array, Grid
from afbf.estimators.projections.averages import Average
from afbf.models.base import Model, require_plane_field
from afbf.models.density.fields import SpectralField
from afbf.models.volume.field import VolumeField
from afbf.simulators.base import Simulator, lag_variogram, resolve_simulator, sampler
from afbf.simulators.two_scale.volume import VolumeSampler


def of_rows(model: Model, grid: Grid, method: Simulator | None) -> Array:
    """Along x, at every lag of the grid."""
    if not isinstance(model, VolumeField):
        return lag_variogram(model, grid, method)[grid.shape[0] - 1]
    x, zero = grid.axis("x"), np.zeros(1)
    if method is None:
        return model.variogram(x, zero, zero)
    return volume_sampler(model, grid, method).variogram_at(x, zero, zero)[0, 0]


def of_images(
    model: Model, grid: Grid, method: Simulator | None, projections: tuple[Average, ...]
) -> list[Array]:
    """Of each projection of an image. Models that have a sector in common share its work."""
    if method is None and isinstance(model, SpectralField) and model.line_hurst(0.3) > 1:
        # The fine detail of so smooth a field is smaller than the error of its variogram's
        # quadrature. The simulator's own variogram resolves it.
        method = resolve_simulator(model, None)
    field = require_plane_field(model, "A prediction", intrinsic=True)
    parts = field.independent_parts() if method is None or method.additive else [(1.0, field)]
    projected = [
        [c * g for g in _of_one_part(part, grid, method, projections)] for c, part in parts
    ]
    return [reduce(np.add, each) for each in zip(*projected, strict=True)]


@cached
def _of_one_part(
    model: Model, grid: Grid, method: Simulator | None, projections: tuple[Average, ...]
) -> list[Array]:
    table = lag_variogram(model, grid, method)
    return [projection.of_variogram(table) for projection in projections]


@cached
def of_volumes(
    model: Model, grid: Grid, method: Simulator | None, averages: tuple[Average, ...]
) -> list[Array]:
    """Of each average of a volume, up to a multiple of the squared lag, which filters remove.

    An average over a plane cancels all but the last digits of a variogram, so this works from a
    simulator's spectrum instead. The default simulator stands in for the true field.
    """
    spectra = list(volume_sampler(model, grid, method).spectra())
    return [average.of_spectra(spectra, grid.spacing) for average in averages]


def volume_sampler(model: Model, grid: Grid, method: Simulator | None) -> VolumeSampler:
    prepared = sampler(resolve_simulator(model, method), model, grid)
    if not isinstance(prepared, VolumeSampler):
        raise AFBFError("This simulator's volumes have no predicted moments; sample it in a sweep.")
    return prepared

"""An estimator's bias and spread, without sampling."""

import numpy as np
import xarray as xr

from afbf.core.descriptions import provenance
from afbf.core.grids import Grid, labelled
from afbf.core.threads import serial_blas
from afbf.estimators.base import Estimator, require_estimator
from afbf.models.base import Model, require_model
from afbf.simulators.base import Simulator, resolve_simulator


def predict(
    model: Model,
    shape: int | tuple[int, ...],
    estimator: Estimator,
    *,
    method: Simulator | None = None,
) -> xr.Dataset:
    """Finite-sample bias and standard deviation of an estimator, from the variogram alone.

    Parameters
    ----------
    model, shape
        The field and its grid, as in `simulate`.
    estimator
        `Radon`, `Whittle` or `QuadraticVariations` (read along x).
    method
        The simulator whose fields are measured. None is the true field.

    Returns
    -------
    xarray.Dataset
        `truth`, `bias`, `std`, `variance` and `rmse` on `angle`.

    Examples
    --------
    >>> import afbf
    >>> predict(afbf.isotropic(0.5), 513, afbf.Radon()).bias.values.round(3)
    array([-0.089, -0.089])
    """
    grid = Grid.of(shape, ndim=require_model(model).ndim)
    require_estimator(estimator).check(model, grid)
    if method is not None:
        resolve_simulator(model, method).check(model, grid)
    truth = estimator.truth(model)
    with serial_blas:
        moments = estimator.moments(model, grid, method)
    bias, variance = moments.mean - truth.values, np.diag(moments.covariance)
    return xr.Dataset(
        {
            "truth": labelled(truth.dims, truth.values, "true value"),
            "bias": labelled(truth.dims, bias, "predicted bias"),
            "std": labelled(truth.dims, np.sqrt(variance), "predicted standard deviation"),
            "variance": labelled(truth.dims, variance.copy(), "predicted variance"),
            "rmse": labelled(truth.dims, np.sqrt(bias**2 + variance), "predicted RMSE"),
        },
        coords=truth.coords,
        attrs=provenance(model=model, shape=grid.shape, estimator=estimator, simulator=method),
    )

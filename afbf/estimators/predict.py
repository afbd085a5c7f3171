"""An estimator's bias and spread, without sampling."""

import warnings
from dataclasses import replace

import numpy as np
import xarray as xr

from afbf.core.descriptions import provenance
from afbf.core.errors import AFBFError, AFBFWarning
from afbf.core.grids import Grid, labelled
from afbf.core.threads import serial_blas
from afbf.estimators.base import Estimator, Moments, require_estimator, warning_variable
from afbf.models.base import Model, require_model
from afbf.simulators.base import Simulator, resolve_simulator
from afbf.simulators.instrument import Instrument, Observed, observed, rounding_caution


def predict(
    model: Model,
    shape: int | tuple[int, ...],
    estimator: Estimator,
    *,
    method: Simulator | None = None,
    instrument: Instrument | None = None,
) -> xr.Dataset:
    """Finite-sample bias and standard deviation of an estimator, from the variogram alone.

    Parameters
    ----------
    model, shape
        The field and its grid, as in `simulate`.
    estimator
        `Radon`, `Whittle`, `VolumeWhittle` or `QuadraticVariations` (read along x).
    method
        The simulator whose fields are measured. None is the true field.
    instrument
        An `Instrument` that degrades the fields. An effect that the estimator's prediction cannot
        allow for is refused.

    Returns
    -------
    xarray.Dataset
        `truth`, `bias`, `std`, `variance` and `rmse` on `angle`. `warning` holds any cautions,
        which are also issued as `AFBFWarning`.

    References
    ----------
    Biermé and Richard (2008), §1, gives the limits of which these are the finite-sample values.

    Examples
    --------
    >>> import afbf
    >>> predict(afbf.isotropic(0.5), 513, afbf.Radon()).bias.values.round(3)
    array([-0.089, -0.089])
    """
    grid = Grid.of(shape, ndim=require_model(model).ndim)
    check_prediction(estimator, model, grid, method, instrument)
    truth = estimator.truth(model)
    with serial_blas:
        moments = predicted_moments(estimator, model, grid, method, instrument)
    for caution in moments.warning.splitlines():
        warnings.warn(caution, AFBFWarning, stacklevel=2)
    bias, variance = moments.mean - truth.values, np.diag(moments.covariance)
    return xr.Dataset(
        {
            "truth": labelled(truth.dims, truth.values, "true value"),
            "bias": labelled(truth.dims, bias, "predicted bias"),
            "std": labelled(truth.dims, np.sqrt(variance), "predicted standard deviation"),
            "variance": labelled(truth.dims, variance.copy(), "predicted variance"),
            "rmse": labelled(truth.dims, np.sqrt(bias**2 + variance), "predicted RMSE"),
            "warning": warning_variable(moments.warning.splitlines()),
        },
        coords=truth.coords,
        attrs=provenance(
            model=model,
            shape=grid.shape,
            estimator=estimator,
            simulator=method,
            instrument=instrument,
        ),
    )


def check_prediction(
    estimator: Estimator,
    model: Model,
    grid: Grid,
    method: Simulator | None,
    instrument: Instrument | None = None,
) -> None:
    """Refuse what `predicted_moments` would, without doing the work."""
    require_estimator(estimator).check(model, grid)
    if (source := _source(estimator, method, instrument)) is not None:
        resolve_simulator(model, source).check(model, grid)


def predicted_moments(
    estimator: Estimator,
    model: Model,
    grid: Grid,
    method: Simulator | None,
    instrument: Instrument | None = None,
) -> Moments:
    """The estimator's moments on the fields of `method`, as `instrument` records them."""
    source = _source(estimator, method, instrument)
    moments = estimator.moments(model, grid, source)
    if isinstance(source, Observed) and (caution := rounding_caution(source, model, grid)):
        return replace(moments, warning=f"{moments.warning}\n{caution}".strip())
    return moments


def _source(
    estimator: Estimator, method: Simulator | None, instrument: Instrument | None
) -> Simulator | None:
    source = observed(method, instrument)
    effects = instrument.effects if instrument else ()
    if unknown := [name for name in effects if name not in estimator.predicted_effects]:
        raise AFBFError(
            f"{type(estimator).__name__} cannot be predicted under the instrument's "
            f"{' and '.join(unknown)}. Switch that off, or sample it in a sweep."
        )
    return source

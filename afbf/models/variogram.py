"""A model's variogram as a labelled array."""

from typing import Any

import numpy as np
import xarray as xr

from afbf.core import checks
from afbf.core.descriptions import provenance
from afbf.core.errors import AFBFError
from afbf.core.grids import Array, length_coordinate
from afbf.models.base import PlaneField, require_plane_field


def _lags(name: str, values: Any) -> Array:
    try:
        lags = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        lags = np.array([np.nan])
    if lags.ndim != 1 or not np.isfinite(lags).all():
        raise AFBFError(f"{name} must be one finite lag or a 1-D list of them.")
    return lags


def variogram(model: PlaneField, x: Any, y: Any) -> xr.DataArray:
    """v = ½ E(X(x, y) − X(0))² on the grid of the lags `x` and `y`, as a (y, x) array.

    Examples
    --------
    >>> import afbf
    >>> round(variogram(afbf.isotropic(0.3), 1, 0).item(), 6)
    9.992716
    """
    model = require_plane_field(model, "variogram")
    x, y = _lags("x", x), _lags("y", y)
    checks.fits_in_memory(16.0 * x.size * y.size, "This grid of lags")
    return xr.DataArray(
        model.variogram(x[None, :], y[:, None]),
        coords={"y": length_coordinate("y", y, "lag y"), "x": length_coordinate("x", x, "lag x")},
        dims=("y", "x"),
        name="variogram",
        attrs={"long_name": "variogram", "units": "1", **provenance(model=model)},
    )

"""The public way to apply an estimator."""

import warnings
from typing import Any

import xarray as xr

from afbf.core.errors import AFBFWarning
from afbf.estimators.base import Estimator, require_estimator
from afbf.estimators.stacks import estimate_quietly, warn_of
from afbf.estimators.whittle.estimator import Whittle

SLICES_ARE_NO_VOLUME = (
    "The slices of this volume were fitted one by one, and a slice does not show the volume's h in "
    "each direction. Use estimate(volume, afbf.VolumeWhittle()), or rename z if they are separate "
    "images."
)


def estimate(data: Any, estimator: Estimator | None = None, *, mask: Any = None) -> xr.Dataset:
    """Estimate a field's parameters from an image, a signal or a volume.

    Parameters
    ----------
    data
        A DataArray, oriented by its coordinates, or an array with row 0 on top. NaN marks a
        missing pixel. Leading dimensions are kept, lazily if `data` is Dask-backed.
    estimator
        By default `Whittle()`, which fits a volume slice by slice, unlike `VolumeWhittle()`.
    mask
        True where a pixel is to be used, in the shape of one image.

    Returns
    -------
    xarray.Dataset
        For h(θ): `hurst`, `hurst_se`, and the 95 % interval `hurst_lower` to `hurst_upper`, on
        `angle`; each estimator's help lists the rest. Every fit has a `verdict` ("good",
        "approximate", "undetermined" or "misfit"), `notes` on what was corrected for or assumed,
        and a `warning` of what is still wrong, which is also issued as `AFBFWarning`.

    References
    ----------
    Bonami and Estrade (2003) for the model. Each estimator cites its own method.

    Examples
    --------
    >>> import afbf
    >>> field = afbf.simulate(afbf.isotropic(0.7), 257, seed=1)
    >>> estimate(field, afbf.Radon(subsample=1)).hurst.sizes
    Frozen({'angle': 2})
    """
    chosen = Whittle() if estimator is None else require_estimator(estimator)
    result = estimate_quietly(data, chosen, mask)
    warn_of(result["warning"])
    if "z" in result["warning"].dims and chosen.input_ndim(data.dims) == 2:
        warnings.warn(SLICES_ARE_NO_VOLUME, AFBFWarning, stacklevel=2)
    return result

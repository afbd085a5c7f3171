"""Apply an estimator to an array, or to a stack of them."""

import warnings
from collections import Counter
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from afbf.core.descriptions import provenance
from afbf.core.errors import AFBFError, AFBFWarning
from afbf.core.grids import DIMS, Array
from afbf.core.rasters import Raster, oriented, pixel_size
from afbf.core.threads import serial_blas, thread_map
from afbf.estimators.base import Estimator, Measurement, require_estimator
from afbf.estimators.whittle.estimator import Whittle

_LAZY_TEXT = "<U2000"
_MOST_CAUTIONS = 5


def estimate(data: Any, estimator: Estimator | None = None, *, mask: Any = None) -> xr.Dataset:
    """Estimate a field's parameters from an image, a signal or a volume.

    Parameters
    ----------
    data
        A DataArray, oriented by its coordinates, or an array with row 0 on top. NaN marks a
        missing pixel. Leading dimensions are kept, lazily if `data` is Dask-backed.
    estimator
        By default `Whittle()`.
    mask
        True where a pixel is to be used, in the shape of one image.

    Returns
    -------
    xarray.Dataset
        For h(θ): `hurst`, `hurst_se`, and the 95 % interval `hurst_lower` to `hurst_upper`, on
        `angle`. `warning` holds any cautions, which are also issued as `AFBFWarning`.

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
    return result


def warn_of(warning: xr.DataArray) -> None:
    """Issue a result's cautions, unless they are still to be computed."""
    texts = warning.values if warning.chunks is None else np.array([])
    counts = Counter(line for text in texts.ravel() for line in str(text).splitlines())
    for line, count in counts.most_common(_MOST_CAUTIONS):
        share = f" ({count} of {texts.size} inputs)" if texts.ndim else ""
        warnings.warn(line + share, AFBFWarning, stacklevel=3)


def estimate_quietly(data: Any, estimator: Measurement, mask: Any = None) -> xr.Dataset:
    """`estimate` for callers that show the `warning` variable themselves."""
    ndim = estimator.input_ndim(tuple(getattr(data, "dims", ())))
    array = oriented(data if mask is None else masked(data, mask, ndim), ndim)
    if array.size == 0:
        raise AFBFError("The data are empty.")
    fit_one = partial(_fit, estimator, *pixel_size(array, ndim))
    result = fit_one(array.values) if array.ndim == ndim else _broadcast(fit_one, array, ndim)
    source = {
        f"source_{name}": array.attrs[name]
        for name in ("model", "simulator", "seed")
        if name in array.attrs
    }
    described = estimator if isinstance(estimator, Estimator) else None
    return result.assign_attrs(source | provenance(estimator=described))


def masked(data: Any, mask: Any, ndim: int) -> Any:
    if isinstance(data, xr.DataArray) and isinstance(mask, xr.DataArray):
        try:
            mask = mask.sel({dim: data[dim] for dim in mask.indexes if dim in data.indexes})
            return data.where(xr.align(data, mask, join="exact")[1].astype(bool))
        except (KeyError, ValueError):
            raise AFBFError(
                "mask must have the image's coordinates, or be a plain array."
            ) from None
    array = data if isinstance(data, xr.DataArray) else oriented(data, ndim)
    own = [dim for dim in array.dims if dim in DIMS[ndim]]
    dims = own if len(own) == ndim else list(array.dims[-ndim:])
    shape = tuple(array.sizes[dim] for dim in dims)
    if np.shape(mask) != shape:
        raise AFBFError(f"mask must have the image's shape {shape}, not {np.shape(mask)}.")
    return array.where(xr.DataArray(np.asarray(mask, dtype=bool), dims=dims))


def _fit(
    estimator: Measurement, spacing: tuple[float, ...], units: str, values: Array
) -> xr.Dataset:
    values = np.asarray(values, dtype=float)
    if np.isinf(values).any():
        raise AFBFError("The data hold infinite values. Set them to NaN to leave them out.")
    with serial_blas:
        return estimator.fit(Raster(values, spacing, units))


def _fit_stack(fit_one: Any, ndim: int, names: list[Any], stack: Array) -> tuple[Array, ...]:
    leading = stack.shape[:-ndim]

    def values_of(index: tuple[int, ...]) -> list[Array]:
        fit = fit_one(stack[index])
        return [fit[name].values for name in names]

    columns = zip(*thread_map(values_of, np.ndindex(leading)), strict=True)
    return tuple(np.reshape(column, leading + column[0].shape) for column in columns)


def _broadcast(fit_one: Any, array: xr.DataArray, ndim: int) -> xr.Dataset:
    if array.chunks is None:
        example = array.values[(0,) * (array.ndim - ndim)]
    else:
        # The result's layout depends only on the shape, so a stand-in keeps the input unread.
        example = np.random.default_rng(0).standard_normal(array.shape[-ndim:])
        for axis in range(ndim):
            example = example.cumsum(axis)
    template = fit_one(example)
    if clash := set(array.dims[:-ndim]) & {*template.dims, *template.variables}:
        raise AFBFError(f"Rename the dimension {clash.pop()!r}: the result uses that name.")
    variables = template.data_vars.values()
    outputs = xr.apply_ufunc(
        partial(_fit_stack, fit_one, ndim, list(template.data_vars)),
        array.chunk(dict.fromkeys(DIMS[ndim], -1)) if array.chunks else array,
        input_core_dims=[DIMS[ndim]],
        output_core_dims=[variable.dims for variable in variables],
        dask="parallelized",
        output_dtypes=[_LAZY_TEXT if v.dtype.kind == "U" else v.dtype for v in variables],
        dask_gufunc_kwargs={"output_sizes": dict(template.sizes)},
    )
    named = zip(variables, outputs, strict=True)
    result = xr.Dataset(
        {v.name: output.drop_attrs(deep=False).assign_attrs(v.attrs) for v, output in named}
    )
    return result.assign_coords(template.coords).assign_attrs(template.attrs)

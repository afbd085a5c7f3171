"""Apply a measurement to a user's array: orient it, mask it, and loop over any stack."""

import math
import warnings
from collections import Counter
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from afbf.core import checks
from afbf.core.descriptions import provenance
from afbf.core.errors import AFBFError, AFBFWarning
from afbf.core.grids import DIMS, Array
from afbf.core.placement import laid_on, marked, placement_of
from afbf.core.rasters import Raster, oriented, pixel_size
from afbf.core.threads import serial_blas, thread_map
from afbf.estimators.base import Estimator, Measurement

#: A stack issues only its commonest cautions. The `warning` variable keeps them all.
_MOST_CAUTIONS = 5

#: Powers are squares summed over many pixels, which overflow a little past this.
_LARGEST_VALUE = 1e140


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
    if ndim == 3 and hasattr(data, "dtype"):
        # The voxels may still be on disk. Each is held as it is and as a double, beside two flags.
        shape, copies = data.shape[-3:], 1 if mask is None else 2
        needed = math.prod(shape) * (data.dtype.itemsize + 8 * copies + 2)
        volume = f"A {' × '.join(map(str, shape))} volume"
        checks.fits_in_memory(needed, volume, "Crop it, or take every second voxel.")
    array = oriented(data if mask is None else masked(data, mask, ndim), ndim)
    if array.size == 0:
        raise AFBFError("The data are empty.")
    value_units = str(array.attrs.get("units", "1"))
    fit_one = partial(_fit, estimator, *pixel_size(array, ndim), value_units)
    result = fit_one(array.values) if array.ndim == ndim else _broadcast(fit_one, array, ndim)
    described = estimator if isinstance(estimator, Estimator) else None
    return result.assign_attrs(source_attributes(array) | provenance(estimator=described))


def source_attributes(array: xr.DataArray) -> dict[str, str]:
    """How a simulated array was made, as attributes for a result that is derived from it."""
    names = ("model", "simulator", "instrument", "seed")
    return {f"source_{name}": array.attrs[name] for name in names if name in array.attrs}


def masked(data: Any, mask: Any, ndim: int) -> Any:
    """`data` with NaN wherever `mask` is False."""
    if isinstance(mask, xr.DataArray) and {"placement", "stored_zero"} & set(mask.attrs):
        mask = mask.copy(data=marked(mask))
        if (placement := placement_of(mask)) is not None:
            image = oriented(data, ndim)
            first = image[(0,) * (image.ndim - ndim)]
            inside = laid_on(first, mask.values, placement)
            return image.where(xr.DataArray(inside, dims=first.dims))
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
    estimator: Measurement, spacing: tuple[float, ...], units: str, value_units: str, values: Array
) -> xr.Dataset:
    return fit_raster(estimator, Raster(np.asarray(values, float), spacing, units, value_units))


def raster_of(array: xr.DataArray) -> Raster:
    """One oriented input. Measurements that are given the same `Raster` prepare it once."""
    value_units = str(array.attrs.get("units", "1"))
    return Raster(np.asarray(array.values, float), *pixel_size(array, array.ndim), value_units)


def fit_raster(estimator: Measurement, raster: Raster) -> xr.Dataset:
    low, high = (end.reduce(raster.values, None, initial=0) for end in (np.fmin, np.fmax))
    if max(-low, high) > _LARGEST_VALUE:
        raise AFBFError(
            f"The data hold infinite values, or fill values beyond {_LARGEST_VALUE:g}. "
            "Set them to NaN to leave them out."
        )
    fit = estimator.judged_fit if isinstance(estimator, Estimator) else estimator.fit
    with serial_blas:
        return fit(raster)


def _fit_stack(
    fit_one: Any, ndim: int, template: xr.Dataset, lazy: bool, stack: Array
) -> tuple[Array, ...]:
    """One array for each variable. Unless `lazy`, `template` is the first input's own fit."""
    leading = stack.shape[:-ndim]

    def values_of(index: tuple[int, ...]) -> list[Array]:
        fit = fit_one(stack[index]) if lazy or any(index) else template
        return [fit.variables[name].values for name in template.data_vars]

    columns = zip(*thread_map(values_of, np.ndindex(leading)), strict=True)
    stacked = (np.reshape(column, leading + column[0].shape) for column in columns)
    return tuple(values.astype(_lazy_type(values)) if lazy else values for values in stacked)


def _lazy_type(values: Any) -> Any:
    """Dask would cut every chunk's text to the first chunk's length, so it gets Python strings."""
    return object if values.dtype.kind == "U" else values.dtype


def _broadcast(fit_one: Any, array: xr.DataArray, ndim: int) -> xr.Dataset:
    lazy = array.chunks is not None
    if lazy:
        # The result's layout depends only on the shape, so a stand-in keeps the input unread.
        example = np.random.default_rng(0).standard_normal(array.shape[-ndim:])
        for axis in range(ndim):
            example = example.cumsum(axis)
    else:
        example = array.values[(0,) * (array.ndim - ndim)]
    template = fit_one(example)
    if clash := set(array.dims[:-ndim]) & {*template.dims, *template.variables}:
        raise AFBFError(f"Rename the dimension {clash.pop()!r}: the result uses that name.")
    variables = template.data_vars.values()
    outputs = xr.apply_ufunc(
        partial(_fit_stack, fit_one, ndim, template, lazy),
        array.chunk(dict.fromkeys(DIMS[ndim], -1)) if lazy else array,
        input_core_dims=[DIMS[ndim]],
        output_core_dims=[variable.dims for variable in variables],
        dask="parallelized",
        output_dtypes=[_lazy_type(variable) for variable in variables],
        dask_gufunc_kwargs={"output_sizes": dict(template.sizes)},
    )
    named = zip(variables, outputs, strict=True)
    result = xr.Dataset(
        {v.name: output.drop_attrs(deep=False).assign_attrs(v.attrs) for v, output in named}
    )
    return result.assign_coords(template.coords).assign_attrs(template.attrs)

"""Two-dimensional cuts through a sweep's result."""

import xarray as xr

from afbf.core.errors import AFBFError
from afbf.widgets.plots.heatmap import tick_labels

_NOT_AXES = {"term", "sample"}
_FIRST = ("bias", "error", "mean_error")
_LATER = ("truth", "fits")
NO_AXIS = "none"


def in_order(result: xr.Dataset) -> xr.Dataset:
    """With every numeric axis rising, whatever order the study listed it in."""
    return result.sortby([dim for dim in result.indexes if result[dim].dtype.kind in "fiu"])


def plottable(result: xr.Dataset) -> list[str]:
    """The numeric variables, the most telling first."""
    names = [
        str(name)
        for name, variable in result.data_vars.items()
        if variable.dtype.kind in "fiu" and not _NOT_AXES & set(variable.dims)
    ]
    if not names:
        raise AFBFError("This result holds no statistic to draw.")
    return sorted(names, key=lambda name: (name not in _FIRST, name in _LATER))


def is_signed(name: str) -> bool:
    return name in ("bias", "difference_bias", "difference_truth")


def varying_dims(result: xr.Dataset) -> list[str]:
    """The dimensions worth an axis: the swept ones in order, then angle or parameter."""
    dims = max((result[name].dims for name in plottable(result)), key=len)
    return [str(dim) for dim in dims if result.sizes[dim] > 1]


def choose_axes(result: xr.Dataset, x: str, y: str) -> tuple[str, str]:
    """The wanted axes where the result has them, and otherwise its first ones."""
    dims = varying_dims(result)
    x = x if x in dims else next((dim for dim in dims if dim != y), dims[0] if dims else NO_AXIS)
    return x, y if y in dims and y != x else next((dim for dim in dims if dim != x), NO_AXIS)


def spread(result: xr.Dataset, name: str, x: str, y: str) -> xr.DataArray:
    """One variable on (the other varying dimensions…, y, x), repeated along any it lacks."""
    dims = varying_dims(result)
    values = result[name].squeeze(drop=True).reset_coords(drop=True)
    values = values.expand_dims({dim: result.sizes[dim] for dim in dims if dim not in values.dims})
    values = values.assign_coords({dim: result[dim].variable for dim in dims})
    values = values.transpose(
        *(d for d in dims if d not in (x, y)), *(d for d in (y, x) if d in dims)
    )
    for dim, axis in ((y, -2), (x, -1)):
        if dim == NO_AXIS:
            values = values.expand_dims({" " * -axis: [""]}, axis=max(axis, -values.ndim - 1))
    return values


def options(result: xr.Dataset, dim: str) -> dict[str, int]:
    labels = tick_labels(result[dim])
    unique = len(set(labels)) == len(labels)
    return {label if unique else f"{label} ({i + 1})": i for i, label in enumerate(labels)}


def labels(x: str, y: str) -> tuple[str, str]:
    return ("" if x == NO_AXIS else x), ("" if y == NO_AXIS else y)

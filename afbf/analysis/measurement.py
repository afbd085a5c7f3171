"""The fit of one image's regions, reduced to the numbers that its verdict supports."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from afbf.analysis.images import is_path
from afbf.analysis.regions import WHOLE_IMAGE, Region
from afbf.analysis.thumbnails import thumbnail
from afbf.core.errors import AFBFError
from afbf.core.grids import labelled
from afbf.core.rasters import Raster, oriented, pixel_size
from afbf.estimators.anisotropy import band_anisotropy
from afbf.estimators.base import Estimator, warning_variable
from afbf.estimators.preparing.filled import without_filling
from afbf.estimators.stacks import estimate_quietly
from afbf.estimators.summary import is_settled, summary
from afbf.io.read import read_quietly
from afbf.io.tables import Row, rows_of

#: What a fit may state only if its verdict has settled h.
_NEED_SETTLED_HURST = (
    *("hurst_mean", "hurst_min", "hurst_max", "anisotropy", "angle_min", "angle_max"),
    *("fractal_dimension", "hurst_p_value", "hurst_statistic"),
)
#: JSON that only `fitted_model` and the plots read.
_INTERNAL = ("profiles", "left_out")


@dataclass(frozen=True)
class Method:
    """How every image of a study is read and fitted."""

    estimator: Estimator
    read: Mapping[str, Any] = field(default_factory=dict)
    ndim: int = 2
    thumbnails: bool = True


def measure(method: Method, image: tuple[str, Any, Sequence[Region | None]]) -> list[list[Row]]:
    """For each region of (name, source, regions), its rows: one a direction, or one `error`."""
    name, source, regions = image
    try:
        array = opened_image(method, name, source)
    except AFBFError as error:
        return failed(name, regions, str(error))
    found = []
    for region in regions or [None]:
        try:
            found.append(fit_rows(fitted(method, array, region), name, region))
        except AFBFError as error:
            found += failed(name, [region], str(error))
        except MemoryError:
            found += failed(name, [region], "Out of memory. Choose a smaller region.")
        # Only the first row carries these, and a table that is written out leaves them behind.
        found[-1][0]["view_side"] = array.attrs.get("view_side", "")
        found[-1][0]["thumbnail"] = thumbnail(array, region) if method.thumbnails else ""
    return found


def opened_image(method: Method, name: str, source: Any) -> xr.DataArray:
    if is_path(source) and method.ndim < 3 and os.path.isdir(source):
        raise AFBFError("This folder holds no images. Check the path, and the files' endings.")
    if is_path(source) or isinstance(source, bytes):
        array = read_quietly(source, method.ndim, name=name, **method.read)
    else:
        array = oriented(source, max(method.ndim, 3 * ("z" in getattr(source, "dims", ()))))
    if method.estimator.input_ndim(array.dims) != array.ndim:
        raise AFBFError("This estimator does not take such data. Use Whittle, or Radon in 3-D.")
    return array


def fitted(method: Method, image: xr.DataArray, region: Region | None) -> xr.Dataset:
    """The summarised fit of one region."""
    part = image if region is None else region.cut(image)
    return summarised(estimate_quietly(part, method.estimator), image, part)


def failed(name: str, regions: Sequence[Region | None], reason: str) -> list[list[Row]]:
    return [[place(name, region) | {"error": reason}] for region in regions or [None]]


def place(name: str, region: Region | None) -> Row:
    if region is None:
        return {"file": name, "region": WHOLE_IMAGE, "outline": ""}
    return {"file": name, "region": region.name, "outline": str(region)}


def fit_rows(fit: xr.Dataset, name: str, region: Region | None) -> list[Row]:
    """A row for each direction of a summarised fit."""
    rows = rows_of(fit.drop_vars(_INTERNAL, errors="ignore"), **place(name, region))
    return [row | {"notes": row.get("notes", "").replace("\n", " ")} for row in rows]


def summarised(
    fit: xr.Dataset,
    image: xr.DataArray | None = None,
    part: xr.DataArray | None = None,
) -> xr.Dataset:
    """`fit` with the same summaries whatever its estimator, and NaN in those it cannot support.

    `part` is the region of `image` that was fitted. They add the pixel size, the reader's
    cautions, and the band anisotropy if the estimator gave none.
    """
    more: dict[str, Any] = {}
    if "hurst" in fit and "hurst_se" in fit:
        more |= _range_of_hurst(fit["hurst"].values.ravel(), fit["hurst_se"].values.ravel())
        if "angle" in fit.dims:
            more |= {str(name): value for name, value in summary(fit).items()}
    if image is not None and part is not None:
        more |= _lengths(*pixel_length(image), pixel_size(image, image.ndim)[0][-1])
        more["pixels"] = labelled((), int(part.count()), "pixels measured")
        if part.ndim == 2 and "band_anisotropy" not in fit:
            raster = Raster(part.values.astype(float), *pixel_size(part, 2))
            more |= band_anisotropy(without_filling(raster)[0])
    elif "pixel_width" in fit.attrs:
        step, units = fit.attrs["pixel_width"], fit.attrs["pixel_units"]
        more |= _lengths(1.0, "pixel", step) if units == "1" else _lengths(step, units, step)
    fit = fit.assign({name: value for name, value in more.items() if name not in fit})
    if part is not None and part.attrs.get("warning"):
        lines = [*fit["warning"].item().splitlines(), *part.attrs["warning"].splitlines()]
        fit["warning"] = warning_variable(list(dict.fromkeys(lines)))
    if image is not None and (own := image.attrs.get("file_pixel_size")):
        note = f"The pixel size that was given replaces the file's own, {own}."
        fit["notes"] = fit["notes"].copy(data=f"{note}\n{fit['notes'].item()}".strip())
    if is_settled(fit):
        return fit
    withheld = [own for name in _NEED_SETTLED_HURST for own in (name, f"{name}_se") if own in fit]
    return fit.assign({name: fit[name].copy(data=np.nan) for name in withheld})


def _range_of_hurst(hurst: np.ndarray, se: np.ndarray) -> dict[str, xr.Variable]:
    """For an estimator that gives h in a few directions, whose errors count as independent."""
    found = {"hurst_mean": (hurst.mean(), math.hypot(*se) / len(se), "mean h")}
    if len(hurst) > 1:
        least, most = np.argmin(hurst), np.argmax(hurst)
        found |= {
            "hurst_min": (hurst[least], se[least], "least h"),
            "hurst_max": (hurst[most], se[most], "greatest h"),
            "anisotropy": (np.ptp(hurst), math.hypot(se[least], se[most]), "range of h"),
        }
    variables = {}
    for name, (value, error, words) in found.items():
        variables[name] = labelled((), value, words)
        variables[f"{name}_se"] = labelled((), error, f"standard error of the {words}")
    return variables


def pixel_length(image: xr.DataArray) -> tuple[float, str]:
    """The width of a pixel and its unit: (1, "pixel") if the image has no size of its own."""
    steps, units = pixel_size(image, image.ndim)
    span = max(step * (size - 1) for step, size in zip(steps, image.shape, strict=True))
    # An image that comes without a pixel size is given coordinates from 0 to 1.
    return (1.0, "pixel") if units == "1" and math.isclose(span, 1) else (steps[-1], units)


def _lengths(size: float, units: str, step: float) -> dict[str, xr.Variable]:
    return {
        "pixel_size": labelled((), size, "pixel width", units),
        "length_units": xr.Variable((), units, {"long_name": "unit of the pixel width"}),
        "x_step": labelled((), step, "pixel width in the image's coordinates"),
    }

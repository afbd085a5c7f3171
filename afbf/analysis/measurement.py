"""One image's regions: their measurements, and the numbers that a fit's verdict supports."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from afbf.analysis.curves import curves_text, profile_text
from afbf.analysis.images import is_path
from afbf.analysis.regions import WHOLE_IMAGE, Region
from afbf.analysis.table import DIRECTIONS, FAILED, NOT_FITTED, OF_HURST
from afbf.analysis.thumbnails import thumbnail
from afbf.core.descriptions import from_description, provenance
from afbf.core.errors import AFBFError
from afbf.core.grids import labelled
from afbf.core.rasters import oriented, pixel_size
from afbf.estimators.base import Estimator, warning_variable, with_error
from afbf.estimators.descriptive.measure import Measure
from afbf.estimators.stacks import fit_raster, raster_of, source_attributes
from afbf.estimators.summary import is_settled, summary
from afbf.estimators.volume_whittle.estimator import VolumeWhittle
from afbf.estimators.whittle.estimator import Whittle
from afbf.io.read import read_quietly
from afbf.io.tables import Row, rows_of

_EXTREMES = ("roughest", "smoothest")
#: What a fit may state only if its verdict has settled h.
_NEED_SETTLED_HURST = (
    *("hurst_mean", "hurst_min", "hurst_max", "anisotropy", "angle_min", "angle_max"),
    *("fractal_dimension", "hurst_p_value", "hurst_statistic"),
    *(f"{end}_{part}" for end in _EXTREMES for part in (*"xyz", "spread")),
)
#: JSON that only `fitted_model` and the plots read.
_INTERNAL = ("profiles", "left_out")


@dataclass(frozen=True)
class Method:
    """How every image of a study is read, measured and, if there is an `estimator`, fitted."""

    estimator: Estimator | None
    read: Mapping[str, Any] = field(default_factory=dict)
    ndim: int = 2
    thumbnails: bool = True
    measure: Measure = field(default_factory=Measure)


def measure_for(estimator: Any, scales: Any = None, units: str = "pixel") -> Measure:
    """Measurements follow a fit by Whittle: its scales unless they have their own, and its care."""
    given = Measure.checked(scales, units)
    if isinstance(estimator, VolumeWhittle) and scales is None:
        return Measure(estimator.scales)
    if not isinstance(estimator, Whittle):
        return given
    if scales is None and estimator.scales:
        given = Measure(estimator.scales, estimator.units)
    return replace(given, scan_lines=estimator.scan_lines, outliers=bool(estimator.outliers))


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
    if (method.estimator or method.measure).input_ndim(array.dims) != array.ndim:
        raise AFBFError(
            "This estimator does not take such data. Use Whittle, or VolumeWhittle in 3-D."
        )
    return array


def fitted(method: Method, image: xr.DataArray, region: Region | None) -> xr.Dataset:
    """The summarised measurements and fit of one region. Either may fail and leave the other."""
    part = image if region is None else region.cut(image)
    raster, texture, problem = raster_of(part), None, None
    if part.ndim > 1 or method.estimator is None:
        try:
            texture = fit_raster(method.measure, raster)
        except AFBFError as error:
            problem = error
    fit = _without_fit(NOT_FITTED)
    if method.estimator is not None:
        try:
            fit = fit_raster(method.estimator, raster)
        except AFBFError as error:
            if texture is None:
                raise
            fit = _without_fit(FAILED).assign(error=str(error))
    elif problem:
        raise problem
    fit = fit.assign_attrs(source_attributes(part) | provenance(estimator=method.estimator))
    if problem:
        fit = _with_lines(fit, "warning", [f"There are no measurements. {problem}"])
    return summarised(fit, image, part, texture)


def _without_fit(verdict: str) -> xr.Dataset:
    return xr.Dataset({"verdict": verdict, "warning": warning_variable([]), "notes": ""})


def _with_lines(
    fit: xr.Dataset, name: str, more: Sequence[str], *, first: bool = False
) -> xr.Dataset:
    own = fit[name].item().splitlines() if name in fit else []
    text = "\n".join(dict.fromkeys([*more, *own] if first else [*own, *more]))
    return fit.assign({name: xr.Variable((), text, fit[name].attrs if name in fit else {})})


def texture_of(part: xr.DataArray | None, estimator: Any) -> xr.Dataset | None:
    """The measurements that go with this estimator's fit, if the data have any."""
    with suppress(AFBFError):
        if part is not None and part.ndim > 1:
            return fit_raster(measure_for(estimator), raster_of(part))
    return None


def texture_beside(fit: xr.Dataset, part: xr.DataArray | None) -> xr.Dataset | None:
    """The measurements of the image that gave `fit`, which may be a result of `measure` itself."""
    estimator = None
    with suppress(AFBFError, KeyError):  # It may be an extension that is not loaded.
        estimator = from_description(fit.attrs["estimator"])
    return fit if "signature" in fit else texture_of(part, estimator)


def failed(name: str, regions: Sequence[Region | None], reason: str) -> list[list[Row]]:
    return [[place(name, region) | {"error": reason}] for region in regions or [None]]


def place(name: str, region: Region | None) -> Row:
    if region is None:
        return {"file": name, "region": WHOLE_IMAGE, "outline": ""}
    return {"file": name, "region": region.name, "outline": str(region)}


def fit_rows(fit: xr.Dataset, name: str, region: Region | None) -> list[Row]:
    """A row for each direction of a summarised fit."""
    unused = _INTERNAL if "hurst" in fit else (*_INTERNAL, "angle")
    rows = rows_of(fit.drop_vars(unused, errors="ignore"), **place(name, region))
    return [row | {"notes": row.get("notes", "").replace("\n", " ")} for row in rows]


def summarised(
    fit: xr.Dataset,
    image: xr.DataArray | None = None,
    part: xr.DataArray | None = None,
    texture: xr.Dataset | None = None,
) -> xr.Dataset:
    """`fit` with the same summaries whatever its estimator, and NaN in those it cannot support.

    `part` is the region of `image` that was fitted. They add the pixel size and the reader's
    cautions, and `texture` adds the measurements.
    """
    more: dict[str, Any] = {}
    if "hurst" in fit and "hurst_se" in fit:
        more |= _range_of_hurst(fit["hurst"].values.ravel(), fit["hurst_se"].values.ravel())
        for name in OF_HURST:
            if (own := fit[name].variable if name in fit else more.get(name)) is not None:
                more[f"{name}_as_fitted"] = labelled((), own.values, "whatever the verdict")
        for name in _EXTREMES if "roughest" in fit else ():
            more |= _split(fit[name], name, "xyz")
        if "angle" in fit.dims:
            more |= {str(name): value for name, value in summary(fit).items()}
            more["hurst_curve"] = profile_text(fit) if is_settled(fit) else ""
    if image is not None and part is not None:
        more |= _lengths(*pixel_length(image), pixel_size(image, image.ndim)[0][-1])
        more["pixels"] = labelled((), int(part.count()), "pixels measured")
        if "noise" in fit:
            more["noise_share"] = labelled((), _noise_share(fit["noise"].item(), part), "noise")
    elif "pixel_width" in fit.attrs:
        step, units = fit.attrs["pixel_width"], fit.attrs["pixel_units"]
        more |= _lengths(1.0, "pixel", step) if units == "1" else _lengths(step, units, step)
    fit = fit.assign({name: value for name, value in more.items() if name not in fit})
    if texture is not None:
        fit = _with_measurements(fit, texture)
    if part is not None and part.attrs.get("warning"):
        fit = _with_lines(fit, "warning", part.attrs["warning"].splitlines())
    if image is not None and (own := image.attrs.get("file_pixel_size")):
        note = f"The pixel size that was given replaces the file's own, {own}."
        fit = _with_lines(fit, "notes", [note], first=True)
    if is_settled(fit):
        return fit
    withheld = [own for name in _NEED_SETTLED_HURST for own in (name, f"{name}_se") if own in fit]
    return fit.assign({name: fit[name].copy(data=np.nan) for name in withheld})


def _noise_share(noise: float, part: xr.DataArray) -> float:
    """The share of the variogram at one pixel that white noise of this deviation makes up."""
    steps = [np.diff(part.values.astype(float), axis=axis) for axis in range(part.ndim)]
    variogram = np.mean([np.var(own[~np.isnan(own)]) for own in steps]) / 2
    return float(min(noise**2 / variogram, 1))


def _split(array: Any, name: str, parts: Iterable[str], end: str = "") -> dict[str, xr.Variable]:
    """Each entry along the first dimension, under a name of its own."""
    whole = getattr(array, "variable", array)
    return {f"{name}_{part}{end}": whole[k] for k, part in enumerate(parts)}


def _with_measurements(fit: xr.Dataset, texture: xr.Dataset) -> xr.Dataset:
    """As single numbers and text, since the fit's own dimensions make the rows of a table."""
    own = {str(n): v.variable for n, v in texture.items() if not v.ndim and v.dtype.kind == "f"}
    is_volume = "fabric_strength" in texture
    dim, names = ("direction", "xyz") if is_volume else ("angle", DIRECTIONS)
    for slope, end in product(("band_hurst", "variogram_hurst"), ("", "_se")):
        own |= _split(texture[f"{slope}_by_{dim}{end}"], slope, names, end)
    if is_volume:
        for name, end in product(("fabric_strength", "fabric_direction"), ("", "_se")):
            own |= _split(texture[name + end], name, "123", end)
        for rank in "123":
            own |= _split(own.pop(f"fabric_direction_{rank}"), f"fabric_direction_{rank}", "xyz")
    # A study compares signatures by angle, which a volume's are not on.
    texts = {
        "curves": "" if is_volume else curves_text(texture),
        "height_units": texture["rms_height"].attrs["units"],
    }
    fit = _with_lines(fit.assign(own | texts), "notes", texture["notes"].item().splitlines())
    # A band that a fit chose may well reach past the image, and that is no fault of the result.
    kind = "warning" if np.isnan(texture["band_hurst"]) or "hurst" not in fit else "notes"
    said = fit["warning"].item().splitlines()
    return _with_lines(
        fit, kind, [s for s in texture["warning"].item().splitlines() if s not in said]
    )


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
    variables: dict[str, xr.Variable] = {}
    for name, (value, error, words) in found.items():
        variables |= with_error(name, value, error, words)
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

"""A study's result: one row for each image and region."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from afbf.analysis.bands import Scales, band_cautions
from afbf.analysis.covariates import typed
from afbf.analysis.curves import rescaled
from afbf.analysis.groups import membership
from afbf.analysis.images import mirror_cautions
from afbf.analysis.regions import WHOLE_IMAGE
from afbf.core.grids import labelled
from afbf.io.tables import Row

#: What studies compare: (description, unit), in the order of a comparison's result. "length" and
#: "height" stand for the study's units. All but the last three have a standard error, name + "_se".
MEASURES = {
    "hurst_mean": ("mean h", "1"),
    "hurst_min": ("least h", "1"),
    "hurst_max": ("greatest h", "1"),
    "anisotropy": ("range of h", "1"),
    "band_anisotropy": ("band anisotropy", "1"),
    "direction": ("dominant direction θ", "rad"),
    "band_hurst": ("h from the spectrum", "1"),
    "variogram_hurst": ("h from the variogram", "1"),
    "band_power": ("power in the band", "height²"),
    "rms_height": ("RMS height Sq", "height"),
    "correlation_length": ("correlation length Sal", "length"),
    "texture_aspect": ("aspect ratio Str", "1"),
}
OF_HURST, ISO = tuple(MEASURES)[:4], tuple(MEASURES)[-3:]
#: The measures that tables from release 0.2.0 lack.
MEASUREMENTS = tuple(MEASURES)[6:]
#: The order in which they are shown: what was measured, and then what was fitted.
LEADING = (*MEASUREMENTS[:2], "band_anisotropy", "direction", *MEASUREMENTS[2:], *OF_HURST)
#: The directions of the slopes in degrees, as they end a name. 135° is −45°.
DIRECTIONS = ("135", "0", "45", "90")
FAILED, NOT_FITTED = "failed", "not fitted"
#: All that may be compared or named as primary.
COMPARABLE = {name: MEASURES[name] for name in LEADING} | {
    "band_direction": MEASURES["direction"],
    **{
        f"{slope}_{angle}": (f"{MEASURES[slope][0]} at {angle}°", "1")
        for slope in MEASUREMENTS[:2]
        for angle in sorted(DIRECTIONS, key=int)
    },
}
_OTHERS = {
    "band_scale_min": ("shortest wavelength of the band", "length"),
    "band_scale_max": ("longest wavelength of the band", "length"),
    "variogram_lag": ("shortest lag of the variogram", "length"),
    **{
        f"{name}_as_fitted": (f"{MEASURES[name][0]}, whatever the verdict", "1")
        for name in OF_HURST
    },
    "noise_share": ("share of fitted noise in the variogram at one pixel", "1"),
    "pixels": ("pixels measured", "1"),
}
#: Only a study of volumes has these.
_OF_VOLUMES = {
    "fabric_anisotropy": "degree of anisotropy",
    "fabric_anisotropy_se": "standard error of the degree of anisotropy",
    **{f"fabric_strength_{k}": f"share of the power in principal direction {k}" for k in "123"},
    **{
        f"fabric_direction_{k}_{u}": f"{u} of principal direction {k}" for k in "123" for u in "xyz"
    },
    **{
        f"{end}_{u}": f"{u} of the {end} direction"
        for end in ("roughest", "smoothest")
        for u in "xyz"
    },
    **{
        f"{slope}_{u}": f"{MEASURES[slope][0]} along {u}"
        for slope in MEASUREMENTS[:2]
        for u in "xyz"
    },
}
#: A fit gives these in pixel widths.
_LENGTHS = {
    "scale_min": "shortest wavelength fitted",
    "scale_max": "longest wavelength fitted",
    "blur": "fitted blur",
    "roll_off": "wavelength of the fitted roll-off",
}
_TEXTS = {
    "verdict": "verdict",
    "length_units": "unit of pixel_size, scale_min, scale_max, blur and roll_off",
    "outline": "where the region lies",
    "notes": "what was corrected for",
    "warning": "what is still wrong",
    "error": "why there is no fit",
    "view_side": "side that a radiograph shows",
    "thumbnail": "the image with its region, as a data URI",
    "curves": "the signature and the spectrum, as JSON for analysis.signature",
    "hurst_curve": "the fitted h(θ), as JSON",
}
#: A sheet's columns of these names are no covariates.
_RESERVED = ("image", "region", "mask", "unit", "angle", "wavelength")
#: What a table holds for its report, and a CSV or JSON file leaves out.
FOR_REPORTS = ("view_side", "thumbnail", "curves", "hurst_curve")


def table_of(rows: Sequence[Row], attrs: dict[str, str]) -> xr.Dataset:
    """From the first row that `measure` gives for each region."""

    def numbers(name: str) -> np.ndarray:
        return np.array([row.get(name, np.nan) for row in rows], dtype=float)

    def texts(name: str) -> np.ndarray:
        return np.array([row.get(name, FAILED * (name == "verdict")) for row in rows], dtype=object)

    scales = Scales.of(rows)
    in_units = {
        "length": (scales.of_coordinates, scales.length_unit),
        "height": (scales.of_heights, scales.height_unit),
        "height²": (
            scales.of_heights**2,
            "1" if scales.height_unit == "1" else f"{scales.height_unit}²",
        ),
    }
    variables = {}
    for name, (words, kind) in (COMPARABLE | _OTHERS).items():
        own = "band_direction" if name == "direction" else name
        factor, units = in_units.get(kind, (1, kind))
        variables[name] = labelled("image", numbers(own) * factor, words, units)
        if name in COMPARABLE and name not in ISO:
            error = f"standard error of the {words}"
            variables[f"{name}_se"] = labelled("image", numbers(f"{own}_se") * factor, error, units)
    if any("fabric_anisotropy" in row for row in rows):
        variables |= {n: labelled("image", numbers(n), words) for n, words in _OF_VOLUMES.items()}
    size = numbers("pixel_size")
    variables["pixel_size"] = labelled("image", size, "pixel width", "length_units")
    for name, words in _LENGTHS.items():
        variables[name] = labelled("image", numbers(name) * size, words, "length_units")
    for name, words in _TEXTS.items():
        variables[name] = xr.Variable("image", texts(name), {"long_name": words})
    curves = map(rescaled, texts("curves"), scales.of_pixels, scales.of_heights)
    variables["curves"].values = np.array(list(curves), dtype=object)
    cautions = [*attrs.get("input_warning", "").splitlines(), *scales.cautions]
    cautions += band_cautions(rows, scales)
    attrs = attrs | {"input_warning": "\n".join(cautions)}
    labels = [
        row["file"] if row["region"] == WHOLE_IMAGE else f"{row['file']} [{row['region']}]"
        for row in rows
    ]
    coords: dict[str, Any] = {"image": np.array(labels, dtype=object)}
    coords |= {name: ("image", texts(name)) for name in ("file", "region", "group", "subject")}
    return xr.Dataset(variables, coords, attrs)


def with_groups(table: xr.Dataset, groups: Any) -> xr.Dataset:
    """`table` with these groups and their cautions. It keeps its subjects unless they name any."""
    files = table["file"].values.tolist()
    found = membership(groups, list(dict.fromkeys(files)))
    coords = {
        name: ("image", np.array([of_file[file] for file in files], dtype=object))
        for name, of_file in (("group", found.group), ("subject", found.subject))
        if name == "group" or any(of_file.values())
    }
    for column, of_file in found.covariates.items():
        # netCDF allows no slash in a name, and a spreadsheet would run a heading such as "=1+1".
        name = column.replace("/", "_")
        if name[0].isalnum() and name not in (*table.data_vars, *_RESERVED):
            coords[name] = ("image", typed([of_file[file] for file in files]))
    sides = dict(zip(files, table["view_side"].values, strict=True)) if "view_side" in table else {}
    cautions = [*table.attrs.get("input_warning", "").splitlines(), *found.cautions]
    cautions += mirror_cautions(sides)
    return table.assign_coords(coords).assign_attrs(warning="\n".join(cautions))


def record(attrs: dict[str, Any]) -> Row:
    """The settings that every row of a downloaded table repeats, so that none is lost."""
    read = json.loads(attrs.get("read", "{}"))
    kept = {name: attrs[name] for name in ("estimator", "afbf_version", "format") if name in attrs}
    return ({"read": json.dumps(read, ensure_ascii=False)} if read else {}) | kept


def table_rows(table: xr.Dataset) -> list[Row]:
    """For a CSV or JSON file, with directions in degrees too, and the study's units."""
    names = [str(n) for n in (*table.coords, *table.data_vars) if table[n].dims == ("image",)]
    columns = {}
    names = [name for name in names if name not in FOR_REPORTS]
    for name in names[1:] if names[0] == "image" else names:
        columns[name] = table[name].values.tolist()
        if table[name].attrs.get("units") == "rad":
            columns[f"{name}_degrees"] = np.degrees(table[name].values).tolist()
    cells = zip(*columns.values(), strict=True)
    units = {
        heading: table[name].attrs["units"]
        for heading, name in (("band_units", "correlation_length"), ("height_units", "rms_height"))
        if name in table
    }
    return [dict(zip(columns, row, strict=True)) | units | record(table.attrs) for row in cells]

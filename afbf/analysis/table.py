"""A study's result: one row for each image and region."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from afbf.analysis.groups import membership
from afbf.analysis.images import mirror_cautions
from afbf.analysis.regions import WHOLE_IMAGE
from afbf.core.grids import labelled
from afbf.io.tables import Row

#: What studies compare: (description, unit). Each has a standard error, under its name + "_se".
MEASURES = {
    "hurst_mean": ("mean h", "1"),
    "hurst_min": ("least h", "1"),
    "hurst_max": ("greatest h", "1"),
    "anisotropy": ("range of h", "1"),
    "band_anisotropy": ("band anisotropy", "1"),
    "direction": ("dominant direction θ", "rad"),
}
OF_HURST = ("hurst_mean", "hurst_min", "hurst_max", "anisotropy")
FAILED = "failed"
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
}
#: What a table holds for its report, and a CSV or JSON file leaves out.
FOR_REPORTS = ("view_side", "thumbnail")


def table_of(rows: Sequence[Row], attrs: dict[str, str]) -> xr.Dataset:
    """From the first row that `measure` gives for each region."""

    def numbers(name: str) -> np.ndarray:
        return np.array([row.get(name, np.nan) for row in rows], dtype=float)

    def texts(name: str) -> np.ndarray:
        return np.array([row.get(name, FAILED * (name == "verdict")) for row in rows], dtype=object)

    variables = {}
    for name, (words, units) in MEASURES.items():
        own = "band_direction" if name == "direction" else name
        variables[name] = labelled("image", numbers(own), words, units)
        error = f"standard error of the {words}"
        variables[f"{name}_se"] = labelled("image", numbers(f"{own}_se"), error, units)
    variables["pixels"] = labelled("image", numbers("pixels"), "pixels measured")
    size = numbers("pixel_size")
    variables["pixel_size"] = labelled("image", size, "pixel width", "length_units")
    for name, words in _LENGTHS.items():
        variables[name] = labelled("image", numbers(name) * size, words, "length_units")
    for name, words in _TEXTS.items():
        variables[name] = xr.Variable("image", texts(name), {"long_name": words})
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
    """For a CSV or JSON file, with directions in degrees too."""
    names = [str(n) for n in (*table.coords, *table.data_vars) if table[n].dims == ("image",)]
    columns = {}
    names = [name for name in names if name not in FOR_REPORTS]
    for name in names[1:] if names[0] == "image" else names:
        columns[name] = table[name].values.tolist()
        if table[name].attrs.get("units") == "rad":
            columns[f"{name}_degrees"] = np.degrees(table[name].values).tolist()
    cells = zip(*columns.values(), strict=True)
    return [dict(zip(columns, row, strict=True)) | record(table.attrs) for row in cells]

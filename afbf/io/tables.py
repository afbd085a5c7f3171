"""Estimates as rows of a table, in CSV or JSON."""

import csv
import io
import json
import math
from typing import Any

import xarray as xr

Row = dict[str, Any]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def rows_of(fit: xr.Dataset, **shared: Any) -> list[Row]:
    """One row per direction, each beginning with `shared` and holding the fit's scalars too."""
    along = fit["hurst"].dims[:1] if "hurst" in fit else ()
    rows = []
    for index in range(fit.sizes[along[0]] if along else 1):
        part = fit.isel(dict.fromkeys(along, index))
        row = dict(shared)
        for name in (*part.coords, *part.data_vars):
            if part[name].ndim == 0:
                row[str(name)] = part[name].item()
            if name == "angle":
                row["angle_degrees"] = round(math.degrees(row["angle"]), 9)
        rows.append(row | {"warning": row.pop("warning", "").replace("\n", " ")})
    return rows


def _as_text(value: Any) -> Any:
    """Keeps a spreadsheet from taking a file's name for a formula."""
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return "'" + value
    return value


def csv_text(rows: list[Row]) -> str:
    names = list(dict.fromkeys(name for row in rows for name in row))
    names.sort(key=lambda name: name in ("warning", "error"))
    text = io.StringIO()
    writer = csv.DictWriter(text, names, lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _as_text(value) for name, value in row.items()} for row in rows)
    return text.getvalue()


def json_text(rows: list[Row]) -> str:
    def finite(value: Any) -> Any:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps([{k: finite(v) for k, v in row.items()} for row in rows], indent=1) + "\n"

"""The contents of a study's report: the comparison, then each image's measurements and fit."""

import json
import math
from collections import Counter, defaultdict
from typing import Any

import xarray as xr

from afbf.analysis import findings
from afbf.analysis.comparison import compare_quietly
from afbf.analysis.groups import listed
from afbf.analysis.reports.methods import Methods
from afbf.analysis.table import FAILED, LEADING, NOT_FITTED, OF_HURST, table_rows
from afbf.core.checks import brief
from afbf.core.errors import AFBFError
from afbf.core.lengths import quantity
from afbf.estimators.base import Z95
from afbf.io.tables import Row

Cells = list[dict[str, str]]


def study_content(table: xr.Dataset, comparison: xr.Dataset | None) -> dict[str, Any]:
    cautions = table.attrs.get("warning", "").splitlines()
    if comparison is None and len(set(table["group"].values) - {""}) > 1:
        try:
            comparison = compare_quietly(table)
        except AFBFError as error:
            cautions.append(f"The groups were not compared. {error}")
    comparisons, headline = {}, ""
    if comparison is not None:
        if not isinstance(comparison, xr.Dataset) or "p_adjusted" not in comparison:
            raise AFBFError(f"comparison must be a result of compare, not {brief(comparison)}.")
        # The figures and the table must show the groups that were compared.
        compared = json.loads(comparison.attrs["groups"])
        table = table.assign_coords(
            group=("image", [compared.get(label, "") for label in table["image"].values])
        )
        cautions, headline = (
            comparison["warning"].item().splitlines(),
            findings.conclusion(comparison),
        )
        comparisons = _comparisons(comparison)
    rows, settings = table_rows(table), _band(table)
    measured = [name for name in LEADING if name in table and name not in OF_HURST]
    measurements = _per_image(table, rows, measured, [{"Pixel": _pixel(row)} for row in rows])
    fits = [{"Verdict": row["verdict"], "Scales": _scales(row)} for row in rows]
    fits = _per_image(table, rows, list(OF_HURST), fits)
    for cells, heading, setting in (
        (measurements, "Pixel", "Pixel width"),
        (fits, "Scales", "Scales fitted"),
    ):
        # What all images share is said once. An image that lacks it does not share it.
        values = {own[heading] for own, row in zip(cells, rows, strict=True) if row["pixels"] > 0}
        if len(values) == 1 and (value := values.pop()):
            settings[setting] = value
            cells[:] = [own | {heading: ""} for own in cells]
    fitted = any(row["verdict"] not in (NOT_FITTED, FAILED) for row in rows)
    tables = {"Measurements": measurements, "Fitted h": fits * fitted, "Notes": _remarks(table)}
    verdicts = Counter(row["verdict"] for row in rows).most_common()
    in_pixels = [
        row | {n: row[n] / row["pixel_size"] for n in ("scale_min", "scale_max")} for row in rows
    ]
    counted = f"{len({row['file'] for row in rows})} images"
    counted += f" with {len(rows)} regions" * any(row["outline"] for row in rows)
    if "variogram_hurst" in table:
        counted += f", of which {int(table['variogram_hurst'].count())} were measured"
    return {
        "title": "Texture study",
        "headline": headline,
        "summary": f"{counted}."
        + f" Verdicts of the fit: {', '.join(f'{n} {verdict}' for verdict, n in verdicts)}."
        * fitted,
        "warnings": cautions,
        "comparisons": comparisons,
        "drawings": _drawings(table, comparison),
        "tables": {heading: _without_empty_columns(cells) for heading, cells in tables.items()},
        "settings": settings,
        "methods": Methods(table.attrs, in_pixels, comparison),
    }


def _comparisons(comparison: xr.Dataset) -> dict[str, Cells]:
    """With more than two groups, their means and their pairs have tables of their own."""
    rows = findings.comparison_rows(comparison)
    if "pair" not in comparison.dims:
        return {"Comparison of groups": rows}
    clearest = findings.clearest_measure(comparison)
    label = comparison["label"].sel(measure=clearest).item()
    means = [
        {
            h.removeprefix("Mean of "): c
            for h, c in row.items()
            if h == "Measure" or h.startswith("Mean of ")
        }
        for row in rows
    ]
    return {
        "Comparison of groups": [
            {heading: cell for heading, cell in row.items() if not heading.startswith("Mean of ")}
            for row in rows
        ],
        "Means of the groups": means,
        f"Pairs of groups: {label}": findings.pair_rows(comparison, clearest),
    }


def _drawings(table: xr.Dataset, comparison: xr.Dataset | None) -> list[Any]:
    from afbf.plots import study

    drawings = []
    if comparison is not None:
        drawings += [draw(comparison) for draw in study.comparison_plots(comparison).values()]
    drawings.extend(study.plot_table(table))
    if "hurst_curve" in table and (table["hurst_curve"] != "").any():
        drawings.append(study.profiles(table))
    return drawings


def _band(table: xr.Dataset) -> dict[str, str]:
    if "band_scale_min" not in table or table["band_scale_min"].isnull().all():
        return {}
    unit = table["band_scale_min"].attrs["units"].replace("pixel", "pixels")
    ends = table["band_scale_min"].min().item(), table["band_scale_max"].max().item()
    return {"Band measured": " to ".join(quantity(end, unit) for end in ends)}


def _per_image(table: xr.Dataset, rows: list[Row], names: list[str], more: Cells) -> Cells:
    cells = [
        {name.capitalize(): row[name] for name in ("file", "region", "group", "subject")}
        for row in rows
    ]
    for own, row in zip(cells, rows, strict=True):
        own["Region"] *= bool(row["outline"])
    for name in names:
        words, units = (table[name].attrs[key] for key in ("long_name", "units"))
        size = float(abs(table[name]).fillna(0).median())
        heading, written = findings.in_units(words, units, size)
        for own, row in zip(cells, rows, strict=True):
            value, error = row[name], row.get(f"{name}_se", math.nan)
            margin = "" if math.isnan(error) else f" ± {written(Z95 * error)}"
            own[heading] = "" if math.isnan(value) else written(value) + margin
    return [own | extra for own, extra in zip(cells, more, strict=True)]


def _pixel(row: Row) -> str:
    sized = row["pixel_size"] > 0 and row["length_units"] != "pixel"
    return quantity(row["pixel_size"], row["length_units"]) if sized else ""


def _scales(row: Row) -> str:
    unit = row["length_units"].replace("pixel", "px")
    return " to ".join(
        quantity(row[name], unit) for name in ("scale_min", "scale_max") if row[name] > 0
    )


def _remarks(table: xr.Dataset) -> Cells:
    """Images of which the same is said share a line."""
    images = defaultdict(list)
    columns = (table[name].values for name in ("image", "notes", "error", "warning"))
    for label, notes, error, warning in zip(*columns, strict=True):
        if notes or error or warning:
            images[notes, error or warning].append(label)
    return [
        {"Image": listed(labels), "Corrected for": notes, "Problem": problem}
        for (notes, problem), labels in images.items()
    ]


def _without_empty_columns(rows: Cells) -> Cells:
    used = {heading for row in rows for heading, cell in row.items() if cell}
    return [{heading: cell for heading, cell in row.items() if heading in used} for row in rows]

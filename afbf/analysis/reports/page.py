"""The contents of a report."""

import json
import math
import os
from collections import Counter
from importlib.resources import files
from typing import Any

import jinja2
import xarray as xr

from afbf.analysis import findings
from afbf.analysis.comparison import compare_quietly
from afbf.analysis.look_alike import look_alike
from afbf.analysis.measurement import fit_rows, summarised
from afbf.analysis.region_forms import as_regions, regions_from_json
from afbf.analysis.regions import Region
from afbf.analysis.reports.methods import Methods
from afbf.analysis.spectra import periodogram, signature
from afbf.analysis.table import MEASURES, table_rows
from afbf.analysis.thumbnails import captioned, thumbnail
from afbf.core.checks import brief
from afbf.core.errors import AFBFError
from afbf.core.files import replacing
from afbf.core.lengths import quantity
from afbf.core.rasters import with_coordinates
from afbf.core.version import __version__
from afbf.estimators.summary import is_settled
from afbf.io.tables import Row

#: A smooth profile's table is thinned to about this many directions.
_MOST_DIRECTIONS = 18


def report(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    image: Any = None,
    region: Any = None,
    comparison: xr.Dataset | None = None,
    thumbnails: bool = True,
) -> None:
    """Write a fit or a study as one HTML page that needs no network and prints well.

    It holds the verdict, figures, table, settings and version, and a methods paragraph with its
    references. It names files and groups, but holds none of a file's tags.

    Parameters
    ----------
    result
        A result of `estimate` for one image, or of `analyse`.
    path
        The file to write, ending in .html.
    title
        The page's heading.
    image
        For a fit: the image, to show beside a simulation of the fit, with its 2-D spectrum.
    region
        For a fit: the part of `image` that was fitted, in any form that `analyse` takes.
    comparison
        For a study: a result of `compare`. By default `compare(result)`, if there are groups.
    thumbnails
        Whether to show each image with its region. False keeps all their pixels out of the page.

    Returns
    -------
    None
    """
    check_report_path(path)
    with replacing(path) as temporary:
        page = report_html(
            result,
            title=title,
            image=image,
            region=region,
            comparison=comparison,
            thumbnails=thumbnails,
        )
        temporary.write_text(page, encoding="utf-8")


def check_report_path(path: Any) -> None:
    if not str(path).lower().endswith((".html", ".htm")):
        raise AFBFError(
            f"A report is a web page, so its name must end in .html, not {brief(path)}."
        )


def report_html(
    result: xr.Dataset,
    *,
    title: str | None = None,
    image: Any = None,
    region: Any = None,
    comparison: xr.Dataset | None = None,
    thumbnails: bool = True,
) -> str:
    from afbf.plots.embedding import embedded

    if not isinstance(result, xr.Dataset) or "warning" not in result or "measure" in result.dims:
        raise AFBFError(f"report takes a result of estimate or analyse, not {brief(result)}.")
    if "image" in result.dims and "file" in result.coords:
        content = _study(result, comparison) | {"thumbnails": captioned(result) * thumbnails}
    elif result["warning"].ndim:
        raise AFBFError("This is a stack of fits. Select one with .isel, or use analyse.")
    else:
        content = _one_image(result, image, region, thumbnails)
    scripts, figures = embedded(content.pop("drawings"))
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    content |= {"title": title} if title else {}
    return template.render(content, scripts=scripts, figures=figures, version=__version__)


def _settings(attrs: dict[Any, Any], regions: list[Region]) -> dict[str, str]:
    """Only these attributes are shown, so that nothing else of a file can enter the page."""
    settings = {"Estimator": attrs.get("estimator", "")}
    if json.loads(attrs.get("read", "{}")):
        settings["Options for reading"] = attrs["read"]
    lines = [f"{r.name}{f' in {r.file}' * bool(r.file)}: {r}" for r in regions]
    settings["Regions (pixels, from 0)"] = "\n".join(lines) or "not recorded"
    if "regions" in attrs and not regions:
        settings["Regions (pixels, from 0)"] = "the whole image"
    return settings | {"Fitted with": f"afbf {attrs.get('afbf_version', '')}"}


def _recorded_regions(result: xr.Dataset) -> list[Region]:
    return regions_from_json(result.attrs["regions"]) if "regions" in result.attrs else []


def _one_image(fit: xr.Dataset, image: Any, region: Any, pictures: bool) -> dict[str, Any]:
    regions = as_regions(region) or _recorded_regions(fit)
    if len(regions) > 1:
        raise AFBFError("A fit has one region. Report several with analyse.")
    part = None
    if image is not None:
        part = image = image if getattr(image, "ndim", 2) != 2 else with_coordinates(image)
        part = regions[0].cut(image) if regions else image
    fit = summarised(fit, image, part)
    name = getattr(image, "attrs", {}).get("source", "")
    rows = fit_rows(fit, name, None)
    settings = _settings(fit.attrs, regions)
    if rows[0].get("length_units", "1") not in ("1", "pixel"):
        settings["Pixel width"] = findings.length(1, rows[0])
    tables = {}
    if is_settled(fit) and "angle" in rows[0] and "hurst_lower" in rows[0]:
        thinned = rows[:: math.ceil(len(rows) / _MOST_DIRECTIONS)]
        tables["h by direction"] = [_direction_cells(row) for row in thinned]
    return {
        "title": f"Texture of {name or 'an image'}",
        "headline": f"{findings.verdict(rows[0])}.",
        "summary": findings.supported_numbers(rows[0]),
        "warnings": fit["warning"].item().splitlines(),
        "notes": fit["notes"].item().splitlines() if "notes" in fit else [],
        "drawings": _fit_drawings(fit, part if pictures else None) if "hurst" in fit else [],
        "thumbnails": [(name, thumbnail(image, regions[0]))]
        if pictures and regions and part is not None
        else [],
        "tables": tables,
        "settings": settings,
        "methods": Methods(fit.attrs, rows[:1], None),
    }


def _direction_cells(row: Row) -> dict[str, str]:
    ends = (findings.signed(row[f"hurst_{end}"], 3) for end in ("lower", "upper"))
    cells = {"θ": findings.degrees(row["angle"]), "h": findings.signed(row["hurst"], 3)}
    cells["95 % interval"] = " to ".join(ends)
    return cells | ({"c": f"{row['topothesy']:.3g}"} if "topothesy" in row else {})


def _fit_drawings(fit: xr.Dataset, part: xr.DataArray | None) -> list[Any]:
    from afbf.plots import fit as plots
    from afbf.plots import fit_spectra

    drawings, has_model = [], "spectrum_modes" in fit
    if part is not None and part.ndim == 2:
        pair = look_alike(part, fit)
        drawings += [plots.look_alike(pair, str(name)) for name in pair]
    if is_settled(fit):
        drawings.append(plots.hurst_polar(fit) if has_model else plots.hurst(fit))
        drawings += [plots.topothesy_polar(fit)] if has_model else []
    if "band_direction" in fit:
        drawings.append(plots.band_rose(fit))
    if part is not None and part.ndim == 2:
        drawings.append(fit_spectra.plot_periodogram(periodogram(part, fit)))
    if has_model:
        drawings += [fit_spectra.spectra(fit), fit_spectra.plot_signature(signature(fit))]
    return drawings


def _study(table: xr.Dataset, comparison: xr.Dataset | None) -> dict[str, Any]:
    from afbf.plots import study

    rows, cautions = table_rows(table), table.attrs.get("warning", "").splitlines()
    if comparison is None and len({row["group"] for row in rows} - {""}) > 1:
        try:
            comparison = compare_quietly(table)
        except AFBFError as error:
            cautions.append(f"The groups were not compared. {error}")
    tables, drawings, headline = {}, [], ""
    if comparison is not None:
        if not isinstance(comparison, xr.Dataset) or "p_adjusted" not in comparison:
            raise AFBFError(f"comparison must be a result of compare, not {brief(comparison)}.")
        # The figures and the table must show the groups that were compared.
        compared = json.loads(comparison.attrs["groups"])
        table = table.assign_coords(
            group=("image", [compared.get(label, "") for label in table["image"].values])
        )
        rows, cautions = table_rows(table), comparison["warning"].item().splitlines()
        headline, drawings = findings.conclusion(comparison), study.differences(comparison)
        tables["Comparison of groups"] = findings.comparison_rows(comparison)
    cells, settings = (
        list(map(_image_cells, rows)),
        _settings(table.attrs, _recorded_regions(table)),
    )
    for heading in ("Pixel", "Scales"):
        if len(values := {own[heading] for own in cells} - {""}) == 1:
            settings[heading], cells = values.pop(), [own | {heading: ""} for own in cells]
    tables["Images (± one standard error)"] = _without_empty_columns(cells)
    remarks = [
        {"Image": label, "Corrected for": row["notes"], "Problem": row["error"] or row["warning"]}
        for label, row in zip(table["image"].values, rows, strict=True)
        if row["notes"] or row["error"] or row["warning"]
    ]
    tables["Notes and warnings"] = _without_empty_columns(remarks)
    counts = Counter(row["verdict"] for row in rows).most_common()
    in_pixels = [
        row | {n: row[n] / row["pixel_size"] for n in ("scale_min", "scale_max")} for row in rows
    ]
    return {
        "title": "Texture study",
        "headline": headline,
        "summary": f"{len({row['file'] for row in rows})} images, {len(rows)} regions. "
        f"Verdicts: {', '.join(f'{count} {verdict}' for verdict, count in counts)}.",
        "warnings": cautions,
        "drawings": [*study.plot_table(table), *drawings],
        "tables": tables,
        "settings": settings,
        "methods": Methods(table.attrs, in_pixels, comparison),
    }


def _image_cells(row: Row) -> dict[str, str]:
    cells = {name.capitalize(): row[name] for name in ("file", "region", "group", "subject")}
    cells["Region"] *= bool(row["outline"])
    cells["Verdict"] = row["verdict"]
    for name, (words, units) in MEASURES.items():
        value, error, text = row[name], row[f"{name}_se"], ""
        if not math.isnan(value) and units == "rad":
            text = f"{findings.degrees(value)} ± {findings.degrees(error)}"
        elif not math.isnan(value):
            text = f"{findings.signed(value, 3)} ± {error:.3f}"
        cells[words[0].upper() + words[1:]] = text
    unit = "px" if row["length_units"] == "pixel" else row["length_units"]
    ends = [quantity(row[name], unit) for name in ("scale_min", "scale_max") if row[name] > 0]
    sized = row["pixel_size"] > 0 and unit != "px"
    return cells | {"Pixel": quantity(row["pixel_size"], unit) * sized, "Scales": " to ".join(ends)}


def _without_empty_columns(rows: list[dict[str, str]]) -> list[dict[str, str]]:
    used = {heading for row in rows for heading, cell in row.items() if cell}
    return [{heading: cell for heading, cell in row.items() if heading in used} for row in rows]

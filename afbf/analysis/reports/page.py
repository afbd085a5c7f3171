"""The contents of a report."""

import json
import math
import os
import re
from datetime import date
from importlib.resources import files
from typing import Any

import jinja2
import xarray as xr

from afbf.analysis import findings
from afbf.analysis.look_alike import look_alike
from afbf.analysis.measurement import fit_rows, summarised, texture_beside
from afbf.analysis.region_forms import as_regions, regions_from_json
from afbf.analysis.regions import Region
from afbf.analysis.reports.methods import Methods
from afbf.analysis.reports.study import study_content
from afbf.analysis.spectra import periodogram, signature
from afbf.analysis.thumbnails import captioned, thumbnail
from afbf.core.checks import brief
from afbf.core.descriptions import declaration, kinds
from afbf.core.errors import AFBFError
from afbf.core.files import replacing
from afbf.core.rasters import oriented, with_coordinates
from afbf.core.version import __version__
from afbf.estimators.summary import is_settled
from afbf.io.tables import Row

#: A smooth profile's table is thinned to about this many directions.
_MOST_DIRECTIONS = 18
#: A name of up to this many letters stays on one line of a table.
_LONGEST_PIECE = 24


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

    It holds the findings, figures, tables, settings and date, and a methods paragraph with its
    references. It names files and groups, but holds none of a file's tags.

    Parameters
    ----------
    result
        A result of `measure` or `estimate` for one image, or of `analyse`.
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
    content: dict[str, Any]
    if "image" in result.dims and "file" in result.coords:
        content = study_content(result, comparison) | {"thumbnails": captioned(result) * thumbnails}
        content["settings"] |= _settings(result.attrs, _recorded_regions(result))
    elif result["warning"].ndim:
        raise AFBFError("This is a stack of fits. Select one with .isel, or use analyse.")
    else:
        content = _one_image(result, image, region, thumbnails)
    scripts, figures = embedded(content.pop("drawings"))
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["breakable"] = _breakable
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    content |= {"title": title} if title else {}
    stamp = {"version": __version__, "date": date.today().isoformat()}
    return template.render(content | stamp, scripts=scripts, figures=figures)


def _breakable(text: str) -> list[str]:
    """A name in the pieces between which a line may end: after a folder, or inside a long word."""
    pieces = re.split(r"(?<=/)", text)
    pattern = rf".{{1,{_LONGEST_PIECE}}}(?:[_. -]|$)|.{{1,{_LONGEST_PIECE}}}"
    return [part for piece in pieces for part in re.findall(pattern, piece, re.S)]


def _settings(attrs: dict[Any, Any], regions: list[Region]) -> dict[str, str]:
    """Only these attributes are shown, so that nothing else of a file can enter the page."""
    settings = {}
    if estimator := json.loads(attrs.get("estimator", "{}")):
        kind = estimator.pop("kind", "")
        label = declaration(kind).label if kind in kinds("estimator") else kind
        settings["Estimator"] = f"{label}. {_in_words(estimator)}".strip()
    if read := json.loads(attrs.get("read", "{}")):
        settings["Options for reading"] = _in_words(read)
    lines = [f"{r.name}{f' in {r.file}' * bool(r.file)}: {r}" for r in regions]
    settings["Regions (pixels, from 0)"] = "\n".join(lines) or "not recorded"
    if "regions" in attrs and not regions:
        settings["Regions (pixels, from 0)"] = "the whole image"
    return settings | {"Computed with": f"afbf {attrs.get('afbf_version', '')}"}


def _in_words(value: Any) -> str:
    if isinstance(value, dict):
        text = "; ".join(f"{key.replace('_', ' ')}: {_in_words(own)}" for key, own in value.items())
        return text[:1].upper() + text[1:]
    if isinstance(value, list):
        return ", ".join(
            f"({_in_words(v)})" if isinstance(v, list) else _in_words(v) for v in value
        )
    if isinstance(value, bool):
        return "yes" if value else "no"
    return (
        f"{value:.4g}" if isinstance(value, float) else {"auto": "automatic"}.get(value, str(value))
    )


def _recorded_regions(result: xr.Dataset) -> list[Region]:
    return regions_from_json(result.attrs["regions"]) if "regions" in result.attrs else []


def _one_image(fit: xr.Dataset, image: Any, region: Any, pictures: bool) -> dict[str, Any]:
    regions = as_regions(region) or _recorded_regions(fit)
    if len(regions) > 1:
        raise AFBFError("A fit has one region. Report several with analyse.")
    part = None
    if image is not None:
        ndim = getattr(image, "ndim", 2)
        part = image = with_coordinates(image) if ndim == 2 else oriented(image, min(ndim, 3))
        part = regions[0].cut(image) if regions else image
    texture = texture_beside(fit, part)
    # A fit that is summarised already keeps the measurements that it has.
    fit = summarised(fit, image, part, None if "curves" in fit else texture)
    name = getattr(image, "attrs", {}).get("source", "")
    rows = fit_rows(fit, name, None)
    settings = _settings(fit.attrs, regions)
    if rows[0].get("length_units", "1") not in ("1", "pixel"):
        settings["Pixel width"] = findings.length(1, rows[0])
    tables = {}
    if is_settled(fit) and {"angle", "ux"} & set(rows[0]) and "hurst_lower" in rows[0]:
        thinned = rows[:: math.ceil(len(rows) / _MOST_DIRECTIONS)]
        tables["h by direction"] = [_direction_cells(row) for row in thinned]
    return {
        "title": f"Texture of {name or ('a volume' if 'direction' in fit.dims else 'an image')}",
        "measured": findings.measured(rows[0]),
        "headline": f"{findings.verdict(rows[0])}.",
        "summary": findings.supported_numbers(rows[0]),
        "warnings": fit["warning"].item().splitlines(),
        "notes": fit["notes"].item().splitlines() if "notes" in fit else [],
        "drawings": _fit_drawings(fit, part if pictures else None, texture),
        "thumbnails": [(name, thumbnail(image, regions[0]))]
        if pictures and regions and part is not None
        else [],
        "tables": tables,
        "settings": settings,
        "methods": Methods(fit.attrs, rows[:1], None),
    }


def _direction_cells(row: Row) -> dict[str, str]:
    ends = (findings.signed(row[f"hurst_{end}"], 3) for end in ("lower", "upper"))
    cells = {"θ": findings.degrees(row["angle"])} if "angle" in row else {"Along": row["direction"]}
    cells["h"] = findings.signed(row["hurst"], 3)
    cells["95 % interval"] = " to ".join(ends)
    return cells | ({"c": f"{row['topothesy']:.3g}"} if "topothesy" in row else {})


def _fit_drawings(
    fit: xr.Dataset, part: xr.DataArray | None, texture: xr.Dataset | None
) -> list[Any]:
    from afbf.plots import fields, fit_spectra, volumes
    from afbf.plots import fit as plots
    from afbf.plots import texture as measured

    drawings, has_model = [], "spectrum_modes" in fit
    if part is not None and part.ndim == 2:
        pair = look_alike(part, fit)
        drawings += [plots.look_alike(pair, str(name)) for name in pair]
    if part is not None and part.ndim == 3:
        drawings += [fields.section(part, along) for along in "zyx"]
    if "hurst_map" in fit and is_settled(fit):
        drawings.append(volumes.hurst_on_sphere(fit))
    if texture is not None and "fabric_strength" in texture:
        drawings.append(volumes.fabric(texture))
    if texture is not None:
        drawings.append(measured.signature(texture))
        drawings += [] if has_model else [measured.spectrum(texture)]
    if "band_direction" in fit:
        drawings.append(plots.band_rose(fit))
    if is_settled(fit) and "hurst" in fit:
        drawings.append(plots.hurst_polar(fit) if has_model else plots.hurst(fit))
        drawings += [plots.topothesy_polar(fit)] if has_model else []
    if part is not None and part.ndim == 2:
        drawings.append(fit_spectra.plot_periodogram(periodogram(part, fit)))
    if has_model:
        drawings.append(fit_spectra.spectra(fit))
    if has_model and (is_settled(fit) or texture is None):
        drawings.append(fit_spectra.plot_signature(signature(fit)))
    return drawings

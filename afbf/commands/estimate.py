"""Measure image files and fit their h(θ), compare groups of them, and write a table and a report.

The table has a row for each file, region and direction. A file that cannot be read or fitted gets a
row with its error, and the exit code is then 1.

examples:
  afbf estimate surface.txt
  afbf estimate scans/*.dcm --estimator "whittle(scales=[0.3, 5], units=mm)" -o table.csv
  afbf estimate bone.tif --region 300 556 820 950 --report bone.html
  afbf estimate scans --region regions.json --groups groups.csv --report study.html --per-image
  afbf estimate scans --groups groups.csv --covariates age,site --primary band_hurst --no-fit
  afbf estimate stylus.txt --estimator quadratic_variations
  afbf estimate micro-ct.tif --volume --report bone.html
"""

import argparse
import re
import sys
import warnings
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from afbf.analysis import findings
from afbf.analysis.comparison import compare_quietly
from afbf.analysis.groups import membership
from afbf.analysis.images import named_images, printable
from afbf.analysis.mask_column import sheet_masks, whole_mask, within_masks
from afbf.analysis.measurement import fitted, opened_image
from afbf.analysis.region_forms import read_regions
from afbf.analysis.regions import Region
from afbf.analysis.reports.page import check_report_path, report_html
from afbf.analysis.study import Batch, check_primary, method_of
from afbf.analysis.table import FAILED, FOR_REPORTS, NOT_FITTED, record, table_rows
from afbf.commands._notation import described
from afbf.commands._workers import add_worker_arguments
from afbf.core.checks import brief
from afbf.core.descriptions import kinds, suggestion
from afbf.core.errors import AFBFError, AFBFWarning
from afbf.core.files import replacing
from afbf.estimators.base import UNSETTLED
from afbf.io import FORMATS_IN_BRIEF
from afbf.io.tables import Row, csv_text, json_text

_READING = (
    *("page", "variable", "missing", "pixel_size", "units"),
    *("separator", "decimal", "layout", "labels", "mirror_to"),
)
_ON_SCREEN = ("angle_degrees", "direction", "hurst", "hurst_se", "hurst_lower", "hurst_upper")
_NOT_MEASURED = "^(?!band_|variogram_|rms_|correlation_|texture_|scale_limit|pixel|x_)"
_ADVICE = {
    "Open it with read_profile and measure it with QuadraticVariations": (
        "Measure it with --estimator quadratic_variations"
    ),
    "Open it with read_image": "Leave out --volume",
    "Open it with read_volume": "Read it with --volume",
}
Found = dict[str, list[list[Row]]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help=f"files, folders or patterns: {FORMATS_IN_BRIEF}")
    add("-o", "--out", metavar="TABLE", help="a .csv or .json file; default: standard output")
    add("--json", action="store_true", help="write JSON rather than CSV")
    add("--per-image", action="store_true", help="a row for each file and region, not direction")
    add("--report", metavar="OUT.html", help="write a web page with figures, table and methods")
    add("--no-thumbnails", action="store_true", help="keep the images' pixels out of the report")
    add(
        "--estimator",
        help="kind(name=value) or JSON; default whittle, or volume_whittle with --volume. "
        f"Kinds: {', '.join(kinds('estimator'))}",
    )
    add(
        "--region",
        nargs="+",
        metavar="REGION",
        help="TOP BOTTOM LEFT RIGHT, for rows TOP to BOTTOM − 1 and columns LEFT to RIGHT − 1, "
        "counted from 0; or a FILE: ImageJ's .roi or RoiSet.zip, QuPath's GeoJSON, a mask image, "
        "saved regions, or a sheet with those columns",
    )
    add("--mask", metavar="FILE", help="an image of the same size, non-zero where pixels count")
    add(
        "--groups", metavar="FILE", help="a sheet with file, group, and optionally subject and mask"
    )
    add("--paired", action="store_true", help="compare each subject with itself across the groups")
    add("--covariates", metavar="A,B", help="other columns of the groups' sheet to adjust for")
    add("--primary", metavar="MEASURE", help="the measure chosen beforehand, such as band_hurst")
    add(
        "--band",
        nargs=2,
        type=float,
        metavar=("SHORTEST", "LONGEST"),
        help="wavelengths to measure",
    )
    add(
        "--band-units", default="pixel", metavar="UNIT", help="of --band, such as mm; default pixel"
    )
    add("--no-fit", action="store_true", help="give the measurements alone, which is quicker")
    add_worker_arguments(parser)
    add = parser.add_argument_group("reading files").add_argument
    add("--volume", action="store_true", help="read volumes, or folders of slices")
    add("--page", type=int, help="which page or frame, from 0")
    add("--variable", "--channel", help="which array or channel, if the file holds several")
    add("--missing", type=float, nargs="*", metavar="VALUE", help="values that mean no data")
    add("--pixel-size", type=float, nargs="+", metavar="SIZE", help="one number, or Y X")
    add("--units", help="of the pixel size, such as mm")
    add("--mirror-to", choices=("left", "right"), help="DICOM: mirror views of the other side")
    add("--separator", help="text: between cells")
    add("--decimal", choices=(".", ","), metavar="MARK", help="text: . or ,")
    add("--layout", choices=("matrix", "xyz"), help="text: a matrix, or one point a line")
    add("--labels", choices=("rows", "columns", "both", "none"), help="text: numeric labels")


def _split_region(args: argparse.Namespace) -> None:
    """Leave in `args.region` one word or four, and move any that follow to `args.files`."""
    words = args.region or []
    count = 4 if words and re.fullmatch(r"-?\d+", words[0]) else 1
    args.region, args.files = words[:count], [*args.files, *words[count:]]
    if count == 4 and not re.fullmatch(r"(-?\d+ ){4}", " ".join([*args.region, ""])):
        raise AFBFError("--region takes a file, or four whole numbers: TOP BOTTOM LEFT RIGHT.")
    if not args.files:
        raise AFBFError("Name at least one FILE to estimate.")


def _regions(args: argparse.Namespace) -> list[Region]:
    regions = read_regions(args.region[0]) if len(args.region) == 1 else []
    if len(args.region) == 4:
        regions = [Region("region", box=list(map(int, args.region)))]
    return within_masks(regions, [] if args.mask is None else whole_mask(args.mask))


def _batch(args: argparse.Namespace) -> Batch:
    others = [*args.region[:1], args.mask, args.groups, args.out]
    # With --volume a folder is one input, made of its slices.
    paths = named_images(args.files, besides=others, expand=not args.volume)
    inputs = {Path(name).resolve() for name in (*paths.values(), *others[:-1]) if name}
    for output in filter(None, (args.out, args.report)):
        if Path(output).resolve() in inputs:
            raise AFBFError(f"{output} is one of the inputs. Choose another name for the output.")
    method = method_of(
        described(args.estimator or ("volume_whittle" if args.volume else "whittle"), "estimator"),
        {name: getattr(args, name) for name in _READING},
        volume=args.volume,
        scales=args.band,
        units=args.band_units,
        fit=not args.no_fit,
    )
    method = replace(method, thumbnails=bool(args.report) and not args.no_thumbnails)
    masks = sheet_masks(args.groups, paths)
    return Batch.of(masks.images, _regions(args), method, masks.regions)


def _as_flags(message: str) -> str:
    """The library's messages name functions and keyword arguments; here they are flags."""
    for in_python, here in _ADVICE.items():
        message = message.replace(in_python, here)
    pattern = rf"\b({'|'.join((*_READING, 'paired'))})=(True|\[\])?(?=(\w|['\"-])?)"

    def flag(found: re.Match[str]) -> str:
        return f"--{found[1].replace('_', '-')}{' ' * bool(found[3])}"

    return re.sub(pattern, flag, message)


def _fill(found: Found, batch: Batch, args: argparse.Namespace) -> None:
    from tqdm import tqdm

    total = len(batch.sources)
    counting, on_screen = not args.quiet and total > 1, sys.stderr.isatty()
    where = {"client": args.scheduler, "workers": args.workers}
    for name, per_region in batch.run(progress=counting and on_screen, ordered=True, **where):
        found[name] = per_region
        if counting and not on_screen:
            print(f"afbf: {len(found)}/{total} {name}", file=sys.stderr)
        for rows in per_region:
            for kind in filter(rows[0].get, ("error", "warning")):
                message = _as_flags(rows[0][kind])
                for row in rows:
                    row[kind] = message
                tqdm.write(f"afbf: {kind}: {_label(rows[0])}: {message}", file=sys.stderr)
    if band := batch.one_band(found):
        found.update(batch.measured_again(found, band, progress=counting and on_screen, **where))


def _label(row: Row) -> str:
    return f"{row['file']} [{row['region']}]" if row["outline"] else row["file"]


def _for_a_terminal(per_region: list[list[Row]], *, directions: bool) -> str:
    """Measurements and verdicts in words, over h by direction where the verdict supports that."""
    lines = []
    for rows in per_region:
        if "error" in (first := rows[0]) and "curves" not in first:
            continue
        lines.append(f"{_label(first)}: {findings.answer(first)}")
        lines += [f"  {first['notes']}"] * bool(first["notes"])
        if first["verdict"] in (FAILED, NOT_FITTED):
            continue
        if "hurst" not in first:
            numbers = pd.DataFrame(rows).select_dtypes("float").filter(regex=_NOT_MEASURED)
            lines.append(numbers.to_string(index=False, float_format="{:.3g}".format))
        elif directions and len(rows) > 1 and first.get("verdict") not in UNSETTLED:
            table = pd.DataFrame(rows).filter(_ON_SCREEN)
            lines.append(table.to_string(index=False, float_format="{:.3g}".format))
    return "".join(f"{line}\n" for line in lines)


def _covariates(args: argparse.Namespace) -> list[str]:
    return [name.strip().lower() for name in (args.covariates or "").split(",") if name.strip()]


def _comparison(table: xr.Dataset, args: argparse.Namespace) -> xr.Dataset | None:
    """Printed beside the table. If it cannot be made, the table is still written."""
    try:
        comparison = compare_quietly(
            table, paired=args.paired or None, covariates=_covariates(args), primary=args.primary
        )
    except AFBFError as error:
        warnings.warn(f"The groups were not compared. {_as_flags(str(error))}", AFBFWarning, 1)
        return None
    for line in comparison["warning"].item().splitlines():
        if line not in table.attrs["warning"]:
            warnings.warn(line, AFBFWarning, 1)
    cells = pd.DataFrame(findings.comparison_rows(comparison)).to_string(index=False)
    beside = sys.stdout if args.out else sys.stderr
    print(f"{cells}\n{findings.conclusion(comparison)}", file=beside)
    return comparison


def _report(batch: Batch, table: xr.Dataset, comparison: xr.Dataset | None) -> str:
    """One region gets the fuller page of a fit, for which it is fitted again."""
    if table.sizes["image"] > 1 or table["error"].item():
        return report_html(table, comparison=comparison)
    ((name, source),) = batch.sources.items()
    image, region = opened_image(batch.method, name, source), next(iter(batch.regions[name]), None)
    fit = fitted(batch.method, image, region).assign_attrs(batch.attrs)
    return report_html(fit, image=image, region=region, thumbnails=batch.method.thumbnails)


def _table_text(batch: Batch, found: Found, table: xr.Dataset, args: argparse.Namespace) -> str:
    per_region = [rows for regions in found.values() for rows in regions]
    as_json = args.json or Path(args.out or "").suffix.lower() == ".json"
    if not args.out and not as_json and sys.stdout.isatty():
        return _for_a_terminal(per_region, directions=not (args.per_image or args.groups))
    rows = table_rows(table)
    if not args.per_image:
        labels = ("group", "subject") if args.groups else ()
        rows = [
            {key: cell for key, cell in row.items() if key not in FOR_REPORTS}
            | {label: own[label] for label in labels}
            | record(table.attrs)
            for own, per_direction in zip(rows, per_region, strict=False)
            for row in per_direction
        ]
    rows = [row | {"file": printable(batch.sources[row["file"]])} for row in rows]
    return json_text(rows) if as_json else csv_text(rows)


def run(args: argparse.Namespace) -> int:
    _split_region(args)
    suffix = Path(args.out or "").suffix.lower()
    if args.out and suffix not in ((".json",) if args.json else (".csv", ".json")):
        raise AFBFError(f"--out must end in {'.json' if args.json else '.csv or .json'}.")
    if args.report:
        check_report_path(args.report)
    check_primary(args.primary)
    batch, interrupted = _batch(args), False
    sheet = membership(args.groups, list(batch.sources))
    for name in _covariates(args):
        if name not in sheet.covariates:
            mend = suggestion(name, list(sheet.covariates)) if sheet.covariates else ""
            raise AFBFError(f"--covariates: {brief(name)} is no column of --groups. {mend}".strip())
    early = batch.cautions + sheet.cautions
    for line in early:
        warnings.warn(line, AFBFWarning, 1)
    found: Found = {}
    with ExitStack() as outer:
        # Both places are claimed before the work, and the table is in place before the report.
        page = outer.enter_context(replacing(args.report)) if args.report else None
        with ExitStack() as inner:
            target: Any = inner.enter_context(replacing(args.out)) if args.out else None
            try:
                _fill(found, batch, args)
            except KeyboardInterrupt:
                if not found:
                    raise
                interrupted = True  # The files already done are still written.
            table = batch.table(found, args.groups)
            for line in table.attrs["warning"].splitlines():
                if line not in early:
                    warnings.warn(_as_flags(line), AFBFWarning, 1)
            text = _table_text(batch, found, table, args)
            if target:
                # The byte-order mark tells spreadsheets that a CSV is UTF-8; JSON is always ASCII.
                target.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")
            else:
                sys.stdout.write(text)
        if interrupted:
            raise KeyboardInterrupt
        comparison = _comparison(table, args) if args.groups else None
        if page:
            page.write_text(_report(batch, table, comparison), encoding="utf-8")
    return int(bool((table["error"] != "").any()))

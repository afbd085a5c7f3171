"""Estimate h(θ) from image files, and write a table with one row per file and direction.

A file that cannot be read or fitted gets a row with its error, and the exit code is then 1.

examples:
  afbf estimate surface.txt
  afbf estimate scans/*.dcm --estimator "whittle(harmonics=1, scales=[4, 64])" -o table.csv
  afbf estimate bone.tif --region 300 556 820 950 --estimator "radon(subsample=1)" --json
"""

import argparse
import re
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import xarray as xr

from afbf.commands._notation import described
from afbf.core.descriptions import kinds, provenance
from afbf.core.errors import AFBFError
from afbf.core.files import replacing
from afbf.estimators.base import Estimator
from afbf.estimators.estimate import estimate_quietly
from afbf.estimators.summary import summary
from afbf.estimators.whittle.estimator import Whittle
from afbf.estimators.whittle.isotropy import isotropy_test_quietly
from afbf.io import read_image, read_volume
from afbf.io.tables import Row, csv_text, json_text, rows_of

_ANY_FILE = ("page", "variable", "pixel_size", "units")
_TEXT_FILE = ("separator", "decimal", "layout", "labels")
_ON_SCREEN = ("file", "angle_degrees", "hurst", "hurst_se", "hurst_lower", "hurst_upper")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="PNG, JPEG, TIFF, DICOM, NPY, .mat, .nc or text")
    add("-o", "--out", metavar="TABLE", help="a .csv or .json file; default: standard output")
    add("--json", action="store_true", help="write JSON rather than CSV")
    add(
        "--estimator",
        default="whittle",
        help=f"kind(name=value) or JSON; default whittle. Kinds: {', '.join(kinds('estimator'))}",
    )
    add(
        "--region",
        type=int,
        nargs=4,
        metavar=("TOP", "BOTTOM", "LEFT", "RIGHT"),
        help="use rows TOP to BOTTOM − 1 and columns LEFT to RIGHT − 1, counted from 0",
    )
    add("--mask", metavar="FILE", help="an image of the same size, non-zero where pixels count")
    add("-q", "--quiet", action="store_true", help="show no progress")
    add = parser.add_argument_group("reading files").add_argument
    add("--volume", action="store_true", help="read volumes, for the radon estimator")
    add("--page", type=int, help="which page or frame, from 0")
    add("--variable", help="which array, if the file holds several")
    add("--pixel-size", type=float, nargs="+", metavar="SIZE", help="one number, or Y X")
    add("--units", help="of the pixel size, such as mm")
    add("--separator", help="text: between cells")
    add("--decimal", choices=(".", ","), metavar="MARK", help="text: . or ,")
    add("--layout", choices=("matrix", "xyz"), help="text: a matrix, or one point a line")
    add("--labels", choices=("rows", "columns", "both", "none"), help="text: numeric labels")


def _read(path: str, args: argparse.Namespace, mask: Any) -> xr.DataArray:
    options = {name: getattr(args, name) for name in _ANY_FILE + _TEXT_FILE * (not args.volume)}
    image = read_volume(path, **options) if args.volume else read_image(path, **options)
    rows, columns = image.shape[-2:]
    if mask is not None:
        if mask.shape != (rows, columns):
            raise AFBFError(f"The image is {rows} × {columns}, and the mask must be too.")
        image = image.where(xr.DataArray(mask, dims=("y", "x")))
    if args.region:
        top, bottom, left, right = args.region
        if not (0 <= top < bottom <= rows and 0 <= left < right <= columns):
            raise AFBFError(f"--region must lie within {rows} rows and {columns} columns.")
        image = image.isel(y=slice(top, bottom), x=slice(left, right))
    return image


def _rows(path: str, image: xr.DataArray, estimator: Estimator) -> list[Row]:
    if estimator.input_ndim(image.dims) != image.ndim:
        raise AFBFError("This estimator does not take such data. Use whittle, or radon in 3-D.")
    fit = estimate_quietly(image, estimator)
    if "angle" in fit.dims:
        fit = fit.assign(summary(fit).data_vars)
    if isinstance(estimator, Whittle) and estimator.sectors != 1:
        test = isotropy_test_quietly(image, estimator)
        fit = fit.assign(isotropy_p_value=test["p_value"], hurst_p_value=test["hurst_p_value"])
    return [row | provenance(estimator=estimator) for row in rows_of(fit, file=path)]


def _as_flags(message: str) -> str:
    """The library's messages name keyword arguments; here they are flags."""
    pattern = rf"\b({'|'.join(_ANY_FILE + _TEXT_FILE)})=(?=(\w|['\"])?)"
    return re.sub(pattern, lambda m: f"--{m[1].replace('_', '-')}{' ' * bool(m[2])}", message)


def _fill(rows: list[Row], args: argparse.Namespace) -> None:
    from tqdm import tqdm

    estimator = described(args.estimator, "estimator")
    mask = None if args.mask is None else read_image(args.mask).fillna(0).values != 0
    silent, on_screen = args.quiet or len(args.files) < 2, sys.stderr.isatty()
    bar = tqdm(args.files, unit="file", leave=False, disable=silent or not on_screen)
    for number, path in enumerate(bar, start=1):
        name = path.encode(errors="replace").decode()
        if not silent and not on_screen:
            print(f"afbf: {number}/{len(args.files)} {name}", file=sys.stderr)
        try:
            found = _rows(name, _read(path, args, mask), estimator)
        except AFBFError as error:
            found = [{"file": name, "error": _as_flags(str(error))}]
        except MemoryError:
            found = [{"file": name, "error": "Out of memory. Choose a --region."}]
        for kind in ("error", "warning"):
            if found[0].get(kind):
                tqdm.write(f"afbf: {kind}: {name}: {found[0][kind]}", file=sys.stderr)
        rows += found


def _for_a_terminal(rows: list[Row]) -> str:
    import pandas as pd

    table = pd.DataFrame([row for row in rows if "error" not in row])
    if "hurst" in table:
        table = table[[name for name in (*_ON_SCREEN, "isotropy_p_value") if name in table]]
    return table.to_string(index=False, float_format="{:.3g}".format) + "\n" if len(table) else ""


def run(args: argparse.Namespace) -> int:
    suffix = Path(args.out or "").suffix.lower()
    if args.out and suffix not in ((".json",) if args.json else (".csv", ".json")):
        raise AFBFError(f"--out must end in {'.json' if args.json else '.csv or .json'}.")
    if args.out and Path(args.out).resolve() in {Path(name).resolve() for name in args.files}:
        raise AFBFError(f"{args.out} is one of the inputs. Choose another name for the table.")
    rows: list[Row] = []
    interrupted = False
    with ExitStack() as stack:
        target = stack.enter_context(replacing(args.out)) if args.out else None
        try:
            _fill(rows, args)
        except KeyboardInterrupt:
            if not rows:
                raise
            interrupted = True  # The files already done are still written.
        text = json_text(rows) if args.json or suffix == ".json" else csv_text(rows)
        if target:
            # The byte-order mark tells spreadsheets that a CSV is UTF-8; JSON is always ASCII.
            target.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")
        else:
            sys.stdout.write(
                _for_a_terminal(rows) if sys.stdout.isatty() and not args.json else text
            )
    if interrupted:
        raise KeyboardInterrupt
    return int(any("error" in row for row in rows))

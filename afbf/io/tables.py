"""Tables: estimates written as CSV or JSON, and users' sheets read from CSV or a workbook."""

import csv
import io
import itertools
import json
import math
import re
import unicodedata
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import xarray as xr

from afbf.core.checks import brief
from afbf.core.errors import AFBFError
from afbf.io.formats.text.encoding import decoded
from afbf.io.request import damaged, needs_extra
from afbf.io.sources import Source, check_unpacked, named_errors, opened, source_name

Row = dict[str, Any]

# A sheet lists files by hand, and is far smaller than this.
_LARGEST_SHEET_BYTES = 20_000_000
_MOST_SHEET_ROWS, _MOST_SHEET_COLUMNS = 200_000, 200
_BEYOND_ASCII = re.compile(rb"[\x80-\xff]{4,}")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def rows_of(fit: xr.Dataset, **shared: Any) -> list[Row]:
    """One row per direction, each beginning with `shared` and holding the fit's scalars too."""
    along = fit["hurst"].dims[:1] if "hurst" in fit else ()
    rows, variables = [], fit.variables
    for index in range(fit.sizes[along[0]] if along else 1):
        row = dict(shared)
        for name in (*fit.coords, *fit.data_vars):
            if (dims := variables[name].dims) in ((), along):
                row[str(name)] = variables[name].values.item(index if dims else 0)
            if name == "angle":
                row["angle_degrees"] = round(math.degrees(row["angle"]), 9)
        rows.append(row | {"warning": row.pop("warning", "").replace("\n", " ")})
    return rows


def _as_text(value: Any) -> Any:
    """Text with an apostrophe before it if a spreadsheet would take it for a formula."""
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


def read_sheet(
    source: Source, columns: Sequence[str] = ("file", "group"), *, name: str | None = None
) -> list[dict[str, str]]:
    r"""The rows of a CSV file or an .xlsx workbook, as text under their lower-cased headings.

    The heading is the first row that has all of `columns`. Rows with none of them are left out.

    >>> read_sheet(b"My study\r\nFile;Group\r\na.png; control\r\n;\r\n")
    [{'file': 'a.png', 'group': 'control'}]
    """

    def read() -> list[dict[str, str]]:
        with opened(source) as stream:
            data = stream.read(_LARGEST_SHEET_BYTES + 1)
        if len(data) > _LARGEST_SHEET_BYTES:
            raise AFBFError("it is over 20 MB. Keep only the columns and rows that are needed.")
        if data.startswith(b"\xd0\xcf\x11\xe0") or b"opendocument.spreadsheet" in data[:100]:
            raise AFBFError("it is an .xls or .ods workbook. Save it as .xlsx or CSV.")
        tables = _worksheets(data) if data.startswith(b"PK\x03\x04") else _csv_readings(data)
        for table in tables:
            if (rows := _under_heading(table, columns)) is not None:
                return _legible(rows, columns)
        raise AFBFError(f"it has no row that names the columns {' and '.join(columns)}. Add one.")

    return named_errors(source_name(source, name), read)


def _legible(rows: list[dict[str, str]], columns: Sequence[str]) -> list[dict[str, str]]:
    """A byte that is not UTF-8 would turn one name into another, and so split a group."""
    for cell in (row.get(name, "") for row in rows for name in (*columns, "subject", "name")):
        if "\N{REPLACEMENT CHARACTER}" in cell:
            raise AFBFError(f"a letter of {brief(cell)} cannot be read. Type that cell again.")
    return rows


def _csv_readings(data: bytes) -> Iterator[list[list[str]]]:
    """The cells of a text file under each separator in turn."""
    try:
        text = decoded(data)
    except AFBFError:
        raise AFBFError("it is neither text nor a workbook. Save it as CSV or .xlsx.") from None
    # Western words have an accent here and there. Other scripts, misread as Western, are all such.
    if any(run.decode("cp1252", "replace") in text for run in _BEYOND_ASCII.findall(data)):
        raise AFBFError("its text is in an old code page. Save it as CSV UTF-8, or as .xlsx.")
    for separator in ",;\t| ":
        with suppress(csv.Error):
            yield list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True))


def _worksheets(data: bytes) -> list[list[tuple[Any, ...]]]:
    try:
        import openpyxl
    except ImportError:
        raise needs_extra("Excel") from None
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_unpacked(member.file_size for member in archive.infolist())
            if "xl/workbook.xml" not in archive.namelist():
                raise AFBFError("it is a ZIP archive, not a workbook. Unpack it first.")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            # Some programs record the size of a sheet wrongly.
            sheet.reset_dimensions()
        rows = [
            own.iter_rows(max_col=_MOST_SHEET_COLUMNS, values_only=True) for own in book.worksheets
        ]
        return [list(itertools.islice(own, _MOST_SHEET_ROWS)) for own in rows]
    except AFBFError:
        raise
    except Exception:
        raise damaged("workbook") from None


def _under_heading(
    table: Iterable[Sequence[Any]], columns: Sequence[str]
) -> list[dict[str, str]] | None:
    rows = ([_cell_text(cell) for cell in row] for row in table)
    for row in rows:
        heading = [cell.lower() for cell in row]
        if set(columns) <= set(heading):
            break
    else:
        return None
    if repeated := [name for name in columns if heading.count(name) > 1]:
        raise AFBFError(f"it has two columns named {repeated[0]}. Rename one.")
    padded = (row + [""] * len(heading) for row in rows)
    found = ({key: cell for key, cell in zip(heading, row, strict=False) if key} for row in padded)
    return [row for row in found if any(row[name] for name in columns)]


def _cell_text(cell: Any) -> str:
    """Trimmed text, without invisible characters or the apostrophe that `csv_text` may add."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = re.sub("[\u200b\u200e\u200f\u2060]", "", "" if cell is None else str(cell)).strip()
    is_guarded = text.startswith("'") and text[1:].startswith(_FORMULA_STARTS)
    return unicodedata.normalize("NFC", text[is_guarded:].replace("\xa0", " "))

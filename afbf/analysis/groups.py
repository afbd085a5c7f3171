"""Which group and subject each file belongs to, and what else its sheet says of it."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd

from afbf.core.checks import brief
from afbf.core.errors import AFBFError
from afbf.io.tables import read_sheet

_MOST_LISTED = 8
# What follows a point is no suffix if it is a number, as in gel_0.5, but for Bruker's .001.
_SUFFIX = re.compile(r"(?<=.)(?:\.ome|\.seg)?\.(?:[a-z]\w{1,6}|jpk-qi-image|0\d\d)(?:\.gz)?$", re.I)
_MASK_COLUMN = re.compile(r"masks?(?:[ _-]?(?:file|path|name|filename))?")


def without_suffix(name: str) -> str:
    return _SUFFIX.sub("", name)


def mask_cell(row: Mapping[str, str]) -> str:
    """The file that a sheet's row names as its image's mask, or ""."""
    return next((cell for key, cell in row.items() if cell and _MASK_COLUMN.fullmatch(key)), "")


def listed(names: Iterable[str]) -> str:
    """Names for a message, which stays short however many they are."""
    names = list(dict.fromkeys(names))
    rest = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + f" and {rest} more" * (rest > 0)


class FileFinder:
    """Finds the file that a name in a sheet means.

    A name may have more or fewer folders than the file's, and may differ in case or lack the
    suffix. The strictest comparison that finds a file decides.
    """

    def __init__(self, files: Iterable[str]) -> None:
        self._files = set(files)
        self._exact: dict[tuple[str, ...], list[str]] = defaultdict(list)
        self._loose: dict[str, set[str]] = defaultdict(set)
        for file in sorted(self._files):
            parts = _parts(file)
            self._exact[parts].append(file)
            for start in range(len(parts)):
                ending = "/".join(parts[start:])
                for spelling in (ending, without_suffix(ending), ending.removesuffix(".gz")):
                    self._loose[spelling.casefold()].add(file)

    def find(self, name: str, besides: str | None = None) -> str | None:
        if name in self._files and name != besides:
            return name
        parts = _parts(name)
        for start in range(len(parts)):
            ending = parts[start:]
            alike = self._exact.get(ending) or sorted(self._loose["/".join(ending).casefold()])
            # Folders in the name may be dropped only where the file has none to contradict.
            found = [file for file in alike if not start or len(_parts(file)) == len(ending)]
            found = [file for file in found if file != besides]
            if len(found) > 1:
                raise AFBFError(
                    f"{brief(name)} could be any of {listed(found)}. "
                    "Write it with its folder and suffix."
                )
            if found:
                return found[0]
        return None


def _parts(name: str) -> tuple[str, ...]:
    path = unicodedata.normalize("NFC", name).strip().replace("\\", "/")
    return tuple(part for part in path.split("/") if part not in ("", "."))


@dataclass(frozen=True)
class Membership:
    """`group` and `subject` by file, "" where none was given, and what the user should know.

    `covariates` holds the sheet's other columns likewise, but for any that gives a file two values.
    """

    group: dict[str, str]
    subject: dict[str, str]
    cautions: list[str]
    covariates: dict[str, dict[str, str]]


def membership(groups: Any, files: Sequence[str]) -> Membership:
    """Match groups, in any of the forms that `analyse` takes, to the names of the files."""
    columns = {column: dict.fromkeys(files, "") for column in ("group", "subject")}
    finder, unmatched, matched = FileFinder(files), [], []
    for row in sheet_rows(groups, files):
        if not row["file"]:
            continue
        if (file := finder.find(row["file"])) is None:
            unmatched.append(row["file"])
            continue
        matched.append(row | {"file": file})
        for column, of_file in columns.items():
            value = row.get(column, "")
            if value and of_file[file] not in ("", value):
                raise AFBFError(
                    f"{file} has the {column} {brief(of_file[file])} and also {brief(value)}. "
                    "List each file once."
                )
            of_file[file] = value or of_file[file]
    cautions = []
    if unmatched:
        cautions.append(f"These names in the groups match no file: {listed(unmatched)}.")
    is_masks_only = bool(matched) and not any("group" in row for row in matched)
    if (
        groups is not None
        and not is_masks_only
        and (alone := [f for f, group in columns["group"].items() if not group])
    ):
        cautions.append(f"These files have no group, and are not compared: {listed(alone)}.")
    for column, of_file in columns.items():
        spellings = defaultdict(set)
        for value in of_file.values():
            folded = unicodedata.normalize("NFKC", value).casefold()
            spellings["".join(folded.split()).strip(".")].add(value)
        cautions += [
            f"{' and '.join(map(repr, sorted(alike)))} count as different {column}s. "
            "Spell them alike if they are one."
            for alike in spellings.values()
            if len(alike) > 1
        ]
    return Membership(columns["group"], columns["subject"], cautions, _covariates(matched, files))


def _covariates(rows: list[dict[str, str]], files: Sequence[str]) -> dict[str, dict[str, str]]:
    found = {}
    for column in dict.fromkeys(column for row in rows for column in row):
        given = {(row["file"], row[column]) for row in rows if row.get(column)}
        is_known = column in ("file", "group", "subject") or _MASK_COLUMN.fullmatch(column)
        if not is_known and 0 < len(given) == len(dict(given)):
            found[column] = dict.fromkeys(files, "") | dict(given)
    return found


def sheet_rows(groups: Any, files: Sequence[str]) -> list[dict[str, str]]:
    if groups is None:
        return []
    if isinstance(groups, str | os.PathLike | bytes) or hasattr(groups, "read"):
        return read_groups(groups)
    if isinstance(groups, pd.DataFrame):
        records = groups.to_dict("records")
    elif isinstance(groups, Mapping):
        records = [{"file": file, "group": group} for file, group in groups.items()]
    elif isinstance(groups, Iterable):
        records = list(groups)
        if not all(isinstance(record, Mapping) for record in records):
            if len(records) != len(files):
                raise AFBFError(f"groups lists {len(records)} groups for {len(files)} images.")
            records = [{"file": f, "group": g} for f, g in zip(files, records, strict=True)]
    else:
        raise AFBFError(
            "groups must be a sheet, a DataFrame, a dict of group by file, or a list with a group "
            f"for each image, not {brief(groups)}."
        )
    rows = [{str(k).strip().lower(): _text(v) for k, v in record.items()} for record in records]
    if not all("file" in row and {"group", "mask"} & row.keys() for row in rows):
        raise AFBFError("groups needs the columns file and group.")
    return rows


def read_groups(source: Any, name: str | None = None) -> list[dict[str, str]]:
    """The rows of a study's sheet. One that gives masks need not give groups."""
    try:
        return read_sheet(source, ("file", "group"), name=name)
    except AFBFError:
        with suppress(AFBFError):
            return read_sheet(source, ("file", "mask"), name=name)
        raise


def _text(value: Any) -> str:
    if isinstance(value, list | tuple | set | dict):
        raise AFBFError(f"A file has one group, not {brief(value)}. Write {{file: group}}.")
    if pd.isna(value):
        return ""
    # pandas turns a column of whole numbers into floats if one cell is empty.
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()

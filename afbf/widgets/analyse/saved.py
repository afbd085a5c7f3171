"""A saved study: one ZIP file that holds a visit's images, regions, groups, settings and results.

`study.json` describes it, `images/0`, `images/1`, … are the files as they came, and `table.csv` is
for readers without this package. It comes from outside, so all of it is checked before any is used.
"""

import io
import json
import re
import zipfile
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr

from afbf.analysis.groups import membership
from afbf.analysis.images import is_path, printable
from afbf.analysis.region_forms import regions_from_json, regions_json
from afbf.analysis.regions import Region
from afbf.core.checks import brief
from afbf.core.errors import AFBFError
from afbf.core.version import __version__
from afbf.io.tables import Row
from afbf.widgets import limits
from afbf.widgets.analyse import library

FORMAT = 1
_DESCRIPTION = "study.json"
_MEND = "Unzip it, and give its images to afbf.analyse."
_THUMBNAIL = re.compile(r"(data:image/(png|jpeg|webp);base64,[A-Za-z0-9+/=]*)?")

#: For each image, the rows of each of its regions.
Results = dict[str, list[list[Row]]]


@dataclass
class SavedStudy:
    #: A file's bytes, or in a notebook its path or an array.
    images: dict[str, Any]
    #: As in a link.
    settings: dict[str, str]
    groups: list[dict[str, str]] = field(default_factory=list)
    #: The regions that the settings do not hold.
    masks: list[Region] = field(default_factory=list)
    results: Results = field(default_factory=dict)
    afbf_version: str = __version__

    def to_bytes(self, table: bytes = b"") -> bytes:
        description = {
            "format": FORMAT,
            "afbf_version": self.afbf_version,
            "images": list(self.images),
            "settings": self.settings,
            "groups": self.groups,
            "masks": regions_json(self.masks) if self.masks else "",
            "results": self.results,
        }
        with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, False, 1) as archive:
            archive.writestr(_DESCRIPTION, json.dumps(description))
            for index, source in enumerate(self.images.values()):
                archive.writestr(f"images/{index}", _content(source))
            if table:
                archive.writestr("table.csv", table)
        return file.getvalue()


def _content(source: Any) -> bytes:
    if isinstance(source, xr.DataArray):
        return bytes(source.rename("image").to_netcdf(engine="h5netcdf"))
    return Path(source).read_bytes() if is_path(source) else source


def is_saved_study(name: str, content: bytes) -> bool:
    """By its ending, or by the name of its first member, since a browser may rename it."""
    first_member = content[30 : 30 + len(_DESCRIPTION)] == _DESCRIPTION.encode()
    return name.lower().endswith(limits.STUDY_SUFFIX) or (
        content.startswith(b"PK\3\4") and first_member
    )


def read_study(name: str, content: bytes) -> SavedStudy:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return _read(archive)
    except AFBFError as error:
        raise AFBFError(f"{name} was not opened: {error}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError, OSError):
        raise AFBFError(f"{name} is damaged, or is no saved study. Save it again.") from None


def _member(archive: zipfile.ZipFile, name: str, most: int) -> bytes:
    """Refused by its stated size before it is unpacked, and never unpacked past that size."""
    entry = archive.getinfo(name)
    if entry.file_size > most:
        raise AFBFError(f"it unpacks to more than the dashboard's limits. {_MEND}")
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(name)
    with archive.open(entry) as member:
        return member.read(entry.file_size)


def _read(archive: zipfile.ZipFile) -> SavedStudy:
    found = json.loads(_member(archive, _DESCRIPTION, limits.MOST_DESCRIPTION_BYTES))
    _require(isinstance(found, dict) and type(found["format"]) is int and found["format"] > 0)
    if found["format"] > FORMAT:
        raise AFBFError(f"its format, {brief(found['format'])}, is of a newer afbf. Upgrade.")
    names, groups, results = found["images"], found["groups"], found["results"]
    _require(_all_are(names, str) and len(set(names)) == len(names) > 0)
    _require(all(name and name == printable(name) for name in names))
    _require(_is_table([found["settings"]], str) and _is_table(groups, str))
    _require(isinstance(found["masks"], str) and isinstance(results, dict))
    for name, regions in results.items():
        _require(name in names and _all_are(regions, list))
        for rows in regions:
            _require(_is_table(rows, str | int | float) and len(rows) == 1)
            _require(rows[0]["file"] == name)
            _require(_THUMBNAIL.fullmatch(str(rows[0].get("thumbnail", ""))))
    if len(names) > library.MOST_FILES:
        raise AFBFError(f"it has over {library.MOST_FILES} images. {_MEND}")
    membership(groups or None, names)
    images, room = {}, library.MOST_BYTES_IN_ALL
    for index, name in enumerate(names):
        images[name] = _member(archive, f"images/{index}", min(room, limits.MOST_UPLOAD_BYTES))
        room -= len(images[name])
    masks = regions_from_json(found["masks"]) if found["masks"] else []
    version = str(found["afbf_version"])[:40]
    return SavedStudy(images, found["settings"], groups, masks, results, version)


def _require(condition: Any) -> None:
    if not condition:
        raise ValueError


def _all_are(items: Any, kind: Any) -> bool:
    return isinstance(items, list) and all(isinstance(item, kind) for item in items)


def _is_table(rows: Any, kind: Any) -> bool:
    return _all_are(rows, dict) and all(_all_are(list(row.values()), kind) for row in rows)

"""Regions as users give them: in Python, as text, as JSON and in other programs' files."""

import json
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from afbf.analysis import outlines
from afbf.analysis.groups import without_suffix
from afbf.analysis.masks import mask_regions
from afbf.analysis.region_sheets import SIDES, boxes_of
from afbf.analysis.regions import Region, typed_outline
from afbf.core import checks
from afbf.core.errors import AFBFError, AFBFWarning
from afbf.core.files import replacing
from afbf.io.formats.text.encoding import decoded
from afbf.io.sources import Source, named_errors, opened, source_name
from afbf.io.tables import read_sheet

#: Format 2 adds these fields. A file without them is still written as format 1.
_FIELDS_OF_FORMAT_2 = {"clip", "placement", "within"}
_TYPED_FORMS = "Write “name: top bottom left right”, or “name: column,row column,row column,row …”."


def as_regions(given: Any, name: str = "region") -> list[Region]:
    """Regions from any of the forms that `analyse` takes. `name` is for one that has none."""
    if given is None:
        return []
    if isinstance(given, Region):
        return [given]
    if isinstance(given, str | os.PathLike | bytes):
        return read_regions(given)
    if isinstance(given, Mapping):
        return _distinct(r for key, value in given.items() for r in _named(str(key), value))
    if isinstance(given, list | tuple) and all(isinstance(item, Region) for item in given):
        return _distinct(given)
    if isinstance(given, list | tuple) and len(given) == 2:
        rows, columns = given
        if isinstance(rows, slice) and isinstance(columns, slice):
            given = (rows.start or 0, rows.stop, columns.start or 0, columns.stop)
    try:
        shape = np.shape(given)
    except ValueError:
        shape = ()
    if len(shape) == 1:
        return [Region(name, box=given)]
    if len(shape) in (2, 3):
        return [Region(name, polygon=given) if shape[1:] == (2,) else Region(name, mask=given)]
    raise AFBFError(
        "regions must be a file, a box (top, bottom, left, right), a mask, a list of Region, or a "
        f"dict of these by name, not {checks.brief(given)}."
    )


def _named(key: str, value: Any) -> list[Region]:
    """The key is a region's name, or a file's if the value is itself a dict of regions."""
    if isinstance(value, Mapping):
        return [replace(region, file=key) for region in as_regions(value)]
    regions = as_regions(value, key)
    return [replace(regions[0], name=key)] if len(regions) == 1 else regions


def _distinct(regions: Iterable[Region]) -> list[Region]:
    regions = list(regions)
    for (name, file), count in Counter((r.name, r.file) for r in regions).items():
        if count > 1:
            where = f" of {file}" if file else ""
            raise AFBFError(f"{count} regions{where} are named {name!r}. Give each its own name.")
    return regions


def read_regions(source: Source, *, name: str | None = None) -> list[Region]:
    """Read regions from a file.

    Parameters
    ----------
    source
        A path, the bytes of a file, or a binary file object. It is one of:

        - the JSON that `write_regions` writes;
        - ImageJ's .roi or RoiSet.zip, or QuPath's GeoJSON;
        - a sheet with the columns top, bottom, left and right, and optionally name and file;
        - a mask image or volume. Each of its stored non-zero values is one region. A NRRD, NIfTI
          or DICOM mask is laid on a scan by their positions in the patient.
    name
        What messages call the file. By default its base name.

    Returns
    -------
    list of Region
    """
    cautions: list[str] = []
    regions = regions_in(source, name, cautions)
    for caution in cautions:
        warnings.warn(caution, AFBFWarning, stacklevel=2)
    return regions


def regions_in(
    source: Source, name: str | None, cautions: list[str], *, stem: str | None = None
) -> list[Region]:
    """`read_regions` for callers that show the `cautions`. `stem` names what has no name."""
    name = source_name(source, name) or "regions"
    stem = stem or without_suffix(name)

    def load() -> bytes:
        with opened(source) as stream:
            return stream.read()

    content = named_errors(name, load)
    # Dropping the zeros of UTF-16 and UTF-32 is enough to recognise ASCII words.
    head = content[:4096].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").lower()
    own: list[str] = []
    if content.startswith(outlines.IMAGEJ_START) or outlines.is_roi_set(content):
        regions = named_errors(
            name, lambda: outlines.regions_of(outlines.imagej_outlines(content, stem), own)
        )
    elif head.startswith((b"{", b"[")):
        regions = named_errors(name, lambda: _from_any_json(decoded(content), own))
    elif (b"bottom" in head and not head.startswith(b"nrrd")) or b"xl/workbook.xml" in content:
        if not (regions := boxes_of(read_sheet(content, SIDES, name=name), own)):
            raise AFBFError(f"{name} lists no region under its headings.")
    elif re.search(rb"\bfile\b.*\bmask|\bmask.*\bfile\b", head.partition(b"\n")[0]):
        raise AFBFError(f"{name} gives each image its mask. Pass it as the sheet of groups.")
    else:
        regions = mask_regions(content, name, stem)
    cautions += [f"In {name}: {caution}" for caution in own]
    return _distinct(regions)


def holds_outlines(name: str, content: bytes) -> bool:
    """Whether a file is one of regions that could not be taken for an image."""
    is_imagej = content.startswith(outlines.IMAGEJ_START) or outlines.is_roi_set(content)
    return is_imagej or name.lower().endswith((".json", ".geojson"))


def _from_any_json(text: str, cautions: list[str]) -> list[Region]:
    with suppress(json.JSONDecodeError, RecursionError):
        if outlines.is_geojson(document := json.loads(text)):
            return outlines.regions_of(outlines.geojson_outlines(document, cautions), cautions)
    return regions_from_json(text)


def write_regions(regions: Any, path: str | os.PathLike[str]) -> None:
    """Save regions as JSON, for `read_regions`, `analyse` and `afbf estimate --region`.

    Parameters
    ----------
    regions
        In any form that `analyse` takes.
    path
        The file to write.

    Returns
    -------
    None
    """
    text = regions_json(as_regions(regions))
    with replacing(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8")


def regions_json(regions: Iterable[Region]) -> str:
    entries = list(map(_entry, regions))
    version = 2 if any(_FIELDS_OF_FORMAT_2 & set(entry) for entry in entries) else 1
    return json.dumps({"format": version, "regions": entries})


def _entry(region: Region) -> dict[str, Any]:
    fields = vars(region) | {"within": region.within and _entry(region.within)}
    return {key: value for key, value in fields.items() if value is not None and value is not False}


def regions_from_json(text: str) -> list[Region]:
    try:
        document = json.loads(text)
        if document["format"] not in (1, 2):
            raise AFBFError(f"it has format {checks.brief(document['format'])}. Upgrade afbf.")
        return _distinct(Region(**entry) for entry in document["regions"])
    except AFBFError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise AFBFError("it is not a file of regions, nor whole GeoJSON. Save it again.") from None


def regions_from_text(text: str) -> list[Region]:
    """Typed regions, one a line. “name @ file:” keeps a region to one file.

    Examples
    --------
    >>> [str(region) for region in regions_from_text("bone: 10 50 0 30")]
    ['rows 10 to 49, columns 0 to 29']
    """
    regions = []
    for number, line in enumerate(filter(str.strip, text.splitlines()), start=1):
        label, _, outline = line.rpartition(":")
        name, _, file = (part.strip() for part in label.partition("@"))
        try:
            numbers: Any = [float(word) for word in outline.replace(",", " ").split()]
        except ValueError:
            numbers = []
        if len(numbers) < 4 or len(numbers) % 2:
            raise AFBFError(f"{checks.brief(line)} is not a region. {_TYPED_FORMS}")
        shape = {"box": numbers} if len(numbers) == 4 else {"polygon": np.reshape(numbers, (-1, 2))}
        regions.append(Region(name or f"region {number}", file=file or None, **shape))
    return _distinct(regions)


def regions_text(regions: Iterable[Region]) -> str:
    """The inverse of `regions_from_text`, for boxes and polygons."""
    lines = []
    for region in regions:
        name = region.name.replace("@", "(at)")
        lines.append(f"{name}{f' @ {region.file}' * bool(region.file)}: {typed_outline(region)}")
    return "\n".join(lines)

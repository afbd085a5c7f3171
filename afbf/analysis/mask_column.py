"""The column of a study's sheet that names each image's mask, or its file of regions."""

import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from typing import Any

from afbf.analysis.groups import FileFinder, listed, mask_cell, sheet_rows
from afbf.analysis.images import Images, is_path
from afbf.analysis.masks import read_mask
from afbf.analysis.region_forms import as_regions, holds_outlines, read_regions, regions_in
from afbf.analysis.regions import Region
from afbf.core.errors import AFBFError
from afbf.io.sources import opened

_NAME = "mask"


@dataclass(frozen=True)
class Masks:
    """The `regions` that a sheet gives, and the `images`, which are the sources that are no masks.

    `waiting` are the rows whose image or mask is absent, and `missing` describes the latter.
    """

    images: Images
    regions: list[Region]
    waiting: list[Mapping[str, str]]
    missing: list[str]


def sheet_masks(groups: Any, sources: Images) -> Masks:
    """From groups in any of the forms that `analyse` takes. Every mask must be found."""
    folder = os.path.dirname(os.path.expanduser(groups)) if is_path(groups) else ""
    masks = masks_of(sheet_rows(groups, list(sources)), sources, folder)
    if masks.missing:
        raise AFBFError(
            f"These masks are not found: {listed(masks.missing)}. "
            "Give their paths from the sheet's folder."
        )
    return masks


def masks_of(
    rows: Sequence[Mapping[str, str]], sources: Mapping[str, Any], folder: str | None
) -> Masks:
    """The masks that rows name, from the sheet's `folder`, the sources, or beside their images.

    With no folder, as for an uploaded sheet, only the sources are searched.
    """
    cautions = list(getattr(sources, "cautions", ()))
    rows = [row for row in rows if row["file"] and mask_cell(row)]
    finder = FileFinder(sources)
    # A mask often has its image's name, in another folder or with another suffix.
    named = {_named_source(row, sources, finder, folder) for row in rows}
    among_images = FileFinder(name for name, own in sources.items() if _identity(own) not in named)
    regions, waiting, missing = [], [], []
    for row in rows:
        file, cell = among_images.find(row["file"]), mask_cell(row)
        mask = None if file is None else _located(cell, file, sources, finder, folder)
        if mask is None:
            waiting.append(row)
            missing += [] if file is None else [f"{cell} (for {file})"]
            continue
        named.add(_identity(mask))
        is_file = is_path(mask) or isinstance(mask, bytes)
        found = regions_in(mask, cell, cautions, stem=_NAME) if is_file else as_regions(mask)
        # Studies compare regions of the same name, which ImageJ's automatic names never are.
        found = [replace(found[0], name=_NAME)] if len(found) == 1 else found
        regions += [replace(region, file=file) for region in found]
    images = Images({name: own for name, own in sources.items() if _identity(own) not in named})
    images.cautions = cautions
    return Masks(images, list(dict.fromkeys(regions)), waiting, missing)


def _identity(source: Any) -> object:
    return os.path.realpath(source) if is_path(source) else id(source)


def _named_source(
    row: Mapping[str, str], sources: Mapping[str, Any], finder: FileFinder, folder: str | None
) -> object:
    """The identity of the row's mask, where that can be told without knowing its image."""
    cell = mask_cell(row).replace("\\", "/")
    if os.path.basename(cell) != os.path.basename(row["file"].replace("\\", "/")):
        with suppress(AFBFError):
            if name := finder.find(cell):
                return _identity(sources[name])
    is_elsewhere = folder is not None and cell != row["file"]
    return _identity(os.path.join(folder or "", cell)) if is_elsewhere else None


def _located(
    cell: str, file: str, sources: Mapping[str, Any], finder: FileFinder, folder: str | None
) -> Any:
    image, path = sources[file], os.path.expanduser(cell.replace("\\", "/"))
    candidates = [os.path.join(folder, path)] if folder is not None else []
    if not any(map(os.path.isfile, candidates)) and (name := finder.find(cell, besides=file)):
        return sources[name]
    if folder is not None:
        candidates += [os.path.join(os.path.dirname(image), path)] if is_path(image) else []
        for candidate in [*candidates, path]:
            if os.path.isfile(candidate) and _identity(candidate) != _identity(image):
                return candidate
    return None


def whole_mask(path: str) -> list[Region]:
    """The regions of a file of outlines, or else one for all that a mask image marks."""
    with opened(path) if os.path.isfile(path) else nullcontext() as stream:
        content = stream.read() if stream else b""
    if not content or holds_outlines(path, content):
        return read_regions(path)
    return [Region(_NAME, mask=read_mask(content, os.path.basename(path)))]


def within_masks(regions: Sequence[Region], masks: Sequence[Region]) -> list[Region]:
    """The part of each region in each mask. With no regions, the masks themselves."""
    if not (regions and masks):
        return [*regions, *masks]
    return [
        replace(
            region,
            name=f"{region.name} in {mask.name}" if len(masks) > 1 else region.name,
            file=region.file or mask.file,
            within=_cut_to(region.within, replace(mask, file=None)),
        )
        for region in regions
        for mask in masks
    ]


def _cut_to(region: Region | None, mask: Region) -> Region:
    return mask if region is None else replace(region, within=_cut_to(region.within, mask))

"""The column of a study's sheet that names each image's mask, or its file of regions."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from afbf.analysis.groups import FileFinder, mask_cell
from afbf.analysis.images import is_path
from afbf.analysis.region_forms import regions_in
from afbf.analysis.regions import Region
from afbf.core.checks import brief
from afbf.core.errors import AFBFError

_NAME = "mask"


def masks_of(
    rows: Sequence[Mapping[str, str]],
    sources: Mapping[str, Any],
    cautions: list[str],
    folder: str | None,
) -> tuple[dict[str, Any], list[Region]]:
    """The `sources` that are not masks, and the regions that the rows give them.

    A mask is sought from the sheet's `folder`, among the sources, beside its image, and from the
    working folder. With no folder, as for an uploaded sheet, only the sources are searched.
    """
    cells = [(row["file"], cell) for row in rows if row["file"] and (cell := mask_cell(row))]
    finder, regions, used = FileFinder(sources), [], set()
    for named, cell in cells:
        if (file := finder.find(named)) is None:
            continue
        mask = _located(cell, file, sources, finder, folder)
        used.add(_identity(mask))
        found = regions_in(mask, cell, cautions, stem=_NAME)
        # Studies compare regions of the same name, which ImageJ's automatic names never are.
        found = [replace(found[0], name=_NAME)] if len(found) == 1 else found
        regions += [replace(region, file=file) for region in found]
    images = {name: source for name, source in sources.items() if _identity(source) not in used}
    return images, list(dict.fromkeys(regions))


def _identity(source: Any) -> object:
    return os.path.realpath(source) if is_path(source) else id(source)


def _located(
    cell: str, file: str, sources: Mapping[str, Any], finder: FileFinder, folder: str | None
) -> Any:
    image, path = sources[file], os.path.expanduser(cell.replace("\\", "/"))
    candidates = [os.path.join(folder, path)] if folder is not None else []
    if not any(map(os.path.isfile, candidates)) and (listed := finder.find(cell, besides=file)):
        return sources[listed]
    if folder is not None:
        candidates += [os.path.join(os.path.dirname(image), path)] if is_path(image) else []
        for candidate in [*candidates, path]:
            if os.path.isfile(candidate) and _identity(candidate) != _identity(image):
                return candidate
    mend = "Add it to the files" if folder is None else "Give its path from the sheet's folder"
    raise AFBFError(f"The mask of {file}, {brief(cell)}, is not found. {mend}.")


def within_masks(regions: Sequence[Region], masks: Sequence[Region]) -> list[Region]:
    """The part of each region in each mask. With no regions, the masks themselves."""
    if not (regions and masks):
        return [*regions, *masks]
    return [
        replace(
            region,
            name=f"{region.name} in {mask.name}" if len(masks) > 1 else region.name,
            file=region.file or mask.file,
            within=replace(mask, file=None),
        )
        for region in regions
        for mask in masks
    ]

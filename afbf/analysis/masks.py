"""Mask images as regions: a picture, a stack, or a segmentation with its place in the patient."""

import json
from contextlib import suppress

import numpy as np
import xarray as xr

from afbf.analysis.regions import Region
from afbf.core.errors import AFBFError
from afbf.io.read import read_quietly

#: A mask with more values than this is a grey-level picture, not a map of labels.
_MOST_LABELS = 32


def read_mask(content: bytes, name: str, page: int | None = None) -> xr.DataArray:
    """The stored values of a file, whatever colours it shows them in, as a volume if it is one."""
    options = {"name": name, "page": page, "as_stored": True, "missing": ()}
    with suppress(AFBFError):
        return read_quietly(content, 3, **options)  # type: ignore[arg-type]
    return read_quietly(content, 2, **options)  # type: ignore[arg-type]


def mask_regions(content: bytes, name: str, stem: str) -> list[Region]:
    """A region for each segment that Slicer has named, or else for each non-zero value."""
    try:
        mask = read_mask(content, name)
    except AFBFError:
        # Slicer keeps segments that overlap in layers, which are the file's volumes.
        if b"Segment0_Name" not in content[:100_000]:
            raise
        mask = read_mask(content, name, 0)
    if segments := json.loads(mask.attrs.get("segments", "[]")):
        layers = {0: mask} | {k: read_mask(content, name, k) for _, k, _ in segments if k}
        parts = [(title or stem, _where(layers[k], value)) for title, k, value in segments]
        if parts := [(title, part) for title, part in parts if part.any()]:
            return [Region(title, mask=part) for title, part in parts]
    labels = np.unique(mask.values[np.nan_to_num(mask.values) != 0])
    if len(labels) > _MOST_LABELS:
        raise AFBFError(
            f"{name} has {len(labels):,} grey levels, so it is no mask. Save it without loss, with "
            "0 outside and one value for each region."
        )
    if len(labels) <= 1:
        return [Region(stem, mask=mask)]
    return [Region(f"{stem} {label:g}", mask=_where(mask, label)) for label in labels]


def _where(mask: xr.DataArray, value: float) -> xr.DataArray:
    return mask.copy(data=mask.values == value)

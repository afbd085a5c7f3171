"""Where a scan's pixels lie in the patient, so that a mask can be laid on the same ones.

A placement is a 4 × 3 array, in millimetres towards the left, the back and the head, as in DICOM.
Its rows are one step along the pages, one down the rows, one along a row, and the position of the
first pixel. For a single slice the first row is its thickness.
"""

import itertools
import json
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from afbf.core.errors import AFBFError, AFBFWarning
from afbf.core.grids import DIMS, Array

# In pixels. It allows for rounded headers, and is too little to move a pixel onto its neighbour.
_SLACK = 0.25
_MEND = "Use the mask that was drawn on this scan, saved with the scan's own geometry."


def is_mirrored(image: xr.DataArray) -> bool:
    """Whether `read_image` has turned this view to the other side."""
    return "mirrored_from" in image.attrs


def mirrored(placement: Array, columns: int) -> Array:
    """The placement of the same pixels with each row reversed."""
    page, row, column, first = placement
    return np.array([page, row, -column, first + (columns - 1) * column])


def placement_text(placement: Array, coords: Mapping[str, Any]) -> str:
    """For an image's attributes. It is per unit of the coordinates, and so holds for a crop too."""
    record, origin = {"thickness": placement[0]}, placement[3]
    for dim, step in zip(DIMS[3], placement, strict=False):
        if dim in coords:
            start, second = coords[dim].values[:2]
            record[dim] = step / (second - start)
            origin = origin - start * record[dim]
    return json.dumps({key: own.tolist() for key, own in (record | {"origin": origin}).items()})


def placement_of(image: xr.DataArray) -> Array | None:
    """The placement of an image that was read from a scan, or None."""
    record = json.loads(image.attrs.get("placement", "{}"))
    dims = [dim for dim in DIMS[3] if dim in record]
    if not dims or not set(dims) <= set(image.coords):
        return None
    placement = np.array([record["thickness"], record["y"], record["x"], record["origin"]])
    for dim in dims:
        along, step = np.atleast_1d(image[dim].values), np.array(record[dim])
        placement[3] += along[0] * step
        if len(along) > 1:
            placement[DIMS[3].index(dim)] = (along[1] - along[0]) * step
    return placement


def marked(mask: xr.DataArray) -> Array:
    """Where a mask is set. In a file that shows its zeros as white, that is where it is dark."""
    values = mask.values
    if "stored_zero" not in mask.attrs:
        return np.nan_to_num(values) != 0
    if values.dtype.kind == "b":
        warnings.warn(
            "The mask's file does not show its stored zeros as black, so this may be the outside. "
            "Pass the mask as it was read, or open it with afbf.analysis.read_regions.",
            AFBFWarning,
            stacklevel=2,
        )
        return values
    return (values != float(mask.attrs["stored_zero"])) & ~np.isnan(values)


def laid_on(image: xr.DataArray, mask: Array, placement: Array) -> Array:
    """The values of `mask` at the image's pixels, and False beyond the mask's grid.

    The grids may differ by flips, a change of axes and whole pixels. Nothing is resampled.
    """
    mask, shape = mask.reshape((1, *mask.shape)[-3:]), (1, *image.shape)[-3:]
    own = placement_of(image)
    is_assumed = own is None
    if own is None and "source_format" not in image.attrs:
        raise AFBFError(
            "The mask has a position in a scanner, and a plain array does not say which way round "
            "it lies. Give the scan as read_image returns it, or the mask as a plain array too."
        )
    if own is None:
        own = _as_a_picture(image, placement)
    # Row k is the image's step along its axis k, and the last its first pixel, in mask pixels.
    steps = np.vstack([own[:3], own[3] - placement[3]]) @ np.linalg.inv(placement[:3])
    whole = np.rint(steps).astype(int)
    if shape[0] == 1:
        whole[0] = np.cross(whole[1], whole[2])
    corners = np.array(list(itertools.product(*[(0, side - 1) for side in shape], [1])))
    # A single slice takes the mask's nearest, however far from its middle it lies.
    slack = np.where((shape[0] == 1) & (whole[0] != 0), 0.5, _SLACK)
    is_same_grid = np.array_equal(whole[:3] @ whole[:3].T, np.eye(3))
    if not is_same_grid or (np.abs(corners @ (steps - whole)) > slack).any():
        raise _unplaceable() if is_assumed else _other_grid(own, placement)
    axes = np.abs(whole[:3]).argmax(axis=1)
    turned, ranges = mask.transpose(axes), []
    for axis, along, side in zip(range(3), axes, shape, strict=True):
        ranges.append(whole[3, along] + whole[axis, along] * np.arange(side))
    shared = [(own >= 0) & (own < side) for own, side in zip(ranges, turned.shape, strict=True)]
    if is_assumed and not (turned.shape == shape and all(map(np.all, shared))):
        raise _unplaceable()
    slices = turned[ranges[0][shared[0]]]
    inside = np.zeros(shape, bool)
    rows, columns = ranges[1][shared[1]], ranges[2][shared[2]]
    inside[np.ix_(*shared)] = slices[:, rows][:, :, columns]
    lost = np.count_nonzero(slices) - np.count_nonzero(inside)
    if lost or not all(map(np.any, shared)):
        part = f"{lost:,} of its pixels lie" if inside.any() else "it lies"
        raise AFBFError(f"By the mask's own geometry {part} outside the image. {_MEND}")
    if not inside.any():
        raise AFBFError("The mask is empty on this slice. Choose a slice that it was drawn on.")
    return inside.reshape(image.shape)


def _as_a_picture(image: xr.DataArray, mask_placement: Array) -> Array:
    """Where Slicer and ITK-SNAP put a file that has no position: at 0, along the three axes."""
    sizes = np.abs(mask_placement[:3]).max(axis=0)
    placement = np.vstack([np.diag(sizes)[::-1], np.zeros(3)])
    return mirrored(placement, image.shape[-1]) if is_mirrored(image) else placement


def _unplaceable() -> AFBFError:
    return AFBFError(
        "The mask has a position in a scanner, and the image has none that fits. Give the scan "
        "that it was drawn on, or save the mask as a PNG or TIFF of the image's size."
    )


def _other_grid(image: Array, mask: Array) -> AFBFError:
    sizes = [
        " × ".join(f"{size:.4g}" for size in np.linalg.norm(steps, axis=1))
        for steps in (mask[:3], image[1:3])
    ]
    return AFBFError(
        f"The mask's grid (voxels of {sizes[0]} mm) is scaled, turned or shifted against the "
        f"image's (pixels of {sizes[1]} mm). {_MEND}"
    )

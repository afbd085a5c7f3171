"""A small picture of an image with its region, by which a wrong region is seen at once."""

import base64
import io
import math
from contextlib import suppress

import numpy as np
import xarray as xr
from PIL import Image, ImageFilter

from afbf.analysis.regions import Region
from afbf.core.errors import AFBFError

#: In pixels: enough to tell the parts of a radiograph apart, in about 8 kB.
_SIDE = 160
#: Orange, which shows on any grey, and a blue for the pixels that have no value.
_OUTLINE, _MISSING = (255, 160, 0), (40, 70, 130)
_START = "data:image/jpeg;base64,"


def thumbnail(image: xr.DataArray, region: Region | None) -> str:
    """As a data URI, or "" for a profile. A volume shows its slice with most of the region."""
    if image.ndim < 2:
        return ""
    inside = None
    with suppress(AFBFError):  # A region that does not fit has its error in the table.
        inside = None if region is None else region.pixels(image)
    values = image.values
    if inside is not None and inside.ndim == 3:
        page = inside.sum(axis=(1, 2)).argmax()
        values, inside = values[page], inside[page]
    elif values.ndim == 3:
        values = values[len(values) // 2]
    factor = _SIDE / max(values.shape)
    size = [max(1, round(side * factor)) for side in values.shape[::-1]]
    colours = _in_grey(values, size)
    if inside is not None:
        # Any pixel of the region counts, so that a small one does not vanish.
        share = Image.fromarray(inside.astype(np.float32)).resize(size, Image.Resampling.BOX)
        small = np.asarray(share) > 0
        core = Image.fromarray(np.pad(small, 2)).filter(ImageFilter.MinFilter(5))
        colours[~small] //= 2
        colours[small & ~np.asarray(core)[2:-2, 2:-2]] = _OUTLINE
    file = io.BytesIO()
    Image.fromarray(colours).save(file, "JPEG", quality=75, subsampling=0)
    return _START + base64.b64encode(file.getvalue()).decode()


def captioned(table: xr.Dataset) -> list[tuple[str, str]]:
    """Each row's label and thumbnail, for the rows of a study that have one."""
    pictures = table["thumbnail"].values if "thumbnail" in table else ()
    rows = zip(table["image"].values, pictures, strict=False)
    # A stored table may hold anything, and a report must not fetch from another address.
    return [(label, picture) for label, picture in rows if str(picture).startswith(_START)]


def _in_grey(values: np.ndarray, size: list[int]) -> np.ndarray:
    """RGB from black to white over the middle 98 % of the values."""
    stride = math.ceil(max(values.shape) / (4 * _SIDE))
    values = values[::stride, ::stride].astype(float)
    known = np.isfinite(values)
    low, high = np.percentile(values[known], [1, 99]) if known.any() else (0, 1)
    grey = (np.clip(np.where(known, values, low), low, high) - low) * (255 / (high - low or 1))
    colours = np.where(known[..., None], grey[..., None], _MISSING).astype(np.uint8)
    return np.array(Image.fromarray(colours).resize(size, Image.Resampling.BOX))

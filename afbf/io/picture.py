"""What every reader returns, and the steps from pixels as stored to pixels as seen."""

from dataclasses import dataclass, field, replace

import numpy as np

from afbf.core.grids import Array
from afbf.io.geometry import Scale

# ITU-R BT.601, so that the result is the Y channel of a JPEG or a YBR DICOM of the same picture.
_LUMINANCE_WEIGHTS = (0.299, 0.587, 0.114)


@dataclass(frozen=True, eq=False)
class Picture:
    """Values with row 0 on top, and what the file says about them.

    A scan has a `placement` in the patient, as `afbf.core.placement` explains.
    """

    values: Array
    scale: Scale = field(default_factory=Scale)
    attrs: dict[str, str] = field(default_factory=dict)
    placement: Array | None = None


def printable(text: str) -> str:
    """The text without the NULs and lone surrogates that netCDF cannot store."""
    return text.replace("\0", "").encode(errors="replace").decode()


def with_gaps(values: Array, missing: Array | np.bool_) -> Array:
    """NaN where `missing`. Integers stay integers if nothing is missing."""
    return np.where(missing, np.nan, values) if missing.any() else values


def rescaled(values: Array, factor: float, offset: float) -> Array:
    """offset + factor × values, in double precision. Integers stay so if this changes nothing."""
    return values if (factor, offset) == (1, 0) else values * np.float64(factor) + offset


def luminance(pixels: Array) -> Array:
    """One value from a last axis of grey, grey and alpha, RGB or RGBA."""
    channels = pixels.shape[-1]
    grey = pixels[..., 0]
    if channels >= 3 and not all(np.array_equal(grey, pixels[..., k]) for k in (1, 2)):
        grey = np.zeros(grey.shape)
        for channel, weight in enumerate(_LUMINANCE_WEIGHTS):
            grey += np.float64(weight) * pixels[..., channel]
    return with_gaps(grey, pixels[..., -1] == 0) if channels in (2, 4) else grey


def inverted(values: Array, bits: int) -> Array:
    """Swap black and white within the range of `bits` bits."""
    if values.dtype.kind == "f":
        return -values
    if values.dtype.kind == "u":
        return values.dtype.type(2**bits - 1) - values
    return ~values


def upright(picture: Picture, orientation: object) -> Picture:
    """Apply an EXIF or TIFF orientation, 1 to 8, to the last two axes."""
    values, scale = picture.values, picture.scale
    if orientation in (5, 6, 7, 8):
        values = values.swapaxes(-1, -2)
        scale = replace(scale, steps=(*scale.steps[:-2], *scale.steps[-2:][::-1]))
    if orientation in (2, 3, 6, 7):
        values = values[..., ::-1]
    if orientation in (3, 4, 7, 8):
        values = values[..., ::-1, :]
    return replace(picture, values=values, scale=scale)

"""PNG, JPEG, BMP and PGM, through Pillow.

Pillow's plug-ins are called directly, because `Image.open` warns about images that are within our
size limit, and only a global setting would stop it.
"""

from typing import Any, BinaryIO

import numpy as np
from PIL import BmpImagePlugin, Image, JpegImagePlugin, PngImagePlugin, PpmImagePlugin

from afbf.core.errors import AFBFError
from afbf.core.grids import Array
from afbf.io.geometry import Scale, from_density, in_one_unit
from afbf.io.picture import Picture, luminance, upright, with_gaps
from afbf.io.records import recorded_attrs, recorded_scale
from afbf.io.request import Request

_EXIF_ORIENTATION = 0x0112


def read_png(stream: BinaryIO, request: Request) -> Picture:
    depth, colour_type = stream.read(26)[24:]
    stream.seek(0)
    # Decoding alone skips the checksums of the pixel data.
    with PngImagePlugin.PngImageFile(stream) as image:
        count = image.n_frames
        pages = request.pages(count, image.size[::-1])
        image.verify()
    stream.seek(0)
    image = PngImagePlugin.PngImageFile(stream)
    if depth == 16 and colour_type != 0:
        frames = [_deep_colour(stream, count)]
        image.load()
    else:
        frames = []
        for page in pages:
            image.seek(page)
            frames.append(_grey(image, request))
    values = np.stack(frames) if request.ndim == 3 else frames[0]
    attrs = recorded_attrs(image.info)
    if attrs and (depth, colour_type) == (16, 0) and "value_scale" in image.info:
        values = values * float(image.info["value_scale"]) + float(image.info["value_offset"])
    scale = recorded_scale(image.info, values.shape) or _gwyddion_scale(image.info, values.shape)
    scale = scale or _scale(image.info, "aspect")
    return upright(Picture(values, scale, attrs), image.getexif().get(_EXIF_ORIENTATION))


def read_jpeg(stream: BinaryIO, request: Request) -> Picture:
    try:
        image = JpegImagePlugin.JpegImageFile(stream)
    except SyntaxError as error:
        if "-bit" in str(error):
            raise AFBFError("it is a JPEG of more than 8 bits. Convert it to TIFF.") from None
        raise
    request.pages(1, image.size[::-1])
    # A camera's resolution says how large to print, and Pillow's reading of it is a guess.
    info = image.info if image.info.get("jfif_unit") in (1, 2) else {**image.info, "dpi": None}
    picture = Picture(_grey(image, request), _scale(info, "jfif_density"))
    return upright(picture, image.getexif().get(_EXIF_ORIENTATION))


def read_bmp(stream: BinaryIO, request: Request) -> Picture:
    image = BmpImagePlugin.BmpImageFile(stream)
    request.pages(1, image.size[::-1])
    return Picture(_grey(image, request), _scale(image.info, "aspect"))


def read_pgm(stream: BinaryIO, request: Request) -> Picture:
    image = PpmImagePlugin.PpmImageFile(stream)
    request.pages(1, image.size[::-1])
    return Picture(np.asarray(image, dtype=np.uint8 if image.mode == "L" else np.uint16))


def _grey(image: Image.Image, request: Request) -> Array:
    image.load()
    if request.as_stored and image.mode == "P":
        return np.asarray(image)
    clear = image.info.get("transparency")
    if image.mode.startswith("I"):
        values = np.asarray(image, dtype=np.uint16)
        return values if clear is None else with_gaps(values, values == clear)
    if clear is not None or image.mode not in ("1", "L", "LA", "RGB", "RGBA"):
        image = image.convert("RGBA")
    values = np.asarray(image)
    return luminance(values) if values.ndim == 3 else values


def _deep_colour(stream: BinaryIO, frames: int) -> Array:
    """16-bit colour, or grey with alpha, of which Pillow would keep only 8 bits."""
    import imagecodecs

    if frames > 1:
        raise AFBFError("it is an animated 16-bit colour PNG. Save the frames as a TIFF.")
    position = stream.tell()
    stream.seek(0)
    pixels = imagecodecs.png_decode(stream.read())
    stream.seek(position)
    return luminance(pixels)


def _gwyddion_scale(info: dict[Any, Any], shape: tuple[int, ...]) -> Scale | None:
    """Gwyddion's 16-bit export gives the sides of the whole scan in text chunks."""
    if not {"Gwy::XReal", "Gwy::YReal"} <= set(info):
        return None
    steps = [float(info[f"Gwy::{a}Real"]) / n for a, n in zip("YX", shape[-2:], strict=True)]
    return in_one_unit(steps, [info.get("Gwy::XYUnit", "")] * 2)


def _scale(info: dict[Any, Any], aspect_key: str) -> Scale:
    x, y = info.get("dpi") or info.get(aspect_key) or (1, 1)
    return from_density(float(x), float(y), per_inch=bool(info.get("dpi")))

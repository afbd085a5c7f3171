"""TIFF, through tifffile."""

import json
import math
import struct
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from afbf.core.errors import AFBFError
from afbf.core.grids import Array
from afbf.io.display import inverted, luminance, upright
from afbf.io.picture import Picture, with_gaps
from afbf.io.records import recorded_attrs, recorded_scale
from afbf.io.request import MOST_PIXELS, Request, check_real, check_size, damaged
from afbf.io.sources import byte_count
from afbf.io.tiff_scale import tiff_scale

_GREY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
_ALPHA = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
_GDAL_NODATA = 42113


def read_tiff(stream: BinaryIO, request: Request) -> Picture:
    size = byte_count(stream)
    # The microscopes' own page indexes would make tifffile return pages without their tags.
    with tifffile.TiffFile(stream, name="image", is_scanimage=False, is_lsm=False) as file:
        pages = _full_pages(file)
        notes = _notes(pages[0].description)
        if len(pages) == 1 and (file.is_imagej or file.is_shaped) and file.series[0].is_truncated:
            first, values = pages[0], _tagless_stack(file, request)
        else:
            chosen = _chosen(pages, request, notes.get("slices"))
            first, values = chosen[0][0], _stacked(chosen, size)
        values = values[0] if request.ndim == 2 else values
        scale = recorded_scale(notes, values.shape) or tiff_scale(file, first)
        picture = Picture(values, scale, recorded_attrs(notes))
        return upright(picture, first.tags.valueof("Orientation"))


def _full_pages(file: Any) -> list[Any]:
    """The pages that are neither thumbnails nor masks."""
    pages = list(file.pages)
    # tifffile stops quietly at a link to a page beyond the end of a truncated file.
    file.filehandle.seek(file.pages.next_page_offset)
    (link,) = struct.unpack(file.tiff.offsetformat, file.filehandle.read(file.tiff.offsetsize))
    if not pages or link >= file.filehandle.size:
        raise damaged("TIFF")
    return [page for page in pages if not (page.is_reduced or page.is_mask)] or pages


def _notes(description: str) -> dict[str, Any]:
    try:
        notes = json.loads(description)
    except ValueError:
        return {}
    return notes if isinstance(notes, dict) and "afbf_version" in notes else {}


def _bands(page: Any) -> int:
    """How many separate grey images a page holds."""
    if page.photometric not in _GREY or _has_alpha(page):
        return int(page.imagedepth)
    return int(page.imagedepth * page.samplesperpixel)


def _has_alpha(page: Any) -> bool:
    return bool(page.extrasamples) and page.extrasamples[0] in _ALPHA


def _chosen(pages: list[Any], request: Request, slices: str | None) -> list[tuple[Any, int]]:
    for page in pages:
        if _bands(page) > 1:
            check_size(page.shape)
    if (total := sum(map(_bands, pages))) > MOST_PIXELS // 100:
        raise AFBFError(f"it has {total:,} pages, which is too many. Split the file.")
    planes = [(page, band) for page in pages for band in range(_bands(page))]
    if request.ndim == 2:
        page, band = planes[request.one_of(len(planes))]
        check_size((page.imagelength, page.imagewidth))
        return [(page, band)]
    shapes = {(page.imagelength, page.imagewidth) for page in pages}
    if len(shapes) > 1:
        raise AFBFError("its pages differ in size. Open them one by one with read_image.")
    if pages[0].parent.is_imagej and _is_hyperstack(pages[0].parent.imagej_metadata):
        raise AFBFError("it mixes slices with channels or times. Save one stack on its own.")
    depth = int(slices or len(planes))
    batch = (len(planes) // depth, depth) if depth > 1 else ()
    start = request.index((*batch, *shapes.pop()))[0] * depth
    return planes[start : start + depth]


def _is_hyperstack(metadata: dict[str, Any]) -> bool:
    return sum(metadata.get(key, 1) > 1 for key in ("slices", "channels", "frames")) > 1


def _stacked(chosen: list[tuple[Any, int]], size: int) -> Array:
    decoded = {page.offset: page for page, _ in chosen}
    planes = {offset: _planes(page, size) for offset, page in decoded.items()}
    return np.stack([planes[page.offset][band] for page, band in chosen])


def _planes(page: Any, size: int) -> Array:
    """A page as grey images, (band, y, x)."""
    if page.compression not in tifffile.TIFF.DECOMPRESSORS or page.dtype is None:
        raise AFBFError("its compression or sample type is not read. Save it as a plain TIFF.")
    check_real(page.dtype)
    if max(math.prod(page.shape), math.prod(page.chunks)) > 4 * MOST_PIXELS:
        check_size(max(page.shape, page.chunks, key=math.prod))
    ends = [sum(part) for part in zip(page.dataoffsets, page.databytecounts, strict=True)]
    if max(ends) > size or len(ends) < math.prod(page.chunked):
        raise damaged("TIFF")
    stored = page.asarray(squeeze=False).reshape(page.shaped)
    pixels = np.moveaxis(stored, 0, -1).reshape(*stored.shape[1:4], -1)
    if (nodata := page.tags.valueof(_GDAL_NODATA)) is not None:
        missing = pixels == float(str(nodata).replace(",", "."))
    else:
        missing = np.False_
    if page.photometric in _GREY:
        values = pixels[..., :1] if _has_alpha(page) else pixels
        if page.photometric == PHOTOMETRIC.MINISWHITE:
            values = inverted(values, page.bitspersample)
        values = with_gaps(values, pixels[..., 1:2] == 0 if _has_alpha(page) else missing)
        return np.moveaxis(values, -1, 0).reshape(-1, *values.shape[1:3])
    return with_gaps(_colour(page, pixels), missing.all(axis=-1) if missing.ndim else missing)


def _colour(page: Any, pixels: Array) -> Array:
    if page.photometric == PHOTOMETRIC.PALETTE:
        grey = luminance(_palette(page.colormap))[pixels[..., 0].astype(np.uint16, copy=False)]
        return with_gaps(grey, pixels[..., 1] == 0) if _has_alpha(page) else grey
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression not in _JPEG:
        return pixels[..., 0]
    if page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR):
        return luminance(pixels[..., : 4 if _has_alpha(page) else 3])
    if page.photometric == PHOTOMETRIC.SEPARATED and pixels.dtype.kind == "u":
        light = inverted(pixels, page.bitspersample)
        return luminance(light[..., :3]) * (light[..., 3] / (2**page.bitspersample - 1))
    raise AFBFError("its colour space is not read. Save it as grey or RGB.")


def _palette(colormap: Array) -> Array:
    """TIFF palettes have 16 bits; most are 8-bit ones that were widened."""
    for factor in (257, 256):
        if not (colormap % factor).any():
            return (colormap.T // factor).astype(np.uint8)
    return colormap.T


def _tagless_stack(file: Any, request: Request) -> Array:
    """ImageJ's large stacks: one set of tags, then all the pages end to end."""
    page, series = file.pages.first, file.series[0]
    if page.photometric != PHOTOMETRIC.MINISBLACK or page.ndim != 2:
        raise AFBFError("it is a colour stack without page tags. Save it as grey.")
    wanted = request.pages(series.size // page.size, page.shape)
    file.filehandle.seek(series.dataoffset + wanted.start * page.nbytes)
    data = file.filehandle.read(len(wanted) * page.nbytes)
    return np.frombuffer(data, file.byteorder + page.dtype.char).reshape(len(wanted), *page.shape)

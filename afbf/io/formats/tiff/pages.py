"""Find a TIFF's full-size pages, and decode one to grey images."""

import math
import struct
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from afbf.core.errors import AFBFError
from afbf.core.grids import Array
from afbf.io.formats.tiff.geo import no_data
from afbf.io.picture import inverted, luminance, with_gaps
from afbf.io.request import MOST_PIXELS, Request, check_real, check_size, damaged

_GREY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
_ALPHA = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG)


def full_pages(file: Any, request: Request) -> tuple[list[Any], dict[int, Any]]:
    """The pages that are neither previews nor masks, and the masks by their page's offset."""
    listed = list(file.pages)
    # tifffile stops quietly at a link to a page beyond the end of a truncated file.
    file.filehandle.seek(file.pages.next_page_offset)
    (link,) = struct.unpack(file.tiff.offsetformat, file.filehandle.read(file.tiff.offsetsize))
    if not listed or link >= file.filehandle.size:
        raise damaged("TIFF")
    if all(page.is_reduced for page in listed):
        # Cameras put a preview first, and the picture itself in a directory below it.
        listed += [child for page in listed for child in page.pages or ()]
    pages: list[Any] = []
    masks = {}
    for page in listed:
        if not (page.is_reduced or page.is_mask):
            pages.append(page)
        elif pages and not page.is_reduced:
            masks[pages[-1].offset] = page
    if not pages and listed[0].is_reduced:
        request.cautions.append(
            "The file marks its picture as a reduced preview. Measure the original instead."
        )
    return pages or listed, masks


def band_count(page: Any) -> int:
    """How many separate grey images a page holds."""
    if page.photometric not in _GREY:
        return int(page.imagedepth)
    return int(page.imagedepth * (page.samplesperpixel - (_alpha_sample(page) is not None)))


def _alpha_sample(page: Any) -> int | None:
    """Which sample is the alpha. It may be any of the extra samples, which come last."""
    extras = enumerate(page.extrasamples, page.samplesperpixel - len(page.extrasamples))
    return next((index for index, kind in extras if kind in _ALPHA and index > 0), None)


def grey_bands(page: Any, mask: Any = None, *, as_stored: bool = False) -> Array:
    """A page as grey images, (band, y, x), with NaN where its alpha or its mask page is 0."""
    pixels, clear = _samples(page), np.zeros((), bool)
    if (alpha := _alpha_sample(page)) is not None:
        pixels, clear = np.delete(pixels, alpha, axis=-1), pixels[..., alpha : alpha + 1] == 0
    missing = no_data(page, pixels) | clear
    if page.photometric in _GREY:
        if page.photometric == PHOTOMETRIC.MINISWHITE and not as_stored:
            pixels = inverted(pixels, page.bitspersample)
        bands = np.moveaxis(with_gaps(pixels, missing), -1, 0).reshape(-1, *pixels.shape[1:3])
    else:
        is_index = as_stored and page.photometric == PHOTOMETRIC.PALETTE
        grey = pixels[..., 0] if is_index else _colour(page, pixels)
        bands = with_gaps(grey, missing.all(axis=-1) if missing.ndim else missing)
    return bands if mask is None else with_gaps(bands, _samples(mask)[..., 0] == 0)


def _samples(page: Any) -> Array:
    """The stored values, as (depth, y, x, sample)."""
    if page.compression not in tifffile.TIFF.DECOMPRESSORS or page.dtype is None:
        raise AFBFError("its compression or sample type is not read. Save it as a plain TIFF.")
    check_real(page.dtype)
    # A tile is unpacked whole, and a pixel may have four samples.
    if max(math.prod(page.shape), math.prod(page.chunks)) > 4 * MOST_PIXELS:
        check_size(max(page.shape, page.chunks, key=math.prod))
    ends = [sum(part) for part in zip(page.dataoffsets, page.databytecounts, strict=True)]
    if max(ends) > page.parent.filehandle.size or len(ends) < math.prod(page.chunked):
        raise damaged("TIFF")
    stored = page.asarray(squeeze=False).reshape(page.shaped)
    return np.moveaxis(stored, 0, -1).reshape(*stored.shape[1:4], -1)


def _colour(page: Any, pixels: Array) -> Array:
    if page.photometric == PHOTOMETRIC.PALETTE:
        return luminance(_palette(page.colormap))[pixels[..., 0].astype(np.uint16, copy=False)]
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression not in _JPEG:
        return pixels[..., 0]
    if page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR):
        return luminance(pixels[..., :3])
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


def tagless_images(page: Any, numbers: list[int]) -> list[Array]:
    """Images of one of ImageJ's large stacks, which lie end to end after one set of tags."""
    if page.photometric != PHOTOMETRIC.MINISBLACK or page.ndim != 2:
        raise AFBFError("it is a colour stack without page tags. Save it as grey.")
    file, images = page.parent, []
    for number in numbers:
        file.filehandle.seek(page.dataoffsets[0] + number * page.nbytes)
        data = file.filehandle.read(page.nbytes)
        images.append(np.frombuffer(data, file.byteorder + page.dtype.char).reshape(page.shape))
    return images

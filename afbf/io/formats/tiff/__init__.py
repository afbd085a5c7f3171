"""TIFF, through tifffile.

A file is a list of grey images: one for each colour page, and one for each band of a grey page.
`pages` decodes them, `stacks` chooses among them, and `geo` places a map on the ground.
"""

import functools
import itertools
import json
from contextlib import suppress
from dataclasses import replace
from typing import Any, BinaryIO
from xml.etree.ElementTree import ParseError

import numpy as np
import tifffile

from afbf.core.errors import AFBFError
from afbf.io.formats.tiff import geo, stacks
from afbf.io.formats.tiff.pages import band_count, full_pages, grey_bands, tagless_images
from afbf.io.geometry import Scale, from_density, in_one_unit, not_understood
from afbf.io.picture import Picture, upright
from afbf.io.records import recorded_attrs, recorded_scale
from afbf.io.request import Request, check_size

_MOST_IMAGES = 1_000_000
# How many of each ResolutionUnit (inch, centimetre, millimetre, micrometre) there are in an inch.
_PER_INCH = {2: 1.0, 3: 2.54, 4: 25.4, 5: 25400.0}
# The private tags in which these makers keep a pixel size.
_UNREAD_SCALES = {34118: "Zeiss SEM", 34412: "Zeiss LSM", 33628: "MetaMorph", 33560: "Olympus SIS"}


def open_tiff(stream: BinaryIO) -> Any:
    # The microscopes' own page indexes would make tifffile return pages without their tags.
    return tifffile.TiffFile(stream, name="image", is_scanimage=False, is_lsm=False)


def read_tiff(stream: BinaryIO, request: Request) -> Picture:
    with open_tiff(stream) as file:
        pages, masks = full_pages(file, request)
        notes = _afbf_notes(pages[0].description)
        may_be_tagless = len(pages) == 1 and (file.is_imagej or file.is_shaped)
        is_tagless = may_be_tagless and file.series[0].is_truncated
        counts = (
            [file.series[0].size // pages[0].size] if is_tagless else list(map(band_count, pages))
        )
        if sum(counts) > _MOST_IMAGES:
            raise AFBFError(f"it has {sum(counts):,} pages, which is too many. Split the file.")
        images = [(page, band) for page, n in zip(pages, counts, strict=True) for band in range(n)]
        series = _series(file, pages, counts, notes)
        numbers, scale, attrs = stacks.chosen_planes(series, len(images), request)
        chosen = [images[number] for number in numbers]
        _check_shapes([page for page, _ in chosen], request)
        first = chosen[0][0]
        if is_tagless:
            planes = tagless_images(first, numbers)
        else:
            decoded = functools.cache(
                lambda page: grey_bands(page, masks.get(page.offset), as_stored=request.as_stored)
            )
            calibrated = [geo.calibrated(decoded(page)[band], page, band) for page, band in chosen]
            planes, attrs = [plane for plane, _ in calibrated], attrs | calibrated[0][1]
        values = np.stack(planes) if request.ndim == 3 else planes[0]
        attrs |= recorded_attrs(notes)
        if geo.is_georeferenced(first):
            return replace(geo.on_the_ground(values, first), attrs=attrs)
        scale = recorded_scale(notes, values.shape) or scale or _scale(file, first)
        return upright(Picture(values, scale, attrs), first.tags.valueof("Orientation"))


def _afbf_notes(description: str) -> dict[str, Any]:
    try:
        notes = json.loads(description)
    except ValueError:
        return {}
    return notes if isinstance(notes, dict) and "afbf_version" in notes else {}


def _series(
    file: Any, pages: list[Any], counts: list[int], notes: dict[str, Any]
) -> list[stacks.Series]:
    if file.is_ome:
        # OME counts every page of the file, previews included.
        images_of_page = [range(0)] * len(file.pages)
        for page, count, end in zip(pages, counts, itertools.accumulate(counts), strict=True):
            images_of_page[page.index] = range(end - count, end)
        with suppress(ParseError, KeyError, ValueError):
            if found := stacks.ome_series(file.ome_metadata, images_of_page):
                return found
        unknown = not_understood("its OME metadata are malformed or kept in another file")
        return [replace(stacks.plain_series(sum(counts)), scale=unknown)]
    if file.is_imagej:
        return [stacks.imagej_series(file.imagej_metadata, sum(counts))]
    return [stacks.plain_series(sum(counts), int(notes.get("slices", 0)))]


def _check_shapes(pages: list[Any], request: Request) -> None:
    shapes = {(page.imagelength, page.imagewidth) for page in pages}
    if len(shapes) > 1:
        raise AFBFError("its pages differ in size. Open them one by one with read_image.")
    replace(request, page=None).pages(len(pages), shapes.pop())
    for page in pages:
        # All the bands of a page are decoded together.
        if band_count(page) > 1:
            check_size(page.shape)


def _scale(file: Any, page: Any) -> Scale:
    """The pixel size from ImageJ's notes, an electron microscope's, or the resolution tags."""
    x, y = (_ratio(page.tags.valueof(tag)) for tag in ("XResolution", "YResolution"))
    imagej = file.imagej_metadata or {}
    if x and y and (unit := str(imagej.get("unit", "pixel"))) not in ("pixel", "pixels"):
        axes = [(1 / y, imagej.get("yunit", unit)), (1 / x, unit)]
        # ImageJ leaves out a spacing of 1.
        spacing = imagej.get("spacing", 1 if imagej.get("slices", 1) > 1 else None)
        if isinstance(spacing, int | float) and spacing:
            axes.insert(0, (abs(spacing), imagej.get("zunit", unit)))
        return in_one_unit([step for step, _ in axes], [str(own) for _, own in axes])
    if {"PixelHeight", "PixelWidth"} <= set(scan := (file.fei_metadata or {}).get("Scan", {})):
        return Scale((float(scan["PixelHeight"]), float(scan["PixelWidth"])), "m")
    if maker := next((name for tag, name in _UNREAD_SCALES.items() if tag in page.tags), None):
        return not_understood(f"it is in a {maker} tag")
    factor = _PER_INCH.get(page.tags.valueof("ResolutionUnit", 2))
    scale = from_density(x * (factor or 1), y * (factor or 1), per_inch=factor is not None)
    return replace(scale, units=None) if x == y == 1 else scale


def _ratio(value: Any) -> float:
    return value[0] / value[1] if isinstance(value, tuple) and value[1] else 0.0

"""DICOM, through pydicom. Only the tags that describe pixels and their place are ever looked at.

`geometry` orders and spaces the frames, `decoding` gives a frame's stored values, and this module
turns those into grey levels.
"""

import functools
import zlib
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import pydicom
from pydicom import uid
from pydicom.pixels import apply_color_lut, apply_modality_lut

from afbf.core.errors import AFBFError
from afbf.core.grids import Array
from afbf.io.formats import Format
from afbf.io.formats.dicom.decoding import decoded_frame, frame_count
from afbf.io.formats.dicom.geometry import (
    Frame,
    pixel_scale,
    placement,
    view_side,
    volume_scale,
    volumes_in,
)
from afbf.io.geometry import Scale
from afbf.io.picture import Picture, inverted, luminance, rescaled, with_gaps
from afbf.io.request import Request, check_size, unrecognised
from afbf.io.sources import check_unpacked, named_errors, opened, source_name

# What the names of the pixel and padding tags start with, for each type of value.
_PRECISIONS = ("", "Float", "DoubleFloat")
_NO_IMAGE = "it is truncated, or a DICOM file without an image. Export the image."
_RESCALE = "PixelValueTransformationSequence"


def read_dicom(stream: BinaryIO, request: Request) -> Picture:
    header = _header(stream)
    if "Rows" not in header or "Columns" not in header:
        is_dicom = header.preamble or len(header.file_meta) > 1 or "SOPClassUID" in header
        raise AFBFError(_NO_IMAGE) if is_dicom else unrecognised()
    if request.ndim == 2:
        (page,) = request.pages(frame_count(header), (header.Rows, header.Columns))
        frame = Frame(_with_pixels(stream), page)
        return _picture(_grey(frame, request), [frame], pixel_scale(frame))
    frames, scale = _chosen_volume([_frames(header)], request)
    dataset = _with_pixels(stream)
    values = np.stack([_grey(replace(frame, dataset=dataset), request) for frame in frames])
    return _picture(values, frames, scale)


def read_dicom_files(files: dict[str, Format], request: Request) -> Picture:
    """One volume from the files of a folder, which may hold several series."""

    def from_file(path: str, read: Callable[[], Any]) -> Any:
        explained = files[path].explaining_failures()(read)
        return named_errors(source_name(path, None), explained, within=True)

    def header_of(path: str) -> Any:
        with opened(path) as stream:
            return _header(stream)

    # Consecutive frames often share a file, which is then loaded once.
    @functools.lru_cache(1)
    def loaded(path: str) -> Any:
        with opened(path) as stream:
            return _with_pixels(stream)

    def grey(frame: Frame) -> Array:
        return _grey(replace(frame, dataset=loaded(frame.path)), request)

    series: dict[tuple[int, str], list[Frame]] = defaultdict(list)
    for path in files:
        header = from_file(path, functools.partial(header_of, path))
        if "Rows" in header and "Columns" in header:
            key = header.get("SeriesNumber") or 0, str(header.get("SeriesInstanceUID"))
            series[key] += _frames(header, path)
    if not series:
        raise AFBFError("its DICOM files hold no images. Give the folder that holds the slices.")
    with next(iter(files.values())).explaining_failures():
        frames, scale = _chosen_volume([series[key] for key in sorted(series)], request)
    slices = [from_file(frame.path, functools.partial(grey, frame)) for frame in frames]
    return _picture(np.stack(slices), frames, scale)


def _frames(header: Any, path: str = "") -> list[Frame]:
    check_size((frame_count(header), header.Rows, header.Columns))
    return [Frame(header, index, path) for index in range(frame_count(header))]


def _chosen_volume(series: list[list[Frame]], request: Request) -> tuple[list[Frame], Scale]:
    """The wanted volume's frames. A series that is no volume, such as a scout, is passed over."""
    volumes, refusals = [], []
    for frames in series:
        try:
            volumes += volumes_in(frames)
        except AFBFError as refusal:
            refusals.append((len(frames), str(refusal)))
    volumes = [frames for frames in volumes if len(frames) > 1] or volumes[:1]
    if refusals and max(refusals)[0] >= max(map(len, volumes), default=0):
        raise AFBFError(max(refusals)[1])
    frames = volumes[request.one_of(len(volumes))]
    shapes = {(frame.dataset.Rows, frame.dataset.Columns) for frame in frames}
    if len(shapes) > 1:
        raise AFBFError("its slices differ in size. Export one series.")
    replace(request, page=None).pages(len(frames), shapes.pop())
    return frames, volume_scale(frames, request)


def _picture(values: Array, frames: list[Frame], scale: Scale) -> Picture:
    frame = frames[0]
    # Values that were inverted to make bright high are no longer Hounsfield units.
    is_hounsfield = frame.group(_RESCALE).get("RescaleType") == "HU" and not _is_negative(frame)
    attrs = {"units": "HU"} if is_hounsfield else {}
    attrs |= {"view_side": side} if (side := view_side(frame)) else {}
    return Picture(values, scale, attrs, placement(frames))


def _is_negative(frame: Frame) -> bool:
    return frame.dataset.get("PhotometricInterpretation") == "MONOCHROME1"


def _header(stream: BinaryIO) -> Any:
    _check_deflated(stream)
    return _dataset(stream, stop_before_pixels=True)


def _with_pixels(stream: BinaryIO) -> Any:
    dataset = _dataset(stream)
    if not any(f"{precision}PixelData" in dataset for precision in _PRECISIONS):
        raise AFBFError(_NO_IMAGE)
    return dataset


def _dataset(stream: BinaryIO, **options: Any) -> Any:
    stream.seek(0)
    dataset = pydicom.dcmread(stream, force=True, **options)
    if not dataset.file_meta.get("TransferSyntaxUID"):
        implicit, little = dataset.original_encoding
        explicit = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else explicit
    return dataset


def _check_deflated(stream: BinaryIO) -> None:
    """pydicom inflates a deflated file whole, so measure it first in small steps."""
    pydicom.filereader.read_preamble(stream, force=True)
    meta = pydicom.filereader.read_dataset(
        stream, False, True, stop_when=lambda tag, *_: tag.group != 2
    )
    if meta.get("TransferSyntaxUID") != uid.DeflatedExplicitVRLittleEndian:
        return
    inflater = zlib.decompressobj(-zlib.MAX_WBITS)
    blocks = iter(lambda: b"" if inflater.eof else stream.read(16384), b"")
    check_unpacked(len(inflater.decompress(block)) for block in blocks)


def _grey(frame: Frame, request: Request) -> Array:
    dataset, rescale = frame.dataset, frame.group(_RESCALE)
    stored = decoded_frame(dataset, frame.index)
    if stored.ndim == 3:
        return luminance(stored)
    if request.as_stored:
        return stored
    if dataset.get("PhotometricInterpretation") == "PALETTE COLOR":
        return luminance(apply_color_lut(stored, dataset))
    if rescale.get("ModalityLUTSequence"):
        values = apply_modality_lut(stored, rescale)
        if _is_negative(frame):
            values = inverted(values, rescale.ModalityLUTSequence[0].LUTDescriptor[2])
    else:
        bits = dataset.get("BitsStored") or dataset.BitsAllocated
        slope, intercept = rescale.get("RescaleSlope") or 1, rescale.get("RescaleIntercept") or 0
        values = inverted(stored, bits) if _is_negative(frame) else stored
        values = rescaled(values, float(slope), float(intercept))
    return with_gaps(values, _padding(dataset, stored))


def _padding(dataset: Any, stored: Array) -> Array:
    """Pixels that only fill out the rectangle, outside the detector or the field of view."""
    precision = next(own for own in _PRECISIONS if f"{own}PixelData" in dataset)
    first, last = (dataset.get(f"{precision}PixelPadding{end}") for end in ("Value", "RangeLimit"))
    if not isinstance(first, int | float):
        return np.zeros((), bool)
    ends = np.array([first, last if isinstance(last, int | float) else first])
    if stored.dtype.kind == "i":
        # Writers often store a negative padding value as unsigned.
        ends = ends.astype(np.int16)
    return (stored >= ends.min()) & (stored <= ends.max())

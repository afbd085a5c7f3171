"""DICOM, through pydicom. Only the tags that describe pixels are ever looked at."""

import zlib
from typing import Any, BinaryIO

import numpy as np
import pydicom
from pydicom import uid
from pydicom.pixels import apply_color_lut, apply_modality_lut

from afbf.core.errors import AFBFError
from afbf.core.grids import Array
from afbf.io.dicom_frames import decoded_frame
from afbf.io.display import inverted, luminance
from afbf.io.picture import Picture, Scale, with_gaps
from afbf.io.request import MOST_PIXELS, Request, damaged

_PIXEL_TAGS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_SPACING_TAGS = ("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing")
_MOST_INFLATED = 4 * MOST_PIXELS


def read_dicom(stream: BinaryIO, request: Request) -> Picture:
    _check_deflated(stream)
    header = _dataset(stream, stop_before_pixels=True)
    if "Rows" not in header or "Columns" not in header:
        raise AFBFError("it is truncated, or a DICOM file without an image. Export the image.")
    pages = request.pages(int(header.get("NumberOfFrames") or 1), (header.Rows, header.Columns))
    dataset = _dataset(stream)
    if not any(tag in dataset for tag in _PIXEL_TAGS):
        raise damaged("DICOM")
    frames = [_grey(dataset, page) for page in pages]
    values = np.stack(frames) if request.ndim == 3 else frames[0]
    rescale = _holder(dataset, pages[0], "PixelValueTransformationSequence")
    attrs = {"units": "HU"} if rescale.get("RescaleType") == "HU" else {}
    return Picture(values, _scale(dataset, pages[0]), attrs)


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
    inflater, total = zlib.decompressobj(-zlib.MAX_WBITS), 0
    while not inflater.eof and (block := stream.read(16384)):
        total += len(inflater.decompress(block))
        if total > _MOST_INFLATED:
            raise AFBFError("it unpacks to more than the limit of 100 megapixels. Crop it first.")


def _holder(dataset: Any, page: int, sequence: str) -> Any:
    """Enhanced files keep a frame's tags in functional groups; others at the top level."""
    own = dataset.get("PerFrameFunctionalGroupsSequence") or []
    for group in [*own[page : page + 1], *(dataset.get("SharedFunctionalGroupsSequence") or [])]:
        if group.get(sequence):
            return group.get(sequence)[0]
    return dataset


def _grey(dataset: Any, page: int) -> Array:
    stored = decoded_frame(dataset, page)
    photometric = dataset.get("PhotometricInterpretation")
    if stored.ndim == 3:
        return luminance(stored)
    if photometric == "PALETTE COLOR":
        return luminance(apply_color_lut(stored, dataset))
    values, rescale = stored, _holder(dataset, page, "PixelValueTransformationSequence")
    negative = photometric == "MONOCHROME1"
    if rescale.get("ModalityLUTSequence"):
        values = apply_modality_lut(values, rescale)
        if negative:
            values = inverted(values, rescale.ModalityLUTSequence[0].LUTDescriptor[2])
    else:
        if negative:
            values = inverted(values, dataset.get("BitsStored") or dataset.BitsAllocated)
        slope = float(rescale.get("RescaleSlope") or 1)
        intercept = float(rescale.get("RescaleIntercept") or 0)
        if (slope, intercept) != (1, 0):
            values = values * slope + intercept
    return with_gaps(values, _padding(dataset, stored))


def _padding(dataset: Any, stored: Array) -> Array:
    """Pixels that only fill out the rectangle, outside the detector or the field of view."""
    first = dataset.get("PixelPaddingValue")
    if not isinstance(first, int):
        return np.zeros((), bool)
    last = dataset.get("PixelPaddingRangeLimit")
    ends = np.array([first, last if isinstance(last, int) else first])
    if stored.dtype.kind == "i":
        # Writers often store a negative padding value as unsigned.
        ends = ends.astype(np.int16)
    return (stored >= ends.min()) & (stored <= ends.max())


def _positive(holder: Any, tag: str, count: int) -> tuple[float, ...]:
    """A tag's `count` positive numbers, or none if it is absent or malformed."""
    try:
        values = np.array(holder.get(tag), dtype=float).ravel()
    except (TypeError, ValueError):
        return ()
    return tuple(values.tolist()) if len(values) == count and (values > 0).all() else ()


def _scale(dataset: Any, page: int) -> Scale:
    measures = _holder(dataset, page, "PixelMeasuresSequence")
    depth = _positive(measures, "SpacingBetweenSlices", 1)
    depth = depth or _positive(measures, "SliceThickness", 1)
    for tag in _SPACING_TAGS:
        if steps := _positive(measures, tag, 2) or _positive(dataset, tag, 2):
            return Scale((*depth, *steps), "mm")
    return Scale(_positive(dataset, "PixelAspectRatio", 2) or (1.0, 1.0))

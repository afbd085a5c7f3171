"""Text files: a matrix, or x y z columns, under any header."""

import codecs
import re
import unicodedata
from typing import BinaryIO

import numpy as np

from afbf.core import checks
from afbf.core.errors import AFBFError
from afbf.io.picture import Picture
from afbf.io.request import Request
from afbf.io.sources import byte_count
from afbf.io.text_header import with_header
from afbf.io.text_matrix import matrix_picture
from afbf.io.text_points import points_picture
from afbf.io.text_table import parse_table

# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_TYPOGRAPHY = {"\ufeff": "", "\x1a": "", "−": "-", "–": "-", "\r\n": "\n", "\r": "\n"}
_PROBE = 4096


def read_text(stream: BinaryIO, request: Request) -> Picture:
    encoding = _encoding(stream.read(_PROBE))
    stream.seek(0)
    checks.fits_in_memory(12.0 * byte_count(stream), "reading it", "Save it as NPY or TIFF.")
    table = parse_table(_lines(stream.read(), encoding), request)
    picture = points_picture(table, request) or matrix_picture(table, request)
    picture = with_header(picture, table.header)
    if np.isnan(picture.values).all():
        raise AFBFError("all its cells are empty or missing. Export it again.")
    return picture


def _encoding(start: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8")
    if encoding == "utf-8" and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if re.search(r"[\x00-\x08\x0e-\x19]", start.decode(encoding, "replace").rstrip("\0")):
        raise AFBFError(
            "its format is not recognised. Save it as PNG, JPEG, TIFF, DICOM, NPY, NPZ, MATLAB, "
            "netCDF or text."
        )
    return encoding


def _lines(data: bytes, encoding: str) -> list[str]:
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise
        # Legacy code pages agree on digits, and nearly all of them on µ.
        text = data.decode("cp1252", "replace")
    text = unicodedata.normalize("NFKC", text)
    for written, plain in _TYPOGRAPHY.items():
        text = text.replace(written, plain)
    return text.rstrip("\0").split("\n")

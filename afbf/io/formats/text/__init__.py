"""Text files: a matrix, x y z columns or a profile, under any header.

`encoding` gives the lines, `dates` turns times into numbers, `remarks` takes out columns of words,
`dialect` finds the separator and the decimal mark, and `table` parses the numbers. A table then
holds `profiles`, the `points` of a grid or a `matrix`, and its `header` may add a pixel size. The
exports of some programs have a fixed form, which `exports` reads without guessing.
"""

import unicodedata
from typing import BinaryIO

import numpy as np

from afbf.core import checks
from afbf.core.errors import AFBFError
from afbf.io.formats.text.dates import with_elapsed_times
from afbf.io.formats.text.encoding import PROBE_BYTES, decoded, encoding_of
from afbf.io.formats.text.exports import (
    esri_picture,
    gwyddion_picture,
    surfer_picture,
    wyko_picture,
)
from afbf.io.formats.text.header import with_header
from afbf.io.formats.text.matrix import matrix_picture
from afbf.io.formats.text.points import points_picture
from afbf.io.formats.text.profiles import profile_picture
from afbf.io.formats.text.remarks import without_remarks
from afbf.io.formats.text.table import parse_table
from afbf.io.picture import Picture
from afbf.io.request import Request
from afbf.io.sources import byte_count


def read_text(stream: BinaryIO, request: Request) -> Picture:
    encoding_of(stream.read(PROBE_BYTES))
    stream.seek(0)
    checks.fits_in_memory(12.0 * byte_count(stream), "reading it", "Save it as NPY or TIFF.")
    lines = _lines(stream.read())
    picture = (
        esri_picture(lines, request)
        or surfer_picture(lines, request)
        or wyko_picture(lines, request)
        or gwyddion_picture(lines, request)
        or _any_table(lines, request)
    )
    if np.isnan(picture.values).all():
        raise AFBFError("all its cells are empty or missing. Export it again.")
    return picture


def _lines(data: bytes) -> list[str]:
    """With full-width digits and typographic minus signs made plain."""
    text = unicodedata.normalize("NFKC", decoded(data))
    return text.replace("−", "-").replace("–", "-").split("\n")


def _any_table(lines: list[str], request: Request) -> Picture:
    lines, times = with_elapsed_times(lines, request)
    table = parse_table(without_remarks(lines, request), request)
    picture = (
        profile_picture(table, request, times)
        or points_picture(table, request)
        or matrix_picture(table, request)
    )
    return with_header(picture, table.header)

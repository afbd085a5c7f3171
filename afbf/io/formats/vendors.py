"""Where SurfaceTopography refuses a sound file, or misjudges its grid.

`BEFORE` rewrites a file's bytes in the one spelling of its format that the library knows, and
`AFTER` corrects the picture that it returns. Both are by the library's name for the format.
"""

import io
import math
import re
import struct
import zipfile
from collections.abc import Callable
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np

from afbf.core.lengths import in_metres
from afbf.io.geometry import Scale
from afbf.io.picture import Picture
from afbf.io.request import Request

_TRUEMAP_START = b"Binary TrueMap Data File v2.0\r\n\0"
_TRUEMAP_COMMENT_BYTES = 24
_NANOFOCUS_STEPS_AT = 1376


def _plain_x3p(data: bytes) -> bytes:
    """With its members at the top, its revision in ASCII, and any listed heights made binary."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {name.replace("\\", "/"): archive.read(name) for name in archive.namelist()}
    main = min((name for name in members if name.split("/")[-1] == "main.xml"), key=len)
    root, kept = ElementTree.fromstring(members[main]), {}
    for element in root.iter():
        element.tag, element.text = element.tag.rpartition("}")[2], (element.text or "").strip()
    # The second record describes the instrument, and the library fails on many of its dates.
    for record in root.findall("Record2"):
        root.remove(record)
    for axis in root.findall("Record1/Axes/*"):
        axis[:] = [entry for entry in axis if entry.text]
    for revision in root.iter("Revision"):
        revision.text = "ISO5436 - 2000"
    for link in (*root.iter("PointDataLink"), *root.iter("ValidPointsLink")):
        if link.text:
            name = link.text.replace("\\", "/").removeprefix("./")
            link.text, kept[link.tag] = link.tag, members[main.removesuffix("main.xml") + name]
    for listed in root.findall("Record3/DataList"):
        # A point without text is missing. Its height follows its x and y, if it has any.
        heights = [float((point.text or "").split(";")[-1] or "nan") for point in listed]
        kept["heights"] = np.array(heights, "<f8").tobytes()
        listed.clear()
        listed.tag = "DataLink"
        ElementTree.SubElement(listed, "PointDataLink").text = "heights"
        for z in root.findall("Record1/Axes/CZ"):
            kind = z.find("DataType")
            (ElementTree.SubElement(z, "DataType") if kind is None else kind).text = "D"
    plain = io.BytesIO()
    with zipfile.ZipFile(plain, "w") as archive:
        for name, content in {"main.xml": ElementTree.tostring(root), **kept}.items():
            archive.writestr(name, content)
    return plain.getvalue()


def _plain_truemap(data: bytes) -> bytes:
    """With a comment of the usual length. It may have any, and ends at a NUL."""
    comment = data.index(b"\0") + 1
    for start in (data.find(b"\0", comment) + 1, comment + _TRUEMAP_COMMENT_BYTES, comment):
        columns, rows = struct.unpack_from("<2I", data.ljust(start + 8), start)
        # Two sizes and four lengths come before the heights.
        if 0 < 4 * columns * rows <= len(data) - start - 24:
            return _TRUEMAP_START + bytes(_TRUEMAP_COMMENT_BYTES) + data[start:]
    return data


def _plain_sdf(data: bytes) -> bytes:
    """Version 1 of ISO 25178-71 took over the layout of the earlier BCR files."""
    if data.startswith(b"a"):
        return re.sub(rb"\Aa\S+", b"aISO-1.0", data) + b"\n*\n"
    return data if data.startswith(b"bISO") else b"bISO-1.0" + data[8:]


def _bottom_row_first(picture: Picture, data: bytes, request: Request) -> Picture:
    """The frame of ISO 25178 is right-handed, and the library leaves these rows as stored."""
    if picture.values.ndim < 2 or re.match(rb"a\S+\s+ManufacID\s*=\s*Gwyddion", data):
        return picture
    request.cautions.append(
        "Programs that write this format disagree on the direction of y. Its first row was put at "
        "the bottom, as in ISO 25178. If it belongs on top, as Gwyddion shows it, every angle has "
        "the opposite sign."
    )
    return replace(picture, values=picture.values[::-1])


def _truemap_unit(picture: Picture, data: bytes, request: Request) -> Picture:
    """The format's lengths are millimetres, but surfalize writes micrometres."""
    if b"Exported by surfalize" not in data[:64]:
        return picture
    scale = replace(picture.scale, units="µm")
    return replace(picture, scale=scale, attrs=picture.attrs | {"units": "µm"})


def _nanofocus_steps(picture: Picture, data: bytes, request: Request) -> Picture:
    """The steps are stored in nanometres, which the library takes for millimetres."""
    x, y = struct.unpack_from("<2d", data, _NANOFOCUS_STEPS_AT)
    return replace(picture, scale=Scale((y / 1000, x / 1000), "µm"))


def _bruker_line_spacing(picture: Picture, data: bytes, request: Request) -> Picture:
    """A scan that was stopped early keeps the size of the whole scan, over fewer lines."""
    header = data[: data.find(b"\\*File list end")].decode("latin-1").lower()
    section = re.search(r"\\\*(?:ciao scan|(?:nc )?afm|stm) list(.*?)(?:\\\*|\Z)", header, re.S)
    scan = dict(re.findall(r"\\([^:\n]+): *([^\r\n]*)", section[1] if section else ""))
    scale = picture.scale
    if picture.values.ndim < 2 or math.isclose(*scale.steps, rel_tol=0.01):
        return picture
    try:
        lines, samples = int(scan["lines"]), int(scan["samps/line"])
        width, height = map(float, [*scan.get("aspect ratio", "1").split(":"), "1"][:2])
        if "slow axis size" in scan:
            width, height = (_bruker_length(scan[key]) for key in ("scan size", "slow axis size"))
        planned = (height / lines) / (width / samples)
    except (KeyError, ValueError, ZeroDivisionError):
        return picture
    is_square = math.isclose(planned, 1, rel_tol=0.01)
    if len(picture.values) >= lines and not is_square:
        return picture
    scale = replace(scale, steps=(planned * scale.steps[1], scale.steps[1]))
    if not is_square:
        scale = scale.with_caution(
            f"The scan has {len(picture.values)} of its {lines} lines. They were spaced as in the "
            f"whole scan, {planned:.3g} pixel widths apart. If they were not, set pixel_size=."
        )
    return replace(picture, scale=scale)


def _bruker_length(text: str) -> float:
    number, *_, unit = text.replace("~m", "um").split()
    return float(number) * (in_metres(unit) or 0.0)


BEFORE: dict[str | None, Callable[[bytes], bytes]] = {
    "sdf": _plain_sdf,
    "tmd": _plain_truemap,
    "x3p": _plain_x3p,
}
AFTER: dict[str | None, Callable[[Picture, bytes, Request], Picture]] = {
    "di": _bruker_line_spacing,
    "nms": _nanofocus_steps,
    "sdf": _bottom_row_first,
    "tmd": _truemap_unit,
    "x3p": _bottom_row_first,
}

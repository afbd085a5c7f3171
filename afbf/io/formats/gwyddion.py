"""Gwyddion's own files, through gwyfile, which unlike SurfaceTopography reads every channel."""

import re
from typing import Any, BinaryIO

import numpy as np
from gwyfile.objects import GwyObject

from afbf.core.lengths import length_unit
from afbf.io.formats import Format
from afbf.io.geometry import Scale, from_axes, in_one_unit
from afbf.io.picture import Picture, with_gaps
from afbf.io.request import Request, check_size, damaged
from afbf.io.sources import whole

_START = b"GWYPGwyContainer\0"


class _Buffer(bytes):
    """Bytes that spare gwyfile two faults: it loops for ever on a string that has no end, and
    fails on the Latin-1 text that Gwyddion copies from vendors' headers."""

    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        return _Buffer(part) if isinstance(index, slice) else part

    def find(self, *arguments: Any) -> int:
        return self.index(*arguments)

    def decode(self, *arguments: Any, **options: Any) -> str:
        try:
            return str(self, "utf-8")
        except UnicodeDecodeError:
            return str(self, "latin-1")


def read_gwyddion(stream: BinaryIO, request: Request) -> Picture:
    data = whole(stream).getvalue()
    length = int.from_bytes(data[len(_START) : len(_START) + 4], "little")
    if len(data) < len(_START) + 4 + length:
        raise damaged("Gwyddion")
    # The values are not compressed, so the header of a field is enough to judge its size.
    for sides in re.findall(rb"xres\0i(.{4})yres\0i(.{4})", data, re.DOTALL):
        check_size([int.from_bytes(side, "little") for side in sides[::-1]])
    try:
        container = GwyObject.frombuffer(_Buffer(data[4:]))
    except ValueError:
        # gwyfile also fails on any array of bytes, which SurfaceTopography steps over.
        from afbf.io.formats.instruments import read_instrument

        return read_instrument(stream, request, Format("Gwyddion", "", None, "", True, "gwy"))
    numbers = sorted(int(m[1]) for key in container if (m := re.fullmatch(r"/(\d+)/data", key)))
    channels = [(_title(container, k), _unit(container[f"/{k}/data"], "z")) for k in numbers]
    index, attrs = request.height_channel(channels)
    field, mask = (container.get(f"/{numbers[index]}/{part}") for part in ("data", "mask"))
    values, unit = field.data, channels[index][1]
    request.pages(1, values.shape)
    if mask is not None and (masked := mask.data > 0.5).any():
        values = with_gaps(values, masked)
        request.cautions.append(
            f"The {np.count_nonzero(masked):,} pixels under Gwyddion's mask are read as missing. "
            "If the mask marks something else, remove it in Gwyddion."
        )
    return Picture(values, _scale(field), attrs | {"units": length_unit(unit) or unit or "1"})


def _title(container: Any, number: int) -> str:
    title = container.get(f"/{number}/data/title") or str(number)
    # gwyfile writes a title of one letter as a character, and reads it back as its code.
    return chr(title) if isinstance(title, int) else title


def _unit(field: Any, axes: str) -> str:
    return str(field.get(f"si_unit_{axes}", {}).get("unitstr", ""))


def _scale(field: Any) -> Scale:
    steps = [abs(field.get(f"{axis}real", 1.0)) / field[f"{axis}res"] for axis in "yx"]
    return in_one_unit(steps, [_unit(field, "xy")] * 2)


def read_simple_field(stream: BinaryIO, request: Request) -> Picture:
    """GSF: lines of "name = value", NULs up to a multiple of 4 bytes, then floats from the top."""
    data = whole(stream).getvalue()
    end = data.index(b"\0")
    header = dict(re.findall(r"(\w+)[ \t]*=[ \t]*(.*\S)", data[:end].decode(errors="replace")))
    shape = int(header["YRes"]), int(header["XRes"])
    request.pages(1, shape)
    values = np.frombuffer(data, "<f4", shape[0] * shape[1], end // 4 * 4 + 4).reshape(shape)
    steps = [float(header.get(f"{a}Real", n)) / n for a, n in zip("YX", shape, strict=True)]
    scale = from_axes(steps, [header.get("XYUnits", "") * ("XReal" in header)] * 2, ())
    unit = header.get("ZUnits", "")
    return Picture(values, scale, {"units": length_unit(unit) or unit or "1"})

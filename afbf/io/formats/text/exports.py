"""Text of a fixed form: ESRI's and Surfer's ASCII grids, and Wyko's and Gwyddion's exports."""

import re
from dataclasses import replace

import numpy as np

from afbf.core.errors import AFBFError
from afbf.core.grids import Array
from afbf.io.formats.text.dialect import Dialect
from afbf.io.formats.text.header import CHANNEL, EXTENTS, VALUE_UNIT, with_header
from afbf.io.formats.text.matrix import matrix_picture
from afbf.io.formats.text.points import names_x_and_y
from afbf.io.formats.text.table import parse_table
from afbf.io.geometry import Scale, from_map_grid, not_understood
from afbf.io.picture import Picture, with_gaps
from afbf.io.request import Request

_ESRI_ENTRY = re.compile(
    r"\s*(ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize|d[xy]|nodata_value)\s+(\S+)\s*", re.I
)
_ESRI_NO_DATA = "-9999"
_SURFER_BLANK = 1.70141e38
_GWYDDION_LINE = re.compile(rf"# ?({CHANNEL}|{'|'.join(EXTENTS.values())}|{VALUE_UNIT}) ?:", re.I)


def esri_picture(lines: list[str], request: Request) -> Picture | None:
    """None if this is not an ESRI grid. Its values run from the top left, however lines break."""
    entries = [_ESRI_ENTRY.fullmatch(line) for line in lines[:20]]
    header = {entry[1].lower(): entry[2].replace(",", ".") for entry in entries if entry}
    if not {"ncols", "nrows"} <= set(header) or not {"cellsize", "dx"} & set(header):
        return None
    shape = int(header["nrows"]), int(header["ncols"])
    start = max(k for k, entry in enumerate(entries, 1) if entry)
    if (values := _values(lines[start:], shape, request)) is None:
        return None
    steps = [float(header.get(key, header.get("cellsize", "nan"))) for key in ("dy", "dx")]
    west, south = (float(header.get(f"{a}llcorner", header.get(f"{a}llcenter", 0))) for a in "xy")
    no_data = Dialect(" ", ".").number(header.get("nodata_value", _ESRI_NO_DATA))
    return Picture(
        with_gaps(values, values == no_data), from_map_grid(steps, west, south, shape[0])
    )


def surfer_picture(lines: list[str], request: Request) -> Picture | None:
    """None if this is not a Surfer grid. Its values run from the bottom left."""
    if lines[0].strip() != "DSAA":
        return None
    columns, rows, west, east, south, north = map(float, " ".join(lines[1:4]).split())
    if (values := _values(lines[5:], (int(rows), int(columns)), request)) is None:
        raise AFBFError("its Surfer grid holds words among its values. Export it again.")
    steps = (north - south) / (rows - 1), (east - west) / (columns - 1)
    values = with_gaps(values, values >= _SURFER_BLANK)[::-1]
    return Picture(values, from_map_grid(steps, west, south, len(values)))


def wyko_picture(lines: list[str], request: Request) -> Picture | None:
    """None if this is not Wyko's export. Its values run up each column in turn, from the left."""
    flags = re.match(r"Wyko ASCII Data File Format (\d)(\W)(\d)", lines[0])
    if flags is None:
        return None
    dialect = Dialect(flags[2], "," if flags[2] != "," and "," in "".join(lines[-3:]) else ".")
    start = next(k for k, line in enumerate(lines) if re.match(r"[-+.\d]|Bad|\W+(?:\d|$)", line))
    # A line of the header is a name, a type code, a count of bytes and the value.
    entries = [re.split(f"[{flags[2]}]+", own.strip(f" {flags[2]}")) for own in lines[:start]]
    header = {" ".join(e[: 1 + (e[1:2] == ["Size"])]): e[-1].replace(",", ".") for e in entries}
    columns, rows = int(header["X Size"]), int(header["Y Size"])
    request.pages(1, (rows, columns))
    # Formats 1 and 2 have a line for each point, which ends in its height.
    kept = slice(rows) if flags[1] == "0" else slice(2, 3)
    count = columns if flags[1] == "0" else columns * rows
    body = [dialect.cells(line)[kept] for line in lines[start : start + count]]
    heights = [dialect.number(cell) for cells in body for cell in cells]
    if len(heights) != rows * columns or None in heights:
        raise _other_count((rows, columns), len(heights) - heights.count(None))
    values, attrs = np.reshape(np.array(heights), (columns, rows)).T[::-1], {"units": "nm"}
    if flags[3] == "0" and "Wavelength" in header:
        values = values * (float(header["Wavelength"]) / float(header.get("Mult", 1)))
    elif flags[3] == "0":
        attrs = {}
    if "Pixel_size" not in header:
        return Picture(values, not_understood("it has no Pixel_size"), attrs)
    width = float(header["Pixel_size"])
    return Picture(values, Scale((width * float(header.get("Aspect", 1)), width), "mm"), attrs)


def _other_count(shape: tuple[int, int], count: int) -> AFBFError:
    return AFBFError(
        f"its header announces {shape[0]} × {shape[1]} values and it holds {count:,}. "
        "It may be truncated: export it again, or correct the header."
    )


def _values(lines: list[str], shape: tuple[int, int], request: Request) -> Array | None:
    """The numbers of a body that has nothing else but blanks, or else None."""
    request.pages(1, shape)
    try:
        parts = [np.array(line.replace(",", ".").split(), float) for line in lines]
    except ValueError:
        return None
    values = np.concatenate([[], *parts])
    if len(values) != shape[0] * shape[1]:
        raise _other_count(shape, len(values))
    return values.reshape(shape)


def gwyddion_picture(lines: list[str], request: Request) -> Picture | None:
    """None without Gwyddion's header. Each channel has its own, over a matrix without labels."""
    has_header = sum(bool(_GWYDDION_LINE.match(line)) for line in lines[:6]) >= 3
    has_width = any(re.match(rf"# ?(?:{EXTENTS['x']}) ?:", line, re.I) for line in lines[:6])
    if not (has_header and has_width) or request.layout or request.labels:
        return None
    if any(names_x_and_y(line) for line in lines[:20]):
        return None
    title = re.compile(rf"# ?(?:{CHANNEL}) ?:(.*)", re.I)
    titles = {k: found[1].strip() for k, line in enumerate(lines) if (found := title.match(line))}
    attrs: dict[str, str] = {}
    if len(titles) > 1:
        starts = [*titles, len(lines)]
        if request.ndim == 3:
            raise AFBFError("it holds channels, not a volume. Open one with read_image.")
        if request.page is None:
            index, attrs = request.height_channel([(own, "") for own in titles.values()])
        else:
            index, attrs = request.channel(titles.values(), request.one_of(len(titles)))
        # Blank lines in place of the earlier channels keep the line numbers of messages true.
        lines = [""] * starts[index] + lines[starts[index] : starts[index + 1]]
        request = replace(request, page=None)
    table = parse_table(lines, request)
    # A line of column labels shows that the file has been through another program since.
    is_untouched = table.header[-1].startswith("#") and not np.isnan(table.values[0, 0])
    picture = matrix_picture(table, replace(request, labels="none" if is_untouched else None))
    return with_header(replace(picture, attrs=attrs), table.header)

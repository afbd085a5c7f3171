"""What the lines above a table say: its size, pixel size, unit and missing value."""

import itertools
import re
from dataclasses import replace

import numpy as np

from afbf.core.errors import AFBFError
from afbf.core.lengths import length_unit
from afbf.io.geometry import Scale, in_one_unit, not_understood
from afbf.io.picture import Picture, with_gaps

_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?"
_BETWEEN = r"[ \t:=,;\"]"
_STEP = r"(?:pixel[ _]?(?:size|spacing|pitch)|cell[ _]?size|spacing|step)"
_STEPS = {
    "y": rf"y[ _-]?{_STEP}|{_STEP}[ _]?y|dy|pixel[ _]?height",
    "x": rf"x[ _-]?{_STEP}|{_STEP}[ _]?x|dx|pixel[ _]?width",
}
# With the words that Gwyddion's export uses in English, Czech, German, Spanish, French, Italian,
# Portuguese, Russian, Japanese and Korean.
EXTENTS = {
    "y": r"height|výška|höhe|altura|hauteur|altezza|высота|高さ|높이|y[ _-]?(?:length|range)",
    "x": r"width|šířka|breite|anchura|largeur|larghezza|largura|ширина|幅|폭"
    r"|x[ _-]?(?:length|range)",
}
CHANNEL = "channel|kanál|kanal|canale|canal|канал|チャネル|채널"
VALUE_UNIT = (
    r"(?:value|data|z|height)[ _-]?units?|jednotky hodnot|(?:werte?)?einheiten|unités(?: de \w+)?"
    r"|unità valore|unidades de(?:l|l?os)? valor(?:es)?|единицы измерения|値の単位|값 단위"
)
LATERAL_UNIT = (
    r"(?:lateral|x[ ,/]?y|scan|length)[ _-]?units?|jednotky rozměrů|unités latérales"
    r"|unità laterali|unidades de laterais|единицы горизонтальных размеров|水平単位"
)
_UNIT_WORD = r"[(\[]?((?:micro|nano|milli)[ -]met\w+|\w+)"
_COUNTS = {"y": r"h|nrows|rows|ny|y[ _-]?pixels", "x": r"w|ncols|columns|nx|x[ _-]?pixels"}
_SIZE_WORDS = re.compile(
    r"(?:\b(?:pixel|cell|scan|surface)[ _]?(?:size|spacing|pitch|width|scale)|\bspacing"
    r"|\bscale ?[xy]|\b[xy][ _-]?(?:scale|step|res(?:olution)?)\b|lateral res)[^\n]*\d"
    r"|(?:width|length|size|resolution|\bdx)[^\n]*\d ?(?:[ncmuμ]m|micron)",
    re.IGNORECASE,
)
_OTHER_UNITS = ("rad", "deg", "V", "mV", "A", "nA", "pA", "N", "nN", "Pa", "Hz", "K", "HU")
_LONGEST_HEADER = 100_000


def unit_in(label: str) -> str:
    """The unit of a label such as "x (µm)", "z [nm]" or "y_mm", or "" if it has none."""
    found = re.search(r"[(\[/_ ]\s*(\w+)\s*[)\]]?\s*$", label)
    return _known_unit(found[1]) if found else ""


def axis_units(header: list[str]) -> list[str]:
    """The units that a header gives to y and to x on lines of their own, each "" if it has none."""
    text = _header_text(header)
    return [
        _unit_after(text, rf"{axis}[ _-]?(?:axis[ _-]?)?units?|units?[ _-]?{axis}|{LATERAL_UNIT}")
        for axis in "yx"
    ]


def _unit_after(text: str, key: str) -> str:
    found = re.search(rf"\b(?:{key}){_BETWEEN}+{_UNIT_WORD}", text, re.IGNORECASE)
    return _known_unit(found[1]) if found else ""


def _header_text(header: list[str]) -> str:
    return "\n".join(line[:500] for line in header)[:_LONGEST_HEADER]


def _known_unit(word: str) -> str:
    """Only known units are passed on, since a header is free text."""
    return word if word in _OTHER_UNITS else length_unit(word) or ""


def with_header(picture: Picture, header: list[str]) -> Picture:
    text = _header_text(header)
    values, attrs = picture.values, dict(picture.attrs)
    shape = (1, *values.shape)[-2:]
    _check_counts(text, shape)
    if missing := _entry(text, r"no[ _]?data(?:[ _]value)?|(?:missing|fill)[ _]value"):
        values = with_gaps(values, np.asarray(values == missing[0]))
    units = axis_units(header)
    if re.search(r"^# File Format = ASCII$.*^# Start of Data", text, re.MULTILINE | re.DOTALL):
        # SPIP's lengths are in nanometres, and so are its heights unless it says otherwise.
        units, text = [unit or "nm" for unit in units], f"{text}\nz-unit = nm"
    if unit := _unit_after(text, VALUE_UNIT):
        attrs.setdefault("units", unit)
    scale = picture.scale
    if scale.units in (None, "1") and (stated := _scale(text, shape, units)):
        if scale.units is None:
            scale = stated
        elif np.allclose(stated.steps, scale.steps, rtol=0.02, atol=0):
            scale = replace(scale, units=stated.units, cautions=stated.cautions)
    elif scale.units is None and _mentions_a_size(text):
        scale = not_understood("the header words it in an unknown way")
    return Picture(values, scale, attrs)


def _entry(text: str, key: str, start: str = r"^\W*") -> tuple[float, str] | None:
    """The number after a key, and the word before or after the number that may be its unit."""
    pattern = rf"{start}(?:{key}) ?(?:[(\[](\w+)[)\]])?{_BETWEEN}+({_NUMBER}){_BETWEEN}*[(\[]?(\w*)"
    found = re.search(pattern, text, re.IGNORECASE | re.MULTILINE)
    # In "Pixel_size 7 4 0.003" the first number is a type code.
    if found is None or re.match(rf"{_NUMBER}(?:[ \t]+{_NUMBER})+\s*$", _rest(found, 2), re.I):
        return None
    return float(found[2].replace(",", ".")), _unit_word(found[1] or found[3])


def _rest(found: re.Match[str], group: int) -> str:
    """The line from this group on."""
    return found.string[found.start(group) :].partition("\n")[0]


def _unit_word(word: str) -> str:
    """The word, unless it cannot be a unit because it is a number or the line's next key."""
    is_key = re.fullmatch(rf"\d.*|[xy]|{_STEP}|{'|'.join(_STEPS.values())}", word, re.IGNORECASE)
    return "" if is_key else word


def _mentions_a_size(text: str) -> bool:
    """Whether a line speaks of the pixel's size, or two in a row each give a length."""
    entries = [re.search(rf"[:=]\s*{_NUMBER} ?([^\W\d]+)\s*$", own) for own in text.split("\n")]
    lengths = [bool(entry and length_unit(entry[1])) for entry in entries]
    return bool(_SIZE_WORDS.search(text)) or any(map(all, itertools.pairwise(lengths)))


def _check_counts(text: str, shape: tuple[int, ...]) -> None:
    rows, columns = (_entry(text, _COUNTS[axis], r"\b") for axis in "yx")
    if not rows or not columns or length_unit(rows[1]) or length_unit(columns[1]):
        return
    stated = rows[0], columns[0]
    if all(count.is_integer() for count in stated) and sorted(stated) != sorted(shape):
        raise AFBFError(
            f"its header announces {rows[0]:g} × {columns[0]:g} values and it holds "
            f"{shape[0]} × {shape[1]}. It may be truncated: export it again, or correct the header."
        )


def _scale(text: str, shape: tuple[int, ...], stated: list[str]) -> Scale | None:
    """`stated` are the units of y and x, for numbers that have none of their own."""
    y, x = (_entry(text, _STEPS[axis], r"\b") for axis in "yx")
    if x and y:
        return in_one_unit([y[0], x[0]], [y[1] or stated[0], x[1] or stated[1]])
    pair = rf"^\W*{_STEP}{_BETWEEN}+({_NUMBER}) ?([^\W\dx]*) ?[x×] ?({_NUMBER}) ?(\w*)"
    if found := re.search(pair, text, re.IGNORECASE | re.MULTILINE):
        steps = [float(found[k].replace(",", ".")) for k in (3, 1)]
        units = [_unit_word(word) for word in (found[4], found[2] or found[4])]
        return in_one_unit(steps, [units[0] or stated[0], units[1] or stated[1]])
    if both := _entry(text, _STEP):
        return in_one_unit([both[0]] * 2, [both[1] or unit for unit in stated])
    y, x = (_entry(text, EXTENTS[axis]) for axis in "yx")
    if x and shape[0] == 1:
        y = x[0] / shape[1], x[1]
    if x and y and all(map(length_unit, units := [y[1] or stated[0], x[1] or stated[1]])):
        # An extent covers whole pixels, from edge to edge.
        return in_one_unit([y[0] / shape[0], x[0] / shape[1]], units)
    return None

"""Units of length: their sizes, and the one in which a length reads best."""

import math
import re
import unicodedata

METRES = {"km": 1e3, "m": 1.0, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9, "pm": 1e-12}
_READABLE = tuple(METRES)
METRES |= {"dm": 0.1, "cm": 1e-2, "Å": 1e-10, "in": 0.0254, "ft": 0.3048}
_PREFIXES = {"kilo": "k", "": "", "deci": "d", "centi": "c", "milli": "m", "micro": "µ"}
_PREFIXES |= {"mikro": "µ", "nano": "n", "pico": "p"}
# Keys are in lower case and Unicode's NFKC form, which turns the micro sign into a Greek mu.
_SPELLINGS = {"um": "µm", "μm": "µm", "\\u00b5m": "µm", "micron": "µm", "inch": "in"}
_SPELLINGS |= {"inches": "in", "å": "Å", "angstrom": "Å", "ångström": "Å", "foot": "ft"}
_SPELLINGS |= {"feet": "ft"} | {
    prefix + metre: f"{letter}m"
    for prefix, letter in _PREFIXES.items()
    for metre in ("meter", "metre", "mètre")
}


def length_unit(word: str) -> str | None:
    """The usual symbol for a unit of length, or None if `word` is not one.

    Examples
    --------
    >>> length_unit("[Micro-metres]")
    'µm'
    """
    word = unicodedata.normalize("NFKC", word).lower().strip("[]() \t")
    word = re.sub(r"[ _-](?=m[eè]t)", "", word)
    # In the plural only a word is a length: "ms" and "nms" are not.
    return word if word in METRES else _SPELLINGS.get(word, _SPELLINGS.get(word.rstrip("s")))


def in_metres(unit: str) -> float | None:
    """The length of a unit, however it is spelt, or None if it is not a unit of length."""
    return METRES.get(length_unit(unit) or "")


def readable_unit(size: float, unit: str) -> tuple[float, str]:
    """(factor, unit) in which a length of `size` lies between 1 and 1000. Others stay as given.

    An area takes the square of the unit that suits its side.
    """
    if unit.removesuffix("²") in _READABLE and unit.endswith("²"):
        factor, root = readable_unit(math.sqrt(abs(size)), unit[:-1])
        return factor**2, f"{root}²"
    if unit not in _READABLE or not 0 < abs(size) < math.inf:
        return 1.0, unit
    best = next((name for name in _READABLE if abs(size) * METRES[unit] >= METRES[name]), "pm")
    return METRES[unit] / METRES[best], best


def quantity(value: float, unit: str) -> str:
    """A value to three figures, with its unit.

    Examples
    --------
    >>> quantity(2e-5, "m")
    '20 µm'
    """
    factor, unit = readable_unit(value, unit)
    return _in_unit(_rounded(value * factor, 3), unit)


def with_margin(value: float, margin: float, unit: str) -> str:
    """A value with its margin of error, if it has one, and their unit.

    A positive value is a size, so its interval stops at 0.

    Examples
    --------
    >>> with_margin(1.6234e-9, 4.51e-10, "m")
    '1.6 ± 0.45 nm'
    >>> with_margin(0.697, 2.5, "pixels")
    '0.7 (0 to 3.2) pixels'
    """
    if not margin:
        return quantity(value, unit)
    factor, unit = readable_unit(max(abs(value), margin), unit)
    value, margin = value * factor, margin * factor
    if 0 <= value < margin:
        return _in_unit(f"{_rounded(value, 2)} (0 to {_rounded(value + margin, 2)})", unit)
    figures = 3 if margin < abs(value) / 10 else 2
    return _in_unit(f"{_rounded(value, figures)} ± {_rounded(margin, 2)}", unit)


def _rounded(value: float, figures: int) -> str:
    return f"{float(f'{value:.{figures}g}'):g}".replace("-", "−")


def _in_unit(number: str, unit: str) -> str:
    return number if unit in ("", "1") else f"{number} {unit}"

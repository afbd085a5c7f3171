"""Units of length, and pixel sizes from the ways files state them."""

from collections.abc import Sequence

from afbf.io.picture import Scale

_METRES = {"km": 1e3, "m": 1, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9, "Å": 1e-10}
_METRES |= {"pm": 1e-12, "in": 0.0254}
_SPELLINGS = {"um": "µm", "μm": "µm", "\\u00b5m": "µm", "micron": "µm", "inch": "in"}
_SPELLINGS |= {"inches": "in", "å": "Å", "angstrom": "Å"}
_SPELLINGS |= {
    f"{prefix}{metre}": f"{letter}m"
    for prefix, letter in [("", ""), ("centi", "c"), ("milli", "m"), ("micro", "µ"), ("nano", "n")]
    for metre in ("meter", "metre")
}
# What screens and plotting libraries stamp on a file whatever it shows.
_STAMPED_DPI = (1, 72, 96, 100, 144)


def length_unit(word: str) -> str | None:
    """The usual symbol for a unit of length, or None if `word` is not one."""
    word = word.strip().lower()
    return word if word in _METRES else _SPELLINGS.get(word, _SPELLINGS.get(word.rstrip("s")))


def in_one_unit(
    steps: Sequence[float], units: Sequence[str], origin: Sequence[float] = ()
) -> Scale:
    """A scale in the unit of x, from axes that may each have their own. "" is no unit."""
    symbols = [length_unit(unit) for unit in units]
    target = symbols[-1]
    factors = [_METRES[own] / _METRES[target] if own and target else 1.0 for own in symbols]
    return Scale(
        tuple(float(step * factor) for step, factor in zip(steps, factors, strict=True)),
        target or units[-1] or "1",
        tuple(float(start * factor) for start, factor in zip(origin, factors, strict=False)),
    )


def from_axes(steps: Sequence[float], units: Sequence[str], origin: Sequence[float]) -> Scale:
    """The scale of a file's own coordinates, unless they merely count pixels."""
    if not any(units) and all(step == 1 for step in steps):
        return Scale()
    return in_one_unit(steps, units, origin)


def from_density(x: float, y: float, *, per_inch: bool) -> Scale:
    """The scale of a resolution tag: dots per inch, or else a bare aspect ratio."""
    if not (x > 0 and y > 0):
        return Scale()
    stamped = x == y and any(abs(x - dpi) < 0.05 for dpi in _STAMPED_DPI)
    return Scale((25.4 / y, 25.4 / x), "mm" if per_inch and not stamped else None)

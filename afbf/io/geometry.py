"""The size and orientation of pixels, from the ways that files state them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from afbf.core.axes import metres_per_degree, stretch_caution
from afbf.core.errors import AFBFError
from afbf.core.grids import Array
from afbf.core.lengths import METRES, length_unit

_NO_UNIT = ("", "1", "none", "px", "pixel", "pixels")
# What screens and plotting libraries stamp on a file whatever it shows.
_STAMPED_DPI = (1, 72, 96, 100, 144)
# An angle of half a degree, well under the error of any direction that is fitted to an image.
NEGLIGIBLE_ANGLE = math.radians(0.5)
# Points left out at random seldom fall as regularly as rounding does, once they are this many.
_FEWEST_ROUNDED = 8


@dataclass(frozen=True)
class Scale:
    """Pixel steps in the order of the axes. A volume may give only those of y and x.

    `origin` is the least coordinate of each axis. With `units` None the steps give only the
    shape of a pixel, not its size. `cautions` lapse if the caller gives a pixel size.
    """

    steps: tuple[float, ...] = (1.0, 1.0)
    units: str | None = None
    origin: tuple[float, ...] = ()
    cautions: tuple[str, ...] = ()

    @property
    def usable(self) -> bool:
        sane = all(1e-30 < step < 1e30 for step in self.steps)
        return sane and all(map(math.isfinite, self.origin))

    def with_caution(self, text: str) -> "Scale":
        return replace(self, cautions=(*self.cautions, text))


def not_understood(what: str, fallback: Scale | None = None) -> Scale:
    """The scale of a file that states a pixel size in a way that cannot be used."""
    result = "it has no unit" if fallback else "pixels are taken as square"
    return (fallback or Scale()).with_caution(
        f"The file's pixel size is not understood ({what}), so {result}. "
        "Set it with pixel_size= and units=."
    )


def in_one_unit(
    steps: Sequence[float], units: Sequence[str], origin: Sequence[float] = ()
) -> Scale:
    """A scale in the unit of x, from axes that may each have their own. "" is no unit."""
    symbols = [length_unit(unit) for unit in units]
    target = next((symbol for symbol in reversed(symbols[-2:]) if symbol), None)
    factors = [METRES[own] / METRES[target] if own and target else 1.0 for own in symbols]
    scale = Scale(
        tuple(float(step * factor) for step, factor in zip(steps, factors, strict=True)),
        target or "1",
        tuple(float(start * factor) for start, factor in zip(origin, factors, strict=False)),
    )
    if all(length_unit(unit) or unit.strip().lower() in _NO_UNIT for unit in units):
        return scale
    return not_understood("an axis is not in a known unit of length", replace(scale, units="1"))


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


def from_degrees(steps: Sequence[float], south: float, north: float) -> Scale:
    """Ground distances at the middle of a grid with these steps of latitude and longitude."""
    middle = (south + north) / 2
    if not abs(middle) < 90:
        return not_understood("its latitudes lie beyond the poles")
    northward, eastward = metres_per_degree(middle)
    scale = Scale((float(steps[0] * northward), float(steps[1] * eastward)), "m")
    return scale.with_caution(text) if (text := stretch_caution(south, north)) else scale


def from_map_grid(steps: Sequence[float], west: float, south: float, rows: int) -> Scale:
    """The scale of a map that does not say whether its coordinates are degrees or lengths."""
    north = south + rows * steps[0]
    on_globe = -181 <= west <= 360 and south >= -91 and north <= 91
    starts_at_zero = west == 0 and 0 in (south, round(north, 9))
    if not on_globe or starts_at_zero or max(steps) >= 1:
        return Scale(tuple(steps), "1")
    # Maps in metres or feet have no cells this fine, while a twentieth of a degree is 5 km.
    if max(steps) <= 0.05:
        return from_degrees(steps, south, north).with_caution(
            "The file names no coordinate system. Its coordinates look like degrees, and were "
            "turned into ground distances. If they are lengths, set pixel_size=."
        )
    return Scale(tuple(steps), "1").with_caution(
        "The file names no coordinate system. If its coordinates are degrees, its pixels are "
        "not square on the ground: set pixel_size=."
    )


def aligned(values: Array, directions: Array) -> tuple[Array, Scale]:
    """Transpose and flip an array to lie as nearly as it can along the axes of its space.

    Row k of `directions` is one step along the array's axis k, as (z, y, x) or (y, x) with y
    upwards. Nothing is resampled: a remaining rotation is a caution, and a shear is refused.
    """
    lengths = np.linalg.norm(directions, axis=1)
    if not (np.isfinite(lengths).all() and lengths.all()):
        return values, not_understood("an axis has no length")
    cosines, axes = directions / lengths[:, None], np.arange(values.ndim)
    if np.abs(cosines @ cosines.T - np.eye(values.ndim)).max() > NEGLIGIBLE_ANGLE:
        raise AFBFError("its axes are not at right angles. Resample it on a rectangular grid.")
    pairings = itertools.permutations(range(directions.shape[1]), values.ndim)
    nearest = max(pairings, key=lambda pairing: np.abs(cosines[axes, pairing]).sum())
    order = np.argsort(nearest)
    along = cosines[axes, nearest][order]
    # Rows run downwards, against y. Columns and pages run with x and z.
    backwards = (along > 0) == (axes == values.ndim - 2)
    values = np.flip(values.transpose(order), tuple(axes[backwards]))
    scale = Scale(tuple(lengths[order].tolist()), "1")
    if (turn := math.acos(min(np.abs(along).min(), 1))) > NEGLIGIBLE_ANGLE:
        scale = scale.with_caution(
            f"The grid is rotated by {math.degrees(turn):.1f}° from the axes of its map or "
            "scanner. Angles are measured from its own rows."
        )
    return values, scale


def from_positions(positions: Array, unit: str) -> Scale:
    """The scale of a profile's rising positions, which may have been rounded."""
    step = (positions[-1] - positions[0]) / (len(positions) - 1)
    offsets = positions - positions[0] - step * np.arange(len(positions))
    # A point left out puts its neighbours half a step off or more. Dektak's rounding, a third.
    if not (np.abs(offsets).max() < 0.4 * step or _is_rounding(positions, offsets)):
        raise AFBFError(
            "its points are not evenly spaced. Resample the profile at equal steps, or set "
            "pixel_size= to take them as even."
        )
    return from_axes([step], [unit], [positions[0]])


def _is_rounding(positions: Array, offsets: Array) -> bool:
    """Whether positions stray from a line by no more than their last digit explains."""
    if not np.isfinite(positions).all() or not np.ptp(positions):
        return False
    # Numbers that are written to so many figures are coarsest where they are largest.
    sizes = np.abs(positions)
    top = math.floor(math.log10(sizes.max()))
    largest = sizes[sizes >= 10.0**top]
    digits = (10.0**power for power in range(top, top - 15, -1))
    last = next((d for d in digits if np.allclose(largest / d, np.rint(largest / d), 0, 1e-6)), 0)
    # A few points left out look the same, so the step must be uneven throughout.
    gaps = np.diff(positions)
    is_throughout = np.count_nonzero(np.abs(gaps - np.median(gaps)) > last / 2) >= _FEWEST_ROUNDED
    return bool(is_throughout and len(set(largest)) > 1 and np.abs(offsets).max() <= last)

"""One unit of length, one of height and one band of wavelengths for all the rows of a study."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from afbf.core.grids import Array
from afbf.core.lengths import in_metres, length_unit
from afbf.estimators.descriptive.cells import BAND, NARROWEST_BAND, default_band
from afbf.estimators.descriptive.measure import Measure
from afbf.io.tables import Row

#: Bands whose ends are within this share of each other count as one.
_SAME_BAND = 0.02
_ENDS = ("band_scale_min", "band_scale_max", "variogram_lag")


@dataclass(frozen=True, eq=False)
class Scales:
    """The study's units, and the factors that take each row's numbers into them."""

    length_unit: str
    of_pixels: Array
    of_coordinates: Array
    height_unit: str
    of_heights: Array
    cautions: list[str]

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Scales":
        """Lengths are in pixels unless every image has a size, in units that can be converted."""
        size, step = (
            np.array([row.get(n, math.nan) for row in rows]) for n in ("pixel_size", "x_step")
        )
        length, of_lengths = _one_unit([row.get("length_units") for row in rows])
        of_pixels = size * of_lengths if length else np.ones(len(rows))
        height, of_heights = _one_unit([row.get("height_units") for row in rows])
        caution = "The images' heights are in different units, so Sq and power cannot be compared."
        mixed = not height and any("height_units" in row for row in rows)
        return cls(
            length or "pixel",
            of_pixels,
            of_pixels / step,
            height or "1",
            of_heights,
            [caution] * mixed,
        )

    def lengths(self, rows: Sequence[Row], name: str) -> Array:
        return np.array([row.get(name, math.nan) for row in rows]) * self.of_coordinates


def _one_unit(units: Sequence[str | None]) -> tuple[str, Array]:
    """The commonest unit and each one's factor; or "" and ones if they cannot all be converted."""
    counts = Counter(filter(None, units))
    if len(counts) > 1 and all(map(in_metres, counts)):
        common = counts.most_common(1)[0][0]
        metres = np.array([in_metres(unit or common) for unit in [*units, common]], dtype=float)
        return common, metres[:-1] / metres[-1]
    return next(iter(counts)) if len(counts) == 1 else "", np.ones(len(units))


def _is_one_band(rows: Sequence[Row], scales: Scales) -> bool:
    ends = (own[~np.isnan(own)] for own in (scales.lengths(rows, name) for name in _ENDS))
    return all(own.max() <= (1 + _SAME_BAND) * own.min() for own in ends if own.size)


def common_band(given: Measure, rows: Sequence[Row]) -> Measure | None:
    """Settings that measure all these rows alike, if `given` did not and there are any.

    They go by the largest pixel and the smallest region. A few regions that lack even the default
    band's first octave do not move it for the rest. A band that the user chose is kept.
    """
    scales = Scales.of(rows)
    if _is_one_band(rows, scales):
        return None
    units = length_unit(scales.length_unit) or (
        "pixel" if scales.length_unit == "pixel" else "image"
    )
    pixel = float(np.nanmax(scales.lengths(rows, "variogram_lag")))
    if given.scales:
        if "pixel" in (given.units, units):
            return None
        return replace(
            given,
            pixel=pixel
            * (in_metres(units) or 1)
            / (in_metres(given.units) or in_metres(units) or 1),
        )
    limits = scales.lengths(rows, "scale_limit")
    limits = np.sort(limits[~np.isnan(limits)])
    longest = limits[limits >= min(2 * BAND[0] * pixel, limits[len(limits) // 2])][0]
    band = default_band(pixel, float(longest))
    if band[1] < NARROWEST_BAND * band[0]:
        return None
    return replace(given, scales=band, units=units, pixel=pixel)


def band_cautions(rows: Sequence[Row], scales: Scales) -> list[str]:
    caution = (
        "The images were not all measured over the same wavelengths, which can pass for a "
        "difference in texture. Give a band that all of them hold, in a unit of length."
    )
    return [] if _is_one_band(rows, scales) else [caution]

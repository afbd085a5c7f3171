"""Pixels that were filled in rather than measured, which are not to be read as texture.

An unfinished scan, a border, padding and a repeated scan line hold a constant, a plane or copies
of one line. In all of them the mixed difference, along x and then along y, is zero. Their straight
edges would put a ridge in the spectrum, which passes for a direction with an h of its own.
Single pixels may also hold a marker for "no data", such as −9999, far from every other value.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from afbf.core.grids import Array
from afbf.core.rasters import Raster
from afbf.core.threads import blocks

#: A difference counts as zero under this share of a large one. That admits a plane which was
#: stored in single precision.
_ROUNDING = 1e-3
#: An area holds a square of this many zeros a side, which is more than a flat block of JPEG does.
_AREA = 11
#: A repeated line has this many zeros in a row.
_RUN = 48
#: With few grey levels zeros come by chance. Where they are commoner than this, they show nothing.
_MOST_CHANCE = 0.4
#: An image with less texture left than this, as a share or in pixels, is judged as it is.
_LEAST_SHARE, _FEWEST_PIXELS = 0.1, 32**2
#: Each repeated line costs the Laplacian four. Past this share the image counts as enlarged.
_MOST_REPEATS = 0.08
#: A marker lies this many times the whole range of the other values away from them. A texture's
#: extremes lie well within one.
_MARKER_GAP = 20
#: So many differences tell what a large one is, to about 5 %.
_SAMPLE = 1000
#: So many differences are held at once, which keeps them in the processor's cache.
_AT_ONCE = 2**15


@dataclass(frozen=True)
class Filling:
    """The share of an image in filled `areas`, and the share of its lines that are `repeats`.

    The share `marked` holds the value `marker`.
    """

    areas: float = 0.0
    repeats: float = 0.0
    marked: float = 0.0
    marker: float = 0.0

    @property
    def share(self) -> float:
        return self.areas + self.repeats + self.marked

    @property
    def enlarged(self) -> bool:
        """Whether the repeated lines were too many to leave out."""
        return self.repeats > _MOST_REPEATS

    def notes(self) -> list[str]:
        """A sentence for each kind of filling that was left out."""
        notes = []
        if self.marked:
            notes.append(
                f"The value {self.marker:.6g}, in {100 * self.marked:.2g} % of the pixels, is far "
                "from all the others. It was left out, as a marker of missing data."
            )
        if self.areas:
            notes.append(
                f"Areas without texture, {100 * self.areas:.2g} % of the image, were left out. "
                "A border, saturation or an unfinished scan makes them."
            )
        if self.repeats and not self.enlarged:
            notes.append(
                f"Lines that repeat their neighbour, {100 * self.repeats:.2g} % of all, "
                "were left out."
            )
        return notes

    def cautions(self) -> list[str]:
        """What is wrong with an image that was enlarged by repeating its lines."""
        caution = (
            f"{self.repeats:.0%} of the rows or columns repeat their neighbour, which biases h and "
            "the direction. The image was enlarged: use the original."
        )
        return [caution] if self.enlarged else []


def without_filling(raster: Raster) -> tuple[Raster, Filling]:
    """The image with NaN for its filled pixels, and what was found."""
    if (marker := _marker(raster.values)) is None:
        return _without_copies(raster)
    marked = raster.values == marker
    share = np.count_nonzero(marked) / np.count_nonzero(~np.isnan(raster.values))
    raster, filling = _without_copies(
        replace(raster, values=np.where(marked, np.nan, raster.values))
    )
    return raster, replace(filling, marked=float(share), marker=marker)


def _marker(values: Array) -> float | None:
    """The least or the greatest value, if it is far from all the others."""

    def is_apart(end: float, among: Array) -> bool:
        others = among[(among != end) & ~np.isnan(among)]
        return others.size > 1 and np.abs(others - end).min() > _MARKER_GAP * np.ptp(others) > 0

    # A sample clears nearly every image, and spares it a pass over all its pixels.
    sample = values.flat[:: values.size // _SAMPLE | 1]
    ends = (float(end.reduce(values, None)) for end in (np.fmin, np.fmax))
    return next((end for end in ends if is_apart(end, sample) and is_apart(end, values)), None)


def _without_copies(raster: Raster) -> tuple[Raster, Filling]:
    """The same for filled areas and repeated lines."""
    values = raster.values
    if min(values.shape) <= _AREA:
        return raster, Filling()
    zero = _zero_differences(values)
    squares = _starts(zero, _AREA, _AREA)
    runs = {shape: _starts(zero, *shape) for shape in ((1, _RUN), (_RUN, 1))}
    if not (squares.any() or any(starts.any() for starts in runs.values())):
        return raster, Filling()

    valid, areas = ~np.isnan(values), _covered(squares, _AREA, _AREA)
    rows, columns = (_covered(starts, *shape) for shape, starts in runs.items())
    others = valid[1:, 1:] & ~(areas | rows | columns)
    if np.count_nonzero(zero & others) > _MOST_CHANCE * np.count_nonzero(others):
        return raster, Filling()

    if areas.any():
        # An area takes in all the zeros that it touches, and so reaches into corners and slivers.
        areas = ndimage.binary_propagation(areas, mask=zero)
    rows, columns = rows & ~areas, columns & ~areas
    # One pixel more is taken, since turning or resizing an image blends the edge of its border.
    missing = ndimage.binary_dilation(_pixels_of(areas)) & valid
    pixels, filled = np.count_nonzero(valid), np.count_nonzero(missing)
    if pixels - filled < max(_LEAST_SHARE * pixels, _FEWEST_PIXELS):
        return raster, Filling()
    repeats = max(map(np.count_nonzero, (rows, columns))) / (pixels - filled)
    filling = Filling(float(filled / pixels), float(repeats))
    if not filling.enlarged:
        missing |= _pixels_of(rows | columns)
    return replace(raster, values=np.where(missing, np.nan, values)), filling


def _zero_differences(values: Array) -> Array:
    """Whether the mixed difference of each square of four pixels is zero."""
    zero = np.empty(values[1:, 1:].shape, bool)
    j, i = np.unravel_index(np.arange(0, zero.size, zero.size // _SAMPLE | 1), zero.shape)
    sample = np.abs(values[j, i] - values[j + 1, i] - values[j, i + 1] + values[j + 1, i + 1])
    sample = sample[sample > 0]
    tolerance = _ROUNDING * np.quantile(sample, 0.9) if sample.size else 0.0
    for rows in blocks(len(zero), _AT_ONCE // values.shape[1] + 1):
        mixed = np.diff(values[1:][rows] - values[rows], axis=1)
        np.less_equal(np.abs(mixed, out=mixed), tolerance, out=zero[rows])
    return zero


def _starts(true: Array, height: int, width: int) -> Array:
    """The first corners of the boxes of this size that are all true.

    Doubling the box each time takes a few passes, where SciPy's erosion visits all of its cells.
    """
    inner = true
    for axis, length in enumerate((height, width)):
        lines, reach = inner.swapaxes(0, axis), 1
        while step := min(reach, length - reach):
            lines, reach = lines[:-step] & lines[step:], reach + step
        inner = lines.swapaxes(0, axis)
    starts = np.zeros_like(true)
    starts[: inner.shape[0], : inner.shape[1]] = inner
    return starts


def _covered(starts: Array, height: int, width: int) -> Array:
    """The cells of the boxes that have these first corners."""
    padded = np.pad(starts, ((height - 1, 0), (width - 1, 0)))
    return ~_starts(~padded, height, width)[: starts.shape[0], : starts.shape[1]]


def _pixels_of(differences: Array) -> Array:
    return _covered(np.pad(differences, (0, 1)), 2, 2)

"""From an image to the periodogram of its texture, which fits and measurements share."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from afbf.core.errors import AFBFError
from afbf.core.grids import Array
from afbf.core.rasters import Raster
from afbf.estimators.preparing import artefacts, findings
from afbf.estimators.preparing.artefacts import LEVELLED_CYCLES, LINES
from afbf.estimators.preparing.defects import MOST_MASKED, masked_share, without_defects
from afbf.estimators.preparing.filled import Filling, without_filling
from afbf.estimators.preparing.findings import Findings
from afbf.estimators.preparing.periodogram import laplacian, lattice_frequencies, whole_plane
from afbf.estimators.preparing.window import Window, full_window, masked_window, tile_shape, tiles

SHORTEST_SIDE = 16
#: The longest side of a tile, which holds a 513² image whole, and the most that long waves get.
_TILE, _LARGEST_TILE, _CYCLES_PER_TILE = 544, 1280, 4


@dataclass(frozen=True, eq=False)
class Prepared:
    """An image with its artefacts taken out.

    Parameters
    ----------
    raster
        The image, cropped to its valid pixels, with NaN in its filled areas.
    defects
        True at the pixels of `raster` that are in or beside a spike or a streak.
    power
        The periodogram of the Laplacian over `scale`², with y rising, in the layout of `rfft2`.
        Hum is subtracted and scan lines are levelled. The strips that levelling empties keep
        their first values, which measure the lines' offsets.
    window
        The tiles' taper and mask.
    humming
        The cells of `power` around the hum.
    findings
        What was seen in the image.
    """

    raster: Raster
    defects: Array
    power: Array
    scale: float
    window: Window
    humming: Array
    findings: Findings

    @property
    def spoilt(self) -> Array:
        """The cells of `power` that say nothing of the texture, for hum or scan lines."""
        return self.humming | _strips(self.window, self.findings.lines)


_remembered: WeakKeyDictionary[Raster, tuple[tuple, Prepared]] = WeakKeyDictionary()


def prepare(
    raster: Raster,
    *,
    rows: bool | str = "auto",
    columns: bool | str = "auto",
    outliers: bool = True,
    longest_wave: float = 0.0,
) -> Prepared:
    """Prepare one image. A second call with the same `Raster` and settings does no work.

    `rows` and `columns` say whether to level them: True, False or "auto". Without `outliers`,
    filled areas, defects and hum stay in. Tiles grow to hold the `longest_wave`, in pixels.
    """
    settings = ({"rows": rows, "columns": columns}, outliers, longest_tile(longest_wave))
    known = _remembered.get(raster)
    if known is None or known[0] != settings:
        known = _remembered[raster] = settings, _prepared(raster, *settings)
    return known[1]


def longest_tile(longest_wave: float = 0.0) -> int:
    return int(np.clip(_CYCLES_PER_TILE * longest_wave, _TILE, _LARGEST_TILE))


def check_size(shape: tuple[int, ...]) -> None:
    if min(shape) < SHORTEST_SIDE:
        raise AFBFError(
            f"The image is too small: {shape[0]} × {shape[1]} pixels, where a spectrum needs "
            f"{SHORTEST_SIDE} a side. Use a larger image or region."
        )


def _prepared(
    raster: Raster, lines: dict[str, bool | str], outliers: bool, longest: int
) -> Prepared:
    raster, filling = without_filling(raster) if outliers else (raster, Filling())
    raster = raster.cropped()
    image = raster.values
    check_size(image.shape)
    filtered, scale = _filtered(image)
    known, defects = ~np.isnan(filtered), np.zeros(image.shape, bool)
    # At the scales that JPEG alters, its blocks would pass for spikes, hum and scan lines.
    jpeg = outliers and artefacts.has_jpeg_blocks(image)
    found = Findings(ties=findings.ties(image), jpeg=jpeg, filling=filling)
    if outliers and not jpeg:
        mended, spikes = without_defects(filtered)
        masked = masked_share(filtered, mended)
        found = replace(found, spikes=spikes / np.count_nonzero(known), masked=masked)
        # Past this share the defects are what the image shows, and there may be nothing else.
        if mended is not filtered and masked <= MOST_MASKED:
            defects[::-1][1:-1, 1:-1] = known & (mended != filtered)
            filtered, known = mended, ~np.isnan(mended)

    tile = tile_shape(filtered.shape, longest)
    window = full_window(known.shape, tile) if known.all() else masked_window(known, tile)
    filtered[~known] = 0
    values, shortest = tiles(filtered, tile), artefacts.JPEG_BLOCK if jpeg else 1
    power = window.periodogram(values)
    if not power.any():
        raise AFBFError(
            "The image is constant but for its edge or a few marks. Choose a textured region."
        )
    humming = np.zeros(power.shape, bool)
    if outliers:
        power, hum, humming = artefacts.without_hum(power, values, window, shortest)
        found = replace(found, hum=tuple((x, y, height * scale) for x, y, height in hum))
    power, levelled = _without_lines(power, values, window, lines, max(2, shortest))
    texture = whole_plane(power * ~_strips(window, levelled), window.size[1])
    found = replace(
        found,
        lines=levelled,
        unevenness=findings.unevenness(filtered, known, texture),
        tails=findings.tails(filtered, known),
    )
    return Prepared(raster, defects, power, scale, window, humming, found)


def _filtered(image: Array) -> tuple[Array, float]:
    """The Laplacian, with y rising, over its largest size; and that size."""
    filtered = laplacian(image[::-1])
    valid = ~np.isnan(filtered)
    if np.count_nonzero(valid) < (SHORTEST_SIDE - 4) ** 2:
        raise AFBFError(
            "Too few pixels have all four neighbours. Use a larger region with fewer gaps."
        )
    filtered -= filtered.mean() if valid.all() else filtered[valid].mean()
    largest = max(np.nanmax(filtered), -np.nanmin(filtered))
    if not largest > 1e-14 * max(np.nanmax(image), -np.nanmin(image)):
        raise AFBFError(
            "The image is constant or a smooth trend, so it has no roughness to estimate. "
            "Choose a textured region."
        )
    filtered /= largest
    return filtered, float(largest)


def _without_lines(
    power: Array, values: list[Array], window: Window, lines: dict[str, bool | str], shortest: int
) -> tuple[Array, dict[str, float]]:
    """The periodogram once the tiles' scan lines are levelled, and the contrast of those lines."""
    contrasts = {
        name: artefacts.line_contrast(power, window, axis, shortest) if lines[name] else 0.0
        for axis, name in enumerate(LINES)
    }
    levelled = {n: c for n, c in contrasts.items() if lines[n] is True or artefacts.has_lines(c)}
    left = np.ones(1)
    # Under a mask the order matters, so it must not change when the image is transposed.
    for name in sorted(levelled, key=lambda name: -abs(levelled[name])):
        left = left * artefacts.level_lines(values, window, LINES.index(name))
    if levelled:
        power = np.where(_strips(window, levelled), power, window.periodogram(values) / left)
    return power, levelled


def _strips(window: Window, levelled: dict[str, float]) -> Array:
    """The cells that lose their power when these lines are levelled."""
    along = zip(LINES, lattice_frequencies(window.size), window.tile[::-1], strict=True)
    rows, columns = (
        (np.abs(omega * length) / (2 * np.pi) < LEVELLED_CYCLES) & (name in levelled)
        for name, omega, length in along
    )
    return rows | columns

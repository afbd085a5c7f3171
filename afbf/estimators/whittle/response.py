"""How much of a field's power, from each direction, reaches each bin.

Lengths are in pixels, and the density is written exp(level) |ξ|^(−2) |ξ / `PIVOT`|^(−2h), so
that a direction's level and its h are nearly uncorrelated in a fit. Power reaches a bin directly,
spread across directions by the taper, and through the aliases ω + 2πk. Near aliases are summed on
the lattice, with the density interpolated between a few radii. Distant ones are integrated, and
add the same to every frequency. None of this depends on h, so one table serves every fit.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft, sparse

from afbf.core.cache import cached
from afbf.core.grids import Array
from afbf.estimators.preparing.periodogram import laplacian_gain, lattice_frequencies, padded
from afbf.estimators.preparing.window import tukey
from afbf.estimators.whittle.bins import Bins, Layout, bins_for

PIXEL_KINDS = ("point", "average", "bandlimited")
PIVOT = 0.5
#: Slices per wedge. An odd number keeps 0° and 45°, where edges often lie, off their borders.
_SLICES = 5
#: The lattice sum fades into the integral between these radii: about 40 aliases are summed.
_FADE = (4 * np.pi, 7 * np.pi)
#: Interpolates |ξ|^(−2h) to 0.1 % for h up to 2.
_NODES_PER_E_FOLD = 4
_FAR_STEP, _FAR_NODES = 0.2, 20
#: Cells are pooled into about this many patches before their aliases are summed.
_PATCHES = 8000


@dataclass(frozen=True, eq=False)
class Response:
    """`running` is (direction, source, bin): the response summed from the layout's origin on.

    Source 0 is the direct power, at each bin's own `log_radius` (of |ξ| / `PIVOT`, with standard
    deviation `spread`). The others are the aliases: `to_sources` takes the density at
    `alias_log_radius` to them. The last of those radii stands for all that lies beyond it.
    """

    bins: Bins
    running: Array
    log_radius: Array
    spread: Array
    alias_log_radius: Array
    to_sources: Array

    def within_piece(self, turn: Array, pieces: int) -> tuple[Array, Array]:
        """From the start of one of so many equal pieces up to `turn`, and its rate per radian."""
        slices = len(self.running) - 1
        position = turn * slices
        index = np.minimum(position.astype(int), slices - 1)
        step = self.running[index + 1] - self.running[index]
        before = self.running[index] - self.running[index - index % (slices // pieces)]
        return before + (position - index)[:, None, None] * step, step * (slices / np.pi)


@cached
def sector_response(layout: Layout, sectors: int) -> Array:
    """(sector, source, bin) for equal sectors, whose number divides that of the wedges."""
    running = response_for(layout).running
    table = np.diff(running[:: (len(running) - 1) // sectors], axis=0)
    # Reading this table is most of a fit's time. The whole turn's must cancel against its parts.
    return table.astype(np.float32) if sectors > 1 else table


def pixel_gain(layout: Layout, omega_x: Array, omega_y: Array) -> Array:
    """The lattice spectrum but for the level and h. White noise of variance 1 has spectrum 1."""
    gain = (2 * np.pi) ** 2 / (layout.pixel_area * layout.radius(omega_x, omega_y) ** 2)
    if layout.pixels == "average":
        gain *= (np.sinc(omega_x / (2 * np.pi)) * np.sinc(omega_y / (2 * np.pi))) ** 2
    return gain


@cached
def response_for(layout: Layout) -> Response:
    bins = bins_for(layout)
    used = bins.of_cell < len(bins.cells)
    x, y = (omega[used] for omega in np.broadcast_arrays(*lattice_frequencies(padded(layout.tile))))
    index = bins.of_cell[used]
    weight = bins.cell_weight[used] * laplacian_gain(x, y) / bins.cells[index]

    # Cells are weighted as at h = 1/2, so that one radius per bin is exact there.
    log_radius = np.log(layout.radius(x, y) / PIVOT)
    power = weight * pixel_gain(layout, x, y) * np.exp(-log_radius)
    mean, square = (
        np.bincount(index, power * log_radius**k) / np.bincount(index, power) for k in (1, 2)
    )
    direct = _direct(layout, index, power, layout.turn(x, y), log_radius)

    fade = np.log(np.array(_FADE) / PIVOT)
    nearest = math.log(np.pi / max(layout.steps) / PIVOT)
    nodes = chebyshev.chebpts1(math.ceil(_NODES_PER_E_FOLD * (fade[1] - nearest)))
    running = np.zeros((len(direct), len(nodes) + 2, len(bins.cells)))
    running[:, 0] = direct
    if layout.pixels != "bandlimited":
        near = _near_aliases(layout, index, weight, x, y, (nearest, *fade), len(nodes))
        np.cumsum(near, axis=0, out=running[1:, 1:-1])
    if layout.pixels == "point":
        running[:, -1] = np.outer(np.linspace(0, np.pi, len(direct)), bins.gain)
    far = fade[0] + _FAR_STEP * (np.arange(_FAR_NODES) + 0.5)
    to_sources = np.zeros((len(nodes) + _FAR_NODES + 1, len(nodes) + 1))
    to_sources[: len(nodes), :-1] = np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1)).T
    # Both halves of the plane hold aliases, hence the 2.
    to_sources[len(nodes) :, -1] = 2 * np.append(_FAR_STEP * (1 - _summed_share(far, fade)), 1)
    radii = [nearest + (fade[1] - nearest) * (nodes + 1) / 2, far, [far[-1] + _FAR_STEP / 2]]
    spread = np.sqrt(np.maximum(square - mean**2, 0))
    return Response(bins, running, mean, spread, np.concatenate(radii), to_sources)


def _summed_share(log_radius: Array, fade: Array) -> Array:
    return np.cos(np.pi / 2 * np.clip((log_radius - fade[0]) / (fade[1] - fade[0]), 0, 1)) ** 2


def _pooled(index: Array, label: Array, weight: Array, *values: Array) -> list[Array]:
    """Bin, total weight and mean `values` of the cells that share both a bin and a `label`."""
    labels = label.max() + 1
    keys, patch = np.unique(index * labels + label, return_inverse=True)
    total = np.bincount(patch, weight)
    return [keys // labels, total, *(np.bincount(patch, weight * v) / total for v in values)]


def _direct(layout: Layout, index: Array, power: Array, turn: Array, log_radius: Array) -> Array:
    """(direction, bin): the direct power from the origin up to each border of the slices.

    The share that leaks across a straight border is the tail of the taper's kernel across it.
    """
    slices, per_cycle, reach, length = layout.wedges * _SLICES, 128, 64, 512
    kernel = np.abs(fft.fft(tukey(length), length * per_cycle)) ** 2
    half = np.cumsum(kernel[: reach * per_cycle] + kernel[1 : reach * per_cycle + 1])
    # Counted from the kernel's middle, so that a mirror image gets exactly the mirrored shares.
    tail = np.concatenate([-half[::-1], [0], half])

    index, power, turn, log_radius = _pooled(
        index, (turn * slices).astype(int), power, turn, log_radius
    )
    theta = layout.origin + np.pi * turn
    height, width = np.multiply(layout.tile, layout.steps)
    across = 1 / (np.abs(np.sin(theta)) / width + np.abs(np.cos(theta)) / height)
    radius = (PIVOT * np.exp(log_radius) * across / (2 * np.pi) * per_cycle)[:, None]

    def up_to(distance: Array) -> Array:
        # The nudge settles a distance that lies halfway between two points of the table.
        return tail.take((distance + (len(half) + 0.5 + 1e-9)).astype(np.int32), mode="clip")

    offset = np.linspace(0, 1, slices + 1) - turn[:, None]
    turns = np.round(offset)
    sine = np.sin((np.pi * (offset - turns)).astype(np.float32))
    share = up_to(radius * sine) / (2 * up_to(radius)) + turns
    running = sparse.csr_array((power, (index, np.arange(len(index))))) @ share
    return (running - running[:, :1]).T


def _near_aliases(
    layout: Layout,
    index: Array,
    weight: Array,
    x: Array,
    y: Array,
    radii: tuple[float, ...],
    degrees: int,
) -> Array:
    """(slice, Chebyshev degree, bin). `radii` are the nearest alias's and the fade's logarithms."""
    count, slices = index.max() + 1, layout.wedges * _SLICES
    block = max(1, round(math.sqrt(len(index) / _PATCHES)))
    height, width = (2 * np.pi * block / n for n in padded(layout.tile))
    # Patches are counted from each axis, so that they are the same in a mirror image.
    row, column = (
        np.copysign(np.ceil(np.abs(cells) - 1e-6), cells).astype(int)
        for cells in (y / height, x / width)
    )
    row -= row.min()
    index, weight, x, y = _pooled(index, row * (column.max() + 1) + column, weight, x, y)

    farthest = PIVOT * math.exp(radii[2])
    reach_y, reach_x = (math.ceil(farthest * step / (2 * np.pi)) for step in layout.steps)
    total = np.zeros((slices * count, degrees))
    shifts = 2 * np.pi * np.mgrid[-reach_x : reach_x + 1, -reach_y : reach_y + 1].reshape(2, -1)
    shifts = shifts[:, shifts.any(0)]
    for part in np.array_split(shifts, math.ceil(shifts.shape[1] / 40), axis=1):
        alias_x, alias_y = x + part[0][:, None], y + part[1][:, None]
        near = layout.radius(alias_x, alias_y) < farthest
        alias_x, alias_y, patch = alias_x[near], alias_y[near], np.nonzero(near)[1]
        radius = layout.radius(alias_x, alias_y)
        log_radius = np.log(radius / PIVOT)
        power = weight[patch] * pixel_gain(layout, alias_x, alias_y) / 2
        power *= _summed_share(log_radius, np.array(radii[1:]))
        basis = chebyshev.chebvander(
            2 * (log_radius - radii[0]) / (radii[2] - radii[0]) - 1, degrees - 1
        )
        # Two Gauss points across each patch share it fairly when it lies on a border.
        half = np.divide((height, width), layout.steps).max() / math.sqrt(12) / np.pi / radius
        turn = layout.turn(alias_x, alias_y)[:, None] + np.outer(half, [-1, 1])
        target = np.floor(turn * slices).astype(int) % slices * count + index[patch][:, None]
        starts = np.arange(0, target.size + 1, 2)
        shape = (len(total), len(patch))
        total += sparse.csc_array((np.repeat(power, 2), target.ravel(), starts), shape) @ basis
    return total.reshape(slices, count, degrees).transpose(0, 2, 1)

"""Named parts of an image.

Regions are counted in pixels, so they stay where they are when the pixel size changes. The pixel in
row r and column c covers c to c + 1 and r to r + 1, with row 0 on top.
"""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from afbf.analysis.images import printable
from afbf.core import checks
from afbf.core.errors import AFBFError, AFBFWarning
from afbf.core.grids import Array
from afbf.core.placement import is_mirrored, laid_on, marked, placement_of
from afbf.core.rasters import oriented
from afbf.estimators.regions import polygon_mask
from afbf.io.request import MOST_PIXELS, sides

WHOLE_IMAGE = "whole image"
#: A table lists the vertices of a polygon that has up to this many, as one drawn by hand does.
MOST_TYPED_VERTICES = 60
_UNPLACED = (
    "This mask has a place in the patient, and may be mirrored against the image. "
    "Give the image itself rather than its shape."
)


@dataclass(frozen=True)
class Region:
    """A named part of an image: a box, a polygon or a mask. Give exactly one of them.

    Parameters
    ----------
    name
        What tables and reports call it.
    box
        (top, bottom, left, right): rows top to bottom − 1 and columns left to right − 1.
    polygon
        Three or more vertices (column, row). Pixels whose centres lie inside belong to it.
    mask
        An array in the image's or the volume's shape, true inside. It is stored as its shape and
        the lengths of its runs of outside and inside pixels, row by row.
    file
        In a study, the one file that it belongs to. By default it applies to every image.
    clip
        Whether a polygon may reach over the image's edge, as in ImageJ, by up to half its extent.
    placement
        Where a mask lies in the patient, which then decides the pixels that it covers. A mask that
        was read from NRRD, NIfTI or DICOM brings its own.
    within
        Another region, outside which no pixel counts.

    Examples
    --------
    >>> Region("corner", box=(0, 1, 0, 2)).pixels((2, 3)).astype(int)
    array([[1, 1, 0],
           [0, 0, 0]])
    """

    name: str
    _: KW_ONLY
    box: Sequence[int] | None = None
    polygon: Sequence[Sequence[float]] | None = None
    mask: Any = None
    file: str | None = None
    clip: bool = False
    placement: Sequence[Sequence[float]] | None = None
    within: "Region | None" = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise AFBFError(f"A region needs a name, not {checks.brief(self.name)}.")
        if not isinstance(self.file, str | None):
            raise AFBFError(f"A region's file must be a name, not {checks.brief(self.file)}.")
        object.__setattr__(self, "name", printable(" ".join(self.name.split())))
        if isinstance(self.within, Mapping):
            object.__setattr__(self, "within", Region(**self.within))
        if not isinstance(self.within, Region | None):
            raise AFBFError(f"within must be a Region, not {checks.brief(self.within)}.")
        if self.placement is None and isinstance(self.mask, xr.DataArray):
            object.__setattr__(self, "placement", placement_of(self.mask))
        polygon = partial(_checked_polygon, least=-math.inf if self.clip else 0)
        checkers: dict[str, Any] = {"box": _checked_box, "polygon": polygon, "mask": _run_lengths}
        given = [kind for kind in checkers if getattr(self, kind) is not None]
        if len(given) != 1:
            raise AFBFError(f"Region {self.name!r} needs exactly one of box, polygon and mask.")
        try:
            object.__setattr__(self, given[0], checkers[given[0]](getattr(self, given[0])))
            if self.placement is not None:
                object.__setattr__(self, "placement", _checked_placement(self.placement))
        except AFBFError as error:
            raise AFBFError(f"Region {self.name!r}: {error}") from None

    def pixels(self, shape: Sequence[int] | xr.DataArray) -> Array:
        """Which pixels of an image belong to the region.

        Parameters
        ----------
        shape
            The image, or only its rows and columns. A mask that has a `placement` needs the image.

        Returns
        -------
        numpy.ndarray
            True inside the region.
        """
        image = shape if isinstance(shape, xr.DataArray) else None
        if self.mask is not None and self.placement is not None and image is not None:
            inside = laid_on(image, self._mask_array(), np.array(self.placement))
        else:
            inside = self._counted(tuple(shape) if image is None else image.shape)
            inside = inside[..., ::-1] if image is not None and is_mirrored(image) else inside
            if self.placement is not None:
                warnings.warn(_UNPLACED, AFBFWarning, stacklevel=2)
        if self.within is not None and not (inside := inside & self.within.pixels(shape)).any():
            raise AFBFError(f"Region {self.name!r} has no pixel in {self.within.name!r}.")
        return inside

    def _mask_array(self) -> Array:
        shape, runs = self.mask
        return np.repeat(np.arange(len(runs)) % 2 == 1, runs).reshape(shape)

    def _counted(self, shape: tuple[int, ...]) -> Array:
        """The region's pixels by their rows and columns in the file."""
        rows, columns = shape[-2:]
        size = f"{rows} rows and {columns} columns"
        if self.mask is not None:
            if (own := self.mask[0]) != shape[-len(own) :]:
                raise AFBFError(
                    f"The image has {sides(shape)} pixels, and the mask {self.name!r} "
                    f"{sides(own)}. They must be the same size."
                )
            return self._mask_array()
        if self._share_outside(rows, columns) > (0.5 if self.clip else 0):
            raise AFBFError(f"Region {self.name!r} must lie within the image's {size}.")
        if self.box is not None:
            top, bottom, left, right = self.box
            inside = np.zeros((rows, columns), dtype=bool)
            inside[top:bottom, left:right] = True
            return inside
        x, y = np.transpose(self.vertices())
        blank = np.broadcast_to(False, (rows, columns))
        return polygon_mask(blank, x - 0.5, y - 0.5).values

    def _share_outside(self, rows: int, columns: int) -> float:
        """How much of the box around the outline lies beyond the image."""
        vertices = np.array(self.vertices())
        whole = np.ptp(vertices, axis=0).prod()
        kept = np.ptp(vertices.clip(0, [columns, rows]), axis=0).prod()
        return float(1 - kept / whole) if whole else 0.0

    def cut(self, image: xr.DataArray) -> xr.DataArray:
        """The region's part of an image.

        Parameters
        ----------
        image
            An image or a volume, with row 0 on top.

        Returns
        -------
        xarray.DataArray
            The smallest box that holds the region, with NaN at the pixels outside it.
        """
        if "y" not in image.dims:
            raise AFBFError("A region is a part of an image, and this is a 1-D profile.")
        pixels = self.pixels(image)
        inside, box = xr.DataArray(pixels, dims=image.dims[-pixels.ndim :]), {}
        for dim in inside.dims:
            used = np.flatnonzero(inside.any([own for own in inside.dims if own != dim]))
            box[dim] = slice(used[0], used[-1] + 1)
        part = image[box] if inside[box].all() else image[box].where(inside[box])
        # A lasso along the edge may stray over it by a pixel or so, which is not worth a word.
        if self.clip and self._share_outside(*image.shape[-2:]) > 0.02:
            caution = "The region reaches beyond the image. Check that it was drawn on this one."
            lines = [*image.attrs.get("warning", "").splitlines(), caution]
            return part.assign_attrs(warning="\n".join(lines))
        return part

    def vertices(self) -> list[tuple[float, float]]:
        """The outline, for drawing.

        Returns
        -------
        list
            Vertices (column, row). A mask has none.
        """
        if self.box is None:
            return [(column, row) for column, row in self.polygon or ()]
        top, bottom, left, right = self.box
        return [(left, top), (right, top), (right, bottom), (left, bottom)]

    @property
    def is_typable(self) -> bool:
        """Whether a line of text holds all of it: see `region_forms.regions_text`."""
        return self.mask is None and self.within is None and not self.clip

    def __str__(self) -> str:
        if self.box is not None:
            top, bottom, left, right = self.box
            words = f"rows {top} to {bottom - 1}, columns {left} to {right - 1}"
        elif self.mask is not None:
            words = f"a mask of {sum(self.mask[1][1::2]):,} pixels"
        elif len(self.vertices()) > MOST_TYPED_VERTICES:
            words = f"a polygon of {len(self.vertices()):,} vertices"
        else:
            words = f"the polygon (column,row) {typed_outline(self)}"
        return words if self.within is None else f"{words}, within {self.within}"


def _checked_box(box: Any) -> tuple[int, ...]:
    ends = checks.numbers("box", box)
    if len(ends) != 4 or any(end < 0 or not end.is_integer() for end in ends):
        raise AFBFError("a box is four whole numbers from 0: top, bottom, left and right.")
    top, bottom, left, right = map(int, ends)
    if top >= bottom or left >= right:
        raise AFBFError("top must be less than bottom, and left less than right.")
    return top, bottom, left, right


def _checked_polygon(polygon: Any, least: float) -> tuple[tuple[float, ...], ...]:
    listed = polygon if isinstance(polygon, Iterable) else ()
    vertices = tuple(checks.numbers("a vertex", vertex) for vertex in listed)
    if len(vertices) < 3 or any(len(vertex) != 2 or min(vertex) < least for vertex in vertices):
        raise AFBFError("a polygon is three or more vertices (column, row), from 0.")
    return vertices


def _checked_placement(placement: Any) -> tuple[tuple[float, ...], ...]:
    rows = tuple(checks.numbers("placement", row) for row in placement)
    if list(map(len, rows)) != [3] * 4 or not np.linalg.det(rows[:3]):
        raise AFBFError("a placement is three steps and a position, of three numbers each.")
    return rows


def _run_lengths(mask: Any) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """A mask as (shape, runs), which is hashable and small. That form is taken as it is."""
    stored = isinstance(mask, list | tuple) and len(mask) == 2 and np.shape(mask[0]) in ((2,), (3,))
    if stored and isinstance(mask[1], list | tuple) and not isinstance(mask[0][0], bool):
        shape = tuple(checks.integer("a side", side, least=1) for side in mask[0])
        runs = tuple(checks.integer("a run", run) for run in mask[1])
        if sum(runs) != math.prod(shape) or sum(runs) > MOST_PIXELS:
            raise AFBFError("the mask's runs do not fill its shape. Save it again.")
    else:
        array = oriented(mask, 3 if "z" in getattr(mask, "dims", ()) else 2)
        if array.ndim > 3:
            raise AFBFError(f"a mask is an image or a volume, not an array of shape {array.shape}.")
        shape, inside = array.shape, marked(array).ravel()
        changes = np.flatnonzero(np.diff(inside, prepend=False))
        runs = tuple(np.diff(changes, prepend=0, append=inside.size).tolist())
    if not any(runs[1::2]):
        raise AFBFError("the mask holds no pixel. It must be non-zero inside the region.")
    return shape, runs


def drawn_region(
    name: str, image: xr.DataArray, x: Sequence[float], y: Sequence[float], file: str | None = None
) -> Region:
    """From vertices in an image's coordinates. Two are opposite corners of a box."""
    inside = polygon_mask(image, x, y)  # This checks them, too.
    if len(x) == 2:
        inside = inside[:, ::-1] if is_mirrored(image) else inside
        rows, columns = (np.flatnonzero(inside.any(dim)) for dim in ("x", "y"))
        box = rows[0], rows[-1] + 1, columns[0], columns[-1] + 1
        return Region(name, box=box, file=file)
    counted = [
        np.clip((np.array(along) - edge) / step, 0, image.sizes[dim]).round(2)
        for dim, along, (edge, step) in zip("xy", (x, y), pixel_edges(image), strict=True)
    ]
    return Region(name, polygon=np.transpose(counted).tolist(), file=file)


def pixel_edges(image: xr.DataArray) -> list[tuple[float, float]]:
    """For x and y, the coordinate where the file's first pixel begins, and the step to the next."""
    axes = [image[dim].values.astype(float) for dim in "xy"]
    axes[0] = axes[0][::-1] if is_mirrored(image) else axes[0]
    steps = [(axis[-1] - axis[0]) / (len(axis) - 1) for axis in axes]
    return [(axis[0] - step / 2, step) for axis, step in zip(axes, steps, strict=True)]


def typed_outline(region: Region) -> str:
    if region.box is not None:
        return " ".join(map(str, region.box))
    return " ".join(f"{column:.7g},{row:.7g}" for column, row in region.vertices())

"""What every reader returns, and how it becomes a labelled array."""

import math
import warnings
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from afbf.core.errors import AFBFError, AFBFWarning
from afbf.core.grids import DIMS, Array, labelled
from afbf.io.request import check_real, sides


@dataclass(frozen=True)
class Scale:
    """Pixel steps in the order of the axes. A volume may give only those of y and x.

    `origin` is the least coordinate of each axis. With `units` None the steps give only the
    shape of a pixel, not its size.
    """

    steps: tuple[float, ...] = (1.0, 1.0)
    units: str | None = None
    origin: tuple[float, ...] = ()

    @property
    def usable(self) -> bool:
        sane = all(1e-30 < step < 1e30 for step in self.steps)
        return sane and len(self.steps) >= 2 and all(map(math.isfinite, self.origin))


@dataclass(frozen=True, eq=False)
class Picture:
    """Values with row 0 on top, and what the file says about them."""

    values: Array
    scale: Scale = Scale()
    attrs: dict[str, str] = field(default_factory=dict)


def with_gaps(values: Array, missing: Array) -> Array:
    """NaN where `missing`. Integers stay integers if nothing is."""
    return np.where(missing, np.nan, values) if missing.any() else values


def as_data_array(picture: Picture, scale: Scale, attrs: dict[str, str]) -> xr.DataArray:
    values = _storable(picture.values)
    if min(values.shape) < 2:
        raise AFBFError(f"it has {sides(values.shape)} values. Every side needs at least 2.")
    name = "image" if values.ndim == 2 else "volume"
    attrs = {"long_name": name, "units": "1", **attrs}
    return xr.DataArray(
        values,
        dims=DIMS[values.ndim],
        coords=_coordinates(values.shape, scale if scale.usable else Scale()),
        name=name,
        attrs={key: printable(text) for key, text in attrs.items()},
    )


def printable(text: str) -> str:
    """Without the NULs and lone surrogates that netCDF cannot store."""
    return text.replace("\0", "").encode(errors="replace").decode()


def _storable(values: Array) -> Array:
    """The same numbers, in a type that netCDF holds and in memory of their own."""
    check_real(values.dtype)
    dtype = values.dtype.newbyteorder("=")
    if dtype.kind == "b":
        # Pillow stores True as 255, which a plain cast may keep.
        return np.ascontiguousarray(values.view(np.uint8) != 0).view(np.uint8)
    if dtype.kind == "f":
        dtype = np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return np.require(values, dtype, ["C", "W", "A", "E"])


def _coordinates(shape: tuple[int, ...], scale: Scale) -> dict[str, xr.Variable]:
    ndim = len(shape)
    steps = scale.steps[-ndim:]
    if len(steps) < ndim:
        steps = (steps[-1], *steps)
        if scale.units is not None:
            warnings.warn(
                "The file gives no distance between slices, so the pixel width is used. "
                "Pass pixel_size=(z, y, x) to set it.",
                AFBFWarning,
                stacklevel=5,
            )
    if scale.units is None:
        extent = max(step * (size - 1) for step, size in zip(steps, shape, strict=True))
        steps = tuple(step / extent for step in steps)
    origin = ((0.0,) * ndim + scale.origin)[-ndim:]
    coords = {}
    for dim, size, step, start in zip(DIMS[ndim], shape, steps, origin, strict=True):
        axis = start + np.arange(size) * step
        units = printable(scale.units or "1")
        coords[dim] = labelled(dim, axis[::-1] if dim == "y" else axis, dim, units)
    return coords

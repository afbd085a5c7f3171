"""Masks from outlines."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from afbf.core import checks
from afbf.core.errors import AFBFError
from afbf.core.rasters import oriented


def polygon_mask(image: Any, x: Any, y: Any) -> xr.DataArray:
    """True at the pixels whose centres lie inside the polygon with vertices (`x`, `y`).

    Parameters
    ----------
    image
        The image that the mask is for.
    x, y
        The vertices, in the image's coordinates, or as (column, row) if it has none. Two vertices
        are opposite corners of a rectangle.

    Returns
    -------
    xarray.DataArray
        On (y, x), for the `mask` of `estimate`.

    Examples
    --------
    >>> polygon_mask(np.zeros((3, 4)), [-0.5, 2.5, -0.5], [-0.6, 2.4, 2.4]).values.astype(int)
    array([[1, 0, 0, 0],
           [1, 1, 0, 0],
           [1, 1, 1, 0]])
    """
    array, x, y = oriented(image, 2), checks.numbers("x", x), checks.numbers("y", y)
    if len(x) != len(y) or len(x) < 2:
        raise AFBFError("x and y must list the same number of vertices, two or more.")
    if len(x) == 2:
        x, y = (x[0], x[1], x[1], x[0]), (y[0], y[0], y[1], y[1])
    columns, rows = array["x"].values, array["y"].values
    # Each edge flips every pixel to the right of where it crosses a row.
    flips = np.zeros((len(rows), len(columns) + 1), dtype=bool)
    for ends in itertools.pairwise(zip(y + y[:1], x + x[:1], strict=True)):
        # Sorted, so that an edge that is followed there and back rounds alike, and cancels.
        (y0, x0), (y1, x1) = sorted(ends)
        crossed = np.flatnonzero((y0 > rows) != (y1 > rows))
        at = x0 + (rows[crossed] - y0) / (y1 - y0) * (x1 - x0)
        flips[crossed, np.searchsorted(columns, at)] ^= True
    inside = np.logical_xor.accumulate(flips, axis=1)[:, :-1]
    if not inside.any():
        raise AFBFError("The region holds no pixel. Draw it over the image.")
    coords = {dim: array[dim].variable for dim in ("y", "x") if dim in array.coords}
    return xr.DataArray(inside, coords, ("y", "x"), "mask", {"long_name": "inside the region"})

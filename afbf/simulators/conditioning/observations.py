"""An image with holes, or scattered points, as values at sites of a grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from afbf.core import checks
from afbf.core.errors import AFBFError
from afbf.core.grids import Array, Grid, length_coordinate
from afbf.core.rasters import oriented, pixel_size, with_coordinates

#: Their dense covariance takes 0.8 GB, and about half a minute to fill and factor.
MOST_POINTS_OFF_GRID = 10_000
#: A 2048 × 2048 image, which takes a few minutes and about 3 GB.
MOST_POINTS_ON_GRID = 2**22
#: In pixels. It absorbs the rounding of coordinates that were written with eight digits.
_SAME_SITE = 1e-5


@dataclass(frozen=True, eq=False)
class Observations:
    """`values` at distinct `sites`, each with the variance of its measurement noise.

    Sites are (row, column) in pixels, and are integers if all lie on the grid. `pixel` is a pixel's
    (height, width), and `frame` an array with the result's coordinates and units.
    """

    sites: Array
    values: Array
    noise_variance: Array
    pixel: tuple[float, ...]
    frame: xr.DataArray

    @property
    def on_grid(self) -> Array:
        """Which sites are nodes of the grid."""
        return (self.sites == np.rint(self.sites)).all(1)

    def nodes(self, which: Array) -> tuple[Array, ...]:
        """The index into an image of these sites, which must be nodes."""
        return tuple(self.sites[which].astype(np.intp).T)

    @property
    def exact(self) -> Array:
        """Which sites are nodes that were measured without noise."""
        return self.on_grid & (self.noise_variance == 0)

    def place(self, index: int) -> str:
        """Where a site lies, in the data's coordinates."""
        y, x = (
            np.interp(along, np.arange(self.frame.sizes[dim]), self.frame[dim])
            for dim, along in zip("yx", self.sites[index], strict=True)
        )
        return f"({x:.12g}, {y:.12g})"

    def impose(self, images: Array) -> Array:
        """Give the exact sites their values, which kriging misses by the solver's tolerance."""
        rows, columns = self.nodes(self.exact)
        images[..., rows, columns] = self.values[self.exact]
        return images

    def labelled(self, values: Array, long_name: str) -> xr.DataArray:
        """An image, or a stack of them, with the data's coordinates and units."""
        dims = ("sample", *self.frame.dims)[-values.ndim :]
        attrs = {"long_name": long_name, "units": self.frame.attrs.get("units", "1")}
        return xr.DataArray(
            values, {dim: self.frame[dim].variable for dim in dims[-2:]}, dims, attrs=attrs
        )


def read_observations(data: Any, shape: Any, spacing: Any, origin: Any, noise: Any) -> Observations:
    """Check the arguments that `condition` and `krige` share."""
    try:
        noise = noise if isinstance(noise, xr.DataArray) else np.asarray(noise)
    except ValueError:
        raise AFBFError("noise must be one number or a rectangular array of them.") from None
    if isinstance(data, pd.DataFrame):
        raise AFBFError("data is a table. Give three of its columns, as (x, y, values).")
    if isinstance(data, xr.DataArray) and data.ndim == 1 and {"x", "y"} <= set(data.coords):
        data = (data["x"], data["y"], data)
    if isinstance(data, tuple):
        if shape is None:
            raise AFBFError("shape is missing: scattered points need a grid to draw the field on.")
        return _of_points(data, Grid.of(shape, spacing), origin, noise)
    if not (shape is None and spacing is None and origin is None):
        raise AFBFError(
            "An image brings its own grid, so leave out shape, spacing and origin. "
            "Scattered points are a tuple (x, y, values)."
        )
    return _of_image(data, noise)


def _of_image(data: Any, noise: Any) -> Observations:
    image = with_coordinates(data)
    _check_size(Grid.of(image.shape))
    values = np.asarray(image, dtype=float)
    known = ~np.isnan(values)
    _check_values(values[known])
    if noise.ndim == 2:
        if isinstance(data, xr.DataArray) and not isinstance(noise, xr.DataArray):
            if np.shape(noise) != data.shape:
                raise _wrong_noise(data.shape)
            noise = data.copy(data=noise)
        noise = oriented(noise, 2)
    variance = _noise_variance(noise, known)
    return Observations(np.argwhere(known), values[known], variance, pixel_size(image, 2)[0], image)


def _of_points(data: tuple[Any, ...], grid: Grid, origin: Any, noise: Any) -> Observations:
    _check_size(grid)
    try:
        x, y, values = np.broadcast_arrays(*(np.ma.asarray(a, float).filled(np.nan) for a in data))
    except (TypeError, ValueError):
        raise AFBFError(
            "Points must be (x, y, values): three equally long lists of numbers."
        ) from None
    corner = checks.numbers("origin", (0, 0) if origin is None else origin)
    if len(corner) != 2:
        raise AFBFError("origin must be (x, y), the grid's bottom left corner.")
    known = ~np.isnan(values)
    x, y, values = x[known], y[known], values[known]
    _check_values(values)
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise AFBFError("x and y must be finite. Remove the points that have no position.")
    axes = {"y": grid.axis("y") + corner[1], "x": grid.axis("x") + corner[0]}
    sites = np.stack([axes["y"][0] - y, x - corner[0]], 1) / grid.spacing
    sites = np.where(np.abs(sites - np.rint(sites)) < _SAME_SITE, np.rint(sites), sites)
    if outside := np.count_nonzero(((sites < 0) | (sites > np.subtract(grid.shape, 1))).any(1)):
        raise AFBFError(
            f"{outside:,} of the points lie outside the grid, which spans {_span(axes['x'], 'x')} "
            f"and {_span(axes['y'], 'y')}. They span {_span(x, 'x')} and {_span(y, 'y')}: set "
            "origin, spacing and shape to cover them."
        )
    if (sites == np.rint(sites)).all():
        sites = sites.astype(np.intp)
    elif len(sites) > MOST_POINTS_OFF_GRID:
        raise AFBFError(
            f"{len(sites):,} points are too many: the limit is {MOST_POINTS_OFF_GRID:,} unless all "
            "lie on the grid. Thin them, or round them to the grid's nodes and give a noise."
        )
    frame = xr.DataArray(
        np.broadcast_to(np.nan, grid.shape),
        {dim: length_coordinate(dim, axis) for dim, axis in axes.items()},
        grid.dims,
        attrs={"units": getattr(data[2], "attrs", {}).get("units", "1")},
    )
    merged = _merge_repeats(sites, values, _noise_variance(noise, known))
    return Observations(*merged, (grid.spacing, grid.spacing), frame)


def _span(values: Array, axis: str) -> str:
    """Twelve digits show a millimetre in a map's coordinates, and hide the rounding of a sum."""
    return f"{axis} from {values.min():.12g} to {values.max():.12g}"


def _check_size(grid: Grid) -> None:
    # The table of lags, its spectrum and the FFTs' workspace, on twice the grid's side.
    checks.fits_in_memory(300.0 * grid.size, f"Kriging on a {grid} grid", "Crop or coarsen it.")


def _check_values(values: Array) -> None:
    if not values.size:
        raise AFBFError("data holds no values, only NaN. Use afbf.simulate for a free field.")
    if values.size > MOST_POINTS_ON_GRID:
        raise AFBFError(
            f"{values.size:,} values are too many: the limit is {MOST_POINTS_ON_GRID:,}. "
            "Crop the data to the part around the gaps."
        )
    if np.isinf(values).any():
        raise AFBFError("data holds infinite values. Set them to NaN, which marks a missing value.")


def _wrong_noise(shape: tuple[int, ...]) -> AFBFError:
    return AFBFError(
        "noise must be a standard deviation, finite and not negative: one number, or an array of "
        f"the data's shape {shape}."
    )


def _noise_variance(noise: Any, known: Array) -> Array:
    deviation = np.asarray(noise)
    if deviation.dtype.kind not in "fiu" or deviation.shape not in ((), known.shape):
        raise _wrong_noise(known.shape)
    deviation = np.broadcast_to(deviation, known.shape)[known].astype(float)
    if not ((deviation >= 0) & (deviation < 1e150)).all():
        raise _wrong_noise(known.shape)
    return deviation**2


def _merge_repeats(sites: Array, values: Array, variance: Array) -> tuple[Array, Array, Array]:
    """Replace each site's measurements by their precision-weighted mean, which loses nothing."""
    places = sites[:, 0] + 1j * sites[:, 1]
    _, first, site = np.unique(places, return_index=True, return_inverse=True)
    exact = variance == 0
    has_exact = np.bincount(site, exact) > 0
    precision = np.where(has_exact[site], exact, 1 / np.where(exact, 1, variance))
    total = np.bincount(site, precision)
    mean = np.bincount(site, precision * values) / total
    if not np.allclose(mean[site[exact]], values[exact], rtol=1e-12, atol=0):
        raise AFBFError(
            "Two points at one place have different values, and no field passes through both. "
            "Average them, or give the measurement's noise."
        )
    return sites[first], mean, np.where(has_exact, 0, 1 / total)

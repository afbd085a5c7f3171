"""A region beside a simulation of it, so that what was found can be judged by eye."""

from contextlib import suppress

import numpy as np
import xarray as xr
from scipy import fft, ndimage

from afbf.core.errors import AFBFError
from afbf.core.grids import Array
from afbf.core.rasters import Raster
from afbf.estimators.descriptive.cells import leak_correction, small_gaps_filled
from afbf.estimators.descriptive.heights import levelled_heights
from afbf.estimators.preparing.periodogram import laplacian_gain, lattice_frequencies
from afbf.estimators.preparing.prepared import prepare
from afbf.estimators.summary import is_settled
from afbf.estimators.whittle.fitted import simulate_fit

#: A larger region is shown by its middle: more would be slow, and too fine for a screen.
_LARGEST_SIDE = 513
#: The periodogram is smoothed over this many cells, which averages about 12 of them.
_SMOOTHING = 1.0
#: Waves with fewer cycles than this keep their own amplitude, and get a new phase.
_FEWEST_SMOOTHED_CYCLES = 4


def look_alike(part: xr.DataArray, fit: xr.Dataset) -> xr.Dataset:
    """`region` and, if there is a texture, `simulated`, on the same pixels and without tilt.

    The attribute `drawn_from` is "the fit" if that settles h, and else "the measured spectrum".
    """
    region = middle(part, _LARGEST_SIDE)
    values, source = region.values.astype(float), "the measured spectrum"
    pair, simulated = {"region": region.copy(data=levelled_heights(values, 1))}, None
    if "topothesy" in fit and is_settled(fit):
        with suppress(AFBFError):  # A fit far outside the model may have no field to draw.
            simulated, source = simulate_fit(fit, values.shape, seed=0), "the fit"
    if simulated is None:
        with suppress(AFBFError):
            simulated = _with_spectrum_of(values)
    if simulated is not None:
        inside = np.where(np.isnan(values), np.nan, simulated)
        pair["simulated"] = region.copy(data=levelled_heights(inside, 1))
    whole = region.shape == part.shape
    return xr.Dataset(pair, attrs={"part": "whole" if whole else "middle", "drawn_from": source})


def _with_spectrum_of(values: Array) -> Array:
    """A Gaussian field whose spectrum is the image's smoothed periodogram."""
    prepared = small_gaps_filled(prepare(Raster(values, (1, 1)), rows=False, columns=False))
    power = prepared.power + leak_correction(prepared.power, prepared.window)
    # The covariance is tapered, which smooths the whole plane of frequencies and not half of it.
    covariance = ndimage.fourier_gaussian(
        fft.irfft2(power, size := prepared.window.size), _SMOOTHING
    )
    omega_x, omega_y = lattice_frequencies(values.shape)
    cells = np.broadcast_arrays(omega_y * size[0] / (2 * np.pi), omega_x * size[1] / (2 * np.pi))
    smooth = ndimage.map_coordinates(fft.fft2(covariance).real, cells, order=1, mode="grid-wrap")
    gain = laplacian_gain(omega_x, omega_y)
    gain[0, 0] = np.inf
    noise = fft.rfft2(np.random.default_rng(0).standard_normal(values.shape))
    amplitude = np.sqrt(smooth.clip(0) / gain) * prepared.scale
    # The gain is so low at the longest waves that smoothing would swell them.
    longest = np.hypot(*cells) < _FEWEST_SMOOTHED_CYCLES
    heights = np.nan_to_num(levelled_heights(values, 1)[::-1])
    own = np.abs(fft.rfft2(heights)) / np.sqrt(np.count_nonzero(~np.isnan(values)))
    amplitude[longest] = (own / np.abs(noise) * np.sqrt(values.size))[longest]
    return fft.irfft2(noise * amplitude, values.shape)[::-1]


def middle(image: xr.DataArray, side: int) -> xr.DataArray:
    """At most `side` pixels along each axis."""
    starts = {dim: max(0, (size - side) // 2) for dim, size in image.sizes.items()}
    return image[{dim: slice(start, start + side) for dim, start in starts.items()}]

"""A fit's spectrum in the forms that other fields use, and an image's periodogram."""

import math
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft

from afbf.analysis.curves import curves_of
from afbf.analysis.look_alike import middle
from afbf.core.errors import AFBFError
from afbf.core.grids import Array, labelled
from afbf.core.rasters import Raster, pixel_size
from afbf.estimators.base import Z95
from afbf.estimators.descriptive.averages import STEP, Averages, signature_nodes
from afbf.estimators.preparing.filled import without_filling
from afbf.estimators.preparing.periodogram import laplacian, laplacian_gain
from afbf.estimators.stacks import estimate_quietly
from afbf.estimators.summary import is_settled
from afbf.estimators.whittle.estimator import Whittle
from afbf.estimators.whittle.fitted import left_out

#: Slopes with a larger standard error than this say nothing about an h between 0 and 1.
_WIDEST_SLOPE_SE = 0.25
#: The periodogram is for the eye: it is taken from this many pixels a side at most, and averaged
#: down to about `_SHOWN_CELLS`, which also calms its noise.
_LARGEST_SIDE, _SHOWN_CELLS = 1024, 171


def _whittle_fit(subject: Any, what: str) -> xr.Dataset:
    fit = subject if isinstance(subject, xr.Dataset) else estimate_quietly(subject, Whittle())
    if "spectrum" not in fit or fit["spectrum"].dims != ("angle", "scale"):
        raise AFBFError(f"{what} takes one image, or its fit by Whittle.")
    return fit


def _wavelengths(fit: xr.Dataset, pixels: Array) -> xr.Variable:
    lengths = pixels * fit.attrs["pixel_width"]
    return labelled("wavelength", lengths, "wavelength", fit.attrs["pixel_units"])


def centred(fit: xr.Dataset) -> xr.Dataset:
    """`fit` with each scale moved to where the power pooled about it belongs, 2 % shorter.

    Whittle pools a band of scales with the Laplacian's gain q⁴ as weight, over a number of modes
    that grows as q². At the band's nominal middle, a spectrum q^(−β) would read 6 % low. The shift
    is exact to second order for β = 3, and within 1 % of the power for any h from 0 to 1.
    """
    band = math.log(fit["scale"][1] / fit["scale"][0])
    return fit.assign_coords(scale=fit["scale"] * math.exp(-(6 - 3 / 2) * band**2 / 12))


def psd(subject: Any) -> xr.Dataset:
    """The power spectral density of surface metrology: C(q) = 4π² f, with q = 2π/λ.

    It is the two-dimensional density, whose integral over the plane of q is 4π² times the variance
    of the heights. A self-affine surface has C ∝ q^(−2−2h).

    Parameters
    ----------
    subject
        An image, or its fit by `Whittle`.

    Returns
    -------
    xarray.Dataset
        `psd`, measured, and `psd_fit`, fitted, on (`angle`, `q`); and `psd_isotropic`, their mean
        over direction, on `q`. q is in radians per unit of the image's length, and C in that unit
        squared times the unit of the heights squared.

    References
    ----------
    .. [1] T. D. B. Jacobs, T. Junge and L. Pastewka (2017), Quantitative characterization of
       surface topography using spectral analysis, Surface Topography: Metrology and Properties 5,
       013001.

    Examples
    --------
    >>> import afbf
    >>> psd(afbf.simulate(afbf.isotropic(0.5), 65, seed=1)).psd.dims
    ('angle', 'q')
    """
    fit = centred(_whittle_fit(subject, "psd"))
    width, unit = fit.attrs["pixel_width"], fit.attrs["pixel_units"]
    area = width * fit.attrs.get("pixel_height", width)
    units = "1" if unit == "1" else f"height² {unit}²"
    measured, fitted = (fit[name].values * area for name in ("spectrum", "spectrum_fit"))
    known = np.count_nonzero(~np.isnan(measured), axis=0)
    mean = np.nansum(measured, axis=0) / np.where(known, known, np.nan)
    q = 2 * np.pi / _wavelengths(fit, fit["scale"].values).values
    return xr.Dataset(
        {
            "psd": labelled(("angle", "q"), measured, "power spectral density C(q)", units),
            "psd_fit": labelled(("angle", "q"), fitted, "fitted power spectral density", units),
            "psd_isotropic": labelled("q", mean, "C(q), averaged over direction", units),
        },
        coords={
            "angle": fit["angle"].variable,
            "q": labelled("q", q, "wavevector q", "1" if unit == "1" else f"1/{unit}"),
        },
        attrs=fit.attrs,
    ).sortby("q")


def signature(subject: Any) -> xr.Dataset:
    """h against scale, which bone studies call the fractal signature (as the dimension 3 − h).

    It is the slope of each direction's spectrum across an octave, as in `measure`, but in the
    directions of a fit and also with the fitted instrument taken out. On a fractal texture that is
    level.

    Parameters
    ----------
    subject
        An image, its fit by `Whittle`, or a result of `analyse`.

    Returns
    -------
    xarray.Dataset
        On (`angle`, `wavelength`): `apparent_hurst`, from the spectrum as it was measured, which
        blur raises and noise and aliasing lower; `local_hurst`, with the fitted instrument and
        aliasing taken out, or NaN if the fit's verdict does not settle h; and `local_hurst_se`,
        the sampling error of either. `local_hurst_lower` and `local_hurst_upper` are ±1.96 of it.
        For a result of `analyse`: each `image`'s `signature`, `signature_isotropic` and
        `spectrum_isotropic`, as from `measure`.

    References
    ----------
    .. [1] J. A. Lynch, D. J. Hawkes and J. C. Buckland-Wright (1991), Analysis of texture in
       macroradiographs of osteoarthritic knees using the fractal signature, Physics in Medicine and
       Biology 36, 709-722.

    Examples
    --------
    >>> import afbf
    >>> levels = signature(afbf.simulate(afbf.isotropic(0.5), 257, seed=1)).local_hurst
    >>> round(float(levels.median()), 1)
    0.5
    """
    if isinstance(subject, xr.Dataset) and "image" in subject.dims and "curves" in subject:
        return curves_of(subject)
    fit = _whittle_fit(subject, "signature")
    nodes = signature_nodes(2, fit["scale"].max().item() / STEP)
    apparent, se = _binned(fit, "spectrum", nodes).corrected().signature()
    local = (
        fit["hurst"].values[:, None] + apparent - _binned(fit, "spectrum_fit", nodes).signature()[0]
    )
    told = se <= _WIDEST_SLOPE_SE
    if not is_settled(fit):
        local = np.full(local.shape, np.nan)
    variables = {
        "local_hurst": (local, "h at this scale"),
        "local_hurst_se": (se, "standard error of h at this scale"),
        "local_hurst_lower": (local - Z95 * se, "lower end of the 95 % interval"),
        "local_hurst_upper": (local + Z95 * se, "upper end of the 95 % interval"),
        "apparent_hurst": (apparent, "apparent h at this scale"),
    }
    return xr.Dataset(
        {
            name: labelled(("angle", "wavelength"), np.where(told, values, np.nan), words)
            for name, (values, words) in variables.items()
        },
        coords={"angle": fit["angle"].variable, "wavelength": _wavelengths(fit, nodes[1:-1])},
        attrs=fit.attrs,
    )


def _binned(fit: xr.Dataset, name: str, nodes: Array) -> Averages:
    """One of a fit's spectra, averaged with its bins as cells and its sectors as windows."""
    bins = centred(fit[["spectrum", "spectrum_fit", "spectrum_modes"]]).transpose("scale", "angle")
    usable = ((bins["spectrum"] > 0) & (bins["spectrum_fit"] > 0) & (bins["scale"] >= 2)).values
    rings, sectors = np.nonzero(usable)
    power, modes = (bins[own].values[usable] for own in (name, "spectrum_modes"))
    wavelength = bins["scale"].values[rings]
    weights = np.eye(bins.sizes["angle"])[:, sectors] * modes * wavelength**2
    return Averages.of(2, nodes, wavelength, weights, power, power**2 / modes)


def periodogram(part: xr.DataArray, fit: xr.Dataset) -> xr.Dataset:
    """The 2-D `power` of an image on (fy, fx), and the share of each cell `left_out` of `fit`."""
    (height, width), unit = pixel_size(part, 2)
    shown = Raster(middle(part, _LARGEST_SIDE).values[::-1].astype(float), (height, width))
    values = without_filling(shown)[0].values
    # The Laplacian flattens the spectrum, so that the edges of a region leak little into it.
    filtered = laplacian(values)
    taper = np.outer(*map(np.hanning, filtered.shape)) * np.isfinite(filtered)
    transform = fft.fftshift(fft.fft2(np.nan_to_num(filtered) * taper))
    fy, fx = (fft.fftshift(fft.fftfreq(n)) for n in filtered.shape)
    gain = laplacian_gain(2 * np.pi * fx, 2 * np.pi * fy[:, None])
    gain[gain == 0] = np.nan
    power = np.abs(transform) ** 2 / gain / ((taper**2).sum() or np.nan)
    unused = left_out(fit, fx, fy[:, None]) if "spectrum" in fit else np.zeros(power.shape)
    per_length = "1" if unit == "1" else f"1/{unit}"
    result = xr.Dataset(
        {"power": (("fy", "fx"), power), "left_out": (("fy", "fx"), unused.astype(float))},
        {
            "fy": labelled("fy", fy / height, "frequency along y", per_length),
            "fx": labelled("fx", fx / width, "frequency along x", per_length),
        },
    )
    blocks = {dim: math.ceil(size / _SHOWN_CELLS) for dim, size in result.sizes.items()}
    return result.coarsen(blocks, boundary="trim").mean()

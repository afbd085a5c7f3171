import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import afbf
from afbf.analysis import psd, signature
from afbf.analysis.look_alike import look_alike
from afbf.analysis.spectra import periodogram
from afbf.core.rasters import with_coordinates

pytestmark = pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")

MODEL = afbf.AFBF(0.6, 3.0)


@pytest.fixture(scope="module")
def surface():
    """Its pixels are oblong, so that each of their sides must enter the PSD."""
    return afbf.simulate(MODEL, (385, 257), seed=1, spacing=0.05)[::2]


@pytest.fixture(scope="module")
def fit(surface):
    return afbf.estimate(surface, afbf.Whittle(2))


def test_the_psd_is_four_pi_squared_times_the_models_density(fit):
    """Over these scales there are some 900 modes, so 3.3 % of error, and few aliases."""
    measured = psd(fit).psd_isotropic.sel(q=slice(2, 10))
    ratio = measured / (4 * np.pi**2 * 3.0 * measured.q**-3.2)
    assert np.average(ratio, weights=measured.q**2) == pytest.approx(1, abs=0.1)


def test_the_psd_of_the_fitted_power_law_is_exact_to_two_per_cent(fit):
    """This has no sampling error, so it shows where each pooled band of scales is placed."""
    exact = psd(fit.assign(spectrum=fit.spectrum_texture)).psd[0].sel(q=slice(3, 12))
    ratio = exact / (4 * np.pi**2 * fit.topothesy[0] * exact.q ** (-2 * fit.hurst[0] - 2))
    assert float(ratio.mean()) == pytest.approx(1, abs=0.02)


def test_the_psd_agrees_with_surface_topographys(surface, fit):
    library = pytest.importorskip("SurfaceTopography")
    sizes = 257 * 0.05, 193 * 0.1
    theirs = library.Topography(surface.values.T.copy(), sizes).detrend()
    q, power = theirs.power_spectrum_from_area(resampling_method="bin-average")
    ours = psd(fit).psd_isotropic.sel(q=slice(3, 25))
    known = (power > 0) & (q > 0)
    gaps = np.log(ours) - np.interp(np.log(ours.q), np.log(q[known]), np.log(power[known]))
    # Their Hann window keeps about a quarter of the modes, so they scatter by 2/√modes.
    modes = fit.spectrum_modes.sum("angle").assign_coords(scale=2 * np.pi / (0.05 * fit.scale))
    modes = modes.sel(scale=ours.q, method="nearest").values
    assert abs(np.average(gaps, weights=modes)) < 0.06
    assert np.abs(gaps * np.sqrt(modes) / 2).max() < 4


def test_the_signature_of_a_fractal_is_level_within_its_errors():
    fields = afbf.simulate(afbf.isotropic(0.4), 129, samples=4, seed=2)
    curves = xr.concat([signature(afbf.estimate(own, afbf.Whittle(4))) for own in fields], "sample")
    scores = ((curves.local_hurst - 0.4) / curves.local_hurst_se).values
    assert abs(np.nanmean(scores)) < 0.5
    assert 0.7 < np.nanstd(scores) < 1.3


def test_the_signature_follows_a_change_of_slope():
    """A periodic field whose h is 0.2 below 16 pixels and 0.8 above."""
    frequency = np.hypot(*np.meshgrid(*[np.fft.fftfreq(256)] * 2)).clip(1e-3) * 16
    root = frequency ** -np.where(frequency > 1, 1.2, 1.8)
    noise = np.fft.fft2(np.random.default_rng(3).normal(size=root.shape))
    curve = signature(afbf.estimate(np.fft.ifft2(root * noise).real, afbf.Whittle(1)))
    apparent = curve.apparent_hurst[0].assign_coords(wavelength=curve.wavelength * 255)
    assert apparent.sel(wavelength=slice(3, 9)).values == pytest.approx(0.2, abs=0.08)
    assert apparent.sel(wavelength=slice(25, 45)).mean() == pytest.approx(0.8, abs=0.25)


def test_the_periodogram_marks_hum_where_it_is():
    field = afbf.simulate(afbf.isotropic(0.5), 129, seed=1)
    hum = field + np.cos(2 * np.pi * (30 * field.x + 15 * field.y))
    found = periodogram(hum, afbf.estimate(hum, afbf.Whittle(1)))
    peak = found.sel(fx=30, fy=15, method="nearest")
    mirror = found.sel(fx=30, fy=-15, method="nearest")
    assert peak.power > 100 * mirror.power
    assert (peak.left_out, mirror.left_out) == (1, 0)


def test_the_look_alike_has_the_regions_pixels_and_its_instruments_blur():
    sharp = afbf.simulate(afbf.isotropic(0.5), 129, seed=1)
    image = sharp.copy(data=ndimage.gaussian_filter(sharp.values, 0.8))[4:-4, 4:-4]
    part = image.where(image.x + image.y > 0.3)
    pair = look_alike(part, afbf.estimate(part, afbf.Whittle(1)))
    assert np.array_equal(pair.simulated.isnull(), part.isnull())
    roughness = [np.nanstd(ndimage.laplace(own.values)) for own in pair.values()]
    assert roughness[1] == pytest.approx(roughness[0], rel=0.15)


def test_an_unsettled_fit_is_pictured_from_the_measured_spectrum():
    """Stripes at 30° of about 9 pixels are no fractional field."""
    q = 2 * np.pi * np.fft.fftfreq(128)
    x, y = q - 0.6, -q[:, None] - 0.35
    noise = np.fft.fft2(np.random.default_rng(1).standard_normal((128, 128)))
    image = np.fft.ifft2(noise * (np.exp(-(x**2 + y**2) / 0.05) + 0.01)).real
    pair = look_alike(with_coordinates(image), xr.Dataset({"verdict": "misfit"}))
    real, drawn = (afbf.measure(pair[name], (7, 12)) for name in ("region", "simulated"))
    assert pair.drawn_from == "the measured spectrum"
    assert abs(np.corrcoef(pair.region.values.ravel(), pair.simulated.values.ravel())[0, 1]) < 0.2
    assert drawn.band_direction == pytest.approx(np.arctan2(0.35, 0.6), abs=0.1)
    for name in ("rms_height", "correlation_length", "variogram_hurst"):
        assert drawn[name] == pytest.approx(real[name].item(), rel=0.15)

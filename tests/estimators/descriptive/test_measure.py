import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import fft

import afbf
from afbf import AFBFError, AFBFWarning, Instrument
from afbf.core.rasters import Raster
from afbf.estimators.descriptive.measure import Measure
from afbf.estimators.preparing import prepared

SLOPES = ["band_hurst", "variogram_hurst"]
CAMERA = Instrument(blur=0.7, noise=0.3)
SIDE, COUNT = 97, 80
Y, X = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]


def with_spectrum(density, side=384, step=1.0, seed=1):
    """A periodic Gaussian field, with no aliases, whose C(q) is `density` of (qx, qy) in 1/µm."""
    q = 2 * np.pi * fft.fftfreq(side, step)
    with np.errstate(divide="ignore", invalid="ignore"):
        amplitude = np.sqrt(density(q, -q[:, None])) / step
    amplitude[0, 0] = 0
    noise = np.random.default_rng(seed).standard_normal((side, side))
    places = np.arange(side) * step
    coords = {"y": ("y", places[::-1], {"units": "µm"}), "x": ("x", places, {"units": "µm"})}
    values = fft.ifft2(fft.fft2(noise) * amplitude).real
    return xr.DataArray(values, coords, ("y", "x"), attrs={"units": "nm"})


def within_errors(result, name, expected, errors=4):
    return bool((abs(result[name] - expected) < errors * result[f"{name}_se"]).all())


@pytest.mark.parametrize("hurst", [-1, 0.3, 1.4])
def test_a_power_law_gives_its_slope_its_density_and_its_integral(hurst):
    image = with_spectrum(lambda x, y: np.hypot(x, y) ** (-2 - 2 * hurst), step=0.5)
    texture = afbf.measure(image, (2, 8), "um").sel(wavelength=slice(8))
    for name in ("band_hurst", "band_hurst_by_angle", "signature", "signature_isotropic"):
        assert within_errors(texture, name, hurst), name
    q = 2 * np.pi / texture.wavelength
    np.testing.assert_allclose(texture.spectrum_isotropic, q ** (-2 - 2 * hurst), rtol=0.1)
    integral = np.diff((np.array([2, 8]) / (2 * np.pi)) ** (2 * hurst))
    assert within_errors(texture, "band_power", integral.item() / (4 * np.pi * hurst))
    assert (texture.band_scale_min, texture.band_scale_max) == pytest.approx((2, 8))
    assert (texture.spectrum.units, texture.band_power.units) == ("nm² µm²", "nm²")


def test_the_signature_finds_a_knee_and_the_direction_that_has_it():
    def density(x, y):
        q, knee = np.hypot(x, y) * 11.3 / (2 * np.pi), np.cos(2 * np.arctan2(y, x) - np.pi / 2) > 0
        return np.where(knee & (q < 1), q**-2, q**-4)

    signature = afbf.measure(with_spectrum(density, 512)).signature
    turned = signature.sel(angle=np.radians([45, -45]), wavelength=[5.7, 22.6], method="nearest")
    np.testing.assert_allclose(turned, [[1, 0], [1, 1]], atol=0.2)


def test_the_variograms_slope_is_the_one_worked_by_hand():
    image = afbf.simulate(afbf.two_cone(0.7, 0.4, rotation=0.5), 65, seed=1).values
    tilted = afbf.measure(image + 5 * np.arange(65) + 1e6).variogram_hurst_by_angle
    lags = np.arange(1, 5)
    for degrees, differences in {
        0: lambda k: image[:, k:] - image[:, :-k],
        45: lambda k: image[:-k, k:] - image[k:, :-k],
    }.items():
        slope = np.polyfit(np.log(lags), [np.log(differences(k).var()) for k in lags], 1)[0]
        assert tilted.sel(angle=np.radians(degrees)) == pytest.approx(slope / 2, abs=1e-5)


def test_the_iso_parameters_of_a_gaussian_autocorrelation():
    """exp(−(x/6)² − (y/3)²) falls to 0.2 at √ln 5 times 3 and 6."""
    image = with_spectrum(lambda x, y: 72 * np.pi * np.exp(-((3 * x) ** 2) - (1.5 * y) ** 2), 512)
    texture = afbf.measure(image.copy(data=image + 0.3 * image.x))
    assert texture.rms_height == pytest.approx(image.values.std(), rel=1e-3)
    assert texture.rms_height == pytest.approx(2, rel=0.03)
    for own in (texture, afbf.measure(image, mask=np.hypot(*np.mgrid[-256:256, -256:256]) < 256)):
        assert own.correlation_length == pytest.approx(3 * np.sqrt(np.log(5)), rel=0.04)
        assert own.texture_aspect == pytest.approx(0.5, rel=0.06)
    assert (texture.correlation_length.units, texture.rms_height.units) == ("µm", "nm")


def test_grooves_that_cross_the_image_bound_the_aspect_ratio():
    rng = np.random.default_rng(1)
    texture = afbf.measure(np.sin(np.arange(128) / 3) + 0.1 * rng.normal(size=(128, 128)))
    assert texture.correlation_length * 127 == pytest.approx(3 * np.arccos(0.2), rel=0.03)
    assert texture.texture_aspect < 0.04 and "Str is at most" in texture.notes.item()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("instrument", "mask", "allowance"),
    [
        (None, None, 0),
        (None, np.hypot(X, Y) < 1, 0.02),
        (None, np.random.default_rng(1).random(X.shape) > 0.1, 0.02),
        (None, (np.sin(9 * X) < 0.8) | (np.sin(9 * Y) < 0.5), 0.02),
        (Instrument(spikes=0.002), None, 0.02),
        (Instrument(scan_lines=2), None, 0.04),
    ],
    ids=["clean", "disc", "dropouts", "holes", "spikes", "scan lines"],
)
def test_gaps_and_faults_leave_the_slopes_and_their_errors_true(instrument, mask, allowance):
    model = afbf.isotropic(0.4)
    fields = afbf.simulate(model, SIDE, samples=COUNT, seed=2, instrument=instrument)
    texture = afbf.measure(fields, mask=mask)
    for name, estimator in zip(SLOPES, (afbf.BandSlope(), afbf.VariogramSlope()), strict=True):
        expected = 0.4 + afbf.predict(model, SIDE, estimator).bias.mean()
        error = texture[name].std() / np.sqrt(COUNT)
        assert abs(texture[name].mean() - expected) < allowance + 4 * error
    for name in (*SLOPES, "band_hurst_by_angle", "band_power", "signature"):
        scores = (texture[name] - texture[name].mean("sample")) / texture[f"{name}_se"]
        assert scores.std() == pytest.approx(1, abs=4 / np.sqrt(2 * COUNT)), name


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [afbf.BandSlope((3, 12)), afbf.VariogramSlope((1, 3, 5))])
@pytest.mark.parametrize(
    ("model", "instrument"),
    [
        pytest.param(afbf.two_cone(0.8, 0.6), None, id="cones"),
        pytest.param(afbf.isotropic(0.3), CAMERA, id="camera", marks=pytest.mark.slow),
    ],
)
def test_the_predicted_moments_are_those_of_samples(estimator, model, instrument):
    count = 150
    fields = afbf.simulate(model, 65, samples=count, seed=3, instrument=instrument)
    hurst = afbf.estimate(fields, estimator).hurst
    predicted = afbf.predict(model, 65, estimator, instrument=instrument)
    gap = hurst.mean("sample") - predicted.truth - predicted.bias
    assert (abs(gap) < 4 * predicted["std"] / np.sqrt(count)).all()
    np.testing.assert_allclose(hurst.std("sample"), predicted["std"], rtol=4 / np.sqrt(2 * count))


def test_the_estimators_are_the_measurements_and_can_be_described():
    image = afbf.simulate(afbf.two_cone(0.7, 0.4), 129, seed=1)
    texture = afbf.measure(image)
    for name, estimator in zip(SLOPES, (afbf.BandSlope(), afbf.VariogramSlope()), strict=True):
        np.testing.assert_allclose(
            afbf.estimate(image, estimator).hurst, texture[f"{name}_by_angle"]
        )
        assert afbf.from_description(afbf.describe(estimator)) == estimator
    for name, value in afbf.anisotropy(image).drop_vars("warning").items():
        assert texture[name] == pytest.approx(value.item())


def test_scan_lines_that_are_barely_found_change_little():
    """The offsets grow in small steps across the point where they are found."""
    image = with_spectrum(lambda x, y: np.hypot(x, 3 * y) ** -3, 128).values
    offsets = np.random.default_rng(1).normal(size=(128, 1)) * np.diff(image, axis=0).std()
    series = afbf.measure(image + np.linspace(0.03, 0.06, 40)[:, None, None] * offsets)
    assert ["scan lines" in note for note in series.notes.values[[0, -1]]] == [False, True]
    for name in SLOPES:
        assert abs(series[name].diff("sample")).max() < series[f"{name}_se"][0] / 3


def test_a_fit_and_a_measurement_prepare_an_image_once(monkeypatch):
    raster, calls = Raster(afbf.simulate(afbf.isotropic(0.5), 65, seed=1).values, (1, 1)), []
    prepare = prepared._prepared
    monkeypatch.setattr(prepared, "_prepared", lambda *a: calls.append(a[0]) or prepare(*a))
    afbf.Whittle(1).fit(raster)
    Measure().fit(raster)
    assert calls.count(raster) == 1


def test_pixels_that_are_not_square_give_the_same_slopes_on_the_ground():
    image = with_spectrum(lambda x, y: np.hypot(x, y) ** -4.6, 512)
    full, thinned = (afbf.measure(own, (8, 32), "µm") for own in (image, image[::2]))
    np.testing.assert_allclose(thinned.band_hurst_by_angle, full.band_hurst_by_angle, atol=0.03)
    for name in ("band_power", "correlation_length", "rms_height"):
        assert thinned[name] == pytest.approx(full[name].item(), rel=0.03)


def test_a_stack_keeps_its_dimension_lazily_and_saves(tmp_path):
    fields = afbf.simulate(afbf.isotropic(0.5), 40, samples=2, seed=1)
    texture = afbf.measure(fields)
    assert texture.signature.dims == ("sample", "angle", "wavelength")
    xr.testing.assert_allclose(afbf.measure(fields.chunk(sample=1)).signature, texture.signature)
    texture.to_netcdf(tmp_path / "texture.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "texture.nc"), texture)


@pytest.mark.filterwarnings("error", "ignore::afbf.AFBFWarning")
@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(20, 70), st.integers(20, 70), st.floats(0, 0.1), st.sampled_from([1e-100, 1e30]))
def test_any_image_has_values_whatever_its_gain(rows, columns, missing, gain):
    rng = np.random.default_rng(rows)
    image = rng.standard_normal((rows, columns)).cumsum(0) + rng.standard_normal(columns).cumsum()
    image[rng.random(image.shape) < missing] = np.nan
    plain, scaled = afbf.measure(image), afbf.measure(gain * image)
    for name in (*SLOPES, "band_hurst_se", "variogram_hurst_se", "texture_aspect"):
        assert np.isfinite(plain[name]) and scaled[name] == pytest.approx(
            plain[name].item(), abs=1e-3
        )
    assert scaled.rms_height / gain == pytest.approx(plain.rms_height.item())


def test_bad_input_is_refused_or_warned_of():
    image = afbf.simulate(afbf.isotropic(0.5), 65, seed=1)
    for arguments, message in (
        ((image, (8, 4)), r"factor of 1\.5"),
        ((image, (1, 4), "mm"), "no physical pixel size"),
        ((image, None, "furlong"), "units"),
        ((np.ones((40, 40)),), "constant"),
        ((image[:10],), "too small"),
    ):
        with pytest.raises(AFBFError, match=message):
            afbf.measure(*arguments)
    with pytest.warns(AFBFWarning, match="only part of the band"):
        assert afbf.measure(image, (4, 64)).band_scale_max * 64 == pytest.approx(65 / 4)
    with pytest.warns(AFBFWarning, match="none of the band"):
        assert afbf.measure(image, (40, 80)).variogram_hurst > 0
    with pytest.raises(AFBFError, match="different numbers"):
        afbf.VariogramSlope((2, 2))


def test_the_mean_of_a_slopes_directions_has_the_error_that_it_scatters_by():
    count = 40
    fields = afbf.simulate(afbf.isotropic(0.6), 65, samples=count, seed=1)
    fits = afbf.estimate(fields, afbf.VariogramSlope())
    ratio = fits.hurst_mean.std(ddof=1) / np.sqrt((fits.hurst_mean_se**2).mean())
    assert ratio == pytest.approx(1, abs=3 / np.sqrt(2 * count))


@pytest.mark.parametrize("fill", [np.inf, -1.797e308, 1e200])
def test_a_fill_value_that_would_overflow_is_named(fill):
    image = np.random.default_rng(1).standard_normal((32, 32))
    image[:3] = fill
    with pytest.raises(afbf.AFBFError, match=r"fill values.*NaN"):
        afbf.measure(image)

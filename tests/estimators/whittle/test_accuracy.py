"""Whittle on fields whose truth is known. Full-size figures come from benchmarks/."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import afbf
from afbf import Whittle, profiles
from afbf.estimators.stacks import estimate_quietly

BARE = {"blur": False, "roll_off": False, "sharpening": False}


def assert_calibrated(fits, truth, slack=0.0):
    """No bias beyond chance and `slack`, and the stated errors are the actual ones."""
    error, count = fits.hurst - truth, fits.sizes["sample"]
    assert (abs(error.mean("sample")) < 4 * error.std("sample") / np.sqrt(count) + slack).all()
    scores = (error - error.mean("sample")) / fits.hurst_se
    assert scores.std() == pytest.approx(1, abs=4 / np.sqrt(2 * scores.size))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "method", "estimator"),
    [
        (afbf.isotropic(0.2), afbf.Stein(), Whittle(2)),
        (afbf.isotropic(0.8), afbf.Stein(), Whittle(6)),
        (afbf.isotropic(0.5), afbf.TurningBands(0.02), Whittle(2)),
        (afbf.two_cone(0.7, 0.5), None, Whittle(2)),
        (afbf.two_cone(0.6, 0.4, rotation=0.5), None, Whittle(2, rotation=0.5)),
        (afbf.AFBF(profiles.smooth(0.6, 0.4, rotation=0.5)), None, Whittle(harmonics=1)),
        (afbf.two_cone(0.7, 0.3), afbf.Spectral(), Whittle(2, pixels="bandlimited")),
    ],
    ids=["stein", "six sectors", "bands", "cones", "turned", "smooth", "band-limited"],
)
def test_unbiased_with_true_standard_errors(model, method, estimator):
    fields = afbf.simulate(model, (100, 129), method=method, samples=16, seed=1)
    fits = estimate_quietly(fields, estimator)
    if estimator.harmonics:
        fits = fits.isel(angle=slice(None, None, 16))  # Neighbouring angles say the same.
    assert_calibrated(fits, model.hurst(fits.angle.values), slack=0.005)


@pytest.mark.slow
def test_a_shape_that_cannot_follow_the_profile_is_off_by_its_stated_error():
    model = afbf.AFBF(profiles.smooth(0.7, 0.3, rotation=0.5))
    fits = estimate_quietly(afbf.simulate(model, 385, samples=4, seed=1), Whittle(6))
    truth = model.hurst(fits.angle.values)
    assert ((fits.hurst_lower < truth) & (truth < fits.hurst_upper)).mean() > 0.8
    actual, stated = (np.sqrt((e**2).mean()) for e in (fits.hurst - truth, fits.hurst_se))
    assert actual > 0.03
    assert stated / actual == pytest.approx(1, abs=0.3)


def test_a_buried_direction_gets_a_wide_interval():
    fit = estimate_quietly(afbf.simulate(afbf.two_cone(0.7, 0.2), 129, seed=1), Whittle(2))
    buried, clear = (fit.hurst_upper - fit.hurst_lower).values
    assert buried > 0.3 > 0.05 > clear
    assert fit.hurst_lower[0] < 0.7 < fit.hurst_upper[0]


@pytest.mark.slow
def test_noise_as_large_as_the_pixel_increments_is_fitted():
    model, count = afbf.isotropic(0.6), 12
    fields = afbf.simulate(model, 129, samples=count, seed=1)
    sigma = np.sqrt(2 * model.variogram(1 / 128, 0))
    noisy = fields + np.random.default_rng(1).normal(0, sigma, fields.shape)
    fits = estimate_quietly(noisy, Whittle(2))
    assert_calibrated(fits, 0.6)
    # The candidates with a slight blur have more noise in place of the aliases that it removes.
    assert abs(fits.noise.mean() - sigma) < fits.noise_se.mean() < 0.05 * sigma
    assert estimate_quietly(noisy[0], Whittle(1, noise=False, scales=(1, 99), **BARE)).hurst < 0.3


@pytest.mark.slow
def test_pixel_averages_have_their_own_setting():
    fine = afbf.simulate(afbf.isotropic(0.6), 512, samples=12, seed=1)
    averaged = fine.coarsen(x=8, y=8).mean()
    assert_calibrated(estimate_quietly(averaged, Whittle(2, pixels="average")), 0.6, slack=0.01)
    assert estimate_quietly(averaged[:3], Whittle(2, scales=(1, 32), **BARE)).hurst.mean() > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("hurst", [1.3, 1.8])
def test_h_may_exceed_one(hurst):
    # A periodic field of a pure power law, far larger than the part that is kept.
    frequency = np.hypot(np.fft.fftfreq(512)[:, None], np.fft.rfftfreq(512))
    frequency[0, 0] = np.inf
    noise = np.random.default_rng(1).standard_normal((12, 512, 512))
    fields = np.fft.irfft2(np.fft.rfft2(noise) * frequency ** (-hurst - 1))[:, :100, :100]
    fits = estimate_quietly(fields, Whittle(2, pixels="bandlimited"))
    assert_calibrated(fits, hurst, slack=0.005)


@pytest.mark.slow
def test_holes_and_a_round_region():
    fields = afbf.simulate(afbf.two_cone(0.6, 0.45), 129, samples=16, seed=1)
    mask = np.hypot(fields.y - 0.5, fields.x - 0.5) < 0.5
    mask &= np.random.default_rng(1).random(mask.shape) > 0.01
    assert_calibrated(estimate_quietly(fields, Whittle(2), mask), [0.6, 0.45], slack=0.005)


@pytest.mark.slow
def test_scattered_gaps_do_not_bias_a_rough_anisotropic_field():
    model = afbf.AFBF(profiles.smooth(0.6, 0.3, rotation=0.5))
    fields = afbf.simulate(model, 257, samples=6, seed=1)
    mask = np.random.default_rng(1).random(fields.shape[1:]) > 0.05
    fits = estimate_quietly(fields, Whittle(harmonics=1), mask).isel(angle=slice(None, None, 16))
    assert_calibrated(fits, model.hurst(fits.angle.values), slack=0.01)


def test_non_square_pixels_keep_the_true_angles():
    model = afbf.two_cone(0.6, 0.45, rotation=0.5)
    fields = afbf.simulate(model, (257, 129), samples=16, seed=1)[:, ::2]
    fits = estimate_quietly(fields, Whittle(2, rotation=0.5))
    assert_calibrated(fits, model.hurst(fits.angle.values), slack=0.005)


def test_a_large_image_is_tiled_and_gains_from_every_tile():
    field = afbf.simulate(afbf.isotropic(0.5), (300, 1200), seed=1)
    # A smaller image rules an instrument out less well, which would widen its errors further.
    plain = Whittle(2, noise=False, blur=False, roll_off=False, sharpening=False)
    whole, quarter = (afbf.estimate(part, plain) for part in (field, field[:, :300]))
    assert (abs(whole.hurst - 0.5) < 4 * whole.hurst_se).all()
    assert (quarter.hurst_se / whole.hurst_se).values == pytest.approx([2, 2], rel=0.1)


def test_scales_choose_which_power_law_is_read():
    frequency = np.hypot(np.fft.fftfreq(400)[:, None], np.fft.rfftfreq(400)) * 8 + 1e-9
    gain = frequency ** -np.where(frequency > 1, 1.8, 1.3) * (frequency > 1e-6)
    image = np.fft.irfft2(np.fft.rfft2(np.random.default_rng(1).standard_normal((400, 400))) * gain)
    for scales, hurst in (((2, 7), 0.8), ((9, 64), 0.3)):
        fit = afbf.estimate(
            image, Whittle(1, scales=scales, pixels="bandlimited", noise=False, **BARE)
        )
        assert abs(fit.hurst - hurst) < 4 * fit.hurst_se


@pytest.mark.slow
@given(st.floats(-1e4, 1e4), st.floats(-100, 100), st.floats(-100, 100), st.integers(-3, 9))
def test_offset_tilt_and_gain_change_nothing(offset, tilt_x, tilt_y, power):
    field = afbf.simulate(afbf.two_cone(0.6, 0.45), 49, seed=1)
    moved = -(10.0**power) * field + offset + tilt_x * field.x + tilt_y * field.y
    plain, changed = (estimate_quietly(image, Whittle(2)).hurst for image in (field, moved))
    xr.testing.assert_allclose(plain, changed, atol=1e-4)

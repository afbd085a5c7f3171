"""Verdicts and warnings. Where a warning names a mend, the mend is tried."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import data

import afbf
from afbf import AFBFError, AFBFWarning, Whittle
from afbf.estimators.stacks import estimate_quietly


@pytest.fixture(scope="module")
def field():
    return afbf.simulate(afbf.isotropic(0.5), 257, seed=1).values


def refused(image, estimator=None):
    """The reason, after checking that nothing is claimed."""
    with pytest.warns(AFBFWarning) as caught:
        fit = afbf.estimate(image, estimator)
    assert [str(warning.message) for warning in caught] == fit.warning.item().splitlines()
    assert fit.verdict in ("undetermined", "misfit")
    assert afbf.summary(fit).to_array().isnull().all()
    return fit.warning.item().splitlines()[0]


def assert_mended(image, estimator=None, hurst=0.5, mask=None):
    fit = afbf.estimate(image, estimator, mask=mask)
    assert fit.verdict in ("good", "approximate")
    assert abs(fit.hurst_mean - hurst) < 3.5 * fit.hurst_mean_se


def test_true_fields_are_good():
    fields = afbf.simulate(afbf.two_cone(0.6, 0.45), 129, samples=12, seed=1)
    fits = afbf.estimate(fields, Whittle(2))
    assert set(fits.verdict.values) == set(fits.difference_verdict.values) == {"good"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "reason"),
    [("gravel", "changes with scale"), ("coins", "one texture"), ("checkerboard", "one texture")],
)
def test_photographs_do_not_pass(name, reason):
    assert reason in refused(getattr(data, name)())


def test_a_spectrum_that_levels_off_within_two_octaves_is_put_down_to_grains():
    short, long = (
        afbf.simulate(afbf.isotropic(0.7), 257, seed=1, instrument=afbf.Instrument(roll_off=knee))
        for knee in (7, 40)
    )
    assert "grains of one size" in refused(short)
    assert_mended(long, hurst=0.7)


def test_a_texture_on_a_noisy_background_needs_a_region(field):
    inside = np.hypot(*np.indices(field.shape) - 128) < 70
    image = np.where(inside, field + 20, np.random.default_rng(1).normal(0, 0.01, field.shape))
    assert "Choose a region" in refused(image)
    assert_mended(image, mask=inside)


def test_white_noise_never_gets_an_estimate():
    noise = np.random.default_rng(1).standard_normal((2, 129, 129))
    assert set(estimate_quietly(noise, Whittle()).verdict.values) == {"undetermined"}
    assert "lower bound" in refused(noise[0], Whittle(2, noise=False, roll_off=False))


def test_a_small_blurred_patch_needs_its_blur_but_keeps_its_direction():
    model = afbf.AFBF(0.5, afbf.profiles.smooth(6, 1, rotation=0.5))
    patch = afbf.simulate(model, 100, seed=1, instrument=afbf.Instrument(blur=1.2, noise=0.05))
    assert "give the blur" in refused(patch, Whittle(blur=True, scales=(3, 24)))
    fit = estimate_quietly(patch, Whittle())
    assert fit.band_direction_lower - 0.05 < 0.5 < fit.band_direction_upper + 0.05
    assert fit.band_anisotropy_lower > 0.2
    assert_mended(patch, Whittle(blur=1.2))


def test_a_slope_that_changes_with_scale_is_no_single_h():
    frequency = np.hypot(np.fft.fftfreq(300)[:, None], np.fft.rfftfreq(300)) * 12 + 1e-9
    gain = frequency ** -np.where(frequency > 1, 1.3, 2.2) * (frequency > 1e-6)
    image = np.fft.irfft2(np.fft.rfft2(np.random.default_rng(1).standard_normal((300, 300))) * gain)
    bare = {"blur": False, "roll_off": False, "sharpening": False, "pixels": "bandlimited"}
    assert "Set scales" in refused(image, Whittle(1, scales=(2, 150), noise=False, **bare))
    assert_mended(image, Whittle(1, scales=(2, 10), **bare), hurst=0.3)


@pytest.mark.slow
def test_an_instrument_that_is_ruled_out_drives_h_to_a_bound(field):
    bare = {"blur": False, "roll_off": False, "sharpening": False, "noise": False}
    noisy = field + np.random.default_rng(1).normal(0, 4 * np.diff(field).std(), field.shape)
    assert "lower bound" in refused(noisy, Whittle(1, scales=(2, 8), **bare))
    assert_mended(noisy, Whittle(1))
    blurred = afbf.simulate(afbf.isotropic(0.5), 257, seed=1, instrument=afbf.Instrument(blur=2))
    assert "upper bound" in refused(blurred, Whittle(1, scales=(6, 13), **bare))
    assert_mended(blurred, Whittle(1))


def test_a_tiny_region_needs_a_larger_one(field):
    reason, fit = refused(field[:16, :16]), estimate_quietly(field[:16, :16], Whittle())
    assert "too few pixels. Use a larger region" in reason
    assert f"(± {1.96 * max(fit.hurst_mean_se, fit.hurst_se.min()):.2f})" in reason
    assert_mended(field[:64, :64])


def test_a_roll_off_near_the_pixels_needs_finer_ones():
    camera = afbf.Instrument(roll_off=32)
    fine = afbf.simulate(afbf.isotropic(0.5), 769, seed=2, instrument=camera).values
    assert "Use finer pixels" in refused(fine[::4, ::4])
    assert_mended(fine[:193, :193])


def test_a_texture_under_noise_needs_repeated_images_averaged(field):
    texture = field[:129, :129]
    repeats = texture + np.random.default_rng(1).normal(0, 5 * texture.std(), (400, 129, 129))
    assert "verage repeated images" in refused(repeats[0], Whittle(2))
    assert_mended(repeats.mean(0), Whittle(2))


def test_too_few_grey_levels(field):
    levels = (field - field.min()) / np.ptp(field)
    assert "too few grey levels" in refused(np.round(15 * levels), Whittle(2))
    assert_mended(np.round(255 * levels), Whittle(2))


@pytest.mark.slow
def test_sectors_that_miss_the_edges_are_told_to_give_way():
    image = afbf.simulate(afbf.two_cone(0.7, 0.4, rotation=0.4), 193, seed=1)
    with pytest.warns(AFBFWarning, match="Leave sectors and harmonics out"):
        afbf.estimate(image, Whittle(2))
    assert_mended(image, hurst=0.55)


@settings(max_examples=6)
@given(
    st.integers(16, 70),
    st.integers(16, 70),
    st.sampled_from([0.2, 1, 3]),
    st.sampled_from([np.asarray, np.round, np.exp, np.sign, np.sort, np.cumsum]),
)
def test_any_small_image_gets_finite_numbers_or_a_refusal(rows, columns, aspect, change):
    image = afbf.simulate(afbf.isotropic(0.5), (rows, columns), seed=1)
    values = change((image - image.mean()).values).reshape(image.shape)
    image = image.copy(data=values).assign_coords(y=image.y * aspect)
    try:
        fit = estimate_quietly(image, Whittle())
    except AFBFError as error:
        assert "region" in str(error)
    else:
        assert np.isfinite(
            fit[["hurst", "hurst_se", "topothesy", "hurst_p_value"]].to_array()
        ).all()
        assert ((fit.hurst_lower <= fit.hurst) & (fit.hurst <= fit.hurst_upper)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sectors": 0}, "sectors must be"),
        ({"sectors": 4, "harmonics": 1}, "exclude each other"),
        ({"scales": (8, 4)}, "shortest, longest"),
        ({"scales": (2000, 4000)}, "too few frequencies"),
        ({"noise": "yes"}, "noise must be"),
        ({"blur": "yes"}, "blur must be"),
        ({"blur": -1}, "blur must be greater"),
        ({"blur": [0.1, 0.2]}, "pairs"),
        ({"blur": [(0.1, 90), (0.2, 50)]}, "share of 1"),
        ({"roll_off": float("nan")}, "roll_off must be"),
        ({"scan_lines": "diagonal"}, "scan_lines must be"),
        ({"units": "furlong"}, "units must be"),
        ({"pixels": "box"}, "pixels must be"),
    ],
)
def test_bad_settings_are_refused(field, options, message):
    with pytest.raises(AFBFError, match=message):
        afbf.estimate(field, Whittle(**options))

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import afbf
from afbf import AFBFError, AFBFWarning, Whittle
from afbf.estimators.estimate import estimate_quietly


@pytest.fixture(scope="module")
def field():
    return afbf.simulate(afbf.isotropic(0.5), 257, seed=1).values


def cautions(image, estimator=None):
    with pytest.warns(AFBFWarning) as caught:
        fit = afbf.estimate(image, estimator)
    assert [str(warning.message) for warning in caught] == fit.warning.item().splitlines()
    return fit.warning.item()


def test_true_fields_raise_none():
    fits = estimate_quietly(
        afbf.simulate(afbf.two_cone(0.6, 0.45), 129, samples=30, seed=1), Whittle(2)
    )
    assert set(fits.warning.values) == {""}
    assert fits.misfit_p_value.min() > 1e-4


def test_gravel_is_no_such_field():
    assert "not a fractional Brownian field" in cautions(data.gravel())


def test_a_texture_on_a_flat_background(field):
    radius = np.hypot(*np.indices(field.shape) - 128)
    assert "Choose a region" in cautions(np.where(radius < 70, field + 20, 0))


def test_white_noise_sits_on_the_lower_bound():
    noise = np.random.default_rng(1).standard_normal((129, 129))
    assert "lower bound" in cautions(noise, Whittle(2, noise=False))


def test_white_noise_never_gets_a_confident_estimate():
    noise = np.random.default_rng(1).standard_normal((10, 129, 129))
    assert "" not in estimate_quietly(noise, Whittle()).warning.values


def test_heavy_blur_sits_on_the_upper_bound(field):
    assert "upper bound" in cautions(ndimage.gaussian_filter(field, 3), Whittle(2, scales=(4, 16)))


def test_slight_blur_costs_only_the_finest_scales(field):
    mirrored = np.pad(field, 64, "reflect")
    fine = np.hypot(*np.meshgrid(*[np.fft.fftfreq(385)] * 2))
    gain = np.exp(-((np.maximum(fine - 0.25, 0) / 0.15) ** 2))
    blurred = np.fft.ifft2(np.fft.fft2(mirrored) * gain).real[64:-64, 64:-64]
    assert "under 4 pixels were left out" in cautions(blurred, Whittle(2))
    assert abs(estimate_quietly(blurred, Whittle(2)).hurst - 0.5).max() < 0.05
    with pytest.warns(AFBFWarning, match="under 4 pixels"):
        test = afbf.isotropy_test(blurred, Whittle(2))
    assert test.statistic == afbf.isotropy_test(blurred, Whittle(2, scales=(4, 999))).statistic


def test_too_few_grey_levels(field):
    levels = (field - field.min()) / np.ptp(field)
    assert "too few grey levels" in cautions(np.round(15 * levels), Whittle(2))
    assert afbf.estimate(np.round(255 * levels), Whittle(2)).warning == ""


def test_too_few_sectors_for_a_narrow_cone():
    image = afbf.simulate(afbf.elementary(0.5, 0.2, 1.3), 129, seed=1)
    assert "more sectors" in cautions(image, Whittle(2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sectors": 0}, "sectors must be"),
        ({"sectors": 4, "harmonics": 1}, "exclude each other"),
        ({"scales": (8, 4)}, "shortest, longest"),
        ({"scales": (2000, 4000)}, "too few frequencies"),
        ({"noise": "yes"}, "noise must be"),
        ({"pixels": "box"}, "pixels must be"),
    ],
)
def test_bad_settings_are_refused(field, options, message):
    with pytest.raises(AFBFError, match=message):
        afbf.estimate(field, Whittle(**options))

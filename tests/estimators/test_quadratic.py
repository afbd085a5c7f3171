import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import afbf
from afbf import AFBFError, AFBFWarning, QuadraticVariations
from afbf.estimators.stacks import estimate_quietly
from afbf.estimators.variations import Variations


@pytest.mark.parametrize(
    ("hurst", "gamma"), [(0.5, 1.8212), (0.7, 1.5649), (1, 1.17), (1.2, 0.9157)]
)
def test_the_papers_asymptotic_variance(hurst, gamma):
    assert QuadraticVariations().asymptotic_variance(hurst) == pytest.approx(gamma, abs=1e-4)


@pytest.mark.parametrize(("taps", "dilations"), [((1, -1), (1, 3)), ((1, -3, 3, -1), (1, 2, 4))])
def test_finite_moments_match_dense_matrices_and_tend_to_gamma(taps, dilations):
    variations, hurst, n = Variations(taps, dilations), 0.35, 60
    lag = np.arange(n)
    covariance = -(abs(lag[:, None] - lag) ** (2 * hurst))
    forms = []
    for u in dilations:
        span = (len(taps) - 1) * u
        rows = sum(a * np.eye(n - span, n, k * u) for k, a in enumerate(taps))
        forms.append(rows.T @ rows @ covariance / np.trace(rows @ covariance @ rows.T))
    relative = np.array([[2 * np.trace(a @ b) for a in forms] for b in forms])
    slope = np.polyfit(2 * np.log(dilations), np.eye(len(dilations)), 1)[0]
    mean, variance = variations.moments(lag ** (2 * hurst))
    assert variance == pytest.approx(slope @ relative @ slope)
    assert mean == pytest.approx(hurst - slope @ np.diag(relative) / 2)
    long = variations.moments(np.arange(20_000) ** (2 * hurst))[1]
    assert 20_000 * long == pytest.approx(variations.asymptotic_variance(hurst), rel=5e-3)


@pytest.mark.parametrize("hurst", [0.15, 0.5, 0.85])
@pytest.mark.filterwarnings("ignore:H changes with scale")
def test_estimates_of_fbm_are_unbiased_and_their_intervals_cover(hurst):
    count = 400
    fits = afbf.estimate(afbf.fbm(hurst, 2049, samples=count, seed=1), QuadraticVariations())
    assert fits.hurst.mean() == pytest.approx(
        hurst, abs=4 * float(fits.hurst.std()) / np.sqrt(count)
    )
    covered = ((fits.hurst_lower < hurst) & (hurst < fits.hurst_upper)).mean()
    assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / count))


@given(st.floats(-1e3, 1e3), st.floats(-1e3, 1e3), st.floats(1e-3, 1e3))
def test_offset_slope_and_gain_change_nothing(offset, slope, gain):
    path = afbf.fbm(0.4, 257, seed=1)
    plain, moved = (
        afbf.estimate(signal, QuadraticVariations()).hurst.item()
        for signal in (path, offset + slope * path.x + gain * path)
    )
    assert moved == pytest.approx(plain, abs=1e-6)


def test_a_signal_too_smooth_for_the_filter_warns():
    with pytest.warns(AFBFWarning, match="too smooth"):
        afbf.estimate(afbf.fbm(0.8, 1025, seed=1).cumsum(), QuadraticVariations(filter=[1, -1]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: QuadraticVariations(filter=[1, 1]), "order 1"),
        (lambda: QuadraticVariations(dilations=[2, 2]), "different"),
        (lambda: afbf.estimate(np.arange(5.0) ** 0.5, QuadraticVariations()), "too short"),
        (lambda: afbf.estimate(np.arange(50.0), QuadraticVariations()), "smooth trend"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(AFBFError, match=message):
        call()


def test_the_verdict_tells_noise_and_a_change_with_scale():
    paths = afbf.fbm(0.7, 16385, samples=40, seed=1)
    noise = np.random.default_rng(1).standard_normal(paths.shape) * float(paths.diff("x").std())
    for signal, verdict in (
        (paths, "good"),
        (paths + noise / 2, "approximate"),
        (np.diff(noise), "undetermined"),
    ):
        fit = estimate_quietly(signal, afbf.QuadraticVariations())
        assert (fit.verdict == verdict).sum() >= 38
        assert ((fit.verdict == "good") == (fit.warning == "")).all()


@pytest.mark.parametrize("hurst", [0.3, 0.8, 0.95])
def test_fractional_noise_is_told_from_a_path(hurst):
    noise = afbf.fbm(hurst, 4001, samples=20, seed=1).diff("x") + 0.01 * np.arange(4000)
    fits = estimate_quietly(noise, QuadraticVariations())
    assert set(fits.verdict.values) <= {"misfit", "undetermined"}
    said = [float(text.split("H near ")[1][:4]) for text in fits.warning.values]
    assert np.mean(said) == pytest.approx(hurst, abs=0.02)


@pytest.mark.parametrize(("hurst", "noise"), [(0.1, 0), (0.24, 0), (0.7, 0.01), (0.7, 0.1)])
def test_a_rough_or_noisy_path_is_not_taken_for_increments(hurst, noise):
    paths = afbf.fbm(hurst, 4001, samples=20, seed=1)
    paths = paths + noise * np.random.default_rng(1).normal(size=paths.shape)
    fits = estimate_quietly(paths, QuadraticVariations())
    assert not any("increments" in text for text in fits.warning.values)

from math import pi

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import afbf
from afbf import AFBFError, AFBFWarning, Radon
from afbf.estimators.stacks import estimate_quietly

# Biermé and Richard (2008): bias and standard deviation at θ = 0 and at π/2.
TABLE_1 = {
    (0.7, 0): (-0.047, 0.049, -0.045, 0.045),
    (0.5, 0): (-0.092, 0.052, -0.095, 0.052),
    (0.2, 0): (-0.239, 0.055, -0.245, 0.062),
    (0.5, 1): (-0.034, 0.069, -0.035, 0.071),
    (0.2, 1): (-0.112, 0.079, -0.131, 0.082),
}
TABLE_2 = {
    (0.7, 0.7, 0): (0.068, 0.041, 0.069, 0.041),
    (0.2, 0.2, 0): (0.156, 0.052, 0.160, 0.050),
    (0.7, 0.2, 0): (0.072, 0.041, 0.157, 0.052),
    (0.7, 0.2, 1): (-0.002, 0.061, 0.029, 0.078),
    (0.5, 0.2, 2): (-0.003, 0.103, 0.007, 0.117),
    (0.7, 0.5, 3): (-0.026, 0.131, -0.014, 0.137),
}


def assert_near_published(predicted, published):
    assert predicted.bias.values == pytest.approx(published[::2], abs=0.02)
    assert predicted["std"].values == pytest.approx(published[1::2], rel=0.13)


@pytest.mark.parametrize(("hurst", "subsample"), TABLE_1)
def test_predictions_match_table_1(hurst, subsample):
    predicted = afbf.predict(afbf.isotropic(hurst), 513, Radon(subsample=subsample))
    assert_near_published(predicted, TABLE_1[hurst, subsample])


@pytest.mark.parametrize(("h_h", "h_v", "subsample"), TABLE_2)
def test_predictions_match_table_2(h_h, h_v, subsample):
    model, estimator = afbf.two_cone(h_h, h_v), Radon(subsample=subsample)
    predicted = afbf.predict(model, 513, estimator, method=afbf.Spectral())
    assert_near_published(predicted, TABLE_2[h_h, h_v, subsample])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "estimator"),
    [
        pytest.param(None, Radon(), marks=pytest.mark.slow),
        (afbf.Spectral(), Radon(subsample=1, window="hann")),
        (afbf.TurningBands(0.25), Radon(filter=[1, -3, 3, -1], dilations=[1, 3])),
        pytest.param(None, Radon(angles=[0.4, -1.2], window="gaussian"), marks=pytest.mark.slow),
    ],
    ids=["true", "spectral", "bands", "oblique"],
)
def test_predictions_match_monte_carlo(method, estimator):
    model, shape, count = afbf.two_cone(0.6, 0.4, rotation=0.2), (97, 129), 250
    predicted = afbf.predict(model, shape, estimator, method=method)
    fields = afbf.simulate(model, shape, method=method, samples=count, seed=1)
    errors = estimate_quietly(fields, estimator).hurst - predicted.truth
    assert (
        abs(errors.mean("sample") - predicted.bias) < 4 * predicted["std"] / np.sqrt(count)
    ).all()
    assert (abs(errors.std("sample") / predicted["std"] - 1) < 4 / np.sqrt(2 * count)).all()


def test_on_the_axes_it_is_the_papers_formula():
    image = afbf.simulate(afbf.isotropic(0.6), (65, 129), seed=1).values

    def by_hand(projection):
        fine = projection[2:] - 2 * projection[1:-1] + projection[:-2]
        coarse = projection[4:] - 2 * projection[2:-2] + projection[:-4]
        return np.log(np.mean(coarse**2) / np.mean(fine**2)) / (2 * np.log(2)) - 0.5

    expected = [by_hand(image.mean(0)[::2]), by_hand(image.mean(1)[::2])]
    assert estimate_quietly(image, Radon(subsample=1)).hurst.values == pytest.approx(expected)


def test_oblique_directions_are_read_the_right_way_round_and_unsmoothed():
    model, count = afbf.two_cone(0.7, 0.4, rotation=0.5), 24
    estimator = Radon(angles=[0.5, 0.5 - pi / 2], subsample=1, window="hann")
    fields = afbf.simulate(model, (257, 321), method=afbf.Spectral(), samples=count, seed=1)
    hurst = estimate_quietly(fields, estimator).hurst
    assert (abs(hurst.mean("sample") - [0.7, 0.4]) < 4 * hurst.std("sample") / np.sqrt(count)).all()
    # Interpolation would make white noise, whose projections have H = 0, look smooth.
    noise = np.random.default_rng(1).standard_normal((count, 257, 321))
    hurst = estimate_quietly(noise, Radon(angles=[0.5])).hurst
    assert hurst.mean() == pytest.approx(-0.5, abs=4 * float(hurst.std()) / np.sqrt(count))


def test_aliasing_ruins_it_on_a_true_anisotropic_field_and_it_says_so():
    model = afbf.two_cone(0.7, 0.2)
    assert afbf.predict(model, 513, Radon()).bias[0] == pytest.approx(-1.195, abs=0.005)
    with pytest.warns(AFBFWarning) as issued:
        fit = afbf.estimate(afbf.simulate(model, 513, seed=1), Radon())
    assert "impossible at 0°" in str(issued[0].message)
    assert "swamped Radon at 0°" in str(issued[1].message)
    assert fit.verdict == "undetermined"


@pytest.mark.parametrize(
    ("hurst", "estimator", "camera", "warning"),
    [
        (0.7, Radon(), None, ""),
        (0.4, Radon(subsample=1), None, ""),
        (0.25, Radon(), None, "too low"),
        (0.7, Radon(angles=[0.8]), None, "too low"),
        (0.6, Radon(), afbf.Instrument(noise=0.4), "too low"),
        (0.7, Radon(angles=[pi / 2]), afbf.Instrument(scan_lines=0.03), "too low"),
        (0.4, Radon(), afbf.Instrument(blur=0.6), "too high"),
        (0.4, Radon(subsample=2), afbf.Instrument(blur=0.6), ""),
    ],
)
def test_it_warns_where_the_exact_bias_is_large(hurst, estimator, camera, warning):
    model = afbf.isotropic(hurst)
    bias = afbf.predict(model, 257, estimator, instrument=camera).bias
    assert ((abs(bias) > 0.15) == bool(warning)).all()
    fields = afbf.simulate(model, 257, samples=10, seed=1, instrument=camera)
    fit = estimate_quietly(fields, estimator)
    assert (abs(fit.likely_bias.mean("sample") - bias) < 0.03 + 0.2 * abs(bias)).all()
    right = fit.warning.str.contains(warning) if warning else fit.warning == ""
    assert right.sum() >= 9
    assert ((fit.verdict == "undetermined") == (fit.warning != "")).all()


@given(st.integers(8, 40), st.integers(8, 40), st.floats(0, 1), st.integers(0, 99))
def test_an_impossible_h_never_goes_unwarned(rows, columns, memory, seed):
    noise = np.random.default_rng(seed).standard_normal((rows, columns))
    fit = estimate_quietly(noise + memory * noise.cumsum(0).cumsum(1), Radon())
    impossible = bool(((fit.hurst <= 0) | (fit.hurst >= 2)).any())
    assert ("impossible" in fit.warning.item()) == impossible
    assert np.isfinite(fit.likely_bias).all()


def test_a_band_on_the_projection_axis_biases_it():
    bands = afbf.predict(afbf.isotropic(0.5), 257, Radon(), method=afbf.TurningBands(0.02))
    assert bands.bias[0] == pytest.approx(-0.39, abs=0.01)


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.ones((64, 64)), "constant"),
        (np.eye(5), "too small"),
        (np.where(np.eye(64), np.nan, 1), "use Whittle"),
    ],
)
def test_images_it_cannot_read_are_refused(image, message):
    with pytest.raises(AFBFError, match=message):
        afbf.estimate(image, Radon())

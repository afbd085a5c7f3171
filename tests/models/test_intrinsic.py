from itertools import pairwise
from math import pi

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

import afbf
from afbf import AFBFError, Intrinsic, profiles
from afbf.core.grids import Grid
from afbf.simulators.base import lag_variogram

CROSSING = Intrinsic(profiles.smooth(0.6, 1.6, rotation=0.4), profiles.step([0.2, 1.1], [4, 1]))
MODELS = {"1": Intrinsic(1), "1.35": Intrinsic(1.35), "1.9": Intrinsic(1.9), "crossing": CROSSING}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def covariance_by_quadrature(model, step, gap):
    """∫ 4 (1 − cos step·ξ)² cos(gap·ξ) f(ξ) dξ, with no closed form in it.

    Along a ray the integrand is a sum of cosines, whose tails go to a Fourier quadrature.
    """

    def on_ray(theta):
        unit, power = np.array([np.cos(theta), np.sin(theta)]), 2 * float(model.hurst(theta)) + 1
        a, b = abs(unit @ step), unit @ gap

        def near(r):
            return np.sinc(r / (2 * pi)) ** 4 * np.cos(b / a * r)

        total = integrate.quad(near, 0, 1, weight="alg", wvar=(4 - power, 0), limit=2000)[0]
        for k, weight in zip(range(-2, 3), (1, -4, 6, -4, 1), strict=True):
            if rate := abs(k + b / a):
                tail = integrate.quad(lambda r: r**-power, 1, np.inf, weight="cos", wvar=rate)[0]
            else:
                tail = 1 / (power - 1)
            total += weight * tail
        return 2 * float(model.topothesy(theta)) * a ** (power - 1) * total

    kinks = [np.add(gap, k * np.array(step)) for k in range(-2, 3)] + [step]
    edges = np.unique([*(np.arctan(-x / y) for x, y in kinks if y), *model.breaks, -pi / 2, pi / 2])
    edges = edges[np.diff(edges, append=9) > 1e-9]
    nodes, weights = np.polynomial.legendre.leggauss(14)
    return sum(
        (end - start) / 2 * weight * on_ray(start + (end - start) * (node + 1) / 2)
        for start, end in pairwise(edges)
        for node, weight in zip(nodes, weights, strict=True)
    )


def covariance(variogram, step, gap):
    """Of the second differences of this step, at two points `gap` apart."""
    x, y = (g + np.arange(-2, 3) * s for g, s in zip(gap, step, strict=True))
    return -np.array([1, -4, 6, -4, 1]) @ variogram(x, y)


def drawn_variogram(model, size):
    table = lag_variogram(model, Grid.of(size), afbf.TwoScale())
    return lambda x, y: table[size - 1 + np.where(x < 0, -y, y), abs(x)]


@every_model
@pytest.mark.parametrize(("step", "gap"), [((1, 2), (0, 0)), ((2, 1), (1, 3))])
def test_second_differences_have_the_covariance_of_the_density(model, step, gap):
    step, gap = np.array(step), np.array(gap)
    expected = covariance_by_quadrature(model, step / 32, gap / 32)
    assert covariance(model.variogram, step / 32, gap / 32) == pytest.approx(expected, rel=2e-4)
    assert covariance(drawn_variogram(model, 33), step, gap) == pytest.approx(expected, rel=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [MODELS["1.9"], Intrinsic(CROSSING.hurst)], ids=["1.9", "crossing"]
)
def test_samples_have_that_covariance_from_a_pixel_to_half_the_side(model):
    count = 200
    fields = afbf.simulate(model, 33, samples=count, seed=1).values[:, ::-1]
    for dx, dy in [(1, 0), (0, 1), (3, -3), (16, 0), (16, 16)]:
        bends = fields[:, 16 + dy, 16 + dx] - 2 * fields[:, 16, 16] + fields[:, 16 - dy, 16 - dx]
        expected = covariance(model.variogram, (dx / 32, dy / 32), (0, 0))
        assert np.mean(bends**2) == pytest.approx(expected, rel=3.5 * np.sqrt(2 / count))
    pooled = (np.diff(fields, 2, axis=2) ** 2).mean((1, 2))
    expected = covariance(model.variogram, (1 / 32, 0), (0, 0))
    assert pooled.mean() == pytest.approx(expected, abs=3.5 * pooled.std() / np.sqrt(count))


@settings(max_examples=15)
@given(st.floats(0.05, 0.95), st.floats(0.05, 0.95), st.floats(-1, 1))
def test_below_one_it_has_the_second_differences_of_the_afbf(first, second, turn):
    hurst, lags = profiles.cones(first, second, rotation=turn), ((0.1, 0.03), (0.05, -0.2))
    expected = covariance(afbf.AFBF(hurst).variogram, *lags)
    assert covariance(Intrinsic(hurst).variogram, *lags) == pytest.approx(expected, abs=1e-9)


def test_one_seed_passes_through_one_without_a_jump():
    below, at, above = (afbf.simulate(Intrinsic(h), 33, seed=1).values for h in (0.999, 1, 1.001))
    assert 0 < np.abs(above - below).max() < 0.01 * np.ptp(at)
    assert np.abs(above - 2 * at + below).max() < 1e-4 * np.ptp(at)


def test_a_sample_is_the_afbf_less_its_plane():
    ours, plain = (afbf.simulate(m(0.8), (21, 33), seed=1) for m in (Intrinsic, afbf.AFBF))
    y, x = np.indices(plain.shape).reshape(2, -1)
    design = np.column_stack([np.ones(len(x)), x, y])
    rest = plain.values.ravel() - design @ np.linalg.lstsq(design, plain.values.ravel())[0]
    rest = rest.reshape(plain.shape)
    assert ours.values == pytest.approx(rest - rest[-1, 0], abs=0.01 * np.ptp(rest))


def test_many_lags_at_once_are_the_same_as_one_by_one():
    lags = np.linspace(-1, 1, 81)
    table = afbf.variogram(CROSSING, lags, lags)
    assert table.long_name == "generalised variogram"
    assert np.diag(table[::-1]) == pytest.approx(CROSSING.variogram(lags, lags[::-1]), abs=1e-10)


def test_a_narrow_cone_warns():
    with pytest.warns(afbf.AFBFWarning, match="off by"):
        afbf.simulate(Intrinsic(1.4, profiles.step([0.3, 0.32], [1, 0])), 33, seed=1)


@pytest.mark.slow
def test_predict_agrees_with_sampling():
    model, count = Intrinsic(profiles.smooth(1.1, 1.3)), 100
    radon = afbf.Radon(filter=[1, -3, 3, -1])
    predicted = afbf.predict(model, 65, radon)
    fits = [
        radon.fit(afbf.extend.Raster(f, (1, 1)))
        for f in afbf.simulate(model, 65, samples=count, seed=1).values
    ]
    hurst = np.array([fit.hurst for fit in fits])
    gap = hurst.mean(0) - predicted.truth - predicted.bias
    assert np.all(abs(gap) < 3.5 * predicted["std"] / np.sqrt(count))
    assert hurst.std(0) == pytest.approx(predicted["std"], rel=3.5 / np.sqrt(2 * count))


def test_it_is_swept_through_one_and_whittle_is_unbiased():
    study = {
        "shape": 65,
        "model": {"kind": "intrinsic"},
        "estimator": {"kind": "whittle", "sectors": 2},
        "axes": {"model": {"hurst": [0.99, 1.0, 1.01, 1.7]}},
    }
    result = afbf.sweep(study, workers=1, progress=False)
    assert np.abs(result.bias.values).max() < 0.01
    spread = result["std"].values[:3, 0]
    assert spread == pytest.approx(spread[1], rel=0.01)


def test_its_theory():
    theory = afbf.regularity(Intrinsic(profiles.cones(1.7, 1.2)), [0, pi / 2])
    assert theory.line_holder.values.tolist() == [1.2, 1.2]
    assert theory.directional_hurst.values.tolist() == [1.7, 1.2]
    assert theory.lass_index == 1
    assert not theory.has_tangent_field
    assert afbf.tangent_field(Intrinsic(profiles.cones(1.7, 0.4))).least_hurst == 0.4


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Intrinsic(2), "between 0 and 2"),
        (lambda: Intrinsic(profiles.smooth(1, 0)), "between 0 and 2"),
        (lambda: Intrinsic(1.2, -1), "not be negative"),
        (lambda: afbf.simulate(CROSSING, 17, method=afbf.Spectral()), "second differences"),
        (lambda: afbf.simulate(CROSSING, 17, method=afbf.TurningBands()), "default simulator"),
        (lambda: afbf.simulate(MODELS["1"], 17, method=afbf.Stein()), "TwoScale"),
    ],
)
def test_bad_requests_are_refused(build, message):
    with pytest.raises(AFBFError, match=message):
        build()

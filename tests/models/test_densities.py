"""Variograms of Bonami and Estrade's densities, against quadratures that share no code."""

import json
import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special
from scipy.integrate import quad

import afbf
from afbf import examples

LAGS = [(0.02, 0.01), (-0.7, 0.4)]


def over_directions(of_ray, x, y, breaks=()):
    """2 ∫ of_ray(θ, |x·u(θ)|) dθ over a half turn."""
    edges = [*np.unique(np.mod([0, np.arctan2(y, x) + np.pi / 2, *breaks], np.pi)), np.pi]

    def integrand(theta):
        return of_ray(theta, abs(x * np.cos(theta) + y * np.sin(theta)))

    return 2 * sum(quad(integrand, a, b, epsabs=0, epsrel=1e-8)[0] for a, b in pairwise(edges))


def power_ray(h, t):
    """Twice C(h) t^(2h) of their (1.3)."""
    return np.pi / 4 / (h * special.gamma(2 * h) * np.sin(np.pi * h)) * t ** (2 * h)


def matern(h, r):
    return np.pi / h - 2 * np.pi * (r / 2) ** h * special.kv(h, r) / special.gamma(h + 1)


@pytest.mark.parametrize("lag", LAGS)
def test_example_1(lag):
    def of_ray(theta, t):
        return power_ray(0.2 + 0.6 * np.sin(theta - 0.4) ** 2, t)

    model, wanted = examples.example_1(0.2, 0.8, rotation=0.4), over_directions(of_ray, *lag)
    assert_allclose(model.variogram(*lag), wanted, rtol=1e-7)
    assert_allclose(afbf.DensityField(model.density).variogram(*lag), wanted, rtol=1e-6)


@pytest.mark.parametrize("lag", LAGS)
def test_example_2(lag):
    def of_ray(theta, t):
        h = 0.3 + 1.2 * np.sin(theta - 0.4) ** 2

        def mass(s):
            return s * t ** (2 * h) * (t * t + s * s) ** (-h - 1)

        near = quad(lambda s: 2 * np.sin(s / 2) ** 2 * mass(s), 0, 1, epsabs=1e-14, limit=200)[0]
        waves = quad(mass, 1, np.inf, weight="cos", wvar=1, epsabs=1e-12)[0]
        return near + (1 + t**-2) ** -h / (2 * h) - waves

    model = examples.example_2(0.3, 1.5, rotation=0.4)
    assert_allclose(model.variogram(*lag), over_directions(of_ray, *lag), rtol=1e-6)


@pytest.mark.parametrize("h", [0.05, 0.5, 1.0, 3.5])
def test_isotropic_example_2_is_matern(h):
    r = np.geomspace(1e-2, 30, 600)  # so many lags are read from a table
    found = examples.example_2(h, h).variogram(0.6 * r, -0.8 * r)
    assert_allclose(found, matern(h, r), rtol=1e-6)


def two_powers(h1, h2, x, y):
    """f = ∫ s exp(−s |ξ₁|^a) exp(−s |ξ₂|^b) ds, which separates the two frequencies."""
    a, b = h1 + 1, h2 + 1

    def lost(power, t):
        """The share of ∫ exp(−ξ^power) dξ that cos tξ takes away."""
        if t > 1e5:
            return 1.0
        whole = special.gamma(1 + 1 / power)
        if t < 1:
            return (
                quad(lambda u: 2 * np.sin(t * u / 2) ** 2 * np.exp(-(u**power)), 0, 30)[0] / whole
            )
        return 1 - quad(lambda u: np.exp(-(u**power)), 0, 30, weight="cos", wvar=t)[0] / whole

    def integrand(log_s):
        p, q = lost(a, abs(x) * np.exp(-log_s / a)), lost(b, abs(y) * np.exp(-log_s / b))
        return np.exp(log_s * (2 - 1 / a - 1 / b)) * (p + q - p * q)

    total = 0.25 * sum(map(integrand, np.arange(-40, 45, 0.25)))
    return 4 * special.gamma(1 + 1 / a) * special.gamma(1 + 1 / b) * total


@pytest.mark.parametrize("lag", [*LAGS, (0.3, 0), (0, 0.3)])
def test_example_3(lag):
    wanted = two_powers(0.2, 0.8, *lag)
    assert_allclose(examples.example_3(0.2, 0.8).variogram(*lag), wanted, rtol=1e-6)
    turned = complex(*lag) * np.exp(0.4j)
    found = examples.example_3(0.2, 0.8, rotation=0.4).variogram(turned.real, turned.imag)
    assert_allclose(found, wanted, rtol=1e-6)


@pytest.mark.parametrize("lag", LAGS)
def test_example_4(lag):
    def of_ray(theta, t):
        return (1 if np.cos(2 * (theta - 0.4)) > 0 else 9) * power_ray(0.35, t)

    model = examples.example_4(0.35, 1, 3, profile="cones", rotation=0.4)
    wanted = over_directions(of_ray, *lag, breaks=[0.4 - np.pi / 4, 0.4 + np.pi / 4])
    assert_allclose(model.variogram(*lag), wanted, rtol=1e-7)
    assert_allclose(afbf.DensityField(model.density).variogram(*lag), wanted, rtol=1e-6)


def test_an_oblique_ridge_is_found_and_integrated():
    def density(a, b):
        return np.exp(-((0.8 * b - 0.6 * a) ** 2)) / (1 + (0.8 * a + 0.6 * b) ** 2)

    model = afbf.DensityField(density)
    assert_allclose(model.breaks, [np.arctan2(0.6, 0.8)], atol=1e-10)
    found = afbf.variogram(model, [-1, 0.1, 2], [0.3, 1])
    along, across = 0.6 * found.y + 0.8 * found.x, 0.8 * found.y - 0.6 * found.x
    assert_allclose(found, np.pi**1.5 * (1 - np.exp(-abs(along) - across**2 / 4)), rtol=1e-6)


def test_a_rippled_density_is_accepted():
    model = afbf.DensityField(lambda a, b: (2 + np.cos(a / 2)) * (1 + a * a + b * b) ** -1.5)
    shifted = matern(0.5, np.hypot([0.5, 1.5], 0.3)).mean() - matern(0.5, 0.5)
    with pytest.warns(afbf.AFBFWarning, match="may be off"):
        found = model.variogram(1, 0.3)
    assert_allclose(found, 2 * matern(0.5, np.hypot(1, 0.3)) + shifted, rtol=0.01)


def test_a_sharp_edge_is_warned_of():
    with pytest.warns(afbf.AFBFWarning, match="may be off"):
        found = afbf.DensityField(lambda a, b: a * a + b * b < 9).variogram(1, 0)
    assert_allclose(found, 9 * np.pi - 6 * np.pi * special.j1(3), rtol=0.05)


@given(st.floats(-3, 3), st.floats(0.01, 3), st.floats(0.2, 5))
def test_example_3_is_even_and_scales_with_two_powers(x, y, scale):
    model = examples.example_3(0.2, 0.8)
    found = model.variogram(-x * scale ** (1 / 1.2), -y * scale ** (1 / 1.8))
    assert_allclose(found, scale ** (2 - 1 / 1.2 - 1 / 1.8) * model.variogram(x, y), rtol=1e-5)


@pytest.mark.parametrize(
    ("density", "message"),
    [
        (lambda a, b: np.exp(-((a - 1) ** 2) - b * b), "not even"),
        (lambda a, b: np.cos(a) / (1 + a * a + b * b) ** 2, "negative"),
        (lambda a, b: np.sqrt(1 - a * a), "NaN"),
        (lambda a, b: 0 * a, "zero"),
        (lambda a, b: 1, "at infinity"),
        (lambda a, b: 1 / (1 + a * a + b * b), "at infinity"),
        (lambda a, b: 1 / (1 + a * a + b * b) / np.log(2 + a * a + b * b), "at infinity"),
        (lambda a, b: (a * a + b * b) ** -2.0, "at the origin"),
        (lambda a, b: np.exp(-a * a - b * b) / abs(b), "around the direction θ = 0"),
        (lambda a, b: np.exp(-((b - 0.37 * a) ** 2)), "around the direction θ = 0.354"),
        (lambda a: a, "two arrays"),
        (lambda a, b: 1j * a, "real array"),
        (0.5, "must be f"),
    ],
)
def test_what_is_no_density_is_refused(density, message):
    with pytest.raises(afbf.AFBFError, match=message):
        afbf.DensityField(density)


def test_a_pole_off_the_origin_is_refused_when_it_is_integrated():
    model = afbf.DensityField(lambda a, b: np.exp(-a * a - b * b) / ((abs(a) - 1) ** 2 + b * b))
    with pytest.raises(afbf.AFBFError, match="not integrable"):
        afbf.variogram(model, 1, 0.3)


def test_a_changed_function_is_not_served_from_the_cache():
    gain = [1.0]

    def density(a, b):
        return gain[0] * np.exp(-a * a - b * b)

    for gain[0] in (1.0, 3.0):
        found = afbf.DensityField(density).variogram(2, 0)
        assert_allclose(found, gain[0] * np.pi * (1 - np.exp(-1)), rtol=1e-6)


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        ("example_1", {"h1": 0.3, "h2": 0.6, "profile": "linear"}),
        ("example_2", {"h1": 0.3, "h2": 1.6, "rotation": 0.4}),
        ("example_3", {"h1": 0.3, "h2": 0.6, "rotation": 0.4}),
        ("example_4", {"hurst": 0.3, "s1": 1, "s2": 2}),
        ("example_volume", {"h1": 0.3, "h2": 0.6, "tilt": 0.7, "azimuth": 2}),
    ],
)
def test_examples_round_trip(kind, arguments):
    model = getattr(examples, kind.replace("example_volume", "volume"))(**arguments)
    assert afbf.from_description({"kind": kind, **arguments}) == model
    rebuilt = afbf.from_description(json.dumps(afbf.describe(model)))
    assert len({model, rebuilt, pickle.loads(pickle.dumps(model))}) == 1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: examples.example_1(0.2, 1), "h2"),
        (lambda: examples.example_1(0.2, 0.5, profile="wavy"), "profile"),
        (lambda: examples.example_2(0, 1), "h1"),
        (lambda: examples.example_3(np.nan, 0.5), "h1"),
        (lambda: examples.example_4(0.5, 0, 0), "both zero"),
        (lambda: afbf.variogram(examples.example_3(0.2, 0.8), 1e30, 0), "Lags"),
    ],
)
def test_bad_parameters_are_refused(build, message):
    with pytest.raises(afbf.AFBFError, match=message):
        build()

from math import gcd, pi

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from scipy.sparse.csgraph import shortest_path

import afbf
from afbf import AFBFError, profiles


def gaps(bands, start=-pi / 2, end=pi / 2):
    return np.diff([start, *bands.theta.values, end])


def band_variogram(bands, model, x, y):
    """Biermé, Moisan and Richard's (12), term by term."""
    theta, h = bands.theta.values, bands.hurst.values
    gamma = pi / (h * special.gamma(2 * h) * np.sin(pi * h))
    across = np.multiply.outer(x, bands.q.values) + np.multiply.outer(y, bands.p.values)
    across = np.where(abs(across) < 1e-12, 0, abs(across)) / np.hypot(
        bands.p.values, bands.q.values
    )
    return across ** (2 * h) @ (bands.weight.values * gamma * model.topothesy(theta)) / 2


@pytest.mark.parametrize(("epsilon", "count"), [(0.04, 103), (0.077, 51), (0.25, 15), (0.464, 7)])
def test_the_papers_band_counts(epsilon, count):
    assert afbf.select_bands(epsilon).sizes["band"] == count


@pytest.mark.parametrize("epsilon", [0.1, 0.17, 0.3])
def test_no_cheaper_set_of_bands_exists(epsilon):
    pairs = [(p, q) for p in range(-20, 21) for q in range(1, 21) if gcd(p, q) == 1]
    theta = np.array([-pi / 2, *(np.arctan2(*pair) for pair in pairs), pi / 2])
    cost = np.array([0, *(abs(p) + q for p, q in pairs), 1e-6])
    step = theta - theta[:, None]
    least = shortest_path(np.where((step > 0) & (step <= epsilon), cost, 0), indices=0)[-1]
    assert afbf.select_bands(epsilon).cost.sum() == round(least)


@given(st.floats(0.01, 1.2), st.floats(-1.57, 1.4), st.floats(0.01, 1))
def test_both_selections_keep_every_gap_within_epsilon(epsilon, start, share):
    end = min(start + share * (pi / 2 - start), pi / 2)
    for selection in ("dynamic", "continued_fraction"):
        bands = afbf.select_bands(epsilon, alpha1=start, alpha2=end, selection=selection)
        assert 0 < gaps(bands, start, end).min() <= gaps(bands, start, end).max() <= epsilon + 1e-12


def test_continued_fractions_cost_more():
    costs = [
        afbf.select_bands(0.02, selection=s).cost.sum() for s in ("dynamic", "continued_fraction")
    ]
    assert 1.5 * costs[0] < costs[1]


@pytest.mark.parametrize("rule", ["rectangle", "trapezoid"])
def test_no_weight_straddles_a_jump_and_a_thin_sector_has_a_band(rule):
    model = afbf.AFBF(profiles.step([-1, 0.3, 0.31], [0.2, 0.5, 0.8]))
    bands = afbf.TurningBands(0.2, rule).bands(model)
    widths = [bands.weight[bands.hurst == hurst].sum().item() for hurst in (0.2, 0.5, 0.8)]
    assert widths == pytest.approx([1.3, 0.01, pi - 1.31])


def test_its_variogram_is_the_sum_over_bands():
    model = afbf.AFBF(profiles.smooth(0.3, 0.7, rotation=0.5), profiles.linear(1, 3))
    method = afbf.TurningBands(0.2)
    exact = afbf.simulation_error(model, (7, 12), method=method).variogram
    x, y = np.meshgrid(exact.x, exact.y)
    assert exact.values == pytest.approx(band_variogram(method.bands(model), model, x, y), rel=1e-9)


@pytest.mark.parametrize("matrix", [None, [[1, 2], [0, 0.5]]])
def test_fields_at_rational_points_have_the_bands_variogram(matrix):
    field, method, count = afbf.two_cone(0.7, 0.3, rotation=0.4), afbf.TurningBands(0.5), 1200
    x, y = np.array([0, 1 / 3, -0.5, 2]), np.array([0, 0.25, 1 / 6, -1])
    model = field if matrix is None else afbf.Deformed(field, matrix)
    values = afbf.simulate_at(model, x, y, method=method, samples=count, seed=1).values
    x, y = np.array(matrix or np.eye(2)) @ [x, y]
    expected = band_variogram(method.bands(field), field, x[:, None] - x, y[:, None] - y)
    measured = ((values[:, :, None] - values[:, None]) ** 2).mean(0) / 2
    assert measured == pytest.approx(expected, rel=4 * np.sqrt(2 / count))
    assert not values[:, 0].any()


def test_the_pseudo_polar_grid_shares_its_origin_and_lies_on_rays():
    grid = afbf.pseudo_polar_grid(8)
    field = afbf.simulate_at(afbf.isotropic(0.5), grid.x, grid.y, seed=1)
    assert not field.sel(radius=0).any()
    assert field.drop_sel(radius=0).all()
    ray = field.sel(cone="horizontal", slope=0.5)
    assert np.array_equal(ray.y, ray.x / 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: afbf.TurningBands(0), "epsilon must be"),
        (lambda: afbf.TurningBands(1e-9), "at least"),
        (lambda: afbf.TurningBands(rule="simpson"), "rule must be one of"),
        (lambda: afbf.select_bands(-1), "epsilon must be"),
        (lambda: afbf.simulate_at(afbf.isotropic(0.5), [pi, np.e], 1), "fractions"),
        (lambda: afbf.simulate_at(afbf.isotropic(0.5), [np.nan], 1), "NaN"),
        (lambda: afbf.pseudo_polar_grid(7), "even"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(AFBFError, match=message):
        call()

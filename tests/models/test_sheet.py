import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import afbf
from afbf.core.descriptions import from_description
from afbf.models.sheet.model import BrownianSheet
from afbf.models.sheet.segments import paper_segments

SIGNS = {1: (1, 1), 2: (-1, 1), 3: (-1, -1), 4: (1, -1)}
places = st.floats(-3, 3)


def sheet_around(theta, x, y):
    """The sheet in whose frame the image point (0, 0) is (x, y)."""
    origin = -(x + 1j * y) * np.exp(1j * theta)
    return BrownianSheet(theta, origin.real, origin.imag)


def expected_variation(model, u, v, beta, length, n):
    t = np.linspace(0, length, n + 1)
    u, v = u + t * np.cos(beta), v + t * np.sin(beta)
    variance = model.covariance(u, v, u, v)
    shared = model.covariance(u[1:], v[1:], u[:-1], v[:-1])
    return np.sum(variance[1:] + variance[:-1] - 2 * shared)


def test_covariance_is_the_area_that_two_rectangles_share():
    model = BrownianSheet(np.pi / 6, 1, -2)
    one, other, beyond = (1 - 2j + z * np.exp(1j * np.pi / 6) for z in (-2 + 3j, -5 + 1j, 2 + 3j))
    assert model.covariance(one.real, one.imag, other.real, other.imag) == pytest.approx(2)
    assert model.covariance(one.real, one.imag, beyond.real, beyond.imag) == 0
    assert model.quadrant(one.real, one.imag) == 2
    assert model.quadrant(1, -2) == 0


@given(st.floats(-2 * np.pi, 2 * np.pi), places, places, places, places)
def test_any_angle_is_stored_without_changing_the_law(theta, u1, v1, u2, v2):
    model = BrownianSheet(theta, 0.5, -1, h1=0.4, h2=0.8)
    p, q = ((z - (0.5 - 1j)) * np.exp(-1j * theta) for z in (u1 + 1j * v1, u2 + 1j * v2))
    along_x = abs(p.real) ** 0.8 + abs(q.real) ** 0.8 - abs(p.real - q.real) ** 0.8
    along_y = abs(p.imag) ** 1.6 + abs(q.imag) ** 1.6 - abs(p.imag - q.imag) ** 1.6
    assert 0 <= model.theta < np.pi / 2
    assert model.covariance(u1, v1, u2, v2) == pytest.approx(along_x * along_y / 4, abs=1e-7)
    assert afbf.from_description(afbf.describe(model)) == model


@pytest.mark.parametrize("quadrant", SIGNS)
@pytest.mark.parametrize("beta", [0, 0.2, 1.1, np.pi / 2])
def test_limits_are_table_1(quadrant, beta):
    theta, (u, v), length, t = 0.6, (0.2, -0.1), 1.3, 0.7
    model = sheet_around(theta, *np.multiply(SIGNS[quadrant], (3, 4)))
    du, dv = u - model.a, v - model.b
    curved = length * t * (du * np.sin(beta - 2 * theta) + dv * np.cos(beta - 2 * theta))
    curved += (length * t) ** 2 / 2 * np.sin(2 * beta - 2 * theta)
    straight = length * t * (dv * np.cos(beta) - du * np.sin(beta))
    rows = {1: (curved, straight), 2: (straight, curved)}
    rows |= {3: (-curved, -straight), 4: (-straight, -curved)}
    limit = model.variation_limit([(u, v, beta, length)], t=t)
    assert limit.item() == pytest.approx(rows[quadrant][beta < theta])


@given(st.floats(0, 1.5), places, places, st.floats(-4, 4))
def test_limit_is_the_expected_variation_even_across_axes(theta, a, b, beta):
    model, segment = BrownianSheet(theta, a, b), (-1, 0.5, beta, 3)
    expected = expected_variation(model, *segment, n=5000)
    assert model.variation_limit([segment]).item() == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize(
    ("quadrant", "signs"), [(1, (1, 0)), (2, (0, -1)), (3, (-1, 0)), (4, (0, 1))]
)
def test_terms_in_the_square_of_the_length_are_table_3(quadrant, signs):
    model = sheet_around(0.4, *np.multiply(SIGNS[quadrant], (3, 4)))
    for beta, sign in zip((np.pi / 2, 0), signs, strict=True):
        one, two = model.variation_limit([(0, 0, beta, 1), (0, 0, beta, 2)]).values
        assert two - 2 * one == pytest.approx(sign * np.sin(0.8))


def test_one_point_does_not_identify_the_diagonal_angle():
    # Theorem 4.1's "only if" fails where x = y: I₁ − I₂ has no term in L at any θ.
    model = sheet_around(0.3, 3, 3)
    for length in (0.5, 1):
        up, right = model.variation_limit([(0, 0, np.pi / 2, length), (0, 0, 0, length)]).values
        assert up - right == pytest.approx(length**2 / 2 * np.sin(0.6))


@given(st.floats(0, 1.57), places, places)
def test_axes_are_where_the_sheet_is_zero(theta, a, b):
    model = BrownianSheet(theta, a, b)
    lines = model.axes((30, 50))
    x, y = model.canonical(lines.x.values, lines.y.values)
    np.testing.assert_allclose([y[0], x[1]], 0, atol=1e-9)
    assert x[0, 0] < 0 < x[0, 1]
    assert y[1, 0] < 0 < y[1, 1]


def test_results_can_be_saved(tmp_path):
    model = BrownianSheet(0.3, -1, -2)
    for result in (model.axes(), model.variation_limit(paper_segments(), t=[0.5, 1])):
        result.to_netcdf(tmp_path / "result.nc")
        load = xr.load_dataset if isinstance(result, xr.Dataset) else xr.load_dataarray
        xr.testing.assert_identical(load(tmp_path / "result.nc"), result)
        assert from_description(result.attrs["model"]) == model


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BrownianSheet(np.nan), "theta"),
        (lambda: BrownianSheet(a="1"), "a must"),
        (lambda: BrownianSheet(h2=1), "h2"),
        (lambda: BrownianSheet().covariance(np.nan, 0, 0, 0), "finite"),
        (lambda: BrownianSheet().covariance([1, 2], [1, 2, 3], 0, 0), "broadcast"),
        (lambda: BrownianSheet().variation_limit([(0, 0, 1)]), "four"),
        (lambda: BrownianSheet().variation_limit([(0, 0, 1, 0)]), "length"),
        (lambda: BrownianSheet().variation_limit([(0, 0, 1, 1)], t=2), "t must"),
        (lambda: BrownianSheet(h1=0.3).variation_limit([(0, 0, 1, 1)]), "standard"),
        (lambda: paper_segments(corner=1), "corner"),
        (lambda: afbf.variogram(BrownianSheet(), [1], [1]), "stationary"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(afbf.AFBFError, match=message):
        call()

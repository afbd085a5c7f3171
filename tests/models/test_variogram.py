from math import pi

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

import afbf
from afbf import AFBFError, profiles
from afbf.core.grids import Grid
from afbf.simulators.base import lag_variogram

LAGS = [(1, 0), (0, 1), (0.3, 0.7), (-0.6, 0.25), (0.002, 0.001)]
# By quadrature to 25 digits.
REFERENCE = {
    afbf.isotropic(0.3): "9.9927161028952 9.9927161028952 8.4861742912145 7.7166990486405 "
    "0.25666966891996",
    afbf.elementary(0.2, -pi / 6, pi / 6): "6.1915927933958 3.4522129815633 3.5908579909353 "
    "5.0365950888397 0.51389386380074",
    afbf.elementary(0.8, 0.2, 1.3): "2.4051981344157 2.1780375191046 2.1493923299656 "
    "0.58969964121203 0.00020482163371911",
    afbf.two_cone(0.7, 0.2): "10.283069782828 10.410707361421 9.0227935529843 7.4628268653608 "
    "0.56654824266334",
    afbf.AFBF(profiles.linear(0.2, 0.8)): "7.4504135335517 7.4364262893994 5.783742639034 "
    "5.3553200879864 0.16452831429854",
    afbf.AFBF(profiles.smooth(0.2, 0.5), profiles.smooth(1, 5)): "20.808687146646 "
    "28.711104483025 22.013045903956 16.279264068138 0.60566390485026",
}
hursts = st.floats(0.05, 0.95)
angles = st.floats(-3, 3)


def by_quadrature(model, x, y):
    def integrand(theta):
        h = float(model.hurst(theta))
        gamma = pi / (h * special.gamma(2 * h) * np.sin(pi * h))
        return (
            gamma * model.topothesy(theta) * abs(x * np.cos(theta) + y * np.sin(theta)) ** (2 * h)
        )

    points = [np.arctan(-x / y), *model.breaks]
    return integrate.quad(integrand, -pi / 2, pi / 2, points=points, limit=400, epsrel=1e-11)[0] / 2


@pytest.mark.parametrize("model", REFERENCE, ids=range(len(REFERENCE)))
def test_reference_values_one_by_one_and_from_the_table(model):
    expected = np.array(REFERENCE[model].split(), dtype=float)
    assert [afbf.variogram(model, *lag).item() for lag in LAGS] == pytest.approx(
        expected, rel=1e-11
    )
    x, y = np.transpose(LAGS)
    padding = np.linspace(0.01, 1, 100)
    many = afbf.variogram(model, [*x, *padding], [*y, *padding])
    assert np.diag(many)[:5] == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(
    "model",
    [
        afbf.AFBF(profiles.fourier(0.5, [0.2, 0.05], [0.1]), profiles.fourier(0, [1], log=True)),
        afbf.AFBF(profiles.step([-1, 0.2, 0.9], [0.1, 0.9, 0.4]), profiles.linear(0, 2)),
        afbf.AFBF(lambda theta: 0.3 + 0.4 * (theta > 0.4) + 0.1 * abs(theta)),
    ],
    ids=["fourier", "step", "function"],
)
def test_other_profiles_against_adaptive_quadrature(model):
    for x, y in [(0.3, 0.7), (-0.6, 0.25), (0.002, 0.001)]:
        assert afbf.variogram(model, x, y).item() == pytest.approx(
            by_quadrature(model, x, y), rel=1e-9
        )


def test_a_function_with_a_jump_is_the_step_it_describes():
    model = afbf.AFBF(lambda theta: 0.7 if abs(theta) < pi / 4 else 0.2)
    assert model.breaks == pytest.approx([-pi / 4, pi / 4], abs=1e-12)
    assert afbf.variogram(model, 0.3, 0.7).item() == pytest.approx(9.0227935529843, rel=1e-10)


@given(hursts, angles, st.floats(0.01, 3), st.floats(0.01, 100))
def test_constant_h_is_self_similar(hurst, start, width, factor):
    model = afbf.elementary(hurst, start, start + width)
    scaled = model.variogram(0.3 * factor, -0.8 * factor)
    assert scaled == pytest.approx(factor ** (2 * hurst) * model.variogram(-0.3, 0.8), rel=1e-10)


@given(hursts, hursts, angles, angles)
def test_rotation_is_counter_clockwise(first, second, turn, direction):
    model = afbf.AFBF(profiles.linear(first, second), profiles.step([0, 1], [1, 3]))
    turned = model.rotated(turn).variogram(np.cos(direction + turn), np.sin(direction + turn))
    assert turned == pytest.approx(model.variogram(np.cos(direction), np.sin(direction)), rel=1e-7)


@given(hursts, hursts, st.sampled_from([0, pi / 2, pi / 4, 0.3]))
def test_parts_and_mirror_images_add_up_to_the_whole_table(first, second, turn):
    model, grid = afbf.two_cone(first, second, rotation=turn), Grid.of((4, 6))
    parts = (weight * lag_variogram(part, grid, None) for weight, part in model.independent_parts())
    whole = model.variogram(*(lag * grid.spacing for lag in grid.lags()))
    assert sum(parts) == pytest.approx(whole, rel=1e-12)


def test_many_steps_read_from_the_table_agree_with_quadrature():
    model = afbf.AFBF(profiles.step([-1, 0, 0.5, 1, 1.2], [0.1, 0.7, 0.8, 0.95, 0.6]))
    lags = np.linspace(0.01, 1, 80)
    table = model.variogram(lags, -lags[:, None])
    for j, i in [(0, 3), (79, 0), (30, 60)]:
        assert table[j, i] == pytest.approx(by_quadrature(model, lags[i], -lags[j]), rel=1e-9)


def test_the_grid_is_y_by_x_and_stripes_run_across_the_frequency():
    v = afbf.variogram(afbf.elementary(0.5, 0.7, 0.87), [0, 0.5, 1], [1, -1])
    assert v.dims == ("y", "x")
    assert v.sel(x=1, y=-1) < 0.1 * v.sel(x=1, y=1)


def test_a_deformed_field_has_the_density_of_its_variogram():
    model = afbf.Deformed(afbf.AFBF(0.4, profiles.smooth(1, 3)), [[1, 2], [-0.5, 1]])
    same = afbf.AFBF(0.4, lambda theta: model.density(np.cos(theta), np.sin(theta)))
    assert same.variogram(0.3, 0.7) == pytest.approx(model.variogram(0.3, 0.7), rel=1e-9)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: afbf.isotropic(1), "strictly between 0 and 1"),
        (lambda: afbf.isotropic(np.nan), "finite number"),
        (lambda: afbf.isotropic("0.5"), "finite number"),
        (lambda: afbf.two_cone(0.5, 0), "h_v must be"),
        (lambda: afbf.AFBF(profiles.fourier(0.5, [0.6])), "hurst must be"),
        (lambda: afbf.AFBF(0.5, -1), "not be negative"),
        (lambda: afbf.AFBF(0.5, profiles.cones(0, 0)), "zero everywhere"),
        (lambda: afbf.AFBF(lambda theta: np.nan * theta), "NaN"),
        (lambda: afbf.elementary(0.5, -30, 30), "radians"),
        (lambda: afbf.two_cone(0.7, 0.5, rotation=30), "radians"),
        (lambda: afbf.BrownianSheet(30), "radians"),
        (lambda: profiles.step([1, 0], [0.2, 0.5]), "must increase"),
        (lambda: afbf.Deformed(afbf.isotropic(0.5), [[1, 2], [2, 4]]), "invertible"),
        (lambda: afbf.variogram(afbf.isotropic(0.5), np.nan, 0), "finite lag"),
        (lambda: afbf.variogram(afbf.BrownianSheet(), 1, 0), "stationary increments"),
    ],
)
def test_bad_parameters_are_refused(build, message):
    with pytest.raises(AFBFError, match=message):
        build()


@pytest.mark.parametrize("hurst", [0.03, 0.5, 0.97])
def test_a_cone_has_the_same_bits_before_and_after_numba_has_started(hurst, monkeypatch):
    """Otherwise a result would depend on what its process had done before."""
    x, y = np.meshgrid(np.arange(-40.0, 41), np.arange(-40.0, 41))
    model, values = afbf.elementary(hurst, -0.3, np.pi / 4), []
    for in_numpy in (True, False):
        monkeypatch.setattr(
            "afbf.core.kernels.Postponement.covers", lambda *_, answer=in_numpy: answer
        )
        values.append(model.variogram(x, y))
    np.testing.assert_array_equal(*values)

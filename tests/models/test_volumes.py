import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special
from scipy.integrate import dblquad

import afbf
from afbf import examples, profiles

AXIS = np.array([2, -1, 2]) / 3


def ray_factor(h):
    """Twice C(h) of Bonami and Estrade's (1.3)."""
    return np.pi / 4 / (h * special.gamma(2 * h) * np.sin(np.pi * h))


def over_the_sphere(hurst, lag):
    frame, length = np.linalg.svd([lag])[2], np.linalg.norm(lag)

    def integrand(azimuth, root):
        cos, sin = root**2, np.sqrt(1 - root**4)
        h = hurst(*np.array([cos, sin * np.cos(azimuth), sin * np.sin(azimuth)]) @ frame)
        return 2 * root * ray_factor(h) * (length * cos) ** (2 * h)

    return 2 * dblquad(integrand, 0, 1, 0, 2 * np.pi, epsabs=0, epsrel=1e-7)[0]


def axial(x, y, z):
    return 0.2 + 0.6 * (AXIS[0] * x + AXIS[1] * y + AXIS[2] * z) ** 2


def triaxial(x, y, z):
    return 0.3 * x * x + 0.5 * y * y + 0.7 * z * z + 0.2 * x * y


MODELS = [
    (afbf.VolumeField(profiles.smooth(0.8, 0.2), axis=3 * AXIS), axial),
    (afbf.VolumeField(triaxial), triaxial),
]


@given(st.floats(0.02, 0.98), st.lists(st.floats(0.001, 5), min_size=3, max_size=3))
def test_an_isotropic_volume_has_its_closed_form(h, lag):
    wanted = 4 * np.pi / (2 * h + 1) * ray_factor(h) * np.linalg.norm(lag) ** (2 * h)
    assert_allclose(afbf.VolumeField(h).variogram(*lag), wanted, rtol=1e-5)


@pytest.mark.parametrize(("model", "hurst"), MODELS)
def test_variograms_match_a_quadrature_on_the_sphere(model, hurst):
    lag = (0.3, -0.1, 0.05)
    assert_allclose(afbf.variogram(model, *lag).item(), over_the_sphere(hurst, lag), rtol=1e-6)


@pytest.mark.parametrize(("model", "hurst"), MODELS)
def test_a_large_grid_of_lags_is_as_accurate(model, hurst):
    table = afbf.variogram(model, *(np.linspace(-1, 1, n) for n in (17, 13, 11)))
    assert table.dims == ("z", "y", "x") and table[5, 6, 8] == 0
    point = table[7, 2, 15]
    wanted = over_the_sphere(hurst, [point.x.item(), point.y.item(), point.z.item()])
    assert_allclose(point, wanted, rtol=1e-5)


def test_cones_have_a_closed_form_along_their_axis():
    model, edge = examples.volume(0.7, 0.3, profile="cones", tilt=np.pi / 2), np.sqrt(0.5)
    inner = ray_factor(0.7) * 0.2**1.4 * (1 - edge**2.4) / 2.4
    outer = ray_factor(0.3) * 0.2**0.6 * edge**1.6 / 1.6
    assert_allclose(model.variogram(0.2, 0, 0), 4 * np.pi * (inner + outer), rtol=1e-6)


def test_the_density_is_the_papers():
    model = afbf.VolumeField(triaxial, lambda x, y, z: 1 + z * z)
    wanted = (1 + 36 / 49) * 7 ** (-2 * triaxial(2 / 7, -3 / 7, 6 / 7) - 3)
    assert_allclose(model.density(2, -3, 6), wanted)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: afbf.VolumeField(1.0), "hurst"),
        (lambda: afbf.VolumeField(lambda x, y, z: 0.5 + z * z), "hurst"),
        (lambda: afbf.VolumeField(lambda x, y, z: 0.5 + z / 4), "not even"),
        (lambda: afbf.VolumeField(lambda x, y, z: np.nan * z), "NaN"),
        (lambda: afbf.VolumeField(lambda theta: 0.5), "ux, uy, uz"),
        (lambda: afbf.VolumeField(0.5, -1), "negative"),
        (lambda: afbf.VolumeField(0.5, 0), "zero everywhere"),
        (lambda: afbf.VolumeField(0.5, axis=(0, 0, 0)), "axis"),
        (lambda: afbf.variogram(afbf.VolumeField(0.5), 1, 1), "lags z"),
        (lambda: afbf.variogram(afbf.VolumeField(0.5), *[np.arange(1e4)] * 3), "memory"),
    ],
)
def test_bad_volumes_are_refused(build, message):
    with pytest.raises(afbf.AFBFError, match=message):
        build()

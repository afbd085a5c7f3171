"""The theory's exponents, against slopes measured on variograms and projected densities."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import afbf
from afbf import examples, profiles

ANGLES = np.array([0, 0.7, np.pi / 2])


def slope_along(model, x, y):
    near, far = model.variogram(np.array([1e-12, 1e-11]) * x, np.array([1e-12, 1e-11]) * y)
    return np.log10(far / near) / 2


@pytest.mark.parametrize(
    "model",
    [
        afbf.two_cone(0.7, 0.3, rotation=0.4),
        examples.example_2(1.5, 0.4, profile="cones"),
        examples.example_3(0.2, 0.8),
        examples.example_3(0.9, 0.3),
        examples.example_4(0.6, 1, 3),
        afbf.Deformed(afbf.two_cone(0.7, 0.3), [[1, 2], [0, 1]]),
    ],
)
def test_exponents_along_lines_are_the_variograms_slopes(model):
    theory = afbf.regularity(model, ANGLES)
    slopes = [slope_along(model, *u) for u in [(1, 0), (np.cos(0.7), np.sin(0.7)), (0, 1)]]
    assert_allclose(theory.line_holder, slopes, atol=2e-3)
    assert_allclose(theory.lass_index, slopes[1], atol=2e-3)


def test_example_3_has_the_papers_two_values():
    h1, h2 = 0.2, 0.8
    theory = afbf.regularity(examples.example_3(h1, h2), ANGLES)
    assert_allclose(theory.line_holder, (h1 + h2 + 2 * h1 * h2) / (2 + 2 * np.array([h2, h2, h1])))
    assert_allclose(theory.lass_index, h1 + (h2 - h1) / (2 * (h2 + 1)))


@pytest.mark.parametrize(("angle", "h"), [(0, 0.2), (0.7, 0.8), (np.pi / 2, 0.8)])
def test_averages_of_example_3_follow_h2_off_the_first_axis(angle, h):
    """Their §4.3 prints H₁ off the second axis, so 0.2 at θ = 0.7. This is (4.2) by SciPy."""

    def projected(xi):
        def integrand(s):
            point = complex(xi, s) * np.exp(1j * angle)
            return np.exp(-s * s / 36) / (abs(point.real) ** 1.2 + abs(point.imag) ** 1.8) ** 2

        return quad(integrand, -40, 40, points=[0], epsabs=0)[0]

    measured = (np.log10(projected(1e7) / projected(1e8)) - 1) / 2
    assert_allclose(measured, h + 0.5, atol=1e-3)
    theory = afbf.regularity(examples.example_3(0.2, 0.8), angle)
    assert_allclose(theory.average_holder, measured, atol=1e-3)


@pytest.mark.parametrize(
    ("model", "direction"),
    [
        (examples.example_1(0.2, 0.8, rotation=0.4), 1.0),
        (examples.example_2(0.3, 1.5, rotation=0.4), -0.6),
        (afbf.Deformed(examples.example_1(0.2, 0.8), [[1, 2], [0, 1]]), 0.3),
        (afbf.two_cone(0.7, 0.2), np.pi / 4),
        (afbf.two_cone(0.2, 0.7), np.pi / 4),
        (examples.volume(0.8, 0.2, tilt=0.5), (1, 2, 2)),
    ],
)
def test_exponents_of_averages_are_the_projections_slopes(model, direction):
    near, far = afbf.projected_density(model, [1e6, 1e7], onto=direction).values
    theory = afbf.regularity(model, [direction])
    assert_allclose(theory.average_holder, (np.log10(near / far) - 1) / 2, atol=1e-3)


@pytest.mark.parametrize(
    "model",
    [
        examples.example_1(0.2, 0.6),
        examples.example_3(0.2, 0.8),
        afbf.two_cone(0.7, 0.3, rotation=0.3),
        afbf.elementary(0.4, 0.5, 1.0),
    ],
)
def test_a_bare_density_gives_the_named_models_exponents(model):
    known, read = (afbf.regularity(m, ANGLES) for m in (model, afbf.DensityField(model.density)))
    assert (known.source, read.source) == ("theory", "numerical")
    for name in ("line_holder", "average_holder", "lass_index", "has_tangent_field"):
        assert_allclose(read[name], known[name], atol=3e-3)


def test_smooth_fields_have_index_one_and_no_tangent_field(tmp_path):
    theory = afbf.regularity(afbf.DensityField(lambda a, b: np.exp(-a * a - b * b)), ANGLES)
    assert np.isinf(theory.line_holder).all() and np.isinf(theory.average_holder).all()
    assert theory.lass_index == 1 and not theory.has_tangent_field
    theory.to_netcdf(tmp_path / "theory.nc")


@pytest.mark.parametrize(
    "model",
    [
        afbf.two_cone(0.7, 0.3, rotation=0.4),
        afbf.AFBF(profiles.cones(0.7, 0.3), profiles.smooth(1, 4, rotation=0.3)),
        examples.example_2(1.5, 0.3, profile="cones", rotation=0.4),
        examples.example_3(0.3, 0.3),
        afbf.Deformed(afbf.two_cone(0.7, 0.3), [[1, 2], [0, 1]]),
        afbf.DensityField(lambda a, b: (1 + a * a + a * b + 2 * b * b) ** -1.3),
        examples.volume(0.3, 0.7, profile="cones", tilt=0.5),
    ],
)
def test_the_tangent_field_is_the_limit_of_zooming_in(model):
    lags, zoom = np.array([[1, -0.5], [0.3, 1], [0.2, 0.6]])[: model.ndim], 1e-9
    zoomed = model.variogram(*zoom * lags) / zoom**0.6
    assert_allclose(afbf.tangent_field(model).variogram(*lags), zoomed, rtol=1e-5)
    assert afbf.regularity(model).has_tangent_field


def test_a_volumes_tangent_field_leaves_out_a_smooth_equator():
    model = afbf.VolumeField(profiles.step([1.0], [0.3, 0.7]))
    tangent = afbf.tangent_field(model)
    assert tangent.density(0, 0, 1) == 1 and tangent.density(1, 0, 0) == 0
    assert afbf.from_description(afbf.describe(tangent)) == tangent


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (examples.example_1(0.2, 0.6), "isolated directions"),
        (examples.volume(0.6, 0.2), "isolated directions"),
        (examples.example_2(1.5, 1.5), "a plane"),
        (examples.example_3(0.2, 0.8), "one axis"),
        (afbf.BrownianSheet(0.3, -1, -2), "does not cover"),
    ],
)
def test_a_missing_tangent_field_is_explained(model, message):
    with pytest.raises(afbf.AFBFError, match=message):
        afbf.tangent_field(model)


@pytest.mark.parametrize(
    ("model", "angles", "message"),
    [
        (afbf.isotropic(0.5), [np.nan], "finite"),
        (afbf.isotropic(0.5), [], "number of angles"),
        (afbf.VolumeField(0.5), [0, 1], "vectors"),
        (afbf.BrownianSheet(0.3, -1, -2), None, "stationary increments"),
    ],
)
def test_bad_requests_are_refused(model, angles, message):
    with pytest.raises(afbf.AFBFError, match=message):
        afbf.regularity(model, angles)

"""The default's choice of the shape of h(θ). Full-size figures come from benchmarks/."""

from math import pi

import numpy as np
import pytest
from scipy import ndimage

import afbf
from afbf import Whittle, profiles
from afbf.estimators.stacks import estimate_quietly


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        (afbf.AFBF(profiles.smooth(0.65, 0.35, rotation=0.5)), "smooth"),
        (afbf.AFBF(0.5, profiles.smooth(30, 1, rotation=0.4)), "smooth"),
        (afbf.two_cone(0.7, 0.5, rotation=0.2), "2 steps"),
        (afbf.AFBF(profiles.step([-1.2, -0.2, 0.8], [0.4, 0.6, 0.5])), "3 steps"),
    ],
)
def test_the_shape_is_found(model, shape):
    fit = afbf.estimate(afbf.simulate(model, 513, seed=1))
    assert fit["shape"].item().startswith(shape)
    assert fit.angle.values == pytest.approx(np.arange(-2, 4) * pi / 6)
    theta, found = fit.theta.values, afbf.fitted_model(fit)
    assert found.hurst(theta) == pytest.approx(fit.hurst_profile.values, abs=1e-6)
    assert found.hurst.breaks == pytest.approx(model.hurst.breaks, abs=np.radians(1))
    clear = (abs((theta[:, None] - model.hurst.breaks + pi / 2) % pi - pi / 2) > np.radians(5)).all(
        1
    )
    assert np.sqrt(np.mean((found.hurst(theta) - model.hurst(theta))[clear] ** 2)) < 0.025
    assert abs(fit.anisotropy - afbf.summary(model).anisotropy) < 4 * fit.anisotropy_se


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3])
def test_the_ringing_beside_a_large_jump_leaves_no_further_steps(seed):
    camera = afbf.Instrument(blur=1.0, noise=0.1)
    fit = afbf.estimate(afbf.simulate(afbf.two_cone(0.6, 0.4), 513, seed=seed, instrument=camera))
    assert fit["shape"].item().startswith("2 steps")
    assert abs(fit.anisotropy - 0.2) < 3 * fit.anisotropy_se


@pytest.mark.slow
def test_errors_count_the_choice_of_shape_and_terms():
    model, count = afbf.two_cone(0.6, 0.45, rotation=0.4), 24
    fits = afbf.estimate(afbf.simulate(model, 193, samples=count, seed=1))
    truth, level = model.hurst(fits.angle.values), (0.6 + 0.45) / 2
    for name, true in (
        ("hurst", truth),
        ("hurst_mean", level),
        ("hurst_difference", truth - level),
    ):
        scores = (fits[name] - true) / fits[f"{name}_se"]
        assert np.sqrt((scores**2).mean()) == pytest.approx(1, abs=3 / np.sqrt(2 * count))
    assert (fits.terms != "").sum() <= 3


def test_an_angle_on_a_jump_gets_an_interval_that_holds_both_sides():
    fit = afbf.estimate(
        afbf.simulate(afbf.two_cone(0.6, 0.4), 257, seed=1), Whittle(rotation=pi / 4)
    )
    on_edge, inside = fit.sel(angle=pi / 4), fit.sel(angle=pi / 12, method="nearest")
    assert on_edge.hurst_lower < 0.42 < 0.58 < on_edge.hurst_upper
    assert inside.hurst_lower > 0.5


def test_wedges_drowned_in_line_noise_propose_no_smooth_sliver():
    field = afbf.simulate(afbf.isotropic(0.7), 257, seed=3).values
    drift = ndimage.gaussian_filter(np.random.default_rng(3).standard_normal(field.shape), (1, 25))
    fit = estimate_quietly(field + 3 * np.diff(field).std() * drift / drift.std(), Whittle())
    # A sliver fitted along the scan axis would be off by 0.76.
    assert "rows" in fit.terms.item() and abs(fit.hurst_profile - 0.7).max() < 0.15


def test_a_direction_without_power_gets_no_estimate():
    with pytest.warns(afbf.AFBFWarning, match="hardly determined|no estimate"):
        fit = afbf.estimate(afbf.simulate(afbf.elementary(0.5, 0.2, 1.3), 193, seed=1))
    lit = (fit.angle > 0.2) & (fit.angle < 1.3)
    assert abs(fit.hurst[lit] - 0.5).max() < 0.03
    assert (fit.hurst_upper - fit.hurst_lower)[~lit].min() > 1
    assert fit.hurst_mean == pytest.approx(0.5, abs=0.03)
    # Nothing in the image says how smooth the empty directions are.
    summary = afbf.summary(fit)
    assert summary.fractal_dimension == pytest.approx(2.5, abs=0.03)
    assert summary[["hurst_max", "angle_max", "anisotropy"]].to_array().isnull().all()


def test_a_gap_between_the_reported_angles_is_named_as_the_reason_for_a_missing_extreme():
    model = afbf.AFBF(0.5, profiles.step([0.08, 0.44], [0.0, 1.0]))
    with pytest.warns(afbf.AFBFWarning, match="hardly determined at 1[0-9]"):
        fit = afbf.estimate(afbf.simulate(model, 193, seed=1))
    assert fit.hurst_se.max() < 0.05
    assert fit.hurst_max.isnull() and fit.verdict == "approximate"

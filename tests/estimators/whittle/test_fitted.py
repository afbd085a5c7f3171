from math import pi
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import afbf
from afbf import Whittle, profiles
from afbf.estimators.stacks import estimate_quietly
from afbf.estimators.whittle.fitted import left_out, simulate_fit

CAMERA = afbf.Instrument(blur=0.7, noise=0.2, scan_lines=0.5, hum=1, hum_period=8, hum_angle=pi / 6)


@pytest.fixture(scope="module")
def stored():
    """The fit of `simulate(two_cone(0.6, 0.4), 257, seed=1, instrument=CAMERA)` by 0.2.0."""
    return xr.load_dataset(Path(__file__).parent / "data" / "fit-0.2.0.nc")


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [Whittle(), Whittle(1), Whittle(4), Whittle(harmonics=1)])
def test_the_fitted_model_has_the_images_variogram_in_its_units(estimator):
    model = afbf.AFBF(profiles.smooth(0.55, 0.45, rotation=pi / 4), 3.0)
    model = afbf.AFBF(0.5, 3.0) if estimator.sectors == 1 else model
    fit = estimate_quietly(afbf.simulate(model, 257, spacing=0.04, seed=1), estimator)
    lags = [-0.08, 0.04, 0.16]
    fitted, true = (afbf.variogram(m, lags, lags).values for m in (afbf.fitted_model(fit), model))
    assert fitted == pytest.approx(true, rel=0.06)
    assert afbf.fitted_model(fit).topothesy(fit.angle.values) == pytest.approx(
        fit.topothesy.values, rel=1e-5
    )


def test_a_fit_of_release_0_1_with_harmonics_gives_its_model():
    fit = afbf.estimate(
        afbf.simulate(afbf.AFBF(profiles.smooth(0.6, 0.4)), 129, seed=1), Whittle(harmonics=2)
    )
    old = afbf.fitted_model(fit[["hurst", "topothesy", "spectrum"]])
    assert old.hurst(fit.theta.values) == pytest.approx(fit.hurst_profile.values)


def test_a_fit_smoother_than_one_can_still_be_simulated():
    fit = estimate_quietly(afbf.simulate(afbf.Intrinsic(1.3), 129, seed=1), Whittle(1))
    twin = afbf.simulate(afbf.fitted_model(fit), 129, spacing=fit.pixel_width, seed=1)
    again = estimate_quietly(twin, Whittle(1))
    assert fit.hurst > 1.2
    assert abs(again.hurst - fit.hurst) < 4 * again.hurst_se


def test_a_stored_fit_gives_its_model(stored):
    assert afbf.fitted_model(stored).hurst(stored.angle.values) == pytest.approx(
        stored.hurst.values
    )
    with pytest.raises(afbf.AFBFError, match="later version"):
        afbf.fitted_model(stored.assign(profiles='{"format": 2}'))


def test_the_look_alike_has_the_images_steps(stored):
    camera = afbf.Instrument(blur=CAMERA.blur, noise=CAMERA.noise, scan_lines=CAMERA.scan_lines)
    image = afbf.simulate(afbf.two_cone(0.6, 0.4), 257, seed=1, instrument=camera).values
    twin = simulate_fit(stored, image.shape, seed=1)
    for axis in (0, 1):
        assert np.diff(twin, axis=axis).std() == pytest.approx(
            np.diff(image, axis=axis).std(), rel=0.1
        )


def test_hum_and_the_rows_axis_are_left_out_and_little_else(stored):
    assert left_out(stored, np.cos(pi / 6) / 8, np.sin(pi / 6) / 8)
    assert not left_out(stored, np.cos(pi / 6) / 8, -np.sin(pi / 6) / 8)
    assert left_out(stored, np.array([0, 0.2]), np.array([0.2, 0])).tolist() == [True, False]
    frequency = np.linspace(-0.5, 0.5, 200)
    assert left_out(stored, frequency, frequency[:, None]).mean() < 0.04

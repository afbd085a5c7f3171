import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import afbf
import afbf.simulators.sheet.simulator
from afbf.core.rasters import Raster
from afbf.core.threads import one_thread
from afbf.estimators.sheet.axes import SheetAxes
from afbf.estimators.sheet.blocks import STEPS, block_variations
from afbf.estimators.sheet.covariance import variation_covariance
from afbf.models.sheet.frame import angle_error
from afbf.models.sheet.model import BrownianSheet

pytestmark = pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")
OBLIQUE = BrownianSheet(0.3, -1, -2)


def fitted(model, shape=(97, 129), **options):
    with one_thread():  # small fits gain nothing from threads
        return afbf.estimate(afbf.simulate(model, shape, seed=1, **options), SheetAxes())


def scores(fit, model):
    return np.array([(fit[p] - getattr(model, p)) / fit[f"{p}_se"] for p in ("theta", "a", "b")])


@pytest.mark.parametrize("frame", [(0.3, -1, -2), (0, 2, -1), (1.0, 0, 4)])
def test_moments_match_the_dense_covariance(frame):
    model, (du, dv) = BrownianSheet(*frame), (0.04, 0.03)
    data = block_variations(Raster(np.arange(22.0 * 20).reshape(22, 20), (dv, du)))
    i, j = (index.ravel() for index in np.mgrid[2:18, :20])
    pool = np.kron(np.eye(8), ((i - 2) // 4 * 4 + j // 5 == np.arange(16)[:, None]) / 20)
    starts = np.tile(i, 8) * du, np.tile(j, 8) * dv
    ends = (i + STEPS[:, :1]).ravel() * du, (j + STEPS[:, 1:]).ravel() * dv
    increments = sum(
        sign * other_sign * model.covariance(u[:, None], v[:, None], *other)
        for sign, (u, v) in ((1, ends), (-1, starts))
        for other_sign, other in ((1, ends), (-1, starts))
    )
    frame = (model.theta, *model.canonical(*data.centre))
    np.testing.assert_allclose(data.expected(np.array(frame)), pool @ np.diag(increments))
    wanted = 2 * pool @ increments**2 @ pool.T
    spread = np.sqrt(np.diag(wanted))
    # What is neglected is of the order of a step over the distance to the axes.
    error = (variation_covariance(data, *frame) - wanted) / np.outer(spread, spread)
    assert np.abs(error).max() < 0.1


@pytest.mark.parametrize(
    ("frame", "quadrant"),
    [((0.3, -1, -2), 1), ((np.pi / 4, 3, 0.5), 2), ((1.3, 0, 3), 3), ((0.9, -2, 0.5), 4)],
)
def test_every_quadrant(frame, quadrant):
    model = BrownianSheet(*frame)
    fit = fitted(model)
    assert fit.quadrant == quadrant
    assert np.abs(scores(fit, model)).max() < 4
    assert fit.theta_se < 0.01
    assert (fit.verdict, fit.warning) == ("good", "")


@pytest.mark.slow
def test_standard_errors_are_honest():
    count = 40
    z = scores(
        fitted(BrownianSheet(1.1, 1.8, 0), (49, 65), samples=count), BrownianSheet(1.1, 1.8, 0)
    )
    assert np.abs(z.mean(axis=1)).max() < 4 / np.sqrt(count)
    assert np.abs(z.std(axis=1) - 1).max() < 4 / np.sqrt(2 * count)


def test_errors_shrink_with_the_pixels():
    coarse, fine = fitted(OBLIQUE, (49, 65)), fitted(OBLIQUE, (385, 513))
    assert np.abs(scores(fine, OBLIQUE)).max() < 4
    for name in ("theta_se", "a_se", "b_se"):
        assert fine[name] < coarse[name] / 2


@pytest.mark.parametrize("theta", [0, 0.03, 1.54, np.pi / 2])
def test_readings_do_not_wrap_at_the_ends_of_the_range(theta):
    model, estimator = BrownianSheet(theta, -1, -1), SheetAxes()
    fit, truth = fitted(model, (65, 81), samples=4), estimator.truth(model)
    estimate, lower, upper = estimator.readings(fit)
    assert list(truth.parameter.values) == ["theta", "a", "b"]
    assert np.abs(estimate - truth.values)[:, 0].max() < 0.02
    assert np.all((lower <= estimate) & (estimate <= upper))
    assert np.all((fit.theta >= 0) & (fit.quadrant == model.quadrant(0.5, 0.4)))


@settings(max_examples=5)
@given(st.floats(0.05, 20))
def test_units_do_not_matter(scale):
    image = afbf.simulate(OBLIQUE, (49, 65), seed=1).values
    one, other = (SheetAxes().fit(Raster(image * s, (s / 64, s / 64))) for s in (1, scale))
    assert other.theta.item() == pytest.approx(one.theta.item(), abs=1e-3)
    assert other.a.item() / scale == pytest.approx(one.a.item(), abs=0.02)


def test_oblong_pixels_gaps_and_an_offset():
    image = afbf.simulate(OBLIQUE, (129, 161), seed=2)[::2] + 100
    image[:, :20] = image[10:20, 70:90] = np.nan
    fit = afbf.estimate(image, SheetAxes())
    assert np.abs(scores(fit, OBLIQUE)).max() < 4
    assert (fit.verdict, fit.warning) == ("good", "")


def test_a_window_across_the_axes():
    model = BrownianSheet(0.5, 0.3, 0.5)
    with pytest.warns(afbf.AFBFWarning, match="crosses an axis"):
        fit = fitted(model)
    assert np.abs(scores(fit, model)).max() < 4
    assert fit.a_se < 0.03


def test_distant_axes_cannot_be_settled():
    fit = fitted(BrownianSheet(0.9, -40, 80), (49, 65))
    warning = fit.warning.item()
    assert fit.verdict == "undetermined"
    assert "settle the quadrant" in warning
    assert "settle a" in warning


@pytest.mark.parametrize(
    "image",
    [
        lambda: afbf.simulate(BrownianSheet(0.3, -1, -2, h1=0.7, h2=0.7), 129, seed=1),
        lambda: afbf.simulate(BrownianSheet(0.3, -1, -2, h1=0.3, h2=0.5), 129, seed=1),
        lambda: afbf.simulate(afbf.isotropic(0.5), 129, seed=1),
        lambda: afbf.simulate(OBLIQUE, 129, seed=1) * 255,
        lambda: np.random.default_rng(1).normal(size=(97, 129)),
        lambda: np.outer(np.ones(40), np.arange(50)),
    ],
)
def test_other_images_are_reported(image):
    fit = afbf.estimate(image(), SheetAxes())
    assert "not a standard Brownian sheet" in fit.warning.item()
    assert fit.verdict == "misfit"
    assert np.isfinite(fit.drop_vars(["verdict", "warning", "notes"]).to_array()).all()


def test_results_are_labelled_and_can_be_saved(tmp_path):
    fit = fitted(OBLIQUE, (33, 41))
    assert all(
        {"long_name", "units"} <= set(v.attrs)
        for v in fit.drop_vars(["verdict", "warning", "notes"]).values()
    )
    assert afbf.from_description(fit.attrs["estimator"]) == SheetAxes()
    fit.to_netcdf(tmp_path / "fit.nc")


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.ones((30, 30)), "constant"),
        (np.eye(10, 40), "at least"),
        (np.full((30, 30), np.nan), "NaN"),
        (np.where(np.arange(31) % 2, np.nan, np.eye(31)), "neighbours"),
        (np.eye(30) * 1e200, "fill values"),
        (np.eye(30) * 1e-100, "Rescale"),
    ],
)
def test_bad_images_are_refused(image, message):
    with pytest.raises(afbf.AFBFError, match=message):
        afbf.estimate(image, SheetAxes())


def test_other_models_have_no_truth():
    with pytest.raises(afbf.AFBFError, match="BrownianSheet"):
        SheetAxes().truth(afbf.isotropic(0.5))


def test_sweeps_compare_theta_modulo_a_quarter_turn():
    sheet = BrownianSheet(np.pi / 2 - 0.004, 2, 2)
    study = {"format": 1, "seed": 1, "shape": 49, "samples": 12, "keep_estimates": True}
    result = afbf.sweep(
        study | {"model": afbf.describe(sheet), "estimator": {"kind": "sheet_axes"}}
    )
    fits = afbf.estimate(afbf.simulate(sheet, 49, samples=12, seed=1), SheetAxes())
    assert (fits.theta < 0.1).sum() >= 6  # Most are read at the other end.
    errors = angle_error(fits.theta.values, sheet.theta)
    theta = result.sel(parameter="theta")
    np.testing.assert_allclose(theta.estimate, sheet.theta + errors, atol=1e-9)
    assert theta.bias == pytest.approx(errors.mean(), abs=1e-9)
    assert theta.coverage >= 0.75
    np.testing.assert_allclose(result.estimate.sel(parameter="a"), fits.a, atol=1e-9)

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import afbf
from afbf import Instrument, Whittle
from afbf.estimators.predict import predicted_moments
from afbf.estimators.stacks import estimate_quietly
from afbf.estimators.whittle import prediction
from afbf.estimators.whittle.prediction import within_bounds

BARE = {"blur": False, "roll_off": False, "sharpening": False, "noise": False}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "camera", "count"),
    [
        (Whittle(2), None, 80),
        (Whittle(2, scales=(2, 64), **BARE), Instrument(noise=0.3), 30),
        (
            Whittle(2, blur=0.8, noise=True),
            Instrument(blur=0.8, noise=0.3, scan_lines=1, levelling=1),
            30,
        ),
    ],
    ids=["clean", "noise ignored", "instrument allowed for"],
)
def test_sampling_confirms_it(estimator, camera, count):
    model = afbf.two_cone(0.6, 0.45)
    fields = afbf.simulate(model, 97, samples=count, seed=2, instrument=camera)
    fits = estimate_quietly(fields, estimator)
    predicted = afbf.predict(model, 97, estimator, instrument=camera)
    error = fits.hurst - predicted.truth
    assert (
        abs(error.mean("sample") - predicted.bias) < 4 * predicted["std"] / np.sqrt(count)
    ).all()
    assert (abs(error.std("sample") / predicted["std"] - 1) < 4 / np.sqrt(2 * count)).all()
    if camera is None:
        covered = (fits.hurst_lower < predicted.truth) & (predicted.truth < fits.hurst_upper)
        assert covered.mean() == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / covered.size))


@pytest.mark.slow
def test_a_blur_that_is_ruled_out_is_predicted_roughly_and_says_so():
    model, camera = afbf.two_cone(0.6, 0.45), Instrument(blur=0.3, noise=0.1)
    estimator = Whittle(2, scales=(2, 64), **BARE)
    fits = estimate_quietly(
        afbf.simulate(model, 97, samples=8, seed=2, instrument=camera), estimator
    )
    with pytest.warns(afbf.AFBFWarning, match="prediction is rough"):
        predicted = afbf.predict(model, 97, estimator, instrument=camera)
    bias = (fits.hurst - predicted.truth).mean("sample")
    assert predicted.bias.values == pytest.approx(bias.values, rel=0.2)


def test_the_predicted_bias_of_a_small_image_is_that_of_sampled_periodograms():
    model, settings, grid = afbf.isotropic(0.3), Whittle(2, **BARE), afbf.core.grids.Grid.of(41)
    seen = prediction.blank(grid, settings._layout(grid.shape))
    centre = prediction.at_truth(settings._likelihood(seen), model, grid).leader
    seen, used = centre.observation, seen.modes > 0
    modes, count, shifts = np.where(used, seen.modes, 1), 150, []
    for errors in np.random.default_rng(1).gamma(modes, 1 / modes, (count, len(modes))):
        sampled = replace(centre.likelihood, observation=replace(seen, means=seen.means * errors))
        start = sampled.at(centre.point.values)
        # The first step is linear in the errors, so it adds nothing to the bias but noise.
        linear = centre.sensitivity @ centre.point.along(seen.weight * (errors - 1))
        moved = start.maximised(tolerance=1e-4).mode - linear
        shifts.append(moved[0] + moved[1:3].mean() - 0.3)
    chance = np.std(shifts) / np.sqrt(count)
    assert abs(np.mean(shifts)) > 6 * chance
    bias = afbf.predict(model, 41, settings).bias.mean()
    assert bias == pytest.approx(np.mean(shifts), abs=3 * chance)


@pytest.mark.slow
def test_it_warns_where_noise_hides_among_the_aliases_and_the_mend_works():
    model, count = afbf.isotropic(0.1), 30
    with pytest.warns(afbf.AFBFWarning, match="Rule out noise and blur"):
        afbf.predict(model, 129, Whittle(2))
    mended = Whittle(2, noise=False, blur=False)
    fits = estimate_quietly(afbf.simulate(model, 129, samples=count, seed=1), mended)
    ratio = fits.hurst.std("sample") / afbf.predict(model, 129, mended)["std"]
    assert (abs(ratio - 1) < 3 / np.sqrt(2 * count)).all()


def test_the_short_cut_for_true_fields_agrees_with_the_search():
    model = afbf.two_cone(0.7, 0.5)
    short, searched = (
        afbf.predict(model, 129, Whittle(2), method=m) for m in (None, afbf.TwoScale())
    )
    assert searched["std"].values == pytest.approx(short["std"].values, rel=0.01)
    # The short cut leaves out the other candidates, whose slight weight moves h a little.
    assert (abs(searched.bias - short.bias) < 0.1 * short["std"]).all()


@pytest.mark.parametrize(
    ("model", "rmse"),
    [
        (afbf.isotropic(0.5), 0.007),
        (afbf.two_cone(0.7, 0.5), 0.015),
        (afbf.two_cone(0.5, 0.2), 0.04),
    ],
)
def test_predicted_error_at_full_size(model, rmse):
    assert rmse / 2 < afbf.predict(model, 513, Whittle(2)).rmse.max() <= rmse


def test_it_warns_where_chance_decides_whether_a_term_is_kept():
    def warning(noise):
        grid = afbf.core.grids.Grid.of(257)
        return predicted_moments(
            Whittle(1), afbf.isotropic(0.7), grid, None, Instrument(noise=noise)
        ).warning

    assert ["noise" in warning(noise) for noise in (0.01, 0.11, 0.5)] == [False, True, False]


def test_predicted_moments_respect_the_bounds_of_h():
    mean, std = np.array([0.2, 1.9, 0.7]), np.array([1.5, 0.2, 0.01])
    z = special.ndtri((np.arange(200_000) + 0.5) / 200_000)
    clipped = np.clip(mean + std * z[:, None], 0.02, 2)
    mean, covariance = within_bounds(mean, np.diag(std**2))
    assert mean == pytest.approx(clipped.mean(0), rel=1e-4)
    assert np.diag(covariance) == pytest.approx(clipped.var(0), rel=1e-3)
    assert afbf.predict(afbf.two_cone(0.9, 0.1), 65, Whittle(2, **BARE))["std"].max() < 0.99

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import afbf
from afbf import AFBFError
from afbf.io.tables import csv_text


def rejected(first, second, level=0.05):
    """The share of studies, one to a row, in which Welch's test finds a difference."""
    return np.mean(stats.ttest_ind(first, second, axis=1, equal_var=False).pvalue < level)


def pilot_of(values, groups, subjects=None):
    files = [f"{k}.png" for k in range(len(values))]
    coords = {"file": files, "group": list(groups), "subject": list(subjects or [""] * len(files))}
    coords = {name: ("image", own) for name, own in coords.items()}
    return xr.Dataset({"band_hurst": ("image", np.array(values, float))}, coords)


@pytest.mark.parametrize(("effect", "images"), [(0.2, 394), (0.5, 64), (0.8, 26), (1, 17)])
def test_the_textbook_sizes(effect, images):
    assert afbf.plan(effect, spread=1).images == images


@pytest.mark.parametrize(("spread", "power", "level"), [(0.05, 0.8, 0.05), (0.08, 0.9, 0.01)])
def test_simulated_studies_reach_the_power(spread, power, level):
    plan, runs = afbf.plan(0.05, spread=spread, power=power, level=level), 20_000
    first, second = np.random.default_rng(1).normal(0, spread, (2, runs, plan.images.item()))
    error = np.sqrt(power * (1 - power) / runs)
    assert rejected(first, second + 0.05, level) == pytest.approx(plan.power.item(), abs=3 * error)


@pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")
@pytest.mark.slow
def test_studies_of_simulated_images_reach_the_power_that_the_model_predicts():
    estimator, fields = afbf.Whittle(1, noise=False), 300
    plan = afbf.plan(0.03, model=afbf.isotropic(0.5), shape=49, estimator=estimator)
    rng, groups = np.random.default_rng(1), []
    for seed, hurst in enumerate((0.485, 0.515)):
        images = afbf.simulate(afbf.isotropic(hurst), 49, samples=fields, seed=seed)
        estimates = afbf.estimate(images, estimator).hurst.values.ravel()
        groups.append(rng.choice(estimates, (4000, plan.images.item())))
    # 300 fields a group leave the effect uncertain by 0.09 SD, and so the power by about 0.07.
    assert rejected(*groups) == pytest.approx(plan.power.item(), abs=0.15)
    assert np.std(groups[0]) == pytest.approx(plan.spread.item(), rel=0.15)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.floats(0.01, 50), st.floats(0.5, 0.99), st.floats(0.001, 0.2))
def test_one_image_fewer_falls_short(effect, power, level):
    plan = afbf.plan(effect, spread=1, power=power, level=level)
    count = plan.images.item() - 1
    assert plan.power >= power - 1e-9
    if count > 1:
        edge, shift = stats.t.isf(level / 2, 2 * count - 2), effect * np.sqrt(count / 2)
        assert stats.nct.sf(edge, 2 * count - 2, shift) < power


def test_a_pilot_is_pooled_within_groups_and_by_subject(tmp_path):
    table = pilot_of([0.1, 0.3, 0.4, 0.6, 0.8, 1.2], "aaaabb", "ssttuv")
    plan = afbf.plan(0.2, pilot=table)
    assert plan.spread == pytest.approx(np.sqrt((2 * 0.15**2 + 2 * 0.2**2) / 2))
    assert plan.images_lower < plan.images < plan.images_upper and plan.unit == "subject"
    (path := tmp_path / "pilot.csv").write_text(csv_text(table.to_pandas().to_dict("records")))
    xr.testing.assert_allclose(afbf.plan(0.2, pilot=path).power_curve, plan.power_curve)


def test_a_model_gives_a_number_for_each_size_and_specimens_add_their_own_spread():
    model, estimator = afbf.isotropic(0.5), afbf.Radon(angles=[0.0])
    plan = afbf.plan(0.05, model=model, shape=[65, 257], estimator=estimator, between=0.04)
    alone = afbf.predict(model, 257, estimator)["std"].item()
    assert plan.spread.sel(side=257) == pytest.approx(np.hypot(alone, 0.04))
    assert plan.images[0] > 2 * plan.images[1]
    assert len(afbf.plot(plan)) == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one"),
        ({"spread": 0}, "greater than 0"),
        ({"spread": 1, "power": 80}, "power must be"),
        ({"spread": 1, "between": 0.1}, "describe a model"),
        ({"spread": 1e9}, "same unit"),
        ({"pilot": pilot_of([1, 2], "ab")}, "no spread"),
        ({"pilot": pilot_of([1, 2], "aa"), "measure": "band_hurts"}, "'band_hurst'"),
        ({"pilot": 3}, "result of analyse"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(AFBFError, match=message):
        afbf.plan(0.05, **arguments)

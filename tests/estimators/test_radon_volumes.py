import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import afbf
from afbf import examples

pytestmark = pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")
SHAPE, COUNT = (29, 33, 37), 80
TILTED = examples.volume(0.6, 0.4, tilt=0.9, azimuth=0.7)
DIRECTIONS = [(1, 0, 0), (0, 0, 1), (2, 1, 2), (2, -1, 2)]


@pytest.fixture(scope="module")
def volumes():
    return afbf.simulate(TILTED, SHAPE, samples=COUNT, seed=1)


@pytest.mark.slow
def test_the_estimate_is_the_profiles_exponent_less_one(volumes):
    fit = afbf.estimate(volumes[0], afbf.Radon())
    assert fit.direction.values.tolist() == ["x", "y", "z"]
    for dim in "xyz":
        profile = volumes[0].mean([other for other in "xyz" if other != dim]).values
        steps = [
            np.convolve(profile, a, "valid") for a in ([1, -3, 3, -1], [1, 0, -3, 0, 3, 0, -1])
        ]
        wanted = np.log2(np.mean(steps[1] ** 2) / np.mean(steps[0] ** 2)) / 2 - 1
        assert_allclose(fit.hurst.sel(direction=dim), wanted, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("window", ["box", "hann"])
def test_predicted_moments_are_those_of_samples(volumes, window):
    radon = afbf.Radon(directions=DIRECTIONS, window=window)
    hurst, predicted = afbf.estimate(volumes, radon).hurst, afbf.predict(TILTED, SHAPE, radon)
    error = hurst.mean("sample") - predicted.truth - predicted.bias
    assert (abs(error) < 4 * predicted["std"] / np.sqrt(COUNT)).all()
    assert_allclose(hurst.std("sample"), predicted["std"], rtol=4 / np.sqrt(2 * COUNT))


@pytest.mark.parametrize("h", [0.5, 0.9])
def test_the_offset_leaves_a_small_bias_past_the_aliases(h):
    radon = afbf.Radon(directions=[(1, 0, 0)], dilations=(2, 4))
    assert abs(afbf.predict(afbf.VolumeField(h), (49, 49, 129), radon).bias) < 0.12


def test_a_thin_slab_is_biased_and_warned_of(volumes):
    radon = afbf.Radon(directions=[(1, 0, 0)], dilations=(2, 4))
    assert afbf.predict(afbf.VolumeField(0.5), (3, 49, 129), radon).bias < -0.3
    assert "narrower" in afbf.estimate(volumes[0, :3], radon).warning.item()
    assert "narrower" not in afbf.estimate(volumes[0], radon).warning.item()


def test_directions_follow_the_coordinates_not_the_layout(volumes):
    radon = afbf.Radon(directions=DIRECTIONS)
    wanted = afbf.estimate(volumes[0], radon).hurst
    shuffled = volumes[0].sortby("y").transpose("x", "z", "y")
    assert_allclose(afbf.estimate(shuffled, radon).hurst, wanted)
    assert_allclose(afbf.estimate(3 * volumes[0].values + 7, radon).hurst, wanted)
    mirrored = afbf.estimate(volumes[0].values[:, ::-1], radon).hurst
    assert_allclose(mirrored[[0, 1, 3, 2]], wanted)


def test_noise_and_a_filter_too_short_are_warned_of():
    noise = xr.DataArray(np.random.default_rng(1).normal(size=(4, 4, 400)), dims=("z", "y", "x"))
    with pytest.warns(afbf.AFBFWarning, match="swamped Radon along x"):
        assert afbf.estimate(noise, afbf.Radon(directions=[1, 0, 0])).aliased.all()
    smooth = noise.cumsum("x").cumsum("x").cumsum("x")
    with pytest.warns(afbf.AFBFWarning, match="higher order"):
        afbf.estimate(smooth, afbf.Radon(directions=[1, 0, 0], filter=[1, -2, 1]))


def test_rows_have_predicted_moments_too(volumes):
    estimator = afbf.QuadraticVariations()
    hurst = afbf.estimate(volumes[:, 3, 5], estimator).hurst
    for method in (None, afbf.TwoScale()):
        predicted = afbf.predict(TILTED, SHAPE, estimator, method=method)
        error = hurst.mean() - 0.4 - predicted.bias
        assert abs(error) < 4 * predicted["std"] / np.sqrt(COUNT)


def test_volumes_run_in_sweeps(volumes):
    radon = afbf.Radon(directions=DIRECTIONS)
    study = {"format": 1, "seed": 1, "shape": list(SHAPE), "model": afbf.describe(TILTED)}
    study["estimator"] = afbf.describe(radon)
    sampled, predicted = (afbf.sweep(study | {"samples": n}) for n in (3, 0))
    errors = afbf.estimate(volumes[:3], radon).hurst - TILTED.directional_hurst(DIRECTIONS)
    assert_allclose(sampled.bias, errors.mean("sample"))
    assert_allclose(predicted.bias, afbf.predict(TILTED, SHAPE, radon).bias)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: afbf.Radon(directions=[(1, 0)]), "vectors"),
        (lambda: afbf.Radon(directions=[(1, 0, 0)], angles=[1]), "not both"),
        (lambda: afbf.estimate(np.ones((6, 6, 6)), afbf.Radon(directions=[1, 0, 0])), "too small"),
        (lambda: afbf.estimate(np.ones(SHAPE), afbf.Radon(directions=[1, 0, 0])), "constant"),
        (lambda: afbf.predict(afbf.isotropic(0.5), 33, afbf.Radon(directions=[1, 0, 0])), "angles"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(afbf.AFBFError, match=message):
        call()


def test_a_missing_voxel_is_refused(volumes):
    with pytest.raises(afbf.AFBFError, match="full box"):
        afbf.estimate(volumes[0].where(volumes[0] < volumes[0].max()), afbf.Radon())

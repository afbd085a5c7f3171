"""Samples have the variograms that tests/models/test_densities.py checks by quadrature."""

import numpy as np
import pytest

import afbf
from afbf import examples

SHAPE, SAMPLES = (13, 17), 300


def gaussian(xi1, xi2):
    return np.exp(-((xi1 + xi2) ** 2 + 2 * xi2**2) / 100)


def gaussian_variogram(x, y):
    return 100 * np.pi / np.sqrt(2) * (1 - np.exp(-25 * (x * x + (y - x) ** 2 / 2)))


MODELS = {
    "example 1": examples.example_1(0.2, 0.8, rotation=0.6),
    "example 2": examples.example_2(0.3, 1.5, rotation=0.6),
    "smooth example 2": examples.example_2(2, 3, rotation=0.6),
    "example 3": examples.example_3(0.2, 0.8, rotation=0.6),
    "example 4": examples.example_4(0.6, 1, 4, rotation=0.6),
    "gaussian": afbf.DensityField(gaussian),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_simulator_has_the_models_variogram(name):
    assert abs(afbf.simulation_error(MODELS[name], SHAPE).relative_error).max() < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_samples_have_the_models_variogram(name):
    model = MODELS[name]
    upright = afbf.simulate(model, SHAPE, samples=SAMPLES, seed=1).values[:, ::-1]
    assert not upright[:, 0, 0].any()
    variogram = gaussian_variogram if name == "gaussian" else model.variogram
    for x, y in [(1, 0), (0, 1), (2, 2), (2, -2), (16, 12), (16, -12)]:
        ahead = upright[:, max(y, 0) :, x:][:, : SHAPE[0] - abs(y)]
        behind = upright[:, max(-y, 0) :][:, : ahead.shape[1], : ahead.shape[2]]
        halves = ((ahead - behind) ** 2).mean((1, 2)) / 2
        error = halves.mean() - variogram(x / 16, y / 16)
        assert abs(error) < 4 * halves.std() / np.sqrt(SAMPLES)


def test_a_density_that_cannot_be_followed_is_warned_of():
    disc = afbf.DensityField(lambda xi1, xi2: xi1**2 + xi2**2 < 400)
    with pytest.warns(afbf.AFBFWarning, match="Smooth its edges"):
        assert np.isfinite(afbf.simulate(disc, 17, seed=1)).all()


def test_an_oversized_field_is_refused():
    with pytest.raises(afbf.AFBFError, match="memory"):
        afbf.simulate(MODELS["example 3"], 10**6)


def test_the_examples_run_in_a_sweep():
    models = [afbf.describe(MODELS[f"example {k}"]) | {"label": str(k)} for k in (1, 2, 3, 4)]
    study = {"format": 1, "seed": 1, "shape": 17, "samples": 2, "keep_estimates": True}
    result = afbf.sweep(study | {"estimator": {"kind": "radon"}, "axes": {"model": models}})
    h = np.sin(0.6) ** 2
    np.testing.assert_allclose(result.truth[:, 0], [0.2 + 0.6 * h, 0.3 + 1.2 * h, 0.8, 0.6])
    assert np.isfinite(result.estimate).all()

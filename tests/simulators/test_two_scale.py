from dataclasses import dataclass
from math import pi

import numpy as np
import pytest

import afbf
from afbf import AFBFWarning, profiles
from afbf.extend import Sampler, Simulator

MODELS = {
    "isotropic 0.1": afbf.isotropic(0.1),
    "isotropic 0.9": afbf.isotropic(0.9),
    "cones 0.7 0.2": afbf.two_cone(0.7, 0.2),
    "cones 0.1 0.9": afbf.two_cone(0.1, 0.9),
    "cones turned": afbf.two_cone(0.9, 0.1, rotation=0.4),
    "smooth": afbf.AFBF(profiles.smooth(0.1, 0.9), profiles.smooth(1, 5, rotation=1)),
    "elementary 0.1": afbf.elementary(0.1, -pi / 6, pi / 6),
    "elementary 0.9": afbf.elementary(0.9, 0.3, 0.3 + pi / 3),
}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_variogram_error_over_all_lags(model):
    error = afbf.simulation_error(model, 129)
    assert error.mean_error <= 1e-4
    assert error.max_error <= 2e-3


def test_a_thin_grid_is_as_accurate():
    assert afbf.simulation_error(afbf.two_cone(0.7, 0.5), (9, 200)).max_error <= 2e-3


@dataclass(frozen=True, eq=False)
class ExactSampler(Sampler):
    exact: np.ndarray

    def sample(self, noise):
        raise NotImplementedError

    def variogram(self):
        return self.exact


@dataclass(frozen=True)
class Exact(Simulator):
    """The true field as a simulator, so that `predict` treats it exactly as it does any other."""

    def prepare(self, model, grid):
        return ExactSampler(model.variogram(*(lag * grid.spacing for lag in grid.lags())))


#: With no instrument to average over, the prediction depends on the field alone.
BARE_WHITTLE = afbf.Whittle(
    2, noise=False, blur=False, roll_off=False, sharpening=False, scan_lines=False
)


@pytest.mark.parametrize("estimator", [afbf.Radon(), BARE_WHITTLE], ids=["radon", "whittle"])
@pytest.mark.parametrize("name", ["isotropic 0.1", "isotropic 0.9", "cones 0.7 0.2", "smooth"])
def test_estimators_cannot_tell_it_from_the_true_field(name, estimator):
    true, drawn = (
        afbf.predict(MODELS[name], 129, estimator, method=m) for m in (Exact(), afbf.TwoScale())
    )
    assert abs(true.bias - drawn.bias).max() < 0.005
    assert abs(true["std"] - drawn["std"]).max() < 0.005


@pytest.mark.parametrize("name", ["isotropic 0.1", "cones 0.7 0.2"])
def test_whittles_short_cut_for_true_fields_agrees_with_its_full_prediction(name):
    quick, full = (afbf.predict(MODELS[name], 129, BARE_WHITTLE, method=m) for m in (None, Exact()))
    # A sweep of 600 fields could not tell them apart: 1/√600 of the spread is 4 %.
    assert (abs(quick.bias - full.bias) < 0.04 * full["std"]).all()
    assert (abs(quick["std"] - full["std"]) < 0.04 * full["std"]).all()


def test_a_very_narrow_cone_warns_with_its_true_error():
    model = afbf.elementary(0.5, 0.3, 0.35)
    with pytest.warns(AFBFWarning, match="TurningBands") as caught:
        field = afbf.simulate(model, 65, seed=1)
    assert field.attrs["warning"] == str(caught[0].message)
    assert (
        f"up to {afbf.simulation_error(model, 65).max_error.item():.2%}" in field.attrs["warning"]
    )


def test_one_seed_morphs_as_the_model_moves():
    def fine(model, seed):
        return np.diff(afbf.simulate(model, 65, seed=seed)).ravel()

    start = fine(afbf.two_cone(0.6, 0.4), 1)
    assert np.corrcoef(start, fine(afbf.two_cone(0.62, 0.41, rotation=0.02), 1))[0, 1] > 0.98
    assert np.corrcoef(start, fine(afbf.isotropic(0.5), 1))[0, 1] > 0.8
    assert abs(np.corrcoef(start, fine(afbf.two_cone(0.6, 0.4), 2))[0, 1]) < 0.2

"""Studies with an instrument."""

import numpy as np
import pytest
import xarray as xr

import afbf
from afbf.estimators.estimate import estimate_quietly
from afbf.sweeps import Study, open_result, result_bytes, sweep

MODEL = afbf.isotropic(0.4)
STUDY = {
    "seed": 2,
    "shape": 49,
    "model": MODEL,
    "estimator": "radon",
    "instrument": {"noise": 0.5},
    "axes": {"instrument.blur": [0, 1.0]},
}


def test_a_predicted_cell_is_predict():
    wanted = afbf.predict(MODEL, 49, afbf.Radon(), instrument=afbf.Instrument(blur=1, noise=0.5))
    found = sweep(STUDY).sel(blur=1, drop=True)
    xr.testing.assert_allclose(found[["bias", "std"]], wanted[["bias", "std"]])


@pytest.mark.slow
def test_a_sampled_cell_is_simulate_and_agrees_with_the_prediction():
    study = Study(STUDY | {"samples": 60, "keep_estimates": True})
    sampled, camera = sweep(study), study.cell(blur=1).instrument
    assert camera == afbf.Instrument(blur=1, noise=0.5) and study.field_count == 120
    fields = afbf.simulate(MODEL, 49, samples=3, seed=2, instrument=camera)
    wanted = estimate_quietly(fields, afbf.Radon()).hurst.transpose("angle", "sample")
    np.testing.assert_allclose(sampled.estimate.sel(blur=1)[:, :3], wanted, rtol=1e-9)
    assert (abs(sampled.bias - sweep(STUDY).bias) < 4 * sampled.bias_se).all()
    assert Study.from_toml(study.to_toml()) == Study.load(open_result(result_bytes(sampled)))


def test_whole_instruments_as_an_axis_extend_a_study_without_one(drawn, tmp_path):
    plain = STUDY | {"samples": 3, "instrument": None, "axes": None}
    first = sweep(plain, out=tmp_path / "out.nc")
    cameras = [None, afbf.Instrument(bits=4), {"spikes": 0.01, "label": "spiky"}]
    wider = sweep(plain | {"axes": {"instrument": cameras}}, out=tmp_path / "out.nc")
    assert wider.instrument.values.tolist() == ["none", "instrument(bits=4)", "spiky"]
    assert len(drawn) == 3 + 2 * 3
    xr.testing.assert_identical(wider.bias.sel(instrument="none", drop=True), first.bias)
    with pytest.raises(afbf.AFBFError, match="another instrument"):
        sweep(plain, out=tmp_path / "out.nc")


def test_an_effect_that_cannot_be_predicted_fails_its_cells_before_any_work():
    with pytest.warns(afbf.AFBFWarning, match="1 of 2 cells cannot be run.*spikes"):
        result = sweep(STUDY | {"axes": {"instrument.spikes": [0, 0.01]}})
    assert result.status.values.tolist() == ["done", "failed"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"instrument": {"blurr": 1}}, "Did you mean 'blur'"),
        ({"axes": {"instrument.noise": [-1]}}, "instrument.noise"),
        ({"instrument": 3, "axes": None}, "instrument must be a table"),
        ({"estimator": None}, "instrument needs an estimator"),
    ],
)
def test_a_bad_instrument_is_named(changes, words):
    with pytest.raises(afbf.AFBFError, match=words):
        Study(STUDY | changes)

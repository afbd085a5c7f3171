import numpy as np
import pytest
import xarray as xr

import afbf
from afbf.sweeps import sweep


def sabotage(patch, owner, method, fault):
    """Raise what `fault` returns for a call's arguments, if it returns anything."""
    original = getattr(owner, method)

    def faulty(*arguments):
        if error := fault(*arguments):
            raise error
        return original(*arguments)

    patch.setattr(owner, method, faulty)


@pytest.mark.parametrize("samples", [0, 4])
def test_a_cell_that_cannot_run_is_recorded(small, samples, tmp_path):
    small |= {"samples": samples, "simulator": "stein", "axes": {"model.h_h": [0.3, 0.5]}}
    with pytest.warns(afbf.AFBFWarning, match="1 of 2 cells cannot be run.*h_h = 0.3"):
        result = sweep(small, out=tmp_path / "out.nc")
    assert result.status.values.tolist() == ["failed", "done"]
    assert "isotropic" in result.reason.values[0] and result.reason.values[1] == ""
    assert result.bias[0].isnull().all() and result.bias[1].notnull().all()
    # Dropping it loses nothing, so needs no leave to overwrite.
    sweep(small | {"axes": {"model.h_h": [0.5]}}, out=tmp_path / "out.nc")


def test_failed_fits_are_counted_and_left_out(small, monkeypatch):
    error = afbf.AFBFError("No luck.")
    sabotage(monkeypatch, afbf.Radon, "fit", lambda _, r: r.values[0, -1] > 0 and error)
    result = sweep(small | {"keep_estimates": True})
    assert ((result.failed_fits > 0) & (result.failed_fits < 8)).all()
    assert (result.failed_fits == result.estimate.isnull().sum("sample")).all()
    assert (result.reason == "No luck.").all() and (result.status == "done").all()
    np.testing.assert_allclose(result.bias, result.estimate.mean("sample") - result.truth)


@pytest.mark.parametrize(("method", "samples"), [("fit", 8), ("moments", 0)])
def test_a_failed_cell_spares_the_rest_and_is_tried_again(small, tmp_path, method, samples):
    small["samples"], out, error = samples, tmp_path / "out.nc", ZeroDivisionError("oh")
    with pytest.MonkeyPatch.context() as patch, pytest.warns(afbf.AFBFWarning, match="2 of 4"):
        sabotage(patch, afbf.Radon, method, lambda radon, *_: radon.subsample and error)
        result = sweep(small, out=out)
    assert (result.reason.sel(subsample=1) == "ZeroDivisionError: oh").all()
    assert (result.status.sel(subsample=0) == "done").all()
    xr.testing.assert_identical(sweep(small, out=out), sweep(small))


def test_lack_of_memory_midway_does_not_change_the_numbers(small, tmp_path):
    out, calls = tmp_path / "out.nc", iter(range(1000))
    with pytest.MonkeyPatch.context() as patch, pytest.warns(afbf.AFBFWarning, match="Memory"):
        sabotage(patch, afbf.Radon, "fit", lambda *_: next(calls) == 7 and MemoryError())
        assert (sweep(small, out=out, workers=1).status == "failed").sum() == 1
    xr.testing.assert_identical(sweep(small, out=out), sweep(small))


def test_a_sweep_in_which_every_cell_fails_says_why(small, tmp_path, monkeypatch):
    sabotage(monkeypatch, afbf.Spectral, "prepare", lambda *_: RuntimeError("broken"))
    with pytest.raises(afbf.AFBFError, match=r"Every cell failed.*RuntimeError: broken"):
        sweep(small | {"shape": 37, "samples": 10**6}, out=tmp_path / "out.nc")
    assert not list(tmp_path.glob("*.nc"))

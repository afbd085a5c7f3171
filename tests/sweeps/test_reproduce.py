import random
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import xarray as xr

import afbf
from afbf.sweeps import Study, local, open_result, sweep
from afbf.sweeps.ledger import Ledger
from afbf.sweeps.plan import Plan
from afbf.sweeps.results import result_of
from afbf.sweeps.schedule import Schedule
from afbf.sweeps.tasks import run_batch


@pytest.mark.parametrize("samples", [0, 8])
def test_any_worker_count_and_several_at_once(small, samples):
    small["samples"] = samples
    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(lambda count: sweep(small, workers=count), [1, 2, 5])
    assert all(first.identical(other) for other in others)


@pytest.mark.parametrize("seed", range(3))
def test_batches_may_return_short_and_in_any_order(small, seed):
    ledger, chance = Ledger(Plan(Study(small))), random.Random(seed)
    schedule = Schedule(ledger)
    while schedule.done < schedule.total:
        assignments = list(filter(None, map(schedule.assign, range(5))))
        for assignment in chance.sample(assignments, len(assignments)):
            outcome = run_batch(assignment.batch)
            del outcome.steps[chance.randint(0, len(outcome.steps)) :]
            schedule.enter(assignment, outcome)
    xr.testing.assert_identical(result_of(ledger), sweep(small))


def test_one_field_serves_every_estimator_and_is_set_up_once(small, drawn, monkeypatch):
    set_ups, prepare = [], afbf.Spectral.prepare
    monkeypatch.setattr(afbf.Spectral, "prepare", lambda *a: set_ups.append(a) or prepare(*a))
    sweep(small | {"shape": [34, 39]}, workers=3)
    assert len(drawn) == len(set(drawn)) == 16
    assert len(set_ups) == 2


def test_added_samples_and_values_reuse_the_earlier_ones(small, drawn, tmp_path):
    small["keep_estimates"], out = True, tmp_path / "out.nc"
    first = sweep(small, out=out)
    axes = {"estimator.subsample": [1, 0], "model.h_h": [0.7, 0.5, 0.3]}
    wider = small | {"samples": 11, "axes": axes}
    drawn.clear()
    second = sweep(wider, out=out)
    assert len(drawn) == 2 * 3 + 11
    kept = second.estimate.sel(first.estimate.coords).transpose(*first.estimate.dims)
    xr.testing.assert_identical(kept, first.estimate)
    xr.testing.assert_identical(second, sweep(wider))
    xr.testing.assert_identical(second, open_result(out))


@pytest.mark.parametrize("samples", [0, 8])
@pytest.mark.parametrize("other", [{"angles": [-1.0, 0.0]}, "quadratic_variations"])
def test_reuse_across_a_change_of_angles(small, drawn, samples, other):
    narrow = small | {"samples": samples, "axes": {"model.h_h": [0.3], "estimator": ["radon"]}}
    wide = narrow | {"axes": {"model.h_h": [0.3], "estimator": [other, "radon"]}}
    narrow_result, wide_result = sweep(narrow), sweep(wide)
    xr.testing.assert_identical(sweep(wide, reuse=narrow_result), wide_result)
    drawn.clear()
    xr.testing.assert_identical(sweep(narrow, reuse=wide_result), narrow_result)
    assert not drawn


@pytest.mark.parametrize("changes", [{"seed": 4}, {"samples": 5}, {"keep_estimates": True}])
def test_what_does_not_match_is_not_reused(small, changes):
    xr.testing.assert_identical(sweep(small | changes, reuse=sweep(small)), sweep(small | changes))


def test_an_edited_result_is_not_reused(small):
    with pytest.raises(afbf.AFBFError, match="cut or edited"):
        sweep(small, reuse=sweep(small).isel(h_h=[1, 0]))


def test_the_result_does_not_grow_with_the_samples(small):
    assert sweep(small | {"samples": 2}).nbytes == sweep(small | {"samples": 20}).nbytes


def test_a_worker_process_gives_the_same_numbers_and_may_die(small, stepwise, monkeypatch):
    wanted, children, answers = sweep(small), [], []

    class Doomed(local.Child):
        def __init__(self):
            super().__init__()
            children.append(self._process)
            assert self.ready.wait(120)

        def run(self, batch):
            if answers:
                self._process.kill()
            answers.append(super().run(batch))
            return answers[-1]

    monkeypatch.setattr(local, "Child", Doomed)
    monkeypatch.setattr(local, "WORTH_A_PROCESS_SECONDS", 0)
    xr.testing.assert_identical(sweep(small, workers=2), wanted)
    assert answers[0].steps and answers[1] is None
    assert len(children) == 1 and children[0].poll() is not None


def test_a_plain_script_needs_no_guard_and_no_cluster(small, python, tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import sys, afbf\n"
        "afbf.sweeps.local.WORTH_A_PROCESS_SECONDS = 0\n"
        f"result = afbf.sweep({small}, workers=2)\n"
        "print(result.state, {'distributed', 'panel'} & set(sys.modules))"
    )
    process = python(script, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert process.communicate()[0] == "complete set()\n"


def test_no_thread_outlives_a_sweep(small, wait_until):
    sweep(small)
    wait_until(lambda: not any(t.name.startswith("afbf-sweep") for t in threading.enumerate()))

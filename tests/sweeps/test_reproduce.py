import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
import xarray as xr

import afbf
from afbf.parallel import Failure
from afbf.parallel.local import LocalEngine
from afbf.sweeps import Study, open_result, sweep
from afbf.sweeps.execution.batches import Outcome, run_batch
from afbf.sweeps.execution.schedule import Schedule
from afbf.sweeps.results.dataset import result_of
from afbf.sweeps.results.ledger import Ledger
from afbf.sweeps.study.plan import Plan


@pytest.mark.parametrize("samples", [0, 8])
def test_any_worker_count_and_several_at_once(small, samples):
    small["samples"] = samples
    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(lambda count: sweep(small, workers=count), [1, 2, 5])
    assert all(first.identical(other) for other in others)


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in (1, 2))])
def test_batches_may_return_short_and_in_any_order(small, seed):
    ledger, chance = Ledger(Plan(Study(small))), random.Random(seed)
    schedule = Schedule(ledger)
    while schedule.done < schedule.total:
        assignments = list(filter(None, [schedule.assign() for _ in range(5)]))
        for assignment in chance.sample(assignments, len(assignments)):
            outcome = run_batch(assignment.batch)
            del outcome.steps[chance.randint(0, len(outcome.steps)) :]
            schedule.record(assignment, outcome)
    xr.testing.assert_identical(result_of(ledger), sweep(small))


@pytest.mark.parametrize("samples", [0, 8])
@pytest.mark.parametrize("seed", range(3))
def test_a_crash_fails_its_cell_and_none_of_its_neighbours_in_the_batch(small, samples, seed):
    study, chance = Study(small | {"samples": samples}), random.Random(seed)
    culprit, ledger = study.cell(h_h=0.3, subsample=1), Ledger(Plan(study))
    schedule, progress = Schedule(ledger), [0]
    while schedule.done < schedule.total:
        assignments = list(filter(None, [schedule.assign(), schedule.assign()]))
        for each in chance.sample(assignments, len(assignments)):
            crashes = culprit in each.batch.cells and (not samples or 5 in each.steps)
            schedule.record(each, Failure("Crash.") if crashes else run_batch(each.batch))
            progress.append(schedule.done)
    result, wanted = result_of(ledger), sweep(study)
    assert progress == sorted(progress) and progress[-1] == schedule.total
    assert result.status.values.tolist() == [["done", "failed"], ["done", "done"]]
    xr.testing.assert_identical(result.bias, wanted.bias.where(result.status == "done"))
    xr.testing.assert_identical(sweep(study, reuse=result), wanted)


def test_a_worker_keeps_to_its_model_while_others_remain(small, stepwise):
    schedule = Schedule(Ledger(Plan(Study(small))))
    first, second = schedule.assign(), schedule.assign()
    assert first.job is not second.job
    schedule.record(second, run_batch(second.batch))
    assert schedule.assign().job is second.job


@pytest.mark.parametrize(("seconds", "shared"), [(0.001, False), (0.1, True)])
def test_only_slow_predicted_cells_are_shared_between_workers(small, stepwise, seconds, shared):
    schedule = Schedule(Ledger(Plan(Study(small | {"samples": 0}))))
    first = schedule.assign()
    schedule.record(first, replace(run_batch(first.batch), seconds=[seconds]))
    assert schedule.assign() and bool(schedule.assign()) == shared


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


@pytest.mark.slow
def test_a_long_sweep_moves_to_processes_with_the_same_numbers(small, drawn, stepwise, monkeypatch):
    wanted, isolate = sweep(small), LocalEngine.isolate
    drawn.clear()
    monkeypatch.setattr("afbf.sweeps.execution.schedule.LONG_SWEEP_SECONDS", 1e-9)
    monkeypatch.setattr(LocalEngine, "isolate", lambda engine, wait: isolate(engine))
    xr.testing.assert_identical(sweep(small, workers=1), wanted)
    assert 0 < len(drawn) < 16


def test_a_small_sweep_starts_no_process(small, monkeypatch):
    monkeypatch.undo()
    monkeypatch.setattr(LocalEngine, "isolate", None)
    assert sweep(small | {"samples": 2}).state == "complete"


@pytest.mark.parametrize(("batches", "long"), [(1, False), (20, True)])
def test_a_predicted_map_is_long_only_once_it_has_stayed_slow(monkeypatch, batches, long):
    monkeypatch.setattr("afbf.sweeps.execution.schedule.LONG_SWEEP_SECONDS", 6.0)
    axes = {"model.hurst": [step / 200 for step in range(1, 200)]}
    study = Study({"shape": 17, "model": "isotropic", "estimator": "radon", "axes": axes})
    schedule = Schedule(Ledger(Plan(study)))
    for _ in range(batches):
        assignment = schedule.assign()
        steps = run_batch(assignment.batch).steps[:2]
        schedule.record(assignment, Outcome(steps, seconds=[0.1] * len(steps)))
    assert schedule.is_long == long

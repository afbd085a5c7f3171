"""The engine on this machine."""

import itertools
import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import dask
import psutil
import pytest
from dask.callbacks import Callback

import afbf
from afbf.parallel import Failure, run_tasks, start_engine
from afbf.parallel.processes import Processes, pack


def test_results_and_failures_come_back_by_index():
    seen = []
    results = dict(run_tasks(lambda x: 1 / x, [1, 0, 4], isolate=False, callback=seen.append))
    assert results == {0: 1, 1: Failure("ZeroDivisionError: division by zero"), 2: 0.25}
    assert [(p.done, p.total) for p in (seen[0], seen[-1])] == [(0, 3), (3, 3)]


@pytest.mark.parametrize("ordered", [False, True])
def test_a_slow_task_holds_back_results_only_if_they_are_ordered(ordered):
    taken, order, release = [], [], threading.Event()

    def items():
        for number in range(12):
            taken.append(number)
            assert len(taken) - len(order) <= 4
            yield number

    def work(number):
        if number == (3 if ordered else 11):
            release.set()
        return number > 0 or release.wait(60)

    for index, _ in run_tasks(work, items(), workers=2, ordered=ordered, isolate=False):
        order.append(index)
    assert sorted(order) == list(range(12))
    assert (order == sorted(order)) == ordered


def test_as_many_tasks_run_at_once_as_there_are_workers():
    meeting, threads = threading.Barrier(3, timeout=60), set()

    def work(_):
        threads.add(threading.get_ident())
        return meeting.wait()

    places = [place for _, place in run_tasks(work, range(9), workers=3, isolate=False)]
    assert sorted(places) == sorted([0, 1, 2] * 3) and len(threads) == 3


def test_cancel_ends_an_endless_run():
    cancel, count = threading.Event(), 0
    for count, _ in enumerate(run_tasks(abs, itertools.count(), isolate=False, cancel=cancel)):
        if count == 5:
            cancel.set()
    assert 5 <= count <= 25


def test_the_users_dask_settings_and_callbacks_are_left_out_of_it():
    theirs = {
        "scheduler": "processes",
        "distributed.worker.lifetime.duration": "1ms",
        "distributed.worker.preload": ["a_module_of_their_cluster"],
    }
    seen = []
    with dask.config.set(theirs), Callback(pretask=lambda key, *_: seen.append(key)):
        assert dict(run_tasks(lambda _: os.getpid(), [0], isolate=False)) == {0: os.getpid()}
        assert dict(run_tasks(abs, [-1], workers=1)) == {0: 1}
    assert not seen


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_can_run_tasks_too():
    def work():
        assert list(run_tasks(abs, [-1], isolate=False)) == [(0, 1)]

    work()
    (process := multiprocessing.get_context("fork").Process(target=work)).start()
    process.join(60)
    process.kill()
    assert process.exitcode == 0


@pytest.mark.slow
def test_a_crash_fails_only_its_own_task_and_one_death_fails_none(tmp_path):
    def work(item):
        if item == "always" or (item == "once" and not (tmp_path / "died").exists()):
            (tmp_path / "died").touch()
            os._exit(7)
        return os.getpid()

    results = dict(run_tasks(work, ["once", "always", "never"], workers=1))
    assert "crashed twice with EXIT(7)" in results[1].reason
    assert os.getpid() not in results.values()
    assert not any(psutil.pid_exists(results[index]) for index in (0, 2))


def test_leaving_the_loop_kills_a_task_that_is_still_running():
    def work(seconds):
        time.sleep(seconds)
        return os.getpid()

    with closing(run_tasks(work, [0, 600], workers=1)) as results:
        _, process = next(results)
    assert not psutil.pid_exists(process)


def test_a_task_whose_process_is_ended_on_purpose_raises_nothing():
    processes = Processes(1)
    with ThreadPoolExecutor(1) as thread:
        outcome = thread.submit(processes.run, pack(time.sleep, 600))
        while not processes._executors:
            time.sleep(0.01)
        processes.close()
    assert pickle.loads(outcome.result()) == Failure("The work was cancelled.")


def test_tasks_stay_in_threads_until_the_processes_are_ready():
    with closing(start_engine(lambda _: os.getpid(), workers=1)) as engine:
        engine.isolate(wait=False)
        places, deadline = [], time.monotonic() + 120
        while set(places) <= {os.getpid()} and time.monotonic() < deadline:
            if not engine.in_flight:
                engine.submit(None, None)
            places += [place for _, place in engine.collect()]
            time.sleep(0.05)
    assert places[0] == os.getpid() != places[-1]


def test_what_cannot_be_pickled_runs_in_a_thread():
    assert list(run_tasks(lambda lock: lock.locked(), [threading.Lock()])) == [(0, False)]


UNGUARDED_SCRIPT = """
import time
from afbf.parallel import run_tasks

print("started", flush=True)
for _ in run_tasks(time.sleep, [0, 600], workers=1):
    print("running", flush=True)
"""


def test_a_script_needs_no_guard_opens_no_port_and_leaves_nothing_when_killed(tmp_path):
    (script := tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([sys.executable, script], **pipes) as process:
        try:
            assert [process.stdout.readline() for _ in "12"] == ["started\n", "running\n"]
            children = psutil.Process(process.pid).children(recursive=True)
            family = [psutil.Process(process.pid), *children]
            assert children and not any(each.net_connections("inet") for each in family)
        finally:
            process.kill()
        # Every one of them holds the pipe, which so ends only when they all have.
        assert process.communicate(timeout=60)[0] == ""


@pytest.mark.parametrize(
    "option", [{"workers": 0}, {"callback": 1}, {"cancel": True}, {"client": 8786}]
)
def test_a_bad_option_is_named(option):
    with pytest.raises(afbf.AFBFError, match=next(iter(option))):
        list(run_tasks(abs, [1], **option))

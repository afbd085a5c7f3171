"""Real `dask scheduler` and `dask worker` processes, on loopback: one worker, with no nanny."""

import json
import os
import signal
import socket
import sys
import threading
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pytest
import xarray as xr
from distributed import Client, Event, LocalCluster, default_client

import afbf
from afbf.cli import main
from afbf.core import cache, checks, descriptions
from afbf.parallel import run_tasks
from afbf.sweeps import Study, open_result, sweep

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
ADDRESSES = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
ADDRESSES["host"] = "127.0.0.1"


class Cluster:
    def __init__(self, python, wait_until, folders):
        self._python, self._folders = python, folders
        file = folders.mktemp("scheduler") / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", 0, "--scheduler-file", file)

        def address():
            with suppress(OSError, ValueError):
                return json.loads(file.read_text())["address"]

        self.address = wait_until(address)
        self.add_worker()
        self.client = Client(self.address, set_as_default=False, timeout=120)
        self.client.wait_for_workers(1, timeout=120)

    def _start(self, *arguments):
        # Each has a folder of its own: nothing may rest on a shared disk.
        return self._python("-m", "dask", *arguments, *LOOPBACK, cwd=self._folders.mktemp("dask"))

    def add_worker(self):
        options = ("--no-nanny", "--nthreads", 1, "--local-directory", ".", "--death-timeout", 60)
        self.worker = self._start("worker", self.address, *options, "--memory-limit", "1GB")


@pytest.fixture(scope="module")
def running(python, wait_until, tmp_path_factory):
    clusters = []

    def cluster():
        if not clusters or clusters[-1].scheduler.poll() is not None:
            clusters.append(Cluster(python, wait_until, tmp_path_factory))
        return clusters[-1]

    yield cluster
    for each in clusters:
        each.client.close()


@pytest.fixture
def cluster(running, monkeypatch):
    monkeypatch.setattr("afbf.parallel.cluster.PATIENCE_SECONDS", 0.2)
    return running()


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"keep_estimates": True}, {"samples": 0}])
def test_a_cluster_gives_the_numbers_of_threads(small, cluster, drawn, changes):
    small |= {"simulator": "true_field"} | changes
    remote = sweep(small, client=cluster.client)
    assert not drawn
    xr.testing.assert_identical(remote, sweep(small))


@pytest.mark.slow
def test_the_command_takes_an_address(small, cluster, tmp_path):
    spec, out = tmp_path / "study.toml", tmp_path / "study.nc"
    spec.write_text(Study(small).to_toml())
    assert main(["sweep", str(spec), "-o", str(out), "--scheduler", cluster.address]) == 0
    xr.testing.assert_identical(open_result(out), sweep(small))


@pytest.mark.slow
def test_a_worker_under_a_nanny_and_a_default_client(small, tmp_path):
    options = {"n_workers": 1, "threads_per_worker": 1, "local_directory": str(tmp_path)}
    with LocalCluster(**ADDRESSES, **options) as local, Client(local) as client:
        result = sweep(small, client=client, out=tmp_path / "out.nc")
        (nanny,) = local.workers.values()
        process = nanny.process.process
        # Long enough for a busy machine, and shorter than the minute that an idle process waits.
        local.sync(nanny.close, timeout=55)
    assert process.exitcode == 0  # It was not kept waiting until the nanny killed it.
    xr.testing.assert_identical(result, sweep(small))


@pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")
def test_dask_backed_images_are_analysed_beside_a_default_client(cluster):
    fields = afbf.simulate(afbf.isotropic(0.5), 65, samples=2, seed=1)
    images = {f"image {k}": field for k, field in enumerate(fields)}
    wanted = afbf.analyse(images, estimator=afbf.Radon())
    with Client(cluster.address) as client:
        lazy = {name: image.chunk() for name, image in images.items()}
        kept = {name: image.persist() for name, image in lazy.items()}
        for given, options in ((lazy, {}), (kept, {"client": client})):
            table = afbf.analyse(given, estimator=afbf.Radon(), **options)
            # Dask returns arrays that are not aligned in memory, which NumPy sums in another order.
            assert table.hurst_mean_as_fitted.values == pytest.approx(
                wanted.hurst_mean_as_fitted.values, rel=1e-12
            )
        assert default_client() is client


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The cluster has no workers")
def test_an_adaptive_cluster_grows_for_a_long_sweep_and_shrinks_after_it(
    small, tmp_path, monkeypatch, wait_until
):
    monkeypatch.undo()
    options = {"n_workers": 0, "threads_per_worker": 1, "local_directory": str(tmp_path)}
    cancel, deadline, sizes = threading.Event(), time.monotonic() + 120, set()
    with LocalCluster(**ADDRESSES, **options) as local, Client(local) as client:
        local.adapt(minimum=0, maximum=4, interval="250ms")

        def watch(progress):
            sizes.add(len(client.nthreads()))
            if 4 in sizes or time.monotonic() > deadline:
                cancel.set()

        sweep(small | {"samples": 200_000}, client=client, callback=watch, cancel=cancel)
        assert min(sizes) == 0 and max(sizes) == 4
        wait_until(lambda: not local.workers)


def test_the_backlog_follows_the_work_that_is_left(cluster, wait_until):
    def target():
        return cluster.client.run_on_scheduler(
            lambda dask_scheduler: dask_scheduler.adaptive_target(target_duration="1s")
        )

    with closing(run_tasks(time.sleep, [0.2] * 1000, client=cluster.client)) as results:
        assert any(target() >= 4 for _ in islice(results, 50))
    wait_until(lambda: target() <= 1)


def test_cancel_empties_the_cluster(small, cluster, cancelled, wait_until):
    assert cancelled(small | {"samples": 10**6}, 4, client=cluster.client).state == "partial"
    wait_until(
        lambda: (
            not cluster.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
        )
    )


def test_a_worker_of_another_version_is_refused(small, cluster, monkeypatch):
    monkeypatch.setattr("afbf.parallel.cluster.__version__", "0.0.1")
    with pytest.raises(afbf.AFBFError, match="Install the same version"):
        sweep(small, client=cluster.client)


def test_a_workers_memory_limit_bounds_the_cache_and_the_work(cluster):
    def fill_the_cache(_):
        block = cache.cached(lambda number: np.ones(4_000_000))
        for number in range(20):
            block(number)
        return cache.cached_bytes()

    def ask_for_too_much(_):
        checks.fits_in_memory(2e9, "This")

    work = [fill_the_cache, ask_for_too_much]
    results = dict(run_tasks(lambda task: task(None), work, client=cluster.client))
    assert 150e6 < results[0] <= 200e6
    assert "This needs about 2.0 GB of memory and 0." in results[1].reason


@pytest.mark.slow
@pytest.mark.filterwarnings("error:.*busy with other work")
def test_a_crashing_cell_fails_alone_and_kills_no_worker(small, cluster, monkeypatch):
    descriptions.kinds()  # The built-in kinds must load into the real registry, not its copy.
    monkeypatch.setattr(descriptions, "_DECLARATIONS", dict(descriptions._DECLARATIONS))

    @descriptions.register("estimator", "crashing")
    @dataclass(frozen=True)
    class Crashing(afbf.Radon):
        def fit(self, raster):
            os._exit(1)

    small["axes"] = {"model.h_h": [0.3], "estimator": ["radon", "crashing"]}
    with pytest.warns(afbf.AFBFWarning, match="1 of 2 cells failed.*crashed twice"):
        result = sweep(small, client=cluster.client).squeeze()
    assert result.status.values.tolist() == ["done", "failed"]
    assert result.fits[0] == 8 and cluster.worker.poll() is None


def sweep_through(obstacle, words, clear, spec, client):
    """Raise an obstacle midway, and clear it once the sweep has named it."""
    steps = [obstacle, clear]

    def meddle(progress):
        if (len(steps) == 2 and progress.done >= 4) or (
            len(steps) == 1 and words in progress.stalled
        ):
            steps.pop(0)()

    # A sweep that says nothing would wait for ever.
    (timer := threading.Timer(100, (cancel := threading.Event()).set)).start()
    with pytest.warns(afbf.AFBFWarning, match=words):
        result = sweep(spec, client=client, callback=meddle, cancel=cancel)
    timer.cancel()
    xr.testing.assert_identical(result, sweep(spec))


@pytest.mark.slow
def test_the_only_worker_dies_and_a_new_one_joins(small, cluster, stepwise):
    sweep_through(cluster.worker.kill, "no workers", cluster.add_worker, small, cluster.client)


@pytest.mark.slow
def test_a_paused_worker_is_reported(small, cluster, stepwise, wait_until):
    def pause_at(share):
        def statuses():
            return [w["status"] for w in cluster.client.scheduler_info()["workers"].values()]

        name = "memory_pause_fraction"
        cluster.client.run(lambda dask_worker: setattr(dask_worker.memory_manager, name, share))
        wait_until(lambda: statuses() == ["paused" if share < 0.5 else "running"])

    sweep_through(lambda: pause_at(0.01), "paused", lambda: pause_at(0.8), small, cluster.client)


def test_workers_that_are_busy_with_other_work_are_reported(small, cluster, stepwise):
    gate, held = Event("gate", cluster.client), []

    def occupy():
        held.append(cluster.client.submit(lambda: Event("gate").wait(), priority=100))

    sweep_through(occupy, "other work", gate.set, small, cluster.client)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["scheduler", "worker"])
def test_a_frozen_process_is_reported(small, cluster, stepwise, monkeypatch, name):
    monkeypatch.setattr("afbf.parallel.cluster.ANSWER_SECONDS", 1.0)
    send = getattr(cluster, name).send_signal
    freeze, thaw = lambda: send(signal.SIGSTOP), lambda: send(signal.SIGCONT)
    words = "scheduler does not" if name == "scheduler" else "worker of the cluster does not"
    sweep_through(freeze, words, thaw, small, cluster.client)


@pytest.mark.slow
def test_a_lost_scheduler_leaves_a_checkpoint(small, cluster, stepwise, drawn, tmp_path):
    def kill(progress):
        if progress.done >= 4:
            cluster.scheduler.kill()
            cluster.scheduler.wait()

    small["samples"], out = 20, tmp_path / "out.nc"
    with pytest.raises(afbf.AFBFError, match="scheduler was lost"):
        sweep(small, client=cluster.address, out=out, callback=kill)
    resumed = sweep(small, out=out)
    assert len(drawn) <= 36
    xr.testing.assert_identical(resumed, sweep(small))


def test_an_address_where_nothing_answers(small, monkeypatch):
    monkeypatch.setattr("afbf.parallel.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf, pytest.raises(afbf.AFBFError, match="No Dask scheduler"):
        deaf.bind(("127.0.0.1", 0))
        sweep(small, client=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")

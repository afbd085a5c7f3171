"""Real `dask scheduler` and `dask worker` processes, on loopback."""

import json
import socket
from contextlib import suppress

import pytest
import xarray as xr
from distributed import Client, LocalCluster

import afbf
from afbf.cli import main
from afbf.sweeps import Study, open_result, sweep, tasks

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Cluster:
    def __init__(self, python, wait_until, folders):
        self._python, self._folders = python, folders
        file = folders.mktemp("scheduler") / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", 0, "--scheduler-file", file)

        def address():
            with suppress(OSError, ValueError):
                return json.loads(file.read_text())["address"]

        self.address = wait_until(address)
        self.workers = [self.add_worker() for _ in range(2)]
        self.client = Client(self.address, set_as_default=False, timeout=120)
        self.client.wait_for_workers(2, timeout=120)

    def _start(self, *arguments):
        # Each has a folder of its own: nothing may rest on a shared disk.
        return self._python("-m", "dask", *arguments, *LOOPBACK, cwd=self._folders.mktemp("dask"))

    def add_worker(self):
        options = ("--no-nanny", "--nthreads", 1, "--local-directory", ".", "--death-timeout", 60)
        return self._start("worker", self.address, *options)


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
def cluster(running):
    return running()


@pytest.mark.parametrize("changes", [{"keep_estimates": True}, {"samples": 0}])
def test_a_cluster_gives_the_numbers_of_threads(small, cluster, drawn, changes):
    small |= {"simulator": "true_field"} | changes
    remote = sweep(small, client=cluster.client)
    assert not drawn
    xr.testing.assert_identical(remote, sweep(small))


def test_the_command_takes_an_address(small, cluster, tmp_path):
    spec, out = tmp_path / "study.toml", tmp_path / "study.nc"
    spec.write_text(Study(small).to_toml())
    assert main(["sweep", str(spec), "-o", str(out), "--scheduler", cluster.address]) == 0
    xr.testing.assert_identical(open_result(out), sweep(small))


def test_a_local_cluster_that_is_the_default_client(small, tmp_path):
    addresses = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    options = {"n_workers": 1, "threads_per_worker": 3, "local_directory": str(tmp_path)}
    with LocalCluster(host="127.0.0.1", **addresses, **options) as local, Client(local) as client:
        result = sweep(small, client=client, out=tmp_path / "out.nc")
    xr.testing.assert_identical(result, sweep(small))


def test_cancel_empties_the_cluster(small, cluster, cancelled, wait_until):
    assert cancelled(small | {"samples": 10**6}, 4, client=cluster.client).state == "partial"
    wait_until(
        lambda: (
            not cluster.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
        )
    )


def test_a_worker_of_another_version_is_refused(small, cluster, monkeypatch):
    monkeypatch.setattr(
        "afbf.sweeps.schedule.Batch", lambda *values: tasks.Batch(*values, version="0.0.1")
    )
    with pytest.raises(afbf.AFBFError, match="Install the same version"):
        sweep(small, client=cluster.client)


def test_a_lost_worker_changes_nothing(small, cluster, stepwise):
    victim = cluster.workers[0]
    result = sweep(small, client=cluster.client, callback=lambda p: p.done >= 4 and victim.kill())
    assert victim.wait(120) != 0
    xr.testing.assert_identical(result, sweep(small))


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
    monkeypatch.setattr("afbf.sweeps.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf, pytest.raises(afbf.AFBFError, match="No Dask scheduler"):
        deaf.bind(("127.0.0.1", 0))
        sweep(small, client=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")

"""Containers' limits, read from made-up control groups, and installs that cannot be written to."""

import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

import afbf
from afbf.core import cache, checks, containers, memory, threads

GB = 10**9
#: Each allows 1 GB and a core and a half, and uses 0.4 GB, of which 0.1 GB is file cache.
GROUPS = {
    "docker": {
        "proc/self/cgroup": "0::/",
        "sys/fs/cgroup/memory.max": GB,
        "sys/fs/cgroup/memory.current": 4 * GB // 10,
        "sys/fs/cgroup/memory.stat": f"anon 5\ninactive_file {GB // 10}",
        "sys/fs/cgroup/cpu.max": "150000 100000",
    },
    "docker, version 1": {
        "proc/self/cgroup": "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc",
        "sys/fs/cgroup/memory/memory.limit_in_bytes": GB,
        "sys/fs/cgroup/memory/memory.usage_in_bytes": 4 * GB // 10,
        "sys/fs/cgroup/memory/memory.stat": f"inactive_file 5\ntotal_inactive_file {GB // 10}",
        "sys/fs/cgroup/cpu/cpu.cfs_quota_us": 75000,
        "sys/fs/cgroup/cpu/cpu.cfs_period_us": 50000,
    },
    "a step of a batch job": {
        "proc/self/cgroup": "0::/job/step",
        "sys/fs/cgroup/job/step/memory.max": "max",
        "sys/fs/cgroup/job/step/cpu.max": "max 100000",
        "sys/fs/cgroup/job/memory.max": GB,
        "sys/fs/cgroup/job/memory.current": 3 * GB // 10,
        "sys/fs/cgroup/job/cpu.max": "150000 100000",
    },
}


@pytest.fixture
def contain(tmp_path, monkeypatch):
    def forget():
        memory._machine_limit.cache_clear()
        threads._container_cores.cache_clear()

    def write(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")
        forget()

    monkeypatch.setattr(containers, "ROOT", tmp_path)
    yield write
    forget()


@pytest.mark.parametrize("name", GROUPS)
def test_a_containers_limits_hold(contain, monkeypatch, name):
    contain(GROUPS[name])
    monkeypatch.delenv("AFBF_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert threads.thread_count() == 2
    checks.fits_in_memory(0.6 * GB, "This")
    with pytest.raises(afbf.AFBFError, match=r"needs about 8\.0 GB of memory and 0\.7 GB is free"):
        checks.fits_in_memory(8 * GB, "This")


def test_no_limit_is_invented(contain):
    assert (containers.memory(), containers.cores()) == ((math.inf, math.inf), math.inf)
    contain({"sys/fs/cgroup/cpu/cpu.cfs_quota_us": -1, "sys/fs/cgroup/memory.max": "max"})
    assert (containers.memory(), containers.cores()) == ((math.inf, math.inf), math.inf)


def test_the_cache_keeps_to_a_fifth_of_a_container(contain):
    contain(GROUPS["docker"])
    block = cache.cached(lambda number: {"values": np.empty(60_000_000, np.uint8)})
    for number in range(5):
        block(number)
    assert 180e6 < cache.cached_bytes() <= 200e6
    cache.clear_cache()


def test_the_cache_gives_way_before_work_is_refused(monkeypatch):
    cache.cached(lambda: np.empty(150_000_000, np.uint8))()
    monkeypatch.setattr(memory, "free", lambda: GB - cache.cached_bytes())
    with pytest.raises(afbf.AFBFError):
        checks.fits_in_memory(2 * GB, "This")
    assert cache.cached_bytes() > 150e6
    checks.fits_in_memory(0.9 * GB, "This")
    assert cache.cached_bytes() == 0


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(("name", "usage"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_a_batch_jobs_ulimit_holds(name, usage):
    process, resource = psutil.Process(), getattr(psutil, name)
    before, limit = process.rlimit(resource), getattr(process.memory_info(), usage) + 2 * GB
    process.rlimit(resource, (limit, before[1]))
    try:
        free = memory.free()
        assert memory.allowance() <= limit and 0.6 * GB < free < 2 * GB
        np.empty(free, np.uint8)
        with pytest.raises(afbf.AFBFError, match=r"needs about 2\.1 GB"):
            checks.fits_in_memory(2.1 * GB, "This")
    finally:
        process.rlimit(resource, before)


def test_kernels_work_with_nowhere_to_cache_them(tmp_path):
    # Nobody can make a folder where a file is, so this holds even for root.
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    source = "from afbf.core.kernels import kernel\nprint(kernel()(lambda x: x + 1)(1))"
    (tmp_path / "module.py").write_text(source)
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(tmp_path / "home"))
    environment = os.environ | homes | {"NUMBA_CACHE_DIR": ""}
    assert (
        subprocess.check_output([sys.executable, tmp_path / "module.py"], env=environment)[0:1]
        == b"2"
    )


def test_every_kernel_is_compiled_that_way():
    sources = Path(afbf.__file__).parent.rglob("*.py")
    asking = [path.name for path in sources if "cache=True" in path.read_text(encoding="utf-8")]
    assert asking == ["kernels.py"]

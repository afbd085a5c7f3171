"""How much memory this process may use, given its machine, container, batch job and Dask worker."""

import ctypes
import gc
import math
import sys
from contextlib import suppress
from functools import cache

import psutil

from afbf.core import containers
from afbf.core.threads import thread_count

#: Addresses that work reserves beside its arrays, as measured on `condition`: once for the
#: libraries that load on first use, and for each thread's stack, heap and OpenBLAS buffer.
_LIBRARY_BYTES, _THREAD_BYTES = 500_000_000, 110_000_000

_processes, _limit = 1, math.inf


def share(processes: int, limit: int | None) -> None:
    """Declare this process one of several that share the memory, or `limit` bytes of it."""
    global _processes, _limit
    _processes, _limit = processes, limit or math.inf


def _worker_limit() -> float:
    if (distributed := sys.modules.get("distributed")) is not None:
        # Outside a task there is no worker, and the module may be only half imported.
        with suppress(ValueError, AttributeError):
            return distributed.get_worker().memory_manager.memory_limit or math.inf
    return _limit


@cache
def _machine_limit() -> float:
    return min(psutil.virtual_memory().total, containers.memory()[0])


def _own_limits() -> tuple[float, float]:
    """This process's limit under `ulimit -v` or `-d`, and what is left of it. Linux enforces them.

    They count the addresses that are reserved, whether or not they hold anything yet.
    """
    if sys.platform != "linux":
        return math.inf, math.inf
    process, limit, left = psutil.Process(), math.inf, math.inf
    for resource, usage in ((psutil.RLIMIT_AS, "vms"), (psutil.RLIMIT_DATA, "data")):
        if (allowed := process.rlimit(resource)[0]) != psutil.RLIM_INFINITY:
            limit = min(limit, allowed)
            left = min(left, allowed - getattr(process.memory_info(), usage))
    # Earlier work may have reserved these already, so a third always counts as free.
    return limit, max(left - _LIBRARY_BYTES - _THREAD_BYTES * thread_count(), left / 3)


def allowance() -> int:
    """The bytes that this process can count on, used or not."""
    return int(min(min(_machine_limit(), _worker_limit()) / _processes, _own_limits()[0]))


def free() -> int:
    """The bytes that this process could take now."""
    left_to_worker = _worker_limit() - psutil.Process().memory_info().rss
    available = psutil.virtual_memory().available
    return int(max(min(available, containers.memory()[1], left_to_worker, _own_limits()[1]), 0))


def return_free_memory() -> None:
    """Hand freed memory back to the system. glibc's allocator otherwise keeps much of it."""
    gc.collect()
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)

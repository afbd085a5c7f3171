"""Running a task in a process beside the thread that was given it.

The processes are loky's. Unlike those of `multiprocessing`, which Dask's nanny uses, they do not
run the user's script again, so it needs no `__main__` guard. They talk through pipes, not ports.
"""

import multiprocessing
import os
import pickle
import re
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing import resource_tracker
from typing import Any

import cloudpickle
import dask.threaded
import psutil

from afbf.core import descriptions, memory
from afbf.parallel.calls import Failure, attempt

#: About what a process takes with the numerical libraries loaded and a 513² image in hand.
PROCESS_BYTES = 400_000_000
#: A process that dies once may have been killed from outside. Twice, and the task is the cause.
_ATTEMPTS = 2
_WATCH_SECONDS = 0.25
_CANCELLED = pickle.dumps(Failure("The work was cancelled."))
_ENVIRONMENT = {
    # Tasks use one BLAS thread, so starting more only slows the import.
    "OPENBLAS_NUM_THREADS": "1",
    # Dask's nanny has glibc hand freed memory back at once, and taking it again for each field
    # slows a sweep by a third. These are the largest values that glibc would choose by itself.
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**26),
    # loky would take a filling cache for a leak, and restart the process.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",
    # A crash is reported as the task's failure, without a traceback on the screen.
    "PYTHONFAULTHANDLER": "",
}


def pack(function: Callable[[Any], Any], item: Any) -> bytes:
    """A call as bytes, with the kinds that were registered from outside the package."""
    extensions = []
    for declaration in (each for each in descriptions.declarations() if each.outside):
        # One that cannot travel matters only to a task that uses it, which will say so.
        with suppress(Exception):
            extensions.append(cloudpickle.dumps(declaration))
    return cloudpickle.dumps((cloudpickle.dumps((function, item)), extensions))


def run_packed(call: bytes) -> bytes | None:
    """The pickled result of a packed call, or None if this process cannot import what it needs."""
    body, extensions = pickle.loads(call)
    try:
        function, item = pickle.loads(body)
    except (ImportError, AttributeError):
        return None
    for extension in extensions:
        with suppress(Exception):
            descriptions.adopt(pickle.loads(extension))
    result = attempt(function, item)
    try:
        return cloudpickle.dumps(result)
    except Exception as error:
        return pickle.dumps(Failure.of(error))


class Processes:
    """One process for each task that runs at once, kept from task to task with its cache.

    Each has an executor of its own, since a death breaks every task of an executor. The `count`
    processes share `memory_limit` bytes, and each ends after `idle_seconds` without a task.
    """

    def __init__(
        self, count: int, memory_limit: int | None = None, idle_seconds: float | None = None
    ) -> None:
        self._count, self._memory_limit, self._idle_seconds = count, memory_limit, idle_seconds
        self._lock = threading.Lock()
        self._executors: list[Any] = []
        self._idle: list[Any] = []
        self._closed = False

    def run(self, call: bytes) -> bytes | None:
        """As `run_packed`. It is also None where the system lets no process be started."""
        for _ in range(_ATTEMPTS):
            try:
                with self._lock:
                    if self._closed:
                        return _CANCELLED
                    # The last to finish comes first: its cache most likely suits the next task.
                    executor = self._idle.pop() if self._idle else self._new_executor()
                with _ctrl_c_blocked():
                    graph = {"task": (partial(run_packed, call),)}
                    result = dask.threaded.get(graph, "task", pool=executor, callbacks=())
            except BrokenExecutor as error:
                death = str(error)
                with self._lock:
                    self._executors.remove(executor)
            except (OSError, NotImplementedError):
                return None
            except (RuntimeError, CancelledError):
                if not self._closed:
                    raise
                return _CANCELLED
            else:
                self._idle.append(executor)
                return result
        return pickle.dumps(Failure(_cause_of_death(death)))

    def close(self) -> None:
        """Kill the processes, whatever they are doing."""
        with self._lock:
            self._closed, executors = True, list(self._executors)
        for executor in executors:
            executor.shutdown(kill_workers=True)

    def _new_executor(self) -> Any:
        from loky import ProcessPoolExecutor

        # A worker under a nanny is a daemon, which may have no children lest they be orphaned.
        # These end with their parent.
        multiprocessing.current_process().daemon = False
        executor = ProcessPoolExecutor(
            max_workers=1,
            timeout=self._idle_seconds,
            initializer=_set_up_process,
            initargs=(os.getpid(), self._count, self._memory_limit),
            env=_ENVIRONMENT,
        )
        self._executors.append(executor)
        return executor


@contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """A process inherits the block. Without it, a Ctrl-C during its start prints a traceback."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            resource_tracker.ensure_running()  # Starting this helper later would lift the block.
            before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def _cause_of_death(message: str) -> str:
    codes = re.search(r"\{(.+?)\}", message)
    ending = f" with {codes[1]}" if codes else ""
    return f"Its process crashed twice{ending}. If memory ran out, use fewer workers or less data."


def _set_up_process(parent: int, count: int, memory_limit: int | None) -> None:
    # Ctrl-C is for the parent, which saves its work and then ends its processes.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    memory.share(count, memory_limit)
    threading.Thread(target=_exit_after, args=(parent,), daemon=True).start()


def _exit_after(parent: int) -> None:
    """loky's processes would outlive a parent that is killed."""
    with suppress(psutil.Error):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_SECONDS)
    os._exit(1)

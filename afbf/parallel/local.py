"""Tasks on this machine, under Dask's local scheduler, which has no server and opens no port.

Each task is a graph of its own, since a sweep chooses its next task from the results so far.
"""

import pickle
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any

import dask

from afbf.core import memory
from afbf.core.threads import thread_count
from afbf.parallel.calls import attempt
from afbf.parallel.engine import Engine
from afbf.parallel.processes import PROCESS_BYTES, Processes, pack


class LocalEngine(Engine):
    """A thread for each worker, which runs its tasks itself or in a process beside it."""

    def __init__(self, function: Callable[[Any], Any], workers: int | None) -> None:
        super().__init__(function)
        self.workers = workers or max(min(thread_count(), memory.free() // PROCESS_BYTES), 1)
        self._threads = ThreadPoolExecutor(self.workers, "afbf-task")
        self._processes = Processes(self.workers)
        self._isolated = self._starts_early = False
        self._starting: list[Future[Any]] = []
        self._closed = threading.Event()

    def isolate(self, *, wait: bool = True) -> None:
        self._isolated, self._starts_early = True, not wait

    def submit(self, label: Any, item: Any) -> None:
        if self._starts_early and not self._starting:
            starter = ThreadPoolExecutor(self.workers, "afbf-start")
            start = partial(self._run, _finish_importing, (self.function, item), isolated=True)
            self._starting = [starter.submit(start) for _ in range(self.workers)]
            starter.shutdown(wait=False)
        isolated = self._isolated and all(start.done() for start in self._starting)
        self.in_flight[self._threads.submit(self._run, self.function, item, isolated)] = label

    def _run(self, function: Callable[[Any], Any], item: Any, isolated: bool) -> Any:
        # What cannot be pickled, or unpickled in the process, runs in this thread instead.
        with suppress(pickle.PicklingError, TypeError):
            if isolated and (result := self._processes.run(pack(function, item))):
                return pickle.loads(result)
        task = partial(attempt, function, item, self._closed.is_set)
        return dask.get({"task": (task,)}, "task", callbacks=())

    def close(self) -> None:
        self._closed.set()
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._processes.close()


def _finish_importing(example: Any) -> None:
    """Unpickling `example` has imported the rest. xarray imports this for its first variable."""
    import_module("dask.array")

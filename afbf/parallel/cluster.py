"""Tasks on the user's Dask cluster. Its machines need afbf installed, and no shared disk."""

import math
import pickle
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from functools import cache
from multiprocessing.util import Finalize
from typing import Any

from distributed import Client, KilledWorker, get_worker  # noqa: TID251

from afbf.core.checks import brief
from afbf.core.errors import AFBFError, AFBFWarning
from afbf.core.version import __version__
from afbf.parallel.calls import Failure
from afbf.parallel.engine import Engine
from afbf.parallel.processes import PROCESS_BYTES, Processes, pack, run_packed

CONNECT_SECONDS = 10.0
#: After this long without a result, the cluster is asked why.
PATIENCE_SECONDS = 2.0
#: A scheduler or worker that takes longer than this to answer is reported.
ANSWER_SECONDS = 5.0
_CENSUS_SECONDS = 0.5
#: A worker keeps its processes, and their caches, this long for the next run.
_IDLE_SECONDS = 60.0
#: Dask asks for a thread for each 5 s of backlog. With this many tasks for each thread that it
#: has, a cluster grows on tasks as short as 30 ms.
_BACKLOG_PER_THREAD = 200
#: It holds the scheduler's memory for the backlog to some tens of MB.
_LARGEST_BACKLOG = 10_000
_LOST = "The Dask scheduler was lost, or cancelled the work. Check it and run this again."


class ClusterEngine(Engine):
    """Whatever may wait for the cluster has a thread of its own, so a cancel never has to.

    No task is tied to a worker, since Dask would keep it for that worker even after its death.
    """

    def __init__(self, function: Callable[[Any], Any], client: Any) -> None:
        super().__init__(function)
        self._owns_client = isinstance(client, str)
        if not self._owns_client and (not isinstance(client, Client) or client.asynchronous):
            raise AFBFError(
                f"client must be a blocking dask Client or an address, not {brief(client)}."
            )
        self._client: Any = _connect(client) if self._owns_client else client
        self._tasks: dict[str, Any] = {}
        self._backlog: list[Any] = []
        self._last_news = time.monotonic()
        self._warned = {""}
        #: When the census's open question is overdue, and what that would mean.
        self._question = (math.inf, "")
        #: The last two censuses' reasons. One alone may have caught a task on its way.
        self._findings = deque(["", ""], maxlen=2)
        self._closed = threading.Event()
        threading.Thread(target=self._keep_watch, name="afbf-census", daemon=True).start()

    def submit(self, label: Any, item: Any) -> None:
        call, fetched = pack(self.function, item), Future[Any]()
        task = self._send(_run_on_worker, call, __version__)
        self._tasks[task.key], self.in_flight[fetched] = task, label
        fetch = threading.Thread(target=self._fetch, args=(task, fetched), daemon=True)
        task.add_done_callback(lambda _: fetch.start())

    def expect(self, tasks: float) -> None:
        """An adaptive cluster grows with its backlog. Real tasks in a queue would go to any worker,
        each repeating their set-up, so stand-ins wait there for a resource that no worker has.
        """
        wanted = int(min(tasks, _BACKLOG_PER_THREAD * self.workers, _LARGEST_BACKLOG))
        while len(self._backlog) > max(wanted, 0):
            self._backlog.pop().release()
        # A few at a time, so that the real tasks are not kept waiting.
        for _ in range(min(wanted - len(self._backlog), 20)):
            self._backlog.append(self._send(bool, resources={"afbf-backlog": 1}))

    def _send(self, *call: Any, **options: Any) -> Any:
        # Dask takes tasks whose keys begin alike to last alike, and so prices the stand-ins.
        key = f"afbf-{uuid.uuid4().hex}"
        try:
            return self._client.submit(*call, key=key, **options)
        except Exception as error:
            raise AFBFError(_LOST) from error

    def _fetch(self, task: Any, fetched: Future[Any]) -> None:
        try:
            fetched.set_result(pickle.loads(task.result()))
        except KilledWorker:
            fetched.set_result(Failure("Workers kept dying on it, perhaps for lack of memory."))
        except AFBFError as error:
            fetched.set_exception(error)
        except Exception as error:
            reason = (
                f"Dask could not run a task ({Failure.of(error).reason}). On a cluster, install "
                "this version of afbf on the scheduler and on every worker."
            )
            lost = isinstance(error, CancelledError) or self._client.status != "running"
            fetched.set_exception(AFBFError(_LOST if lost else reason))
        self._tasks.pop(task.key).release()

    def collect(self) -> list[tuple[Any, Any]]:
        if self._client.status != "running":
            raise AFBFError(_LOST)
        if finished := super().collect():
            self._last_news = time.monotonic()
            self._findings.extend(["", ""])
        deadline, silence = self._question
        found = self._findings[0] if len(set(self._findings)) == 1 else ""
        self.stalled = silence if time.monotonic() > deadline and self._is_overdue() else found
        if self.stalled not in self._warned:
            self._warned.add(self.stalled)
            warnings.warn(self.stalled, AFBFWarning, stacklevel=3)
        return finished

    def close(self) -> None:
        self._closed.set()
        # The scheduler drops a task that nobody wants. Unlike `cancel`, this cannot block.
        for task in [*self._tasks.values(), *self._backlog]:
            if not task.done():
                task.release()
        if self._owns_client:
            with suppress(OSError):
                self._client.close(timeout=2)

    def _is_overdue(self) -> bool:
        return time.monotonic() > self._last_news + PATIENCE_SECONDS

    def _keep_watch(self) -> None:
        while not self._closed.is_set():
            # A task may finish during the census. If the scheduler is gone, `collect` says so.
            with suppress(Exception):
                self._findings.append(self._take_census())
            self._question = (math.inf, "")
            self._closed.wait(_CENSUS_SECONDS)

    def _take_census(self) -> str:
        """Count the workers, and return why none is running any of the overdue tasks."""
        silence = "The Dask scheduler does not answer. Check it and the network."
        self._question = time.monotonic() + ANSWER_SECONDS, silence
        workers = list(self._client.scheduler_info(n_workers=-1)["workers"].values())
        running = [worker for worker in workers if worker["status"] == "running"]
        # At least one, since an adaptive cluster starts workers only once it has tasks.
        self.workers = sum(_tasks_at_once(w["nthreads"], w["memory_limit"]) for w in running) or 1
        if not (self._is_overdue() and (keys := list(self._tasks))):
            return ""
        if not workers:
            return "The cluster has no workers. The work goes on as soon as one starts."
        silence = "A worker of the cluster does not answer. Stop it, and its work moves on."
        self._question = time.monotonic() + ANSWER_SECONDS, silence
        try:
            if self._client.call_stack(keys=keys):
                return ""
        except OSError:
            return silence
        if any(worker["status"] == "paused" for worker in workers):
            return (
                "A worker of the cluster has paused for lack of memory. Free what it holds, or "
                "start one with a higher --memory-limit."
            )
        return "The cluster's workers are busy with other work. Wait for it, or add a worker."


def _connect(address: str) -> Client:
    try:
        if not address.strip():
            raise ValueError("an empty address would start a new cluster")
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise AFBFError(
            f"No Dask scheduler answers at {brief(address)}. Check the address, which looks like "
            "tcp://127.0.0.1:8786."
        ) from error


def _tasks_at_once(threads: int, memory_limit: int | None) -> int:
    return max(min(threads, memory_limit // PROCESS_BYTES), 1) if memory_limit else threads


@cache
def _processes_of(worker_id: str) -> Processes:
    limit = (worker := get_worker()).memory_manager.memory_limit
    processes = Processes(_tasks_at_once(worker.state.nthreads, limit), limit, _IDLE_SECONDS)
    # Under a nanny, a worker that is closing would otherwise wait for them to end.
    Finalize(None, processes.close, exitpriority=100)
    return processes


def _run_on_worker(call: bytes, version: str) -> bytes:
    """The call runs in a process beside the worker, which so outlives a crash without a nanny."""
    if version != __version__:
        raise AFBFError(
            f"A worker has afbf {__version__} and this machine has {version}. "
            "Install the same version on both."
        )
    # A module that was preloaded into the worker can be found only there.
    if (result := _processes_of(get_worker().id).run(call) or run_packed(call)) is None:
        raise AFBFError(
            "A worker cannot import this work's model, simulator or estimator. Install its "
            "module on every worker."
        )
    return result

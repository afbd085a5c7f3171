"""Workers on this machine, run by Dask's threaded scheduler."""

import threading
from collections.abc import Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from queue import SimpleQueue

from afbf.sweeps.child import Child
from afbf.sweeps.tasks import Batch, Outcome, run_batch

#: With less work left than this, a process would not repay its start.
WORTH_A_PROCESS_SECONDS = 5.0


class LocalWorkers:
    """One long Dask task per worker, fed with batches: their sizes are not known in advance.

    Threads start at once and share each set-up. Once a sweep proves long, all but the first pass
    their batches to a process of their own. The pool is the sweep's, so sweeps that run at once
    do not hold each other up.
    """

    def __init__(self, count: int) -> None:
        self._inboxes: list[SimpleQueue] = [SimpleQueue() for _ in range(count)]
        self._children: dict[SimpleQueue, Child | None] = {}
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._compute, name="afbf-sweep", daemon=True)

    def __enter__(self) -> "LocalWorkers":
        # Here rather than in the thread, where a failure would leave the sweep waiting.
        import dask.threaded  # noqa: F401

        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        for inbox in self._inboxes:
            inbox.put(None)
        for child in filter(None, self._children.values()):
            child.close()
        # A thread's set-up cannot be interrupted, and is left to end by itself.
        self._thread.join(0.5)

    def _compute(self) -> None:
        import dask.threaded

        graph = {f"lane-{n}": (partial(self._serve, box),) for n, box in enumerate(self._inboxes)}
        with ThreadPoolExecutor(len(graph), "afbf-sweep") as pool:
            dask.threaded.get(graph, list(graph), pool=pool, chunksize=1, callbacks=())

    def _serve(self, inbox: SimpleQueue) -> None:
        for batch, future in iter(inbox.get, None):
            try:
                child = self._children.get(inbox)
                outcome = child.run(batch) if child else None
                future.set_result(outcome or run_batch(batch, self._closed.is_set))
            except BaseException as error:
                future.set_exception(error)

    def lanes(self) -> list[Hashable]:
        return list(self._inboxes)

    def submit(self, lane: SimpleQueue, batch: Batch, seconds_left: float) -> Future[Outcome]:
        long = seconds_left >= WORTH_A_PROCESS_SECONDS * len(self._inboxes)
        # Unsampled cells live on the set-up they share, which processes would repeat.
        if long and batch.samples and lane is not self._inboxes[0] and lane not in self._children:
            self._children[lane] = None
            with suppress(OSError, TypeError):
                self._children[lane] = Child()
        future: Future[Outcome] = Future()
        lane.put((batch, future))
        return future

    def outcome(self, future: Future[Outcome], batch: Batch) -> Outcome:
        return future.result()

"""Choosing where work runs, and the loop that calls a function on each of many items."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import closing
from itertools import islice
from typing import Any

from afbf.core import checks
from afbf.core.errors import AFBFError
from afbf.parallel.engine import Engine
from afbf.parallel.local import LocalEngine
from afbf.parallel.progress import Meter, TaskProgress

_MOST_WORKERS = 256
#: A worker's second task is already there when its first ends.
_TASKS_PER_WORKER = 2


def start_engine(
    function: Callable[[Any], Any], *, client: Any = None, workers: int | None = None
) -> Engine:
    """An engine for calls of `function`, which the caller closes. See `run_tasks` for the rest."""
    if client is None:
        return LocalEngine(function, workers)
    from afbf.parallel.cluster import ClusterEngine  # `distributed` takes 0.25 s to import.

    return ClusterEngine(function, client)


def check_options(client: Any, workers: Any, callback: Any, cancel: Any) -> None:
    """Refuse a bad value of the options that everything run on the engine shares."""
    if workers is not None:
        checks.integer("workers", workers, least=1, most=_MOST_WORKERS)
        if client is not None:
            raise AFBFError("workers is for this machine, and a cluster has its own. Give one.")
    if callback is not None and not callable(callback):
        raise AFBFError(f"callback must be a function, not {checks.brief(callback)}.")
    if cancel is not None and not hasattr(cancel, "is_set"):
        raise AFBFError(f"cancel must be a threading.Event, not {checks.brief(cancel)}.")


def run_tasks(
    function: Callable[[Any], Any],
    items: Iterable[Any],
    *,
    client: Any = None,
    workers: int | None = None,
    cancel: threading.Event | None = None,
    progress: bool = False,
    callback: Callable[[TaskProgress], Any] | None = None,
    total: int | None = None,
    unit: str = "tasks",
    ordered: bool = False,
    isolate: bool = True,
) -> Iterator[tuple[int, Any]]:
    """Call a function on each item, in parallel and in bounded memory.

    Parameters
    ----------
    function, items
        Both are pickled. Items are read only as they are needed, two for each worker.
    client
        A `dask.distributed.Client`, or a scheduler's address. By default, this machine.
    workers
        The number of workers on this machine. By default, one per core that memory allows.
    cancel
        Setting this event ends the loop early.
    progress, unit
        Show a bar that counts in this unit.
    callback
        Called in this thread with a `TaskProgress`: first, last, and a few times a second.
    total
        The number of items, if they have no length.
    ordered
        Yield in the order of the items, rather than as tasks finish.
    isolate
        On this machine, use processes. Threads save a second at the start, but share the
        interpreter lock and do not survive a crash.

    Yields
    ------
    index, result
        The item's position, and what the function returned or else a `Failure`.

    Examples
    --------
    >>> list(run_tasks(abs, [-1, "a"], ordered=True, isolate=False))
    [(0, 1), (1, Failure(reason="TypeError: bad operand type for abs(): 'str'"))]
    """
    check_options(client, workers, callback, cancel)
    if total is None and isinstance(items, Sized):
        total = len(items)
    queue, done = enumerate(items), 0
    #: Results that have not been yielded yet, by index.
    held: dict[int, Any] = {}
    with (
        closing(Meter(total, unit, checks.flag("progress", progress), callback)) as meter,
        closing(start_engine(function, client=client, workers=workers)) as engine,
    ):
        if isolate:
            engine.isolate()
        meter.report(done)
        while not (cancel is not None and cancel.is_set()):
            room = _TASKS_PER_WORKER * engine.workers - len(engine.in_flight) - len(held)
            for index, item in islice(queue, max(room, 0)):
                engine.submit(index, item)
            if not engine.in_flight:
                break
            engine.expect((total or math.inf) - done - len(engine.in_flight) - len(held))
            held.update(engine.collect())
            while (index := done if ordered else next(iter(held), -1)) in held:
                yield index, held.pop(index)
                done += 1
            meter.report(done, engine.stalled)
        meter.report(done, now=True)

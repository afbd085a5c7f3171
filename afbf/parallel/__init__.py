"""The one engine under sweeps, studies of many images and data sets.

An `engine` takes tasks and hands back their results: `local` with Dask's single-machine scheduler,
and `cluster` through the user's `Client`. A task runs in a thread, which needs no start-up, or in
one of the `processes`, where it has its own interpreter lock and a crash takes nothing else down.
`run_tasks` is the loop that most callers want. Only Dask's public API is used.
"""

from afbf.parallel.calls import Failure, is_cancelled
from afbf.parallel.engine import Engine
from afbf.parallel.interrupts import uninterrupted
from afbf.parallel.progress import Meter, TaskProgress
from afbf.parallel.tasks import check_options, run_tasks, start_engine

__all__ = [
    "Engine",
    "Failure",
    "Meter",
    "TaskProgress",
    "check_options",
    "is_cancelled",
    "run_tasks",
    "start_engine",
    "uninterrupted",
]

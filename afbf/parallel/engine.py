"""Calls of one function as tasks, for callers that choose each task as results arrive."""

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

#: How soon a cancel is noticed.
_POLL_SECONDS = 0.05


class Engine:
    """What is alike on this machine and a cluster. Whatever `function` raises is a `Failure`."""

    #: How many tasks can run at once. On a cluster it changes.
    workers = 1
    #: Why the work cannot advance, or "".
    stalled = ""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function
        #: The labels of the tasks that have been submitted and not yet collected.
        self.in_flight: dict[Future[Any], Any] = {}

    def submit(self, label: Any, item: Any) -> None:
        """Queue `function(item)`. `collect` returns its result with this label."""
        raise NotImplementedError

    def collect(self) -> list[tuple[Any, Any]]:
        """The (label, result) of the tasks that have finished, waiting a moment for the first."""
        done = wait(self.in_flight, _POLL_SECONDS, FIRST_COMPLETED).done
        return [(self.in_flight.pop(f), f.result()) for f in list(self.in_flight) if f in done]

    def isolate(self, *, wait: bool = True) -> None:
        """Run later tasks in processes. Without `wait`, they stay in threads while those start."""

    def expect(self, tasks: float) -> None:
        """Say about how many tasks are still to be submitted, so that a cluster can grow."""

    def close(self) -> None:
        """Drop the tasks that are left, and end whatever was started for them."""

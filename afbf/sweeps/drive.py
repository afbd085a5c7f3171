"""The loop that keeps the workers fed and the books, the checkpoint and the user up to date."""

import threading
from collections import Counter
from collections.abc import Hashable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, Protocol

from afbf.sweeps.interrupts import uninterrupted
from afbf.sweeps.output import Output
from afbf.sweeps.progress import Reporter
from afbf.sweeps.schedule import Assignment, Schedule
from afbf.sweeps.tasks import Batch, Outcome

_POLL_SECONDS = 0.1
#: A lane's second batch is already there when the first ends.
_BATCHES_PER_LANE = 2


class Workers(Protocol):
    def lanes(self) -> list[Hashable]:
        """One name for each batch that can run at once."""

    def submit(self, lane: Any, batch: Batch, seconds_left: float) -> Future[Outcome]:
        """Queue a batch. `seconds_left` is a guess at all the work to come, for one worker."""

    def outcome(self, future: Future[Outcome], batch: Batch) -> Outcome: ...


def drive(
    schedule: Schedule,
    workers: Workers,
    reporter: Reporter,
    output: Output | None,
    cancel: threading.Event | None,
) -> None:
    """Run until the work is done or cancelled."""
    running: dict[Future[Outcome], tuple[Hashable, Assignment]] = {}
    saved = schedule.done
    while schedule.done < schedule.total and not (cancel is not None and cancel.is_set()):
        lanes, load = workers.lanes(), Counter(lane for lane, _ in running.values())
        for depth in range(_BATCHES_PER_LANE):
            for lane in lanes:
                if load[lane] <= depth and (assignment := schedule.assign(lane, ahead=depth > 0)):
                    future = workers.submit(lane, assignment.batch, schedule.seconds_left)
                    running[future] = lane, assignment
                    load[lane] += 1
        for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
            _, assignment = running.pop(future)
            outcome = workers.outcome(future, assignment.batch)
            with uninterrupted():
                schedule.enter(assignment, outcome)
        if output is not None and saved < schedule.done < schedule.total and output.is_due:
            output.checkpoint()
            saved = schedule.done
        reporter.report(schedule.done)

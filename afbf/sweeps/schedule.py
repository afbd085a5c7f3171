"""Cutting the work into batches, and entering their outcomes in the order of the samples."""

from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any

from afbf.sweeps.ledger import PENDING, Ledger
from afbf.sweeps.study import Cell
from afbf.sweeps.tasks import LONGEST_BATCH, Batch, Failure, Fit, Outcome

_BATCH_SECONDS = LONGEST_BATCH / 2
_MOST_STEPS = 500
#: Batches that may wait for an earlier one. It bounds the memory if a worker stalls.
_MOST_WAITING = 1000


@dataclass(eq=False)
class Job:
    """Steps that share their set-up: samples of one field or, unsampled, the cells of one."""

    cells: list[Cell]
    unassigned: deque[range]
    #: The step to enter next, and the outcomes that have come before their turn.
    entered: int
    waiting: dict[int, Outcome] = field(default_factory=dict)
    step_seconds: float | None = None

    @property
    def steps_left(self) -> int:
        return sum(map(len, self.unassigned))


@dataclass(frozen=True, eq=False)
class Assignment:
    job: Job
    steps: range
    batch: Batch


class Schedule:
    """Each lane keeps to one job, so that two workers share a set-up only at the very end."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._samples = ledger, ledger.plan.study.samples
        self._fresh = deque(self._jobs())
        self._open: list[Job] = []
        self._job_of: dict[Hashable, Job] = {}
        self._step_seconds, self._warm_seconds = _BATCH_SECONDS, 0.0
        study = ledger.plan.study
        #: Progress in fields or, unsampled, in cells.
        self.total = study.field_count or study.cell_count
        self.done = self.total - sum(job.steps_left for job in self._fresh)

    @property
    def seconds_left(self) -> float:
        """A low guess, for one worker, from steps that had no set-up to do."""
        return (self.total - self.done) * self._warm_seconds

    def _jobs(self) -> list[Job]:
        by_field: dict[Any, list[Cell]] = {}
        for cell in self._ledger.pending():
            by_field.setdefault(cell._replace(estimator=None), []).append(cell)
        if not self._samples:
            cells = [cell for group in by_field.values() for cell in group]
            return [Job(cells, deque([range(len(cells))]), 0)] if cells else []
        starts = [min(self._starts(cells)) for cells in by_field.values()]
        return [
            Job(cells, deque([range(start, self._samples)]), start)
            for cells, start in zip(by_field.values(), starts, strict=True)
        ]

    def _starts(self, cells: list[Cell]) -> tuple[int, ...]:
        ledger = self._ledger
        return tuple(
            int(ledger.get("fits", cell))
            if ledger.get("status", cell) == PENDING
            else self._samples
            for cell in cells
        )

    def assign(self, lane: Hashable, *, ahead: bool = False) -> Assignment | None:
        """The next batch for a lane, or None if there is nothing to hand out just now.

        A lane that is still busy asks `ahead`, and leaves the last jobs to lanes that fall idle.
        """
        job = self._job_of.get(lane)
        if job is None or not _available(job):
            if ahead and len(self._fresh) < len(self._job_of):
                return None
            if (job := self._next_job()) is None:
                return None
            self._job_of[lane] = job
        seconds = job.step_seconds or self._step_seconds
        count = min(max(int(_BATCH_SECONDS / seconds), 1), _MOST_STEPS)
        steps = job.unassigned.popleft()
        if steps[count:]:
            job.unassigned.appendleft(steps[count:])
        steps = steps[:count]
        if self._samples:
            return Assignment(job, steps, Batch(tuple(job.cells), steps, self._starts(job.cells)))
        return Assignment(job, steps, Batch(tuple(job.cells[steps.start : steps.stop])))

    def _next_job(self) -> Job | None:
        if self._fresh:
            self._open.append(self._fresh.popleft())
            return self._open[-1]
        self._open = [job for job in self._open if job.entered < self._end(job)]
        return max(filter(_available, self._open), key=lambda job: job.steps_left, default=None)

    def _end(self, job: Job) -> int:
        return self._samples or len(job.cells)

    def enter(self, assignment: Assignment, outcome: Outcome) -> None:
        job, steps = assignment.job, assignment.steps
        if job.entered == self._end(job):
            return
        if rest := steps[len(outcome.steps) :]:
            job.unassigned = deque(sorted([rest, *job.unassigned], key=lambda part: part.start))
        if outcome.seconds:
            if job.step_seconds is not None or len(outcome.seconds) > 1:
                self._warm_seconds = min(outcome.seconds)
            # The last step, since the first may include a set-up.
            job.step_seconds = self._step_seconds = max(outcome.seconds[-1], 1e-6)
        if not self._samples:
            for step, result in zip(steps, outcome.steps, strict=False):
                self._ledger.record_exact(job.cells[step], result)
            self._advance(job, len(outcome.steps))
        elif outcome.steps:
            job.waiting[steps.start] = outcome
            while job.entered in job.waiting:
                self._enter_samples(job, job.waiting.pop(job.entered))

    def _enter_samples(self, job: Job, outcome: Outcome) -> None:
        for position, (cell, start) in enumerate(
            zip(job.cells, self._starts(job.cells), strict=True)
        ):
            steps = outcome.steps[start - job.entered :]
            results: list[Any] = [
                step if isinstance(step, Failure) else step[position] for step in steps
            ]
            if fits := list(takewhile(lambda result: isinstance(result, Fit), results)):
                self._ledger.record_fits(cell, fits, outcome.warning)
            if len(fits) < len(results):
                self._ledger.fail(cell, results[len(fits)].reason)
        self._advance(job, len(outcome.steps))
        if min(self._starts(job.cells)) == self._samples:
            job.unassigned.clear()
            job.waiting.clear()
            self._advance(job, self._samples - job.entered)

    def _advance(self, job: Job, steps: int) -> None:
        job.entered += steps
        self.done += steps


def _available(job: Job) -> bool:
    if not job.unassigned:
        return False
    return len(job.waiting) < _MOST_WAITING or job.unassigned[0].start == job.entered

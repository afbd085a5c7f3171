"""Cutting the work into batches, and recording their outcomes in the order of the samples."""

import math
from collections import deque
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import takewhile
from typing import Any, NamedTuple

from afbf.parallel import Failure
from afbf.sweeps.execution.batches import Batch, Outcome
from afbf.sweeps.results.ledger import PENDING, Fit, Ledger
from afbf.sweeps.study.cells import Cell

#: With this much work left for one worker, processes repay the second that they take to start.
LONG_SWEEP_SECONDS = 6.0
#: A worker waits some 10 ms between batches. Short batches let a map fill in as it is watched and
#: let the workers end together, and long ones bring that wait down to 1 %.
_SHORT_BATCH_SECONDS, _LONG_BATCH_SECONDS = 0.25, 1.0
#: A cell that is predicted faster than this holds Python's lock nearly all the while, and threads
#: that take turns at such cells are slower than one.
_QUICK_CELL_SECONDS = 0.01
_MOST_STEPS = 500
#: Batches that may wait for an earlier one. It bounds the memory if a worker stalls.
_MOST_WAITING = 1000


@dataclass(eq=False)
class Job:
    """The samples of cells that share their fields or, without samples, all the cells."""

    cells: list[Cell]
    unassigned: deque[range]
    #: The step to record next.
    next_step: int
    #: What a step adds to the progress: less than 1 once a crash has parted a job's cells.
    weight: Fraction = Fraction(1)
    #: Outcomes that came before their turn, by their first step.
    waiting: dict[int, Outcome] = field(default_factory=dict)
    in_flight: int = 0
    step_seconds: float | None = None

    @property
    def steps_left(self) -> int:
        return sum(map(len, self.unassigned))

    @property
    def has_work(self) -> bool:
        return bool(self.unassigned) and (
            len(self.waiting) < _MOST_WAITING or self.unassigned[0].start == self.next_step
        )

    def give_back(self, *ranges: range) -> None:
        self.unassigned = deque(sorted([*ranges, *self.unassigned], key=lambda part: part.start))


class Assignment(NamedTuple):
    job: Job
    steps: range
    batch: Batch


class Schedule:
    """The work that a ledger still lacks.

    A job's next batch is handed out when its last one returns, so it goes to the worker that
    has just fallen idle, which has the job's set-up. Workers share a job only when none is fresh.
    """

    def __init__(self, ledger: Ledger) -> None:
        study = ledger.plan.study
        self._ledger, self._samples = ledger, study.samples
        self._fresh = deque(self._jobs())
        self._open: list[Job] = []
        self._step_seconds: float | None = None
        #: The quickest recent step, which had no set-up to do.
        self._warm_seconds = 0.0
        self._seconds_spent = 0.0
        #: Progress in fields or, without samples, in cells.
        self.total = study.field_count or study.cell_count
        self._done = Fraction(self.total - sum(job.steps_left for job in self._fresh))

    @property
    def done(self) -> int:
        return math.floor(self._done)

    @property
    def is_long(self) -> bool:
        # A map's first cells do the set-up that all the others share, so they foretell little.
        if not self._samples and self._seconds_spent < LONG_SWEEP_SECONDS / 2:
            return False
        return (self.total - self.done) * self._warm_seconds >= LONG_SWEEP_SECONDS

    @property
    def batches_left(self) -> float:
        """About how many a long sweep has still to run. A short one is not worth more workers."""
        steps = max(self._batch_seconds / max(self._warm_seconds, 1e-6), 1)
        return (self.total - self.done) / min(steps, _MOST_STEPS) if self.is_long else 0

    @property
    def _batch_seconds(self) -> float:
        return _LONG_BATCH_SECONDS if self.is_long and self._samples else _SHORT_BATCH_SECONDS

    def _jobs(self) -> list[Job]:
        cells = self._ledger.pending()
        if not self._samples:
            return [Job(cells, deque([range(len(cells))]), 0)] if cells else []
        by_field: dict[Cell, list[Cell]] = {}
        for cell in cells:
            by_field.setdefault(cell._replace(estimator=None), []).append(cell)
        return [self._sampled_job(cells) for cells in by_field.values()]

    def _sampled_job(self, cells: list[Cell], weight: Fraction = Fraction(1)) -> Job:
        start = min(self._starts(cells))
        return Job(cells, deque([range(start, self._samples)]), start, weight)

    def _starts(self, cells: list[Cell]) -> tuple[int, ...]:
        """The first sample that each cell lacks."""
        get = self._ledger.get
        return tuple(
            int(get("fits", cell)) if get("status", cell) == PENDING else self._samples
            for cell in cells
        )

    def assign(self) -> Assignment | None:
        """The next batch, or None if there is none to hand out just now."""
        if (job := self._next_job()) is None:
            return None
        is_quick = (job.step_seconds or 0) < _QUICK_CELL_SECONDS and not self.is_long
        if job.in_flight and is_quick and not self._samples:
            return None
        seconds = self._batch_seconds
        if step_seconds := job.step_seconds or self._step_seconds:
            count = max(int(seconds / step_seconds), 1)
        else:
            # Cells can come back in any order, so a batch that proves too large costs nothing.
            count = 1 if self._samples else _MOST_STEPS
        count, steps = min(count, _MOST_STEPS), job.unassigned.popleft()
        if steps[count:]:
            job.unassigned.appendleft(steps[count:])
        steps = steps[:count]
        job.in_flight += 1
        if self._samples:
            batch = Batch(tuple(job.cells), 1.5 * seconds, steps, self._starts(job.cells))
        else:
            batch = Batch(tuple(job.cells[steps.start : steps.stop]), seconds)
        return Assignment(job, steps, batch)

    def _next_job(self) -> Job | None:
        self._open = [job for job in self._open if not self._is_over(job)]
        with_work = [job for job in self._open if job.has_work]
        if unattended := [job for job in with_work if not job.in_flight]:
            return unattended[0]
        if self._fresh:
            self._open.append(self._fresh.popleft())
            return self._open[-1]
        return max(with_work, key=lambda job: job.steps_left, default=None)

    def _is_over(self, job: Job) -> bool:
        return job.next_step == (self._samples or len(job.cells))

    def record(self, assignment: Assignment, outcome: Outcome | Failure) -> None:
        """Enter a batch's outcome in the ledger, and take back the steps that it did not reach."""
        job, steps, batch = assignment
        job.in_flight -= 1
        if self._is_over(job):
            return
        if isinstance(outcome, Failure):
            if len(batch.cells) > 1:
                return self._retry_each_cell(job, steps)
            outcome = Outcome([outcome])
        if rest := steps[len(outcome.steps) :]:
            job.give_back(rest)
        if outcome.seconds:
            self._seconds_spent += sum(outcome.seconds)
            if job.step_seconds is not None or len(outcome.seconds) > 1:
                self._warm_seconds = min(outcome.seconds)
            # The last step, since the first may include a set-up.
            job.step_seconds = self._step_seconds = max(outcome.seconds[-1], 1e-6)
        if not self._samples:
            for cell, result in zip(batch.cells, outcome.steps, strict=False):
                self._ledger.record_unsampled(cell, result)
            self._advance(job, len(outcome.steps))
        elif outcome.steps:
            job.waiting[steps.start] = outcome
            while job.next_step in job.waiting:
                self._record_samples(job, job.waiting.pop(job.next_step))

    def _retry_each_cell(self, job: Job, steps: range) -> None:
        """A batch crashed, and only the cell that did it may fail."""
        if not self._samples:
            return job.give_back(*(range(step, step + 1) for step in steps))
        pending = [cell for cell in job.cells if self._ledger.get("status", cell) == PENDING]
        alone = [self._sampled_job([cell], job.weight / len(pending)) for cell in pending]
        self._finish(job)
        self._done -= sum(each.weight * each.steps_left for each in alone)
        self._fresh.extendleft(alone)

    def _record_samples(self, job: Job, outcome: Outcome) -> None:
        starts = self._starts(job.cells)
        for position, (cell, start) in enumerate(zip(job.cells, starts, strict=True)):
            steps = outcome.steps[start - job.next_step :]
            results: list[Any] = [
                step if isinstance(step, Failure) else step[position] for step in steps
            ]
            if fits := list(takewhile(lambda result: isinstance(result, Fit), results)):
                self._ledger.record_fits(cell, fits, outcome.warning)
            if len(fits) < len(results):
                self._ledger.fail(cell, results[len(fits)].reason)
        self._advance(job, len(outcome.steps))
        if min(self._starts(job.cells)) == self._samples:
            self._finish(job)

    def _finish(self, job: Job) -> None:
        job.unassigned.clear()
        job.waiting.clear()
        self._advance(job, self._samples - job.next_step)

    def _advance(self, job: Job, steps: int) -> None:
        job.next_step += steps
        self._done += job.weight * steps

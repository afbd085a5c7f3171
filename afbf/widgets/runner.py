"""Runs scripts off the event loop. The newest always wins."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import panel as pn

from afbf.core.errors import AFBFError
from afbf.widgets import limits
from afbf.widgets.panel_compat import once_changes_are_sent
from afbf.widgets.script import Job, Script, Values

_log = logging.getLogger("afbf")
#: Work that ends sooner is shown in one go. Dimming the page for less would only make it flicker.
_PATIENCE_SECONDS = 0.5
#: A slider that is still moving waits this long for a result before it asks for the next one.
_DRAG_SECONDS = 1.0
#: Drawing and computing share Python's lock, so after drawing part of a result the page rests for
#: this many times as long.
_REST = 2
#: After the main plot, the rest wait for the browser to take it in and paint it, which takes about
#: this long on two cores.
_PAINT_SECONDS = 0.08


@dataclass(frozen=True)
class Outcome:
    """The values of the steps that are ready, and of any that have a part to show.

    An `early` one is only for the main plot, which is not kept waiting for the other steps.
    """

    values: Values
    error: str = ""
    finished: bool = False
    early: bool = False


def _event_loop() -> Callable[[Callable[[], None]], Any] | None:
    """How to get back to this thread from another; None in a plain script, which has no loop."""
    document = pn.state.curdoc
    if document is not None and document.session_context is not None:
        return lambda draw: document.add_next_tick_callback(
            partial(once_changes_are_sent, document, draw)
        )
    try:
        return asyncio.get_running_loop().call_soon_threadsafe
    except RuntimeError:
        return None


@contextmanager
def _one_message(*, merged: bool = True) -> Iterator[None]:
    """Send a served page its changes together, and in order.

    Left alone, some would go out through Panel at once and others through Bokeh a little later.
    Bokeh would also walk every model of the page after each change, for 15 ms or more. Here it
    does so once. Changes to one property are `merged` into the first, unless told otherwise.
    """
    document = pn.state.curdoc
    if document is None or document.session_context is None or document.callbacks.hold_value:
        yield
        return
    document.hold("combine" if merged else "collect")
    try:
        with document.models.freeze():
            yield
    finally:
        document.unhold()


def in_turn(change: Callable[[], None]) -> None:
    """Change a served page by the route that results take, so that none can overtake it."""

    def send() -> None:
        with _one_message():
            change()

    document = pn.state.curdoc
    if document is None or document.session_context is None:
        change()
    else:
        document.add_next_tick_callback(send)


def error_text(error: Exception) -> str:
    if isinstance(error, AFBFError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Ask for a smaller size."
    _log.error("A view failed", exc_info=error)
    return f"This could not be computed ({type(error).__name__}); the server's log has the details."


class Runner:
    """Passes the outcomes of the latest script to `show`, on the caller's event loop.

    One thread works at a time, so a burst of changes costs one stale run at most. `show` is a
    generator: at each of its pauses the loop sends what is drawn and serves other visitors.
    The first values that are `urgent` are shown at once.
    """

    def __init__(
        self,
        show: Callable[[Outcome], Iterator[None]],
        urgent: Callable[[Values], bool] = lambda _: False,
    ) -> None:
        self._show, self._urgent = show, urgent
        self._memory: dict[str, tuple[Hashable, Any]] = {}
        self._lock = threading.RLock()
        self._idle = threading.Event()
        self._idle.set()
        self._waiting: tuple[Script, Job] | None = None
        self._job: Job | None = None
        self._signature: Hashable = None
        self._schedule: Callable[[Callable[[], None]], Any] | None = None
        self._drawing: Iterator[None] | None = None
        self._overdue, self._submitted, self._rested = False, 0.0, 0.0
        self._begun, self._painted = True, 0.0
        self.latest = Outcome({}, finished=True)
        self._shown: Outcome | None = self.latest

    def has(self, script: Script) -> bool:
        return script.signature == self._signature

    def submit(self, script: Script) -> None:
        self.cancel()
        job = Job(lambda: self._deliver(job), script.remembered(self._memory))
        with self._lock:
            self._job, self._signature, self._schedule = job, script.signature, _event_loop()
            self.latest = self._shown = Outcome(dict(job.values))
            self._drawing, self._overdue, self._rested = None, False, 0.0
            self._submitted, self._begun = time.monotonic(), False
            if self._schedule is not None:
                self._waiting = script, job
                self._after(_PATIENCE_SECONDS, lambda: self._deliver(job, overdue=True))
                if self._idle.is_set():
                    self._idle.clear()
                    self._after(0, self._work)
                return
        self._run(script, job)

    @staticmethod
    def _after(seconds: float, action: Callable[[], None]) -> None:
        timer = threading.Timer(seconds, action)
        timer.name, timer.daemon = "afbf-view", True
        timer.start()

    def _work(self) -> None:
        while True:
            with self._lock:
                work, self._waiting = self._waiting, None
                if work is None:
                    self._idle.set()
                    return
            self._run(*work)

    def _run(self, script: Script, job: Job) -> None:
        try:
            with limits.JOBS.turn(job.cancelled):
                script.run(job, self._memory)
        except Exception as error:
            self._deliver(job, Outcome(job.values, error_text(error), finished=True))
        else:
            self._deliver(job, Outcome(job.values, finished=True))

    def _deliver(self, job: Job, last: Outcome | None = None, *, overdue: bool = False) -> None:
        with self._lock:
            if job is not self._job or self.latest.finished:
                return
            self._overdue |= overdue
            early = last is None and not self._overdue
            if early and (self.latest.early or not self._urgent(job.values)):
                return
            self.latest = last or Outcome(job.unfinished | job.values, early=early)
        self._draw_soon()

    def _draw_soon(self) -> None:
        if self._schedule is None:
            return self.flush()
        with suppress(RuntimeError, AttributeError):  # The page may have been closed.
            self._schedule(self._draw_one)
        return None

    def _advance(self) -> bool:
        """Draw up to the next pause. False if nothing was left to draw."""
        if self._drawing is None:
            if (outcome := self.latest) is self._shown:
                return False
            self._shown, self._drawing = outcome, self._show(outcome)
        drawing = self._drawing
        # Drawing may itself submit a script, and so replace what is being drawn.
        if next(drawing, "ended") == "ended" and self._drawing is drawing:
            self._drawing = None
        return True

    def _draw_one(self) -> None:
        start = time.monotonic()
        if self._drawing is None and self.latest is self._shown:
            return
        resting = self._drawing is None and not self.latest.finished
        if start < (until := max(self._painted, self._rested if resting else 0)):
            self._after(until - start, self._draw_soon)
            return
        # HoloViews suspends a plot's painting while it changes. Merged, the order to resume would
        # come first, and the browser would paint the main plot again after each change.
        with _one_message(merged=not self.latest.early):
            self._advance()
        self._rested = (end := time.monotonic()) + _REST * (end - start)
        if not self._begun:
            self._begun, self._painted = True, end + _PAINT_SECONDS
        self._draw_soon()

    def flush(self) -> None:
        """Show the latest outcome now, without pauses."""
        while not getattr(self._drawing, "gi_running", False) and self._advance():
            pass

    @property
    def worth_waiting_for(self) -> bool:
        """Whether the latest script is recent, and its result is not yet on show."""
        shown = self.latest.finished and self.latest is self._shown
        return not shown and time.monotonic() < self._submitted + _DRAG_SECONDS

    def show_again(self) -> None:
        """Through the loop, since a button's callback does not hold the page's lock."""
        if self.latest.finished or self._overdue:
            self._shown, self._drawing, self._rested = None, None, 0.0
            self._schedule = _event_loop()
            self._draw_soon()

    def fail(self, message: str) -> None:
        """Drop the work in hand, and show `message` in its place."""
        self.close()
        self.latest = Outcome({}, message, finished=True)
        self.show_again()

    def wait(self, seconds: float | None = None) -> Outcome:
        self._idle.wait(seconds)
        return self.latest

    def cancel(self) -> None:
        """Stop at the next chance. What was done by then is still shown."""
        if self._job is not None:
            self._job.cancelled.set()

    def close(self) -> None:
        self.cancel()
        with self._lock:
            self._job = self._signature = self._waiting = self._drawing = None
            self._memory = {}
            self.latest = self._shown = Outcome({}, finished=True)

"""Runs scripts off the event loop. The newest always wins."""

import asyncio
import logging
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import panel as pn

from afbf.core.errors import AFBFError
from afbf.widgets.script import Job, Script, Values

_log = logging.getLogger("afbf")


@dataclass(frozen=True)
class Outcome:
    values: Values
    error: str = ""
    finished: bool = False


def _event_loop() -> Callable[[Callable[[], None]], Any] | None:
    """How to get back to this thread from another; None in a plain script, which has no loop."""
    document = pn.state.curdoc
    if document is not None and document.session_context is not None:
        return document.add_next_tick_callback
    try:
        return asyncio.get_running_loop().call_soon_threadsafe
    except RuntimeError:
        return None


def explain(error: Exception) -> str:
    if isinstance(error, AFBFError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Ask for a smaller size."
    _log.error("A view failed", exc_info=error)
    return f"This could not be computed ({type(error).__name__}); the server's log has the details."


class Runner:
    """Calls `show` on the caller's event loop with each outcome of the latest script.

    One thread works at a time, so a burst of changes costs one stale run at most.
    """

    def __init__(self, show: Callable[[Outcome], None]) -> None:
        self._show = show
        self._memory: dict[str, tuple[Hashable, Any]] = {}
        self._lock = threading.Lock()
        self._idle = threading.Event()
        self._idle.set()
        self._waiting: Callable[[], None] | None = None
        self._job: Job | None = None
        self._signature: Hashable = None
        self._shown: Outcome | None = None
        self.latest = Outcome({})

    def has(self, script: Script) -> bool:
        return script.signature == self._signature

    def submit(self, script: Script) -> None:
        self.cancel()
        schedule = _event_loop()

        def deliver(outcome: Outcome) -> None:
            if self._job is job:
                self.latest = outcome
                if schedule is None:
                    self.flush()
                    return
                with suppress(RuntimeError, AttributeError):  # The page may have been closed.
                    schedule(self.flush)

        job = Job(lambda unfinished: deliver(Outcome(job.values | unfinished)))
        self._job, self._signature, self._shown = job, script.signature, self.latest
        work = partial(self._run, script, job, deliver)
        if schedule is None:
            work()
            return
        with self._lock:
            self._waiting = work
            if self._idle.is_set():
                self._idle.clear()
                threading.Thread(target=self._work, name="afbf-view", daemon=True).start()

    def _work(self) -> None:
        while True:
            with self._lock:
                work, self._waiting = self._waiting, None
                if work is None:
                    self._idle.set()
                    return
            work()

    def _run(self, script: Script, job: Job, deliver: Callable[[Outcome], None]) -> None:
        try:
            script.run(job, self._memory)
        except Exception as error:
            deliver(Outcome(job.values, explain(error), finished=True))
        else:
            deliver(Outcome(job.values, finished=True))

    def flush(self) -> None:
        """Show the latest outcome, unless it has been shown."""
        if (outcome := self.latest) is not self._shown:
            self._shown = outcome
            self._show(outcome)

    def show_again(self) -> None:
        """Through the loop, since a button's callback does not hold the page's lock."""
        self._shown = None
        if schedule := _event_loop():
            schedule(self.flush)
        else:
            self.flush()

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
        self._job = self._signature = self._waiting = None
        self._memory, self._shown = {}, Outcome({})
        self.latest = self._shown

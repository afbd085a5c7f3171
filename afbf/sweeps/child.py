"""A worker process for a local sweep, since fitting holds Python's lock most of the time.

`multiprocessing` would run the user's script again in each process, unless it had a `__main__`
guard, and would leave processes behind after `kill -9`. This one imports only afbf, and ends
when its input closes.
"""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

from afbf.sweeps.tasks import Batch, Outcome, run_batch


class Child:
    """It starts in the background. If it is not ready, or has failed, `run` returns None."""

    def __init__(self) -> None:
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            # Ctrl-C is for the sweep, which then stops its children.
            start_new_session=True,
        )
        self.ready = threading.Event()
        threading.Thread(target=self._await_greeting, daemon=True).start()

    def _await_greeting(self) -> None:
        with suppress(OSError, ValueError):
            if self._process.stdout.read(1) == b"\0":
                self.ready.set()

    def run(self, batch: Batch) -> Outcome | None:
        if not self.ready.is_set():
            return None
        try:
            self._process.stdin.write(pickle.dumps(batch))
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except Exception:
            # It was killed, or the batch holds a class that only this process has.
            self.close()
            return None

    def close(self) -> None:
        self.ready.clear()
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                pipe.close()


def serve() -> None:
    """Answer batches from the parent process, the only writer of this one's input."""
    with os.fdopen(os.dup(1), "wb") as answers, suppress(EOFError):
        # Anything that an estimator prints must stay out of the answers.
        os.dup2(2, 1)
        answers.write(b"\0")
        while True:
            answers.flush()
            answers.write(pickle.dumps(run_batch(pickle.load(sys.stdin.buffer))))

"""What one visitor, and all of them together, may ask of the server. Python has no such caps."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from afbf.core.errors import AFBFError
from afbf.simulators.turning_bands.simulator import TurningBands
from afbf.sweeps import Study

MOST_UPLOAD_BYTES = 128_000_000
STUDY_SUFFIX = ".afbf"
#: A saved study's images, and its results. A download reaches the browser as one string in base 64,
#: and Chromium's strings end at 537 million characters.
MOST_SAVED_BYTES, MOST_DESCRIPTION_BYTES = 300_000_000, 64_000_000
LONGEST_SIDE = 1025
LONGEST_CONDITIONED_SIDE = 257
MOST_POINTS = 129**3
MOST_CELLS = 2500
MOST_FIELDS = 200_000
MOST_PIXELS_IN_ALL = 4e9
SMALLEST_EPSILON = 0.002

STUDY_LIMITS = (
    f"{MOST_CELLS:,} cells, {LONGEST_SIDE} pixels a side, {MOST_FIELDS:,} fields and "
    f"{MOST_PIXELS_IN_ALL / 1e9:g} billion pixels in all"
)
_MEND = "Make it smaller, or download the sweep file and run it with `afbf sweep`."


class Capacity:
    """Lets `running` jobs work at once and `waiting` more queue, and refuses the rest."""

    def __init__(self, running: int, waiting: int, refusal: str) -> None:
        self._running = threading.Semaphore(running)
        self._admitted = threading.Semaphore(running + waiting)
        self._refusal = refusal

    @contextmanager
    def turn(self, cancelled: threading.Event) -> Iterator[None]:
        if not self._admitted.acquire(blocking=False):
            raise AFBFError(self._refusal)
        try:
            while not self._running.acquire(timeout=0.05):
                if cancelled.is_set():
                    raise AFBFError("Stopped before it began.")
            try:
                yield
            finally:
                self._running.release()
        finally:
            self._admitted.release()


#: Every computation of every view. Six of the largest fields fit in about 3 GB.
JOBS = Capacity(6, 24, "The server is busy with other visitors' work. Try again in a moment.")
#: Those among them that may take minutes. They are fewer, so that sliders always get a turn.
LONG_JOBS = Capacity(2, 0, "The server is already running two long jobs. Try again when one ends.")


def check_study(study: Study) -> None:
    too_large = AFBFError(f"This study is past the dashboard's limits of {STUDY_LIMITS}. {_MEND}")
    if study.cell_count > MOST_CELLS or study.field_count > MOST_FIELDS:
        raise too_large
    fields = {(cell.model, cell.simulator, cell.shape) for cell in study.cells()}
    pixels = [math.prod(shape) for *_, shape in fields]
    if (
        max(max(shape) for *_, shape in fields) > LONGEST_SIDE
        or max(pixels) > MOST_POINTS
        or sum(pixels) * max(study.samples, 1) > MOST_PIXELS_IN_ALL
        or study.cell_count * study.samples > 10 * MOST_FIELDS
    ):
        raise too_large
    if any(isinstance(m, TurningBands) and m.epsilon < SMALLEST_EPSILON for _, m, _ in fields):
        raise AFBFError(f"simulator.epsilon stops at {SMALLEST_EPSILON} in the dashboard. {_MEND}")

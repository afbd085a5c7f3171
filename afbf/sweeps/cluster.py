"""Workers of a `dask.distributed` cluster. They need afbf installed, and no shared disk."""

import asyncio
import time
import warnings
from collections.abc import Hashable
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from typing import Any

from afbf.core.checks import shown
from afbf.core.errors import AFBFError, AFBFWarning
from afbf.sweeps.tasks import Batch, Failure, Outcome, reason_of, run_batch

CONNECT_SECONDS = 10.0
_CENSUS_SECONDS = 1.0
_PATIENCE_SECONDS = 10.0
_LOST = "The Dask scheduler was lost, or cancelled the work. Check it and run the sweep again."


class ClusterWorkers:
    """One lane for each thread of each worker, as workers come and go."""

    def __init__(self, client: Any) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise AFBFError("A cluster needs Dask's client: pip install distributed.") from None

        self._owned = isinstance(client, str)
        if self._owned:
            self._client = _connect(client)
        elif isinstance(client, Client) and not client.asynchronous:
            self._client = client
        else:
            raise AFBFError(
                f"client must be a blocking dask Client or an address, not {shown(client)}."
            )
        self._lanes: list[Hashable] = []
        self._counted, self._last_staffed = -_CENSUS_SECONDS, time.monotonic()
        self._running: dict[Future[Outcome], Any] = {}

    def __enter__(self) -> "ClusterWorkers":
        return self

    def __exit__(self, *_: object) -> None:
        for future, task in self._running.items():
            future.cancel()
            # The scheduler drops a task that nobody wants. Unlike `cancel`, this cannot block.
            task.release()
        if self._owned:
            with suppress(OSError):
                self._client.close(timeout=2)

    def lanes(self) -> list[Hashable]:
        if self._client.status != "running":
            raise AFBFError(_LOST)
        if (now := time.monotonic()) >= self._counted + _CENSUS_SECONDS:
            self._counted = now
            try:
                threads = self._client.nthreads(callback_timeout=_CENSUS_SECONDS)
            except (OSError, AttributeError):
                # A busy scheduler. If it is gone, the client's status will say so.
                return self._lanes
            self._lanes = [(worker, n) for worker, count in threads.items() for n in range(count)]
            if threads:
                self._last_staffed = now
            elif now > self._last_staffed + _PATIENCE_SECONDS:
                self._last_staffed = float("inf")
                message = "The cluster has no workers. The sweep waits until one joins."
                warnings.warn(message, AFBFWarning, stacklevel=2)
        # An adaptive cluster starts workers only once it has tasks.
        return self._lanes or [(None, 0)]

    def submit(self, lane: Any, batch: Batch, seconds_left: float) -> Future[Outcome]:
        # A preference only: the worker has this job's set-up, but it may die.
        place = {"workers": [lane[0]], "allow_other_workers": True} if lane[0] else {}
        try:
            task = self._client.submit(run_batch, batch, pure=False, **place)
            # Fetched in the background, since a result is lost with its worker and may be slow.
            loop = self._client.loop.asyncio_loop
            future = asyncio.run_coroutine_threadsafe(self._fetch(task), loop)
        except Exception as error:
            raise AFBFError(_LOST) from error
        self._running[future] = task
        return future

    async def _fetch(self, task: Any) -> Outcome:
        return await self._client.gather(task, asynchronous=True)

    def outcome(self, future: Future[Outcome], batch: Batch) -> Outcome:
        from distributed import KilledWorker

        self._running.pop(future).release()
        try:
            return future.result()
        except KilledWorker:
            failure = Failure("Workers kept dying on this cell, perhaps for lack of memory.")
            return Outcome([failure] * (1 if batch.samples else len(batch.cells)))
        except CancelledError:
            raise AFBFError(_LOST) from None
        except AFBFError:
            raise
        except Exception as error:
            raise AFBFError(
                f"The cluster could not run a task ({reason_of(error)}). "
                "Install this version of afbf on the scheduler and on every worker."
            ) from error


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        if not address.strip():
            raise ValueError("an empty address would start a new cluster")
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise AFBFError(
            f"No Dask scheduler answers at {shown(address)}. Check the address, which looks like "
            "tcp://127.0.0.1:8786."
        ) from error

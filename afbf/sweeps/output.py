"""The output file of a running sweep: its lock, its checkpoint and what may be overwritten."""

import glob
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import xarray as xr

from afbf.core.checks import shown
from afbf.core.errors import AFBFError
from afbf.core.files import replacing
from afbf.sweeps.ledger import Ledger
from afbf.sweeps.results import result_of
from afbf.sweeps.reuse import Earlier
from afbf.sweeps.storage import open_result, result_bytes

CHECKPOINT_SECONDS = 3.0
#: Checkpoints are spaced out until they take no more than this share of the time.
_CHECKPOINT_SHARE = 0.02


def checkpoint_path(out: str | os.PathLike[str]) -> Path:
    path = Path(os.path.realpath(os.path.expanduser(out)))
    return path.with_name(f"{path.stem}.partial{path.suffix}")


class Output:
    """`path` only ever holds a finished result. Work in progress goes to a file beside it."""

    def __init__(self, path: Path, ledger: Ledger) -> None:
        self._path, self._checkpoint, self._ledger = path, checkpoint_path(path), ledger
        self._due = time.monotonic() + CHECKPOINT_SECONDS

    def resume(self, overwrite: bool) -> None:
        for path in (self._path, self._checkpoint):
            _remove_leftovers(path)
            if not path.exists() or not path.stat().st_size:
                continue
            try:
                earlier = Earlier(open_result(path), self._ledger.plan)
                if loss := earlier.loss():
                    loss = f"holds another study: {loss}"
                earlier.copy_to(self._ledger)
            except AFBFError as error:
                loss = f"cannot be continued ({str(error).split('. ')[0].rstrip('.')})"
            if loss and not overwrite:
                raise AFBFError(
                    f"{path} {loss}. Choose another output, or replace it with --overwrite "
                    "(overwrite=True)."
                )

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def checkpoint(self) -> None:
        began = time.monotonic()
        _write(self._checkpoint, result_of(self._ledger))
        ended = time.monotonic()
        self._due = ended + max(CHECKPOINT_SECONDS, (ended - began) / _CHECKPOINT_SHARE)

    def finish(self, result: xr.Dataset) -> None:
        _write(self._path, result)
        with suppress(OSError):
            self._checkpoint.unlink()


def _write(path: Path, result: xr.Dataset) -> None:
    data = result_bytes(result)
    try:
        with replacing(path) as temporary:
            temporary.write_bytes(data)
    except AFBFError as error:
        raise AFBFError(f"{error} The same sweep then resumes from its last checkpoint.") from error


def _remove_leftovers(path: Path) -> None:
    """Half-written files of a killed run. Under the lock they can be no one else's."""
    pattern = f".{glob.escape(path.stem)}-{'[0-9a-f]' * 8}{glob.escape(path.suffix)}"
    for leftover in path.parent.glob(pattern):
        with suppress(OSError):
            leftover.unlink()


@contextmanager
def locked_output(out: str | os.PathLike[str], ledger: Ledger) -> Iterator[Output]:
    """Hold `out` against other sweeps. The system drops the lock if the process dies."""
    from filelock import FileLock, Timeout

    if not isinstance(out, str | os.PathLike) or "\0" in str(out):
        raise AFBFError(f"out must be a file path, not {shown(out)}.")
    path = Path(os.path.realpath(os.path.expanduser(out)))
    if path.suffix.lower() == ".toml" or path.stem.endswith(".partial"):
        raise AFBFError(f"{out} is the name of a sweep file or a checkpoint. Write to NAME.nc.")
    lock = FileLock(path.parent / f".{path.name}.lock", timeout=0)
    try:
        if path.exists() and not path.is_file():
            raise AFBFError(f"Cannot write {out}: it is not a regular file. Give a file name.")
        if not path.parent.is_dir():
            raise AFBFError(f"Cannot write {out}: its folder does not exist. Create it first.")
        lock.acquire()
    except Timeout:
        raise AFBFError(
            f"Another sweep is writing {out}. Wait for it, or choose another output."
        ) from None
    except OSError as error:
        raise AFBFError(f"Cannot write {out}: {error.strerror}. Choose another place.") from None
    try:
        yield Output(path, ledger)
    finally:
        lock.release()

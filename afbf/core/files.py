"""Writing a file so that a failure leaves the old one as it was."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from afbf.core.checks import shown
from afbf.core.errors import AFBFError

_MENDS = {
    errno.ENOENT: "its folder does not exist. Create the folder first",
    errno.ENOTDIR: "its folder does not exist. Create the folder first",
    errno.ENOSPC: "the disk is full. Free some space or write elsewhere",
    errno.EDQUOT: "the disk quota is used up. Free some space or write elsewhere",
    errno.EACCES: "permission is denied. Choose another place",
    errno.EROFS: "the disk is read-only. Choose another place",
}


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty sibling of `path` to write, and rename it to `path` if all goes well.

    The sibling has the same suffix, for writers that go by it. Any `OSError` becomes an
    `AFBFError`; a place that cannot be written fails on entry, before the work is done.
    """
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise AFBFError(f"The output must be a file path, not {shown(path)}.")
    # Resolved, so that a link keeps pointing at the new file.
    target = Path(os.path.realpath(os.path.expanduser(path)))
    temporary = target.parent / f".{target.stem[:40]}-{secrets.token_hex(4)}{target.suffix}"
    try:
        if target.exists() and not target.is_file():
            kind = "a folder" if target.is_dir() else "not a regular file"
            raise AFBFError(f"Cannot write {path}: it is {kind}. Give a file name.")
        temporary.touch(exist_ok=False)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        mend = _MENDS.get(error.errno or 0, f"{cause}. Check the path and the free disk space")
        raise AFBFError(f"Cannot write {path}: {mend}.") from error
    finally:
        with suppress(OSError):
            temporary.unlink()

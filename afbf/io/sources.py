"""Open a path, bytes or a file object, and tell its format."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from afbf.core.checks import shown
from afbf.core.errors import AFBFError

Source = str | os.PathLike[str] | bytes | bytearray | memoryview | BinaryIO

# DICOM goes first, because its 128-byte preamble may be a TIFF header.
_SIGNATURES = [
    ("DICOM", rb".{128}DICM|[\x02\x08]\x00[\x00-\x20]\x00|\x00\x08\x00[\x00-\x20][A-Z]{2}"),
    ("PNG", rb"\x89PNG"),
    ("JPEG", rb"\xff\xd8\xff"),
    ("TIFF", rb"II[*+]\x00|MM\x00[*+]"),
    ("BMP", rb"BM.{4}\x00{4}"),
    ("PGM", rb"P[25]\s+[#\d]"),
    ("NPY", rb"\x93NUMPY"),
    ("NPZ", rb"PK\x03\x04|PK\x05\x06"),
    ("MATLAB 7.3", rb"MATLAB 7\.3 MAT-file"),
    ("MATLAB", rb"MATLAB 5\.0 MAT-file|.{124}(?:\x00\x01IM|\x01\x00MI)"),
    ("netCDF", rb"\x89HDF|CDF[\x01\x02]"),
]
_UNREAD = [
    (rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a", "a compressed archive. Unpack it first"),
    (rb"%PDF|GIF8[79]a|RIFF|P[1346]\s+[#\d]", "in a format that is not read. Convert it to PNG"),
    (rb"CDF\x05", "a CDF-5 file. Convert it to netCDF-4"),
    (rb"\x80[\x02-\x05]", "a Python pickle, which is unsafe to open. Save it with numpy.save"),
    (rb"version https://git-lfs", "a Git LFS pointer. Fetch the file with git lfs pull"),
]


def source_name(source: Any, name: str | None) -> str | None:
    """The base name, which is all that messages and results show of a file's place."""
    if name is not None and not isinstance(name, str | os.PathLike):
        raise AFBFError(f"name must be a file name, not {shown(name)}.")
    for given in (name, source, getattr(source, "name", None)):
        if isinstance(given, str | os.PathLike):
            base = re.split(r"[/\\]", os.fsdecode(given).rstrip("/\\"))[-1]
            return "".join(letter if letter.isprintable() else "?" for letter in base[-255:])
    return None


@contextmanager
def opened(source: Any) -> Iterator[BinaryIO]:
    """A seekable stream at its start. A file object of the caller's is left open."""
    if isinstance(source, bytes | bytearray | memoryview):
        yield io.BytesIO(source)
    elif isinstance(source, str | os.PathLike):
        with _open_path(source) as stream:
            yield _rewound(stream)
    elif hasattr(source, "read"):
        yield _rewound(source)
    else:
        raise AFBFError(
            f"the source must be a path, bytes or a binary file, not {type(source).__name__}."
        )


def _open_path(path: str | os.PathLike[str]) -> BinaryIO:
    try:
        return open(os.path.expanduser(path), "rb")
    except (FileNotFoundError, NotADirectoryError, ValueError):
        raise AFBFError("there is no such file. Check the path.") from None
    except OSError as error:
        if os.path.isdir(path):
            raise AFBFError("it is a folder. Give one of the files in it.") from None
        raise AFBFError(f"{error.strerror}. Check the path and its permissions.") from None


def _rewound(stream: Any) -> BinaryIO:
    try:
        if not isinstance(stream.read(0), bytes):
            raise AFBFError('it is open as text. Open it with mode "rb".')
        if not (hasattr(stream, "seekable") and stream.seekable()):
            return io.BytesIO(stream.read())
        stream.seek(0)
    except AFBFError:
        raise
    except (OSError, ValueError):
        raise AFBFError('it is not open for reading. Open it with mode "rb".') from None
    return stream


def byte_count(stream: BinaryIO) -> int:
    position = stream.tell()
    stream.seek(0, os.SEEK_END)
    count = stream.tell()
    stream.seek(position)
    return count


def format_of(stream: BinaryIO, name: str | None) -> str:
    head = stream.read(132)
    stream.seek(0)
    if not head:
        raise AFBFError("it is empty. Copy or export the file again.")
    for kind, signature in _SIGNATURES:
        if re.match(signature, head, re.DOTALL):
            return kind
    for signature, cause in _UNREAD:
        if re.match(signature, head):
            raise AFBFError(f"it is {cause}.")
    # Version 4 has no signature: it opens with a small 32-bit type code.
    if (name or "").lower().endswith(".mat") and b"\0\0" in head[:4]:
        return "MATLAB"
    return "text"

"""Drop zones for files, with their sizes checked on the server."""

from collections.abc import Callable
from pathlib import PureWindowsPath
from typing import Any

from afbf.widgets.limits import (
    MOST_DESCRIPTION_BYTES,
    MOST_SAVED_BYTES,
    MOST_UPLOAD_BYTES,
    STUDY_SUFFIX,
)
from afbf.widgets.panel_compat import ChunkDropper

_CHUNK_BYTES = 4_000_000
_LONGEST_NAME = 200
#: A browser sends two files at a time. More unfinished ones than this were abandoned.
_MOST_UNFINISHED = 4
_STYLE = """
.filepond--root { margin-bottom: 0; font-size: 13px; }
:host { --panel-surface-color: var(--afbf-note); --panel-on-surface-color: var(--afbf-ink); }
.filepond--credits { display: none; }
"""
_WITHOUT_LIST = """
.filepond--root { height: 54px !important; }
.filepond--list-scroller, .filepond--panel-center, .filepond--panel-bottom { display: none; }
.filepond--panel-top { height: 54px !important; border-radius: 6px !important; }
.filepond--root .filepond--drop-label { min-height: 54px; border: 1px dashed; }
.filepond--drop-label { opacity: 1 !important; visibility: visible !important; }
.filepond--drop-label { transform: none !important; pointer-events: auto !important; }
"""


class Upload(ChunkDropper):
    """Calls `on_file(name, content)` or `on_refusal(message)`, and keeps no file.

    With `on_removal` it holds one file, which the user can take out again. Without, it takes any
    number and lists none, so that it stays the same size.
    """

    def __init__(
        self,
        on_file: Callable[[str, bytes], None],
        on_refusal: Callable[[str], None],
        on_removal: Callable[[], None] | None = None,
        *,
        takes_studies: bool = False,
        **more: Any,
    ) -> None:
        single = on_removal is not None
        super().__init__(
            chunk_size=_CHUNK_BYTES,
            # The browser would give its refusal in the list of files.
            max_file_size=f"{MOST_UPLOAD_BYTES // 10**6}MB" if single else None,
            multiple=not single,
            previews=[],
            layout="compact",
            sizing_mode="stretch_width",
            margin=(4, 10),
            stylesheets=[_STYLE if single else _STYLE + _WITHOUT_LIST],
            **more,
        )
        self._on_file, self._on_refusal, self._on_removal = on_file, on_refusal, on_removal
        self._takes_studies = takes_studies
        self._latest: str | None = None
        self._chunks: dict[str, list[bytes]] = {}

    def remove(self, path: str) -> None:
        # Replacing a file may report the old one's removal after the new one has begun.
        if path == self._latest and self._on_removal is not None:
            self._latest, self._chunks = None, {}
            self._on_removal()

    def receive(self, path: str, chunk: bytes, number: int, count: int) -> None:
        name = PureWindowsPath(path).name[:_LONGEST_NAME]
        if number <= 1:
            if self._chunks.pop(path, None):
                self._on_refusal(f"Two files named {name} came at once. Drop them one by one.")
                return
            self._latest, self._chunks[path] = path, []
            self._chunks = dict(list(self._chunks.items())[-_MOST_UNFINISHED:])
        if (chunks := self._chunks.get(path)) is None:
            return
        chunks.append(chunk)
        is_study = self._takes_studies and name.lower().endswith(STUDY_SUFFIX)
        most = MOST_SAVED_BYTES + MOST_DESCRIPTION_BYTES if is_study else MOST_UPLOAD_BYTES
        if sum(map(len, chunks)) > most:
            del self._chunks[path]
            self._on_refusal(f"{name} is over {most // 10**6} MB. Crop it first.")
        elif number >= count:
            self._on_file(name, b"".join(self._chunks.pop(path)))

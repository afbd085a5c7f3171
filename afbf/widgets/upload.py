"""A drop zone for one file, with its size checked on the server."""

from collections.abc import Callable
from pathlib import PureWindowsPath
from typing import Any

import panel as pn

from afbf.widgets.limits import MOST_UPLOAD_BYTES

_CHUNK_BYTES = 4_000_000
_STYLE = (
    ".filepond--credits { display: none; } .filepond--root { margin-bottom: 0; font-size: 13px; }"
)


class Upload(pn.widgets.FileDropper):
    """Calls `on_file(name, content)`, `on_refusal(message)` or `on_removal()`. It keeps no file."""

    def __init__(
        self,
        on_file: Callable[[str, bytes], None],
        on_refusal: Callable[[str], None],
        on_removal: Callable[[], None],
    ) -> None:
        super().__init__(
            chunk_size=_CHUNK_BYTES,
            max_file_size=f"{MOST_UPLOAD_BYTES // 10**6}MB",
            previews=[],
            layout="compact",
            sizing_mode="stretch_width",
            margin=(3, 0, 3, 10),
            stylesheets=[_STYLE],
        )
        self._on_file, self._on_refusal, self._on_removal = on_file, on_refusal, on_removal
        self._name: str | None = None
        self._chunks: list[bytes] = []

    def _process_event(self, event: Any) -> None:
        data = event.data
        if event.event_name == "delete_event":
            # Replacing a file may report the old one's removal after the new one has begun.
            if data["name"] == self._name:
                self._name, self._chunks = None, []
                self._on_removal()
            return
        if data["chunk"] <= 1:
            self._name, self._chunks = data["name"], []
        if data["name"] != self._name:
            return
        self._chunks.append(bytes(data["data"]))
        if sum(map(len, self._chunks)) > MOST_UPLOAD_BYTES:
            self._name, self._chunks = None, []
            self._on_refusal(f"The file is over {MOST_UPLOAD_BYTES // 10**6} MB. Crop it first.")
        elif data["chunk"] >= data["total_chunks"]:
            content, self._chunks = b"".join(self._chunks), []
            self._on_file(PureWindowsPath(str(data["name"])).name[:200], content)

"""The drop zone of the Analyse view, with what it holds and what it has refused."""

import math
import time
from collections.abc import Callable

import panel as pn

from afbf.core.errors import AFBFError
from afbf.io import FORMATS_IN_BRIEF
from afbf.widgets import controls
from afbf.widgets.analyse.library import MOST_BYTES_IN_ALL, MOST_FILES, Library
from afbf.widgets.analyse.settings import AnalyseSettings
from afbf.widgets.limits import MOST_UPLOAD_BYTES
from afbf.widgets.upload import Upload

_MOST_COMPLAINTS = 2
#: Files that arrive within this time of each other were dropped together.
_TOGETHER_SECONDS = 1.0


class FileControls:
    def __init__(
        self,
        settings: AnalyseSettings,
        library: Library,
        refresh: Callable[[], None],
        remove_all: Callable[[], None],
    ) -> None:
        self._settings, self._library, self._refresh = settings, library, refresh
        self.complaints: list[str] = []
        self._last_arrival = -math.inf
        about = (
            f"{FORMATS_IN_BRIEF}. Up to 100 megapixels each. Files are kept in memory for this "
            "visit only, and are not part of the link. Drop ImageJ's or QuPath's regions here too, "
            "and a sheet whose mask column names each image's mask."
        )
        self._held = controls.text_pane(css_classes=["afbf-files"])
        self._held.styles |= {"font-size": "12px"}
        self._menu = controls.select("Image", [], self._choose)
        remove = controls.button("Remove all", remove_all, sizing_mode=None, align="end")
        self._row = pn.Row(self._menu, remove, sizing_mode="stretch_width")
        zone = Upload(self.take, self.complain, css_classes=["afbf-image-upload"])
        self.layout = controls.column(controls.with_tooltip(zone, about), self._held, self._row)

    def take(self, name: str, content: bytes) -> None:
        """A file dropped alone is shown. Files dropped together open the table."""
        library, now = self._library, time.monotonic()
        together, self._last_arrival = now - self._last_arrival < _TOGETHER_SECONDS, now
        try:
            if not (
                library.take_if_sheet(name, content) or library.take_if_outlines(name, content)
            ):
                name = library.add(name, content)
            library.match_masks()
        except AFBFError as error:
            return self.complain(str(error))
        if name not in library.images:
            return self._refresh()
        if len(library.images) == 1 or not (together or self._settings.page_shown == "study"):
            library.shown = name
        elif self._settings.page_shown != "study":
            return self._settings.set(page_shown="study")
        return self._refresh()

    def _choose(self, file: str) -> None:
        if file in self._library.images and file != self._library.shown:
            self._library.shown = file
            self._refresh()

    def complain(self, message: str) -> None:
        """Refuse a file or a region without disturbing what is on show."""
        self.complaints = [*(line for line in self.complaints if line != message), message]
        self.show()

    def show(self) -> None:
        library, lines = self._library, self.complaints[-_MOST_COMPLAINTS:]
        if (more := len(self.complaints) - len(lines)) > 0:
            lines.append(f"And {more} more were refused.")
        self._held.object = (
            (
                f"{len(library.images)} of {MOST_FILES} files, {library.size / 1e6:.0f} of "
                f"{MOST_BYTES_IN_ALL // 10**6} MB; {MOST_UPLOAD_BYTES // 10**6} MB each"
            )
            + controls.notices("error", lines)
            + controls.notices("warning", library.notices())
        )
        self._menu.param.update(options=list(library.images), value=library.shown or None)
        self._row.visible = bool(library.images)

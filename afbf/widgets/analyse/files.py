"""The drop zone of the Analyse view, with what it holds, what it has refused, and Save."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn

from afbf.core.errors import AFBFError
from afbf.io import FORMATS_IN_BRIEF
from afbf.widgets import controls
from afbf.widgets.analyse.library import MOST_BYTES_IN_ALL, MOST_FILES, Library
from afbf.widgets.analyse.saved import SavedStudy, is_saved_study, read_study
from afbf.widgets.analyse.settings import AnalyseSettings
from afbf.widgets.limits import MOST_SAVED_BYTES, MOST_UPLOAD_BYTES, STUDY_SUFFIX
from afbf.widgets.parts import PageWatch
from afbf.widgets.runner import in_turn
from afbf.widgets.upload import Upload

_ZONE = "afbf-image-upload"
_OF_THE_DISPLAY = ("page_shown", "region_shown", "level", "window", "psd")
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
        save: Callable[[], bytes],
        reopen: Callable[[SavedStudy], None],
    ) -> None:
        self._settings, self._library, self._refresh = settings, library, refresh
        self._remove_all, self._save, self._reopen = remove_all, save, reopen
        self._saved_state: Any = None
        self._is_served = getattr(pn.state.curdoc, "session_context", None) is not None
        self.complaints: list[str] = []
        self._last_arrival = -math.inf
        about = (
            f"{FORMATS_IN_BRIEF}. Up to 100 megapixels each. Files are kept in memory for this "
            "visit only, and are not part of the link. Drop a saved study here too, ImageJ's or "
            "QuPath's regions, "
            "and a sheet whose mask column names each image's mask."
        )
        self._held = controls.text_pane(css_classes=["afbf-files", "afbf-small"])
        self._menu = controls.select("Image", [], self._choose)
        self._save_button = controls.download("Save study", f"study{STUDY_SUFFIX}", self._saved)
        self._save_button.param.update(**controls.WIDE)
        remove = controls.button("Remove all", partial(self._ask, True))
        self._question = controls.text_pane()
        self._confirmation = controls.column(
            self._question,
            controls.wrapping(
                controls.button("Keep them", partial(self._ask, False)),
                controls.button("Remove them", self._remove),
            ),
        )
        self._confirmation.visible = False
        buttons = controls.wrapping(self._save_button, remove)
        self._row = controls.column(self._menu, buttons, self._confirmation)
        zone = Upload(self.take, self.complain, takes_studies=True, css_classes=[_ZONE])
        self._watch = PageWatch(zone=[_ZONE], margin=0)
        self._watch.param.watch(lambda _: self._refresh(), "arriving")
        zone_and_help = controls.with_tooltip(zone, about)
        self.layout = controls.column(zone_and_help, self._held, self._row, self._watch)

    @property
    def arriving(self) -> int:
        """How many of the files that were dropped have yet to come."""
        return int(self._watch.arriving)

    def _state(self) -> Any:
        """All that saving keeps and a user has to make: results can be computed again."""
        library, query = self._library, self._settings.to_query()
        settings = {name: text for name, text in query.items() if name not in _OF_THE_DISPLAY}
        images = [own.serial for own in library.images.values()]
        return images, list(library.groups), list(library.masks), settings

    @property
    def unsaved(self) -> bool:
        return bool(self._library.images) and self._state() != self._saved_state

    def _saved(self) -> bytes:
        content, self._saved_state = self._save(), self._state()
        in_turn(self.show)
        return content

    def _ask(self, asking: bool) -> None:
        count = len(self._library.images)
        text = f"Remove {count} file{'s' * (count > 1)}, with their regions, groups and results?"
        text += " They are not saved." * self.unsaved
        self._question.object = controls.notices("warning", [text])
        self._confirmation.visible = asking

    def _remove(self) -> None:
        self._ask(False)
        self._remove_all()

    def _open(self, name: str, content: bytes) -> None:
        if self.unsaved:
            raise AFBFError(
                f"{name} would replace work that is not saved. Press Save study or Remove all, "
                "and drop it again."
            )
        self._reopen(read_study(name, content))
        self._saved_state = self._state()
        self.show()

    def take(self, name: str, content: bytes) -> None:
        """A file dropped alone is shown. Files dropped together open the table."""
        library, now = self._library, time.monotonic()
        together, self._last_arrival = now - self._last_arrival < _TOGETHER_SECONDS, now
        try:
            if is_saved_study(name, content):
                return self._open(name, content)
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
        too_large = library.size > MOST_SAVED_BYTES
        limit = (
            f"A study of over {MOST_SAVED_BYTES // 10**6} MB cannot be saved. Download its table."
        )
        self._held.object = (
            (
                f"{len(library.images)} of {MOST_FILES} files, {library.size / 1e6:.0f} of "
                f"{MOST_BYTES_IN_ALL // 10**6} MB; {MOST_UPLOAD_BYTES // 10**6} MB each"
            )
            + controls.notices("error", lines)
            + controls.notices("warning", [*library.notices(), limit * too_large])
        )
        self._menu.param.update(options=list(library.images), value=library.shown or None)
        self._row.visible = bool(library.images)
        self._save_button.disabled = too_large
        # In a notebook the kernel keeps the study, whatever becomes of the page.
        self._watch.unsaved = self.unsaved and self._is_served

"""The views as tabs of one page, with their state in its URL."""

import gc
import logging
import threading
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from traceback import walk_tb
from typing import Any
from urllib.parse import urlencode

import panel as pn
from tornado.websocket import WebSocketClosedError

from afbf.core.checks import brief
from afbf.core.descriptions import suggestion
from afbf.core.errors import AFBFError
from afbf.core.memory import return_free_memory
from afbf.widgets import controls
from afbf.widgets.analyse import AnalyseView
from afbf.widgets.panel_compat import cell_output, report_at_once
from afbf.widgets.parts import Masthead
from afbf.widgets.runner import in_turn
from afbf.widgets.view import View, notebook_mode, themed
from afbf.widgets.views.bias import BiasView
from afbf.widgets.views.convergence import ConvergenceView
from afbf.widgets.views.field import FieldView
from afbf.widgets.views.plan import PlanView
from afbf.widgets.views.projections import ProjectionView
from afbf.widgets.views.sheet import SheetView
from afbf.widgets.views.sweeps import SweepView

VIEWS: tuple[type[View], ...] = (
    FieldView,
    AnalyseView,
    PlanView,
    BiasView,
    ConvergenceView,
    SweepView,
    ProjectionView,
    SheetView,
)
TITLE = "afbf: anisotropic fractional Brownian fields"
_MOST_COMPLAINTS = 5
#: The address bar lags by this much, so that a slider's plot goes out first.
_LINK_MILLISECONDS = 400
_TRIMMER = "afbf-trim"


class Dashboard(pn.viewable.Viewer):
    """Every view as a tab. A view does no work until its tab is opened.

    Parameters
    ----------
    query
        The state, as in the URL: `view` names the open tab, and `field.h_v` a setting of one.
    """

    def __init__(self, query: Mapping[str, str] | None = None) -> None:
        super().__init__()
        self.views = {view.key: view() for view in VIEWS}  # type: ignore[call-arg]
        self._keys = list(self.views)
        # Each has its place from the start, since adding one would draw the others again.
        self._pages = [controls.column() for _ in VIEWS]
        self._tabs = Masthead(
            titles=[view.title for view in VIEWS], sizing_mode="stretch_width", margin=0
        )
        report_at_once(self._tabs)
        self._mode = ""
        self._complaints = [c for item in (query or {}).items() if (c := self._apply(*item))]
        self._tabs.param.watch(lambda _: in_turn(self._open_tab), "active")

    def _apply(self, name: str, text: str) -> str:
        """Use one entry of the URL, or say why not. Other programs' entries are left alone."""
        key, _, setting = name.partition(".")
        try:
            if name == "view" or setting:
                wanted = text if name == "view" else key
                if wanted not in self.views:
                    raise AFBFError(f"{brief(wanted)} is no view. {suggestion(wanted, self._keys)}")
            if name == "view":
                self._tabs.active = self._keys.index(text)
            elif name == "theme":
                self._mode = "dark" if text == "dark" else "light"
            elif setting:
                self.views[key].settings.set_from_text(setting, text)
        except AFBFError as error:
            return f"Part of the link was ignored: {error}"
        return ""

    @property
    def query(self) -> dict[str, str]:
        """The state that differs from the defaults."""
        page = {"view": self._keys[self._tabs.active]} | (
            {"theme": self._mode} if self._mode else {}
        )
        return page | {
            f"{key}.{name}": text
            for key, view in self.views.items()
            for name, text in view.settings.to_query().items()
        }

    def _open_tab(self) -> None:
        active = self._tabs.active
        for index, page in enumerate(self._pages):
            page.visible = index == active
        if not len(self._pages[active]):
            self._pages[active].append(self.views[self._keys[active]].article())

    def _keep_in(self, location: Any) -> None:
        """Write the state to the browser's address bar whenever it changes."""

        document: Any = pn.state.curdoc
        due: list[Any] = []

        def write(*_: Any) -> None:
            due.clear()
            location.search = "?" + urlencode(self.query)

        def write_soon(*_: Any) -> None:
            if not due:
                due.append(document.add_timeout_callback(write, _LINK_MILLISECONDS))

        self._tabs.has_link = True
        self._tabs.param.watch(write, "active")
        for key, view in self.views.items():
            # A texture must not wait for its link. Elsewhere, a link that lags is copied stale.
            view.settings.param.watch(
                write_soon if key == "field" else write, view.settings.names()
            )

    def _stop(self, *_: Any) -> None:
        """Cancel the work in hand. A closed page's session lives on for half a minute."""
        for view in self.views.values():
            view.cancel()

    def close(self) -> None:
        """Stop every view's work and let go of its data."""
        for view in self.views.values():
            view.close()

    def _page(self, mode: str) -> pn.Column:
        self._open_tab()
        complaints = controls.notices("error", self._complaints[:_MOST_COMPLAINTS])
        notice = controls.text_pane(complaints, visible=bool(complaints))
        return themed(self._tabs, notice, *self._pages, mode=self._mode or mode)

    def __panel__(self) -> pn.Column:
        return self._page("")

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> Any:
        return cell_output(self._page(notebook_mode()), include, exclude)


def warm_up() -> None:
    """Compile and load what the first screen needs, so that the first visitor does not wait."""
    _ = FieldView().result
    _ = BiasView(size=65, steps=3).result
    ConvergenceView().wait()
    Dashboard().__panel__().get_root()
    gc.freeze()  # Otherwise each full collection walks every library, and a slider stalls.


def _end_visit(dashboard: Dashboard, _session: Any) -> None:
    dashboard.close()
    # The allocator keeps what a visit frees. One call returns it for all that end together.
    if not any(thread.name == _TRIMMER for thread in threading.enumerate()):
        timer = threading.Timer(1, return_free_memory)
        timer.name, timer.daemon = _TRIMMER, True
        timer.start()


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """A visitor may close the page while a plot is on its way, and that is no fault.

    The send then fails, and Bokeh asserts that the connection still has a session.
    """
    _, error, trace = record.exc_info or (None, None, None)
    places = (frame.f_code.co_qualname for frame, _ in walk_tb(trace))
    return not (isinstance(error, WebSocketClosedError) or "ServerConnection.session" in places)


def page() -> pn.viewable.Viewable:
    """The dashboard for the visitor whom the server is answering."""
    # The page has its own dark mode, which Panel's would only half cover.
    pn.extension("filedropper", "tabulator", theme="default")
    for name in ("asyncio", "tornado.application", "bokeh.server.protocol_handler"):
        logging.getLogger(name).addFilter(_is_worth_logging)
    document: Any = pn.state.curdoc
    # A session that a late websocket starts has rendered no page, and would turn to Panel's CDN.
    document.template_variables.setdefault("dist_url", pn.io.resources.LOCAL_DIST)
    arguments = pn.state.session_args or {}
    dashboard = Dashboard({k: v[-1].decode(errors="replace") for k, v in arguments.items() if v})
    if pn.state.location is not None:
        dashboard._keep_in(pn.state.location)
    with suppress(RuntimeError):
        document.on_event("connection_lost", dashboard._stop)
        pn.state.on_session_destroyed(partial(_end_visit, dashboard))
    layout = dashboard.__panel__()
    layout.styles = {"min-height": "100vh"}
    return layout

"""Every use of Panel's private API, and what differs between its versions.

Each use here buys speed or safety that Panel has no public way to give. Each also has a fallback
through the public API, so a Panel that drops the private part only makes the views slower.
"""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import panel as pn
import panel.io.notebook
from bokeh.models import UIElement

# Panel 1.9 renamed a widget's `name` to `label`, and a button's `button_type` to `color`.
_LABEL = "label" if "label" in pn.widgets.Select.param else "name"
#: The keyword that marks a view's main button.
PRIMARY = {"color" if "color" in pn.widgets.Button.param else "button_type": "primary"}


def labelled(text: str) -> dict[str, Any]:
    """The keyword that labels a widget, as in `Select(**labelled("Model"))`."""
    return {_LABEL: text}


def report_at_once(widget: Any) -> None:
    """Spare a widget the 50 ms for which Panel waits for more events. Fallback: it waits."""
    if isinstance(getattr(widget, "_debounce", None), int):
        widget._debounce = 1


def once_changes_are_sent(document: Any, draw: Callable[[], None]) -> None:
    """Call `draw` as soon as what it changes will reach the browser.

    Until the browser reports that it has painted the page, Panel discards changes, on the
    assumption that they will go out with the page. But that may have been sent already. Marking
    the page as connected lets plots travel while the browser is still loading it.
    Fallback: wait for the browser's report.
    """
    connected = getattr(pn.state, "_connected", None)
    if connected is None:
        pn.state.onload(lambda: document.add_next_tick_callback(draw))
    else:
        connected[document] = True
        draw()


class ChunkDropper(pn.widgets.FileDropper):
    """Hands over a file chunk by chunk, so that one too large can be refused before it is whole.

    Fallback: Panel gathers the file in `value`, and it is handed over as a single chunk.
    """

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        self._gathered: set[str] = set()
        self.param.watch(self._hand_over_whole_files, "value")

    def receive(self, path: str, chunk: bytes, number: int, count: int) -> None:
        """Take the chunk with this `number`, of the `count` that make the file. The first is 1."""
        raise NotImplementedError

    def remove(self, path: str) -> None:
        """The user has taken this file out."""
        raise NotImplementedError

    def _process_event(self, event: Any) -> None:
        data = event.data
        if event.event_name == "delete_event":
            self.remove(str(data["name"]))
        else:
            chunk = bytes(data["data"])
            self.receive(str(data["name"]), chunk, data["chunk"], data["total_chunks"])

    def _hand_over_whole_files(self, _event: Any) -> None:
        for path in self._gathered - self.value.keys():
            self.remove(path)
        self._gathered = set(self.value)
        for path, content in list(self.value.items()):
            if content is not None:
                self.value[path] = None  # The name stays, so that its removal is noticed.
                self.receive(path, content.encode() if isinstance(content, str) else content, 1, 1)


class _Output(pn.Column):
    def _render_model(self, *arguments: Any, **options: Any) -> Any:
        """Inline all the style sheets at once.

        Fallback: Panel does so widget by widget, and after each Bokeh walks every model of the
        page, which takes several times as long as all the rest.
        """
        root: Any = super()._render_model(*arguments, **options)
        inline = getattr(panel.io.notebook, "patch_inline_stylesheets", None)
        if inline is not None and pn.config.inline and root.document is not None:
            with root.document.models.freeze():
                for model in root.select({"type": UIElement}):
                    inline(model)
        return root


def cell_output(layout: Any, include: Any, exclude: Any) -> Any:
    """What `_repr_mimebundle_` returns to a notebook for this layout."""
    if pn.config.comms in ("vscode", "colab") and find_spec("jupyter_bokeh") is None:
        mend = "Run `%pip install jupyter_bokeh`, and restart the kernel."
        return {"text/plain": f"In VS Code and Colab the widgets need jupyter_bokeh. {mend}"}
    return _Output(layout, sizing_mode="stretch_width")._repr_mimebundle_(include, exclude)

"""The few components that Panel lacks, or has only in a form that a keyboard cannot use.

Panel rewrites any string parameter as HTML. So texts travel in lists and dicts, and the scripts
write them with `textContent`.
"""

import asyncio
import base64
from collections.abc import Callable
from typing import Any, ClassVar

import param
from panel.reactive import ReactiveHTML

from afbf.widgets.theme import SERIF

_FOCUS = ":focus-visible { outline: 2px solid var(--afbf-ink); outline-offset: 1px; }"
_TOOLTIP = f"""{_FOCUS}
:host {{ position: relative; }}
[role=tooltip] {{ display: none; position: absolute; z-index: 9; bottom: 100%; width: 100%;
  padding: 6px 8px; border-radius: 4px; pointer-events: none;
  background: var(--afbf-ink); color: var(--afbf-paper); }}
:is(.caption:hover, :focus-visible, :has(:focus-visible)) ~ [role=tooltip] {{ display: block; }}
"""


class Slider(ReactiveHTML):
    """The browser's own slider, which has an accessible name as Bokeh's has not.

    It takes any of `options`, or else the numbers of `steps`: (first, last, step). `held` follows
    a drag, and `value` its end.
    """

    value = param.Number()
    held = param.Number()
    options = param.List()
    steps = param.List()
    texts = param.List(doc="Its label and its tooltip.")

    _template = """
    <div class="caption"><span id="caption"></span>
    <output id="shown" aria-hidden="true"></output></div>
    <input id="track" type="range"></input><div id="tip" role="tooltip"></div>
    """
    _stylesheets: ClassVar = [
        """
        div { display: flex; justify-content: space-between; gap: 8px; }
        output { font-weight: 600; font-variant-numeric: tabular-nums; }
        input { width: 100%; margin: 0; height: 22px; accent-color: var(--afbf-accent); }
        """
        + _TOOLTIP
    ]
    _scripts: ClassVar = {
        "render": """
            const listed = data.options.length > 0
            const steps = listed ? [0, data.options.length - 1, 1] : data.steps
            const now = () => listed ? data.options[track.value] : Number(track.value)
            state.write = (value) => {
                shown.textContent = String(value).replace("-", "−")
                track.setAttribute("aria-valuetext", value)
            }
            Object.assign(track, {min: steps[0], max: steps[1], step: steps[2]})
            track.setAttribute("aria-label", caption.textContent = data.texts[0])
            track.setAttribute("aria-describedby", tip.id)
            tip.textContent = data.texts[1]
            track.onpointerdown = () => { state.dragging = true }
            track.onkeydown = track.onpointercancel = () => { state.dragging = false }
            track.oninput = () => { state.write(now()); if (state.dragging) data.held = now() }
            track.onchange = () => { state.dragging = false; data.value = now() }
            self.value()
        """,
        "value": """
            track.value = data.options.length ? data.options.indexOf(data.value) : data.value
            state.write(data.value)
        """,
    }

    @property
    def label(self) -> str:
        return str(self.texts[0])


class Checkbox(ReactiveHTML):
    """Bokeh's box is not tied to its label, and so has no accessible name."""

    value = param.Boolean()
    texts = param.List(doc="Its label and its tooltip.")

    _template = """
    <label class="caption"><input id="box" type="checkbox"></input><span id="words"></span></label>
    <div id="tip" role="tooltip"></div>
    """
    _stylesheets: ClassVar = [
        "label { display: flex; gap: 6px; align-items: center; min-height: 24px; }"
        "input { margin: 0; accent-color: var(--afbf-accent); }" + _TOOLTIP
    ]
    _scripts: ClassVar = {
        "render": """
            words.textContent = data.texts[0]
            tip.textContent = data.texts[1]
            box.setAttribute("aria-describedby", tip.id)
            box.onchange = () => { data.value = box.checked }
            self.value()
        """,
        "value": "box.checked = data.value",
    }


class Masthead(ReactiveHTML):
    """The package's name, tabs that the arrow keys turn, and a button that copies the link."""

    titles = param.List()
    active = param.Integer()
    has_link = param.Boolean(doc="Whether the address bar holds the state, as in no notebook.")

    _template = """
    <header><b>afbf</b><div id="bar" role="tablist" aria-label="Questions"></div>
    <button id="copier" type="button" aria-live="polite">Copy link</button></header>
    """
    _stylesheets: ClassVar = [
        f"b {{ font: 700 22px {SERIF}; color: var(--afbf-accent); padding: 7px 0; }}"
        + """
        header { display: flex; align-items: center; gap: 0 18px; padding: 0 24px;
          border-bottom: 1px solid var(--afbf-rule); }
        div { display: flex; flex-wrap: wrap; flex: 1; align-self: stretch; }
        button { font-size: 14px; color: var(--afbf-faint); background: none; cursor: pointer;
          border: none; border-bottom: 3px solid transparent; padding: 9px 11px 6px; }
        button:hover, [aria-selected=true] { color: var(--afbf-ink); }
        [aria-selected=true] { border-color: var(--afbf-accent); }
        @media (max-width: 800px) {
          header { flex-wrap: wrap; justify-content: space-between; padding: 0 12px; }
          div { order: 1; flex-basis: 100%; }
        }
        """
        + _FOCUS
    ]
    _scripts: ClassVar = {
        "render": """
            const count = data.titles.length
            data.titles.forEach((title, index) => {
                const tab = bar.appendChild(document.createElement("button"))
                tab.setAttribute("role", "tab")
                tab.textContent = title
                tab.onclick = () => { data.active = index }
                tab.onkeydown = (press) => {
                    const keys = {ArrowLeft: index - 1, ArrowRight: index + 1, Home: 0, End: -1}
                    if (!(press.key in keys)) return
                    press.preventDefault()
                    data.active = (keys[press.key] + count) % count
                    bar.children[data.active].focus()
                }
            })
            if (data.has_link && !document.querySelector("meta[name=viewport]")) {
                // Panel's page has none, and a phone would show it shrunk.
                const meta = document.head.appendChild(document.createElement("meta"))
                Object.assign(meta, {name: "viewport", content: "width=device-width"})
            }
            copier.hidden = !data.has_link
            copier.onclick = async () => {
                try {
                    await navigator.clipboard.writeText(location.href)
                    copier.textContent = "Link copied"
                    setTimeout(() => { copier.textContent = "Copy link" }, 2000)
                } catch {
                    // Only a secure page may write to the clipboard.
                    prompt("Copy this link:", location.href)
                }
            }
            self.active()
        """,
        "active": """
            Array.from(bar.children).forEach((tab, index) => {
                tab.setAttribute("aria-selected", index == data.active)
                tab.tabIndex = index == data.active ? 0 : -1
            })
        """,
    }


class SaveMenu(ReactiveHTML):
    """Downloads `content(suffix)`. One small component serves all three formats of a plot."""

    request = param.List(doc="The suffix, and the time of asking.")
    answer = param.List(doc="The file's name and its content in base 64, or else a complaint.")

    _template = """
    <details id="menu"><summary id="opener">Save</summary><div id="formats">
    <button type="button" value="svg">SVG</button><button type="button" value="pdf">PDF</button>
    <button type="button" value="png">PNG, 300 dpi</button></div></details>
    """
    _stylesheets: ClassVar = [
        """
        :host { position: absolute !important; left: 6px; bottom: 0; z-index: 2; }
        summary { cursor: pointer; color: var(--afbf-faint); font-size: 12px; padding: 4px 2px; }
        div { position: absolute; bottom: 100%; display: grid; white-space: nowrap;
          background: var(--afbf-paper); border: 1px solid var(--afbf-rule); border-radius: 4px; }
        button { border: none; background: none; color: inherit; padding: 6px 12px;
          text-align: left; cursor: pointer; }
        button:hover { background: var(--afbf-panel); }
        """
        + _FOCUS
    ]
    _scripts: ClassVar = {
        "render": """
            for (const button of formats.children) button.onclick = () => {
                menu.open = false
                opener.textContent = "Saving…"
                opener.focus()
                data.request = [button.value, Date.now()]
            }
        """,
        "answer": """
            const [name, content] = data.answer
            if (name === undefined) return
            opener.textContent = content ? "Save" : name
            if (content) {
                const link = document.createElement("a")
                const bytes = Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0))
                Object.assign(link, {download: name, href: URL.createObjectURL(new Blob([bytes]))})
                link.click()
                setTimeout(() => URL.revokeObjectURL(link.href), 60000)
            }
            data.answer = []
        """,
    }

    def __init__(
        self, stem: str, content: Callable[[str], bytes], complaint: Callable[[Exception], str]
    ) -> None:
        super().__init__(margin=0)
        self._stem, self._content, self._complaint = stem, content, complaint
        self.param.watch(self._send, "request")

    async def _send(self, event: Any) -> None:
        if (suffix := next(iter(event.new), None)) not in ("svg", "pdf", "png"):
            return
        try:
            content = await asyncio.to_thread(self._content, suffix)
            self.answer = [f"{self._stem}.{suffix}", base64.b64encode(content).decode()]
        except Exception as error:
            self.answer = [self._complaint(error)]


class PageWatch(ReactiveHTML):
    """What only the browser can do for a drop zone, whose CSS class is in `zone`.

    It counts the files that are still `arriving` there. While there is `unsaved` work, the browser
    asks before it closes or reloads the page.
    """

    zone = param.List()
    arriving = param.Integer()
    unsaved = param.Boolean()

    _template = '<span id="nothing"></span>'
    _scripts: ClassVar = {
        "render": """
            state.listening?.abort()
            const {signal} = state.listening = new AbortController()
            const ask = (leaving) => { if (data.unsaved || data.arriving) leaving.preventDefault() }
            addEventListener("beforeunload", ask, {signal})
            const count = (news) => {
                const inZone = (own) => own.classList?.contains(data.zone[0])
                if (!news.composedPath().some(inZone)) return
                const ended = [5, 6, 8]  // FilePond's statuses for sent, and for failed.
                const files = news.detail.pond.getFiles()
                data.arriving = files.filter((file) => !ended.includes(file.status)).length
            }
            for (const name of ["initfile", "processfile", "error", "removefile"])
                addEventListener("FilePond:" + name, count, {signal})
        """,
        "remove": "state.listening?.abort()",
    }

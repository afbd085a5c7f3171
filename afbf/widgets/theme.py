"""The look of the views: an article, in light or dark.

Every component draws in a shadow root of its own, which inherits CSS variables and nothing else.
So `PAGE` sets the colours once, and each kind of component has a small sheet that uses them.
Bokeh reads the variables that start with --bk- when it paints a plot.
"""

_LIGHT = {
    "paper": "#ffffff",
    "panel": "#f4f2ed",
    "ink": "#1c2128",
    "faint": "#565e69",
    "rule": "#d5d2ca",
    "grid": "#e9e7e2",
    "accent": "#005c91",
    "note": "#e9f2f8",
    "good": "#e6f5ef",
    "warning": "#fff4da",
    "error": "#fdecea",
}
_DARK = {
    "paper": "#14181d",
    "panel": "#1f252d",
    "ink": "#e8eaed",
    "faint": "#a9b1bc",
    "rule": "#454e59",
    "grid": "#2b323b",
    "accent": "#72bdea",
    "note": "#182c3a",
    "good": "#15302a",
    "warning": "#382f16",
    "error": "#3d2020",
}
_PLOT_COLOURS = {
    "ink": ("text", "label-text"),
    "faint": (
        *("axis-label-text", "major-label-text", "title-text"),
        *("axis-line", "major-tick-line"),
    ),
    "grid": ("grid-line",),
    "paper": ("border-fill", "background-fill"),
}
SERIF = 'Charter, "Iowan Old Style", Georgia, "Liberation Serif", serif'
_SANS = 'system-ui, "Segoe UI", "Liberation Sans", sans-serif'


def _colours(scheme: str, palette: dict[str, str]) -> str:
    own = "".join(f"--afbf-{name}: {colour};" for name, colour in palette.items())
    return f"color-scheme: {scheme}; {own}"


_OF_PLOTS = "".join(
    f"--bk-{part}-color: var(--afbf-{name});"
    for name, parts in _PLOT_COLOURS.items()
    for part in parts
)

#: For the outermost layout. It follows the system, unless it has the class `light` or `dark`.
PAGE = f"""
:host {{
  {_colours("light", _LIGHT)} {_OF_PLOTS}
  --bokeh-base-font: {_SANS}; --bokeh-font-size: 13px;
  --design-primary-color: var(--afbf-accent); --design-primary-text-color: var(--afbf-paper);
  --design-surface-color: var(--afbf-paper); --design-surface-text-color: var(--afbf-ink);
  --design-background-color: var(--afbf-paper); --design-background-text-color: var(--afbf-ink);
  background: var(--afbf-paper); color: var(--afbf-ink);
}}
:host(.dark) {{ {_colours("dark", _DARK)} }}
@media (prefers-color-scheme: dark) {{ :host(:not(.light)) {{ {_colours("dark", _DARK)} }} }}
"""

#: A view's three parts: the figure, the controls beside it, and the rest under it.
ARTICLE = """
:host {
  display: grid !important; grid-template: "figure controls" auto "rest controls" 1fr
    / minmax(0, 1fr) 290px;
  gap: 0 22px; padding: 8px 14px 24px;
  width: 100% !important; max-width: 1760px !important; margin: 0 auto !important;
}
@media (max-width: 800px) {
  :host { grid-template: "figure" "controls" "rest" / minmax(0, 1fr); padding: 4px 2px; gap: 8px; }
}
"""

TEXT = f"""
:host {{ font-size: 14px; line-height: 1.4; overflow-wrap: anywhere; min-width: 0; }}
:host(.afbf-small) {{ font-size: 12px; color: var(--afbf-faint); }}
h1 {{ font: 600 clamp(22px, 2.3vw, 40px) / 1.2 {SERIF}; margin: 6px 0 4px; }}
.lede, .answer {{ font: clamp(16px, 1.25vw, 22px) / 1.35 {SERIF}; margin: 0; }}
.lede, cite {{ color: var(--afbf-faint); }}
.answer {{ border-left: 3px solid var(--afbf-accent); padding-left: 12px; min-height: 2.7em; }}
.formula {{ display: flex; flex-wrap: wrap; gap: 2px 28px; align-items: baseline; margin: 4px 0; }}
.formula span {{ font: clamp(18px, 1.45vw, 26px) {SERIF}; }}
.formula * * {{ font-family: {SERIF}; }}
cite {{ font-size: 13px; font-style: normal; }}
pre {{ white-space: pre-wrap; margin: 0; font-size: 13px; }}
table {{ border-collapse: collapse; margin: 6px 0; overflow-wrap: normal; }}
th, td {{ padding: 2px 14px 2px 0; text-align: left; border-bottom: 1px solid var(--afbf-rule); }}
progress {{ display: block; width: 100%; accent-color: var(--afbf-accent); }}
.table {{ overflow-x: auto; }}
.afbf-note, .afbf-good, .afbf-warning, .afbf-error {{
  border-left: 3px solid; padding: 4px 10px; margin: 3px 0;
}}
.afbf-note {{ background: var(--afbf-note); border-color: #0072b2; }}
.afbf-good {{ background: var(--afbf-good); border-color: #009e73; }}
.afbf-warning {{ background: var(--afbf-warning); border-color: #e69f00; }}
.afbf-error {{ background: var(--afbf-error); border-color: #d55e00; }}
.placeholder {{
  position: absolute; inset: 6px; display: grid; place-content: center; text-align: center;
  padding: 12px; color: var(--afbf-faint); background: var(--afbf-panel); border-radius: 6px;
}}
"""

#: For Panel's inputs and buttons.
WIDGET = """
:host { --color: var(--afbf-ink); --background-color: var(--afbf-paper);
  --border-color: var(--afbf-rule); --icon-color: var(--afbf-faint); }
.bk-input { color: var(--afbf-ink); background-color: var(--afbf-paper); padding-left: 8px; }
select.bk-input { appearance: auto !important; background-image: none !important;
  padding-right: 2px !important; }
:host(.solid) .bk-btn { border-color: var(--afbf-rule); }
.bk-btn.bk-btn-primary { color: var(--afbf-paper) !important; }
.bk-btn a { color: inherit; }
:host(.solid) .bk-btn-group .bk-btn.bk-btn-default.bk-active {
  box-shadow: none; background: var(--afbf-accent); color: var(--afbf-paper); }
.bk-btn-group { flex-wrap: wrap; }
.bk-btn:focus-visible, a:focus-visible { outline: 2px solid var(--afbf-ink); outline-offset: 1px; }
:is(label, .bk-btn):hover::after { content: var(--afbf-help); position: absolute; z-index: 9;
  left: 0; bottom: 100%; box-sizing: border-box; width: 100%; min-width: 200px; padding: 6px 8px;
  border-radius: 4px; white-space: normal; text-align: left; pointer-events: none;
  background: var(--afbf-ink); color: var(--afbf-paper); }
"""

FOLD = """
:host(.card) { box-shadow: none; outline: none; border-top: 1px solid var(--afbf-rule);
  border-radius: 0; }
.card-header, .card-header:hover { background: none; box-shadow: none !important; padding: 0;
  color: var(--afbf-ink); position: static; text-align: left; }
.card-header:focus-visible { outline: 2px solid var(--afbf-ink); }
"""
#: Lines a fold's controls up with those outside it.
AMONG_CONTROLS = """
:host(.card) { margin: 4px 0 0 !important; }
.card-header, .card-header:hover { padding-left: 8px; }
"""
LEGEND = ".bk-label { color: var(--afbf-ink) !important; }"

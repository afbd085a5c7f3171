"""One look for every plot: colours, labels, units and ticks."""

import math
from typing import Any

import holoviews as hv
from bokeh import palettes
from bokeh.models import BasicTicker, BasicTickFormatter, CustomJSTickFormatter, HoverTool

#: Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = LINES = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
)
MARKERS = ("circle", "square", "triangle", "diamond", "inverted_triangle", "star")
#: The ink is a grey that shows on white and on a dark page alike.
INK, BLANK = "#737b86", "#e4e4e4"
GREYS, SEQUENTIAL = list(palettes.Greys256), list(palettes.Viridis256)
DIVERGING = list(palettes.interp_palette(palettes.RdBu11, 255))

ANGLE = hv.Dimension("angle", label="frequency direction θ", unit="°")
OVER_ANGLES: dict[str, Any] = {"xlim": (-93, 93), "xticks": [-90, -45, 0, 45, 90]}

_LOOK: dict[str, Any] = {
    "toolbar": "above",  # Inside the frame it would hide data and take clicks meant for them.
    "autohide_toolbar": True,
    "default_tools": ["box_zoom", "pan", "reset", "save"],
    "active_tools": ["box_zoom"],
    "fontsize": {"title": "10pt", "labels": "12px", "ticks": "11px", "legend": "11px"},
}
_LEGEND: dict[str, Any] = {
    "legend_position": "bottom",
    "legend_cols": 3,
    "legend_opts": {
        "border_line_color": None,
        "glyph_height": 12,
        "glyph_width": 18,
        "label_height": 12,
        "label_standoff": 4,
        "spacing": 6,
        "padding": 0,
        "margin": 0,
    },
}
#: Results name their variables in ASCII; a plot shows the symbols that those stand for.
_SYMBOLS = {"h_h": "hₕ", "h_v": "hᵥ", "h − v": "hₕ − hᵥ", "ε_Θ": "ε", "δ_Θ": "δ", " d^(K)": ""}
_LONGEST_TICK = 22
_TICK_TEXT = """
const value = tick * factor, size = Math.abs(value)
if (size == 0) return "0"
if (size >= 1e-3 && size < 1e5) return String(Number(value.toPrecision(5))).replace("-", "−")
const [digits, power] = Number(value.toPrecision(3)).toExponential().split("e")
const raised = [...power.replace("+", "")].map(c => c == "-" ? "⁻" : "⁰¹²³⁴⁵⁶⁷⁸⁹"[c]).join("")
return `${digits.replace("-", "−")}×10${raised}`
"""


def plain(text: str) -> str:
    r"""A user's text, made safe for a title or tick. Bokeh reads $$ and \[ as TeX."""
    return text.replace("$$", "$ $").replace("\\", "\\ ")


def readable(text: str) -> str:
    """A name or description from a result, with symbols in place of their ASCII spellings."""
    for spelling, symbol in _SYMBOLS.items():
        text = text.replace(spelling, symbol)
    return plain(text)


def sentence(text: str) -> str:
    """`text` with a capital, unless it starts with a symbol such as h or ε."""
    return text[0].upper() + text[1:] if text[:2].isascii() and text[1:2].isalpha() else text


def shortened(text: str) -> str:
    text, half = plain(text), _LONGEST_TICK // 2
    return text if len(text) <= _LONGEST_TICK else f"{text[: half - 1]}…{text[-half:]}"


def ten_to_the(power: int) -> str:
    return "10" + str(power).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def log_ticks(values: Any) -> list[tuple[float, str]]:
    """1, 2, 5, 10, … within the values. Over a few decades, Bokeh's own crowd at the upper end."""
    low, high = float(min(values)), float(max(values))
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    steps = (1, 2, 5) if len(decades) <= 4 else (1,)
    ticks = {step * 10.0**decade: (step, decade) for decade in decades for step in steps}
    ticks = {tick: parts for tick, parts in ticks.items() if low <= tick <= high}
    if all(-4 < decade < 5 for _, decade in ticks.values()):  # Longer numbers would run together.
        return [(tick, f"{tick:,.10g}") for tick in ticks]
    return [
        (tick, f"{step}×" * (step > 1) + ten_to_the(decade))
        for tick, (step, decade) in ticks.items()
    ]


def scale_ticks(guide: Any, factor: float = 1.0) -> None:
    """Label a Bokeh axis or colour bar with its values times `factor`, in short form.

    Logarithmic axes, and those to which the user has given a formatter, are left alone.
    """
    formatter = guide.formatter
    ours = getattr(formatter, "code", None) == _TICK_TEXT
    default = formatter == "auto" or isinstance(formatter, BasicTickFormatter)
    if default or (ours and formatter.args["factor"] != factor):
        guide.formatter = CustomJSTickFormatter(code=_TICK_TEXT, args={"factor": factor})


def _finish(plot: Any, _element: Any) -> None:
    """The parts of the look for which HoloViews has no option."""
    if plot.handles.get("afbf_finished"):
        return
    plot.handles["afbf_finished"], figure = True, plot.state
    figure.toolbar.logo = None
    # HoloViews asks for WebGL, which is slower for plots this small, and much so without a GPU.
    figure.output_backend = "canvas"
    for tool in figure.tools:
        tool.visible = not isinstance(tool, HoverTool)
    for grid in figure.grid:
        grid.grid_line_alpha = 0.6
    for axis in figure.axis:
        axis.update(
            axis_label_text_font_style="normal", axis_label_standoff=2, minor_tick_line_color=None
        )
        if isinstance(axis.ticker, BasicTicker):
            axis.ticker.desired_num_ticks = 4
        if isinstance(axis.formatter, BasicTickFormatter):
            scale_ticks(axis)


def legend_inside(corner: str) -> dict[str, Any]:
    """The options of a legend that stands in a corner of the frame, clear of its axes."""
    look = _LEGEND["legend_opts"] | {"margin": 8, "background_fill_alpha": 0.6}
    return {"legend_position": corner, "legend_cols": 1, "legend_opts": look}


def colour_bar(low: float, high: float, cmap: Any) -> dict[str, Any]:
    """The options of an element that is coloured by its value."""
    look = {"width": 10, "padding": 4, "title_text_font_style": "normal", "bar_line_color": None}
    return {
        "cmap": cmap,
        "clim": (low, high),
        "clipping_colors": {"NaN": BLANK},
        "colorbar": True,
        "colorbar_opts": look,
        "clabel": "",
    }


def styled(drawing: Any, title: str, *, square: bool = False, **options: Any) -> Any:
    """Give an element or an overlay the common look. `square` makes the two scales equal."""
    look = _LOOK | (_LEGEND if isinstance(drawing, hv.Overlay) else {}) | {"show_grid": not square}
    if square:
        look["data_aspect"] = 1
    options["hooks"] = [_finish, *options.get("hooks", ())]
    # Bokeh leaves no room for a title that starts empty.
    title = (title or " ").replace("{", "(").replace("}", ")")  # HoloViews fills in braces.
    return drawing.opts(backend="bokeh", title=title, **(look | options))

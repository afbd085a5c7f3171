"""One look for every plot. All colours are safe for colour-blind readers."""

from typing import Any

from bokeh import palettes
from bokeh.models import BasicTicker, ColorBar, ColorMapper, CustomJSTickFormatter, Legend
from bokeh.plotting import figure

# Okabe and Ito's colours.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = LINES = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
)
MARKERS = ("circle", "square", "triangle", "diamond", "inverted_triangle", "star")
INK, BLANK = "#222222", "#e4e4e4"
GREYS, SEQUENTIAL = palettes.Greys256, palettes.Viridis256
DIVERGING = palettes.interp_palette(palettes.RdBu11, 255)
ANGLE_LABEL = "frequency direction θ (°)"

_LONGEST_TICK = 22
_SHORT_NUMBER = """
const size = Math.abs(tick)
if (size == 0) return "0"
const text = size < 1e-3 || size >= 1e5 ? Number(tick.toPrecision(3)).toExponential()
                                        : String(Number(tick.toPrecision(4)))
return text.replace("e+", "e").replace(/^-/, "−")
"""


def short_numbers() -> CustomJSTickFormatter:
    return CustomJSTickFormatter(code=_SHORT_NUMBER)


def new_figure(name: str, title: str, x_label: str, y_label: str, **options: Any) -> figure:
    plot = figure(
        name=name,
        title=title or " ",  # Bokeh leaves no room for a title that starts empty.
        x_axis_label=x_label,
        y_axis_label=y_label,
        sizing_mode="stretch_both",
        min_border_right=14,
        **({"tools": "box_zoom,pan,reset,save", "toolbar_inner": True} | options),
    )
    plot.toolbar.logo, plot.toolbar.autohide = None, plot.toolbar_inner
    plot.title.text_font_size, plot.title.text_color = "13px", INK
    plot.axis.axis_label_text_font_style, plot.axis.axis_label_text_font_size = "normal", "12px"
    plot.axis.axis_label_standoff, plot.axis.minor_tick_line_color = 2, None
    plot.grid.grid_line_color = "#eeeeee"
    for axis in (*plot.xaxis, *plot.yaxis):
        if isinstance(axis.ticker, BasicTicker):
            axis.formatter, axis.ticker.desired_num_ticks = short_numbers(), 4
    return plot


def shortened(text: str) -> str:
    # Bokeh would read a label that starts with $$ or \[ as TeX.
    text = text.replace("$$", "$ $").replace("\\", "\\ ")
    half = _LONGEST_TICK // 2
    return text if len(text) <= _LONGEST_TICK else f"{text[: half - 1]}…{text[-half:]}"


def set_title(plot: figure, text: str) -> None:
    plot.title.text = text


def selection_anchor(plot: figure) -> Any:
    """An empty glyph for a selection tool to act on, so that it leaves the real ones alone."""
    return plot.scatter([], [])


def add_colour_bar(plot: figure, mapper: ColorMapper) -> ColorBar:
    bar = ColorBar(color_mapper=mapper, width=10, padding=4, formatter=short_numbers())
    bar.title_text_font_style, bar.title_text_font_size = "normal", "11px"
    plot.add_layout(bar, "right")
    return bar


def add_legend(plot: figure, items: list[Any], columns: int = 3) -> Legend:
    """Under the plot, where it can hide nothing."""
    legend = Legend(
        items=items,
        location="center",
        orientation="horizontal",
        ncols=columns,
        label_text_font_size="11px",
        border_line_color=None,
        glyph_height=12,
        glyph_width=18,
        label_height=12,
        spacing=8,
        padding=0,
        margin=0,
    )
    legend.label_standoff = 4
    plot.add_layout(legend, "below")
    return legend

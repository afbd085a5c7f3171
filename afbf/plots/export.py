"""Figures for print, drawn by HoloViews' Matplotlib backend.

Plots carry options for Bokeh alone, so that no page pays for loading Matplotlib. Here each layer's
options are translated, HoloViews draws the layers, and the page is laid out at its printed size.
"""

import io
import math
import os
import textwrap
import threading
from pathlib import Path
from typing import Any

import holoviews as hv
import holoviews.plotting.mpl
from matplotlib import pyplot, rc_context
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from afbf.core import checks
from afbf.core.errors import AFBFError
from afbf.core.files import replacing
from afbf.plots import elements, style
from afbf.plots.dispatch import plot

#: The usual widths of one column and of a whole page in a journal, in millimetres.
_COLUMN, _PAGE = 85, 175
_MILLIMETRES_PER_INCH = 25.4
#: Lines and markers are drawn for a screen. In print, a pixel of theirs becomes this many points.
_POINTS_PER_PIXEL = 0.55
#: The mean width of a letter of the title and of the legend, in inches.
_TITLE_LETTER, _LEGEND_LETTER = 0.066, 0.058
_PRINT_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.labelsize": 8,
    "axes.linewidth": 0.6,
    **{f"{axis}tick.labelsize": 7 for axis in "xy"},
    **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
    "grid.linewidth": 0.4,
    "grid.color": "#e0e0e0",
    "legend.fontsize": 7,
    "svg.fonttype": "none",  # Text stays text, which a typesetter can edit.
    "pdf.fonttype": 42,  # Journals refuse Type 3 fonts.
}
_SAME_OPTIONS = (
    *("xlim", "ylim", "xticks", "yticks", "xrotation", "xaxis", "yaxis"),
    *("logx", "logy", "logz", "clim", "clipping_colors", "show_grid", "show_legend", "padding"),
    *("invert_xaxis", "invert_yaxis", "invert_axes"),
)
_MARKERS = {"circle": "o", "square": "s", "triangle": "^", "inverted_triangle": "v"}
_MARKERS |= {"diamond": "D", "star": "*", "x": "X", "cross": "P"}  # Unfilled ones would warn.
_FILLED = (hv.Area, hv.Histogram, hv.Rectangles, hv.Polygons, hv.VSpans, hv.HSpans, hv.Bars)
#: Matplotlib's settings are global, and the dashboard's visitors share them.
_DRAWING = threading.Lock()


def save_figure(
    result: Any, path: str | os.PathLike[str], *, width: float | None = None, dpi: int = 300
) -> None:
    """Write a plot as SVG, PDF or PNG, at its size in print. It needs no browser.

    Parameters
    ----------
    result
        Anything that `plot` draws, or a HoloViews object such as `plot` returns.
    path
        The file, whose suffix chooses the format. Text stays text in SVG and PDF.
    width
        In millimetres. By default 85, a journal's column, or 175 for plots side by side.
    dpi
        The dots per inch of a PNG.

    Examples
    --------
    >>> import afbf, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_figure(afbf.plan(0.05, spread=0.05), path := pathlib.Path(folder, "power.pdf"))
    ...     path.read_bytes()[:4]
    b'%PDF'
    """
    suffix = Path(path).suffix.lower()[1:] if isinstance(path, str | os.PathLike) else ""
    if suffix not in ("svg", "pdf", "png"):
        raise AFBFError(f"The file must end in .svg, .pdf or .png, unlike {checks.brief(path)}.")
    if width is not None:
        width = checks.number("width (in millimetres)", width, above=29, below=601)
    dpi = checks.integer("dpi", dpi, least=50, most=1200)
    drawing = result if isinstance(result, hv.core.Dimensioned) else plot(result)
    with replacing(path) as temporary:
        temporary.write_bytes(figure_bytes(drawing, suffix, width=width, dpi=dpi))


def figure_bytes(drawing: Any, suffix: str, *, width: float | None = None, dpi: int = 300) -> bytes:
    """The content of the file that `save_figure` writes."""
    panels = list(drawing.values()) if isinstance(drawing, hv.Layout) else [drawing]
    if not panels or not all(isinstance(own, hv.Element | hv.Overlay) for own in panels):
        raise AFBFError("Only an element, an Overlay or a Layout of them can be saved. Pick one.")
    columns = drawing.shape[1] if isinstance(drawing, hv.Layout) else 1
    rows = math.ceil(len(panels) / columns)
    across = (width or (_COLUMN if columns == 1 else _PAGE)) / _MILLIMETRES_PER_INCH / columns
    checks.fits_in_memory(16 * len(panels) * (across * dpi) ** 2, "This figure")
    # HoloViews switches pyplot's interactive mode off, which `ioff` restores on leaving.
    with _DRAWING, rc_context(_PRINT_STYLE), pyplot.ioff():
        size = across * columns, max(0.85 * across, 2.2) * rows
        page = Figure(size, layout="constrained")
        places = [page.add_subplot(rows, columns, index + 1) for index in range(len(panels))]
        # All are drawn first, since HoloViews relabels the first plot when it draws any span.
        artists = list(map(_draw_layers, panels, places))
        for panel, own, axes in zip(panels, artists, places, strict=True):
            _finish(panel, own, axes, across)
        page.savefig(content := io.BytesIO(), format=suffix, dpi=dpi, facecolor="white")
    return content.getvalue()


def _options(drawing: Any, backend: str = "bokeh") -> dict[str, Any]:
    return dict(drawing.opts.get(backend=backend, defaults=False).kwargs)


def _style(layer: Any) -> dict[str, Any]:
    """A layer's colours, lines and markers, in Matplotlib's terms."""
    own, filled = _options(layer), isinstance(layer, _FILLED)
    colour = own.get("fill_color", own.get("color", own.get("text_color")))
    by_value = isinstance(colour, str) and colour in layer.dimensions(label="name")
    look = {
        "facecolor" if filled and not by_value else "color": colour,
        "alpha": own.get("fill_alpha", own.get("alpha")),
        "cmap": own.get("cmap"),
        "linestyle": {"dotdash": "dashdot"}.get(dash := own.get("line_dash", "solid"), dash),
        "linewidth": own.get("line_width", 1) * _POINTS_PER_PIXEL * own.get("line_alpha", 1),
    }
    if filled:
        look["edgecolor"] = own.get("line_color")
    if isinstance(layer, hv.Scatter | hv.Points):
        size = own.get("size", 6)
        look["marker"] = _MARKERS.get(own.get("marker", "circle"), "o")
        look["s"] = ((hv.dim(size) if isinstance(size, str) else size) * _POINTS_PER_PIXEL) ** 2
    if isinstance(layer, hv.Labels):
        look["size"] = 7
    if isinstance(layer, hv.Image):
        look["interpolation"] = "none"
    known = hv.Store.registry["matplotlib"][type(layer)].style_opts
    look = {name: value for name, value in look.items() if value is not None and name in known}
    if isinstance(layer, hv.Area | hv.VSpans | hv.HSpans):
        look["color"] = None  # HoloViews gives these a default one, which overrules the face's.
    return look


def _translated(drawing: Any, options: dict[str, Any], look: dict[str, Any]) -> Any:
    """A copy for Matplotlib. Options that the user gave for that backend have the last word."""
    known = hv.Store.registry["matplotlib"][type(drawing)].param
    same = {name: options[name] for name in _SAME_OPTIONS if name in options and name in known}
    same |= {"aspect": "auto", "show_title": False}
    return drawing.opts(
        backend="matplotlib", clone=True, **same | look | _options(drawing, "matplotlib")
    )


def _layers(panel: Any) -> list[Any]:
    layers = panel.traverse(specs=[hv.Element])
    return [own for own in layers if len(own)] or layers[:1]


def _panel_options(panel: Any) -> dict[str, Any]:
    layers = panel.traverse(specs=[hv.Element])
    options = _options(layers[0]) | _options(panel)
    # Matplotlib refuses a logarithmic axis that has nothing on it.
    logarithmic = options.get("logx") or options.get("logy")
    if logarithmic and not any(len(own.dframe().dropna()) for own in layers):
        options |= {"logx": False, "logy": False}
    return options


def _draw_layers(panel: Any, axes: Any) -> list[Any]:
    """Matplotlib's artist for each layer."""
    layers = _layers(panel)
    if unknown := [own for own in layers if type(own) not in hv.Store.registry["matplotlib"]]:
        raise AFBFError(f"Matplotlib cannot draw a {type(unknown[0]).__name__}. Leave it out.")
    # Without padding, HoloViews would cut the outer markers in half.
    padding = {} if isinstance(layers[0], hv.Image) else {"padding": 0.04}
    overlay = hv.Overlay([_translated(own, _options(own), _style(own)) for own in layers])
    overlay = _translated(overlay, padding | _panel_options(panel) | {"show_legend": False}, {})
    drawn = hv.Store.renderers["matplotlib"].get_plot(overlay, fig=axes.figure, axis=axes)
    return [own.handles.get("artist") for own in drawn.subplots.values()]


def _finish(panel: Any, artists: list[Any], axes: Any, inches: float) -> None:
    """The title, the axes, the colour bar and the legend."""
    layers, options = _layers(panel), _panel_options(panel)
    axes.set_aspect("equal" if options.get("data_aspect") else "auto")
    axes.set_axisbelow(True)
    guides = zip("xy", (axes.xaxis, axes.yaxis), layers[0].dimensions(), strict=False)
    for name, axis, dimension in guides:
        axis.set_label_text(_literal(options.get(f"{name}label", dimension.pprint_label)))
        low, high = sorted(axis.get_view_interval())
        if options.get(f"log{name}") and f"{name}ticks" not in options and high < 100 * low:
            axis.set_ticks(
                *zip(*style.log_ticks([low, high]) or [(low, f"{low:.3g}")], strict=True)
            )
    axes.minorticks_off()
    if options.get("xrotation"):
        for label in axes.get_xticklabels():
            label.set(ha="right", rotation_mode="anchor")
    if options.get("xaxis", True) is None and options.get("yaxis", True) is None:
        axes.set_axis_off()
    # The title starts above the frame, so it lacks the room that the y axis's labels take.
    beside = axes.yaxis.get_tightbbox()
    room = inches - 0.15 - (beside.width / axes.figure.dpi if beside else 0)
    title = textwrap.fill(
        options.get("title", panel.label).strip(), max(int(room / _TITLE_LETTER), 8)
    )
    axes.set_title(_literal(title), loc="left")
    for layer, artist in zip(layers, artists, strict=True):
        _add_scales(own := _options(layer), artist, axes)
        if isinstance(layer, hv.Labels) and (behind := own.get("background_fill_color")):
            alpha = own.get("background_fill_alpha")
            for text in artist or ():
                text.set_bbox({"facecolor": behind, "alpha": alpha, "linewidth": 0, "pad": 1})
    if options.get("show_legend", True):
        _add_legend(layers, artists, axes, inches)


def _literal(text: str) -> str:
    """Matplotlib reads what lies between dollar signs as TeX."""
    return text.replace("$", r"\$")


def _add_scales(options: dict[str, Any], artist: Any, axes: Any) -> None:
    """The layer's colour bar, and its ticks in the units that the labels name."""
    hooks = options.get("hooks", ())
    units = next((hook for hook in hooks if isinstance(hook, elements.TickUnits)), None)
    guides = [axes.xaxis, axes.yaxis]
    if options.get("colorbar") and artist is not None:
        bar = axes.figure.colorbar(artist, cax=axes.inset_axes([1.03, 0, 0.04, 1]))
        bar.set_label(_literal(options.get("clabel") or (units.colour_unit if units else "")))
        bar.outline.set_visible(False)
        guides.append(bar.ax.yaxis)
    for guide, factor in zip(guides, units.factors if units else (), strict=False):
        if factor not in (None, 1):
            guide.set_major_formatter(lambda x, _, by=factor: f"{x * by:.5g}".replace("-", "−"))


def _add_legend(layers: list[Any], artists: list[Any], axes: Any, inches: float) -> None:
    """Under the plot, where it hides no data. Layers with one label share an entry."""
    entries: dict[str, list[Any]] = {}
    for layer, artist in zip(layers, artists, strict=True):
        if layer.label and artist is not None and not isinstance(layer, hv.Image):
            handle = artist[0] if isinstance(layer, hv.Histogram) else artist
            entries.setdefault(_literal(layer.label), []).append(handle)
    if entries:
        columns = max(1, int((inches - 0.4) / (0.35 + _LEGEND_LETTER * max(map(len, entries)))))
        below = axes.xaxis.get_tightbbox()
        drop = (below.height + 8) / axes.figure.dpi if below else 0
        axes.legend(
            list(map(tuple, entries.values())),
            list(entries),
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=offset_copy(axes.transAxes, axes.figure, y=-drop),
            ncols=columns,
            frameon=False,
            columnspacing=1,
        )

"""Plots as HTML, for a page that needs no network and is to be printed."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
from bokeh.embed import components
from bokeh.resources import INLINE

#: Two of these fit across a sheet of A4 or Letter paper.
_SIZE, _SQUARE = {"frame_width": 200, "frame_height": 220}, {"frame_width": 240}


def embedded(drawings: Sequence[Any]) -> tuple[str, list[str]]:
    """The script tags that draw the plots, BokehJS among them, and a placeholder for each plot."""
    figures = []
    for drawing in drawings:
        square = bool(drawing.opts.get("plot", backend="bokeh").kwargs.get("data_aspect"))
        drawing.opts(toolbar=None, active_tools=[], backend="bokeh")
        drawing.opts(backend="bokeh", **(_SQUARE if square else _SIZE))
        figure = hv.render(drawing, backend="bokeh")
        figure.sizing_mode = None  # The frame sets the size.
        # SVG prints lines and text sharp, but Bokeh cannot lay out a legend below the frame in it.
        legend_below = any(legend in figure.below for legend in figure.legend)
        if not (legend_below or drawing.traverse(specs=[hv.Image])):
            figure.output_backend = "svg"
        figures.append(figure)
    if not figures:
        return "", []
    script, placeholders = components(figures)
    library = INLINE.clone(components=["bokeh"]).js_raw
    return "".join(f"<script>{code}</script>" for code in library) + script, list(placeholders)

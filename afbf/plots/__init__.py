"""Plots of results: xarray in, HoloViews out.

`plot` recognises a result and hands it to the module for its subject. Those modules build their
plots from `elements`, which gives images, curves and markers the look defined in `style`. Every
function returns a plain HoloViews object with no size and no state, so the same one serves a
notebook, a saved page and a view of the dashboard. Nothing here imports Panel.
"""

import holoviews as hv

from afbf.plots.dispatch import plot
from afbf.plots.notebook import keep_loaded

__all__ = ["plot"]


def _load_in_notebook() -> None:
    chosen = hv.Store.current_backend if hv.Store.renderers else "bokeh"
    hv.extension("bokeh", inline=True, logo=False)  # Inline, so that no network is needed.
    hv.Store.set_current_backend(chosen)


if "bokeh" not in hv.Store.renderers:
    if not keep_loaded(_load_in_notebook):
        import holoviews.plotting.bokeh
    # A backend that the user has loaded and chosen stays current.
    if hv.Store.current_backend not in hv.Store.renderers:
        hv.Store.set_current_backend("bokeh")

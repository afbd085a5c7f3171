"""Panel components: each is a tab of the dashboard, and a one-line widget in a notebook."""

import sys

import panel as pn

from afbf.widgets.app import Dashboard
from afbf.widgets.views.analyse import AnalyseView
from afbf.widgets.views.bias import BiasView
from afbf.widgets.views.convergence import ConvergenceView
from afbf.widgets.views.field import FieldView
from afbf.widgets.views.projections import ProjectionView
from afbf.widgets.views.sheet import SheetView
from afbf.widgets.views.sweeps import SweepView

__all__ = [
    "AnalyseView",
    "BiasView",
    "ConvergenceView",
    "Dashboard",
    "FieldView",
    "ProjectionView",
    "SheetView",
    "SweepView",
]

if "ipykernel" in sys.modules and sys.modules["IPython"].get_ipython() is not None:
    # Inline, so that a notebook needs no network.
    pn.extension("filedropper", inline=True)

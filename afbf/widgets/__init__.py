"""Panel components: each is a tab of the dashboard, and a one-line widget in a notebook.

A `view` holds no mathematics and draws nothing itself. Its `settings` are plain values, from which
its `controls` and its link are made, and its menus come from what each registered kind has
`declared`. Like any `section`, it turns the settings into a `script`, a list of calls that is both
printed and run. The `runner` runs the newest script off the event loop, and `charts` pass each
step's value to a function of `afbf.plots` and show the plot in a HoloViews `DynamicMap`. The page
is served by `app`, with the look of `theme` and the few custom components in `parts`.
Only `panel_compat` may use Panel's private API.
"""

import warnings

import panel as pn

from afbf.core.errors import AFBFWarning
from afbf.plots.notebook import keep_loaded
from afbf.widgets.analyse import AnalyseView
from afbf.widgets.app import Dashboard
from afbf.widgets.views.bias import BiasView
from afbf.widgets.views.convergence import ConvergenceView
from afbf.widgets.views.field import FieldView
from afbf.widgets.views.plan import PlanView
from afbf.widgets.views.projections import ProjectionView
from afbf.widgets.views.sheet import SheetView
from afbf.widgets.views.sweeps import SweepView

__all__ = [
    "AnalyseView",
    "BiasView",
    "ConvergenceView",
    "Dashboard",
    "FieldView",
    "PlanView",
    "ProjectionView",
    "SheetView",
    "SweepView",
]

# The views show their own cautions, which have no place in a log or under a cell.
warnings.filterwarnings("ignore", category=AFBFWarning, module=r"afbf\.widgets")

# Inline, so that a notebook needs no network.
keep_loaded(lambda: pn.extension("filedropper", "tabulator", inline=True))

"""The estimator, simulator and model of docs/extending.md, used in the views."""

import re
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import panel as pn
import pytest

import afbf
from afbf import widgets
from afbf.core import descriptions
from afbf.widgets import theme
from afbf.widgets.parts import Slider

PAGE = Path(__file__).parents[2] / "docs" / "extending.md"

pytestmark = pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")


@pytest.fixture
def outside(monkeypatch):
    """Registers them after the views have been imported and used, as a notebook would."""
    widgets.Dashboard()
    monkeypatch.setattr(descriptions, "_DECLARATIONS", dict(descriptions._DECLARATIONS))
    module = ModuleType("my_methods")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for block in re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL):
        exec(block, vars(module))
    return module


def controls(view):
    """The widgets on show, by label."""
    for fold in view.__panel__().select(pn.Card):
        fold.collapsed = not fold.stylesheets[0].endswith(theme.AMONG_CONTROLS)
    shown = view.__panel__().select(lambda own: isinstance(own, pn.widgets.Select | Slider))
    return {
        own.label if isinstance(own, Slider) else own.get_root().title: own
        for own in shown
        if own.visible
    }


def choose(view, menu, option):
    widget = controls(view)[menu]
    widget.value = widget.options[option]


def test_the_field_view_offers_the_model_and_the_simulator(outside):
    view = widgets.FieldView(size=65)
    assert "Direction across the grooves (°)" not in controls(view)
    choose(view, "Model", "Brushed metal")
    controls(view)["Direction across the grooves (°)"].value = 30
    model = outside.brushed(0.4, np.radians(30))
    assert np.array_equal(view.result, afbf.simulate(model, 65, seed=1))
    view.settings.set(size=129)
    choose(view, "Simulator", "Dense covariance")
    with pytest.raises(afbf.AFBFError, match="Dense draws plane fields of up to 65"):
        _ = view.result


@pytest.mark.slow
def test_the_convergence_view_tests_the_simulator(outside):
    view = widgets.ConvergenceView(simulator="dense", samples=100)
    test = afbf.adequacy(afbf.isotropic(0.2), 33, samples=100, method=outside.Dense(), seed=1)
    assert view.result.mean_p_value.values == pytest.approx(test.mean_p_value.values)


def test_the_bias_view_maps_the_estimator_over_its_own_parameter(outside):
    view = widgets.BiasView(size=65, steps=3, samples=5)
    choose(view, "Estimator", "Two lags")
    assert "Shorter lag" in controls(view) and "Subsampling ν" not in controls(view)
    assert any("Run Monte Carlo" in p.object for p in view.__panel__().select(pn.pane.HTML))
    choose(view, "Up the map", "Two lags: Shorter lag")
    view.settings.set(sampled=True)
    fields = afbf.simulate(afbf.two_cone(0.8, 0.5), 65, samples=5, seed=1)
    expected = afbf.estimate(fields, outside.TwoLags(4)).hurst.mean("sample") - 0.5
    assert view.result.bias.sel(h_h=0.8, lag=4).values == pytest.approx(expected.values)
    assert not any("afbf-error" in p.object for p in view.__panel__().select(pn.pane.HTML))


def test_a_link_holds_their_settings(outside):
    query = {"view": "bias", "bias.estimator": "two_lags", "bias.two_lags_lag": "3"}
    assert widgets.Dashboard(query).query == query

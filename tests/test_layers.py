"""Imports point one way, and heavy libraries load only when they are used."""

import ast
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import afbf

PACKAGE = Path(afbf.__file__).parent
NUMERICS = {"core", "models", "simulators", "estimators"}
MAY_IMPORT = {
    "core": set(),
    "models": {"core"},
    "simulators": {"core", "models"},
    "estimators": {"core", "models", "simulators"},
    "io": {"core"},
    "parallel": {"core"},
    "sweeps": {*NUMERICS, "io", "parallel"},
    "datasets": {*NUMERICS, "io", "parallel", "sweeps"},
    "plots": {*NUMERICS, "io", "sweeps"},
    "analysis": {*NUMERICS, "io", "parallel", "sweeps", "plots"},
    "widgets": {*NUMERICS, "io", "parallel", "sweeps", "datasets", "plots", "analysis"},
    "commands": {*NUMERICS, "io", "parallel", "sweeps", "datasets", "analysis", "widgets"},
}


@cache
def imports_in(path):
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    plain = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    return plain + [node.module for node in nodes if isinstance(node, ast.ImportFrom)]


def imported_by(layer):
    return [name for path in (PACKAGE / layer).rglob("*.py") for name in imports_in(path)]


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_downwards(layer):
    modules = set(imported_by(layer))
    own = {name.split(".")[1] for name in modules if name.startswith("afbf.")}
    assert own - {layer} <= MAY_IMPORT[layer]
    if layer in NUMERICS:
        assert not {name.split(".")[0] for name in modules} & {
            "panel",
            "holoviews",
            "bokeh",
            "distributed",
        }


def test_plots_need_no_panel_and_no_bokeh_figure_is_drawn_by_hand():
    assert not [name for name in imported_by("plots") if name.split(".")[0] == "panel"]
    assert "bokeh.plotting" not in set(imported_by("."))


def loaded_by(code, heavy):
    report = f"{code}; import sys; print(sorted({heavy} & set(sys.modules)))"
    return subprocess.check_output([sys.executable, "-c", report], text=True).splitlines()[-1]


def test_the_numerics_leave_out_the_heavy_libraries():
    code = "import afbf; afbf.estimate(afbf.simulate(afbf.isotropic(0.5), 33), afbf.Radon())"
    heavy = {"panel", "holoviews", "bokeh", "distributed", "pydicom", "matplotlib"}
    assert loaded_by(code, heavy) == "[]"


def test_a_predicted_map_starts_neither_numba_nor_a_scheduler():
    study = {"shape": 129, "model": {"kind": "two_cone", "h_v": 0.5}, "estimator": "radon"}
    code = f"import afbf; afbf.sweep({study | {'axes': {'model.h_h': [0.3, 0.7]}}})"
    assert loaded_by(code, {"numba", "distributed", "loky", "afbf.datasets"}) == "[]"


def test_the_list_of_commands_needs_no_numerics():
    code = "import afbf.cli; afbf.cli._parser(['--help']).print_help()"
    assert loaded_by(code, {"numpy", "xarray"}) == "[]"

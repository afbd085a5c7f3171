"""The dashboard on a copy of Panel in which every private name that it uses has changed."""

import os
import re
import shutil
from pathlib import Path

import panel
import pytest

import afbf

PRIVATE = r"\b(_connected|_debounce|_process_event|_render_model|patch_inline_stylesheets)\b"
STUDY = """
title = "Dropped"
shape = 33
model = { kind = "isotropic" }
estimator = { kind = "radon" }
axes.model.hurst = [0.3, 0.5]
"""


@pytest.mark.slow
def test_the_dashboard_draws_slides_and_takes_files_without_them(visit, serving, tmp_path):
    installed, copy = Path(panel.__file__).parent, tmp_path / "site" / "panel"
    shutil.copytree(installed, copy, ignore=shutil.ignore_patterns("__pycache__", "tests"))
    for path in copy.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        path.write_text(re.sub(PRIVATE, r"\1_renamed", source), encoding="utf-8")
    (tmp_path / "study.toml").write_text(STUDY)
    search = os.pathsep.join([str(copy.parent), str(Path(afbf.__file__).parents[1])])
    with serving("afbf", "dashboard", "--no-browser", PYTHONPATH=search) as origin:
        user = visit(f"{origin}/?field.size=65&field.seed=1")
        before = user.data("texture")
        user.slide("Vertical smoothness", -1)
        expected = afbf.simulate(afbf.two_cone(0.7, 0.49), 65, seed=1)
        after = user.data("texture", until=lambda values: values != before)
        assert after == pytest.approx(expected.values[::-1].ravel().tolist(), abs=1e-5)
        user = visit(f"{origin}/?view=sweeps")
        user.idle()
        user.upload(tmp_path / "study.toml")
        user.shows(".answer", "Dropped")

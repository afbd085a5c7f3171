import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import nbformat
import pytest

ROOT = Path(__file__).parents[1]
executing = SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "executing.py")))
each_notebook = pytest.mark.parametrize("path", executing.NOTEBOOKS, ids=lambda path: path.stem)


@pytest.fixture(scope="module")
def executed():
    return executing.executed()


@pytest.mark.slow
@each_notebook
def test_a_notebook_runs_without_warnings_and_draws_its_plots(path, executed):
    assert executing.problems(executed[path]) == []
    outputs = [output for cell in executed[path].cells for output in cell.get("outputs", [])]
    assert any({executing.LIVE, "image/png"} <= set(o.get("data", {})) for o in outputs)


# Quick, but kept out of `make test`, which must pass for someone who has run a tutorial.
@pytest.mark.slow
@each_notebook
def test_a_notebook_stores_its_main_pictures_and_no_other_output(path):
    cells = nbformat.read(path, as_version=4).cells
    stored = [[list(o.get("data", {})) for o in cell.get("outputs", [])] for cell in cells]
    wanted = [[["image/png"]] if "picture" in c.metadata.get("tags", []) else [] for c in cells]
    assert stored == wanted, "run make pictures"
    assert any(stored)
    assert path.stat().st_size < 400_000


def test_the_readme_example_prints_what_the_readme_says(capsys):
    example, output = re.search(
        r"```python\n(.*?)```\s+```text\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S
    ).groups()
    exec(example, {})
    assert capsys.readouterr().out == output

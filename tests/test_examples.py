import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_without_warnings(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "clear the outputs"
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("application/vnd.holoviews_exec.v0+json" in o.get("data", {}) for o in outputs)
    assert [o.text for o in outputs if "Warning" in o.get("text", "")] == []


def test_the_simulator_in_the_architecture_page_works(tmp_path):
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    check = """
import afbf
model = afbf.two_cone(0.7, 0.4, rotation=0.5)
drawn = afbf.adequacy(model, (5, 7), samples=2000, method=Dense(), seed=1)
assert drawn.relative_error.max() < 4 * (2 / 2000) ** 0.5
study = {"shape": 17, "samples": 2, "model": model, "simulator": "dense", "estimator": "radon"}
assert afbf.sweep(study).status == "done"
"""
    script = tmp_path / "dense.py"
    script.write_text(re.search(r"```python\n(.*?)```", page, re.S)[1] + check, "utf-8")
    assert subprocess.run([sys.executable, script]).returncode == 0


@pytest.mark.filterwarnings("error")
def test_the_readme_example_prints_what_the_readme_says(capsys):
    example, output = re.search(
        r"```python\n(.*?)```\s+```text\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S
    ).groups()
    exec(example, {})
    assert capsys.readouterr().out == output

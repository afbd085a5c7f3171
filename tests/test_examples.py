import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


@pytest.fixture(scope="module")
def executed(tmp_path_factory):
    """Each notebook's cells. They share a kernel, whose imports take longer than most of them."""
    cells = {path: nbformat.read(path, as_version=4).cells for path in NOTEBOOKS}
    joined = nbformat.v4.new_notebook()
    for number, own in enumerate(cells.values()):
        assert not any(cell.get("outputs") for cell in own), "clear the outputs"
        for cell in own:
            cell.id = f"{number}-{cell.id}"
        joined.cells += [nbformat.v4.new_code_cell("%reset_selective -f ^[A-Za-z]"), *own]
    folder = {"metadata": {"path": tmp_path_factory.mktemp("notebooks")}}
    NotebookClient(joined, timeout=300, allow_errors=True, resources=folder).execute()
    return cells


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_without_warnings(path, executed):
    outputs = [output for cell in executed[path] for output in cell.get("outputs", [])]
    assert ["\n".join(o.traceback) for o in outputs if o.output_type == "error"] == []
    assert any("application/vnd.holoviews_exec.v0+json" in o.get("data", {}) for o in outputs)
    assert [o.text for o in outputs if "Warning" in o.get("text", "")] == []


def test_the_readme_example_prints_what_the_readme_says(capsys):
    example, output = re.search(
        r"```python\n(.*?)```\s+```text\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S
    ).groups()
    exec(example, {})
    assert capsys.readouterr().out == output

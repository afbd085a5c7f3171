"""Run the notebooks, for the site, for the committed pictures and for the tests.

A run is kept in build/notebooks until the notebook, the package or the environment changes, so
those three share it.
"""

import hashlib
import io
import tempfile
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode
from PIL import Image

import afbf

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
KEPT = ROOT / "build" / "notebooks"
#: The kind of output by which HoloViews and Panel draw in a running notebook.
LIVE = "application/vnd.holoviews_exec.v0+json"
#: Run first, so that each plot is also output as a still picture.
_STILL_PICTURES = f"""
import runpy
get_ipython().display_formatter.formatters["image/png"].for_type_by_name(
    "holoviews.core.dimension", "Dimensioned", runpy.run_path({__file__!r})["still"]
)
"""


def compact(png: Path | io.BytesIO) -> bytes:
    """The picture in 256 colours, which looks the same at a third of the size."""
    with Image.open(png) as picture:
        few = picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1)
    few.save(content := io.BytesIO(), "png", optimize=True)
    return content.getvalue()


def still(plot: Any) -> bytes:
    """A plot as a PNG that fits the width of a page."""
    with tempfile.TemporaryDirectory() as folder:
        afbf.save_figure(plot, path := Path(folder, "plot.png"), dpi=140)
        return compact(path)


def _surroundings() -> bytes:
    """A digest of all that a run depends on, but for the notebook itself."""
    versions = sorted({f"{each.name} {each.version}" for each in distributions()})
    digest = hashlib.sha256(repr(versions).encode())
    for path in sorted([*ROOT.glob("afbf/**/*"), *ROOT.glob("dashboard/*"), Path(__file__)]):
        if path.is_file() and "__pycache__" not in path.parts:
            digest.update(path.read_bytes())
    return digest.digest()


def _run(notebooks: list[NotebookNode]) -> None:
    """Fill in their outputs. They share a kernel, whose imports take longer than most of them."""
    joined = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(_STILL_PICTURES)])
    for notebook in notebooks:
        joined.cells.append(nbformat.v4.new_code_cell("%reset_selective -f ^[A-Za-z]"))
        joined.cells += notebook.cells
    for number, cell in enumerate(joined.cells):
        cell.id = str(number)
    with tempfile.TemporaryDirectory() as folder:
        where = {"metadata": {"path": folder}}
        client = NotebookClient(joined, timeout=300, allow_errors=True, resources=where)
        client.coalesce_streams = True
        client.execute()
    for cell in joined.cells:
        for data in (output.data for output in cell.get("outputs", []) if "data" in output):
            # Megabytes of scripts, which are of no use without the kernel.
            if any(kind.startswith("application/") for kind in data):
                for kind in data.keys() - {"image/png", LIVE}:
                    del data[kind]


def executed() -> dict[Path, NotebookNode]:
    """Every notebook with its outputs, errors among them."""
    surroundings = _surroundings()
    notebooks = {path: nbformat.read(path, as_version=4) for path in NOTEBOOKS}
    stale = {}
    for path, notebook in notebooks.items():
        sources = repr([(cell.cell_type, cell.source) for cell in notebook.cells])
        notebook.metadata.digest = hashlib.sha256(surroundings + sources.encode()).hexdigest()
        kept = nbformat.read(KEPT / path.name, 4) if (KEPT / path.name).exists() else None
        if kept and kept.metadata.digest == notebook.metadata.digest and not problems(kept):
            notebooks[path] = kept
        else:
            stale[path] = notebook
    if stale:
        _run(list(stale.values()))
        KEPT.mkdir(parents=True, exist_ok=True)
        for path, notebook in stale.items():
            nbformat.write(notebook, KEPT / path.name)
    return notebooks


def problems(notebook: NotebookNode) -> list[str]:
    """The errors and warnings of a run."""
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    errors = ["\n".join(output.traceback) for output in outputs if output.output_type == "error"]
    return errors + [o.text for o in outputs if "warning:" in o.get("text", "").lower()]

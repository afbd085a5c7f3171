"""Redraw every committed picture, from simulated data: python docs/pictures.py [PART ...]

The parts are `figures` and `dashboard`, which go to docs/pictures, and `notebooks`, whose cells
tagged "picture" keep their plot while all other output is cleared. `dashboard` needs Chromium.
"""

import io
import os
import shutil
import socket
import subprocess
import sys
import time
from math import pi
from pathlib import Path
from typing import Any

import executing
import holoviews as hv
import nbformat
from playwright.sync_api import sync_playwright

import afbf
from afbf import maps, profiles

FOLDER = Path(__file__).parent / "pictures"


def _save(name: str, plots: list[Any], columns: int, width: float = 200) -> None:
    path = FOLDER / f"{name}.png"
    afbf.save_figure(hv.Layout(plots).cols(columns), path, width=width, dpi=130)
    path.write_bytes(executing.compact(path))


def _texture(title: str, model: Any, **options: Any) -> Any:
    image = afbf.simulate(model, 257, seed=2, **options)
    return afbf.plot(image).opts(title=title, xaxis=None, yaxis=None, colorbar=False)


def figures() -> None:
    stripes = profiles.fourier(0, cos=[2.5], log=True)
    models = {
        "Isotropic": afbf.isotropic(0.3),
        "h depends on direction": afbf.two_cone(0.2, 0.6, rotation=pi / 6),
        "The direction turns": afbf.Varying(0.25, topothesy=stripes, rotation=maps.vortex()),
        "A swirl": afbf.Warped(afbf.AFBF(0.25, stripes), maps.swirl(1.5)),
    }
    _save("textures", [_texture(*each) for each in models.items()], 2, width=110)
    _save("roughness", [_texture(f"h = {h}", afbf.isotropic(h)) for h in (0.2, 0.5, 0.8)], 3)

    models = {
        "c depends on direction": afbf.AFBF(0.4, profiles.cones(1, 0.1)),
        "h depends on direction": afbf.two_cone(0.2, 0.6),
    }
    plots = []
    for title, model in models.items():
        plots.append(_texture(title, model))
        plots.append(afbf.plot(model, "hurst").opts(title="Its h(θ)"))
        plots.append(afbf.plot(model, "topothesy").opts(title="Its c(θ)"))
    _save("direction", plots, 3)

    model, camera = afbf.isotropic(0.4), afbf.Instrument(blur=1.0, noise=0.1)
    image = afbf.simulate(model, 513, seed=1, instrument=camera)
    measured = afbf.plot(afbf.measure(image), "signature")
    fitted = afbf.plot(afbf.estimate(image), "hurst")
    truth = hv.HLine(0.4).opts(color="black", line_dash="dotted")
    plots = {"Measured: the image's apparent h": measured, "Interpreted: the field's h": fitted}
    plots = [(own * truth).opts(title=title, ylim=(0, 2)) for title, own in plots.items()]
    _save("measured-and-fitted", plots, 2)


def notebooks() -> None:
    for path, run in executing.executed().items():
        if found := executing.problems(run):
            sys.exit(f"{path.name}: {found[0]}")
        notebook = nbformat.read(path, as_version=4)
        for cell, done in zip(notebook.cells, run.cells, strict=True):
            if cell.cell_type == "code":
                cell.outputs, cell.execution_count = [], None
            if "picture" in cell.metadata.get("tags", []):
                picture = {"image/png": done.outputs[-1].data["image/png"]}
                cell.outputs = [nbformat.v4.new_output("display_data", picture)]
        nbformat.write(notebook, path)


def dashboard() -> None:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "afbf", "dashboard", "--no-browser", "--port", str(port)]
    with subprocess.Popen(command) as server, sync_playwright() as playwright:
        try:
            _wait_for(port, server)
            chromium = os.environ.get("CHROMIUM") or shutil.which("chromium")
            browser = playwright.chromium.launch(executable_path=chromium)
            page = browser.new_page(viewport={"width": 1200, "height": 800})
            page.set_default_timeout(120_000)
            page.goto(f"http://127.0.0.1:{port}/?view=field&field.h_v=0.2")
            page.locator("canvas").first.wait_for()
            page.wait_for_timeout(15_000)  # The other plots follow the texture.
            shot = io.BytesIO(page.screenshot())
        finally:
            server.terminate()
    (FOLDER / "dashboard.png").write_bytes(executing.compact(shot))


def _wait_for(port: int, server: subprocess.Popen[bytes]) -> None:
    while server.poll() is None:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.2)
    sys.exit("The dashboard did not start.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (figures, notebooks, dashboard)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        parts[name]()

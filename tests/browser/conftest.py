import os
import re
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest
from playwright.sync_api import Error, expect, sync_playwright

ROOT = Path(__file__).parents[2]
PATIENCE = 90
expect.set_options(timeout=PATIENCE * 1000)

# The last of that name, since a chart that was rebuilt lingers in the document for a moment.
_MODEL = """(name) => [...window.Bokeh?.documents?.at(-1)?.all_models ?? []]
    .findLast(model => model.name == name && model.type == "Figure")"""
_COLUMN = f"""([name, column, layer]) => {{
    const layers = ({_MODEL})(name)?.renderers.filter(own => !layer || own.name == layer) ?? []
    const values = layers.map(own => own.data_source.data[column]).find(Boolean) ?? []
    const numbers = Array.from(column == "image" ? values[0] ?? [] : values)
    return numbers.some(Number.isFinite) ? numbers.map(v => Number.isFinite(v) ? v : null) : null
}}"""
_TO_SCREEN = f"""([name, x, y]) => {{
    const view = Bokeh.index.find_one(({_MODEL})(name)), box = view.el.getBoundingClientRect()
    return [box.x + view.frame.x_scale.compute(x), box.y + view.frame.y_scale.compute(y)]
}}"""
_FRAME_TOP = f"""(name) => {{
    const view = Bokeh.index.find_one(({_MODEL})(name))
    return view.el.getBoundingClientRect().y + view.frame.bbox.top
}}"""


@pytest.fixture(scope="module")
def browser():
    path = shutil.which(os.environ.get("CHROMIUM", "chromium")) or shutil.which("google-chrome")
    with sync_playwright() as playwright:
        try:
            # The plots use no WebGL, and emulating a graphics card only slows the tests.
            chromium = playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])
        except Error:
            if os.environ.get("CI"):
                raise
            pytest.skip("No Chromium. Put one on PATH, or run `playwright install chromium`.")
        yield chromium
        chromium.close()


@pytest.fixture(scope="session")
def serving(tmp_path_factory):
    """Runs `python -m ARGUMENTS --port N` until the block ends, and gives its origin."""

    @contextmanager
    def serve(*arguments, cwd=ROOT, **environment):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        log = tmp_path_factory.mktemp("server") / "log"
        command = [sys.executable, "-m", *arguments, "--port", str(port)]
        with log.open("w") as output:
            process = psutil.Popen(
                command,
                cwd=cwd,
                env=os.environ | environment,
                stdout=output,
                stderr=subprocess.STDOUT,
            )
        try:
            deadline = time.monotonic() + PATIENCE
            while not (listening := [c for c in process.net_connections() if c.laddr.port == port]):
                assert process.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.1)
            assert listening[0].laddr.ip == "127.0.0.1"
            yield f"http://localhost:{port}"
        finally:
            with suppress(psutil.Error):
                for member in [*process.children(recursive=True), process]:
                    member.kill()
            process.wait()
        assert "Traceback" not in log.read_text(), log.read_text()

    return serve


@pytest.fixture(scope="session")
def dashboard(serving):
    with serving("panel", "serve", "dashboard", "--address", "127.0.0.1") as origin:
        yield f"{origin}/dashboard"


class Visit:
    """One page, with what a user does on it and what its plots hold."""

    def __init__(self, page, url):
        self.page, self.problems = page, []
        own = ("/".join(url.split("/")[:3]), "data:", "blob:")
        page.set_default_timeout(PATIENCE * 1000)
        page.on("console", lambda line: line.type == "error" and self.problems.append(line.text))
        page.on("pageerror", lambda error: self.problems.append(str(error)))
        page.on("request", lambda r: r.url.startswith(own) or self.problems.append(r.url))
        page.goto(url)

    def data(self, chart, column="image", until=lambda values: True, layer=""):
        """A column of a chart, or of one layer by its label, once its numbers satisfy `until`."""
        deadline, where = time.monotonic() + PATIENCE, [chart, column, layer]
        while not ((values := self.page.evaluate(_COLUMN, where)) and until(values)):
            assert time.monotonic() < deadline, f"{chart} never showed the expected data"
            self.page.wait_for_timeout(100)
        return values

    def dimmed(self):
        return self.page.locator('[style*="opacity: 0.3"]:visible')

    def idle(self):
        """Wait until the view has a result, and nothing in it is working or dimmed."""
        expect(self.page.locator("button:visible:enabled", has_text="Download data")).to_have_count(
            1
        )
        expect(self.page.locator(".afbf-status:visible", has_text="Working")).to_have_count(0)
        expect(self.dimmed()).to_have_count(0)

    def model(self, name, expression):
        return self.page.evaluate(f"(name) => ({_MODEL})(name).{expression}", name)

    def shows(self, css, text):
        expect(self.page.locator(f"{css}:visible").filter(has_text=text).first).to_be_visible()

    def slider(self, label):
        return self.page.get_by_role("slider", name=label)

    def slide(self, label, steps):
        for _ in range(abs(steps)):
            self.slider(label).press("ArrowRight" if steps > 0 else "ArrowLeft")

    def hold(self, label, pixels):
        """Move a slider from its middle without letting go."""
        self.slider(label).hover()
        box = self.slider(label).bounding_box()
        self.page.mouse.down()
        self.page.mouse.move(box["x"] + box["width"] / 2 + pixels, box["y"] + 8, steps=10)

    def turn_to(self, tab):
        self.page.get_by_role("tab", name=tab).click()

    def unfold(self, title):
        self.page.get_by_role("button", name=title).click()

    def type(self, label, text):
        box = self.page.get_by_label(re.compile(f"^{label}")).locator("visible=true").first
        box.fill(text)
        box.press("Tab")

    def choose(self, label, option):
        self.page.get_by_label(label, exact=True).locator("visible=true").select_option(
            label=option
        )

    def press(self, label):
        self.page.get_by_role("button", name=label, exact=True).click()

    def at(self, plot, x, y):
        return self.page.evaluate(_TO_SCREEN, [plot, x, y])

    def frame_top(self, plot):
        return self.page.evaluate(_FRAME_TOP, plot)

    def drag(self, plot, start, end):
        self.page.mouse.move(*self.at(plot, *start))
        self.page.mouse.down()
        self.page.mouse.move(*self.at(plot, *end), steps=8)
        self.page.mouse.up()

    def upload(self, path):
        self.page.locator(".filepond--root:visible input[type=file]").set_input_files(path)

    def download(self, label, folder):
        with self.page.expect_download() as event:
            self.press(label)
        event.value.save_as(path := folder / event.value.suggested_filename)
        return path


@pytest.fixture
def visit(browser, request):
    """Opens a URL, or a query on the dashboard. No page may log an error or call another host."""
    visits = []

    def open_page(address="", size=(1280, 720), **options):
        if "://" not in address:
            address = f"{request.getfixturevalue('dashboard')}?{address}"
        page = browser.new_page(viewport={"width": size[0], "height": size[1]}, **options)
        visits.append(Visit(page, address))
        return visits[-1]

    yield open_page
    problems = [problem for each in visits for problem in each.problems]
    for each in visits:
        each.page.close()
    assert problems == []

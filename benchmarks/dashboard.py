"""The dashboard in Chromium.

    python benchmarks/dashboard.py [response] [memory] [upload]

`response` serves this tree and the release side by side, and visits them in turn. Times are taken
in the page, up to the frame that follows the arrival of the new texture.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from harness import heading, release_tree, row, run_parts
from playwright.sync_api import sync_playwright

import afbf

# Resolves, with the page's clock, once the texture's middle pixel is a number other than `old`.
NEW_TEXTURE = """(old) => new Promise(resolve => {
    const look = () => {
        // Looking must cost little, since the browser shares its cores with the server.
        window.texture ??= window.Bokeh?.documents[0]?.get_model_by_name("texture")?.renderers[0]
        const pixel = window.texture?.data_source.data.image[0][33000]
        const drawn = pixel !== undefined && pixel != old && Bokeh.documents[0].is_idle
            && Bokeh.index.find_one(texture)?.has_finished()
            && !Bokeh.documents[0].get_model_by_name("texture").hold_render
        if (!drawn) setTimeout(look, window.texture ? 2 : 10)
        else requestAnimationFrame(() => setTimeout(() => resolve([performance.now(), pixel])))
    }
    look()
})"""
#: Bokeh drops a closed page's session within 15 + 17 seconds.
SESSION_LIFETIME = 40
RELEASE = "0.2.0"
WINDOW = {"width": 1280, "height": 720}


@contextmanager
def serving(tree=None):
    """(URL, process) of this tree's dashboard, or of another's."""
    command = [sys.executable, "-m", "afbf", "dashboard", "--port", "0", "--no-browser"]
    environment = os.environ | ({"PYTHONPATH": str(tree)} if tree else {})
    server = psutil.Popen(command, stdout=subprocess.PIPE, text=True, env=environment, cwd=tree)
    try:
        yield next(word for word in server.stdout.readline().split() if "://" in word), server
    finally:
        server.kill()


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


def visit(browser, url):
    """Yields the milliseconds to the first texture, and then to each that a slider asks for.

    An arrow key moves and releases the slider at once, so redrawing during a drag plays no part.
    """
    with browser.new_page(viewport=WINDOW) as page:
        page.goto(url, wait_until="commit")
        taken, pixel = page.evaluate(NEW_TEXTURE, None)
        page.evaluate("addEventListener('keydown', () => window.moved = performance.now(), true)")
        page.get_by_role("slider").locator("visible=true").nth(1).focus()
        page.wait_for_timeout(1000)
        while True:
            page.wait_for_timeout(1200)  # The other plots are drawn before the next turn.
            yield taken
            page.keyboard.press("ArrowLeft")
            shown, pixel = page.evaluate(NEW_TEXTURE, pixel)
            taken = shown - page.evaluate("moved")


def response():
    """The two pages take turns move by move, since the machine's speed drifts within seconds."""
    with serving(release_tree(RELEASE)) as released, serving() as now, chromium() as browser:
        loads, moves = {now: [], released: []}, {now: [], released: []}
        for turn in range(7):
            # Each turn has models of its own, so that no set-up comes from the cache.
            visits = {
                own: visit(browser, f"{own[0]}?field.h_h=0.{70 + turn}")
                for own in ((now, released) if turn % 2 else (released, now))
            }
            for times in (loads, *[moves] * 5):
                for own, visiting in visits.items():
                    taken = next(visiting)
                    if turn:  # The first turn pays for whatever a server loads late.
                        times[own].append(taken)
            for visiting in visits.values():
                visiting.close()
    heading("median, in ms", RELEASE, "now", "times faster")
    for name, times in (("Request to first texture", loads), ("Slider to texture", moves)):
        before, after = np.median(times[released]), np.median(times[now])
        row(name, f"{before:.0f}", f"{after:.0f}", f"{before / after:.2f}")


def memory(visits=25):
    """Resident size after each batch of visits, once the server has dropped their sessions."""
    views = ["field", "bias", "convergence", "analyse", "sweeps"]
    heading("visits", "server's memory, MB")
    with serving() as (url, server), chromium() as browser:
        context = browser.new_context()
        for batch in range(1, 4):
            for index in range(visits):
                page = context.new_page()
                page.goto(f"{url}?view={views[index % len(views)]}")
                page.locator("button:enabled", has_text="Download data").wait_for(timeout=300_000)
                page.get_by_text("Working…").wait_for(state="detached", timeout=300_000)
                page.close()
            time.sleep(SESSION_LIFETIME)
            row(batch * visits, f"{server.memory_info().rss / 1e6:.0f}")


def seconds_to_estimate(tree, path):
    with serving(tree) as (url, _), chromium() as browser:
        page = browser.new_page(viewport=WINDOW)
        page.goto(f"{url}?view=analyse")
        page.locator("button:enabled", has_text="Download data").wait_for(timeout=300_000)
        start = time.perf_counter()
        page.locator("input[type=file]").first.set_input_files(path)
        page.locator(".afbf-report").get_by_text("0.60").first.wait_for(timeout=300_000)
        return time.perf_counter() - start


def upload():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.npy")
        np.save(path, afbf.simulate(afbf.isotropic(0.6), 3600, seed=1).values)
        rounds = [
            [seconds_to_estimate(t, path) for t in (release_tree(RELEASE), None)] for _ in range(3)
        ]
    before, now = np.median(rounds, axis=0)
    heading("median, in s", "release", "now", "ratio")
    row("A 104 MB upload to its estimate", f"{before:.1f}", f"{now:.1f}", f"{now / before:.2f}")


if __name__ == "__main__":
    run_parts(response, memory, upload)

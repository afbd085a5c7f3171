"""The dashboard in Chromium: first texture, slider response, a large upload and memory.

    python benchmarks/dashboard.py [--visits N]

Times are taken in the page, up to the frame that follows the arrival of the new texture.
"""

import argparse
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import sync_playwright

import afbf

# Resolves, with the page's clock, once the texture's middle pixel is a number other than `old`.
NEW_TEXTURE = """(old) => new Promise(resolve => {
    const look = () => {
        const source = window.Bokeh?.documents[0]?.get_model_by_name("texture-data")
        const pixel = source?.data.image[0][33000]
        if (pixel === undefined || pixel == old || !Bokeh.documents[0].is_idle) setTimeout(look, 2)
        else requestAnimationFrame(() => setTimeout(() => resolve([performance.now(), pixel])))
    }
    look()
})"""
SESSION_LIFETIME = 40


def first_texture(browser, url):
    """In a new context, so with nothing in the browser's cache."""
    page = browser.new_page(viewport={"width": 1280, "height": 720})
    page.goto(url, wait_until="commit")
    elapsed, pixel = page.evaluate(NEW_TEXTURE, None)
    return page, elapsed, pixel


def slider_times(page, pixel):
    page.evaluate("addEventListener('mouseup', () => window.released = performance.now(), true)")
    handle, times = page.locator(".noUi-handle").nth(1), []
    for _ in range(12):
        box = handle.bounding_box()
        page.mouse.move(box["x"] + 6, box["y"] + 8)
        page.mouse.down()
        page.mouse.move(box["x"] - 1, box["y"] + 8, steps=2)
        page.wait_for_timeout(400)
        page.mouse.up()
        shown, pixel = page.evaluate(NEW_TEXTURE, pixel)
        times.append(shown - page.evaluate("released"))
    return times


def large_upload(browser, url):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.npy")
        np.save(path, afbf.simulate(afbf.isotropic(0.6), 3600, seed=1).values)
        page = browser.new_page()
        page.goto(f"{url}?view=analyse")
        page.get_by_text("Anisotropic (p").wait_for()
        start = time.perf_counter()
        page.locator("input[type=file]").set_input_files(path)
        page.get_by_text("fractal dimension 2.40").wait_for(timeout=300_000)
        print(f"{path.stat().st_size / 1e6:.0f} MB upload to estimate: ", end="")
        print(f"{time.perf_counter() - start:.1f} s")
        page.close()


def memory(browser, url, server, visits):
    """Resident size after each batch of visits, once the server has dropped their sessions."""
    views, sizes = ["field", "bias", "convergence", "analyse", "sweeps"], []
    context = browser.new_context()
    for _ in range(3):
        for visit in range(visits):
            page = context.new_page()
            page.goto(f"{url}?view={views[visit % len(views)]}")
            page.locator("button:enabled", has_text="Download data").wait_for()
            page.get_by_text("Working…").wait_for(state="detached")
            page.close()
        time.sleep(SESSION_LIFETIME)
        sizes.append(server.memory_info().rss / 1e6)
        print(f"server after {len(sizes) * visits} visits: {sizes[-1]:.0f} MB", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--visits", type=int, default=25, help="in each of 3 batches; 0 skips")
    args = parser.parse_args()
    command = [sys.executable, "-m", "afbf", "dashboard", "--port", "0", "--no-browser"]
    server = psutil.Popen(command, stdout=subprocess.PIPE, text=True)
    try:
        url = next(word for word in server.stdout.readline().split() if "://" in word)
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            loads = []
            for seed in range(6):
                page, elapsed, pixel = first_texture(browser, f"{url}?field.seed={seed}")
                loads.append(elapsed / 1000)
                moves = slider_times(page, pixel) if seed == 5 else None
                page.close()
            print(f"first texture, first visitor: {loads[0]:.2f} s")
            print(f"first texture, later ones: median {statistics.median(loads[1:]):.2f} s")
            print(f"slider: median {statistics.median(moves):.0f} ms, slowest {max(moves):.0f} ms")
            if args.visits:
                memory(browser, url, server, args.visits)
                large_upload(browser, url)
    finally:
        server.kill()


if __name__ == "__main__":
    main()

"""Files into and out of the dashboard."""

import csv
import re

import numpy as np
import pytest
import xarray as xr

import afbf
from afbf.sweeps import Study

MARKUP = "<img src=x onerror=alert(1)>"
STUDY = f"""
title = "{MARKUP}"
shape = 33
samples = 4
model = {{ kind = "two_cone" }}
estimator = {{ kind = "radon" }}
[axes]
model.h_h = [0.3, 0.5, 0.7]
model.h_v = [0.4, 0.6]
"""


def shows_fit(user, fit):
    expected = pytest.approx([fit.hurst.values[-1], *fit.hurst.values], abs=1e-6)
    user.data("estimate-points", "y", until=lambda values: values == expected)


def test_an_upload_is_analysed_by_region_and_scale_and_stays_private(visit, tmp_path):
    path = tmp_path / f"={MARKUP}.png"
    afbf.write_image(afbf.simulate(afbf.isotropic(0.3), (129, 161), seed=5), path)
    image, user = afbf.read_image(path), visit("view=analyse")
    example = user.data("image-data")
    user.upload(path)
    shows_fit(user, afbf.estimate(image))
    user.shows(".afbf-report", "No evidence of anisotropy")
    assert "<img" in user.model("image", "title.text")
    assert visit(user.page.url).data("image-data") == example

    user.drag("image", (0.1, 0.1), (0.7, 0.6))
    user.page.wait_for_url(re.compile("region="))
    user.data("twin-data", until=lambda values: len(values) == pytest.approx(96 * 80, rel=0.1))
    user.drag("spectrum", (3, 1), (20, 1))
    user.page.wait_for_url(re.compile("longest="))
    user.data("estimate-points", "y", until=lambda _: not user.page.get_by_text("Working…").count())
    with user.download("Download table (CSV)", tmp_path).open(encoding="utf-8-sig") as table:
        rows = list(csv.DictReader(table))
    assert rows[0]["file"] == f"'{path.name}"
    scales = [float(rows[0][end]) for end in ("scale_min", "scale_max")]
    assert scales == pytest.approx([3, 20], rel=0.15)
    user.press("Whole image, all scales")
    shows_fit(user, afbf.estimate(image))


def test_a_broken_file_gets_a_message_and_a_large_one_gets_through(visit, tmp_path):
    field = afbf.simulate(afbf.isotropic(0.6), 100, seed=1).values
    image = np.full((1600, 1600), np.nan)  # Past the size at which one websocket message fails.
    image[:100, :100] = field
    np.save(tmp_path / "large.npy", image)
    (tmp_path / "cut.npy").write_bytes((tmp_path / "large.npy").read_bytes()[:5000])
    user = visit("view=analyse")
    user.data("twin-data")
    user.upload(tmp_path / "cut.npy")
    user.shows(".afbf-error", "cut.npy")
    user.upload(tmp_path / "large.npy")
    shows_fit(user, afbf.estimate(field))
    assert user.page.locator(".afbf-error").count() == 0


def test_a_study_goes_from_file_to_result_to_link_and_to_a_web_page(visit, tmp_path):
    (tmp_path / "windows.toml").write_text(STUDY, encoding="utf-8-sig", newline="\r\n")
    expected = afbf.sweep(tmp_path / "windows.toml")

    def shows_map(viewer, name, source="sweep-map-data", angle=0):
        cells = pytest.approx(expected[name].isel(angle=angle).values.T.ravel().tolist())
        viewer.data(source, "value", until=lambda values: values == cells)

    user = visit("view=sweeps")
    user.data("sweep-map-data", "value")
    user.upload(tmp_path / "windows.toml")
    user.shows(".afbf-heading", f"{MARKUP} (predicted)")
    user.press("Run")
    user.shows(".afbf-progress", "Sweep complete")
    shows_map(user, "bias")
    result = user.download("Download data (netCDF)", tmp_path)
    xr.testing.assert_equal(xr.load_dataset(result).bias, expected.bias)
    assert Study.load(user.download("Download sweep file (TOML)", tmp_path)) == Study.load(expected)

    page = visit(user.download("Download web page (HTML)", tmp_path).as_uri())
    shows_map(page, "bias", "map-data")
    page.shows("h2", MARKUP)
    page.choose("Statistic", "rmse")
    page.choose("angle", "90°")
    shows_map(page, "rmse", "map-data", angle=1)

    user.choose("Statistic", "std")
    shows_map(user, "std")
    shows_map(visit(user.page.url), "std")

    other = visit("view=sweeps")
    other.data("sweep-map-data", "value")
    other.upload(result)
    shows_map(other, "bias")


def test_a_study_past_the_limits_or_with_a_misspelt_key_keeps_its_text(visit):
    user = visit("view=sweeps")
    user.data("sweep-map-data", "value")
    editor = user.page.locator("textarea:visible")
    for text, message in (
        (STUDY.replace("shape = 33", "shape = 3000"), "past the dashboard's limits"),
        (STUDY.replace("samples", "scheduler"), "scheduler"),
        ("shape = [", "TOML"),
    ):
        editor.fill(text)
        user.press("Run")
        user.shows(".afbf-error", message)
        assert ("shape = 3000" in text) == ("3000" in editor.input_value())
    assert editor.input_value() == "shape = ["


def test_the_command_serves_outside_the_checkout(visit, serving, tmp_path):
    with serving("afbf", "dashboard", "--no-browser", cwd=tmp_path) as origin:
        assert len(visit(origin).data("texture-data")) == 257**2

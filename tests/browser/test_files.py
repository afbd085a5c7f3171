"""Files into and out of the dashboard."""

import csv
import re

import pytest
import xarray as xr
from playwright.sync_api import expect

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


@pytest.mark.slow
def test_a_study_goes_from_file_to_result_to_link_and_to_a_web_page(visit, tmp_path):
    (tmp_path / "windows.toml").write_text(STUDY, encoding="utf-8-sig", newline="\r\n")
    expected = afbf.sweep(tmp_path / "windows.toml")

    def shows_map(viewer, name, source="sweep-map", angle=0):
        cells = pytest.approx(expected[name].isel(angle=angle).values.T.ravel().tolist())
        viewer.data(source, "value", until=lambda values: values == cells)

    user = visit("view=sweeps")
    user.data("sweep-map", "value")
    user.upload(tmp_path / "windows.toml")
    user.shows(".answer", f"{MARKUP}: 6 cells, predicted")
    user.press("Run")
    user.shows(".afbf-progress", "Sweep complete")
    shows_map(user, "bias")
    result = user.download("Download data (netCDF)", tmp_path)
    xr.testing.assert_equal(xr.load_dataset(result).bias, expected.bias)
    with user.download("Download table (CSV)", tmp_path).open(encoding="utf-8-sig") as table:
        biases = [float(row["bias"]) for row in csv.DictReader(table)]
    assert biases == pytest.approx(expected.bias.values.ravel())
    assert Study.load(user.download("Download sweep file (TOML)", tmp_path)) == Study.load(expected)

    page = visit(user.download("Download web page (HTML)", tmp_path).as_uri())
    shows_map(page, "bias", "map")
    page.shows("h2", MARKUP)
    page.choose("Statistic", "Root mean square error")
    page.choose("Direction θ", "90°")
    shows_map(page, "rmse", "map", angle=1)

    user.choose("Statistic", "Standard deviation")
    shows_map(user, "std")
    shows_map(visit(user.page.url), "std")

    other = visit("view=sweeps")
    other.data("sweep-map", "value")
    other.upload(result)
    shows_map(other, "bias")


@pytest.mark.slow
def test_a_study_past_the_limits_or_with_a_misspelt_key_keeps_its_text(visit):
    user = visit("view=sweeps")
    user.data("sweep-map", "value")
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


@pytest.mark.slow
def test_a_study_is_built_from_menus_and_its_link_is_copied(visit):
    user = visit("view=sweeps", permissions=["clipboard-read", "clipboard-write"])
    user.idle()
    user.choose("Image size N", "33")
    expect(editor := user.page.locator("textarea:visible")).to_have_value(re.compile("shape = 33"))
    user.choose("And vary", "Nothing")
    user.type("To", "0.6")
    hursts = [0.2, 0.4, 0.6]
    expected = [
        afbf.predict(afbf.isotropic(h), 33, afbf.Radon(subsample=2), method=afbf.Stein()).bias[0]
        for h in hursts
    ]
    expected = list(map(float, expected))
    user.data("sweep-map", "value", until=lambda values: values[:3] == pytest.approx(expected))
    assert Study.from_toml(editor.input_value()).axes == {"hurst": hursts}
    user.press("Copy link")
    user.shows("button", "Link copied")
    link = user.page.evaluate("navigator.clipboard.readText()")
    assert visit(link).data("sweep-map", "value")[:3] == pytest.approx(expected)


@pytest.mark.slow
def test_the_command_serves_outside_the_checkout(visit, serving, tmp_path):
    with serving("afbf", "dashboard", "--no-browser", cwd=tmp_path) as origin:
        assert len(visit(origin).data("texture")) == 257**2

"""Each view, used as a visitor would."""

from math import radians

import numpy as np
import pytest
import xarray as xr

import afbf

LAST_PLOT = {
    "field": ("variogram-data", "image"),
    "bias": ("cell-estimates-data", "top"),
    "convergence": ("test-measured", "y"),
    "analyse": ("twin-data", "image"),
    "sweeps": ("sweep-map-data", "value"),
    "projections": ("radiograph-data", "image"),
    "sheet": ("sheet-b-data", "top"),
}
_PLOT_BOXES = """() => [...Bokeh.index.query(view => view.model.type == "Figure")]
    .map(view => view.el.getBoundingClientRect()).filter(box => box.width > 0)
    .map(box => [box.left, box.top, box.right, box.bottom])"""


def drawn(field):
    return pytest.approx(field.values[::-1].ravel().tolist(), abs=1e-5)


@pytest.mark.parametrize("view", LAST_PLOT)
def test_every_view_draws_fits_the_window_and_downloads(visit, view, tmp_path):
    user = visit(f"view={view}")
    user.data(*LAST_PLOT[view])
    for width, height in ((1280, 720), (1920, 1080)):
        user.page.set_viewport_size({"width": width, "height": height})
        user.page.wait_for_timeout(700)
        left, top, right, bottom = np.transpose(user.page.evaluate(_PLOT_BOXES))
        assert user.page.evaluate("document.documentElement.scrollWidth") <= width
        assert width - 40 < right.max() <= width
        overlap = (left[:, None] < right - 1) & (top[:, None] < bottom - 1)
        assert (overlap & overlap.T).sum() == len(left)
    assert user.page.locator(".afbf-error").count() == 0
    assert xr.load_dataset(user.download("Download data (netCDF)", tmp_path)).data_vars


def test_sliders_change_the_texture_in_place_and_the_last_position_wins(visit):
    user = visit("field.size=65")
    assert user.data("texture-data") == drawn(afbf.simulate(afbf.two_cone(0.7, 0.5), 65, seed=1))
    user.drag("texture", (0.2, 0.2), (0.6, 0.6))
    user.page.wait_for_timeout(300)
    zoom = user.model("texture", "x_range.end")
    assert zoom < 0.8
    user.slide("Vertical smoothness", -10)
    user.slide("Rotation", 3)
    expected = drawn(afbf.simulate(afbf.two_cone(0.7, 0.4, rotation=radians(3)), 65, seed=1))
    user.data("texture-data", until=lambda values: values == expected)
    user.page.wait_for_timeout(500)
    assert user.data("texture-data") == expected
    assert user.model("texture", "x_range.end") == zoom
    assert visit(user.page.url).data("texture-data") == expected


def test_a_bad_link_gives_a_message_and_a_working_page(visit):
    user = visit("view=nowhere&field.h_v=7&field.size=99999&field.h_h=<img src=x>&field.seed=3")
    for message in ("'nowhere' is no view", "h_v must be a number", "size must be", "<img src=x>"):
        user.shows(".afbf-error", message)
    assert user.data("texture-data") == drawn(afbf.simulate(afbf.two_cone(0.7, 0.5), 257, seed=3))
    user.choose("Simulator", "Stein (isotropic only)")
    user.shows(".afbf-error", "only isotropic fields")


def test_tabs_open_on_demand_and_controls_explain_themselves(visit):
    user = visit()
    user.data("texture-data")
    assert user.page.evaluate("Bokeh.documents[0].get_model_by_name('banding')") is None
    user.page.locator(".bk-description:visible").nth(4).hover()
    user.shows(".bk-tooltip-content", "Topothesy is the weight of a direction")
    user.page.locator(".bk-tab", has_text="Convergence").click()
    assert len(user.data("bands-tops", "x")) == 15
    user.slide("Band spacing", -2)
    user.data("bands-tops", "x", until=lambda angles: len(angles) == 51)
    assert "view=convergence" in user.page.url
    user.page.get_by_role("button", name="Python that reproduces this").click()
    user.shows(".afbf-code", "afbf.TurningBands(epsilon=0.077")


def test_a_small_monte_carlo_run_and_a_click_on_its_map(visit):
    user = visit("view=bias&bias.steps=3&bias.size=65&bias.samples=50")
    true = user.data("predicted-bias-data", "value", until=lambda cells: None not in cells)
    user.choose("Fields from", "Spectral (Biermé–Richard)")
    predicted = user.data("predicted-bias-data", "value", lambda v: None not in v and v != true)
    user.press("Run Monte Carlo")
    user.shows(".afbf-progress", "Sweep complete")
    sampled = user.data("sampled-bias-data", "value", until=lambda cells: None not in cells)
    error = np.sqrt(np.array(user.data("predicted-variance-data", "value")) / 50)
    assert (abs(np.subtract(sampled, predicted)) < 4 * error).all()
    user.page.mouse.click(*user.at("sampled-bias", 0, 2))
    field = afbf.simulate(afbf.two_cone(0.2, 0.8), 65, method=afbf.Spectral(), seed=1)
    user.data("cell-field-data", until=lambda values: values == drawn(field))
    user.data("cell-estimates-truth", "x", until=lambda x: x[0] == pytest.approx(0.2))


def test_a_long_sweep_fills_in_leaves_others_free_and_cancels(visit):
    user = visit("view=bias&bias.samples=300&bias.size=65&bias.simulator=spectral")
    user.data("cell-estimates-data", "top")
    user.press("Run Monte Carlo")
    user.shows(".afbf-progress", "left")
    other = visit("field.size=65")
    before = other.data("texture-data")
    other.slide("Rotation", 1)
    other.data("texture-data", until=lambda values: values != before)
    assert None in user.data("sampled-bias-data", "value")
    user.press("Cancel")
    user.shows(".afbf-progress", "Stopped")
    assert None in user.data("sampled-bias-data", "value")


def test_projections_and_the_sheet_follow_their_sliders(visit):
    user = visit("view=projections&projections.size=33")
    lines, averages = (user.data(f"roughness-{name}", "y") for name in ("lines", "averages"))
    assert np.ptp(lines) < 0.4 * np.ptp(averages)
    before = user.data("radiograph-data")
    user.choose("Volume: X-rays run along", "z")
    user.data("radiograph-data", until=lambda values: values != before)
    user.page.locator(".bk-tab", has_text="Brownian sheet").click()
    before = user.data("estimated-axes", "x")
    user.slide("Rotation θ", 5)
    user.data("estimated-axes", "x", until=lambda values: values != before)
    user.data("sheet-theta-truth", "x", until=lambda x: x[0] == pytest.approx(25))

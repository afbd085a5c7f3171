"""Each view, used as a visitor would."""

import re
from math import radians

import numpy as np
import pytest
import xarray as xr
from playwright.sync_api import expect

import afbf

#: A plot of each view, and a column of it. Analyse has tests of its own.
PLOTS = {
    "Field": ("hurst", "h"),
    "Plan": ("power", "power"),
    "Bias and variance": ("beside", "value"),
    "Convergence": ("banding", "image"),
    "Sweeps": ("sweep-map", "value"),
    "Projections": ("projected-texture", "image"),
    "Brownian sheet": ("sheet-theta", "top"),
}
#: Small sizes, where the layout does not depend on them.
QUICK = "field.size=65&bias.size=65&bias.steps=3&convergence.samples=100&sheet.runs=200"
QUICK += "&plan.scatter=given"
_PLOT_BOXES = """() => [...Bokeh.index.query(view => view.model.type == "Figure")]
    .map(view => view.el.getBoundingClientRect()).filter(box => box.width > 0)
    .map(box => [box.left, box.top, box.right, box.bottom])"""


def drawn(field):
    return pytest.approx(field.values[::-1].ravel().tolist(), abs=1e-5)


def test_every_view_answers_draws_fits_the_window_and_downloads(visit, tmp_path):
    user = visit(QUICK)
    for title, plot in PLOTS.items():
        user.turn_to(title)
        user.data(*plot)
        user.idle()
        expect(user.page.locator("h1:visible")).to_contain_text("?")
        expect(user.page.locator(".answer:visible")).to_contain_text(re.compile(r"\d"))
        left, top, right, bottom = np.transpose(user.page.evaluate(_PLOT_BOXES))
        assert user.page.evaluate("document.documentElement.scrollWidth") <= 1280
        overlap = (left[:, None] < right - 1) & (top[:, None] < bottom - 1)
        assert (overlap & overlap.T).sum() == len(left), title
        assert user.page.locator(".afbf-error").count() == 0, title
        assert xr.load_dataset(user.download("Download data (netCDF)", tmp_path)).data_vars


@pytest.mark.slow
def test_sliders_change_the_texture_in_place_and_the_last_position_wins(visit):
    user = visit("field.size=65")
    assert user.data("texture") == drawn(afbf.simulate(afbf.two_cone(0.7, 0.5), 65, seed=1))
    user.drag("texture", (0.2, 0.2), (0.6, 0.6))
    user.page.wait_for_timeout(300)
    zoom = user.model("texture", "x_range.end")
    assert zoom < 0.8
    user.slide("Vertical smoothness", -10)
    user.slide("Rotation", 3)
    expected = drawn(afbf.simulate(afbf.two_cone(0.7, 0.4, rotation=radians(3)), 65, seed=1))
    user.data("texture", until=lambda values: values == expected)
    user.page.wait_for_timeout(500)
    assert user.data("texture") == expected
    assert user.model("texture", "x_range.end") == zoom
    assert user.model("texture", "match_aspect")
    assert "field.h_v=0.4&" in user.page.url


@pytest.mark.slow
def test_a_square_image_has_a_square_frame_and_saves_for_print(visit, tmp_path):
    user = visit("field.size=65")
    user.idle()
    for width, height in ((1280, 720), (1920, 1080), (420, 800), (1280, 720)):
        user.page.set_viewport_size({"width": width, "height": height})
        user.page.wait_for_timeout(1500)
        across, up = (user.model("texture", f"inner_{side}") for side in ("width", "height"))
        assert across == pytest.approx(up, abs=4) and across > min(width, height) * 0.45
    for label, start in (("SVG", b"<?xml"), ("PDF", b"%PDF"), ("PNG, 300 dpi", b"\x89PNG")):
        user.page.get_by_text("Save", exact=True).first.click()
        assert user.download(label, tmp_path).read_bytes().startswith(start)


@pytest.mark.slow
def test_the_texture_follows_a_slider_that_is_still_held_and_downloads(visit, tmp_path):
    user = visit("field.size=65")
    before = user.data("texture")
    user.hold("Vertical smoothness", -60)
    user.data("texture", until=lambda values: values != before)
    user.page.mouse.up()
    # The page may look idle before the release has reached the server.
    last = float(user.slider("Vertical smoothness").input_value())
    final = drawn(afbf.simulate(afbf.two_cone(0.7, last), 65, seed=1))
    user.data("texture", until=lambda values: values == final)
    user.idle()
    picture = afbf.read_image(user.download("Download image (PNG)", tmp_path))
    assert np.corrcoef(picture.values[::-1].ravel(), user.data("texture"))[0, 1] > 0.9999


@pytest.mark.slow
def test_a_tick_box_turns_the_colours_logarithmic(visit):
    user = visit("view=bias&bias.steps=3&bias.size=65")
    before = user.data("predicted", "value", until=lambda cells: None not in cells)
    user.page.get_by_role("checkbox", name="Logarithmic colours").check()
    user.data("predicted", "value", until=lambda cells: cells == pytest.approx(np.abs(before)))


@pytest.mark.slow
def test_a_map_follows_a_slider_that_is_still_held(visit):
    user = visit("view=bias&bias.steps=3&bias.size=65&bias.y=subsample")
    before = user.data("predicted", "value", until=lambda cells: None not in cells)
    user.hold("Vertical smoothness", -60)
    user.data("predicted", "value", until=lambda cells: None not in cells and cells != before)


@pytest.mark.slow
def test_axes_follow_a_change_of_their_limits(visit):
    user = visit(QUICK)
    user.data("hurst", "h")
    user.choose("Model", "Intrinsic (h up to 2)")
    user.data("hurst", "h", until=lambda values: min(values) > 1)
    user.idle()
    assert user.model("hurst", "y_range.end") == 2
    assert user.at("hurst", 0, 2)[1] == pytest.approx(user.frame_top("hurst"), abs=1)
    user.turn_to("Bias and variance")
    user.data("predicted", "value")
    user.choose("Up the map", "Radon: Subsampling ν")
    top = max(user.data("predicted", "y1", until=lambda tops: max(tops) > 2))
    user.idle()
    assert user.at("predicted", 0, top)[1] == pytest.approx(user.frame_top("predicted"), abs=1)


@pytest.mark.slow
def test_a_bad_link_gives_a_message_and_a_working_page(visit):
    user = visit("view=nowhere&field.h_v=7&field.size=99999&field.h_h=<img src=x>&field.seed=3")
    for message in ("'nowhere' is no view", "h_v must be a number", "size must be", "<img src=x>"):
        user.shows(".afbf-error", message)
    assert user.data("texture") == drawn(afbf.simulate(afbf.two_cone(0.7, 0.5), 257, seed=3))
    user.choose("Simulator", "Stein (isotropic only)")
    user.shows(".afbf-error", "only isotropic fields")


@pytest.mark.slow
def test_convergence_gives_the_bands_for_a_typed_error(visit):
    user = visit("view=convergence&convergence.samples=100")
    user.idle()
    assert user.page.evaluate("Bokeh.documents[0].get_model_by_name('texture')") is None
    user.choose("Measured as", "Kolmogorov bound")
    (label := user.page.locator("label", has_text="Measured as")).hover()
    assert "errors of the variogram" in label.evaluate(
        "l => getComputedStyle(l, '::after').content"
    )
    user.type("Wanted error", "0.05")
    model = afbf.isotropic(0.2)
    chosen = afbf.convergence(model, afbf.choose_epsilon(model, 0.025, measure="max"))
    user.shows(".answer", f"takes {chosen.bands.item()} bands, together {chosen.cost.item()}")
    bound = pytest.approx([chosen.kolmogorov_bound.sel(rule="trapezoid").item()])
    user.data("convergence", "error", lambda y: y == bound, layer="the wanted error")
    user.unfold("The bands, their error")
    assert len(user.data("bands", "angle")) == 3 * 15
    user.slide("Band spacing", -2)
    user.data("bands", "angle", until=lambda angles: len(angles) == 3 * 51)
    user.shows("[role=tooltip]", "The widest angle between neighbouring bands")
    user.unfold("Python that reproduces this")
    user.shows(".afbf-code", "afbf.TurningBands(epsilon=0.077")


@pytest.mark.slow
def test_a_small_monte_carlo_run_and_a_click_on_its_map(visit, tmp_path):
    user = visit("view=bias&bias.steps=3&bias.size=65&bias.samples=50")
    true = user.data("predicted", "value", until=lambda cells: None not in cells)
    user.shows(".afbf-progress", re.compile(r"9 cells × 50 fields: about \d+ s"))
    user.choose("Fields from", "Spectral (Biermé–Richard)")
    predicted = user.data("predicted", "value", lambda v: None not in v and v != true)
    user.press("Run Monte Carlo")
    user.shows(".afbf-progress", "Sweep complete")
    sampled = user.data("sampled", "value", until=lambda cells: None not in cells)
    error = np.array(user.data("beside", "value")) / np.sqrt(50)
    assert (abs(np.subtract(sampled, predicted)) < 4 * error).all()
    gaps = pytest.approx((np.subtract(sampled, predicted) / error).tolist())
    user.data("gap", "value", until=lambda cells: cells == gaps)
    user.shows(".afbf-note", "moves together")
    user.idle()
    # The top right cell is the one that a toolbar inside the frame would cover.
    user.page.mouse.click(*user.at("sampled", 0.9, 0.92))
    field = afbf.simulate(afbf.two_cone(0.8, 0.8), 65, method=afbf.Spectral(), seed=1)
    user.data("cell-field", until=lambda values: values == drawn(field))
    user.data("cell-estimates", "estimate", lambda x: x[0] == pytest.approx(0.8), layer="truth")
    user.download("Download data (netCDF)", tmp_path)
    user.choose("Estimator", "Whittle")
    user.data("predicted", "value", until=lambda v: None not in v and v != predicted)
    user.idle()


@pytest.mark.slow
def test_a_long_sweep_fills_in_leaves_others_free_and_cancels(visit):
    user = visit("view=bias&bias.samples=300&bias.size=65&bias.simulator=spectral")
    user.idle()
    user.page.mouse.click(*user.at("predicted", 0.3, 0.3))
    user.press("Run Monte Carlo")
    expect(user.page.get_by_role("button", name="Cancel")).to_be_enabled()
    expect(user.page.get_by_role("progressbar")).to_be_visible()
    user.shows(".afbf-progress", "left")
    other = visit("field.size=65")
    before = other.data("texture")
    other.slide("Rotation", 1)
    other.data("texture", until=lambda values: values != before)
    assert None in user.data("sampled", "value")
    user.press("Cancel")
    user.shows(".afbf-progress", "Stopped")
    assert None in user.data("sampled", "value")


@pytest.mark.slow
def test_projections_and_the_sheet_follow_their_sliders(visit):
    user = visit("view=projections&projections.size=33")
    lines, averages = (
        user.data("roughness", "h", layer=name) for name in ("along lines", "from averages")
    )
    assert np.ptp(lines) < 0.4 * np.ptp(averages)
    before = user.data("radiograph")
    user.choose("X-rays run along", "z")
    user.data("radiograph", until=lambda values: values != before)
    user.turn_to("Brownian sheet")
    before = user.data("sheet", "x", layer="estimated from the image")
    user.slide("Rotation θ", 5)
    user.data("sheet", "x", lambda values: values != before, layer="estimated from the image")
    user.data("sheet-theta", "estimate", lambda x: x[0] == pytest.approx(25), layer="truth")
    user.shows(".answer", re.compile(r"θ = 2[45]\.\d+° ± .*95 % intervals"))


@pytest.mark.slow
def test_plots_that_are_ready_before_the_browser_has_painted_are_not_lost(visit):
    user = visit("field.size=65")
    # Only the request for the page, which takes three frames, gets through. So the server never
    # hears that the page is ready, as for some seconds it does not on a slow machine.
    user.page.add_init_script("""{
        const send = WebSocket.prototype.send
        let frames = 0
        WebSocket.prototype.send = function (data) { if (++frames <= 3) send.call(this, data) }
    }""")
    user.page.goto(user.page.url.split("?")[0] + "?view=convergence&convergence.samples=100")
    user.data(*PLOTS["Convergence"])

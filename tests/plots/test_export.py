import re
from xml.etree import ElementTree

import holoviews as hv
import numpy as np
import pytest
from PIL import Image

import afbf
from afbf import AFBFError
from afbf.plots import elements

MODEL = afbf.two_cone(0.7, 0.4)
FIELD = afbf.simulate(MODEL, 65, seed=1)


def texts(result, folder):
    afbf.save_figure(result, path := folder / "figure.svg")
    nodes = ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")
    return ["".join(node.itertext()).strip() for node in nodes]


def test_a_png_is_a_column_wide_at_300_dpi_and_the_right_way_up(tmp_path):
    ramp = FIELD.copy(data=np.repeat(np.linspace(1, 0, 65)[:, None], 65, axis=1))
    afbf.save_figure(afbf.plot(ramp).opts(colorbar=False), path := tmp_path / "ramp.PNG")
    with Image.open(path) as picture:
        assert picture.info["dpi"] == pytest.approx((300, 300), abs=0.1)
        assert picture.width == pytest.approx(85 / 25.4 * 300, abs=1)
        middle = np.asarray(picture.convert("L"))[:, picture.width // 2].astype(int)
    assert middle[len(middle) // 4] > middle[len(middle) * 3 // 4] + 80


def test_a_pdf_has_its_width_and_no_type_3_font(tmp_path):
    afbf.save_figure(MODEL, path := tmp_path / "model.pdf", width=140)
    width = float(re.search(rb"/MediaBox \[ 0 0 (\S+)", path.read_bytes())[1])
    assert width == pytest.approx(140 / 25.4 * 72) and b"/Type3" not in path.read_bytes()


def test_ticks_are_in_the_units_that_the_labels_name(tmp_path):
    metres = {axis: (axis, FIELD[axis].values * 5e-6, {"units": "m"}) for axis in "xy"}
    assert {"x (µm)", "5", "3"} <= set(texts(FIELD.assign_coords(metres), tmp_path))


def test_a_users_options_and_text_carry_over_and_the_plot_is_left_alone(tmp_path):
    plot = afbf.plot(MODEL, "hurst").opts(title="From $5 to $6", color="#123456")
    assert {"From $5 to $6", "frequency direction θ (°)"} <= set(texts(plot, tmp_path))
    assert "#123456" in (tmp_path / "figure.svg").read_text()
    assert hv.Store.current_backend == "bokeh" and hv.render(plot).title.text == "From $5 to $6"


def both_plots_of_a_fit():
    fit = afbf.estimate(FIELD, afbf.Whittle(2))
    return afbf.plot(fit, "hurst") + afbf.plot(fit, "spectrum")


@pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")
@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (both_plots_of_a_fit, {"95 % interval", "h", "θ (°)"}),
        (lambda: afbf.convergence(MODEL, [0.3, 0.15], shape=17), {"trapezoid", "0.2"}),
        (lambda: afbf.plan(0.05, spread=0.05), {"images in each group"}),
        (lambda: afbf.sheet_study(afbf.BrownianSheet(0.3, 1, 1), n=50, runs=9), {"truth"}),
    ],
    ids=["fit", "convergence", "plan", "histograms"],
)
def test_results_keep_their_legends_and_labels(make, expected, tmp_path):
    assert expected <= set(texts(make(), tmp_path))


def test_a_band_keeps_its_colour(tmp_path):
    band = elements.band([0, 1], [0, 0], [1, 1], "xy", colour="#123456")
    afbf.save_figure(band, path := tmp_path / "band.svg")
    assert "fill: #123456" in path.read_text()


def test_bad_input_is_named_and_leaves_no_file(tmp_path):
    with pytest.raises(AFBFError, match="must end in"):
        afbf.save_figure(FIELD, tmp_path / "figure.jpg")
    with pytest.raises(AFBFError, match="millimetres"):
        afbf.save_figure(FIELD, tmp_path / "figure.png", width=3.5)
    with pytest.raises(AFBFError, match="Pick one"):
        afbf.save_figure(hv.HoloMap({0: hv.Curve([0, 1])}), tmp_path / "figure.png")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("marker", ["x", "cross"])
def test_crosses_are_saved_without_a_warning(marker, tmp_path):
    points = hv.Scatter([(0, 0), (1, 1)], label="published").opts(marker=marker, color="red")
    assert "published" in texts(points, tmp_path)


def test_a_title_beside_long_tick_labels_stays_on_the_page(tmp_path):
    ticks = [(0, "Slope of the variogram"), (1, "Whittle")]
    plot = hv.Curve([0, 1]).opts(title="Gap from the predicted bias, in errors", yticks=ticks)
    afbf.save_figure(plot, path := tmp_path / "figure.png")
    with Image.open(path) as picture:
        assert np.asarray(picture.convert("L"))[:, -4:].min() == 255


def test_a_logarithmic_axis_has_short_labels_and_may_be_empty(tmp_path):
    wide = hv.Curve([(1e6, 0), (3e7, 1)]).opts(logx=True)
    assert {"10⁶", "2×10⁶", "10⁷"} <= set(texts(wide, tmp_path))
    empty = hv.Curve([(1, np.nan), (2, np.nan)]).opts(logx=True, title="Nothing")
    assert "Nothing" in texts(empty, tmp_path)

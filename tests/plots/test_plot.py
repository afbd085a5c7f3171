"""`afbf.plot` on every kind of result."""

import holoviews as hv
import numpy as np
import pytest
import xarray as xr
from bokeh.models import ColorBar, GlyphRenderer, LogScale

import afbf
from afbf import AFBFError
from afbf.plots import elements, sweeps

pytestmark = pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")

MODEL, SHEET = afbf.two_cone(0.7, 0.5), afbf.BrownianSheet(0.3, -0.1, -0.9)
STUDY = {
    "shape": 33,
    "model": {"kind": "two_cone"},
    "estimator": {"kind": "radon"},
    "axes": {"model.h_h": [0.7, 0.3, 0.5], "model.h_v": [0.4, 0.6]},
}


def field(shape=33, **options):
    return afbf.simulate(MODEL, shape, seed=1, **options)


def volume():
    return afbf.simulate(afbf.VolumeField(0.5), 25, seed=1)


def columns(drawing):
    """Every column of numbers that reaches Bokeh."""
    renderers = hv.render(drawing, backend="bokeh").select({"type": GlyphRenderer})
    found = [np.ravel(own) for each in renderers for own in each.data_source.data.values()]
    return [own for own in found if own.dtype.kind in "fi"]


def holds(drawing, values):
    """Whether each of these numbers is drawn."""
    drawn = np.concatenate(columns(drawing))
    return all(np.isclose(drawn, value, rtol=1e-6).any() for value in np.ravel(values)[:50])


#: name: (a result, numbers of it that its plot must hold)
RESULTS = {
    "field": (field, lambda r: r),
    "array": (lambda: field().values, lambda r: r),
    "stack": (lambda: field(samples=2), lambda r: r[1]),
    "signal": (lambda: afbf.fbm(0.3, 20, samples=2, seed=1), lambda r: r),
    "points": (lambda: afbf.simulate_at(MODEL, [0, 0.5], [0.5, 0.25], seed=1), lambda r: r),
    "volume": (lambda: afbf.simulate(afbf.VolumeField(0.5), 9, seed=1), lambda r: r[:, 4]),
    "model": (lambda: MODEL, lambda r: [0.7, 0.5, r.variogram(0.5, 0.25)]),
    "fabric": (lambda: afbf.measure(volume()), lambda r: r.signature[0, 0]),
    "volume fit": (lambda: afbf.estimate(volume(), afbf.VolumeWhittle()), lambda r: r.hurst),
    "volume model": (lambda: afbf.VolumeField(0.4), lambda r: 0.4),
    "sheet model": (lambda: SHEET, lambda r: r.axes().x),
    "variogram": (lambda: afbf.variogram(MODEL, [0, 0.1, 1], [0, 1]), lambda r: r),
    "regularity": (lambda: afbf.regularity(MODEL), lambda r: r.average_holder),
    "bands": (lambda: afbf.select_bands(0.3), lambda r: r.cost),
    "error": (
        lambda: afbf.simulation_error(MODEL, 9, method=afbf.Spectral()),
        lambda r: r.max_error,
    ),
    "convergence": (lambda: afbf.convergence(MODEL, [0.1, 0.2], shape=9), lambda r: r.error),
    "adequacy": (lambda: afbf.adequacy(MODEL, 9, samples=9, seed=1), lambda r: r.mean_p_value),
    "simulators": (lambda: afbf.compare_simulators(MODEL, 9), lambda r: 1000 * r.seconds),
    "prediction": (lambda: afbf.predict(MODEL, 33, afbf.Radon()), lambda r: r.truth + r.bias),
    "averages": (lambda: afbf.lines_and_averages(field(65)), lambda r: r.line_hurst),
    "sheet study": (lambda: afbf.sheet_study(SHEET, n=50, runs=20, seed=1), lambda r: r.a.max()),
    "sheet fit": (
        lambda: afbf.estimate(afbf.simulate(SHEET, 65, seed=1), afbf.SheetAxes()),
        lambda r: afbf.BrownianSheet(r.theta.item(), r.a.item(), r.b.item()).axes().y,
    ),
    "kriging": (lambda: afbf.krige(MODEL, field(9).where(field(9) > 0)), lambda r: r.kriged_sd),
    "fit": (lambda: afbf.estimate(field(), afbf.Radon()), lambda r: r.hurst),
    "varying": (lambda: afbf.examples.varying(0.3, 0.6), lambda r: [0.3, 0.6]),
    "sweep": (lambda: afbf.sweep(STUDY), lambda r: r.bias.sel(angle=0)),
}


@pytest.mark.parametrize("name", RESULTS)
def test_the_plot_of_a_result_holds_its_numbers(name):
    make, numbers = RESULTS[name]
    result = make()
    assert holds(afbf.plot(result), numbers(result))


@pytest.mark.slow
@pytest.mark.parametrize("name", RESULTS)
def test_every_result_can_be_saved_for_print(name, tmp_path):
    afbf.save_figure(RESULTS[name][0](), path := tmp_path / "figure.svg")
    assert "</text>" in path.read_text("utf-8")


def test_a_group_of_one_image_has_a_signature_but_no_band():
    images = list(field(48, samples=2).values)
    table = afbf.analyse(images, groups=["a", "b"], fit=False, workers=1)
    comparison = afbf.compare(table)
    assert comparison.signature_isotropic_lower.isnull().all()
    assert holds(afbf.plot(comparison, "signature"), comparison.signature_isotropic[:, :2])


def test_an_image_lies_on_its_coordinates_whichever_way_they_run():
    image = field((9, 17))
    for array in (image, image[::-1, ::-1], image.T):
        drawn = afbf.plot(array)
        assert drawn[image.x[3].item(), image.y[1].item()] == pytest.approx(image[1, 3].item())


def test_a_plot_can_be_overlaid_laid_out_restyled_and_saved(tmp_path):
    curves = afbf.plot(afbf.convergence(MODEL, [0.1, 0.2], shape=9))
    overlaid = hv.render(curves * hv.Scatter([(0.1, 0.01)]))
    assert isinstance(overlaid.y_scale, LogScale) and "slope" in overlaid.title.text
    image = afbf.plot(field()).opts(cmap=["#ff0000", "#0000ff"], title="Mine", frame_width=123)
    figure = hv.render(image)
    assert (figure.title.text, figure.frame_width) == ("Mine", 123)
    assert list(figure.renderers[0].glyph.color_mapper.palette) == ["#ff0000", "#0000ff"]
    hv.save(image + curves, tmp_path / "plots.html")
    assert "Mine" in (tmp_path / "plots.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("top", "title"), [(2, "some cells lie past the end"), (3, "")])
def test_a_colour_bar_says_whether_cells_lie_past_its_end(top, title):
    table = xr.DataArray([[0.0, 1], [2, 3]], {"a": [1, 2], "b": [1, 2]})
    figure = hv.render(sweeps.heatmap(table, "Variance", (0, top), marked=(0, 0)))
    assert figure.select_one(ColorBar).title == title


def test_options_choose_the_variable_and_the_cut_of_a_sweep():
    result = afbf.sweep(STUDY | {"samples": 4}, workers=1)
    cut = result.sel(angle=np.pi / 2).sortby("h_h")
    drawn = afbf.plot(result, "rmse", x="h_v", y="h_h", at={"angle": 1.5708})
    assert drawn["value"] == pytest.approx(cut.rmse.transpose("h_h", "h_v").values.ravel())
    assert (drawn["x0"] + drawn["x1"])[:2] / 2 == pytest.approx([0.4, 0.6])
    lines = afbf.plot(result, kind="lines", at={"angle": np.pi / 2})
    assert holds(lines, cut.bias + 1.959964 * cut.bias_se) and holds(
        lines, cut.bias - 1.959964 * cut.bias_se
    )
    line = afbf.plot(result, "std", at={"angle": np.pi / 2, "h_h": 0.5})
    assert line.get(0).dimension_values(1) == pytest.approx(cut["std"].sel(h_h=0.5).values)
    figure = hv.render(drawn)
    assert "vertical smoothness" in figure.xaxis.axis_label and "90°" in figure.title.text


@pytest.mark.parametrize(
    ("make", "variable", "options", "message"),
    [
        (lambda: "field.png", None, {}, "a result or a model"),
        (lambda: MODEL, "hurts", {}, "Did you mean 'hurst'"),
        (field, None, {"z": 1}, "no dimension 'z'"),
        (field, None, {"y": 99}, "y must be"),
        (lambda: afbf.summary(MODEL), None, {}, "only single numbers"),
        (lambda: afbf.sweep(STUDY), "bais", {}, "Did you mean 'bias'"),
        (lambda: afbf.sweep(STUDY), None, {"at": {"h_h": 0.9}}, "no value 0.9"),
        (lambda: afbf.sweep(STUDY), None, {"colour": 1}, "no option 'colour'"),
    ],
)
def test_a_wrong_request_is_explained(make, variable, options, message):
    with pytest.raises(AFBFError, match=message):
        afbf.plot(make(), variable, **options)


def test_lengths_are_shown_in_a_unit_that_suits_them():
    axis = {d: (d, np.linspace(0, 2e-5, 4), {"units": "m"}) for d in "yx"}
    heights = xr.DataArray(3e-8 * np.eye(4), axis, ("y", "x"), attrs={"units": "m"})
    figure = hv.render(elements.image(heights))
    assert (figure.xaxis.axis_label, figure.right[0].title) == ("x (µm)", "nm")
    assert figure.xaxis.formatter.args["factor"] == pytest.approx(1e6)


def test_a_region_too_small_for_a_signature_says_so():
    drawing = afbf.plot(afbf.measure(field((80, 20))[::2]), "signature")
    assert "too small" in hv.render(drawing).title.text

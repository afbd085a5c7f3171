"""Plots of fits, local maps and studies."""

import holoviews as hv
import numpy as np
import pytest

import afbf
from afbf import AFBFError
from afbf.analysis.spectra import centred
from afbf.plots import fit_spectra

pytestmark = pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")


@pytest.fixture(scope="module")
def image():
    field = afbf.simulate(afbf.two_cone(0.6, 0.4), 97, seed=1)
    return field.assign_coords({d: (d, field[d].values * 192e-6, {"units": "m"}) for d in "xy"})


@pytest.fixture(scope="module")
def fit(image):
    return afbf.estimate(image, afbf.Whittle(2))


def layers(drawing, kind):
    hv.render(drawing, backend="bokeh")
    return drawing.traverse(specs=[lambda own: type(own) is kind])


def test_h_is_drawn_against_degrees_and_on_a_polar_plot(fit):
    (points,) = layers(
        afbf.plot(fit, "hurst") * afbf.plot(afbf.isotropic(0.5), "hurst"), hv.Scatter
    )
    assert points.array() == pytest.approx(np.column_stack([[0, 90], fit.hurst]))
    x, y = (
        next(c for c in layers(afbf.plot(fit, "hurst_polar"), hv.Curve) if c.label == "estimate")
        .array()
        .T
    )
    on_axes = [np.hypot(x, y)[np.abs(across).argmin()] for across in (y, x)]
    assert on_axes == pytest.approx(fit.hurst.values)


def test_spectra_are_in_physical_units_and_the_psd_is_that_of_psd(fit):
    (points,) = layers(afbf.plot(fit, "spectrum"), hv.Scatter)
    assert (points.kdims[0].unit, points["wavelength"].min()) == (
        "µm",
        pytest.approx(2 * fit.scale[0].item()),
    )
    (drawn,), (metres,) = (
        layers(own, hv.Scatter)
        for own in (fit_spectra.psd(centred(fit)), afbf.plot(afbf.analysis.psd(fit)))
    )
    assert np.sort(drawn["q"]) == pytest.approx(np.sort(metres["q"]) * 1e-6)
    assert np.sort(drawn["C"]) == pytest.approx(np.sort(metres["C"]) * 1e12)


def test_a_fit_that_does_not_settle_h_leads_with_the_band_anisotropy(fit):
    titles = [
        own.opts.get("plot").kwargs["title"] for own in afbf.plot(fit.assign(verdict="misfit"))
    ]
    assert titles == ["Band anisotropy", "Spectrum and fit"]
    with pytest.raises(AFBFError, match="'spectrum'"):
        afbf.plot(fit, "spectra")


def test_other_estimators_and_stacks_show_their_estimates(image):
    stack = afbf.estimate(afbf.simulate(afbf.isotropic(0.5), 65, samples=3, seed=1), afbf.Radon())
    signal = afbf.estimate(afbf.fbm(0.5, 200, seed=1), afbf.QuadraticVariations())
    for drawing, result in (
        (afbf.plot(stack, sample=1), stack.isel(sample=1)),
        (afbf.plot(signal), signal),
    ):
        assert layers(drawing, hv.Scatter)[0]["hurst"] == pytest.approx(result.hurst.values.ravel())
    assert len(layers(afbf.plot(stack), hv.Scatter)[0]) == 6


def test_local_maps_lie_over_their_image_with_stripes_across_the_frequency(image):
    maps = afbf.local_maps(image, window=64)
    drawing = afbf.plot(maps, "direction", image=image)
    assert [own.data.shape for own in layers(drawing, hv.Image)] == [image.shape, maps.hurst.shape]
    dx, dy = np.diff(layers(drawing, hv.Curve)[0].array()[:2], axis=0)[0]
    assert np.cos(np.arctan2(dy, dx) - maps.direction[0, 0].item()) == pytest.approx(0, abs=1e-6)


def test_a_study_is_drawn_by_group_and_a_comparison_by_measure():
    fields = afbf.simulate(afbf.isotropic(0.5), 65, samples=2, seed=1)
    halves = {"l": (0, 65, 0, 40), "r": (0, 65, 25, 65)}
    table = afbf.analyse(fields, afbf.Radon(), regions=halves, groups=["b", "a"])
    (points,) = layers(afbf.plot(table, "band_anisotropy"), hv.Scatter)
    assert points["value"] == pytest.approx(table.band_anisotropy.values)
    assert points["position"].round().tolist() == [1, 1, 0, 0]
    comparison = afbf.compare(table, by="region", measures=["band_anisotropy", "direction"])
    plain, angular = (
        layers(afbf.plot(comparison, name), hv.Scatter)[0]["difference"].item()
        for name in comparison.measure.values
    )
    slopes = afbf.compare(table, by="region", measures=["band_hurst", "variogram_hurst"])
    (sizes,) = layers(afbf.plot(slopes, "difference"), hv.Scatter)
    assert sorted(sizes["difference"]) == pytest.approx(sorted(slopes.effect_size.values))
    assert [plain, np.radians(angular)] == pytest.approx(comparison.difference.values)

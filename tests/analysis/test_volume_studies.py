"""Volumes in studies, sweeps, reports, plots, explanations and the command line."""

import csv

import holoviews as hv
import numpy as np
import pytest
import tifffile

import afbf
from afbf.cli import main
from afbf.plots.volumes import on_disc

MODEL = afbf.VolumeField(afbf.profiles.smooth(0.7, 0.3), axis=(1, 0, 0))
PLAIN = afbf.VolumeWhittle(noise=False, blur=False, roll_off=False)


@pytest.fixture(scope="module")
def volumes():
    return afbf.simulate(MODEL, 49, samples=2, seed=1)


@pytest.fixture(scope="module")
def fit(volumes):
    return afbf.estimate(volumes[0], PLAIN)


def test_a_study_has_a_row_for_each_volume(volumes, fit, tmp_path):
    table = afbf.analyse(list(volumes))
    assert "volume_whittle" in table.attrs["estimator"]
    texture = afbf.measure(volumes[0])
    assert table.hurst_mean[0].item() == pytest.approx(fit.hurst_mean.item(), abs=0.03)
    assert table.fabric_anisotropy[0] == texture.fabric_anisotropy
    assert table.fabric_direction_3_x[0] == texture.fabric_direction[2, 0] > 0.99
    assert (table.smoothest_x > 0.9).all()
    afbf.report(table, tmp_path / "study.html")
    assert "spherical harmonics" in (tmp_path / "study.html").read_text()


def test_a_plain_array_is_one_volume_if_the_estimator_says_so(volumes, fit):
    table = afbf.analyse(volumes[0].values, PLAIN)
    assert table.hurst_mean.item() == pytest.approx(fit.hurst_mean.item())


@pytest.mark.slow
def test_the_command_fits_and_reports_a_volume(volumes, tmp_path):
    tifffile.imwrite(scan := tmp_path / "scan.tif", volumes[0].values)
    table, page = tmp_path / "table.csv", tmp_path / "page.html"
    assert main(["estimate", str(scan), "--volume", "-o", str(table), "--report", str(page)]) == 0
    rows = list(csv.DictReader(table.read_text("utf-8-sig").splitlines()))
    assert [row["direction"] for row in rows] == ["x", "y", "z"]
    assert [float(row["hurst"]) for row in rows] == pytest.approx([0.7, 0.3, 0.3], abs=0.15)
    assert float(rows[0]["fabric_direction_3_x"]) > 0.99
    for words in ("h over the sphere", "Fabric", "Slice at x", "degree of anisotropy", "voxels"):
        assert words in page.read_text()
    assert main(["estimate", str(scan), "--volume", "--no-fit", "-o", str(table)]) == 0
    assert "fabric_anisotropy" in table.read_text("utf-8-sig")


@pytest.mark.parametrize("mode", [{"samples": 3}, {}])
def test_sweeps_sample_and_predict(mode):
    estimator = {"kind": "volume_whittle", "noise": False, "blur": False, "roll_off": False}
    model = {"kind": "example_volume", "h1": 0.6, "h2": 0.4}
    result = afbf.sweep({"shape": 33, "model": model, "estimator": estimator, **mode}, workers=1)
    np.testing.assert_allclose(result.truth.values.ravel(), [0.4, 0.4, 0.6])
    assert 0.01 < result.rmse.min() <= result.rmse.max() < 0.15


def test_results_are_explained(volumes, fit):
    said = afbf.explain(fit)
    assert "h depends on direction" in said
    assert f"{fit.hurst_max:.2f} along ({fit.smoothest[0]:.2f}, " in said
    assert [row["Direction"] for row in said.table] == ["x", "y", "z"]
    said = afbf.explain(afbf.measure(volumes[0]))
    assert "least along (1.00, " in said
    assert len(said.table) == 3


def test_the_sphere_shows_each_direction_where_it_lies(volumes, fit):
    drawing = afbf.plot(fit, "hurst_map")
    picture = drawing.traverse(specs=[hv.Image])[0]
    for vector, hurst in zip(0.999 * on_disc(np.eye(3)), fit.hurst.values, strict=True):
        assert picture[tuple(0.99 * vector)] == pytest.approx(hurst, abs=0.01)
    np.testing.assert_allclose(on_disc(np.array([[0.6, 0, -0.8]])), [[-(0.2**0.5), 0]])
    for result in (fit, afbf.measure(volumes[0])):
        assert hv.render(afbf.plot(result), backend="bokeh")

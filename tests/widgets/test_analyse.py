"""The Analyse view without a browser."""

import csv
import io
import json
import re
from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import afbf
from afbf import AFBFError, widgets
from afbf.analysis import Region, read_regions
from afbf.core import descriptions
from afbf.estimators.base import hurst_variables, true_hurst
from afbf.extend import Estimator, Range, register
from afbf.widgets import upload
from afbf.widgets.analyse import library
from afbf.widgets.analyse.settings import AnalyseSettings
from afbf.widgets.charts import is_dimmed

pytestmark = pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")

FIELD = afbf.simulate(afbf.isotropic(0.4), (65, 80), seed=1).values


def npy(values):
    np.save(file := io.BytesIO(), values)
    return file.getvalue()


def started(*arguments, **values):
    view = widgets.AnalyseView(*arguments, **values)
    view.__panel__()
    view._folds["model"].collapsed = False
    return view


def download(view, label):
    buttons = [*view._downloads, *view._study._downloads]
    return next(button for button in buttons if label in button.label).callback().read()


def chart(view, name):
    return next(own for own in view._board.charts if own.name == name).element


def test_a_sheet_in_the_folder_gives_the_groups_and_a_drawn_region_keeps_to_its_image(tmp_path):
    for name, image in (("large", FIELD), ("small", FIELD[:40, :40])):
        np.save(tmp_path / f"{name}.npy", image)
    (tmp_path / "groups.csv").write_text("file,group\nlarge,a\nsmall,b")
    view = started(tmp_path, sectors=2)
    view._regions._box_drawn((0.2, 0.1, 0.9, 0.7))
    assert view.table.group.values.tolist() == ["a", "b"]
    assert view.table.image.values.tolist() == ["large.npy [region 1]", "small.npy"]


@pytest.mark.slow
def test_the_code_for_a_study_names_the_uploads_and_gives_its_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    view = started(sectors=2, page_shown="study")
    for name, image in (("a.npy", FIELD), ("b.npy", FIELD[:50])):
        np.save(name, image)
        view._files.take(name, npy(image))
    code = view._study._code._text
    assert len(code) < 200
    exec(code, names := {})
    assert names["fits"].hurst_mean.values == pytest.approx(view.table.hurst_mean.values)


def test_opening_the_page_of_local_maps_makes_them():
    view = started(FIELD, sectors=2)
    assert "local_maps" not in view.code
    view.settings.set(page_shown="maps")
    assert "local_maps" in view.code
    assert chart(view, "local-hurst") is not None


@pytest.mark.slow
def test_the_code_on_show_gives_the_result_and_every_download_records_how():
    view = started(FIELD, sectors=2, region="0.1 0.1 0.9 0.1 0.5 0.8", maps=True)
    exec(view.code, names := {"image": afbf.core.rasters.with_coordinates(FIELD)})
    xr.testing.assert_identical(names["result"], view.result)
    mask = afbf.polygon_mask(names["image"], [0.1, 0.9, 0.5], [0.1, 0.1, 0.8])
    expected = afbf.estimate(names["image"], afbf.Whittle(2), mask=mask)
    assert view.result.hurst.values == pytest.approx(expected.hurst.values)

    stored = xr.load_dataset(io.BytesIO(download(view, "netCDF")))
    assert np.array_equal(read_regions(stored.regions.encode())[0].pixels(FIELD.shape), mask)
    assert stored.local_hurst.dims == ("y", "x")
    assert (stored.verdict, stored.estimator) == (expected.verdict, expected.estimator)
    row = next(csv.DictReader(io.StringIO(download(view, "table (CSV)").decode("utf-8-sig"))))
    assert (row["verdict"], row["estimator"]) == (expected.verdict, expected.estimator)
    assert "polygon" in row["outline"]
    assert row["outline"] in download(view, "report (HTML)").decode()


@pytest.mark.parametrize(
    ("query", "call"),
    [
        ({}, "afbf.Whittle()"),
        ({"sectors": "6"}, "afbf.Whittle(sectors=6)"),
        ({"sectors": "4", "shape": "auto", "noise": "no"}, "afbf.Whittle(noise=False)"),
        ({"estimator": "smooth", "shortest": "3"}, "afbf.Whittle(harmonics=2, scales=(3, 256))"),
        ({"estimator": "radon", "subsample": "4"}, "afbf.Radon(subsample=4)"),
        ({"shortest": "1", "longest": "9", "scale_units": "mm"}, "scales=(1, 9), units='mm')"),
        ({"blur": "false", "maps": "true", "page_shown": "image"}, "afbf.Whittle(blur=False)"),
    ],
)
def test_links_name_the_estimator_and_come_back_whole(query, call):
    first, second = widgets.AnalyseView(), widgets.AnalyseView()
    for name, text in query.items():
        first.settings.set_from_text(name, text)
    for name, text in first.settings.to_query().items():
        second.settings.set_from_text(name, text)
    assert call in first.code
    names = first.settings.names()
    assert [getattr(second.settings, n) for n in names] == [
        getattr(first.settings, n) for n in names
    ]


def test_a_bad_region_in_a_link_is_refused():
    for name in ("region", "regions"):
        with pytest.raises(AFBFError, match="region"):
            AnalyseSettings().set_from_text(name, "abc")


def test_a_newly_registered_estimator_is_in_the_menu_and_is_used(monkeypatch):
    descriptions.kinds()
    monkeypatch.setattr(descriptions, "_DECLARATIONS", dict(descriptions._DECLARATIONS))

    @register("estimator", "guess", label="A guess", parameters={"h": Range(0.1, 0.9, 0.01, "h")})
    @dataclass(frozen=True)
    class Guess(Estimator):
        h: float = 0.5

        def fit(self, raster):
            variables = hurst_variables("angle", np.array([self.h]), np.array([0.1]))
            return xr.Dataset(variables, {"angle": [0.0]})

        def truth(self, model):
            return true_hurst(model, [0.0])

    view = started(FIELD, estimator="guess", guess_h=0.77)
    assert view.settings.param.estimator.names["A guess"] == "guess"
    assert view.result.hurst.item() == view.table.hurst_mean.item() == 0.77
    assert "h = 0.77" in view._verdict.object
    assert "A guess" in download(view, "report (HTML)").decode()


@pytest.mark.parametrize(
    "link", [{"regions": "a: 5 45 10 70"}, {"region": "0.12 0.245 0.88 0.755"}]
)
def test_a_region_outlasts_a_link_its_upload_and_a_new_pixel_size(link):
    view = started(estimator="radon", **link)
    view._files.take("a.npy", npy(FIELD))
    expected = afbf.estimate(FIELD[5:45, 10:70], afbf.Radon(subsample=1)).hurst.values
    assert view.result.hurst.values == pytest.approx(expected)
    view.settings.set(pixel_width=50, pixel_units="µm")
    assert view.result.hurst.values == pytest.approx(expected)
    assert view._values["image"].x[1] == 50


def test_the_table_waits_for_a_links_region_and_dims_when_the_settings_fail():
    view = started(estimator="radon", region="0.12 0.245 0.88 0.755", page_shown="study")
    view._files.take("a.npy", npy(FIELD))
    assert view._study._grid.value.region.tolist() == ["region"]
    assert view.table.pixels.item() == 40 * 60
    view.settings.set(estimator="sectors", shortest=1, scale_units="mm")
    assert "Give both" in view._files._held.object
    assert is_dimmed(view._study._grid)


def test_regions_are_drawn_added_saved_and_loaded():
    view = started(FIELD, estimator="radon")
    box, lasso = view._regions.streams
    box.event(bounds=(0.12, 0.245, 0.88, 0.755))
    view._regions._menu.value = ""
    lasso.event(geometry=np.array([[-1, -1], [0.5, 0], [0, 0.5]]))
    view._regions._load("ring.npy", npy(FIELD > 0))
    assert view.settings.regions.startswith("region 1: 5 45 10 70\nregion 2: 0,65 40,64.5 ")
    assert view.table.region.values.tolist() == ["region 1", "region 2", "ring"]

    other = started(FIELD, estimator="radon")
    other._regions._load("saved.json", view._regions._saved())
    assert other._regions.everything() == view._regions.everything()
    assert other._regions.shown() == Region("region 1", box=(5, 45, 10, 70))


@pytest.mark.slow
def test_a_misfit_shows_the_band_anisotropy_and_nothing_of_h():
    y, x = np.mgrid[:96, :96]
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=x.shape), (0.7, 4))
    view = started(100 * (np.hypot(x - 48, 2 * (y - 48)) < 40) + noise)
    assert f"Band anisotropy {view.result.band_anisotropy:.2f}" in view._verdict.object
    assert not re.search("fractal dimension|depends on direction|Mean h", view._verdict.object)
    assert chart(view, "hurst").opts.get("plot").kwargs["title"] == "Band anisotropy"
    assert chart(view, "weight").opts.get("plot").kwargs["title"].startswith("Signature")
    assert view._verdict.object.index("Apparent h") < view._verdict.object.index("Band aniso")


def test_window_and_level_change_the_picture_and_not_the_fit():
    view = started(FIELD, estimator="radon")
    fit, (low, high) = view.result, chart(view, "image").get(0).opts.get("plot").kwargs["clim"]
    view.settings.set(level=75, window=50)
    clim = chart(view, "image").get(0).opts.get("plot").kwargs["clim"]
    assert clim == pytest.approx(((low + high) / 2, high))
    assert view.result is fit


def test_the_readers_options_reach_the_fit_and_the_table():
    holed = np.where(np.arange(65)[:, None] < 6, -9999, FIELD)
    np.savez(file := io.BytesIO(), height=holed, phase=FIELD.T)
    view = started(estimator="radon", variable="height", missing="-9999")
    view._files.take("two.npz", file.getvalue())
    expected = afbf.estimate(FIELD[6:], afbf.Radon(subsample=1))
    assert view.result.hurst.values == pytest.approx(expected.hurst.values)
    assert view.table.pixels.item() == 59 * 80
    assert json.loads(view.table.read) == {"variable": "height", "missing": [-9999]}


def test_groups_are_set_or_read_without_fitting_again(monkeypatch):
    fields = afbf.simulate(afbf.isotropic(0.5), 65, samples=3, seed=1)
    view = started(dict(zip("abc", fields, strict=True)), estimator="radon", page_shown="study")
    monkeypatch.setattr(afbf.Radon, "fit", None)
    view._files.take("groups.csv", b"file;group\na;x\nb;x\nnobody;y\n")
    assert "match no file: nobody" in view._study._cautions.object
    view._study._assign([2], "group", "<y>")
    assert view.table.group.values.tolist() == ["x", "x", "<y>"]
    assert not view.table.error.any()
    assert "Mean of &lt;y&gt;" in view._study._numbers.object


def test_uploads_are_capped_in_number_and_size_and_the_caps_are_stated(monkeypatch):
    view = started(estimator="radon")
    assert "0 of 200 files, 0 of 512 MB; 128 MB each" in view._files._held.object
    monkeypatch.setattr(library, "MOST_FILES", 2)
    monkeypatch.setattr(library, "MOST_BYTES_IN_ALL", 10)
    for name, content in (
        ("a", b"1234"),
        ("a", b"1234"),
        ("b", b"1234567"),
        ("a", b"5"),
        ("c", b"6"),
    ):
        view._files.take(name, content)
    assert list(view._library.images) == ["a", "a (2)"]
    assert re.search("b was not added.* in all.*c was not added.*2 files", view._files._held.object)


def test_the_server_sorts_out_files_that_arrive_together_and_checks_their_size(monkeypatch):
    monkeypatch.setattr(upload, "MOST_UPLOAD_BYTES", 10)
    files, refusals = [], []
    zone = upload.Upload(lambda *file: files.append(file), refusals.append)
    for number in range(1, 5):
        for name, chunks in (("large", 4), ("C:\\scans\\small", 2)):
            data = {
                "name": name,
                "chunk": number,
                "total_chunks": chunks,
                "data": name[-4:].encode(),
            }
            if number <= chunks:
                zone._process_event(type("Event", (), {"event_name": "upload_event", "data": data}))
    assert (files, len(refusals)) == ([("small", b"mallmall")], 1)

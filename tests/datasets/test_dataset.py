import json
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import afbf
from afbf.cli import main
from afbf.datasets import open_dataset, run
from afbf.datasets.recipe import Recipe
from afbf.datasets.storage import Folder
from afbf.extend import Sampler

FORMAT_1 = Path(__file__).parent / "data" / "format-1"
#: The quickest items to draw.
QUICK = {"families": "steps", "method": afbf.TurningBands(0.3), "seed": 7}


@pytest.fixture(scope="module")
def eight():
    return afbf.dataset(8, (6, 9), workers=2, **QUICK)


@pytest.fixture
def drawn(monkeypatch):
    """The numbers of the items that get drawn, in this process and three to a file."""
    numbers, item = [], Recipe.item

    def recorded(self, number):
        numbers.append(number)
        return item(self, number)

    monkeypatch.setattr(run, "_FEW_ITEMS", 100)
    monkeypatch.setattr(run, "_FILE_BYTES", 3 * run._LABEL_BYTES)
    monkeypatch.setattr(Recipe, "item", recorded)
    return numbers


def test_labels_are_those_of_the_model_that_drew_the_image():
    ranges = {"noise": (0.1, 1), "bits": 12}
    items = afbf.dataset(2, (12, 17), families="fourier", pieces=2, instrument=ranges, seed=1)
    for _, item in items.groupby("item"):
        item = item.squeeze("item")
        model, camera = (afbf.from_description(item[n].item()) for n in ("model", "instrument"))
        again = afbf.simulate(model, (12, 17), seed=item.seed.item(), instrument=camera)
        np.testing.assert_allclose(item.image, again, rtol=1e-6, atol=1e-9)
        np.testing.assert_array_equal(item.y, again.y)
        np.testing.assert_allclose(item.hurst, model.hurst(item.angle))
        np.testing.assert_allclose(item.topothesy, model.topothesy(item.angle))
        wanted = [model.hurst.mean, item.hurst.min(), item.hurst.max()]
        np.testing.assert_allclose([item.hurst_mean, item.hurst_min, item.hurst_max], wanted, 1e-3)
        assert (item.noise, camera.bits, item.family) == (camera.noise, 12, "fourier")


@pytest.mark.slow
def test_an_item_depends_on_its_seed_and_number_alone(eight, tmp_path, drawn):
    stored = afbf.dataset(4, (6, 9), out=tmp_path / "set", workers=1, **QUICK)
    assert stored.image.chunks[0] == (3, 1)
    xr.testing.assert_identical(stored.load(), eight.isel(item=slice(4)))
    assert len(set(eight.model.values)) == len(set(eight.seed.values)) == 8
    other = afbf.dataset(2, (6, 9), **{**QUICK, "seed": 8})
    assert not set(other.model.values) & set(eight.model.values)


@pytest.mark.slow
def test_an_instrument_degrades_the_same_textures(eight):
    noisy = afbf.dataset(2, (6, 9), instrument={"noise": (0.01, 0.02)}, **QUICK)
    assert (noisy.model == eight.model).all()
    assert 0.003 < float((noisy.image - eight.image).std() / eight.image[:2].diff("x").std()) < 0.05


def test_only_missing_items_are_drawn(eight, tmp_path, drawn):
    afbf.dataset(7, (6, 9), out=tmp_path, **QUICK)
    (tmp_path / "items-00000003-00000005.nc").unlink()
    (leftover := tmp_path / ".items-00000003-00000005-0a1b2c3d.nc").touch()
    assert open_dataset(tmp_path)["item"].values.tolist() == [0, 1, 2, 6]
    drawn.clear()
    reports = []
    options = {**QUICK, "seed": None, "callback": reports.append}
    xr.testing.assert_identical(afbf.dataset(8, (6, 9), out=tmp_path, **options).load(), eight)
    assert sorted(drawn) == [3, 4, 5, 7]
    assert (reports[0].done, reports[-1].done, reports[-1].total) == (4, 8, 8)
    assert not leftover.exists()
    assert afbf.dataset(2, (6, 9), out=tmp_path, **QUICK).sizes["item"] == 2
    assert (len(drawn), open_dataset(tmp_path).sizes["item"]) == (4, 8)


def test_cancel_keeps_the_items_so_far(eight, tmp_path, drawn, monkeypatch):
    cancel, write = threading.Event(), Folder.write
    monkeypatch.setattr(Folder, "write", lambda *given: (write(*given), cancel.set()))
    some = afbf.dataset(8, (6, 9), out=tmp_path, workers=1, cancel=cancel, **QUICK)
    assert 3 <= some.sizes["item"] < 8
    xr.testing.assert_identical(afbf.dataset(8, (6, 9), out=tmp_path, **QUICK).load(), eight)
    assert not afbf.dataset(8, (6, 9), out=tmp_path / "none", cancel=cancel, **QUICK).data_vars


def test_a_failure_names_its_item_and_loses_none_before_it(tmp_path, drawn, monkeypatch):
    item = Recipe.item
    monkeypatch.setattr(Recipe, "item", lambda self, k: item(self, k) if k != 4 else 1 / 0)
    with pytest.raises(afbf.AFBFError, match=r"Item 4 .*ZeroDivisionError"):
        afbf.dataset(8, (6, 9), out=tmp_path, **QUICK)
    assert open_dataset(tmp_path).sizes["item"] == 4


def test_inaccurate_items_are_flagged(monkeypatch):
    monkeypatch.setattr(Sampler, "warning", lambda _: "The variogram is off.")
    with pytest.warns(afbf.AFBFWarning, match="1 of the new items"):
        items = afbf.dataset(1, 6, **QUICK)
    assert "variogram is off" in items.warning.item()


def test_another_data_set_is_replaced_only_when_asked(tmp_path, drawn):
    afbf.dataset(4, 6, out=tmp_path, **QUICK)
    (own := tmp_path / "notes.txt").touch()
    with pytest.raises(afbf.AFBFError, match=r"contrast = 10\.0"):
        afbf.dataset(2, 6, out=tmp_path, contrast=1, **QUICK)
    afbf.dataset(2, 6, out=tmp_path, contrast=1, overwrite=True, **QUICK)
    np.testing.assert_array_equal(open_dataset(tmp_path).topothesy, np.ones((2, 180)))
    assert own.exists()


def test_a_second_writer_is_refused(tmp_path):
    with Folder(tmp_path).writing(), pytest.raises(afbf.AFBFError, match="Another data set"):
        afbf.dataset(1, 6, out=tmp_path, **QUICK)


def test_foreign_damaged_and_later_files_are_named(tmp_path, drawn):
    for name, seed in (("ours", 1), ("theirs", 2)):
        afbf.dataset(4, 6, out=tmp_path / name, **{**QUICK, "seed": seed})
    first, last = sorted((tmp_path / "ours").glob("items-*"))
    shutil.copy(tmp_path / "theirs" / last.name, last)
    with pytest.raises(afbf.AFBFError, match="another data set"):
        open_dataset(last.parent).load()
    last.write_bytes(last.read_bytes()[:2000])
    with pytest.raises(afbf.AFBFError, match=f"{last.name} is damaged"):
        open_dataset(last.parent).load()
    xr.load_dataset(first).assign_attrs(format="2").to_netcdf(first, engine="h5netcdf")
    with pytest.raises(afbf.AFBFError, match="later afbf"):
        open_dataset(last.parent)
    with pytest.raises(afbf.AFBFError, match="no items"):
        open_dataset(tmp_path)


def test_zeros_in_a_files_heap_are_refused(tmp_path, zeroed_heaps):
    (stored,) = FORMAT_1.glob("items-*")
    for content in zeroed_heaps(stored.read_bytes()):
        (tmp_path / stored.name).write_bytes(content)
        with pytest.raises(afbf.AFBFError, match=f"{stored.name} is damaged"):
            open_dataset(tmp_path).load()


def test_format_1_opens_and_its_recipe_still_gives_its_items(tmp_path):
    stored = open_dataset(FORMAT_1).load()
    assert set(stored.family.values) == {"steps", "smooth_steps", "ridges", "fourier"}
    settings = json.loads(stored.attrs["recipe"])
    settings["method"] = afbf.from_description(settings["method"])
    again = afbf.dataset(4, **settings)
    for name, variable in stored.data_vars.items():
        if variable.dtype.kind in "fi":
            np.testing.assert_allclose(again[name], variable, rtol=1e-5, atol=1e-5, err_msg=name)
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    assert afbf.dataset(5, out=tmp_path, **settings).load().sizes["item"] == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": 0}, "count"),
        ({"families": "waves"}, "families must be one of"),
        ({"families": []}, "families must be one of"),
        ({"hurst": (0.8, 0.2)}, "in that order"),
        ({"hurst": 0.5}, "least, greatest"),
        ({"uniform": "mean"}, "uniform"),
        ({"contrast": 0.5}, "contrast"),
        ({"instrument": "blur"}, "instrument must be"),
        ({"instrument": {"blurr": 1}}, "Did you mean 'blur'"),
        ({"instrument": {"blur": (2, 1)}}, "low, high"),
        ({"instrument": {"blur": (-1, 1)}}, "blur must be"),
        ({"instrument": {"bits": (4.5, 8)}}, "whole number"),
        ({"instrument": {"roll_off": (0, 32)}}, "roll_off"),
        ({"instrument": True, "method": afbf.TurningBands()}, "cannot draw a field with blur"),
        ({"method": afbf.Stein()}, "isotropic"),
        ({"count": 10**8, "shape": 512}, "Give out="),
        ({"out": __file__}, "is a file"),
        ({"out": 3}, "no path"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(afbf.AFBFError, match=message):
        afbf.dataset(**{"count": 2, "shape": 8, **options})


def test_more_than_the_disk_holds_is_refused(tmp_path):
    with pytest.raises(afbf.AFBFError, match="GB free"):
        afbf.dataset(10**8, 2048, out=tmp_path)


def test_the_command_writes_what_the_function_does(tmp_path, capsys):
    words = "--shape 6 9 --families steps --method turning_bands(0.3) --seed 7 -q --uniform least"
    command = ["dataset", "2", "-o", str(tmp_path), *words.split(), "--instrument"]
    assert main([*command, "noise=0,0.5", "bits=8", "scan_axis=rows,columns"]) == 0
    assert "2 images of 6 × 9, seed 7" in capsys.readouterr().out
    ranges = {"noise": (0, 0.5), "bits": 8, "scan_axis": ["rows", "columns"]}
    wanted = afbf.dataset(2, (6, 9), uniform="least", instrument=ranges, **QUICK)
    xr.testing.assert_identical(open_dataset(tmp_path).load(), wanted)
    assert main([*command, "noise"]) == 2
    assert "blur=0,1.5" in capsys.readouterr().err

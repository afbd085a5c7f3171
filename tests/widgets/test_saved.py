"""Save study, and the opening of what it wrote."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import afbf
from afbf import widgets
from afbf.widgets.analyse import library

pytestmark = pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")

FIELDS = afbf.simulate(afbf.isotropic(0.4), 48, samples=2, seed=1).values
FORMAT_1 = Path(__file__).parent / "data" / "format-1.afbf"


def npy(values):
    np.save(file := io.BytesIO(), values.astype("float32"))
    return file.getvalue()


def started(*arguments, **values):
    view = widgets.AnalyseView(*arguments, estimator="radon", page_shown="study", **values)
    view.__panel__()
    return view


def study():
    view = started(regions="top: 0 40 0 48", primary="band_hurst")
    view._files.take("a.npy", npy(FIELDS[0]))
    view._files.take("ß b.npy", npy(FIELDS[1]))
    view._files.take("groups.csv", "file,group,age\na,old,70\nß b,young,30".encode())
    view._regions._load("inside.npy", npy(np.pad(np.ones((40, 40)), 4)))
    return view


def altered(change):
    with zipfile.ZipFile(FORMAT_1) as old, zipfile.ZipFile(file := io.BytesIO(), "w") as new:
        for name in old.namelist():
            content = old.read(name)
            if name == "study.json":
                change(description := json.loads(content))
                content = json.dumps(description)
            new.writestr(name, content)
    return file.getvalue()


def test_a_saved_study_comes_back_whole_without_fitting_again(monkeypatch):
    first, second = study(), started(subsample=2)
    assert first._files.unsaved
    content = first._files._save_button.callback().read()
    assert not first._files.unsaved
    monkeypatch.setattr(afbf.Radon, "fit", None)
    second._files.take("renamed.zip", content)
    xr.testing.assert_identical(second.table, first.table)
    assert second.settings.to_query() == first.settings.to_query() and not second._files.unsaved
    second._study._assign([0], "group", "other")
    assert second._files.unsaved


def test_a_study_of_format_1_opens():
    view = started()
    view._files.take("study.afbf", FORMAT_1.read_bytes())
    assert view.table.group.values.tolist() == ["old", "old", "young", "young"]
    assert view.table.region.values.tolist() == ["top", "inside"] * 2
    expected = afbf.estimate(FIELDS[0, :40].astype("float32"), afbf.Radon(subsample=1))
    assert view.table.hurst_mean_as_fitted[0] == pytest.approx(expected.hurst.mean().item())
    assert view.settings.primary == "band_hurst" and view.table.age[2] == 30


def test_another_versions_results_are_computed_anew():
    def age(description):
        description["afbf_version"] = "0.0.1"
        description["results"]["a.npy"][0][0]["variogram_hurst"] = 99.0

    view = started()
    view._files.take("study.afbf", altered(age))
    assert view.table.variogram_hurst[0] < 1 and "saved by afbf 0.0.1" in view._files._held.object


def test_arrays_from_a_notebook_are_saved_too():
    first, second = started({"a": FIELDS[0], "b": FIELDS[1]}), started(subsample=2)
    second._files.take("study.afbf", first._files._save_button.callback().read())
    second.settings.set(page_shown="image")
    assert second.result.hurst.values == pytest.approx(first.result.hurst.values)


def test_unsaved_work_is_not_replaced():
    view = started({"mine": FIELDS[0]})
    view._files.take("study.afbf", FORMAT_1.read_bytes())
    assert list(view._library.images) == ["mine"] and "not saved" in view._files._held.object


def set_thumbnail(description):
    description["results"]["a.npy"][0][0]["thumbnail"] = '" onerror="alert(1)'


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: FORMAT_1.read_bytes()[:-200], "damaged"),
        (lambda: b"", "damaged"),
        (lambda: altered(lambda d: d.update(format=2)), "newer afbf"),
        (lambda: altered(lambda d: d.update(images=["a.npy", "ß b.npy", "c"])), "damaged"),
        (lambda: altered(lambda d: d.update(groups=[{"file": 3}])), "damaged"),
        (lambda: altered(lambda d: d.update(masks="[")), "study.afbf"),
        (lambda: altered(lambda d: d["settings"].update(sectors="900")), "sectors must be"),
        (lambda: altered(set_thumbnail), "damaged"),
    ],
    ids=["cut", "empty", "newer", "missing", "groups", "masks", "setting", "markup"],
)
def test_a_bad_file_is_refused_and_changes_nothing(content, message):
    view = widgets.AnalyseView(estimator="radon")
    view._files.take("study.afbf", content())
    assert message in view._files._held.object
    assert not view._library.images and view.settings.to_query() == {"estimator": "radon"}


def test_the_caps_on_uploads_hold_for_what_it_unpacks_to(monkeypatch):
    monkeypatch.setattr(library, "MOST_BYTES_IN_ALL", 10_000)
    view = widgets.AnalyseView()
    view._files.take("study.afbf", FORMAT_1.read_bytes())
    assert "unpacks to more" in view._files._held.object and not view._library.images

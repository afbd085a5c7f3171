import codecs
import re
from contextlib import suppress
from urllib.parse import quote

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import afbf
from afbf.sweeps import Study, presets, sweep

BASE = {"shape": 33, "model": {"kind": "isotropic", "hurst": 0.5}, "estimator": "radon"}
TOML = """format = 1
title = "Biermé"
shape = 33
model = { kind = "two_cone" }
estimator = { kind = "radon" }

[axes]
model.h_h = [0.2, 0.5]
model.h_v = [0.7]
"""


@given(
    title=st.text(st.characters(codec="utf-8", exclude_characters="\0")),
    seed=st.integers(0, 2**63 - 1),
    hursts=st.lists(st.floats(0.01, 0.99), min_size=1, max_size=4, unique=True),
)
def test_every_form_round_trips(title, seed, hursts):
    axes = {"model.hurst": hursts, "shape": [33, [17, 33]], "model.kind": ["isotropic"]}
    study = Study(BASE | {"title": title, "seed": seed, "axes": axes})
    query = study.to_query()
    assert quote(query, safe="") == query
    copies = [Study(study.to_dict()), Study.from_query(query), Study.load(study.to_toml().encode())]
    assert {study, *copies} == {study}


def test_nested_and_dotted_axes_are_the_same():
    dotted = Study(BASE | {"axes": {"model.hurst": [0.25, 0.5], "estimator.subsample": [0, 1]}})
    axes = {"model": {"hurst": np.array([0.25, 0.5])}, "estimator": {"subsample": range(2)}}
    assert Study(BASE | {"axes": axes}) == dotted


def test_objects_stand_in_for_descriptions():
    model, estimator = afbf.two_cone(0.7, 0.2), afbf.Radon(subsample=1)
    axes = {"simulator": [None, afbf.Spectral()]}
    study = Study({"shape": 33, "model": model, "estimator": estimator, "axes": axes})
    assert study.cell(simulator="true_field") == (model, None, estimator, (33, 33), 0)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"), [(b"", "utf-8"), (codecs.BOM_UTF8, "utf-8"), (b"", "utf-16")]
)
def test_files_saved_on_windows_load(tmp_path, newline, mark, encoding):
    (path := tmp_path / "a.toml").write_bytes(mark + TOML.replace("\n", newline).encode(encoding))
    assert Study.load(path) == Study.from_toml(TOML)


def test_clashing_names_take_more_of_their_keys():
    axes = {
        "model.hurst.kind": ["linear", "smooth"],
        "simulator.kind": ["spectral"],
        "model.topothesy.values.1": [2, 3],
        "estimator.subsample": [0],
    }
    hurst = afbf.describe(afbf.profiles.linear(0.2, 0.6))
    topothesy = afbf.describe(afbf.profiles.step([0, 1], [1, 1]))
    study = Study(BASE | {"model": {"kind": "afbf", "hurst": hurst, "topothesy": topothesy}})
    study = study.replace(axes=axes)
    assert list(study.axes) == ["hurst_kind", "simulator_kind", "values_1", "subsample"]
    wanted = afbf.AFBF(afbf.profiles.smooth(0.2, 0.6), afbf.profiles.step([0, 1], [1, 3]))
    assert study.cell(hurst_kind="smooth", values_1=3).model == wanted


def test_a_parameter_goes_to_the_kinds_that_take_it():
    axes = {"simulator": ["stein", "turning_bands"], "simulator.epsilon": [0.1, 0.2]}
    study = Study(BASE | {"samples": 10, "axes": axes})
    wanted = [afbf.Stein(), afbf.Stein(), afbf.TurningBands(0.1), afbf.TurningBands(0.2)]
    assert [cell.simulator for cell in study.cells()] == wanted
    assert (study.cell_count, study.field_count) == (4, 30)


def test_whole_descriptions_are_labelled_and_merged():
    entries = [{"subsample": 1}, {"kind": "whittle", "sectors": 2}, {"label": "plain"}]
    base = {"kind": "radon", "window": "hann"}
    study = Study(BASE | {"estimator": base, "axes": {"estimator": entries}})
    assert study.axes == {"estimator": ["subsample=1", "whittle(sectors=2)", "plain"]}
    assert study.cell(estimator="subsample=1").estimator == afbf.Radon(subsample=1, window="hann")
    assert study.cell(estimator="whittle(sectors=2)").estimator == afbf.Whittle(sectors=2)


def test_a_cell_is_found_by_rounded_coordinates_only():
    study = Study.from_toml(TOML)
    assert study.cell(h_h=np.float32(0.2)).model == afbf.two_cone(0.2, 0.7)
    for where, words in [({"h_h": 0.3}, "no value"), ({}, "h_h is missing"), ({"hh": 1}, "'h_h'")]:
        with pytest.raises(afbf.AFBFError, match=words):
            study.cell(**where)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sampels": 5}, "'sampels' is not a key of a study. Did you mean 'samples'?"),
        ({"format": 2, "novelty": 1}, "format is 2"),
        ({"samples": -1}, "samples must be"),
        ({"samples": 1}, "samples must be"),
        ({"seed": 2**63}, "seed is too large"),
        ({"shape": None}, "shape is missing"),
        ({"shape": 9, "estimator": {"kind": "radon", "subsample": 3}}, "estimator, at shape 9"),
        ({"shape": 10**6, "samples": 2}, "simulator, at shape"),
        ({"estimator": None, "samples": 5}, "estimator is missing"),
        ({"keep_estimates": True}, "keep_estimates needs samples"),
        ({"simulator": "true"}, "simulator.kind 'true' is unknown"),
        ({"model": afbf.AFBF(lambda theta: 0.5 + 0 * theta)}, "Python function"),
        ({"model": "brownian_sheet", "estimator": "sheet_axes", "shape": 65}, "Set samples"),
        ({"axes": {"model.hurts": [0.5]}}, "model.hurts is not a parameter"),
        ({"axes": {"modle.hurst": [0.5]}}, "Did you mean 'model'?"),
        ({"axes": {"samples": 5}}, "above [axes]"),
        ({"axes": {"model.hurst": [0.5, 1.5]}}, "model.hurst must be"),
        ({"axes": {"model.hurst": [0.5, np.nan]}}, "axes.model.hurst must be a finite"),
        ({"axes": {"model.hurst": [0.5, 0.5]}}, "axes.model.hurst holds 0.5 twice"),
        ({"axes": {"model.hurst": []}}, "axes.model.hurst must be a list"),
        ({"axes": {"model.hurst.low": [0.1]}}, "axes.model.hurst.low reaches into 0.5"),
        ({"axes": {"simulator": ["stein", "spectral"], "simulator.rule": ["a"]}}, "simulator.rule"),
        ({"axes": {"shape": range(9, 1009), "model.hurst": range(101)}}, "101,000 cells"),
        ({"samples": 10**7, "axes": {"shape": range(33, 44)}}, "110,000,000 fields"),
        ({"samples": 10**7, "keep_estimates": True, "axes": {"shape": [33, 34]}}, "keep_estimates"),
    ],
)
def test_a_bad_study_is_refused_before_any_work(tmp_path, drawn, changes, words):
    with pytest.raises(afbf.AFBFError, match=re.escape(words)):
        sweep(BASE | changes, out=tmp_path / "out.nc")
    assert not drawn and not list(tmp_path.iterdir())


def test_unreadable_sources_are_refused(tmp_path):
    query = Study(BASE).to_query()
    for load, words in [
        (lambda: Study.load(tmp_path / "absent.toml"), "absent.toml: no such file"),
        (lambda: Study.load(TOML.encode("cp1252")), "Line 2 .* UTF-8"),
        (lambda: Study.from_toml(TOML.replace("33", "3,3")), "line 3.*shape = 3,3"),
        (lambda: Study.from_query(query[:-6]), "cut short"),
        (lambda: Study.from_toml(TOML, most_cells=1), "2 cells, and the limit is 1"),
    ]:
        with pytest.raises(afbf.AFBFError, match=words):
            load()


WORDS = st.sampled_from(["kind", "hurst", "label", "isotropic", "afbf", "radon", "step", "0", ""])
JUNK = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 40) | st.floats() | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=6,
)
KEYS = ["shape", "model", "simulator", "estimator", "model.kind", "model.hurst", "model.hurst.0"]


@settings(max_examples=150)
@given(
    top=st.dictionaries(st.sampled_from([*KEYS[:4], "seed", "title", "format"]), JUNK, max_size=1),
    axes=st.dictionaries(st.sampled_from(KEYS), st.lists(JUNK, max_size=2), max_size=2),
)
def test_junk_gives_a_study_or_a_message(top, axes):
    with suppress(afbf.AFBFError):
        study = Study(BASE | top | {"axes": axes})
        assert Study.from_toml(study.to_toml()) == study


def test_presets():
    counts = {name: (study.cell_count, study.field_count) for name, study in presets().items()}
    assert counts == {
        "radon-against-whittle": (27, 900),
        "radon-table-1": (12, 3000),
        "radon-table-2": (24, 6000),
        "turning-bands-figure-5": (162, 0),
    }
    assert all(study.title for study in presets().values())

"""`afbf estimate` on studies, regions, profiles and the readers' options."""

import csv
import html
import io
import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import afbf
from afbf.analysis import write_regions
from afbf.cli import main

pytestmark = pytest.mark.filterwarnings("default::afbf.AFBFWarning")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("field.npy", afbf.simulate(afbf.isotropic(0.5), (65, 97), seed=1).values)
    return lambda *words: (main(["estimate", *map(str, words)]), *capsys.readouterr())


def rows_in(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.slow
def test_a_folder_with_regions_and_groups_gives_a_table_a_comparison_and_a_report(run):
    Path("scans").mkdir()
    for index in range(6):
        field = afbf.simulate(afbf.isotropic(0.3 + 0.4 * (index % 2)), 97, seed=index)
        np.save(f"scans/{index}.npy", field.values)
    sheet = ["File;Group", *(f"{k}.npy;{'ab'[k % 2]}" for k in range(6)), "9.npy;a"]
    Path("scans/groups.csv").write_text("\n".join(sheet), encoding="utf-16")
    write_regions({"top": (0, 48, 0, 97), "bottom": (48, 97, 0, 97)}, "regions.json")
    code, printed, errors = run(
        *("--region", "regions.json", "scans", "--groups", "scans/groups.csv", "--per-image"),
        *("--report", "study.html", "-o", "table.csv", "--estimator", "whittle(1)"),
    )
    rows = rows_in(Path("table.csv").read_text("utf-8-sig"))
    assert code == 0
    assert [(row["file"], row["region"], row["group"]) for row in rows[1:3]] == [
        ("scans/0.npy", "bottom", "a"),
        ("scans/1.npy", "top", "b"),
    ]
    expected = afbf.estimate(np.load("scans/1.npy")[:48], afbf.Whittle(1))
    assert float(rows[2]["hurst_mean"]) == pytest.approx(expected.hurst_mean.item())
    assert errors.count("match no file: 9.npy") == 1
    conclusion = re.search("The groups differ in h from the spectrum.*mean h", printed)[0]
    assert html.escape(conclusion) in Path("study.html").read_text("utf-8")


@pytest.mark.slow
def test_a_misfit_states_no_dimension_and_no_range_of_h(run, monkeypatch):
    y, x = np.mgrid[:96, :96]
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=x.shape), (0.7, 4))
    np.save("disc.npy", 100 * (np.hypot(x - 48, 2 * (y - 48)) < 40) + noise)
    good, bad = json.loads(run("field.npy", "disc.npy", "--json")[1])[::6]
    claims = ("fractal_dimension", "hurst_min", "hurst_max", "anisotropy", "hurst_p_value")
    assert None not in [good[name] for name in claims]
    assert [bad[name] for name in claims] == [None] * 5
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    printed = run("field.npy", "disc.npy")[1].split("disc.npy")[1]
    assert f"Band anisotropy {bad['band_anisotropy']:.2f}" in printed
    assert not re.search("fractal|hurst|depends", printed)


@pytest.mark.slow
def test_a_study_can_skip_the_fits_adjust_for_age_and_name_its_primary_measure(run):
    for k in range(8):
        np.save(f"s{k}.npy", afbf.simulate(afbf.isotropic(0.3 + 0.4 * (k > 3)), 48, seed=k).values)
    rows = [f"s{k},{'ab'[k > 3]},{50 + 7 * k % 11}" for k in range(8)]
    Path("g.csv").write_text("\n".join(["file,group,Age", *rows]))
    study = ("s?.npy", "--groups", "g.csv", "--no-fit", "--workers", "1", "--per-image")
    more = ("--covariates", "age", "--primary", "variogram_hurst", "--band", "3", "9")
    code, printed, _ = run(*study, *more, "-o", "t.json")
    assert code == 0 and printed.splitlines()[1].strip().startswith("h from the variogram, primary")
    assert "differ in the primary measure" in printed and "adjusted for age" in printed
    row = json.loads(Path("t.json").read_text())[1]
    assert (row["age"], row["hurst_mean"], row["band_units"]) == (57, None, "pixel")
    assert row["band_hurst"] == pytest.approx(
        afbf.measure(np.load("s1.npy"), (3, 9)).band_hurst.item()
    )
    code, _, errors = run(*study, "--covariates", "aeg")
    assert code == 2 and "Did you mean 'age'" in errors and "1/8" not in errors


def test_a_profile_is_named_and_measured_when_asked(run):
    signal = afbf.fbm(0.7, 2000, seed=1).values
    np.savetxt("stylus.txt", np.column_stack([np.arange(len(signal)), signal]))
    code, _, errors = run("stylus.txt")
    assert code == 1
    assert re.search("1-D profile.*--estimator quadratic_variations", errors)
    code, printed, _ = run(
        "stylus.txt", "--estimator", "quadratic_variations", "--report", "r.html"
    )
    expected = afbf.estimate(signal, afbf.QuadraticVariations()).hurst.item()
    assert (code, float(rows_in(printed)[0]["hurst"])) == (0, pytest.approx(expected))
    assert f"h = {expected:.2f}" in Path("r.html").read_text("utf-8")


def test_a_sentinel_is_warned_of_and_can_be_named(run):
    values = np.load("field.npy")
    values[:6] = -9999
    np.save("holes.npy", values)
    options = ["holes.npy", "--estimator", "radon"]
    assert "--missing -9999" in run(*options)[2]
    rows = rows_in(run(*options, "--missing=-9999")[1])
    with pytest.warns(afbf.AFBFWarning, match="Aliasing or noise"):
        expected = afbf.estimate(values[6:], afbf.Radon()).hurst
    assert [float(row["hurst"]) for row in rows] == pytest.approx(expected)
    assert json.loads(rows[0]["read"]) == {"missing": [-9999]}
    rows = rows_in(run(*options, "--missing", "-9999", "-3.4e+38")[1])
    assert json.loads(rows[0]["read"]) == {"missing": [-9999, -3.4e38]}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--region", 0, 9, 3], "four whole numbers"),
        (["--region", "nowhere.json"], "no such file"),
        (["--groups", "field.npy"], "Cannot read field.npy"),
        (["--report", "r.pdf"], "must end in .html"),
        (["--report", "nowhere/r.html"], "folder does not exist"),
    ],
)
def test_bad_options_fail_before_the_work(run, tmp_path, arguments, message):
    code, printed, errors = run("field.npy", *arguments)
    assert (code, printed, errors.count("\n")) == (2, "", 1)
    assert message in errors
    assert [path.name for path in tmp_path.iterdir()] == ["field.npy"]

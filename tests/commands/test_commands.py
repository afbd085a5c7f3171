import csv
import io
import json
import socket
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import afbf
from afbf.cli import main
from afbf.estimators.estimate import estimate_quietly

MODEL = afbf.two_cone(0.6, 0.45)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        return main(list(map(str, arguments))), *capsys.readouterr()

    return call


@pytest.fixture
def field(tmp_path):
    field = afbf.simulate(MODEL, (65, 97), seed=1)
    np.save(tmp_path / "field.npy", field.values)
    return field


@pytest.mark.parametrize("suffix", ["nc", "npy", "tif", "png"])
def test_simulate_writes_the_librarys_field(run, field, suffix):
    options = ["--model", "two_cone(0.6, h_v=0.45)", "--shape", 65, 97, "--seed", 1]
    assert run("simulate", *options, "-o", f"out.{suffix}")[0] == 0
    stored = afbf.read_image(f"out.{suffix}")
    assert np.corrcoef(stored.values.ravel(), field.values.ravel())[0, 1] > 1 - 1e-8
    if suffix != "npy":
        assert (afbf.from_description(stored.attrs["model"]), stored.attrs["seed"]) == (MODEL, "1")


def test_simulate_takes_nested_models_simulators_and_batches(run):
    model, method = "afbf(smooth(0.2, 0.6, rotation=-pi/6))", '{"kind": "turning_bands"}'
    options = ["--model", model, "--method", method, "--shape", 17, "--samples", 3]
    _, printed, _ = run("simulate", *options, "-o", "out.nc")
    expected = afbf.simulate(
        afbf.AFBF(afbf.profiles.smooth(0.2, 0.6, rotation=-np.pi / 6)),
        17,
        method=afbf.TurningBands(),
        samples=3,
        seed=int(printed.split()[-1]),
    )
    assert np.array_equal(xr.load_dataarray("out.nc"), expected)


def test_estimate_carries_on_past_a_bad_file_and_exits_non_zero(run, field, tmp_path):
    (tmp_path / "=cut.npy").write_bytes((tmp_path / "field.npy").read_bytes()[:999])
    code, printed, errors = run("estimate", "=cut.npy", "missing.png", "field.npy")
    rows = list(csv.DictReader(io.StringIO(printed)))
    assert code == 1
    assert [row["file"] for row in rows if row["error"]] == ["'=cut.npy", "missing.png"]
    assert [float(row["hurst"]) for row in rows[2:]] == pytest.approx(afbf.estimate(field).hurst)
    assert "missing.png" in errors
    assert "3/3 field.npy" in errors


def test_estimate_takes_a_region_an_estimator_and_json(run, field, tmp_path):
    options = ["--estimator", "radon(window=hann)", "--region", 0, 60, 10, 90]
    assert run("estimate", "field.npy", *options, "-o", "table.json")[0] == 0
    rows = json.loads((tmp_path / "table.json").read_text())
    expected = estimate_quietly(field[:60, 10:90], afbf.Radon(window="hann"))
    assert [row["hurst"] for row in rows] == pytest.approx(expected.hurst)
    assert [row["angle_degrees"] for row in rows] == [0, 90]
    assert json.loads(run("estimate", "field.npy", *options, "--json")[1]) == rows


def test_estimate_takes_a_mask(run, field):
    mask = afbf.polygon_mask(field, [0, 1, 0.8, 0.1], [0, 0, 0.6, 0.66])
    np.save("mask.npy", mask.values)
    rows = json.loads(run("estimate", "field.npy", "--mask", "mask.npy", "--json")[1])
    assert [row["hurst"] for row in rows] == pytest.approx(afbf.estimate(field, mask=mask).hurst)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["simulate", "-o", "a.nc", "--model", "isotropic(1.5)"], "between 0 and 1"),
        (["simulate", "-o", "a.nc", "--model", "open('a', 'w')"], "unknown"),
        (["simulate", "-o", "a.nc", "--model", "isotropic(0.5).x"], "Cannot read the model"),
        (["simulate", "-o", "a.nc", "--shape", 10**6], "GB of memory"),
        (["simulate", "-o", "a.gif", "--shape", 9], ".png"),
        (["simulate", "-o", "nowhere/a.nc", "--shape", 9], "folder does not exist"),
        (["estimate", "a.csv", "-o", "a.csv"], "one of the inputs"),
        (["estimate", "a.png", "--estimator", "whitle"], "Did you mean 'whittle'"),
        (["dashboard", "--port", 70_000], "--port must be"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_no_file(run, tmp_path, arguments, message):
    code, _, errors = run(*arguments)
    assert (code, errors.count("\n")) == (2, 1)
    assert message in errors
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        command = ["-m", "afbf", "dashboard", "--no-browser", "--port", str(taken.getsockname()[1])]
        ended = subprocess.run(
            [sys.executable, *command], capture_output=True, text=True, timeout=90
        )
    assert ended.returncode == 2
    assert "port is in use" in ended.stderr
    assert "Traceback" not in ended.stderr

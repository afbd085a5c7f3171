from pathlib import Path

import pytest

from afbf.cli import main
from afbf.sweeps import Study, open_result


@pytest.fixture(autouse=True)
def folder(small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(Study(small).to_toml())


def test_it_runs_and_extends(capsys, drawn):
    assert main(["sweep", "study.toml"]) == 0
    printed = capsys.readouterr()
    assert printed.out == "study.nc: 4 cells, 16 fields\n" and "left" in printed.err
    assert main(["sweep", "study.nc", "--samples", "10", "--quiet"]) == 0
    assert capsys.readouterr().err == ""
    assert (open_result("study.nc").fits == 10).all() and len(drawn) == 20


def test_check_counts_a_preset_without_running(capsys):
    assert main(["sweep", "radon-table-1", "--check"]) == 0
    assert capsys.readouterr().out == "radon-table-1: sampled study, 12 cells, 3,000 fields\n"
    assert not list(Path().glob("*.nc"))


def test_a_mistake_is_one_line(capsys):
    Path("study.toml").write_text("shaep = 33")
    assert main(["sweep", "study.toml"]) == 2
    assert capsys.readouterr().err.count("\n") == 1
    assert main(["sweep", "radon-table2"]) == 2
    assert "Did you mean 'radon-table-2'?" in capsys.readouterr().err


@pytest.mark.filterwarnings("default:1 of 2 cells cannot be run")
def test_failed_cells_set_the_exit_code(small, capsys):
    axes = {"model.h_h": [0.5], "estimator.subsample": [0, 9]}
    Path("study.toml").write_text(Study(small | {"axes": axes}).to_toml())
    assert main(["sweep", "study.toml", "-q"]) == 1
    printed = capsys.readouterr()
    assert "1 cells failed" in printed.out and "subsample = 9" in printed.err

"""The examples of docs/extending.md, loaded from outside the package in each way it describes."""

import csv
import io
import math
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import afbf
from afbf import AFBFError
from afbf.core import descriptions
from afbf.extend import Choice, Range, register

PAGE = (Path(__file__).parents[1] / "docs" / "extending.md").read_text("utf-8")
EXAMPLES = "\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.S))


@pytest.fixture
def python(tmp_path):
    """Runs Python where the examples can be imported as `my_methods`."""
    (tmp_path / "my_methods.py").write_text(EXAMPLES, "utf-8")
    path = os.pathsep.join([str(tmp_path), str(Path(afbf.__file__).parents[1])])

    def run(*arguments, **variables):
        environment = os.environ | {"PYTHONPATH": path, "PYTHONUTF8": "1"} | variables
        command = [sys.executable, *arguments]
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8"
        )

    return run


@pytest.fixture
def registry(monkeypatch):
    descriptions.kinds()
    monkeypatch.setattr(descriptions, "_DECLARATIONS", dict(descriptions._DECLARATIONS))


@pytest.mark.slow
def test_kinds_defined_in_a_script_work_in_a_sweep(python, tmp_path):
    check = """
model = brushed(0.4, across=0.5)
drawn = afbf.adequacy(model, (5, 7), samples=2000, method=Dense(), seed=1)
assert drawn.relative_error.max() < 4 * (2 / 2000) ** 0.5
study = {"shape": 25, "samples": 60, "seed": 1, "model": {"kind": "brushed", "hurst": 0.4}}
study |= {"simulator": "dense", "estimator": "two_lags", "axes": {"estimator.lag": [1, 2]}}
result = afbf.sweep(study, workers=2)
assert (result.status == "done").all(), result.message.values
assert abs(result.bias).max() < 0.1 and 0.01 < result["std"].min()
"""
    (tmp_path / "script.py").write_text(EXAMPLES + check, "utf-8")
    finished = python("script.py")
    assert finished.returncode == 0, finished.stderr


@pytest.mark.slow
def test_the_command_line_loads_named_modules_and_entry_points(python, tmp_path):
    options = ["--model", "brushed(0.4)", "--method", "dense", "--shape", "25", "--seed", "1"]
    drawn = python("-m", "afbf", "simulate", *options, "-o", "a.nc", AFBF_EXTENSIONS="my_methods")
    assert drawn.returncode == 0, drawn.stderr
    field = afbf.read_image(tmp_path / "a.nc")
    assert field.attrs["simulator"] == '{"kind": "dense"}'

    installed = tmp_path / "my_methods-1.0.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Name: my_methods\nVersion: 1.0\n")
    (installed / "entry_points.txt").write_text("[afbf.extensions]\nmine = my_methods\n")
    fitted = python("-m", "afbf", "estimate", "a.nc", "--estimator", "two_lags(lag=2)")
    assert fitted.returncode == 0, fitted.stderr
    rows = list(csv.DictReader(io.StringIO(fitted.stdout)))
    examples = {"__name__": __name__}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(descriptions, "adopt", lambda declared: None)
        exec(EXAMPLES, examples)
    expected, _ = examples["TwoLags"](lag=2).read(field.values)
    assert float(rows[0]["hurst"]) == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
def test_an_extension_that_fails_is_named_without_a_traceback(python):
    finished = python("-m", "afbf", "simulate", "-o", "a.nc", AFBF_EXTENSIONS="no_such_module")
    assert finished.returncode == 2
    assert finished.stderr.startswith("afbf: error: The extension no_such_module failed to load")


def test_controls_start_at_the_defaults_and_pass_radians(registry):
    @register(
        "model",
        "turned",
        parameters={
            "hurst": Range(0.2, 0.8, 0.1, "h"),
            "weight": Choice([1, 10], "c"),
            "rotation": Range(-90, 90, 1, "Rotation", degrees=True),
        },
    )
    def turned(hurst, weight=10, rotation=math.pi / 6):
        return afbf.AFBF(hurst, afbf.profiles.smooth(1, weight, rotation=rotation))

    declared = descriptions.declarations("model")[-1]
    assert (declared.label, declared.adjustable, declared.outside) == ("turned", True, True)
    assert [parameter.start for parameter in declared.parameters.values()] == [0.5, 10, 30]
    assert declared.build(rotation=90) == turned(0.5, 10, math.pi / 2)


def test_a_kind_with_an_undeclared_required_argument_is_not_offered(registry):
    register("model", "bare")(lambda hurst: afbf.isotropic(hurst))
    assert not descriptions.declaration("bare").adjustable


def test_a_range_for_an_unknown_argument_is_refused(registry):
    with pytest.raises(AFBFError, match="Did you mean 'hurst'"):
        register("model", "slip", parameters={"hurts": Range(0, 1, 0.1, "h")})(afbf.isotropic)


@pytest.mark.parametrize("family", ["model", "simulator", "instrument", "estimator"])
def test_every_built_in_kind_has_a_label_and_builds_across_its_ranges(family):
    for declared in descriptions.declarations(family):
        if declared.outside:
            continue
        assert declared.label and "_" not in declared.label, declared.kind
        if not declared.adjustable:
            continue
        declared.build()
        for name, parameter in declared.parameters.items():
            is_range = isinstance(parameter, Range)
            for value in (
                (parameter.low, parameter.high) if is_range else parameter.options.values()
            ):
                declared.build(**{name: value})

"""Reads what a version of afbf offers, so that it can be compared with a release's record.

To record a release, add what is new in it to the lists here, and run this file with that release
installed: `python tests/release/conftest.py VERSION`. It writes VERSION.json, and the stored files
in the folder VERSION. Never write them again.
"""

import contextlib
import inspect
import io
import json
import re
import sys
import warnings
from functools import cache, reduce
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import afbf
from afbf import cli, widgets

MODULES = ["analysis", "datasets", "extend", "maps", "profiles", "sheets", "sweeps", "widgets"]
COMMANDS = ["dashboard", "dataset", "estimate", "simulate", "sweep"]
EXAMPLES = [
    *("example_1", "example_2", "example_3", "example_4"),
    *("volume", "varying", "warped", "intrinsic"),
]
MODEL_METHODS = ["density", "directional_hurst", "line_hurst", "variogram"]
METHODS = {
    "AFBF": [*MODEL_METHODS, "rotated"],
    "BrownianSheet": ["axes", "canonical", "covariance", "variation_limit"],
    "Deformed": MODEL_METHODS,
    "DensityField": MODEL_METHODS,
    "Intrinsic": MODEL_METHODS,
    "Varying": ["local", "maps"],
    "VolumeField": MODEL_METHODS,
    "Warped": ["local"],
    "analysis.Region": ["cut", "pixels"],
    "extend.Estimator": [
        "check",
        "fit",
        "input_ndim",
        "judged_fit",
        "moments",
        "readings",
        "truth",
    ],
    "extend.Sampler": ["sample", "variogram"],
    "extend.Simulator": ["check", "prepare"],
    "QuadraticVariations": ["asymptotic_variance"],
    "TurningBands": ["bands"],
    "sweeps.Study": [
        *("from_query", "from_toml", "load", "of_result"),
        *("replace", "to_dict", "to_query", "to_toml"),
    ],
}


class Surface:
    """The names, flags, settings, variables and fields of the installed version."""

    def names(self):
        names = [name for name in afbf.__all__ if name != "__version__"]
        for module in MODULES:
            names += [f"{module}.{name}" for name in getattr(afbf, module).__all__]
        names += [f"examples.{name}" for name in EXAMPLES]
        return names + [f"{owner}.{name}" for owner, own in METHODS.items() for name in own]

    def arguments(self, name):
        """[name, kind, default] of each argument. Modules and exceptions have none."""
        thing = reduce(getattr, name.split("."), afbf)
        if not callable(thing) or name in ("AFBFError", "AFBFWarning"):
            return []
        return [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(thing).parameters.values()
        ]

    def flags(self, command):
        with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
            cli.main([command, "--help"])
        usage = out.getvalue().split("options:")[1]
        heads = re.findall(r"^  (-\S.*?)(?:  |$)", usage, flags=re.MULTILINE)
        return sorted(set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", " ".join(heads))))

    def link_values(self):
        """For each link setting, its default and then every option or both ends of its range."""
        links = {}
        for key, view in widgets.Dashboard().views.items():
            for name in view.settings.names():
                setting = view.settings.param[name]
                values = getattr(setting, "objects", None) or getattr(setting, "bounds", None)
                links[f"{key}.{name}"] = [setting.default, *(values or [])]
        return links

    def variables(self, call):
        result = self.evaluate(call)
        if isinstance(result, xr.DataArray):
            result = result.to_dataset(name="values").assign_attrs(result.attrs)
        dims = {name: list(variable.dims) for name, variable in result.variables.items()}
        return {"dims": dims, "attrs": sorted(result.attrs)}

    def field(self, call):
        values = np.asarray(self.evaluate(call)).ravel()
        return values[np.linspace(1, values.size - 2, 6).astype(int)].tolist()

    def evaluate(self, call):
        """The calls are this folder's own text, written against the public names alone."""
        model = afbf.two_cone(0.6, 0.4)
        known = {
            name: getattr(afbf, name) for name in re.findall(r"\w+", call) if name in dir(afbf)
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", afbf.AFBFWarning)
            image = afbf.simulate(model, 65, seed=1)
            given = {"model": model, "image": image, "STUDY": STUDY, "POINTS": POINTS}
            return eval(call, {**known, **given, "study_table": self.study_table})

    @cache  # noqa: B019 (there is one Surface)
    def study_table(self):
        """Three groups of three images, the last of which is no image."""
        images = [afbf.simulate(afbf.isotropic(0.3 + k / 20), 65, seed=k) for k in range(8)]
        sheet = [
            {"file": f"image {k}", "group": "abc"[k // 3], "subject": f"s{k}"} for k in range(9)
        ]
        named = {f"image {k}": image for k, image in enumerate([*images, b"none"])}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", afbf.AFBFWarning)
            return afbf.analyse(named, afbf.Whittle(2), groups=sheet, workers=1)

    def store(self, folder):
        folder.mkdir()
        self.study_table().to_netcdf(folder / "table.nc")
        afbf.analysis.write_regions(REGIONS, folder / "regions.json")
        afbf.dataset(out=folder / "dataset", **DATASET)


@pytest.fixture
def stored_inputs():
    return {"regions": REGIONS, "dataset": DATASET}


@pytest.fixture(scope="session")
def surface():
    return Surface()


def pytest_generate_tests(metafunc):
    """A test that takes `released_X` runs once for each entry of section X of each record."""
    for fixture in (name for name in metafunc.fixturenames if name.startswith("released_")):
        entries = {}
        for path in sorted(Path(__file__).parent.glob("*.json")):
            for entry in json.loads(path.read_text("utf-8"))[fixture.split("_")[1]].items():
                # What a later release records unchanged is tested once.
                case = pytest.param(entry, id=f"{path.stem}-{entry[0][:60]}")
                entries.setdefault(json.dumps(entry), case)
        metafunc.parametrize(fixture, list(entries.values()))


STUDY = {
    "format": 1,
    "shape": 33,
    "model": {"kind": "two_cone", "h_v": 0.5},
    "estimator": {"kind": "radon"},
    "axes": {"model.h_h": [0.4, 0.6]},
}
POINTS = [0.25, 0.5, 0.75], [0.5, 0.75, 0.25], [1.0, -2.0, 0.5]
REGIONS = [
    afbf.analysis.Region("box", box=(1, 3, 0, 2)),
    afbf.analysis.Region("wedge", polygon=[(0, 0), (4, 0), (0, 3)], file="image 1"),
    afbf.analysis.Region("témoin", mask=np.eye(3, 4, dtype=bool)),
]
DATASET = {"count": 2, "shape": 16, "instrument": True, "seed": 1, "workers": 1}
RESULTS = [
    "simulate(model, 17, samples=2, seed=1)",
    "simulate_at(model, [0.25, 0.5], [0.5, 0.5], seed=1)",
    "fbm(0.3, 17, seed=1)",
    "variogram(model, [0.1, 0.2], [0.1])",
    "regularity(model)",
    "select_bands(0.2)",
    "TurningBands(0.2).bands(model)",
    "simulation_error(model, 17)",
    "convergence(model, [0.3, 0.15], shape=17)",
    "adequacy(model, 17, samples=20, seed=1)",
    "compare_simulators(model, 17)",
    "estimate(image)",
    "estimate(image, Radon())",
    "estimate(fbm(0.3, 257, seed=1), QuadraticVariations())",
    "estimate(simulate(BrownianSheet(0.3, 1, 1), 65, seed=1), SheetAxes())",
    "predict(model, 33, Radon())",
    "predict(model, 33, Whittle(sectors=2))",
    "isotropy_test(image)",
    "summary(model)",
    "summary(estimate(image))",
    "local_maps(image, window=32, step=32)",
    "project(image, onto=0.0)",
    "projected_density(model, [1.0, 2.0], onto=0.0)",
    "lines_and_averages(image)",
    "sheet_study(BrownianSheet(0.3, 1, 1), n=50, runs=5, seed=1)",
    "sweep(STUDY)",
    "sweep(STUDY | {'samples': 3, 'seed': 1, 'keep_estimates': True})",
    "estimate(image, Whittle(2))",
    "estimate(image, Whittle(harmonics=1))",
    "anisotropy(image)",
    "analysis.psd(image)",
    "analysis.signature(image)",
    "analysis.signature(estimate(image))",
    "study_table()",
    "compare(study_table())",
    "compare(study_table().isel(image=slice(6)))",
    "krige(model, POINTS, shape=9)",
    "condition(model, POINTS, shape=9, samples=2, seed=1)",
    "examples.varying().maps(9)",
    "simulate(model, 17, seed=1, instrument=Instrument(blur=1))",
    "predict(model, 33, Radon(), instrument=Instrument(noise=0.3))",
    "dataset(2, 16, instrument=True, seed=1, workers=1)",
]
FIELDS = [
    "simulate(model, 65, seed=1)",
    "simulate(isotropic(0.8), (20, 33), samples=3, seed=2, spacing=0.5)",
    "simulate(AFBF(profiles.smooth(0.7, 0.3, rotation=0.5), profiles.cones(1, 4)), 33, seed=3)",
    "simulate(elementary(0.5, -0.5, 0.5), 33, seed=4)",
    "simulate(Deformed(model, [[1, 0.5], [0, 1]]), 33, seed=5)",
    "simulate(examples.example_3(0.3, 0.6), 17, seed=6)",
    "simulate(isotropic(0.4), 33, method=Stein(), seed=7)",
    "simulate(model, 33, method=Spectral(), seed=8)",
    "simulate(model, 33, method=TurningBands(0.1), seed=9)",
    "simulate(VolumeField(0.5), 9, seed=10)",
    "simulate(BrownianSheet(0.3, 1, 1), 17, seed=11)",
    "simulate_at(model, [0.25, 0.5, 1, 0.75], [0.5, 0.5, 0, 1], seed=12)",
    "fbm(0.3, 65, seed=13)",
    "simulate(Intrinsic(1.35), 33, seed=14)",
    "simulate(Varying(hurst=maps.ramp(0.3, 0.7)), 17, seed=15)",
    "simulate(Warped(model, maps.swirl(0.5)), 17, seed=16)",
    "simulate(model, 33, seed=17, instrument=Instrument(blur=1, noise=0.3, scan_lines=0.5))",
    "condition(model, POINTS, shape=17, seed=18)",
    "dataset(2, 16, seed=19, workers=1).image",
]

if __name__ == "__main__":
    now = Surface()
    record = {
        "arguments": {name: now.arguments(name) for name in now.names()},
        "flags": {c: now.flags(c) for c in COMMANDS},
        "links": now.link_values(),
        "variables": {call: now.variables(call) for call in RESULTS},
        "field": {call: now.field(call) for call in FIELDS},
    }
    sections = (
        f'"{section}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for section, entries in record.items()
    )
    folder = Path(__file__).parent / sys.argv[1]
    now.store(folder)
    Path(f"{folder}.json").write_text("{" + ",\n".join(sections) + "}\n", "utf-8")

import html
import re

import numpy as np
import pytest
import xarray as xr

import afbf
from afbf import AFBFError, cli

pytestmark = pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")

MODEL, SHEET = afbf.two_cone(0.6, 0.4), afbf.BrownianSheet(0.3, -1, -1)
IMAGE = afbf.simulate(MODEL, 65, seed=1)
STUDY = {
    "shape": 33,
    "model": "isotropic",
    "estimator": "radon",
    "axes": {"model.hurst": [0.2, 0.7]},
}


def table():
    images = [afbf.simulate(afbf.isotropic(h), 48, seed=k) for k, h in enumerate([0.2, 0.8] * 4)]
    return afbf.analyse(images, groups=["<a>", "b"] * 4, fit=False, workers=1)


#: For each kind of result: how to make one, and words that only its own sentences have.
KINDS = {
    "model": (lambda: MODEL, "h = 0.4, lie at θ = 90°.*dimension 2.60"),
    "varying": (afbf.examples.varying, "Across the image, h runs from 0"),
    "field": (lambda: IMAGE, "65 × 65 values.*seed 1.*roughest"),
    "array": (lambda: np.array([1.0, np.nan, 3]), "from 1 to 3, with 1 missing"),
    "measure": (lambda: afbf.measure(IMAGE), "Apparent h is .* between 4 and \\S+ pixels"),
    "anisotropy": (lambda: afbf.anisotropy(IMAGE), "[Bb]and anisotropy 0"),
    "whittle": (lambda: afbf.estimate(IMAGE, afbf.Whittle(1, noise=False)), "fit|undetermined"),
    "slope": (
        lambda: afbf.estimate(IMAGE, afbf.VariogramSlope()),
        r"no model fitted. Apparent h = 0.4\d ± 0.0\d \(95 % interval\)\. The",
    ),
    "measures": (
        lambda: afbf.measure(afbf.simulate(MODEL, 33, samples=3, seed=1)),
        "3 inputs were measured",
    ),
    "signal": (
        lambda: afbf.estimate(afbf.fbm(0.3, 999, seed=1), afbf.QuadraticVariations()),
        r"h = 0\.[23]\d ± 0\.\d\d \(95 % interval\)",
    ),
    "stack": (
        lambda: afbf.estimate(afbf.simulate(MODEL, 33, samples=3, seed=1), afbf.Radon()),
        "3 inputs were fitted",
    ),
    "sheet": (
        lambda: afbf.estimate(afbf.simulate(SHEET, 129, seed=1), afbf.SheetAxes()),
        r"θ = 1\d\.\d+° ±",
    ),
    "sheets": (lambda: afbf.sheet_study(SHEET, n=50, runs=9, seed=1), "Over 9 sheets"),
    "summary": (lambda: afbf.summary(afbf.isotropic(0.3)), "0.3 in every direction"),
    "regularity": (lambda: afbf.regularity(MODEL), "0.4 along lines, and 0.9 to 1.1"),
    "lines": (lambda: afbf.lines_and_averages(IMAGE), "Along lines"),
    "predict": (lambda: afbf.predict(afbf.isotropic(0.5), 513, afbf.Radon()), "0.089 too low"),
    "sweep": (lambda: afbf.sweep(STUDY), "2 cells, predicted.*at hurst = 0.2"),
    "sampled": (lambda: afbf.sweep(STUDY | {"samples": 3}), "Monte Carlo.*95 % interval"),
    "bands": (lambda: afbf.select_bands(0.04), "103 bands"),
    "convergence": (lambda: afbf.convergence(MODEL, [0.3, 0.1], shape=17), "ε = 0.1 takes"),
    "error": (lambda: afbf.simulation_error(MODEL, 17, method=afbf.Spectral()), "With Spectral"),
    "adequacy": (lambda: afbf.adequacy(MODEL, 17, samples=20, seed=1), "of 20 fields"),
    "plan": (lambda: afbf.plan(0.05, spread=0.05), "needs 17 images"),
    "table": (table, "Over 8 of 8 rows"),
    "comparison": (lambda: afbf.compare(table()), "The groups differ in"),
    "unknown": (lambda: xr.Dataset({"v": ("k", [1.0, 3.0])}), "v +2 +1 to 3"),
}
SLOW_KINDS = {
    "isotropy": (lambda: afbf.isotropy_test(IMAGE), "depends on direction|cannot be tested"),
    "maps": (lambda: afbf.local_maps(IMAGE, window=32, step=32), "the local h is"),
    "psd": (lambda: afbf.analysis.psd(IMAGE), "slope is −[23]"),
    "signature": (lambda: afbf.analysis.signature(IMAGE), "pparent h is"),
    "simulators": (lambda: afbf.compare_simulators(MODEL, 17), "most accurate"),
    "kriging": (
        lambda: afbf.krige(MODEL, IMAGE[::8, ::8].where(lambda f: f > 0)),
        "through the data",
    ),
    "volume": (
        lambda: afbf.estimate(
            afbf.simulate(afbf.VolumeField(0.5), 33, seed=1), afbf.Radon(directions=[(0, 0, 1)])
        ),
        "fit|undetermined",
    ),
}


@pytest.mark.parametrize(
    "kind", [*KINDS, *(pytest.param(kind, marks=pytest.mark.slow) for kind in SLOW_KINDS)]
)
def test_every_kind_of_result_has_its_sentences(kind):
    make, words = (KINDS | SLOW_KINDS)[kind]
    told = afbf.explain(make())
    assert re.search(words, told, re.DOTALL), told
    assert not re.search(r"\bnan\b", told) and repr(told) == str(told)
    assert "<a>" not in told._repr_html_()


def test_a_margin_is_half_of_the_95_percent_interval():
    fit = afbf.estimate(afbf.simulate(afbf.isotropic(0.7), 129, seed=1), afbf.Radon(subsample=1))
    value, margin = map(float, afbf.explain(fit).table[0]["h, with 95 % interval"].split("±"))
    ends = fit.hurst_lower[0].item(), fit.hurst_upper[0].item()
    assert (value - margin, value + margin) == pytest.approx(ends, abs=0.011)


def test_an_unsettled_fit_gives_no_h_and_says_why():
    fit = afbf.estimate(IMAGE, afbf.Radon()).assign(verdict="misfit", warning="It is a coin.")
    told = afbf.explain(fit)
    assert "±" not in told and told.endswith("Caution: It is a coin.")


def test_anything_else_is_refused():
    with pytest.raises(AFBFError, match="explain takes"):
        afbf.explain("scan.png")


def test_the_commands_and_the_report_say_the_same(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", IMAGE.values)
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    cli.main(["estimate", "a.npy", "--estimator", "radon", "--report", "a.html"])
    said, page = (
        "".join(capsys.readouterr()),
        html.unescape((tmp_path / "a.html").read_text("utf-8")),
    )
    for result in (afbf.measure(IMAGE.values), afbf.estimate(IMAGE.values, afbf.Radon())):
        for sentence in afbf.explain(result).sentences[0].split(". "):
            assert sentence in said and sentence in page
    (tmp_path / "study.toml").write_text(afbf.sweeps.Study(STUDY).to_toml())
    cli.main(["sweep", "study.toml"])
    assert afbf.explain(afbf.sweep(STUDY)).sentences[1] in capsys.readouterr().err

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import afbf
from afbf.estimators.sheet.formulas import Layout
from afbf.estimators.sheet.segments import estimate_from_segments, segment_variations
from afbf.estimators.sheet.study import sheet_study
from afbf.models.sheet.model import BrownianSheet
from afbf.models.sheet.segments import paper_segments
from afbf.simulators.sheet.segments import simulate_segments

SIGNS = {1: 1 + 1j, 2: -1 + 1j, 3: -1 - 1j, 4: 1 - 1j}


def sheet_in(quadrant, theta, distance=2.0):
    """A sheet that has the image point (1, 1) inside this quadrant."""
    sign = SIGNS[quadrant]
    origin = 1 + 1j - distance * (sign.real + 1.2j * sign.imag) * np.exp(1j * theta)
    return BrownianSheet(theta, origin.real, origin.imag)


def test_variations_tend_to_their_limit_uniformly():
    model, n = BrownianSheet(0.9, 0.5, -0.3), 40_000
    segments = [(0, 0, 0.2, 1.7), (1, -1, 2.0, 2), (-1, 0, np.pi / 2, 0.6)]
    variations = segment_variations(simulate_segments(model, segments, n=n, seed=1))[:, ::400]
    limit = model.variation_limit(segments, t=variations.t.values)
    assert np.all(abs(variations - limit).max("t") < 5 * np.sqrt(2 / n) * limit[:, -1])


@given(
    st.sampled_from(list(SIGNS)),
    st.one_of(st.floats(0, 1.57), st.just(np.pi / 4)),
    st.floats(0.1, 1.5),
    st.floats(0.3, 1.2),
)
def test_formulas_invert_the_limits(quadrant, theta, length, gap):
    model, layout = sheet_in(quadrant, theta, 3), Layout(gap + 0.1, gap - 0.2, gap, length)
    segments = paper_segments(corner=(0.1, -0.2), gap=gap, length=length)
    rates, known = model.variation_limit(segments).values[:, None] / length, np.array([quadrant])
    estimate = layout.estimate(rates, known, layout.needs_diagonals(rates, known))
    np.testing.assert_allclose(estimate[:, 0], [theta, model.a, model.b], atol=1e-9)
    costs = layout.quadrant_costs(rates, np.eye(8)[None] * gap**2)[:, 0]
    assert costs[quadrant - 1] < 1e-3
    assert costs.argmin() + 1 == quadrant or not 0.05 < theta < 1.52


@pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")
@pytest.mark.parametrize("length", [1, 1.3])
def test_first_quadrant_is_equations_15_to_17(length):
    segments = paper_segments(length=length)
    paths = simulate_segments(BrownianSheet(0.1, -1, -0.5), segments, n=5000, seed=1)
    v10, v11, v20, across = segment_variations(paths).values[:4, -1]
    fit = estimate_from_segments(paths, quadrant=1)
    # As printed, (15) has `across` for `across / length`.
    a = 1 + (-v11 + (across / length + length / 2) * (v11 - v10)) / (v20 - v10)
    wanted = [np.arctan((v11 - v10) / (v20 - v10)) / 2, a, 1 - across / length]
    np.testing.assert_allclose([fit.theta, fit.a, fit.b], wanted)


def test_section_5(tmp_path):
    study = sheet_study(BrownianSheet(0, 0, 0), n=1000, runs=5000, seed=1)
    assert study.b.var() == pytest.approx(0.002, rel=4 * np.sqrt(2 / 5000))
    assert abs(study.b.mean()) < 4 * np.sqrt(0.002 / 5000)
    for name in ("theta", "a"):
        assert abs(study[name].median()) < 5 * study[name].std() / np.sqrt(5000)
    assert (study.p_theta_zero < 0.05).mean() == pytest.approx(0.05, abs=4 * np.sqrt(0.0475 / 5000))
    assert (study.p_theta_diagonal < 0.05).all()
    assert study.warning == ""
    study.to_netcdf(tmp_path / "study.nc")


@pytest.mark.slow
@pytest.mark.parametrize(("quadrant", "theta"), [(1, np.pi / 4), (2, 0.3), (3, 1.25), (4, 0.9)])
def test_intervals_cover_and_the_quadrant_is_found(quadrant, theta):
    runs = 256
    study = sheet_study(
        sheet_in(quadrant, theta), n=3000, runs=runs, length=1.3, identify=True, seed=1
    )
    slack = 4 * np.sqrt(0.0475 / runs)
    assert (study.quadrant == quadrant).mean() > 0.98
    for name in ("theta", "a", "b"):
        truth = study[f"true_{name}"]
        covered = (study[f"{name}_lower"] <= truth) & (truth <= study[f"{name}_upper"])
        assert covered.mean() > 0.95 - slack
    assert study.theta.std() == pytest.approx(study.theta_se.median(), rel=0.25)
    assert (study.p_theta_zero < 0.05).mean() > 0.8
    if theta == np.pi / 4:
        assert (study.p_theta_diagonal < 0.05).mean() < 0.05 + slack


@pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")
def test_errors_fall_as_the_root_of_n():
    model = sheet_in(3, 1.3)
    coarse, fine = (sheet_study(model, n=n, runs=128, length=0.8, seed=2) for n in (500, 8000))
    for name in ("theta", "a", "b"):
        errors = [abs(study[name] - study[f"true_{name}"]).median() for study in (coarse, fine)]
        assert abs(np.log(errors[0] / errors[1] / 4)) < 4 * 1.17 * np.sqrt(2 / 128)


@pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")
def test_a_study_is_the_estimator_on_simulated_paths(tmp_path):
    model = sheet_in(2, 0.5)
    fit = estimate_from_segments(simulate_segments(model, paper_segments(), samples=3, seed=4))
    np.testing.assert_allclose(fit.a, sheet_study(model, runs=20, identify=True, seed=4).a[:3])
    fit.to_netcdf(tmp_path / "fit.nc")


@pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")
@pytest.mark.parametrize("theta", [0, 1.565])
def test_runs_stay_together_at_the_ends_of_the_range(theta):
    study = sheet_study(sheet_in(1, theta), runs=64, identify=True, seed=1)
    assert abs(study.theta - theta).max() < 0.4
    assert (study.quadrant == 1).all()


@pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")
def test_cautions():
    with pytest.warns(afbf.AFBFWarning, match="cross an axis"):
        sheet_study(BrownianSheet(0.3, 0.5, 0.5), n=100, runs=4, seed=1)
    far = sheet_study(sheet_in(1, 0.3, 30), n=100, runs=32, identify=True, seed=1).warning.item()
    assert "settle the quadrant" in far
    assert "settle theta, a or b" in far


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda paths: paths.values, "DataArray"),
        (lambda paths: paths[::-1], "paper_segments"),
        (lambda paths: paths[:, :5], "steps"),
        (lambda paths: paths.where(paths.t < 1), "finite"),
        (xr.zeros_like, "constant"),
    ],
)
def test_bad_paths_are_refused(change, message):
    paths = simulate_segments(sheet_in(1, 0.3), paper_segments(), n=20, seed=1)
    with pytest.raises(afbf.AFBFError, match=message):
        estimate_from_segments(change(paths))


def test_bad_studies_are_refused():
    with pytest.raises(afbf.AFBFError, match="standard"):
        sheet_study(BrownianSheet(h1=0.7))
    with pytest.raises(afbf.AFBFError, match="memory"):
        sheet_study(BrownianSheet(), n=10**9)

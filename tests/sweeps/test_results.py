import threading

import numpy as np
import pytest
import xarray as xr

import afbf
from afbf.estimators.estimate import estimate_quietly
from afbf.sweeps import Study, presets, published_values, result_table, sweep


def fields_of(cell, samples):
    return afbf.simulate(
        cell.model, cell.shape, method=cell.simulator, seed=cell.seed, samples=samples
    )


def test_a_cell_is_simulate_then_estimate(small):
    result = sweep(small | {"keep_estimates": True}).sel(h_h=0.7, subsample=1)
    cell = Study(small).cell(h_h=0.7, subsample=1)
    fit = estimate_quietly(fields_of(cell, 8), cell.estimator).transpose("sample", ...)
    hurst, truth = fit.hurst.values, np.array([0.7, 0.5])
    wanted = {
        "estimate": hurst.T,
        "truth": truth,
        "bias": hurst.mean(0) - truth,
        "variance": hurst.var(0, ddof=1),
        "std": hurst.std(0, ddof=1),
        "rmse": np.sqrt(np.mean((hurst - truth) ** 2, 0)),
        "coverage": ((fit.hurst_lower <= truth) & (truth <= fit.hurst_upper)).mean("sample"),
        "difference_bias": np.mean(hurst[:, 0] - hurst[:, 1]) - 0.2,
        "difference_std": np.std(hurst[:, 0] - hurst[:, 1], ddof=1),
        "warned_fits": (fit.warning != "").sum(),
        "failed_fits": 0,
    }
    for name, values in wanted.items():
        np.testing.assert_allclose(result[name], values, rtol=1e-10, err_msg=name)
    assert all({"long_name", "units"} <= set(v.attrs) for v in result.variables.values())


@pytest.mark.slow
def test_prediction_is_predict_and_agrees_with_sampling(small):
    small |= {"shape": 65, "axes": {"model.h_h": [0.7], "simulator": ["true_field", "spectral"]}}
    predicted, sampled = sweep(small | {"samples": 0}), sweep(small | {"samples": 100})
    for label, method in [("true_field", None), ("spectral", afbf.Spectral())]:
        wanted = afbf.predict(afbf.two_cone(0.7, 0.5), 65, afbf.Radon(), method=method)
        found = predicted.sel(h_h=0.7, simulator=label, drop=True)[list(wanted)]
        xr.testing.assert_allclose(found, wanted)
    for name in ("bias", "std", "rmse", "difference_bias", "difference_std"):
        assert (abs(sampled[name] - predicted[name]) < 4 * sampled[f"{name}_se"]).all(), name


@pytest.mark.parametrize("samples", [0, 2])
def test_estimators_with_different_angles_share_a_result(small, samples):
    entries = ["radon", *({"kind": "whittle", "sectors": n, "noise": False} for n in (2, 3))]
    axes = {"model.h_h": [0.6], "estimator": entries}
    result = sweep(small | {"samples": samples, "simulator": None, "axes": axes}).squeeze()
    np.testing.assert_allclose(np.degrees(result.angle), [-60, 0, 60, 90], atol=1e-9)
    read = [[False, True, False, True]] * 2 + [[True, True, True, False]]
    assert result.bias.notnull().values.tolist() == result.truth.notnull().values.tolist() == read
    assert result.difference_std.notnull().values.tolist() == [True, True, False]


def test_a_signal_estimator_reads_the_middle_row(small):
    axes = {"model.h_h": [0.7], "estimator": ["radon", "quadratic_variations"]}
    study = Study(small | {"keep_estimates": True, "axes": axes})
    result = sweep(study).sel(h_h=0.7, estimator="quadratic_variations")
    assert result.parameter.values.tolist() == ["hurst(0°)", "hurst(90°)", "hurst"]
    cell = study.cell(estimator="quadratic_variations")
    rows = fields_of(cell, 8).isel(y=16, drop=True)
    wanted = estimate_quietly(rows, cell.estimator).hurst
    np.testing.assert_allclose(result.estimate.sel(parameter="hurst"), wanted)


def test_the_brownian_sheet_is_read_on_parameters():
    model = {"kind": "brownian_sheet", "a": -1, "b": -2}
    axes = {"model.theta": [0.3, 0.9]}
    result = sweep(
        {"shape": 65, "samples": 3, "model": model, "estimator": "sheet_axes", "axes": axes}
    )
    assert result.truth.dims == ("theta", "parameter")
    assert result.truth.values.tolist() == [[0.3, -1, -2], [0.9, -1, -2]]
    assert (result.rmse.sel(parameter="theta") < 0.2).all()


def test_figure_5_is_convergence():
    study = presets()["turning-bands-figure-5"]
    axes = study.to_dict()["axes"] | {"simulator.epsilon": [0.02, 0.08], "model.hurst": [0.2]}
    result = sweep(study.replace(axes=axes)).sel(hurst=0.2, alpha=np.pi / 6, drop=True)
    wanted = afbf.convergence(afbf.elementary(0.2, -np.pi / 6, np.pi / 6), [0.02, 0.08])
    for name in ("error", "max_error", "kolmogorov_distance", "epsilon_theta", "bands"):
        assert abs(result[name] - wanted[name]).max() < 1e-12
    assert result.error.sel(rule="rectangle", epsilon=0.02) < 0.01


def test_any_simulator_has_a_simulation_error():
    model, axes = afbf.isotropic(0.3), {"simulator": ["spectral", "turning_bands"]}
    result = sweep({"shape": 17, "model": model, "axes": axes})
    wanted = afbf.simulation_error(model, 17, method=afbf.Spectral())
    assert float(result.mean_error[0]) == pytest.approx(float(wanted.mean_error))
    assert result.bands.notnull().values.tolist() == [False, True]


@pytest.mark.parametrize(
    ("name", "model", "published", "tolerance"),
    [
        ("radon-table-1", {"hurst": 0.2}, [-0.239, -0.112, -0.041, 0.002], 0.045),
        ("radon-table-2", {"model": "h_h=0.7, h_v=0.2"}, [0.072, -0.002, -0.014, -0.022], 0.02),
    ],
)
def test_the_table_presets_predict_the_published_biases(name, model, published, tolerance):
    result = sweep(presets()[name].replace(samples=0))
    np.testing.assert_allclose(result.bias.sel(angle=0, **model), published, atol=tolerance)


def test_a_table_has_a_row_for_each_reading(small):
    small["axes"] = {"model.h_h": [0.3, 0.7], "estimator": ["radon", {"angles": [0.5]}]}
    result = sweep(small | {"keep_estimates": True})
    table = result_table(result)
    assert list(table.columns[:3]) == ["h_h", "estimator", "angle"] and len(table) == 2 * (2 + 1)
    row = table.set_index(["h_h", "estimator", "angle"]).loc[0.7, "radon", 0.0]
    assert row.bias == result.bias.sel(h_h=0.7, estimator="radon", angle=0)
    assert row.status == "done" and not {"tally", "estimate", "sample"} & set(table.columns)


def test_a_table_of_one_cell_without_an_estimator():
    result = sweep({"shape": 9, "model": afbf.isotropic(0.5), "simulator": "spectral"})
    assert result_table(result)["max_error"].tolist() == [result.max_error.item()]


def test_published_values_go_with_the_papers_cells_only():
    def published(name, **changes):
        cancel = threading.Event()
        cancel.set()
        return published_values(sweep(presets()[name].replace(**changes), cancel=cancel))

    axes = {"estimator.subsample": [3, 4], "model.h_h": [0.5], "model.h_v": [0.2]}
    values = published("radon-table-2", axes=axes, seed=9, samples=0).squeeze()
    assert values.source == "Biermé and Richard (2008), Table 2"
    assert values.bias.sel(subsample=3).values.tolist() == [-0.002, -0.009]
    assert values.difference_std.sel(subsample=3) == 0.211
    assert values.bias.sel(subsample=4).isnull().all()
    assert published("radon-table-1")["std"].sel(hurst=0.2, subsample=1, angle=0) == 0.079
    assert published("radon-table-1", shape=257) is None


@pytest.mark.slow
def test_intrinsic_fields_are_predicted_and_sampled_through_h_of_1():
    study = {"shape": 33, "model": "intrinsic", "axes": {"model.hurst": [0.9, 1.0, 1.35]}}
    study |= {"estimator": afbf.Radon(filter=[1, -3, 3, -1]), "seed": 4}
    predicted, sampled = sweep(study), sweep(study | {"samples": 60})
    assert predicted.truth.isel(angle=0).values.tolist() == [0.9, 1.0, 1.35]
    assert (abs(sampled.bias - predicted.bias) < 4 * sampled.bias_se).all()
    assert (abs(sampled["std"] - predicted["std"]) < 4 * sampled.std_se).all()

"""What `estimate` does around any estimator: orientation, stacks, masks and stored results."""

from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from skimage.measure import points_in_poly

import afbf
from afbf import AFBFError

MODEL = afbf.two_cone(0.6, 0.4, rotation=np.pi / 6)
WHITTLE = afbf.Whittle(6)


@pytest.fixture(scope="module")
def fields():
    return afbf.simulate(MODEL, (97, 129), samples=4, seed=1)


def test_every_form_of_one_image_gives_the_same_angles(fields, tmp_path):
    field = fields[0]
    expected = afbf.estimate(field, WHITTLE).hurst
    assert expected.values == pytest.approx([0.4, 0.4, 0.6, 0.6, 0.6, 0.4], abs=0.15)
    afbf.write_image(field, tmp_path / "field.png")
    for form in (
        field.values,
        field.T,
        field.sortby("y"),
        field[:, ::-1],
        field.rename(y="row", x="column"),
        afbf.read_image(tmp_path / "field.png"),
    ):
        assert afbf.estimate(form, WHITTLE).hurst.values == pytest.approx(expected.values, abs=1e-3)


def test_stacks_are_fitted_one_by_one_and_lazily(fields):
    eager = afbf.estimate(fields, WHITTLE)
    assert eager.hurst.dims == ("sample", "angle")
    assert np.array_equal(eager.hurst[2], afbf.estimate(fields[2], WHITTLE).hurst)

    def refuse(*_, **__):
        raise AssertionError("computed too early")

    with dask.config.set(scheduler=refuse):
        lazy = afbf.estimate(fields.chunk(sample=2, x=50), WHITTLE)
    xr.testing.assert_equal(lazy.compute(), eager)


@pytest.mark.filterwarnings("ignore:.*dtype=object", "ignore::afbf.AFBFWarning")
def test_a_lazy_stack_keeps_texts_of_different_lengths(tmp_path):
    smooth = afbf.simulate(afbf.isotropic(0.9), 129, seed=1)
    stack = xr.concat([smooth, smooth + np.random.default_rng(1).random(smooth.shape)], "sample")
    eager, lazy = (afbf.estimate(data, afbf.Radon()) for data in (stack, stack.chunk(sample=1)))
    assert eager.warning[0] == "" != eager.warning[1]
    lazy.to_netcdf(tmp_path / "fits.nc")
    for result in (lazy.compute(), xr.load_dataset(tmp_path / "fits.nc")):
        xr.testing.assert_equal(result, eager)


@pytest.mark.filterwarnings("ignore:h is hardly determined")
def test_a_mask_is_the_same_as_nan_and_a_box_the_same_as_a_crop(fields):
    field = fields[0]
    mask = afbf.polygon_mask(field, [0.1, 0.9, 0.6], [0.05, 0.1, 0.74])
    expected = afbf.estimate(field.where(mask), WHITTLE).hurst
    for data, given_mask in (
        (field, mask.sortby("y")),
        (field.values, mask.values),
        (np.ma.array(field.values, mask=~mask.values), None),
    ):
        fit = afbf.estimate(data, WHITTLE, mask=given_mask)
        assert fit.hurst.values == pytest.approx(expected.values)
    box = afbf.polygon_mask(field.values, [9.5, 99.5], [4.5, 79.5])
    boxed, cropped = afbf.estimate(field.values, mask=box), afbf.estimate(field[5:80, 10:100])
    assert boxed.hurst.values == pytest.approx(cropped.hurst.values)


@given(st.integers(0, 1000))
def test_polygon_mask_agrees_with_scikit_image(seed):
    vertices = np.random.default_rng(seed).uniform(-3, 33, (7, 2))
    centres = np.stack(np.meshgrid(np.arange(30), np.arange(20)), -1).reshape(-1, 2)
    mask = afbf.polygon_mask(np.zeros((20, 30)), *vertices.T)
    assert np.array_equal(mask.values.ravel(), points_in_poly(centres, vertices))


def test_results_are_labelled_and_go_to_netcdf_as_they_are(fields, tmp_path):
    results = [
        afbf.estimate(fields),
        afbf.estimate(fields[0], afbf.Radon(subsample=2)),
        afbf.isotropy_test(fields[0]),
        afbf.local_maps(fields[0], window=64),
        afbf.summary(MODEL),
        afbf.predict(MODEL, 33, afbf.Radon()),
        afbf.simulation_error(MODEL, 9),
        afbf.convergence(MODEL, [0.3, 0.2], shape=9),
        afbf.adequacy(MODEL, 9, samples=5),
        afbf.select_bands(0.3),
    ]
    for result in results:
        assert result.attrs["format"] == "1"
        assert all(variable.attrs["long_name"] for variable in result.data_vars.values())
        result.to_netcdf(tmp_path / "result.nc")
        xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), result)


def test_a_stored_fit_of_format_1_still_gives_its_model():
    fit = xr.load_dataset(Path(__file__).parent / "data" / "fit-format-1.nc")
    assert afbf.fitted_model(fit).hurst(fit.angle.values) == pytest.approx(fit.hurst.values)
    assert afbf.summary(fit).hurst_min == fit.hurst.min()
    assert afbf.from_description(fit.attrs["source_model"]) == MODEL


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("image.png", {}, "read_image"),
        (np.ones((40, 40, 3)), {}, "colour image"),
        (np.zeros(100), {}, "at least 2 dimensions"),
        (np.ones((40, 40), complex), {}, "real numbers"),
        (np.full((40, 40), np.nan), {}, "Every pixel is NaN"),
        (np.full((40, 40), np.inf), {}, "infinite"),
        (np.ones((40, 40)), {}, "constant"),
        (np.eye(8), {}, "too small"),
        (np.eye(40), {"mask": np.ones((4, 4))}, "image's shape"),
        (np.eye(40), {"estimator": "radon"}, "must be an estimator"),
        (xr.DataArray(np.eye(40), {"y": np.arange(40), "x": np.arange(40) ** 2}), {}, "evenly"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(AFBFError, match=message):
        afbf.estimate(data, **options)

"""Scars, scratches, dust and seams, at the heights where a mask could cut through them."""

import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

import afbf
from afbf.core.rasters import Raster
from afbf.estimators.descriptive.anisotropy import band_anisotropy
from afbf.estimators.preparing.defects import without_defects
from afbf.estimators.preparing.periodogram import laplacian
from afbf.estimators.preparing.prepared import prepare
from afbf.estimators.stacks import estimate_quietly

SIDE, HURST = 200, 0.3
Y, X = np.indices((SIDE, SIDE))
PLACES = np.random.default_rng(4).integers(10, SIDE - 10, (10, 2))


def scars(width):
    return sum((abs(Y - j - width / 2 + 0.5) < width / 2) & (abs(X - i) < 20) for j, i in PLACES)


def dust():
    return sum(np.hypot(X - i, Y - j) < 3 for j, i in PLACES).astype(float)


#: In standard deviations of the field's Laplacian.
DEFECTS = {
    "scars": 3.6 * scars(1),
    "faint scars": 2.5 * scars(2),
    "faint scars down the columns": 2.5 * scars(2).T,
    "a scratch": -6 * np.exp(-((0.6 * X + 0.8 * Y - 130) ** 2)),
    "dust": 5 * dust(),
    "soft dust": 30 * ndimage.gaussian_filter(dust(), 1),
    "a seam": 3 * (Y * SIDE + X > 90 * SIDE + 120),
}


@pytest.fixture(scope="module")
def field():
    values = afbf.simulate(afbf.isotropic(HURST), SIDE, seed=6).values
    return values / laplacian(values).std()


@pytest.mark.parametrize("name", DEFECTS)
def test_a_defect_leaves_h_and_the_band_anisotropy_as_they_were(field, name):
    fit, clean = afbf.estimate(field + DEFECTS[name]), afbf.estimate(field)
    assert fit.verdict in ("good", "approximate") and "spikes" in fit.terms.item()
    assert (abs(fit.hurst - HURST) < 3.5 * fit.hurst_se).all() and fit.hurst_se.max() < 0.05
    assert abs(fit.band_anisotropy - clean.band_anisotropy) < 2 * fit.band_anisotropy_se


@pytest.mark.parametrize("name", DEFECTS)
def test_the_mask_stays_near_the_defect(field, name):
    masked = np.isnan(without_defects(laplacian(field + DEFECTS[name]))[0])
    distance = ndimage.distance_transform_edt(abs(laplacian(DEFECTS[name] + 0.0)) < 0.1)
    assert 0 < distance[masked].max() < 20 and np.median(distance[masked]) <= 1


@pytest.mark.parametrize(
    ("model", "effects"),
    [
        (afbf.isotropic(0.8), {"blur": 2}),
        (afbf.isotropic(0.5), {"scan_lines": 5}),
        (afbf.isotropic(0.5), {"scan_lines": 2, "scan_length": 20, "scan_axis": "columns"}),
        (afbf.two_cone(0.8, 0.2), {"hum": 3}),
    ],
)
def test_a_gaussian_field_has_no_defects(model, effects):
    camera = afbf.Instrument(**effects)
    for image in afbf.simulate(model, SIDE, samples=4, seed=7, instrument=camera).values:
        assert without_defects(laplacian(image))[1] == 0


def test_a_smooth_valley_is_no_streak(field):
    valley = -10 * np.exp(-((X - 100) ** 2) / 8) * np.exp(-((Y - 100) ** 2) / 2000)
    assert laplacian(valley).max() > 2
    assert without_defects(laplacian(field + valley))[1] == 0


def test_the_edges_of_a_picture_count_towards_its_direction():
    raster = Raster(data.coins().astype(float), (1, 1))
    assert without_defects(laplacian(raster.values))[1] > 100
    plain, kept = (band_anisotropy(prepare(raster, outliers=mask)) for mask in (False, True))
    assert plain["band_anisotropy"] == kept["band_anisotropy"]


def test_a_rough_patch_is_reported_if_it_is_small_and_refused_if_it_is_large(field):
    roughness = np.random.default_rng(5).normal(size=field.shape)
    fit = afbf.estimate(field + roughness * (np.maximum(X, Y) < 45))
    assert abs(fit.hurst_mean - HURST) < 3.5 * fit.hurst_mean_se < 0.1
    assert "left out 5 % of the image" in fit.notes.item()  # The patch is 45² of 200² pixels.
    with pytest.warns(afbf.AFBFWarning) as caught:
        assert afbf.estimate(field + roughness * (np.maximum(X, Y) < 85)).verdict == "misfit"
    assert "not one uniform texture" in str(caught[0].message)


@pytest.mark.slow
@given(
    shape=st.tuples(st.integers(16, 70), st.integers(16, 70)),
    gain=st.sampled_from([1e-30, 1, 1e30]),
    seed=st.integers(0, 9999),
)
def test_any_mix_of_gaps_fillings_and_streaks_gives_a_fit_or_a_message(field, shape, gain, seed):
    chance, image = np.random.default_rng(seed), field[: shape[0], : shape[1]].copy()
    for change in chance.integers(3, size=chance.integers(1, 5)):
        top, left, height, width = chance.integers(1, [*shape, chance.choice([3, 40]), 70])
        box = image[top : top + height, left : left + width]
        box[:] = (np.nan, 0, box + 20)[change]
    with warnings.catch_warnings(), suppress(afbf.AFBFError):
        warnings.simplefilter("error")
        fit = estimate_quietly(gain * image, afbf.Whittle(2))
        assert np.isfinite(fit.hurst).all() and (fit.hurst_se > 0).all()


@pytest.mark.parametrize(("marker", "share"), [(-9999, 0.05), (1e12, 2e-4), (-3.4e38, 0.002)])
def test_scattered_markers_of_missing_data_count_as_missing(marker, share):
    field = afbf.simulate(afbf.isotropic(0.4), 97, seed=1).values
    holes = np.random.default_rng(1).random(field.shape) < share
    marked, missing = (np.where(holes, value, field) for value in (marker, np.nan))
    found, expected = afbf.measure(marked), afbf.measure(missing)
    for name in ("band_hurst", "variogram_hurst", "rms_height"):
        assert found[name] == pytest.approx(expected[name].item())
    assert f"The value {marker:g}" in found.notes.item() and "value" not in expected.notes.item()
    assert afbf.estimate(marked, afbf.Whittle(1)).hurst_mean == pytest.approx(0.4, abs=0.06)

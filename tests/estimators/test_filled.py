"""Borders, unfinished scans and repeated lines must count as missing pixels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import afbf
from afbf.core.rasters import Raster
from afbf.estimators.preparing.filled import Filling, without_filling

SIDE = 192
Y, X = np.indices((SIDE, SIDE))
UNSCANNED = Y * SIDE + X > 150 * SIDE + 70
OUTSIDE = np.hypot(X - 96, Y - 96) > 90


@pytest.fixture(scope="module")
def field():
    return afbf.simulate(afbf.isotropic(0.6), SIDE, seed=2).values


def missing_in(image):
    return np.isnan(without_filling(Raster(np.asarray(image, float), (1, 1)))[0].values)


def repeating(field, rows):
    image = field.copy()
    image[rows] = image[np.subtract(rows, 1)]
    return image


@pytest.mark.parametrize(
    ("area", "fill"),
    [
        (UNSCANNED, lambda v: np.where(UNSCANNED, v.mean(), v)),
        (UNSCANNED, lambda v: (np.where(UNSCANNED, 0, v) + 0.01 * X - 0.02 * Y).astype("f4")),
        (UNSCANNED, lambda v: (w := np.where(UNSCANNED, 0, v)) - w.mean(1, keepdims=True)),
        (OUTSIDE, lambda v: np.where(OUTSIDE, -1e30, v)),
        (OUTSIDE, lambda v: np.where(OUTSIDE, 0, np.round(255 * v / np.ptp(v)))),
        (Y >= 150, lambda v: np.pad(v[:150], ((0, 42), (0, 0)), "edge")),
    ],
    ids=["flat", "tilted", "levelled", "a sentinel", "8 bits", "the last row again"],
)
def test_a_filled_area_is_left_out_and_little_else(field, area, fill):
    missing = missing_in(fill(field))
    assert missing[area].all()
    assert not (missing & ~ndimage.binary_dilation(area, iterations=8)).any()


@given(
    corner=st.tuples(st.integers(0, 45), st.integers(0, 45)),
    size=st.tuples(st.integers(2, 19), st.integers(2, 19)),
)
def test_a_flat_box_counts_from_twelve_pixels_a_side(corner, size):
    image = np.random.default_rng(3).normal(size=(64, 64))
    image[box := tuple(slice(c, c + n) for c, n in zip(corner, size, strict=True))] = 5
    missing = missing_in(image)
    assert missing[box].all() if min(size) >= 12 else not missing.any()


@pytest.mark.parametrize("hurst", [0.3, 0.95])
@pytest.mark.parametrize("bits", [4, 6, 8, 12])
def test_few_grey_levels_are_no_filling(hurst, bits):
    camera = afbf.Instrument(blur=2, bits=bits)
    for image in afbf.simulate(afbf.isotropic(hurst), SIDE, samples=4, seed=3, instrument=camera):
        assert without_filling(Raster(image.values.astype(float), (1, 1)))[1] == Filling()


def test_stripes_are_no_filling(field):
    assert not missing_in(np.broadcast_to(field[0], field.shape)).any()


def test_an_unfinished_scan_gives_the_fit_of_what_was_scanned(field):
    image = np.where(UNSCANNED, field.mean(), field)
    fit, wanted = afbf.estimate(image), afbf.estimate(field, mask=~UNSCANNED)
    assert fit.verdict == "good" and "Areas without texture, 22 %" in fit.notes.item()
    assert (abs(fit.hurst - wanted.hurst) < wanted.hurst_se / 2).all()
    for band in (fit, afbf.anisotropy(image)):
        assert abs(band.band_anisotropy - wanted.band_anisotropy) < wanted.band_anisotropy_se / 2
    assert "without texture" not in afbf.estimate(image, afbf.Whittle(outliers=False)).notes.item()


def test_local_maps_skip_the_windows_that_are_mostly_filled(field):
    maps = afbf.local_maps(np.where(Y >= 140, 0, field), window=64, step=64)
    assert maps.valid.values.tolist() == [[True] * 3, [True] * 3, [False] * 3]
    assert "without texture" in maps.notes.item()


def test_a_few_repeated_lines_are_left_out(field):
    image = repeating(field, rows := [20, 47, 81, 100, 133, 170])
    assert set(np.flatnonzero(missing_in(image).any(1))) == {*rows, *np.subtract(rows, 1)}
    assert (missing_in(image.T) == missing_in(image).T).all()
    fit = afbf.estimate(image)
    assert "repeat their neighbour, 3.1 %" in fit.notes.item()
    assert (abs(fit.hurst - 0.6) < 3.5 * fit.hurst_se).all() and fit.hurst_se.max() < 0.04


@pytest.mark.parametrize("factor", [1.25, 2])
def test_an_image_enlarged_along_one_axis_is_a_misfit(field, factor):
    image = field[(np.arange(SIDE) / factor).astype(int)]
    with pytest.warns(afbf.AFBFWarning) as caught:
        assert afbf.estimate(image).verdict == "misfit"
    assert f"{1 - 1 / factor:.0%} of the rows or columns repeat" in str(caught[0].message)
    with pytest.warns(afbf.AFBFWarning, match="enlarged"):
        afbf.anisotropy(image)


def test_radon_warns_of_padding_and_cropping_mends_it(field):
    radon, image = afbf.Radon(subsample=1), np.pad(field, 20, "edge")
    with pytest.warns(afbf.AFBFWarning) as caught:
        assert afbf.estimate(image, radon).verdict == "undetermined"
    assert "no texture" in str(caught[0].message)
    assert afbf.estimate(image[20:-20, 20:-20], radon).warning == ""

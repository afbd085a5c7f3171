import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import afbf
from afbf import AFBFError, AFBFWarning, Instrument

SIDE, COUNT, TURN = 107, 60, 0.4
# c ∝ 1 + ½ cos 2(θ − TURN), whose mean of exp(2iθ) has the modulus ¼. h is high, so that aliases
# dilute that by only about 1 %.
MODEL = afbf.AFBF(0.8, afbf.profiles.smooth(3, 1, rotation=TURN))
Y, X = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("instrument", "mask"),
    [
        (None, None),
        (Instrument(blur=1.5), None),
        (Instrument(scan_lines=0.5, scan_length=16, scan_axis="columns"), None),
        (Instrument(scan_lines=1, levelling=1), None),
        (None, np.hypot(X, 2 * Y) < 1),
        (None, np.random.default_rng(1).random(X.shape) > 0.2),
    ],
    ids=["clean", "blur", "scan lines", "levelled", "ellipse", "dropouts"],
)
def test_it_finds_the_models_direction_and_strength_with_honest_errors(instrument, mask):
    fields = afbf.simulate(MODEL, SIDE, samples=COUNT, seed=1, instrument=instrument)
    fit = afbf.anisotropy(fields, mask=mask)
    for name, truth in (("band_direction", TURN), ("band_anisotropy", 0.25)):
        scores = (fit[name] - truth) / fit[f"{name}_se"]
        assert abs(scores.mean()) < 4 / np.sqrt(COUNT)
        assert scores.std() == pytest.approx(1, abs=4 / np.sqrt(2 * COUNT))
        assert ((fit[f"{name}_lower"] < truth) & (truth < fit[f"{name}_upper"])).mean() > 0.83


@pytest.mark.slow
def test_an_isotropic_field_has_uniform_p_values_despite_scan_lines():
    camera = Instrument(scan_lines=1)
    fields = afbf.simulate(afbf.isotropic(0.5), SIDE, samples=100, seed=1, instrument=camera)
    fit = afbf.anisotropy(fields)
    assert fit.band_p_value.mean() == pytest.approx(0.5, abs=4 / np.sqrt(12 * 100))
    unsettled = fit.where(fit.band_p_value > 0.05, drop=True)
    assert (unsettled.band_anisotropy_lower == 0).all()
    assert np.allclose(unsettled.band_direction_upper - unsettled.band_direction_lower, np.pi)


@pytest.mark.slow
def test_the_test_keeps_its_level_where_rings_have_few_cells():
    count = 2000
    fit = afbf.anisotropy(afbf.simulate(afbf.isotropic(0.4), SIDE, samples=count, seed=2))
    rejected = (fit.band_p_value < 0.05).mean()
    assert rejected == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / count))


@pytest.mark.parametrize("angle", [0, np.pi / 2])
def test_stripes_along_an_axis_are_not_taken_for_scan_lines(angle):
    model = afbf.elementary(0.6, angle - 0.2, angle + 0.2)
    image = afbf.simulate(model, 129, method=afbf.Spectral(), seed=1)  # It has no aliases.
    fit = afbf.anisotropy(image)
    assert abs(np.sin(fit.band_direction - angle)) < 0.05
    assert fit.band_anisotropy == pytest.approx(np.sin(0.4) / 0.4, abs=0.05)


def test_each_band_has_its_own_direction():
    noise = np.random.default_rng(1).standard_normal((200, 200))
    y, x = np.mgrid[200:0:-1, :200] * 2 * np.pi
    image = noise + np.cos((x + y) / 6 / np.sqrt(2)) + np.cos((x - y) / 24 / np.sqrt(2))
    for scales, direction in (((5, 7.6), np.pi / 4), ((20, 31), -np.pi / 4)):
        fit = afbf.anisotropy(image, scales=scales)
        assert fit.band_direction == pytest.approx(direction, abs=0.1)
        assert fit.band_scale_max * 199 == pytest.approx(scales[1])


def test_angles_are_on_the_ground_when_pixels_are_not_square():
    fields = afbf.simulate(MODEL, 257, samples=8, seed=1)[:, ::2]
    fit = afbf.anisotropy(fields).drop_vars("warning").mean("sample")
    assert abs(fit.band_direction - TURN) < 4 * fit.band_direction_se / np.sqrt(8)
    assert abs(fit.band_anisotropy - 0.25) < 4 * fit.band_anisotropy_se / np.sqrt(8)


@pytest.mark.filterwarnings("error", "ignore::afbf.AFBFWarning")
@given(st.integers(2, 70), st.integers(2, 70), st.floats(0, 0.9), st.sampled_from([0, 1e-200, 1]))
def test_any_image_gives_ordered_intervals_or_nan(rows, columns, missing, scale):
    rng = np.random.default_rng(rows)
    image = scale * rng.standard_normal((rows, columns))
    image[1:][rng.random((rows - 1, columns)) < missing] = np.nan
    fit = afbf.anisotropy(image)
    if np.isnan(fit["band_anisotropy"]):
        assert "too little texture" in fit.warning.item()
    else:
        assert 0 <= fit["band_anisotropy_lower"] <= fit["band_anisotropy"]
        assert fit["band_anisotropy"] <= fit["band_anisotropy_upper"] <= 1


def test_bad_input_is_refused_or_warned_of():
    with pytest.raises(AFBFError, match=r"factor of 1\.5"):
        afbf.anisotropy(np.eye(64), scales=(8, 4))
    with pytest.warns(AFBFWarning, match="too little texture"):
        assert np.isnan(afbf.anisotropy(X + 3 * Y**2).band_direction)

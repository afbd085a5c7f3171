import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special

import afbf
from afbf import AFBFError, AFBFWarning, Instrument
from afbf.cli import main
from afbf.core.grids import Grid
from afbf.estimators.stacks import estimate_quietly
from afbf.simulators.base import lag_variogram
from afbf.simulators.instrument import observed

MODEL, SHAPE = afbf.isotropic(0.4), (49, 65)
GRID = Grid.of(SHAPE)
STEP = np.sqrt(2 * float(MODEL.variogram(GRID.spacing, 0)))


def added(samples=None, **settings):
    """What an instrument adds to a field, in steps."""
    clean, seen = (
        afbf.simulate(MODEL, SHAPE, samples=samples, seed=1, instrument=instrument).values
        for instrument in (None, Instrument(**settings))
    )
    return (seen - clean) / STEP


@pytest.mark.parametrize(
    ("settings", "density"),
    [
        ({"blur": 0.4}, lambda k: k**-2.8 * np.exp(-((0.4 * k) ** 2))),
        ({"blur": 1.5, "blur_shape": "lorentzian"}, lambda k: k**-2.8 / (1 + 1.125 * k**2) ** 2),
        (
            {"blur": 0.5, "roll_off": 16},
            lambda k: (k**4 + (np.pi / 8) ** 4) ** -0.7 * np.exp(-(k**2) / 4),
        ),
    ],
)
def test_blur_and_roll_off_act_before_sampling(settings, density):
    """The integral runs far past the Nyquist frequency π, so it holds every alias."""
    table = lag_variogram(MODEL, GRID, observed(None, Instrument(**settings)))
    for x, y in ((1, 0), (2, 1), (5, 12)):

        def ring(k, distance=np.hypot(x, y)):  # noqa: B008
            return 2 * np.pi * k * density(k) * (1 - special.j0(k * distance))

        wanted = integrate.quad(ring, 0, 60, limit=500)[0] * GRID.spacing**0.8
        assert table[SHAPE[0] - 1 + y, x] == pytest.approx(wanted, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "instrument",
    [
        Instrument(blur=0.4, noise=0.3, scan_lines=0.5, bits=6),
        Instrument(scan_lines=1, scan_length=4, scan_axis="columns", hum=2, hum_angle=0.8),
    ],
)
def test_samples_have_the_stated_variogram(instrument):
    fields = afbf.simulate(MODEL, SHAPE, samples=200, seed=2, instrument=instrument).values[:, ::-1]
    table = lag_variogram(MODEL, GRID, observed(None, instrument))
    for x, y in ((1, 0), (0, 1), (2, 2), (2, -2), (0, 5)):
        moved = np.roll(fields, (-y, -x), (1, 2))
        halves = np.mean((moved - fields)[:, 5:-5, 5:-5] ** 2, axis=(1, 2)) / 2
        assert abs(halves.mean() - table[SHAPE[0] - 1 + y, x]) < 4 * halves.std() / np.sqrt(200)


def test_a_seed_gives_the_same_texture_under_every_instrument():
    assert not added().any()
    assert added(blur=0.4).std() < 0.6
    assert added(noise=0.3).std() == pytest.approx(0.3, rel=4 / np.sqrt(2 * GRID.size))
    assert_allclose(added(noise=0.3, hum=1), added(noise=0.3) + added(hum=1), atol=1e-12)


def test_scan_lines_are_offsets_of_rows_or_columns():
    for axis, name in ((1, "rows"), (0, "columns")):
        offsets = added(scan_lines=1, scan_axis=name)
        assert np.ptp(offsets, axis).max() < 1e-12 < 2 < np.ptp(offsets)


def test_spikes_hit_their_share_of_pixels():
    spikes = added(20, spikes=0.01, spike_height=10)
    heights = spikes[spikes != 0]
    assert len(heights) == pytest.approx(spikes.size / 100, abs=4 * np.sqrt(spikes.size / 100))
    assert_allclose([np.abs(heights).min(), heights.max(), -heights.min()], [5, 15, 15], atol=0.3)


@pytest.mark.parametrize("order", range(4))
def test_levelling_removes_each_rows_polynomial(order):
    clean, x = afbf.simulate(MODEL, SHAPE, seed=1).values, np.arange(SHAPE[1])
    trends = [np.polyval(np.polyfit(x, row, order), x) for row in clean]
    assert_allclose(-STEP * added(levelling=order), trends, atol=1e-9)


@given(st.integers(1, 12))
def test_rounding_moves_no_pixel_by_more_than_half_a_level(bits):
    clean = afbf.simulate(MODEL, SHAPE, seed=1).values
    image = afbf.simulate(MODEL, SHAPE, seed=1, instrument=Instrument(bits=bits)).values
    assert len(np.unique(image)) <= 2**bits
    assert 0.49 < np.abs(image - clean).max() / np.ptp(clean) * (2**bits - 1) < 0.5 + 1e-9


def test_lazy_fields_and_the_command_give_the_same_image(tmp_path):
    camera = Instrument(blur=0.4, noise=0.3, spikes=0.01)
    fields = afbf.simulate(MODEL, SHAPE, samples=3, seed=1, instrument=camera)
    lazy = afbf.simulate(MODEL, SHAPE, samples=3, seed=1, instrument=camera, lazy=True)
    xr.testing.assert_identical(lazy.compute(), fields)
    assert afbf.from_description(fields.attrs["instrument"]) == camera
    words = ["--instrument", "instrument(blur=0.4, noise=0.3, spikes=0.01)", "--seed", "1"]
    words += ["--model", "isotropic(0.4)", "--shape", "49", "65", "-o", str(tmp_path / "a.npy")]
    assert main(["simulate", *words]) == 0
    assert_allclose(np.load(tmp_path / "a.npy"), fields[0])
    fit = estimate_quietly(fields[0], afbf.Radon())
    assert json.loads(fit.attrs["source_instrument"])["blur"] == 0.4


def test_a_sheet_takes_its_step_from_a_clean_field():
    sheet = afbf.BrownianSheet(0.3, -1, -2)
    clean = afbf.simulate(sheet, SHAPE, seed=1)
    noise = afbf.simulate(sheet, SHAPE, seed=1, instrument=Instrument(noise=1)) - clean
    step = np.sqrt((clean.diff("x").var() + clean.diff("y").var()) / 2)
    assert float(noise.std() / step) == pytest.approx(1, abs=0.25)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "camera"),
    [
        (afbf.Radon(), Instrument(blur=1, noise=0.3, scan_lines=0.5, bits=8)),
        (afbf.Radon(angles=[1.4]), Instrument(roll_off=16, scan_lines=1, scan_length=5)),
        (afbf.QuadraticVariations(), Instrument(blur=1, noise=0.1)),
    ],
)
def test_predictions_are_confirmed_by_sampling(estimator, camera):
    model, count = afbf.AFBF(afbf.profiles.smooth(0.5, 0.3)), 200
    predicted = afbf.predict(model, 97, estimator, instrument=camera)
    assert (abs(predicted.bias - afbf.predict(model, 97, estimator).bias) > 0.1).all()
    fields = afbf.simulate(model, 97, samples=count, seed=1, instrument=camera)
    hurst = estimate_quietly(fields[:, 40] if estimator.ndim == 1 else fields, estimator).hurst
    gap = hurst.mean("sample") - predicted.truth - predicted.bias
    assert (abs(gap) < 4 * predicted["std"] / np.sqrt(count)).all()
    assert (abs(hurst.std("sample") / predicted["std"] - 1) < 4 / np.sqrt(2 * count)).all()


def test_what_cannot_be_predicted_is_refused_or_warned_of():
    with pytest.raises(AFBFError, match="levelling and spikes"):
        afbf.predict(MODEL, SHAPE, afbf.Radon(), instrument=Instrument(levelling=0, spikes=0.01))
    with pytest.warns(AFBFWarning, match="Rounding to 3 bits"):
        coarse = afbf.predict(MODEL, SHAPE, afbf.Radon(), instrument=Instrument(bits=3))
    assert "Confirm by sampling" in coarse.warning.item()
    assert afbf.predict(MODEL, SHAPE, afbf.Radon(), instrument=Instrument(bits=8)).warning == ""


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"blur": -1}, "blur must be from 0"),
        ({"noise": np.nan}, "finite"),
        ({"spikes": 5}, "spikes must be from 0 to 0.05"),
        ({"roll_off": 0.1}, "wavelength in pixels"),
        ({"levelling": 4}, "from 0 to 3"),
        ({"bits": 8.5}, "whole number"),
        ({"blur_shape": "disc"}, "one of"),
        ({"hum_angle": 45}, "radians"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(AFBFError, match=message):
        Instrument(**settings)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (MODEL, {"instrument": "camera"}, "must be an instrument"),
        (MODEL, {"method": afbf.Stein()}, "Stein cannot draw a field with blur"),
        (MODEL, {"method": afbf.TurningBands()}, "Use the default simulator"),
        (afbf.BrownianSheet(), {}, "BrownianSheet has none"),
        (afbf.VolumeField(0.5), {}, "volume"),
    ],
)
def test_what_cannot_be_blurred_is_refused(model, options, message):
    with pytest.raises(AFBFError, match=message):
        afbf.simulate(model, 17, **{"instrument": Instrument(blur=1)} | options)

"""VolumeWhittle: its spectrum against sums and the simulator's variogram, and its fits."""

import dask.array
import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import afbf
from afbf import AFBFError, AFBFWarning, VolumeWhittle
from afbf.core.grids import Grid
from afbf.estimators.preparing.findings import Findings
from afbf.estimators.preparing.volumes import whole_window
from afbf.estimators.volume_whittle.estimator import mean_periodogram
from afbf.estimators.volume_whittle.observation import Observation
from afbf.estimators.volume_whittle.spectrum import Spectrum
from afbf.estimators.whittle.likelihood import Likelihood
from afbf.estimators.whittle.response import PIVOT
from afbf.estimators.whittle.spreading import Spreading
from afbf.models.volume.directions import spiral
from afbf.models.volume.harmonics import even_harmonics

TILTED = afbf.examples.volume(0.7, 0.3, tilt=0.6)
AROUND = VolumeWhittle([TILTED.axis, *spiral(12).T])
PLAIN = VolumeWhittle(noise=False, blur=False, roll_off=False)


@pytest.fixture(scope="module")
def volume():
    return afbf.simulate(TILTED, 65, seed=1)


@pytest.fixture(scope="module")
def fit(volume):
    return afbf.estimate(volume, AROUND)


def scores(fit, estimator=AROUND):
    return ((fit.hurst - estimator.truth(TILTED)) / fit.hurst_se).values


def degrees_apart(u, v):
    return np.degrees(np.arccos(min(abs(np.dot(u, v)), 1)))


def test_the_harmonics_are_orthonormal():
    z, weights = np.polynomial.legendre.leggauss(12)
    turn, across = np.arange(24)[:, None] * np.pi / 12, np.sqrt(1 - z * z)
    vectors = np.stack([across * np.cos(turn), across * np.sin(turn), z + 0 * turn], -1)
    design = even_harmonics(vectors, 4)
    products = np.einsum("tza,tzb,z->ab", design, design, weights) / 48
    np.testing.assert_allclose(products, np.eye(45), atol=1e-12)


def true_values(spectrum, width, scale=1.0):
    directions = spiral(300)
    hurst = TILTED.profiles(*directions)[0]
    level = -2 * hurst * np.log(PIVOT / width) - 2 * np.log(scale)
    designs = zip(("hurst", "level"), spectrum.designs(directions.T), (hurst, level), strict=True)
    return {name: np.linalg.lstsq(design, own)[0] for name, design, own in designs}


def observation(shape, steps=(1.0, 1.0, 1.0), power=None):
    window = whole_window(shape, steps)
    return Observation.of(window, window.gain + 1 if power is None else power(window), Findings())


def test_the_expected_periodogram_is_that_of_the_variogram():
    """The right side is exact in the lags, and knows nothing of aliases or of bins."""
    grid = Grid.of((41, 36, 49), ndim=3)
    seen = observation(grid.shape, power=lambda w: mean_periodogram(TILTED, grid, None, w))
    values = true_values(Spectrum(seen), grid.spacing, seen.scale)
    exact = Spectrum(seen, correction=Spectrum(seen).correction_at(values))
    error, uncorrected = (
        np.log(s.expected(values)[0] / seen.means) for s in (exact, Spectrum(seen))
    )
    # As a deviance, where chance alone gives 1 for each bin.
    assert seen.modes @ error**2 < 2 < 20 < seen.modes @ uncorrected**2


def test_the_aliases_of_unequal_voxels_are_their_lattice_sum():
    steps = (1.0, 0.5, 0.5)
    seen = observation((20, 40, 40), steps)
    spectrum, bins = Spectrum(seen), seen.bins
    unleaked = Spectrum(seen, correction=Spreading(seen.gain, 1, 0 * seen.gain))
    fast = unleaked.expected(true_values(spectrum, 1.0))[0] / seen.gain
    chosen = np.flatnonzero(bins.wavelength < 2.5)[::40]
    periods = 2 * np.pi / np.array(steps[::-1])
    shifts = np.mgrid[-30:31, -30:31, -60:61].reshape(3, -1) * periods[:, None]
    reach, hurst = 28 * periods[0], TILTED.profiles(*spiral(2000))[0]
    beyond = 4 * np.pi * np.mean(reach ** (-2 * hurst) / (2 * hurst))
    for k in chosen:
        frequency = shifts + bins.centre[k][:, None]
        near = frequency[:, np.linalg.norm(frequency, axis=0) < reach]
        summed = TILTED.density(*near).sum() * periods.prod() + beyond
        assert fast[k] == pytest.approx(summed, rel=3e-3)


def test_the_slopes_are_derivatives():
    seen = observation((24, 24, 24))
    spectrum = Spectrum(seen, ("noise", "blur", "blurred_noise", "roll_off"))
    values = Likelihood(seen, spectrum).at(true_values(spectrum, 1.0)).point.values
    values |= {"blur": np.array([0.4, 0.2, 0.4]), "roll_off": np.array([-1.0, 1.2])}
    slopes = spectrum.expected(values)[1]
    for name, block in spectrum.blocks.items():
        for k in range(block.stop - block.start)[:: 9 if name in ("hurst", "level") else 1]:
            step = 1e-3 * (np.arange(len(values[name])) == k)
            up, down = (
                spectrum.expected(values | {name: values[name] + s})[0] for s in (step, -step)
            )
            np.testing.assert_allclose(
                slopes[block][k], np.log(up / down) / 2e-3, atol=3e-3, rtol=3e-3
            )


def test_h_and_c_are_found_with_their_extremes(fit):
    assert fit.verdict == "good"
    assert np.abs(scores(fit)).max() < 3.5
    assert 0.01 < fit.hurst_se.mean() < 0.03
    assert np.abs(np.log(fit.topothesy) / fit.log_topothesy_se).max() < 3.5
    assert abs(fit.hurst_mean - (0.3 + 0.4 / 3)) < 3 * fit.hurst_mean_se < 0.04
    assert abs(fit.anisotropy - 0.4) < 3 * fit.anisotropy_se < 0.2
    assert degrees_apart(fit.smoothest, TILTED.axis) < 1.3 * np.degrees(fit.smoothest_spread) < 20
    # The roughest directions make a circle, so none of them is singled out.
    assert degrees_apart(fit.roughest, TILTED.axis) > 75
    assert fit.roughest_spread > 3 * fit.smoothest_spread
    assert max(fit.isotropy_p_value, fit.hurst_p_value) < 1e-6
    x, y, z = TILTED.axis
    on_map = fit.hurst_map.interp(latitude=np.arcsin(z), longitude=np.arctan2(y, x))
    assert on_map.item() == pytest.approx(fit.hurst[0].item(), abs=0.005)


def test_the_fit_turns_with_the_volume_and_ignores_units_and_trends(volume):
    small = volume[:33, :33, :33]
    first = afbf.estimate(small, PLAIN)
    turned = (1e-9 * (small + 5 * small.x - small.z)).rename(x="z", z="y", y="x")
    second = afbf.estimate(turned, PLAIN)
    np.testing.assert_allclose(second.hurst[[2, 0, 1]], first.hurst, atol=0.01)
    np.testing.assert_allclose(second.topothesy[[2, 0, 1]] * 1e18, first.topothesy, rtol=0.1)


def test_an_anisotropic_c_is_not_taken_for_an_anisotropic_h():
    model = afbf.VolumeField(0.5, afbf.profiles.smooth(3, 1), axis=(1, 1, 0))
    fit = afbf.estimate(afbf.simulate(model, 41, seed=2), PLAIN)
    assert fit.isotropy_p_value < 1e-6 < 0.01 < fit.hurst_p_value


def test_noise_is_found_and_predicted():
    camera = afbf.Instrument(noise=0.5)
    noisy = afbf.simulate(TILTED, 65, seed=1, instrument=camera)
    fit = afbf.estimate(noisy, AROUND)
    added = (noisy - afbf.simulate(TILTED, 65, seed=1)).std()
    assert abs(fit.noise - added) < 3 * fit.noise_se < added / 4
    assert np.abs(scores(fit)).max() < 3.5
    deaf = VolumeWhittle(noise=False, blur=False, roll_off=False)
    assert afbf.predict(TILTED, 33, deaf, instrument=camera).bias.max() < -0.03


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.1])
def test_blur_is_found(volume, noise):
    blurred = volume.copy(data=ndimage.gaussian_filter(volume.values, 0.9))[4:-4, 4:-4, 4:-4]
    grain = np.random.default_rng(0).standard_normal(blurred.shape) * volume.diff("x").std().item()
    fit = afbf.estimate(blurred + noise * grain, AROUND)
    assert fit.blur.item() == pytest.approx(0.9, abs=0.1)
    assert np.abs(scores(fit)).max() < 3.5


def test_a_mask_hides_what_lies_outside_it(volume, fit):
    ball = ((np.indices(volume.shape) - 32) ** 2).sum(0) < 32**2
    ball &= np.random.default_rng(0).random(ball.shape) > 0.01
    masked = afbf.estimate(volume.where(ball, 1e6), AROUND, mask=ball)
    assert np.abs(scores(masked)).max() < 4
    assert 1.2 < masked.hurst_se.mean() / fit.hurst_se.mean() < 3


def test_unequal_voxels_keep_their_directions(volume):
    fit = afbf.estimate(volume[::2], AROUND)
    assert np.abs(scores(fit)).max() < 3.5
    assert np.abs(np.log(fit.topothesy) / fit.log_topothesy_se).max() < 3.5
    assert "not cubes" in fit.notes.item()


def test_tiles_add_up(volume, fit, monkeypatch):
    monkeypatch.setattr("afbf.estimators.preparing.volumes.VOLUME_TILE", 40)
    tiled = afbf.estimate(volume[1:], AROUND)
    assert tiled.scale_max < fit.scale_max
    assert np.abs(scores(tiled)).max() < 3.5
    assert 1 < tiled.hurst_se.mean() / fit.hurst_se.mean() < 1.6


def test_the_prediction_is_unbiased_and_matches_the_errors(fit):
    predicted = afbf.predict(TILTED, 65, AROUND)
    assert np.abs(predicted.bias).max() < 0.004
    np.testing.assert_allclose(predicted["std"], fit.hurst_se, rtol=0.25)


def two_phases():
    smooth = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((48,) * 3), 2.5)
    grain = np.random.default_rng(1).standard_normal(smooth.shape)
    return ndimage.gaussian_filter((smooth > smooth.std() / 2) * 1.0, 0.8) + 0.02 * grain


@pytest.mark.parametrize(
    ("make", "verdict", "cause"),
    [
        (two_phases, "misfit", "two phases"),
        (lambda: np.random.default_rng(0).standard_normal((24,) * 3), "undetermined", "noise|flat"),
        (
            lambda: afbf.simulate(afbf.examples.volume(0.7, 0.3, profile="cones"), 41, seed=1),
            "undetermined",
            "edge of a cone",
        ),
    ],
)
def test_what_is_no_smooth_fractional_field_is_not_called_one(make, verdict, cause):
    with pytest.warns(AFBFWarning) as caught:
        fit = afbf.estimate(make(), PLAIN)
    assert fit.verdict == verdict
    assert any(word in str(caught[0].message) for word in cause.split("|"))
    assert "image" not in fit.warning.item()


def test_grains_in_a_volume_are_named_with_their_size():
    # h = 0.8 with a knee at 7 voxels, drawn twice as finely so that it has its aliases.
    frequency = np.sqrt(sum(np.ix_(*[np.fft.fftfreq(80, 0.5) ** 2] * 3)))
    gain = (frequency**3.5 + 7**-3.5) ** (-(0.8 + 1.5) / 3.5)
    white = np.random.default_rng(1).standard_normal(gain.shape)
    grains = np.fft.ifftn(np.fft.fftn(white) * gain).real[::2, ::2, ::2]
    with pytest.warns(AFBFWarning, match="levels off at [6-8] voxels"):
        fit = afbf.estimate(grains, afbf.VolumeWhittle(blur=False))
    assert fit.verdict == "undetermined"


def test_slices_keep_their_fits_and_point_to_the_volume(volume):
    slab, estimator = volume[:2], afbf.BandSlope(scales=(4, 16))
    with pytest.warns(AFBFWarning, match="VolumeWhittle"):
        slices = afbf.estimate(slab, estimator)
    stack = afbf.estimate(slab.rename(z="sample"), estimator)
    xr.testing.assert_equal(slices, stack.rename(sample="z"))


def test_a_volume_beyond_memory_is_refused_before_it_is_read():
    def unread(block):
        raise AssertionError

    huge = dask.array.zeros((10**5,) * 3, chunks=10**4).map_blocks(unread, meta=np.zeros(0))
    with pytest.raises(AFBFError, match="GB of memory"):
        afbf.estimate(huge, VolumeWhittle())
    with pytest.raises(AFBFError, match="GB of memory"):
        afbf.measure(xr.DataArray(huge, dims=("z", "y", "x")))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda v: afbf.estimate(v[:8], PLAIN), "too small: 8 × 65 × 65"),
        (lambda v: afbf.estimate(v * 0 + v.x, PLAIN), "constant or a smooth trend"),
        (lambda v: afbf.estimate(v.where(v.x * 64 % 2 < 0.5), PLAIN), "six neighbours"),
        (lambda v: afbf.estimate(v.assign_coords(z=v.z * 9), PLAIN), "9 times longer"),
        (lambda v: afbf.estimate(v.rename(z="sample"), PLAIN), "no z"),
        (lambda v: afbf.estimate(v, VolumeWhittle(scales=(100, 200))), "Widen scales"),
        (lambda v: afbf.predict(afbf.isotropic(0.5), 33, PLAIN), "is not one"),
        (lambda v: afbf.simulate(TILTED, 17, instrument=afbf.Instrument(blur=1)), "Only noise"),
        (lambda v: VolumeWhittle([0, 0, 0]), "non-zero"),
        (lambda v: VolumeWhittle(roll_off=30), "switch"),
    ],
)
def test_bad_input_is_named(volume, call, cause):
    with pytest.raises(AFBFError, match=cause):
        call(volume)


def test_settings_and_fits_survive_storage(fit, tmp_path):
    assert afbf.from_description(fit.attrs["estimator"]) == AROUND
    assert VolumeWhittle(blur=1.0) != VolumeWhittle(blur=True)
    fit.to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "fit.nc"), fit)


@pytest.mark.slow
def test_intervals_cover_and_the_tests_keep_their_level():
    model = afbf.VolumeField(0.4)
    fits = afbf.estimate(afbf.simulate(model, 41, samples=60, seed=3), AROUND)
    covered = (fits.hurst_lower < 0.4) & (fits.hurst_upper > 0.4)
    assert 0.9 < covered.mean() < 0.995
    for name in ("isotropy_p_value", "hurst_p_value"):
        assert 0.38 < fits[name].mean() < 0.65

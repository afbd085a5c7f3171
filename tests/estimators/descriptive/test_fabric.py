"""`measure` on a volume: its slopes and its fabric."""

import numpy as np
import pytest
import xarray as xr

import afbf
from afbf import AFBFWarning

AXIS = np.array([2, -1, 2]) / 3
#: Power in proportion to 1 + 3 cos² of the angle to the axis has 7/15 of it along that axis.
PLATES = afbf.VolumeField(0.7, afbf.profiles.smooth(4, 1), axis=AXIS)


@pytest.fixture(scope="module")
def volume():
    return afbf.simulate(PLATES, 65, seed=1)


@pytest.fixture(scope="module")
def texture(volume):
    return afbf.measure(volume)


def test_the_fabric_is_the_second_moment_of_the_power(texture):
    np.testing.assert_allclose(texture.fabric_strength, [7 / 15, 4 / 15, 4 / 15], atol=0.02)
    assert abs(texture.fabric_anisotropy - 3 / 7) < 3 * texture.fabric_anisotropy_se < 0.1
    assert abs(texture.band_anisotropy - 0.2) < 3 * texture.band_anisotropy_se < 0.05
    axes, errors = texture.fabric_direction.values, texture.fabric_direction_se.values
    np.testing.assert_allclose(axes @ axes.T, np.eye(3), atol=1e-12)
    assert np.arccos(abs(axes[0] @ AXIS)) < 2.5 * errors[0] < 0.15
    # The other two are equally strong, so any pair across the axis would do.
    assert errors[1:].min() > 4 * errors[0]
    assert texture.band_p_value < 1e-9


def test_the_slopes_are_those_of_the_field(texture):
    assert texture.band_hurst.item() == pytest.approx(0.7, abs=0.05)
    assert texture.variogram_hurst.item() == pytest.approx(0.7, abs=0.04)
    assert texture.signature.dims == ("direction", "wavelength")
    along = texture.spectrum.isel(wavelength=1)
    assert along.sel(direction="y") < 0.8 * along.sel(direction="x")


def test_a_plain_loop_gives_the_same_variogram_slope_and_spread(volume):
    part = volume[:30, :40, :50].where(lambda v: (v.x > 0.2) | (v.y > 0.6))
    texture, lags = afbf.measure(part), np.arange(1, 5)
    for axis in "xyz":
        squares = [(part - part.shift({axis: lag})).var().item() for lag in lags]
        slope = np.polyfit(np.log(lags), np.log(squares), 1)[0] / 2
        assert texture.variogram_hurst_by_direction.sel(direction=axis) == pytest.approx(slope)
    known = part.notnull().values
    design = np.column_stack([np.ones(known.sum()), *np.nonzero(known)])
    squares = np.linalg.lstsq(design, part.values[known])[1].item()
    assert texture.rms_height.item() == pytest.approx(np.sqrt(squares / known.sum()))


def test_the_fabric_turns_with_the_volume(volume, texture):
    turned = afbf.measure(volume.copy(data=np.rot90(volume.values, 1, (1, 2))))
    x, y, z = texture.fabric_direction.values[0]
    assert abs(turned.fabric_direction.values[0] @ [-y, x, z]) > 0.9999
    np.testing.assert_allclose(turned.fabric_strength, texture.fabric_strength, atol=1e-3)


def test_unequal_voxels_do_not_bend_the_fabric(volume):
    thick, cubes = (afbf.measure(own, scales=(8, 16)) for own in (volume[::2], volume))
    assert abs(thick.fabric_direction.values[0] @ cubes.fabric_direction.values[0]) > 0.995
    assert thick.band_power.item() == pytest.approx(cubes.band_power.item(), rel=0.1)
    assert thick.variogram_lag.item() == pytest.approx(2 / 64)


def test_white_noise_has_its_variance_as_density_and_no_fabric():
    noise = 3 * np.random.default_rng(0).standard_normal((40, 40, 40))
    coords = {dim: (dim, np.arange(40) * 2.0, {"units": "mm"}) for dim in "zyx"}
    texture = afbf.measure(xr.DataArray(noise, coords, ("z", "y", "x")))
    assert texture.spectrum_isotropic[0].item() == pytest.approx(9 * 8, rel=0.1)
    assert texture.spectrum.units == "mm³"
    assert texture.band_p_value > 0.01
    assert texture.fabric_anisotropy_lower == 0


def test_a_stack_stays_a_stack_and_a_radiograph_an_image(volume):
    assert afbf.measure(volume.values[:2]).band_hurst.dims == ("sample",)
    assert "angle" in afbf.measure(afbf.project(volume, along="y")).dims


def test_a_band_beyond_the_volume_is_named(volume):
    with pytest.warns(AFBFWarning, match="none of the band"):
        texture = afbf.measure(volume, scales=(40, 80))
    assert texture.fabric_direction.isnull().all()

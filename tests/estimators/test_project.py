import io

import numpy as np
import pytest
import tifffile
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special
from scipy.integrate import quad

import afbf
from afbf import examples
from afbf.core.grids import Grid

SHAPES = {
    "box": np.ones_like,
    "hann": lambda s: np.cos(np.pi * s) ** 2,
    "gaussian": lambda s: np.exp(-18 * s * s),
}


def weights(window, count):
    values = SHAPES[window]((np.arange(count) + 0.5) / count - 0.5)
    return values / values.sum()


def ramp(shape, slopes):
    """slopes · (x, y, z) on the default grid."""
    grid = Grid.of(shape, ndim=len(shape))
    zero = xr.DataArray(np.zeros(shape), grid.coords(), grid.dims)
    return zero + sum(slope * zero[dim] for slope, dim in zip(slopes, "xyz", strict=False))


@pytest.mark.parametrize("window", SHAPES)
def test_projections_along_axes_are_weighted_sums(window):
    values = np.random.default_rng(1).normal(size=(5, 6, 7))
    wz, wy, wx = (weights(window, n) for n in values.shape)
    for along, dims, wanted in [
        (None, ("y", "x"), np.einsum("zyx,z->yx", values, wz)),
        ("y", ("z", "x"), np.einsum("zyx,y->zx", values, wy)),
        (("x", "y"), ("z",), np.einsum("zyx,y,x->z", values, wy, wx)),
    ]:
        found = afbf.project(values, along=along, window=window)
        assert found.dims == dims
        assert_allclose(found, wanted, atol=1e-14)
    assert_allclose(afbf.project(values[0], window=window), wy @ values[0], atol=1e-14)


@pytest.mark.parametrize("write", [np.save, tifffile.imwrite])
def test_a_volume_in_a_file_becomes_a_radiograph(write, tmp_path):
    values, file = np.random.default_rng(1).integers(0, 65536, (5, 6, 7), np.uint16), io.BytesIO()
    write(file, values)
    volume = afbf.read_volume(file.getvalue(), pixel_size=(2, 0.5, 0.25), units="mm")
    radiograph = afbf.project(volume, window="box")
    assert_allclose(radiograph, values.mean(0))
    assert (radiograph.y[0], radiograph.x[1], radiograph.x.units) == (2.5, 0.25, "mm")
    radiograph.to_netcdf(tmp_path / "radiograph.nc")


@given(st.lists(st.integers(-4, 4), min_size=3, max_size=3).filter(any))
def test_the_profile_of_a_ramp_is_its_position(direction):
    unit = np.array(direction) / np.linalg.norm(direction)
    profile = afbf.project(ramp((17, 20, 23), unit), onto=direction)
    assert_allclose(profile, profile.x, atol=1e-9)


@pytest.mark.parametrize("angle", [0.4, -1.1, 2.5])
def test_a_slanted_profile_keeps_its_own_wave_and_drops_the_one_across(angle):
    along = ramp((90, 120), [np.cos(angle), np.sin(angle)])
    across = ramp((90, 120), [-np.sin(angle), np.cos(angle)])
    image = np.cos(100 * along) + np.cos(100 * across)
    profile = afbf.project(image.sortby("y").T, onto=angle)
    assert_allclose(profile[3:-3], np.cos(100 * profile.x[3:-3]), atol=0.01)


def test_batches_stay_lazy():
    values = np.random.default_rng(1).normal(size=(2, 9, 10, 11))
    batch = xr.DataArray(values, dims=("sample", "z", "y", "x")).chunk(sample=1, z=4)
    for options in ({"along": "x"}, {"onto": (1, 2, 3)}):
        found = afbf.project(batch, **options)
        assert found.chunks
        assert_allclose(found[1], afbf.project(values[1], **options))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.full((4, 4, 4), np.nan), {}, "NaN"),
        (np.ones(9), {}, "dimensions"),
        (np.ones((4, 0, 4)), {}, "empty"),
        (np.ones((4, 4)), {"along": "z"}, "along"),
        (np.ones((4, 4)), {"along": ("x", "y")}, "not all"),
        (np.ones((4, 4)), {"along": "x", "onto": 0}, "not both"),
        (np.ones((4, 4)), {"window": "flat"}, "window"),
        (np.ones((4, 4, 4)), {"onto": (0, 0, 0)}, "non-zero"),
        (np.ones((3, 3, 3)), {"onto": (1, 1, 1)}, "too small"),
        (ramp((9, 9), [1, 1]).expand_dims(sample=9), {"onto": (1, 0, 0)}, "no z"),
    ],
)
def test_bad_projections_are_refused(data, options, message):
    with pytest.raises(afbf.AFBFError, match=message):
        afbf.project(data, **options)


def lag_form(window, width, kernel):
    """∫ (φ ⋆ φ)(s) kernel(s) ds, which is (4.2) if `kernel` transforms f across the window."""
    nodes, gauss = special.roots_sh_legendre(40)
    shape = SHAPES[window]

    def overlap(s):
        t = -0.5 + (1 - s) * nodes
        return (1 - s) * gauss @ (shape(t) * shape(t + s)) / (gauss @ shape(nodes - 0.5)) ** 2

    return 2 * quad(lambda s: overlap(s) * kernel(width * s), 0, 1, epsabs=0, limit=200)[0]


@pytest.mark.parametrize("window", SHAPES)
def test_projected_densities_match_their_form_in_lags(window):
    def wanted(power, xi):
        """For f = (ξ² + s²)^(−power), by Basset's integral."""
        order, factor = power - 0.5, 2 * np.sqrt(np.pi) / special.gamma(power)
        return lag_form(
            window, 0.7, lambda s: factor * (s / 2 / xi) ** order * special.kv(order, xi * s)
        )

    options = {"window": window, "width": 0.7}
    profile = afbf.projected_density(afbf.isotropic(0.3), [0.1, 5, 400], onto=0.4, **options)
    assert_allclose(profile, [wanted(1.3, xi) for xi in (0.1, 5, 400)], rtol=1e-4)
    radiograph = afbf.projected_density(afbf.VolumeField(0.3), [3, 30, 0], [4], **options)
    assert radiograph.dims == ("xi_y", "xi_x")
    assert_allclose(radiograph[0], [wanted(1.8, np.hypot(xi, 4)) for xi in (3, 30, 0)], rtol=1e-4)


def test_a_radiographs_density_tends_to_the_central_slice():
    model = examples.volume(0.8, 0.2, tilt=0.9, azimuth=0.7)
    found = afbf.projected_density(model, [-3e3, 3e3], [4e3], along="y")
    assert found.dims == ("xi_z", "xi_x")
    # By Parseval, ∫ |φ̂|² = 2π ∫ φ², which is 3π for Hann's window.
    assert_allclose(found[0], 3 * np.pi * model.density(found.xi_x.values, 0, 4e3), rtol=1e-4)


@pytest.mark.slow
def test_projected_samples_have_the_projected_density():
    model, count = examples.example_2(1.2, 1.6, rotation=0.5), 250
    profiles = afbf.project(afbf.simulate(model, 33, samples=count, seed=1)).values
    squares = (np.diff(profiles[:, ::4], 2) ** 2).mean(1)
    xi = np.geomspace(0.01, 2000, 400)
    density = afbf.projected_density(model, xi, width=33 / 32).values
    wanted = 2 * np.trapezoid(16 * np.sin(xi / 16) ** 4 * density * xi, np.log(xi))
    assert abs(squares.mean() - wanted) < 4 * squares.std() / np.sqrt(count)


@pytest.mark.parametrize(
    ("frequencies", "options", "message"),
    [
        ([[0], [0, 1]], {}, "origin"),
        ([[1]], {}, "2 list"),
        ([[1], [np.nan]], {}, "finite"),
        ([[1], [1]], {"width": 0}, "width"),
        ([np.arange(1, 5000)], {"onto": (0, 0, 1)}, "number of frequencies"),
    ],
)
def test_bad_frequencies_are_refused(frequencies, options, message):
    with pytest.raises(afbf.AFBFError, match=message):
        afbf.projected_density(afbf.VolumeField(0.3), *frequencies, **options)


@pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")
def test_lines_look_alike_while_averages_follow_h():
    model, count = examples.example_1(0.8, 0.3, rotation=0.4), 8
    images = afbf.simulate(model, 257, method=afbf.Spectral(), samples=count, seed=1)
    result = afbf.lines_and_averages(images)
    lines, averages = result.line_hurst.mean("sample"), result.average_hurst.mean("sample")
    error = averages - model.hurst(result.angle.values)
    se = result.average_hurst_se.mean("sample") / np.sqrt(count)
    assert (abs(error) < 0.05 + 4 * se).all()  # `predict` gives biases up to 0.05.
    assert np.ptp(lines.values) < 0.2 and np.ptp(averages.values) > 0.4

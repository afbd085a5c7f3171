from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import afbf
from afbf.extend import Sampler, Simulator
from afbf.simulators.conditioning import kriging, moments, solvers
from afbf.simulators.conditioning.free_fields import FreeFields
from afbf.simulators.conditioning.observations import read_observations

# Many checks hold for any values, and use some that do not follow their model.
pytestmark = pytest.mark.filterwarnings("ignore:The data vary")

ISOTROPIC = afbf.isotropic(0.4)
# Turned, so that a mirrored axis would show.
CONES = afbf.two_cone(0.7, 0.4, rotation=0.4)
SHEARED = afbf.Deformed(afbf.isotropic(0.6), [[1, 0.4], [0, 1]])
SMOOTH = afbf.Intrinsic(1.35)


def textbook_kriging(model, x, y, values, at_x, at_y, noise=0.0):
    """The mean and covariance at the targets, from the bordered system with its multipliers."""

    def drift(x, y):
        return np.stack([np.ones_like(x), x, y][: 2 * model.increment_order - 1])

    def covariance(x1, y1, x2, y2):
        return -model.variogram(x1[:, None] - x2, y1[:, None] - y2)

    terms = drift(x, y)
    among = covariance(x, y, x, y) + np.eye(len(x)) * noise**2
    system = np.block([[among, terms.T], [terms, np.zeros((len(terms),) * 2)]])
    towards = np.vstack([covariance(x, y, at_x, at_y), drift(at_x, at_y)])
    solved = np.linalg.solve(system, towards)
    return values @ solved[: len(x)], covariance(at_x, at_y, at_x, at_y) - towards.T @ solved


def nodes(image):
    return [axis.ravel() for axis in np.meshgrid(image.x, image.y)]


def textbook_of_image(model, image, noise=0.0):
    (x, y), values = nodes(image), image.values.ravel()
    known = ~np.isnan(values)
    noise = np.broadcast_to(noise, image.shape).ravel()[known]
    return textbook_kriging(model, x[known], y[known], values[known], x, y, noise)


def deviation(covariance):
    return np.sqrt(covariance.diagonal().clip(0))


def scattered(count, model=ISOTROPIC, height=1.0):
    """Points of a fine field, which lie between the nodes of any coarser grid."""
    field, rng = afbf.simulate(model, 102, seed=0), np.random.default_rng(0)
    field = field.where(field.y <= height, drop=True)
    chosen = rng.choice(field.size, count, replace=False)
    return (*(axis[chosen] for axis in nodes(field)), field.values.ravel()[chosen])


def holed(model, shape, seed=0):
    field = afbf.simulate(model, shape, seed=seed)
    dropouts = np.random.default_rng(seed).random(field.shape) < 0.2
    return field.where(np.hypot(field.x - 0.6, field.y - 0.3) > 0.2).where(~dropouts)


@dataclass(frozen=True, eq=False)
class DenseSampler(Sampler):
    root: np.ndarray

    def sample(self, noise):
        return self.root @ noise.stream().standard_normal(self.root.shape[-1])


@dataclass(frozen=True)
class Dense(Simulator):
    """Exact for any model, and on tiny grids far quicker than TwoScale."""

    def check(self, model, grid):
        pass

    def prepare(self, model, grid):
        x, y = (axis.ravel() for axis in np.meshgrid(grid.axis("x"), grid.axis("y")))
        centring = np.eye(len(x)) - 1 / len(x)
        values, vectors = np.linalg.eigh(
            centring @ -model.variogram(x[:, None] - x, y[:, None] - y) @ centring
        )
        return DenseSampler((vectors * np.sqrt(values.clip(0))).reshape(*grid.shape, -1))


DENSE = Dense()


@pytest.fixture
def iterative(monkeypatch):
    monkeypatch.setattr(kriging, "_MOST_DENSE_ON_GRID", 0)


@pytest.mark.parametrize(
    "model", [ISOTROPIC, SHEARED, CONES, SMOOTH], ids=["isotropic", "shear", "cones", "intrinsic"]
)
@pytest.mark.parametrize("noisy", [False, True])
def test_points_between_nodes_are_kriged_as_in_the_textbook(model, noisy):
    points = scattered(60, model, height=0.6)
    noise = np.linspace(0, 0.5, 60) * noisy
    kriged = afbf.krige(model, points, shape=(25, 40), noise=noise)
    mean, covariance = textbook_kriging(model, *points, *nodes(kriged), noise)
    wanted = deviation(covariance)
    np.testing.assert_allclose(kriged.kriged_sd.values.ravel(), wanted, atol=1e-6)
    assert np.all(np.abs(kriged.kriged_mean.values.ravel() - mean) < 1e-4 * wanted + 1e-9)
    assert not kriged.kriged_sd_se.any()


def test_a_convolution_that_is_too_coarse_gives_way_to_a_direct_sum(monkeypatch):
    monkeypatch.setattr("afbf.simulators.conditioning.covariance._SIXTH_DIFFERENCE", 1e9)
    points = scattered(40)
    kriged = afbf.krige(CONES, points, shape=14)
    mean, _ = textbook_kriging(CONES, *points, *nodes(kriged))
    np.testing.assert_allclose(kriged.kriged_mean.values.ravel(), mean, atol=1e-9)


@pytest.mark.parametrize("noise", [0.0, 0.3])
def test_an_image_is_kriged_as_in_the_textbook(noise):
    image = holed(CONES, (18, 25))
    kriged = afbf.krige(CONES, image, noise=noise)
    mean, covariance = textbook_of_image(CONES, image, noise)
    np.testing.assert_allclose(kriged.kriged_mean.values.ravel(), mean, atol=1e-9)
    np.testing.assert_allclose(kriged.kriged_sd.values.ravel(), deviation(covariance), atol=1e-6)


@pytest.mark.parametrize("noise", [0.0, 0.3])
@pytest.mark.slow
def test_large_images_get_the_same_mean_and_an_honest_deviation(iterative, monkeypatch, noise):
    # So few sites leave a gap between local and full kriging, as hundreds do on a large image.
    for name, value in {"_SITES_PER_TILE": 9, "_NEAREST_SITES": 8, "_SITES_PER_LEVEL": 2}.items():
        monkeypatch.setattr(moments, name, value)
    image = holed(CONES, (30, 36))
    kriged = afbf.krige(CONES, image, noise=noise, samples=40 if noise else 16)
    mean, covariance = textbook_of_image(CONES, image, noise)
    np.testing.assert_allclose(kriged.kriged_mean.values.ravel(), mean, atol=1e-4)
    unknown = kriged.kriged_sd_se.values.ravel() > 0
    assert unknown.sum() == (image.size if noise else image.isnull().sum())
    errors = kriged.kriged_sd.values.ravel()[unknown] - deviation(covariance)[unknown]
    scores = errors / kriged.kriged_sd_se.values.ravel()[unknown]
    assert 0.7 < scores.std() < 1.7
    assert np.abs(np.mean(errors / deviation(covariance)[unknown])) < 0.015


def assert_law(fields, mean, covariance):
    """Whitened by the true law, the samples are independent standard normals."""
    variances, axes = np.linalg.eigh(covariance)
    free = variances > 1e-9 * variances.max()
    deviations = fields.values.reshape(len(fields), -1) - mean
    white = deviations @ axes[:, free] / np.sqrt(variances[free])
    count, size = white.shape
    assert np.abs(deviations @ axes[:, ~free]).max(initial=0) < 1e-4
    assert abs(np.mean(white**2) - 1) < 4 * np.sqrt(2 / white.size)
    assert 1e-4 < stats.chi2.cdf(count * np.sum(white.mean(0) ** 2), size) < 1 - 1e-4
    assert np.abs(white.T @ white / count - np.eye(size)).max() < 5.5 * np.sqrt(2 / count)


@pytest.mark.parametrize("noise", [0.0, 0.5])
@pytest.mark.slow
def test_samples_given_points_have_the_conditional_law(noise):
    # More points than cells, one of them on a node, so that those in one cell must agree.
    x, y, values = scattered(90)
    points = np.append(x, 0.5), np.append(y, 0.25), np.append(values, 0)
    fields = afbf.condition(CONES, points, shape=9, noise=noise, samples=1500, seed=1, method=DENSE)
    assert_law(fields, *textbook_kriging(CONES, *points, *nodes(fields), noise))


@pytest.mark.slow
def test_samples_given_an_image_have_the_conditional_law(iterative):
    image = holed(CONES, (11, 14))
    fields = afbf.condition(CONES, image, samples=150, seed=1)
    assert_law(fields, *textbook_of_image(CONES, image))
    assert (fields == image).where(image.notnull(), True).all()


@pytest.mark.parametrize("model", [CONES, SHEARED], ids=["cones", "shear"])
def test_pixels_need_not_be_square(model):
    image = holed(CONES, 10)
    image = image.assign_coords(x=image.x * 3 + 100, y=image.y * 7)
    fields = afbf.condition(model, image, samples=1000, seed=2, method=DENSE)
    assert_law(fields, *textbook_of_image(model, image))


@pytest.mark.slow
def test_an_intrinsic_field_leaves_the_tilt_to_the_data(iterative):
    image = holed(SMOOTH, (11, 14))
    image += 50 * image.x - 20 * image.y
    fields = afbf.condition(SMOOTH, image, samples=100, seed=1)
    assert_law(fields, *textbook_of_image(SMOOTH, image))
    plane = image.copy(data=(3 + 2 * image.y - image.x).values)
    kriged = afbf.krige(SMOOTH, plane.where(image.notnull()))
    np.testing.assert_allclose(kriged.kriged_mean, plane, atol=1e-9)
    with pytest.raises(afbf.AFBFError, match="one line"):
        afbf.condition(SMOOTH, image.where(image.y == 0))


def test_very_smooth_fields_meet_their_data_or_are_refused(monkeypatch):
    model = afbf.Intrinsic(1.8)
    observed = read_observations(holed(model, 90), None, None, None, 0)
    solved = kriging.Kriging(model, observed)
    misfit = solved(observed.values[None])[0][*observed.sites.T] - observed.values
    assert np.abs(misfit).max() < 1e-4 * np.sqrt(solved.covariance.pixel_variance)
    monkeypatch.setattr(solvers, "_MOST_ITERATIONS", 3)
    with pytest.raises(afbf.AFBFError, match="singular"):
        solved(observed.values[None])


def test_any_density_is_conditioned_too():
    model = afbf.DensityField(lambda xi1, xi2: (400 + xi1**2 + 2 * xi2**2) ** -1.5)
    image = holed(ISOTROPIC, 12)
    mean, _ = textbook_of_image(model, image)
    np.testing.assert_allclose(afbf.krige(model, image).kriged_mean.values.ravel(), mean, atol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The points at")
def test_the_spread_between_nodes_is_measured_and_warned_of():
    cone, points = afbf.elementary(0.8, 0.3, 0.5), scattered(150)
    observed = read_observations(points, 17, None, None, 0)
    targets = np.array([[3, 4], [8, 8], [12, 5], [16, 1]])

    def spread_error(model):
        solved = kriging.Kriging(model, observed)
        return FreeFields(solved.covariance, observed, DENSE, 0).spread_error(
            solved.solver, targets
        )

    assert np.abs(spread_error(ISOTROPIC)).max() < 2e-3
    with pytest.warns(afbf.AFBFWarning, match="standard deviation is off"):
        fields = afbf.condition(cone, points, shape=17, samples=3000, seed=1, method=DENSE)
    ratio = (fields.std("sample") / afbf.krige(cone, points, shape=17).kriged_sd).values
    np.testing.assert_allclose(ratio[*targets.T], 1 + spread_error(cone), rtol=4 / np.sqrt(6000))


@pytest.mark.parametrize("most_dense", [0, 4096])
def test_a_model_in_other_units_than_the_data_is_warned_of(monkeypatch, most_dense):
    monkeypatch.setattr(kriging, "_MOST_DENSE_ON_GRID", most_dense)
    image = holed(CONES, 20)
    assert "warning" not in afbf.condition(CONES, image + 1000, seed=1).attrs
    for function, gain in ((afbf.condition, 50), (afbf.krige, 0.02)):
        with pytest.warns(afbf.AFBFWarning, match="The data vary"):
            stated = float(function(CONES, gain * image).attrs["warning"].split()[3])
        assert stated == pytest.approx(gain, rel=4 / np.sqrt(2 * image.count().item()))


def test_a_seed_shared_with_the_data_does_not_give_back_the_truth():
    truth = afbf.simulate(ISOTROPIC, 33, seed=1)
    image = truth.where(truth.x < 0.5)
    scores = (afbf.condition(ISOTROPIC, image, seed=1) - truth) / afbf.krige(
        ISOTROPIC, image
    ).kriged_sd
    assert 0.5 < float(scores.where(image.isnull()).std()) < 3


def test_a_sample_depends_on_its_seed_and_number_alone(iterative, monkeypatch):
    image = holed(ISOTROPIC, 20)
    one = afbf.condition(ISOTROPIC, image, seed=3)
    monkeypatch.setenv("AFBF_THREADS", "3")
    three = afbf.condition(ISOTROPIC, image, samples=3, seed=3)
    np.testing.assert_array_equal(three[0], one)
    assert one.dims == ("y", "x")
    assert not np.allclose(three[1], one)
    assert not np.allclose(afbf.condition(ISOTROPIC, image, seed=4), one)


def test_every_form_of_the_data_gives_the_same_field(tmp_path):
    image = holed(CONES, (9, 13)).assign_attrs(units="nm")
    noise = np.random.default_rng(0).random(image.shape)
    wanted = afbf.condition(CONES, image, noise=noise, seed=1)
    x, y = nodes(image)
    listed = xr.DataArray(image.values.ravel(), {"x": ("p", x), "y": ("p", y)}, "p")
    forms = [
        (image.values, {"noise": noise}),
        (np.ma.masked_invalid(image.values), {"noise": noise}),
        (image[::-1].T, {"noise": noise[::-1].T}),
        (listed, {"noise": noise.ravel(), "shape": (9, 13)}),
        ((x + 7, y - 2, listed), {"noise": noise.ravel(), "shape": (9, 13), "origin": (7, -2)}),
    ]
    for data, options in forms:
        np.testing.assert_allclose(
            afbf.condition(CONES, data, seed=1, **options), wanted, atol=1e-9
        )
    wanted.to_netcdf(tmp_path / "field.nc")
    assert wanted.attrs["units"] == "nm"
    assert afbf.from_description(wanted.attrs["model"]) == CONES


def test_repeated_measurements_count_as_the_textbook_says():
    x, y = np.array([0.3, 0.3, 0.3, 0.5, 0.5, 0.9]), np.array([0.2, 0.2, 0.2, 0.5, 0.5, 0.1])
    values, noise = np.array([1.0, 2, 4, -1, 3, 0]), np.array([0.5, 1, 2, 0, 1, 0])
    kriged = afbf.krige(CONES, (x, y, values), shape=9, noise=noise)
    mean, covariance = textbook_kriging(CONES, x, y, values, *nodes(kriged), noise)
    np.testing.assert_allclose(kriged.kriged_mean.values.ravel(), mean, atol=1e-6)
    np.testing.assert_allclose(kriged.kriged_sd.values.ravel(), deviation(covariance), atol=1e-6)


def test_one_point_leaves_the_variogram():
    kriged = afbf.krige(CONES, ([0.0], [0.0], [5.0]), shape=9)
    np.testing.assert_allclose(kriged.kriged_mean, 5)
    np.testing.assert_allclose(kriged.kriged_sd**2, 2 * afbf.variogram(CONES, kriged.x, kriged.y))


@settings(max_examples=15)
@given(
    hurst=st.floats(0.05, 0.95),
    shape=st.tuples(st.integers(2, 12), st.integers(2, 12)),
    share=st.floats(0, 1),
    offset=st.floats(-1e6, 1e6),
)
def test_any_mask_is_honoured_and_the_level_is_free(hurst, shape, share, offset):
    rng, model = np.random.default_rng(0), afbf.isotropic(hurst)
    image = np.where(rng.random(shape) < share, np.nan, rng.normal(size=shape))
    image[0, 0] = 1
    field = afbf.condition(model, image, seed=1).values
    np.testing.assert_array_equal(field[~np.isnan(image)], image[~np.isnan(image)])
    np.testing.assert_allclose(
        afbf.condition(model, image + offset, seed=1) - offset, field, 0, 1e-6
    )


def test_too_many_points_are_refused_before_any_kriging(monkeypatch):
    monkeypatch.delattr(kriging, "Covariance")
    with pytest.raises(afbf.AFBFError, match="limit is 10,000"):
        afbf.condition(ISOTROPIC, tuple(np.random.default_rng(0).random((3, 10_001))), shape=33)
    with pytest.raises(afbf.AFBFError, match="limit is 4,194,304"):
        afbf.krige(ISOTROPIC, np.broadcast_to(0.0, (2049, 2048)))
    with pytest.raises(afbf.AFBFError, match="memory"):
        afbf.krige(ISOTROPIC, ([0], [0], [1]), shape=200_000)


TWO = [0.1, 0.6], [0.2, 0.3], [1.0, 2.0]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.full((4, 4), np.nan), {}, "no values"),
        (np.full((4, 4), np.inf), {}, "infinite"),
        (np.zeros((2, 8, 8)), {}, "one 2-D array"),
        (np.zeros((4, 4)), {"shape": 4}, "its own grid"),
        (np.zeros((4, 4)), {"noise": -1}, "noise must be"),
        (np.zeros((4, 4)), {"noise": np.ones((3, 3))}, "noise must be"),
        (np.zeros((4, 4)), {"noise": "some"}, "noise must be"),
        (np.zeros((4, 4)), {"noise": [[1], [1, 2]]}, "noise must be"),
        (np.zeros((4, 4)), {"samples": 0}, "samples"),
        (np.zeros((40, 3)), {"shape": 9}, r"tuple \(x, y, values\)"),
        (pd.DataFrame(np.zeros((40, 3))), {}, "table"),
        (TWO, {}, "shape is missing"),
        (TWO[:2], {"shape": 9}, "three equally long"),
        (([0, 1], [0, 1, 1], [1, 2]), {"shape": 9}, "three equally long"),
        (([0, np.nan], [0, 1], [1, 2]), {"shape": 9}, "finite"),
        (TWO, {"shape": 9, "spacing": 0.05}, "1 of the points lie outside"),
        (TWO, {"shape": 9, "origin": 1}, "origin"),
        (([0.3, 0.3], [0.1, 0.1], [1, 2]), {"shape": 9}, "different values"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(afbf.AFBFError, match=message):
        afbf.condition(ISOTROPIC, data, **options)


def test_a_singular_system_is_refused_and_noise_mends_it():
    points, model = ([0.3, 0.3 + 1e-9, 0.8], [0.3, 0.3, 0.1], [1, 2, 0]), afbf.isotropic(0.95)
    with pytest.raises(afbf.AFBFError, match="singular"):
        afbf.krige(model, points, shape=11, spacing=0.13)
    kriged = afbf.krige(model, points, shape=11, spacing=0.13, noise=0.1)
    assert np.abs(kriged.kriged_mean).max() < 5


def test_models_without_stationary_increments_are_refused():
    with pytest.raises(afbf.AFBFError, match="stationary increments"):
        afbf.condition(afbf.VolumeField(0.5), np.zeros((4, 4)))


@pytest.mark.parametrize("scale", [1, 0.01])
def test_nearly_coincident_points_are_named_if_they_disagree(scale):
    model = afbf.isotropic(0.8)
    field = scale * afbf.simulate(model, 33, seed=1)
    rows, columns = np.divmod(np.random.default_rng(0).choice(32**2, 30, replace=False), 32)
    x, y, values = field.x.values[columns], field.y.values[rows], field.values[rows, columns]
    places = np.r_[x, x[0] + 1e-5], np.r_[y, y[0]]
    agreeing = afbf.krige(model, (*places, np.r_[values, values[0]]), shape=33)
    assert "warning" not in agreeing.attrs
    points = *places, np.r_[values, values[0] + 0.05 * values.std()]
    with pytest.warns(afbf.AFBFWarning, match=rf"\({x[0]:g}, {y[0]:g}\).* nearly coincide"):
        afbf.krige(model, points, shape=33)
    assert "warning" not in afbf.krige(model, points, shape=33, noise=0.1).attrs


def test_points_outside_the_grid_are_given_with_all_their_digits():
    points = [500001, 500002], [6100001, 6100003.4], [1, 2]
    with pytest.raises(afbf.AFBFError, match=r"to 6100003\.2\..*to 6100003\.4:"):
        afbf.krige(ISOTROPIC, points, shape=33, spacing=0.1, origin=(500000, 6100000))

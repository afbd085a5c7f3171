import pickle
from math import pi

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import afbf
from afbf import AFBFError, Varying, maps, profiles
from afbf.core.cache import clear_cache
from afbf.core.grids import wrap_angle

STRIPES = profiles.smooth(1, 0.1)
MODELS = {
    "h in y": Varying(lambda x, y: 0.25 + 0.5 * y),
    "h and c in x and y": Varying(
        lambda x, y: 0.2 + 0.3 * x + 0.2 * y,
        lambda x, y: np.exp(2 * x - y),
        hurst_profile=profiles.cones(0.1, 0),
    ),
    "turning": Varying(0.4, STRIPES, lambda x, y: x + 0.7 * y),
}


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_local_increments_have_the_variogram_of_the_local_model(model):
    count = 30
    fields = afbf.simulate(model, 65, samples=count, seed=1).values[:, ::-1]
    around = np.arange(-2, 3)
    for row, column in [(10, 10), (10, 54), (54, 10), (32, 32), (54, 54)]:
        local = model.local(column / 64, row / 64)
        for dx, dy in [(1, 0), (0, 1), (1, 1), (2, -2)]:
            j, i = row + around[:, None] - dy // 2, column + around - dx // 2
            ahead = fields[:, j + dy, i + dx] - fields[:, j, i]
            halves = (ahead**2).mean((1, 2)) / 2 / local.variogram(dx / 64, dy / 64)
            # The patch's own spread of h and c allows 3 % more than the standard errors.
            assert halves.mean() == pytest.approx(1, abs=0.03 + 3.5 * halves.std() / np.sqrt(count))


@pytest.mark.parametrize("spacing", [None, 1e-8])
def test_each_row_has_the_increments_of_the_stationary_field_of_its_h(spacing):
    """That field is drawn by exact embedding, under the same noise."""
    side = 64 * (spacing or 1 / 64)
    # This weight keeps the power of the longest waves even, whatever the unit.
    model = Varying(
        maps.ramp(0.2, 0.7, angle=pi / 2), lambda x, y: side ** -(0.4 + np.minimum(y / side, 1))
    )
    field = afbf.simulate(model, 65, seed=1, spacing=spacing)
    for row in (6, 32, 58):
        local = model.local(0, field.y[row].item(), size=(side, side))
        alone = afbf.simulate(local, 65, seed=1, spacing=spacing)
        ours, theirs = np.diff(field[row]), np.diff(alone[row])
        assert np.std(ours - theirs) < 0.1 * np.std(theirs)


def test_constant_maps_give_the_stationary_field():
    model = Varying(0.3, 4, 0.5, topothesy_profile=STRIPES)
    same = afbf.AFBF(0.3, profiles.smooth(4, 0.4, rotation=0.5))
    ours, theirs = (afbf.simulate(m, (33, 50), seed=1).values for m in (model, same))
    assert np.abs(ours - theirs).max() < 0.01 * np.ptp(theirs)


def test_there_is_no_seam_where_a_map_jumps():
    model = Varying(lambda x, y: np.where(x < 0.49, 0.6, 0.9))
    steps = (np.diff(afbf.simulate(model, 65, samples=20, seed=1)) ** 2).mean((0, 1))
    assert steps[40] < steps[31] < steps[20]


def test_local_maps_recovers_the_maps():
    model = Varying(maps.ramp(0.25, 0.75, angle=1), STRIPES, maps.ramp(-0.5, 0.8))
    found = afbf.local_maps(afbf.simulate(model, 193, seed=1), window=48, step=48)
    truth = model.maps(193).sel(x=found.x, y=found.y, method="nearest")
    error = found.hurst.values - truth.hurst.values
    assert np.sqrt(np.mean(error**2)) < 0.06
    assert np.polyfit(truth.hurst.values.ravel(), found.hurst.values.ravel(), 1)[
        0
    ] == pytest.approx(1, abs=0.25)
    # The true direction spans a radian, and one window reads it to about 0.08.
    assert np.sqrt(np.mean(wrap_angle(found.direction.values - truth.direction.values) ** 2)) < 0.13


def test_functions_arrays_and_labelled_arrays_agree():
    def hurst(x, y):
        return 0.3 + 0.1 * x + 0.4 * y

    field = afbf.simulate(Varying(hurst), (17, 25), seed=1)
    labelled = hurst(field.x, field.y)
    assert labelled.dims == ("x", "y")
    top = field.y.max().item()
    corners = [[hurst(0, top), hurst(1, top)], [hurst(0, 0), hurst(1, 0)]]
    for given_as in (
        labelled.values.T,
        labelled.sortby("y"),
        corners,
        lambda x, y: float(hurst(x, y)),
    ):
        again = afbf.simulate(Varying(given_as), (17, 25), seed=1)
        assert again.values == pytest.approx(field.values, abs=1e-5)


def test_an_array_of_directions_is_interpolated_modulo_a_half_turn():
    direction = Varying(0.5, STRIPES, [[1.5, -1.5]]).maps(3).direction
    assert abs(direction[0, 1]) == pytest.approx(pi / 2, abs=1e-3)


@given(st.floats(-3, 3), st.integers(2, 9), st.integers(2, 9))
def test_a_ramp_spans_its_range_on_any_grid(angle, rows, columns):
    hurst = Varying(maps.ramp(0.7, 0.2, angle=angle)).maps((rows, columns), spacing=3).hurst
    assert [hurst.min(), hurst.max()] == pytest.approx([0.2, 0.7])


def test_named_maps_are_described_and_arrays_are_not():
    model = afbf.examples.varying(pattern="spot", contrast=3, anisotropy=10, turn=1)
    assert afbf.from_description(afbf.describe(model)) == model
    from_array = Varying(np.full((40, 40), 0.5))
    assert len(afbf.simulate(from_array, 9, seed=1).attrs["model"]) < 400
    assert pickle.loads(pickle.dumps(from_array)) == from_array


def test_a_seed_gives_one_field_whatever_the_threads_or_the_memory(monkeypatch):
    model = Varying(maps.spot(0.4, 0.5), profiles.smooth(1, 0.5), maps.vortex())
    monkeypatch.setenv("AFBF_THREADS", "1")
    first = afbf.simulate(model, (40, 50), seed=1)
    monkeypatch.setenv("AFBF_THREADS", "3")
    monkeypatch.setattr("afbf.simulators.two_scale.varying._MOST_KEPT_BYTES", 0)
    clear_cache()
    xr.testing.assert_identical(afbf.simulate(model, (40, 50), seed=1), first)


def test_a_function_whose_globals_changed_is_not_served_from_the_cache():
    def hurst(x, y):
        return np.where(x < edge, 0.4, 0.5)

    edge = 4
    first = afbf.simulate(Varying(hurst), 9, spacing=1, seed=1)
    edge = 6
    assert not np.allclose(afbf.simulate(Varying(hurst), 9, spacing=1, seed=1), first)


def test_a_function_of_direction_is_a_profile():
    local = Varying(0.5, lambda theta: 2 + np.cos(2 * theta), maps.ramp(0, 1)).local(0.5, 0)
    assert local.topothesy([0.5, 0.5 + pi / 2]) == pytest.approx([3, 1])


def test_turning_an_isotropic_texture_warns():
    with pytest.warns(afbf.AFBFWarning, match="nothing to turn"):
        model = Varying(0.5, rotation=lambda x, y: x)
    unturned = afbf.simulate(Varying(0.5), 9, seed=1).values
    assert afbf.simulate(model, 9, seed=1).values == pytest.approx(unturned, abs=1e-5)


def test_a_narrow_cone_that_turns_warns():
    with pytest.warns(afbf.AFBFWarning, match="wider cone"):
        afbf.simulate(Varying(0.5, profiles.step([0, 0.1], [1, 0]), maps.ramp(0, 1)), 17, seed=1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Varying(lambda x, y: 0.5 + x), "between 0 and 1, not 1.5"),
        (lambda: Varying(maps.ramp(0.2, 0.8), hurst_profile=profiles.cones(0, 0.3)), "not 1.1"),
        (lambda: Varying(0.5, lambda x, y: x - 0.5), "not be negative"),
        (lambda: Varying(0.5, 0), "zero everywhere"),
        (lambda: Varying(0.5, lambda x, y: 1 / x), "infinite at x = 0"),
        (lambda: Varying(0.5, lambda x, y: 1j * x), "to a number"),
        (lambda: Varying(lambda x, y, z: 0.5), "to a number"),
        (lambda: Varying([0.2, 0.5]), "2-D array"),
        (lambda: Varying([[0.2, np.nan]]), "NaN"),
        (lambda: Varying("rough"), "finite number"),
        (lambda: Varying(0.5, STRIPES, lambda x, y: 90 * x), "radians"),
        (lambda: Varying(0.5, STRIPES, topothesy_profile=STRIPES), "only one"),
    ],
)
def test_bad_maps_are_refused(build, message):
    with pytest.raises(AFBFError, match=message):
        afbf.simulate(build(), 9)


def test_what_needs_a_variogram_or_too_much_memory_is_refused():
    model = MODELS["h in y"]
    with pytest.raises(AFBFError, match="stationary increments"):
        afbf.simulate(model, 9, method=afbf.Spectral())
    with pytest.raises(AFBFError, match="Varying"):
        afbf.predict(model, 65, afbf.Radon())
    with pytest.raises(AFBFError, match="GB of memory"):
        afbf.simulate(model, 10**6)

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import afbf
from afbf import examples
from afbf.core.grids import Grid
from afbf.core.threads import one_thread
from afbf.simulators.base import sampler

SHAPE = (9, 11, 13)
TILTED = examples.volume(0.8, 0.2, tilt=0.9, azimuth=0.7)


@pytest.mark.parametrize(
    ("model", "tolerance"),
    [
        (TILTED, 2e-4),
        (afbf.VolumeField(0.05), 2e-4),
        (afbf.VolumeField(0.95), 2e-4),
        (afbf.VolumeField(lambda x, y, z: 0.4 + 0.3 * z * z + 0.2 * x * y), 2e-4),
        (examples.volume(0.7, 0.3, profile="cones", tilt=0.4), 2e-3),
    ],
)
def test_the_simulators_variogram_is_the_models(model, tolerance):
    x, y, z = np.array([-12, -2, 0, 1, 7]) / 12, np.array([-5, 0, 2, 10]) / 12, np.r_[0, 1, 5] / 12
    prepared = sampler(afbf.TwoScale(), model, Grid.of(SHAPE, ndim=3))
    assert not prepared.warning()
    wanted = afbf.variogram(model, x, y, z)
    assert_allclose(prepared.variogram_at(x, y, z), wanted, rtol=tolerance, atol=1e-9)


@pytest.mark.slow
def test_samples_have_that_variogram_in_oblique_directions():
    count = 150
    volumes = afbf.simulate(TILTED, SHAPE, samples=count, seed=1)
    assert volumes.dims == ("sample", "z", "y", "x") and volumes.y[0] > volumes.y[-1]
    assert not volumes.sel(x=0, y=0, z=0).any()
    rising = volumes.sortby("y")
    for lag in [(1, 0, 0), (0, 0, 1), (1, 1, 1), (1, -1, 1), (-1, 1, 1), (1, 1, -1), (9, 8, 7)]:
        steps = rising - rising.shift(dict(zip("xyz", lag, strict=True)))
        halves = (steps**2 / 2).mean(["x", "y", "z"]).values
        error = halves.mean() - TILTED.variogram(*np.array(lag) / 12)
        assert abs(error) < 4 * halves.std() / np.sqrt(count)


def test_a_seed_fixes_each_volume_whatever_the_batch_or_threads():
    batch = afbf.simulate(TILTED, SHAPE, samples=2, seed=3)
    with one_thread():
        assert_array_equal(afbf.simulate(TILTED, SHAPE, seed=3), batch[0])
    assert_array_equal(afbf.simulate(TILTED, SHAPE, samples=3, seed=3, lazy=True)[1], batch[1])
    assert (batch[0] != batch[1]).mean() > 0.99


def test_a_missed_tolerance_is_warned_of():
    with pytest.warns(afbf.AFBFWarning, match="off by"):
        afbf.simulate(TILTED, 5, method=afbf.TwoScale(tolerance=1e-9))


@pytest.mark.parametrize(
    ("shape", "method", "message"),
    [
        (5000, None, "memory"),
        ((9, 9), None, "nz, ny, nx"),
        (9, afbf.Spectral(), "on the plane"),
    ],
)
def test_bad_requests_are_refused(shape, method, message):
    with pytest.raises(afbf.AFBFError, match=message):
        afbf.simulate(TILTED, shape, method=method)

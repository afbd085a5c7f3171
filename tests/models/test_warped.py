import numpy as np
import pytest

import afbf
from afbf import AFBFError, Warped, maps, profiles

STRIPES = afbf.AFBF(0.5, profiles.smooth(1, 0.1))


def bend(x, y):
    return x + 0.3 * y**2, 0.7 * y + 0.2 * np.sin(3 * x)


@pytest.mark.slow
@pytest.mark.parametrize("field", [afbf.isotropic(0.15), afbf.two_cone(0.8, 0.6, rotation=0.4)])
def test_increments_have_the_variogram_of_the_warped_lag(field):
    count, size = 100, 17
    samples = afbf.simulate(Warped(field, bend), size, samples=count, seed=1)
    u, v = bend(*np.meshgrid(samples.x, samples.y))
    for dx, dy in [(1, 0), (0, 1), (1, 1), (5, 2), (16, 16)]:

        def step(values, dx=dx, dy=dy):
            return values[..., dy:, dx:] - values[..., : size - dy, : size - dx]

        ratios = (step(samples.values) ** 2 / 2 / field.variogram(step(u), step(v))).mean((1, 2))
        assert ratios.mean() == pytest.approx(1, abs=3.5 * ratios.std() / np.sqrt(count))


def test_a_swirl_turns_the_centre_counter_clockwise():
    local = Warped(STRIPES, maps.swirl(0.6)).local(1, 0.5, size=(2, 1))
    x, y = [0.1, 0, 0.1], [0, 0.1, 0.1]
    assert local.variogram(x, y) == pytest.approx(STRIPES.rotated(0.6).variogram(x, y), rel=1e-6)


def test_a_narrow_rough_cone_warns():
    with pytest.warns(afbf.AFBFWarning, match="neighbouring pixels"):
        afbf.simulate(Warped(afbf.elementary(0.2, -0.1, 0.1), maps.swirl(0.1)), 9, seed=1)


def test_a_ripple_shears_the_rows():
    local = Warped(STRIPES, maps.ripple(0.05, wavelength=0.25)).local(0.3, 0.25)
    assert np.ravel(local.matrix) == pytest.approx([1, 0.4 * np.pi, 0, 1], abs=1e-6)


def test_named_warps_are_described_and_one_seed_bends_one_texture():
    weak, strong = (afbf.examples.warped(strength=s) for s in (0.2, 0.22))
    assert afbf.from_description(afbf.describe(weak)) == weak
    first, second = (afbf.simulate(model, 33, seed=1).values.ravel() for model in (weak, strong))
    assert np.corrcoef(first, second)[0, 1] > 0.98


@pytest.mark.parametrize(
    ("model", "warp", "message"),
    [
        (STRIPES, lambda x, y: ((x - 0.5) ** 2, y), "folds"),
        (STRIPES, lambda x, y: (x, 0), "collapses"),
        (STRIPES, lambda x, y: (x, 1e-7 * y), "much finer grid"),
        (STRIPES, lambda x, y: (np.log(x), y), "infinite"),
        (STRIPES, lambda x, y: x + y, "a pair"),
        (STRIPES, [[1, 0], [0, 1]], "must be a function"),
        (afbf.Intrinsic(1.2), bend, "stationary increments"),
    ],
)
def test_bad_warps_are_refused(model, warp, message):
    with pytest.raises(AFBFError, match=message):
        afbf.simulate(Warped(model, warp), 17)

import numpy as np
import pytest

import afbf
from afbf import profiles


def test_maps_follow_roughness_and_direction_from_place_to_place():
    top = afbf.AFBF(0.3, profiles.smooth(6, 1, rotation=0.6))
    bottom = afbf.AFBF(0.7, profiles.smooth(6, 1, rotation=-1.0))
    image = np.vstack([afbf.simulate(model, (64, 192), seed=1) for model in (top, bottom)])
    maps = afbf.local_maps(image, window=64, step=64)
    assert maps.y[0] > maps.y[1]
    assert (abs(maps.hurst - [[0.3], [0.7]]) < 4 * maps.hurst_se).all()
    assert abs(maps.direction - [[0.6], [-1.0]]).max() < 0.15
    even = afbf.local_maps(afbf.simulate(afbf.isotropic(0.5), (64, 192), seed=1), window=64)
    assert even.coherence.max() < maps.coherence.min()


def test_noise_is_judged_on_the_whole_region_and_the_map_covers_the_region_alone():
    field = afbf.simulate(afbf.isotropic(0.5), 257, seed=1)
    noisy = field + np.random.default_rng(1).normal(0, np.diff(field).std(), field.shape)
    maps = afbf.local_maps(noisy, window=96, step=96, mask=(field.x > 0.25) & (field.y >= 0))
    assert maps.valid.values.tolist() == [[True, True], [True, True]]
    assert abs(maps.hurst.mean() - 0.5) < 4 * maps.hurst_se.mean() / 2


def test_empty_and_flat_windows_are_marked():
    image = afbf.simulate(afbf.isotropic(0.5), (32, 96), seed=1).values
    image[:, :32], image[:, 64:] = np.nan, 1
    maps = afbf.local_maps(image, window=32, step=32)
    assert maps.valid.values.tolist() == [[False, True, False]]
    assert np.array_equal(maps.hurst.notnull(), maps.valid)


@pytest.mark.parametrize(
    ("options", "message"), [({"window": 600}, "window must be"), ({"step": 1}, "Raise step")]
)
def test_bad_windows_are_refused(options, message):
    with pytest.raises(afbf.AFBFError, match=message):
        afbf.local_maps(np.zeros((500, 500)), **options)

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


@pytest.mark.slow
def test_a_slowly_varying_field_is_recovered_and_not_taken_for_an_instrument():
    model = afbf.Varying(
        hurst=lambda x, y: 0.25 + 0.5 * y, topothesy=profiles.smooth(8, 1), rotation=lambda x, y: x
    )
    maps = afbf.local_maps(afbf.simulate(model, 257, seed=1), window=42, step=42)
    scores = (maps.hurst - (0.25 + 0.5 * maps.y)) / maps.hurst_se
    assert np.sqrt((scores**2).mean()) == pytest.approx(1, abs=0.4)
    assert np.sqrt(((maps.direction - maps.x) ** 2).mean()) < np.radians(8)
    assert maps.notes == ""


def test_the_whole_images_blur_is_allowed_for_in_every_window():
    camera = afbf.Instrument(blur=0.7, noise=0.1)
    field = afbf.simulate(afbf.isotropic(0.5), 257, seed=1, instrument=camera)
    maps = afbf.local_maps(field, window=64, step=64)
    assert "blur" in maps.notes.item()
    assert maps.hurst.mean() == pytest.approx(0.5, abs=0.1)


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

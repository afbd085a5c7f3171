"""What every simulator on the plane must do."""

import json
import tracemalloc

import numpy as np
import pytest
import xarray as xr

import afbf
from afbf import AFBFError, profiles
from afbf.core.cache import clear_cache

OBLIQUE = afbf.AFBF(profiles.smooth(0.3, 0.7, rotation=0.5), profiles.step([0.2, 1.1], [4, 1]))
CASES = {
    "two_scale": (OBLIQUE, afbf.TwoScale()),
    "spectral": (OBLIQUE, afbf.Spectral()),
    "trapezoid": (OBLIQUE, afbf.TurningBands(0.3)),
    "rectangle": (OBLIQUE, afbf.TurningBands(0.3, "rectangle")),
    "sheared": (afbf.Deformed(OBLIQUE, [[1, 0.5], [-1, 2]]), afbf.TurningBands(0.4)),
    "stein_rough": (afbf.isotropic(0.2), afbf.Stein()),
    "stein_smooth": (afbf.isotropic(0.9), afbf.Stein()),
}
every_case = pytest.mark.parametrize(("model", "method"), CASES.values(), ids=CASES)


@every_case
@pytest.mark.parametrize("count", [250, pytest.param(1500, marks=pytest.mark.slow)])
def test_samples_have_the_simulators_own_variogram(model, method, count):
    shape = (9, 14)
    fields = afbf.simulate(model, shape, method=method, samples=count, seed=1).values
    exact = afbf.simulation_error(model, shape, method=method).variogram.values
    # From the bottom left corner and from the top left one, which covers every lag.
    upwards, downwards = fields - fields[:, -1:, :1], fields - fields[:, :1, :1]
    for increments, expected in ((upwards, exact[:9]), (downwards, exact[8:])):
        measured = (increments**2).mean(0) / 2
        # 4.5 standard errors, since the cases make some 1700 comparisons.
        assert measured == pytest.approx(expected, rel=4.5 * np.sqrt(2 / count), abs=1e-12)
    # Pooling the pixels tests the finest lag far more sharply, and away from the origin.
    per_field = (np.diff(fields, axis=2) ** 2).mean((1, 2)) / 2
    assert per_field.mean() == pytest.approx(exact[8, 1], abs=4 * per_field.std() / np.sqrt(count))


@every_case
def test_a_seed_gives_one_field_whatever_the_threads_count_or_chunks(model, method, monkeypatch):
    def fields(threads, **options):
        monkeypatch.setenv("AFBF_THREADS", threads)
        clear_cache()
        return afbf.simulate(model, (150, 260), method=method, seed=7, **options).values

    monkeypatch.setattr("afbf.simulators.simulate._CHUNK_BYTES", 700_000)
    three = fields("1", samples=3)
    assert np.array_equal(fields("3"), three[0])
    assert np.array_equal(fields("2", samples=5, lazy=True)[:3], three)
    assert not np.array_equal(three[0], three[1])


@pytest.mark.parametrize("method", [afbf.TwoScale(), afbf.Spectral(), afbf.TurningBands()])
def test_row_zero_is_the_top_and_angles_turn_counter_clockwise(method):
    field = afbf.simulate(afbf.elementary(0.5, 0.5, 1.07), (41, 65), method=method, seed=1)
    assert field.dims == ("y", "x")
    assert (field.x[-1], field.y[0], field.y[-1]) == (1, 40 / 64, 0)
    assert field.sel(x=0, y=0) == 0
    values = field.values
    up_right, down_right = values[:-1, 1:] - values[1:, :-1], values[1:, 1:] - values[:-1, :-1]
    assert up_right.var() > 3 * down_right.var()


def test_spacing_scales_a_self_similar_field():
    model = afbf.isotropic(0.3)
    unit, wide = (afbf.simulate(model, 17, seed=1, spacing=s) for s in (None, 1))
    assert wide.x[-1] == 16
    assert wide.values == pytest.approx(16**0.3 * unit.values, abs=1e-6)


def test_the_attributes_are_enough_to_draw_it_again(tmp_path):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    afbf.simulate(OBLIQUE, 17).to_netcdf(tmp_path / "field.nc")
    field = xr.load_dataarray(tmp_path / "field.nc")
    model, method = (afbf.from_description(field.attrs[name]) for name in ("model", "simulator"))
    again = afbf.simulate(model, 17, method=method, seed=json.loads(field.attrs["seed"]))
    assert np.array_equal(again, field)
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002


@pytest.mark.slow
def test_lazy_fields_stream_to_disk_in_bounded_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("afbf.simulators.simulate._CHUNK_BYTES", 500_000)
    monkeypatch.setattr("afbf.io.write._SLAB_BYTES", 2_000_000)
    options = {"method": afbf.Spectral(), "seed": 1}
    fields = afbf.simulate(OBLIQUE, 65, samples=1500, lazy=True, **options)
    afbf.write_image(fields[:2], tmp_path / "imports.nc")
    tracemalloc.start()
    afbf.write_image(fields, tmp_path / "fields.nc")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < fields.nbytes / 3
    with xr.open_dataarray(tmp_path / "fields.nc") as stored:
        assert np.array_equal(stored[20], afbf.simulate(OBLIQUE, 65, samples=21, **options)[20])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": 1}, "shape must be"),
        ({"shape": 64.5}, "whole number"),
        ({"shape": (4, 4, 4)}, r"\(ny, nx\)"),
        ({"shape": 10**6}, "GB of memory"),
        ({"shape": 10**6, "method": afbf.TurningBands()}, "GB of memory"),
        ({"shape": 10**6, "method": afbf.Spectral()}, "GB of memory"),
        ({"shape": 513, "samples": 10**7}, "lazy=True"),
        ({"samples": 0}, "samples must be"),
        ({"seed": -1}, "seed must be"),
        ({"method": "stein"}, "must be a simulator"),
        ({"method": afbf.Stein()}, "only isotropic fields, since"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(AFBFError, match=message):
        afbf.simulate(OBLIQUE, **{"shape": 17} | options)

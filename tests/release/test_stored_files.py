"""A study's table, a regions file and a data set, as release 0.2.0 wrote them, keep opening."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import afbf

STORED = Path(__file__).parent / "0.2.0"


def test_a_table_is_compared_reported_and_drawn(tmp_path):
    table = xr.load_dataset(STORED / "table.nc")
    two_groups = table.isel(image=slice(6))
    comparison = afbf.compare(two_groups, measures="hurst_mean")
    first, second = two_groups.hurst_mean.values.reshape(2, 3).mean(axis=1)
    assert comparison.difference.item() == pytest.approx(second - first)
    with pytest.warns(afbf.AFBFWarning):
        assert afbf.compare(table).failed.values.tolist() == [0, 0, 1]
    afbf.report(table, tmp_path / "study.html")
    assert "image 7" in (tmp_path / "study.html").read_text("utf-8")
    assert len(afbf.plot(table)) > 0


def test_regions_keep_their_pixels(stored_inputs):
    regions = afbf.analysis.read_regions(STORED / "regions.json")
    assert regions == stored_inputs["regions"]
    np.testing.assert_array_equal(regions[2].pixels((3, 4)), np.eye(3, 4))


def test_a_data_set_holds_what_its_recipe_still_draws(stored_inputs):
    stored = afbf.datasets.open_dataset(STORED / "dataset").load()
    fresh = afbf.dataset(**stored_inputs["dataset"])
    assert set(stored.variables) <= set(fresh.variables)
    for name in ("image", "hurst", "topothesy", "blur"):
        np.testing.assert_allclose(stored[name], fresh[name], atol=1e-5)

"""Volumes in a browser."""

import numpy as np
import pytest
import tifffile

import afbf


@pytest.mark.slow
def test_an_uploaded_volume_shows_three_cuts_and_h_over_the_sphere(visit, tmp_path):
    volume = afbf.simulate(afbf.examples.volume(0.7, 0.3, tilt=0.6), 49, seed=1)
    tifffile.imwrite(tmp_path / "scan.tif", volume.values)
    user = visit("view=analyse")
    user.idle()
    user.page.locator(".afbf-image-upload input[type=file]").set_input_files(tmp_path / "scan.tif")
    user.shows(".afbf-report", "slices of one object")
    user.page.get_by_role("checkbox", name="Read each file as a volume").check()
    user.shows(".afbf-report", "h depends on direction")
    for chart in ("image", "cut-y", "cut-x"):
        user.data(chart, until=lambda values: len(values) == 49**2)
    hurst = np.array(user.data("hurst"), dtype=float)
    assert 0.2 < np.nanmin(hurst) < 0.35 < 0.55 < np.nanmax(hurst) < 0.85
    assert len(user.data("fabric", "size")) == 3

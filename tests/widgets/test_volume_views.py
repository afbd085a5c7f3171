"""Volumes in the Analyse and Projections views."""

import io
import re

import numpy as np
import pytest
import tifffile

import afbf
from afbf import AFBFError
from afbf.widgets import AnalyseView, ProjectionView


def titles(view):
    view.wait()
    drawn = (chart for chart in view._board.charts if chart.element and chart.layout.visible)
    return {c.name: c.element.opts.get("plot", backend="bokeh").kwargs["title"] for c in drawn}


@pytest.fixture(scope="module")
def volume():
    return afbf.simulate(afbf.examples.volume(0.7, 0.3), (41, 45, 49), seed=1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")
def test_an_upload_is_read_as_a_volume_once_that_is_ticked(volume):
    tifffile.imwrite(file := io.BytesIO(), volume.values)
    view = AnalyseView()
    view._files.take("scan.tif", file.getvalue())
    with pytest.raises(AFBFError, match="41 pages"):
        _ = view.result
    assert "Read each file as a volume" in view._verdict.object
    view.settings.set(volume=True)
    np.testing.assert_allclose(
        view.result.hurst, afbf.estimate(volume, afbf.VolumeWhittle()).hurst, atol=1e-3
    )
    shown = titles(view)
    assert shown.keys() == {"image", "hurst", "cut-y", "cut-x", "fabric"}
    assert shown["hurst"] == "h over the sphere"
    assert "read_volume" in view.code
    assert view.table.fabric_direction_3_z.item() > 0.99
    view.settings.set(regions="left: 0 45 0 30", pixel_width=2, slice_step=3, pixel_units="µm")
    assert "not cubes" in view.result.notes.item()
    for _, _, make in view._more_downloads():
        assert b"fabric" in make()
    view.close()


def test_a_given_volume_needs_no_tick(volume):
    view = AnalyseView(volume, page_shown="spectra")
    assert view.result.hurst.dims == ("direction",)
    assert titles(view).keys() == {"spectrum", "signature"}
    view.close()


@pytest.mark.slow
@pytest.mark.parametrize("along", ["x", "z"])
def test_a_radiograph_is_measured_to_be_smoother_by_a_half(along):
    view = ProjectionView(along=along, h_z=0.6, h_xy=0.3)
    view.article()
    values = view.wait()
    np.testing.assert_allclose(
        eval(re.search("across = (.*)", view.code)[1], values | {"np": np}), values["across"]
    )
    # Only a radiograph that keeps z has a smoother direction, which is upwards.
    rise = values["volume_fit"].hurst[0] - values["volume_fit"].hurst[18]
    assert rise.item() == pytest.approx(0.3 * (along != "z"), abs=0.12)
    found = re.search(r"higher by <b>([\d.]+) ± ([\d.]+)", view._measured.object)
    assert abs(float(found[1]) - 0.5) < 1.5 * float(found[2]) < 0.45
    assert "plus-a-half" in titles(view)
    view.close()

"""ImageJ's and QuPath's outlines, against the pixels that their formulas give."""

import io
import json
import zipfile

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi

from afbf import AFBFError, AFBFWarning
from afbf.analysis import Region, read_regions

SHAPE = (60, 80)
Y, X = np.indices(SHAPE) + 0.5
OUTER, HOLE = [(5, 10), (45, 10), (45, 50), (5, 50)], [(15, 20), (25, 20), (25, 30), (15, 30)]
ISLAND = [(60, 5), (70, 5), (70, 15), (60, 15)]


def box(left, top, right, bottom):
    return (left < X) & (right > X) & (top < Y) & (bottom > Y)


def roi(kind, left=5, top=10, right=45, bottom=30, **more):
    return ImagejRoi(roitype=kind, left=left, top=top, right=right, bottom=bottom, **more)


def composite(*rings):
    path = [[[k > 0, *point] for k, point in enumerate(ring)] for ring in rings]
    numbers = np.concatenate([[*np.ravel(ring), 4] for ring in path]).astype("f4")
    return roi(ROI_TYPE.RECT, multi_coordinates=numbers, shape_roi_size=len(numbers))


WITH_A_HOLE_AND_AN_ISLAND = box(5, 10, 45, 50) & ~box(15, 20, 25, 30) | box(60, 5, 70, 15)


@pytest.mark.parametrize(
    ("drawn", "expected"),
    [
        (roi(ROI_TYPE.RECT), box(5, 10, 45, 30)),
        (roi(ROI_TYPE.RECT, left=-5), box(0, 10, 45, 30)),
        (roi(ROI_TYPE.OVAL), np.hypot((X - 25) / 20, (Y - 20) / 10) < 1),
        (
            roi(ROI_TYPE.RECT, rounded_rect_arc_size=16),
            np.hypot(X - X.clip(13, 37), Y - Y.clip(18, 22)) < 8,
        ),
        (
            ImagejRoi.frompoints([(10.0, 5.0), (50.2, 5.0), (10.0, 45.2)]),
            (X > 10) & (Y > 5) & (X + Y < 55.2),
        ),
        (composite(OUTER, HOLE, ISLAND), WITH_A_HOLE_AND_AN_ISLAND),
    ],
)
def test_imagej_selections(drawn, expected):
    (region,) = read_regions(drawn.tobytes())
    assert_array_equal(region.pixels(SHAPE), expected)


def test_a_spline_through_points_of_a_circle_is_that_circle():
    angles = np.arange(8) * np.pi / 4
    drawn = ImagejRoi.frompoints(np.column_stack([np.cos(angles), np.sin(angles)]) * 25 + 30)
    drawn.options |= ROI_OPTIONS.SPLINE_FIT
    inside = read_regions(drawn.tobytes())[0].pixels(SHAPE)
    # The polygon through the points would lack 196 pixels.
    assert np.count_nonzero(inside != (np.hypot(X - 30, Y - 30) < 25)) < 12


def test_a_roi_set_keeps_names_and_leaves_out_lines():
    members = {
        "0020-0025.roi": roi(ROI_TYPE.RECT),
        "b.roi": roi(ROI_TYPE.OVAL, name="tête"),
        "c.roi": roi(ROI_TYPE.OVAL, name="tête"),
        "scale bar.roi": roi(ROI_TYPE.LINE),
    }
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("__MACOSX/._b.roi", b"\0")
        for name, drawn in members.items():
            archive.writestr(name, drawn.tobytes())
    with pytest.warns(AFBFWarning, match="left out: scale bar"):
        regions = read_regions(file, name="RoiSet.zip")
    assert [region.name for region in regions] == ["0020-0025", "tête (1)", "tête (2)"]
    assert regions[0] == Region("0020-0025", box=(10, 30, 5, 45))


def feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def closed(ring):
    return [*ring, ring[0]]


TUMOUR = feature(
    "MultiPolygon",
    [[closed(OUTER), closed(HOLE)], [closed(ISLAND)]],
    objectType="annotation",
    classification={"name": "Tumor"},
)


@pytest.mark.parametrize(
    "document", [TUMOUR, [TUMOUR], {"type": "FeatureCollection", "features": [TUMOUR]}]
)
def test_qupath_annotations(document):
    (region,) = read_regions(json.dumps(document).encode("utf-8-sig"))
    assert region.name == "Tumor"
    assert_array_equal(region.pixels(SHAPE), WITH_A_HOLE_AND_AN_ISLAND)


def test_qupaths_cells_are_left_out_beside_annotations():
    cell = feature("Polygon", [closed(HOLE)], objectType="cell")
    with pytest.warns(AFBFWarning, match="not its 2 cells"):
        assert len(read_regions(json.dumps([cell, TUMOUR, cell]).encode())) == 1


def test_an_outline_may_reach_a_little_over_the_edge():
    (region,) = read_regions(roi(ROI_TYPE.OVAL).tobytes())
    image = xr.DataArray(X, dims=("y", "x"))
    assert "warning" not in region.cut(image).attrs
    assert "beyond the image" in region.cut(image[:, :35]).attrs["warning"]
    with pytest.raises(AFBFError, match="must lie within"):
        region.cut(image[:, :20])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (roi(ROI_TYPE.LINE).tobytes(), "outlines no area"),
        (roi(ROI_TYPE.RECT).tobytes()[:40], "roifile cannot read"),
        (json.dumps(TUMOUR).encode()[:-20], "nor whole GeoJSON"),
        (json.dumps(feature("Polygon", [[1, 2]])).encode(), "not valid GeoJSON"),
        (json.dumps(TUMOUR | {"crs": {}}).encode(), "a map's, not pixels"),
    ],
)
def test_a_bad_file_is_named(data, cause):
    with pytest.raises(AFBFError, match=f"Cannot read a.roi: .*{cause}"):
        read_regions(data, name="a.roi")

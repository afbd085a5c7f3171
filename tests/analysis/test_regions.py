from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from PIL import Image

import afbf
from afbf import AFBFError
from afbf.analysis import Region, read_regions, write_regions
from afbf.analysis.region_forms import (
    as_regions,
    regions_from_json,
    regions_from_text,
    regions_json,
    regions_text,
)
from afbf.analysis.regions import drawn_region

QUICK = settings(max_examples=40, derandomize=True, deadline=None)


def test_a_file_of_format_1_opens_and_is_written_alike(tmp_path):
    stored = Path(__file__).parent / "data" / "regions-format-1.json"
    regions = read_regions(stored)
    assert [region.pixels((3, 4)).astype(int).tolist() for region in regions] == [
        [[0, 1, 1, 0], [0, 1, 1, 0], [0, 0, 0, 0]],
        [[1, 1, 1, 0], [1, 1, 0, 0], [1, 0, 0, 0]],
        [[0, 0, 0, 0], [0, 1, 1, 0], [0, 0, 0, 0]],
    ]
    assert [region.file for region in regions] == [None, "a.png", None]
    write_regions(regions, tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == stored.read_text()
    assert read_regions(stored.read_text().encode("utf-16")) == regions


@QUICK
@given(arrays(bool, array_shapes(min_dims=2, max_dims=2)).filter(np.any))
def test_any_mask_survives_being_saved(mask):
    (region,) = regions_from_json(regions_json([Region("m", mask=mask)]))
    assert np.array_equal(region.pixels(mask.shape), mask)


@QUICK
@given(st.text("ab :é,1", min_size=1).map(str.strip).filter(lambda s: s and "  " not in s))
def test_any_name_survives_being_typed(name):
    regions = [
        Region(name, box=(1, 5, 2, 9), file="a@b: c.png"),
        Region(name, polygon=[(0, 0), (7.25, 1), (3, 8)]),
    ]
    assert regions_from_text(regions_text(regions)) == regions


@pytest.mark.parametrize("vertices", [([0.2, 0.7], [0.1, 0.5]), ([0.1, 0.9, 0.4], [0.1, 0.2, 0.6])])
def test_a_drawn_region_holds_the_pixels_under_it_whatever_their_size(vertices):
    image = afbf.simulate(afbf.isotropic(0.5), (33, 49), seed=1)
    region = drawn_region("r", image, *vertices)
    expected = afbf.polygon_mask(image, *vertices)
    assert np.count_nonzero(region.pixels(image.shape) != expected) <= 1  # Vertices are rounded.
    resized = image.assign_coords(x=image.x * 70, y=image.y * 30)
    assert np.array_equal(region.cut(resized), region.cut(image), equal_nan=True)
    assert region.cut(image).count() == region.pixels(image.shape).sum()


def test_a_mask_image_gives_a_region_for_each_label(tmp_path):
    labels = np.zeros((20, 30), np.uint8)
    labels[:5], labels[10:, 20:] = 1, 200
    Image.fromarray(labels).save(tmp_path / "parts.png")
    regions = read_regions(tmp_path / "parts.png")
    assert [region.name for region in regions] == ["parts 1", "parts 200"]
    assert np.array_equal(regions[1].pixels(labels.shape), labels == 200)
    Image.fromarray(np.arange(600).reshape(20, 30).astype(np.uint8)).save(tmp_path / "photo.png")
    with pytest.raises(AFBFError, match="no mask"):
        read_regions(tmp_path / "photo.png")


def test_a_sheet_gives_boxes():
    sheet = "Regions\r\nFile;Name;Left;Right;Top;Bottom\r\na.png;tête;2;9;1;5\r\n;all;0;4;0;3\r\n"
    assert read_regions(sheet.encode("utf-16")) == [
        Region("tête", box=(1, 5, 2, 9), file="a.png"),
        Region("all", box=(0, 3, 0, 4)),
    ]


def test_python_forms_mean_the_same():
    box = Region("a", box=(0, 4, 1, 5))
    assert as_regions({"a": (0, 4, 1, 5)}) == as_regions({"a": np.s_[:4, 1:5]}) == [box]
    assert as_regions({"f.png": {"a": [0, 4, 1, 5]}})[0].file == "f.png"
    (masked,) = as_regions({"a": box.pixels((6, 7))})
    assert np.array_equal(masked.pixels((6, 7)), box.pixels((6, 7)))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Region("a", box=(5, 1, 0, 4)), "top must be less"),
        (lambda: Region("a", box=(0, 9, 0, 4)).pixels((8, 8)), "within the image's 8 rows"),
        (lambda: Region("a", mask=np.ones((3, 3))).pixels((8, 8)), "same size"),
        (lambda: Region("a", mask=np.zeros((3, 3))), "no pixel"),
        (lambda: regions_from_text("a: 1 2 3"), "is not a region"),
        (lambda: regions_from_text("a: 0 2 0 3\na: 0 4 0 4"), "its own name"),
        (lambda: read_regions(b'{"format": 3, "regions": []}'), "Upgrade"),
        (lambda: read_regions(b'{"format": 1, "regions": [{"nom": 1}]}'), "not a file of regions"),
        (lambda: Region("a", mask=[[10**6, 10**6], [0, 10**12]]), "do not fill"),
        (lambda: read_regions(b"top;bottom;left;right\n0;2.000;0;9"), "plain digits"),
        (lambda: read_regions(b"top,bottom,left,right\n"), "lists no region"),
        (lambda: as_regions(3), "regions must be"),
    ],
)
def test_a_bad_region_is_named(attempt, message):
    with pytest.raises(AFBFError, match=message):
        attempt()


TWO_BOXES = "name,top,bottom,left,right\na,0,40,10,50\nb,20,70,30,90\n"


@pytest.mark.parametrize(
    "row", ["Total,20,110,40,140", "Gesamt:,,110,,", "Mean,10,55,20,70", "合計,20,110,40,140"]
)
def test_a_row_that_sums_up_a_sheet_is_no_region(row):
    with pytest.warns(afbf.AFBFWarning, match="sums up the others"):
        assert [region.name for region in read_regions((TWO_BOXES + row).encode())] == ["a", "b"]


def test_a_region_may_be_called_total():
    assert read_regions(f"{TWO_BOXES}total,0,70,10,90".encode())[2].box == (0, 70, 10, 90)

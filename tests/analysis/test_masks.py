"""A mask covers the pixels that it was drawn on, whatever its palette and however it is stored."""

import io
import itertools
from pathlib import Path

import nibabel
import nrrd
import numpy as np
import pydicom
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from PIL import Image
from scipy.spatial.transform import Rotation

import afbf
from afbf import AFBFError, AFBFWarning
from afbf.analysis import Region, read_regions
from afbf.analysis.region_forms import regions_from_json, regions_json
from afbf.analysis.regions import drawn_region
from afbf.estimators.stacks import masked

# The scan's values say where its mask is, so any misplaced pixel shows.
SCAN = np.random.default_rng(0).integers(0, 1000, (3, 6, 8)).astype("u2")
MASK = (SCAN > 600).astype("u1")
CORNER = np.array([-100.0, 30, 55])


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def dicom(values, photometric="MONOCHROME2", **tags):
    scan = pydicom.Dataset()
    scan.SOPClassUID = pydicom.uid.CTImageStorage
    scan.set_pixel_data(values.astype("u2"), photometric, 16)
    scan.update(tags)
    return saved(lambda file: scan.save_as(file, enforce_file_format=True))


def with_palette(kind):
    image = Image.fromarray(MASK[0])
    image.putpalette([255, 255, 255, 0, 0, 0])
    return saved(lambda file: image.save(file, kind))


@pytest.mark.parametrize(
    "data",
    [
        saved(lambda file: tifffile.imwrite(file, MASK[0] > 0)),
        saved(lambda file: tifffile.imwrite(file, MASK[0] * 255, photometric="miniswhite")),
        *map(with_palette, ["PNG", "BMP", "TIFF"]),
        dicom(MASK[0], "MONOCHROME1"),
        dicom(MASK[0], RescaleIntercept=-1024, RescaleSlope=1),
    ],
    ids=range(7),
)
def test_a_mask_is_its_stored_values(data):
    (region,) = read_regions(data)
    assert_array_equal(region.pixels((6, 8)), MASK[0])
    as_read = afbf.read_image(data)
    assert_array_equal(Region("m", mask=as_read).pixels((6, 8)), MASK[0])
    assert_array_equal(masked(SCAN[0], as_read, 2).notnull(), MASK[0])
    with pytest.warns(AFBFWarning, match="may be the outside"):
        masked(SCAN[0], as_read.copy(data=as_read > 0), 2)


def slice_of(steps, page, **tags):
    """`steps` go along the pages, the rows and the columns, in DICOM's millimetres."""
    lengths = np.linalg.norm(steps, axis=1)
    return dicom(
        SCAN[page],
        PixelSpacing=lengths[1:].round(6).tolist(),
        ImageOrientationPatient=(steps / lengths[:, None])[:0:-1].round(6).ravel().tolist(),
        ImagePositionPatient=(CORNER + page * steps[0]).round(4).tolist(),
        **tags,
    )


def as_nrrd(values, steps, corner, **more):
    header = {"space": "LPS", "space directions": steps, "space origin": corner, **more}
    return saved(lambda file: nrrd.write(file, values, header))


def as_nifti(values, steps, corner):
    affine = nibabel.affines.from_matvec(steps.T, corner)
    return nibabel.Nifti1Image(values, np.diag([-1, -1, 1, 1]) @ affine).to_bytes()


AXIAL = np.array([[0, 0, 2], [0, 0.5, 0], [0.7, 0, 0]])


@pytest.mark.filterwarnings("ignore:The grid is rotated")
@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    angles=st.tuples(*[st.sampled_from([0, 20, 90, 180])] * 3),
    order=st.sampled_from(list(itertools.permutations(range(3)))),
    flips=st.sets(st.integers(0, 2)),
    write=st.sampled_from([as_nrrd, as_nifti]),
)
def test_a_mask_lands_on_the_same_pixels_however_it_is_stored(angles, order, flips, write):
    steps = Rotation.from_euler("xyz", angles, degrees=True).apply(AXIAL)
    stored, corner = steps.copy(), CORNER.copy()
    for axis in flips:
        corner += (MASK.shape[axis] - 1) * steps[axis]
        stored[axis] *= -1
    data = write(np.flip(MASK, tuple(flips)).transpose(order), stored[list(order)], corner)
    (region,) = regions_from_json(regions_json(read_regions(data)))
    volume = afbf.read_volume(as_nifti(SCAN, steps, CORNER))
    for image in (
        afbf.read_image(slice_of(steps, 2)),
        afbf.read_image(slice_of(steps, 1), pixel_size=3),
        afbf.read_image(slice_of(steps, 0, Laterality="R"), mirror_to="left"),
        afbf.read_image(as_nrrd(SCAN, steps, CORNER), page=1),
        volume,
        volume.isel(z=2),
    ):
        assert_array_equal(region.pixels(image), image > 600)
        assert region.cut(image).min() > 600
        assert_array_equal(masked(image, afbf.read_volume(data), image.ndim).notnull(), image > 600)


def test_a_folder_of_slices_takes_a_cropped_mask(tmp_path):
    for page in range(3):
        (tmp_path / f"{2 - page}.dcm").write_bytes(slice_of(AXIAL, page))
    (region,) = read_regions(as_nrrd(MASK[1:, 2:5, 3:], AXIAL, CORNER + [1, 2, 3] @ AXIAL))
    expected = np.zeros_like(MASK)
    expected[1:, 2:5, 3:] = MASK[1:, 2:5, 3:]
    assert_array_equal(region.pixels(afbf.read_volume(tmp_path)), expected)


@pytest.mark.parametrize(
    ("steps", "shift", "cause"),
    [
        (AXIAL, [500, 0, 0.0], "outside the image|shifted"),
        (AXIAL, [0, 0, 40], "it lies outside the image"),
        (AXIAL, [0, 1.5, 0], "of its pixels lie outside"),
        (AXIAL, [0.35, 0, 0], "scaled, turned or shifted"),
        (AXIAL * 2, [0, 0, 0], "scaled, turned or shifted"),
        (Rotation.from_euler("z", 0.2).apply(AXIAL), [0, 0, 0], "scaled, turned or shifted"),
    ],
)
def test_a_mask_that_does_not_fit_is_refused(steps, shift, cause):
    (region,) = read_regions(as_nrrd(MASK, steps, CORNER + shift))
    with pytest.raises(AFBFError, match=cause):
        region.cut(afbf.read_image(slice_of(AXIAL, 0)))


def test_an_image_without_a_position_takes_only_a_mask_that_starts_at_its_corner():
    image = afbf.read_image(dicom(SCAN[0], ImagerPixelSpacing=[0.5, 0.7]))
    (region,) = read_regions(as_nifti(MASK[:1], AXIAL, np.zeros(3)))
    assert_array_equal(region.pixels(image), MASK[0])
    with pytest.warns(AFBFWarning, match="Give the image itself"):
        region.pixels(image.shape)
    with pytest.raises(AFBFError, match="which way round"):
        masked(SCAN[0], afbf.read_image(as_nifti(MASK[:1], AXIAL, np.zeros(3))), 2)
    for data in (as_nifti(MASK[:1], -AXIAL, np.zeros(3)), as_nrrd(MASK[:1, 1:], AXIAL, [0, 0, 0])):
        with pytest.raises(AFBFError, match="the image has none"):
            read_regions(data)[0].pixels(image)


def test_slicers_segments_keep_their_names_and_layers():
    names = {"Segment0_Name": "bone", "Segment0_Layer": "0", "Segment0_LabelValue": "3"}
    names |= {"Segment1_Name": "top to bottom", "Segment1_Layer": "1", "Segment1_LabelValue": "1"}
    layers = np.stack([3 * MASK, SCAN > 300]).astype("u1")
    regions = read_regions(as_nrrd(layers, np.vstack([[np.nan] * 3, AXIAL]), CORNER, **names))
    image = afbf.read_image(slice_of(AXIAL, 1))
    assert [region.name for region in regions] == ["bone", "top to bottom"]
    assert_array_equal([region.pixels(image) for region in regions], [MASK[1], SCAN[1] > 300])


def test_regions_of_a_mirrored_view_are_counted_in_the_files_pixels():
    data = dicom(SCAN[0], Laterality="R")
    image, box = afbf.read_image(data, mirror_to="left"), Region("a", box=(1, 4, 0, 3))
    assert_array_equal(box.cut(image), SCAN[0, 1:4, 2::-1])
    x, y = image.x.values[[5, 7]] + [-0.01, 0.01], image.y.values[[1, 3]] + [0.01, -0.01]
    assert drawn_region("a", image, x, y) == box
    assert_array_equal(
        drawn_region("a", image, x[[0, 1, 1, 0]], y[[0, 0, 1, 1]]).cut(image), box.cut(image)
    )


def test_a_file_of_format_2_opens_and_is_written_alike():
    stored = Path(__file__).parent / "data" / "regions-format-2.json"
    (region,) = read_regions(stored)
    inside = region.pixels(afbf.read_image(slice_of(AXIAL, 0)))
    assert np.argwhere(inside).tolist() == [[0, 0], [0, 1], [1, 0]]
    assert regions_json([region]) + "\n" == stored.read_text()

import io

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from afbf import AFBFError, AFBFWarning
from afbf.io import read_image, read_volume


def tiff(values, **options):
    file = io.BytesIO()
    tifffile.imwrite(file, values, **options)
    return file.getvalue()


@pytest.mark.parametrize("dtype", ["u1", "i2", "u4", "f4", "f8"])
@pytest.mark.parametrize(
    "options",
    [{}, {"byteorder": ">", "bigtiff": True}, {"compression": "lzw", "tile": (16, 16)}],
)
def test_types_and_layouts(grey, dtype, options):
    values = grey.astype(dtype)
    assert_array_equal(read_image(tiff(values, **options)).values, values, strict=True)


def test_white_is_zero(grey):
    data = tiff(grey, photometric="miniswhite")
    assert_array_equal(read_image(data), np.asarray(Image.open(io.BytesIO(data))))
    assert_array_equal(read_image(data), 255 - grey)


def test_planar_and_jpeg_colour(deep, grey):
    planes = np.stack([deep, deep // 2, deep // 5])
    image = read_image(tiff(planes, photometric="rgb", planarconfig="separate"))
    assert_allclose(image, np.tensordot([0.299, 0.587, 0.114], planes, 1))
    data = tiff(np.dstack([grey, grey // 2, grey // 3]), compression="jpeg")
    assert_allclose(read_image(data), np.asarray(Image.open(io.BytesIO(data)).convert("L")), atol=2)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"imagej": True},
        {"imagej": True, "truncate": True},
        {"ome": True},
        {"planarconfig": "separate", "photometric": "minisblack"},
    ],
)
def test_pages_and_volumes(stack, options):
    data = tiff(stack, **options)
    with pytest.raises(AFBFError, match=r"5 pages\. Choose one with page=0 to 4"):
        read_image(data)
    with pytest.raises(AFBFError, match="no page 5"):
        read_image(data, page=5)
    assert_array_equal(read_image(data, page=3), stack[3])
    volume = read_volume(data)
    assert_array_equal(volume.values, stack, strict=True)
    assert volume.dims == ("z", "y", "x")
    assert_allclose(volume.z, np.arange(5) / 13)


def test_thumbnails_are_no_pages_and_unequal_pages_no_volume(grey):
    def with_second(**options):
        file = io.BytesIO()
        with tifffile.TiffWriter(file) as writer:
            writer.write(grey)
            writer.write(grey[::2, ::2], **options)
        return file

    assert_array_equal(read_image(with_second(subfiletype=1)), grey)
    with pytest.raises(AFBFError, match="differ in size"):
        read_volume(with_second())
    with pytest.raises(AFBFError, match="one image, not a volume"):
        read_volume(tiff(grey))


def test_pixel_sizes(stack, steps):
    metric = tiff(stack, resolution=(100, 50), resolutionunit="centimeter")
    assert steps(read_image(metric, page=0)) == (0.2, 0.1, "mm")
    with pytest.warns(AFBFWarning, match="between slices"):
        assert_allclose(read_volume(metric).z[1], 0.1)
    aspect = tiff(stack[0], resolution=(4, 1), resolutionunit="none")
    assert steps(read_image(aspect)) == (1 / 8, 1 / 32, "1")
    imagej = {"unit": "micron", "spacing": 3, "axes": "ZYX"}
    ome = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 3.0, "axes": "ZYX"}
    for data in (
        tiff(stack, imagej=True, resolution=(4, 2), metadata=imagej),
        tiff(stack, ome=True, metadata=ome),
    ):
        volume = read_volume(data)
        assert steps(volume) == (0.5, 0.25, "µm")
        assert volume.z[1] == 3


def test_no_data_value_is_missing(grey):
    values = np.where(grey > 150, -9999, grey.astype("i2"))
    data = tiff(values, extratags=[(42113, "s", 0, "-9999")])
    assert_array_equal(read_image(data), np.where(grey > 150, np.nan, grey))


def test_lost_pages_are_noticed(stack):
    data = tiff(stack, metadata=None)
    with tifffile.TiffFile(io.BytesIO(data)) as file:
        cut = file.pages[3].offset
    with pytest.raises(AFBFError, match="truncated"):
        read_volume(data[:cut])


def test_oversized_header_is_refused(grey):
    file = io.BytesIO(tiff(grey, metadata=None))
    with tifffile.TiffFile(file) as opened:
        for tag in ("ImageWidth", "ImageLength"):
            opened.pages[0].tags[tag].overwrite(30000)
    with pytest.raises(AFBFError, match="100 megapixels"):
        read_image(file)

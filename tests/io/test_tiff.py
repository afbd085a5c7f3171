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
        {"imagej": True, "metadata": {"axes": "ZYX"}},
        {"imagej": True, "truncate": True, "metadata": {"axes": "ZYX"}},
        {"ome": True, "metadata": {"axes": "ZYX"}},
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


def test_the_picture_below_a_preview_is_read(deep):
    file = io.BytesIO()
    with tifffile.TiffWriter(file) as writer:
        writer.write(deep[::3, ::3], subfiletype=1, subifds=1)
        writer.write(deep)
    assert_array_equal(read_image(file), deep)
    with pytest.warns(AFBFWarning, match="reduced preview"):
        read_image(tiff(deep, subfiletype=1))


@pytest.mark.parametrize(
    ("options", "axes"),
    [
        ({"ome": True}, "TZCYX"),
        ({"ome": True}, "CTZYX"),
        ({"ome": True}, "ZTCYX"),
        ({"imagej": True}, "TZCYX"),
        ({"imagej": True, "truncate": True}, "TZCYX"),
    ],
)
def test_channels_and_times_are_not_slices(stack, options, axes):
    values = np.array([[stack + 10 * time + channel for channel in range(2)] for time in range(3)])
    stored = np.einsum(f"TCZYX->{axes}", values)
    data = tiff(stored, metadata={"axes": axes}, photometric="minisblack", **options)
    with pytest.raises(AFBFError, match="3 volumes"):
        read_volume(data, variable="1")
    with pytest.raises(AFBFError, match=r"2 channels\. Choose with variable=: '1', '2'"):
        read_volume(data, page=0)
    volume = read_volume(data, page=1, variable="2")
    assert_array_equal(volume, values[1, 1])
    assert (volume.attrs["variable"], volume.other_channels) == ("2", '["1"]')
    assert_array_equal(read_image(data, page=7, variable="2"), values[1, 1, 2])
    assert_array_equal(read_image(data, page=7), stored.reshape(-1, 9, 14)[7])


@pytest.mark.parametrize("kind", ["ome", "imagej"])
@pytest.mark.parametrize(("axes", "meaning"), [("CYX", "channels"), ("TYX", "times")])
def test_channels_or_times_alone_are_stacked_with_a_warning(stack, kind, axes, meaning):
    with pytest.warns(AFBFWarning, match=f"marks its pages as {meaning}"):
        assert_array_equal(read_volume(tiff(stack, metadata={"axes": axes}, **{kind: True})), stack)


def test_each_series_has_its_own_pixel_size(stack, steps):
    file = io.BytesIO()
    with tifffile.TiffWriter(file, ome=True) as writer:
        for values, size, unit in [(stack, 0.5, "µm"), (stack[:2, :6] + 1, 40, "nm")]:
            sizes = {f"PhysicalSize{axis}": size * k for k, axis in enumerate("XYZ", 1)}
            units = {f"{key}Unit": unit for key in sizes}
            writer.write(values, metadata={"axes": "ZYX", **sizes, **units})
    assert steps(read_image(file, page=4)) == (1, 0.5, "µm")
    assert steps(read_image(file, page=5)) == (80, 40, "nm")
    second = read_volume(file, page=1)
    assert_array_equal(second, stack[:2, :6] + 1)
    assert second.z[1] == 120


def test_ome_channels_by_name_and_slices_in_other_files(stack):
    metadata = {"axes": "CZYX", "Channel": {"Name": ["DAPI", "actin"]}}
    data = tiff(np.stack([stack, stack + 1]), ome=True, metadata=metadata)
    assert_array_equal(read_volume(data, variable="actin"), stack + 1)
    with pytest.raises(AFBFError, match="other files"):
        read_volume(data.replace(b'PlaneCount="10"', b'PlaneCount="07"'), variable="actin")


def test_imagej_leaves_out_a_spacing_of_one(stack):
    data = tiff(stack, imagej=True, resolution=(4, 4), metadata={"unit": "um", "axes": "ZYX"})
    assert_array_equal(read_volume(data).z, range(5))


def test_electron_microscopes_pixel_size(deep, steps):
    notes = "[Scan]\r\nPixelWidth=2e-009\r\nPixelHeight=3e-009\r\n"
    data = tiff(deep, resolution=(68, 68), extratags=[(34682, "s", 0, notes)])
    assert steps(read_image(data)) == (3e-9, 2e-9, "m")


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "resolution": (4, 4), "metadata": {"unit": "1/nm"}},
        {"ome": True, "metadata": {"PhysicalSizeX": 2}},
        {"ome": True, "metadata": {"PhysicalSizeX": 0, "PhysicalSizeY": 0}},
        {
            "ome": True,
            "metadata": {"PhysicalSizeX": 2, "PhysicalSizeY": 2, "PhysicalSizeXUnit": "pt"},
        },
        {"description": "<OME><Image>&</OME>", "metadata": None},
        {"extratags": [(34118, "s", 0, "AP_PIXEL_SIZE\r\nPixel Size = 2 nm\r\n")]},
        {"extratags": [(33922, "d", 12, (0, 0, 0, 5, 5, 0, 9, 9, 0, 7, 3, 0))]},
    ],
)
def test_a_pixel_size_that_is_not_understood_warns_unless_replaced(deep, options):
    data = tiff(deep, **options)
    with pytest.warns(AFBFWarning, match="pixel size is not understood"):
        image = read_image(data)
    assert "not understood" in image.warning
    assert "warning" not in read_image(data, pixel_size=1).attrs


def test_folder_of_slices(tmp_path, stack, steps):
    options = {"resolution": (4, 2), "imagej": True, "metadata": {"unit": "um", "spacing": 3}}
    for k, values in enumerate(stack):
        (tmp_path / f"slice {k + 8}.tif").write_bytes(tiff(values, **options))
    (tmp_path / "scan.log").write_text("1 2\n3 4\n")
    volume = read_volume(tmp_path)
    assert_array_equal(volume.values, stack, strict=True)
    assert (steps(volume), volume.z[1]) == ((0.5, 0.25, "µm"), 3)
    (tmp_path / "slice 10.tif").write_bytes(tiff(stack[2, 1:], **options))
    with pytest.raises(AFBFError, match="differ in size"):
        read_volume(tmp_path)
    (tmp_path / "slice 10.tif").write_bytes(b"")
    with pytest.raises(AFBFError, match=r"slice 10\.tif is no DICOM or TIFF"):
        read_volume(tmp_path)
    (tmp_path / "slice 10.tif").unlink()
    with pytest.warns(AFBFWarning, match="a slice may be missing"):
        read_volume(tmp_path)


def test_folder_of_ome_planes_in_two_channels(tmp_path, stack):
    places = [(z, c) for z in range(5) for c in range(2)]
    planes = "".join(
        f'<TiffData FirstZ="{z}" FirstC="{c}" IFD="0"><UUID>{z}-{c}</UUID></TiffData>'
        for z, c in places
    )
    pixels = 'DimensionOrder="XYZCT" SizeZ="5" SizeC="2" SizeT="1"'
    for z, c in places:
        xml = f'<OME UUID="{z}-{c}"><Image><Pixels {pixels}>{planes}</Pixels></Image></OME>'
        data = tiff(stack[z] + c, description=xml, metadata=None)
        (tmp_path / f"z{z}_c{c}.ome.tif").write_bytes(data)
    with pytest.raises(AFBFError, match="2 channels"):
        read_volume(tmp_path)
    assert_array_equal(read_volume(tmp_path, variable="2"), stack + 1)


@pytest.mark.parametrize("extras", [(0, 0, 2), (0, 1, 0), (2, 0, 0)])
def test_an_alpha_among_the_bands_hides_pixels_in_all_the_others(stack, extras):
    bands, alpha = np.moveaxis(stack[:4], 0, -1).copy(), 1 + np.argmax(extras)
    bands[:2, :, alpha] = 0
    file = io.BytesIO()
    options = {"photometric": "minisblack", "planarconfig": "contig", "extrasamples": extras}
    tifffile.imwrite(file, bands, **options)
    expected = np.delete(stack[:4], alpha, axis=0).astype(float)
    expected[:, :2] = np.nan
    assert_array_equal(read_volume(file), expected)

import io
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps, PngImagePlugin

from afbf import AFBFError
from afbf.io import read_image, read_volume


def saved(image, kind="PNG", **options):
    file = io.BytesIO()
    (Image.fromarray(image) if isinstance(image, np.ndarray) else image).save(file, kind, **options)
    return file.getvalue()


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "PPM"])
def test_bit_depth_is_kept(grey, deep, kind):
    for values in (grey, deep):
        assert_array_equal(read_image(saved(values, kind)).values, values, strict=True)


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "BMP"])
def test_colour_palettes_and_bits_match_pillows_grey(grey, kind):
    colour = Image.fromarray(np.dstack([grey, grey[::-1], 255 - grey]))
    for image in (colour, colour.quantize(30)):
        assert_allclose(read_image(saved(image, kind)), np.asarray(image.convert("L")), atol=0.51)
    assert_array_equal(read_image(saved(np.dstack([grey] * 3), kind)).values, grey, strict=True)
    assert_array_equal(read_image(saved(grey > 100, kind)), grey > 100)


def test_16_bit_colour_keeps_its_low_byte(deep):
    colour = np.dstack([deep, deep // 2, deep // 3])
    assert_allclose(read_image(imagecodecs.png_encode(colour)), colour @ [0.299, 0.587, 0.114])
    with_alpha = imagecodecs.png_encode(np.dstack([deep, (deep > 20000).astype("u2") * 65535]))
    assert_array_equal(read_image(with_alpha), np.where(deep > 20000, deep, np.nan))


def test_transparent_pixels_are_missing(grey, deep):
    clear = grey == grey[2, 5]
    alpha = np.where(clear, 0, 255).astype(np.uint8)
    for data, values in [
        (saved(np.dstack([grey, alpha])), grey),
        (saved(np.dstack([grey, alpha]), "TIFF"), grey),
        (saved(np.dstack([grey, grey, grey, alpha]), "TIFF"), grey),
        (saved(grey, transparency=int(grey[2, 5])), grey),
        (saved(Image.fromarray(grey).convert("P"), transparency=int(grey[2, 5])), grey),
        (saved(deep, transparency=int(deep[2, 5])), deep),
    ]:
        assert_array_equal(read_image(data), np.where(clear, np.nan, values))


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "TIFF"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_matches_pillows(grey, steps, kind, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    data = saved(grey, kind, exif=exif, dpi=(254, 508))
    image = read_image(data)
    assert_array_equal(image, np.asarray(ImageOps.exif_transpose(Image.open(io.BytesIO(data)))))
    assert steps(image) == ((0.05, 0.1, "mm") if orientation < 5 else (0.1, 0.05, "mm"))


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "TIFF", "BMP"])
@pytest.mark.parametrize("options", [{}, {"dpi": (72, 72)}, {"dpi": (96, 96)}])
def test_stamped_resolution_is_no_pixel_size(grey, steps, kind, options):
    assert steps(read_image(saved(grey, kind, **options))) == (1 / 13, 1 / 13, "1")


def test_animation_frames_are_pages(grey):
    data = saved(grey, save_all=True, append_images=[Image.fromarray(255 - grey)])
    with pytest.raises(AFBFError, match="2 pages"):
        read_image(data)
    assert_array_equal(read_image(data, page=1), 255 - grey)
    assert_array_equal(read_volume(data), [grey, 255 - grey])


def test_foreign_text_is_left_behind(grey):
    notes = PngImagePlugin.PngInfo()
    notes.add_text("model", "Jane Roe")
    assert "Roe" not in str(read_image(saved(grey, pnginfo=notes)).attrs)


def test_oversized_header_is_refused(grey):
    data = bytearray(saved(grey))
    data[16:24] = struct.pack(">II", 20000, 10001)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    with pytest.raises(AFBFError, match=r"10001 × 20000 pixels.*100 megapixels"):
        read_image(data)


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "TIFF", "BMP", "PPM"])
def test_truncation_is_named(grey, kind):
    with pytest.raises(AFBFError, match="truncated"):
        read_image(saved(grey, kind)[:-30])

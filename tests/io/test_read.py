import io
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from afbf import AFBFError
from afbf.io import read_image

SAMPLES = Path(__file__).parents[3] / "shared" / "samples"


def test_sources_names_and_coordinates(tmp_path, deep):
    path = tmp_path / "misnamed.txt"
    Image.fromarray(deep).save(path, "PNG")
    with path.open("rb") as file:
        images = [read_image(source) for source in (path, str(path), file)]
        assert not file.closed
    images.append(read_image(path.read_bytes(), name="C:\\scans\\misnamed.txt"))
    for image in images:
        assert_array_equal(image, deep)
        assert (image.source, image.source_format) == ("misnamed.txt", "PNG")
        assert_allclose(image.x, np.linspace(0, 1, 14))
        assert_allclose(image.y, np.linspace(8 / 13, 0, 9))


@pytest.mark.parametrize("dtype", ["?", ">u2", "f2", "i8"])
def test_results_go_to_netcdf(tmp_path, grey, dtype):
    file = io.BytesIO()
    np.save(file, grey.astype(dtype))
    image = read_image(file, name="b\udcff.npy", page=0, pixel_size=(2, 3), units="µm")
    image.to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "a.nc"), image)
    assert (image.y[-2], image.x[1], image.x.units) == (2, 3, "µm")


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (b"", {"name": "/uploads/a.png"}, "^Cannot read a.png: it is empty"),
        (bytes(range(256)), {}, "not recognised"),
        (pickle.dumps(np.eye(2)), {}, "pickle"),
        ("no/such/file.png", {}, "^Cannot read file.png: there is no such file"),
        (".", {}, "folder"),
        (io.StringIO("1 2"), {}, '"rb"'),
        (np.eye(2), {}, "path, bytes or a binary file"),
        (b"1", {"page": -1}, "page must be"),
        (b"1", {"variable": 3}, "variable must be"),
        (b"1", {"pixel_size": 0}, "pixel_size must be"),
        (b"1", {"pixel_size": (1, 2, 3)}, r"\(y, x\)"),
        (b"1", {"units": "mm"}, "pixel_size"),
        (b"1", {"decimal": ";"}, "decimal must be"),
    ],
)
def test_bad_input(source, options, cause):
    with pytest.raises(AFBFError, match=cause):
        read_image(source, **options)


@pytest.mark.filterwarnings("ignore")
@given(kind=st.sampled_from(["PNG", "JPEG", "TIFF", "BMP"]), seed=st.integers(0, 9999))
def test_damage_gives_an_image_or_a_message(kind, seed):
    generator, file = np.random.default_rng(seed), io.BytesIO()
    Image.fromarray(generator.integers(0, 255, (6, 9), np.uint8)).save(file, kind)
    data = np.frombuffer(file.getvalue(), np.uint8).copy()
    data[generator.integers(0, 120, 3)] = generator.integers(0, 255, 3)
    try:
        assert read_image(data.tobytes()).dims == ("y", "x")
    except AFBFError as error:
        assert str(error).startswith("Cannot read the file: ")


def test_readers_are_imported_on_demand():
    heavy = "{'PIL', 'tifffile', 'pydicom', 'imagecodecs', 'h5py', 'scipy.io'}"
    code = f"import sys, afbf.io; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="the real samples are not at hand")
def test_real_samples(steps):
    for name, size in [
        ("afm-height-map.txt", (10 / 256, 10 / 256, "µm")),
        ("interferometer-305x75.txt", (3.69862e-7, 3.69862e-7, "m")),
    ]:
        image = read_image(SAMPLES / name)
        assert_array_equal(image, np.loadtxt(SAMPLES / name, skiprows=4, encoding="utf-8"))
        assert steps(image) == size
    tibia = read_image(SAMPLES / "tibia-radiograph.dcm")
    assert (tibia.shape, tibia.dtype) == ((1760, 1760), np.uint16)
    bone, air = tibia[600, 860], tibia[600, 520]
    assert bone > air + 300

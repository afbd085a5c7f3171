import errno
import json
import subprocess
import sys
import tracemalloc

import dask.array
import numpy as np
import pytest
import tifffile
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from afbf import AFBFError
from afbf.core.files import replacing
from afbf.core.grids import Grid
from afbf.io import read_image, read_volume, write, write_image

NOTES = {
    "model": '{"kind": "θ"}',
    "simulator": '{"kind": "stein"}',
    "seed": str(2**100),
    "afbf_version": "0.0.1",
    "format": "1",
}
LOADERS = {".nc": xr.load_dataarray, ".npy": np.load, ".tif": tifffile.imread}


def field(values, ndim=2):
    grid = Grid(values.shape[-ndim:], 0.25)
    dims = ("sample", *grid.dims)[-values.ndim :]
    return xr.DataArray(values, grid.coords(), dims, "field", NOTES)


@pytest.mark.parametrize("suffix", [".nc", ".tif", ".png"])
def test_values_grid_and_notes_come_back(tmp_path, grey, suffix):
    original = field(np.where(grey > 180, np.nan, grey / 7 - 9))
    original["x"] = ("x", 3 + 0.5 * np.arange(14), {"units": "µm"})
    write_image(original[::-1].T, tmp_path / f"a{suffix}")
    image = read_image(tmp_path / f"a{suffix}")
    xr.testing.assert_allclose(image, original, atol=3e-4)
    assert NOTES.items() <= image.attrs.items()
    assert image.x.units == "µm"


@given(seed=st.integers(0, 99), gain=st.sampled_from([0, 1e-12, 1, 1e20]))
def test_png_spans_16_bits(tmp_path_factory, seed, gain):
    path = tmp_path_factory.mktemp("png") / "a.png"
    values = gain * np.random.default_rng(seed).normal(3, size=(5, 8))
    write_image(values, path)
    with Image.open(path) as image:
        levels, notes = np.asarray(image), image.info
    assert (levels.min(), levels.max()) == (0, 65535 if gain else 0)
    restored = levels * float(notes["value_scale"]) + float(notes["value_offset"])
    assert_allclose(restored, values, rtol=0, atol=np.ptp(values) / 131000)


def test_integers_stay_exact_in_png(tmp_path, deep):
    write_image(deep, tmp_path / "a.png")
    assert_array_equal(read_image(tmp_path / "a.png").values, deep, strict=True)


@pytest.mark.parametrize("suffix", LOADERS)
def test_batches_and_volumes(tmp_path, stack, suffix):
    path = tmp_path / f"a{suffix}"
    write_image(field(stack[:3] / 2), path)
    assert_array_equal(LOADERS[suffix](path), stack[:3] / 2)
    assert_array_equal(read_image(path, page=2), stack[2] / 2)
    volumes = field(np.stack([stack / 2, stack / 4]), ndim=3)
    write_image(volumes[0], path)
    assert_array_equal(read_volume(path), stack / 2)
    write_image(volumes.chunk(sample=1), path)
    second = read_volume(path, page=1, pixel_size=0.25 if suffix == ".npy" else None)
    xr.testing.assert_allclose(second, volumes[1])


def test_tiff_description_is_json(tmp_path, grey):
    write_image(field(grey), tmp_path / "a.TIFF")
    with Image.open(tmp_path / "a.TIFF") as image:
        assert image.mode == "F"
        assert NOTES.items() <= json.loads(image.tag_v2[270]).items()


@pytest.mark.parametrize("suffix", LOADERS)
def test_lazy_batches_stream(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(write, "_SLAB_BYTES", 1_000_000)
    calls = []

    def fill(numbers):
        calls.append(int(numbers[0]))
        return numbers[:, None, None] + np.zeros((100, 125))

    numbers = dask.array.arange(400, chunks=8)
    lazy = numbers.map_blocks(fill, new_axis=[1, 2], chunks=(8, 100, 125), meta=np.empty((0, 0, 0)))
    write_image(np.eye(2), tmp_path / f"a{suffix}")
    tracemalloc.start()
    with dask.config.set(scheduler="threads", num_workers=2):
        write_image(field(lazy), tmp_path / f"a{suffix}")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < lazy.nbytes / 3
    assert sorted(calls) == list(range(0, 400, 8))
    assert_array_equal(LOADERS[suffix](tmp_path / f"a{suffix}")[:, -1, -1], np.arange(400))


def test_odd_attributes_reach_netcdf_and_the_array_is_untouched(tmp_path, grey):
    array = field(grey).assign_attrs(nothing=None, flag=True, big=2**70, gain=1.5)
    array.x.attrs["flag"] = True
    write_image(array, tmp_path / "a.nc")
    stored = xr.load_dataarray(tmp_path / "a.nc")
    assert (stored.big, stored.gain, stored.flag) == (str(2**70), 1.5, "True")
    assert array.flag is array.x.flag is True


def test_refusals_leave_the_folder_as_it_was(tmp_path, stack):
    (tmp_path / "old.tif").write_text("kept")
    (tmp_path / "folder.nc").mkdir()
    for values, name, cause in [
        (field(stack), "a.png", "holds one image"),
        (stack[0], "a.jpg", ".nc, .npy, .tif or .png"),
        (stack[0], "absent/a.nc", "folder does not exist"),
        (stack[0], "folder.nc", "is a folder"),
        (stack[0] * 1j, "a.nc", "real numbers"),
        (stack[0] * 1e300, "old.tif", "too large"),
        (dask.array.zeros((10**7, 10**4, 10**4), chunks=-1), "a.npy", "GB free"),
    ]:
        with pytest.raises(AFBFError, match=cause):
            write_image(values, tmp_path / name)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["folder.nc", "old.tif"]
    assert (tmp_path / "old.tif").read_text() == "kept"


def test_replacing_follows_links_and_names_a_full_disk(tmp_path):
    target, link = tmp_path / "a.txt", tmp_path / "link.txt"
    link.symlink_to(target)
    with replacing(link) as temporary:
        temporary.write_text("first")
    with pytest.raises(AFBFError, match="disk is full"), replacing(link) as temporary:
        temporary.write_text("second")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert target.read_text() == "first"
    assert sorted(tmp_path.iterdir()) == [target, link]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_write_that_fails_midway_is_reported(tmp_path):
    # In a process of its own, since the limit is for good and HDF5 is apt to crash on it.
    code = """if True:
        import resource, numpy, afbf.io
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
        for suffix in ("nc", "npy", "tif", "png"):
            try:
                afbf.io.write_image(numpy.random.default_rng(0).random((300, 200)), "a." + suffix)
            except afbf.AFBFError as error:
                print(error)
    """
    output = subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, text=True)
    assert output.count("free disk space") == 4
    assert not list(tmp_path.iterdir())

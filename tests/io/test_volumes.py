"""NIfTI and NRRD."""

import gzip
import io

import nibabel
import nrrd
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from afbf import AFBFError, AFBFWarning
from afbf.io import read_image, read_volume

SIZES = np.diag([0.1, 0.2, 3, 1])


def voxels(stack):
    """A volume as (x, y, z), with y upwards."""
    return stack[:, ::-1].T


def nifti(values, affine=SIZES, kind=nibabel.Nifti1Image):
    image = kind(values, affine)
    image.header.set_xyzt_units("mm", "sec")
    return image


def nrrd_file(values, header):
    file = io.BytesIO()
    nrrd.write(file, values, header)
    return file.getvalue()


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize(
    "turn", [[[0, 1], [1, 1], [2, 1]], [[0, -1], [1, -1], [2, 1]], [[2, 1], [0, -1], [1, -1]]]
)
def test_nifti_is_the_same_however_it_is_stored(stack, steps, kind, turn):
    data = gzip.compress(nifti(voxels(stack), kind=kind).as_reoriented(np.array(turn)).to_bytes())
    volume = read_volume(data)
    assert_array_equal(volume.values, stack, strict=True)
    assert (steps(volume), volume.z[1]) == ((0.2, 0.1, "mm"), 3)
    image = read_image(data, page=3)
    assert_array_equal(image, stack[3])
    assert steps(image) == (0.2, 0.1, "mm")


def test_nifti_scaling_times_and_single_images(stack, steps):
    series = nifti(np.stack([voxels(stack), voxels(stack // 2)], axis=-1))
    series.header.set_slope_inter(0.5, -10)
    with pytest.raises(AFBFError, match="2 volumes"):
        read_volume(series.to_bytes())
    assert_allclose(read_volume(series.to_bytes(), page=1), stack // 2 * 0.5 - 10)
    assert_allclose(read_image(series.to_bytes(), page=6), stack[1] // 2 * 0.5 - 10)
    for plane in (voxels(stack)[..., 0], voxels(stack)[..., :1]):
        assert_array_equal(read_image(nifti(plane).to_bytes()), stack[0])
        with pytest.raises(AFBFError, match="one image, not a volume"):
            read_volume(nifti(plane).to_bytes())
    with pytest.raises(AFBFError, match="one image, not a volume"):
        read_volume(nifti(voxels(stack)[:, :, None]).to_bytes())
    bare = nifti(voxels(stack), None)
    bare.header.set_zooms((0.1, 0.2, 3))
    assert_array_equal(read_volume(bare.to_bytes()), stack)
    assert steps(read_volume(bare.to_bytes())) == (0.2, 0.1, "mm")


def test_oblique_nifti_warns(stack):
    affine = nibabel.affines.from_matvec(nibabel.eulerangles.euler2mat(x=np.radians(12))) @ SIZES
    with pytest.warns(AFBFWarning, match=r"rotated by 12\.0°"):
        assert_array_equal(read_volume(nifti(voxels(stack), affine).to_bytes()), stack)


def test_nifti_faults(stack):
    image = nifti(voxels(stack))
    with pytest.raises(AFBFError, match="NIfTI data is truncated"):
        read_volume(image.to_bytes()[:-2])
    with pytest.raises(AFBFError, match="other files"):
        read_volume(image.to_bytes().replace(b"n+1", b"ni1"))
    image.header.set_data_shape((9000, 9000, 9000))
    with pytest.raises(AFBFError, match="GB of memory"):
        read_volume(image.header.binaryblock)


@pytest.mark.parametrize("encoding", ["raw", "gzip", "bzip2", "ascii"])
def test_nrrd_agrees_with_nifti_and_with_pictures(stack, steps, encoding):
    posterior = {"space": "left-posterior-superior", "space directions": np.diag([-0.1, 0.2, 3])}
    anterior = {"space": "RAS", "space directions": SIZES[:3, :3], "space units": ["mm"] * 3}
    plain = {"spacings": [0.1, 200, 3], "units": ["mm", "um", "mm"]}
    for values, header in [(stack.T, posterior), (voxels(stack), anterior), (stack.T, plain)]:
        volume = read_volume(nrrd_file(values, {**header, "encoding": encoding}))
        assert_array_equal(volume.values, stack, strict=True)
        assert (steps(volume), volume.z[1]) == ((0.2, 0.1, "mm"), 3)


def test_nrrd_micrometres_are_not_metres(grey, steps):
    data = nrrd_file(grey.T, {"spacings": [2, 3], "units": ["um", "um"]})
    assert steps(read_image(data.replace(b'"um"', '"µm"'.encode()))) == (3, 2, "µm")


def test_nrrd_axes_that_are_not_space(stack, grey, steps):
    header = {"space": "RAS", "space directions": np.vstack([[np.nan] * 3, SIZES[:3, :3]])}
    data = nrrd_file(np.stack([voxels(stack), voxels(stack + 1)]), header)
    assert_array_equal(read_volume(data, page=1), stack + 1)
    colour = np.dstack([grey, grey // 2, 255 - grey])
    image = read_image(nrrd_file(colour.T, {"kinds": ["RGB-color", "domain", "domain"]}))
    assert_allclose(image, colour @ [0.299, 0.587, 0.114])
    assert steps(image) == (1 / 13, 1 / 13, "1")


def test_nrrd_faults(tmp_path, stack, monkeypatch):
    data = nrrd_file(stack.T, {})
    nrrd.write(str(tmp_path / "a.nhdr"), stack.T, relative_data_path=False)
    for source, cause in [
        (data[:-30], "NRRD data is truncated"),
        (tmp_path / "a.nhdr", "other files"),
        (data.replace(b"14 9 5", b"9000 9000 9000"), "GB of memory"),
    ]:
        with pytest.raises(AFBFError, match=cause):
            read_volume(source)
    monkeypatch.setattr("afbf.io.sources.MOST_UNPACKED", 100)
    with pytest.raises(AFBFError, match="unpacks to more"):
        read_volume(data)


def test_nrrd_skips_and_hex(deep):
    start = "NRRD0004\ntype: ushort\ndimension: 2\nsizes: 14 9\nendian: little\nencoding: "
    data = deep.astype("<u2").tobytes()
    for rest, body in [
        ("gzip\nline skip: 2", b"a remark\nanother\n" + gzip.compress(data)),
        ("gzip\nbyte skip: 3", gzip.compress(b"abc" + data)),
        ("gzip\nbyte skip: -1", gzip.compress(b"abcde" + data)),
        ("hex", data.hex("\n", 32).encode()),
    ]:
        assert_array_equal(read_image(f"{start}{rest}\n\n".encode() + body), deep)
    with pytest.raises(AFBFError, match="a kind that pynrrd cannot read"):
        read_image(f"{start}raw\n\n".replace("ushort", "block").encode() + data)

"""Vendors' files, each written here from its layout: 14 × 9 pixels of 0.1 by 0.2 µm."""

import io
import json
import struct
import sys
import zipfile
from contextlib import nullcontext

import h5py
import numpy as np
import openpyxl
import pytest
import tifffile
from gwyfile.objects import GwyContainer, GwyDataField
from numpy.testing import assert_allclose, assert_array_equal

from afbf import AFBFError, AFBFWarning
from afbf.io import ProfileError, read_image, read_profile, read_volume

METRES = {"m": 1, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9}


def bruker(heights, names=("Deflection Error", "Height", "Height")):
    lines = ["*File list", "*Scanner list", "@Sens. Zscan: V 1 nm/V"]
    for k, name in enumerate(names):
        lines += ["*Ciao image list", f"Data offset: {4096 + 252 * k}", "Data length: 252"]
        lines += ["Samps/line: 14", "Number of lines: 9", "Scan size: 1.4 1.8 ~m"]
        lines += [f'@2:Image Data: S [{name}] "{name}"', "@2:Z scale: V [Sens. Zscan] (1) 65536 V"]
    header = "".join(f"\\{line}\r\n" for line in [*lines, "*File list end"]).encode()
    channels = [heights[::-1].astype("<i2") + k - 1 for k in range(len(names))]
    return header.ljust(4096, b"\0") + np.array(channels).tobytes()


def park(heights):
    header = struct.pack("<I64s16sd4I", 0, "Z Height".encode("utf-16-le"), b"", 0, 0, 0, 14, 9)
    header += struct.pack("<dId3I6d16s", 0, 0, 0, 1, 1, 0, 1.4, 1.8, 0, 0, 1, 0, b"")
    header += struct.pack("<5d16s6i", 0, 0, 1, 1, 0, "nm".encode("utf-16-le"), *[0] * 6)
    data = heights[::-1].astype("<i2").tobytes()
    tags = [(50432, "I", 1, 0x0E031301), (50433, "I", 1, 0x1000001)]
    tags += [(50434, "B", len(data), data), (50435, "B", len(header), header)]
    file = io.BytesIO()
    tifffile.imwrite(file, np.eye(4, dtype="u1"), extratags=tags)
    return file.getvalue()


def jpk(heights):
    scan = [(0x8000, "s", 0, "2.0"), (0x8003, "s", 0, "2020-01-02 03:04:05.000 UTC")]
    scan += [(0x8042, "d", 1, 1.4e-6), (0x8043, "d", 1, 1.8e-6)]
    words = {0x8052: "Height", 0x8081: "nominal", 0x8090: "nominal", 0x80A2: "m"}
    channel = [(code, "s", 0, word) for code, word in (words | {0x80A3: "LinearScaling"}).items()]
    channel += [(0x8051, "I", 1, 0), (0x80A4, "d", 1, 1e-9), (0x80A5, "d", 1, 0)]
    file = io.BytesIO()
    with tifffile.TiffWriter(file) as writer:
        writer.write(np.eye(4, dtype="u1"), extratags=scan)
        writer.write(heights[::-1].astype("i4"), extratags=channel)
    return file.getvalue()


def nanosurf(heights):
    header = (
        "[DataSet] GroupCount=1 Gr0-Count=1 Gr0-Ch0=A [DataSet-Info] Date=02-01-2020 Time=03:04:05 "
        "[A] Frame=Forward Points=14 Lines=9 SaveMode=Binary SaveOrder=Intel SaveSign=Signed "
        "SaveBits=16 Dim0Range=1400 Dim1Range=1800 Dim2Name=Z-Axis Dim2Unit=nm Dim2Range=65536 "
        "Dim2Min=-32768 #!"
    )
    return header.replace(" ", "\r\n").encode() + heights[::-1].astype("<i2").tobytes()


def wsxm(heights):
    header = (
        "WSxM file copyright UAM|SxM Image file|Image header size: 300|[Control]|"
        "X Amplitude: 1400 nm|Y Amplitude: 1800 nm|[General Info]|Image Data Type: double|"
        "Number of columns: 14|Number of rows: 9|Z Amplitude: 1 nm|[Miscellaneous]|Maximum: 1|"
        "Minimum: 0|[Header end]|"
    )
    return header.replace("|", "\r\n").encode() + heights[::-1, ::-1].astype("<f8").tobytes()


def truemap(heights, shape=(14, 9)):
    header = b"Binary TrueMap Data File v2.0\r\n\0" + b"Created by TrueMap v6\r\n\0"
    header += struct.pack("<2I4f", *shape, 1.4e-3, 1.8e-3, 0, 0)
    return header + (heights * 1e-6).astype("<f4").tobytes()


def x3p(heights, feature="SUR"):
    axes = "".join(
        f"<C{axis}><AxisType>{kind}</AxisType><DataType>D</DataType>"
        f"<Increment>{step}</Increment><Offset>0</Offset></C{axis}>"
        for axis, kind, step in [("X", "I", 1e-7), ("Y", "I", 2e-7), ("Z", "A", 1)]
    )
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(
            "main.xml",
            f"<p><Record1><Revision>ISO5436 - 2000</Revision><FeatureType>{feature}</FeatureType>"
            f"<Axes>{axes}</Axes></Record1><Record3><MatrixDimension><SizeX>14</SizeX>"
            "<SizeY>9</SizeY><SizeZ>1</SizeZ></MatrixDimension><DataLink>"
            "<PointDataLink>data.bin</PointDataLink></DataLink></Record3></p>",
        )
        archive.writestr("data.bin", (heights[::-1] * 1e-9).astype("<f8").tobytes())
    return file.getvalue()


def zygo_datx(heights):
    def converter(kind, step, unit="Pixels"):
        fields = [("Category", "S20"), ("BaseUnit", "S20"), ("Parameters", "f8", 4)]
        return np.array([(kind, unit, [0, step, 0, 0])], fields)

    links = [("Root", "Measurement", "{1}"), ("{1}", "Surface", "{2}"), ("{2}", "Path", "/Data/z")]
    file = io.BytesIO()
    with h5py.File(file, "w") as hdf:
        hdf["MetaData"] = np.array(links, [(name, "S20") for name in ("Source", "Link", "To")])
        hdf["Data/z"] = heights
        hdf["Data/z"].attrs.update({"X Converter": converter("LateralCat", 1e-7)})
        hdf["Data/z"].attrs.update({"Y Converter": converter("LateralCat", 2e-7)})
        hdf["Data/z"].attrs.update(
            {"Z Converter": converter("HeightCat", 1, "NanoMeters"), "Unit": ["NanoMeters"]}
        )
    return file.getvalue()


def gwyddion(heights, extra=None):
    container = GwyContainer(extra)
    for k, (title, unit, values) in enumerate([("Lock-in", "V", -heights), ("Z", "m", heights)]):
        container[f"/{k}/data/title"] = title
        container[f"/{k}/data"] = GwyDataField(values * 1e-9, 1.4e-6, 1.8e-6, 0, 0, "m", unit)
    file = io.BytesIO()
    container.tofile(file)
    return file.getvalue()


WRITERS = [bruker, park, jpk, nanosurf, wsxm, truemap, x3p, zygo_datx, gwyddion]


@pytest.fixture
def heights(grey):
    """In nanometres."""
    return grey.astype(float)


@pytest.mark.parametrize("write", WRITERS)
def test_heights_pixel_size_and_orientation(heights, steps, write):
    image = read_image(write(heights))
    assert_allclose(image * METRES[image.units], heights * 1e-9, rtol=1e-6)
    micrometre = 1e-6 / METRES[image.x.units]
    assert steps(image)[:2] == (0.2 * micrometre, 0.1 * micrometre)
    with pytest.raises(AFBFError, match="one image, not a volume"):
        read_volume(write(heights))


@pytest.mark.parametrize("write", WRITERS)
def test_without_the_extra_the_message_names_it(heights, monkeypatch, write):
    data = write(heights)
    for name in list(sys.modules):
        if name.split(".")[0] in ("SurfaceTopography", "gwyfile"):
            monkeypatch.setitem(sys.modules, name, None)
        elif name in ("afbf.io.formats.instruments", "afbf.io.formats.gwyddion"):
            monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "SurfaceTopography", None)
    with pytest.raises(AFBFError, match=r"need the extra afbf\[formats\]"):
        read_image(data)


@pytest.mark.parametrize("write", WRITERS)
def test_truncation_is_named(heights, write):
    with pytest.raises(AFBFError, match="truncated"):
        read_image(write(heights)[:-100])


def test_zeros_in_a_zygo_files_heap_are_refused(heights, zeroed_heaps):
    for content in zeroed_heaps(zygo_datx(heights)):
        with pytest.raises(AFBFError, match="truncated"):
            read_image(content)


def test_other_channels_are_named_and_can_be_read(heights):
    data = bruker(heights)
    image = read_image(data)
    assert image.attrs["variable"] == "Height"
    assert json.loads(image.other_channels) == ["Deflection Error", "Height (2)"]
    assert_array_equal(read_image(data, variable="Height (2)"), heights + 1)
    with pytest.raises(AFBFError, match=r"no channel 'Z'.*'Height', 'Height \(2\)'"):
        read_image(data, variable="Z")
    with pytest.warns(AFBFWarning, match="No channel seems to hold heights"):
        read_image(bruker(heights, ["Amplitude", "Phase"]))
    assert read_image(gwyddion(heights), variable="Lock-in").units == "V"


def test_missing_pixels(heights):
    gaps = np.where(heights > 150, np.nan, heights)
    assert_allclose(read_image(x3p(gaps)), gaps * 1e-9)
    masked = gwyddion(heights, {"/1/mask": GwyDataField(1.0 * (heights > 150))})
    with pytest.warns(AFBFWarning, match="under Gwyddion's mask"):
        assert_allclose(read_image(masked), gaps * 1e-9)


def test_gwyddion_files_that_gwyfile_alone_cannot_read(heights):
    data = gwyddion(heights, {"note": "1 um long"})
    latin = data.replace(b"1 um", b"1 \xb5m")
    with_bytes = data.replace(b"s1 um long\0", b"C\6\0\0\0abcdef")
    for variant in (latin, with_bytes):
        assert_allclose(read_image(variant), heights * 1e-9)
    with pytest.raises(AFBFError, match="Gwyddion"):
        read_image(b"GWYPGwyContainer\0\6\0\0\0a\0sabc")


def test_size_is_judged_before_loading(heights, monkeypatch):
    with pytest.raises(AFBFError, match="100 megapixels"):
        read_image(truemap(heights, (20000, 20000)))
    monkeypatch.setattr("afbf.io.sources.MOST_UNPACKED", 1000)
    with pytest.raises(AFBFError, match="unpacks to more"):
        read_image(x3p(heights))
    monkeypatch.setattr("afbf.io.request.MOST_PIXELS", 100)
    with pytest.raises(AFBFError, match="9 × 14 pixels"):
        read_image(gwyddion(heights))


def test_sound_files_of_other_kinds_are_not_called_damaged(heights):
    force = bruker(heights).replace(b"\\*Scanner list", b"\\Start context: FOL\r\n\\*Scanner list")
    for data, cause in [(force, "force curves"), (x3p(heights, "PCL"), "FeatureType")]:
        with pytest.raises(AFBFError, match=cause) as caught:
            read_image(data)
        assert "damaged" not in str(caught.value)


def test_a_stylus_profile():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.create_sheet("Certificate")["E2"] = "02-Jan-2020"
    sheet = book.create_sheet("DATA")
    for k, height in enumerate([4.0, 1.0, 3.0, 8.0, 2.0]):
        sheet.append([None if k else "Ra 1.000 µm", None, None, None, 0.002 * (k + 1), height])
    book["Certificate"]["E48"] = "0.8 mm"
    book.save(file)
    with pytest.raises(ProfileError, match="1-D profile of 5 points"):
        read_image(file)
    profile = read_profile(file)
    assert_allclose(profile, [4, 1, 3, 8, 2])
    assert_allclose(profile.x.diff("x") * METRES[profile.x.units], 2e-6)


@pytest.mark.parametrize(
    ("plan", "height"),
    [
        (["Lines: 14", "Aspect Ratio: 1:1"], 0.1),
        (["Lines: 28", "Aspect Ratio: 1:2"], 0.1),
        (["Lines: 28", "Aspect Ratio: 1:1"], 0.05),
        (["Lines: 14", "Slow Axis Size: 1.4 ~m"], 0.1),
    ],
)
def test_a_bruker_scan_that_was_stopped_early_keeps_its_line_spacing(heights, steps, plan, height):
    entries = ["*Ciao scan list", "Scan Size: 1400 nm", "Samps/line: 14", *plan, "*Scanner list"]
    data = bruker(heights)
    header = data[:4096].replace(b"*Scanner list", "\r\n\\".join(entries).encode())[:4096]
    with pytest.warns(AFBFWarning, match="9 of its 28") if height != 0.1 else nullcontext():
        assert steps(read_image(header + data[4096:])) == (1000 * height, 100, "nm")


def test_a_library_that_fails_is_named(heights):
    with pytest.raises(AFBFError, match="a kind that SurfaceTopography cannot read"):
        read_image(x3p(heights, "PCL"))

"""One surface has one orientation and one pixel size, by every format and as any labelled array."""

import io
import struct
import tempfile
import zipfile
from pathlib import Path

import nibabel
import nrrd
import numpy as np
import pydicom
import pytest
import tifffile
import xarray as xr
from gwyfile.objects import GwyContainer, GwyDataField
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, PngImagePlugin

from afbf import AFBFError, AFBFWarning
from afbf.core.lengths import METRES
from afbf.core.rasters import oriented, pixel_size
from afbf.io import read_image, write_image

# Each writer takes heights with row 0 on top, and a pixel's height and width in micrometres.


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def lines(rows, separator="\t"):
    return "".join(separator.join(f"{cell:.9g}" for cell in row) + "\n" for row in rows)


def labelled(z, dy, dx, attrs=None):
    attrs = attrs or {"units": "µm"}
    y, x = dy * np.arange(len(z))[::-1], dx * np.arange(z.shape[1])
    return xr.DataArray(z, {"y": ("y", y, attrs), "x": ("x", x, attrs)}, ("y", "x"), "z")


def own(suffix):
    def write(z, dy, dx):
        with tempfile.TemporaryDirectory() as folder:
            write_image(labelled(z, dy, dx), path := Path(folder, f"a.{suffix}"))
            return path.read_bytes()

    write.__name__ = suffix
    return write


def imagej(z, dy, dx):
    options = {"imagej": True, "resolution": (1 / dx, 1 / dy), "metadata": {"unit": "micron"}}
    return saved(lambda file: tifffile.imwrite(file, z.astype("f4"), **options))


def dicom(z, dy, dx):
    scan = pydicom.Dataset()
    scan.SOPClassUID = pydicom.uid.SecondaryCaptureImageStorage
    scan.set_pixel_data(z.astype("u2"), "MONOCHROME2", 16)
    scan.PixelSpacing = [f"{step / 1000:.8g}" for step in (dy, dx)]
    return saved(lambda file: scan.save_as(file, enforce_file_format=True))


def nifti(z, dy, dx):
    image = nibabel.Nifti1Image(z.T, np.diag([dx, -dy, 1, 1]))
    image.header.set_xyzt_units("micron")
    return image.to_bytes()


def nrrd_with(z, **header):
    return saved(lambda file: nrrd.write(file, z.T, header | {"units": ["um", "um"]}))


def nrrd_spacings(z, dy, dx):
    return nrrd_with(z, spacings=[dx, dy])


def nrrd_nodes(z, dy, dx):
    ends = [dx * (z.shape[1] - 1), dy * (len(z) - 1)]
    return nrrd_with(z, centerings=["node"] * 2, **{"axis mins": [0, 0], "axis maxs": ends})


def gwyddion_nrrd(z, dy, dx):
    return nrrd_with(z, axismins=[1, 3], axismaxs=[1 + dx * z.shape[1], 3 + dy * len(z)])


def gwyddion(z, dy, dx):
    field = GwyDataField(z, dx * z.shape[1] * 1e-6, dy * len(z) * 1e-6, 0, 0, "m", "m")
    return saved(GwyContainer({"/0/data": field}).tofile)


def gwyddion_gsf(z, dy, dx):
    rows, columns = z.shape
    header = (
        f"Gwyddion Simple Field 1.0\nXRes = {columns}\nYRes = {rows}\n"
        f"XReal = {dx * columns}e-6\nYReal = {dy * rows}e-6\nXYUnits = m\n"
    ).encode()
    return header + bytes(4 - len(header) % 4) + z.astype("<f4").tobytes()


def gwyddion_text(z, dy, dx):
    sides = f"# Width: {dx * z.shape[1]} µm\n# Height: {dy * len(z)} µm\n"
    return f"# Channel: Height\n{sides}# Value units: m\n{lines(z)}".encode()


def centres(z, dy, dx):
    rows, columns = np.indices(z.shape).reshape(2, -1) + 0.5
    return lines(zip(columns * dx * 1e-6, rows * dy * 1e-6, z.flat, strict=True))


def gwyddion_xyz(z, dy, dx):
    return f"# Channel: Height\n# Lateral units: m\n# Value units: m\n{centres(z, dy, dx)}".encode()


def gwyddion_xyz_in_french(z, dy, dx):
    return f"# Canal : Z\n# Unités latérales : m\n# Unités : m\n{centres(z, dy, dx)}".encode()


def gwyddion_png(z, dy, dx):
    chunks = PngImagePlugin.PngInfo()
    for key, value in {"XReal": dx * z.shape[1] * 1e-6, "YReal": dy * len(z) * 1e-6}.items():
        chunks.add_text(f"Gwy::{key}", str(value))
    chunks.add_text("Gwy::XYUnit", "m")
    return saved(lambda file: Image.fromarray(z.astype("u2")).save(file, "PNG", pnginfo=chunks))


def spip(z, dy, dx):
    rows, columns = z.shape
    return (
        f"# File Format = ASCII\n# x-pixels = {columns}\n# y-pixels = {rows}\n"
        f"# x-length = {1000 * dx * columns}\n# y-length = {1000 * dy * rows}\n"
        f"# Start of Data:\n{lines(z)}"
    ).encode()


def sdf(start, maker, z, dy, dx):
    return (
        f"{start}\nManufacID   = {maker}\nNumPoints = {z.shape[1]}\nNumProfiles = {len(z)}\n"
        f"Xscale = {dx}e-6\nYscale = {dy}e-6\nZscale = 1\nDataType = 7\n*\n"
        + lines(z.reshape(-1, 1))
    ).encode()


def gwyddion_sdf(z, dy, dx):
    return sdf("aBCR-0.0", "Gwyddion", z, dy, dx)


def iso_sdf(z, dy, dx):
    return sdf("aISO-1.0", "Other", z[::-1], dy, dx) + b"*\n"


def x3p(z, dy, dx, folder="", dash="-", inline=False):
    axes = "".join(
        f"<C{axis}><AxisType>{kind}</AxisType><DataType>D</DataType>"
        f"<Increment>{step}</Increment><Offset/></C{axis}>"
        for axis, kind, step in [("X", "I", dx * 1e-6), ("Y", "I", dy * 1e-6), ("Z", "A", 1)]
    )
    data = "<DataLink><PointDataLink>bindata/data.bin</PointDataLink></DataLink>"
    if inline:
        data = f"<DataList>{''.join(f'<Datum>{v}</Datum>' for v in z[::-1].flat)}</DataList>"
    xml = (
        f'<p:ISO5436_2 xmlns:p="urn:x3p"><Record1><Revision>ISO5436 {dash} 2000</Revision>'
        f"<FeatureType>SUR</FeatureType><Axes>{axes}</Axes></Record1><Record2><Date>N/A</Date>"
        f"</Record2><Record3><MatrixDimension><SizeX>{z.shape[1]}</SizeX><SizeY>{len(z)}</SizeY>"
        f"<SizeZ>1</SizeZ></MatrixDimension>{data}</Record3></p:ISO5436_2>"
    )
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(f"{folder}main.xml", xml)
        archive.writestr(f"{folder}bindata/data.bin", z[::-1].tobytes())
    return file.getvalue()


def x3p_in_a_folder(z, dy, dx):
    return x3p(z, dy, dx, "scan 1/", "–")


def x3p_listed(z, dy, dx):
    return x3p(z, dy, dx, inline=True)


def truemap(z, dy, dx, comment=b""):
    sides = struct.pack("<2I4f", *z.shape[::-1], dx * z.shape[1] / 1e3, dy * len(z) / 1e3, 0, 0)
    start = b"Binary TrueMap Data File v2.0\r\n\0" + comment + b"\0"
    return start + sides + z.astype("<f4").tobytes()


def truemap_with_a_long_comment(z, dy, dx):
    return truemap(z, dy, dx, b"Measured on the second stage, after cleaning\r\n")


def truemap_from_surfalize(z, dy, dx):
    return truemap(z, 1000 * dy, 1000 * dx, b"Exported by surfalize\r\n")


def nanofocus(z, dy, dx):
    head = bytearray(3468)
    struct.pack_into("<2I8x2d", head, 0, 2, 1, 0, 65534)
    struct.pack_into("<2I2d", head, 1368, *z.shape[::-1], 1000 * dx, 1000 * dy)
    return bytes(head) + z.astype("<u2").tobytes()


def wyko(z, dy, dx, form=0):
    columns = z[::-1].T
    points = [(*index, columns[index]) for index in np.ndindex(columns.shape)]
    return (
        f"Wyko ASCII Data File Format {form}\t1\t1\nX Size\t{z.shape[1]}\nY Size\t{len(z)}\n"
        f"Block Name\tType\tLength\tValue\nPixel_size\t7\t4\t{dx / 1000}\nAspect\t7\t4\t{dy / dx}\n"
        f"RAW_DATA\t3\t{4 * z.size}\t\n{lines(points if form else columns)}"
    ).encode()


def wyko_points(z, dy, dx):
    return wyko(z, dy, dx, 1)


def xyz_with_units_in_words(z, dy, dx):
    rows, columns = np.indices(z.shape).reshape(2, -1)
    points = lines(zip(columns * dx, rows * dy * 1000, z[::-1].flat, strict=True))
    return f"X Unit:\tMicroMeter\nY Unit:\tnano-metres\n\nX\tY\tZ\n{points}".encode()


def matrix_with_units_apart(z, dy, dx):
    return f"Lateral unit: microns\ndx = {dx}\ndy = {dy}\n{lines(z)}".encode()


def netcdf_with_other_attributes(z, dy, dx):
    return bytes(labelled(z, dy, dx, {"Unit": "micrometers"}).to_netcdf(engine="h5netcdf"))


def array_in_words(z, dy, dx):
    return labelled(z, dy, dx, {"unit": "Micrometre"}).T[::-1]


def array_in_two_units(z, dy, dx):
    array = labelled(z, dy, dx)
    return array.assign_coords(y=("y", array.y.values / 1000, {"units": "mm"}))


def array_of_rows(z, dy, dx):
    array = labelled(z, dy, dx).rename(y="row", x="col")
    return array.assign_coords(row=("row", array.row.values[::-1], array.row.attrs)).T


def array_of_a_map(z, dy, dx):
    return labelled(z, dy, dx).rename(y="northing", x="easting").T


ROUTES = [
    *map(own, ["nc", "tif", "png"]),
    *(imagej, dicom, nifti, nrrd_spacings, nrrd_nodes, netcdf_with_other_attributes),
    *(gwyddion, gwyddion_nrrd, gwyddion_gsf, gwyddion_text, gwyddion_png, gwyddion_sdf, spip),
    *(gwyddion_xyz, gwyddion_xyz_in_french, iso_sdf, x3p, x3p_in_a_folder, x3p_listed),
    *(truemap, truemap_with_a_long_comment, truemap_from_surfalize, nanofocus, wyko, wyko_points),
    *(xyz_with_units_in_words, matrix_with_units_apart),
    *(array_in_words, array_in_two_units, array_of_rows, array_of_a_map),
]


@pytest.mark.parametrize("route", ROUTES, ids=lambda route: route.__name__)
@settings(max_examples=6, derandomize=True, deadline=None)
@given(
    shape=st.tuples(st.integers(5, 12), st.integers(5, 12)),
    steps=st.tuples(*[st.sampled_from([0.08, 0.25, 3.0, 40.0])] * 2),
)
def test_one_surface_by_every_route(route, shape, steps):
    z = np.random.default_rng(shape).integers(1, 60000, shape).astype(float)
    made = route(z, *steps)
    image = oriented(read_image(made) if isinstance(made, bytes) else made, 2)
    assert_allclose(image / image.max(), z / z.max(), atol=1e-4)
    found, unit = pixel_size(image, 2)
    assert_allclose(np.multiply(found, METRES[unit] * 1e6), steps, rtol=1e-4)


@pytest.fixture
def z(grey):
    return grey.astype(float)


@pytest.mark.parametrize("route", [x3p, iso_sdf])
def test_formats_whose_writers_disagree_on_y_say_so(z, route):
    with pytest.warns(AFBFWarning, match="disagree on the direction of y"):
        assert "opposite sign" in read_image(route(z, 2, 1)).attrs["warning"]
    assert "warning" not in read_image(gwyddion_sdf(z, 2, 1)).attrs


def test_gwyddions_points_without_a_header_are_warned_of(z):
    with pytest.warns(AFBFWarning, match="taken to run downwards"):
        assert_array_equal(read_image(centres(z, 2, 1).encode()), z)
    assert_array_equal(read_image(f"x y z\n{centres(z, 2, 1)}".encode()), z[::-1])


def test_a_size_that_is_not_understood_is_warned_of(z):
    for data in (f"Pixel_size\t7\t4\t0.003\n{lines(z)}".encode(), nrrd_spacings(z, np.nan, 2)):
        with pytest.warns(AFBFWarning, match="not understood"):
            assert read_image(data).x.units == "1"


def test_wykos_waves_become_nanometres_and_its_bad_points_nan(z):
    data = wyko(z, 2, 1).replace(b"0\t1\t1", b"0\t0\t1")
    data = data.replace(b"RAW", b"Wavelength\t7\t4\t600\nMult\t7\t4\t2\nRAW")
    image = read_image(data[: data.rindex(b"\t")] + b"\tBad\t\n")
    z[0, -1] = np.nan
    assert_array_equal(image, 300 * z)
    assert image.units == "nm"
    with pytest.raises(AFBFError, match="truncated"):
        read_image(data[:-40])


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        (b"# vtk DataFile Version 2.0\n", "mesh"),
        (b"# exported\n\ng surface\n\nv 0 0 7\n", "mesh"),
        (b"ISO/TC 201 SPM data transfer format\n", "ISO 28600"),
    ],
)
def test_exports_that_are_not_read_are_named(z, start, cause):
    with pytest.raises(AFBFError, match=cause):
        read_image(start + lines(z).encode())


@pytest.mark.parametrize("attrs", [{}, {"units": "degrees"}])
def test_latitudes_and_longitudes_are_measured_on_the_ground(z, attrs):
    # At 60° a degree is 111,412 m northwards and 55,800 m eastwards, on the WGS 84 ellipsoid.
    coords = {"lat": 60.004 - 0.001 * np.arange(9), "lon": 10 + 0.001 * np.arange(14)}
    dem = xr.DataArray(z, {dim: (dim, own, attrs) for dim, own in coords.items()}, name="z")
    for form in (dem, dem.T, dem[::-1], read_image(bytes(dem.T.to_netcdf(engine="h5netcdf")))):
        image = oriented(oriented(form, 2), 2)
        assert_array_equal(image, z)
        assert pixel_size(image, 2) == (pytest.approx((111.412, 55.8), rel=1e-4), "m")
    with pytest.warns(AFBFWarning, match="spans 40° of latitude"):
        pixel_size(oriented(dem.assign_coords(lat=70 - 5.0 * np.arange(9)), 2), 2)

import io
import struct
import traceback

import imagecodecs
import numpy as np
import pydicom
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydicom import Dataset, uid
from pydicom.encaps import encapsulate

from afbf import AFBFError, AFBFWarning
from afbf.io import read_image, read_volume

ENCODERS = {
    uid.JPEG2000Lossless: lambda a: imagecodecs.jpeg2k_encode(a, codecformat="j2k", level=0),
    uid.JPEGLSLossless: lambda a: imagecodecs.jpegls_encode(a.view("u2")),
    uid.JPEGLosslessSV1: lambda a: imagecodecs.jpeg8_encode(
        a.view("u2"), lossless=True, bitspersample=16
    ),
}
PLAIN = [uid.ImplicitVRLittleEndian, uid.DeflatedExplicitVRLittleEndian, uid.RLELossless]


def dicom(values, syntax=uid.ExplicitVRLittleEndian, photometric="MONOCHROME2", bits=16, **tags):
    dataset = Dataset()
    dataset.PatientName, dataset.PatientID = "Roe^Jane", "Roe-4711"
    dataset.SOPClassUID = uid.SecondaryCaptureImageStorage
    dataset.set_pixel_data(values, photometric, bits)
    if syntax == uid.RLELossless:
        dataset.compress(syntax, encoding_plugin="pydicom")
    elif syntax in ENCODERS:
        frames = values.reshape(-1, *values.shape[-2:])
        dataset.PixelData = encapsulate([bytes(ENCODERS[syntax](frame)) for frame in frames])
        dataset["PixelData"].VR = "OB"
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.update(tags)
    file = io.BytesIO()
    dataset.save_as(file, enforce_file_format=True)
    return file.getvalue()


@pytest.mark.parametrize("syntax", [*PLAIN, *ENCODERS], ids=lambda syntax: syntax.keyword)
def test_transfer_syntaxes(stack, syntax):
    signed = (stack[0] // 16).astype("i2") - 2000
    assert_array_equal(read_image(dicom(signed, syntax, bits=12)).values, signed, strict=True)
    data = dicom(stack, syntax)
    assert_array_equal(read_image(data, page=2).values, stack[2], strict=True)
    assert_array_equal(read_volume(data), stack)
    with pytest.raises(AFBFError, match="5 pages"):
        read_image(data)


def test_monochrome1_rescale_and_padding(deep):
    values = deep // 16
    negative = dicom(values, photometric="MONOCHROME1", bits=12)
    assert_array_equal(read_image(negative).values, 4095 - values, strict=True)
    rescaled = read_image(dicom(values, RescaleSlope=0.5, RescaleIntercept=-1024, RescaleType="HU"))
    assert_array_equal(rescaled, values / 2 - 1024)
    assert rescaled.units == "HU"
    values[:2, :3] = 0
    padded = read_image(dicom(values, photometric="MONOCHROME1", bits=12, PixelPaddingValue=0))
    assert_array_equal(padded, np.where(values == 0, np.nan, 4095 - values))


def test_colour(grey):
    colour = np.dstack([grey, grey // 2, 255 - grey])
    image = read_image(dicom(colour, photometric="RGB", bits=8))
    assert_allclose(image, colour @ [0.299, 0.587, 0.114])
    assert_array_equal(read_image(dicom(colour, photometric="YBR_FULL", bits=8)), grey)


def test_pixel_spacing_is_row_then_column(deep, steps):
    assert steps(read_image(dicom(deep, PixelSpacing=[0.2, 0.1]))) == (0.2, 0.1, "mm")
    fallback = dicom(deep, PixelSpacing=[0, 0], ImagerPixelSpacing=[0.3, 0.4])
    assert steps(read_image(fallback)) == (0.3, 0.4, "mm")
    assert steps(read_image(dicom(deep, PixelAspectRatio=[2, 1]))) == (1 / 8, 1 / 16, "1")


def test_functional_groups(stack, steps):
    measures, rescale, group = Dataset(), Dataset(), Dataset()
    measures.update({"PixelSpacing": [0.2, 0.1], "SpacingBetweenSlices": 2})
    rescale.update({"RescaleSlope": 2, "RescaleIntercept": 1})
    group.PixelMeasuresSequence, group.PixelValueTransformationSequence = [measures], [rescale]
    volume = read_volume(dicom(stack, SharedFunctionalGroupsSequence=[group]))
    assert_array_equal(volume, stack * 2.0 + 1)
    assert steps(volume) == (0.2, 0.1, "mm")
    assert volume.z[1] == 2


def test_file_without_preamble(deep):
    assert_array_equal(read_image(dicom(deep)[132:]), deep)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.JPEGLSLossless])
def test_patient_stays_out_of_results_and_errors(deep, syntax):
    data = dicom(deep, syntax)
    assert "Roe" not in str(read_image(data).attrs)
    for length in range(140, len(data) - 12, 23):
        with pytest.raises(AFBFError, match="truncated") as caught:
            read_image(data[:length])
        assert "Roe" not in "".join(traceback.format_exception(caught.value))
        assert caught.value.__context__ is None


def test_sizes_are_judged_before_decoding(deep, monkeypatch):
    with pytest.raises(AFBFError, match="100 megapixels"):
        read_image(dicom(deep, Rows=20000, Columns=20000))
    with pytest.raises(AFBFError, match="damaged"):
        read_image(dicom(deep, uid.JPEG2000Lossless, Rows=4))
    monkeypatch.setattr("afbf.io.sources.MOST_UNPACKED", 100)
    with pytest.raises(AFBFError, match="unpacks to more"):
        read_image(dicom(deep, uid.DeflatedExplicitVRLittleEndian))


def item(**tags):
    dataset = Dataset()
    dataset.update(tags)
    return [dataset]


def enhanced(stack, positions, orientation=(1, 0, 0, 0, 1, 0), times=None):
    shared = item(
        PixelMeasuresSequence=item(PixelSpacing=[0.2, 0.1], SliceThickness=9),
        PlaneOrientationSequence=item(ImageOrientationPatient=list(orientation)),
    )
    frames = [
        item(
            PlanePositionSequence=item(ImagePositionPatient=list(position)),
            FrameContentSequence=item(TemporalPositionIndex=times[k] if times else 1),
        )[0]
        for k, position in enumerate(positions)
    ]
    return dicom(
        stack, SharedFunctionalGroupsSequence=shared, PerFrameFunctionalGroupsSequence=frames
    )


def test_frames_are_ordered_and_spaced_along_their_normal(stack):
    order = [3, 0, 4, 1, 2]
    axial = enhanced(stack[order], [(7, 7, 1.5 * k) for k in order])
    sagittal = enhanced(stack[order], [(-1.5 * k, 7, 7) for k in order], (0, 1, 0, 0, 0, -1))
    for data in (axial, sagittal):
        volume = read_volume(data)
        assert_array_equal(volume, stack)
        assert_allclose(volume.z, 1.5 * np.arange(5))
    assert_array_equal(read_image(axial, page=0), stack[3])


def test_repeated_positions_are_not_one_volume(stack):
    data = enhanced(stack[:4], [(0, 0, z) for z in (0, 0, 2, 2)], times=[1, 2, 2, 1])
    with pytest.raises(AFBFError, match="2 volumes"):
        read_volume(data)
    assert_array_equal(read_volume(data, page=1), stack[[1, 2]])
    for heights in [(0, 0, 0, 0, 0), (0, 1, 1, 2, 3)]:
        with pytest.raises(AFBFError, match="same position"):
            read_volume(enhanced(stack, [(0, 0, z) for z in heights]))


def test_gaps_and_tilts_between_slices(stack):
    gapped = enhanced(stack, [(0, 0, z) for z in (0, 1, 2, 4, 5)])
    with pytest.raises(AFBFError, match="from 1 to 2 mm apart"):
        read_volume(gapped)
    assert_array_equal(read_volume(gapped, pixel_size=1), stack)
    with pytest.warns(AFBFWarning, match=r"14\.0° off their normal"):
        read_volume(enhanced(stack, [(0, k / 4, k) for k in range(5)]))


def test_dose_grid_offsets(stack):
    data = dicom(stack, PixelSpacing=[1, 1], GridFrameOffsetVector=[0, -3, -6, -9, -12])
    assert_array_equal(read_volume(data), stack[::-1])
    assert read_volume(data).z[1] == 3


def test_ultrasound_and_angiography_pixel_spacing(deep, steps):
    def region(dx, dy, unit=3):
        units = {"PhysicalUnitsXDirection": unit, "PhysicalUnitsYDirection": 3}
        return item(PhysicalDeltaX=dx, PhysicalDeltaY=dy, **units)

    beside_a_trace = region(0.004, 0.05, unit=4) + region(0.01, 0.02)
    angiogram = item(FramePixelDataPropertiesSequence=item(ImagerPixelSpacing=[0.2, 0.1]))
    for tags in [
        {"SequenceOfUltrasoundRegions": beside_a_trace},
        {"SharedFunctionalGroupsSequence": angiogram},
        {"ImagePlanePixelSpacing": [0.2, 0.1]},
    ]:
        assert steps(read_image(dicom(deep, **tags))) == (0.2, 0.1, "mm")
    for tags in [
        {"SequenceOfUltrasoundRegions": region(0.01, 0.02) + region(0.03, 0.03)},
        {"PixelSpacing": [0.5]},
        {"PixelSpacing": [0, 0]},
    ]:
        with pytest.warns(AFBFWarning, match="pixel size is not understood"):
            read_image(dicom(deep, **tags))


def with_pixels(tag, data, syntax=uid.ExplicitVRLittleEndian, **tags):
    dataset = pydicom.dcmread(io.BytesIO(dicom(np.zeros((9, 14), "u2"))))
    del dataset.PixelData
    dataset.update({tag: data, **tags})
    dataset[tag].VR = dataset[tag].VR[:2]
    dataset.file_meta.TransferSyntaxUID = syntax
    file = io.BytesIO()
    dataset.save_as(file)
    return file.getvalue()


@pytest.mark.parametrize(("prefix", "dtype"), [("Float", "f4"), ("DoubleFloat", "f8")])
def test_float_padding(grey, prefix, dtype):
    stored = np.where(grey > 150, -0.1 * grey, grey).astype(dtype)
    tags = {f"{prefix}PixelPaddingValue": -30.0, f"{prefix}PixelPaddingRangeLimit": -1.0}
    data = with_pixels(
        f"{prefix}PixelData", stored.tobytes(), BitsAllocated=8 * stored.itemsize, **tags
    )
    assert_array_equal(read_image(data), np.where(grey > 150, np.nan, grey))


@pytest.mark.parametrize("eight_to_a_byte", [True, False])
def test_one_bit_rle(grey, eight_to_a_byte):
    bits = (grey > 100).astype("u1")
    stored = np.packbits(bits, bitorder="little") if eight_to_a_byte else bits
    frame = struct.pack("<16I", 1, 64, *[0] * 14) + imagecodecs.packbits_encode(stored.tobytes())
    tags = {"BitsAllocated": 1, "BitsStored": 1, "HighBit": 0}
    for padding in (b"", b"\0"):
        data = with_pixels("PixelData", encapsulate([frame + padding]), uid.RLELossless, **tags)
        assert_array_equal(read_image(data), bits)


def test_inverted_values_are_not_hounsfield_units(deep):
    data = dicom(deep, photometric="MONOCHROME1", RescaleIntercept=-1024, RescaleType="HU")
    assert read_image(data).units == "1"


def write_series(folder, stack, number=1, **tags):
    """Neither the names nor the instance numbers are in the order of the slices."""
    for name, k in enumerate([3, 0, 4, 1, 2][: len(stack)] if len(stack) > 1 else [0]):
        data = dicom(
            stack[k],
            SeriesInstanceUID=f"1.2.{number}",
            SeriesNumber=number,
            InstanceNumber=name,
            ImagePositionPatient=[0, 0, 2.5 * k],
            ImageOrientationPatient=[1, 0, 0, 0, 1, 0],
            PixelSpacing=[0.2, 0.1],
            RescaleIntercept=k,
            **tags,
        )
        (folder / f"IM{number}{name}").write_bytes(data)


def test_folder_of_slices(tmp_path, stack, steps):
    write_series(tmp_path, stack)
    write_series(tmp_path, stack[:1, :5], number=7)
    (tmp_path / "notes.txt").write_text("Jane Roe")
    (tmp_path / "._IM10").write_bytes(b"\0\5\26\7")
    volume = read_volume(tmp_path)
    assert_array_equal(volume, stack + np.arange(5)[:, None, None])
    assert (steps(volume), volume.z[1], volume.source_format) == ((0.2, 0.1, "mm"), 2.5, "DICOM")
    assert "Roe" not in str(volume.attrs)
    write_series(tmp_path, stack // 2, number=2)
    with pytest.raises(AFBFError, match="2 volumes"):
        read_volume(tmp_path)
    assert_array_equal(read_volume(tmp_path, page=1)[0], stack[0] // 2)


def test_faults_in_a_folder_are_named(tmp_path, stack, monkeypatch):
    write_series(tmp_path, stack)
    (tmp_path / "IM14").write_bytes((tmp_path / "IM14").read_bytes()[:-40])
    with pytest.raises(AFBFError, match=r"^Cannot read [^:]*: in IM14, the DICOM data is trunc"):
        read_volume(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr("afbf.io.request._BYTES_PER_VOXEL", 1e12)
        with pytest.raises(AFBFError, match="5 × 9 × 14 volume needs"):
            read_volume(tmp_path)
    (tmp_path / "IM14").unlink()
    with pytest.raises(AFBFError, match="some may be missing"):
        read_volume(tmp_path)


@pytest.mark.parametrize(
    ("tags", "width"),
    [
        ({"EstimatedRadiographicMagnificationFactor": 1.8}, 0.05),
        ({"EstimatedRadiographicMagnificationFactor": 1.8, "PixelSpacing": [0.09, 0.09]}, 0.05),
        ({"EstimatedRadiographicMagnificationFactor": 1.8, "PixelSpacing": [0.06, 0.06]}, 0.06),
        ({"EstimatedRadiographicMagnificationFactor": 0}, 0.09),
        ({"DistanceSourceToDetector": 600, "DistanceSourceToPatient": 400}, 0.06),
    ],
)
def test_a_detectors_pixel_is_scaled_to_the_patient(deep, steps, tags, width):
    image = read_image(dicom(deep, ImagerPixelSpacing=[0.09, 0.09], **tags))
    assert steps(image) == (width, width, "mm")


@pytest.mark.parametrize(
    ("tags", "is_mirrored"),
    [
        ({"ImageLaterality": "L", "PatientOrientation": ["A", "R"]}, False),
        ({"ImageLaterality": "R", "PatientOrientation": ["P", "L"]}, True),
        ({"ImageLaterality": "R", "PatientOrientation": ["A", "L"]}, False),
        ({"Laterality": "R", "PatientOrientation": ["L", "F"]}, True),
        ({"Laterality": "R"}, True),
    ],
)
def test_views_are_mirrored_to_one_side(deep, tags, is_mirrored):
    image = read_image(dicom(deep, **tags), mirror_to="left")
    assert_array_equal(image, deep[:, ::-1] if is_mirrored else deep)
    assert image.view_side == "left"


def test_a_view_of_no_side_is_not_mirrored(deep):
    with pytest.warns(AFBFWarning, match="which side"):
        assert_array_equal(read_image(dicom(deep), mirror_to="right"), deep)

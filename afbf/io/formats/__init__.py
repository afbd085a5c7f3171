"""The formats that can be read, and how each is recognised.

A format is told from a file's first bytes, and a container (TIFF, ZIP, HDF5) from what it holds.
The suffix counts only where a format has no signature. To add one, write a function that takes a
stream and a `Request` and returns a `Picture`, and give it a line in `_FORMATS`. Readers are named
there rather than imported, so that a format's library is loaded only when a file needs it.
"""

import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from importlib import import_module
from typing import BinaryIO

from afbf.core.errors import AFBFError
from afbf.io.picture import Picture
from afbf.io.request import Request, beyond_library, damaged, needs_extra, unrecognised

FORMATS_IN_BRIEF = (
    "PNG, JPEG, TIFF, DICOM, NumPy, MATLAB, netCDF or text; "
    "with afbf[formats] also AFM and profilometer files, NIfTI and NRRD"
)
_EXTRA_LIBRARIES = ("SurfaceTopography", "gwyfile", "nibabel", "nrrd")
_HEAD_BYTES = 512


@dataclass(frozen=True)
class Format:
    """A file format. `signature` is a pattern for its first bytes, and `reader` "module:function".

    A format is not `certain` if other files may match it too. When its reader fails, the file is
    then called unrecognised rather than damaged. `vendor_key` is SurfaceTopography's name for it.
    A `library` is named in failures, if it is known to refuse some sound files.
    """

    name: str
    suffixes: str
    signature: bytes | None
    reader: str
    certain: bool = True
    vendor_key: str | None = None
    library: str | None = None

    def read(self, stream: BinaryIO, request: Request) -> Picture:
        module, function = self.reader.split(":")
        with self.explaining_failures():
            stream.seek(0)
            reader = getattr(import_module(f"{__name__}.{module}"), function)
            return reader(stream, request, self) if self.vendor_key else reader(stream, request)

    @contextmanager
    def explaining_failures(self) -> Iterator[None]:
        """Turn whatever a library raises on a file of this format into an `AFBFError`."""
        try:
            yield
        except (AFBFError, MemoryError):
            raise
        except ImportError as error:
            if str(error.name).split(".")[0] not in _EXTRA_LIBRARIES:
                raise
            raise needs_extra(self.name) from None
        except Exception as error:
            # Decoders meet a broken file with almost any kind of exception.
            if self.certain and self.library:
                raise beyond_library(self.name, self.library) from error
            raise (damaged(self.name) if self.certain else unrecognised()) from error


def _vendor(
    key: str, name: str, suffixes: str, signature: bytes | None = None, *, certain: bool = True
) -> Format:
    return Format(name, suffixes, signature, "instruments:read_instrument", certain, key)


_FORMATS = {
    found.vendor_key or found.name: found
    for found in [
        # DICOM goes first, because its 128-byte preamble may be a TIFF header.
        Format("DICOM", "dcm dicom ima", rb".{128}DICM", "dicom:read_dicom"),
        # The first chunk identifies a PNG whose signature was mangled by a transfer as text.
        Format("PNG", "png", rb"\x89PNG|.{6,14}\x00\x00\x00[\r\n]{1,2}IHDR", "bitmaps:read_png"),
        Format("JPEG", "jpg jpeg", rb"\xff\xd8\xff", "bitmaps:read_jpeg"),
        Format("TIFF", "tif tiff btf", rb"II[*+]\x00|MM\x00[*+]", "tiff:read_tiff"),
        Format("BMP", "bmp", rb"BM.{4}\x00{4}", "bitmaps:read_bmp"),
        Format("PGM", "pgm", rb"P[25]\s+(?:#[^\n]*\s+)*\d+\s+\d", "bitmaps:read_pgm"),
        Format("NPY", "npy", rb"\x93NUMPY", "npy:read_npy"),
        Format("NPZ", "npz", None, "npy:read_npz"),
        Format("MATLAB 7.3", "mat", rb"MATLAB 7\.3 MAT-file", "matlab:read_mat_hdf5"),
        Format("MATLAB", "mat", rb"MATLAB 5\.0 MAT|.{124}(?:\0\x01IM|\x01\0MI)", "matlab:read_mat"),
        Format("netCDF", "nc nc4 h5 hdf5", rb"\x89HDF|CDF[\x01\x02]", "netcdf:read_netcdf"),
        Format("NIfTI", "nii", rb".{344}n[+i]1\x00|.{4}n[+i]2\x00\r\n", "volumes:read_nifti"),
        Format("NRRD", "nrrd", rb"NRRD000\d", "volumes:read_nrrd", library="pynrrd"),
        Format("Gwyddion", "gwy", rb"GWYP", "gwyddion:read_gwyddion"),
        Format("Gwyddion GSF", "gsf", rb"Gwyddion Simple Field 1", "gwyddion:read_simple_field"),
        _vendor("al3d", "Alicona", "al3d", rb"AliconaImaging\x00"),
        _vendor("bcr", "BCR", "bcr bcrf", rb"fileformat = bcr|.{,3}f\0i\0l\0e\0f.{17}b\0c\0r"),
        _vendor("datx", "Zygo DATX", "datx"),
        _vendor("di", "Bruker Nanoscope", "spm di", rb"[\\?]\*(?:EC |Force )?[Ff]ile list"),
        _vendor("ezd", "Nanosurf", "nid ezd", rb"\[DataSet\]\r\n"),
        _vendor("frt", "FRT MicroProf", "frt", rb"FRTM_GLIDERV"),
        _vendor("jpk", "JPK", "jpk jpk-qi-image"),
        _vendor("lext", "Olympus LEXT", "lext"),
        _vendor("mdt", "NT-MDT", "mdt", rb"\x01\xb0\x93\xff"),
        _vendor("metropro", "Zygo MetroPro", "dat", rb"\x88\x1b\x03[opq]"),
        _vendor("mi", "Molecular Imaging", "mi", rb"fileType +(?:Image|Spectroscopy)"),
        _vendor("mitutoyo", "Mitutoyo SurfTest", ""),
        _vendor("oir", "Olympus OIR", "oir", rb"OLYMPUSRAWFORMAT"),
        _vendor("opd", "Wyko OPD", "opd", rb"..Directory\x00"),
        _vendor("opdx", "Dektak OPDx", "opdx", rb"VCA DATA\x01\x00\x00\x55"),
        _vendor("os3d", "OmniSurf3D", "os3d", rb"OmniSurf3D"),
        _vendor("plux", "Sensofar PLUX", "plux"),
        _vendor("poir", "Olympus POIR", "poir"),
        _vendor("ps", "Park TIFF", "tiff"),
        _vendor("sdf", "ISO SDF", "sdf", rb"[ab](?:ISO|BCR|NIST?)-\d\.\d"),
        _vendor("sur", "Digital Surf", "sur", rb"DIGITAL SURF|DSCOMPRESSED"),
        _vendor("tmd", "TrueMap", "tmd", rb"Binary TrueMap Data File"),
        _vendor("vk", "Keyence VK", "vk3 vk4 vk6 vk7", rb"VK[3467].{,12}\x00"),
        _vendor("wsxm", "WSxM", "top stp tom", rb"WSxM file copyright"),
        _vendor("x3p", "X3P", "x3p"),
        _vendor("zmg", "KLA Zeta", "zmg", rb"Zeta-Instruments"),
        _vendor("zon", "Keyence ZON", "zon", rb"KPK[01]"),
        # These have a signature that other files may share, or only their suffix.
        _vendor("ibw", "Igor wave", "ibw", rb"\x05\x00.{78}[\x02\x04\x10 ]\x00", certain=False),
        _vendor("plu", "Sensofar PLU", "plu apx", rb"\w{3} \w{3} [ :\d]{16}\s*\0", certain=False),
        _vendor("mnt", "Digital Surf Mountains", "mnt", certain=False),
        _vendor("nmm", "Nanomeasuring machine", "", certain=False),
        _vendor("nms", "NanoFocus", "nms", rb"\x02\0\0\0\x01\0\0\0", certain=False),
        _vendor("qep", "Mahr MarWin", "qep", certain=False),
        Format("text", "txt csv tsv asc xyz dat", None, "text:read_text", certain=False),
    ]
}
_SUFFIXES = frozenset(f".{end}" for found in _FORMATS.values() for end in found.suffixes.split())

# DICOM without its preamble: an early tag of group 2 or 8, then its type or a short length.
_BARE_DICOM = rb"(?:[\x02\x08]\0[\0-\x20]\0|\0\x08\0[\0-\x20])(?:UL|UI|CS|OB|DA|SH|[\0-\x40]\0\0\0)"
_DICOM_UID_ROOT = b"1.2.840.10008."
_NOT_READ = [
    (rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|.{257}ustar", "an archive. Unpack it first"),
    (rb"%PDF|GIF8[79]a|RIFF|P[1346]\s+[#\d]", "in a format that is not read. Convert it to PNG"),
    (rb".{4}jP  \r\n|\xff\x4f\xff\x51", "a JPEG 2000 file. Convert it to TIFF"),
    (rb"SIMPLE  = +T", "a FITS file. Convert it to TIFF"),
    (rb"ObjectType = Image", "a MetaImage file. Convert it to NIfTI or NRRD"),
    (rb":NANONIS_VERSION:", "a Nanonis file. Open it in Gwyddion and save it as .gwy"),
    (rb"Gwyddion XYZ Field|GWYO", "a Gwyddion file of another kind. Save it as .gwy"),
    (rb"ISO/TC 201 SPM", "an ISO 28600 file. Open it in Gwyddion and save it as .gwy"),
    (
        rb"# vtk DataFile|ply\s+format |OFF\s+\d|solid .*facet normal"
        rb"|(?:[#gmo][^\n]*\n\s*)+v +[-\d]",
        "a 3-D mesh. Export the height map, as .gwy, TIFF or a text matrix",
    ),
    (rb"DSBB|DSRB", "a binary Surfer grid. Convert it to GeoTIFF"),
    (rb"CDF\x05", "a CDF-5 file. Convert it to netCDF-4"),
    (rb"\x0e\x03\x13\x01", "an HDF4 file. Convert it to netCDF-4"),
    (rb"\x80[\x02-\x05]", "a Python pickle, which is unsafe to open. Save it with numpy.save"),
    (rb"version https://git-lfs", "a Git LFS pointer. Fetch the file with git lfs pull"),
]
# The private tags that mark an AFM's TIFF, whose ordinary first page is only a preview.
_PARK_TAG, _JPK_TAGS = 50432, set(range(0x8000, 0x804E))


def identify(stream: BinaryIO, name: str | None) -> Format:
    """The format of a file. Text is what remains when nothing else matches."""
    head = stream.read(_HEAD_BYTES)
    if not head:
        raise AFBFError("it is empty. Copy or export the file again.")
    suffix = _suffix(name or "")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _format_in_zip(stream)
    matches = [
        found
        for found in _FORMATS.values()
        if found.signature and re.match(found.signature, head, re.DOTALL)
    ]
    if matches and matches[0].certain:
        return _FORMATS.get(_vendor_in(stream, matches[0].name), matches[0])
    for signature, cause in _NOT_READ:
        if re.match(signature, head, re.DOTALL):
            raise AFBFError(f"it is {cause}.")
    # MATLAB 4 has no signature: it opens with a small 32-bit type code.
    if suffix == "mat" and b"\0\0" in head[:4]:
        return replace(_FORMATS["MATLAB"], certain=False)
    if b"\0" in head:
        matches += [f for f in _FORMATS.values() if not f.certain and suffix in f.suffixes.split()]
    # Its pattern is the weakest, so without a DICOM identifier any other match goes first.
    if re.match(_BARE_DICOM, head) and (_DICOM_UID_ROOT in head or not matches):
        return replace(_FORMATS["DICOM"], certain=_DICOM_UID_ROOT in head)
    return matches[0] if matches else _FORMATS["text"]


def looks_readable(path: str | os.PathLike[str]) -> bool:
    """Whether a file found in a folder is worth opening as an image."""
    name = os.path.basename(path)
    if name.startswith(".") or name == "DICOMDIR" or not os.path.isfile(path):
        return False
    # Bruker numbers its files .001, .002, and DICOM files often end in a number too.
    if f".{_suffix(name)}" in _SUFFIXES or _suffix(name).isdigit():
        return True
    with suppress(OSError), open(path, "rb") as file:
        return file.read(132)[128:] == b"DICM"
    return False


def _suffix(name: str) -> str:
    return os.path.splitext(name.lower().removesuffix(".gz"))[1][1:]


def _format_in_zip(stream: BinaryIO) -> Format:
    try:
        with zipfile.ZipFile(stream) as archive:
            members = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
            if "xl/workbook.xml" in members:
                with archive.open("xl/workbook.xml") as book:
                    sheets = set(re.findall(rb'<sheet [^>]*?name="(\w+)"', book.read(65536)))
                if sheets >= {b"DATA", b"Certificate"}:
                    return _FORMATS["mitutoyo"]
    except Exception:
        raise damaged("ZIP") from None
    for pattern, key in [
        (r".*\.npy", "NPZ"),
        (r"(?:.*[/\\])?main\.xml", "x3p"),
        (r"index\.xml", "plux"),
        (r".*\.oir", "poir"),
        (r".*\.prf", "qep"),
        (r".*\.dsc", "nmm"),
    ]:
        if any(re.fullmatch(pattern, member) for member in members):
            return _FORMATS[key]
    raise AFBFError("it is a ZIP archive or a workbook. Unpack it, or save the sheet as CSV.")


def _vendor_in(stream: BinaryIO, container: str) -> str:
    """The instrument that wrote a TIFF or HDF5 file, or "" if it is an ordinary one."""
    stream.seek(0)
    # A file that cannot be opened is left for its container's reader to report.
    with suppress(Exception):
        if container == "TIFF":
            from afbf.io.formats.tiff import open_tiff

            with open_tiff(stream) as file:
                tags = set(file.pages.first.tags.keys())
                if _PARK_TAG in tags or len(tags & _JPK_TAGS) > 1:
                    return "ps" if _PARK_TAG in tags else "jpk"
                if any("TiffTagDescData" in page.description for page in file.pages[:8]):
                    return "lext"
        elif container == "netCDF":
            import h5py

            from afbf.io.formats.hdf5 import CheckedStream

            with h5py.File(CheckedStream(stream), "r") as file:
                # Zygo's index is a table of (source, link, destination).
                if isinstance(file.get("MetaData", getlink=True), h5py.HardLink) and "Data" in file:
                    return "datx" if len(file["MetaData"].dtype) == 3 else ""
    return ""

"""NIfTI through nibabel, and NRRD through pynrrd.

Both place their voxels in a space. An anatomical one is turned so that x runs to the patient's
right, y to the front and z to the head, which makes one scan the same array in either format.
"""

import bz2
import gzip
import io
import json
import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from afbf.core.errors import AFBFError
from afbf.core.grids import Array
from afbf.core.lengths import in_metres, length_unit
from afbf.io.geometry import Scale, aligned, in_one_unit, not_understood
from afbf.io.picture import Picture, luminance
from afbf.io.request import Request, check_size, damaged, kept_elsewhere
from afbf.io.sources import block_sizes, byte_count, check_unpacked, whole

# The signs that take NRRD's (x, y, z) to right, front and head. In a space without a name, y runs
# down the rows as in any picture.
_NRRD_SPACES = {
    "": (1, -1, 1),
    "ras": (1, 1, 1),
    "las": (-1, 1, 1),
    "lps": (-1, -1, 1),
    "right-anterior-superior": (1, 1, 1),
    "left-anterior-superior": (-1, 1, 1),
    "left-posterior-superior": (-1, -1, 1),
}
_RAS_TO_LPS = (-1, -1, 1)
_NO_STEPS = not_understood("an axis has no spacing")
_NIFTI_UNITS = {1: "m", 2: "mm", 3: "µm"}
_NRRD_SPATIAL_KINDS = ("domain", "space", "???", "none")


def read_nifti(stream: BinaryIO, request: Request) -> Picture:
    import nibabel

    start = stream.read(540)
    is_second_version = start[4:8] in (b"n+2\0", b"ni2\0")
    kind: Any = nibabel.Nifti2Image if is_second_version else nibabel.Nifti1Image
    header = kind.header_class(start[: kind.header_class.sizeof_hdr], check=False)
    if header["magic"].item().startswith(b"ni"):
        raise kept_elsewhere()
    shape = header.get_data_shape()
    check_size(shape[:3])
    if max(shape[:3]) == 1:
        raise AFBFError("it holds no image, only values on a mesh or a list. Export a volume.")
    needed = header.get_data_offset() + math.prod(shape) * header.get_data_dtype().itemsize
    if needed > byte_count(stream):
        raise damaged("NIfTI")
    image = kind.from_bytes(whole(stream).getvalue())

    def load(volume: tuple[int, ...]) -> Array:
        values = np.asarray(image.dataobj[(..., *volume)])
        return luminance(structured_to_unstructured(values)) if values.dtype.names else values

    # Without a transform the voxel axes are those of the space. nibabel would mirror x.
    has_transform = header["sform_code"] > 0 or header["qform_code"] > 0
    directions = image.affine[:3, :3].T if has_transform else np.diag(image.header["pixdim"][1:4])
    unit = _NIFTI_UNITS.get(int(header["xyzt_units"]) & 7, "")
    origin = image.affine[:3, 3] if has_transform else np.zeros(3)
    in_patient = np.vstack([directions, origin]) * _RAS_TO_LPS * _millimetres(unit)
    return _picture(load, shape, directions[: len(shape)], [unit] * 3, request, in_patient)


def read_nrrd(stream: BinaryIO, request: Request) -> Picture:
    import nrrd

    content = whole(stream)
    # pynrrd drops what is not ASCII, and would turn µm into m.
    header = nrrd.read_header(re.sub(rb"\xc2?\xb5|\xce\xbc", b"u", line) for line in content)
    if "data file" in header or "datafile" in header:
        raise kept_elsewhere()
    sizes = header["sizes"].tolist()
    check_size(sizes)
    values = nrrd.read_data(header, _raw_nrrd_data(content, header))
    kinds = [kind.lower() for kind in header.get("kinds", ["domain"] * len(sizes))]
    spatial = [axis for axis, kind in enumerate(kinds) if kind in _NRRD_SPATIAL_KINDS]
    space = header.get("space", "").lower().removesuffix("-time")
    in_patient = None
    if "space directions" in header:
        vectors = np.asarray(header["space directions"], float)[:, :3]
        spatial = np.flatnonzero(~np.isnan(vectors).any(axis=1)).tolist()[:3]
        # The programs that write scans name no unit, and mean millimetres.
        usual = "mm" if space in _NRRD_SPACES and space else ""
        directions, units = vectors[spatial], header.get("space units", [usual] * 3)
        if directions.shape[1] == 3:
            # Slicer and ITK take any space that is not an anatomical one for DICOM's.
            to_lps = np.multiply(_NRRD_SPACES.get(space or "?", _RAS_TO_LPS), _RAS_TO_LPS)
            normal = [np.cross(*directions)] if len(directions) == 2 else np.empty((0, 3))
            origin = np.nan_to_num(header.get("space origin", np.zeros(3)))[:3]
            in_patient = np.vstack([directions, normal, origin]) * to_lps * _millimetres(units[0])
    else:
        spatial = spatial[:3]
        steps = _nrrd_steps(header)[spatial]
        units = [header.get("units", [""] * len(sizes))[axis] for axis in spatial]
        if np.isnan(steps[:2]).any():
            if not np.isnan(steps).all() or any(units):
                request.cautions.extend(() if request.scale else _NO_STEPS.cautions)
            steps, units = np.ones(len(spatial)), [""] * len(spatial)
        directions = np.diag(np.where(np.isnan(steps), steps[0], steps))
    values = np.moveaxis(values, spatial, range(len(spatial)))
    if values.ndim == len(spatial) + 1 and {"rgb-color", "rgba-color"} & set(kinds):
        values = luminance(values)
    signs = _NRRD_SPACES.get(space, (1, 1, 1))[: directions.shape[1]]
    picture = _picture(
        lambda volume: values[(..., *volume)],
        values.shape,
        directions * signs,
        units,
        request,
        in_patient,
    )
    unit = length_unit(str(header.get("sample units", header.get("sampleunits"))).strip('"'))
    attrs = {"units": unit} if unit else {}
    return replace(picture, attrs=attrs | (_slicer_segments(header) if request.as_stored else {}))


def _millimetres(unit: str) -> float:
    return 1000 * (in_metres(unit) or 0.001)


def _nrrd_steps(header: Any) -> Array:
    """Each axis' step, from its spacing or else from its two ends, and NaN if it has neither."""

    def per_axis(key: str, default: Any) -> Array:
        return np.array(header.get(key, header.get(key.replace(" ", ""), default)))

    unknown = np.full(len(header["sizes"]), np.nan)
    # The ends are those of the outer cells, unless the samples are said to lie on nodes.
    intervals = header["sizes"] - (per_axis("centers", per_axis("centerings", "cell")) == "node")
    ends = per_axis("axis maxs", unknown) - per_axis("axis mins", unknown)
    spacings = per_axis("spacings", unknown)
    return np.where(np.isnan(spacings), ends / np.maximum(intervals, 1), spacings)


def _slicer_segments(header: Any) -> dict[str, str]:
    """The name, layer and value of each segment in Slicer's .seg.nrrd, as JSON."""
    keys = [key.removesuffix("Name") for key in header if re.fullmatch(r"Segment\d+_Name", key)]
    segments = [
        # Before Slicer 4.11 each segment had a layer to itself, and the value 1.
        (
            header[f"{key}Name"],
            int(header.get(f"{key}Layer", index)),
            int(header.get(f"{key}LabelValue", 1)),
        )
        for index, key in enumerate(keys)
    ]
    return {"segments": json.dumps(segments)} if segments else {}


def _raw_nrrd_data(content: BinaryIO, header: Any) -> BinaryIO:
    """The values, unpacked, with the header changed to suit.

    pynrrd would unpack them whatever their size, and skip bytes both before and after that.
    """
    lines = header.pop("line skip", header.pop("lineskip", 0))
    if lines > byte_count(content):
        raise damaged("NRRD")
    for _ in range(lines):
        content.readline()
    encoding, start = header["encoding"].lower(), content.tell()
    header["encoding"] = encoding if encoding in ("ascii", "text", "txt") else "raw"
    if encoding in ("gzip", "gz", "bzip2", "bz2"):
        opener: Any = gzip.open if encoding.startswith("g") else bz2.open
        with opener(content) as unpacking:
            check_unpacked(block_sizes(unpacking))
        content.seek(start)
        with opener(content) as unpacking:
            return io.BytesIO(unpacking.read())
    if encoding == "hex":
        return io.BytesIO(bytes.fromhex("".join(content.read().decode().split())))
    if encoding != header["encoding"]:
        raise AFBFError("its NRRD encoding is not read. Save it as raw or gzip.")
    return content


def _picture(
    load: Callable[[tuple[int, ...]], Array],
    shape: tuple[int, ...],
    directions: Array,
    units: list[str],
    request: Request,
    in_patient: Array | None,
) -> Picture:
    """The wanted volume or slice of an array whose spatial axes come first.

    Row k of `directions` is one step along axis k as (x, y, z), in these `units`. `load` takes an
    index along the remaining axes and returns that volume. `in_patient` is the placement of the
    array as it is stored, if it has one.
    """
    spatial, batch = shape[: len(directions)], shape[len(directions) :]
    unit_steps = in_one_unit([1.0] * directions.shape[1], units[: directions.shape[1]][::-1])
    directions = (directions[:, ::-1] * unit_steps.steps)[np.array(spatial) > 1]
    # A stand-in without values gives the shape after turning, by which pages are counted.
    turned, scale = aligned(np.broadcast_to(0, spatial).squeeze(), directions)
    index = request.index(
        (*batch[::-1], *turned.shape) if turned.ndim >= request.ndim else turned.shape
    )
    volume = index[: len(batch)][::-1] or (0,) * len(batch)
    values = aligned(load(volume).squeeze(), directions)[0][index[len(batch) :]]
    is_stated = any(units) or set(scale.steps) != {1}
    cautions = (*scale.cautions, *unit_steps.cautions)
    unit = unit_steps.units if is_stated else None
    placement = None
    if in_patient is not None and values.ndim > 1 and in_patient.shape == (4, 3):
        # The stored indices go through the same turn as the values.
        stored = [np.broadcast_to(own, spatial) for own in np.indices(spatial, sparse=True)]
        turned_indices = [aligned(own.squeeze(), directions)[0] for own in stored]
        placement = _placement([own[index[len(batch) :]] for own in turned_indices], in_patient)
    return Picture(values, Scale(scale.steps, unit, cautions=cautions), placement=placement)


def _placement(indices: list[Array], in_patient: Array) -> Array:
    """The placement of a picture, from each stored index at each of its pixels."""
    ndim = indices[0].ndim
    corners = np.vstack([np.eye(ndim, dtype=int), np.zeros(ndim, int)])
    stored = np.zeros((ndim + 1, 3))
    stored[:, : len(indices)] = np.transpose([own[*corners.T] for own in indices])
    stored[:-1] -= stored[-1]
    if ndim == 2:
        stored = np.vstack([np.cross(*stored[:2]), stored])
    placement = stored @ in_patient[:3]
    placement[3] += in_patient[3]
    return placement

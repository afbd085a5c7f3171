"""Where a DICOM frame lies and how large its pixels are (DICOM PS3.3, C.7.6.2 and C.7.6.16)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from afbf.core.errors import AFBFError
from afbf.core.grids import Array
from afbf.io.geometry import NEGLIGIBLE_ANGLE, Scale, not_understood
from afbf.io.request import Request

# Each with its functional group. Sizes in the patient come before those at the detector.
_SPACING_TAGS = {
    "PixelSpacing": "PixelMeasuresSequence",
    "ObjectPixelSpacingInCenterOfBeam": "ProjectionPixelCalibrationSequence",
    "ImagerPixelSpacing": "FramePixelDataPropertiesSequence",
    "ImagePlanePixelSpacing": "PixelMeasuresSequence",
    "NominalScannedPixelSpacing": "PixelMeasuresSequence",
}
_MAGNIFICATION_TAGS = (
    "EstimatedRadiographicMagnificationFactor",
    "DistanceSourceToDetector",
    "DistanceSourceToPatient",
)
_CENTIMETRES = 3
# In millimetres: finer than the slices of any micro-CT scanner.
_SAME_POSITION = 1e-4


@dataclass(frozen=True, eq=False)
class Frame:
    """One frame of a dataset, and in a folder the path of its file."""

    dataset: Any
    index: int
    path: str = ""

    def group(self, sequence: str) -> Any:
        """What holds a functional group's tags: the frame, all frames, or else the dataset."""
        own = self.dataset.get("PerFrameFunctionalGroupsSequence") or []
        shared = self.dataset.get("SharedFunctionalGroupsSequence") or []
        for groups in [*own[self.index : self.index + 1], *shared]:
            if groups.get(sequence):
                return groups.get(sequence)[0]
        return self.dataset

    def numbers(self, sequence: str, tag: str, count: int) -> Array | None:
        """A tag's `count` numbers: None if it is absent, and NaN if it is malformed."""
        try:
            value = self.group(sequence).get(tag, self.dataset.get(tag))
            if value is None or value == "":
                return None
            return np.array(value, dtype=float).reshape(count)
        except (TypeError, ValueError):
            return np.full(count, np.nan)


def pixel_scale(frame: Frame) -> Scale:
    tagged = [frame.numbers(sequence, tag, 2) for tag, sequence in _SPACING_TAGS.items()]
    stated = [steps for steps in (*tagged, _ultrasound_steps(frame.dataset)) if steps is not None]
    at_detector = frame.numbers(_SPACING_TAGS["ImagerPixelSpacing"], "ImagerPixelSpacing", 2)
    for steps in stated:
        if (steps > 0).all():
            # A Pixel Spacing that only repeats the detector's has not been calibrated either.
            if at_detector is not None and np.allclose(steps, at_detector, rtol=1e-4, atol=0):
                steps = steps / _magnification(frame)
            return Scale(tuple(steps.tolist()), "mm")
    if stated:
        return not_understood("it is not one pair of positive lengths")
    aspect = frame.numbers("FramePixelDataPropertiesSequence", "PixelAspectRatio", 2)
    return Scale(tuple(aspect.tolist())) if aspect is not None and (aspect > 0).all() else Scale()


def _magnification(frame: Frame) -> float:
    """How much larger a radiograph shows the patient, who lies between source and detector."""
    factor, to_detector, to_patient = (
        np.nan if (found := frame.numbers("XRayGeometrySequence", tag, 1)) is None else found[0]
        for tag in _MAGNIFICATION_TAGS
    )
    ratio = to_detector / to_patient if to_patient > 0 else np.nan
    return next((float(own) for own in (factor, ratio) if 1 <= own < np.inf), 1.0)


def view_side(frame: Frame) -> str | None:
    """The side, "left" or "right", whose usual radiograph this one is laid out like."""
    dataset, anatomy = frame.dataset, frame.group("FrameAnatomySequence")
    stated = anatomy.get("FrameLaterality") or dataset.get("ImageLaterality")
    sides = {"L": ("left", "right"), "R": ("right", "left")}
    if (own := sides.get(str(stated or dataset.get("Laterality")).strip().upper())) is None:
        return None
    # Some systems have mirrored one side already, which shows in the direction of the rows.
    towards = str(np.ravel(dataset.get("PatientOrientation") or "")[0])[:1]
    return {"A": "left", "P": "right", "R": own[1]}.get(towards, own[0])


def placement(frames: list[Frame]) -> Array | None:
    """Where these frames lie in the patient, if they say so."""
    first, last = (
        frame.numbers("PlanePositionSequence", "ImagePositionPatient", 3)
        for frame in (frames[0], frames[-1])
    )
    scale = pixel_scale(frames[0])
    if first is None or last is None or scale.units is None or _positions(frames) is None:
        return None
    across, down = _orientation(frames[0])
    through = np.cross(across, down)
    if "GridFrameOffsetVector" in frames[0].dataset:
        offsets = np.array(frames[0].dataset.GridFrameOffsetVector, float)
        first, last = (first + (offsets[frames[k].index] - offsets[0]) * through for k in (0, -1))
    if len(frames) > 1:
        through = (last - first) / (len(frames) - 1)
    return np.array([through, down * scale.steps[0], across * scale.steps[1], first])


def _ultrasound_steps(dataset: Any) -> Array | None:
    """The pixel size of the regions that show tissue, or NaN if they differ in it."""
    sizes = {
        (abs(region.get("PhysicalDeltaY") or 0), abs(region.get("PhysicalDeltaX") or 0))
        for region in dataset.get("SequenceOfUltrasoundRegions") or []
        if region.get("PhysicalUnitsXDirection")
        == region.get("PhysicalUnitsYDirection")
        == _CENTIMETRES
    }
    if not sizes:
        return None
    return 10 * np.array(sizes.pop()) if len(sizes) == 1 else np.full(2, np.nan)


def volumes_in(frames: list[Frame]) -> list[list[Frame]]:
    """The frames of one series as volumes, each ordered by position if the frames have one.

    Where every position repeats, as over time, the k-th frame at each goes to the k-th volume.
    """
    frames = sorted(frames, key=_acquisition_order)
    if len(frames) < 2 or (positions := _positions(frames)) is None:
        return [frames]
    order = np.argsort(positions[:, 2])
    starts = np.flatnonzero(np.diff(positions[order, 2]) > _SAME_POSITION) + 1
    at_each_position = [sorted(group) for group in np.split(order, starts)]
    if len(at_each_position) == 1 or len(set(map(len, at_each_position))) > 1:
        raise AFBFError(
            "some of its frames are at the same position, so they are not one volume. "
            "Export one set of slices, or open a frame with read_image."
        )
    return [[frames[k] for k in volume] for volume in zip(*at_each_position, strict=True)]


def _acquisition_order(frame: Frame) -> tuple[Any, ...]:
    content = frame.group("FrameContentSequence")
    time = content.get("TemporalPositionIndex") or frame.dataset.get("TemporalPositionIdentifier")
    indices = np.ravel(content.get("DimensionIndexValues") or []).tolist()
    echo, instance = (frame.dataset.get(tag) for tag in ("EchoNumbers", "InstanceNumber"))
    return time or 0, np.ravel(echo or 0).tolist(), instance or 0, indices


def _positions(frames: Sequence[Frame]) -> Array | None:
    """Each frame's position along its rows, its columns and their normal, if all have one."""
    first = frames[0]
    if "GridFrameOffsetVector" in first.dataset and first.dataset is frames[-1].dataset:
        offsets = np.array(first.dataset.GridFrameOffsetVector, float)
        return np.outer(offsets[[frame.index for frame in frames]], [0, 0, 1])
    # The top-level position of a file of several frames is only that of its first.
    if any(own.index and own.group("PlanePositionSequence") is own.dataset for own in frames):
        return None
    corners = [own.numbers("PlanePositionSequence", "ImagePositionPatient", 3) for own in frames]
    if any(corner is None or np.isnan(corner).any() for corner in corners):
        return None
    axes = np.array([_orientation(frame) for frame in frames])
    if not np.abs(axes - axes[0]).max() < NEGLIGIBLE_ANGLE:
        raise AFBFError(
            "its frames face different ways, so they are not one volume. "
            "Export one set of parallel slices, or open a frame with read_image."
        )
    return np.array(corners) @ np.array([*axes[0], np.cross(*axes[0])]).T


def _orientation(frame: Frame) -> Array:
    cosines = frame.numbers("PlaneOrientationSequence", "ImageOrientationPatient", 6)
    return np.eye(2, 3) if cosines is None else cosines.reshape(2, 3)


def volume_scale(frames: list[Frame], request: Request) -> Scale:
    """The scale of one of `volumes_in`'s volumes."""
    scale = pixel_scale(frames[0])
    if request.scale is not None:
        return scale
    if not all(np.allclose(pixel_scale(own).steps, scale.steps, rtol=1e-3) for own in frames):
        raise AFBFError("its slices differ in pixel size. Export one series.")
    if scale.units is None:
        return scale
    if (positions := _positions(frames)) is None:
        for tag in ("SpacingBetweenSlices", "SliceThickness"):
            depth = frames[0].numbers("PixelMeasuresSequence", tag, 1)
            if depth is not None and abs(depth[0]) > 0:
                return replace(scale, steps=(abs(float(depth[0])), *scale.steps))
        return scale
    gaps = np.diff(positions[:, 2])
    if np.ptp(gaps) > 0.1 * gaps.mean():
        raise AFBFError(
            f"its slices are from {gaps.min():.3g} to {gaps.max():.3g} mm apart, so some may be "
            "missing. Export an evenly spaced series, or pass pixel_size=(z, y, x) to ignore it."
        )
    scale = replace(scale, steps=(float(gaps.mean()), *scale.steps))
    *sideways, through = positions[-1] - positions[0]
    if (tilt := np.arctan2(np.hypot(*sideways), through)) > NEGLIGIBLE_ANGLE:
        return scale.with_caution(
            f"The slices are stacked {np.degrees(tilt):.1f}° off their normal, as by a tilted "
            "gantry, so the volume is sheared. Resample it before measuring across slices."
        )
    return scale

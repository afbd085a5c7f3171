"""Outlines that were drawn in ImageJ (.roi, RoiSet.zip) or QuPath (GeoJSON), as regions.

Both programs count pixels as `Region` does, from the top left corner of the image.
"""

import io
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from afbf.analysis.groups import listed
from afbf.analysis.regions import Region
from afbf.core.errors import AFBFError
from afbf.core.grids import Array
from afbf.io.sources import check_unpacked

#: A name, and the closed rings whose inside is the region. A line or a point has none.
Outline = tuple[str, list[Array]]

IMAGEJ_START = b"Iout"
#: A circle of 2,000 pixels across then strays from the true one by a hundredth of a pixel.
_POINTS_A_QUARTER_TURN = 180
#: As many as ImageJ's own splines have.
_FEWEST_SPLINE_POINTS = 100


def regions_of(outlines: Sequence[Outline], cautions: list[str]) -> list[Region]:
    """A region for each outline that has an area. Those that share a name are numbered."""
    areas = [(name, rings) for name, rings in outlines if rings]
    if not areas:
        raise AFBFError("it outlines no area. Draw a rectangle, an oval or a polygon.")
    if others := [name for name, rings in outlines if not rings]:
        cautions.append(f"These are lines, points or text, and are left out: {listed(others)}.")
    counts, seen, regions = Counter(name for name, _ in areas), Counter[str](), []
    for name, rings in areas:
        seen[name] += 1
        regions.append(_region(name if counts[name] == 1 else f"{name} ({seen[name]})", rings))
    return regions


def _region(name: str, rings: list[Array]) -> Region:
    # Going out to each further ring and back along the same line leaves holes and islands as such.
    path = np.vstack([part for ring in rings for part in (ring, ring[:1], rings[0][:1])])
    path = path[np.any(path != np.roll(path, -1, axis=0), axis=1)].round(3)
    if len(path) == 4 and (path == np.rint(path)).all() and path.min() >= 0:
        is_upright = ((path == np.roll(path, 1, axis=0)).sum(axis=1) == 1).all()
        (left, top), (right, bottom) = path.min(axis=0), path.max(axis=0)
        if is_upright:
            return Region(name, box=(top, bottom, left, right))
    return Region(name, polygon=path.tolist(), clip=True)


def is_roi_set(content: bytes) -> bool:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return any(map(_is_roi, archive.namelist()))
    except zipfile.BadZipFile:
        return False


def _is_roi(member: str) -> bool:
    return member.lower().endswith(".roi") and not member.split("/")[-1].startswith("._")


def imagej_outlines(content: bytes, stem: str) -> list[Outline]:
    """From one .roi file, or from a ZIP of them."""
    from roifile import ImagejRoi

    try:
        files = [(stem, content)]
        if not content.startswith(IMAGEJ_START):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                members = [own for own in archive.infolist() if _is_roi(own.filename)]
                check_unpacked(own.file_size for own in members)
                files = [(own.filename.split("/")[-1][:-4], archive.read(own)) for own in members]
        rois = [(name, ImagejRoi.frombytes(data)) for name, data in files]
        return [(roi.name.strip() or name, _imagej_rings(roi)) for name, roi in rois]
    except AFBFError:
        raise
    except Exception:
        raise AFBFError(
            "it is truncated, or an ImageJ selection of a kind that roifile cannot read. In "
            "ImageJ, use Edit > Selection > Create Mask, and save that."
        ) from None


def _imagej_rings(roi: Any) -> list[Array]:
    from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE

    if roi.subtype in (ROI_SUBTYPE.TEXT, ROI_SUBTYPE.IMAGE):
        return []
    if roi.roitype in (ROI_TYPE.RECT, ROI_TYPE.OVAL) and not roi.composite:
        low, high = np.array([[roi.left, roi.top], [roi.right, roi.bottom]], float)
        radii = (high - low) / 2
        if roi.roitype == ROI_TYPE.RECT:
            radii = np.minimum(radii, roi.rounded_rect_arc_size / 2)
        return [_rounded_box(low, high, radii)]
    if not (roi.composite or roi.roitype in (ROI_TYPE.POLYGON, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED)):
        return []
    rings = [np.array(ring, float) for ring in roi.coordinates(multi=True) if len(ring) > 2]
    return list(map(_spline, rings)) if roi.options & ROI_OPTIONS.SPLINE_FIT else rings


def _rounded_box(low: Array, high: Array, radii: Array) -> Array:
    """A quarter of an ellipse at each corner: a rectangle for radii of 0, and an oval at most."""
    arcs = []
    for quarter, corner in enumerate([(1, 1), (0, 1), (0, 0), (1, 0)]):
        angles = np.linspace(quarter, quarter + 1, _POINTS_A_QUARTER_TURN) * np.pi / 2
        centre = np.where(corner, high - radii, low + radii)
        arcs.append(centre + radii * np.column_stack([np.cos(angles), np.sin(angles)]))
    return np.vstack(arcs)


def _spline(nodes: Array) -> Array:
    """ImageJ stores only a spline's nodes, and spaces them by the roots of their distances."""
    from scipy.interpolate import CubicSpline

    closed = np.vstack([nodes, nodes[:1]])
    lengths = np.linalg.norm(np.diff(closed, axis=0), axis=1)
    knots = np.r_[0, np.cumsum(np.maximum(np.sqrt(lengths), 1e-3))]
    count = max(_FEWEST_SPLINE_POINTS, int(lengths.sum() / 2))
    return CubicSpline(knots, closed, bc_type="periodic")(np.linspace(0, knots[-1], count))


def is_geojson(document: Any) -> bool:
    first = document[0] if isinstance(document, list) and document else document
    return isinstance(first, dict) and "type" in first


def geojson_outlines(document: Any, cautions: list[str]) -> list[Outline]:
    """From a collection of features, a list of them, one feature, or a bare geometry."""
    if "crs" in document:
        raise AFBFError("its coordinates are a map's, not pixels. Draw it as a mask of the image.")
    try:
        features = document if isinstance(document, list) else document.get("features", [document])
        drawn = [own for own in features if not _is_detection(own.get("properties") or {})]
        if 0 < len(drawn) < len(features):
            cautions.append(
                f"Only QuPath's annotations are measured, not its {len(features) - len(drawn):,} "
                "cells or other detections."
            )
        return [
            (_feature_name(own.get("properties") or {}), list(_rings(own.get("geometry", own))))
            for own in drawn or features
        ]
    except (AttributeError, IndexError, KeyError, TypeError, ValueError, RecursionError):
        raise AFBFError("it is not valid GeoJSON. Export the objects from QuPath again.") from None


def _is_detection(properties: dict[str, Any]) -> bool:
    kind = properties.get("objectType", properties.get("object_type"))
    return kind in ("detection", "cell", "tile")


def _feature_name(properties: dict[str, Any]) -> str:
    kind = properties.get("classification") or ""
    if isinstance(kind, dict):
        kind = kind.get("name") or ": ".join(kind.get("names", []))
    return str(properties.get("name") or kind).strip() or "annotation"


def _rings(geometry: dict[str, Any] | None) -> Iterator[Array]:
    kind = geometry["type"] if geometry else None
    if geometry and kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _rings(part)
    elif geometry and kind in ("Polygon", "MultiPolygon"):
        polygons = [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
        yield from (np.array(ring, float)[:, :2] for polygon in polygons for ring in polygon)

"""Biermé and Richard's estimator of h(θ), from the roughness of the data's projections."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from afbf.core import checks
from afbf.core.descriptions import register
from afbf.core.errors import AFBFError
from afbf.core.grids import DIMS, Array, Grid, labelled, wrap_angle
from afbf.core.parameters import Choice
from afbf.core.rasters import Raster
from afbf.estimators.base import (
    GAUSSIAN_EFFECTS,
    Estimator,
    Moments,
    hurst_variables,
    in_degrees,
    on_angles,
    verdict_variables,
)
from afbf.estimators.preparing.filled import without_filling
from afbf.estimators.projections.averages import WINDOWS, Average
from afbf.estimators.projections.variograms import of_images, of_volumes
from afbf.estimators.radon.bias import likely_bias
from afbf.estimators.variations import Variations
from afbf.models.base import Model
from afbf.models.volume.directions import AXES, direction_coordinates, unit_vectors
from afbf.simulators.base import Simulator

#: One for each half degree, which is finer than a projection can resolve.
_MOST_ANGLES = 360
_ANGLES = (0.0, np.pi / 2)
#: For each dimension, the shortest filter whose interval holds for every h below 1.
_FILTERS = {2: (1.0, -2.0, 1.0), 3: (1.0, -3.0, 3.0, -1.0)}
#: With this share of an image filled in, the edge of the filling can move h by 0.15.
_MOST_FILLED = 0.01
_FILLED = (
    "Part of the image has no texture or repeats its lines, and Radon cannot leave that out. "
    "Crop it, or use Whittle."
)
_CAUTIONS = {
    "impossible": "Radon's h is impossible {where}: no field has an h outside 0 to 2. The {data} "
    "follows no power law at the scales measured, or is too small. {mend}.",
    "too low": "Aliasing or noise may have swamped Radon {where}: h may be too low there by 0.15 "
    "or more, which its interval does not show. {mend}.",
    "too high": "The {data} looks blurred or resampled {where}: h may be too high there by 0.15 or "
    "more, which its interval does not show. {mend}.",
    "too smooth": "The {data} is too smooth {where} for this filter. Use one of higher order, such "
    "as {higher}.",
    "thin": "The planes averaged {where} are narrower than the filter, so h may be too low there. "
    "Use a thicker volume, or a lower subsample or dilations.",
}


@register(
    "estimator",
    "radon",
    label="Radon (Biermé–Richard)",
    parameters={
        "subsample": Choice(
            [0, 1, 2, 3],
            "Subsampling ν",
            doc="Keeps every 2^ν-th point of each projection: less bias, more variance.",
        ),
    },
)
@dataclass(frozen=True)
class Radon(Estimator):
    """Estimates h in chosen directions from the roughness of the data's projections.

    ĥ = Ĥ − (d − 1)/2, where Ĥ is `QuadraticVariations` of the projection on a direction and d is 2
    for an image or 3 for a volume. A DataArray with dimensions z, y and x is read as a volume.

    A fit holds `hurst` with `_se`, `_lower` and `_upper`, on `angle` or, for a volume, `direction`.
    The interval comes from the asymptotic variance γ and leaves out the bias, which aliasing, noise
    and blur can make large. `likely_bias` is that bias as judged from the spectrum, and `aliased`
    is True where it may be below −0.15. If it may pass 0.15 either way, or if h is impossible,
    there is a `warning` and the `verdict` is "undetermined". `predict` gives the bias on a model.

    Parameters
    ----------
    subsample
        ν: keep every 2^ν-th point of the projection, trading bias for variance.
    angles
        Directions θ of the frequency, in radians.
    directions
        For a volume, vectors (x, y, z); giving them makes any array a volume. By default the three
        axes, or `angles` in the (x, y) plane if those were changed.
    window
        The weights along each line: "box" (the paper's), "hann" or "gaussian".
    filter, dilations
        As in `QuadraticVariations`; the filter's order must be at least 2. By default it is
        [1, −2, 1] for an image and [1, −3, 3, −1] for a volume.

    References
    ----------
    Biermé and Richard (2008), equations (20) to (23), for images. Bonami and Estrade (2003),
    Theorem 1, for volumes.
    """

    _: KW_ONLY
    subsample: int = 0
    angles: Sequence[float] = _ANGLES
    directions: Sequence[Sequence[float]] | None = None
    window: str = "box"
    filter: Sequence[float] | None = None
    dilations: Sequence[int] = (1, 2)
    predicted_effects = GAUSSIAN_EFFECTS

    def __post_init__(self) -> None:
        taps = _FILTERS[2] if self.filter is None else self.filter
        variations = Variations.checked(taps, self.dilations, least_order=2)
        angles = checks.numbers("angles", self.angles)
        if not 1 <= len(angles) <= _MOST_ANGLES or np.abs(angles).max() > 2 * np.pi:
            raise AFBFError(f"angles must hold 1 to {_MOST_ANGLES} directions, in radians.")
        if self.directions is not None:
            if angles != _ANGLES:
                raise AFBFError("Give angles for an image or directions for a volume, not both.")
            checks.set_fields(self, directions=unit_vectors("directions", self.directions))
        checks.set_fields(
            self,
            subsample=checks.integer("subsample", self.subsample, most=12),
            angles=tuple(wrap_angle(angles).tolist()),
            window=checks.choice("window", self.window, WINDOWS),
            filter=None if self.filter is None else variations.taps,
            dilations=variations.dilations,
        )

    def input_ndim(self, dims: tuple[Any, ...]) -> int:
        named = set(DIMS[3]) <= set(dims)
        if self.directions is not None and not named and set(DIMS[2]) <= set(dims):
            raise AFBFError("directions are for volumes, and these data have no z. Give angles.")
        return 3 if named or self.directions is not None else 2

    def _variations(self, ndim: int) -> Variations:
        return _variations(tuple(self.filter or _FILTERS[ndim]), tuple(self.dilations))

    def _vectors(self, ndim: int) -> tuple[Any, ...]:
        """The directions as unit vectors (x, y) or (x, y, z)."""
        in_plane = tuple((math.cos(angle), math.sin(angle)) for angle in self.angles)
        if ndim == 2:
            return in_plane
        flat = [np.round([*vector, 0], 15) for vector in in_plane]
        default: Any = AXES if self.angles == _ANGLES else flat
        return unit_vectors("directions", self.directions or default)

    def _coordinates(self, ndim: int) -> tuple[str, Any]:
        if ndim == 3:
            return "direction", direction_coordinates(self._vectors(3))
        return "angle", on_angles(np.zeros(len(self.angles)), self.angles).coords

    def _aim(self, model: Model) -> Array:
        if model.ndim != 3 and self.directions is not None:
            raise AFBFError("directions are for volumes, and this model is not one. Give angles.")
        hurst = model.directional_hurst(self._vectors(3) if model.ndim == 3 else self.angles)
        if not np.isfinite(hurst).all():
            raise AFBFError("This density has no power law to aim at in some of these directions.")
        return hurst

    def check(self, model: Model, grid: Grid) -> None:
        self._aim(model)
        _projections(self, grid.shape, (1,) * model.ndim)

    def truth(self, model: Model) -> xr.DataArray:
        hurst = self._aim(model)
        if model.ndim == 2:
            return on_angles(hurst, self.angles)
        dim, coords = self._coordinates(3)
        return xr.DataArray(labelled(dim, hurst, "Hurst index h"), coords=coords)

    def moments(self, model: Model, grid: Grid, method: Simulator | None) -> Moments:
        projections = _projections(self, grid.shape, (1,) * model.ndim)
        project = of_volumes if model.ndim == 3 else of_images
        variations, step = self._variations(model.ndim), 2**self.subsample
        moments = [variations.moments(g[::step]) for g in project(model, grid, method, projections)]
        mean, variance = np.array(moments).T
        # Different directions share almost no frequency, so they count as independent.
        return Moments(mean - (model.ndim - 1) / 2, np.diag(variance))

    def fit(self, raster: Raster) -> xr.Dataset:
        values = raster.cropped().values if np.isnan(raster.values.min()) else raster.values
        low, high, ndim = values.min(), values.max(), values.ndim
        if np.isnan(low):
            raise AFBFError(
                "Radon needs a full rectangle, and this image has NaN or masked pixels. "
                "Crop it, or use Whittle."
                if ndim == 2
                else "Radon needs a full box, and this volume has NaN or masked voxels. Crop it."
            )
        variations, step, offset = self._variations(ndim), 2**self.subsample, (ndim - 1) / 2
        projections = _projections(self, values.shape, tuple(raster.spacing))
        fits = [
            variations.estimate(p.of_image(values)[::step], max(-low, high)) for p in projections
        ]
        hurst, se = np.transpose(fits) - [[offset], [0]]
        directions = zip(self._vectors(ndim), projections, strict=True)
        bias = likely_bias(Raster(values, raster.spacing), directions, variations, step)
        widths = np.array([min(p.widths) for p in projections])
        faults = {
            "impossible": (hurst <= 0) | (hurst >= 2),
            "too low": bias.serious & (bias.mean < 0),
            "too high": bias.serious & (bias.mean >= 0),
            "too smooth": hurst + offset >= variations.order - 0.25,
            # Averaging smooths only the waves that are shorter than the window.
            "thin": (ndim == 3) & (widths < variations.span * step),
        }
        cautions = self._cautions(ndim, faults)
        if ndim == 2 and without_filling(raster)[1].share > _MOST_FILLED:
            cautions.insert(0, _FILLED)
        verdict = "approximate" if (np.abs(bias.mean) > se / 2).any() else "good"
        largest = bias.mean[np.abs(bias.mean).argmax()]
        note = f"The intervals leave out Radon's bias, which may reach about {largest:+.2f} here."
        dim, coords = self._coordinates(ndim)
        return xr.Dataset(
            {
                **hurst_variables(dim, hurst, se),
                "likely_bias": labelled(dim, bias.mean, "bias that the spectrum suggests"),
                "aliased": labelled(dim, faults["too low"], "swamped by aliasing or noise"),
                **verdict_variables("undetermined" if cautions else verdict, cautions, [note]),
            },
            coords=coords,
        )

    def _cautions(self, ndim: int, faults: dict[str, Array]) -> list[str]:
        def where(chosen: Array) -> str:
            if ndim == 2:
                return f"at {in_degrees(np.array(self.angles)[chosen])}"
            return f"along {', '.join(self._coordinates(3)[1]['direction'].values[chosen])}"

        words = {
            "data": "image" if ndim == 2 else "volume",
            "mend": "Raise subsample, or use Whittle" if ndim == 2 else "Raise the dilations",
            "higher": np.poly(np.ones(self._variations(ndim).order + 1)).astype(int).tolist(),
        }
        return [
            _CAUTIONS[fault].format(where=where(chosen), **words)
            for fault, chosen in faults.items()
            if chosen.any()
        ]


# The cells of a predicted map share these, and each would take longer than the cell's own work.
_variations = lru_cache(64)(Variations)


@lru_cache(64)
def _projections(
    radon: Radon, shape: tuple[int, ...], spacing: tuple[float, ...]
) -> tuple[Average, ...]:
    ndim = len(shape)
    projections = tuple(
        Average.onto(vector, shape, spacing, radon.window, tie=-1 if ndim == 2 else 0)
        for vector in radon._vectors(ndim)
    )
    needed = (radon._variations(ndim).fewest_points - 1) * 2**radon.subsample + 1
    if min(p.length for p in projections) < needed or min(shape) < 2:
        what = "volume" if ndim == 3 else "image"
        mend = " or a lower subsample" if radon.subsample else ""
        raise AFBFError(
            f"The {what} is too small: {' × '.join(map(str, shape))} pixels, where each projection "
            f"needs {needed}. Use a larger {what}{mend}."
        )
    return projections

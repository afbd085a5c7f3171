"""Maps of roughness and direction over a sliding window."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from afbf.core import checks
from afbf.core.descriptions import provenance
from afbf.core.errors import AFBFError
from afbf.core.grids import labelled, wrap_angle
from afbf.core.rasters import Raster, pixel_size, with_coordinates
from afbf.core.threads import serial_blas
from afbf.estimators.base import warning_variable
from afbf.estimators.estimate import masked, warn_of
from afbf.estimators.whittle.estimator import WITHOUT_PIXEL_SCALE, Whittle
from afbf.estimators.whittle.observation import SHORTEST_SIDE
from afbf.estimators.whittle.tables import LEAST_HURST, MOST_HURST

MOST_WINDOWS = 100_000
_MAPS = {
    "hurst": ("local Hurst index", "1"),
    "hurst_se": ("standard error of the local h", "1"),
    "direction": ("frequency direction of greatest power", "rad"),
    "coherence": ("share of the power that follows that direction", "1"),
}


def _measure(settings: Whittle, raster: Raster) -> tuple[float, float, float, float]:
    observation = settings.observe(raster)
    full = settings.likelihood(observation)
    common = np.ones((len(full.hurst_design), 1))
    solution = replace(full, hurst_design=common).solve(settings.noise)
    variance = solution.covariance()[0, 0] * (1 + observation.unevenness)
    hurst = float(np.clip(solution.parameters[0], LEAST_HURST, MOST_HURST))
    # Power beyond an isotropic field's, in the rings that are whole circles inside the lattice.
    bins = full.tables.bins
    isotropic = np.exp(full.tables.logarithms(np.full(len(common), hurst))[0]).sum(0)
    whole = bins.wavelength > 2 * max(1, raster.spacing[0] / raster.spacing[1])
    weight = full.weight * whole if (full.weight * whole).any() else full.weight
    turn = np.exp(2j * bins.direction)
    power = weight * observation.means / isotropic
    resultant = power @ turn / power.sum() - weight @ turn / weight.sum()
    return (
        hurst,
        float(np.sqrt(variance)),
        float(wrap_angle(np.angle(resultant) / 2)),
        abs(resultant),
    )


def _as_for_whole_image(settings: Whittle, raster: Raster) -> tuple[Whittle, list[str]]:
    """A window is too small to tell noise or blur, so the whole image decides for all."""
    if settings.noise != "auto" and settings.scales is not None:
        return settings, []
    solution, dropped = settings.solve(settings.observe(raster))
    scales = WITHOUT_PIXEL_SCALE if dropped else settings.scales
    return replace(settings, noise=solution.likelihood.noisy, scales=scales), dropped


def local_maps(
    image: Any,
    estimator: Whittle | None = None,
    *,
    window: int | None = None,
    step: int | None = None,
    mask: Any = None,
) -> xr.Dataset:
    """Fit one h, with c free to depend on direction, in each position of a square window.

    Parameters
    ----------
    image, mask
        One image, as in `estimate`.
    estimator
        `Whittle` settings for each window; `Whittle(sectors=4)` by default. Unless they are set,
        `noise` and `scales` follow a fit of the whole image.
    window, step
        The window's side and its stride, in pixels. By default the side is an eighth of the
        region's, and at least 32, and the stride is half of it.

    Returns
    -------
    xarray.Dataset
        At the windows' centres (y, x): `hurst`, `hurst_se`, `direction` (the θ of greatest
        power; stripes run across it) and its `coherence`, from 0 to 1. They are NaN where `valid`
        is false: the window is constant, or more than half missing.

    Examples
    --------
    >>> import afbf
    >>> local_maps(afbf.simulate(afbf.isotropic(0.5), (64, 96), seed=1), window=32).sizes
    Frozen({'y': 3, 'x': 5})
    """
    settings = Whittle(4) if estimator is None else estimator
    if not isinstance(settings, Whittle):
        raise AFBFError(f"estimator must be a Whittle, not {checks.shown(settings)}.")
    array = with_coordinates(image if mask is None else masked(image, mask, 2))
    array = array.where(np.isfinite(array)) if array.dtype.kind == "f" else array
    if mask is not None:
        array = array[Raster(array.values, (1, 1)).box()]
    if min(array.shape) < SHORTEST_SIDE:
        raise AFBFError(f"image must have {SHORTEST_SIDE} or more pixels a side.")
    if window is None:
        window = min(max(32, math.isqrt(array.size) // 8), *array.shape)
    window = checks.integer("window", window, least=SHORTEST_SIDE, most=min(array.shape))
    step = window // 2 if step is None else checks.integer("step", step, least=1)
    rows, columns = (np.arange((n - window) % step // 2, n - window + 1, step) for n in array.shape)
    if len(rows) * len(columns) > MOST_WINDOWS:
        raise AFBFError(f"That is more than {MOST_WINDOWS:,} windows. Raise step.")
    (spacing, units), values = pixel_size(array, 2), np.asarray(array.values, dtype=float)
    maps = np.full((len(rows), len(columns), len(_MAPS)), np.nan)
    failure = "Every window is more than half missing. Use a smaller window."
    with serial_blas:
        settings, cautions = _as_for_whole_image(settings, Raster(values, spacing, units))
        for j, i in np.ndindex(maps.shape[:2]):
            part = values[rows[j] :, columns[i] :][:window, :window]
            try:
                if np.isnan(part).mean() <= 0.5:
                    maps[j, i] = _measure(settings, Raster(part, spacing, units))
            except AFBFError as error:
                failure = str(error)
    valid = ~np.isnan(maps[..., 0])
    if not valid.any():
        raise AFBFError(failure)
    bounded = np.count_nonzero(np.isin(maps[..., 0], (LEAST_HURST, MOST_HURST)))
    if bounded:
        cautions.append(f"h sits on a bound in {bounded} of {valid.size} windows.")
    coords = {}
    for dim, starts in (("y", rows), ("x", columns)):
        axis = array[dim].values.astype(float)
        centres = (axis[starts] + axis[starts + window - 1]) / 2
        coords[dim] = labelled(dim, centres, f"{dim} of the window's centre", units)
    result = xr.Dataset(
        {name: labelled(("y", "x"), maps[..., k], *_MAPS[name]) for k, name in enumerate(_MAPS)}
        | {"valid": labelled(("y", "x"), valid, "fitted"), "warning": warning_variable(cautions)},
        coords=coords,
        attrs=provenance(estimator=settings, window=window, step=step),
    )
    warn_of(result["warning"])
    return result

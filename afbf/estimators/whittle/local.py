"""Maps of roughness and direction over a sliding window."""

import contextlib
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from afbf.core import checks
from afbf.core.descriptions import provenance
from afbf.core.errors import AFBFError
from afbf.core.grids import Array, labelled, wrap_angle
from afbf.core.rasters import Raster, pixel_size, with_coordinates
from afbf.core.threads import serial_blas
from afbf.estimators.base import warning_variable
from afbf.estimators.preparing.artefacts import LINES
from afbf.estimators.preparing.filled import Filling, without_filling
from afbf.estimators.preparing.prepared import SHORTEST_SIDE
from afbf.estimators.stacks import masked, warn_of
from afbf.estimators.whittle.candidates import averaged_fit
from afbf.estimators.whittle.departures import Departures
from afbf.estimators.whittle.estimator import Whittle
from afbf.estimators.whittle.likelihood import Solution
from afbf.estimators.whittle.priors import LEAST_HURST, MOST_HURST, Values
from afbf.estimators.whittle.shapes import Shape
from afbf.estimators.whittle.starts import best_fit, fresh_starts

MOST_WINDOWS = 100_000
#: Harmonics of log c in each window: enough for a c that varies smoothly 30 : 1.
_LEVEL_ORDER = 3
#: Enough for the most harmonics that can be asked for, and three times as fast as a full fit's.
_WEDGES = 20
#: The instrument found on the whole image is tried on about this many windows.
_TRIAL_WINDOWS = 16
_MAPS = {
    "hurst": ("local Hurst index", "1"),
    "hurst_se": ("standard error of the local h", "1"),
    "direction": ("frequency direction of greatest power", "rad"),
    "coherence": ("share of the power that follows that direction", "1"),
}


@dataclass(frozen=True)
class _WindowFit:
    """How each window is fitted: the `terms` start from their values, and only noise is refitted.

    A window is too small to show departures, so the weights of the whole image stand for them.
    """

    settings: Whittle
    terms: Values = field(default_factory=dict)
    scatter: float = 0.0

    def __call__(self, raster: Raster) -> Solution:
        seen = self.settings._observe(raster, _WEDGES)
        seen = replace(seen, departures=Departures.none(seen.means), scatter=self.scatter)
        given = self.settings._likelihood(seen)
        shape = replace(given.spectrum.shape, common_hurst=True, hurst_order=0)
        if self.settings._shape is None:
            shape = Shape(level_order=_LEVEL_ORDER)
        held = self.terms.keys() - {"noise", "blurred_noise", *LINES}
        likelihood = given.changed(shape=shape, terms=tuple(self.terms)).holding(self.terms, held)
        rough = best_fit(fresh_starts(likelihood), tolerance=0.5)
        exact = likelihood.changed(correction=rough.spectrum.correction_at(rough.values))
        return exact.at(rough.values).maximised(tolerance=0.02)

    def evidence(self, windows: list[Raster]) -> Array:
        """NaN for a window that cannot be fitted."""
        values = np.full(len(windows), np.nan)
        for k, window in enumerate(windows):
            with contextlib.suppress(AFBFError):
                values[k] = self(window).evidence
        return values


def _window_fit(
    settings: Whittle, whole: Raster, trials: list[Raster]
) -> tuple[_WindowFit, list[str]]:
    """A window is too small to tell the instrument, so the whole image proposes one for all.

    An image whose h varies has a bent spectrum, which can pass for an instrument. The proposal is
    therefore taken only if it also raises the evidence of some `trials` windows.
    """
    likelihood = settings._likelihood(settings._observe(whole, _WEDGES))
    smooth = likelihood.changed(shape=Shape(hurst_order=1, level_order=_LEVEL_ORDER))
    leader = averaged_fit(smooth, settings._optional, shaped=True).leader
    findings, terms = leader.observation.findings, leader.spectrum.terms
    lines = [name for name in LINES if name in findings.lines]
    settings = replace(
        settings,
        scan_lines=lines[0] if len(lines) == 1 else bool(lines),
        outliers=bool(findings.spikes or findings.hum or findings.jpeg),
    )
    asked = set(likelihood.spectrum.terms)
    proposals = dict.fromkeys(
        tuple(name for name in terms if name in names)
        for names in (asked, asked | {"noise"}, set(terms))
    )
    scatter = leader.observation.scatter
    fits = [_WindowFit(settings, {n: leader.values[n] for n in own}, scatter) for own in proposals]
    fit = fits[0]
    if len(fits) > 1:
        evidence = np.array([own.evidence(trials) for own in fits])
        fit = fits[np.nansum(evidence - evidence[0], axis=1).argmax()]
    allowed = [name.replace("l_", "l-").replace("_", " ") for name in fit.terms]
    allowed += [f"levelling of {name}" for name in lines]
    return fit, [f"Every window allows for {', '.join(allowed)}."] if allowed else []


def _measure(solution: Solution) -> tuple[float, float, float, float]:
    seen, spectrum = solution.observation, solution.spectrum
    variance = solution.covariance[0, 0]
    hurst = float(np.clip(solution.values["hurst"][0], LEAST_HURST, MOST_HURST))
    # Power beyond an isotropic field's, in the rings that are whole circles inside the lattice.
    isotropic = replace(spectrum, shape=Shape(), correction=None)
    level = np.log(np.mean(np.exp(spectrum.profiles(spectrum.layout.centres, solution.values)[1])))
    flat = isotropic.expected(solution.values | {"level": np.array([level])})[0]
    whole = seen.bins.wavelength > 2 * max(spectrum.layout.steps)
    weight = seen.weight * whole if (seen.weight * whole).any() else seen.weight
    turn, power = np.exp(2j * seen.bins.direction), weight * seen.means / flat
    resultant = power @ turn / power.sum() - weight @ turn / weight.sum()
    direction = float(wrap_angle(np.angle(resultant) / 2))
    return hurst, float(np.sqrt(variance)), direction, abs(resultant)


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
        `Whittle` settings for each window. Without `sectors` or `harmonics`, c is smooth. The
        instrument is found on the whole image, and only its noise is refitted in each window.
    window, step
        The window's side and its stride, in pixels. By default the side is an eighth of the
        region's, and at least 32, and the stride is half of it.

    Returns
    -------
    xarray.Dataset
        At the windows' centres (y, x): `hurst`, `hurst_se`, `direction` (the θ of greatest
        power; stripes run across it) and its `coherence`, from 0 to 1. They are NaN where `valid`
        is false: more than half of the window is missing or has no texture. `notes` says what of
        the instrument was allowed for.

    References
    ----------
    Sykulski, Olhede, Guillaumin, Lilly and Early (2019), for the likelihood.

    Examples
    --------
    >>> import afbf
    >>> local_maps(afbf.simulate(afbf.isotropic(0.5), (64, 96), seed=1), window=32).sizes
    Frozen({'y': 3, 'x': 5})
    """
    settings = Whittle() if estimator is None else estimator
    if not isinstance(settings, Whittle):
        raise AFBFError(f"estimator must be a Whittle, not {checks.brief(settings)}.")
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
    spacing, units = pixel_size(array, 2)
    whole = Raster(np.asarray(array.values, dtype=float), spacing, units)
    whole, filling = without_filling(whole) if settings.outliers else (whole, Filling())
    maps = np.full((len(rows), len(columns), len(_MAPS)), np.nan)
    failure = "Every window is more than half missing. Use a smaller window."
    parts = {
        (j, i): replace(whole, values=whole.values[rows[j] :, columns[i] :][:window, :window])
        for j, i in np.ndindex(maps.shape[:2])
    }
    parts = {at: part for at, part in parts.items() if np.isnan(part.values).mean() <= 0.5}
    trials = list(parts.values())[:: len(parts) // _TRIAL_WINDOWS | 1]
    with serial_blas:
        in_pixels = settings._in_pixels(spacing[1], units)
        fit, notes = _window_fit(in_pixels, whole, trials)
        for at, part in parts.items():
            try:
                maps[at] = _measure(fit(part))
            except AFBFError as error:
                failure = str(error)
    valid = ~np.isnan(maps[..., 0])
    if not valid.any():
        raise AFBFError(failure)
    bounded = np.count_nonzero(np.isin(maps[..., 0], (LEAST_HURST, MOST_HURST)))
    cautions = [f"h sits on a bound in {bounded} of {valid.size} windows. Use a larger window."]
    coords = {}
    for dim, starts in (("y", rows), ("x", columns)):
        axis = array[dim].values.astype(float)
        centres = (axis[starts] + axis[starts + window - 1]) / 2
        coords[dim] = labelled(dim, centres, f"{dim} of the window's centre", units)
    result = xr.Dataset(
        {name: labelled(("y", "x"), maps[..., k], *_MAPS[name]) for k, name in enumerate(_MAPS)}
        | {
            "valid": labelled(("y", "x"), valid, "fitted"),
            "warning": warning_variable(filling.cautions() + (cautions if bounded else [])),
            "notes": xr.Variable(
                (), "\n".join(filling.notes() + notes), {"long_name": "notes, one per line"}
            ),
        },
        coords=coords,
        attrs=provenance(estimator=settings, window=window, step=step),
    )
    warn_of(result["warning"])
    return result

"""From the averaged candidates to h and c on the sphere, and a fit as a Dataset."""

import math
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from afbf.core.grids import Array, labelled
from afbf.core.lengths import with_margin
from afbf.core.rasters import Raster
from afbf.estimators.base import Z95, interval_variables, verdict_variables, with_error
from afbf.estimators.summary import LABELS, WIDEST_USEFUL_SE
from afbf.estimators.volume_whittle.aliases import HURST_ORDER, LEVEL_ORDER
from afbf.estimators.volume_whittle.observation import PATCHES, face_index
from afbf.estimators.whittle import diagnostics
from afbf.estimators.whittle.averaging import Average
from afbf.estimators.whittle.bins import RINGS_PER_OCTAVE
from afbf.estimators.whittle.likelihood import Solution
from afbf.estimators.whittle.misfit import Misfit
from afbf.estimators.whittle.priors import LEAST_HURST, MOST_HURST
from afbf.estimators.whittle.score_tests import score_test
from afbf.estimators.whittle.uncertainty import Reading
from afbf.models.volume.directions import component_coordinate, direction_coordinates, spiral
from afbf.models.volume.harmonics import even_harmonics, signed_alike

#: The directions over which h is averaged and its extremes are sought, about 7° apart.
_DENSE = spiral(400).T
_LATITUDES, _LONGITUDES = np.radians(np.arange(0, 91, 5)), np.radians(np.arange(-180, 181, 5))
#: A patch is buried if its own power amounts to fewer modes than this.
_FEWEST_OWN_MODES = 0.5
#: The tests look at the harmonics of degrees 2 and 4, which include those of a cubic lattice.
_TESTED = slice(1, 15)
#: An extreme's direction is redrawn this many times from the posterior, to find how far it strays.
_DRAWS = 400
#: The RMS of the level's highest harmonics. Profiles with a kink stay under half of this, and
#: cones whose h differs by 0.2 pass it.
_MOST_DETAIL = 0.05
_TOO_SHARP = (
    "The power changes with direction faster than a smooth function can follow, as at the edge of "
    "a cone, which can bias h by tenths. The measured roughness and fabric still hold."
)
#: The plane's cautions, reworded.
_IN_SPACE = {
    "a picture of objects does. Choose a region that holds one texture": (
        "a material of two phases does. Its measurements and its fabric still hold"
    ),
    "Use fewer sectors or harmonics, or a": "Set scales, or use a",
    "an image": "a volume",
    "image": "volume",
    "pixel": "voxel",
}


@dataclass(frozen=True, eq=False)
class SphereReading(Reading):
    """`angles` and `theta` are rows of unit vectors, and `width` is the voxel's longest edge."""

    @cached_property
    def theta(self) -> Array:
        return np.vstack([self.angles, _DENSE])

    @property
    def curve(self) -> slice:
        return self.dense

    @cached_property
    def ends(self) -> Array:
        hurst = self.hurst[self.dense]
        return len(self.angles) + np.array([hurst.argmin(), hurst.argmax()])

    def _estimates(self, theta: Array) -> tuple[Array, Array]:
        hurst, level = self.fitted.leader.spectrum.designs(theta)
        level = level @ self.fitted.mean(lambda fit: fit.values["level"])
        return np.clip(hurst @ self.series[0], LEAST_HURST, MOST_HURST), level

    @cached_property
    def series(self) -> tuple[Array, Array]:
        """The harmonics of h, and their covariance."""

        def read(fit: Solution) -> tuple[Array, Array]:
            return fit.values["hurst"], np.eye(len(fit.mode))[fit.likelihood.blocks["hurst"]]

        return self.fitted.moments(read)

    @cached_property
    def clarity(self) -> Array:
        def own_modes(fit: Solution) -> Array:
            seen, share = fit.observation, fit.spectrum.texture(fit.values) / fit.point.smooth
            modes = seen.weight * np.minimum(share, 1) ** 2
            return np.bincount(seen.bins.patch, modes, 3 * PATCHES**2)

        patch = face_index(*self.theta.T, count=PATCHES)  # type: ignore[misc]
        return self.fitted.mean(own_modes)[patch] / _FEWEST_OWN_MODES

    def listed(self, chosen: Array) -> str:
        vectors = self.angles[chosen[self.reported]]
        vectors = vectors if len(vectors) else signed_alike(self.theta[chosen][:1].round(1))
        if len(vectors) > 3:
            return f"{len(vectors)} directions"
        names = direction_coordinates(tuple(map(tuple, vectors.round(2))))["direction"].values
        return f"the direction{'s' * (len(names) > 1)} {', '.join(names)}"


def fit_dataset(reading: SphereReading, raster: Raster) -> xr.Dataset:
    leader, at = reading.fitted.leader, reading.reported
    seen, bins = leader.observation, leader.observation.bins
    misfit = Misfit.of(leader, bins.ring // RINGS_PER_OCTAVE * 3 * PATCHES**2 + bins.patch)
    verdict, cautions = _judged(reading, misfit)
    fitted, voxels = seen.modes > 0, 1 / seen.pixel_width
    rings = np.array([bins.ring[fitted].min(), bins.next_ring[fitted].max()])
    shortest, longest = 2 ** (rings / RINGS_PER_OCTAVE) * voxels
    effects, notes = _instrument(reading.fitted, voxels, raster.value_units)
    if min(seen.window.steps) < 0.9:
        notes.append(
            "The voxels are not cubes, so only waves that the longest edge resolves were fitted."
        )
    log_c, log_c_se = reading.log_topothesy
    hurst = np.array([reading.hurst, reading.se, *reading.interval])[:, at]
    variables = {
        **interval_variables("hurst", "Hurst index h", list(hurst), dims="direction", symbol="h"),
        "topothesy": labelled("direction", np.exp(log_c[at]), "topothesy c"),
        "log_topothesy_se": labelled("direction", log_c_se[at], "standard error of log c"),
        **with_error("hurst_mean", *reading.mean, "mean of h over direction"),
        **_extremes(reading),
        **_map(reading),
        **_tests(leader),
        **effects,
        "scale_min": labelled((), shortest, "shortest wavelength fitted", "pixel"),
        "scale_max": labelled((), longest, "longest wavelength fitted", "pixel"),
        "misfit": labelled((), misfit.size, "RMS log-ratio of spectrum to fit"),
        "misfit_p_value": labelled((), misfit.p_value, "p-value of the misfit"),
        "departure": labelled(
            (), reading.fitted.departure, "size of the log-spectrum's random departure"
        ),
        "unevenness": labelled(
            (), math.sqrt(seen.findings.unevenness), "relative SD of the local roughness"
        ),
        **verdict_variables(verdict, cautions, notes),
        "terms": xr.Variable(
            (),
            " ".join(leader.spectrum.terms),
            {"long_name": "effects of the instrument that have most weight"},
        ),
    }
    coords = {
        **direction_coordinates(tuple(map(tuple, reading.angles))),
        "component": component_coordinate(),
        "latitude": labelled("latitude", _LATITUDES, "angle from the (x, y) plane to +z", "rad"),
        "longitude": labelled("longitude", _LONGITUDES, "angle from +x to +y", "rad"),
    }
    return xr.Dataset(
        variables, coords, {"pixel_width": raster.spacing[-1], "pixel_units": raster.units}
    )


def _judged(reading: SphereReading, misfit: Misfit) -> tuple[str, list[str]]:
    """As an image is judged. An image's shape can have steps, and a volume's cannot."""
    judgement = diagnostics.judge(reading, misfit)
    cautions = [
        re.sub("|".join(_IN_SPACE), lambda w: _IN_SPACE[w[0]], c) for c in judgement.cautions
    ]
    finest = reading.fitted.mean(lambda fit: fit.values["level"][-(4 * LEVEL_ORDER + 1) :])
    if judgement.verdict != "misfit" and np.linalg.norm(finest) > _MOST_DETAIL:
        return "undetermined", [_TOO_SHARP, *cautions]
    return judgement.verdict, cautions


def _map(reading: SphereReading) -> dict[str, xr.Variable]:
    up, around = np.meshgrid(_LATITUDES, _LONGITUDES, indexing="ij")
    vectors = np.stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)], -1)
    design, (series, covariance) = even_harmonics(vectors, HURST_ORDER), reading.series
    hurst = np.clip(design @ series, LEAST_HURST, MOST_HURST)
    se = np.sqrt((design @ covariance * design).sum(-1))
    return with_error("hurst_map", hurst, se, "Hurst index h", dims=("latitude", "longitude"))


def _extremes(reading: SphereReading) -> dict[str, xr.Variable]:
    """One that lies on a bound or in an undetermined direction is NaN.

    A direction's `_spread` is the angle about it that holds 95 % of the posterior. It nears 90°
    where h is level, or is extreme all round a circle.
    """
    (series, covariance), design = reading.series, even_harmonics(_DENSE, HURST_ORDER)
    draws = np.random.default_rng(0).multivariate_normal(series, covariance, _DRAWS, method="eigh")
    variables: dict[str, xr.Variable] = {}
    ends = []
    for name, value, sign in (("roughest", "hurst_min", 1), ("smoothest", "hurst_max", -1)):
        nearest = (sign * design @ series).argmin()
        vector = _polished(sign * series, _DENSE[nearest])
        row, drawn = (
            even_harmonics(vector, HURST_ORDER),
            _DENSE[(sign * draws @ design.T).argmin(1)],
        )
        spread = np.quantile(np.arccos(np.abs(drawn @ vector).clip(0, 1)), 0.95)
        unknown = reading.se[reading.dense][nearest] > WIDEST_USEFUL_SE
        # Any undetermined direction might be the smoothest, since that is what buries one.
        unknown |= diagnostics.on_bound(row @ series) or (sign < 0 and reading.buried.any())
        factor = np.nan if unknown else 1.0
        ends.append(row := row * factor)
        variables |= with_error(
            value, row @ series, np.sqrt(row @ covariance @ row), *LABELS[value]
        )
        variables[name] = labelled("component", vector * factor, f"{name} direction")
        words = f"angle about the {name} direction that holds it with 95 % probability"
        variables[f"{name}_spread"] = labelled((), spread * factor, words, "rad")
    row = ends[1] - ends[0]
    se = np.sqrt(row @ covariance @ row)
    return variables | with_error("anisotropy", row @ series, se, *LABELS["anisotropy"])


def _polished(series: Array, vector: Array) -> Array:
    """The least of a series near one of the dense directions, on ever finer grids about it."""
    offsets = np.stack(np.meshgrid(*[np.linspace(-1, 1, 7)] * 3), -1).reshape(-1, 3)
    for reach in (0.15, 0.04, 0.01):
        near = vector + reach * offsets
        near /= np.linalg.norm(near, axis=1, keepdims=True)
        vector = near[(even_harmonics(near, HURST_ORDER) @ series).argmin()]
    return signed_alike(vector)


def _tests(fit: Solution) -> dict[str, xr.Variable]:
    """In the test of h alone the level is free, so that no c passes for a change of h."""
    by_hurst, by_level = (fit.point.slopes[fit.spectrum.blocks[n]] for n in ("hurst", "level"))
    both = np.vstack([by_hurst[_TESTED], by_level[_TESTED]])
    variables: dict[str, xr.Variable] = {}
    for name, subject, (statistic, freedom, p_value) in (
        ("isotropy", "h and c", score_test(fit, both, ("hurst", "level"))),
        ("hurst", "h", score_test(fit, by_hurst[_TESTED], ("hurst",), by_level[1:])),
    ):
        variables |= {
            f"{name}_statistic": labelled((), statistic, f"χ² score for constant {subject}"),
            f"{name}_degrees_of_freedom": labelled((), freedom, "degrees of freedom"),
            f"{name}_p_value": labelled((), p_value, f"p-value of constant {subject}"),
        }
    return variables


def _instrument(
    average: Average, voxels: float, value_units: str
) -> tuple[dict[str, xr.Variable], list[str]]:
    """The size of each of the leader's effects, over the candidates that have it; and notes."""
    leader, notes = average.leader, []
    variables: dict[str, xr.Variable] = {}
    # Each size is a factor times the exponential of a multiple of the term's first parameter.
    for name, factor, rate, words, units in (
        ("noise", leader.observation.scale, 0.5, "standard deviation of white noise", value_units),
        ("blur", voxels, 1.0, "width of the blur", "pixel"),
        ("roll_off", 2 * np.pi * voxels, -1.0, "wavelength of the roll-off", "pixel"),
    ):
        size, se = math.nan if name == "roll_off" else 0.0, 0.0
        if name in leader.spectrum.terms:
            having = np.array([name in fit.spectrum.terms for fit in average.fits])
            fits = tuple(fit for fit, has in zip(average.fits, having, strict=True) if has)

            def first(fit: Solution, name: str = name) -> tuple[Array, Array]:
                row = np.eye(len(fit.mode))[fit.likelihood.blocks[name]][:1]
                return row @ fit.mode, row

            weights = average.weights[having] / average.weights[having].sum()
            mean, variance = Average(fits, weights).moments(first)
            size = factor * math.exp(rate * mean.item())
            se = size * abs(rate) * math.sqrt(variance.item())
            amount = with_margin(size, Z95 * se, "voxels" if units == "pixel" else units)
            notes.append(f"The {words} was fitted as {amount}.")
        elif name == "blur" and leader.spectrum.known_blur:
            size = leader.spectrum.known_blur * voxels
        variables |= with_error(name, size, se, words, units)
    return variables, notes

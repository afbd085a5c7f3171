"""The model's expected bin means and their derivatives: field, instrument, sampling and window."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from afbf.core.cache import cached
from afbf.core.grids import Array
from afbf.estimators.preparing.volumes import Steps
from afbf.estimators.volume_whittle.aliases import HURST_ORDER, LEVEL_ORDER, Sources, tiers_for
from afbf.estimators.volume_whittle.observation import SPOTS, Observation, bins_for
from afbf.estimators.whittle import terms
from afbf.estimators.whittle.priors import LEAST_HURST, Prior, Priors, Values, blocks_of
from afbf.estimators.whittle.response import PIVOT
from afbf.estimators.whittle.shapes import Shape
from afbf.estimators.whittle.spreading import Spreading
from afbf.models.volume.harmonics import even_harmonics

#: The radii at which blur and roll-off are tabulated for the exact expected periodogram.
_FINE_RADII = 8192


def _on_the_sphere(plane: tuple[Prior, ...]) -> tuple[Prior, ...]:
    """Each order of harmonics has the variance that it has on the plane, shared among 4k + 1."""
    mean, *waves = plane
    return mean, *(
        prior._replace(sd=prior.sd / math.sqrt(4 * k + 1), stride=prior.stride / 2)
        for k, prior in enumerate(waves[::2], 1)
        for _ in range(4 * k + 1)
    )


_PLANE = Shape(hurst_order=HURST_ORDER, level_order=LEVEL_ORDER, shrunk=True).priors
#: A smooth shape has no edges.
_SHAPE = {name: _on_the_sphere(_PLANE[name]) for name in ("hurst", "level")} | {"edges": ()}
_HURSTS = len(_SHAPE["hurst"])


@cached
def _response(tile: tuple[int, ...], steps: Steps) -> tuple[Sources, Array]:
    """The bins' own frequencies, and the matrix that takes the sums of the aliases to them."""
    centre = bins_for(tile, steps).centre
    to_bins = np.hstack([tier.interpolator(centre) for tier in tiers_for(steps)])
    return Sources.on_lattice(centre[:, None], steps), to_bins.T.astype(np.float32)


@cached
def _spot_design() -> Array:
    return even_harmonics(SPOTS, LEVEL_ORDER)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A family of spectra for one observation, whose parameters come in named `blocks`.

    They are the harmonics of "hurst" and "level", and those of each of the `terms`. The density is
    exp(level) |ξ|^(−3) |ξ / `PIVOT`|^(−2h). `known_blur` is a Gaussian's standard deviation.

    `expected` is fast because it reads each bin at its centre and ignores leakage. A `correction`,
    from `correction_at`, makes it exact near one point.
    """

    seen: Observation
    terms: tuple[str, ...] = ()
    known_blur: float | None = None
    correction: Spreading | None = None

    @cached_property
    def priors(self) -> Priors:
        return _SHAPE | {name: terms.TERMS[name] for name in self.terms}

    @cached_property
    def blocks(self) -> dict[str, slice]:
        return blocks_of(self.priors)

    @property
    def _tables(self) -> tuple[Sources, Array]:
        return _response(self.seen.window.tile, self.seen.window.steps)

    def designs(self, directions: Array, _edges: Array | None = None) -> tuple[Array, Array]:
        """The matrices that take coefficients to h and to the level, at these unit vectors."""
        design = even_harmonics(directions, LEVEL_ORDER)
        return design[:, :_HURSTS], design

    def hurst_design(self, _values: Values) -> Array:
        """The matrix that takes the coefficients of h to its values all round."""
        return _spot_design()[:, :_HURSTS]

    def blur(self, radius: Array, values: Values) -> Array:
        """The blur's power transfer, followed by its derivatives if it is fitted."""
        if "blur" in values:
            return terms.blur_transfer(radius, *values["blur"][:2])
        return np.exp(-np.minimum(((self.known_blur or 0.0) * radius) ** 2, 200))[None]

    def expected(self, values: Values) -> tuple[Array, Array]:
        """The expected bin means, and the (parameter, bin) derivatives of their logarithms."""
        seen, window = self.seen, self.correction or self._rough
        field = window.spread(self._field(values))
        total, slopes = field[0] + window.fixed, field[1:]
        if "noise" in values:
            total, slopes[self.blocks["noise"]] = total + values["noise"] * seen.white, seen.white
        total = np.maximum(total, 1e-12 * seen.white)
        return total, slopes / total

    @cached_property
    def _rough(self) -> Spreading:
        return Spreading.of_noise(self.seen.bins.cells, self.seen.gain, self.seen.white)

    def _summed(self, sources: Sources, values: Values, *, rolled: bool = False) -> Array:
        """(2, 1 + parameter, sum): the sums and their derivatives, after the blur and before it.

        Where there is no blur, only the first is there. Only a bin's own power is `rolled` off.
        """
        coefficients = np.zeros((sources.design.shape[-1], 2), np.float32)
        coefficients[:_HURSTS, 0], coefficients[:, 1] = values["hurst"], values["level"]
        hurst, level = np.moveaxis(sources.design @ coefficients, -1, 0).astype(float)
        hurst, radius = hurst.clip(-3, 6), PIVOT * np.exp(sources.log_radius)
        rolled = rolled and "roll_off" in values
        shift = terms.roll_off_shift(radius, *values["roll_off"]) if rolled else np.zeros(1)
        by_hurst = -2 * (sources.log_radius + shift[0])
        power = sources.weight * np.exp(np.minimum(level + hurst * by_hurst - 3 * shift[0], 50))
        if (last := sources.endless) is not None:
            # The integral diverges at h = 0, so under the bound of h it goes on along its tangent.
            rough, short = hurst[last].clip(LEAST_HURST), (LEAST_HURST - hurst[last]).clip(0)
            power[last] *= (1 + short / LEAST_HURST) / (2 * rough)
            by_hurst[last] -= 1 / (rough + short)

        transfer = self.blur(radius, values) if "blur" in values or self.known_blur else None
        powers = np.array([power] if transfer is None else [power * transfer[0], power])
        sums = np.zeros((len(powers), 1 + sum(map(len, self.priors.values())), len(power)))
        weights = np.concatenate([powers * by_hurst, powers], dtype=np.float32).swapaxes(0, 1)
        of_hurst, of_level = np.split((weights @ sources.design).transpose(1, 2, 0), 2)
        sums[:, 0], slopes = powers.sum(-1), sums[:, 1:]
        slopes[:, self.blocks["hurst"]] = of_hurst[:, :_HURSTS]
        slopes[:, self.blocks["level"]] = of_level
        if rolled:
            by_shift = -(2 * hurst + 3) * shift[1:]
            slopes[:, self.blocks["roll_off"]] = (powers[:, None] * by_shift).sum(-1)
        if transfer is not None and "blur" in values:
            slopes[0, self.blocks["blur"]][:2] = (power * transfer[1:]).sum(-1)
        return sums

    def _alias_sums(self, values: Values) -> list[Array]:
        return [self._summed(tier.sources, values) for tier in tiers_for(self.seen.window.steps)]

    def _field(self, values: Values) -> Array:
        """The bin means without noise or leakage, followed by their derivatives."""
        (own, to_bins), blocks = self._tables, self.blocks
        field = self._summed(own, values, rolled=True)[0]
        aliases = np.concatenate(self._alias_sums(values), -1, dtype=np.float32) @ to_bins
        # What lands in a bin is blurred at the bin's frequency, if the blur comes after sampling.
        landed, after = np.zeros(field.shape), values["blur"][2] if "blur" in values else 0.0
        transfer = self.blur(self.seen.bins.radius, values)
        if "blurred_noise" in values:
            landed[0], landed[1:][blocks["blurred_noise"]] = values["blurred_noise"], 1
        landed += after * aliases[-1]
        field += (1 - after) * aliases[0] + landed * transfer[0]
        if "blur" in values:
            by_after = aliases[1, 0] * transfer[0] - aliases[0, 0]
            field[1:][blocks["blur"]] += np.vstack([landed[0] * transfer[1:], by_after])
        return field * self.seen.gain

    def texture(self, values: Values) -> Array:
        """The bin means of the power law alone, with no instrument, aliases or leakage."""
        bare = {name: values[name] for name in _SHAPE}
        return Spectrum(self.seen)._summed(self._tables[0], bare)[0, 0] * self.seen.gain

    def correction_at(self, values: Values) -> Spreading:
        """What makes the expected bin means exact at `values`."""
        seen, bins = self.seen, self.seen.bins
        spectrum = self._on_lattice(values) * seen.window.gain
        # The model does not reach beyond the fitted cube, so the volume itself says what is there.
        beyond = seen.power - values.get("noise", 0) * seen.window.gain
        exact = bins.means(seen.window.leaked(np.where(bins.outside, beyond, spectrum)))
        staying = np.minimum(exact, self._rough.kept * bins.means(spectrum))
        total = np.maximum(self._field(values)[0], 1e-300)
        return self._rough.corrected(total, exact, np.clip(staying / total, 0.05, 20))

    def _on_lattice(self, values: Values) -> Array:
        """The spectrum at every cell of the periodogram, with its aliases and without noise."""
        bins, design = self.seen.bins, _spot_design()
        hurst, level = design[:, :_HURSTS] @ values["hurst"], design @ values["level"]
        low, high = float(bins.log_radius.min()), float(bins.log_radius.max())
        ring = ((bins.log_radius - low) * ((_FINE_RADII - 1) / (high - low)) + 0.5).astype(np.intp)
        reading = np.linspace(low, high, _FINE_RADII)
        radius = PIVOT * np.exp(reading)
        if "roll_off" in values:
            reading = reading + terms.roll_off_shift(radius, *values["roll_off"])[0]
        exponent = level[bins.spot] - (2 * hurst.clip(-3, 6) + 3)[bins.spot] * reading[ring]
        landed = self.seen.unit * np.exp(np.minimum(exponent, 60)) + values.get("blurred_noise", 0)
        after, before = values["blur"][2] if "blur" in values else 0.0, np.zeros(landed.shape)
        tiers = tiers_for(self.seen.window.steps)
        for tier, sums in zip(tiers, self._alias_sums(values), strict=True):
            before = before + tier.on_grid((1 - after) * sums[0, 0], bins.axes)
            if after:
                landed += tier.on_grid(after * sums[1, 0], bins.axes)
        return landed * self.blur(radius, values)[0][ring] + before

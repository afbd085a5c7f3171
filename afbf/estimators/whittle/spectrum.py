"""The model's expected bin means and their derivatives: field, instrument, sampling and window."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from afbf.core.cache import cached
from afbf.core.grids import Array
from afbf.estimators.preparing.artefacts import LINES
from afbf.estimators.preparing.periodogram import laplacian_gain, lattice_frequencies, padded
from afbf.estimators.whittle import terms
from afbf.estimators.whittle.bins import Layout
from afbf.estimators.whittle.observation import Leakage
from afbf.estimators.whittle.priors import LEAST_HURST, Priors, Values, blocks_of
from afbf.estimators.whittle.response import (
    PIVOT,
    Response,
    pixel_gain,
    response_for,
    sector_response,
)
from afbf.estimators.whittle.shapes import Shape
from afbf.estimators.whittle.spreading import Spreading

#: Directions per wedge, and radii, at which the density is tabulated for the exact expected
#: periodogram. An odd number puts the lattice's axes and diagonals in the middle of a direction.
_FINE_DIRECTIONS, _FINE_RADII = 61, 4096
#: The distant aliases grow as 1/h. Beside a fitted blur they are followed only down to this h, or
#: a fit would press one direction against that pole, to have noise that went through the blur.
_LEAST_BLURRED = 0.15


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A family of spectra. Its parameters come in named `blocks`, which lie end to end.

    They are the coefficients of "hurst" and "level", the "edges" of fitted steps, and those of
    each of the `terms`. `known_blur` is a Gaussian's standard deviation or an MTF.

    `expected` is fast because it treats leakage roughly. A `correction`, from
    `correction_at`, makes it exact near one point.
    """

    leakage: Leakage
    shape: Shape
    terms: tuple[str, ...] = ()
    known_blur: float | tuple[tuple[float, float], ...] | None = None
    correction: Spreading | None = None

    @property
    def layout(self) -> Layout:
        return self.leakage.bins.layout

    @cached_property
    def response(self) -> Response:
        return response_for(self.layout)

    @cached_property
    def priors(self) -> Priors:
        return self.shape.priors | {name: terms.TERMS[name] for name in self.terms}

    @cached_property
    def blocks(self) -> dict[str, slice]:
        return blocks_of(self.priors)

    def designs(self, theta: Array, edges: Array) -> tuple[Array, Array]:
        return self.shape.designs(theta, self.shape.part_at(theta, self.layout.origin, edges))

    def hurst_design(self, values: Values) -> Array:
        """The matrix that takes the coefficients of h to its values all round."""
        return self.designs(self.layout.centres, values["edges"])[0]

    def profiles(self, theta: Array, values: Values) -> tuple[Array, Array]:
        """h and the level in these directions."""
        hurst, level = self.designs(theta, values["edges"])
        return hurst @ values["hurst"], level @ values["level"]

    @cached_property
    def pieces(self) -> tuple[Array, Array]:
        """The directions on which h and the level are taken as constant, and their response."""
        shape, layout = self.shape, self.layout
        count = layout.wedges if shape.level_order else max(shape.sectors, 1)
        theta = layout.origin + (np.arange(count) + 0.5) * np.pi / count
        return theta, sector_response(layout, count)

    def piece_designs(self, edges: Array) -> tuple[Array, Array]:
        """A piece that holds an edge counts as lying wholly in the step that it ends in."""
        theta = self.pieces[0]
        ends = theta + np.pi / len(theta) / 2 - 1e-12
        part = self.shape.part_at(ends, self.layout.origin, edges)
        return _piece_designs(self.shape, self.layout.origin, tuple(part))

    def blur(self, radius: Array, values: Values) -> Array:
        """The blur's power transfer, followed by its derivatives if it is fitted."""
        if "blur" in values:
            return terms.blur_transfer(radius, *values["blur"][:2])
        if isinstance(self.known_blur, tuple):
            return terms.measured_transfer(radius, self.known_blur)[None]
        return np.exp(-np.minimum(((self.known_blur or 0.0) * radius) ** 2, 200))[None]

    def expected(self, values: Values) -> tuple[Array, Array]:
        """The expected bin means, and the (parameter, bin) derivatives of their logarithms."""
        field, _, slopes = self._field(values)
        window = self.correction or self.leakage.rough
        field, slopes = window.spread(field) + window.fixed, window.spread(slopes)
        for name in {"noise", *LINES}.intersection(self.terms):
            slopes[self.blocks[name]] = self.noise_spectra(name)
        total = np.maximum(field + self.added_noise(values), 1e-12 * self.leakage.noise)
        slopes /= total
        return total, slopes

    def noise_spectra(self, name: str) -> Array:
        """(parameter, bin) for one of the terms that add to the spectrum."""
        leakage = self.leakage
        return leakage.noise[None] if name == "noise" else leakage.lines[LINES.index(name)]

    def added_noise(self, values: Values) -> Array | int:
        return sum(values[n] @ self.noise_spectra(n) for n in ("noise", *LINES) if n in values)

    def _field(self, values: Values) -> tuple[Array, Array, Array]:
        """The field's bin means before radial leakage, their direct part, and their derivatives."""
        response, blocks, shape = self.response, self.blocks, self.shape
        sampling = _Sampling(self, values)
        slopes = np.zeros((sum(map(len, self.priors.values())), len(response.log_radius)))
        groups = [
            (self.pieces[1], *self.piece_designs(values["edges"]), np.ones(len(self.pieces[0])))
        ]
        if steps := len(shape.edges):
            # The part of a piece that lies before an edge is moved into the step before.
            turn, pieces = (values["edges"] - self.layout.origin) / np.pi % 1, len(self.pieces[0])
            before, rate = (np.concatenate([r, r]) for r in response.within_piece(turn, pieces))
            theta = np.tile(self.pieces[0][(turn * pieces).astype(int) % pieces], 2)
            after = np.arange(steps)
            earlier = shape.part_at(values["edges"] - 1e-9, 0, values["edges"])
            designs = shape.designs(theta, np.concatenate([earlier, after]))
            sign = np.repeat([1.0, -1.0], steps)
            groups.append((before, *designs, sign))
            moved = sampling.power(
                rate, designs[0] @ values["hurst"], designs[1] @ values["level"], sign
            )[0]
            slopes[blocks["edges"]] = moved[:steps] + moved[steps:]
        total, direct = np.zeros((2, slopes.shape[1]))
        for table, of_hurst, of_level, sign in groups:
            hurst, level = of_hurst @ values["hurst"], of_level @ values["level"]
            power, by_hurst, own, by_term = sampling.power(table, hurst, level, sign)
            total += power.sum(0)
            direct += own
            slopes[blocks["hurst"]] += of_hurst.T @ by_hurst
            slopes[blocks["level"]] += of_level.T @ power
            for name, rows in by_term.items():
                slopes[blocks[name]] += rows
        if "blurred_noise" in values:
            white = self.leakage.bins.gain * sampling.transfer
            total += values["blurred_noise"] * white[0]
            slopes[blocks["blurred_noise"]] = white[0]
            if "blur" in values:
                slopes[blocks["blur"]][:2] += values["blurred_noise"] * white[1:]
        if "sharpening" in values:
            theta, radius = self.leakage.bins.direction, sampling.radii
            height, width = self.layout.steps
            omega = radius * np.cos(theta) * width, radius * np.sin(theta) * height
            transfer = terms.sharpening_transfer(*omega, *values["sharpening"]).mean(1)
            slopes *= transfer[0]
            slopes[blocks["sharpening"]] = total * transfer[1:]
            total, direct = total * transfer[0], direct * transfer[0]
        return total, direct, slopes

    def texture(self, values: Values) -> Array:
        """The bin means of the power law alone, with no instrument, aliases or leakage."""
        response = self.response
        hurst, level = self.profiles(self.layout.centres, values)
        wedge = response.bins.wedge
        exponent = level[wedge] + (1 - 2 * hurst[wedge]) * response.log_radius
        return response.running[-1, 0] * np.exp(np.minimum(exponent, 200))

    def correction_at(self, values: Values, exact_direct: Array | None = None) -> Spreading:
        """What makes the expected bin means exact at `values`.

        `exact_direct` is the result of that method, if it is at hand.
        """
        leakage, bins = self.leakage, self.leakage.bins
        total, direct, _ = self._field(values)
        exact = self.exact_direct(values) if exact_direct is None else exact_direct
        if leakage.masked:
            # The aliases' density is taken as constant over each bin, and as their mean elsewhere.
            density = (total - direct) / bins.gain
            cells = np.append(density, np.average(density, weights=bins.cells))[bins.of_cell]
            doubled = np.hstack([cells, cells[:, -1:]]).repeat(2, 0).repeat(2, 1)
            for axis in (0, 1):
                doubled = (doubled + np.roll(doubled, -1, axis)) / 2
            doubled = doubled[:, : leakage.window.size[1] + 1]
            omega = lattice_frequencies(leakage.window.overlap.shape)
            exact = exact + self._windowed(doubled * laplacian_gain(*omega))
        else:
            # A taper hardly moves the aliases.
            exact = exact + leakage.rough.spread(total - direct)
        kept = np.clip(exact / np.maximum(total, 1e-300), 0.05, leakage.rough.kept)
        return leakage.rough.corrected(total, exact, kept)

    def exact_direct(self, values: Values) -> Array:
        """The expected bin means of the field without its aliases."""
        return self._windowed(self._direct_spectrum(values))

    def _windowed(self, spectrum: Array) -> Array:
        leakage = self.leakage
        return leakage.bins.means(leakage.window.expected_periodogram(fft.irfft2(spectrum)))

    def _direct_spectrum(self, values: Values) -> Array:
        """The Laplacian's spectrum without aliases, on the torus of the window's overlap."""
        layout, fine = self.layout, _fine_grid(self.layout)
        theta = replace(layout, wedges=layout.wedges * _FINE_DIRECTIONS).centres
        hurst, level = self.profiles(theta, values)
        radius = PIVOT * np.exp(fine.log_radius)
        shift = terms.roll_off_shift(radius, *values["roll_off"])[0] if "roll_off" in values else 0
        reading = -2 * (fine.log_radius + shift)
        radial = self.blur(radius, values)[0] * np.exp(-2 * shift)

        def power(direction: Array, ring: Array) -> Array:
            return np.exp(level[direction] + hurst[direction] * reading[ring])

        spectrum = power(fine.direction, fine.ring)
        edges = (
            values["edges"]
            if self.shape.edges
            else layout.origin + np.arange(self.shape.sectors) * np.pi / self.shape.parts
        )
        if len(edges) > 1:
            # A cell that an edge crosses is shared between the two sides.
            offsets = (theta[:, None] - edges + np.pi / 2) % np.pi - np.pi / 2
            offset = offsets[np.arange(len(theta)), np.abs(offsets).argmin(1)]
            crossed = np.flatnonzero(np.abs(offset)[fine.direction] < fine.half_width)
            direction, ring = fine.direction.flat[crossed], fine.ring.flat[crossed]
            across = 2 * offset[direction] * len(theta) / np.pi
            mirrored = direction - np.copysign(np.abs(across) + 1, across).astype(int)
            other = (1 - np.abs(offset[direction]) / fine.half_width.flat[crossed]) / 2
            spectrum.flat[crossed] += other * (
                power(mirrored % len(theta), ring) - spectrum.flat[crossed]
            )
        spectrum *= fine.gain * radial[fine.ring]
        spectrum, highest = spectrum[:-1], spectrum[-1]
        spectrum[len(spectrum) // 2] = (spectrum[len(spectrum) // 2] + highest) / 2
        if "sharpening" in values:
            omega = lattice_frequencies(self.leakage.window.overlap.shape)
            spectrum *= terms.sharpening_transfer(*omega, *values["sharpening"])[0]
        return spectrum


@lru_cache(256)
def _piece_designs(shape: Shape, origin: float, part: tuple[int, ...]) -> tuple[Array, Array]:
    return shape.designs(origin + (np.arange(len(part)) + 0.5) * np.pi / len(part), np.array(part))


class _Sampling:
    """The blur and roll-off at the radii of the bins and of their aliases."""

    def __init__(self, spectrum: Spectrum, values: Values) -> None:
        self.response = response = spectrum.response
        #: Two Gauss points per bin.
        self.radii = PIVOT * np.exp(response.log_radius + np.outer([-1, 1], response.spread))
        self.blurred = "blur" in values or spectrum.known_blur is not None
        self.after = values["blur"][2] if "blur" in values else None
        if self.blurred:
            self.transfer = spectrum.blur(self.radii, values).mean(1)
            self.alias_transfer = spectrum.blur(PIVOT * np.exp(response.alias_log_radius), values)
        self.shift = None
        if "roll_off" in values:
            self.shift = terms.roll_off_shift(self.radii, *values["roll_off"]).mean(1)

    def power(
        self, table: Array, hurst: Array, level: Array, sign: Array
    ) -> tuple[Array, Array, Array, Values]:
        """(piece, bin) power and its derivative in h; then, summed over the pieces, the direct
        power and the derivatives in the terms."""
        response, by_term = self.response, {}
        h, level = np.clip(hurst, -3, 6)[:, None], np.clip(level, -200, 200)[:, None]
        reading = response.log_radius if self.shift is None else response.log_radius + self.shift[0]
        shared = 0 * reading if self.shift is None else -3 * self.shift[0]
        direct = np.hstack([1 - 2 * h, level, h**0]) @ np.array([reading, reading**0, shared])
        np.exp(direct, out=direct)
        direct *= table[:, 0]
        direct[sign < 0] *= -1

        density = np.exp(np.minimum(level - 2 * h * response.alias_log_radius, 60)) * sign[:, None]
        rate = np.zeros(h.shape) - 2 * response.alias_log_radius
        # Beyond the last radius the integral is analytic. It diverges at h = 0, so under the
        # least h it goes on along its tangent.
        least = LEAST_HURST if self.after is None else _LEAST_BLURRED
        rough, short = np.maximum(h[:, 0], least), np.maximum(least - h[:, 0], 0)
        density[:, -1] *= (1 + short / least) / (2 * rough)
        rate[:, -1] -= 1 / (rough + short)
        sources = np.stack([density, density * rate], axis=1)
        if self.blurred:
            blurred = [sources * self.alias_transfer[0], density[:, None] * self.alias_transfer[1:]]
            sources = np.concatenate(blurred + [sources] * (self.after is not None), axis=1)
        aliases = (sources @ response.to_sources).astype(table.dtype) @ table[:, 1:]
        folded = aliases[:, :2]
        if self.after is not None:
            # Blur after sampling acts on each alias at the frequency where it lands.
            before, unblurred = (summed := aliases.sum(0, float))[[0, 2, 3]], summed[4]
            by_blur = (direct.sum(0) + self.after * unblurred) * self.transfer[1:]
            by_after = unblurred * self.transfer[0] - before[0]
            by_term["blur"] = np.vstack([by_blur + (1 - self.after) * before[1:], by_after])
            folded = folded * float(1 - self.after) + aliases[:, 4:] * (
                self.after * self.transfer[0]
            ).astype(table.dtype)
        if self.blurred:
            direct *= self.transfer[0]
        if self.shift is not None:
            by_term["roll_off"] = -(2 * h[:, 0] + 2) @ direct * self.shift[1:]
        by_hurst, own = direct * (-2 * reading), direct.sum(0)
        by_hurst += folded[:, 1]
        direct += folded[:, 0]
        return direct, by_hurst, own, by_term


@dataclass(frozen=True, eq=False)
class _FineGrid:
    """Per cell of the doubled lattice: indices of its `direction` and `ring`, the angle that half
    of it spans, and its `gain`. `log_radius` is that of each ring. The row at ωy = −π is as
    much the one at π, which has other directions and comes last."""

    direction: Array
    ring: Array
    half_width: Array
    gain: Array
    log_radius: Array


@cached
def _fine_grid(layout: Layout) -> _FineGrid:
    rows, columns = (2 * n for n in padded(layout.tile))
    omega_x, omega_y = lattice_frequencies((rows, columns))
    x, y = np.meshgrid(omega_x, np.append(omega_y, np.pi))
    filter_gain = laplacian_gain(x, y)
    x[0, 0] = x[0, 1]  # The Laplacian has no gain at the origin, so any radius will do there.
    radius = layout.radius(x, y)
    low, high = math.log(radius.min()), math.log(radius.max())
    ring = ((np.log(radius) - low) * ((_FINE_RADII - 1) / (high - low)) + 0.5).astype(np.intp)
    across = np.hypot(x / rows, y / columns) * np.pi / layout.pixel_area
    directions = layout.wedges * _FINE_DIRECTIONS
    return _FineGrid(
        (layout.turn(x, y) * directions).astype(np.intp) % directions,
        ring,
        across / radius**2,
        filter_gain * pixel_gain(layout, x, y),
        np.linspace(low, high, _FINE_RADII) - math.log(PIVOT),
    )

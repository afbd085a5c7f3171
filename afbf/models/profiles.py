"""Functions of the direction θ, of period π: Hurst and topothesy profiles."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from afbf.core import checks
from afbf.core.descriptions import register
from afbf.core.errors import AFBFError
from afbf.core.grids import Array, wrap_angle
from afbf.models.breakpoints import find_breakpoints, merge_angles

MOST_STEPS = 360
MOST_HARMONICS = 64


@dataclass(frozen=True)
class Profile(ABC):
    """A function of direction, turned counter-clockwise by `rotation` radians."""

    _: KW_ONLY
    rotation: float = 0.0
    piecewise_constant: ClassVar[bool] = False

    def __post_init__(self) -> None:
        checks.settle(self, rotation=checks.angle("rotation", self.rotation))

    @abstractmethod
    def _unrotated(self, theta: Array) -> Array: ...

    def _unrotated_breaks(self) -> Sequence[float]:
        return ()

    def __call__(self, theta: Any) -> Array:
        return self._unrotated(wrap_angle(np.asarray(theta, dtype=float) - self.rotation))

    @property
    def breaks(self) -> tuple[float, ...]:
        """Sorted directions in (−π/2, π/2] of the jumps and kinks."""
        return merge_angles([angle + self.rotation for angle in self._unrotated_breaks()])

    def rotated(self, angle: float) -> Self:
        total = self.rotation + checks.angle("rotation", angle)
        return replace(self, rotation=math.fmod(total, 2 * math.pi))


@register("profile", "constant")
@dataclass(frozen=True)
class Constant(Profile):
    """The same `value` in every direction."""

    value: float
    piecewise_constant = True

    def __post_init__(self) -> None:
        checks.angle("rotation", self.rotation)
        checks.settle(self, value=checks.number("value", self.value), rotation=0.0)

    def _unrotated(self, theta: Array) -> Array:
        return np.full(theta.shape, self.value)


@register("profile", "step")
@dataclass(frozen=True)
class Step(Profile):
    """`values[i]` from `edges[i]` up to the next edge; the last runs to `edges[0]` + π.

    The closing edge `edges[0]` + π may be written out. With one edge fewer than values, the
    edges cut (−π/2, π/2].

    Examples
    --------
    >>> Step([0, 1], [0.2, 0.7])([0.5, 1.2, -0.5])
    array([0.2, 0.7, 0.7])
    """

    edges: Sequence[float]
    values: Sequence[float]
    piecewise_constant = True

    def __post_init__(self) -> None:
        super().__post_init__()
        edges, values = checks.numbers("edges", self.edges), checks.numbers("values", self.values)
        if len(edges) == len(values) - 1:
            edges = (-np.pi / 2, *edges)
        elif len(edges) == len(values) + 1 and abs(edges[-1] - edges[0] - np.pi) < 1e-6:
            edges = edges[:-1]
        if len(edges) != len(values) or not 1 <= len(values) <= MOST_STEPS:
            raise AFBFError(
                f"edges must give the angle at which each of 1 to {MOST_STEPS} values starts: "
                f"got {len(edges)} edges for {len(values)} values."
            )
        if np.any(np.diff([*edges, edges[0] + np.pi]) <= 0):
            raise AFBFError("edges must increase and span less than π. Angles are in radians.")
        checks.settle(self, edges=edges, values=values)

    def _unrotated(self, theta: Array) -> Array:
        starts = wrap_angle(self.edges)
        order = np.argsort(starts)
        return np.asarray(self.values)[order][np.searchsorted(starts[order], theta, "right") - 1]

    def _unrotated_breaks(self) -> Sequence[float]:
        return self.edges


@dataclass(frozen=True)
class _TwoValued(Profile):
    mu1: float
    mu2: float

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.settle(self, mu1=checks.number("mu1", self.mu1), mu2=checks.number("mu2", self.mu2))


@register("profile", "cones")
@dataclass(frozen=True)
class Cones(_TwoValued):
    """`mu1` on |θ| < π/4 and `mu2` elsewhere: g1 of Biermé, Moisan and Richard (2012)."""

    piecewise_constant = True

    def _unrotated(self, theta: Array) -> Array:
        return np.where(np.abs(theta) < np.pi / 4, self.mu1, self.mu2)

    def _unrotated_breaks(self) -> Sequence[float]:
        return (-np.pi / 4, np.pi / 4)


@register("profile", "linear")
@dataclass(frozen=True)
class Linear(_TwoValued):
    """Linear in |θ| from `mu1` at 0 to `mu2` at π/2: g2 of Biermé, Moisan and Richard (2012)."""

    def _unrotated(self, theta: Array) -> Array:
        return self.mu1 + (self.mu2 - self.mu1) * np.abs(theta) / (np.pi / 2)

    def _unrotated_breaks(self) -> Sequence[float]:
        return (0.0, np.pi / 2)


@register("profile", "smooth")
@dataclass(frozen=True)
class Smooth(_TwoValued):
    """`mu1` cos²θ + `mu2` sin²θ: g3 of Biermé, Moisan and Richard (2012)."""

    def _unrotated(self, theta: Array) -> Array:
        return self.mu1 + (self.mu2 - self.mu1) * np.sin(theta) ** 2


@register("profile", "fourier")
@dataclass(frozen=True)
class Fourier(Profile):
    """`mean` + Σₖ `cos`[k−1] cos 2kθ + `sin`[k−1] sin 2kθ, or its exponential if `log` is set."""

    mean: float
    cos: Sequence[float] = ()
    sin: Sequence[float] = ()
    _: KW_ONLY
    log: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        cos, sin = checks.numbers("cos", self.cos), checks.numbers("sin", self.sin)
        checks.integer("the number of harmonics", max(len(cos), len(sin)), most=MOST_HARMONICS)
        mean, log = checks.number("mean", self.mean), checks.flag("log", self.log)
        checks.settle(self, mean=mean, cos=cos, sin=sin, log=log)

    def _unrotated(self, theta: Array) -> Array:
        total = np.full(theta.shape, self.mean)
        for wave, coefficients in ((np.cos, self.cos), (np.sin, self.sin)):
            for k, coefficient in enumerate(coefficients, start=1):
                total += coefficient * wave(2 * k * theta)
        return np.exp(total) if self.log else total


@register("profile", "function")
@dataclass(frozen=True)
class Function(Profile):
    """A user's `function` of θ in (−π/2, π/2]. Its jumps and kinks are found by probing it."""

    function: Callable[[Any], Any]
    _breaks: tuple[float, ...] = field(init=False, repr=False)
    # Part of the hash, so that a function whose globals changed is not served from the cache.
    _fingerprint: bytes = field(init=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.function):
            raise AFBFError(f"function must be callable, not {checks.shown(self.function)}.")
        probe = self._unrotated(np.linspace(-1.57, 1.57, 257))
        if not np.isfinite(probe).all():
            raise AFBFError("The profile function returns NaN or infinity; it must be finite.")
        breaks = find_breakpoints(lambda theta: self._unrotated(wrap_angle(theta)))
        checks.settle(self, _breaks=breaks, _fingerprint=probe.tobytes())

    def _unrotated(self, theta: Array) -> Array:
        try:
            return np.broadcast_to(np.asarray(self.function(theta), dtype=float), theta.shape)
        except (TypeError, ValueError):
            pass  # It may be written for one angle at a time.
        try:
            return np.vectorize(self.function, otypes=[float])(theta)
        except (TypeError, ValueError) as error:
            raise AFBFError(f"The profile function must map θ to a number: {error}") from error

    def _unrotated_breaks(self) -> Sequence[float]:
        return self._breaks


def as_profile(name: str, value: Any) -> Profile:
    if isinstance(value, Profile):
        return value
    return Function(value) if callable(value) else Constant(checks.number(name, value))

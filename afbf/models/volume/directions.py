"""Directions in space, as unit vectors (x, y, z), and functions of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from afbf.core import checks
from afbf.core.descriptions import register
from afbf.core.errors import AFBFError
from afbf.core.grids import Array, labelled
from afbf.models.profiles import Constant, Profile, require_ranges

Vector = tuple[float, float, float]
AXES: tuple[Vector, ...] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
MOST_DIRECTIONS = 360


def unit_vector(name: str, value: Any) -> Vector:
    """`value` scaled to length 1. A unit vector is returned bit for bit."""
    parts = np.array(checks.numbers(name, value))
    if len(parts) != 3 or not parts.any():
        raise AFBFError(f"{name} must be a non-zero vector (x, y, z), not {checks.brief(value)}.")
    if not 1 - 1e-14 < np.hypot.reduce(parts) < 1 + 1e-14:
        parts /= np.hypot.reduce(parts)
    x, y, z = parts.tolist()
    return x, y, z


def unit_vectors(name: str, values: Any) -> tuple[Vector, ...]:
    """One vector or a list of them."""
    rows = np.array(values, dtype=object)
    rows = rows[None] if rows.ndim == 1 else rows
    if rows.ndim != 2 or rows.shape[1] != 3 or not 1 <= len(rows) <= MOST_DIRECTIONS:
        raise AFBFError(
            f"{name} must hold 1 to {MOST_DIRECTIONS} vectors (x, y, z), such as [[0, 0, 1]]."
        )
    return tuple(unit_vector(name, row.tolist()) for row in rows)


def direction_coordinates(directions: tuple[Vector, ...]) -> dict[str, xr.Variable]:
    """Labels such as "z" and "(0.6, 0.8, 0)" on `direction`, and the components ux, uy, uz."""
    labels = [
        "xyz"[AXES.index(u)]
        if u in AXES
        else "({:.6g}, {:.6g}, {:.6g})".format(*np.round(u, 9) + 0)
        for u in directions
    ]
    components = {
        f"u{dim}": labelled("direction", values, f"{dim} component of the direction")
        for dim, values in zip("xyz", np.transpose(directions), strict=True)
    }
    return {"direction": labelled("direction", labels, "direction"), **components}


def component_coordinate() -> xr.Variable:
    """The dimension along which a result's vectors lie."""
    return labelled("component", ["x", "y", "z"], "component of a direction")


def spiral(count: int) -> Array:
    """(3, `count`) unit vectors spread evenly over the half sphere z > 0."""
    z, azimuth = (np.arange(count) + 0.5) / count, np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.array([np.sqrt(1 - z * z) * np.cos(azimuth), np.sqrt(1 - z * z) * np.sin(azimuth), z])


@register("sphere_profile", "sphere_function")
@dataclass(frozen=True)
class SphereFunction:
    """A user's even `function` of the components (ux, uy, uz) of a unit vector."""

    function: Callable[[Any, Any, Any], Any]
    # Part of the hash, so that a function whose globals changed is not served from the cache.
    _fingerprint: bytes = field(init=False, repr=False)

    def __post_init__(self) -> None:
        probe, mirrored = self(*spiral(2000)), self(*-spiral(2000))
        if not np.isfinite([probe, mirrored]).all():
            raise AFBFError("The function of direction returns NaN or infinity; it must be finite.")
        if np.abs(probe - mirrored).max() > 1e-9 * np.abs(probe).max():
            raise AFBFError(
                "The function of direction is not even: it must take the same value at u and −u."
            )
        checks.set_fields(self, _fingerprint=probe.tobytes())

    def __hash__(self) -> int:
        return hash(self._fingerprint)

    def __call__(self, ux: Array, uy: Array, uz: Array) -> Array:
        ux, uy, uz = np.broadcast_arrays(ux, uy, uz)
        try:
            return np.broadcast_to(np.asarray(self.function(ux, uy, uz), dtype=float), ux.shape)
        except (TypeError, ValueError) as error:
            raise AFBFError(
                f"The function of direction must map arrays (ux, uy, uz) to one array: {error}"
            ) from error


SphereLike = Profile | float | Callable[[Any, Any, Any], Any]


def _on_sphere(name: str, value: Any) -> Profile | SphereFunction:
    if isinstance(value, Profile | SphereFunction):
        return value
    return SphereFunction(value) if callable(value) else Constant(checks.number(name, value))


@dataclass(frozen=True, init=False)
class SphereProfiles:
    """h and c on the sphere. A `Profile` is read at the angle between a direction and `axis`."""

    hurst: Profile | SphereFunction
    topothesy: Profile | SphereFunction
    axis: Vector

    def __init__(
        self, hurst: SphereLike, topothesy: SphereLike = 1.0, *, axis: Sequence[float] = (0, 0, 1)
    ) -> None:
        checks.set_fields(
            self,
            hurst=_on_sphere("hurst", hurst),
            topothesy=_on_sphere("topothesy", topothesy),
            axis=unit_vector("axis", axis),
        )
        h, c = self.profiles(*self.probe_directions())
        require_ranges((h.min(), h.max()), (c.min(), c.max()), highest=1)

    @property
    def is_axial(self) -> bool:
        """Whether h and c depend only on the angle to the axis."""
        return isinstance(self.hurst, Profile) and isinstance(self.topothesy, Profile)

    @property
    def polar_edges(self) -> Array:
        """0, π/2 and the angles to the axis between them at which a profile is not smooth."""
        breaks = [p.breaks for p in (self.hurst, self.topothesy) if isinstance(p, Profile)]
        return np.unique(np.clip(sum(breaks, (0.0, np.pi / 2)), 0, np.pi / 2))

    def meridian(self, angle: Array) -> Array:
        """(3, …) unit vectors at these angles to the axis."""
        across = np.cross(self.axis, AXES[int(np.abs(self.axis).argmin())])
        across /= np.linalg.norm(across)
        return np.multiply.outer(self.axis, np.cos(angle)) + np.multiply.outer(
            across, np.sin(angle)
        )

    def probe_directions(self) -> Array:
        """(3, n) unit vectors that show the range of h and c."""
        edges = self.polar_edges
        angles = np.r_[np.linspace(1e-7, np.pi / 2 - 1e-7, 3600), (edges[1:] + edges[:-1]) / 2]
        others = [] if self.is_axial else [spiral(40_000), np.eye(3)]
        return np.hstack([self.meridian(angles), *others])

    def profiles(self, ux: Array, uy: Array, uz: Array) -> tuple[Array, Array]:
        """h and c at these unit vectors."""

        def read(profile: Profile | SphereFunction) -> Array:
            if isinstance(profile, SphereFunction):
                return profile(ux, uy, uz)
            if isinstance(profile, Constant):
                return np.broadcast_to(profile.value, np.broadcast(ux, uy, uz).shape)
            x, y, z = self.axis
            return profile(np.arccos(np.minimum(np.abs(x * ux + y * uy + z * uz), 1)))

        return read(self.hurst), read(self.topothesy)

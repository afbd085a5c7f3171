"""The checked description of a sweep."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from afbf.core import checks
from afbf.core.descriptions import suggestion
from afbf.core.errors import AFBFError
from afbf.core.grids import Grid
from afbf.estimators.base import Estimator
from afbf.models.base import Model
from afbf.simulators.base import Simulator, resolve_simulator
from afbf.simulators.simulate import MOST_SAMPLES
from afbf.sweeps import storage, text
from afbf.sweeps.axes import PARTS, read_axes
from afbf.sweeps.parts import Variants

MOST_AXES = 12
MOST_CELLS = 100_000
MOST_FIELDS = 100_000_000
_KEYS = ("format", "title", "seed", "shape", "samples", "keep_estimates", *PARTS, "axes")


class Cell(NamedTuple):
    """One combination of axis values. A `simulator` of None is the true field."""

    model: Model
    simulator: Simulator | None
    estimator: Estimator | None
    shape: tuple[int, ...]
    seed: int


class Study:
    """What a sweep computes, checked. Studies with the same description are equal.

    Parameters
    ----------
    description
        The keys of a sweep file. Axis keys may be nested or dotted, and a model, simulator or
        estimator may stand in for its own description.

    Attributes
    ----------
    title, seed, samples, keep_estimates
        As in the description.
    mode
        "sampled", "predicted" (no samples) or "simulation_error" (no estimator).
    cell_count, field_count
        The combinations of axis values, and the fields to draw. Estimators share fields.

    Examples
    --------
    >>> study = Study({"shape": 65, "samples": 10, "model": "isotropic", "estimator": "radon",
    ...                "axes": {"model.hurst": [0.3, 0.7], "estimator.subsample": [0, 1, 2]}})
    >>> study.cell_count, study.field_count
    (6, 20)
    >>> study.cell(hurst=0.7, subsample=2).estimator.subsample
    2
    >>> Study.from_query(study.to_query()) == Study.from_toml(study.to_toml()) == study
    True
    """

    def __init__(self, description: Mapping[str, Any]) -> None:
        given = _known_keys(description)
        self.title: str = given.get("title", "")
        self.seed = checks.integer("seed", given.get("seed", 0))
        self.samples = checks.integer("samples", given.get("samples", 0), most=MOST_SAMPLES)
        self.keep_estimates = checks.flag("keep_estimates", given.get("keep_estimates", False))
        self._axes = read_axes(given.get("axes", {}))
        self._sizes = tuple(len(axis.values) for axis in self._axes)
        self.cell_count = math.prod(self._sizes)
        present = {*given, *(axis.path[0] for axis in self._axes)}
        self._check_keys(present)
        self.mode = "sampled" if self.samples else "predicted"
        if "estimator" not in present:
            self.mode = "simulation_error"
        self._parts = [Variants(part, given.get(part), self._axes) for part in (*PARTS, "shape")]
        fields = {(cell.model, cell.simulator, cell.shape) for cell in self.cells()}
        self.field_count = self.samples * len(fields)
        if self.field_count > MOST_FIELDS:
            raise AFBFError(
                f"samples and axes ask for {self.field_count:,} fields, and the limit is "
                f"{MOST_FIELDS:,}. Lower samples, or split the study."
            )
        given |= {"format": text.FORMAT, "seed": self.seed, "samples": self.samples}
        given |= {"keep_estimates": self.keep_estimates or None, "title": self.title or None}
        given["axes"] = {axis.key: axis.values for axis in self._axes} or None
        self._json = json.dumps({key: given[key] for key in _KEYS if given.get(key) is not None})

    def _check_keys(self, present: set[str]) -> None:
        for key, example in (("model", '{ kind = "isotropic", hurst = 0.5 }'), ("shape", "129")):
            if key not in present:
                raise AFBFError(f"{key} is missing. Add, say, {key} = {example}.")
        if self.samples and "estimator" not in present:
            raise AFBFError(
                "estimator is missing. Add one, or set samples = 0 for simulation error."
            )
        if self.samples == 1:
            raise AFBFError("samples must be 0, to predict, or at least 2, to have a variance.")
        if self.keep_estimates and not self.samples:
            raise AFBFError("keep_estimates needs samples. Remove it, or set samples.")
        if len(self._axes) > MOST_AXES:
            raise AFBFError(f"axes may hold {MOST_AXES} lists, not {len(self._axes)}.")
        if self.cell_count > MOST_CELLS:
            raise AFBFError(
                f"axes make {self.cell_count:,} cells, and the limit is {MOST_CELLS:,}. "
                "Use fewer values, or split the study."
            )

    @property
    def axes(self) -> dict[str, list[Any]]:
        """The coordinate of each of the result's swept dimensions, by name."""
        return {axis.name: list(axis.coordinate) for axis in self._axes}

    @property
    def axis_keys(self) -> dict[str, str]:
        """The dotted key that each dimension varies, by name."""
        return {axis.name: axis.key for axis in self._axes}

    def cell(self, **where: Any) -> Cell:
        """The (model, simulator, estimator, shape, seed) at one coordinate value per axis.

        The cell's fields are `simulate(model, shape, method=simulator, seed=seed, samples=n)`.
        An axis with one value may be left out.
        """
        names = [axis.name for axis in self._axes]
        if unknown := [name for name in where if name not in names]:
            raise AFBFError(f"{unknown[0]} is not an axis. {suggestion(unknown[0], names)}")
        if missing := [a.name for a in self._axes if a.name not in where and len(a.values) > 1]:
            raise AFBFError(f"{missing[0]} is missing: give one value on every axis.")
        return self._cell([a.position(where.get(a.name, a.coordinate[0])) for a in self._axes])

    def cells(self) -> Iterator[Cell]:
        """Every cell, with the last axis varying fastest."""
        return map(self._cell, np.ndindex(self._sizes))

    def _cell(self, index: Any) -> Cell:
        model, simulator, estimator, shape = (part.at(index) for part in self._parts)
        if self.mode != "predicted":
            simulator = resolve_simulator(model, simulator)
        return Cell(model, simulator, estimator, Grid.of(shape, ndim=model.ndim).shape, self.seed)

    def replace(self, **changes: Any) -> "Study":
        """The same study with these top-level keys changed. None removes a key."""
        return Study(self.to_dict() | changes)

    def to_dict(self) -> dict[str, Any]:
        """The description as plain JSON data, with dotted axis keys."""
        return json.loads(self._json)

    def to_toml(self) -> str:
        """The text of a sweep file."""
        return text.write_toml(self.to_dict())

    def to_query(self) -> str:
        """The description as compact text that needs no escaping in a URL."""
        return text.write_query(self.to_dict())

    @classmethod
    def from_toml(cls, toml: str | bytes) -> "Study":
        """The study in the text of a sweep file."""
        return cls(text.read_toml(toml))

    @classmethod
    def from_query(cls, query: str) -> "Study":
        """The study that `to_query` wrote."""
        return cls(text.read_query(query))

    @classmethod
    def of_result(cls, result: xr.Dataset) -> "Study":
        """The study that made a result."""
        return cls(storage.description_of(result))

    @classmethod
    def load(cls, source: "Study | Mapping[str, Any] | str | os.PathLike[str] | bytes") -> "Study":
        """The study in a dict, or in a sweep file or result given by its path or its bytes."""
        if isinstance(source, Study):
            return source
        if isinstance(source, xr.Dataset):
            return cls.of_result(source)
        if isinstance(source, Mapping):
            return cls(source)
        head = storage.read_head(source, text.MOST_BYTES + 1)
        if storage.is_netcdf(head):
            return cls.of_result(storage.open_result(source))
        return cls.from_toml(head)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash((self.seed, self.samples, self._sizes))

    def _identity(self) -> tuple[Any, ...]:
        return self.to_dict(), list(self.axis_keys.values())

    def __repr__(self) -> str:
        return f"Study({self.to_dict()!r})"


def _known_keys(description: Any) -> dict[str, Any]:
    if not isinstance(description, Mapping):
        raise AFBFError(f"A study must be a table of keys, not {checks.shown(description)}.")
    # First, since a newer format may have keys that this one lacks.
    text.check_format(description.get("format", text.FORMAT))
    for key in description:
        if key not in _KEYS:
            raise AFBFError(
                f"{checks.shown(key)} is not a key of a study. {suggestion(key, _KEYS)}"
            )
    given = text.plain("", description)
    if not isinstance(title := given.get("title", ""), str) or "\0" in title:
        raise AFBFError(f"title must be text, not {checks.shown(title)}.")
    return given

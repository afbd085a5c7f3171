"""The models, simulators, instruments, estimators and shapes that a study's axes produce."""

import copy
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from afbf.core.checks import brief
from afbf.core.descriptions import arguments, from_description, is_kind, kinds, suggestion
from afbf.core.errors import AFBFError
from afbf.sweeps.study.axes import Axis
from afbf.sweeps.study.text import NO_INSTRUMENT, TRUE_FIELD


class Variants:
    """One part of a study, built once for each combination of the axes that touch it."""

    def __init__(self, part: str, base: Any, axes: Sequence[Axis]) -> None:
        own = [index for index, axis in enumerate(axes) if axis.path[0] == part]
        # Whole descriptions are laid down before the parameters inside them.
        self._own = sorted(own, key=lambda index: len(axes[index].path))
        self.built: dict[tuple[int, ...], Any] = {}
        for positions in itertools.product(*(range(len(axes[i].values)) for i in self._own)):
            holder = {part: _table(part, copy.deepcopy(base))}
            for index, position in zip(self._own, positions, strict=True):
                _assign(holder, axes[index], copy.deepcopy(axes[index].values[position]))
            self.built[positions] = holder[part]
        if part != "shape":
            shared = _shared_parameters(part, base, [axes[index] for index in own])
            _drop_foreign_parameters(part, list(self.built.values()), shared)
            self.built = {at: _build(part, table) for at, table in self.built.items()}

    def at(self, index: Sequence[int]) -> Any:
        """The variant in the cell with this position on every axis of the study."""
        return self.built[tuple(index[axis] for axis in self._own)]


def _table(part: str, value: Any) -> Any:
    """A kind's name is short for a description with nothing else in it."""
    return {"kind": value} if isinstance(value, str) and part != "shape" else value


def _assign(holder: Any, axis: Axis, value: Any) -> None:
    """Put one of an axis' values where its key points. A table is laid over one of its kind."""
    *parents, last = axis.path
    for name in parents:
        slot = _slot(holder, name, axis)
        if isinstance(holder, dict) and holder.get(slot) is None:
            holder[slot] = {}
        holder = holder[slot]
    slot = _slot(holder, last, axis)
    value = value if parents else _table(last, value)
    if isinstance(value, dict):
        value.pop("label", None)
        base = holder.get(slot) if isinstance(holder, dict) else None
        if isinstance(base, dict) and ("kind" not in base or _same_kind(base, value)):
            value = base | value
    holder[slot] = value


def _same_kind(base: dict[str, Any], value: dict[str, Any]) -> bool:
    return value.get("kind", base["kind"]) == base["kind"]


def _slot(holder: Any, name: str, axis: Axis) -> Any:
    """One part of a dotted key, as a key of the table or an index of the list that it enters."""
    if isinstance(holder, dict):
        return name
    if isinstance(holder, list) and name.isdecimal() and int(name) < len(holder):
        return int(name)
    raise AFBFError(f"axes.{axis.key} reaches into {brief(holder)}, which has no {name!r}.")


def _shared_parameters(part: str, base: Any, axes: list[Axis]) -> set[str]:
    """Dotted keys that are set for all kinds at once, not inside one entry of a list."""
    keys = {axis.key for axis in axes}
    return keys | {f"{path}.{name}" for path, table in _tables(part, base) for name in table}


def _tables(path: str, value: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    """A description and those nested in it, each with its dotted key."""
    if isinstance(value, dict):
        yield path, value
        for name, item in value.items():
            yield from _tables(f"{path}.{name}", item)


def _drop_foreign_parameters(part: str, descriptions: list[Any], shared: set[str]) -> None:
    """Remove a shared parameter, such as `epsilon`, from the kinds that do not take it.

    If no kind takes it, it stays, so that building the description reports it as misspelt.
    """
    tables = [
        (path, table, () if kind == TRUE_FIELD else tuple(arguments(kind)))
        for description in descriptions
        for path, table in _tables(part, description)
        if (kind := table.get("kind")) == TRUE_FIELD or (isinstance(kind, str) and is_kind(kind))
    ]
    taken = {f"{path}.{name}" for path, _, accepted in tables for name in accepted}
    spare = {key for key in taken if any(f"{s}.".startswith(f"{key}.") for s in shared)}
    for path, table, accepted in tables:
        for name in [name for name in table if name not in accepted and f"{path}.{name}" in spare]:
            del table[name]


def _build(part: str, description: Any) -> Any:
    if description is None:
        return None
    if not isinstance(description, Mapping):
        raise AFBFError(f"{part} must be a table with a kind, not {brief(description)}.")
    if part == "instrument":
        description = {"kind": "instrument", **description}
        if description["kind"] == NO_INSTRUMENT:
            return None
    if part == "simulator" and "kind" in description:
        if (kind := description["kind"]) != TRUE_FIELD and not is_kind(kind, part):
            choices = [*kinds(part), TRUE_FIELD]
            raise AFBFError(f"simulator.kind {brief(kind)} is unknown. {suggestion(kind, choices)}")
        if kind == TRUE_FIELD:
            if extra := [name for name in description if name != "kind"]:
                raise AFBFError(f"simulator.{extra[0]} is not a parameter of {kind}. Remove it.")
            return None
    return from_description(description, family=part)

"""Menus and ranges that edit a study. Its description is their only state, as it is the text's."""

import math
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
import panel as pn

import afbf
from afbf.core.descriptions import Declaration, declaration, kinds
from afbf.core.errors import AFBFError
from afbf.core.parameters import Choice, Parameter, Range
from afbf.models.base import PlaneField
from afbf.sweeps.study.axes import read_axes
from afbf.widgets import controls
from afbf.widgets.declared import Menu, is_named, is_numeric, simulator_menu

Description = dict[str, Any]

_AS_WRITTEN = "As in the text"
_NOTHING = ""
_SIZES = Choice([33, 65, 129, 257, 513], "Image size N", start=129)
_SAMPLES = [5, 10, 20, 50, 100, 300, 1000]
_FIRST_STEPS, _MOST_STEPS = 5, 50
#: A first range stops this share of its slider short of each end, where estimators struggle.
_MARGIN = 0.2


def _is_plane(model: Declaration) -> bool:
    return is_named(model) and isinstance(model.build(), PlaneField)


def _reads_images(estimator: Declaration) -> bool:
    return estimator.build().truth(afbf.isotropic(0.5)).size > 0


_MENUS = {
    "model": Menu("model", "isotropic", "Model", "", offers=_is_plane),
    "simulator": simulator_menu("", "Fields from", "", own={"The true field": _NOTHING}),
    "estimator": Menu("estimator", "radon", "Estimator", "", offers=_reads_images),
}


def _flattened(description: Description) -> Description:
    """A copy whose axes have dotted keys, and whose parts are all tables."""
    study = deepcopy(description)
    study["axes"] = {axis.key: axis.values for axis in read_axes(study.get("axes", {}))}
    for part in (*_MENUS, "instrument"):
        if isinstance(study.get(part), str):
            study[part] = {"kind": study[part]}
    return study


def _kind(study: Description, part: str) -> str:
    return (
        _AS_WRITTEN
        if part in study["axes"] and part not in study
        else study.get(part, {}).get("kind", _NOTHING)
    )


def _sweepable(study: Description) -> dict[str, Parameter]:
    """The numeric parameters of the study's parts, by their dotted keys."""
    owners = {part: _kind(study, part) for part in _MENUS} | {"instrument": "instrument"}
    return {
        f"{part}.{name}": parameter
        for part, kind in owners.items()
        if kind in kinds(part) and part not in study["axes"]
        for name, parameter in declaration(kind).parameters.items()
        if is_numeric(parameter)
    } | {"shape": _SIZES}


def _values(parameter: Parameter, first: float, last: float, steps: int) -> list[Any]:
    if isinstance(parameter, Choice):
        options = sorted(parameter.options.values())
        inside = [own for own in options if min(first, last) <= own <= max(first, last)]
        return inside or [min(options, key=lambda own: abs(own - first))]
    values = np.linspace(first, last, steps).round(6)
    if isinstance(parameter.step, int) and not parameter.degrees:
        values = values.round().astype(int)
    return [parameter.argument(value) for value in dict.fromkeys(values.tolist())]


def _first_values(parameter: Parameter) -> list[Any]:
    if isinstance(parameter, Choice):
        return sorted(parameter.options.values())
    margin = _MARGIN * (parameter.high - parameter.low)
    first, last = (round(end, 1) for end in (parameter.low + margin, parameter.high - margin))
    return _values(parameter, first, last, _FIRST_STEPS)


def _holder(study: Description, key: str) -> tuple[Description, str]:
    """The table in which a key has its value while no axis varies it, and its name there."""
    part, _, name = key.partition(".")
    return (study.setdefault(part, {"kind": part}), name) if name else (study, part)


def _sweep(study: Description, index: int, key: str) -> None:
    """Let `key`, or nothing, be the axis at `index`. What it replaces keeps one of its values."""
    axes = list(study["axes"].items())
    for old, values in axes[index : index + 1]:
        holder, name = _holder(study, old)
        kept = values[len(values) // 2]
        holder[name] = holder.get(name, {}) | kept if isinstance(kept, dict) else kept
    del axes[index : index + 1]
    study["axes"] = dict(axes)
    if key:
        holder, name = _holder(study, key)
        holder.pop(name, None)
        axes.insert(index, (key, _first_values(_sweepable(study)[key])))
        study["axes"] = dict(axes)


def _choose(study: Description, part: str, kind: str) -> None:
    """Another kind for a part. If the old one was swept, so is the new one's first parameter."""
    swept = [key for key in study["axes"] if key.partition(".")[0] == part]
    index = list(study["axes"]).index(swept[0]) if swept else None
    study["axes"] = {key: own for key, own in study["axes"].items() if key not in swept}
    study.pop(part, None)
    if kind:
        declared = declaration(kind)
        defaults = {name: own.default for name, own in declared.arguments.items()}
        study[part] = {k: v for k, v in declared.description().items() if v != defaults.get(k)}
    keys = [key for key in _sweepable(study) if key.startswith(f"{part}.")]
    if index is not None and part == "model" and keys:
        _sweep(study, len(study["axes"]), keys[0])
        *others, new = study["axes"].items()
        study["axes"] = dict([*others[:index], new, *others[index:]])


class StudyBuilder:
    """Calls `on_change` with the edited description. What it has no menu for, it leaves alone."""

    def __init__(self, on_change: Callable[[Description], None]) -> None:
        self._on_change, self._study = on_change, _flattened({})
        self._filling = False
        self._parts = {
            part: controls.select(menu.label, [], partial(self._edit, _choose, part))
            for part, menu in _MENUS.items()
        }
        self._numbers = {
            key: controls.select(label, [], partial(self._edit, dict.__setitem__, key))
            for key, label in (("shape", _SIZES.label), ("samples", "Fields per cell"))
        }
        self._axes: list[tuple[Any, Any]] = []
        rows = []
        for index, label in enumerate(("Vary", "And vary")):
            menu = controls.select(label, [], partial(self._edit, _sweep, index))
            narrow: dict[str, Any] = {"margin": (0, 4, 4, 4), "min_width": 50}
            boxes = [controls.number_box(name, 0, **narrow) for name in ("From", "To")]
            boxes.append(
                controls.number_box("Steps", 1, whole=True, start=1, end=_MOST_STEPS, **narrow)
            )
            for box in boxes:
                box.param.watch(lambda _, index=index: self._edit(self._range, index), "value")
            row = pn.Row(*boxes, sizing_mode="stretch_width", margin=(0, 6))
            self._axes.append((menu, row))
            rows += [menu, row]
        numbers = pn.Row(*self._numbers.values(), sizing_mode="stretch_width")
        self.controls = [*self._parts.values(), *rows, numbers]

    def _edit(self, change: Callable[..., None], *arguments: Any) -> None:
        if self._filling or _AS_WRITTEN in arguments:
            return
        study = deepcopy(self._study)
        change(study, *arguments)
        study.pop("title", None)  # It named the study as it was.
        self._on_change({key: value for key, value in study.items() if value != {}})

    def _range(self, study: Description, index: int) -> None:
        key, ends = list(study["axes"])[index], [box.value for box in self._axes[index][1]]
        if None not in ends:
            study["axes"][key] = _values(_sweepable(study)[key], *ends)

    def show(self, description: Description) -> None:
        """Set the menus. A description that is malformed leaves them as they are."""
        self._filling = True  # Filling a widget is no choice of the user's.
        with suppress(AFBFError, AttributeError, TypeError):
            self._fill(_flattened(description))
        self._filling = False

    def _fill(self, study: Description) -> None:
        self._study, sweepable = study, _sweepable(study)
        for part, menu in _MENUS.items():
            options = {**menu.own, **{own.label: kind for kind, own in menu.kinds().items()}}
            _offer(self._parts[part], options, _kind(study, part))
        for key, numbers in (("shape", _SIZES.options.values()), ("samples", _SAMPLES)):
            _offer(self._numbers[key], {f"{n:,}": n for n in numbers}, study.get(key))
        self._numbers["shape"].visible = "shape" not in study["axes"]
        axes: list[Any] = [*study["axes"].items(), (_NOTHING, []), (_NOTHING, [])]
        for (menu, boxes), (key, values) in zip(self._axes, axes, strict=False):
            free = {
                own.label: k for k, own in sweepable.items() if k == key or k not in study["axes"]
            }
            _offer(menu, {"Nothing": _NOTHING} | free, key)
            boxes.visible = key in sweepable and all(type(v) in (int, float) for v in values)
            if boxes.visible:
                ranged = isinstance(parameter := sweepable[key], Range)
                degrees = isinstance(parameter, Range) and parameter.degrees
                ends = (math.degrees(end) if degrees else end for end in (min(values), max(values)))
                boxes[0].value, boxes[1].value = (round(end, 6) for end in ends)
                boxes[2].param.update(value=min(len(values), _MOST_STEPS), disabled=not ranged)


def _offer(menu: Any, options: dict[str, Any], value: Any) -> None:
    if value not in options.values():
        options, value = {_AS_WRITTEN: _AS_WRITTEN} | options, _AS_WRITTEN
    menu.param.update(options=options, value=value)

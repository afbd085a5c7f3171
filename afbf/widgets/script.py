"""A view's computation as data, so that the code it shows is the code it ran."""

import itertools
import math
import pprint
import textwrap
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

import afbf

Values = dict[str, Any]

_MODULES = {
    "radians": (math.radians, "from math import radians"),
    "np": (np, "import numpy as np"),
    "xr": (xr, "import xarray as xr"),
    "afbf": (afbf, "import afbf"),
}
_LINE_WIDTH = 88
_serial_numbers = itertools.count()


@dataclass(frozen=True)
class Name:
    """An earlier step's value, or an attribute of it."""

    path: str


@dataclass(frozen=True, eq=False)
class Given:
    """A value from outside, such as an upload, shown as `text`."""

    value: Any
    text: str
    serial: int = field(default_factory=lambda: next(_serial_numbers))


class Call:
    """A call of a dotted name, or of a function if the step is not shown."""

    def __init__(self, function: str | Callable[..., Any], /, *args: Any, **kwargs: Any) -> None:
        self.function = Name(function) if isinstance(function, str) else function
        self.args, self.kwargs = args, {k: v for k, v in kwargs.items() if v is not None}

    def run(self, job: "Job") -> Any:
        function, args, kwargs = _evaluate((self.function, self.args, self.kwargs), job)
        return function(*args, **kwargs)


class Written(Call):
    """A call of a function, shown as `text`: an expression that gives the same value."""

    def __init__(self, text: str, function: Callable[..., Any], /, *args: Any) -> None:
        super().__init__(function, *args)
        self.text = text


@dataclass
class Job:
    """One run of a script. It calls `report` whenever it has more to show."""

    report: Callable[[], None]
    values: Values
    unfinished: Values = field(default_factory=dict)
    cancelled: threading.Event = field(default_factory=threading.Event)

    def publish(self, unfinished: Values) -> None:
        """Show these values until the step that is running ends."""
        self.unfinished = unfinished
        self.report()


def _evaluate(term: Any, job: Job) -> Any:
    match term:
        case Call():
            return term.run(job)
        case Name(path):
            root, *attributes = path.split(".")
            start = job.values[root] if root in job.values else _MODULES[root][0]
            return reduce(getattr, attributes, start)
        case Given(value):
            return value
        case dict():
            return {key: _evaluate(item, job) for key, item in term.items()}
        case list() | tuple():
            return type(term)(_evaluate(item, job) for item in term)
    return term


def value_of(term: Any) -> Any:
    """The value of a quick term that uses no step."""
    return _evaluate(term, Job(lambda: None, {}))


def _source(term: Any) -> str:
    match term:
        case Written():
            return term.text
        case Call():
            parts = [
                *map(_source, term.args),
                *(f"{k}={_source(v)}" for k, v in term.kwargs.items()),
            ]
            return _bracketed(f"{_source(term.function)}(", parts, ")")
        case Name(text) | Given(_, text):
            return text
        case list() if any(isinstance(item, Name | Call | Given) for item in term):
            return _bracketed("[", list(map(_source, term)), "]")
        case dict() if any(isinstance(item, Name | Call | Given) for item in term.values()):
            return _bracketed("{", [f"{key!r}: {_source(item)}" for key, item in term.items()], "}")
    return pprint.pformat(term, width=_LINE_WIDTH - 8, compact=True, sort_dicts=False)


def _bracketed(opening: str, parts: list[str], closing: str) -> str:
    """On one line if they fit, and otherwise on a line each."""
    line = opening + ", ".join(parts) + closing
    if len(line) <= _LINE_WIDTH and "\n" not in line:
        return line
    return "\n".join([opening, textwrap.indent(",\n".join(parts), "    "), closing])


class Script:
    """Named steps. One named `result` is what the view exposes and downloads."""

    def __init__(self) -> None:
        self._steps: dict[str, Any] = {}
        self._signatures: dict[str, Hashable] = {}
        self._shown: list[str] = []

    def add(self, name: str, term: Any, *, shown: bool = True) -> Name:
        self._steps[name], self._signatures[name] = term, self._signature(term)
        if shown:
            self._shown.append(name)
        return Name(name)

    def _signature(self, term: Any) -> Hashable:
        match term:
            case Call():
                return self._signature((term.function, term.args, term.kwargs))
            case Name(path):
                return path, self._signatures.get(path.split(".")[0])
            case Given(serial=serial):
                return Given, serial
            case dict():
                return dict, self._signature(list(term.items()))
            case list() | tuple():
                return tuple(map(self._signature, term))
        kind: Any = type(term)  # So that 1, 1.0 and True, which are equal, differ here.
        return kind, term

    @property
    def signature(self) -> Hashable:
        return tuple(self._signatures.items())

    def remembered(self, memory: dict[str, tuple[Hashable, Any]]) -> Values:
        """The values in `memory` of the steps whose inputs are unchanged."""
        known = memory.copy().items()
        return {name: value for name, (was, value) in known if self._signatures.get(name) == was}

    def run(self, job: Job, memory: dict[str, tuple[Hashable, Any]]) -> None:
        """Fill `job.values`, and `memory` with the steps that ran to their end."""
        job.values |= self.remembered(memory)
        for name, term in self._steps.items():
            if job.cancelled.is_set() and not isinstance(term, Name):  # A new name costs nothing.
                return
            if name not in job.values:
                job.values[name] = _evaluate(term, job)
                if not job.cancelled.is_set():
                    memory[name] = self._signatures[name], job.values[name]
                job.publish({})

    @property
    def body(self) -> str:
        return "".join(f"{name} = {_source(self._steps[name])}\n" for name in self._shown)

    def __str__(self) -> str:
        body = self.body
        imports = [
            line for name, (_, line) in _MODULES.items() if f"{name}(" in body or f"{name}." in body
        ]
        return "\n".join([*imports, "", body])

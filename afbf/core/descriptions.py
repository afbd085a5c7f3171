"""Models, profiles, simulators and estimators as plain JSON with a `kind`, and back."""

import dataclasses
import difflib
import inspect
import json
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any, TypeVar

from afbf.core.checks import shown
from afbf.core.errors import AFBFError
from afbf.core.version import __version__

Builder = TypeVar("Builder", bound=Callable[..., Any])

_BUILDERS: dict[str, tuple[str, Callable[..., Any]]] = {}
_KIND_OF: dict[Any, str] = {}
_DEEPEST_NESTING = 8


def register(family: str, kind: str) -> Callable[[Builder], Builder]:
    """Let descriptions name a frozen dataclass, or a function that returns one.

    `family` is "model", "profile", "simulator" or "estimator". Kinds are unique across families.
    """

    def record(builder: Builder) -> Builder:
        _BUILDERS[kind] = (family, builder)
        _KIND_OF[builder] = kind
        return builder

    return record


def kinds(family: str | None = None) -> list[str]:
    return sorted(kind for kind, (own, _) in _BUILDERS.items() if family in (None, own))


@cache
def parameters(kind: str) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(_BUILDERS[kind][1]).parameters


def suggestion(word: Any, options: Iterable[str]) -> str:
    """The mend for a misspelt name."""
    options = list(options)
    close = difflib.get_close_matches(str(word), options, n=1)
    if close:
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(options)}." if options else "It takes none."


def describe(thing: Any) -> Any:
    """A model, profile, simulator or estimator as a dict that JSON and TOML can hold.

    A user's own function is recorded by name only, so it cannot be rebuilt.

    Examples
    --------
    >>> import afbf
    >>> afbf.describe(afbf.Stein())
    {'kind': 'stein'}
    """
    if type(thing) in _KIND_OF:
        values = {f.name: getattr(thing, f.name) for f in dataclasses.fields(thing) if f.init}
        given = {name: describe(value) for name, value in values.items() if value is not None}
        return {"kind": _KIND_OF[type(thing)], **given}
    if isinstance(thing, tuple | list):
        return [describe(item) for item in thing]
    if isinstance(thing, type) and thing in _KIND_OF:
        raise AFBFError(f"{thing.__name__} is a class. Call it, as in {thing.__name__}(...).")
    if callable(thing):
        return {"kind": "python", "name": getattr(thing, "__name__", type(thing).__name__)}
    return thing


def from_description(description: Mapping[str, Any] | str, *, family: str | None = None) -> Any:
    """Rebuild what `describe` described, from a dict or its JSON text.

    Parameters
    ----------
    description
        A mapping with a `kind`; its other keys are that kind's arguments.
    family
        Accept only a "model", "profile", "simulator" or "estimator".

    Examples
    --------
    >>> import afbf
    >>> from_description({"kind": "two_cone", "h_h": 0.7, "h_v": 0.5}) == afbf.two_cone(0.7, 0.5)
    True
    """
    if isinstance(description, str):
        try:
            description = json.loads(description)
        except (ValueError, RecursionError):
            raise AFBFError(
                f'{shown(description)} is not JSON. Write it as {{"kind": ...}}.'
            ) from None
    return _build(description, family, family or "description")


def _build(description: Any, family: str | None, path: str) -> Any:
    if path.count(".") > _DEEPEST_NESTING:
        raise AFBFError(f"{path} is nested too deeply.")
    if not isinstance(description, Mapping) or "kind" not in description:
        raise AFBFError(f"{path}.kind is missing. Choose from: {', '.join(kinds(family))}.")
    kind = description["kind"]
    if kind == "python":
        raise AFBFError(f"{path} was a Python function, which a description cannot hold.")
    if kind not in kinds(family):
        raise AFBFError(f"{path}.kind {shown(kind)} is unknown. {suggestion(kind, kinds(family))}")
    accepted = parameters(kind)
    arguments = {}
    for name, value in description.items():
        if name == "kind":
            continue
        if name not in accepted:
            raise AFBFError(
                f"{path}.{name} is not a parameter of {kind}. {suggestion(name, accepted)}"
            )
        nested = isinstance(value, Mapping)
        arguments[name] = _build(value, None, f"{path}.{name}") if nested else value
    for name, parameter in accepted.items():
        if parameter.default is parameter.empty and name not in arguments:
            raise AFBFError(f"{path}.{name} is missing: {kind} needs it.")
    try:
        return _BUILDERS[kind][1](**arguments)
    except AFBFError as error:
        starts_with_key = str(error).split(" ", 1)[0] in accepted
        raise AFBFError(f"{path}{'.' if starts_with_key else ': '}{error}") from None


def provenance(**things: Any) -> dict[str, str]:
    """Attributes that say how a result was made. All are strings, which netCDF keeps whole."""
    described = {
        name: json.dumps(describe(thing)) for name, thing in things.items() if thing is not None
    }
    return {**described, "afbf_version": __version__, "format": "1"}

"""The registry of models, simulators, instruments and estimators, and their form as plain JSON.

Each is registered under a `kind`. Its description is a dict of that kind and its arguments, and
the one form serves sweep files, links, result attributes and the command line.
"""

import dataclasses
import difflib
import inspect
import json
import os
import pkgutil
import threading
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from importlib import import_module
from typing import Any, TypeVar

from afbf.core import checks
from afbf.core.checks import brief
from afbf.core.errors import AFBFError
from afbf.core.parameters import Parameter
from afbf.core.version import __version__

Builder = TypeVar("Builder", bound=Callable[..., Any])

FAMILIES = (
    "model",
    "profile",
    "sphere_profile",
    "map",
    "warp",
    "simulator",
    "instrument",
    "estimator",
)
# Importing these, and every module below them, registers the built-in kinds.
_BUILT_IN = ("afbf.models", "afbf.examples", "afbf.simulators", "afbf.estimators", "afbf.datasets")
# That takes a fifth of a second, which a short script with only these kinds is spared.
_COMMON = (
    "afbf.models.plane.fields",
    "afbf.simulators.two_scale.simulator",
    "afbf.estimators.radon.estimator",
)
# Far more than any real model needs, and far less than Python's recursion limit.
_DEEPEST_NESTING = 8


@dataclasses.dataclass(frozen=True, eq=False)
class Declaration:
    """What `register` records about one kind. Menus and controls are built from it."""

    family: str
    kind: str
    label: str
    builder: Callable[..., Any]
    parameters: Mapping[str, Parameter]

    @property
    def doc(self) -> str:
        """The first line of the builder's docstring."""
        text = inspect.cleandoc(self.builder.__doc__ or "")
        # A dataclass without a docstring is given its signature as one.
        return "" if text.startswith(f"{self.builder.__name__}(") else text.partition("\n")[0]

    @property
    def outside(self) -> bool:
        """Whether it is defined outside this package."""
        return not self.builder.__module__.startswith("afbf.")

    @cached_property
    def arguments(self) -> Mapping[str, inspect.Parameter]:
        return inspect.signature(self.builder).parameters

    @property
    def adjustable(self) -> bool:
        """Whether controls for the declared parameters are enough to build it."""
        required = {name for name, p in self.arguments.items() if p.default is p.empty}
        return required <= set(self.parameters)

    def description(self, **shown_values: Any) -> dict[str, Any]:
        """The description for these values of the controls. The others stay where they start."""
        values = {
            name: parameter.argument(shown_values.get(name, parameter.start))
            for name, parameter in self.parameters.items()
        }
        return {"kind": self.kind} | {k: v for k, v in values.items() if v is not None}

    def build(self, **shown_values: Any) -> Any:
        return from_description(self.description(**shown_values))


_DECLARATIONS: dict[str, Declaration] = {}
_KIND_OF: dict[Any, str] = {}
_loaded: set[Callable[[], None]] = set()
_loading = threading.RLock()


def register(
    family: str,
    kind: str,
    *,
    label: str | None = None,
    parameters: Mapping[str, Parameter] | None = None,
) -> Callable[[Builder], Builder]:
    """Make a class or function known to descriptions, sweeps, the command line and the views.

    Parameters
    ----------
    family
        "model", "profile", "simulator", "instrument" or "estimator".
    kind
        Its name in descriptions, unique across families. A later registration replaces an earlier.
    label
        Its name in menus. By default, the name of the class or function.
    parameters
        A `Range` or `Choice` for each argument that should have a control. A menu offers the kind
        only if every argument without a default is here.

    Returns
    -------
    callable
        A decorator for a frozen dataclass, or for a function that returns one.
    """
    checks.choice("family", family, FAMILIES)

    def record(builder: Builder) -> Builder:
        accepted = inspect.signature(builder).parameters
        declared = {}
        for name, parameter in (parameters or {}).items():
            if name not in accepted:
                raise AFBFError(f"{kind} has no argument {name!r}. {suggestion(name, accepted)}")
            declared[name] = parameter.with_default(accepted[name])
        adopt(Declaration(family, kind, label or builder.__name__, builder, declared))
        return builder

    return record


def adopt(declared: Declaration) -> None:
    """Enter a declaration in this process's registry, as a worker does with those it is sent."""
    earlier = _DECLARATIONS.get(declared.kind)
    # Built-in kinds load late, and must not displace one of the same name that a user registered.
    if declared.outside or earlier is None or not earlier.outside:
        _DECLARATIONS[declared.kind] = declared
    _KIND_OF[declared.builder] = declared.kind


def _import_built_in() -> None:
    for name in _BUILT_IN:
        for module in pkgutil.walk_packages(
            getattr(import_module(name), "__path__", []), f"{name}."
        ):
            import_module(module.name)


def _import_extensions() -> None:
    from importlib.metadata import entry_points  # Slow to import, and rarely needed.

    named = os.environ.get("AFBF_EXTENSIONS", "").replace(",", " ").split()
    for module in [point.module for point in entry_points(group="afbf.extensions")] + named:
        try:
            import_module(module)
        except Exception as error:
            raise AFBFError(
                f"The extension {module} failed to load ({type(error).__name__}: {error}). "
                "Mend it, or take it out of AFBF_EXTENSIONS or uninstall it."
            ) from error


def _import_common() -> None:
    for name in _COMMON:
        import_module(name)


def _load(*steps: Callable[[], None]) -> None:
    """Run each of these imports, unless it has been run."""
    with _loading:
        for step in steps:
            if step not in _loaded:
                # Noted first, since an extension may use the registry while it is being imported.
                _loaded.add(step)
                try:
                    step()
                except BaseException:
                    _loaded.discard(step)
                    raise


def is_kind(kind: Any, family: str | None = None) -> bool:
    """As `kind in kinds(family)`, without importing every kind for one of the common ones."""
    _load(_import_common, _import_extensions)
    known = _DECLARATIONS.get(kind) if isinstance(kind, str) else None
    return (known is not None and family in (None, known.family)) or kind in kinds(family)


def declarations(family: str | None = None) -> list[Declaration]:
    """Every kind of a family: the built-in ones by name, then those from outside."""
    _load(_import_built_in, _import_extensions)
    found = [each for each in _DECLARATIONS.values() if family in (None, each.family)]
    return sorted(found, key=lambda each: (each.outside, each.kind))


def declaration(kind: str) -> Declaration:
    if kind not in _DECLARATIONS and not is_kind(kind):
        raise AFBFError(f"The kind {brief(kind)} is unknown. {suggestion(kind, kinds())}")
    return _DECLARATIONS[kind]


def kinds(family: str | None = None) -> list[str]:
    return sorted(each.kind for each in declarations(family))


def arguments(kind: str) -> Mapping[str, inspect.Parameter]:
    return declaration(kind).arguments


def suggestion(word: Any, options: Iterable[str]) -> str:
    """The mend for a misspelt name."""
    options = list(options)
    close = difflib.get_close_matches(str(word), options, n=1)
    if close:
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(options)}." if options else "It takes none."


def describe(thing: Any) -> Any:
    """A model, profile, simulator, instrument or estimator as a dict that JSON and TOML can hold.

    Parameters
    ----------
    thing
        What to describe. A user's own function, or a class that was never registered, is recorded
        by name only, and so cannot be rebuilt.

    Returns
    -------
    dict
        Its `kind` and its arguments, for `from_description`.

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
    if callable(thing) or dataclasses.is_dataclass(thing):
        return {"kind": "python", "name": getattr(thing, "__name__", type(thing).__name__)}
    return thing


def from_description(description: Mapping[str, Any] | str, *, family: str | None = None) -> Any:
    """Rebuild what `describe` described, from a dict or its JSON text.

    Parameters
    ----------
    description
        A mapping with a `kind`; its other keys are that kind's arguments.
    family
        Accept only a "model", "profile", "simulator", "instrument" or "estimator".

    Returns
    -------
    object
        The model, profile, simulator, instrument or estimator.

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
                f'{brief(description)} is not JSON. Write it as {{"kind": ...}}.'
            ) from None
    return _build(description, family, family or "description")


def _build(description: Any, family: str | None, path: str) -> Any:
    if path.count(".") > _DEEPEST_NESTING:
        raise AFBFError(f"{path} is nested too deeply.")
    if not isinstance(description, Mapping) or "kind" not in description:
        raise AFBFError(f"{path}.kind is missing. Choose from: {', '.join(kinds(family))}.")
    kind = description["kind"]
    if kind == "python":
        raise AFBFError(
            f"{path} was a Python function or an unregistered class, which a description cannot "
            "hold. Give it a kind with afbf.extend.register."
        )
    known = _DECLARATIONS.get(kind) if isinstance(kind, str) else None
    if (known is None or family not in (None, known.family)) and not is_kind(kind, family):
        raise AFBFError(f"{path}.kind {brief(kind)} is unknown. {suggestion(kind, kinds(family))}")
    accepted = arguments(kind)
    given = {}
    for name, value in description.items():
        if name == "kind":
            continue
        if name not in accepted:
            raise AFBFError(
                f"{path}.{name} is not a parameter of {kind}. {suggestion(name, accepted)}"
            )
        nested = isinstance(value, Mapping)
        given[name] = _build(value, None, f"{path}.{name}") if nested else value
    for name, parameter in accepted.items():
        if parameter.default is parameter.empty and name not in given:
            raise AFBFError(f"{path}.{name} is missing: {kind} needs it.")
    try:
        return declaration(kind).builder(**given)
    except AFBFError as error:
        starts_with_key = str(error).split(" ", 1)[0] in accepted
        raise AFBFError(f"{path}{'.' if starts_with_key else ': '}{error}") from None


def provenance(**things: Any) -> dict[str, str]:
    """Attributes that say how a result was made. All are strings, which netCDF keeps whole."""
    described = {
        name: json.dumps(describe(thing)) for name, thing in things.items() if thing is not None
    }
    return {**described, "afbf_version": __version__, "format": "1"}

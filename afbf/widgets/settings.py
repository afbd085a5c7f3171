"""The state of a view, and its round trip through a URL."""

import math
from typing import Any, ClassVar

import param

from afbf.core.checks import shown
from afbf.core.descriptions import suggestion
from afbf.core.errors import AFBFError

_LONGEST_TEXT = 20_000


def number(default: float, low: float, high: float, step: float, label: str, doc: str) -> Any:
    kind: Any = param.Integer if isinstance(step, int) else param.Number
    return kind(default=default, bounds=(low, high), step=step, label=label, doc=doc)


def bounds(parameter: Any) -> tuple[float, float]:
    """Of a setting made by `number`, which always has both."""
    return parameter.bounds


def choice(default: Any, options: dict[str, Any] | list[Any], label: str, doc: str) -> Any:
    named = options if isinstance(options, dict) else {f"{option:g}": option for option in options}
    return param.Selector(default=default, objects=named, label=label, doc=doc)


def seed() -> Any:
    doc = "Picks the random noise. The same seed gives the same picture."
    return number(1, 0, 2**31, 1, "Random seed", doc)


def size(default: int, options: list[int]) -> Any:
    doc = f"Pixels along each side. The dashboard stops at {max(options)}; Python has no cap."
    return choice(default, {f"{n} × {n}": n for n in options}, "Image size N", doc)


class Settings(param.Parameterized):
    """Plain values with labels, tooltips and bounds. They know nothing of widgets."""

    #: Named sets of values, each applied on top of the defaults.
    presets: ClassVar[dict[str, dict[str, Any]]] = {}

    @classmethod
    def names(cls) -> list[str]:
        return [name for name in cls.param if name != "name"]

    def unused(self) -> set[str]:
        """The settings that have no effect at present."""
        return set()

    def set(self, **values: Any) -> None:
        for name, value in values.items():
            self._check(name, value)
        self.param.update(**values)

    def apply_preset(self, name: str) -> None:
        self.set(**{n: type(self).param[n].default for n in self.names()} | self.presets[name])

    def _check(self, name: str, value: Any) -> None:
        if name not in self.names():
            raise AFBFError(f"{shown(name)} is not a setting. {suggestion(name, self.names())}")
        parameter: Any = self.param[name]
        if isinstance(parameter, param.Selector):
            fits = value in list(parameter.objects)
            wanted = "one of " + ", ".join(map(str, parameter.objects))
        elif isinstance(parameter, param.Boolean):
            fits, wanted = isinstance(value, bool), "true or false"
        elif isinstance(parameter, param.Number):
            whole, (low, high) = isinstance(parameter, param.Integer), bounds(parameter)
            fits = isinstance(value, int if whole else int | float) and low <= value <= high
            wanted = f"a {'whole ' * whole}number from {low:g} to {high:g}"
        else:
            fits = isinstance(value, str) and len(value) <= _LONGEST_TEXT
            wanted = f"text of at most {_LONGEST_TEXT:,} characters"
        if not fits:
            raise AFBFError(f"{name} must be {wanted}, not {shown(value)}.")

    def to_query(self) -> dict[str, str]:
        """The values that differ from the defaults, as text."""
        defaults = type(self).param
        changed = {
            n: getattr(self, n) for n in self.names() if getattr(self, n) != defaults[n].default
        }
        return {n: str(v).lower() if isinstance(v, bool) else str(v) for n, v in changed.items()}

    def set_from_text(self, name: str, text: str) -> None:
        default = getattr(self, name) if name in self.names() else ""
        value: Any = text
        if isinstance(default, bool):
            value = {"true": True, "false": False}.get(text.lower(), text)
        elif not isinstance(default, str):
            try:
                value = float(text)
                if math.isfinite(value) and value.is_integer():
                    value = int(value)
            except ValueError:
                pass
        self.set(**{name: value})

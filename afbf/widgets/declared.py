"""Menus of the registered models, simulators and estimators, from what each declares."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import afbf
from afbf.core.descriptions import Declaration, declarations
from afbf.core.errors import AFBFError
from afbf.core.grids import Grid
from afbf.core.parameters import Choice, Parameter
from afbf.estimators.base import Estimator
from afbf.widgets.script import Call

#: Links have always held these parameters under their own names. Others are KIND_PARAMETER.
_BARE = {("turning_bands", "epsilon"), ("turning_bands", "rule"), ("radon", "subsample")}
_TRIAL_GRID = Grid.of(33)


def setting_name(declared: Declaration, parameter: str) -> str:
    bare = declared.kind == "instrument" or (declared.kind, parameter) in _BARE
    return parameter if bare else f"{declared.kind}_{parameter}"


@dataclass(frozen=True, eq=False)
class Menu:
    """A choice among one family's kinds. Each brings a control for each parameter it declares.

    Attributes
    ----------
    own
        Further entries, from label to value, that are no kind. The view builds them itself.
    offers
        Whether a kind belongs in this menu. One for which it raises `AFBFError` does not.
    starts
        The settings that start elsewhere than declared.
    fixed
        For a kind, the arguments that get this value and no control.
    """

    family: str
    default: str
    label: str
    doc: str
    own: Mapping[str, str] = field(default_factory=dict)
    offers: Callable[[Declaration], Any] = bool
    starts: Mapping[str, Any] = field(default_factory=dict)
    fixed: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def kinds(self) -> dict[str, Declaration]:
        """Those on offer, the default first."""
        offered = [each for each in declarations(self.family) if self._lists(each)]
        return {each.kind: each for each in sorted(offered, key=lambda d: d.kind != self.default)}

    def _lists(self, declared: Declaration) -> bool:
        try:
            return declared.adjustable and bool(self.offers(declared))
        except AFBFError:
            return False

    def parameters(self, declared: Declaration) -> dict[str, str]:
        """The parameters of one kind that have a control, by the name of their setting."""
        fixed = self.fixed.get(declared.kind, {})
        return {setting_name(declared, p): p for p in declared.parameters if p not in fixed}


def call_of(declared: Declaration, description: dict[str, Any]) -> Call:
    """The call that a user would write for this description."""
    builder = declared.builder
    given = {name: value for name, value in description.items() if name != "kind"}
    if getattr(afbf, builder.__name__, None) is builder:
        return Call(f"afbf.{builder.__name__}", **given)
    if builder.__module__ == "afbf.examples":
        return Call(f"afbf.examples.{builder.__name__}", **given)
    return Call("afbf.from_description", description)


def simulates(simulator: Any, model: Any) -> bool:
    """True, unless the simulator refuses the model with an `AFBFError`."""
    simulator.check(model, _TRIAL_GRID)
    return True


def predicts(estimator: Declaration) -> bool:
    return type(estimator.build()).moments is not Estimator.moments


def is_numeric(parameter: Parameter) -> bool:
    options = parameter.options.values() if isinstance(parameter, Choice) else ()
    return all(type(option) in (int, float) for option in options)


def is_named(declared: Declaration) -> bool:
    """Built-in kinds that declare no label are building blocks, and not for a menu."""
    return declared.outside or declared.label != declared.builder.__name__


def simulator_menu(default: str, label: str, doc: str, **more: Any) -> Menu:
    """Of the simulators of plane fields."""

    def offers(declared: Declaration) -> bool:
        return is_named(declared) and simulates(declared.build(), afbf.isotropic(0.5))

    return Menu("simulator", default, label, doc, offers=offers, **more)


#: It has one kind, so views show its parameters and no menu.
INSTRUMENT = Menu("instrument", "instrument", "Instrument", "What degrades the image.")

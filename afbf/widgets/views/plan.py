"""The Plan view: how many images, and how large, a study needs."""

from collections.abc import Sequence
from typing import Any, ClassVar

import param

import afbf
from afbf.core.descriptions import Declaration
from afbf.core.errors import AFBFError
from afbf.models.base import Model, PlaneField
from afbf.plots.planning import power_curves
from afbf.widgets import declared, settings
from afbf.widgets.model_settings import ModelSettings, model_menu
from afbf.widgets.script import Call, Given, Script, Values
from afbf.widgets.upload import Upload
from afbf.widgets.view import View


def _suits(estimator: Declaration) -> bool:
    built = estimator.build()
    return declared.predicts(estimator) and built.truth(afbf.isotropic(0.5)).size > 0


class PlanSettings(ModelSettings):
    menus: ClassVar = {
        "family": model_menu(lambda model: isinstance(model, PlaneField), "isotropic"),
        "estimator": declared.Menu(
            "estimator",
            "whittle",
            "Estimator",
            "Each image's value is the mean of this estimator's readings.",
            offers=_suits,
            fixed={"whittle": {"sectors": 1, "harmonics": None, "rotation": 0}},
        ),
        "instrument": declared.INSTRUMENT,
    }
    difference = settings.number(
        0.05, 1e-6, 1e6, 0.01, "Difference to detect", "The least one that would matter to you."
    )
    scatter = settings.choice(
        "model",
        {"A model's prediction": "model", "A pilot study": "pilot", "A number I know": "given"},
        "Take the spread from",
        "The spread is the standard deviation of the measure within a group.",
    )
    spread = settings.number(
        0.05, 1e-6, 1e6, 0.01, "Standard deviation in a group", "From image to image."
    )
    between = settings.number(
        0.02,
        0,
        0.2,
        0.005,
        "Spread between specimens",
        "The standard deviation of the true h within a group. Larger images do not reduce it.",
    )
    measure = param.String(
        "", label="Measure", doc="A column of the pilot's table. By default, band_hurst."
    )
    power = settings.number(0.8, 0.5, 0.99, 0.01, "Power", "The wanted chance of detecting it.")
    level = settings.choice(0.05, [0.001, 0.01, 0.05, 0.1], "Level", "The chance of a false alarm.")

    def of_the_model(self) -> list[str]:
        return [*self.controls("estimator"), *self.model_controls()]

    def unused(self) -> set[str]:
        used = {
            "model": {"between", "camera", "texture"},
            "pilot": {"measure", "upload"},
            "given": {"spread"},
        }
        return super().unused().union(*(own for n, own in used.items() if n != self.scatter))


class PlanView(View):
    """The power of a study against its size. `result` is the Dataset of `afbf.plan`.

    Parameters
    ----------
    model
        The model whose predicted spread to plan with.
    pilot
        In its place, a result of `afbf.analyse`.
    **values
        Settings, named as in the dashboard's URL: `difference=0.02`, `power=0.9`, ….
    """

    key, title = "plan", "Plan"
    question = "How many images, and how large, to detect a difference?"
    introduction = (
        "Two groups are told apart when their difference stands out from the spread within each. "
        "Larger images shrink that spread, until the specimens' own is all that is left."
    )
    formula = (
        "<i>n</i> ≈ 2 (<i>z</i><sub>1 − level/2</sub> + <i>z</i><sub>power</sub>)² "
        "(spread / difference)²"
    )
    source = "For large groups. The curves are exact, from the noncentral t distribution."
    settings: PlanSettings

    def __init__(self, model: Model | None = None, *, pilot: Any = None, **values: Any) -> None:
        self._pilot = None if pilot is None else Given(pilot, "pilot  # the one you gave this view")
        implied = {} if pilot is None else {"scatter": "pilot"}
        super().__init__(PlanSettings().taking(model), **implied | values)

    def _script(self) -> Script:
        s, script = self.settings, Script()
        source: dict[str, Any] = {"spread": s.spread}
        if s.scatter == "model":
            source = {
                "model": script.add("model", s.model_term()),
                "estimator": s.call("estimator"),
            }
            source |= {"instrument": s.call_if_changed("instrument"), "between": s.between}
        elif s.scatter == "pilot":
            if self._pilot is None:
                raise AFBFError("Drop the pilot's table: the CSV file that Analyse downloads.")
            source = {"pilot": script.add("pilot", self._pilot), "measure": s.measure or None}
        script.add(
            "result", Call("afbf.plan", s.difference, **source, power=s.power, level=s.level)
        )
        return script

    def _take(self, name: str | None = None, content: bytes = b"") -> None:
        self._pilot = None if name is None else Given(content, repr(name))
        self.refresh()

    def _sidebar(self) -> Sequence[Any]:
        self._rows["upload"] = Upload(self._take, self._runner.fail, self._take)
        self._rows["texture"] = self._folded("Estimator and model", *self.settings.of_the_model())
        self._rows["camera"] = self._instrument_controls()
        source = ("scatter", "spread", "between", "upload", "measure")
        return ["difference", *source, "power", "level", "texture", "camera"]

    def _body(self) -> Sequence[Any]:
        return [self._plots(self._chart("power", power_curves, "result"), height=380, share=54)]

    def _answer(self, values: Values) -> Sequence[str]:
        return afbf.explain(values["result"]).sentences if "result" in values else []

    def _cautions(self, values: Values) -> list[str]:
        return afbf.explain(values["result"]).cautions if "result" in values else []

"""The Convergence view: how far turning bands, and the other simulators, are from the model."""

import html
from collections.abc import Sequence
from itertools import chain
from typing import Any, ClassVar, cast

import afbf
from afbf.core.descriptions import declaration
from afbf.core.errors import AFBFError
from afbf.core.parameters import Choice
from afbf.models.base import Model
from afbf.plots import accuracy, elements
from afbf.simulators.accuracy.convergence import MEASURES
from afbf.widgets import controls, declared, settings
from afbf.widgets.model_settings import ModelSettings, model_menu, slider
from afbf.widgets.script import Call, Script, Values, Written
from afbf.widgets.view import View

_EPSILONS = list(cast(Choice, declaration("turning_bands").parameters["epsilon"]).options.values())
_SELECTIONS = {"dynamic programme": "dynamic", "continued fractions": "continued_fraction"}
_ERROR_GRID, _CHECK_GRID, _TEXTURE, _TIMED_GRID = 65, 33, 257, 129


class ConvergenceSettings(ModelSettings):
    menus: ClassVar = {
        "family": model_menu(lambda m: declared.simulates(afbf.TurningBands(), m), "isotropic"),
        "simulator": declared.simulator_menu(
            "turning_bands",
            "Simulator to test",
            "Whose fields the χ² test checks.",
            starts={"epsilon": 0.25},
        ),
    }
    rule: str
    hurst = slider("isotropic", "hurst", 0.2)
    wanted = settings.number(
        0.001, 1e-7, 0.5, 1e-4, "Wanted error (0.001 is 0.1 %)", "The relative error to accept."
    )
    error_measure = settings.choice(
        "mean",
        {"Mean over the lags": "mean", "Worst lag": "max", "Kolmogorov bound": "kolmogorov"},
        "Measured as",
        "The first two are errors of the variogram. The last bounds how far the distribution of "
        "any increment is from the model's.",
    )
    samples = settings.choice(
        300, [100, 300, 1000, 2000], "Fields to test K", "How many fields the χ² test draws."
    )
    seed = settings.seed()

    presets: ClassVar = {
        "Bands paper, Fig. 4: 103 bands": {"epsilon": 0.04, "rule": "rectangle"},
        "Bands paper, Fig. 4: 7 bands": {"epsilon": 0.464, "rule": "rectangle"},
        "Bands paper, Fig. 5: one cone": {"family": "elementary", "hurst": 0.5, "epsilon": 0.02},
        "Bands paper, Figs. 7, 8: the χ² test": {"epsilon": 0.01, "samples": 2000},
        "Spectral fails the χ² test": {"simulator": "spectral", "samples": 1000},
    }


def _band_costs() -> dict[str, list[int]]:
    return {
        label: [int(afbf.select_bands(e, selection=selection).cost.sum()) for e in _EPSILONS]
        for label, selection in _SELECTIONS.items()
    }


class ConvergenceView(View):
    """The ε, bands and cost of a wanted error, and every simulator's error against time.

    `result` is the Dataset of `afbf.convergence`, with the curves of `afbf.adequacy` on `samples`.

    Parameters
    ----------
    model
        The model to start from.
    **values
        Settings, named as in the dashboard's URL: `epsilon=0.04`, `rule="rectangle"`, ….
    """

    key, title = "convergence", "Convergence"
    question = "How many bands does a given accuracy take?"
    introduction = (
        "Turning bands add up one-dimensional motions, along directions at most <i>ε</i> apart. "
        "Type the error that you can accept, or slide <i>ε</i> and watch the stripes leave."
    )
    formula = (
        "<i>X</i>(<i>x</i>) = ∑<sub><i>i</i></sub> <i>w<sub>i</sub></i> "
        "<i>B</i><sub><i>h</i>(<i>θ<sub>i</sub></i>)</sub>"
        "(<i>x</i> · <i>u</i>(<i>θ<sub>i</sub></i>))"
    )
    source = "Biermé, Moisan and Richard (2012), equation 11 and §4.2."
    settings: ConvergenceSettings

    def __init__(self, model: Model | None = None, **values: Any) -> None:
        super().__init__(ConvergenceSettings().taking(model), **values)

    def _script(self) -> Script:
        s, script = self.settings, Script()
        model = script.add("model", s.model_term())
        method = script.add("method", s.call("simulator", "turning_bands"))
        curves = script.add("curves", Call("afbf.convergence", model, _EPSILONS))
        aim = f"model, {s.wanted!r}, measure={s.error_measure!r}, rule={s.rule!r}"
        text = f"afbf.convergence(model, afbf.choose_epsilon({aim}), rule={s.rule!r})"
        script.add("chosen", Written(text, _chosen, model, s.wanted, s.error_measure, s.rule))
        script.add("texture", Call("afbf.simulate", model, _TEXTURE, method=method, seed=s.seed))
        if self._is_open("bands"):
            script.add("bands", Call("method.bands", model))
            script.add("errors", Call("afbf.simulation_error", model, _ERROR_GRID, method=method))
            script.add("costs", Call(_band_costs), shown=False)
        if self._is_open("simulators"):
            script.add("simulators", Call("afbf.compare_simulators", model, _TIMED_GRID))
        options = {"samples": s.samples, "method": s.call("simulator"), "seed": s.seed}
        script.add("test", Call("afbf.adequacy", model, _CHECK_GRID, **options))
        script.add("result", Call("xr.merge", [curves, Call("test.drop_dims", ["y", "x"])]))
        return script

    def _unused(self) -> set[str]:
        return super()._unused() - set(self.settings.parameters("simulator", "turning_bands"))

    def _on_change(self, *events: Any) -> None:
        if self._started and {event.name for event in events} & {"simulator", "samples"}:
            self._folds["simulators"].collapsed = False
        super()._on_change(*events)

    def _sidebar(self) -> Sequence[Any]:
        s = self.settings
        bands = list(s.parameters("simulator", "turning_bands"))
        tested = [name for name in s.controls("simulator") if name not in bands]
        return [
            *("wanted", "error_measure", *bands),
            self._folded("The model", *s.model_controls(), "seed"),
            self._folded("The χ² test", *tested, "samples"),
        ]

    def _body(self) -> Sequence[Any]:
        curves = self._chart("convergence", self._curves, "curves", "chosen", "method")
        texture = self._chart("banding", _texture, "texture", "method")
        beside = [self._plots(texture, height=300, share=43)]
        return [self._beside(self._plots(curves, height=400, share=57), beside)]

    def _details(self) -> Sequence[Any]:
        chart = self._chart
        bands = [
            chart("error-map", accuracy.error_map, "errors"),
            chart("bands", accuracy.bands, "bands"),
            chart("cost", lambda costs: accuracy.band_costs(_EPSILONS, costs), "costs"),
        ]
        compared = [
            chart("race", accuracy.simulators, "simulators"),
            chart("sampling", accuracy.sampling_error, "test"),
            chart("test", accuracy.p_values, "test"),
        ]
        self._verdict = self._dimmed_with(controls.text_pane(), "test")
        return [
            self._fold(
                "bands", "The bands, their error and their cost", bands, self._plots(*bands)
            ),
            self._fold(
                "simulators",
                "Other simulators, and the χ² test",
                compared,
                self._verdict,
                self._plots(*compared),
            ),
        ]

    def _curves(self, curves: Any, chosen: Any, method: afbf.TurningBands) -> Any:
        marks = {"the texture's ε": curves.sel(rule=[method.rule], epsilon=[method.epsilon])}
        if chosen is not None:
            marks["the wanted error"] = chosen
        s = self.settings
        return accuracy.convergence(curves, MEASURES[s.error_measure], marks, s.wanted)

    def _answer(self, values: Values) -> Sequence[str]:
        if "chosen" not in values:
            return []
        if values["chosen"] is None:
            return ["Turning bands cannot reach that error for this model. Accept a larger one."]
        return afbf.explain(values["chosen"]).sentences

    def _draw(self, values: Values, changed: set[str]) -> None:
        if changed & {"test", "simulators"} and values.keys() >= {"test", "simulators"}:
            told = (afbf.explain(values[name]).sentences for name in ("simulators", "test"))
            self._verdict.object = html.escape(" ".join(chain(*told)))


def _chosen(model: Model, wanted: float, measure: str, rule: str) -> Any:
    """None if no ε is enough, which is an answer and no fault."""
    try:
        epsilon = afbf.choose_epsilon(model, wanted, measure=measure, rule=rule)
    except AFBFError:
        return None
    return afbf.convergence(model, [epsilon], rule=rule)


def _texture(field: Any, method: afbf.TurningBands) -> Any:
    return elements.image(field, f"Texture at ε = {method.epsilon:g}", colorbar=False)

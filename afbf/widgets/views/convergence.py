"""The Convergence view: how far turning bands, and the other simulators, are from the model."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import xarray as xr

import afbf
from afbf.models.base import Model
from afbf.widgets import controls, settings
from afbf.widgets import model_settings as shared
from afbf.widgets.plots import style
from afbf.widgets.plots.curves import CurvePlot
from afbf.widgets.plots.images import ImagePlot
from afbf.widgets.script import Call, Script, Values
from afbf.widgets.view import View

_RULE_COLOURS = {"rectangle": style.ORANGE, "trapezoid": style.BLUE}
_KINDS = {
    "two_scale": ("two-scale", style.GREEN, "star"),
    "turning_bands": ("bands", style.BLUE, "circle"),
    "spectral": ("spectral", style.RED, "triangle"),
    "stein": ("Stein", style.PURPLE, "square"),
}
_LOG_LOG = {"x_axis_type": "log", "y_axis_type": "log"}
_ERROR_GRID, _CHECK_GRID, _TEXTURE, _TIMED_GRID = 65, 33, 257, 129
_ROUNDING = 1e-16


class ConvergenceSettings(shared.ModelSettings):
    family = settings.choice("isotropic", shared.FAMILIES, "Model", shared.FAMILY_DOC)
    hurst = shared.hurst_slider(0.2, "Smoothness H", "in every direction")
    epsilon = shared.epsilon_slider(0.25)
    rule = settings.choice(
        "trapezoid",
        {"Trapezoid": "trapezoid", "Rectangle": "rectangle"},
        "Weight rule λ",
        "How the angle between bands is shared out: equally to both sides, or all to one.",
    )
    simulator = settings.choice(
        "turning_bands", shared.SIMULATORS, "Simulator to test", "Whose fields the χ² test checks."
    )
    samples = settings.choice(
        300, [100, 300, 1000, 2000], "Fields to test K", "How many fields the χ² test draws."
    )
    seed = settings.seed()

    presets: ClassVar = {
        "Bands paper, Fig. 4: 103 bands": {"epsilon": 0.04, "rule": "rectangle"},
        "Bands paper, Fig. 4: 7 bands": {"epsilon": 0.464, "rule": "rectangle"},
        "Bands paper, Fig. 5: one cone": {"family": "elementary", "hurst": 0.5, "epsilon": 0.02},
        "Bands paper, Figs. 7, 8 (bottom row)": {"epsilon": 0.01, "samples": 2000},
        "Spectral fails the test (bottom row)": {"simulator": "spectral", "samples": 1000},
    }


def _band_costs() -> list[list[int]]:
    return [
        [int(afbf.select_bands(e, selection=selection).cost.sum()) for e in shared.EPSILONS]
        for selection in ("dynamic", "continued_fraction")
    ]


class ConvergenceView(View):
    """The error of turning bands against ε, and every simulator's against time.

    `result` is the Dataset of `afbf.convergence`, with the curves of `afbf.adequacy` on `samples`.

    Parameters
    ----------
    model
        The model to start from.
    **values
        Settings, named as in the dashboard's URL: `epsilon=0.04`, `rule="rectangle"`, ….
    """

    key, title = "convergence", "Convergence"
    introduction = (
        "Turning bands add up one-dimensional motions along directions at most ε apart. Their "
        "error falls with ε (dashed: the slope that theory guarantees). <b>Try it:</b> slide ε "
        "down and watch the stripes leave the texture."
    )
    settings: ConvergenceSettings

    def __init__(self, model: Model | None = None, **values: Any) -> None:
        state = ConvergenceSettings()
        if model is not None:
            state.take(model)
        super().__init__(state, **values)

    def _script(self) -> Script:
        s, script = self.settings, Script()
        model = script.add("model", s.model_term())
        method = script.add("method", shared.simulator_call("turning_bands", s.epsilon, s.rule))
        script.add("texture", Call("afbf.simulate", model, _TEXTURE, method=method, seed=s.seed))
        script.add("bands", Call("method.bands", model))
        script.add("error_map", Call("afbf.simulation_error", model, _ERROR_GRID, method=method))
        curves = script.add("curves", Call("afbf.convergence", model, shared.EPSILONS))
        script.add("costs", Call(_band_costs), shown=False)
        script.show_so_far()
        script.add("simulators", Call("afbf.compare_simulators", model, _TIMED_GRID))
        tested = method if s.simulator == "turning_bands" else shared.simulator_call(s.simulator, 0)
        options = {"samples": s.samples, "method": tested, "seed": s.seed}
        script.add("test", Call("afbf.adequacy", model, _CHECK_GRID, **options))
        script.add("result", Call("xr.merge", [curves, Call("test.drop_dims", ["y", "x"])]))
        return script

    def _sidebar(self) -> Sequence[Any]:
        return ["epsilon", "rule", *shared.MODEL_CONTROLS, "simulator", "samples", "seed"]

    def _body(self) -> Sequence[Any]:
        gap, error = "widest gap ε_Θ (rad)", "mean relative error"
        self._curves = CurvePlot("convergence", "Error of the variogram", gap, error, **_LOG_LOG)
        for rule, colour in _RULE_COLOURS.items():
            self._curves.add(
                rule, colour, rule, marker="circle" if rule == "trapezoid" else "square"
            )
            self._curves.add(f"{rule} theory", colour, "theory", line="dashed")
        self._curves.add("chosen", style.INK, line="", marker="x")
        self._texture = ImagePlot("banding", "Texture")
        self._error = ImagePlot(
            "error-map",
            "Relative error at each lag",
            palette=style.SEQUENTIAL,
            log=True,
            axes=("lag x", "lag y"),
        )
        self._bands = CurvePlot.over_angles("bands", "Bands", "length |p| + q")
        self._bands.add("stems", style.SKY)
        self._bands.add("tops", style.BLUE, line="", marker="dot")
        self._cost = CurvePlot("cost", "Cost of the bands", "ε (rad)", "Σ |p| + q", **_LOG_LOG)
        self._cost.add("dynamic", style.BLUE, "dynamic programme", marker="circle")
        self._cost.add("fractions", style.ORANGE, "continued fractions", marker="square")
        self._race = CurvePlot(
            "race", "Every simulator", "time per 129² field (ms)", error, **_LOG_LOG
        )
        for kind, (label, colour, marker) in _KINDS.items():
            self._race.add(kind, colour, label, marker=marker)
        fields = "number of fields K"
        self._sampling = CurvePlot(
            "sampling", "Error of the empirical variogram", fields, "d^(K)", **_LOG_LOG
        )
        self._sampling.figure.yaxis.ticker = [0.01, 0.03, 0.1, 0.3, 1, 3]
        self._sampling.figure.yaxis.formatter = style.short_numbers()
        self._sampling.add("measured", style.BLUE, "measured", marker="circle")
        self._sampling.add("expected", style.INK, "exact simulator", line="dashed")
        self._test = CurvePlot(
            "test", "χ² test", fields, "mean p-value", x_axis_type="log", y_range=(0, 1)
        )
        self._test.add("measured", style.BLUE, marker="circle")
        for plot, columns in (
            (self._curves, 2),
            (self._cost, 2),
            (self._race, 4),
            (self._sampling, 2),
        ):
            plot.add_legend(columns)
        return [
            self._plots(self._curves.figure, self._texture.figure, height=330, share=44),
            self._plots(
                self._error.figure, self._bands.figure, self._cost.figure, height=250, share=32
            ),
            controls.text_pane(
                "<b>Simulators compared.</b> Lower left is better. Averaging K fields should close "
                "in on the model's variogram along the dashed line, with p-values near ½; a poor "
                "simulator levels off, and its p-values fall to 0.",
                margin=(10, 10, 2, 10),
            ),
            self._plots(
                self._race.figure, self._sampling.figure, self._test.figure, height=270, share=32
            ),
        ]

    def _draw(self, values: Values, changed: set[str]) -> None:
        if "texture" in changed:
            self._texture.show(values["texture"], f"Texture at ε = {self.settings.epsilon:g}")
        if "error_map" in changed:
            error = values["error_map"].relative_error
            mirror = error[::-1, :0:-1].assign_coords(x=-error.x.values[:0:-1], y=error.y.values)
            self._error.show(xr.concat([mirror, error], "x"))
        if "bands" in changed:
            angle, cost = np.degrees(values["bands"].theta.values), values["bands"].cost.values
            self._bands.show("stems", np.repeat(angle, 3), np.outer(cost, [0, 1, np.nan]).ravel())
            self._bands.show("tops", angle, cost)
            style.set_title(self._bands.figure, f"The {len(angle)} chosen bands")
        if "curves" in values:
            self._draw_curves(values["curves"])
        if "costs" in changed:
            for key, costs in zip(("dynamic", "fractions"), values["costs"], strict=True):
                self._cost.show(key, shared.EPSILONS, costs)
        if "simulators" in changed:
            for kind in _KINDS:
                own = values["simulators"].isel(simulator=values["simulators"].kind.values == kind)
                self._race.show(kind, 1000 * own.seconds, np.maximum(own.mean_error, _ROUNDING))
        if "test" in changed:
            test = values["test"]
            self._sampling.show("measured", test.samples, test.estimation_error)
            self._sampling.show("expected", test.samples, test.expected_error)
            self._test.show("measured", test.samples, test.mean_p_value)

    def _draw_curves(self, curves: xr.Dataset) -> None:
        gap = curves.epsilon_theta.values
        for rule in _RULE_COLOURS:
            own = curves.sel(rule=rule)
            fitted = f", slope {own.slope.item():.2f}" if "slope" in own else ""
            self._curves.show(rule, gap, own.error, rule + fitted)
            power = own.theoretical_slope.item()
            line = 1.5 * own.error.values[-1] * (gap / gap[-1]) ** power
            self._curves.show(f"{rule} theory", gap, line, f"theory, slope {power:.2f}")
        chosen = curves.sel(rule=self.settings.rule, epsilon=[self.settings.epsilon])
        self._curves.show("chosen", chosen.epsilon_theta, chosen.error)

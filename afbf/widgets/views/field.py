"""The Field view: a model's texture, profiles and variogram."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from bokeh.models import Range1d

import afbf
from afbf.models.base import Model, PlaneField
from afbf.widgets import model_settings as shared
from afbf.widgets import settings
from afbf.widgets.limits import LONGEST_SIDE
from afbf.widgets.plots import style
from afbf.widgets.plots.curves import CurvePlot
from afbf.widgets.plots.images import ImagePlot
from afbf.widgets.script import Call, Script, Values
from afbf.widgets.view import View

_LAGS = tuple(np.linspace(-0.5, 0.5, 81).tolist())
_BANDS = {"simulator": "turning_bands", "epsilon": 0.005}


class FieldSettings(shared.ModelSettings):
    simulator = settings.choice(
        "two_scale", shared.SIMULATORS, "Simulator", "The method that draws the texture."
    )
    epsilon = shared.epsilon_slider(0.02)
    size = settings.size(257, [65, 129, 257, 513, LONGEST_SIDE])
    seed = settings.seed()

    presets: ClassVar = {
        "Radon paper, Fig. 1a: isotropic": {"h_v": 0.7, "simulator": "spectral"},
        "Radon paper, Fig. 1b: (0.7, 0.5)": {"simulator": "spectral"},
        "Radon paper, Fig. 1c: (0.7, 0.2)": {"h_v": 0.2, "simulator": "spectral"},
        "Bands paper, Fig. 2: one cone": {"family": "elementary", **_BANDS},
        "Bands paper, Fig. 9: h = g1": {"h_h": 0.2, **_BANDS},
        "Bands paper, Fig. 9: h = g2": {"family": "linear", "h_h": 0.2, **_BANDS},
        "Bands paper, Fig. 9: h = g3": {"family": "smooth", "h_h": 0.2, **_BANDS},
        "Bands paper, Fig. 10: c = g1": {"h_h": 0.2, "h_v": 0.2, "weight": 100, **_BANDS},
        "Bands paper, Fig. 11: shear": {"family": "isotropic", "shear": 2, **_BANDS},
    }

    def unused(self) -> set[str]:
        return super().unused() | ({"epsilon"} if self.simulator != "turning_bands" else set())


def _variogram(model: Model) -> Any:
    return afbf.variogram(model, _LAGS, _LAGS[::-1]) if isinstance(model, PlaneField) else None


class FieldView(View):
    """A texture with sliders for its model. `result` is the field.

    Parameters
    ----------
    model
        The model to start from.
    **values
        Settings, named as in the dashboard's URL: `size=513`, `simulator="turning_bands"`, ….
    """

    key, title = "field", "Field"
    introduction = (
        "A random texture whose smoothness h depends on the direction θ of its waves; stripes run "
        "<i>across</i> the roughest direction. <b>Try it:</b> drag hᵥ down to 0.2, or turn the "
        "rotation. Then measure an image of your own under <i>Analyse</i>."
    )
    settings: FieldSettings

    def __init__(self, model: Model | None = None, **values: Any) -> None:
        state = FieldSettings()
        if model is not None:
            state.take(model)
        super().__init__(state, **values)

    def _script(self) -> Script:
        s, script = self.settings, Script()
        model = script.add("model", s.model_term())
        default = s.simulator == "two_scale"
        method = None if default else shared.simulator_call(s.simulator, s.epsilon)
        script.add("result", Call("afbf.simulate", model, s.size, method=method, seed=s.seed))
        script.add("variogram", Call(_variogram, model), shown=False)
        return script

    def _sidebar(self) -> Sequence[Any]:
        return [*shared.MODEL_CONTROLS, "simulator", "epsilon", "size", "seed"]

    def _body(self) -> Sequence[Any]:
        self._texture = ImagePlot("texture", "Texture")
        self._hurst = CurvePlot.over_angles("hurst", "Smoothness h(θ)", "h", y_range=Range1d(0, 1))
        self._weight = CurvePlot.over_angles("weight", "Weight c(θ), the topothesy", "c")
        self._weight.figure.y_range.start = 0
        self._hurst.add("curve", style.BLUE)
        self._weight.add("curve", style.ORANGE)
        self._variogram = ImagePlot(
            "variogram",
            "Variogram v",
            palette=style.SEQUENTIAL,
            axes=("lag x", "lag y"),
        )
        small = [
            self._plots(self._hurst.figure, height=150, share=20),
            self._plots(self._weight.figure, height=150, share=20),
            self._plots(self._variogram.figure, height=210, share=32),
        ]
        return [self._beside(self._plots(self._texture.figure, height=510, share=72), small)]

    def _draw(self, values: Values, changed: set[str]) -> None:
        if "result" in changed:
            field = values["result"]
            self._texture.show(field[len(field) // 2] if field.ndim == 3 else field)
        if "variogram" in changed:
            if values["variogram"] is None:
                self._variogram.clear("This model has no variogram on the plane")
            else:
                self._variogram.show(values["variogram"])
        if "model" in changed:
            model = values["model"]
            sheared = isinstance(model, afbf.Deformed)
            style.set_title(self._hurst.figure, "Smoothness h(θ)" + ", before the shear" * sheared)
            model = model.model if sheared else model
            degrees = np.linspace(-90, 90, 361) if isinstance(model, afbf.AFBF) else np.zeros(0)
            for plot, name in ((self._hurst, "hurst"), (self._weight, "topothesy")):
                profile = getattr(model, name) if degrees.size else np.asarray
                plot.show("curve", degrees, profile(np.radians(degrees)))

    def _cautions(self, values: Values) -> list[str]:
        return [values["result"].attrs.get("warning", "")] if "result" in values else []

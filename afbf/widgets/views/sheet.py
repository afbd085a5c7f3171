"""The Brownian sheet view: find a sheet's axes from its quadratic variations."""

import html
import math
from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

import xarray as xr

import afbf
from afbf.core.checks import brief
from afbf.core.errors import AFBFError
from afbf.plots import sheet
from afbf.widgets import controls, settings
from afbf.widgets.model_settings import slider
from afbf.widgets.script import Call, Script, Values
from afbf.widgets.view import View


class SheetSettings(settings.Settings):
    theta, a, b, h1, h2 = (slider("brownian_sheet", n) for n in ("theta", "a", "b", "h1", "h2"))
    size = settings.size(257, [65, 129, 257, 513])
    steps = settings.choice(
        1000,
        [100, 300, 1000, 3000],
        "Steps per segment n",
        "For the histograms: more steps, less spread.",
    )
    runs = settings.choice(
        500, [200, 500, 1000, 5000], "Runs", "How many sheets the histograms hold."
    )
    seed = settings.seed()

    presets: ClassVar = {
        "Sheet paper, §5": {"theta": 0, "a": 0, "b": 0, "runs": 5000},
        "Far from the axes": {"theta": 17, "a": -1, "b": -2},
        "Axes through the image": {"theta": 30, "a": 0.4, "b": 0.5},
        "A fractional sheet": {"theta": 30, "a": 0.4, "b": 0.5, "h1": 0.8, "h2": 0.3},
    }

    @property
    def is_standard(self) -> bool:
        return bool(self.h1 == self.h2 == 0.5)

    def unused(self) -> set[str]:
        return set() if self.is_standard else {"steps", "runs"}


class SheetView(View):
    """A rotated and shifted Brownian sheet, with its true and its estimated axes.

    `result` is the Dataset of `afbf.sheet_study`, or the image for a fractional sheet.

    Parameters
    ----------
    model
        A `BrownianSheet` to start from.
    **values
        Settings, named as in the dashboard's URL: `theta=30` (in degrees), `runs=1000`, ….
    """

    key, title = "sheet", "Brownian sheet"
    question = "Where are the axes of this Brownian sheet?"
    introduction = (
        "A Brownian sheet is zero on its two axes and grows rougher away from them, so one patch "
        "tells where they lie. Move the axes away, and watch the intervals widen."
    )
    formula = (
        "E <i>W</i>(<i>s</i>, <i>t</i>) <i>W</i>(<i>s</i>′, <i>t</i>′) = "
        "min(<i>s</i>, <i>s</i>′) min(<i>t</i>, <i>t</i>′)"
    )
    source = "In one quadrant of its own axes. Cohen, Guyon, Perrin and Pontier (2004)."
    settings: SheetSettings

    def __init__(self, model: afbf.BrownianSheet | None = None, **values: Any) -> None:
        if model is not None and not isinstance(model, afbf.BrownianSheet):
            raise AFBFError(f"model must be a BrownianSheet, not {brief(model)}.")
        if model is not None:
            own = {name: getattr(model, name) for name in ("a", "b", "h1", "h2")}
            values = {"theta": math.degrees(model.theta), **own, **values}
        super().__init__(SheetSettings(), **values)

    def _script(self) -> Script:
        s, script = self.settings, Script()
        hurst = {} if s.is_standard else {"h1": s.h1, "h2": s.h2}
        model = script.add(
            "model", Call("afbf.BrownianSheet", Call("radians", s.theta), s.a, s.b, **hurst)
        )
        image = script.add("image", Call("afbf.simulate", model, s.size, seed=s.seed))
        if not s.is_standard:
            script.add("fit", None, shown=False)
            script.add("result", image)
            return script
        script.add("fit", Call("afbf.estimate", image, Call("afbf.SheetAxes")))
        script.add("result", Call("afbf.sheet_study", model, n=s.steps, runs=s.runs, seed=s.seed))
        return script

    def _sidebar(self) -> Sequence[Any]:
        return [
            "theta",
            "a",
            "b",
            self._folded("Smoothness, size and seed", "h1", "h2", "size", "seed"),
        ]

    def _body(self) -> Sequence[Any]:
        image = self._chart("sheet", sheet.axes, "image", "model", "fit")
        turn = self._chart("sheet-theta", partial(_histogram, "theta"), "result")
        beside = [self._plots(turn, height=280, share=40)]
        return [self._beside(self._plots(image, height=420, share=60), beside)]

    def _details(self) -> Sequence[Any]:
        charts = [
            self._chart(f"sheet-{name}", partial(_histogram, name), "result") for name in "ab"
        ]
        self._report = self._dimmed_with(controls.text_pane(css_classes=["afbf-report"]), "result")
        sliders = controls.wrapping(*map(self._control, ("steps", "runs")))
        title = "The paper's estimator, on many sheets"
        return [self._fold("study", title, charts, self._report, sliders, self._plots(*charts))]

    def _answer(self, values: Values) -> Sequence[str]:
        if "fit" in values and values["fit"] is None:
            return ["Only the Brownian sheet, with H₁ = H₂ = ½, has an estimator."]
        return afbf.explain(values["fit"]).sentences if "fit" in values else []

    def _draw(self, values: Values, changed: set[str]) -> None:
        if "result" in changed:
            study, text = values["result"], ""
            if isinstance(study, xr.Dataset):
                text = "It reads a few segments, where the one above reads every pixel. "
                text += " ".join([*afbf.explain(study).sentences, *afbf.explain(study).cautions])
            self._report.object = html.escape(text)

    def _cautions(self, values: Values) -> list[str]:
        cautions = [values["image"].attrs.get("warning", "")] if "image" in values else []
        fit = values.get("fit")
        return cautions + ([] if fit is None else controls.findings(fit["warning"].item()))


def _histogram(name: str, study: xr.Dataset | xr.DataArray) -> Any:
    return sheet.estimates(study, name) if isinstance(study, xr.Dataset) else "No estimates"

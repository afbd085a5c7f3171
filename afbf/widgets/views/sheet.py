"""The Brownian sheet view: find a sheet's axes from its quadratic variations."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import xarray as xr

import afbf
from afbf.core.checks import shown
from afbf.core.errors import AFBFError
from afbf.widgets import controls, settings
from afbf.widgets.plots import style
from afbf.widgets.plots.curves import Histogram, add_series
from afbf.widgets.plots.images import ImagePlot
from afbf.widgets.script import Call, Script, Values
from afbf.widgets.view import View

_FARTHEST = 3
_PARAMETERS = {"theta": "rotation θ (°)", "a": "shift a", "b": "shift b"}
_HURST_DOC = "½ is the Brownian sheet, the only one whose axes can be estimated."


class SheetSettings(settings.Settings):
    theta = settings.number(
        20.0, 0, 89, 1.0, "Rotation θ (°)", "How far the sheet's axes are turned."
    )
    a = settings.number(
        -0.1, -_FARTHEST, _FARTHEST, 0.05, "Horizontal shift a", "Where the axes meet."
    )
    b = settings.number(
        -0.9, -_FARTHEST, _FARTHEST, 0.05, "Vertical shift b", "Where the axes meet."
    )
    h1 = settings.number(0.5, 0.05, 0.95, 0.05, "Smoothness on the first axis H₁", _HURST_DOC)
    h2 = settings.number(0.5, 0.05, 0.95, 0.05, "Smoothness on the second axis H₂", _HURST_DOC)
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
    introduction = (
        "A Brownian sheet is zero on its two axes and grows rougher away from them, so one patch "
        "of it tells where they lie. The histograms repeat the paper's estimator on many sheets. "
        "<b>Try it:</b> move the axes away and watch the estimates spread."
    )
    settings: SheetSettings

    def __init__(self, model: afbf.BrownianSheet | None = None, **values: Any) -> None:
        if model is not None and not isinstance(model, afbf.BrownianSheet):
            raise AFBFError(f"model must be a BrownianSheet, not {shown(model)}.")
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
            script.add("result", image)
            return script
        script.add("fit", Call("afbf.estimate", image, Call("afbf.SheetAxes")))
        script.show_so_far()
        script.add("result", Call("afbf.sheet_study", model, n=s.steps, runs=s.runs, seed=s.seed))
        return script

    def _sidebar(self) -> Sequence[Any]:
        return self.settings.names()

    def _body(self) -> Sequence[Any]:
        self._image = ImagePlot(
            "sheet", "The sheet on the unit square, and its axes", follow_all=True
        )
        plot = self._image.figure
        self._lines = [
            add_series(plot, "true-axes", style.ORANGE, "true axes"),
            add_series(
                plot, "estimated-axes", style.BLUE, "estimated from this image", line="dashed"
            ),
        ]
        style.add_legend(plot, [series.legend for series in self._lines])
        self._histograms = {
            name: Histogram(f"sheet-{name}", "", label) for name, label in _PARAMETERS.items()
        }
        self._report = controls.text_pane(css_classes=["afbf-report"], min_height=22)
        beside = [self._plots(h.figure, height=165, share=23) for h in self._histograms.values()]
        return [self._report, self._beside(self._plots(plot, height=495, share=69), beside)]

    def _draw(self, values: Values, changed: set[str]) -> None:
        if "image" in changed:
            self._image.show(values["image"])
            fit = values.get("fit")
            found = None if fit is None else _sheet_of(fit)
            for series, sheet in zip(self._lines, (values["model"], found), strict=True):
                series.show(*(() if sheet is None else _axes_as_line(sheet)))
            self._report.object = (
                "A fractional sheet has no estimator." if fit is None else _report(fit)
            )
        if "result" not in changed:
            return
        for name, histogram in self._histograms.items():
            if isinstance(study := values["result"], xr.DataArray):
                histogram.clear("No estimates")
                continue
            scale = 180 / np.pi if name == "theta" else 1
            estimates = scale * study[name].values
            histogram.show_estimates(estimates, scale * study[f"true_{name}"].item())
            style.set_title(
                histogram.figure, f"{len(estimates)} runs: variance {estimates.var():.2g}"
            )

    def _cautions(self, values: Values) -> list[str]:
        cautions = [values["image"].attrs.get("warning", "")] if "image" in values else []
        for name, source in (("fit", "This image"), ("result", "Histograms")):
            if isinstance(values.get(name), xr.Dataset):
                lines = controls.findings(values[name]["warning"].item())
                cautions += [f"{source}: {line}" for line in lines]
        return cautions


def _sheet_of(fit: xr.Dataset) -> afbf.BrownianSheet | None:
    near = max(abs(fit["a"].item()), abs(fit["b"].item())) < 10 * _FARTHEST
    return (
        afbf.BrownianSheet(fit["theta"].item(), fit["a"].item(), fit["b"].item()) if near else None
    )


def _axes_as_line(sheet: afbf.BrownianSheet) -> tuple[Any, ...]:
    axes = sheet.axes()
    return tuple(
        np.pad(axes[d].values, ((0, 0), (0, 1)), constant_values=np.nan).ravel() for d in "xy"
    )


def _report(fit: xr.Dataset) -> str:
    theta, se = (math.degrees(fit[name].item()) for name in ("theta", "theta_se"))
    shifts = ", ".join(f"{n} = {fit[n].item():.3f} ± {fit[f'{n}_se'].item():.3f}" for n in "ab")
    return (
        f"<b>From this image</b> (± one standard error): θ = {theta:.2f}° ± {se:.2f}°, {shifts}, "
        f"quadrant {fit['quadrant'].item()}."
    )

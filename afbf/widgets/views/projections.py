"""The Projections view: lines hide the anisotropy that averages reveal."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

import afbf
from afbf.models.base import Model
from afbf.widgets import controls, settings
from afbf.widgets import model_settings as shared
from afbf.widgets.plots import style
from afbf.widgets.plots.curves import CurvePlot
from afbf.widgets.plots.images import ImagePlot
from afbf.widgets.script import Call, Name, Script, Values
from afbf.widgets.view import View

_DEGREES = np.linspace(-90, 90, 361)


class ProjectionSettings(shared.ModelSettings):
    h_h = shared.hurst_slider(
        0.8, "Horizontal smoothness hₕ", "of the waves that run left to right"
    )
    h_v = shared.hurst_slider(0.3, "Vertical smoothness hᵥ", "of the waves that run up and down")
    simulator = settings.choice(
        "spectral",
        {"Band-limited (spectral)": "spectral", "Point samples (two-scale)": "two_scale"},
        "Pixels are",
        "With point samples the rough directions alias into the averages and hide h(θ).",
    )
    h_z = shared.hurst_slider(0.6, "Volume: smoothness along z", "of the waves that run along z")
    h_xy = shared.hurst_slider(0.3, "Volume: smoothness across z", "of the waves in the xy plane")
    along = settings.choice(
        "y",
        {"x": "x", "y": "y", "z": "z"},
        "Volume: X-rays run along",
        "The direction averaged away.",
    )
    window = settings.choice(
        "hann",
        {"Hann": "hann", "Gaussian": "gaussian", "Box": "box"},
        "Window φ",
        "The weights of the average along each line.",
    )
    size = settings.choice(
        65, {f"{n}³": n for n in (33, 65, 129)}, "Volume size N", "Voxels a side, up to 129 here."
    )
    seed = settings.seed()

    presets: ClassVar = {
        "Averages recover h(θ)": {},
        "A smooth h(θ)": {"family": "smooth"},
        "Aliasing hides it": {"simulator": "two_scale"},
        "An isotropic field": {"family": "isotropic", "h_z": 0.3},
    }


class ProjectionView(View):
    """Roughness along lines and of directional averages; a volume's slice and its radiograph.

    `result` is the Dataset of `afbf.lines_and_averages`.

    Parameters
    ----------
    model
        A model on the plane, or a `VolumeField`, to start from.
    **values
        Settings, named as in the dashboard's URL: `along="z"`, `window="box"`, ….
    """

    key, title = "projections", "Projections"
    introduction = (
        "Cut the texture along any line and it is equally rough: a line sees only the least h. "
        "Average it across a direction θ, as an X-ray does, and h(θ) comes back. <b>Try it:</b> "
        "turn the rotation, and see which points follow."
    )
    settings: ProjectionSettings

    def __init__(self, model: Model | None = None, **values: Any) -> None:
        state = ProjectionSettings()
        self._solid = shared.given_model(model) if isinstance(model, afbf.VolumeField) else None
        if model is not None and self._solid is None:
            state.take(model)
        super().__init__(state, **values)

    def _unused(self) -> set[str]:
        return super()._unused() | {"shear"} | ({"h_z", "h_xy"} if self._solid else set())

    def _script(self) -> Script:
        s, script = self.settings, Script()
        model = script.add("model", s.model_term())
        method = shared.simulator_call(s.simulator, 0)
        image = script.add("image", Call("afbf.simulate", model, 513, method=method, seed=s.seed))
        script.add("result", Call("afbf.lines_and_averages", image, window=s.window))
        script.add(
            "theory", Call("afbf.regularity", model, np.radians(_DEGREES).tolist()), shown=False
        )
        script.show_so_far()
        solid = self._solid or Call("afbf.VolumeField", Call("afbf.profiles.smooth", s.h_z, s.h_xy))
        script.add("volume", Call("afbf.simulate", solid, s.size, seed=s.seed))
        script.add("section", Call("volume.isel", {s.along: s.size // 2}))
        script.add(
            "radiograph", Call("afbf.project", Name("volume"), along=s.along, window=s.window)
        )
        return script

    def _sidebar(self) -> Sequence[Any]:
        volume = ["h_z", "h_xy", "along", "size"]
        return [*shared.MODEL_CONTROLS, "simulator", "window", *volume, "seed"]

    def _body(self) -> Sequence[Any]:
        self._texture = ImagePlot("projected-texture", "Texture")
        self._curves = CurvePlot.over_angles("roughness", "Measured smoothness", "h")
        self._curves.add_band("band", style.BLUE, "95 % interval")
        self._curves.add("averages", style.BLUE, "from averages", line="", marker="circle")
        self._curves.add("h", style.BLUE, "theory: h(θ)", line="dashed")
        self._curves.add("lines", style.ORANGE, "along lines", line="", marker="square")
        self._curves.add("least", style.ORANGE, "theory: least h", line="dashed")
        self._curves.add_legend()
        self._section, self._radiograph = ImagePlot("section", ""), ImagePlot("radiograph", "")
        return [
            self._plots(self._texture.figure, self._curves.figure, height=300, share=41),
            controls.text_pane(
                "<b>In three dimensions</b> a radiograph is the average of a volume along the "
                "rays. It is smoother than a slice, by ½ in h."
            ),
            self._plots(self._section.figure, self._radiograph.figure, height=250, share=33),
        ]

    def _draw(self, values: Values, changed: set[str]) -> None:
        if "image" in changed:
            self._texture.show(values["image"])
        if "result" in changed:
            result = values["result"].sortby("angle")
            degrees = np.degrees(result.angle.values)
            self._curves.show("averages", degrees, result.average_hurst)
            self._curves.show(
                "band", degrees, result.average_hurst_lower, top=result.average_hurst_upper
            )
            self._curves.show("lines", degrees, result.line_hurst)
        if "theory" in changed:
            theory = values["theory"].sortby("angle")
            for key, name in (("h", "directional_hurst"), ("least", "line_holder")):
                self._curves.show(key, np.degrees(theory.angle), theory[name].where(np.isfinite))
        for name, plot, title in (
            ("section", self._section, "A slice through the middle"),
            ("radiograph", self._radiograph, "Its radiograph"),
        ):
            if name in changed:
                upright = values[name].sortby(values[name].dims[0], ascending=False)
                plot.axes = upright.dims[::-1]
                plot.show(upright, title)

    def _cautions(self, values: Values) -> list[str]:
        return controls.findings(values["result"]["warning"].item()) if "result" in values else []

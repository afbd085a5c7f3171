"""The Projections view: lines hide the anisotropy that averages reveal."""

from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

import afbf
from afbf.analysis.explaining.text import with_interval
from afbf.estimators.summary import is_settled
from afbf.models.base import Model, PlaneField
from afbf.plots import elements, fields, volumes
from afbf.widgets import controls, declared, settings
from afbf.widgets.model_settings import ModelSettings, given_model, model_menu, slider
from afbf.widgets.script import Call, Script, Values, Written
from afbf.widgets.view import View

_OF_THE_VOLUME = ("h_z", "h_xy", "along", "size")
_ANGLES = np.radians(np.arange(-90, 91, 5))
_VOLUME_WORDS = (
    "A radiograph averages a volume along the rays. In each direction across them, its <i>h</i> "
    "is the volume's plus ½. Both are fitted here, each from its own pixels alone."
)


def _directions_across(along: str) -> str:
    """As code: the directions in space that are the radiograph's `angles`."""
    across, up = (axis for axis in "xyz" if axis != along)
    parts = {across: "np.cos(angles)", up: "np.sin(angles)", along: "0 * angles"}
    return f"np.column_stack([{', '.join(parts[axis] for axis in 'xyz')}])"


def _vectors_across(along: str) -> Any:
    return np.insert([np.cos(_ANGLES), np.sin(_ANGLES)], "xyz".index(along), 0, axis=0).T


def _difference(volume: Any, radiograph: Any) -> str:
    """Over the radiograph's directions, taking the volume's errors as shared by all."""
    if not (is_settled(volume) and is_settled(radiograph)):
        return "This volume is too small to settle both. Choose a larger one."
    own, shown = (
        volume[["hurst", "hurst_se"]].isel(direction=slice(-1)).mean(),
        radiograph["hurst_mean"],
    )
    error = np.hypot(own["hurst_se"], radiograph["hurst_mean_se"])
    return (
        f"On average the radiograph's <i>h</i> is {shown:.2f} and the volume's {own['hurst']:.2f}: "
        f"higher by <b>{with_interval(shown - own['hurst'], error)}</b> (95 % interval)."
    )


def _picture(title: str, image: Any) -> Any:
    return elements.image(image, title, colorbar=False)


def _has_lines_to_measure(model: Model) -> bool:
    return isinstance(model, PlaneField) and declared.simulates(afbf.Spectral(), model)


class ProjectionSettings(ModelSettings):
    menus: ClassVar = {"family": model_menu(_has_lines_to_measure)}
    h_h = slider("two_cone", "h_h", 0.8)
    h_v = slider("two_cone", "h_v", 0.3)
    simulator = settings.choice(
        "spectral",
        {"Band-limited (spectral)": "spectral", "Point samples (two-scale)": "two_scale"},
        "Pixels are",
        "With point samples the rough directions alias into the averages and hide h(θ).",
    )
    h_z, h_xy = slider("example_volume", "h1"), slider("example_volume", "h2")
    along = settings.choice(
        "y",
        {"x": "x", "y": "y", "z": "z"},
        "X-rays run along",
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
    question = "Why can an X-ray see what a cut cannot?"
    introduction = (
        "Any line through the texture sees only its least <i>h</i>. An average across the "
        "direction <i>θ</i> sees <i>h</i>(<i>θ</i>). Turn it, and see which points follow."
    )
    formula = "along a line: min <i>h</i>; &emsp; of an average: <i>h</i>(<i>θ</i>) + ½"
    source = "Hölder exponents. Bonami and Estrade (2003), Propositions 5 and 6, and Theorem 1."
    settings: ProjectionSettings

    def __init__(self, model: Model | None = None, **values: Any) -> None:
        self._solid = given_model(model) if isinstance(model, afbf.VolumeField) else None
        super().__init__(ProjectionSettings().taking(None if self._solid else model), **values)

    def _unused(self) -> set[str]:
        return super()._unused() | {"shear"} | ({"h_z", "h_xy"} if self._solid else set())

    def _script(self) -> Script:
        s, script = self.settings, Script()
        model = script.add("model", s.model_term())
        method = Call("afbf.Spectral") if s.simulator == "spectral" else None
        image = script.add("image", Call("afbf.simulate", model, 513, method=method, seed=s.seed))
        script.add("result", Call("afbf.lines_and_averages", image, window=s.window))
        angles = np.radians(fields.DEGREES).tolist()
        script.add("theory", Call("afbf.regularity", model, angles), shown=False)
        if not self._is_open("volume"):
            return script
        solid = self._solid or Call("afbf.VolumeField", Call("afbf.profiles.smooth", s.h_z, s.h_xy))
        volume = script.add("volume", Call("afbf.simulate", solid, s.size, seed=s.seed))
        seen = script.add(
            "radiograph", Call("afbf.project", volume, along=s.along, window=s.window)
        )
        script.add("angles", Written("np.radians(np.arange(-90, 91, 5))", _ANGLES.copy))
        across = script.add(
            "across", Written(_directions_across(s.along), _vectors_across, s.along)
        )
        script.add("volume_fit", Call("afbf.estimate", volume, Call("afbf.VolumeWhittle", across)))
        # A simulated radiograph has no instrument, but the aliases along the rays act as noise.
        plain = dict.fromkeys(("blur", "sharpening", "scan_lines"), False) | {"noise": True}
        script.add("radiograph_fit", Call("afbf.estimate", seen, Call("afbf.Whittle", **plain)))
        return script

    def _sidebar(self) -> Sequence[Any]:
        further = ("weight", "window", "seed")
        model = [name for name in self.settings.model_controls() if name not in further]
        return [*model, "simulator", self._folded("Weight, window and seed", *further)]

    def _body(self) -> Sequence[Any]:
        curves = self._chart("roughness", fields.lines_and_averages, "result", "theory")
        texture = self._chart("projected-texture", partial(_picture, "Texture"), "image")
        beside = [self._plots(texture, height=300, share=43)]
        return [self._beside(self._plots(curves, height=400, share=57), beside)]

    def _details(self) -> Sequence[Any]:
        charts = [
            self._chart("section", self._section, "volume", "radiograph"),
            self._chart("radiograph", partial(_picture, "Its radiograph"), "radiograph"),
        ]
        steps = "volume_fit", "radiograph_fit"
        both = self._chart("plus-a-half", volumes.radiograph_beside_volume, *steps, "angles")
        self._measured = self._dimmed_with(controls.text_pane(css_classes=["afbf-half"]), *steps)
        sliders = controls.wrapping(*map(self._control, _OF_THE_VOLUME))
        contents = controls.text_pane(_VOLUME_WORDS), sliders, self._measured
        plots = self._plots(*charts), self._plots(both, height=320)
        fold = self._fold("volume", "In three dimensions", [*charts, both], *contents, *plots)
        fold.collapsed = not (self._solid or self.settings.to_query().keys() & set(_OF_THE_VOLUME))
        return [fold]

    def _answer(self, values: Values) -> Sequence[str]:
        return afbf.explain(values["result"]).sentences if "result" in values else []

    def _draw(self, values: Values, changed: set[str]) -> None:
        if {"volume_fit", "radiograph_fit"} <= values.keys():
            self._measured.object = _difference(values["volume_fit"], values["radiograph_fit"])

    def _section(self, volume: Any, _radiograph: Any) -> Any:
        return fields.section(volume, self.settings.along)

    def _cautions(self, values: Values) -> list[str]:
        return controls.findings(values["result"]["warning"].item()) if "result" in values else []

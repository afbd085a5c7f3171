"""The Field view: a model's texture, as it is, through an instrument or through given data."""

import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import xarray as xr

import afbf
from afbf.core.errors import AFBFError
from afbf.models.base import Model, PlaneField
from afbf.plots import elements, fields, style
from afbf.widgets import controls, declared, settings
from afbf.widgets.limits import LONGEST_CONDITIONED_SIDE, LONGEST_SIDE
from afbf.widgets.model_settings import ModelSettings, model_menu
from afbf.widgets.script import Call, Name, Script, Values, Written, value_of
from afbf.widgets.view import View

_BANDS = {"simulator": "turning_bands", "epsilon": 0.005}


def _is_texture(model: Model) -> bool:
    return model.ndim == 2 and not isinstance(model, afbf.BrownianSheet)


class FieldSettings(ModelSettings):
    menus: ClassVar = {
        "family": model_menu(_is_texture),
        "simulator": declared.simulator_menu(
            "two_scale", "Simulator", "The method that draws the texture."
        ),
        "instrument": declared.INSTRUMENT,
    }
    simulator: str
    known = settings.choice(
        "nothing",
        {"Nothing": "nothing", "Scattered points": "points", "An image with a hole": "hole"},
        "Pass through",
        "Hides most or some of one field, then draws another that agrees with what is left.",
    )
    points = settings.choice(100, [3, 10, 30, 100, 300, 1000], "Points", "How many are known.")
    kriging = settings.choice(
        False,
        {"The hidden field": False, "The kriged mean and its error": True},
        "Show beside it",
        "Kriging gives the mean and standard deviation of all textures through the data. It takes "
        "some seconds.",
    )
    radius = settings.number(0.2, 0.05, 0.4, 0.01, "Hole's radius", "As a share of the side.")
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
        "Blurred and noisy, as a radiograph": {"blur": 1.0, "noise": 0.3},
        "Smoothness that varies across the image": {"family": "example_varying"},
        "Through 100 known points": {"known": "points"},
        "Filling a hole": {"known": "hole", "size": 129},
    }

    def unused(self) -> set[str]:
        used = {"points": {"points", "kriging"}, "hole": {"radius", "kriging"}}.get(self.known, ())
        return super().unused() | {"points", "radius", "kriging"}.difference(used)


def _at_points(field: xr.DataArray, count: int) -> xr.DataArray:
    return field.where(
        np.random.default_rng(0).permutation(field.size).reshape(field.shape) < count
    )


def _round_a_hole(field: xr.DataArray, radius: float) -> xr.DataArray:
    return field.where(np.hypot(field.y - 0.5, field.x - 0.5) > radius)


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
    question = "What does roughness that depends on direction look like?"
    introduction = (
        "A sum of random waves, whose smoothness <i>h</i> depends on their direction <i>θ</i>. "
        "Lower the vertical smoothness, and stripes appear across that direction."
    )
    formula = (
        "<i>f</i>(<i>ξ</i>) = <i>c</i>(<i>θ</i>) |<i>ξ</i>|<sup>−2<i>h</i>(<i>θ</i>) − 2</sup>"
    )
    source = "The spectral density. Bonami and Estrade (2003); Biermé, Moisan and Richard (2012)."
    settings: FieldSettings

    def __init__(self, model: Model | None = None, **values: Any) -> None:
        super().__init__(FieldSettings().taking(model), **values)

    def _script(self) -> Script:
        s, script = self.settings, Script()
        model = script.add("model", s.model_term())
        method, instrument = s.call_if_changed("simulator"), s.call_if_changed("instrument")
        draw = partial(Call, "afbf.simulate", model, s.size, method=method, seed=s.seed)
        subject = self._subject()
        if subject == "conditioning":
            data = script.add("data", self._known(script.add("hidden", draw())))
            script.add("result", Call("afbf.condition", model, data, method=method, seed=s.seed))
            kriged = Call("afbf.krige", model, data) if s.kriging else None
            script.add("kriged", kriged, shown=s.kriging)
            return script
        field = script.add("result", draw(instrument=instrument))
        if subject == "profiles" and self._is_open("law"):
            script.add("variogram", Call(fields.model_variogram, model), shown=False)
        elif subject == "maps":
            mapped = hasattr(value_of(s.model_term()), "maps")
            script.add("truth", Call("model.maps", s.size) if mapped else None, shown=mapped)
            script.add("maps", Call("afbf.local_maps", field))
        return script

    def _subject(self) -> str:
        """What stands beside the texture."""
        if self.settings.known != "nothing":
            return "conditioning"
        model = value_of(self.settings.model_term())
        return "profiles" if isinstance(model, PlaneField) else "maps" * _is_texture(model)

    def _known(self, field: Name) -> Written:
        s = self.settings
        if s.size > LONGEST_CONDITIONED_SIDE:
            raise AFBFError(
                f"The dashboard passes a field through data up to {LONGEST_CONDITIONED_SIDE} "
                "pixels a side. Choose a smaller size, or use afbf.condition in Python."
            )
        if s.known == "hole":
            text = f"hidden.where(np.hypot(hidden.y - 0.5, hidden.x - 0.5) > {s.radius})"
            return Written(text, _round_a_hole, field, s.radius)
        order = "np.random.default_rng(0).permutation(hidden.size).reshape(hidden.shape)"
        return Written(f"hidden.where({order} < {s.points})", _at_points, field, s.points)

    def _unused(self) -> set[str]:
        subject = self._subject()
        unused = {"profiles", "maps", "conditioning"} - {subject}
        unused |= {"camera"} if subject == "conditioning" else set()
        return super()._unused() | unused | ({"law"} if subject != "profiles" else set())

    def _arrange(self) -> None:
        super()._arrange()
        for subject, charts in self._beside_it.items():
            for chart in charts:
                chart.layout.visible = self._rows[subject].visible

    def _sidebar(self) -> Sequence[Any]:
        s = self.settings
        self._rows["camera"] = self._instrument_controls()
        further = ("weight", "shear", *s.controls("simulator"), "size", "seed")
        return [
            *(name for name in s.model_controls() if name not in further),
            self._folded("Weight, size and simulator", *further),
            self._rows["camera"],
            self._folded("Through known data", "known", "points", "radius", "kriging"),
        ]

    def _body(self) -> Sequence[Any]:
        chart = self._chart
        texture = chart("texture", self._texture, "result")
        beside = {
            "profiles": [(chart("hurst", partial(_profile, "hurst"), "model", "result"), 38)],
            "maps": [
                (chart("true-maps", _true_maps, "truth"), 29),
                (chart("local-maps", _measured_maps, "maps", "truth"), 29),
            ],
            "conditioning": [
                (chart("known", _bare(fields.known_data), "data"), 20),
                (chart("kriged-mean", _bare(_mean_or_hidden), "kriged", "hidden"), 20),
                (chart("kriged-sd", _bare(_sd_or_difference), "kriged", "hidden", "result"), 20),
            ],
        }
        for subject, charts in beside.items():
            rows = [self._plots(own, height=7 * share, share=share) for own, share in charts]
            self._rows[subject] = controls.column(*rows)
        self._beside_it = {name: [own for own, _ in charts] for name, charts in beside.items()}
        large = self._plots(texture, height=420, share=60)
        return [self._beside(large, [self._rows[subject] for subject in beside])]

    def _details(self) -> Sequence[Any]:
        charts = [
            self._chart("weight", partial(_profile, "topothesy"), "model", "result"),
            self._chart("variogram", fields.variogram, "variogram"),
        ]
        title = "The weight c(θ) and the variogram"
        self._rows["law"] = self._fold("law", title, charts, self._plots(*charts))
        return [self._rows["law"]]

    def _answer(self, values: Values) -> Sequence[str]:
        return afbf.explain(values["model"]).sentences if "model" in values else []

    def _texture(self, field: xr.DataArray) -> Any:
        title = (
            "Texture" if self.settings.known == "nothing" else "A texture through the known data"
        )
        # A field's unit is arbitrary, and a colour bar that changes lays out the whole page again.
        return (
            elements.image(field, title, colorbar=False)
            if field.ndim == 2
            else fields.section(field, "z")
        )

    def _cautions(self, values: Values) -> list[str]:
        own = values["result"].attrs.get("warning", "") if "result" in values else ""
        maps = controls.findings(values["maps"]["warning"].item()) if "maps" in values else []
        return [*own.splitlines(), *(f"local_maps: {line}" for line in maps)]

    def _more_downloads(self) -> list[tuple[str, str, Callable[[], bytes]]]:
        def picture() -> bytes:
            field = self._values["result"]
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "field.png")
                afbf.write_image(field[len(field) // 2] if field.ndim == 3 else field, path)
                return path.read_bytes()

        return [("Download image (PNG)", "afbf-field.png", picture)]


def _profile(name: str, model: Model, _drawn_after: xr.DataArray) -> Any:
    draw = fields.model_panels(model).get(name)
    return draw() if draw else f"This model states no {'h(θ)' if name == 'hurst' else 'c(θ)'}."


def _hurst_limits(truth: xr.Dataset | None) -> tuple[float, float]:
    """One colour scale for the truth and its estimate, with room for the estimate's scatter."""
    if truth is None:
        return 0, 1
    return truth["hurst"].min().item() - 0.1, truth["hurst"].max().item() + 0.1


def _true_maps(truth: xr.Dataset | None) -> Any:
    if truth is None:
        return "This model states no maps of its own."
    return fields.hurst_and_stripes(truth, "True h, and the stripes", _hurst_limits(truth))


def _measured_maps(maps: xr.Dataset, truth: xr.Dataset | None) -> Any:
    return fields.hurst_and_stripes(maps, "As local_maps measures them", _hurst_limits(truth))


def _mean_or_hidden(kriged: xr.Dataset | None, hidden: xr.DataArray) -> Any:
    return fields.kriged_mean(kriged) if kriged else elements.image(hidden, "The hidden field")


def _sd_or_difference(kriged: xr.Dataset | None, hidden: xr.DataArray, field: xr.DataArray) -> Any:
    if kriged:
        return fields.kriged_sd(kriged)
    return elements.image(abs(field - hidden), "How far the two differ", cmap=style.SEQUENTIAL)


def _bare(draw: Callable[..., Any]) -> Callable[..., Any]:
    """Without axes, which would take half of a small plot."""
    return lambda *values: draw(*values).opts(xaxis=None, yaxis=None)

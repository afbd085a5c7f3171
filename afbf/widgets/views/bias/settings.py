"""The controls of the Bias and variance view, and the study that they describe."""

import math
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import param

import afbf
from afbf.core.descriptions import Declaration, describe
from afbf.core.errors import AFBFError
from afbf.core.parameters import Parameter
from afbf.models.base import Model, require_model
from afbf.plots.style import sentence
from afbf.widgets import declared, settings
from afbf.widgets.model_settings import slider

_SIZES = [65, 129, 257, 513]
_MOST_STEPS = 19
STATISTICS = {"bias": "Bias", "std": "Standard deviation", "variance": "Variance", "rmse": "RMSE"}
#: Biermé and Richard's own fields, on which their estimator does well.
PAPERS_SETTING = {"simulator": "spectral", "size": 513}


class Axis(NamedTuple):
    """What a map can vary. An axis of a kind's parameter also chooses that `kind`."""

    label: str
    key: str
    kind: str | None = None
    parameter: Parameter | None = None


def _reads_plane_fields(estimator: Declaration) -> bool:
    return estimator.build().truth(afbf.two_cone(0.7, 0.5)).size > 0


class BiasSettings(settings.Settings):
    menus: ClassVar = {
        "estimator": declared.Menu(
            "estimator",
            "radon",
            "Estimator",
            "Radon reads h from the image's projections. Whittle fits the whole spectrum, here "
            "with one h for each of the two cones.",
            offers=_reads_plane_fields,
            fixed={"whittle": {"sectors": 2, "harmonics": None, "rotation": 0}},
        ),
        "simulator": declared.simulator_menu(
            "true_field",
            "Fields from",
            "A simulator's errors pass into the estimates. The true field is sampled by two-scale.",
            own={"The true field": "true_field"},
        ),
        "instrument": declared.INSTRUMENT,
    }
    axes: ClassVar[dict[str, Axis]]
    estimator: str
    simulator: str
    x: str
    y: str
    steps = settings.choice(9, [3, 5, 9, _MOST_STEPS], "Steps", "How many values a range takes.")
    h_h = slider("two_cone", "h_h", 0.7)
    h_v = slider("two_cone", "h_v", 0.5)
    size = settings.size(257, _SIZES)
    target = settings.choice(
        "h",
        {"Horizontal h (0°)": "h", "Vertical h (90°)": "v", "Their difference": "difference"},
        "Of the estimate of",
        "Which of the two estimates the maps describe.",
    )
    statistic = settings.choice(
        "bias",
        {label: name for name, label in STATISTICS.items()},
        "Show",
        "The bias is the mean error, and the standard deviation (SD) its scatter. The RMSE counts "
        "both.",
    )
    log = param.Boolean(
        False, label="Logarithmic colours", doc="Shows sizes that differ by factors of ten."
    )
    rival: str
    samples = settings.choice(
        20, [5, 10, 20, 50, 100, 300, 1000], "Fields per cell", "How many a Monte Carlo run draws."
    )
    seed = settings.seed()
    sampled = param.Boolean(False, doc="Whether the Monte Carlo sweep is wanted.")
    column, row = (
        settings.number(-1, -1, _MOST_STEPS - 1, 1, label, "The chosen cell; −1 for the default.")
        for label in ("Column", "Row")
    )

    presets: ClassVar = {
        "Radon on true fields": {},
        "Whittle on true fields": {"estimator": "whittle"},
        "Radon against Whittle": {"rival": "whittle", "statistic": "rmse", "log": True, "steps": 5},
        "Every estimator": {"y": "estimator"},
        "Radon under blur and noise": {"x": "blur", "y": "noise", "steps": 5},
        "Whittle under blur and noise": {
            "estimator": "whittle",
            "x": "blur",
            "y": "noise",
            "steps": 5,
        },
        "Radon paper, Table 2: spectral": {"y": "subsample", **PAPERS_SETTING},
        "Turning bands bias Radon": {"simulator": "turning_bands", "y": "epsilon"},
    }

    _given: dict[str, Any] | None = None

    @classmethod
    def declared_settings(cls, offered: dict[str, dict[str, Declaration]]) -> dict[str, Any]:
        """Any numeric parameter of a kind on offer can also be an axis."""
        axes = {
            "h_h": Axis(str(cls.param["h_h"].label), "model.h_h"),
            "h_v": Axis(str(cls.param["h_v"].label), "model.h_v"),
            "size": Axis("Image size N", "shape"),
            "estimator": Axis("Estimator", "estimator"),
        }
        for part, menu in cls.menus.items():
            for kind, owner in offered[part].items():
                for name, own in menu.parameters(owner).items():
                    if declared.is_numeric(parameter := owner.parameters[own]):
                        label = f"{owner.label.split(' (')[0]}: {parameter.label}"
                        axes[name] = Axis(sentence(label), f"{part}.{own}", kind, parameter)
        options = {axis.label: name for name, axis in axes.items()}
        rivals = {"Its spread or its bias": "none"} | {
            own.label.split(" (")[0]: kind
            for kind, own in offered["estimator"].items()
            if declared.predicts(own)
        }
        doc = "Another estimator's predicted map, on the same colour scale."
        return super().declared_settings(offered) | {
            "rival": settings.choice("none", rivals, "Beside it", doc),
            "axes": axes,
            "x": settings.choice("h_h", options, "Across the map", "What changes left to right."),
            "y": settings.choice("h_v", dict(options), "Up the map", "What changes upwards."),
        }

    def taking(self, model: Model | None) -> Self:
        """Study `model` in place of the two-cone family."""
        if model is None:
            return self
        self._given = describe(require_model(model))
        others = {a.label: name for name, a in self.axes.items() if not a.key.startswith("model")}
        self.param["x"].objects, self.param["y"].objects = others, dict(others)
        self.set(x="size", y="estimator")
        return self

    def _kind(self, part: str) -> str:
        """The kind of estimator or simulator in use: an axis overrules the menu."""
        own = [
            self.axes[n].kind for n in (self.x, self.y) if self.axes[n].key.startswith(f"{part}.")
        ]
        return str(own[0] if own else getattr(self, part))

    def unused(self) -> set[str]:
        unused = {self.x, self.y} | ({"h_h", "h_v"} if self._given else set())
        keys = {self.axes[name].key for name in (self.x, self.y)}
        for part in ("estimator", "simulator"):
            used = set() if part in keys else set(self.parameters(part, self._kind(part)))
            if not any(key.startswith(part) for key in keys):
                used.add(part)
            unused |= set(self.controls(part)) - used
        if any(key.startswith("estimator") for key in keys):
            unused.add("rival")
        if not any(self._is_range(name) for name in (self.x, self.y)):
            unused.add("steps")
        return unused

    def _is_range(self, name: str) -> bool:
        return isinstance(self.param[name], param.Number)

    def axis_values(self, name: str) -> list[Any]:
        if name == "estimator":
            return self._estimators()
        if name in ("h_h", "h_v"):
            edge = 0.05 if self.steps > 9 else 0.1 if self.steps > 3 else 0.2
            return np.linspace(edge, 1 - edge, self.steps).round(10).tolist()
        if self._is_range(name):
            values = np.linspace(*settings.bounds(self.param[name]), self.steps)
            whole = isinstance(self.param[name], param.Integer)
            shown = np.unique(values.round().astype(int) if whole else values.round(4)).tolist()
        else:
            shown = sorted(self.param[name].objects)
        parameter = self.axes[name].parameter
        return [parameter.argument(value) for value in shown] if parameter else shown

    def _estimators(self) -> list[dict[str, Any]]:
        """Radon at each subsampling, then every other estimator that reads h by direction."""
        radon = [
            {"kind": "radon", "subsample": n, "label": f"Radon ν={n}"}
            for n in self.axis_values("subsample")
        ]
        return radon + [
            self.description("estimator", kind) | {"label": own.label.split(" (")[0]}
            for kind, own in self.offered["estimator"].items()
            if kind != "radon" and "angle" in own.build().truth(afbf.isotropic(0.5)).dims
        ]

    def predicts(self, only: tuple[int, int] | None = None) -> bool:
        """Whether any estimator of the study, or that of its one cell, predicts its moments."""
        study = self.study(0, only)
        estimators = study["axes"].get("estimator") or [study["estimator"]]
        return any(declared.predicts(self.offered["estimator"][own["kind"]]) for own in estimators)

    def rival_study(self) -> dict[str, Any] | None:
        """The prediction for the estimator beside this one. There is none if an axis varies it."""
        if self.rival == "none" or "rival" in self.unused():
            return None
        return self.study(0) | {"estimator": self.description("estimator", self.rival)}

    def estimator_name(self, kind: str | None = None) -> str:
        if kind is None and "estimator" in (self.x, self.y):
            return "The estimator"
        return self.offered["estimator"][kind or self._kind("estimator")].label.split(" (")[0]

    def aliases_radon(self) -> bool:
        """Whether Radon is shown on point samples of the field, where it does worst."""
        shown = {self._kind("estimator"), self.rival}
        on_points = self._kind("simulator") in ("true_field", "two_scale")
        return on_points and ("radon" in shown or "estimator" in (self.x, self.y))

    def cell(self) -> tuple[int, int]:
        """(column, row) of the chosen cell: by default one to the right of the middle."""
        columns, rows = len(self.axis_values(self.x)), len(self.axis_values(self.y))
        column = self.column if 0 <= self.column < columns else math.ceil(0.7 * (columns - 1))
        return column, self.row if 0 <= self.row < rows else rows // 2

    def study(self, samples: int, only: tuple[int, int] | None = None) -> dict[str, Any]:
        """The sweep's description, or that of its one cell (column, row)."""
        across, up = self.axes[self.x], self.axes[self.y]
        parts = [axis.key.partition(".")[0] for axis in (across, up)]
        if across == up or (parts[0] == parts[1] and across.kind != up.kind):
            raise AFBFError("The two axes vary the same thing. Choose another for one of them.")
        simulator = self._kind("simulator")
        study: dict[str, Any] = {
            "format": 1,
            **({"seed": self.seed, "samples": samples, "keep_estimates": True} if samples else {}),
            "shape": self.size,
            "model": dict(self._given or {"kind": "two_cone", "h_h": self.h_h, "h_v": self.h_v}),
            "simulator": {"kind": simulator},
            "estimator": self.description("estimator", self._kind("estimator")),
        }
        if simulator != "true_field":
            study["simulator"] = self.description("simulator", simulator)
        if len(instrument := self.description("instrument")) > 1 or "instrument" in parts:
            study["instrument"] = instrument
        study["axes"] = {}
        for position, name in enumerate((self.x, self.y)):
            key, values = self.axes[name].key, self.axis_values(name)
            study["axes"][key] = values if only is None else [values[only[position]]]
            part, _, parameter = key.partition(".")
            (study[part] if parameter else study).pop(parameter or part, None)
        return study

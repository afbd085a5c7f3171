"""The controls of the Bias and variance view, and the study they describe."""

import math
from typing import Any, ClassVar

import numpy as np
import param

from afbf.core.descriptions import describe
from afbf.core.errors import AFBFError
from afbf.models.base import Model, require_model
from afbf.widgets import model_settings as shared
from afbf.widgets import settings

#: setting: (the study's key, the axis label)
AXES = {
    "h_h": ("model.h_h", "horizontal smoothness hₕ"),
    "h_v": ("model.h_v", "vertical smoothness hᵥ"),
    "size": ("shape", "image size N"),
    "subsample": ("estimator.subsample", "subsampling ν"),
    "estimator": ("estimator", "estimator"),
    "epsilon": ("simulator.epsilon", "band spacing ε"),
}
SIZES = [65, 129, 257, 513]
_SUBSAMPLES = [0, 1, 2, 3]
_ESTIMATORS = [
    *({"kind": "radon", "subsample": n, "label": f"Radon ν={n}"} for n in _SUBSAMPLES),
    {"kind": "whittle", "sectors": 2, "label": "Whittle"},
]
_AXIS_OPTIONS = {label[0].upper() + label[1:]: name for name, (_, label) in AXES.items()}


class BiasSettings(settings.Settings):
    estimator = settings.choice(
        "radon",
        {"Radon (Biermé–Richard)": "radon", "Whittle, 2 sectors": "whittle"},
        "Estimator",
        "Radon reads h from the image's projections. Whittle fits the whole spectrum.",
    )
    subsample = settings.choice(
        0, _SUBSAMPLES, "Subsampling ν", "Radon keeps every 2^ν-th point: less bias, more variance."
    )
    simulator = settings.choice(
        "true_field",
        {"The true field": "true_field", **shared.SIMULATORS},
        "Fields from",
        "A simulator's errors pass into the estimates. The true field is sampled by two-scale.",
    )
    epsilon = shared.epsilon_slider(0.02)
    x = settings.choice("h_h", _AXIS_OPTIONS, "Across the map", "What changes from left to right.")
    y = settings.choice("h_v", _AXIS_OPTIONS, "Up the map", "What changes from bottom to top.")
    steps = settings.choice(9, [3, 5, 9, 19], "Steps in h", "How many values of h an axis takes.")
    h_h = shared.hurst_slider(
        0.7, "Horizontal smoothness hₕ", "of the waves that run left to right"
    )
    h_v = shared.hurst_slider(0.5, "Vertical smoothness hᵥ", "of the waves that run up and down")
    size = settings.size(257, SIZES)
    target = settings.choice(
        "h",
        {"hₕ (θ = 0°)": "h", "hᵥ (θ = 90°)": "v", "The difference hₕ − hᵥ": "difference"},
        "Show the error of",
        "Which of the two estimates the maps describe.",
    )
    samples = settings.choice(
        20,
        [5, 10, 20, 50, 100, 300, 1000],
        "Fields per cell",
        "How many the Monte Carlo run draws.",
    )
    seed = settings.seed()
    sampled = param.Boolean(False, doc="Whether the Monte Carlo sweep is wanted.")
    column = settings.number(-1, -1, 18, 1, "Column", "The chosen cell; −1 for the default.")
    row = settings.number(-1, -1, 18, 1, "Row", "The chosen cell; −1 for the default.")

    presets: ClassVar = {
        "Radon on true fields": {},
        "Whittle on true fields": {"estimator": "whittle"},
        "Radon against Whittle": {"y": "estimator"},
        "Radon paper, Table 2: spectral": {"simulator": "spectral", "y": "subsample", "size": 513},
        "Turning bands bias Radon": {"simulator": "turning_bands", "y": "epsilon"},
    }

    _given: dict[str, Any] | None = None

    def take(self, model: Model) -> None:
        """Study `model` in place of the two-cone family."""
        self._given = describe(require_model(model))
        others = {label: name for label, name in _AXIS_OPTIONS.items() if name[:2] != "h_"}
        self.param["x"].objects, self.param["y"].objects = others, dict(others)
        self.set(x="size", y="estimator")

    def unused(self) -> set[str]:
        axes = {self.x, self.y}
        unused = set(axes)
        if self._given is not None:
            unused |= {"h_h", "h_v"}
        if not axes & {"h_h", "h_v"}:
            unused.add("steps")
        if "estimator" in axes or self.estimator != "radon":
            unused.add("subsample")
        if self.simulator != "turning_bands":
            unused.add("epsilon")
        return (
            unused
            | ({"estimator"} if "subsample" in axes else set())
            | ({"simulator"} if "epsilon" in axes else set())
        )

    def axis_values(self, name: str) -> list[Any]:
        if name in ("h_h", "h_v"):
            edge = 0.05 if self.steps > 9 else 0.1 if self.steps > 3 else 0.2
            return np.linspace(edge, 1 - edge, self.steps).round(10).tolist()
        lists: dict[str, list[Any]] = {
            "size": SIZES,
            "subsample": _SUBSAMPLES,
            "estimator": _ESTIMATORS,
            "epsilon": shared.EPSILONS,
        }
        return lists[name]

    def cell(self) -> tuple[int, int]:
        """(column, row) of the chosen cell: by default one to the right of the middle."""
        columns, rows = len(self.axis_values(self.x)), len(self.axis_values(self.y))
        column = self.column if 0 <= self.column < columns else math.ceil(0.7 * (columns - 1))
        return column, self.row if 0 <= self.row < rows else rows // 2

    def study(self, samples: int, only: tuple[int, int] | None = None) -> dict[str, Any]:
        """The sweep's description, or that of its one cell (column, row)."""
        axes = {self.x, self.y}
        if len(axes) == 1 or axes == {"estimator", "subsample"}:
            raise AFBFError("The two axes vary the same thing. Choose another for one of them.")
        estimator: dict[str, Any] = {"kind": "radon", "subsample": self.subsample}
        if self.estimator == "whittle" and "subsample" not in axes:
            estimator = {"kind": "whittle", "sectors": 2}
        simulator: dict[str, Any] = {"kind": self.simulator}
        if self.simulator == "turning_bands" or "epsilon" in axes:
            simulator = {"kind": "turning_bands", "epsilon": self.epsilon}
        study: dict[str, Any] = {
            "format": 1,
            **({"seed": self.seed, "samples": samples, "keep_estimates": True} if samples else {}),
            "shape": self.size,
            "model": dict(self._given or {"kind": "two_cone", "h_h": self.h_h, "h_v": self.h_v}),
            "simulator": simulator,
            "estimator": estimator,
            "axes": {},
        }
        for position, name in enumerate((self.x, self.y)):
            key, values = AXES[name][0], self.axis_values(name)
            study["axes"][key] = values if only is None else [values[only[position]]]
            part, _, parameter = key.partition(".")
            (study[part] if parameter else study).pop(parameter or part, None)
        return study

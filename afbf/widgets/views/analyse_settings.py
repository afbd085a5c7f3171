"""The controls of the Analyse view, and the calls they describe."""

import re
from typing import Any

import param

from afbf.core.errors import AFBFError
from afbf.widgets import settings
from afbf.widgets.script import Call

EXAMPLES = {
    "cones": Call("afbf.two_cone", 0.6, 0.4),
    "smooth": Call(
        "afbf.AFBF", Call("afbf.profiles.smooth", 0.6, 0.35, rotation=Call("radians", 30))
    ),
    "isotropic": Call("afbf.isotropic", 0.5),
}
FILE_OPTIONS = [
    "page",
    "variable",
    "decimal",
    "separator",
    "layout",
    "labels",
    "pixel_width",
    "pixel_height",
]
_AUTO = {"Detect": "auto"}
_LONGEST = 1000.0
_NUMBER = re.compile(r"-?\d+(\.\d*)?(e[-+]?\d+)?")


def _wavelength(label: str) -> Any:
    doc = "The range of scales to fit; 0 chooses it for you. Or drag across the spectrum."
    return settings.number(0.0, 0, _LONGEST, 0.5, label, doc)


def _pixel(label: str) -> Any:
    return settings.number(0.0, 0, 1e9, 0.1, label, "In any unit; 0 takes it from the file.")


class AnalyseSettings(settings.Settings):
    example = settings.choice(
        "cones",
        {
            "Two cones (0.6, 0.4)": "cones",
            "Smooth, turned by 30°": "smooth",
            "Isotropic 0.5": "isotropic",
        },
        "Or a simulated example",
        "A field whose true h(θ) is known, to see how close the estimate comes.",
    )
    estimator = settings.choice(
        "sectors",
        {"Whittle, in sectors": "sectors", "Whittle, smooth curve": "smooth", "Radon": "radon"},
        "Estimator",
        "Whittle fits the whole spectrum and is the more accurate. Radon is the paper's method.",
    )
    sectors = settings.number(
        6, 1, 18, 1, "Directions (sectors)", "More give more detail and wider intervals."
    )
    harmonics = settings.number(
        2, 1, 4, 1, "Detail of the curve (harmonics)", "The order of the Fourier series in 2θ."
    )
    rotation = settings.number(
        0, -90, 90, 1, "Turn the sectors (°)", "Lines their edges up with those of the texture."
    )
    subsample = settings.number(1, 0, 4, 1, "Subsampling ν", "Radon keeps every 2^ν-th point.")
    pixels = settings.choice(
        "point",
        {
            "Point samples": "point",
            "Averages over the pixel": "average",
            "Band-limited": "bandlimited",
        },
        "Pixels are",
        "Probes take point samples, detectors average, and resampled images are band-limited.",
    )
    noise = settings.choice(
        "auto",
        {**_AUTO, "Fit it": "yes", "None": "no"},
        "White noise σ",
        "Noise makes h look too low unless it is fitted.",
    )
    shortest = _wavelength("Shortest wavelength (pixels; 0 = auto)")
    longest = _wavelength("Longest wavelength (pixels; 0 = auto)")
    maps = param.Boolean(
        False, label="Show local maps", doc="Also map h and direction in a sliding window."
    )
    region = param.String("", doc="The outline's vertices, as x y x y ….")
    page = settings.number(
        -1, -1, 100_000, 1, "Page", "Which page or frame, from 0; −1 if there is one."
    )
    variable = param.String("", label="Variable", doc="Which array, if the file holds several.")
    decimal = settings.choice(
        "auto", {**_AUTO, "Point": ".", "Comma": ","}, "Decimal mark", "For text files."
    )
    separator = settings.choice(
        "auto",
        {**_AUTO, "Tab": "\t", "Comma": ",", "Semicolon": ";", "Bar": "|", "Spaces": " "},
        "Separator",
        "For text files.",
    )
    layout = settings.choice(
        "auto", {**_AUTO, "Matrix": "matrix", "x y z columns": "xyz"}, "Layout", "For text files."
    )
    labels = settings.choice(
        "auto",
        {**_AUTO, "None": "none", "Rows": "rows", "Columns": "columns", "Both": "both"},
        "Numeric labels",
        "Whether the first column or row of a text matrix holds labels.",
    )
    pixel_width, pixel_height = _pixel("Pixel width"), _pixel("Pixel height")

    def _check(self, name: str, value: Any) -> None:
        super()._check(name, value)
        if name == "region" and not all(map(_NUMBER.fullmatch, value.split())):
            raise AFBFError("region must be a list of numbers. Draw it again.")

    def unused(self) -> set[str]:
        whittle = {"pixels", "noise", "shortest", "longest"}
        used = {"sectors": {"sectors", "rotation", *whittle}, "smooth": {"harmonics", *whittle}}
        return {"sectors", "rotation", "harmonics", "subsample", *whittle} - used.get(
            self.estimator, {"subsample"}
        )

    def whittle_options(self) -> dict[str, Any]:
        if self.estimator == "radon":
            return {}
        chosen = self.shortest or self.longest
        return {
            "scales": (self.shortest or 1, self.longest or 256) if chosen else None,
            "noise": {"yes": True, "no": False}.get(self.noise),
            "pixels": None if self.pixels == "point" else self.pixels,
        }

    def estimator_call(self) -> Call:
        if self.estimator == "radon":
            return Call("afbf.Radon", subsample=self.subsample)
        turn = Call("radians", self.rotation) if self.rotation else None
        shape: dict[str, Any] = {"sectors": self.sectors, "rotation": turn}
        if self.estimator == "smooth":
            shape = {"harmonics": self.harmonics}
        return Call("afbf.Whittle", **shape, **self.whittle_options())

    def file_options(self) -> dict[str, Any]:
        choices = {
            name: getattr(self, name) for name in ("decimal", "separator", "layout", "labels")
        }
        width, height = self.pixel_width or self.pixel_height, self.pixel_height or self.pixel_width
        return {
            **{name: value for name, value in choices.items() if value != "auto"},
            "page": self.page if self.page >= 0 else None,
            "variable": self.variable or None,
            "pixel_size": (height, width) if width else None,
        }

    def outline(self) -> tuple[list[float], list[float]]:
        numbers = [float(word) for word in self.region.split()]
        return numbers[::2], numbers[1::2]

    def set_scales(self, one: float, other: float) -> None:
        shortest, longest = sorted(round(min(max(end, 1.0), _LONGEST), 1) for end in (one, other))
        self.set(shortest=shortest, longest=longest)

"""The controls of the Analyse view, and the calls that they describe."""

import builtins
import re
from typing import Any

import param

from afbf.analysis.region_forms import regions_from_text
from afbf.analysis.table import LEADING, MEASURES
from afbf.core.descriptions import Declaration, declaration
from afbf.core.errors import AFBFError
from afbf.widgets import settings
from afbf.widgets.declared import Menu
from afbf.widgets.script import Call

EXAMPLES = {
    "cones": Call("afbf.two_cone", 0.6, 0.4),
    "smooth": Call(
        "afbf.AFBF", Call("afbf.profiles.smooth", 0.6, 0.35, rotation=Call("radians", 30))
    ),
    "isotropic": Call("afbf.isotropic", 0.5),
}
VOLUME_EXAMPLE = Call("afbf.examples.volume", 0.7, 0.3, tilt=Call("radians", 30))
#: What only the readers of images take.
_OF_IMAGE_FILES = ("decimal", "separator", "layout", "labels", "mirror_to")
FILE_OPTIONS = (
    *("pixel_width", "pixel_height", "slice_step", "pixel_units", "page", "variable", "missing"),
    *("mirror_to", "decimal", "separator", "layout", "labels"),
)
SCALES = ("shortest", "longest", "scale_units")
STUDY_OPTIONS = ("fit_all", "primary", "covariates")
PAGES = {"Image": "image", "Spectra": "spectra", "Local maps": "maps", "Table and groups": "study"}
#: Whittle's arguments for which links have settings of their own, from before declarations.
_RELEASED = ("sectors", "harmonics", "rotation", "scales", "units", "noise", "pixels")
_WHITTLE = {"Whittle": "sectors", "Whittle, smooth curve": "smooth"}
_AUTO = {"Detect": "auto"}
_LENGTHS = {unit: unit for unit in ("nm", "µm", "mm", "m", "km")}
_LONGEST = 100_000.0
#: Whittle itself stops at what the image holds, and larger values would only make it slower.
_LONGEST_PIXELS = 256
_NUMBER = re.compile(r"-?\d+(\.\d*)?(e[-+]?\d+)?")


def _measures_images(declared: Declaration) -> bool:
    """Whittle has entries of its own, and the sheet's estimator a view of its own."""
    return declared.kind not in ("whittle", "sheet_axes") and declared.build().ndim == 2


def _wavelength(label: str) -> Any:
    doc = "The range of scales to fit; 0 chooses it for you. Or drag across the spectrum."
    return settings.number(0.0, 0, _LONGEST, 0.5, label, doc)


def _pixel(label: str) -> Any:
    return settings.number(0.0, 0, 1e9, 0.1, label, "0 takes it from the file.")


def instrument_terms() -> list[str]:
    """The settings for whatever else Whittle declares, such as its blur."""
    return [name for name in declaration("whittle").parameters if name not in _RELEASED]


class AnalyseSettings(settings.Settings):
    menus = {  # noqa: RUF012
        "estimator": Menu(
            "estimator",
            "sectors",
            "Estimator",
            "Whittle fits the whole spectrum and the instrument, and is the most accurate.",
            own=_WHITTLE,
            offers=_measures_images,
        )
    }
    estimator: str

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
    volume = param.Boolean(
        False,
        label="Read each file as a volume",
        doc="Its pages are the slices of one object, as in micro-CT, and h is fitted in every "
        "direction of space. Without a file, this shows a simulated volume.",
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
    # After `sectors` and `rotation`, since setting those changes it and links apply in this order.
    shape = settings.choice(
        "auto",
        {"Found from the data": "auto", "Equal sectors": "sectors"},
        "Shape of h(θ)",
        "By default the data choose between a constant, smooth curves and steps.",
    )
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
    shortest = _wavelength("Shortest wavelength (0 = auto)")
    longest = _wavelength("Longest wavelength (0 = auto)")
    scale_units = settings.choice(
        "pixel",
        {"pixels": "pixel", **_LENGTHS},
        "Unit of those wavelengths",
        "With a unit of length, images whose pixels differ are fitted over the same scales.",
    )
    maps = param.Boolean(
        False,
        label="Always make local maps",
        doc="Puts them in the netCDF download even while their page is closed.",
    )
    fit_all = param.Boolean(
        True, label="Fit h in every image", doc="Without the fits, the measurements come sooner."
    )
    thumbnails = param.Boolean(
        True, label="Show the images in reports", doc="Leave them out of a report that you share."
    )
    primary = settings.choice(
        "",
        {"None": ""} | {MEASURES[name][0]: name for name in LEADING},
        "Primary measure",
        "Choose it before you see the results. Its p-value is then not adjusted for the others.",
    )
    covariates = param.String(
        "", label="Adjust for", doc="Other columns of the groups' sheet, such as: age, site"
    )
    psd = param.Boolean(
        False, label="Spectrum as a PSD", doc="C(q) against q = 2π/λ, as in surface metrology."
    )
    level = settings.number(
        50, 0, 100, 1, "Level (%)", "The value shown as mid-grey. It does not change the fit."
    )
    window = settings.number(
        100, 1, 100, 1, "Window (%)", "The range from black to white. It does not change the fit."
    )
    page_shown = settings.choice("image", PAGES, "Page", "Which page is open.")
    region = param.String(
        "", doc="One outline in the image's coordinates, as x y x y …. It becomes one of `regions`."
    )
    regions = param.String(
        "",
        label="Regions, in pixels",
        doc="One a line, counted from 0 at the top left: “name: top bottom left right”, or “name: "
        "column,row column,row …” for a polygon. “name @ file: …” keeps it to one file.",
    )
    region_shown = param.String("", doc="The name of the region on show. By default, the first.")
    page = settings.number(
        -1, -1, 100_000, 1, "Page or frame", "Which one, from 0; −1 if there is one."
    )
    variable = param.String(
        "", label="Channel or variable", doc="Which one, by name, if the file holds several."
    )
    missing = param.String(
        "",
        label="Values that mean no data",
        doc="Such as -9999, with spaces between several. “none” says that there are none.",
    )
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
    mirror_to = settings.choice(
        "auto",
        {"As in the file": "auto", "Left": "left", "Right": "right"},
        "Mirror views to one side",
        "For DICOM radiographs. Left and right views have directions of opposite sign.",
    )
    pixel_width, pixel_height = _pixel("Pixel width"), _pixel("Pixel height")
    slice_step = settings.number(
        0.0, 0, 1e9, 0.1, "Distance between slices", "With a pixel width given, 0 means the same."
    )
    pixel_units = settings.choice(
        "", {"none": "", **_LENGTHS}, "Unit of the pixel size", "For a pixel size given here."
    )

    @classmethod
    def declared_settings(cls, offered: dict[str, dict[str, Declaration]]) -> dict[str, Any]:
        whittle = declaration("whittle").parameters
        made = super().declared_settings(offered)
        made |= {name: settings.from_parameter(whittle[name]) for name in instrument_terms()}
        # Links have always been able to ask for more subsampling than Radon declares.
        declared = made["subsample"]
        return made | {"subsample": settings.number(1, 0, 4, 1, declared.label, declared.doc)}

    def set(self, **values: Any) -> None:
        """Asking for sectors means equal sectors, and asking for maps opens their page."""
        implied = {"shape": "sectors"} if values.keys() & {"sectors", "rotation"} else {}
        if values.get("maps") is True and not self.maps:
            implied["page_shown"] = "maps"
        super().set(**implied | values)

    def to_query(self) -> dict[str, str]:
        """With the defaults that `set` would otherwise change when the link is opened."""
        query = super().to_query()
        if query.keys() & {"sectors", "rotation"}:
            query["shape"] = self.shape
        return query | ({"page_shown": self.page_shown} if self.maps else {})

    def _check(self, name: str, value: Any) -> None:
        super()._check(name, value)
        if name == "region" and not all(map(_NUMBER.fullmatch, value.split())):
            raise AFBFError("region must be a list of numbers. Draw it again.")
        if name == "regions":
            regions_from_text(value)

    @property
    def by_whittle(self) -> bool:
        return self.volume or self.estimator in _WHITTLE.values()

    def unused(self) -> builtins.set[str]:
        used = {
            "shape": self.estimator == "sectors",
            "harmonics": self.estimator == "smooth",
            "psd": self.page_shown == "spectra",
            "maps": self.page_shown == "maps" or self.maps,
            **dict.fromkeys(STUDY_OPTIONS, self.page_shown == "study"),
            **dict.fromkeys(("level", "window"), self.page_shown == "image"),
            **dict.fromkeys(("sectors", "rotation"), self.estimator == self.shape),
        }
        shared = ("pixels", "noise", *SCALES, *instrument_terms())
        used |= dict.fromkeys(shared, self.by_whittle)
        used["slice_step"] = self.volume
        if self.volume:
            of_images = (*self.controls("estimator"), *_OF_IMAGE_FILES, *instrument_terms())
            of_images += ("example", "shape", "sectors", "rotation", "harmonics", "pixels")
            used |= dict.fromkeys((*of_images, "psd", "maps", "scale_units"), False)
            used |= dict.fromkeys(declaration("volume_whittle").parameters, True)
        return super().unused() | {name for name, in_use in used.items() if not in_use}

    def whittle_options(self) -> dict[str, Any]:
        if not self.by_whittle:
            return {}
        whittle = declaration("whittle")
        terms = {n: whittle.parameters[n].argument(getattr(self, n)) for n in instrument_terms()}
        options = {
            "noise": {"yes": True, "no": False}.get(self.noise),
            "pixels": None if self.pixels == "point" else self.pixels,
            **{
                name: value
                for name, value in terms.items()
                if value != whittle.arguments[name].default
            },
        }
        if self.volume:
            taken = declaration("volume_whittle").parameters
            options = {name: value for name, value in options.items() if name in taken}
        if not (self.shortest or self.longest):
            return options
        if self.scale_units == "pixel" or self.volume:
            return {"scales": (self.shortest or 1, self.longest or _LONGEST_PIXELS), **options}
        if not (self.shortest and self.longest):
            raise AFBFError(
                f"Give both the shortest and the longest wavelength in {self.scale_units}."
            )
        return {"scales": (self.shortest, self.longest), "units": self.scale_units, **options}

    def estimator_call(self) -> Call:
        if self.volume:
            return Call("afbf.VolumeWhittle", **self.whittle_options())
        if not self.by_whittle:
            return self.call("estimator")
        shape: dict[str, Any] = {}
        if self.estimator == "smooth":
            shape = {"harmonics": self.harmonics}
        elif self.shape == "sectors":
            turn = Call("radians", self.rotation) if self.rotation else None
            shape = {"sectors": self.sectors, "rotation": turn}
        return Call("afbf.Whittle", **shape, **self.whittle_options())

    def measure_options(self) -> dict[str, Any]:
        """The measurements are over the scales of the fit, if those were chosen."""
        chosen = self.whittle_options()
        return {name: chosen[name] for name in ("scales", "units") if name in chosen}

    def comparison_options(self) -> dict[str, Any]:
        covariates = [name.strip() for name in self.covariates.split(",") if name.strip()]
        options = {"primary": self.primary, "covariates": covariates}
        return {name: value for name, value in options.items() if value}

    def file_options(self) -> dict[str, Any]:
        names = () if self.volume else _OF_IMAGE_FILES
        width, height = self.pixel_width or self.pixel_height, self.pixel_height or self.pixel_width
        depth = (self.slice_step or width,) * self.volume
        if self.volume and self.slice_step and not width:
            raise AFBFError("Give the pixel width too, beside the distance between slices.")
        options = {
            **{name: getattr(self, name) for name in names if getattr(self, name) != "auto"},
            "page": self.page if self.page >= 0 else None,
            "variable": self.variable or None,
            "missing": self._missing_values(),
            "pixel_size": (*depth, height, width) if width else None,
            "units": self.pixel_units if width and self.pixel_units else None,
        }
        return {name: value for name, value in options.items() if value is not None}

    def _missing_values(self) -> list[float] | None:
        words = self.missing.replace("−", "-").replace(";", " ").replace(", ", " ").lower().split()
        try:
            return [float(word) for word in words if word != "none"] if words else None
        except ValueError:
            raise AFBFError(
                "The values that mean no data must be numbers, such as -9999."
            ) from None

    def outline(self) -> tuple[list[float], list[float]]:
        numbers = [float(word) for word in self.region.split()]
        return numbers[::2], numbers[1::2]

    def set_scales(self, ends: Any, unit: str) -> None:
        shortest, longest = sorted(float(f"{min(end, _LONGEST):.3g}") for end in ends)
        self.set(shortest=shortest, longest=longest, scale_units=unit)

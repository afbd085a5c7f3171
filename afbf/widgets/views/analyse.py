"""The Analyse view: estimate h(θ) from a user's image."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

import afbf
from afbf.core.grids import labelled
from afbf.core.rasters import with_coordinates
from afbf.estimators.whittle.fitted import simulate_fit
from afbf.io.tables import csv_text, rows_of
from afbf.widgets import controls
from afbf.widgets.fit_report import report
from afbf.widgets.limits import MOST_UPLOAD_BYTES
from afbf.widgets.plots.fit_plots import HurstPlot, SpectrumPlot
from afbf.widgets.plots.images import ImagePlot
from afbf.widgets.plots.local import LocalPlots
from afbf.widgets.plots.region import RegionPlot
from afbf.widgets.script import Call, Given, Name, Script, Values
from afbf.widgets.upload import Upload
from afbf.widgets.view import View
from afbf.widgets.views.analyse_settings import EXAMPLES, FILE_OPTIONS, AnalyseSettings

_LARGEST_TWIN = 513
_RADON_MARK_DEGREES = 10


def _twin(fit: xr.Dataset, image: xr.DataArray, mask: xr.DataArray | None) -> xr.DataArray | None:
    """A simulation of the fit, the size of the region or as much of it as is quick."""
    if "topothesy" not in fit:
        return None
    sides = image.shape if mask is None else (int(mask.any("x").sum()), int(mask.any("y").sum()))
    shape = (min(sides[0], _LARGEST_TWIN), min(sides[1], _LARGEST_TWIN))
    y, x = (np.arange(n) * fit.attrs["pixel_width"] for n in shape)
    coords = {d: labelled(d, v, d, fit.attrs["pixel_units"]) for d, v in (("y", y[::-1]), ("x", x))}
    return xr.DataArray(simulate_fit(fit, shape, seed=0), coords, ("y", "x"))


class AnalyseView(View):
    """Estimate h(θ) from an image, or from a region of it. `result` is the fit.

    Parameters
    ----------
    image
        An array, as for `afbf.estimate`. By default, a simulated example.
    **values
        Settings, named as in the dashboard's URL: `sectors=4`, `shortest=4`, `maps=True`, ….
    """

    key, title = "analyse", "Analyse"
    introduction = (
        "Drop an image or a height map on the left to measure its smoothness h in each direction. "
        "<b>Drag on the image</b> to choose a region, and <b>on the spectrum</b> to choose scales; "
        "trust h where the points follow the lines."
    )
    settings: AnalyseSettings

    def __init__(self, image: Any = None, **values: Any) -> None:
        self._upload: tuple[str, Given] | None = None
        self._image: Given | None = None
        if image is not None:
            self._image = Given(with_coordinates(image), "image  # the one you gave this view")
        super().__init__(AnalyseSettings(), **values)

    def _script(self) -> Script:
        s, script = self.settings, Script()
        if self._upload:
            name, content = self._upload
            script.add("image", Call("afbf.read_image", content, name=name, **s.file_options()))
        elif self._image:
            script.add("image", self._image)
        else:
            truth = script.add("truth", EXAMPLES[s.example])
            script.add("image", Call("afbf.simulate", truth, 257, seed=1))
        script.show_so_far()
        image = Name("image")
        mask = (
            script.add("mask", Call("afbf.polygon_mask", image, *s.outline())) if s.region else None
        )
        estimator = script.add("estimator", s.estimator_call())
        fit = script.add("result", Call("afbf.estimate", image, estimator, mask=mask))
        if s.estimator != "sectors" or s.sectors > 1:
            settings = None if s.estimator == "radon" else estimator
            script.add("isotropy", Call("afbf.isotropy_test", image, estimator=settings, mask=mask))
        script.show_so_far()
        script.add("twin", Call(_twin, fit, image, mask), shown=False)
        if s.maps:
            script.show_so_far()
            local = Call("afbf.Whittle", 4, **s.whittle_options())
            script.add("maps", Call("afbf.local_maps", image, local, mask=mask))
        return script

    def _take_file(self, upload: tuple[str, Given] | None) -> None:
        self._upload = upload
        defaults = type(self.settings).param
        self.settings.set(**{name: defaults[name].default for name in ("region", *FILE_OPTIONS)})
        self._refresh()

    def _sidebar(self) -> Sequence[Any]:
        upload = Upload(
            lambda name, content: self._take_file((name, Given(content, repr(name)))),
            self._runner.fail,
            lambda: self._take_file(None),
        )
        about = (
            "PNG, JPEG, TIFF, DICOM, NPY, MATLAB, netCDF or text, up to 100 megapixels and "
            f"{MOST_UPLOAD_BYTES // 10**6} MB. It is kept in memory for this visit only, and is "
            "not part of the link."
        )
        reset = controls.button(
            "Whole image, all scales", lambda: self.settings.set(region="", shortest=0, longest=0)
        )
        return [
            controls.with_tooltip(upload, about),
            *("example", "estimator", "sectors", "rotation", "harmonics", "subsample"),
            *("pixels", "noise", "shortest", "longest"),
            controls.with_tooltip(reset, "Clears the region and the range of scales."),
            "maps",
            controls.folded("File options", *map(self._control, FILE_OPTIONS)),
        ]

    def _unused(self) -> set[str]:
        return super()._unused() | ({"example"} if self._upload or self._image else set())

    def _body(self) -> Sequence[Any]:
        def outline(numbers: list[float]) -> None:
            self.settings.set(region=" ".join(f"{number:.7g}" for number in numbers))

        self._picture, self._twin = RegionPlot("image", outline), ImagePlot("twin", "")
        self._hurst, self._spectrum = HurstPlot(), SpectrumPlot(self.settings.set_scales)
        self._local, self._report = (
            LocalPlots(),
            controls.text_pane(css_classes=["afbf-report"], min_height=70),
        )
        self._local_row = self._plots(*self._local.figures, height=320)
        return [
            self._report,
            self._plots(self._picture.figure, self._twin.figure, height=290, share=40),
            self._local_row,
            self._plots(self._hurst.figure, self._spectrum.figure, height=240, share=32),
        ]

    def _draw(self, values: Values, changed: set[str]) -> None:
        s = self.settings
        self._local_row.visible = s.maps
        if "image" in changed:
            name = (
                self._upload[0]
                if self._upload
                else "Your image"
                if self._image
                else "Simulated example"
            )
            rows, columns = values["image"].shape
            self._picture.show(values["image"], f"{controls.clipped(name, 30)}, {columns} × {rows}")
        if "image" in values:
            self._picture.outline(*s.outline())
        if "result" not in values:
            self._report.object = ""
        elif changed & {"result", "isotropy"} or not self._report.object:
            width = {"sectors": 180 / s.sectors, "radon": _RADON_MARK_DEGREES}.get(s.estimator)
            self._hurst.show_fit(values["result"], values.get("truth"), width)
            self._spectrum.show_fit(values["result"])
            self._report.object = report(values["result"], values.get("isotropy"))
        if "twin" in changed and values["twin"] is not None:
            self._twin.show(values["twin"], "Simulated from the fit, without tilt")
        elif "twin" in values and values["twin"] is None:
            self._twin.clear("Radon gives no model to simulate")
        if "maps" in changed:
            self._local.show(values["maps"])

    def _dim(self, failed: bool, values: Values) -> None:
        """The image stays bright if it was read, since the mend may be to draw another region."""
        for pane in self._panes:
            readable = pane.object is self._picture.figure and "image" in values
            pane.styles = {"opacity": "0.25"} if failed and not readable else {}

    def _cautions(self, values: Values) -> list[str]:
        texts = [values[name]["warning"].item() for name in ("result", "maps") if name in values]
        return list(dict.fromkeys("\n".join(texts).splitlines()))

    def _download(self, values: Values) -> xr.Dataset:
        maps = values.get("maps", xr.Dataset())
        return values["result"].assign({f"local_{name}": maps[name] for name in maps})

    def _more_downloads(self) -> list[tuple[str, str, Callable[[], bytes]]]:
        def table() -> bytes:
            values = self._runner.latest.values
            fit = values["result"].assign(afbf.summary(values["result"]).data_vars)
            if "isotropy" in values:
                fit = fit.assign(isotropy_p_value=values["isotropy"]["p_value"])
            name = self._upload[0] if self._upload else ""
            return csv_text(rows_of(fit, file=name)).encode("utf-8-sig")

        return [("Download table (CSV)", "afbf-estimates.csv", table)]

    def close(self) -> None:
        super().close()
        self._upload = None

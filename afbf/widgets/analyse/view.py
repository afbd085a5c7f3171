"""One region of one image: its verdict, its plots and its downloads."""

import html
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import panel as pn
import xarray as xr

import afbf
from afbf.analysis import findings
from afbf.analysis.look_alike import look_alike
from afbf.analysis.measurement import fit_rows, summarised, texture_of
from afbf.analysis.region_forms import regions_json
from afbf.analysis.regions import WHOLE_IMAGE, Region, drawn_region
from afbf.analysis.reports import report_html
from afbf.analysis.spectra import periodogram
from afbf.analysis.table import record
from afbf.core.errors import AFBFError
from afbf.io.tables import Row, csv_text
from afbf.plots import fit_spectra
from afbf.widgets import controls
from afbf.widgets.analyse.figures import Figures, middle_slice
from afbf.widgets.analyse.files import FileControls
from afbf.widgets.analyse.fits import StudyFits
from afbf.widgets.analyse.library import Library, is_volume
from afbf.widgets.analyse.regions import RegionEditor
from afbf.widgets.analyse.saved import SavedStudy
from afbf.widgets.analyse.settings import (
    EXAMPLES,
    FILE_OPTIONS,
    PAGES,
    SCALES,
    STUDY_OPTIONS,
    VOLUME_EXAMPLE,
    AnalyseSettings,
    instrument_terms,
)
from afbf.widgets.analyse.study import StudyPage
from afbf.widgets.charts import Chart, dim
from afbf.widgets.runner import Outcome
from afbf.widgets.script import Call, Name, Script, Values, Written
from afbf.widgets.view import View

_EXAMPLE = "Simulated example"
_VERDICT_KINDS = {"good": "good", "approximate": "warning"}


class AnalyseView(View):
    """Estimate h(θ) from an image or a region of it, or compare many. `result` is the fit on show.

    Parameters
    ----------
    image
        An array, as for `afbf.estimate`, or several images, as for `afbf.analyse`. By default, a
        simulated example. A DataArray with a dimension z is a volume, and so are files if
        `volume=True`.
    **values
        Settings, named as in the dashboard's URL: `sectors=4`, `shortest=4`, `maps=True`,
        `regions="bone: 100 300 50 250"`, ….
    """

    key, title = "analyse", "Analyse"
    question = "How rough is my image in each direction, and do my groups differ?"
    introduction = "Drop in images or height maps. Drag on an image to choose a region."
    formula = (
        "power ∝ wavelength<sup>2<i>h</i>(<i>θ</i>) + 2</sup> <small>(+ 3 in a volume)</small>"
    )
    source = "Measured as a slope, then fitted by Whittle's likelihood. Bonami and Estrade (2003)."
    settings: AnalyseSettings

    def __init__(self, image: Any = None, **values: Any) -> None:
        library = Library(image)
        if any(is_volume(own.value) for own in library.images.values()):
            values = {"volume": True, **values}
        super().__init__(AnalyseSettings(), **values)
        self._library = library
        s = self.settings
        self._files = files = FileControls(
            s, library, self.refresh, self._remove_files, self._save, self._reopen
        )
        self._regions = RegionEditor(s, library, self._image_on_show, self.refresh, files.complain)
        self._study = StudyPage(s, library, self.refresh, self._open_row, files.complain)
        self._fits = StudyFits(s, library, self._regions, files, self._study.follow)
        self._pages: dict[str, tuple[Any, list[Chart]]] = {}

    @property
    def table(self) -> xr.Dataset:
        """Every image's row, as from `afbf.analyse`. Reading it waits for the computation."""
        if not self._library.images:
            raise AFBFError("There is no table until the view has images.")
        self._start()
        if self.settings.region:
            self._runner.wait()
            self._pin_outline()
        self._fits.refresh()
        self._study.follow(self._fits.wait()["fits"])
        return self._study.wait(until="table")["table"]

    def _script(self) -> Script:
        s, script = self.settings, Script()
        if self._library.images:
            image = script.add("image", self._library.image_term(s.file_options(), volume=s.volume))
            script.add("truth", None, shown=False)
        else:
            truth = script.add("truth", VOLUME_EXAMPLE if s.volume else EXAMPLES[s.example])
            image = script.add(
                "image", Call("afbf.simulate", truth, 65 if s.volume else 257, seed=1)
            )
        part, region = image, self._regions.shown()
        if s.region:
            x, y = s.outline()
            script.add(
                "region", Call(drawn_region, "region", Call(middle_slice, image), x, y), shown=False
            )
            text = f"image.where(afbf.polygon_mask(image, {x}, {y}), drop=True)"
            part = script.add("part", Written(text, Region.cut, Name("region"), image))
        elif region is not None:
            script.add("region", self._regions.term(region))
            part = script.add("part", Call("region.cut", image))
        else:
            script.add("region", None, shown=False)
            script.add("part", image, shown=False)
        band = s.measure_options()
        arguments = "".join(f", {name}={value!r}" for name, value in band.items())
        shown = f"afbf.measure({'part' if s.region or region else 'image'}{arguments})"
        texture = script.add("texture", Written(shown, texture_of, part, s.estimator_call()))
        estimator = script.add("estimator", s.estimator_call())
        fit = script.add("result", Call("afbf.estimate", part, estimator))
        summary = script.add("summary", Call(summarised, fit, image, part, texture), shown=False)
        if self._is_open("model") and not s.volume:
            script.add("look_alike", Call(look_alike, part, fit), shown=False)
        spectrum = None if s.volume else Call(periodogram, part, summary)
        script.add("periodogram", spectrum, shown=False)
        local = Call("afbf.local_maps", part, Call("afbf.Whittle", 4, **s.whittle_options()))
        mapped = (s.maps or s.page_shown == "maps") and not s.volume
        script.add("maps", local if mapped else None, shown=mapped)
        return script

    def refresh(self, **how: bool) -> None:
        if not self._started:
            return
        self._turn_page()
        self._files.show()
        with suppress(AFBFError):  # The script fails likewise, and says so.
            self._regions.show()
        if not self._library.images:
            self._fits.close()
            self._study.close()
        elif self.settings.page_shown == "study":
            self._fits.refresh()
        super().refresh(**how)

    def _save(self) -> bytes:
        library = self._library
        images = {name: own.value for name, own in library.images.items()}
        parts = self.settings.to_query(), library.groups, library.masks, self._fits.results()
        return SavedStudy(images, *parts).to_bytes(self._study.csv())

    def _reopen(self, study: SavedStudy) -> None:
        checked, library = AnalyseSettings(), self._library
        for name, text in study.settings.items():
            checked.set_from_text(name, text)
        # Nothing is computed until the saved results are in place.
        started, self._started = self._started, False
        try:
            library.clear()
            for name, content in study.images.items():
                library.add(name, content)
            library.groups, library.masks = study.groups, study.masks
            library.shown, self._files.complaints = next(iter(library.images)), []
            self.settings.param.update({name: getattr(checked, name) for name in checked.names()})
            self._fits.close()
            if study.afbf_version == afbf.__version__:
                self._fits.take(study.results)
            elif study.results:
                library.cautions.append(
                    f"This study was saved by afbf {study.afbf_version}, so its results are "
                    "computed anew. The old ones are in its table.csv: unzip the file."
                )
        finally:
            self._started = started
        self.refresh()

    def _on_change(self, *events: Any) -> None:
        names = {event.name for event in events}
        if names != {"page_shown"}:
            self._files.complaints = []
        if names & {"pixel_width", "pixel_height"} and "region" not in names:
            self._pin_outline()
        super()._on_change(*events)

    def _pin_outline(self) -> None:
        """Turn `settings.region`, which is in one image's coordinates, into a region in pixels."""
        region = self._runner.latest.values.get("region")
        if self.settings.region and self._library.images and region is not None:
            self._regions.keep(region)

    def _image_on_show(self) -> xr.DataArray | None:
        image = self._runner.latest.values.get("image")
        return None if image is None else middle_slice(image)

    def _remove_files(self) -> None:
        self._library.clear()
        self._files.complaints = []
        defaults = {
            name: type(self.settings).param[name].default for name in (*FILE_OPTIONS, *SCALES)
        }
        self._regions.clear(page_shown="image", **defaults)

    def _open_row(self, file: str, region: str) -> None:
        self._library.shown = file
        self.settings.set(region_shown="" if region == WHOLE_IMAGE else region, page_shown="image")

    def _sidebar(self) -> Sequence[Any]:
        reset = controls.button(
            "Whole image, all scales",
            lambda: self._regions.clear(shortest=0, longest=0, scale_units="pixel"),
        )
        estimator = (*self.settings.controls("estimator"), "shape", "sectors", "rotation")
        return [
            *(self._files.layout, "volume", "example", "psd", "maps", *STUDY_OPTIONS),
            *self._regions.controls(reset),
            self._folded("Display and reports", "level", "window", "thumbnails"),
            self._folded("Estimator", *estimator, "harmonics"),
            self._folded("Scales", *SCALES),
            self._folded("Instrument", "pixels", "noise", *instrument_terms()),
            self._folded("File options", *FILE_OPTIONS),
        ]

    def _unused(self) -> set[str]:
        return super()._unused() | ({"example"} if self._library.images else set())

    def _top(self) -> Sequence[Any]:
        # Its height is fixed, so that the plots stay where they are whatever it says.
        self._verdict = controls.text_pane(_box(""), css_classes=["afbf-report"])
        self._page_menu = pn.widgets.RadioButtonGroup(
            options=PAGES, margin=(6, 10), **controls.LOOK
        )
        self._page_menu.param.watch(lambda e: self.settings.set(page_shown=e.new), "value")
        return [self._page_menu, self._verdict]

    def _body(self) -> Sequence[Any]:
        chart, draw = self._chart, Figures(self.settings, self._name, self._regions)
        scales = hv.streams.BoundsX(transient=True)
        scales.add_subscriber(self._scales_chosen)
        picture = chart("image", draw.picture, "image", "region", streams=self._regions.streams)
        polar = chart("hurst", draw.hurst, "summary", "truth")
        model = [
            *(chart(n, partial(draw.look_alike, n), "look_alike") for n in ("region", "simulated")),
            chart("weight", draw.weight, "summary", "texture"),
        ]
        spectra = [
            chart("spectrum", draw.spectrum, "summary", "texture", streams=[scales]),
            chart("periodogram", draw.periodogram, "periodogram"),
            chart("signature", draw.signature, "texture"),
            chart("residuals", draw.residuals, "summary"),
        ]
        maps = [
            chart(f"local-{name}", partial(draw.local_map, name), "maps", "part", "summary")
            for name in ("hurst", "direction")
        ]
        maps[0].say("Fitting each window…")
        large, small = (
            self._plots(picture, height=440, share=62),
            self._plots(polar, height=320, share=45),
        )
        solid = [
            *(chart(f"cut-{along}", partial(draw.cut, along), "image") for along in "yx"),
            chart("fabric", draw.fabric, "texture"),
        ]
        self._of_volumes = [self._plots(*solid, height=260, share=32), *(c.layout for c in solid)]
        self._model_fold = fold = self._fold(
            "model", "Does the model look like the image?", model, self._plots(*model)
        )
        rows = [
            self._plots(*spectra[k : k + 2], height=h, share=h // 8)
            for k, h in ((0, 330), (2, 260))
        ]
        self._no_study = controls.text_pane("Drop several images to compare them here.")
        self._study_layout = self._study.layout(self._fits.controls.layout)
        self._pages = {
            "image": (
                controls.column(self._beside(large, [small]), self._of_volumes[0], fold),
                [picture, polar],
            ),
            "spectra": (controls.column(*rows), spectra),
            "maps": (self._plots(*maps, height=480, share=66), maps),
            "study": (controls.column(self._no_study, self._study_layout), []),
        }
        self._notes = self._dimmed_with(controls.text_pane(css_classes=["afbf-notes"]), "summary")
        self._remarks = controls.column(self._messages, self._notes)
        return [*(layout for layout, _ in self._pages.values()), self._remarks]

    def _turn_page(self) -> None:
        """Charts on closed pages are not drawn. One image's results are hidden on the last."""
        page = self._page_menu.value = self.settings.page_shown
        for name, (layout, charts) in self._pages.items():
            for own in (layout, *(chart.layout for chart in charts)):
                own.visible = name == page
        for own in self._of_volumes:
            own.visible = self.settings.volume and page == "image"
        self._model_fold.visible = not self.settings.volume
        for own in (self._verdict, self._remarks, self._code.layout, *self._downloads):
            own.visible = page != "study"
        self._study_layout.visible = bool(self._library.images)
        self._no_study.visible = not self._library.images

    def _name(self) -> str:
        return self._library.shown or _EXAMPLE

    def _scales_chosen(self, boundsx: Sequence[float] | None = None) -> None:
        if boundsx is None or min(boundsx) <= 0 or "summary" not in self._values:
            return
        width, unit = fit_spectra.wavelength_unit(self._values["summary"].attrs)
        ends = 2 * np.pi / np.array(boundsx) if self.settings.psd else np.array(boundsx)
        if unit in self.settings.param["scale_units"].objects:
            self.settings.set_scales(ends, unit)
        else:
            self.settings.set_scales(ends / width, "pixel")

    def _draw(self, values: Values, changed: set[str]) -> None:
        error = self._runner.latest.error
        if self.settings.page_shown == "study":
            self._pin_outline()
        if "summary" in values:
            row = self._rows_of(values)[0]
            self._verdict.object = _verdict_box(row, values["summary"]["warning"].item())
            self._notes.object = controls.notices(
                "note", values["summary"]["notes"].item().splitlines()
            )
        elif error:
            waiting = not self._library.images and (self.settings.regions or self.settings.region)
            hint = " Drop the image that the region was drawn on." * bool(waiting)
            if " pages. Choose one" in error:
                hint = " If they are the slices of one object, tick “Read each file as a volume”."
            self._verdict.object = _box(controls.notices("error", [error + hint]))
            self._notes.object = ""
        dim(self._verdict, "summary" not in values and not error)

    def _shows_error_itself(self, outcome: Outcome) -> bool:
        return bool(outcome.error) and "summary" not in outcome.values

    def _cautions(self, values: Values) -> list[str]:
        results = [values[name] for name in ("summary", "maps") if values.get(name) is not None]
        lines = [line for result in results for line in result["warning"].item().splitlines()]
        return list(dict.fromkeys(lines))

    def _rows_of(self, values: Values) -> list[Row]:
        return fit_rows(values["summary"], self._name(), values["region"])

    def _download(self, values: Values) -> xr.Dataset:
        """The fit with its summary, its local maps, its region and the reader's options."""
        fit: Any
        fit, maps, region = (
            values.get("summary", values["result"]),
            values.get("maps"),
            values["region"],
        )
        read = self.settings.file_options() if "source_format" in values["image"].attrs else {}
        return fit.assign(
            {f"local_{name}": own for name, own in (maps or {}).items()}
        ).assign_attrs(
            source=self._name(),
            regions=regions_json([region] if region else []),
            read=json.dumps(read),
        )

    def _more_downloads(self) -> list[tuple[str, str, Callable[[], bytes]]]:
        def table() -> bytes:
            fit = self._download(self._values)
            rows = fit_rows(fit, self._name(), self._values["region"])
            return csv_text([row | record(fit.attrs) for row in rows]).encode("utf-8-sig")

        def page() -> bytes:
            title = f"Texture of {self._name()}"
            fit = self._download(self._values | {"maps": None})
            return report_html(
                fit, title=title, image=self._values["image"], thumbnails=self.settings.thumbnails
            ).encode()

        return [
            ("Download table (CSV)", "afbf-estimates.csv", table),
            ("Download report (HTML)", "afbf-report.html", page),
        ]

    def close(self) -> None:
        """Stop any work and let go of the images."""
        super().close()
        self._study.close()
        self._fits.close()
        self._library.clear()


def _box(content: str, kind: str = "") -> str:
    style = "height:7.4em;overflow-y:auto;margin:0;line-height:1.3"
    return f'<div class="afbf-{kind or "box"}" tabindex="0" style="{style}">{content}</div>'


def _verdict_box(row: Row, warning: str) -> str:
    """The measurements, the verdict with its numbers, and the first reason for any doubt."""
    first, *others = warning.splitlines() or [""]
    first += f" ({len(others)} more below the plots.)" * bool(others)
    numbers = html.escape(findings.supported_numbers(row))
    measured = findings.measured(row)
    measured = f"<b>Measured.</b> {html.escape(measured)}<br>" * bool(measured)
    reason = f'<div style="font-size:12px">{html.escape(first)}</div>'
    text = f"{measured}<b>{findings.verdict(row)}.</b> {numbers}{reason}"
    return _box(text, _VERDICT_KINDS.get(row["verdict"], "note"))

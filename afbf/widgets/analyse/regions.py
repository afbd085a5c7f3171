"""Drawing, typing, naming, saving and loading the regions of the Analyse view."""

import math
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

import holoviews as hv
import numpy as np
import panel as pn
import xarray as xr

from afbf.analysis.region_forms import regions_from_text, regions_in, regions_json, regions_text
from afbf.analysis.regions import Region, drawn_region
from afbf.analysis.study import regions_by_file
from afbf.core.errors import AFBFError
from afbf.widgets import controls, theme
from afbf.widgets.analyse.library import Library
from afbf.widgets.analyse.settings import AnalyseSettings
from afbf.widgets.panel_compat import labelled
from afbf.widgets.script import Call, Given
from afbf.widgets.upload import Upload

#: Each region of each image is one more fit.
MOST_REGIONS = 12
_MOST_VERTICES = 60
_ANOTHER = "Draw another…"


class RegionEditor:
    """Boxes and drawn polygons live in `settings.regions`, and all others in the library."""

    def __init__(
        self,
        settings: AnalyseSettings,
        library: Library,
        image: Callable[[], xr.DataArray | None],
        refresh: Callable[[], None],
        complain: Callable[[str], None],
    ) -> None:
        self._settings, self._library, self._image = settings, library, image
        self._refresh, self._complain = refresh, complain
        self._adding = self._filling = False
        self._mask_terms: dict[Region, Given] = {}
        self.streams = [hv.streams.BoundsXY(transient=True), hv.streams.Lasso(transient=True)]
        self.streams[0].add_subscriber(self._box_drawn)
        self.streams[1].add_subscriber(self._lasso_drawn)
        self._menu = controls.select("Region", [], self._chosen)
        self._own = controls.checkbox(
            "Draw for this image only", "Otherwise a new region applies to every image.", True
        )
        self._text = pn.widgets.TextAreaInput(
            **labelled("Regions, in pixels"),
            placeholder="name: top bottom left right",
            rows=3,
            **controls.WIDE,
        )
        self._text.param.watch(self._typed, "value")

    def everything(self) -> list[Region]:
        return [*regions_from_text(self._settings.regions), *self._library.masks]

    def of_image(self) -> list[Region]:
        names = list(self._library.images) or [""]
        found = regions_by_file(self.everything(), names)[0]
        if max(map(len, found.values())) > MOST_REGIONS:
            raise AFBFError(f"An image may have {MOST_REGIONS} regions here. Remove some.")
        return found[self._library.shown]

    def shown(self) -> Region | None:
        own = self.of_image()
        return next(
            (r for r in own if r.name == self._settings.region_shown), own[0] if own else None
        )

    def term(self, region: Region) -> Any:
        """A region as a term of a script."""
        if not region.is_typable:
            text = f"masks[{(region.name, region.file) if region.file else region.name!r}]"
            return self._mask_terms.setdefault(region, Given(region, text))
        shape = {"box": region.box, "polygon": region.polygon, "file": region.file}
        return Call("afbf.analysis.Region", region.name, **shape)

    def controls(self, reset: Any) -> list[Any]:
        save = controls.download("Save regions", "afbf-regions.json", self._saved)
        save.param.update(disabled=False, margin=(4, 10))
        tip = "Drag on the image to redraw the region on show, or choose to draw another."
        load = (
            "Load ImageJ's .roi or RoiSet.zip, QuPath's GeoJSON, a mask image, saved regions, or "
            "a sheet with top, bottom, left and right."
        )
        zone = Upload(self._load, self._complain, css_classes=["afbf-region-upload"])
        return [
            controls.with_tooltip(self._menu, tip),
            self._own,
            controls.folded(
                "Type, load or clear regions",
                controls.with_tooltip(self._text, self._settings.param["regions"].doc or ""),
                save,
                controls.text_pane(load),
                zone,
                reset,
                stylesheet=theme.AMONG_CONTROLS,
            ),
        ]

    def show(self) -> None:
        region = self.shown()
        options = {controls.clipped(r.name, 40): r.name for r in self.of_image()}
        self._filling = True  # Filling a widget is no choice of the user's.
        self._menu.param.update(
            options=options | {_ANOTHER: ""} if options else {"Whole image (drag to choose)": ""},
            value=region.name if region and not self._adding else "",
        )
        self._text.value, self._own.visible = self._settings.regions, len(self._library.images) > 1
        self._filling = False

    def clear(self, **more: Any) -> None:
        self._library.forget_masks()
        self._mask_terms = {}
        self._settings.set(region="", regions="", region_shown="", **more)
        self._refresh()

    def keep(self, new: Region) -> None:
        """Show this region, in place of any of its name."""
        typed = {(r.name, r.file): r for r in regions_from_text(self._settings.regions)}
        text = regions_text((typed | {(new.name, new.file): new}).values())
        self._adding = False
        self._settings.set(regions=text, region_shown=new.name, region="")

    def _chosen(self, name: str) -> None:
        if not self._filling:
            self._adding = not name
            self._settings.set(region_shown=name or self._settings.region_shown)

    def _typed(self, event: Any) -> None:
        try:
            if not self._filling:
                self._settings.set(regions=event.new, region="")
        except AFBFError as error:
            self._complain(str(error))

    def _box_drawn(self, bounds: Sequence[float] | None = None) -> None:
        if bounds is not None:
            self._drawn(bounds[::2], bounds[1::2])

    def _lasso_drawn(self, geometry: Any = None) -> None:
        if geometry is not None and len(geometry) > 2:
            self._drawn(*np.asarray(geometry)[:: math.ceil(len(geometry) / _MOST_VERTICES)].T)

    def _drawn(self, x: Sequence[float], y: Sequence[float]) -> None:
        if (image := self._image()) is None:
            return
        region, taken = self.shown(), {r.name for r in self.of_image()}
        if region is None or region in self._library.masks or self._adding:
            name, file = next(n for k in count(1) if (n := f"region {k}") not in taken), None
        else:
            name, file = region.name, region.file
        if self._own.value and self._own.visible:
            file = self._library.shown
        try:
            self.keep(drawn_region(name, image, x, y, file))
        except AFBFError as error:
            self._complain(str(error))

    def _saved(self) -> bytes:
        return regions_json(self.everything()).encode()

    def _load(self, name: str, content: bytes) -> None:
        """What is loaded joins the regions there are, and replaces any of the same name."""
        try:
            loaded = regions_in(content, name, self._library.cautions)
            merged = {(r.name, r.file): r for r in self.everything() + loaded}
            text = regions_text(r for r in merged.values() if r.is_typable)
            self._settings.set(regions=text, region="")
        except AFBFError as error:
            return self._complain(str(error))
        self._library.masks, self._mask_terms = [r for r in merged.values() if not r.is_typable], {}
        return self._refresh()

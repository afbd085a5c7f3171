"""What each chart of the Analyse view draws, or says instead."""

import math
from collections.abc import Callable
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from afbf.analysis.regions import Region, pixel_edges
from afbf.analysis.spectra import centred
from afbf.core.errors import AFBFError
from afbf.core.lengths import quantity
from afbf.core.placement import is_mirrored
from afbf.core.rasters import pixel_size
from afbf.estimators.summary import is_settled
from afbf.plots import elements, fields, fit_spectra, style, volumes
from afbf.plots import fit as plots
from afbf.plots import texture as measured
from afbf.widgets.analyse.regions import RegionEditor
from afbf.widgets.analyse.settings import AnalyseSettings

_NO_SPECTRUM = "This estimator fits no spectrum."
_FOR_IMAGES = "This is drawn for images only."
#: A mask's outline is traced on a grid of about this many points a side.
_TRACED_SIDE = 400


class Figures:
    def __init__(
        self, settings: AnalyseSettings, name: Callable[[], str], regions: RegionEditor
    ) -> None:
        self._settings, self._name, self._regions = settings, name, regions

    def picture(self, image: xr.DataArray, region: Region | None) -> hv.Overlay:
        """The whole image, with the region on show in orange and its others in blue."""
        sizes, image = image.shape[::-1], middle_slice(image)
        others = [own for own in self._regions.of_image() if own != region]
        layers = [elements.image(image, clim=self._greys(image), colorbar=False)]
        for label, regions, colour in (
            ("others", others, style.SKY),
            ("shown", [region] if region else [], style.ORANGE),
        ):
            x, y = np.hstack([np.zeros((2, 0)), *(_outline(own, image) for own in regions)])
            line = elements.curve(x, y, ("x", "y"), label, colour)
            layers.append(line.opts(tools=[], backend="bokeh"))
        # Drawing tools act on a layer that can be selected, which an image cannot.
        anchor = hv.Points([(image["x"].values[0], image["y"].values[0])])
        layers.append(anchor.opts(alpha=0, tools=["box_select", "lasso_select"], backend="bokeh"))
        steps, unit = pixel_size(image, 2)
        title = f"{style.shortened(self._name())}, {' × '.join(map(str, sizes))} "
        title += "pixels" if len(sizes) == 2 else "voxels: the middle slice"
        if unit != "1" and len(sizes) == 2:
            sides = dict.fromkeys(quantity(step, style.shortened(unit)) for step in steps[::-1])
            title += f" of {' × '.join(sides)}"
        look = {"square": True, "show_legend": False, "active_tools": ["box_select"]}
        return elements.figure(layers, title, **look)

    def cut(self, along: str, volume: xr.DataArray) -> Any:
        if volume.ndim < 3:
            return ""
        greys = {"clim": limits} if (limits := self._greys(middle_slice(volume))) else {}
        drawing = fields.section(volume.rename("image"), along)
        return drawing.opts(colorbar=False, backend="bokeh", **greys)

    def fabric(self, texture: xr.Dataset | None) -> Any:
        if texture is None or "fabric_strength" not in texture:
            return "There is no fabric to show."
        return volumes.fabric(texture)

    def periodogram(self, spectrum: xr.Dataset | None) -> Any:
        return _FOR_IMAGES if spectrum is None else fit_spectra.plot_periodogram(spectrum)

    def _greys(self, image: xr.DataArray) -> tuple[float, float] | None:
        """Level and window are shares of the range of all but the most extreme pixels."""
        stride = math.ceil(max(image.shape) / _TRACED_SIDE)
        sample = image.values[::stride, ::stride].astype(float)
        if not np.isfinite(sample).any():
            return None
        low, high = np.quantile(sample[np.isfinite(sample)], [0.002, 0.998])
        level, half = self._settings.level / 100, self._settings.window / 200
        ends = (low + (high - low) * (level - half), low + (high - low) * (level + half))
        return ends if high > low else None

    def look_alike(self, name: str, pair: xr.Dataset) -> Any:
        if name not in pair:
            return "This region has no texture to simulate."
        return plots.look_alike(pair, name).opts(xaxis=None, yaxis=None, backend="bokeh")

    def hurst(self, fit: xr.Dataset, truth: Any) -> Any:
        if "hurst_map" in fit:
            unsettled = "h is not settled, so it is not drawn. The fabric below still holds."
            return volumes.hurst_on_sphere(fit) if is_settled(fit) else unsettled
        if not is_settled(fit) or "hurst" not in fit:
            return plots.band_rose(fit)
        return plots.hurst_polar(fit, truth) if "angle" in fit.dims else plots.hurst(fit)

    def weight(self, fit: xr.Dataset, texture: xr.Dataset | None) -> Any:
        if not is_settled(fit) or "hurst_map" in fit:
            return self.signature(texture)
        return plots.topothesy_polar(fit) if "topothesy" in fit else plots.band_rose(fit)

    def spectrum(self, fit: xr.Dataset, texture: xr.Dataset | None) -> Any:
        if "spectrum" not in fit:
            return _NO_SPECTRUM if texture is None else measured.spectrum(texture)
        draw, name = (
            (fit_spectra.psd, "PSD") if self._settings.psd else (fit_spectra.spectra, "Spectrum")
        )
        title = f"{name} and fit (drag to pick scales)"
        drawing = draw(centred(fit), title, active_tools=["xbox_select"])
        drawing.get(0).opts(tools=["hover", "xbox_select"], nonselection_alpha=1, backend="bokeh")
        return drawing

    def signature(self, texture: xr.Dataset | None) -> Any:
        return (
            "This region is too small to measure."
            if texture is None
            else measured.signature(texture)
        )

    def residuals(self, fit: xr.Dataset) -> Any:
        return (
            fit_spectra.residuals(fit)
            if "spectrum" in fit
            else _FOR_IMAGES
            if "hurst_map" in fit
            else _NO_SPECTRUM
        )

    def local_map(self, name: str, maps: Any, part: xr.DataArray, fit: xr.Dataset) -> Any:
        if maps is None:
            return _FOR_IMAGES * (part.ndim == 3)
        drawing = plots.plot_local_maps(maps, name, part)
        if name == "hurst" and not is_settled(fit):
            drawing.opts(title="Apparent local h: compare places, not values", backend="bokeh")
        return drawing


def middle_slice(image: xr.DataArray) -> xr.DataArray:
    """Where a volume's regions are drawn. They run through all of its slices."""
    return image.isel(z=image.sizes["z"] // 2, drop=True) if image.ndim == 3 else image


def _outline(region: Region, image: xr.DataArray) -> np.ndarray:
    """Rows of x and y, in which NaN ends each line."""
    if region.is_typable:
        points = np.array([*region.vertices(), region.vertices()[0], (np.nan, np.nan)])
    else:
        try:
            points = _traced(region.pixels(image)[:, :: -1 if is_mirrored(image) else 1])
        except AFBFError:  # The verdict says why it does not fit.
            return np.zeros((2, 0))
    # A region that was drawn on a larger image must not stretch the axes.
    points = np.clip(points, 0, image.shape[::-1])
    return np.array(
        [edge + step * own for own, (edge, step) in zip(points.T, pixel_edges(image), strict=True)]
    )


def _traced(inside: np.ndarray) -> np.ndarray:
    """The edges between pixels inside and outside, as (column, row) with NaN between them."""
    stride = math.ceil(max(inside.shape) / _TRACED_SIDE)
    padded, edges = np.pad(inside[::stride, ::stride], 1), []
    for axis, along in ((0, (1, 0)), (1, (0, 1))):
        start = np.argwhere(np.diff(padded, axis=axis))[:, ::-1] - along
        edges.append(np.stack([start, start + along, start * np.nan], axis=1).reshape(-1, 2))
    return np.vstack(edges) * stride

"""An image's curves, which a study's table holds as JSON so that each image stays one row."""

import json
from typing import Any

import numpy as np
import xarray as xr

from afbf.core.grids import Array, angle_coordinate, labelled
from afbf.estimators.descriptive.averages import ANGLES

_BY_WAVELENGTH = {
    "signature": (("angle", "wavelength"), "apparent h"),
    "signature_isotropic": (("wavelength",), "apparent h"),
    "spectrum_isotropic": (("wavelength",), "power spectral density C(q)"),
}
#: Wavelengths within this share of each other are one. Neighbours are 41 % apart.
_SAME_WAVELENGTH = 0.03
#: A point for every 5° draws a smooth line.
_PROFILE_POINTS = 36


def curves_text(texture: xr.Dataset) -> str:
    """Those of a result of `measure`, with lengths in pixel widths."""
    names = ("wavelength", *_BY_WAVELENGTH)
    text = _dumped({name: texture[name].values for name in names})
    return rescaled(text, 1 / texture.attrs["pixel_width"], 1.0)


def profile_text(fit: xr.Dataset) -> str:
    """A fit's h(θ), as its angles and its values."""
    angle, hurst = ("theta", "hurst_profile") if "hurst_profile" in fit else ("angle", "hurst")
    thinned = slice(None, None, max(1, fit.sizes[angle] // _PROFILE_POINTS))
    return _dumped({"angle": fit[angle].values[thinned], "hurst": fit[hurst].values[thinned]})


def rescaled(text: str, length: float, height: float) -> str:
    """With lengths and heights multiplied by these factors."""
    if not text:
        return text
    curves = loaded(text)
    curves["wavelength"] *= length
    curves["spectrum_isotropic"] *= (length * height) ** 2
    return _dumped(curves)


def _dumped(curves: dict[str, Array]) -> str:
    def plain(values: Any) -> Any:
        if np.ndim(values):
            return list(map(plain, values))
        return float(f"{values:.6g}") if np.isfinite(values) else None

    return json.dumps({name: plain(own) for name, own in curves.items()}, separators=(",", ":"))


def loaded(text: str) -> dict[str, Array]:
    return {name: np.array(values, dtype=float) for name, values in json.loads(text).items()}


def curves_of(table: xr.Dataset) -> xr.Dataset:
    """The rows' curves on `image`, `angle` and `wavelength`. It is empty if they have none."""
    texts: Any = table["curves"].values if "curves" in table else []
    rows = {index: loaded(text) for index, text in enumerate(texts) if text}
    if not rows:
        return xr.Dataset()
    wavelengths = max((own["wavelength"] for own in rows.values()), key=len)
    sizes = {"angle": len(ANGLES), "wavelength": len(wavelengths)}
    length, height = (table[name].attrs["units"] for name in ("correlation_length", "rms_height"))
    squared = " ".join(f"{unit}²" for unit in (height, length) if unit != "1") or "1"
    variables = {}
    for name, (dims, words) in _BY_WAVELENGTH.items():
        values = np.full((len(texts), *map(sizes.__getitem__, dims)), np.nan)
        for index, own in rows.items():
            apart = np.abs(np.log(wavelengths[:, None] / own["wavelength"]))
            shared, its = np.nonzero(apart < _SAME_WAVELENGTH)
            values[index][..., shared] = own[name][..., its]
        units = squared if name.startswith("spectrum") else "1"
        variables[name] = labelled(("image", *dims), values, words, units)
    coords = {
        **table.coords,
        "angle": angle_coordinate(ANGLES),
        "wavelength": labelled("wavelength", wavelengths, "wavelength", length),
    }
    curves = xr.Dataset(variables, coords, table.attrs)
    return curves.dropna("wavelength", how="all", subset=["spectrum_isotropic"])

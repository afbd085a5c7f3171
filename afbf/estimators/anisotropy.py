"""`band_anisotropy` for an image that is not yet prepared."""

from collections.abc import Sequence

import xarray as xr

from afbf.core.rasters import Raster
from afbf.estimators.descriptive import anisotropy
from afbf.estimators.preparing.prepared import prepare


def band_anisotropy(
    raster: Raster, scales: Sequence[float] | None = None, *, keep_defects: bool = False
) -> dict[str, xr.Variable]:
    prepared = prepare(raster, outliers=not keep_defects, longest_wave=scales[1] if scales else 0)
    return anisotropy.band_anisotropy(prepared, scales)

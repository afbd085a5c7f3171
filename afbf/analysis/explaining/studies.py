"""A study's table, and the comparison of its groups."""

import numpy as np
import xarray as xr

from afbf.analysis import findings
from afbf.analysis.explaining.text import Account, number, span
from afbf.estimators.base import UNSETTLED, VERDICTS

_SHOWN = ("band_hurst", "variogram_hurst", "band_anisotropy", "hurst_mean")


def table(result: xr.Dataset) -> Account:
    names = [name for name in _SHOWN if name in result and result[name].count()]
    count, verdicts = result.sizes["image"], result["verdict"]
    if not names:
        return [f"None of the {count} rows has a result."], []
    first = result[names[0]]
    sentences = [
        f"Over {first.count().item()} of {count} rows, the {first.attrs['long_name']} is "
        f"{span(first)}."
    ]
    if fitted := int(verdicts.isin(VERDICTS).sum()):
        settled = fitted - int(verdicts.isin(UNSETTLED).sum())
        sentences.append(f"The fit settles h in {settled} of {fitted}.")
    rows = []
    for label in np.unique(groups := result["group"].values.astype(str)):
        own = result.isel(image=groups == label)
        row = {"Group": str(label) or "none", "Rows": str(own.sizes["image"])}
        rows.append(row | {own[n].attrs["long_name"]: _middle(own[n]) for n in names})
    return sentences, rows


def _middle(values: xr.DataArray) -> str:
    if values.count() < 2:
        return span(values, 3)
    return f"{number(values.mean(), 3)} (SD {number(values.std(ddof=1))})"


def comparison(result: xr.Dataset) -> Account:
    return [findings.conclusion(result)], findings.comparison_rows(result)

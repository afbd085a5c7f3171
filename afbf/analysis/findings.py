"""Results in plain words. Nothing here states more than a fit's verdict supports."""

import math
from collections.abc import Callable, Iterable

import xarray as xr

from afbf.analysis.statistics import LEVEL
from afbf.analysis.table import FAILED, LEADING, NOT_FITTED
from afbf.core.lengths import quantity, readable_unit
from afbf.estimators.base import UNSETTLED, Z95
from afbf.io.tables import Row

_ENDS = ("min", "max")
_VERDICTS = {
    "good": "Good fit",
    "approximate": "Approximate fit",
    "undetermined": "h is undetermined",
    "misfit": "The model does not fit",
    NOT_FITTED: "h was not fitted",
}


def signed(number: float, digits: int) -> str:
    """With a true minus sign, and none on zero."""
    return f"{round(number, digits) + 0:.{digits}f}".replace("-", "−")


def degrees(angle: float) -> str:
    return f"{signed(math.degrees(angle), 0)}°"


def p_value(value: float) -> str:
    return "–" if math.isnan(value) else "< 0.001" if value < 0.001 else f"{value:.2g}"


def _p(value: float) -> str:
    return f"p {'= ' * (value >= 0.001)}{p_value(value)}"


def length(pixels: float, row: Row) -> str:
    """A length in pixel widths, in the image's own unit if it has one."""
    if row.get("length_units", "1") in ("1", "pixel"):
        is_volume = "fabric_anisotropy" in row or "ux" in row
        return f"{pixels:.3g} {'voxels' if is_volume else 'pixels'}"
    return quantity(pixels * row["pixel_size"], row["length_units"])


def _has(row: Row, name: str) -> bool:
    return not math.isnan(row.get(name, math.nan))


def _with_error(row: Row, name: str) -> str:
    return f"{signed(row[name], 2)} ± {max(Z95 * row[f'{name}_se'], 0.01):.2f}"


def _is_apparent(row: Row) -> bool:
    """The slope estimators call any slope "good": nothing tests that it is a material's h."""
    return row.get("apparent") is True and row["verdict"] not in UNSETTLED


def verdict(row: Row) -> str:
    """The verdict of a row of a summarised fit, in a few words."""
    if _is_apparent(row):
        return "A slope, with no model fitted"
    return _VERDICTS.get(row.get("verdict", NOT_FITTED), "Fitted")


def measured(row: Row) -> str:
    """The measurements in a row of a summarised fit, which hold whatever its verdict."""
    if not _has(row, "variogram_hurst"):
        return ""
    slopes = f"{_with_error(row, 'variogram_hurst')} from the variogram"
    if _has(row, "band_hurst"):
        slopes = (
            f"{_with_error(row, 'band_hurst')} from the spectrum {_band_ends(row)}, and {slopes}"
        )
    if "fabric_anisotropy" in row:
        return f"Apparent h is {slopes}. {_fabric(row)}".strip()
    iso = [f"Sq {quantity(row['rms_height'], row['height_units'])}"]
    if _has(row, "correlation_length"):
        iso.append(f"Sal {length(row['correlation_length'] / row['x_step'], row)}")
        iso.append(f"Str {row['texture_aspect']:.2f}")
    return " ".join(
        filter(None, [f"Apparent h is {slopes}.", direction(row, ""), f"{', '.join(iso)}."])
    )


def vector(components: Iterable[float]) -> str:
    return f"({', '.join(signed(part, 2) for part in components)})"


def _towards(row: Row, name: str) -> str:
    return vector(row[f"{name}_{axis}"] for axis in "xyz")


def _fabric(row: Row) -> str:
    if not _has(row, "fabric_anisotropy"):
        return ""
    degree = "degree of anisotropy {:.2f} ({:.2f} to {:.2f})".format(
        *(row[f"fabric_anisotropy{end}"] for end in ("", "_lower", "_upper"))
    )
    if not row["band_p_value"] < LEVEL:
        return f"No direction stands out: {degree}."
    most, least = (
        f"{_towards(row, f'fabric_direction_{rank}')} ± "
        f"{degrees(min(Z95 * row[f'fabric_direction_{rank}_se'], math.pi / 2))}"
        for rank in "13"
    )
    return f"The fabric has a {degree}, with most power along {most} and least along {least}."


def answer(row: Row) -> str:
    """The measurements, and then the verdict with what it supports."""
    fitted = f"{verdict(row)}. {supported_numbers(row)}".strip()
    is_fitted = row.get("verdict", NOT_FITTED) not in (NOT_FITTED, FAILED)
    return f"{measured(row)} {fitted * is_fitted}".strip()


def supported_numbers(row: Row) -> str:
    """What that verdict lets one say. Every ± is half of a 95 % interval."""
    if row.get("verdict") in UNSETTLED:
        return _band(row) or "No h of the material can be given."
    if not _has(row, "hurst_mean"):
        return _band(row)
    subject = "Apparent h" if _is_apparent(row) else "Mean h" if _has(row, "hurst_min") else "h"
    sentences = [f"{subject} = {_with_error(row, 'hurst_mean')} (95 % interval)"]
    if _has(row, "fractal_dimension") and not _is_apparent(row):
        sentences[0] += f"; fractal dimension {row['fractal_dimension']:.2f} (3 − least h)"
    if row.get("difference_verdict") in UNSETTLED:
        return f"{sentences[0]}. How h varies with direction is undetermined. {_band(row)}".strip()
    both, alone = (row.get(f"{name}_p_value", math.nan) for name in ("isotropy", "hurst"))
    span = ""
    if _has(row, "angle_min") and row["anisotropy"] > 0:
        span = "from {} to {}".format(
            *(f"{signed(row[f'hurst_{e}'], 2)} at {degrees(row[f'angle_{e}'])}" for e in _ENDS)
        )
    elif _has(row, "roughest_x") and _has(row, "smoothest_x"):
        span = "from {} to {}".format(
            *(
                f"{signed(row[f'hurst_{end}'], 2)} along {_towards(row, name)} ± "
                f"{degrees(row[f'{name}_spread'])}"
                for end, name in zip(_ENDS, ("roughest", "smoothest"), strict=True)
            )
        )
    if alone < LEVEL and not both >= LEVEL:
        sentences.append(f"h depends on direction ({_p(alone)}){', ' * bool(span)}{span}")
    elif both >= LEVEL:
        sentences.append(f"No evidence of anisotropy ({_p(both)})")
    elif both < LEVEL:
        sentences.append(f"Anisotropic ({_p(both)}), though h may be constant ({_p(alone)})")
    elif span:
        sentences.append(f"The estimates run {span}")
    band = _band(row) if both < LEVEL <= alone else ""
    return f"{'. '.join(sentences)}. {band}".strip()


def _band_ends(row: Row) -> str:
    shortest, longest = (length(row[f"band_scale_{end}"] / row["x_step"], row) for end in _ENDS)
    return f"between {shortest.removesuffix(' ' + longest.split()[-1])} and {longest}"


def _band(row: Row) -> str:
    """The band anisotropy, unless `measured` gives it."""
    if _has(row, "variogram_hurst") or not _has(row, "band_anisotropy"):
        return ""
    return direction(row, f" {_band_ends(row)}")


def direction(row: Row, band: str) -> str:
    """The band anisotropy and its direction. `band` says over what, after a space."""
    if not _has(row, "band_anisotropy"):
        return ""
    strength = "{:.2f} ({:.2f} to {:.2f})".format(
        *(row[f"band_anisotropy{end}"] for end in ("", "_lower", "_upper"))
    )
    if not row["band_p_value"] < LEVEL:
        return f"No direction stands out{band}: band anisotropy {strength}."
    theta = row["band_direction"]
    stripes = theta + math.pi / 2 if theta <= 0 else theta - math.pi / 2
    return (
        f"Band anisotropy {strength}{band}, with most power at θ = {degrees(theta)} ± "
        f"{degrees(Z95 * row['band_direction_se'])} (stripes at {degrees(stripes)})."
    )


def leading_first(comparison: xr.Dataset) -> xr.Dataset:
    """With the primary measure first, then the measurements, and then the fitted h."""
    order = [comparison.attrs.get("primary"), *LEADING]
    names = comparison["measure"].values.tolist()
    return comparison.sel(measure=sorted(names, key=lambda n: [*order, n].index(n)))


def clearest_measure(comparison: xr.Dataset) -> str:
    """The primary measure, or else the one that tells the groups apart best."""
    p_values = leading_first(comparison)["p_value"].fillna(2)
    return comparison.attrs.get("primary") or str(p_values.idxmin().item())


def conclusion(comparison: xr.Dataset) -> str:
    """Which measures differ, judged by the adjusted p-values, and where the signatures do."""
    tested = leading_first(comparison)
    tested = tested.isel(measure=tested["p_adjusted"].notnull().values)
    if not tested.sizes["measure"]:
        return "The groups are too small to compare."
    sentences, primary = [], comparison.attrs.get("primary")
    measures = [tested.sel(measure=name) for name in tested["measure"].values if name != primary]
    if has_primary := len(measures) < tested.sizes["measure"]:
        own = tested.sel(measure=primary)
        verb = "differ" if own["p_value"] < LEVEL else "do not differ significantly"
        sentences.append(f"The groups {verb} in the primary measure, {_evidence(own)}.")
    corrected = f", corrected for {len(measures)} measures" * (len(measures) > 1)
    if differing := [_evidence(own) for own in measures if own["p_adjusted"] < LEVEL]:
        start = "Among the secondary measures they" if has_primary else "The groups"
        sentences.append(f"{start} differ in {', '.join(differing)}{corrected}.")
    elif measures:
        least = _p(min(own["p_adjusted"].item() for own in measures))
        which = "No secondary measure" if has_primary else "No measure"
        sentences.append(f"{which} differs significantly (least {least}{corrected}).")
    if covariates := comparison.attrs.get("covariates"):
        sentences.append(f"This is adjusted for {covariates}.")
    return " ".join([*sentences, *_where(comparison)])


def _evidence(one: xr.Dataset) -> str:
    auc = f", {'mean ' * ('pair' in one.dims)}AUC {one['auc'].mean():.2f}" if "auc" in one else ""
    return f"{one['label'].item()} ({_p(one['p_adjusted'].item())}{auc})"


def _where(comparison: xr.Dataset) -> list[str]:
    if not comparison.get("map_p_value", math.nan) < LEVEL:
        return []
    alike = abs(comparison["map_statistic_isotropic"]).expand_dims(angle=[math.nan])
    size = xr.concat([abs(comparison["map_statistic"]), alike], "angle")
    cell = size[size.argmax(...)]
    unit = comparison["wavelength"].attrs["units"].replace("pixel", "pixels")
    where = f"a wavelength of {quantity(cell['wavelength'].item(), unit)}"
    where += "" if cell["angle"].isnull() else f" and θ = {degrees(cell['angle'].item())}"
    evidence = f"{_p(comparison['map_p_value'].item())} over the whole map"
    return [f"Their signatures differ ({evidence}), most clearly at {where}."]


def in_units(label: str, units: str, size: float) -> tuple[str, Callable[[float], str]]:
    """A measure's heading with its unit, and how to write its values, which are about `size`."""
    if units == "rad":
        return label, lambda value: f"{signed(math.degrees(value), 1)}°"
    factor, unit = readable_unit(size, units)
    size = size * factor if 0 < size < math.inf else 1
    digits = 3 if 0.05 <= size < 10 else 2 - math.floor(math.log10(size))

    def written(value: float) -> str:
        if not -3 < digits < 7:
            return f"{value * factor:.2e}".replace("-", "−")
        return signed(value * factor, max(digits, 0))

    return label + f" ({unit})" * (unit != "1"), written


def comparison_rows(comparison: xr.Dataset) -> list[dict[str, str]]:
    """A comparison as cells of text under their headings, a row for each measure with values."""
    rows, ordered = [], leading_first(comparison)
    for name in ordered["measure"].values[ordered["count"].any("group").values]:
        one = ordered.sel(measure=name)
        heading, number = _numbers(one)
        means = zip(one["group"].values, one["mean"], one["count"], strict=True)
        cells = {"Measure": heading + ", primary" * (name == comparison.attrs.get("primary"))}
        cells |= {f"Mean of {label} (n)": f"{number(m)} ({n.item()})" for label, m, n in means}
        if "pair" not in one.dims:
            cells |= _pair_cells(one, one["pair"].item(), "")
        else:
            cells["Variance explained"] = _two_digits(one.get("variance_explained"))
            cells["Mean AUC"] = _two_digits(one["auc"].mean() if "auc" in one else None)
            cells |= _p_cells(one, "")
        rows.append(cells)
    return rows


def pair_rows(comparison: xr.Dataset, measure: str) -> list[dict[str, str]]:
    """For more than two groups, a row for each pair of them."""
    one = comparison.sel(measure=measure)
    pairs = [one.isel(pair=index) for index in range(one.sizes.get("pair", 0))]
    return [{"Pair": own["pair"].item()} | _pair_cells(own, "Difference", "pair_") for own in pairs]


def _numbers(one: xr.Dataset) -> tuple[str, Callable[[xr.DataArray], str]]:
    size = float(abs(one["mean"]).fillna(0).median())
    heading, written = in_units(one["label"].item(), one["measure_units"].item(), size)
    return heading, lambda value: "–" if value.isnull() else written(value.item())


def _pair_cells(pair: xr.Dataset, heading: str, prefix: str) -> dict[str, str]:
    number = _numbers(pair)[1]
    lower, upper = (pair[f"difference_{end}"] for end in ("lower", "upper"))
    interval = "–" if lower.isnull() else f"{number(lower)} to {number(upper)}"
    if pair["measure_units"] == "rad" and upper - lower > 0.999 * math.pi:
        interval = "any direction"
    return {
        heading: number(pair["difference"]),
        "95 % interval": interval,
        "Effect size": _two_digits(pair.get("effect_size")),
        "AUC": _two_digits(pair.get("auc")),
        **_p_cells(pair, prefix),
    }


def _p_cells(one: xr.Dataset, prefix: str) -> dict[str, str]:
    names = {"p": f"{prefix}p_value", "Adjusted p": f"{prefix}p_adjusted"}
    return {heading: p_value(one[name].item()) for heading, name in names.items()}


def _two_digits(value: xr.DataArray | None) -> str:
    return "–" if value is None or value.isnull() else signed(value.item(), 2)

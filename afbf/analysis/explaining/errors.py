"""How far estimators are off, and how many images it takes to see a difference."""

import math

import numpy as np
import xarray as xr

from afbf.analysis.explaining.text import (
    Account,
    label_of,
    listed,
    number,
    percent,
    place,
    span,
    with_interval,
)

_SWEEP_MODES = {"sampled": "sampled by Monte Carlo", "predicted": "predicted without sampling"}


def error_sentence(subject: str, bias: float, deviation: float) -> str:
    """What one estimate does, such as "Radon's h at 0°"."""
    if not math.isfinite(bias + deviation):
        return f"{subject} could not be computed."
    off = f"{number(abs(bias))} too {'low' if bias < 0 else 'high'} on average"
    # Under a twentieth of the spread, a bias changes the RMSE by a part in a thousand.
    off = "right on average" if abs(bias) < deviation / 20 else off
    return (
        f"{subject} is {off}, with a standard deviation of {number(deviation)} "
        f"(RMSE {number(math.hypot(bias, deviation))})."
    )


def prediction(result: xr.Dataset) -> Account:
    if not result["bias"].ndim:
        result = result.expand_dims("angle" if "angle" in result.coords else "parameter")
    dim = result["bias"].dims[0]
    each = [result.isel({dim: k}) for k in range(result.sizes[dim])]
    worst = each[int(result["rmse"].fillna(-1).values.argmax())]
    what = f"h at {place(worst[dim])}" if dim == "angle" else f"estimate of {place(worst[dim])}"
    subject = f"{label_of(result, 'estimator')}'s {what}"
    names = {"truth": "Truth", "bias": "Bias", "std": "SD", "rmse": "RMSE"}
    rows = [
        {"θ" if dim == "angle" else "Of": place(own[dim])}
        | {heading: number(own[name]) for name, heading in names.items()}
        for own in each
    ]
    return [error_sentence(subject, worst["bias"].item(), worst["std"].item())], rows


def sweep(result: xr.Dataset) -> Account:
    status, mode = result["status"], result.attrs["study_mode"]
    done = int((status == "done").sum())
    cells = f"{done:,} of {status.size:,}" if done < status.size else f"{done:,}"
    how = _SWEEP_MODES.get(mode, "computed exactly")
    sentences = [f"{result.attrs.get('title', 'This study')}: {cells} cells, {how}."]
    name = "bias" if "bias" in result else "mean_error"
    if not result[name].count():
        return sentences, []
    size = abs(result[name])
    worst = result.isel(size.argmax(...))  # type: ignore[arg-type]
    varying = [dim for dim in size.dims if size.sizes[dim] > 1]
    where = [f"{str(dim).replace('angle', 'θ')} = {place(worst[dim])}" for dim in varying]
    at = f", at {listed(where)}" if where else ""
    if name == "mean_error":
        return [*sentences, f"The variogram's mean error reaches {percent(worst[name])}{at}."], []
    if "bias_se" in result:
        bias = f"{with_interval(worst['bias'], worst['bias_se'])} (95 % interval)"
    else:
        bias = number(worst["bias"])
    spread = f"The standard deviation is {span(result['std'])}."
    return [*sentences, f"The largest bias is {bias}{at}.", spread], []


def sheet_study(study: xr.Dataset) -> Account:
    rows = []
    for name, symbol, factor, unit in (
        ("theta", "θ", math.degrees(1), "°"),
        *((n, n, 1, "") for n in "ab"),
    ):
        values = factor * study[name]
        error = values.std() / np.sqrt(np.maximum(values.count(), 1))
        rows.append(
            {"Of": symbol, "Truth": number(factor * study[f"true_{name}"], 3) + unit}
            | {"Mean, with 95 % interval": with_interval(values.mean(), error, unit)}
            | {"SD": number(values.std()) + unit}
        )
    spreads = listed(f"{row['SD']} in {row['Of']}" for row in rows)
    runs = study.sizes["run"]
    return [f"Over {runs:,} sheets, the estimates have a standard deviation of {spreads}."], rows


def plan(result: xr.Dataset) -> Account:
    unit, several = result.attrs["unit"], "side" in result.dims
    sizes = [result.isel(side=k) for k in range(result.sizes["side"])] if several else [result]
    needs = listed(
        f"{own['images'].item():,}"
        + f" {unit}s" * (index == 0)
        + (f" of {own['side'].item()}{' pixels a side' * (index == 0)}" if "side" in own else "")
        for index, own in enumerate(sizes)
    ).replace(" and ", " or ")
    measure = f" in {result.attrs['label']}" if "label" in result.attrs else ""
    sentences = [
        f"To detect a difference of {number(result['difference'], 4)}{measure}, each of two "
        f"groups needs {needs}.",
        f"That gives a chance of at least {percent(result['wanted_power'])}, in a t-test at the "
        f"{percent(result['level'])} level of one measure named beforehand.",
    ]
    if "images_lower" in result:
        sentences.append(
            f"The pilot's standard deviation, {number(result['spread'])}, is itself uncertain: the "
            f"need lies between {result['images_lower'].item():,} and "
            f"{result['images_upper'].item():,} (95 % interval)."
        )
    if result.attrs.get("between") == "0.0":
        sentences.append("This counts sampling error alone: real specimens also differ.")
    rows = [
        {"Pixels a side": str(own["side"].item()), "Standard deviation": number(own["spread"])}
        | {"Images in each group": f"{own['images'].item():,}"}
        for own in sizes
        if several
    ]
    return sentences, rows

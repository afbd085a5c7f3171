"""An estimate in words and as a table."""

import math

import xarray as xr

import afbf

_LEVEL = 0.05
_MOST_COLUMNS = 12
_CELL = "padding:1px 7px;text-align:right;white-space:nowrap"


def _p(value: float) -> str:
    return "p &lt; 0.001" if value < 0.001 else f"p = {value:.2g}"


def _degrees(angle: float) -> str:
    return f"{round(math.degrees(angle))}°".replace("-", "−")


def _verdict(test: xr.Dataset | None) -> str:
    if test is None:
        return ""
    both, hurst = test["p_value"].item(), test["hurst_p_value"].item()
    if both >= _LEVEL:
        return f"<b>No evidence of anisotropy</b> ({_p(both)}). "
    if hurst < _LEVEL:
        return f"<b>Anisotropic</b> ({_p(both)}): h depends on direction ({_p(hurst)}). "
    return f"<b>Anisotropic</b> ({_p(both)}) in its weight c; h may be constant ({_p(hurst)}). "


def report(fit: xr.Dataset, test: xr.Dataset | None) -> str:
    """HTML made of numbers alone."""
    totals = {str(name): value.item() for name, value in afbf.summary(fit).items()}
    least, most = (
        f"{totals[f'hurst_{end}']:.2f} at {_degrees(totals[f'angle_{end}'])}"
        for end in ("min", "max")
    )
    words = f"{_verdict(test)}h runs from {least} to {most}; fractal dimension "
    words += f"{totals['fractal_dimension']:.2f}."
    if "misfit" in fit:
        noise = f"noise σ = {fit['noise'].item():.3g}" if fit["noise"] else "no noise term"
        words += f" Spectral misfit {fit['misfit'].item():.0%}, {noise}."
    stride = math.ceil(fit.sizes["angle"] / _MOST_COLUMNS)
    columns = [fit.isel(angle=i) for i in range(stride - 1, fit.sizes["angle"], stride)]
    rows = {
        "θ": [_degrees(c["angle"].item()) for c in columns],
        "h": [f"{c['hurst'].item():.3f}" for c in columns],
        "95 %": [
            f"{c['hurst_lower'].item():.2f} to {c['hurst_upper'].item():.2f}" for c in columns
        ],
    }
    table = "".join(
        f'<tr><th style="{_CELL}">{name}</th>'
        + "".join(f'<td style="{_CELL}">{c}</td>' for c in cells)
        + "</tr>"
        for name, cells in rows.items()
    )
    return (
        '<div style="display:flex;flex-wrap:wrap;gap:0 16px">'
        f'<div style="flex:1 1 330px">{words}</div><div style="overflow-x:auto">'
        f'<table style="font-size:13px">{table}</table></div></div>'
    )

"""An estimate in words and as a table."""

import math

import xarray as xr

import afbf

_LEVEL = 0.05
_MOST_SECTORS, _CURVE_STRIDE = 36, 8
_COLUMN = ("angle", "hurst", "hurst_lower", "hurst_upper")
_WRAPPING = "display:flex;flex-wrap:wrap"
_CELL = "padding:1px 7px;text-align:right;white-space:nowrap"


def _p(value: float) -> str:
    return "p &lt; 0.001" if value < 0.001 else f"p = {value:.2g}"


def _degrees(angle: float) -> str:
    return f"{round(math.degrees(angle))}°".replace("-", "−")


def _verdict(test: xr.Dataset | None, by: str) -> str:
    if test is None:
        return ""
    both, hurst = test["p_value"].item(), test["hurst_p_value"].item()
    if both >= _LEVEL:
        return f"<b>No evidence of anisotropy</b> ({_p(both)}{by}). "
    if hurst < _LEVEL:
        return f"<b>Anisotropic</b> ({_p(both)}{by}): h depends on direction ({_p(hurst)}). "
    return f"<b>Anisotropic</b> ({_p(both)}{by}) in its weight c; h may be constant ({_p(hurst)}). "


def _words(fit: xr.Dataset, test: xr.Dataset | None) -> str:
    totals = {str(name): value.item() for name, value in afbf.summary(fit).items()}
    least, most = (
        f"{totals[f'hurst_{end}']:.2f} at {_degrees(totals[f'angle_{end}'])}"
        for end in ("min", "max")
    )
    words = _verdict(test, "" if "misfit" in fit else ", by Whittle's test and not by Radon")
    left_out = fit["hurst"].max() - fit["hurst"].min() > totals["anisotropy"] + 1e-9
    words += f"{'Where it is well determined, ' * bool(left_out)}h runs from {least} to {most}; "
    words += f"fractal dimension {totals['fractal_dimension']:.2f}."
    if "misfit" in fit:
        noise = f"noise σ = {fit['noise'].item():.3g}" if fit["noise"] else "no noise term"
        scales = f"{fit['scale_min'].item():.1f} to {fit['scale_max'].item():.0f} pixels"
        words += f" Misfit {fit['misfit'].item():.0%} over {scales}, {noise}."
    return words


def _table(fit: xr.Dataset) -> str:
    """A smooth curve is sampled; sectors are all listed, and wrap."""
    stride = _CURVE_STRIDE if fit.sizes["angle"] > _MOST_SECTORS else 1
    columns = ["<b>θ<br>h<br>95 %</b>"]
    for index in range(stride - 1, fit.sizes["angle"], stride):
        angle, h, low, high = (fit[name].values[index] for name in _COLUMN)
        columns.append(f"{_degrees(angle)}<br>{h:.3f}<br>{low:.2f} to {high:.2f}")
    return "".join(f'<div style="{_CELL}">{column}</div>' for column in columns)


def report(fit: xr.Dataset, test: xr.Dataset | None) -> str:
    """HTML made of numbers alone."""
    return (
        f'<div style="{_WRAPPING};gap:0 16px"><div style="flex:1 1 330px">{_words(fit, test)}</div>'
        f'<div style="{_WRAPPING};font-size:13px">{_table(fit)}</div></div>'
    )

"""The power curves of a planned study."""

from itertools import cycle

import holoviews as hv
import xarray as xr

from afbf.plots import elements, style


def power_curves(plan: xr.Dataset) -> hv.Overlay:
    """Power against the size of a group, with a mark where each curve first has enough."""
    count, wanted = plan["count"].values, plan["wanted_power"].item()
    dims = ("count", f"{plan.attrs['unit']}s in each group"), ("power", "chance of detecting it")
    layers = [elements.curve(count[[0, -1]], [wanted] * 2, dims, "", style.INK, "dashed")]
    sizes = [plan.isel(side=k) for k in range(plan.sizes["side"])] if "side" in plan else [plan]
    for one, colour, marker in zip(sizes, cycle(style.LINES), cycle(style.MARKERS)):
        label = f"{one['side'].item()} pixels" if "side" in one else ""
        layers += [
            elements.curve(count, one["power_curve"], dims, label, colour),
            elements.markers([one["images"]], [one["power"]], dims, label, colour, marker),
        ]
    title = f"Power to detect a difference of {plan['difference'].item():g}"
    ticks = style.log_ticks(count)
    return elements.figure(layers, title, logx=True, xticks=ticks, ylim=(0, 1.02), legend_cols=4)

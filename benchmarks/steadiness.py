"""How far the fitted mean h of real images moves when it should not. About a second a fit.

python benchmarks/steadiness.py FOLDER [FOLDER ...]

Each image is fitted whole, without its first 4 rows and columns, flipped, transposed, and in its
upper and lower halves. With AFBF_EACH set, every image also gets a row of its own.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from harness import heading, row

import afbf

VIEWS = {
    "whole": lambda image: image,
    "crop": lambda image: image[4:, 4:],
    "flip": lambda image: image.copy(data=image.values[:, ::-1]),
    "transposition": lambda image: image.rename(x="y", y="x"),
    "upper": lambda image: image[: len(image) // 2],
    "lower": lambda image: image[len(image) // 2 :],
}


def fits_of(path):
    image = afbf.read_image(path)
    names = ["hurst_mean", "hurst_mean_se", "verdict"]
    fits = [afbf.estimate(view(image))[names] for view in VIEWS.values()]
    fits = xr.concat(fits, "view").assign_coords(view=list(VIEWS))
    if os.environ.get("AFBF_EACH"):
        each = zip(*(fits[name].values for name in names), strict=True)
        row(path.name, *(f"{h:.3f} (SE {se:.2f}) {verdict}" for h, se, verdict in each))
    return fits


def figures(folder):
    found = []
    for path in sorted(Path(folder).iterdir()):
        try:
            found.append(fits_of(path))
        except afbf.AFBFError as error:
            print(f"{path.name} is left out: {error}", file=sys.stderr)
    fits = xr.concat(found, "image")
    whole, halves = fits.sel(view="whole", drop=True), fits.sel(view=["upper", "lower"])
    moved = abs(fits.hurst_mean - whole.hurst_mean)
    crop, turned = moved.sel(view="crop"), moved.sel(view=["flip", "transposition"]).max("view")
    settled = whole.verdict.isin(["good", "approximate"])
    return {
        "images": len(found),
        "settled": settled.sum().item(),
        "crop, RMS": f"{np.sqrt((crop**2).mean()):.3f}",
        "crop, most in standard errors": f"{(crop / whole.hurst_mean_se).max():.2f}",
        "flip or transposition, most": f"{turned.max():.3f}",
        "images that it moves by 0.01": (turned >= 0.01).sum().item(),
        "halves' correlation": f"{np.corrcoef(halves.hurst_mean.T)[0, 1]:.2f}",
        '"good" halves of unsettled wholes': ((halves.verdict == "good") & ~settled).sum().item(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", afbf.AFBFWarning)
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    columns = {Path(folder).name: figures(folder) for folder in sys.argv[1:]}
    heading("", *columns)
    for name in next(iter(columns.values())):
        row(name, *(column[name] for column in columns.values()))

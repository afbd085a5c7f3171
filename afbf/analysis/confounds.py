"""Differences in how groups were imaged or fitted, which would pass for one in texture."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from afbf.analysis.statistics import LEVEL, difference, holm
from afbf.core.lengths import METRES, quantity

#: Groups whose mean lengths differ by less than this share count as measured alike.
_SAME_PIXELS = 0.02
#: Likewise for the ends of the fitted scales, which move in steps of 2^(1/6), or 12 %.
_SAME_SCALES = 0.15
#: Blurs within this many pixels move h by less than its usual standard error.
_SAME_BLUR = 0.1
#: Noise that makes up this share of the variogram at one pixel lowers its slope by about 0.01.
_SAME_NOISE = 0.04
#: The range of h is inflated by its standard error, which halves when the area quadruples.
_SAME_AREA = 0.5


def confounds(rows: pd.DataFrame, labels: list[str], *, of_fits: bool) -> list[str]:
    """A caution for each, from the rows of a table. Only `of_fits` do their scales matter."""
    if "pixel_size" not in rows:
        return []
    rows = rows[rows["pixel_size"].notna()]
    if rows["group"].nunique() < len(labels):
        return []
    cautions = []
    units = rows["length_units"].astype(str)
    sized = (units != "pixel").groupby(rows["group"]).mean()
    if sized.max() - sized.min() > 0.5:
        cautions.append(
            f"The pixel size is known in {sized.idxmax()} and not in {sized.idxmin()}, so it may "
            "differ. Give every image its pixel size."
        )
    # Lengths are compared in the commonest unit. Images that cannot be put in it are passed over.
    unit = units.mode()[0]
    factor = (units.map(METRES) / METRES.get(unit, np.nan)).mask(units == unit, 1.0)
    same_scales = "Fit all images over the same wavelengths, with scales and units."
    longer_waves = "Leave out the scales that it touches, and see if the result holds."
    subjects = [
        ("pixel_size", "pixel size", _SAME_PIXELS, 0, same_scales),
        ("scale_min", "the shortest scale fitted", _SAME_SCALES, 0, same_scales),
        ("scale_max", "the longest scale fitted", _SAME_SCALES, 0, same_scales),
        ("blur", "blur", 0, _SAME_BLUR * (rows["pixel_size"] * factor).mean(), longer_waves),
        ("noise_share", "noise", 0, _SAME_NOISE, longer_waves),
    ]
    for name, words, share, gap, mend in subjects:
        if name not in rows or (name.startswith("scale_") and not of_fits):
            continue
        is_length = name != "noise_share"
        values = (rows[name] * (factor if is_length else 1)).dropna().groupby(rows["group"])
        means = values.mean()
        differ = means.max() - means.min() > gap + share * means.min()
        # All but the pixel size are estimates, so their gap must also be more than chance.
        if differ and (name == "pixel_size" or _systematic(values)):
            sizes = ", ".join(
                f"{quantity(size, unit) if is_length else f'{100 * size:.0f} %'} in {label}"
                for label, size in means.items()
            )
            sizes += ", of the variance between neighbouring pixels" * (not is_length)
            cautions.append(
                f"The groups differ in {words} ({sizes}), which can pass for a difference in "
                f"texture. {mend}"
            )
    areas = rows["pixels"].groupby(rows["group"]).mean()
    if areas.max() > (1 + _SAME_AREA) * areas.min():
        cautions.append(
            f"The regions of {areas.idxmin()} hold fewer pixels than those of {areas.idxmax()}. "
            "Small regions look more anisotropic, and have a lower Sq and Sal. "
            "Use regions of one size."
        )
    return cautions


def _systematic(values: Any) -> bool:
    """Whether some pair of groups differs by more than chance, or has no scatter to judge by."""
    pairs = combinations((group.to_numpy(float) for _, group in values), 2)
    p_values = [difference(*pair, paired=False, angular=False).p_value for pair in pairs]
    return not (holm(np.array(p_values)) >= LEVEL).all()

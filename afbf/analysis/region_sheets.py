"""Regions from a sheet of boxes."""

import re

import numpy as np

from afbf.analysis.regions import Region
from afbf.core.checks import brief
from afbf.core.errors import AFBFError

SIDES = ("top", "bottom", "left", "right")
# What spreadsheets, in several languages, and ImageJ's Summarize call a row that sums up others.
_SUMMARY = re.compile(
    r"(?:grand |sub ?)?(?:total[es]?|totaal|sum(?:me|a)?|somme|gesamt\w*|ergebnis|mean|average"
    r"|mittelwert|moyenne|median|sd|min|max|count)\W*",
    re.IGNORECASE,
)


def boxes_of(rows: list[dict[str, str]], cautions: list[str]) -> list[Region]:
    """A region for each row, but for those that sum up the rows above them."""
    regions: list[Region] = []
    for row in rows:
        name = row.get("name") or row.get("region") or ""
        label = next((cell for cell in row.values() if _SUMMARY.fullmatch(cell)), "")
        # 1.000 may be one or a thousand, so it is refused with everything else that is not plain.
        found = [re.fullmatch(r"(\d{1,9})([.,]00?)?", row[side]) for side in SIDES]
        box = [int(side[1]) for side in found if side]
        if _sums_up(box, regions, label, is_last=row is rows[-1]):
            which = brief(label or name) if label or name else "without a name"
            cautions.append(f"The row {which} sums up the others, and is not taken as a region.")
        elif len(box) == len(SIDES):
            regions.append(Region(name or "region", box=box, file=row.get("file") or None))
        else:
            cells = ", ".join(brief(row[side]) for side in SIDES)
            raise AFBFError(
                f"Region {name or 'region'!r} needs four whole numbers in plain digits, "
                f"not {cells}."
            )
    return regions


def _sums_up(box: list[int], above: list[Region], label: str, *, is_last: bool) -> bool:
    """A label alone does not decide, since a region such as the total hip may be called so."""
    if not above:
        return False
    if len(box) < len(SIDES) or box[0] >= box[1] or box[2] >= box[3]:
        return bool(label)
    boxes = np.array([region.box for region in above])
    if not label:
        return is_last and len(above) > 1 and np.array_equal(boxes.sum(axis=0), box)
    # A subtotal covers only the last few rows.
    summaries = [*np.cumsum(boxes[::-1], axis=0), boxes.min(axis=0), boxes.max(axis=0)]
    summaries += [boxes.mean(axis=0), np.median(boxes, axis=0), boxes.std(axis=0)]
    return bool((np.abs(np.array(summaries) - box) < 1).all(axis=1).any())

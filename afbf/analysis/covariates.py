"""The other columns of a sheet of groups, as a table's coordinates and a regression's terms."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from afbf.core.checks import brief
from afbf.core.descriptions import suggestion
from afbf.core.errors import AFBFError
from afbf.core.grids import Array

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "?", "-", "–", "."}


def typed(cells: Sequence[str]) -> Array:
    """Numbers if all the cells that are filled are numbers, and otherwise text."""
    texts = ["" if cell.casefold() in _MISSING else cell for cell in cells]
    try:
        return np.array(
            [float(text.replace(",", ".").replace("−", "-") or "nan") for text in texts]
        )
    except ValueError:
        return np.array(texts, dtype=object)


def terms(rows: pd.DataFrame, names: Sequence[str], offered: Sequence[str]) -> pd.DataFrame:
    """A column for each number, and one for each value of a text. NaN where a row lacks one."""
    columns = {}
    for name in names:
        if name not in rows:
            raise AFBFError(
                f"The covariate {brief(name)} is no column of the groups' sheet. "
                + (suggestion(name, offered) if offered else "Add it beside file and group.")
            )
        if rows[name].dtype.kind in "fiub":
            values = rows[name].astype(float).replace([np.inf, -np.inf], np.nan)
            columns[name] = (values - values.mean()) / (values.std() or 1)
            continue
        texts = rows[name].fillna("").astype(str)
        levels = sorted(set(texts) - {""})
        if len(levels) > rows["unit"].nunique() / 2:
            words = [level for level in levels if typed([level]).dtype == object] or levels
            raise AFBFError(
                f"The covariate {brief(name)} is text, such as {brief(words[0])}, and has too many "
                "values to adjust for. If it is a number, write it as one in every row."
            )
        columns |= {
            f"{name}={own}": (texts == own).astype(float).where(texts != "") for own in levels
        }
    return pd.DataFrame(columns, rows.index)

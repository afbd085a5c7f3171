"""The independent units of a study: subjects where the table names them, and otherwise images."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from afbf.analysis import covariates as sheet
from afbf.analysis import directions
from afbf.analysis.groups import listed
from afbf.analysis.permutation import Layout
from afbf.core import checks
from afbf.core.descriptions import suggestion
from afbf.core.errors import AFBFError
from afbf.core.grids import Array, wrap_angle

_MOST_GROUPS = 20
_LABELS = ("image", "file", "region", "group", "subject")


@dataclass(frozen=True, eq=False)
class Units:
    """The table's `rows` that are compared, and the observations that they are averaged into.

    An observation is one unit in one group. A row's index is its position in the table.
    """

    rows: pd.DataFrame
    labels: list[str]
    paired: bool
    terms: pd.DataFrame
    cautions: list[str]

    @classmethod
    def of(cls, table: xr.Dataset, by: str, paired: bool | None, names: Sequence[str]) -> "Units":
        rows = _grouped_rows(table, by)
        labels, paired, cautions = sorted(set(rows["group"])), _is_paired(rows, paired), []
        offered = [str(name) for name in table.coords if name not in _LABELS]
        terms = sheet.terms(rows, names, offered)
        if (lacking := terms.isna().any(axis=1)).any():
            units = listed(rows["unit"][lacking].str.removeprefix("file "))
            cautions.append(f"These lack a covariate, and are left out: {units}.")
            rows = rows[~lacking]
        incomplete = rows.groupby("unit")["group"].transform("nunique") < len(labels)
        if paired and incomplete.any():
            units = listed(rows["unit"][incomplete])
            cautions.append(f"These are not in every group, and are left out: {units}.")
            rows = rows[~incomplete]
        if empty := set(labels) - set(rows["group"]):
            raise AFBFError(f"Nothing is left of the group {listed(sorted(empty))}. {cautions[-1]}")
        return cls(rows, labels, paired, terms.loc[rows.index], cautions)

    @cached_property
    def _members(self) -> list[Any]:
        """Which rows make up each image, and which images each observation."""
        image, observation = (
            self.rows.groupby(keys).ngroup().to_numpy()
            for keys in (["unit", "group", "file"], ["unit", "group"])
        )
        of_image = observation[np.unique(image, return_index=True)[1]]
        return [
            sparse.csr_array((np.ones(len(own)), (own, np.arange(len(own)))))
            for own in (image, of_image)
        ]

    def averaged(self, values: Array, *, angular: bool = False) -> Array:
        """From a value for each of `rows`: over an image's regions, then a unit's images."""
        means = directions.plane(values) if angular else values.reshape(len(values), -1)
        for members in self._members:
            counts = members @ ~np.isnan(means)
            means = members @ np.nan_to_num(means) / np.where(counts > 0, counts, np.nan)
        if angular:
            return wrap_angle(np.arctan2(means[:, 1], means[:, 0]) / 2)
        return means.reshape(len(means), *values.shape[1:])

    def layout(self) -> Layout:
        """Of the observations, in the order in which `averaged` gives them."""
        group = self.averaged(np.searchsorted(self.labels, self.rows["group"].to_numpy(str)))
        terms = self.terms.to_numpy(float)
        covariates = self.averaged(terms) if terms.size else np.empty((len(group), 0))
        return Layout(group.round().astype(int), covariates, self.paired)

    def images(self, among: Any = slice(None)) -> list[int]:
        """How many images of each group have a row `among` these."""
        counts = self.rows[among].groupby("group")["file"].nunique()
        return counts.reindex(self.labels, fill_value=0).tolist()


def _grouped_rows(table: xr.Dataset, by: str) -> pd.DataFrame:
    """The rows that have a group, with the `unit` that each belongs to."""
    along = {name: own for name, own in table.variables.items() if own.dims == ("image",)}
    rows = pd.DataFrame({name: own.values for name, own in along.items()})
    rows["image"] = rows.get("image", rows.index).astype(str)
    texts = [
        str(name) for name, own in along.items() if own.dtype.kind in "UOT" and name != "image"
    ]
    if by not in along and by != "group":
        raise AFBFError(f"by={checks.brief(by)} is not in the table. {suggestion(by, texts)}")
    for column, source in (("group", by), *((c, c) for c in ("subject", "verdict", "error"))):
        rows[column] = rows[source].fillna("").astype(str) if source in rows else ""
    rows["file"] = rows.get("file", rows["image"])
    rows = rows[rows["group"] != ""]
    count = rows["group"].nunique()
    if not 2 <= count <= _MOST_GROUPS:
        raise AFBFError(
            f"A comparison needs 2 to {_MOST_GROUPS} groups, and the table has {count}. "
            "Give groups, as a sheet with file and group columns."
        )
    named = rows["subject"] != ""
    return rows.assign(unit=rows["subject"].where(named, "file " + rows["file"].astype(str)))


def _is_paired(rows: pd.DataFrame, paired: bool | None) -> bool:
    groups_of = rows.groupby("unit")["group"].nunique()
    shared = groups_of.index[groups_of > 1]
    if paired is None:
        paired = bool(len(shared) > len(groups_of) / 2)
    if not checks.flag("paired", paired) and len(shared):
        raise AFBFError(
            f"These subjects are in more than one group: {listed(shared)}. The groups are then not "
            "independent. Give different subjects different names, or compare pairs (paired=True)."
        )
    if paired and not len(shared):
        raise AFBFError("Pairs need a subject column, with each subject in every group.")
    return paired

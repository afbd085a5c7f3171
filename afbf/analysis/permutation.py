"""Many tests at once, adjusted by shuffling the groups (Westfall and Young's step-down method).

Measures of one image are strongly correlated, and so are neighbouring cells of a signature. A
shuffle keeps that, where Holm's method would count each as a new chance to be wrong.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from afbf.analysis.statistics import independent_columns
from afbf.core.grids import Array
from afbf.core.threads import serial_blas

#: With the groups as they are, this makes 2,000, and a p-value of 0.05 is known to 0.005.
SHUFFLES = 1999
#: About this many shuffled values are held at once.
_AT_ONCE = 2**19


@dataclass(frozen=True, eq=False)
class Layout:
    """The `group` of each observation, numbered from 0, and its `covariates`.

    If `paired`, the observations come a unit at a time, each with all groups in their order.
    """

    group: Array
    covariates: Array
    paired: bool

    @property
    def groups(self) -> int:
        return int(self.group.max()) + 1

    def centred(self, values: Array) -> Array:
        """Less each unit's mean if paired, and else the mean of all. A missing value becomes 0."""
        size = self.groups if self.paired else len(values)
        blocks = values.reshape(len(values) // size, size, values.shape[1])
        counts = np.count_nonzero(~np.isnan(blocks), axis=1, keepdims=True).clip(1)
        return np.nan_to_num(blocks - np.nansum(blocks, 1, keepdims=True) / counts).reshape(
            values.shape
        )

    def orders(self, seed: int) -> Array:
        """The observations in their own order, and then in each shuffled one."""
        size = self.groups if self.paired else len(self.group)
        orders = np.tile(np.arange(len(self.group)).reshape(-1, size), (1 + SHUFFLES, 1, 1))
        orders[1:] = np.random.default_rng(seed).permuted(orders[1:], axis=2)
        return orders.reshape(len(orders), -1)


def shuffled_statistics(values: Array, layout: Layout, seed: int) -> Array:
    """How far apart the groups are in each column, as observed and then under each shuffle.

    The statistic is Σ (group mean − common mean)² / variance of the group mean, which for two
    groups is Welch's t². What is shuffled is what the covariates leave (Freedman and Lane).
    """
    covariates = independent_columns(layout.centred(layout.covariates))
    values = layout.centred(values)
    values -= covariates @ (covariates.T @ values)
    values /= np.abs(values).max(axis=0).clip(1e-300)
    design = np.hstack([np.eye(layout.groups)[layout.group], covariates])
    solver = np.linalg.pinv(design)
    unfitted = (1 - np.einsum("ij,ji->i", design, solver)).clip(1e-9)
    of_squares, orders, found = solver[: layout.groups] ** 2 / unfitted, layout.orders(seed), []
    with serial_blas:
        for some in np.array_split(
            orders, min(len(orders), 1 + len(orders) * values.size // _AT_ONCE)
        ):
            fitted = solver @ (shuffled := values[some])
            weights = 1 / (of_squares @ (shuffled - design @ fitted) ** 2 + 1e-18)
            means = fitted[:, : layout.groups]
            common = (weights * means).sum(1, keepdims=True) / weights.sum(1, keepdims=True)
            found.append((weights * (means - common) ** 2).sum(1))
    # Rounding must not tell apart two shuffles that give the same groups.
    return (np.vstack(found) / (1 + layout.paired)).astype(np.float32)


def step_down(statistics: Array) -> Array:
    """Each column's p-value, which holds the chance of any false finding among all columns."""
    order = np.argsort(statistics[0])
    largest = np.maximum.accumulate(statistics[:, order], axis=1)
    shares = np.mean(largest >= statistics[0, order], axis=0)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(shares[::-1])[::-1]
    return adjusted


def step_down_by_rank(statistics: Array) -> Array:
    """`step_down` for statistics of different kinds, each ranked among its own shuffles."""
    return step_down(stats.rankdata(statistics, "min", axis=0))

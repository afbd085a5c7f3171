"""The normal priors of parameters, and the sizes of those whose width is not known beforehand."""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from afbf.core.grids import Array

Values = dict[str, Array]
Bounds = tuple[float, float]
LEAST_HURST, MOST_HURST = 0.02, 2.0
#: The sizes that a random departure or a detail of the shape can have: none, or 0.02 to 5.
_SIZES = np.append(0, 0.02 * np.sqrt(2) ** np.arange(17))
#: The prior chance that a departure has no size, which is set so that simulated fields keep the
#: coverage of their intervals and the level of their tests. A real image overrules it at once.
NO_DEPARTURE = 0.97
#: The same for the detail of a shape. The other sizes are equally likely.
NO_DETAIL = 0.7


class Prior(NamedTuple):
    """Of one parameter, or of its "log" or "logit" if it has such a `link`.

    A fit begins at `start`, and moves by at most `stride` at a time. All four numbers are on the
    scale of the link. If the parameter is `sized`, `sd` is multiplied by its block's size. A term
    whose effect grows as exp(`growth` × the parameter) while it is faint meets the data as a wall.
    """

    mean: float
    sd: float
    stride: float
    start: float = 0.0
    link: str = ""
    sized: bool = False
    growth: float = 0.0


Priors = dict[str, tuple[Prior, ...]]
#: The mean of h has a prior that spans its range, and that of the level one that says nothing.
MEAN_HURST, MEAN_LEVEL = Prior(0.7, 0.6, stride=0.6, start=0.5), Prior(0.0, 30.0, stride=3.0)


def blocks_of(priors: Priors) -> dict[str, slice]:
    """Where each named block lies, when they are laid end to end."""
    ends = accumulate(map(len, priors.values()))
    return {n: slice(end - len(priors[n]), end) for n, end in zip(priors, ends, strict=True)}


class Size(NamedTuple):
    """The posterior of a size. `gain` is the log of the evidence averaged over it, relative to the
    evidence at the present size."""

    mean: float
    root_mean_square: float
    gain: float


def likely_size(
    information: Array, pull: Array, none: float, present: float = 0, within: Bounds = (0, np.inf)
) -> Size:
    """The size of some independent normal coefficients, given the data.

    At size 1 the data hold this `information` on each, and `pull` is its squared score. The size
    is 0 with the prior chance `none`, and is taken to the nearest value `within` these bounds.
    """
    sizes = np.clip(_SIZES, *within)
    squares = np.append(sizes, present)[:, None] ** 2
    widening = 1 + squares * information
    gains = (squares * pull / widening - np.log(widening)).sum(1) / 2
    joint = np.log(np.where(_SIZES > 0, (1 - none) / (len(sizes) - 1), none)) + gains[:-1]
    weights = np.exp(joint - joint.max())
    gain, weights = joint.max() + np.log(weights.sum()) - gains[-1], weights / weights.sum()
    return Size(weights @ sizes, np.sqrt(weights @ sizes**2), gain)


def unlinked(links: Array, linked: Array) -> tuple[Array, Array]:
    """Parameters on their own scale, and their derivatives."""
    logged, shares = links == "log", links == "logit"
    values, slopes = linked.copy(), np.ones(len(linked))
    values[logged] = slopes[logged] = np.exp(linked[logged])
    values[shares] = share = special.expit(linked[shares])
    slopes[shares] = share * (1 - share)
    return values, slopes


def linked(prior: Prior, value: Any) -> Any:
    return {"log": np.log, "logit": special.logit, "": np.positive}[prior.link](value)

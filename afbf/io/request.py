"""What the caller wants from a file, and the choices and limits that all formats share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from afbf.core import checks
from afbf.core.errors import AFBFError

MOST_PIXELS = 100_000_000
SEPARATORS = ("\t", ";", "|", ",", " ")
_TEXT_OPTIONS = {
    "separator": SEPARATORS,
    "decimal": (".", ","),
    "layout": ("matrix", "xyz"),
    "labels": ("none", "rows", "columns", "both"),
}
_MOST_LISTED = 12


@dataclass(frozen=True)
class Request:
    """`ndim` is 2 for an image and 3 for a volume. The rest are `read_image`'s options."""

    ndim: int
    page: int | None = None
    variable: str | None = None
    separator: str | None = None
    decimal: str | None = None
    layout: str | None = None
    labels: str | None = None

    def __post_init__(self) -> None:
        if self.page is not None:
            checks.settle(self, page=checks.integer("page", self.page))
        if not isinstance(self.variable, str | None):
            raise AFBFError(f"variable must be a name, not {checks.shown(self.variable)}.")
        for name, options in _TEXT_OPTIONS.items():
            if getattr(self, name) is not None:
                checks.choice(name, getattr(self, name), options)

    def one_of(self, count: int) -> int:
        """Which of a file's `count` images (or volumes) to read."""
        things = "pages" if self.ndim == 2 else "volumes"
        if count == 0:
            raise AFBFError("it holds no image. Export it again.")
        if self.page is None and count > 1:
            raise AFBFError(f"it has {count} {things}. Choose one with page=0 to {count - 1}.")
        if self.page is not None and self.page >= count:
            valid = "only page 0" if count == 1 else f"pages 0 to {count - 1}"
            raise AFBFError(f"there is no page {self.page}. It has {valid}.")
        return self.page or 0

    def pages(self, count: int, shape: Sequence[int]) -> range:
        """The pages to read out of `count` of this shape: one, or all for a volume."""
        if self.ndim == 2:
            check_size(shape)
            first = self.one_of(count)
            return range(first, first + 1)
        self.index((count, *shape) if count > 1 else shape)
        return range(count)

    def index(self, shape: Sequence[int]) -> tuple[int, ...]:
        """Where the wanted image or volume lies along the leading axes of an array."""
        if len(shape) == 2 and self.ndim == 3:
            raise AFBFError("it holds one image, not a volume. Open it with read_image.")
        if len(shape) < self.ndim:
            raise AFBFError(
                f"it holds a {len(shape)}-dimensional array. Save one with {self.ndim} dimensions."
            )
        leading = shape[: -self.ndim]
        check_size(shape[-self.ndim :])
        return tuple(map(int, np.unravel_index(self.one_of(math.prod(leading)), leading)))

    def array_name(self, shapes: dict[str, tuple[int, ...]]) -> str:
        """Which of a file's numeric arrays to read. Scalars and vectors are no candidates."""
        if self.variable in shapes:
            return str(self.variable)
        fitting = [key for key, shape in shapes.items() if sum(n > 1 for n in shape) >= self.ndim]
        if not fitting:
            raise AFBFError(
                f"it holds no numeric array with {self.ndim} dimensions. "
                "Save the data as a plain array under its own name."
            )
        if self.variable is None and len(fitting) == 1:
            return fitting[0]
        listed = [f"{checks.shown(key)} ({sides(shapes[key])})" for key in fitting[:_MOST_LISTED]]
        if len(fitting) > _MOST_LISTED:
            listed.append(f"and {len(fitting) - _MOST_LISTED} more")
        cause = "several arrays"
        if self.variable is not None:
            cause = f"no numeric array {checks.shown(self.variable)}"
        raise AFBFError(f"it holds {cause}. Choose with variable=: {', '.join(listed)}.")


def sides(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape))


def check_size(shape: Sequence[int]) -> None:
    """Refuse a shape read from a header, before any memory is taken for it."""
    if math.prod(map(int, shape)) > MOST_PIXELS:
        raise AFBFError(
            f"it has {sides(shape)} pixels, over the limit of {MOST_PIXELS // 10**6} megapixels. "
            "Crop it first."
        )
    if min(shape, default=0) < 1:
        raise AFBFError("it holds an empty array. Export it again.")


def check_real(dtype: np.dtype) -> None:
    if dtype.kind not in "fiub":
        kind = {"c": "complex numbers", "O": "Python objects"}.get(dtype.kind, "text or records")
        raise AFBFError(f"it holds {kind}. Save an array of real numbers instead.")


def damaged(kind: str) -> AFBFError:
    return AFBFError(f"the {kind} data is truncated or damaged. Copy or export the file again.")

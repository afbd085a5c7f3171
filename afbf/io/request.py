"""What the caller wants from a file, and the choices and limits that all formats share."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from afbf.core import checks
from afbf.core.errors import AFBFError
from afbf.core.lengths import length_unit
from afbf.io.geometry import Scale

MOST_PIXELS = 100_000_000
#: A third side up to this is an image's colours.
_MOST_CHANNELS = 4
#: Doubles as they are read, their copy in a fit, and its flags.
_BYTES_PER_VOXEL = 18
SEPARATORS = ("\t", ";", "|", ",", " ")
_CHOICES = {
    "mirror_to": ("left", "right"),
    "separator": SEPARATORS,
    "decimal": (".", ","),
    "layout": ("matrix", "xyz"),
    "labels": ("none", "rows", "columns", "both"),
}
_MOST_LISTED = 12
_HEIGHT = re.compile(r"height|topo|surface|^z\b|z.?(?:sensor|axis)", re.IGNORECASE)
# An AFM's feedback and mechanical signals, which are often calibrated in nanometres too.
_OTHER_SIGNAL = re.compile(
    r"error|deflection|amplitude|deformation|indentation|friction|phase", re.IGNORECASE
)


class ProfileError(AFBFError):
    """An image or a volume was asked for, and the file holds a 1-D profile."""


@dataclass(frozen=True)
class Request:
    """The options of one reading, and the cautions that it has raised so far.

    `ndim` is 2 for an image and 3 for a volume. It is 2 for a profile too, with `profile` set:
    readers return whichever of the two they find. `scale` is the caller's own pixel size.
    `as_stored` is for a mask, whose values count and not the colours that they are shown in.
    """

    ndim: int
    page: int | None = None
    variable: str | None = None
    separator: str | None = None
    decimal: str | None = None
    layout: str | None = None
    labels: str | None = None
    missing: tuple[float, ...] | None = None
    scale: Scale | None = None
    profile: bool = False
    as_stored: bool = False
    mirror_to: str | None = None
    cautions: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.page is not None:
            checks.set_fields(self, page=checks.integer("page", self.page))
        if not isinstance(self.variable, str | None):
            raise AFBFError(f"variable must be a name, not {checks.brief(self.variable)}.")
        if self.missing is not None:
            checks.set_fields(self, missing=checks.numbers("missing", self.missing))
        for name, options in _CHOICES.items():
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
        if sum(side > 1 for side in shape) == 1 and len(shape) <= self.ndim:
            check_size(shape)
            return ()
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
        """Which of a file's numeric arrays to read. Vectors count only if there is no image."""
        if self.variable in shapes:
            return str(self.variable)
        ranks = {key: sum(side > 1 for side in shape) for key, shape in shapes.items()}
        fitting = [key for key, rank in ranks.items() if rank >= self.ndim]
        vectors = [key for key, rank in ranks.items() if rank == 1]
        if vectors and (self.profile or max(ranks.values()) == 1):
            if not self.profile:
                raise profile_error(max(math.prod(shapes[key]) for key in vectors))
            fitting = vectors
        if not fitting:
            raise AFBFError(
                f"it holds no numeric array with {self.ndim} dimensions. "
                "Save the data as a plain array under its own name."
            )
        if self.variable is None and len(fitting) == 1:
            return fitting[0]
        cause = "several arrays"
        if self.variable is not None:
            cause = f"no numeric array {checks.brief(self.variable)}"
        raise _choose(cause, [f"{checks.brief(key)} ({sides(shapes[key])})" for key in fitting])

    def channel(
        self, titles: Iterable[str], default: int | None, things: str = "channels"
    ) -> tuple[int, dict[str, str]]:
        """Which channel to read, and the attributes that name it and the others."""
        names, seen = [], Counter[str]()
        for title in titles:
            seen[title] += 1
            names.append(title if seen[title] == 1 else f"{title} ({seen[title]})")
        if self.variable in names:
            chosen = names.index(self.variable)
        elif self.variable is None and default is not None:
            chosen = default
        else:
            absent = f"no {things[:-1]} {checks.brief(self.variable)}"
            cause = f"{len(names)} {things}" if self.variable is None else absent
            raise _choose(cause, [checks.brief(name) for name in names])
        attrs = {"variable": names.pop(chosen)}
        if names:
            attrs["other_channels"] = json.dumps(names, ensure_ascii=False)
        return chosen, attrs

    def height_channel(self, channels: Sequence[tuple[str, str]]) -> tuple[int, dict[str, str]]:
        """Like `channel`, from titles and units, with the heights as the default."""

        def likelihood(index: int) -> tuple[bool, bool, bool]:
            title, unit = channels[index]
            is_named = bool(_HEIGHT.search(title))
            return not _OTHER_SIGNAL.search(title), bool(length_unit(unit)), is_named

        if not channels:
            raise AFBFError("it holds no image. Export the height map.")
        default = max(range(len(channels)), key=likelihood)
        chosen, attrs = self.channel([title for title, _ in channels], default)
        may_be_height, *signs = likelihood(chosen)
        if self.variable is None and len(channels) > 1 and not (may_be_height and any(signs)):
            self.cautions.append(
                f"No channel seems to hold heights, so {checks.brief(attrs['variable'])} was "
                "read. Choose one with variable=."
            )
        return chosen, attrs


def _choose(cause: str, options: list[str]) -> AFBFError:
    if len(options) > _MOST_LISTED:
        options = [*options[:_MOST_LISTED], f"and {len(options) - _MOST_LISTED} more"]
    return AFBFError(f"it holds {cause}. Choose with variable=: {', '.join(options)}.")


def sides(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape))


def check_size(shape: Sequence[int]) -> None:
    """Refuse a shape read from a header, before any memory is taken for it."""
    count = math.prod(map(int, shape))
    if len(shape) == 3 and min(shape) > _MOST_CHANNELS and max(shape) ** 2 <= MOST_PIXELS:
        # Scans of 512³ are ordinary, so a volume's only limit is the memory that its fit needs.
        checks.fits_in_memory(
            _BYTES_PER_VOXEL * count, f"its {sides(shape)} volume", "Crop it first."
        )
    elif count > MOST_PIXELS:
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


def profile_error(points: int) -> ProfileError:
    return ProfileError(
        f"it holds a 1-D profile of {points:,} points, not an image. "
        "Open it with read_profile and measure it with QuadraticVariations."
    )


def needs_extra(kind: str) -> AFBFError:
    return AFBFError(
        f"{kind} files need the extra afbf[formats]. "
        'Install it with pip install ".[formats]" in afbf\'s folder.'
    )


def unrecognised() -> AFBFError:
    return AFBFError("its format is not recognised. Export it as TIFF, PNG, NPY or plain text.")


def kept_elsewhere() -> AFBFError:
    return AFBFError("it keeps its data in other files. Save it as one self-contained file.")


def damaged(kind: str) -> AFBFError:
    """Only for a file whose format is known beyond doubt."""
    return AFBFError(f"the {kind} data is truncated or damaged. Copy or export the file again.")


def beyond_library(kind: str, library: str, reason: str = "") -> AFBFError:
    """For a failure that may as well be the library's as the file's."""
    return AFBFError(
        f"the {kind} data is truncated, or of a kind that {library} cannot read"
        f"{f' ({reason})' * bool(reason)}. Copy the file again, or open it in Gwyddion and save "
        "it as .gwy."
    )

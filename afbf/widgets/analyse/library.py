"""One visit's images, masks and groups. They stay in memory, and out of the link."""

import os
from contextlib import suppress
from typing import Any

import numpy as np

from afbf.analysis.groups import listed, mask_cell, membership, read_groups
from afbf.analysis.images import is_path, named_images, printable
from afbf.analysis.mask_column import masks_of
from afbf.analysis.region_forms import holds_outlines, regions_in
from afbf.analysis.regions import Region
from afbf.core.errors import AFBFError
from afbf.core.grids import DIMS, Grid
from afbf.core.rasters import coordinate_steps, oriented, with_coordinates
from afbf.widgets.script import Call, Given

MOST_FILES = 200
MOST_BYTES_IN_ALL = 512_000_000


class Library:
    """`images` holds each upload's bytes, or the path or array that the view was given."""

    def __init__(self, given: Any = None) -> None:
        self.images: dict[str, Given] = {}
        #: The regions that came in files, and are not kept as text in the link.
        self.masks: list[Region] = []
        self.cautions: list[str] = []
        self.shown = ""
        self._mask_files: dict[str, Given] = {}
        #: What each dropped file of outlines gave to every image, until a sheet says whose it is.
        self._shared: dict[str, list[Region]] = {}
        self._mask_rows: list[Any] = []
        self._folder: str | None = None
        self._missing_masks: list[str] = []
        #: Rows of file, group, subject and covariates. A sheet may come before its files.
        self.groups: list[dict[str, str]] = []
        if is_path(given) or (isinstance(given, list | tuple | dict) and not _is_one_array(given)):
            named = named_images(given)
            self.cautions += named.cautions
            for name, source in named.items():
                if is_path(source) and self.take_if_sheet(name, source):
                    continue
                held = source if _is_file(source) else _placed(source)
                self.images[name] = Given(
                    held, repr(held) if is_path(held) else f"images[{name!r}]"
                )
            self.match_masks()
        elif given is not None:
            image = _placed(given)
            name = printable(str(image.attrs.get("source", "Your image")))
            self.images[name] = Given(image, "image")
        self.shown = next(iter(self.images), "")

    @property
    def size(self) -> int:
        held = (*self.images.values(), *self._mask_files.values())
        return sum(len(own.value) for own in held if isinstance(own.value, bytes))

    def add(self, name: str, content: bytes) -> str:
        """Keep an upload, and give its name here. Another file of its name is kept beside it."""
        name = first = printable(name)
        copies = 1
        while name in self.images and not _same(self.images[name].value, content):
            copies += 1
            name = f"{first} ({copies})"
        if name not in self.images:
            if len(self.images) >= MOST_FILES:
                raise AFBFError(f"{name} was not added: the limit is {MOST_FILES} files.")
            if self.size + len(content) > MOST_BYTES_IN_ALL:
                limit = f"{MOST_BYTES_IN_ALL // 10**6} MB in all"
                raise AFBFError(f"{name} was not added: the limit is {limit}.")
            self.images[name] = Given(content, repr(name))
        return name

    def remove(self, names: list[str]) -> None:
        self.images = {name: own for name, own in self.images.items() if name not in names}
        if self.shown not in self.images:
            self.shown = next(iter(self.images), "")

    def clear(self) -> None:
        self.remove(list(self.images))
        self.forget_masks()
        self.groups = []

    def image_term(self, options: dict[str, Any], *, volume: bool = False) -> Any:
        """The step of a script that gives the image on show."""
        source = self.images[self.shown]
        if _is_file(source.value):
            reader = "afbf.read_volume" if volume else "afbf.read_image"
            return Call(reader, source, name=self.shown, **options)
        if volume != is_volume(source.value):
            mend = "Untick" if volume else "Tick"
            kind = "an image" if volume else "a volume"
            raise AFBFError(f"This is {kind}. {mend} “Read each file as a volume”.")
        return source

    def take_if_outlines(self, name: str, content: bytes) -> bool:
        """Whether a file among the images holds regions, which then apply to all of them."""
        if not holds_outlines(name, content):
            return False
        found = regions_in(content, name, self.cautions)
        name = self.add(name, content)
        self._mask_files[name], self._shared[name] = self.images.pop(name), found
        self.masks = list({(own.name, own.file): own for own in self.masks + found}.values())
        return True

    def match_masks(self) -> None:
        """Give images the masks that the sheet names, as far as both have arrived."""
        if not self._mask_rows:
            return
        held = self.images | self._mask_files
        sources = {name: own.value for name, own in held.items()}
        found = masks_of(self._mask_rows, sources, self._folder)
        used = [name for name in held if name not in found.images]
        claimed = [region for name in used for region in self._shared.pop(name, [])]
        kept = [region for region in self.masks if region not in claimed]
        self.masks = list({(own.name, own.file): own for own in kept + found.regions}.values())
        self._mask_files |= {name: held[name] for name in used}
        self._mask_rows, self._missing_masks = found.waiting, found.missing
        self.cautions += found.images.cautions
        self.remove(used)

    def forget_masks(self) -> None:
        self.masks, self.cautions, self._mask_rows, self._missing_masks = [], [], [], []
        self._mask_files, self._shared = {}, {}

    def notices(self) -> list[str]:
        """What the user should know about the files."""
        missing = listed(self._missing_masks)
        waiting = f"Drop these masks too. Until then their images are measured whole: {missing}."
        return [*dict.fromkeys(self.cautions), *[waiting] * bool(self._missing_masks)]

    def take_if_sheet(self, name: str, source: Any) -> bool:
        """Whether a file among the images turns out to list their groups, which are then taken."""
        if name.lower().endswith((".csv", ".tsv", ".xlsx")):
            with suppress(AFBFError):  # It may as well be a height map.
                self.take_sheet(name, source)
                return True
        return False

    def take_sheet(self, name: str, content: Any) -> None:
        rows = read_groups(content, name)
        # Until the masks are set apart, a name might mean either an image or its mask.
        membership(rows, [] if any(map(mask_cell, rows)) else list(self.images))
        # An uploaded sheet must not name files on the server's disk.
        self._mask_rows, self._folder = rows, os.path.dirname(content) if is_path(content) else None
        self.groups = [
            {"group": "", "subject": ""} | {key: cell for key, cell in row.items() if key != "mask"}
            for row in rows
        ]

    def assign(self, files: list[str], column: str, value: str) -> None:
        """Set the group or subject of these files. The rows then name exactly the files here."""
        found = membership(self.groups, list(self.images))
        rows = [
            {"file": f, "group": found.group[f], "subject": found.subject[f]}
            | {name: of_file[f] for name, of_file in found.covariates.items()}
            for f in self.images
        ]
        self.groups = [
            row | {column: value.strip()} if row["file"] in files else row for row in rows
        ]


def is_volume(source: Any) -> bool:
    return set(getattr(source, "dims", ())) == set(DIMS[3])


def _placed(array: Any) -> Any:
    """Oriented, and with coordinates."""
    if not is_volume(array):
        return with_coordinates(array)
    volume = oriented(array, 3)
    is_placed = all(coordinate_steps(volume, DIMS[3]))
    return volume if is_placed else volume.assign_coords(Grid.of(volume.shape, ndim=3).coords())


def _is_one_array(given: Any) -> bool:
    """Whether a list holds rows of numbers, rather than images."""
    first: Any = given[0] if isinstance(given, list | tuple) and given else None
    return hasattr(first, "__len__") and not isinstance(first, str | bytes) and np.ndim(first) == 1


def _is_file(source: Any) -> bool:
    return is_path(source) or isinstance(source, bytes)


def _same(held: Any, content: bytes) -> bool:
    return isinstance(held, bytes) and held == content

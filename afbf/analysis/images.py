"""The images of a study, each under a name of its own."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from afbf.analysis.groups import listed
from afbf.core.checks import brief
from afbf.core.errors import AFBFError
from afbf.io import looks_readable
from afbf.io.sources import opened, source_name

# Notes, tables, code and side files, whose presence in a folder of scans needs no mention.
_NO_SCANS = re.compile(
    r".*\.(?:md|rst|json|geojson|roi|html?|xml|toml|ya?ml|log|ini|db|py|ipynb|r|m|sh|xlsx?|ods"
    r"|docx?|pptx?|pdf|prj|tfw)|readme|licen[cs]e|dicomdir|roiset\.zip",
    re.IGNORECASE,
)


class Images(dict[str, Any]):
    """Sources by name, with `cautions` about the files that were passed over."""

    cautions: Sequence[str] = ()


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def named_images(images: Any, *, besides: Iterable[Any] = (), expand: bool = True) -> Images:
    """Paths, bytes and arrays by name, from any of the forms that `analyse` takes.

    A file is named without its folders, which may hold a patient's name, unless they are needed to
    tell it from another. Folders and patterns pass over the paths in `besides`.
    """
    cautions: list[str] = []
    if isinstance(images, Mapping) and not isinstance(images, xr.Dataset):
        named = Images({printable(str(name)): _sendable(own) for name, own in images.items()})
    else:
        sources = _expanded(_listed(images), besides, cautions) if expand else _listed(images)
        named = Images(zip(_names(sources), map(_sendable, sources), strict=True))
    named.cautions = cautions
    if is_path(images) and not os.path.isfile(next(iter(named.values()))):
        reason = " ".join(cautions) or "Check the path."
        raise AFBFError(f"There is no image file at {os.fspath(images)}. {reason}")
    if not named:
        raise AFBFError("There are no images to analyse.")
    return named


def _listed(images: Any) -> list[Any]:
    if isinstance(images, xr.DataArray | np.ndarray) and images.dtype.kind in "fiub":
        if images.ndim > 3 or (images.ndim == 3 and images.shape[-1] <= 4):
            raise AFBFError(f"An array of shape {images.shape} is no stack of grey-level images.")
        return (
            list(images)
            if images.ndim == 3 and "z" not in getattr(images, "dims", ())
            else [images]
        )
    if is_path(images) or isinstance(images, bytes) or hasattr(images, "read"):
        return [images]
    if not isinstance(images, Iterable) or isinstance(images, xr.Dataset):
        raise AFBFError(f"images must be files, folders, patterns or arrays, not {brief(images)}.")
    return list(images)


def _expanded(sources: Iterable[Any], besides: Iterable[Any], cautions: list[str]) -> list[Any]:
    """With each folder and pattern replaced by its files. A file that is met twice counts once."""
    passed_over = {_identity(path) for path in besides if is_path(path)}
    found: list[Any] = []
    first_paths: dict[object, str] = {}
    unread, repeated, found_paths = [], [], set()
    for source in sources:
        if not is_path(source):
            found.append(source)
            continue
        path = os.path.expanduser(source)
        files = [file for file in _files(path) if _identity(file) not in passed_over]
        if os.path.isdir(path):
            is_read = {file: looks_readable(file) for file in files}
            unread += [file for file in files if not is_read[file]]
            files = list(filter(is_read.get, files))
        # A file goes under its own name rather than that of a link to it.
        for file in sorted(files, key=lambda own: os.path.realpath(own) != os.path.abspath(own)):
            first_paths.setdefault(_identity(file), file)
        # A folder or pattern without files stays as it is, and so gets a row with its error.
        for file in files or [path]:
            first = first_paths.setdefault(_identity(file), file)
            if os.path.abspath(first) != os.path.abspath(file):
                repeated.append(os.path.basename(file))
            elif first not in found_paths:
                found_paths.add(first)
                found.append(first)
    if unread := [own for own in map(os.path.basename, unread) if not _NO_SCANS.fullmatch(own)]:
        cautions.append(f"These files are in no format that is read: {printable(listed(unread))}.")
    if repeated:
        cautions.append(
            f"These are links to other files, and count once: {printable(listed(repeated))}."
        )
    return found


def _identity(path: Any) -> object:
    """What a file has in common with every link to it."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return os.fspath(path)
    # Some network disks number no file.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


def _files(path: str) -> list[str]:
    if os.path.isfile(path):
        return []
    inside = _walk(path, set()) if os.path.isdir(path) else glob.glob(path, recursive=True)
    return sorted(filter(os.path.isfile, inside), key=_natural_order)


def _walk(folder: str, above: set[object]) -> Iterator[str]:
    """All that is not hidden, through linked folders too, unless they lead round in a circle."""
    above = above | {_identity(folder)}
    for path in glob.glob(os.path.join(glob.escape(folder), "*")):
        if not os.path.isdir(path):
            yield path
        elif _identity(path) not in above:
            yield from _walk(path, above)


def _natural_order(path: str) -> list[Any]:
    """Puts scan2 before scan10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", path))]


def _names(sources: list[Any]) -> list[str]:
    names = [
        source_name(source, None) or getattr(source, "attrs", {}).get("source") or f"image {index}"
        for index, source in enumerate(sources)
    ]
    counts = Counter(names)
    paths = {k: Path(os.path.abspath(s)).parts for k, s in enumerate(sources) if is_path(s)}
    if any(counts[names[index]] > 1 for index in paths):
        levels = zip(*(parts[:-1] for parts in paths.values()), strict=False)
        shared = len(list(takewhile(lambda folders: len(set(folders)) == 1, levels)))
        for index, parts in paths.items():
            names[index] = "/".join(parts[shared:])
    names = [printable(str(name)) for name in names]
    counts = Counter(names)
    return [name if counts[name] == 1 else f"{name} ({k})" for k, name in enumerate(names)]


def printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in name)


def _sendable(source: Any) -> Any:
    """An open file cannot go to a worker, but its bytes can."""
    if hasattr(source, "read"):
        with opened(source) as stream:
            return stream.read()
    return source


def mirror_cautions(sides: Mapping[str, str]) -> list[str]:
    """A caution if these files, each with the side that it shows or "", are not all of one side."""
    counts = Counter(sides.values())
    if not (counts["left"] and counts["right"]):
        return []
    return [
        f"{counts['left']} left and {counts['right']} right views are mirror images, so their "
        'directions have opposite signs. Turn them to one side with mirror_to="left".'
    ]

"""Measure and fit many images on Dask."""

import inspect
import json
import os
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from afbf.analysis.bands import common_band
from afbf.analysis.groups import FileFinder, listed, membership
from afbf.analysis.images import is_path, named_images
from afbf.analysis.mask_column import sheet_masks, within_masks
from afbf.analysis.measurement import Method, failed, measure, measure_for
from afbf.analysis.region_forms import as_regions, regions_json
from afbf.analysis.regions import Region
from afbf.analysis.table import COMPARABLE, FAILED, table_of, with_groups
from afbf.core import checks
from afbf.core.checks import brief
from afbf.core.descriptions import provenance, suggestion
from afbf.core.errors import AFBFError, AFBFWarning
from afbf.estimators.base import UNSETTLED, Estimator, require_estimator
from afbf.estimators.descriptive.measure import Measure
from afbf.estimators.volume_whittle.estimator import VolumeWhittle
from afbf.estimators.whittle.estimator import Whittle
from afbf.io.read import read_image, read_profile, read_volume
from afbf.io.tables import Row
from afbf.parallel import Failure, run_tasks

#: Worker processes take about as long to start as this many fits.
FEWEST_FOR_PROCESSES = 4
_READERS: dict[int, Callable[..., Any]] = {1: read_profile, 2: read_image, 3: read_volume}
_OF_FIRST_PASS = ("verdict", "notes", "thumbnail")
CANCELLED = "Cancelled before this image was fitted."


def analyse(
    images: Any,
    estimator: Estimator | None = None,
    *,
    regions: Any = None,
    groups: Any = None,
    read: Mapping[str, Any] | None = None,
    scales: Sequence[float] | None = None,
    units: str = "pixel",
    fit: bool = True,
    primary: str | None = None,
    thumbnails: bool = True,
    client: Any = None,
    workers: int | None = None,
    progress: bool = False,
    callback: Callable[[Any], None] | None = None,
    cancel: threading.Event | None = None,
) -> xr.Dataset:
    """Measure and fit many images, in parallel, and give a row for each image and region.

    All are measured over one band of wavelengths. A file that cannot be read or fitted gets a row
    with its `error`, and stops nothing.

    Parameters
    ----------
    images
        A file, a folder (with its subfolders), a pattern such as "scans/*.dcm", an array or a stack
        of arrays; a list of these; or a dict of files, their bytes or arrays by name.
    estimator
        By default `Whittle()`. Where pixel sizes differ, fit the same wavelengths in every image
        with, for example, `Whittle(scales=(0.2, 5), units="mm")`. With `VolumeWhittle()`, the
        default for arrays that have a dimension z, files are read as volumes.
    regions
        A box (top, bottom, left, right) in pixels, a mask, or a dict of these by name; a list of
        `afbf.analysis.Region`; or a file that `afbf.analysis.read_regions` reads. A dict of such
        dicts gives each file its own. An image that has no region is measured whole.
    groups
        A sheet (CSV or Excel) or DataFrame with the columns file, group and optionally subject; a
        dict of group by file; or a list with the group of each image. A column mask names each
        image's mask or file of regions, by its path from the sheet. Other columns, such as age,
        become coordinates of the table, for `compare` to adjust for.
    read
        Options of `read_image` for every file, such as `{"pixel_size": 0.1, "units": "mm"}`.
    scales, units
        The band of the measurements, as in `measure`. By default the estimator's, or else 4 to 32
        of the largest pixels, as far as the smallest region holds that.
    fit
        False gives the measurements alone, which is quicker.
    primary
        The measure on which the study's conclusion is to rest. See `compare`.
    thumbnails
        Whether the table keeps a small picture of each image with its region, for `report`.
    client
        A `distributed.Client`, or a scheduler's address. Files are read here and sent as bytes.
        By default, processes on this machine.
    workers
        How many local processes. By default, one for each core.
    progress
        Whether to show a progress bar.
    callback
        Called a few times a second with an object that has `done`, `total` and
        `seconds_remaining`.
    cancel
        Set it from another thread to stop. That, like Ctrl-C, returns the rows that are done, and
        marks the others as cancelled.

    Returns
    -------
    xarray.Dataset
        On `image`, with the coordinates `file`, `region`, `group` and `subject`. From `measure`:
        `band_hurst`, `variogram_hurst`, `band_anisotropy`, `direction` (which is `band_direction`),
        `band_power`, `rms_height`, `correlation_length`, `texture_aspect` and the band's ends, each
        in one unit for the whole study; and the slopes by direction, as in `band_hurst_90`.
        `analysis.signature(table)` gives the signatures.
        From the fit: `hurst_mean`, `hurst_min`, `hurst_max` and `anisotropy` (greatest minus least
        h), which are NaN if the `verdict` is "undetermined" or "misfit"; it is "failed" where there
        is an `error`. Standard errors end in `_se`. `pixel_size`, `scale_min`, `scale_max`, `blur`
        and `roll_off` are in each row's `length_units`. `pixels`, `outline`, `notes` and `warning`
        say what was measured and how it went. The attributes record the `estimator`, `regions` and
        `read` options, and any `warning` about the groups.

    Examples
    --------
    >>> import afbf
    >>> image = afbf.simulate(afbf.isotropic(0.6), (97, 194), seed=1)
    >>> halves = {"left": (0, 97, 0, 97), "right": (0, 97, 97, 194)}
    >>> analyse({"a": image}, afbf.Whittle(1), regions=halves).image.values.tolist()
    ['a [left]', 'a [right]']
    """
    if isinstance(images, np.ndarray) and isinstance(estimator, VolumeWhittle):
        images = list(images) if images.ndim > 3 else [images]
    check_primary(primary)
    masks = sheet_masks(
        groups := _read_once(groups), named_images(images, besides=[regions, groups])
    )
    volumes = all("z" in getattr(source, "dims", ()) for source in masks.images.values())
    default = VolumeWhittle() if volumes else Whittle()
    chosen = default if estimator is None else require_estimator(estimator)
    method = method_of(chosen, read, scales=scales, units=units, fit=checks.flag("fit", fit))
    method = replace(method, thumbnails=bool(thumbnails))
    batch = Batch.of(masks.images, regions, method, masks.regions)
    membership(groups, list(masks.images))  # A bad sheet fails before the work.
    found: dict[str, list[list[Row]]] = {}
    options: dict[str, Any] = {"progress": progress, "callback": callback, "cancel": cancel}
    try:
        for name, per_region in batch.run(client=client, workers=workers, **options):
            found[name] = [rows[:1] for rows in per_region]
        if band := batch.one_band(found):
            found.update(
                batch.measured_again(found, band, client=client, workers=workers, **options)
            )
    except KeyboardInterrupt:
        if not found:
            raise
    table = batch.table(found, groups).assign_attrs({"primary": primary} if primary else {})
    for line in [*table.attrs["warning"].splitlines(), *_losses(table)]:
        warnings.warn(line, AFBFWarning, stacklevel=2)
    return table


def _read_once(groups: Any) -> Any:
    if hasattr(groups, "read"):
        return groups.read()
    return list(groups) if isinstance(groups, Iterator) else groups


def check_primary(name: Any) -> None:
    """A slip in its name is found before the work."""
    if name is not None:
        checks.choice("primary", name, list(COMPARABLE))


def method_of(
    estimator: Estimator,
    read: Any = None,
    *,
    volume: bool = False,
    scales: Any = None,
    units: str = "pixel",
    fit: bool = True,
) -> Method:
    ndim = 3 if volume else estimator.input_ndim(())
    if not isinstance(read, Mapping | None):
        raise AFBFError(f"read must be a dict of read_image's options, not {brief(read)}.")
    options = {name: value for name, value in (read or {}).items() if value is not None}
    accepted = list(inspect.signature(_READERS[ndim]).parameters)[2:]
    for name in options:
        if name not in accepted:
            raise AFBFError(
                f"{brief(name)} is no option of the reader. {suggestion(name, accepted)}"
            )
    if not fit and ndim == 1:
        raise AFBFError("Profiles have no measurements, so they need their fits.")
    return Method(
        estimator if fit else None, options, ndim, measure=measure_for(estimator, scales, units)
    )


def regions_by_file(
    regions: Sequence[Region], names: list[str], masks: Sequence[Region] = ()
) -> tuple[dict[str, list[Region]], list[str]]:
    """Each file's regions within its `masks`, and cautions.

    A file's own region replaces a shared one of the same name.
    """
    shared = {region.name: region for region in regions if region.file is None}
    finder, own, unmatched = FileFinder(names), {name: dict(shared) for name in names}, []
    for region in regions:
        if region.file is not None and (name := finder.find(region.file)):
            own[name][region.name] = region
        elif region.file is not None:
            unmatched.append(region.file)
    cautions = []
    if unmatched:
        cautions.append(f"These names in the regions match no file: {listed(unmatched)}.")
    found = {
        name: within_masks(list(own[name].values()), [mask for mask in masks if mask.file == name])
        for name in names
    }
    if (regions or masks) and (whole := [name for name in names if not found[name]]):
        cautions.append(f"These files have no region, and are measured whole: {listed(whole)}.")
    return found, cautions


@dataclass(frozen=True)
class Batch:
    """Images by name, the regions of each, and how to fit them."""

    sources: dict[str, Any]
    regions: dict[str, list[Region]]
    method: Method
    cautions: list[str]

    @classmethod
    def of(
        cls, sources: dict[str, Any], regions: Any, method: Method, masks: Sequence[Region] = ()
    ) -> "Batch":
        by_file, cautions = regions_by_file(as_regions(regions), list(sources), masks)
        return cls(sources, by_file, method, [*getattr(sources, "cautions", ()), *cautions])

    def run(
        self, names: list[str] | None = None, *, client: Any = None, **options: Any
    ) -> Iterator[tuple[str, list[list[Row]]]]:
        """Each image's name and its rows by region, as it is done. The options are `run_tasks`'."""
        names = list(self.sources) if names is None else names
        load = _as_it_is if client is None else _for_a_cluster
        images = ((name, load(self.sources[name]), self.regions[name]) for name in names)
        alone = len(names) < FEWEST_FOR_PROCESSES
        options |= {"client": client, "total": len(names), "unit": "images", "isolate": not alone}
        for index, result in run_tasks(partial(measure, self.method), images, **options):
            name = names[index]
            if isinstance(result, Failure):
                result = failed(name, self.regions[name], result.reason)
            yield name, result

    def one_band(self, found: Mapping[str, list[list[Row]]]) -> Measure | None:
        """The settings that suit all the rows, if those that they were measured with do not."""
        rows = [own[0] for per_region in found.values() for own in per_region]
        return common_band(self.method.measure, rows)

    def measured_again(
        self, found: Mapping[str, list[list[Row]]], band: Measure, **options: Any
    ) -> Iterator[tuple[str, list[list[Row]]]]:
        """As `run`, for the rows of `found` with their fits and the measurements of `band`.

        The pixel sizes are not known until every file has been read, so they are read once more.
        """
        again = replace(
            self, method=replace(self.method, estimator=None, measure=band, thumbnails=False)
        )
        for name, per_region in again.run(list(found), **options):
            pairs = zip(found[name], per_region, strict=True)
            yield name, [[_remeasured(row, new[0]) for row in old] for old, new in pairs]

    def table(self, found: Mapping[str, list[list[Row]]], groups: Any = None) -> xr.Dataset:
        """The rows in the order of the images. Those not `found` count as cancelled."""
        rows = [
            per_direction[0]
            for name, regions in self.regions.items()
            for per_direction in found.get(name) or failed(name, regions, CANCELLED)
        ]
        return with_groups(
            table_of(rows, self.attrs | {"input_warning": "\n".join(self.cautions)}), groups
        )

    @property
    def attrs(self) -> dict[str, str]:
        used = dict.fromkeys(region for own in self.regions.values() for region in own)
        read = json.dumps(dict(self.method.read), default=lambda array: array.tolist())
        record = {"regions": regions_json(used), "read": read}
        return record | provenance(estimator=self.method.estimator)


def _remeasured(row: Row, new: Row) -> Row:
    if "curves" not in row:
        return row
    if "error" in new:
        own = ("band_", "variogram_", "curves")
        kept = {name: cell for name, cell in row.items() if not name.startswith(own)}
        return kept | {"warning": f"{row['warning']} {new['error']}".strip()}
    warning = (
        row["warning"] if new["warning"] in row["warning"] else f"{row['warning']} {new['warning']}"
    )
    return (
        row
        | new
        | {name: row[name] for name in _OF_FIRST_PASS if name in row}
        | {"warning": warning.strip()}
    )


def _as_it_is(source: Any) -> Any:
    # An image that is persisted on the user's cluster can be fetched only from this process.
    if getattr(source, "chunks", None):
        with suppress(Exception):  # The failure recurs in the task, and fails only its own row.
            source = source.compute()
    return os.path.abspath(source) if is_path(source) else source


def _for_a_cluster(source: Any) -> Any:
    """A cluster need not share this machine's disk. A file that cannot be read fails there."""
    if not is_path(source):
        return _as_it_is(source)
    try:
        with open(source, "rb") as file:
            return file.read()
    except OSError:
        return os.path.abspath(source)


def _losses(table: xr.Dataset) -> list[str]:
    verdicts, labels = table["verdict"], table["image"].values
    subjects = {
        "have no fit; `error` says why": verdicts == FAILED,
        "do not settle h, but keep their measurements; `warning` says why": verdicts.isin(
            UNSETTLED
        ),
    }
    return [
        f"{int(rows.sum())} of {rows.size} rows {words}: {listed(labels[rows.values])}."
        for words, rows in subjects.items()
        if rows.any()
    ]

"""Taking over the cells of an earlier result."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from afbf.core.descriptions import describe
from afbf.core.errors import AFBFError
from afbf.core.version import __version__
from afbf.simulators.accuracy.convergence import BAND_STATISTICS
from afbf.sweeps.results.ledger import DONE, FAILED, PENDING, Ledger
from afbf.sweeps.study.cells import Cell, ObservedCell
from afbf.sweeps.study.definition import Study
from afbf.sweeps.study.plan import Plan, angle_name

#: Variables that a result has only if some cell calls for them.
_OPTIONAL = ("difference_", "rate_bound", "warning", *BAND_STATISTICS)
#: The versions whose cells this one can continue, but for the kinds of estimator that have changed
#: since. The sums of two different estimators must never be added together.
_CHANGED_SINCE = {__version__: (), "0.2.0": ("whittle",), "0.1.0": ("whittle",)}


class Earlier:
    """A result, seen from the study that is about to run."""

    def __init__(self, result: xr.Dataset, plan: Plan) -> None:
        self._result, self._plan = result, plan
        self._study = old = Study.of_result(result)
        # Without samples the seed plays no part.
        seed = old.seed if old.samples else plan.study.seed
        self._cells = [cell._replace(seed=seed) for cell in old.cells()]
        self.version = str(result.attrs.get("afbf_version"))
        changed = _CHANGED_SINCE.get(self.version, ())
        self._outdated_cells = {
            cell
            for cell in self._cells
            if changed and cell.estimator and describe(cell.estimator)["kind"] in changed
        }

    @property
    def outdated(self) -> str:
        """Why some of its numbers cannot be reused, or ""."""
        cells = [cell for cell in self._worked_cells() if cell in self._outdated_cells]
        if not cells:
            return ""
        name = type(cells[0].estimator).__name__
        return f"afbf {self.version} made the {name} cells, and {__version__} fits otherwise"

    def _incompatibility(self) -> str:
        old, new = self._study, self._plan.study
        if old.mode != new.mode:
            return f"it is a {old.mode} study and this is a {new.mode} one".replace("_", " ")
        if old.samples and old.seed != new.seed:
            return f"its seed is {old.seed}"
        if self.version not in _CHANGED_SINCE:
            return f"afbf {self.version} made it, and this is {__version__}"
        return ""

    def loss(self) -> str:
        """Why the new result would lack a part of this one's study; empty if it would not."""
        old, new = self._study, self._plan.study
        if cause := self._incompatibility():
            return cause
        if old.samples > new.samples:
            return f"it has samples = {old.samples}"
        if old.keep_estimates and not new.keep_estimates:
            return "it has keep_estimates = true"
        if absent := [cell for cell in self._worked_cells() if cell not in self._plan.rows]:
            for part in ObservedCell._fields:
                if getattr(absent[0], part) not in {getattr(c, part) for c in self._plan.rows}:
                    return f"it has cells with another {part}"
            return "it has cells that these axes leave out"
        return ""

    def _worked_cells(self) -> list[Cell]:
        """The cells that hold any numbers. Leaving out the others loses nothing."""
        with _unedited():
            status = self._result["status"]
            worked = self._result["fits"] > 0 if self._study.samples else status == DONE
            flags = worked.transpose(*self._study.axes).values.ravel()
            return [cell for cell, flag in zip(self._cells, flags, strict=True) if flag]

    def copy_to(self, ledger: Ledger) -> None:
        """Fill the cells that this result took further than `ledger` has."""
        new = self._plan.study
        if self._incompatibility() or (new.keep_estimates and not self._study.keep_estimates):
            return
        with _unedited():
            arrays = self._arrays(ledger)
        for row, cell in enumerate(self._cells):
            wanted = cell in self._plan.rows and ledger.get("status", cell) != DONE
            if not wanted or cell in self._outdated_cells:
                continue
            values = {name: array[row] for name, array in arrays.items()}
            if not new.samples:
                if values["status"] == DONE:
                    ledger.set(cell, **values)
            # A cell with no estimate at all starts again, in case the cause has gone.
            elif ledger.get("fits", cell) < values["fits"] <= new.samples and values["tally"].any():
                self._continue(ledger, cell, values)

    def _continue(self, ledger: Ledger, cell: Cell, values: dict[str, Any]) -> None:
        """Take over a sampled cell's sums, so that it goes on from its next sample."""
        if values["status"] == FAILED:
            # The first line is why it stopped: see `Ledger.fail`.
            values["reason"] = values["reason"].partition("\n")[2]
        values["status"] = DONE if values["fits"] == self._plan.study.samples else PENDING
        ledger.set(cell, **values)
        if cell in self._plan.refused:
            ledger.fail(cell, self._plan.refused[cell])

    def _arrays(self, ledger: Ledger) -> dict[str, Any]:
        """The earlier variables in the ledger's layout."""
        plan, result, axes = self._plan, self._result, self._study.axes
        if any(result[name].values.tolist() != values for name, values in axes.items()):
            raise ValueError("the axes are not the study's")
        if plan.labels:
            dim = "angle" if "angle" in result.dims else "parameter"
            keys = [plan.key(label) for label in result[dim].values.tolist()]
            if dim == "parameter" and plan.dim == "angle":
                by_name = {angle_name(angle): key for key, angle in plan.labels.items()}
                result = result.sel(parameter=[name for name in keys if name in by_name])
                keys = [by_name[name] for name in keys if name in by_name]
            result = result.assign_coords({dim: keys}).rename({dim: plan.dim})
            result = result.reindex({plan.dim: list(plan.labels)}, fill_value={"tally": 0.0})
        if plan.study.keep_estimates:
            result = result.reindex(sample=np.arange(plan.study.samples))
        arrays = {}
        for name, dims in ledger.dims.items():
            if name in result or not name.startswith(_OPTIONAL):
                values = result[name].transpose(*axes, *dims).values
                arrays[name] = values.reshape(len(self._cells), *ledger.arrays[name].shape[1:])
        return arrays


@contextmanager
def _unedited() -> Iterator[None]:
    """Explain the errors that come of a result whose variables no longer match its study."""
    try:
        yield
    except (KeyError, ValueError, TypeError) as error:
        raise AFBFError(
            "The earlier result has been cut or edited. Use it as the sweep wrote it."
        ) from error

"""The page of the Analyse view that fits every image, sets groups and compares them."""

import html
import os
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import panel as pn
import xarray as xr
from bokeh.models import NumberFormatter

from afbf.analysis import findings
from afbf.analysis.comparison import compare_quietly
from afbf.analysis.reports import report_html
from afbf.analysis.study import CANCELLED, FEWEST_FOR_PROCESSES, Batch, method_of
from afbf.analysis.table import table_rows, with_groups
from afbf.core.errors import AFBFError
from afbf.estimators.base import Z95
from afbf.io.tables import Row, csv_text
from afbf.plots import study as plots
from afbf.widgets import controls, limits
from afbf.widgets.analyse.library import Library
from afbf.widgets.charts import Board
from afbf.widgets.panel_compat import labelled
from afbf.widgets.runner import Outcome, Runner
from afbf.widgets.script import Call, Job, Script, Values, value_of
from afbf.widgets.sweeping import SCHEDULER_VARIABLE, RunControls
from afbf.widgets.upload import Upload

#: Files that are dropped together arrive within this time of each other, and start one run.
_ARRIVAL_SECONDS = 0.7
_EDITABLE = ("group", "subject")
_TEXTS = {name: name.capitalize() for name in ("file", "region", *_EDITABLE)}
_NUMBERS = {
    "band_hurst": "Spectrum h",
    "variogram_hurst": "Variogram h",
    "band_anisotropy": "Anisotropy",
    "direction_degrees": "θ (°)",
    "hurst_mean": "Fitted h",
    "hurst_mean_margin": "± (95 %)",
    "anisotropy": "Range of h",
}
_TITLES = _TEXTS | _NUMBERS | {"verdict": "Verdict"}
_MOST_ERRORS = 3
_GRID_STYLE = """
.tabulator { font-size: 13px; }
.tabulator .tabulator-header .tabulator-col .tabulator-col-content { padding: 4px 2px; }
.tabulator-col-title { padding-right: 0 !important; text-overflow: clip !important; }
.tabulator-col[aria-sort="none"] .tabulator-col-sorter { visibility: hidden; }
.tabulator-row .tabulator-cell:not(.tabulator-editable) { cursor: pointer; }
"""
_CELL = "padding:1px 8px;text-align:left;border-bottom:1px solid #ddd"


class _Fits(Call):
    """Shown as `afbf.analyse(...)`. It fits what `done` lacks, and publishes rows as they come."""

    def __init__(self, done: dict[Any, Any], images: dict[str, Any], *args: Any, **kwargs: Any):
        super().__init__("afbf.analyse", images, *args, **kwargs)
        self._done = done

    def run(self, job: Job) -> xr.Dataset:
        images, estimator = value_of(self.args)
        method = method_of(estimator, self.kwargs.get("read"), fit=self.kwargs.get("fit", True))
        batch = Batch.of(images, value_of(self.kwargs.get("regions")), method)
        keys = {
            name: (given.serial, tuple(batch.regions[name]), repr(method), estimator)
            for name, given in self.args[0].items()
        }
        for stale in [key for key in self._done if key[:4] not in set(keys.values())]:
            del self._done[stale]

        def found() -> dict[str, list[list[Row]]]:
            return {name: self._done[key] for name, key in keys.items() if key in self._done}

        def table() -> xr.Dataset:
            return batch.table(found())

        def report(progress: Any) -> None:
            if progress.done != shown.get("done"):
                shown.update(done=progress.done, table=table())
            earlier = len(keys) - len(names)
            overall = replace(progress, done=earlier + progress.done, total=len(keys))
            job.publish({"fits": shown["table"], "progress": overall})

        shown: Values = {}
        names = [name for name, key in keys.items() if key not in self._done]
        many = len(names) >= FEWEST_FOR_PROCESSES
        if many and job.cancelled.wait(_ARRIVAL_SECONDS):
            return table()
        client = os.environ.get(SCHEDULER_VARIABLE) or None
        with limits.LONG_JOBS.turn(job.cancelled) if many else nullcontext():
            options = {"client": client, "cancel": job.cancelled, "callback": report}
            for name, per_region in batch.run(names, **options) if names else ():
                self._done[keys[name]] = [rows[:1] for rows in per_region]
            rows = found()
            if len(rows) == len(keys) and (band := batch.one_band(rows)):
                lacking = {n: own for n, own in rows.items() if (*keys[n], band) not in self._done}
                again = batch.measured_again(lacking, band, client=client, cancel=job.cancelled)
                for name, per_region in again if lacking else ():
                    self._done[*keys[name], band] = per_region
                rows = {name: self._done.get((*keys[name], band), rows[name]) for name in rows}
        return batch.table(rows)


class StudyPage:
    """Groups are applied to the finished rows, so that editing them refits nothing."""

    def __init__(
        self,
        library: Library,
        refresh: Callable[[], None],
        open_row: Callable[[str, str], None],
        complain: Callable[[str], None],
    ) -> None:
        self._library, self._refresh, self._complain = library, refresh, complain
        self._runner, self._board = Runner(self._show), Board()
        self._done: dict[Any, list[list[Row]]] = {}
        self._script = Script()
        self._drawn: Any = None
        self._comparing: dict[str, Any] = {}
        self._ticks_are_used = False
        self.table: xr.Dataset | None = None
        self.comparison: xr.Dataset | None = None
        self._run = RunControls(
            "Run", lambda: self._runner.submit(self._script), self._runner.cancel
        )
        self._finding = controls.text_pane(css_classes=["afbf-comparison"])
        self._grid = pn.widgets.Tabulator(
            pd.DataFrame(columns=list(_TITLES)),
            titles=_TITLES,
            editors={name: "input" if name in _EDITABLE else None for name in _TITLES},
            formatters={name: {"type": "plaintext"} for name in _TITLES}
            | {
                name: NumberFormatter(format="0" if "degrees" in name else "0.000", nan_format="")
                for name in _NUMBERS
            },
            widths={"file": 170, "verdict": 105},
            selectable="checkbox",
            show_index=False,
            pagination=None,
            layout="fit_columns",
            height=330,
            sizing_mode="stretch_width",
            margin=(2, 10),
            css_classes=["afbf-table"],
            stylesheets=[_GRID_STYLE],
        )
        self._grid.on_edit(lambda e: self._assign([e.row], e.column, str(e.value or "")))

        def clicked(event: Any) -> None:
            if event.column in _TITLES and event.column not in _EDITABLE:
                open_row(*self._grid.value.iloc[event.row][["file", "region"]])

        self._grid.on_click(clicked)
        self._downloads = [
            controls.download("Download study report (HTML)", "afbf-study.html", self._report),
            controls.download("Download study table (CSV)", "afbf-study.csv", self._csv),
        ]
        self._thumbnails = pn.widgets.Checkbox(
            **labelled("Show the images in the report"), value=True, align="center"
        )
        self._code = controls.FoldedCode()

    def layout(self, row_of_charts: Callable[..., Any]) -> pn.Column:
        name = pn.widgets.TextInput(placeholder="Name of a group", width=150, margin=(3, 0, 3, 10))
        fixed = {"sizing_mode": None, "width": 160}
        tools = pn.Row(
            name,
            controls.button(
                "Put ticked rows in it",
                lambda: self._assign(self._ticked(), "group", name.value_input or ""),
                **fixed,
            ),
            controls.button("Remove ticked files", self._remove, **fixed),
            pn.Column(self._run.layout, sizing_mode="stretch_width", margin=(0, 10, 0, 20)),
            sizing_mode="stretch_width",
        )
        sheet = Upload(self.take_sheet, self._complain, css_classes=["afbf-sheet-upload"])
        about = (
            "Or take the groups from a sheet with the columns file, group and, if need be, subject:"
        )
        charts = [
            self._board.chart(f"study-{name}", partial(plots.plot_table, variable=name), "table")
            for name in ("band_hurst", "variogram_hurst", "direction", "hurst_mean")
        ]
        where = [
            self._board.chart(f"study-{name}", partial(_of_comparison, name), "comparison")
            for name in ("spectrum", "signature", "map_statistic")
        ]
        return controls.column(
            tools,
            self._board.dim_with(self._grid, "table"),
            pn.FlexBox(
                *self._downloads, self._thumbnails, margin=(4, 10), sizing_mode="stretch_width"
            ),
            self._board.dim_with(self._finding, "table"),
            row_of_charts(*where, height=280, share=33),
            row_of_charts(*charts, height=240, share=30),
            pn.Row(
                controls.text_pane(about, align="center"),
                sheet,
                sizing_mode="stretch_width",
                margin=(0, 20, 0, 0),
            ),
            self._code.layout,
        )

    def follow(self, estimator: Any, options: dict[str, Any], comparing: dict[str, Any]) -> None:
        """Analyse the library's images with these terms of a script, unless that is in hand."""
        self._script, self._comparing = Script(), comparing
        self._script.add(
            "fits", _Fits(self._done, dict(self._library.images), estimator, **options)
        )
        groups = f", groups={self._library.groups!r}" * bool(self._library.groups)
        groups += "".join(f", {name}={value!r}" for name, value in comparing.items() if groups)
        self._code.show(
            f"{self._script}" + f"comparison = afbf.compare(fits{groups})\n" * bool(groups)
        )
        if self._runner.has(self._script):
            self._runner.show_again()
        else:
            self._runner.submit(self._script)

    def fail(self, message: str) -> None:
        """The settings describe no study, so the table that is on show must not pass for it."""
        self._runner.fail(message)

    def wait(self) -> None:
        if error := self._runner.wait().error:
            raise AFBFError(error)
        self._group(self._runner.latest.values["fits"])

    def take_sheet(self, name: str, content: bytes) -> None:
        try:
            self._library.take_sheet(name, content)
            self._library.match_masks()
        except AFBFError as error:
            return self._complain(str(error))
        return self._refresh()

    def _files(self, rows: list[int]) -> list[str]:
        return self._grid.value["file"].iloc[rows].tolist()

    def _ticked(self) -> list[int]:
        """The ticked rows. They are unticked in the message that shows what was done with them.

        A message of its own could arrive later, and wipe the ticks that were made since.
        """
        self._ticks_are_used = True
        return self._grid.selection

    def _assign(self, rows: list[int], column: str, value: str) -> None:
        self._library.assign(self._files(rows), column, value)
        self._refresh()

    def _remove(self) -> None:
        self._library.remove(self._files(self._ticked()))
        self._refresh()

    def _group(self, fits: xr.Dataset) -> list[str]:
        """Set `table` and `comparison`, and give the cautions."""
        self.table, self.comparison = fits, None
        try:
            self.table = with_groups(fits, self._library.groups or None)
            unfinished = (fits["error"] == CANCELLED).any()
            if unfinished or len(set(self.table["group"].values) - {""}) < 2:
                return self.table.attrs["warning"].splitlines()
            self.comparison = compare_quietly(self.table, **self._comparing)
        except AFBFError as error:
            return [*fits.attrs["warning"].splitlines(), str(error)]
        return self.comparison["warning"].item().splitlines()

    def _show(self, outcome: Outcome) -> Iterator[None]:
        fits, values = outcome.values.get("fits"), {}
        if self._ticks_are_used:
            self._grid.selection, self._ticks_are_used = [], False
        if fits is not None:
            if (
                self._drawn is None
                or self._drawn[0] is not fits
                or self._drawn[1:] != (self._library.groups, self._comparing)
            ):
                self._drawn = fits, self._library.groups, self._comparing
                self._fill(self._group(fits))
            values = {"table": self.table, "comparison": self.comparison}
        if outcome.error:
            self._complain(outcome.error)
        self._run.show(outcome.values, "fits", _state(fits) if outcome.finished else "Starting…")
        for button in self._downloads:
            button.disabled = fits is None or not outcome.finished
        yield from self._board.show(Outcome(values))

    def _fill(self, cautions: list[str]) -> None:
        assert self.table is not None
        frame = pd.DataFrame(table_rows(self.table))
        waiting = frame["error"] == CANCELLED
        errors = frame[(frame["error"] != "") & ~waiting].head(_MOST_ERRORS)
        cautions += [f"{file}: {error}" for file, error in errors[["file", "error"]].values]
        frame.loc[waiting, "verdict"] = ""
        self._grid.hidden_columns = [] if (frame["outline"] != "").any() else ["region"]
        frame = frame.assign(hurst_mean_margin=Z95 * frame["hurst_mean_se"])[list(_TITLES)]
        # After an edit the grid is right already, and refilling it would close the next cell's.
        if frame.to_csv() != self._grid.value.to_csv():
            self._grid.value = frame
        text = "Click a row to open its image. To compare groups, type them in or tick their rows."
        if self.comparison is not None:
            cells = _html_table(findings.comparison_rows(self.comparison))
            text = f"<b>{html.escape(findings.conclusion(self.comparison))}</b>{cells}"
        self._finding.object = text + controls.notices(
            "warning", [line.replace('mirror_to="left"', "File options") for line in cautions]
        )

    def _report(self) -> bytes:
        assert self.table is not None
        return report_html(
            self.table, comparison=self.comparison, thumbnails=self._thumbnails.value
        ).encode()

    def _csv(self) -> bytes:
        assert self.table is not None
        return csv_text(table_rows(self.table)).encode("utf-8-sig")

    def close(self) -> None:
        self._runner.close()
        self._board.forget()
        self._done, self._script = {}, Script()
        self._drawn = self.table = self.comparison = None


def _of_comparison(name: str, comparison: xr.Dataset | None) -> Any:
    draw = None if comparison is None else plots.comparison_plots(comparison).get(name)
    return draw(comparison) if draw else ""


def _state(fits: xr.Dataset | None) -> str:
    if fits is None:
        return ""
    left = int((fits["error"] == CANCELLED).sum())
    if left:
        return f"Stopped with {left} rows left. Run carries on."
    return f"Finished: {int((fits['error'] == '').sum())} of {fits.sizes['image']} rows are fitted."


def _html_table(rows: list[dict[str, str]]) -> str:
    lines = [("th", list(rows[0] if rows else ())), *(("td", list(row.values())) for row in rows)]
    cells = (
        "".join(f'<{tag} style="{_CELL}">{html.escape(cell)}</{tag}>' for cell in line)
        for tag, line in lines
    )
    body = "".join(f"<tr>{line}</tr>" for line in cells)
    return f'<table style="border-collapse:collapse;margin:4px 0">{body}</table>'

"""The section of the Analyse view that sets the groups of a study and compares them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
import panel as pn
import xarray as xr
from bokeh.models import NumberFormatter

import afbf
from afbf.analysis import findings
from afbf.analysis.comparison import compare_quietly
from afbf.analysis.reports import report_html
from afbf.analysis.study import CANCELLED
from afbf.analysis.table import table_rows, with_groups
from afbf.core.errors import AFBFError
from afbf.estimators.base import Z95
from afbf.io.tables import csv_text
from afbf.plots import study as plots
from afbf.widgets import controls
from afbf.widgets.analyse.library import Library
from afbf.widgets.analyse.settings import AnalyseSettings
from afbf.widgets.runner import Outcome, in_turn
from afbf.widgets.script import Call, Given, Script, Values, Written
from afbf.widgets.section import Section
from afbf.widgets.upload import Upload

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
.tabulator { font-size: 13px; color-scheme: light; color: #222; background: white; }
.tabulator .tabulator-header .tabulator-col .tabulator-col-content { padding: 4px 2px; }
.tabulator-col-title { padding-right: 0 !important; white-space: normal !important;
  font-size: 11px; }
.tabulator-col[aria-sort="none"] .tabulator-col-sorter { visibility: hidden; }
.tabulator-row .tabulator-cell:not(.tabulator-editable) { cursor: pointer; }
"""
_HOW_TO_GROUP = "To compare groups, type them into the table, tick their rows, or drop a sheet."


class StudyPage(Section):
    """Its script starts from the table that `follow` was last given.

    `changed` is called when it has altered the library.
    """

    def __init__(
        self,
        settings: AnalyseSettings,
        library: Library,
        changed: Callable[[], None],
        open_row: Callable[[str, str], None],
        complain: Callable[[str], None],
    ) -> None:
        super().__init__()
        self._settings, self._library = settings, library
        self._changed, self._complain = changed, complain
        self._fits: Given | None = None
        self._code_of_fits = ""
        self._values: Values = {}
        self._finding = controls.text_pane(css_classes=["afbf-comparison"], margin=(6, 10))
        self._numbers, self._cautions = controls.text_pane(), controls.text_pane()
        self._grid = pn.widgets.Tabulator(
            pd.DataFrame(columns=list(_TITLES)),
            titles=_TITLES,
            editors={name: "input" if name in _EDITABLE else None for name in _TITLES},
            formatters={name: {"type": "plaintext"} for name in _TITLES}
            | {
                name: NumberFormatter(format="0" if "degrees" in name else "0.000", nan_format="")
                for name in _NUMBERS
            },
            widths={"file": 140, "group": 100, "verdict": 100},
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
                in_turn(partial(open_row, *self._grid.value.iloc[event.row][["file", "region"]]))

        self._grid.on_click(clicked)
        self._downloads = [
            controls.download("Download study report (HTML)", "afbf-study.html", self._report),
            controls.download("Download study table (CSV)", "afbf-study.csv", self.csv),
        ]
        self._code = controls.FoldedCode()

    def layout(self, run_controls: Any) -> pn.Column:
        main = [
            self._chart("study-main", _clearest, "table", optional=["comparison"]),
            self._chart("study-signature", partial(_of_comparison, "signature"), "comparison"),
        ]
        where = [
            self._chart(f"study-{name}", partial(_of_comparison, name), "comparison")
            for name in ("spectrum", "map_statistic")
        ]
        each = [
            self._chart(f"study-{name}", partial(plots.plot_table, variable=name), "table")
            for name in ("variogram_hurst", "direction", "hurst_mean")
        ]
        name = pn.widgets.TextInput(placeholder="Name of a group", **controls.WIDE)
        tools = [
            name,
            controls.button(
                "Assign to group",
                lambda: self._assign(self._ticked(), "group", name.value_input or ""),
            ),
            controls.button("Remove ticked files", self._remove),
            run_controls,
        ]
        for tool in tools:
            tool.styles = {"flex": "1 1 240px" if tool is run_controls else "1 1 140px"}
        sheet = Upload(self.take_sheet, self._complain, css_classes=["afbf-sheet-upload"])
        about = "It has the columns file, group and, if need be, subject and any covariates."
        details = self._dimmed_with(self._numbers, "comparison"), self._plots(*where)
        return controls.column(
            self._dimmed_with(self._finding, "comparison"),
            self._plots(*main, height=260, share=36),
            controls.wrapping(*tools),
            self._dimmed_with(self._grid, "table"),
            self._cautions,
            self._fold("all", "Every measure", [*where, *each], *details, self._plots(*each)),
            controls.folded("Groups from a sheet", controls.text_pane(about), sheet),
            self._code.layout,
            controls.wrapping(*self._downloads, margin=(4, 10)),
        )

    def follow(self, fits: xr.Dataset | None, code: str = "") -> None:
        """Compare this table, which `code` computes. Without one, what is on show is dimmed."""
        if self._fits is None or self._fits.value is not fits:
            self._fits = None if fits is None else Given(fits, "fits")
        self._code_of_fits = code or self._code_of_fits
        self.refresh(redraw=False)

    def _script(self) -> Script:
        script = Script()
        if self._fits is not None:
            groups, options = self._library.groups or None, self._settings.comparison_options()
            table = script.add("table", Call(_grouped, self._fits, groups), shown=False)
            given = "".join(f", {k}={v!r}" for k, v in ({"groups": groups} | options).items())
            compared = Written(f"afbf.compare(fits{given})", _compared, table, options)
            script.add("comparison", compared, shown=bool(groups))
        return script

    def _scripted(self, script: Script) -> None:
        self._code.show(self._code_of_fits + script.body)

    def take_sheet(self, name: str, content: bytes) -> None:
        try:
            self._library.take_sheet(name, content)
            self._library.match_masks()
        except AFBFError as error:
            return self._complain(str(error))
        return self._changed()

    def _files(self, rows: list[int]) -> list[str]:
        return self._grid.value["file"].iloc[rows].tolist()

    def _ticked(self) -> list[int]:
        ticked, self._grid.selection = self._grid.selection, []
        if not ticked:
            self._complain("No row is ticked. Tick some in the table first.")
        return ticked

    def _assign(self, rows: list[int], column: str, value: str) -> None:
        if rows:
            self._library.assign(self._files(rows), column, value)
            self._changed()

    def _remove(self) -> None:
        self._library.remove(self._files(self._ticked()))
        self._changed()

    def _draw(self, values: Values, changed: set[str]) -> None:
        if "table" in changed:
            self._fill(values["table"])
        if changed and "comparison" in values:
            table, comparison = values["table"], values["comparison"]
            told = afbf.explain(table if comparison is None else comparison)
            sentences = [*told.sentences, *[_HOW_TO_GROUP] * (comparison is None)]
            self._finding.object = controls.answer(sentences)
            self._numbers.object = controls.table(told.table)

    def _conclude(self, outcome: Outcome, error: str) -> None:
        values = self._values = outcome.values
        table, comparison = values.get("table"), values.get("comparison")
        cautions = [] if table is None else table.attrs["warning"].splitlines() + _failures(table)
        if comparison is not None:
            cautions += comparison["warning"].item().splitlines()
        cautions = [line.replace('mirror_to="left"', "File options") for line in cautions]
        self._cautions.object = controls.notices("error", [error]) + controls.notices(
            "warning", list(dict.fromkeys(cautions))
        )
        for button in self._downloads:
            button.disabled = table is None or not outcome.finished

    def _fill(self, table: xr.Dataset) -> None:
        frame = pd.DataFrame(table_rows(table))
        frame.loc[frame["error"] == CANCELLED, "verdict"] = ""
        self._grid.hidden_columns = [] if (frame["outline"] != "").any() else ["region"]
        frame = frame.assign(hurst_mean_margin=Z95 * frame["hurst_mean_se"])[list(_TITLES)]
        # After an edit the grid is right already, and refilling it would close the next cell's.
        if frame.to_csv() != self._grid.value.to_csv():
            self._grid.value = frame

    def _report(self) -> bytes:
        table, comparison = self._values["table"], self._values.get("comparison")
        thumbnails = self._settings.thumbnails
        return report_html(table, comparison=comparison, thumbnails=thumbnails).encode()

    def csv(self) -> bytes:
        """Empty while there is no table."""
        table = self._values.get("table")
        return b"" if table is None else csv_text(table_rows(table)).encode("utf-8-sig")

    def close(self) -> None:
        super().close()
        self._fits, self._values = None, {}


def _grouped(fits: xr.Dataset, groups: Any) -> xr.Dataset:
    """A sheet that does not suit the images costs the groups, and not the table."""
    try:
        return with_groups(fits, groups)
    except AFBFError as error:
        return fits.assign_attrs(warning=f"{fits.attrs['warning']}\n{error}".strip())


def _compared(table: xr.Dataset, options: dict[str, Any]) -> xr.Dataset | None:
    """None until every row is done and there are two groups."""
    if (table["error"] == CANCELLED).any() or len(set(table["group"].values) - {""}) < 2:
        return None
    return compare_quietly(table, **options)


def _failures(table: xr.Dataset) -> list[str]:
    rows = zip(table["file"].values, table["error"].values, strict=True)
    return [f"{file}: {why}" for file, why in rows if why not in ("", CANCELLED)][:_MOST_ERRORS]


def _clearest(table: xr.Dataset, comparison: xr.Dataset | None) -> Any:
    measure = "band_hurst" if comparison is None else findings.clearest_measure(comparison)
    return plots.plot_table(table, measure) if table[measure].count() else "No measurements yet."


def _of_comparison(name: str, comparison: xr.Dataset | None) -> Any:
    draw = None if comparison is None else plots.comparison_plots(comparison).get(name)
    return draw(comparison) if draw else "With two groups, this shows where they differ."

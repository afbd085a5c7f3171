"""The one way in which anything on a page is computed and refreshed."""

from collections.abc import Iterator, Sequence
from typing import Any

import panel as pn

from afbf.core.errors import AFBFError
from afbf.widgets import controls
from afbf.widgets.charts import Board, Chart
from afbf.widgets.runner import Outcome, Runner, error_text, in_turn
from afbf.widgets.script import Script, Values

#: A plot narrower than this, in pixels, moves to a line of its own.
_NARROWEST_PLOT = 230


class Section:
    """Charts and text that follow one script.

    A view is a section. So is any part of one that must work on while the rest changes, such as
    the table of a study. Subclasses write `_script`, make charts with `_chart`, and update anything
    else in `_draw`. Whoever changes what the script depends on calls `refresh`.
    """

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        self._board = Board()
        self._runner = Runner(self._show, self._board.main_is_ready)
        self._chart, self._dimmed_with = self._board.chart, self._board.dim_with
        self._drawn: Values = {}
        self._folds: dict[str, pn.Card] = {}

    def _script(self) -> Script:
        raise NotImplementedError

    def _scripted(self, script: Script) -> None:
        """Called with each new script, before any of it is drawn."""

    def _draw(self, values: Values, changed: set[str]) -> None:
        """Update whatever is not a chart, from the steps that are ready. `changed` are new."""

    def _conclude(self, outcome: Outcome, error: str) -> None:
        """Show how the work stands. `error` is the script's, or else that of drawing it."""

    @staticmethod
    def _plots(*charts: Chart, height: int = 280, share: int = 38) -> pn.Row:
        """A row of charts, `height` pixels tall or `share` per cent of a taller window."""
        tall = f"min({share}vh, {0.6 * share:.0f}vw, {2 * height}px)"
        styles = {"min-height": tall, "flex": f"1 1 {_NARROWEST_PLOT}px", "max-height": "100vw"}
        for chart in charts:
            chart.layout.param.update(height=height, styles=styles)
        return controls.wrapping(*(chart.layout for chart in charts), margin=(0, 6))

    @staticmethod
    def _beside(large: pn.Row, small: Sequence[Any]) -> pn.Row:
        large.styles = {**large.styles, "flex": f"3 1 {1.5 * _NARROWEST_PLOT}px"}
        styles = {"flex": f"2 1 {_NARROWEST_PLOT}px"}
        return controls.wrapping(
            large, pn.Column(*small, sizing_mode="stretch_width", styles=styles)
        )

    def _fold(self, name: str, title: str, charts: Sequence[Chart], *contents: Any) -> pn.Card:
        """Contents under a heading. Their `charts` are not drawn until it is opened."""

        def turn() -> None:
            for chart in charts:
                chart.layout.visible = not card.collapsed
            if not card.collapsed:
                card[:] = list(contents)
                self.refresh()

        card = self._folds[name] = controls.folded(title)
        card.param.watch(lambda _: in_turn(turn), "collapsed")
        turn()
        return card

    def _is_open(self, fold: str) -> bool:
        return fold in self._folds and not self._folds[fold].collapsed

    def refresh(self, *, again: bool = False, redraw: bool = True) -> None:
        """Recompute if the script has changed, or if asked `again`. Otherwise only `redraw`."""
        try:
            script = self._script()
            self._scripted(script)
        except Exception as error:
            return self._runner.fail(error_text(error))
        if again or not self._runner.has(script):
            return self._runner.submit(script)
        if redraw:
            self._drawn = {}
            self._board.forget()
            self._runner.show_again()
        return None

    def wait(self, until: str = "") -> Values:
        """The value of every step once the work has ended, unless it failed before step `until`."""
        outcome = self._runner.wait()
        if outcome.error and until not in outcome.values:
            raise AFBFError(outcome.error)
        return outcome.values

    def _show(self, outcome: Outcome) -> Iterator[None]:
        yield from self._board.show(outcome)
        if outcome.early:
            return
        values, error = outcome.values, outcome.error
        drawn, self._drawn = self._drawn, self._drawn | values
        changed = {name for name in values if name not in drawn or drawn[name] is not values[name]}
        try:
            self._draw(values, changed)
        except Exception as failure:
            error = error or error_text(failure)
        self._conclude(outcome, error)

    def cancel(self) -> None:
        """Stop the work in hand. What was done by then stays on show."""
        self._runner.cancel()

    def close(self) -> None:
        """Stop any work and let go of the data."""
        self._runner.close()
        self._board.forget()
        self._drawn = {}

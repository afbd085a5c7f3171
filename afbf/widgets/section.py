"""The one way in which anything on a page is computed and refreshed."""

from collections.abc import Iterator
from typing import Any

from afbf.core.errors import AFBFError
from afbf.widgets.charts import Board
from afbf.widgets.runner import Outcome, Runner, error_text
from afbf.widgets.script import Script, Values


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

    def _script(self) -> Script:
        raise NotImplementedError

    def _scripted(self, script: Script) -> None:
        """Called with each new script, before any of it is drawn."""

    def _draw(self, values: Values, changed: set[str]) -> None:
        """Update whatever is not a chart, from the steps that are ready. `changed` are new."""

    def _conclude(self, outcome: Outcome, error: str) -> None:
        """Show how the work stands. `error` is the script's, or else that of drawing it."""

    def refresh(self, *, again: bool = False) -> None:
        """Recompute if the script has changed, or if asked `again`. Otherwise only redraw."""
        try:
            script = self._script()
            self._scripted(script)
        except Exception as error:
            return self._runner.fail(error_text(error))
        if again or not self._runner.has(script):
            return self._runner.submit(script)
        self._drawn = {}
        self._board.forget()
        return self._runner.show_again()

    def wait(self) -> Values:
        """The value of every step, once the work in hand has ended."""
        outcome = self._runner.wait()
        if outcome.error:
            raise AFBFError(outcome.error)
        return outcome.values

    def _show(self, outcome: Outcome) -> Iterator[None]:
        yield from self._board.show(outcome)
        if outcome.early:
            return
        values, error = outcome.values, outcome.error
        changed = {name for name, value in values.items() if self._drawn.get(name) is not value}
        self._drawn = self._drawn | values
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

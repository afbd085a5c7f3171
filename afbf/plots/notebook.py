"""Keeping the scripts that draw plots in a notebook's page."""

import sys
from collections.abc import Callable
from typing import Any


def keep_loaded(load: Callable[[], Any]) -> bool:
    """In a notebook, call `load` now and whenever the page may lack the scripts that it outputs.

    They are the output of the cell that imported us. Running that cell again clears them and
    imports nothing, so the saved notebook would lack them. A reloaded page may lack them too.
    Outside a notebook it does nothing, and returns False.
    """
    shell = sys.modules["IPython"].get_ipython() if "ipykernel" in sys.modules else None
    if shell is None:
        return False

    def cell_and_page() -> tuple[Any, Any]:
        request = getattr(shell, "parent_header", None) or {}
        cell = request.get("metadata", {}).get("cellId") or request.get("content", {}).get("code")
        return cell, request.get("header", {}).get("session")

    def before_a_cell(*_: Any) -> None:
        cell, page = cell_and_page()
        if cell in cells or page not in pages:
            cells.add(cell)
            pages.add(page)
            with shell.builtin_trap:  # HoloViews and Panel look for `get_ipython` among builtins.
                load()

    cells, pages = ({own} for own in cell_and_page())
    load()
    shell.events.register("pre_run_cell", before_a_cell)
    return True

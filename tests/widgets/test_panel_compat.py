"""The views keep to what every accepted version of Panel offers."""

import ast
from pathlib import Path

import panel as pn
import pytest
from bokeh.models import UIElement

from afbf import widgets
from afbf.widgets import panel_compat, upload


def test_no_widget_is_labelled_in_the_way_of_one_version():
    """Panel 1.8 knows only `name=`, and 1.9 deprecates it for `label=`. Use `**labelled(text)`."""
    found = [
        f"{path.name}:{node.lineno}"
        for path in Path(widgets.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call)
        and ast.unparse(node.func).startswith("pn.widgets.")
        and ast.unparse(node.func) != "pn.widgets.FileDownload"
        and {keyword.arg for keyword in node.keywords} & {"label", "name"}
    ]
    assert found == []
    assert pn.widgets.TextInput(**panel_compat.labelled("Seed")).get_root().title == "Seed"


def test_files_that_panel_gathers_itself_are_checked_handed_over_and_let_go(monkeypatch):
    monkeypatch.setattr(upload, "MOST_UPLOAD_BYTES", 10)
    files, refusals, removals = [], [], []
    zone = upload.Upload(lambda *f: files.append(f), refusals.append, lambda: removals.append(1))
    for name, content in (("large", bytes(11)), ("heights.txt", "1 µm")):
        zone.value[name] = content
        zone.param.trigger("value")
    assert files == [("heights.txt", "1 µm".encode())]
    assert len(refusals) == 1 and "large is over" in refusals[0]
    assert not any(zone.value.values())
    for name, expected in (("large", []), ("heights.txt", [1])):
        del zone.value[name]
        zone.param.trigger("value")
        assert removals == expected


@pytest.mark.parametrize("private", [True, False])
def test_a_cell_has_its_style_sheets_inline_with_or_without_the_shortcut(private, monkeypatch):
    if not private:
        monkeypatch.delattr("panel.io.notebook.patch_inline_stylesheets")
    monkeypatch.setattr(pn.extension, "_loaded", True)
    button, roots = pn.widgets.Button(), []
    get_root = pn.Column.get_root
    monkeypatch.setattr(pn.Column, "get_root", lambda *a: roots.append(get_root(*a)) or roots[-1])
    with pn.config.set(inline=True, comms="default"):
        bundle, _ = panel_compat.cell_output(button, None, None)
    sheets = [
        sheet for model in roots[0].select({"type": UIElement}) for sheet in model.stylesheets
    ]
    assert any(".bk-btn" in getattr(sheet, "css", "") for sheet in sheets)
    assert "InlineStyleSheet" in bundle["text/html"]

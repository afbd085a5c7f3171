"""Programs and links written for a release keep working. The JSON files record the releases."""

import numpy as np
import pytest

from afbf import widgets


def test_names_keep_their_arguments(surface, released_arguments):
    name, released = released_arguments
    now = surface.arguments(name)
    positional = [argument for argument in released if argument[1] == "POSITIONAL_OR_KEYWORD"]
    assert [argument[:2] for argument in now[: len(positional)]] == [a[:2] for a in positional]
    defaults = {argument: default for argument, _, default in now}
    for argument, _, default in released:
        assert argument in defaults
        assert default in (None, defaults.pop(argument))
    added = [a for a in now if a[0] in defaults and not a[1].startswith("VAR_")]
    assert [argument for argument, _, default in added if default is None] == []


def test_commands_keep_their_flags(surface, released_flags):
    command, flags = released_flags
    assert set(flags) <= set(surface.flags(command))


@pytest.fixture(scope="module")
def views():
    return widgets.Dashboard().views


def test_links_keep_their_defaults_and_values(views, released_links):
    link, (default, *values) = released_links
    key, name = link.split(".")
    settings = type(views[key].settings)()
    assert getattr(settings, name) == default
    for value in values:
        settings.set_from_text(name, str(value).lower() if isinstance(value, bool) else str(value))
        assert getattr(settings, name) == value


def test_results_keep_their_variables(surface, released_variables):
    call, released = released_variables
    now = surface.variables(call)
    assert {name: now["dims"].get(name) for name in released["dims"]} == released["dims"]
    assert set(released["attrs"]) <= set(now["attrs"])


def test_seeds_keep_their_fields(surface, released_field):
    call, values = released_field
    np.testing.assert_allclose(surface.field(call), values, atol=1e-7 * np.abs(values).max())

"""The dashboard by keyboard, on a phone, in the dark and to a screen reader."""

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from afbf.widgets.app import VIEWS

QUICK = "field.size=65&bias.size=65&bias.steps=3&convergence.samples=100&sheet.runs=200"
QUICK += "&plan.scatter=given&analyse.sectors=2"
_PAPER = "() => getComputedStyle(document.querySelector('.bk-panel-models-layout-Column'))"


def serious_faults(user):
    # axe would fetch each style sheet again for every component, which exhausts the browser. Only
    # its rules on locked orientation and on autoplay need that.
    options = {"resultTypes": ["violations"], "preload": False}
    found = Axe().run(user.page, options=options).response["violations"]
    return [
        (fault["id"], node["html"][:200])
        for fault in found
        for node in fault["nodes"]
        if fault["impact"] in ("serious", "critical")
    ]


def is_dark(user):
    return user.page.evaluate(f"({_PAPER})().backgroundColor") == "rgb(20, 24, 29)"


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "width"), [("dark", 420), ("light", 1280)])
def test_the_keyboard_turns_the_tabs_and_each_fits_and_passes_axe(visit, scheme, width):
    user = visit(QUICK, size=(width, 800), color_scheme=scheme)
    user.idle()
    assert is_dark(user) == (scheme == "dark")
    user.page.keyboard.press("Tab")
    for index, view in enumerate(VIEWS):
        if index:
            user.page.keyboard.press("ArrowRight")
        expect(user.page.get_by_role("tab", name=view.title, selected=True)).to_be_focused()
        expect(user.page.locator(f".afbf-{view.key}")).to_be_visible()
        user.idle()
        assert user.page.evaluate("document.documentElement.scrollWidth") <= width, view.key
        assert serious_faults(user) == [], view.key


@pytest.mark.slow
def test_a_link_overrules_the_systems_mode_and_keeps_doing_so(visit):
    user = visit("theme=dark&field.size=65", color_scheme="light")
    user.idle()
    assert is_dark(user) and serious_faults(user) == []
    user.slide("Rotation", 1)
    user.page.wait_for_url("**/*theme=dark*rotation=1*")

"""Every public callable documents its arguments, its result and its source."""

import inspect
import re
from pathlib import Path

import pytest

import afbf
from afbf import widgets

METHODS = {
    "AFBF": ["density", "directional_hurst", "line_hurst", "variogram", "rotated"],
    "BrownianSheet": ["covariance", "variation_limit"],
    "QuadraticVariations": ["asymptotic_variance"],
    "TurningBands": ["bands"],
}
# These handle files, plots or bookkeeping, and so have no paper.
WITHOUT_A_PAPER = (
    *(
        "afbf.widgets.",
        "afbf.extend.",
        "afbf.sweeps.",
        "afbf.profiles.",
        "afbf.maps.",
        "afbf.datasets.",
    ),
    *("afbf.read_", "afbf.write_image", "afbf.describe", "afbf.from_description", "afbf.sweep"),
    *("afbf.plot", "afbf.report", "afbf.polygon_mask", "afbf.analyse", "afbf.dataset"),
    *("afbf.Instrument", "afbf.anisotropy", "afbf.analysis.Region", "afbf.analysis.read_"),
    *("afbf.plan", "afbf.explain", "afbf.save_figure"),
    *("afbf.analysis.write_", "afbf.analysis.analyse", "afbf.analysis.report"),
)


def public_callables():
    modules = [afbf, widgets]
    modules += [m for name in afbf.__all__ if inspect.ismodule(m := getattr(afbf, name, None))]
    for module in modules:
        for name in module.__all__:
            thing = getattr(module, name)
            if callable(thing) and name not in ("AFBFError", "AFBFWarning"):
                yield pytest.param(f"{module.__name__}.{name}", thing, id=name)
    for owner, names in METHODS.items():
        for name in names:
            yield pytest.param("", getattr(getattr(afbf, owner), name), id=f"{owner}.{name}")


def sections(thing):
    parts = re.split(r"^([A-Z][\w ]+)\n-{3,}\n", inspect.getdoc(thing) or "", flags=re.MULTILINE)
    return {"Summary": parts[0], **dict(zip(parts[1::2], parts[2::2], strict=True))}


@pytest.mark.parametrize(("name", "thing"), list(public_callables()))
def test_a_docstring_is_complete(name, thing):
    doc = sections(thing)
    assert doc["Summary"].strip()
    heads = re.findall(r"^(\S[^:\n]*)", doc.get("Parameters", ""), flags=re.MULTILINE)
    documented = {word for head in heads for word in re.findall(r"\w+", head)}
    signature = inspect.signature(thing)
    assert documented == {p for p in signature.parameters if p != "self" and p[0] != "_"}
    if inspect.isfunction(thing) and signature.return_annotation not in (None, "None"):
        assert "Returns" in doc
    if name and not name.startswith(WITHOUT_A_PAPER):
        assert re.search(r"\b(19|20)\d\d\b", doc.get("References", "")), "cite its paper"


def test_the_api_page_lists_every_public_name():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in afbf.__all__ if name[0] != "_" and f"`{name}" not in page] == []

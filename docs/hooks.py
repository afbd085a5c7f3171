"""MkDocs hooks: the home page, the notebooks, the reference of each module, and mathematics."""

import base64
import html
import inspect
import logging
import posixpath
import re
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import executing
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from nbformat import NotebookNode

import afbf

#: Pages of the site that lie outside docs/, by their place in the repository.
OUTSIDE = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
OUTSIDE |= {f"notebooks/{path.name}": f"notebooks/{path.stem}.md" for path in executing.NOTEBOOKS}
WIDGET = '!!! note "A live widget appears here when you run the notebook."'
log = logging.getLogger("mkdocs.hooks")


def _public_modules() -> list[str]:
    inner = [name for name in afbf.__all__ if inspect.ismodule(getattr(afbf, name))]
    return ["afbf", *(f"afbf.{name}" for name in sorted([*inner, "widgets"]))]


def _entry(name: str, thing: Any, level: int) -> str:
    """A heading with the public name, the signature, and the docstring for mkdocstrings to fill in.

    mkdocstrings' own heading would give the internal path, and it misses inherited arguments.
    """
    signature = ""
    if not (inspect.isclass(thing) and issubclass(thing, Exception)):
        arguments = inspect.signature(thing).parameters.values()
        bare = [a.replace(annotation=a.empty) for a in arguments if a.name != "self"]
        signature = f"`{name}{inspect.Signature(bare)}`"
    source = f"{thing.__module__}.{thing.__qualname__}"
    return f"{'#' * level} {name.rpartition('.')[2]}\n\n{signature}\n\n::: {source}"


def _documented_methods(owner: type) -> Iterator[tuple[str, Any]]:
    """Those with a full docstring. A base's methods are shown once, on the page of afbf.extend."""
    for name, method in inspect.getmembers(owner, inspect.isroutine):
        home = getattr(method, "__qualname__", "").partition(".")[0]
        inherited = home in afbf.extend.__all__ and owner.__name__ != home
        has_sections = name[0] != "_" and "-------" in (method.__doc__ or "")
        if has_sections and not inherited and method.__module__.startswith("afbf."):
            yield name, method


def _reference_page(name: str) -> str:
    module = import_module(name)
    entries = [f"# {name}", inspect.getdoc(module) or ""]
    for member in module.__all__:
        if callable(thing := getattr(module, member)):
            entries.append(_entry(f"{name}.{member}", thing, 2))
        if inspect.isclass(thing):
            entries += [_entry(f"{member}.{n}", own, 3) for n, own in _documented_methods(thing)]
    return "\n\n".join(entries)


def _output(output: NotebookNode, picture: str) -> str:
    data = output.get("data", {})
    if "image/png" in data:
        return f"![The plot that the code above draws]({picture})"
    if executing.LIVE in data:
        return WIDGET
    if "text/markdown" in data:
        return data["text/markdown"]
    if "text/html" in data:
        bare = re.sub(
            r'<style.*?</style>| (border|class)="[^"]*"', "", data["text/html"], flags=re.S
        )
        return f'<div class="output">{bare}</div>'
    # Standard error holds only progress bars, since a warning fails the build.
    text = output.text if output.get("name") == "stdout" else data.get("text/plain")
    return f'<pre class="output">{html.escape(text.rstrip())}</pre>' if text else ""


def _notebook_files(name: str, notebook: NotebookNode) -> Iterator[tuple[str, str | bytes]]:
    """The pictures of an executed notebook, and then its page."""
    parts = []
    for cell in notebook.cells:
        code = cell.cell_type == "code"
        parts.append(f"```python\n{cell.source}\n```" if code else cell.source)
        for output in cell.get("outputs", []):
            picture = f"{name}-{len(parts)}.png"
            parts.append(_output(output, picture))
            if content := output.get("data", {}).get("image/png"):
                yield f"notebooks/{picture}", base64.b64decode(content)
    parts.append(f"This page is `notebooks/{name}.ipynb`, which `make notebooks` opens.")
    yield f"notebooks/{name}.md", "\n\n".join(parts)


def on_config(config: MkDocsConfig) -> None:
    modules = [{name: f"reference/{name}.md"} for name in _public_modules()]
    section = next(entry["Reference"] for entry in config.nav if "Reference" in entry)
    section.append({"Every function": modules})


def on_files(files: Files, config: MkDocsConfig) -> None:
    pages: dict[str, str | bytes] = {
        page: (executing.ROOT / source).read_text("utf-8")
        for source, page in OUTSIDE.items()
        if source.endswith(".md")
    }
    pages |= {f"reference/{name}.md": _reference_page(name) for name in _public_modules()}
    for path, notebook in executing.executed().items():
        for problem in executing.problems(notebook):
            log.warning("%s: %s", path.name, problem)
        pages.update(_notebook_files(path.stem, notebook))
    for page, content in pages.items():
        files.append(File.generated(config, page, content=content))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Links are written to work in the repository. Point them to the same pages of the site."""
    here = page.file.src_uri
    source = next((path for path, own in OUTSIDE.items() if own == here), f"docs/{here}")

    def moved(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[1]))
        target = OUTSIDE.get(target, target.removeprefix("docs/"))
        return f"]({posixpath.relpath(target, posixpath.dirname(here) or '.')}"

    markdown = markdown.replace('<img src="docs/', '<img src="')
    return re.sub(r"\]\(([\w./-]+\.(?:md|ipynb|png))", moved, markdown)


def on_page_content(content: str, **_: Any) -> str:
    """Turn TeX into MathML, which a browser sets with no script and no network."""

    def mathml(formula: re.Match[str]) -> str:
        display = "block" if formula[1] == "div" else "inline"
        return convert(html.unescape(formula[2]), display=display)

    return re.sub(r'<(div|span) class="arithmatex">\\.(.*?)\\.</\1>', mathml, content, flags=re.S)

"""Builds the site from the repository's own Markdown, whose links then hold in both places."""

import inspect
import re
import shutil
from importlib.resources import files
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx

import spatialregret as sr

ROOT = Path(__file__).parent.parent

project = html_title = "spatialregret"
release, author = sr.__version__, "The spatialregret developers"
project_copyright = author
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc, include_patterns = "README", ["README.md", "docs/*.md"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
smartquotes = False  # they would turn --option into a dash
default_role, autodoc_typehints, napoleon_use_rtype, napoleon_use_ivar = "code", "none", False, True
html_theme, html_math_renderer = "furo", "mathml"
html_static_path = ["site.css", str(files("ziamath") / "fonts" / "STIXTwoMath-Regular.ttf")]
html_css_files = ["site.css"]
html_show_search_summary = False  # a page opened from a file may not fetch the others


def complete(app: Sphinx, name: str, source: list[str]) -> None:
    """Add to a page what only the site has: the contents, the scripts' text, and the docstrings."""
    text = source[0].replace("```csv", "```text")
    if name == "README":
        for caption, rows in re.findall(r"^\| (\w+) \| what it covers \|\n(.*?)\n\n", text, re.M | re.S):
            pages = "\n".join(re.findall(r"^\| \[.*?\]\((docs/[\w-]+)\.md\)", rows, re.M))
            text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{pages}\n```\n"
    elif name == "docs/gallery":
        text = re.sub(r"^Script: .*\((.*\.py)\)$", r"\g<0>\n\n```{literalinclude} \1\n```", text, flags=re.M)
    elif name == "docs/api":
        text += _docstrings((ROOT / "docs/reference.md").read_text(encoding="utf-8"))
    source[0] = text


def _docstrings(reference: str) -> str:
    """The names and attributes that the reference lists as public, in its groups."""
    names = re.search(r"^\| for \| names \|\n.*?\n(.*?)\n\n", reference, re.M | re.S)
    assert names
    groups = {
        re.sub(r"\[|\]\(.*", "", title).capitalize(): re.findall(r"`(\w+)`", cell)
        for title, cell in re.findall(r"^\| (.*?) \| (.*) \|$", names[1], re.M)
    }
    groups["Errors"] = sorted(set(sr.__all__).difference(*groups.values()))
    attributes = dict(re.findall(r"^\| `([A-Z]\w+)`.*? \| (.*) \|$", reference, re.M))

    def entry(name: str) -> str:
        if not inspect.isclass(kind := getattr(sr, name)):
            return f".. autofunction:: spatialregret.{name}\n"
        listed = re.findall(r"`(\w+)`", attributes.get(name, ""))
        members = [
            each
            for each in listed
            if inspect.isroutine(getattr(kind, each, None)) or isinstance(getattr(kind, each, None), property)
        ]
        if name in groups["Your own"] and name != "Specification":
            members = [
                each
                for each in vars(kind)
                if inspect.isfunction(vars(kind)[each]) and "Parameters" in (vars(kind)[each].__doc__ or "")
            ]
        # The constructors of results are private.
        hidden = "()" * (name in groups["Results"] or name in groups["Errors"])
        return (
            f".. autoclass:: spatialregret.{name}{hidden}\n"
            + f"   :members: {', '.join(members)}\n" * bool(members)
        )

    return "".join(
        f"\n## {title}\n\n```{{eval-rst}}\n" + "\n".join(map(entry, group)) + "```\n"
        for title, group in groups.items()
    )


def typeset(translator: Any, node: nodes.Element) -> None:
    """Write an equation as MathML, which browsers draw without a script."""
    block = isinstance(node, nodes.math_block)
    mathml = convert(node.astext(), display="block" if block else "inline")
    if "\\" in mathml:
        raise ValueError(f"An unknown command in {node.astext()}")
    translator.body.append(f'<div class="math-wrapper">{mathml}</div>' if block else mathml)
    raise nodes.SkipNode


def add_index(app: Sphinx, error: Exception | None) -> None:
    """Browsers look for index.html."""
    if error is None:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
    app.connect("source-read", complete)
    app.connect("build-finished", add_index)

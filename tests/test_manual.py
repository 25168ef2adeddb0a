"""Every ``python`` block and every ``$ spatialregret`` line of the manual runs, page by page."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
import typer

import spatialregret as sr
from spatialregret.cli.app import app
from tests.support import CASES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|console|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(text_of(page))], ids=lambda page: page.name
)
def test_the_snippets_run(page, cli):
    names = {}
    shutil.copy(CASES / "case39.m", ".")
    for language, code in BLOCK.findall(text_of(page)):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        if language == "toml":
            Path("study.toml").write_text(code, encoding="utf-8")
        for line in re.findall(r"^\$ spatialregret (.*)", code, re.MULTILINE):
            run = cli("", *shlex.split(line, comments=True))
            assert run.status == 0, run.err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", text_of(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_every_public_name_and_command():
    listed = set(re.findall(r"`([\w-]+)`", text_of(ROOT / "docs/reference.md")))
    assert listed == {*sr.__all__, *typer.main.get_command(app).commands}


def test_the_table_from_the_paper_names_real_code_and_tests():
    tests = "".join(map(text_of, (ROOT / "tests").rglob("*.py")))
    rows = re.findall(r"`(\S+\.py)` \| `(test_\w+)`", text_of(ROOT / "docs/method.md"))
    assert rows and all(
        (ROOT / "src/spatialregret" / file).exists() and f"def {test}(" in tests for file, test in rows
    )

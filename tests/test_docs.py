"""The manual's code runs, its links lead somewhere, and its reference is complete."""

import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest

from heatloop import components, controllers
from heatloop.components import Component

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w*)[^\n]*\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def read(page):
    return page.read_text(encoding="utf-8")


def script(page):
    """The page's Python blocks, each on the lines that it has in the page."""
    text, code = read(page), ""
    for block in FENCE.finditer(text):
        if block[1] == "python":
            code += "\n" * (text.count("\n", 0, block.start(2)) - code.count("\n")) + block[2]
    return code


def anchors(page):
    headings = re.findall(r"^#+ +(.*)$", FENCE.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*filter(script, PAGES)], ids=lambda page: page.name)
def test_the_code_of_a_page_runs_in_an_empty_folder(page, tmp_path):
    path, folder = tmp_path / f"{page.stem}_md.py", tmp_path / "empty"
    path.write_text(script(page), encoding="utf-8")
    folder.mkdir()
    command = [sys.executable, "-X", "utf8", path]
    run = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_resolve(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", read(page)))
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)", prose):
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (target.suffix == ".md" and anchor not in {"", *anchors(target)}):
            broken.append(link)
    assert not broken


@pytest.mark.parametrize("package", [components, controllers], ids=lambda p: p.__name__)
def test_the_reference_has_every_public_name_and_field(package):
    code = " ".join(re.findall(r"`([^`\n]+)`", read(ROOT / "docs" / "components.md")))
    names = set(package.__all__)
    for kind in (getattr(package, name) for name in package.__all__):
        if isinstance(kind, type) and issubclass(kind, Component):
            names |= {field for field in kind.fields if not field.startswith("_")}
    assert not names - set(re.findall(r"\w+", code))

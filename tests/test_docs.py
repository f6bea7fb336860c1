"""The examples in the docs and the docstrings run, and the links lead somewhere."""

import doctest
import importlib
import pkgutil
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import fastoppo as fo
from fastoppo._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [p for p in PAGES if blocks(p, language)], ids=lambda p: p.name
    )


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pages_with("python")
def test_python_examples_run_and_their_assertions_hold(page, workspace):
    script = workspace / "example.py"
    script.write_text("\n".join(blocks(page, "python")))
    assert "assert " in script.read_text()
    runpy.run_path(str(script), run_name="__main__")


@pages_with("console")
def test_command_line_examples_succeed(page, workspace):
    lines = re.findall(r"^\$ fastoppo (.*)", "".join(blocks(page, "console")), re.MULTILINE)
    assert {main(shlex.split(line)) for line in lines} == {0}


def test_docstring_examples_hold():
    names = [module.name for module in pkgutil.walk_packages(fo.__path__, "fastoppo.")]
    outcomes = [doctest.testmod(importlib.import_module(name)) for name in ["fastoppo", *names]]
    assert sum(outcome.attempted for outcome in outcomes) > 0
    assert sum(outcome.failed for outcome in outcomes) == 0


def test_links_lead_to_files():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\(([^)#:]+)[#)]", page.read_text())
    ]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []

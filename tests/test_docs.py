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
REFRESH = runpy.run_path(str(ROOT / "docs/refresh.py"))
PAGES, NUMBER = REFRESH["PAGES"], re.compile(r" *(-?\d+(?:\.\d*)?) *")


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
def test_python_examples_print_what_the_page_shows(page, tmp_path):
    """Another CPU may round differently, and a seeded run then takes another course. So a number
    may be off by 3%, or by one in its last digit."""
    examples = list(REFRESH["run"](page, tmp_path))
    assert any(shown for _, shown, _ in examples)
    for _, shown, printed in examples:
        wanted, found = NUMBER.split(shown), NUMBER.split(printed)
        assert found[::2] == wanted[::2]
        for number, text in zip(found[1::2], wanted[1::2], strict=True):
            digit = 1.01 * 10.0 ** -len(text.partition(".")[2]) if text.partition(".")[2] else 0
            assert float(number) == pytest.approx(float(text), rel=0.03, abs=digit), printed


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
        for link in re.findall(r"\]\(([^)#:]+)[#)]", re.sub(r"(?s)```.*?```", "", page.read_text()))
    ]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []

"""The package as a whole: its layers, its public names, and how it starts."""

import ast
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from samples import python

import fastoppo as fo

PACKAGE = Path(fo.__file__).parent
LAYERS = ["_support", "kernels", "_models", "_agents", "_experiments", "_edges"]
PUBLIC = [fo, fo.adversaries, fo.baselines, fo.envs, fo.features, fo.kernels]
SOLVE = "import fastoppo as fo; print(fo.solve(fo.envs.combination_lock()).value, fo.__file__)"


def imports(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_those_before_it(layer):
    names = {name for path in (PACKAGE / layer).rglob("*.py") for name in imports(path)}
    used = {name.split(".")[1] for name in names if name.startswith("fastoppo.")}
    assert layer in used
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])


@pytest.mark.parametrize("module", PUBLIC, ids=lambda module: module.__name__)
def test_the_public_names_are_those_listed_and_documented(module):
    assert {name for name in vars(module) if not name.startswith("_")} == set(module.__all__)
    reference = (Path(__file__).parents[1] / "docs" / "api.md").read_text()
    assert [name for name in module.__all__ if name not in reference] == []


def test_importing_compiles_nothing_and_loads_no_extra():
    code = (
        "import sys; from numba.core import event\n"
        "with event.install_recorder('numba:run_pass') as record: import fastoppo\n"
        "print(len(record.buffer), {'gymnasium', 'matplotlib', 'distributed'} & set(sys.modules))"
    )
    assert python(code) == "0 set()"


def test_type_information_ships():
    assert (PACKAGE / "py.typed").exists()


@pytest.fixture
def copy_of_package(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "fastoppo", ignore=shutil.ignore_patterns("__pycache__"))
    environment = {
        k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    }
    return tmp_path / "fastoppo", {**environment, "PYTHONPATH": str(tmp_path)}


def test_compiling_is_announced_cached_and_redone_when_a_callee_changes(copy_of_package):
    package, environment = copy_of_package

    def solve():
        command = [sys.executable, "-P", "-m", "fastoppo", "solve", "lock"]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        return done.stdout.split()[-1], "compiling" in done.stderr

    assert [solve(), solve()] == [("1", True), ("1", False)]
    callee = package / "_models" / "transitions.py"
    callee.write_text(callee.read_text().replace("return mean", "return 0.0 * mean"))
    assert solve() == ("0", True)


def test_it_works_where_no_cache_can_be_written(copy_of_package, tmp_path):
    package, environment = copy_of_package
    # A file in the way stops even the superuser, whom permissions do not.
    for folder in package, *(path for path in package.rglob("*") if path.is_dir()):
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    output = python(SOLVE, env={**environment, "HOME": str(tmp_path / "home")})
    assert output == f"1.0 {package / '__init__.py'}"

"""The package as a whole: its layers, its public names, and how it starts."""

import ast
import importlib.util
import re
from pathlib import Path

import pytest
from samples import python

import fastoppo as fo

PACKAGE = Path(fo.__file__).parent
SOURCE = Path(__file__).parents[1] / "fastoppo"  # an installed package has no .pyx files
LAYERS = ["_support", "_native", "kernels", "_models", "_agents", "_experiments", "_edges"]
PUBLIC = [fo, fo.adversaries, fo.baselines, fo.envs, fo.features, fo.kernels]


def imports(path):
    if path.suffix != ".py":
        yield from re.findall(r"^from (fastoppo\S*) c?import", path.read_text(), re.MULTILINE)
        return
    package = ".".join(path.relative_to(SOURCE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_those_before_it(layer):
    paths = [path for end in ("py", "pyx", "pxd") for path in (SOURCE / layer).rglob(f"*.{end}")]
    names = {name for path in paths for name in imports(path)}
    used = {name.split(".")[1] for name in names if name.startswith("fastoppo.")}
    assert used
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])


@pytest.mark.parametrize("module", PUBLIC, ids=lambda module: module.__name__)
def test_the_public_names_are_those_listed_and_documented(module):
    assert {name for name in vars(module) if not name.startswith("_")} == set(module.__all__)
    reference = (Path(__file__).parents[1] / "docs" / "api.md").read_text()
    assert [
        n
        for n in module.__all__
        if f"::: {module.__name__}.{n}\n" not in reference
        and f"::: {module.__name__}\n" not in reference
    ] == []


def test_a_first_run_loads_no_extra_and_no_numba():
    code = (
        "import sys, fastoppo as fo; m, events = fo.envs.lost_sales()\n"
        "fo.run(fo.CountOPPO(m.spec), m, 9); fo.run(fo.OPPO(m.spec, events), m, 9)\n"
        "print({'gymnasium', 'matplotlib', 'distributed', 'numba', 'pandas'} & set(sys.modules))"
    )
    assert python(code) == "set()"


def test_type_information_ships():
    assert (PACKAGE / "py.typed").exists()

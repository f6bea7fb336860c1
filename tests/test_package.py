"""The package as a whole: its layers, its public names, and how it starts."""

import ast
import graphlib
import importlib.util
import re
from pathlib import Path

import pytest
from samples import python

import fastoppo as fo

PACKAGE = Path(fo.__file__).parent
SOURCE = Path(__file__).parents[1] / "fastoppo"  # an installed package has no .pyx files
# Each imports only from those before it, and from its own folder.
LAYERS = """_support _native kernels _core _readers _models _solvers _engine.__init__
_engine.defaults _engine.records _engine.tables _engine.bonuses _engine.estimation _engine.rewards
_engine.functions _engine.evaluators.evaluator _engine.user_function _engine.evaluators
_engine.rules _engine.algorithm _engine.backups _engine.unvisited _engine.schedules _engine.player
_engine.learner _engine.log_reader _engine.replay _engine.stage_learner _engine.stage_reader
_agents _experiments _checkpoint _gym _envs
_cli """.split()  # noqa: SIM905
PUBLIC = [fo, fo.adversaries, fo.baselines, fo.envs, fo.features, fo.kernels]


def imports(path):
    if path.suffix != ".py":
        found = re.findall(r"^ *from (fastoppo\S*) c?import \(?(.*)", path.read_text(), re.M)
        yield from (f"{base}.{name.strip()}" for base, names in found for name in names.split(","))
        return
    package = ".".join(path.relative_to(SOURCE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)


@pytest.fixture(scope="module")
def graph():
    """The modules that each module imports."""
    paths = [path for end in ("py", "pyx", "pxd") for path in SOURCE.glob(f"*/**/*.{end}")]
    module = lambda path: ".".join(path.relative_to(SOURCE).with_suffix("").parts)  # noqa: E731
    edges = {module(path): set() for path in paths}
    for path in paths:
        for name in (name.removeprefix("fastoppo.") for name in imports(path)):
            edges[module(path)] |= {name, name.rpartition(".")[0]} & set(edges) - {module(path)}
    return edges


def layer_of(module):
    return next(i for i, layer in enumerate(LAYERS) if f"{module}.".startswith(f"{layer}."))


def test_a_layer_imports_only_from_those_before_it(graph):
    edges = [(module, used) for module in graph for used in graph[module]]
    assert len(edges) > 300
    assert [(module, used) for module, used in edges if layer_of(used) > layer_of(module)] == []


def test_no_modules_import_each_other(graph):
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)


@pytest.mark.parametrize("module", PUBLIC, ids=lambda module: module.__name__)
def test_the_public_names_are_those_listed_and_documented(module):
    assert {name for name in vars(module) if not name.startswith("_")} == set(module.__all__)
    reference = (Path(__file__).parents[1] / "docs" / "api.md").read_text()
    if module is fo:
        assert [x for x in module.__all__ if f"::: fastoppo.{x}\n" not in reference] == []
    else:  # the page takes a whole submodule, but shows only what has a docstring
        assert f"::: {module.__name__}\n" in reference
    assert [x for x in module.__all__ if not getattr(module, x).__doc__] == []


def test_a_first_run_loads_no_extra_and_no_numba():
    code = (
        "import sys, fastoppo as fo; m, events = fo.envs.lost_sales()\n"
        "fo.run(fo.CountOPPO(m.spec), m, 9); fo.run(fo.OPPO(m.spec, events), m, 9)\n"
        "print({'gymnasium', 'matplotlib', 'distributed', 'numba', 'pandas'} & set(sys.modules))"
    )
    assert python(code) == "set()"


def test_type_information_ships():
    assert (PACKAGE / "py.typed").exists()

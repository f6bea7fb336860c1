"""`pytest` runs tests/, and `pytest --benchmark` runs bench/."""

from pathlib import Path

ROOT = Path(__file__).parent


def pytest_addoption(parser):
    parser.addoption("--benchmark", action="store_true", help="run bench/ in place of tests/")


def pytest_collection_modifyitems(config, items):
    wanted = config.getoption("--benchmark")
    others = [item for item in items if item.path.is_relative_to(ROOT / "bench") != wanted]
    config.hook.pytest_deselected(items=others)
    items[:] = [item for item in items if item not in others]

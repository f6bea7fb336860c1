"""Optional dependencies."""

import importlib
from types import ModuleType


def load(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"this needs {package}, which cannot be imported ({error}). In fastoppo's source "
            f'folder run: pip install ".[{extra}]"'
        ) from error

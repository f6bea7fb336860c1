"""Delete the Numba cache files that just-in-time versions of the package left at this path."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

_FOLDERS = "kernels", "_models", "_agents", "_agents/evaluators", "_experiments"
_USER_CACHES = "~/.cache/numba", "~/Library/Caches/numba", "~/AppData/Local/numba/Cache"


def remove() -> None:
    """Numba kept them beside the source, or in a folder named after the source's path."""
    roots = [os.environ.get("NUMBA_CACHE_DIR"), *map(os.path.expanduser, _USER_CACHES)]
    if "XDG_CACHE_HOME" in os.environ:
        roots.append(os.path.join(os.environ["XDG_CACHE_HOME"], "numba"))
    for source in (Path(__file__).parents[1] / folder for folder in _FOLDERS):
        name = (
            f"{source.name}_{hashlib.sha1(os.fsencode(source), usedforsecurity=False).hexdigest()}"
        )
        for cache in source / "__pycache__", *(Path(root, name) for root in roots if root):
            with suppress(OSError):
                for file in os.listdir(cache):
                    if file.endswith((".nbi", ".nbc")):
                        os.unlink(cache / file)

"""Numba's disk cache, made safe against edits and quick to load."""

import functools
import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache


class _Cache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import its whole compiler, which cached code here does not need.

        A cache that cannot be read counts as empty. So does one for other argument types, which
        two processes that compile at the same moment can leave behind.
        """
        with suppress(Exception):
            result = self._load_overload(signature, context)
            if result.signature.args == tuple(signature):
                return result
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):  # a full disk or a damaged index only costs time
            super().save_overload(signature, result)


@functools.cache
def _fingerprint() -> str:
    """A digest of the package's source."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def enable_cache(dispatcher: Any) -> Any:
    """Numba notices edits to a cached function's own file, but not to its callees. It names cache
    files after the function, so the source's digest in that name makes any edit or upgrade count.
    """
    function = dispatcher.py_func
    function.__qualname__ = f"{function.__name__}_{_fingerprint()}"
    with suppress(RuntimeError):  # no folder can be written, so each process compiles for itself
        dispatcher._cache = _Cache(function)
    return dispatcher

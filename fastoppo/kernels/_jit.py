"""How the package uses Numba: four kinds of compiled function, and dispatch on a state's class.

Compiled code here never allocates. That lets it run without reference counting, which would
otherwise cost more than the arithmetic of a small problem. Fast-math is never on.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_COMMON = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = {**_COMMON, "no_cpython_wrapper": True, "forceinline": True, "no_rewrites": True}


def _fingerprint() -> str:
    """A digest of the package's source."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


_FINGERPRINT = _fingerprint()


def entry(function: Function) -> Function:
    """Compile, at first use, a function that Python calls. It releases the GIL and is cached.

    Numba notices edits to a cached function's own file but not to its callees. It names cache
    files after the function, so putting the source's digest in that name makes any edit count.
    """
    function.__qualname__ += f"_{_FINGERPRINT}"
    try:
        return cast(Function, numba.njit(function, cache=True, nogil=True, **_COMMON))
    except RuntimeError:  # no folder can be written, so each process compiles for itself
        return cast(Function, numba.njit(function, nogil=True, **_COMMON))


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls, and inline it there."""
    return cast(Function, numba.njit(function, **_INNER))


def outlined(function: Function) -> Function:
    """Like `inner`, for a large function off the hot path: it is compiled once and called."""
    return cast(Function, numba.njit(function, **{**_INNER, "forceinline": False}))


def spliced(function: Function) -> Function:
    """Like `inner`, but pasted into its caller before typing.

    Numba optimises a function again in every caller above it. Splicing the thin layers that sit
    on top of large kernels saves those passes, and so most of the compile time.
    """
    return cast(Function, numba.njit(function, inline="always", **_INNER))


class generic(Generic[Arguments, Returned]):
    """A compiled function with one body for each named-tuple class of its first argument."""

    def __init__(self, declaration: Callable[Arguments, Returned]) -> None:
        self.__name__, self.__doc__ = declaration.__name__, declaration.__doc__
        self._bodies: dict[type, Callable[..., Any]] = {}

        def select(state: Any, *rest: Any) -> Callable[..., Any] | None:
            return self._bodies.get(state.instance_class)

        overload(self, jit_options=_INNER, strict=False)(select)

    def register(self, *classes: type) -> Callable[[Function], Function]:
        def add(body: Function) -> Function:
            self._bodies.update(dict.fromkeys(classes, body))
            return body

        return add

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        raise TypeError(f"{self.__name__} can be called only from compiled code")

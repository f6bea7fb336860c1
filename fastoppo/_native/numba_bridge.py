"""Calls from a user's Numba function into the compiled kernels.

They go by name, so no address is compiled in and the caller can be cached.
"""

from typing import Any

from llvmlite import binding
from numba import types

_KINDS = {"p": types.intp, "n": types.intp, "d": types.float64, "i": types.intc, "v": types.void}


def external(name: str, address: int, result: str, arguments: str) -> Any:
    """A C function. The letters stand for pointer, Py_ssize_t, double, int and void."""
    binding.add_symbol(f"fastoppo_{name}", address)
    signature = _KINDS[result](*(_KINDS[letter] for letter in arguments))
    return types.ExternalFunction(f"fastoppo_{name}", signature)

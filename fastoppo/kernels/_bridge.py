"""Calls from Numba into C: the Cython kernels, and NumPy's random generators.

Cython functions are called by name and generators through an argument, so no address is
compiled in and the callers can be cached.
"""

import ctypes
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from ._glue import ADDRESSES

_DOUBLES, _SIZE = types.CPointer(types.float64), types.intp


def _external(name: str, signature: Any) -> Any:
    binding.add_symbol(f"fastoppo_{name}", ADDRESSES[name])
    return types.ExternalFunction(f"fastoppo_{name}", signature)


leverage = _external("leverage", types.float64(_DOUBLES, _DOUBLES, _DOUBLES, _SIZE))
rank_one_update = _external("rank_one_update", types.float64(_DOUBLES, _DOUBLES, _DOUBLES, _SIZE))
panel_widths = _external("panel_widths", types.void(_DOUBLES, _DOUBLES, _DOUBLES, _SIZE))
bonus = _external("bonus", types.void(*[_DOUBLES] * 4, _SIZE, _SIZE, types.float64))
give_way = _external("give_way", types.void(_SIZE))


@intrinsic
def pointer(typing: Any, array: Any) -> Any:
    """The address of a C-contiguous float64 array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return (_DOUBLES(array), generate) if array.layout == "C" else None


class Stream(NamedTuple):
    """A Generator as compiled code sees it. It is valid only while the Generator lives."""

    next_double: int
    state: int

    @classmethod
    def of(cls, generator: np.random.Generator) -> "Stream":
        interface = generator.bit_generator.ctypes
        address = ctypes.cast(interface.next_double, ctypes.c_void_p).value
        return cls(address or 0, interface.state_address)


@intrinsic
def uniform(typing: Any, stream: Any) -> Any:
    """What the Generator's `random()` would return next."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function, state = (builder.extract_value(values[0], i) for i in range(2))
        kind = ir.FunctionType(ir.DoubleType(), [state.type])
        return builder.call(builder.inttoptr(function, kind.as_pointer()), [state])

    return types.float64(stream), generate

"""Calls from a user's Numba function into compiled code.

They go by name, so no address is compiled in and the caller can be cached. Numba does not notice
when a cached caller's callee changes, so each call first compares a checksum of the signature.
A name must therefore stay in use once it has been released.
"""

import ctypes
import zlib
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_KINDS = {"p": types.intp, "n": types.intp, "d": types.float64, "i": types.intc}
_STALE = (
    "this function was cached by Numba under another version of fastoppo; delete its .nbi and "
    ".nbc files, which are in __pycache__ or NUMBA_CACHE_DIR, and run it again"
)
_checksums: dict[str, ctypes.c_uint32] = {}


def external(name: str, address: int, result: str, arguments: str, contract: object = "") -> Any:
    """A C function. The letters stand for pointer, Py_ssize_t, double and int.

    `contract` is all else that a caller has compiled in, such as the meaning of the result.
    """
    symbol, kinds = f"fastoppo_{name}", [_KINDS[letter] for letter in arguments]
    checksum = zlib.crc32(repr((result, arguments, contract)).encode())
    _checksums[name] = ctypes.c_uint32(checksum)
    binding.add_symbol(symbol, address)
    binding.add_symbol(f"{symbol}_checksum", ctypes.addressof(_checksums[name]))

    def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        current = builder.module.globals.get(f"{symbol}_checksum") or ir.GlobalVariable(
            builder.module, cgutils.int32_t, f"{symbol}_checksum"
        )
        differs = builder.icmp_unsigned("!=", builder.load(current), cgutils.int32_t(checksum))
        with cgutils.if_unlikely(builder, differs):
            context.call_conv.return_user_exc(builder, RuntimeError, (_STALE,))
        given = zip(cgutils.unpack_tuple(builder, packed[0]), signature.args[0], kinds, strict=True)
        values = [context.cast(builder, value, own, wanted) for value, own, wanted in given]
        kind = ir.FunctionType(context.get_value_type(_KINDS[result]), [x.type for x in values])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), values)

    def call(context: Any, *given: Any) -> Any:
        return _KINDS[result](types.StarArgTuple.from_types(given)), generate

    return intrinsic(call)

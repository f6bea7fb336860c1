"""Small operations on whole arrays. Numba leaves a reduction scalar unless fast-math is on."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .._support.types import Floats
from ._jit import compiled
from ._lanes import LANES, fma, largest, load, maximum, minimum, splat, total


@compiled
def peak(values: Floats) -> float:
    """The largest of values that are not negative, or 0 if there are none."""
    top, whole = splat(0.0), len(values) // LANES
    for row in range(whole):
        top = maximum(load(values, row), top)
    best = largest(top)
    for i in range(whole * LANES, len(values)):
        best = max(best, values[i])
    return best


@compiled
def summary(values: Floats) -> tuple[float, float, float]:
    """The least, the mean and the greatest of values that are not negative."""
    bottom, sums, whole = splat(math.inf), splat(0.0), len(values) // LANES
    for row in range(whole):
        bottom, sums = minimum(load(values, row), bottom), sums + load(values, row)
    least, summed = -largest(0.0 - bottom), total(sums)
    for i in range(whole * LANES, len(values)):
        least, summed = min(least, values[i]), summed + values[i]
    return least, summed / len(values), peak(values)


@compiled
def dot(x: Floats, y: Floats) -> float:
    """Σ x·y over the length of `y`, which is a multiple of eight."""
    sums = splat(0.0)
    for row in range(len(y) // LANES):
        sums = fma(load(x, row), load(y, row), sums)
    return total(sums)


@intrinsic
def shift_up(typing: Any, array: Any, start: Any, stop: Any) -> Any:
    """array[start + 1 : stop + 1] = array[start:stop] for a C-contiguous array, with no copy."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        struct, (first, end) = context.make_array(array)(context, builder, values[0]), values[1:]
        stride = builder.extract_value(struct.strides, 0)
        source = cgutils.pointer_add(builder, struct.data, builder.mul(first, stride))
        target = cgutils.pointer_add(builder, source, stride)
        cgutils.raw_memmove(builder, target, source, builder.sub(end, first), stride)

    return types.void(array, types.intp, types.intp), generate


@intrinsic
def add_at(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """array.flat[index] += value, with no test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        cell = builder.gep(context.make_array(array)(context, builder, values[0]).data, values[1:2])
        builder.store(builder.fadd(builder.load(cell), values[2]), cell)

    return types.void(array, types.intp, types.float64), generate


@intrinsic
def copy(typing: Any, source: Any, target: Any) -> Any:
    """Write a C-contiguous array over the start of another."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        old, new = (
            context.make_array(t)(context, builder, v)
            for t, v in zip(signature.args, values, strict=True)
        )
        cgutils.raw_memcpy(builder, new.data, old.data, old.nitems, old.itemsize)

    return types.void(source, target), generate


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring array.flat[index] into the cache. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        cell = builder.gep(context.make_array(array)(context, builder, values[0]).data, values[1:])
        read_keep_data = [cgutils.int32_t(flag) for flag in (0, 3, 1)]
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [builder.bitcast(cell, cgutils.voidptr_t), *read_keep_data])

    return types.void(array, types.intp), generate

"""A Numba type for eight float64 numbers that move through arithmetic together.

Tables keep eight states side by side in their last axis. A formula written once on `Lanes`
then serves eight states, in whatever vector registers the CPU has, with no loop for the compiler
to give up on. The operators + − * / work between lanes, and between lanes and numbers.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
Lanes: TypeAlias = Any

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


_lanes = _LanesType()


def _spread(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """`value` as a vector; a number is repeated in every lane."""
    if kind == _lanes:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_DOUBLES(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator that hands `emit` the builder and each argument as a vector."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(_spread(context, builder, *pair) for pair in pairs))

    return generate


def _llvm(builder: Any, name: str, *vectors: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, vectors)


def _define_operator(function: Any, instruction: str) -> None:
    type_callable(function)(lambda context: lambda a, b: _lanes if _lanes in (a, b) else None)
    generate = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b))
    for kinds in (_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes):
        lower_builtin(function, *kinds)(generate)


for _name in "add", "sub", "mul", "truediv":
    for _function in getattr(operator, _name), getattr(operator, f"i{_name}"):
        _define_operator(_function, "f" + _name.removeprefix("true"))


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(data, [builder.mul(row, row.type(LANES))])


def _vector_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _address(context, builder, signature.args[0], *values[:2])
    return builder.bitcast(address, _DOUBLES.as_pointer())


def _is_plain(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """The `row`-th group of eight numbers of a C-contiguous array of any shape."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_vector_address(context, builder, signature, values), align=8)

    return (_lanes(array, types.intp), generate) if _is_plain(array) else None


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """Write lanes, or one number eight times, where `load` reads."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _spread(context, builder, signature.args[2], values[2])
        builder.store(vector, _vector_address(context, builder, signature, values), align=8)

    return (types.void(array, types.intp, value), generate) if _is_plain(array) else None


@intrinsic
def gather(typing: Any, source: Any, indices: Any, row: Any) -> Any:
    """The flat entries of `source` that the `row`-th group of eight unsigned `indices` names."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(source)(context, builder, values[0]).data
        group = _address(context, builder, indices, *values[1:])
        vector = _DOUBLES(ir.Undefined)
        for i in map(_INDEX, range(LANES)):
            index = builder.zext(builder.load(builder.gep(group, [i])), ir.IntType(64))
            vector = builder.insert_element(vector, builder.load(builder.gep(data, [index])), i)
        return vector

    return (_lanes(source, indices, types.intp), generate) if _is_plain(source) else None


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """One number in every lane."""
    return _lanes(number), _lanewise(lambda builder, x: x)


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction where the CPU has it."""
    return _lanes(a, b, c), _lanewise(lambda builder, *abc: _llvm(builder, "fmuladd", *abc))


@intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    return _lanes(x), _lanewise(lambda builder, x: _llvm(builder, "sqrt", x))


def _if_above(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return _if_above(builder, a, b, a, b)


@intrinsic
def if_above(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` where a > b, and `otherwise` elsewhere, NaN included."""
    return _lanes(a, b, then, otherwise), _lanewise(_if_above)


@intrinsic
def any_above(typing: Any, a: Any, b: Any) -> Any:
    """Whether a > b in some lane."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(a, b), _lanewise(emit)


@intrinsic
def maximum(typing: Any, a: Any, b: Any) -> Any:
    return _lanes(a, b), _lanewise(_larger)


@intrinsic
def minimum(typing: Any, a: Any, b: Any) -> Any:
    return _lanes(a, b), _lanewise(lambda builder, a, b: _if_above(builder, b, a, a, b))


def _reduction(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, vector: Any) -> Any:
        for shift in 4, 2, 1:
            order = ir.VectorType(_INDEX, LANES)([i ^ shift for i in range(LANES)])
            vector = combine(builder, vector, builder.shuffle_vector(vector, vector, order))
        return builder.extract_element(vector, _INDEX(0))

    return _lanewise(emit)


@intrinsic
def total(typing: Any, x: Any) -> Any:
    """The sum of the eight lanes."""
    return types.float64(x), _reduction(lambda builder, a, b: builder.fadd(a, b))


@intrinsic
def largest(typing: Any, x: Any) -> Any:
    """The largest of the eight lanes."""
    return types.float64(x), _reduction(_larger)


@intrinsic
def polynomial(typing: Any, x: Any, coefficients: Any) -> Any:
    """Σ coefficients[i]·xⁱ by Estrin's scheme, whose products do not wait for each other."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        power, numbers = values[0], cgutils.unpack_tuple(builder, values[1])
        terms = [_spread(context, builder, types.float64, number) for number in numbers]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            left_over = terms[len(terms) // 2 * 2 :]
            terms = [_llvm(builder, "fmuladd", high, power, low) for low, high in pairs] + left_over
            power = builder.fmul(power, power)
        return terms[0]

    return _lanes(x, coefficients), generate


def _shift(instruction: str) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        bits = getattr(builder, instruction)(builder.bitcast(x, _BITS), _BITS([52] * LANES))
        if instruction == "lshr":
            return builder.sitofp(builder.trunc(bits, ir.VectorType(_INDEX, LANES)), _DOUBLES)
        return builder.bitcast(bits, _DOUBLES)

    return _lanewise(emit)


@intrinsic
def as_exponent(typing: Any, x: Any) -> Any:
    """The float whose exponent field is the low bits of x: a power of two."""
    return _lanes(x), _shift("shl")


@intrinsic
def exponent_field(typing: Any, x: Any) -> Any:
    """1023 + floor(log₂ x), for positive x."""
    return _lanes(x), _shift("lshr")

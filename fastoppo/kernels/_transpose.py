"""Between eight rows of an (n, A) array and an (A, 8) tile, four columns at a time in registers."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .._support.types import Floats
from ._jit import compiled
from ._lanes import LANES

_BLOCK = 4
_INDEX = ir.IntType(32)


def _block_mover(to_tile: bool) -> Any:
    @intrinsic
    def move(typing: Any, rows: Any, tile: Any, column: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            matrix = context.make_array(rows)(context, builder, values[0])
            lanes = context.make_array(tile)(context, builder, values[1])
            width, first = builder.extract_value(matrix.shape, 1), values[2]
            in_rows = _vectors(builder, matrix.data, first, width, LANES, _BLOCK)
            step = width.type(LANES)
            in_tile = _vectors(builder, lanes.data, builder.mul(first, step), step, _BLOCK, LANES)
            sources, targets = (in_rows, in_tile) if to_tile else (in_tile, in_rows)
            parts = [builder.load(source, align=8) for source in sources]
            while len(parts) > 1:
                whole = range(2 * parts[0].type.count)
                parts = [
                    _pick(builder, parts[i], parts[i + 1], whole) for i in range(0, len(parts), 2)
                ]
            for i, target in enumerate(targets):
                order = range(i, LANES * _BLOCK, len(targets))
                builder.store(_pick(builder, parts[0], parts[0], order), target, align=8)

        return types.void(rows, tile, types.intp), generate

    return move


def _vectors(builder: Any, data: Any, first: Any, step: Any, count: int, length: int) -> list[Any]:
    """Pointers to `count` vectors of `length` numbers, `step` apart."""
    kind = ir.VectorType(ir.DoubleType(), length).as_pointer()
    offsets = (builder.add(first, builder.mul(step, step.type(i))) for i in range(count))
    return [builder.bitcast(builder.gep(data, [offset]), kind) for offset in offsets]


def _pick(builder: Any, a: Any, b: Any, order: range) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(_INDEX, len(order))(list(order)))


_block_to_tile, _block_to_rows = _block_mover(True), _block_mover(False)


@compiled
def to_tile(rows: Floats, tile: Floats) -> None:
    """tile[a, i] = rows[i, a], for up to eight rows."""
    n, width = rows.shape
    if n == LANES and width >= _BLOCK:
        for a in range(0, width, _BLOCK):
            _block_to_tile(rows, tile, min(a, width - _BLOCK))
    else:
        for a in range(width):
            for i in range(n):
                tile[a, i] = rows[i, a]


@compiled
def to_rows(rows: Floats, tile: Floats) -> None:
    """rows[i, a] = tile[a, i], for up to eight rows."""
    n, width = rows.shape
    if n == LANES and width >= _BLOCK:
        for a in range(0, width, _BLOCK):
            _block_to_rows(rows, tile, min(a, width - _BLOCK))
    else:
        for a in range(width):
            for i in range(n):
                rows[i, a] = tile[a, i]

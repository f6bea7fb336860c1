"""Threads that share the chunks of a sweep without leaving compiled code.

The leader posts a step and deals its chunks into one range for each worker. A worker takes its
own range first, which keeps the data in its cache, and then helps with the others. So the
leader never waits for a helper that is slow to start. A chunk's result does not depend on who
computes it. Numba's own thread pools are either unsafe under fork or unsafe across threads.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from .._support import memory
from .._support.types import Floats, Integers
from ._bridge import give_way
from ._jit import compiled
from ._lanes import LANES

# Each row of the board is a cache line. Row 0 is the notice, and row 1 + w is worker w's range.
_STEP, _UNFINISHED, _DISMISSED = 0, 1, 2
_LEFT, _END = 0, 1
_SPINS_BEFORE_YIELDING, _SPINS_BEFORE_NAPPING = 2_000, 4_000


class Crew(NamedTuple):
    board: Integers  # (1 + workers, 8)
    scratch: Floats  # (workers, rows, 8): each worker's own memory

    @classmethod
    def of(cls, workers: int, scratch_rows: int) -> "Crew":
        board = memory.zeros((1 + workers, 8), np.int64)
        return cls(board, memory.zeros((workers, scratch_rows, LANES)))


@contextmanager
def helpers(crew: Crew, serve: Callable[[Any, Crew, int], None], job: Any) -> Iterator[None]:
    """Keep `serve(job, crew, worker)` running on a thread for each worker but the leader."""
    if len(crew.scratch) > 1:
        # Compile here, by serving a dismissed crew: a helper that compiled would hold up the end.
        crew.board[0, _DISMISSED] = 1
        serve(job, crew, 1)
        crew.board[0, _DISMISSED] = 0
    started = []
    try:
        for worker in range(1, len(crew.scratch)):
            thread = threading.Thread(target=serve, args=(job, crew, worker), daemon=True)
            thread.start()
            started.append(thread)
        yield
    finally:
        crew.board[0, _DISMISSED] = 1
        for thread in started:
            thread.join()


def _cell(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    row, column = values[1:3]
    return builder.gep(data, [builder.add(builder.mul(row, row.type(8)), column)])


def _atomic(operation: str) -> Any:
    @intrinsic
    def apply(typing: Any, board: Any, row: Any, column: Any, operand: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            cell = _cell(context, builder, signature, values)
            return builder.atomic_rmw(operation, cell, values[3], "seq_cst")

        return types.int64(board, types.intp, types.intp, types.int64), generate

    return apply


_fetch_add, _exchange = _atomic("add"), _atomic("xchg")


@intrinsic
def _peek(typing: Any, board: Any, row: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_cell(context, builder, signature, values), "acquire", 8)

    return types.int64(board, types.intp, types.intp), generate


@compiled
def post(board: Integers, step: int, chunks: int) -> None:
    """Offer the chunks of a step. The last step's must all be finished."""
    workers = len(board) - 1
    board[0, _STEP] = step
    _exchange(board, 0, _UNFINISHED, chunks)
    for worker in range(workers):
        start, end = chunks * worker // workers, chunks * (worker + 1) // workers
        board[1 + worker, _END] = end
        _exchange(board, 1 + worker, _LEFT, end - start)


@compiled
def claim(board: Integers, worker: int) -> tuple[int, int]:
    """Wait for a chunk, and return its step and number.

    The number is −1 once the step is finished (for the leader) or the crew is dismissed.
    """
    workers, spins = len(board) - 1, 0
    while True:
        for offset in range(workers):
            row = 1 + (worker + offset) % workers
            if _peek(board, row, _LEFT) > 0:
                left = _fetch_add(board, row, _LEFT, -1)
                if left > 0:
                    return board[0, _STEP], board[row, _END] - left
        if _peek(board, 0, _DISMISSED) if worker else _peek(board, 0, _UNFINISHED) == 0:
            return 0, -1
        spins += 1
        if spins > _SPINS_BEFORE_YIELDING:
            give_way(int(spins > _SPINS_BEFORE_NAPPING))


@compiled
def finish(board: Integers) -> None:
    """Report a claimed chunk as done."""
    _fetch_add(board, 0, _UNFINISHED, -1)

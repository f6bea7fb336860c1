from libc.stdint cimport int32_t, int64_t

from fastoppo._engine.evaluators.evaluator cimport BaseEvaluator
from fastoppo._engine.tables.table cimport Column, tile_at, tiles, values_ahead
from fastoppo._native.lanes cimport LANES, prefetch, prefetch_all

cdef enum:
    CACHED = 20_000  # slices that stay in the cache without help
    EARLY = 32  # the most slices of a block that are fetched early


cdef struct Slice:  # one successor, and its n(x, a, x'), for one action at each state of a tile
    double counts[LANES]  # 0 where a pair has run out of successors
    int32_t successors[LANES]  # slots at the next step


cdef struct Block:  # a tile's slices, in the order of their actions
    int64_t start
    int32_t capacity  # A + 1 bounds follow: action a has the slices from bounds[a] to bounds[a + 1]


cdef class Counts(BaseEvaluator):
    cdef Column blocks
    cdef readonly Column summary  # the subclass's own numbers about each row
    cdef object _slices
    cdef Slice* slices
    cdef Py_ssize_t capacity, used, live, widest  # slices: in the pool, handed out, not abandoned
    cdef readonly double edges  # that have been seen
    cdef public bint counts_last_step  # whether some episode has outlasted the horizon

    # Renew `summary` after `added` more tries have brought a pair to `tries`.
    cdef void summarise(
        self, Py_ssize_t h, Py_ssize_t slot, Py_ssize_t action, double tries, double added
    ) noexcept nogil
    cdef double add(
        self, Py_ssize_t h, Py_ssize_t slot, Py_ssize_t action, Py_ssize_t successor, double count
    ) noexcept nogil


cdef inline Block* block_at(Counts counts, Py_ssize_t h, Py_ssize_t tile) noexcept nogil:
    return <Block*>tile_at(counts.blocks, h, tile)


cdef inline int32_t* bounds_of(Block* block) noexcept nogil:
    return <int32_t*>(<char*>block + sizeof(int64_t) + sizeof(int32_t))


cdef inline Py_ssize_t early(Counts counts, Block* block) noexcept nogil:
    return min(bounds_of(block)[counts.table.n_actions], <Py_ssize_t>EARLY)


cdef inline void fetch_ahead(Counts counts, Py_ssize_t h, Py_ssize_t tile) noexcept nogil:
    """In a sweep of a large model, fetch a later tile's block and the next one's values early."""
    cdef const double* ahead = values_ahead(counts.table, h)
    cdef Block* block
    cdef Py_ssize_t i, lane
    if counts.live < 8 * CACHED or tile + 4 >= tiles(counts.table, h):
        return
    block = block_at(counts, h, tile + 4)
    prefetch_all(counts.slices + block.start, early(counts, block) * sizeof(Slice))
    block = block_at(counts, h, tile + 1)
    for i in range(block.start, block.start + early(counts, block)):
        for lane in range(LANES):
            prefetch(ahead + counts.slices[i].successors[lane])

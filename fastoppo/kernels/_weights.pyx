"""Exponential weights (line 6) on rows. The formula is in `_softmax.pxd`, as the agents use it."""

from libc.math cimport INFINITY

from fastoppo._native.lanes cimport (
    LANES,
    Lanes,
    lane_of,
    load,
    load_every,
    maximum,
    splat,
    store,
    store_every,
    vectorised,
)
from fastoppo.kernels._softmax cimport accumulate, highest, normalise, softmax, weigh

cdef enum:
    _ROWS = 32  # taken at once
    _LONG_ROW = 32  # actions, from which vectors run along a row and not across rows


cdef void exp_weights(
    double* logits, const double* q, double alpha, double* out, double* work,
    Py_ssize_t n, Py_ssize_t n_actions,
) noexcept nogil:
    cdef Py_ssize_t first = 0, rows, at
    if n_actions >= _LONG_ROW or n < LANES:
        for at in range(n):
            _along_row(
                logits + at * n_actions, q + at * n_actions, alpha, out + at * n_actions, n_actions
            )
        return
    while first < n:
        rows, at = min(n - first, <Py_ssize_t>_ROWS), first * n_actions
        _step(logits + at, q + at, alpha, out + at, work, rows, n_actions)
        first += rows


cdef vectorised _along_row(
    double* logits, const double* q, double alpha, double* out, Py_ssize_t width
) noexcept nogil:
    """The row is one tile whose lanes are then combined. Its last entries are padded with −inf."""
    cdef Py_ssize_t i, vectors = width // LANES, done = vectors * LANES
    cdef double rest[LANES]
    cdef double top = -INFINITY, total = 0
    cdef Lanes lanes = accumulate(logits, q, alpha, splat(0), vectors)
    store(rest, splat(-INFINITY))
    for i in range(done, width):
        logits[i] = rest[i - done] = logits[i] + alpha * q[i]
    lanes = maximum(load(rest), lanes)
    for i in range(LANES):
        top = max(lane_of(lanes, i), top)
    lanes = weigh(logits, splat(top), splat(1), out, vectors)
    lanes = lanes + weigh(rest, splat(top), splat(1), rest, done < width)
    for i in range(LANES):
        total += lane_of(lanes, i)
    normalise(out, splat(total), vectors)
    for i in range(done, width):
        out[i] = rest[i - done] * (1 / total)


cdef vectorised _step(
    double* logits, const double* q, double alpha, double* out, double* tiles,
    Py_ssize_t n, Py_ssize_t width,
) noexcept nogil:
    """Rows become tiles and then rows again. A last, short tile repeats the last row."""
    cdef Py_ssize_t whole = n // LANES, size = LANES * width, i, a, row
    accumulate(logits, q, alpha, splat(0), whole * width)  # it goes entry by entry, on any layout
    for i in range(whole * size, n * width):
        logits[i] += alpha * q[i]
    for i in range(whole):
        for a in range(width):
            store(tiles + i * size + a * LANES, load_every(logits + i * size + a, width))
    for row in range(whole * LANES, (n + LANES - 1) // LANES * LANES):
        for a in range(width):
            tiles[whole * size + a * LANES + row % LANES] = logits[min(row, n - 1) * width + a]
    for i in range((n + LANES - 1) // LANES):
        softmax(
            tiles + i * size, highest(tiles + i * size, width), splat(1), tiles + i * size, width
        )
    for i in range(whole):
        for a in range(width):
            store_every(out + i * size + a, width, load(tiles + i * size + a * LANES))
    for row in range(whole * LANES, n):
        for a in range(width):
            out[row * width + a] = tiles[whole * size + a * LANES + row % LANES]

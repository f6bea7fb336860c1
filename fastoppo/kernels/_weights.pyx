"""Exponential weights (line 6) on rows. The formula is in `_softmax.pxd`, as the agents use it."""

from fastoppo._native.lanes cimport LANES, load, load_every, splat, store, store_every, vectorised
from fastoppo.kernels._softmax cimport accumulate, highest, softmax

cdef enum:
    _ROWS = 32  # taken at once


cdef void exp_weights(
    double* logits, const double* q, double alpha, double* out, double* work,
    Py_ssize_t n, Py_ssize_t n_actions,
) noexcept nogil:
    cdef Py_ssize_t first = 0, rows, at
    while first < n:
        rows, at = min(n - first, <Py_ssize_t>_ROWS), first * n_actions
        _step(logits + at, q + at, alpha, out + at, work, rows, n_actions)
        first += rows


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

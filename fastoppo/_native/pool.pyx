"""The thread pool: it shares the chunks of a job without the GIL, and is safe under fork.

The caller deals the chunks into one range for each worker. A worker takes its own range first,
which keeps the data in its cache, and then helps with the others. So the caller never waits for a
helper that is slow to start or, after a fork, is not there. Helpers end once they are idle for a
millisecond or so. A chunk's result does not depend on who computes it.
"""

import os

from libc.stdint cimport int64_t
from libc.string cimport memset

from fastoppo._native.atomic cimport add, give_way, peek, put, swap

from fastoppo._support.threads import get_threads

cdef extern from "pythread.h" nogil:
    unsigned long PyThread_start_new_thread(void (*serve)(void*) noexcept nogil, void* argument)

cdef enum:
    _MOST_WORKERS = 64
    _WORTH_A_THREAD = 200_000  # nanoseconds of work that repay starting one
    _SPINS_BEFORE_YIELDING = 4_000
    _SPINS_BEFORE_ENDING = 8_000
    _BITS = 24  # a range is (workers, end, chunks left) in one word
    _FIELD = (1 << _BITS) - 1

cdef struct Cell:  # a counter on a cache line of its own
    int64_t value
    int64_t padding[7]

cdef struct Pool:
    Cell ranges[_MOST_WORKERS]
    Cell unfinished
    Cell taken  # by a caller
    int64_t alive[_MOST_WORKERS]
    double unhelped  # the work done since a helper was last started
    Task task
    void* job

cdef Pool _pool


def _forget_helpers():
    memset(&_pool, 0, sizeof(Pool))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_helpers)


def helpers():
    """How many helper threads there are at this moment."""
    return sum([peek(&_pool.alive[worker]) for worker in range(_MOST_WORKERS)])


cdef int workers_for(double nanoseconds) except -1:
    """How many threads a job of about this length may use."""
    return min(get_threads(), _MOST_WORKERS) if nanoseconds > WORTH_SHARING else 1


cdef void parallel(
    Task task, void* job, Py_ssize_t chunks, int workers, double nanoseconds
) noexcept nogil:
    """Do all the chunks, alone if they are few or another Python thread has the pool."""
    cdef Py_ssize_t chunk, worker, end, spins = 0
    workers = <int>min(<double>workers, <double>chunks, 1 + nanoseconds / WORTH_SHARING)
    if workers < 2 or chunks > _FIELD or not swap(&_pool.taken.value, 0, 1):
        for chunk in range(chunks):
            task(job, chunk, 0)
        return
    _pool.task, _pool.job = task, job
    put(&_pool.unfinished.value, chunks)
    for worker in range(workers):
        end = chunks * (worker + 1) // workers
        chunk = end - chunks * worker // workers
        put(&_pool.ranges[worker].value, (<int64_t>workers << _BITS | end) << _BITS | chunk)
    _start_helpers(workers, nanoseconds)
    _work(0)
    while peek(&_pool.unfinished.value):
        spins += 1
        if spins > _SPINS_BEFORE_YIELDING:
            give_way()
    put(&_pool.taken.value, 0)


cdef void _start_helpers(int workers, double nanoseconds) noexcept nogil:
    cdef Py_ssize_t worker
    for worker in range(1, workers):
        if not peek(&_pool.alive[worker]):
            _pool.unhelped += nanoseconds / worker
            if _pool.unhelped < _WORTH_A_THREAD:
                return
            _pool.unhelped = 0
            put(&_pool.alive[worker], 1)
            if PyThread_start_new_thread(_serve, <void*>worker) == <unsigned long>-1:
                put(&_pool.alive[worker], 0)


cdef void _serve(void* number) noexcept nogil:
    cdef int worker = <int><Py_ssize_t>number, spins = 0
    while spins < _SPINS_BEFORE_ENDING:
        spins = 0 if _work(worker) else spins + 1
        if spins > _SPINS_BEFORE_YIELDING:
            give_way()
    put(&_pool.alive[worker], 0)


cdef bint _work(int worker) noexcept nogil:
    """Take chunks until none is left. Returns whether there was any."""
    cdef int64_t word = peek(&_pool.ranges[worker].value), done = 0
    cdef int64_t* cell
    cdef int offset, workers = <int>(word >> 2 * _BITS)
    for offset in range(workers):
        cell = &_pool.ranges[(worker + offset) % workers].value
        word = peek(cell)
        while word & _FIELD and worker < word >> 2 * _BITS:
            if swap(cell, word, word - 1):
                _pool.task(_pool.job, (word >> _BITS & _FIELD) - (word & _FIELD), worker)
                done += 1
            word = peek(cell)
    if done:
        add(&_pool.unfinished.value, -done)
    return done > 0

"""A reentrant lock that Python and compiled code share. Taking it when it is free needs no GIL."""

import time

from fastoppo._native.atomic cimport peek, publish, swap

cdef extern from "pythread.h" nogil:
    unsigned long PyThread_get_thread_ident()

cdef enum:
    _SPINS = 2000

_SHORTEST_PAUSE, _LONGEST_PAUSE = 1e-6, 1e-3  # seconds


cdef class Lock:
    cdef bint try_acquire(self) noexcept nogil:
        cdef int64_t thread = <int64_t>PyThread_get_thread_ident(), owner
        cdef int _
        for _ in range(_SPINS):
            owner = peek(&self.owner)
            if owner == thread or (not owner and swap(&self.owner, 0, thread)):
                self.depth += 1
                return True
        return False

    cdef void release(self) noexcept nogil:
        self.depth -= 1
        if not self.depth:
            publish(&self.owner, 0)

    def __enter__(self):
        pause = _SHORTEST_PAUSE
        while not self.try_acquire():
            time.sleep(pause)  # which gives up the GIL, and heeds Ctrl-C
            pause = min(2 * pause, _LONGEST_PAUSE)

    def __exit__(self, kind, error, traceback):
        self.release()

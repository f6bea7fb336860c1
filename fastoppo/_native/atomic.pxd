from libc.stdint cimport int64_t

cdef extern from "atomic.h" nogil:
    int64_t peek "fo_peek"(int64_t* at)
    void put "fo_put"(int64_t* at, int64_t value)
    void publish "fo_publish"(int64_t* at, int64_t value)  # a store with release semantics only
    int64_t add "fo_add"(int64_t* at, int64_t value)
    bint swap "fo_swap"(int64_t* at, int64_t old, int64_t value)
    void give_way "fo_yield"()

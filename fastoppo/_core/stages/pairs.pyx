"""Q of chosen pairs, which are followed through the first stages as `PairLayout` says."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint32_t

from fastoppo._core.stages.matrices cimport Matrix, StageMatrix, add_bonus
from fastoppo._native.arrays cimport data, doubles, integers
from fastoppo._native.lanes cimport LANES
from fastoppo._native.pool cimport parallel, workers_for

cdef enum:
    _CHUNK = 512  # pairs


cdef struct Level:  # a stage
    const Matrix* matrix
    const int64_t* written


cdef struct Job:
    const Level* levels
    Py_ssize_t depth, n, width  # the last: the most outcomes of a row, and room to read beyond
    const int64_t* given[4]
    uint32_t low_states, low_actions  # the joint values of the last variables
    const int64_t* states  # or NULL for all in turn
    const int32_t* actions
    const double* rest
    double* out
    int64_t* registers  # (workers, depth, depth + 1), and padding
    double* outcomes  # (workers, depth, width)
    const int32_t* identity


def q_of_pairs(layout, matrices, Py_ssize_t n_events, rest, states, actions, out):
    """`rest` has the values after the first stages, and room after its end. `states` are int64, or
    None for all in turn, and `actions` are int32. No stage has more than `n_events`."""
    cdef Job job
    cdef Py_ssize_t i
    job.depth, job.n, job.width = len(layout.addresses), len(actions), n_events + LANES
    cdef double cost = job.n * layout.cost
    cdef int workers = workers_for(cost)
    structs = np.zeros((job.depth, sizeof(Level)), np.uint8)
    registers = np.zeros((workers, job.depth + 8, job.depth + 1), np.int64)
    outcomes, identity = (
        np.zeros((workers, job.depth, job.width)), np.arange(n_events, dtype=np.int32)
    )
    cdef Level* levels = <Level*>data(structs)
    for i in range(job.depth):
        levels[i].matrix = &(<StageMatrix?>matrices[i]).own
        levels[i].written = integers(layout.written[i]) if i < job.depth - 1 else NULL
    for i in range(4):
        job.given[i] = integers(layout.given[i])
    job.low_states, job.low_actions = len(layout.given[1]), len(layout.given[3])
    job.states, job.actions = NULL if states is None else integers(states), <int32_t*>data(actions)
    job.levels, job.rest, job.out = levels, doubles(rest), doubles(out)
    job.registers, job.outcomes = integers(registers), doubles(outcomes)
    job.identity = <int32_t*>data(identity)
    with nogil:
        parallel(_chunk, &job, (job.n + _CHUNK - 1) // _CHUNK, workers, cost)


cdef void _chunk(void* context, Py_ssize_t chunk, int worker) noexcept nogil:
    cdef const Job* job = <Job*>context
    cdef Py_ssize_t i, k, n = job.depth + 1
    cdef int64_t* registers = job.registers + worker * (job.depth + 8) * n
    cdef double* outcomes = job.outcomes + worker * job.depth * job.width
    cdef uint32_t state, action
    cdef const int64_t* parts[4]
    for i in range(chunk * _CHUNK, min((chunk + 1) * _CHUNK, job.n)):
        state, action = <uint32_t>(job.states[i] if job.states else i), job.actions[i]
        parts[0] = job.given[0] + state // job.low_states * n
        parts[1] = job.given[1] + state % job.low_states * n
        parts[2] = job.given[2] + action // job.low_actions * n
        parts[3] = job.given[3] + action % job.low_actions * n
        for k in range(n):
            registers[k] = parts[0][k] + parts[1][k] + parts[2][k] + parts[3][k]
        job.out[i] = _value(job, 0, registers, outcomes)


cdef double _value(
    const Job* job, Py_ssize_t i, int64_t* registers, double* outcomes
) noexcept nogil:
    """Before stage i. The later stages work in what follows its registers and its outcomes."""
    cdef const Matrix* matrix = job.levels[i].matrix
    cdef Py_ssize_t j, k, n = job.depth + 1, row = registers[i], first = matrix.starts[row]
    cdef Py_ssize_t length = matrix.starts[row + 1] - first
    cdef const int32_t* offsets = matrix.offsets + first
    cdef const double* values = job.rest + registers[job.depth]
    cdef const int64_t* added
    cdef double means[LANES]
    cdef double mean = 0
    if i < job.depth - 1:
        for j in range(length):
            added = job.levels[i].written + offsets[j] * n
            for k in range(i + 1, n):
                registers[n + k] = registers[k] + added[k]
            outcomes[j] = _value(job, i + 1, registers + n, outcomes + job.width)
        values, offsets = outcomes, job.identity
    for j in range(length):
        mean += matrix.probabilities[first + j] * values[offsets[j]]
    if matrix.variance_weights:
        for j in range(LANES):
            means[j] = mean
        add_bonus(matrix, row, offsets, values, means, 1)
        mean = means[0]
    return mean + matrix.paid[row]

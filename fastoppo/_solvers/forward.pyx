"""The forward pass: where a policy is at each step of a finite horizon."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs
from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memset

from fastoppo._core.dynamics cimport Dynamics, Moves, Row, moves_at, outcomes
from fastoppo._native.arrays cimport doubles, flags, layer
from fastoppo._native.lanes cimport prefetch_onward
from fastoppo._native.pool cimport parallel, workers_for
from fastoppo._solvers.induction cimport Policy, Workspace, fresh

cdef enum:
    # Each part of the states adds into an array of its own. Their number follows the model, and not
    # the threads, so that the sums are the same on any machine.
    _MOST_PARTS = 4
    _PART_OUTCOMES = 200_000


cdef struct ForwardJob:
    void* dynamics
    void* policy
    Py_ssize_t h, parts, scratch_size
    double weight
    double* visits  # (S, A)
    double* now  # (parts, S): they add up to the step's distribution
    double* following  # likewise, for the next step
    double* scratch


def add_visits(Dynamics dynamics, Policy policy, visits, double weight=1, double discount=1):
    """Add weight·discountʰ times the probability of each (h, x, a) to (1 or H, S, A) `visits`.

    Returns the distribution of the state after the last step.
    """
    cdef Py_ssize_t h, n = dynamics.n_states
    cdef double cost = dynamics.transitions.size / <double>dynamics.layers
    cdef Py_ssize_t parts = min(1 + <Py_ssize_t>(cost / _PART_OUTCOMES), <Py_ssize_t>_MOST_PARTS)
    cdef int workers = workers_for(cost)
    states, scratch = np.zeros((2, parts, n)), np.empty((workers, policy.scratch_size + 16))
    states[0, 0, dynamics.start.successors] = dynamics.start.probabilities
    cdef ForwardJob job = ForwardJob(
        <void*>dynamics, <void*>policy, 0, parts, scratch.shape[1], weight, NULL, doubles(states),
        doubles(states) + parts * n, doubles(scratch),
    )
    for h in range(dynamics.depth):
        job.h, job.visits = h, doubles(visits) + layer(len(visits), h) * n * dynamics.n_actions
        with nogil:
            parallel(_advance_part, &job, parts, workers, cost)
        job.now, job.following, job.weight = job.following, job.now, job.weight * discount
        PyErr_CheckSignals()
    return states[dynamics.depth % 2].sum(axis=0)


cdef void _advance_part(void* job, Py_ssize_t part, int worker) noexcept nogil:
    _advance(
        <Dynamics>(<ForwardJob*>job).dynamics, <Policy>(<ForwardJob*>job).policy,
        (<ForwardJob*>job)[0], part, worker
    )


cdef inline void _advance(
    Dynamics dynamics, Policy policy, ForwardJob job, Py_ssize_t part, int worker
) noexcept nogil:
    cdef Py_ssize_t state, a, i, n = dynamics.n_states, n_actions = dynamics.n_actions
    cdef Workspace space = fresh(job.scratch + worker * job.scratch_size)
    cdef Moves moves = moves_at(dynamics, job.h)
    cdef double* following = job.following + part * n
    cdef const int32_t* listed = policy.listed(job.h)
    cdef const double* probabilities
    cdef double here
    memset(following, 0, n * sizeof(double))  # in order, which also fetches it for this core
    for state in range(part * n // job.parts, (part + 1) * n // job.parts):
        here = 0
        for i in range(job.parts):
            prefetch_onward(job.now + i * n + state)
            here += job.now[i * n + state]
        if not here:
            continue
        if listed:
            _send(job, moves, state * n_actions + listed[state], here, following)
            continue
        probabilities = policy.at(job.h, state, &space)
        prefetch_onward(probabilities)
        for a in range(n_actions):
            if probabilities[a * policy.stride]:
                _send(
                    job, moves, state * n_actions + a, here * probabilities[a * policy.stride],
                    following,
                )


cdef inline void _send(
    ForwardJob job, Moves moves, Py_ssize_t pair, double flow, double* following
) noexcept nogil:
    cdef Row row = outcomes(moves, pair)
    cdef Py_ssize_t i
    prefetch_onward(row.probabilities)
    prefetch_onward(row.successors)
    prefetch_onward(moves.starts + pair)
    prefetch_onward(job.visits + pair)
    job.visits[pair] += job.weight * flow
    for i in range(row.n):
        following[row.base + row.successors[i]] += flow * row.probabilities[i]


cdef struct Check:
    const double* numbers
    const uint8_t* allowed
    Py_ssize_t n_rows, n_states, n_actions
    bint fails[_MOST_PARTS]


def is_plain_policy(array, available):
    """Whether each row of plain (..., S, A) numbers is a distribution on the available actions."""
    cdef Check check
    cdef double cost = array.size
    cdef int workers = workers_for(cost)
    check.numbers, check.allowed = doubles(array), flags(available)
    check.n_states, check.n_actions = array.shape[array.ndim - 2], array.shape[array.ndim - 1]
    check.n_rows = array.size // check.n_actions
    with nogil:
        parallel(_check_part, &check, _MOST_PARTS, workers, cost)
    return not any(check.fails)


cdef void _check_part(void* job, Py_ssize_t part, int _worker) noexcept nogil:
    cdef Check check = (<Check*>job)[0]
    cdef Py_ssize_t row, a, n_actions = check.n_actions
    cdef const double* numbers
    cdef const uint8_t* allowed
    cdef bint fails = False
    cdef double total
    for row in range(part * check.n_rows // _MOST_PARTS, (part + 1) * check.n_rows // _MOST_PARTS):
        numbers, total = check.numbers + row * n_actions, 0
        prefetch_onward(numbers)
        for a in range(n_actions):
            total += numbers[a]
            fails |= numbers[a] < 0
        fails |= not fabs(total - 1) < 1e-13
        if check.allowed:
            allowed = check.allowed + row % check.n_states * n_actions
            for a in range(n_actions):
                fails |= numbers[a] != 0 and allowed[a] == 0
    (<Check*>job).fails[part] = fails

"""Gauss-Seidel sweeps: each state reads what those before it have just written."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t

from fastoppo._core.dynamics cimport Dynamics, outcomes
from fastoppo._native.arrays cimport data, doubles
from fastoppo._native.lanes cimport prefetch

cdef enum:
    _BETWEEN_GREEDY = 4  # sweeps, of which all but one keep each state's action


def guess_totals(Dynamics dynamics, rewards, order, actions, v, double enough, Py_ssize_t most):
    """Undiscounted sweeps in place, until one changes nothing by more than `enough`.

    `rewards` is (S, A), with −inf at what must not be played. `v` starts as NaN, or as 0 at a state
    that can stop. `order` and `actions` are those of a search from such states.
    """
    cdef Py_ssize_t sweep, i, a, state, pair, n = len(order), n_actions = dynamics.n_actions
    cdef const int32_t* states = <int32_t*>data(order)
    cdef const double* paid = doubles(rewards)
    cdef double* values = doubles(v)
    cdef double best, value, change
    cdef bint greedy
    can_stop, chosen = v == 0, actions.copy()
    cdef const char* stops = <char*>data(can_stop)
    cdef int32_t* choices = <int32_t*>data(chosen)
    for sweep in range(most):
        change, greedy = 0, sweep % _BETWEEN_GREEDY == 0
        with nogil:
            for i in range(n):
                if i + 2 * LEAD < n:
                    pair = _first_pair(states[i + LEAD], n_actions, choices, greedy)
                    prefetch(paid + pair)
                    prefetch_rows(
                        dynamics.moves, pair, n_actions if greedy else 1,
                        states[i + 2 * LEAD] * n_actions,
                    )
                state = states[i]
                best = 0 if stops[state] else -INFINITY
                for a in range(
                    0 if greedy else max(choices[state], 0),
                    n_actions if greedy else choices[state] + 1,
                ):
                    pair = state * n_actions + a
                    if paid[pair] > -INFINITY:
                        value = settled(
                            outcomes(dynamics.moves, pair), state, paid[pair], 1, values
                        )
                        if value > best:
                            best, choices[state] = value, <int32_t>a
                change = max(fabs(best - values[state]), change)
                values[state] = best
        PyErr_CheckSignals()
        if sweep and greedy and not change > enough:
            return


cdef inline Py_ssize_t _first_pair(
    Py_ssize_t state, Py_ssize_t n_actions, const int32_t* choices, bint greedy
) noexcept nogil:
    return state * n_actions + (0 if greedy else max(choices[state], 0))

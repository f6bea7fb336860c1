"""An evaluator that calls Python. After an error it calls no more, and the learner raises it."""

from libc.math cimport isfinite

from fastoppo._engine.evaluators.evaluator cimport BaseEvaluator, Chunk
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.table cimport ENDED, Table, floor_ahead, values_ahead
from fastoppo._native.arrays cimport FLOAT64, doubles, is_plain
from fastoppo._native.lanes cimport LANES

import numpy as np

from fastoppo._support import checks

cdef object _empty = np.empty, _ndarray = np.ndarray


cdef struct Answer:
    const double* numbers
    Py_ssize_t stride  # 0 if one number serves all pairs


cdef class Callback(BaseEvaluator):
    """`look_ahead(h, v)` returns the (S, A) mean and bonus. The least possible value is 0.
    `learn` takes each transition, unless it is None."""

    cdef object look_ahead, learn, shape, held
    cdef Answer mean, bonus

    def __init__(self, Table table, look_ahead, learn):
        BaseEvaluator.__init__(self, table, 1, 1 if table.spec.stationary else table.depth, True)
        self.look_ahead, self.learn, self.may_fail = look_ahead, learn, True
        self.shape = table.n_states, table.n_actions

    cdef _ahead(self, Py_ssize_t h):
        ahead = _empty(self.table.n_states)
        cdef double* out = doubles(ahead)
        cdef const double* values = values_ahead(self.table, h)
        cdef double floor = floor_ahead(self.table, h)
        cdef Py_ssize_t state
        for state in range(self.table.n_states):
            out[state] = values[state] - floor
        return ahead

    cdef _checked(self, name, Py_ssize_t h, given, Answer* answer):
        cdef Py_ssize_t i
        cdef bint is_valid = True
        array = np.array(given) if type(given) is float else given
        if type(array) is not _ndarray or not is_plain(array, FLOAT64):
            array = checks.floats(f"evaluator: the {name} at step {h}", given)
        answer.numbers, answer.stride = doubles(array), array.ndim > 0
        for i in range(array.size):
            is_valid &= isfinite(answer.numbers[i]) != 0
        if not is_valid or (answer.stride and array.shape != self.shape):
            label = f"evaluator: the {name} at step {h}"
            checks.shape(label, array, self.shape, ())
            checks.finite(label, np.broadcast_to(array, self.shape), checks.TABLE_AXES)
        return array

    cdef void prepare(self, Py_ssize_t h) noexcept nogil:
        with gil:
            try:
                answer = self.look_ahead(h, self._ahead(h))
                if not isinstance(answer, tuple) or len(answer) != 2:
                    raise TypeError("evaluator: `estimate` must return a pair (mean, bonus)")
                mean = self._checked("mean", h, answer[0], &self.mean)
                self.held = mean, self._checked("bonus", h, answer[1], &self.bonus)
            except BaseException as error:
                self.error, self.failed = error, True

    cdef void estimate(self, Chunk* chunk) noexcept nogil:
        cdef Py_ssize_t tile, a, lane, pair, at = 0, n_actions = self.table.n_actions
        cdef double floor = floor_ahead(self.table, chunk.h)
        for tile in range(chunk.first, chunk.first if self.failed else chunk.stop):
            for a in range(n_actions):
                for lane in range(LANES):
                    pair = min(tile * LANES + lane, self.table.n_states - 1) * n_actions + a
                    chunk.mean[at] = floor + self.mean.numbers[pair * self.mean.stride]
                    chunk.bonus[at] = self.bonus.numbers[pair * self.bonus.stride]
                    at += 1

    cdef double fit(self, Episode episode, Py_ssize_t h, double* scratch) noexcept nogil:
        if self.learn is None:
            return 0
        with gil:
            try:
                if self.error is None:
                    following = None if episode.slots[h + 1] == ENDED else episode.states[h + 1]
                    self.learn(h, episode.states[h], episode.actions[h], following, self._ahead(h))
            except BaseException as error:
                self.error, self.failed = error, True
        return 0

"""An evaluator that calls Python. After an error it calls no more, and the learner raises it."""

from fastoppo._engine.evaluators.evaluator cimport Chunk, BaseEvaluator
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.table cimport ENDED, Table, after, floor_ahead
from fastoppo._native.arrays cimport doubles
from fastoppo._native.lanes cimport LANES

import numpy as np


cdef class Callback(BaseEvaluator):
    """`look_ahead(h, v)` returns the (S, A) mean and bonus. The least possible value is 0.
    `learn` takes each transition, unless it is None."""

    cdef object look_ahead, learn, _answer
    cdef const double* answer

    def __init__(self, Table table, look_ahead, learn):
        BaseEvaluator.__init__(self, table, 1, 1 if table.spec.stationary else table.depth, True)
        self.look_ahead, self.learn = look_ahead, learn
        self._answer = np.zeros((2, table.n_states + LANES, table.n_actions))
        self.answer = doubles(self._answer)

    def _ahead(self, Py_ssize_t h):
        values = self.table.values.read(after(h), 0, self.table.n_states)
        return values[:, 0] - floor_ahead(self.table, h)

    cdef void prepare(self, Py_ssize_t h) noexcept nogil:
        with gil:
            try:
                if self.error is None:
                    answer = self._answer[:, : self.table.n_states]
                    answer[0], answer[1] = self.look_ahead(h, self._ahead(h))
            except BaseException as error:
                self.error, self.failed = error, True

    cdef void estimate(self, Chunk* chunk) noexcept nogil:
        cdef Py_ssize_t tile, a, lane, pair, at = 0, n_actions = self.table.n_actions
        for tile in range(chunk.first, chunk.stop):
            for a in range(n_actions):
                for lane in range(LANES):
                    pair = (tile * LANES + lane) * n_actions + a
                    chunk.mean[at] = floor_ahead(self.table, chunk.h) + self.answer[pair]
                    chunk.bonus[at] = self.answer[(self.table.n_states + LANES) * n_actions + pair]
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

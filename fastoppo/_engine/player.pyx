"""What the episode loop plays with: a `Learner`, or a user's own agent. See player.pxd."""


cdef class Player(Policy):
    is_on_events = False

    def begin_turn(self, Feedback feedback):
        """Some episodes follow, and nothing else touches the player until they end."""

    def end_turn(self):
        pass

    cdef bint begin_episode(self, Py_ssize_t steps) except -1 nogil:
        return False

    cdef void expect_state(self, Py_ssize_t t, Py_ssize_t state) noexcept nogil:
        pass

    cdef Py_ssize_t sample(self, Py_ssize_t t, Py_ssize_t state) noexcept nogil:
        return 0

    cdef bint end_episode(self, Opponent opponent, Choice choice, int64_t number) except -1 nogil:
        return False

    cdef double cost(self) noexcept nogil:
        return 0

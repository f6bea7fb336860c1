"""An agent as compiled callers see it. A plainly valid call runs without Python.

Any other goes to the agent's own method, so the checks and the errors are the same. The functions
return −1 with a Python exception set.
"""
import numpy as np

cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memcmp

from fastoppo._engine.learner cimport FULL, OBSERVED, Feedback, Learner
from fastoppo._engine.rewards.full_information cimport FullInformation

cdef enum:
    _UNSTATED = -1  # whether an episode has terminated


@cython.final
cdef class Handle:
    """It holds the agent's lock from its creation until `close`."""

    cdef readonly object agent
    cdef Learner learner
    cdef bint acts, learns  # whether these can run without Python

    def __init__(self, agent):
        agent._lock.acquire()
        self.agent, self.learner = agent, agent._learner
        self.learner.finish()
        self.acts = not agent._calls_python
        self.learns = self.acts and not (
            agent._limits.limits or agent.spec.prediscounted or self.learner.evaluator.matching
        )

    def close(self):
        self.agent._lock.release()


cdef Py_ssize_t _act(void* handle, Py_ssize_t h, Py_ssize_t state) except -1 nogil:
    if (<Handle>handle).acts and _is_place((<Handle>handle).learner, h, state):
        (<Handle>handle).learner.awaits_seed = False
        return (<Handle>handle).learner.sample(h, state)
    with gil:
        return (<Handle>handle).agent.act(h, state)


cdef inline bint _is_place(Learner learner, Py_ssize_t h, Py_ssize_t state) noexcept nogil:
    return 0 <= h < learner.episode.horizon and 0 <= state < learner.table.n_states


cdef int _observe(
    void* handle, const int64_t* states, Py_ssize_t n_states, const int64_t* actions, Py_ssize_t n,
    const double* rewards, Py_ssize_t n_rewards, int terminated,
) except -1 nogil:
    if n == n_rewards and _load(<Handle>handle, OBSERVED, states, n_states, actions, n):
        if _take_rewards((<Handle>handle).learner, rewards, terminated):
            return _learn((<Handle>handle).learner)
    with gil:
        (<Handle>handle).agent.observe(
            _integers(states, n_states), _integers(actions, n), _floats(rewards, n_rewards),
            terminated=None if terminated == _UNSTATED else bool(terminated),
        )
    return 0


cdef int _update(
    void* handle, const int64_t* states, Py_ssize_t n_states, const int64_t* actions, Py_ssize_t n,
    const double* table, const int64_t* shape, Py_ssize_t n_axes,
) except -1 nogil:
    """Without axes, the reward is the same as last time."""
    if _load(<Handle>handle, FULL, states, n_states, actions, n):
        if _has_reward((<Handle>handle).learner, table, shape, n_axes):
            return _learn((<Handle>handle).learner)
    with gil:
        sizes = _integers(shape, n_axes)
        reward = _floats(table, sizes.prod()).reshape(sizes) if n_axes else None
        (<Handle>handle).agent.update(_integers(states, n_states), _integers(actions, n), reward)
    return 0


cdef bint _load(
    Handle handle, Feedback feedback, const int64_t* states, Py_ssize_t n_states,
    const int64_t* actions, Py_ssize_t n,
) noexcept nogil:
    """Whenever the episodes have doubled, Python gets the call, and settles the threads anew."""
    cdef int64_t episodes = handle.learner.table.episodes
    if not handle.learns or handle.learner.feedback != feedback or not episodes & (episodes - 1):
        return False
    return n_states == n + 1 and handle.learner.episode.copy(states, actions, n)


cdef inline bint _take_rewards(
    Learner learner, const double* rewards, int terminated
) noexcept nogil:
    cdef double low = learner.table.low, high = learner.table.high
    cdef Py_ssize_t t
    if terminated != _UNSTATED:
        learner.episode.terminated = terminated
    for t in range(learner.episode.length):
        learner.episode.rewards[t] = rewards[t]
        if not low <= rewards[t] <= high:
            return False
    return not learner.episode.terminated or low <= 0 <= high


cdef inline bint _has_reward(
    Learner learner, const double* table, const int64_t* shape, Py_ssize_t n_axes
) noexcept nogil:
    if learner.episode.terminated:
        return False
    return not n_axes or _is_latest(<FullInformation>learner.rewards, table, shape, n_axes)


cdef inline bint _is_latest(
    FullInformation rewards, const double* table, const int64_t* shape, Py_ssize_t n_axes
) noexcept nogil:
    cdef Py_ssize_t layers = rewards.sequence.layers
    if rewards.sequence.n_tables != 1 or n_axes != 2 + (layers > 1):
        return False
    if n_axes > 2 and shape[0] != layers:
        return False
    if shape[n_axes - 2] != rewards.table.n_states or shape[n_axes - 1] != rewards.table.n_actions:
        return False
    return table == rewards.sequence.data or not memcmp(
        table, rewards.sequence.data, layers * rewards.sequence.size * sizeof(double)
    )


cdef inline int _learn(Learner learner) except -1 nogil:
    learner.reserve(learner.episode.length)
    learner.learn()
    if learner.backups.unfinished:
        with gil:
            learner.finish()
    return 0


cdef _integers(const int64_t* numbers, Py_ssize_t n):
    return np.frombuffer((<const char*>numbers)[: n * sizeof(int64_t)], np.int64)


cdef _floats(const double* numbers, Py_ssize_t n):
    return np.frombuffer((<const char*>numbers)[: n * sizeof(double)])


ADDRESSES = {"act": <size_t>_act, "observe": <size_t>_observe, "update": <size_t>_update}

"""An agent as compiled callers see it. A plainly valid call runs without Python.

Any other goes to the agent's own method, so the checks and the errors are the same. Each call takes
the agent's lock. The functions return −1 with a Python exception set.
"""
import numpy as np

cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memcmp

from fastoppo._engine.learner cimport Learner
from fastoppo._engine.player cimport FULL, OBSERVED, Feedback
from fastoppo._engine.rewards.full_information cimport FullInformation
from fastoppo._native.lock cimport Lock
from fastoppo._native.lost_errors cimport (
    hold_errors,
    is_foreign_thread,
    raise_in_main_thread,
    release_errors,
)

from fastoppo._agents.agent import overrides

cdef enum:
    _UNSTATED = -1  # whether an episode has terminated
    _DECLINED = -2  # a call that needs Python


@cython.final
cdef class Handle:
    cdef readonly object agent
    cdef Lock lock
    cdef Learner learner
    cdef bint acts, learns  # whether these can run without Python

    def __init__(self, agent):
        self.agent, self.lock = agent, agent._lock
        is_plain = not (agent._calls_python or overrides(agent, "act", "observe", "update"))
        self.acts = is_plain and type(agent._learner) is Learner
        if self.acts:
            self.learner = agent._learner
            self.learns = not (
                agent._limits.limits or agent.spec.prediscounted or self.learner.evaluator.matching
            )


cdef Py_ssize_t _act(void* handle, Py_ssize_t h, Py_ssize_t state) except -1 nogil:
    cdef Py_ssize_t action = _DECLINED
    if (<Handle>handle).acts and (<Handle>handle).lock.try_acquire():
        action = _sample((<Handle>handle).learner, h, state)
        (<Handle>handle).lock.release()
    if action != _DECLINED:
        return action
    cdef bint foreign = is_foreign_thread()
    with gil:
        return _call(foreign, (<Handle>handle).agent.act, (h, state), {})


cdef int _observe(
    void* handle, const int64_t* states, Py_ssize_t n_states, const int64_t* actions, Py_ssize_t n,
    const double* rewards, Py_ssize_t n_rewards, int terminated,
) except -1 nogil:
    cdef bint done = False
    if n == n_rewards and (<Handle>handle).learns and (<Handle>handle).lock.try_acquire():
        done = (
            _load(<Handle>handle, OBSERVED, states, n_states, actions, n)
            and _take_rewards((<Handle>handle).learner, rewards, terminated)
            and _learn((<Handle>handle).learner)
        )
        (<Handle>handle).lock.release()
    if done:
        return 0
    cdef bint foreign = is_foreign_thread()
    with gil:
        episode = _integers(states, n_states), _integers(actions, n), _floats(rewards, n_rewards)
        options = {} if terminated == _UNSTATED else {"terminated": bool(terminated)}
        _call(foreign, (<Handle>handle).agent.observe, episode, options)
    return 0


cdef int _update(
    void* handle, const int64_t* states, Py_ssize_t n_states, const int64_t* actions, Py_ssize_t n,
    const double* table, const int64_t* shape, Py_ssize_t n_axes,
) except -1 nogil:
    """Without axes, the reward is the same as last time."""
    cdef bint done = False
    if (<Handle>handle).learns and (<Handle>handle).lock.try_acquire():
        done = (
            _load(<Handle>handle, FULL, states, n_states, actions, n)
            and _has_reward((<Handle>handle).learner, table, shape, n_axes)
            and _learn((<Handle>handle).learner)
        )
        (<Handle>handle).lock.release()
    if done:
        return 0
    cdef bint foreign = is_foreign_thread()
    with gil:
        sizes = _integers(shape, n_axes)
        reward = _floats(table, sizes.prod()).reshape(sizes) if n_axes else None
        episode = _integers(states, n_states), _integers(actions, n), reward
        _call(foreign, (<Handle>handle).agent.update, episode, {})
    return 0


cdef _call(bint foreign, method, arguments, options):
    hold_errors()
    try:
        return method(*arguments, **options)
    except BaseException as error:
        if foreign:
            raise_in_main_thread(error)
        raise
    finally:
        release_errors()


cdef inline Py_ssize_t _sample(Learner learner, Py_ssize_t h, Py_ssize_t state) noexcept nogil:
    cdef bint in_range = 0 <= h < learner.episode.horizon and 0 <= state < learner.table.n_states
    if not in_range or learner.backups.unfinished:
        return _DECLINED
    learner.awaits_seed = False
    return learner.sample(h, state)


cdef bint _load(
    Handle handle, Feedback feedback, const int64_t* states, Py_ssize_t n_states,
    const int64_t* actions, Py_ssize_t n,
) noexcept nogil:
    """Whenever the episodes have doubled, Python gets the call, and settles the threads anew."""
    cdef int64_t episodes = handle.learner.table.episodes
    if handle.learner.feedback != feedback or not episodes & (episodes - 1):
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


cdef inline bint _learn(Learner learner) noexcept nogil:
    """Making room can fail, so it is left to Python."""
    if learner.backups.unfinished or learner.is_short(learner.episode.length):
        return False
    learner.learn()
    return True


cdef _integers(const int64_t* numbers, Py_ssize_t n):
    return np.frombuffer((<const char*>numbers)[: n * sizeof(int64_t)], np.int64)


cdef _floats(const double* numbers, Py_ssize_t n):
    return np.frombuffer((<const char*>numbers)[: n * sizeof(double)])


ADDRESSES = {"act": <size_t>_act, "observe": <size_t>_observe, "update": <size_t>_update}

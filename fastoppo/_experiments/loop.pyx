"""The compiled episode loop: the adversary chooses, the policy is valued, plays, and learns.

Exact values are backward inductions over the states that the start can lead to. The best fixed
policy in hindsight is optimal for the sum of the rewards so far, so no reward history is needed.
"""

import numpy as np

from libc.math cimport NAN
from libc.stdint cimport int64_t

from fastoppo._agents.episode cimport Episode
from fastoppo._agents.learner cimport FULL, Feedback, Learner
from fastoppo._models.induction cimport Induction
from fastoppo._models.opponent cimport Choice, Opponent
from fastoppo._models.sequence cimport RewardSequence, reward_at, row_of
from fastoppo._models.world cimport Sparse, World, draw, moves_at
from fastoppo._native.arrays cimport doubles
from fastoppo._native.lanes cimport prefetch, prefetch_all
from fastoppo._native.random cimport Stream, stream_of, uniform

from fastoppo._support import checks, memory, seeds, stored

cpdef enum:
    NEVER = 0  # values of `every` besides a number of episodes
    AUTO = -1

# Under AUTO, exact values get this share of the work of learning, or more if that makes all exact.
cdef double _SHARE = 0.25, _SHARE_FOR_ALL = 0.8
cdef double _FIRST_CREDIT = 2e7  # nanoseconds, so that a short run on a small model is exact


cdef class Loop:
    cdef readonly Opponent opponent
    cdef readonly RewardSequence rewards
    cdef readonly Feedback feedback
    cdef readonly int64_t played, every
    cdef readonly bint adversarial  # whether an adversary sets the rewards, not the model
    cdef readonly double noise
    cdef readonly object curves  # (3, room): returns, then values and optima, or NaN if not exact
    cdef World world
    cdef Induction induction
    cdef object world_rng, noise_rng
    cdef Stream* world_stream
    cdef Stream* noise_stream
    cdef double credit  # the work that exact values may still take, in nanoseconds

    def __init__(
        self, World world, Opponent opponent, bint adversarial, Feedback feedback, int64_t every,
        double noise, seed,
    ):
        self.world, self.adversarial, self.feedback = world, adversarial, feedback
        self.every, self.noise, self.curves = every, noise, np.zeros((3, 0))
        self.rewards = RewardSequence(world.spec, adversarial and every != NEVER)
        self.induction = None if every == NEVER else Induction(world, everywhere=False)
        self.credit = _FIRST_CREDIT
        self.face(opponent)
        self._seed(seeds.generator(seed), seeds.generator(seed, seeds.Purpose.NOISE))

    def _seed(self, world_rng, noise_rng):
        self.world_rng, self.world_stream = world_rng, stream_of(world_rng)
        self.noise_rng, self.noise_stream = noise_rng, stream_of(noise_rng)

    def face(self, Opponent opponent):
        self.rewards.show(opponent.tables)
        self.opponent = opponent

    def costs(self, Learner learner):
        """Roughly the seconds of one exact evaluation, and of learning from one episode."""
        return 1e-9 * _evaluation_cost(self), 1e-9 * learner.schedule.cost(learner.backups)

    def play(self, Learner learner, int64_t stop):
        """Up to episode `stop`. The learner has the model's sizes, and accepts the feedback."""
        if stop > self.curves.shape[1]:
            memory.require(6.0 * stop, "The curves")
            self.curves = memory.enlarged(self.curves, 1, max(stop, 3 * self.curves.shape[1] // 2))
        cdef Py_ssize_t room = self.curves.shape[1]
        cdef double* curves = doubles(self.curves)
        cdef bint shown = False
        cdef Choice choice
        learner.backups.use_threads(True)
        if self.every != NEVER:
            self.induction.prepare(learner)
        with nogil:
            while self.played < stop:
                learner.reserve()
                choice = self.opponent.choose(self.played)
                self.rewards.choose(choice.first, choice.second, choice.weight)
                if self.rewards.episodes == self.played:
                    self.rewards.count()
                _evaluate(
                    self, learner, curves + room + self.played, curves + 2 * room + self.played
                )
                curves[self.played] = _roll_out(self, learner, learner.episode)
                if not shown:
                    with gil:
                        if self.feedback == FULL:
                            learner.show(self.opponent.tables)
                        learner.begin(self.feedback)
                    shown = True
                if self.feedback == FULL:
                    learner.choose(choice.first, choice.second, choice.weight)
                learner.learn()
                if learner.evaluator.error is not None:
                    break
                self.opponent.witness(
                    learner.episode.states, learner.episode.actions, self.world.horizon
                )
                self.played += 1
        learner.raise_error()

    def state(self):
        returns, values, optima = self.curves[:, : self.played]
        return {
            "returns": returns,
            "values": values,
            "optima": optima,
            "credit": self.credit,
            "adversary": self.opponent.state(),
            "rewards": self.rewards.state(),
            "world_generator": self.world_rng,
            "noise_generator": self.noise_rng,
        }

    def restore(self, state):
        returns = stored.floats(state, "returns", None)
        curves = [checks.floats(key, state[key]) for key in ("values", "optima")]
        self.curves, self.played = np.stack([returns, *curves]), len(returns)
        self.credit = checks.real("credit", state["credit"])
        self.rewards = RewardSequence(self.world.spec, self.rewards.summed)
        self.rewards.restore(state["rewards"])
        self.face(Opponent.restore(state["adversary"], self.world.spec))
        self._seed(*[stored.generator(state, f"{name}_generator") for name in ("world", "noise")])


cdef inline double _evaluation_cost(Loop self) noexcept nogil:
    return 0 if self.every == NEVER else self.induction.cost * (1 + self.adversarial)


cdef void _evaluate(Loop self, Learner learner, double* value, double* optimum) noexcept nogil:
    """If it is due: the value of the policy about to play, and the best total in hindsight."""
    cdef bint due = self.every != NEVER and self.played == 0
    cdef double work
    if self.every == AUTO:
        work = learner.schedule.cost(learner.backups)
        self.credit += _SHARE * work
        if _evaluation_cost(self) <= _SHARE_FOR_ALL * work:
            due = True
        elif due or _evaluation_cost(self) <= self.credit:
            due, self.credit = True, max(self.credit - _evaluation_cost(self), 0)
    elif self.every != NEVER:
        due |= (self.played + 1) % self.every == 0
    value[0] = optimum[0] = NAN
    if due:
        value[0] = self.induction.value(learner, self.rewards, False)
        if self.adversarial or self.played == 0:
            self.rewards.tidy()
            optimum[0] = self.induction.value(None, self.rewards, self.adversarial)


cdef double _roll_out(Loop self, Learner learner, Episode episode) noexcept nogil:
    """Lines 7 to 9. Noise moves a reward to one end of its range, and keeps its mean."""
    cdef Py_ssize_t h, action, entry, state, n_actions = self.world.n_actions
    cdef double low = learner.table.low, high = learner.table.high, received, luck, earned = 0
    cdef bint by_outcome = self.world.payoffs and self.feedback != FULL and not self.adversarial
    cdef bint large = self.world.n_states * n_actions > 20_000
    cdef Sparse moves = self.world.beginnings
    state = episode.states[0] = moves.successors[draw(moves, 0, uniform(self.world_stream))]
    episode.length, episode.terminated = self.world.horizon, False
    for h in range(episode.length):
        moves = moves_at(self.world, h)
        if large:  # fetch the state's transitions while the policy's row is on its way
            learner.expect_state(h, state)
            prefetch(row_of(self.rewards, self.rewards.first, h, state))
            entry = moves.starts[state * n_actions]
            prefetch_all(moves.probabilities + entry, 96)
            prefetch_all(moves.successors + entry, 48)
        action = learner.sample(h, state)
        entry = draw(moves, state * n_actions + action, uniform(self.world_stream))
        received = (
            self.world.paid(h, entry) if by_outcome else reward_at(self.rewards, h, state, action)
        )
        if self.noise:
            luck = uniform(self.noise_stream) / self.noise
            if luck < 1:
                received = high if luck < (received - low) / (high - low) else low
        state = moves.successors[entry]
        episode.actions[h], episode.rewards[h], episode.states[h + 1] = action, received, state
        earned += received
    return earned

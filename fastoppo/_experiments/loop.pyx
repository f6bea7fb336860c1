"""The compiled episode loop: the adversary chooses, the policy is valued, plays, and learns.

Exact values are backward inductions over the states that the start can lead to. The best fixed
policy in hindsight is optimal for the sum of the rewards so far, so no reward history is needed.
"""

import numpy as np

from libc.math cimport NAN, floor, log
from libc.stdint cimport int64_t

from fastoppo._engine.player cimport FULL, Feedback, Player
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._solvers.induction cimport Induction
from fastoppo._core.opponent cimport Choice, Opponent
from fastoppo._core.sequence cimport RewardSequence, reward_at, row_of
from fastoppo._core.dynamics cimport Moves, Row, Dynamics, draw, moves_at, outcomes
from fastoppo._native.arrays cimport doubles
from fastoppo._native.lanes cimport prefetch, prefetch_all
from fastoppo._native.random cimport Stream, stream_of, uniform

from fastoppo._solvers.planning import from_the_start
from fastoppo._support import checks, memory, seeds, stored

cpdef enum:
    NEVER = 0  # values of `every` besides a number of episodes
    AUTO = -1

cdef enum:
    _CACHED = 20_000  # pairs that stay in the cache without help
    _EARLY = 12  # outcomes of a state that are fetched early

# Under AUTO, exact values get this share of the work of learning, or more if that makes all exact.
cdef double _SHARE = 0.25, _SHARE_FOR_ALL = 0.8
cdef double _FIRST_CREDIT = 2e7  # nanoseconds, so that a short run on a small model is exact


cdef class Metric:
    """A policy evaluator for one metric, as a node of a linked list."""

    cdef Induction induction
    cdef RewardSequence table
    cdef Metric following

    def __init__(self, mdp, name, Metric following):
        self.induction, self.following = from_the_start(mdp, mdp._dynamics.discount), following
        self.table = RewardSequence(mdp.spec, False)
        self.table.show(mdp._metric(name)[None])


cdef class Loop:
    cdef readonly Opponent opponent
    cdef readonly RewardSequence rewards
    cdef readonly Feedback feedback
    cdef readonly int64_t played, every
    cdef readonly bint adversarial  # whether an adversary sets the rewards, not the model
    cdef readonly double noise
    cdef double low, high  # the ends of the player's reward range
    cdef readonly double discount  # that the opponent's tables have yet to be given
    cdef readonly object curves  # (3 + M, room): returns; values, optima and totals, or NaN
    cdef Metric metrics
    cdef bint infinite_horizon
    cdef Py_ssize_t head  # the steps of an episode that are discounted
    cdef Dynamics dynamics
    cdef Induction induction
    cdef object transition_rng, noise_rng
    cdef Stream* transition_stream
    cdef Stream* noise_stream
    cdef double evaluation_cost  # of one exact evaluation, in nanoseconds
    cdef double credit  # the work that exact values may still take, likewise
    cdef int64_t revision, valued  # of the learner's policy when last valued, and that episode

    def __init__(
        self, mdp, Opponent opponent, bint adversarial, Feedback feedback, int64_t every,
        double noise, double discount, seed,
    ):
        self.dynamics, self.adversarial, self.feedback = mdp._dynamics, adversarial, feedback
        names = list(mdp._metrics) if every != NEVER else []
        self.every, self.noise, self.curves = every, noise, np.zeros((3 + len(names), 0))
        for name in reversed(names):
            self.metrics = Metric(mdp, name, self.metrics)
        self.discount, self.infinite_horizon = discount, mdp.spec._infinite_horizon
        self.head = mdp.spec._head
        self.rewards = RewardSequence(mdp.spec, adversarial and every != NEVER)
        if every != NEVER:
            self.induction = from_the_start(mdp, discount)
            self.evaluation_cost = self.induction.run_cost() * (1 + adversarial + len(names))
        self.credit, self.revision = _FIRST_CREDIT, -1
        self.face(opponent)
        self._seed(seeds.generator(seed), seeds.generator(seed, seeds.Purpose.NOISE))

    def _seed(self, transition_rng, noise_rng):
        self.transition_rng, self.transition_stream = transition_rng, stream_of(transition_rng)
        self.noise_rng, self.noise_stream = noise_rng, stream_of(noise_rng)

    def face(self, Opponent opponent):
        self.rewards.show(opponent.tables)
        self.opponent = opponent

    def slow_evaluation(self, Player learner):
        """Roughly the seconds of exact regret in each episode, if that is most of the time."""
        if self.every <= 0 or learner.is_on_events:
            return 0
        cdef double cost = self.evaluation_cost / self.every
        return 1e-9 * cost if cost > 2 * learner.cost() else 0

    def last_episode(self, Player learner):
        return learner.episode.arrays()[:2]

    def play(self, Player learner, int64_t stop):
        """Up to episode `stop`. The learner has the model's sizes, and accepts the feedback."""
        if stop > self.curves.shape[1]:
            memory.require(6.0 * stop, "The curves")
            self.curves = memory.enlarged(self.curves, 1, max(stop, 3 * self.curves.shape[1] // 2))
        cdef Py_ssize_t steps, room = self.curves.shape[1]
        cdef double* curves = doubles(self.curves)
        cdef Choice choice
        self.low, self.high = learner.spec.reward_range
        if self.every != NEVER:
            self.induction.prepare(learner)
        for induction in self._metric_inductions():
            induction.prepare(learner)
        learner.begin_turn(self.feedback)
        with nogil:
            while self.played < stop:
                steps = _draw_length(self) if self.infinite_horizon else self.dynamics.depth
                if not learner.begin_episode(steps):
                    break
                choice = self.opponent.choose(self.played)
                self.rewards.choose(choice.first, choice.second, choice.weight)
                if self.rewards.episodes == self.played:
                    self.rewards.count()
                _evaluate(self, learner, curves, room)
                curves[self.played] = _roll_out(self, learner, learner.episode, steps)
                if not learner.end_episode(self.opponent, choice, self.played):
                    break
                self.opponent.witness(learner.episode.states, learner.episode.actions, steps)
                self.played += 1
        learner.end_turn()

    def _metric_inductions(self):
        cdef Metric metric = self.metrics
        found = []
        while metric is not None:
            found.append(metric.induction)
            metric = metric.following
        return found

    def state(self):
        returns, values, optima = self.curves[:3, : self.played]
        return {
            "returns": returns,
            "values": values,
            "optima": optima,
            "totals": self.curves[3:, : self.played],
            "credit": self.credit,
            "guesses": self.induction and self.induction.state(),
            "metric_guesses": tuple([x.state() for x in self._metric_inductions()]),
            "adversary": self.opponent.state(),
            "rewards": self.rewards.state(),
            "transition_generator": self.transition_rng,
            "noise_generator": self.noise_rng,
        }

    def restore(self, state):
        returns = stored.floats(state, "returns", None)
        curves = [checks.floats(key, state[key]) for key in ("values", "optima")]
        if len(self.curves) > 3:
            curves += list(
                checks.floats("totals", state["totals"]).reshape(len(self.curves) - 3, -1)
            )
        self.curves, self.played = np.stack([returns, *curves]), len(returns)
        if self.every != NEVER and self.played and not np.isfinite(self.curves[:, 0]).all():
            raise ValueError("values: the first is missing")
        self.credit = checks.real("credit", state["credit"])
        if self.induction is not None:
            self.induction.restore(state, "guesses")
        for induction, guess in zip(self._metric_inductions(), state["metric_guesses"]):
            induction.restore({"metric_guesses": guess}, "metric_guesses")
        self.rewards = RewardSequence(self.dynamics.spec, self.rewards.summed)
        self.rewards.restore(state["rewards"])
        self.face(Opponent.restore(state["adversary"], self.dynamics.spec))
        self._seed(
            *[stored.generator(state, f"{name}_generator") for name in ("transition", "noise")]
        )


cdef int _evaluate(Loop self, Player learner, double* curves, Py_ssize_t room) except -1 nogil:
    """If it is due: the value and totals of the policy about to play, and the best total in
    hindsight."""
    cdef bint due = self.every != NEVER and self.played == 0
    cdef double work
    if self.every == AUTO:
        work = learner.cost() or self.evaluation_cost  # a user's agent will take at least that
        self.credit += _SHARE * work
        if self.evaluation_cost <= _SHARE_FOR_ALL * work:
            due = True
        elif due or self.evaluation_cost <= self.credit:
            due, self.credit = True, max(self.credit - self.evaluation_cost, 0)
    elif self.every != NEVER:
        due |= (self.played + 1) % self.every == 0
    cdef double* column = curves + self.played
    cdef bint same = self.revision == learner.revision
    column[room] = column[2 * room] = NAN
    if self.metrics is not None:
        _total(
            self.metrics, learner, column + 3 * room, room, due,
            self.played - self.valued if same else 0
        )
    if due:
        if same and not self.adversarial:
            column[room] = curves[room + self.valued]
        else:
            column[room] = self.induction.value(learner, self.rewards, False)
        if self.adversarial or self.played == 0:
            self.rewards.tidy()
            column[2 * room] = self.induction.value(None, self.rewards, self.adversarial)
        self.revision, self.valued = learner.revision, self.played
    return 0


cdef int _total(
    Metric metric, Player learner, double* out, Py_ssize_t room, bint due, Py_ssize_t since
) except -1 nogil:
    """Unless `since` is 0, the same policy was valued so many episodes before."""
    out[0] = NAN
    if due:
        out[0] = out[-since] if since else metric.induction.value(learner, metric.table, False)
    if metric.following is not None:
        _total(metric.following, learner, out + room, room, due, since)
    return 0


cdef inline Py_ssize_t _draw_length(Loop self) noexcept nogil:
    cdef double tail = floor(log(1 - uniform(self.transition_stream)) / log(self.discount))
    return self.head + 1 + <Py_ssize_t>tail


cdef double _roll_out(
    Loop self, Player learner, Episode episode, Py_ssize_t steps
) noexcept nogil:
    """Lines 7 to 9. Noise moves a reward to one end of its range, and keeps its mean."""
    cdef Py_ssize_t t, action, outcome, state, head = self.head
    cdef Py_ssize_t n_actions = self.dynamics.n_actions
    cdef double reward, earned = 0, weight = 1, model_weight = 1
    cdef bint by_outcome = (
        self.dynamics.moves.rewards and self.feedback != FULL and not self.adversarial
    )
    cdef bint large = self.dynamics.n_states * n_actions > _CACHED and self.dynamics.moves.starts
    cdef Moves moves
    cdef Row row = self.dynamics.beginnings
    state = episode.states[0] = row.successors[draw(row, uniform(self.transition_stream))]
    episode.length, episode.terminated = steps, False
    episode.forget_evidence()
    for t in range(steps):
        moves = moves_at(self.dynamics, t)
        if large:  # fetch the state's transitions while the policy's row is on its way
            learner.expect_state(t, state)
            prefetch(row_of(self.rewards, self.rewards.first, t, state))
            row = outcomes(moves, state * n_actions)
            prefetch_all(row.probabilities, _EARLY * sizeof(double))
            prefetch_all(row.successors, _EARLY * sizeof(int))
        action = learner.sample(t, state)
        row = outcomes(moves, state * n_actions + action)
        outcome = draw(row, uniform(self.transition_stream))
        if not by_outcome:
            reward = reward_at(self.rewards, t, state, action)
        elif self.discount == self.dynamics.discount:
            reward = self.dynamics.paid(t, row, outcome)
        else:  # in the units of the tables, which have the discount in them
            reward = model_weight * self.dynamics.paid(t, row, outcome)
        if self.noise:
            reward = _with_noise(self, reward, self.low, self.high)
        state = row.base + row.successors[outcome]
        episode.actions[t], episode.states[t + 1] = action, state
        episode.rewards[t] = reward
        earned += weight * reward
        if t < head:
            weight, model_weight = weight * self.discount, model_weight * self.dynamics.discount
    return earned


cdef inline double _with_noise(Loop self, double reward, double low, double high) noexcept nogil:
    cdef double quantile = uniform(self.noise_stream) / self.noise
    if quantile >= 1:
        return reward
    return high if quantile < (reward - low) / (high - low) else low

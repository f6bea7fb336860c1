"""A learner: an evaluator, a rule, a schedule and a source of rewards on one table.

Every episode comes through here. A method that changes it makes its room first and then runs no
Python, so neither an error nor Ctrl-C leaves it half-updated.
"""

import numpy as np

cimport cython
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from fastoppo._core.opponent cimport Choice, Opponent
from fastoppo._engine.evaluators.evaluator cimport ALL, EXPLAINED
from fastoppo._engine.player cimport FULL, IMPOSED, NOISY, OBSERVED, UNDECIDED, pick
from fastoppo._engine.rewards.full_information cimport FullInformation
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.rules.rule cimport Tiles, spare_size, spare_tile
from fastoppo._engine.tables.table cimport (
    ABSENT,
    ENDED,
    NO_PLAN,
    Table,
    find,
    planned_action,
    row_at,
    slots_needed,
    step_at,
)
from fastoppo._solvers.induction cimport Workspace, fresh
from fastoppo._native.arrays cimport doubles, integers
from fastoppo._native.lanes cimport LANES, prefetch
from fastoppo._native.random cimport stream_of, uniform

from fastoppo._engine.rewards.bandit import BanditFeedback, ConfidentRewards, OptimisticRewards
from fastoppo._engine.rewards.rewards import InModel
from fastoppo._support import checks, memory, seeds, stored

FEEDBACKS = {
    None: UNDECIDED, "full": FULL, "observed": OBSERVED, "noisy": NOISY, "imposed": IMPOSED
}

cdef enum:
    _WORTH_RELEASING = 20_000  # nanoseconds of work that repay giving up the GIL


cdef struct StateRows:  # of one state, whose numbers lie LANES apart
    const double* q
    const double* policy


@cython.final
cdef class Learner(Player):
    def __init__(self, BaseEvaluator evaluator, Rule rule, Schedule schedule, seed):
        cdef Table table = evaluator.table
        schedule.check(evaluator, rule)
        self.table, self.evaluator, self.rule, self.schedule = table, evaluator, rule, schedule
        self.rewards, self.episode = Rewards(table), Episode(table.spec)
        self.backups = Backups(evaluator, rule, self.rewards)
        self.unvisited = Unvisited(evaluator, rule, self.rewards)
        self.stride = LANES
        own = spare_size(table.n_actions) if table.q.layers else self.backups.scratch_size
        self.scratch_size = own + table.n_actions * LANES
        self._scratch = memory.zeros((self.scratch_size,))
        self.scratch, self.awaits_seed = doubles(self._scratch), True
        self.adopt_seed(seeds.sequence(seed))
        self.awaits_seed = seed is None
        if table.complete:
            self._start_all_rows()

    def _start_all_rows(self):
        """Line 1. Without a mask, all tiles are like the first."""
        cdef Table table = self.table
        cdef Py_ssize_t state, n = table.n_states if table.forbidden else min(table.n_states, LANES)
        for state in range(n if table.q.layers else 0):
            _start_rows(self, 0, table.depth, state, state)
        for column in () if table.forbidden else (table.q, table.policy, table.scores, table.gaps):
            column.array[:, 2:] = column.array[:, 1:2].copy()
        table.values.array[:, 1:] = table._bounds[0, :, None, None, None]

    @property
    def spec(self):
        return self.table.spec

    @property
    def episodes(self):
        return self.table.episodes

    def step(self, h):
        return self.table.step(h)

    def policy(self):
        return self.at_every_step("policy")

    def adopt_seed(self, seed):
        """Let a run's seed settle a learner that has no seed and has not acted."""
        if self.awaits_seed and seed is not None:
            self.rng = seeds.generator(seed, seeds.Purpose.ACTIONS)
            self.stream = stream_of(self.rng)
            self.evaluator.adopt_seed(seed)
        self.awaits_seed = False

    # Acting

    cdef const double* at(self, Py_ssize_t h, Py_ssize_t state, Workspace* space) noexcept nogil:
        return _policy(self, h, state, space)

    def follow(self, plan):
        self.plan, self.planned = plan, NULL if plan is None else doubles(plan)
        self.revision += 1

    cdef Py_ssize_t sample(self, Py_ssize_t t, Py_ssize_t state) noexcept nogil:
        return _sample(self, step_at(self.table, t), state)

    cdef void expect_state(self, Py_ssize_t t, Py_ssize_t state) noexcept nogil:
        cdef Py_ssize_t a, h = step_at(self.table, t), slot = find(self.table, h, state)
        if slot != ABSENT and not self.table.follows_plan:
            for a in range(0, self.table.n_actions, 2):
                prefetch(row_at(self.table.policy, h, slot) + a * LANES)

    def finish(self):
        """Complete a sweep that Ctrl-C has stopped, if there is one."""
        self.backups.finish()

    def act(self, h, state):
        self.backups.finish()
        if type(h) is not int or not 0 <= h < self.table.depth:
            h = self.table.step(h)
        if type(state) is not int or not 0 <= state < self.table.n_states:
            if isinstance(state, (list, tuple, range)) or getattr(state, "ndim", 0):
                return _act_all(self, h, checks.numeric("state", state))
            state = checks.integer("state", state, 0, self.table.n_states - 1)
        self.awaits_seed = False
        return _sample(self, h, state)

    def restrict(self, Py_ssize_t state, allowed):
        """Adopt an environment's mask for a state's actions: A booleans, not all False."""
        cdef Py_ssize_t h, slot
        if self.table.restrict(state, allowed):
            self.revision += 1
            for h in range(self.table.depth):
                slot = find(self.table, h, state)
                if slot != ABSENT:
                    _start_rows(self, h, h + 1, state, slot)

    # Reading

    def read(self, what, Py_ssize_t h, states):
        """The "policy", "q" or "bonus" at a plain int64 array of valid states."""
        cdef Table table = self.table
        self.backups.finish()
        if what == "bonus":
            return _read_bonus(self, h, states)
        result = np.empty((len(states), table.n_actions))
        cdef const int64_t* asked = integers(states)
        cdef double* out = doubles(result)
        cdef Py_ssize_t i, a, n = len(states)
        cdef bint wants_q = what == "q"
        cdef Workspace space = fresh(self.scratch)
        cdef const double* row
        with nogil:
            for i in range(n):
                if wants_q:
                    row = _rows(self, h, asked[i], &space).q
                else:
                    row = _policy(self, h, asked[i], &space)
                for a in range(table.n_actions):
                    out[i * table.n_actions + a] = row[a * LANES]
        if wants_q and (table.forbidden or not table.episodes):
            result[table._forbidden[states] if table.episodes else ...] = table.floors[h]
        return result

    def at_every_step(self, what):
        """The same at all steps and states, as an (H or 1, S, A) array."""
        shape = self.table.depth, self.table.n_states, self.table.n_actions
        memory.require(np.prod(shape, dtype=float), f"The (H, S, A) {what}", "Read one step.")
        found, states = np.empty(shape), np.arange(self.table.n_states, dtype=np.int64)
        for h in range(self.table.depth):
            found[h] = self.read(what, h, states)
        return found

    # Learning

    def check_feedback(self, Feedback feedback):
        if self.feedback != UNDECIDED and (self.feedback == FULL) != (feedback == FULL):
            full = self.feedback == FULL
            mine, other = ("full", "observed") if full else ("observed", "full")
            method = "update" if full else "observe"
            raise ValueError(
                f"feedback: this agent has learned from {mine} rewards, through `{method}`, and "
                f"cannot mix in {other} ones"
            )

    def pools(self, Feedback feedback):
        """Whether one estimate of each reward would serve all steps."""
        spec, feedback = self.table.spec, self.feedback or feedback
        if feedback == FULL or (feedback == IMPOSED and not self.table.discounts):
            return False
        return self.evaluator.layers == 1 and not spec.step_rewards

    def begin(self, Feedback feedback):
        """Settle how rewards arrive, unless that is done. It has passed `check_feedback`."""
        if self.feedback != UNDECIDED or feedback == UNDECIDED:
            return
        self.rewards = self._reward_model(feedback)
        self.evaluator.adopt_rewards(self.rewards)
        self.schedule.expect_feedback(feedback != IMPOSED)
        if feedback != FULL:
            self.table.count_discount(self.pools(feedback) or self.table.discounts)
            self.table.may_end = True
        self.backups.rewards = self.unvisited.rewards = self.rewards
        self.feedback = feedback

    def _reward_model(self, Feedback feedback):
        table, evaluator = self.table, self.evaluator
        layers = 1 if self.pools(feedback) else table.depth
        if feedback == FULL:
            batches = self.rule.sums_rewards and not evaluator.level
            return FullInformation(table, self.unvisited, batches)
        if evaluator.includes_rewards(_as_modelled(self, feedback)):
            return InModel(table)
        if evaluator.level:
            return ConfidentRewards(table, layers, evaluator.level)
        if evaluator.default_bonus:
            return OptimisticRewards(table, layers, evaluator.lam)
        return BanditFeedback(table, layers)

    def bounds_rewards(self):
        """Whether the reward range says which rewards are possible. If not, the model does."""
        return self.evaluator.matching is None or not _as_modelled(self, OBSERVED)

    def takes_partial_records(self):
        """Whether it can learn from steps that lack their reward or their next state."""
        return self.evaluator.has_kernel and not self.bounds_rewards()

    def load(self, states, actions, rewards, terminated, events, metrics, bint clean=False):
        """Make an episode the one in hand. Returns False unless it is plainly valid."""
        cdef double low = self.table.low, high = self.table.high
        if not self.bounds_rewards():
            low, high = -DBL_MAX, INFINITY if clean else DBL_MAX
        if not self.episode.load(states, actions, rewards, terminated, events, low, high):
            return False
        if metrics is not None:
            self.episode.add_metrics(metrics)
        return True

    cdef bint is_short(self, Py_ssize_t steps) noexcept nogil:
        """Whether one more episode of so many steps might not fit."""
        cdef bint lacks_rows = self.table.capacity < slots_needed(self.table, steps)
        return lacks_rows or self.evaluator.is_short(steps)

    cdef int reserve(self, Py_ssize_t steps) except -1 nogil:
        """Make room for one more episode of so many steps."""
        if self.table.rows < self.table.layers * self.table.n_states and self.evaluator.may_fail:
            if self.evaluator.needs_all_rows():
                with gil:
                    self._add_all_rows()
        if self.is_short(steps):
            with gil:
                self.table.reserve(slots_needed(self.table, steps))
                if self.evaluator.is_short(steps):
                    self.evaluator.grow(steps)
        return self.table.make_spares() if self.evaluator.may_fail else 0

    def _add_all_rows(self):
        cdef Py_ssize_t h, state
        self.table.reserve(self.table.n_states)
        for h in range(self.table.layers):
            for state in range(self.table.n_states):
                _slot(self, h, state)

    cpdef int check_episode(self, Feedback feedback, int64_t number) except -1 nogil:
        """Refuse the episode in hand if the model rules it out."""
        cdef bint paid = _as_modelled(self, feedback)
        cdef Py_ssize_t t = self.evaluator.unexplained(self.episode, paid)
        if t != EXPLAINED:
            with gil:
                cause = self.evaluator.matching.complaint(self.episode, t, paid)
                raise checks.EntryError(f"episode {number}, {cause}", t, number)
        return 0

    def absorb(self, Feedback feedback, tables=None, changes=None):
        """Learn from `episode`, under new tables or changes if there are any."""
        self.backups.finish()
        self.reserve(self.episode.length)
        self.backups.use_threads(False)
        if self.feedback == UNDECIDED:
            self.begin(feedback)
        if tables is not None:
            self.rewards.show(tables)
        elif changes is not None:
            self.rewards.edit(changes)
        self.reserve(self.episode.length)  # for any columns that those have deepened
        if self.backups.cost() < _WORTH_RELEASING:
            self.learn()
        else:
            with nogil:
                self.learn()
        self.evaluator.raise_error()

    cdef void learn(self) noexcept nogil:
        """Lines 8 to 18, and line 6 of the next episode, once `reserve` has made room."""
        if _enter(self):
            self.revision += self.schedule.learn(self.backups, self.episode)
            _end(self)

    cdef void count(self) noexcept nogil:
        if _enter(self):
            self.backups.fit(self.episode)
            _end(self)

    cdef void catch_up(self) noexcept nogil:
        if self.backups.begin_update():
            self.backups.settle(1)
            self.revision += 1
        if self.evaluator.failed and self.evaluator.may_fail:
            self.table.undo()

    # In a run

    @property
    def is_on_events(self):
        return self.evaluator.matching is not None

    def begin_turn(self, Feedback feedback):
        self.offered, self.has_tables = feedback, False
        self.backups.use_threads(True)
        if feedback != FULL:
            self.begin(feedback)
        if self.is_on_events:
            self.evaluator.matching.blanks = 0

    def end_turn(self):
        self.evaluator.raise_error()

    cdef bint begin_episode(self, Py_ssize_t steps) except -1 nogil:
        if steps > self.episode.room:
            with gil:
                self.episode.reserve(steps)
        self.reserve(steps)
        return not self.backups.unfinished

    cdef bint end_episode(self, Opponent opponent, Choice choice, int64_t number) except -1 nogil:
        self.check_episode(self.offered, number)
        if self.offered == FULL:
            if not self.has_tables:
                with gil:
                    self.begin(FULL)
                    self.rewards.show(opponent.tables)
                self.reserve(self.episode.length)
                self.has_tables = True
            (<FullInformation>self.rewards).choose(choice)
        self.learn()
        return not self.evaluator.failed

    cdef double cost(self) noexcept nogil:
        return self.schedule.cost(self.backups)

    # Checkpoints

    def state(self):
        self.backups.finish()
        return {
            "feedback": list(FEEDBACKS)[self.feedback],
            "generator": self.rng,
            "awaits_seed": self.awaits_seed,
            "plan": self.plan,
            **self.table.state(),
            **{name: getattr(self, name).state() for name in _PARTS},
            "unvisited": self.unvisited.state(),
        }

    def restore(self, state):
        """The inverse of `state`, on a new learner. It checks all that compiled code relies on."""
        self.rng = stored.generator(state, "generator")
        self.stream = stream_of(self.rng)
        self.awaits_seed = checks.flag("awaits_seed", state["awaits_seed"])
        self.begin(FEEDBACKS[state["feedback"]])
        self.table.restore(state)
        if self.table.episodes and self.feedback == UNDECIDED:
            raise ValueError("feedback: it is missing")
        if state["plan"] is not None:
            shape = self.table.depth, self.table.n_states, self.table.n_actions
            plan = stored.floats(state, "plan", *shape)
            stored.check_sums("plan", plan.sum(axis=2), plan)
            if self.table.forbidden and plan[:, self.table._forbidden].any():
                raise ValueError("plan: it plays an unavailable action")
            self.follow(plan)
        self.unvisited.restore(state["unvisited"])
        for name in _PARTS:
            getattr(self, name).restore(state[name])


_PARTS = "evaluator", "rule", "schedule", "rewards"


cdef inline bint _as_modelled(Learner self, Feedback feedback) noexcept nogil:
    """Whether the rewards received are those of a model that is the same at each step."""
    return (self.feedback or feedback) == OBSERVED and not self.table.step_rewards


cdef inline Py_ssize_t _planned_action(Table table, Py_ssize_t h, Py_ssize_t state) noexcept nogil:
    """What the next episode plays, if it does not explore here."""
    cdef Py_ssize_t slot = find(table, h, state) if table.follows_plan else ABSENT
    return NO_PLAN if slot == ABSENT else planned_action(table, h, slot)


cdef inline const double* _policy(
    Learner self, Py_ssize_t h, Py_ssize_t state, Workspace* space
) noexcept nogil:
    cdef Py_ssize_t a, n = self.table.n_actions, action = _planned_action(self.table, h, state)
    cdef double* row = space.numbers + self.scratch_size - n * LANES
    if action != NO_PLAN:
        for a in range(n):
            row[a * LANES] = a == action
        return row
    if not self.planned or self.table.varied:
        return _rows(self, h, state, space).policy
    for a in range(n):
        row[a * LANES] = self.planned[(h * self.table.n_states + state) * n + a]
    return row


cdef inline StateRows _rows(
    Learner self, Py_ssize_t h, Py_ssize_t state, Workspace* space
) noexcept nogil:
    """From the table if it has them. Else they are worked out, from V or from no data."""
    cdef Py_ssize_t slot = find(self.table, h, state), lane = <size_t>state % <size_t>LANES
    cdef Tiles tile
    if slot != ABSENT and self.table.q.layers:
        return StateRows(row_at(self.table.q, h, slot), row_at(self.table.policy, h, slot))
    if slot == ABSENT or not self.table.episodes:
        lane = self.unvisited.work_out(h, state, space)
        tile = spare_tile(space.numbers, self.table.n_actions)
    elif space.tile != slot // LANES:
        space.tile = slot // LANES
        tile = self.backups.work_out(h, space.tile, ALL, 0, space.numbers)
    else:
        tile = self.backups.worked_out(space.numbers)
    return StateRows(tile.q + lane, tile.policy + lane)


cdef inline Py_ssize_t _sample(Learner self, Py_ssize_t h, Py_ssize_t state) noexcept nogil:
    """Line 7."""
    cdef double quantile = uniform(self.stream)
    cdef Py_ssize_t action = _planned_action(self.table, h, state)
    if action != NO_PLAN:
        return action
    cdef Workspace space = fresh(self.scratch)
    return pick(_policy(self, h, state, &space), LANES, self.table.n_actions, quantile)


cdef _act_all(Learner self, Py_ssize_t h, states):
    actions = checks.indices("state", states.ravel(), self.table.n_states)
    cdef int64_t* numbers = integers(actions)
    cdef Py_ssize_t i, n = len(actions)
    self.awaits_seed = False
    with nogil:
        for i in range(n):
            numbers[i] = _sample(self, h, numbers[i])
    return actions.reshape(states.shape)


def pick_all(probabilities, quantiles):
    """An action for each row of a plain (n, A) array."""
    cdef Py_ssize_t i, n = probabilities.shape[1]
    actions = np.empty(len(quantiles), np.int64)
    for i in range(len(quantiles)):
        integers(actions)[i] = pick(doubles(probabilities) + i * n, 1, n, doubles(quantiles)[i])
    return actions


cdef _read_bonus(Learner self, Py_ssize_t h, states):
    """Γ, once the table has been asked to record it."""
    cdef Table table = self.table
    cdef double lift = self.evaluator.untried_bonuses()[h]
    if lift == INFINITY:
        lift = table.ceilings[h] - table.floors[h] if self.evaluator.untried(h) == INFINITY else 0
    rows, known = np.full((table.n_states, table.n_actions), lift), table.states_at(h)
    rows[known] = table.bonus.read(h, 0, len(known))
    return rows[states]


cdef inline void _end(Learner self) noexcept nogil:
    if self.evaluator.failed and self.evaluator.may_fail:
        self.table.undo()
    if self.schedule.plans_ahead or not self.evaluator.failed:
        self.rewards.confirm()
        self.table.episodes += 1


cdef bint _enter(Learner self) noexcept nogil:
    """Find the rows of the episode's states, and take its rewards. Returns False on an error of a
    user's function. Any new rows may stay, since they only spell out what held without them."""
    cdef Py_ssize_t t, h, n = self.episode.length
    cdef bint shared = self.table.layers == 1
    for t in range(n + 1):
        h = step_at(self.table, t)
        # V is zero after the last step, wherever that leads (line 10).
        if (t == n and self.episode.terminated) or (h == self.table.depth and not shared):
            self.episode.slots[t] = ENDED
        else:
            self.episode.slots[t] = _slot(self, h, self.episode.states[t])
    if not self.backups.begin_update():
        return False
    row_at(self.table.starts, 0, self.episode.slots[0])[0] += self.episode.is_start
    self.table.has_ended |= self.episode.terminated
    self.rewards.take(self.episode)
    return True


cdef inline Py_ssize_t _slot(Learner self, Py_ssize_t h, Py_ssize_t state) noexcept nogil:
    """A state's row is made if it is missing."""
    cdef Py_ssize_t slot = find(self.table, h, state)
    if slot == ABSENT:
        slot = self.table.add(h, state)
        if self.table.layers == 1:
            _start_rows(self, 0, self.table.depth, state, slot)
        else:
            _start_rows(self, h, h + 1, state, slot)
    return slot


cdef void _start_rows(
    Learner self, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t state, Py_ssize_t slot
) noexcept nogil:
    """A state's rows at some steps start from what it has had so far, without a row."""
    cdef Py_ssize_t h, a, lane, n = self.table.n_actions
    cdef Tiles tile = spare_tile(self.scratch, n)
    cdef Workspace space
    cdef double value
    for h in range(first, stop):
        if self.table.forbidden:
            self.table.write_mask(state, row_at(self.table.log_mask, h, slot))
        if self.table.forbidden and self.table.planned_actions.layers:
            row_at(self.table.planned_actions, h, slot)[0] = 0  # the mask may have changed
        if h == first or self.table.rewards.layers > 1:
            self.rewards.start_row(h, slot)
        for a in range(self.table.experts.width if self.table.experts.layers else 0):
            row_at(self.table.experts, h, slot)[a * LANES] = 0  # a sweep also writes empty slots
        if not self.table.q.layers:
            continue
        space, value = fresh(self.scratch), 0
        lane = self.unvisited.work_out(h, state, &space)
        for a in range(n):
            row_at(self.table.q, h, slot)[a * LANES] = tile.q[a * LANES + lane]
            row_at(self.table.policy, h, slot)[a * LANES] = tile.policy[a * LANES + lane]
            value += tile.q[a * LANES + lane] * tile.policy[a * LANES + lane]
        row_at(self.table.values, h, slot)[0] = value
        if self.table.scores.layers:
            for a in range(n):
                row_at(self.table.scores, h, slot)[a * LANES] = tile.scores[a * LANES + lane]
        if self.table.gaps.layers:
            row_at(self.table.gaps, h, slot)[0] = tile.gaps[lane]

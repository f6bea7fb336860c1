"""A learner: an evaluator, a rule and a schedule on one table. Every episode comes through here.

It is all that `Agent` and the experiments know of the parts below. A method that changes it makes
its room first and then runs no Python, so neither an error nor Ctrl-C leaves it half-updated.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcmp

from fastoppo._agents.rules.rule cimport Errors, Tiles
from fastoppo._agents.table cimport ABSENT, ENDED, find, is_short, row_at, size, state_in
from fastoppo._agents.unvisited cimport read_reward
from fastoppo._models.sequence cimport reward_at
from fastoppo._native.arrays cimport (
    FLOAT64,
    axes,
    doubles,
    flags,
    integers,
    is_plain,
    is_writable,
    length,
)
from fastoppo._native.lanes cimport LANES, prefetch
from fastoppo._native.random cimport stream_of, uniform

from fastoppo._models.spec import clean_mask
from fastoppo._support import checks, memory, seeds, stored

cdef object _ndarray = np.ndarray
FEEDBACKS = {None: UNDECIDED, "full": FULL, "observed": OBSERVED}


@cython.final
cdef class Learner(Policy):
    def __init__(self, Evaluator evaluator, Rule rule, Schedule schedule, seed):
        cdef Table table = evaluator.table
        cdef Py_ssize_t state
        self.table, self.evaluator, self.rule, self.schedule = table, evaluator, rule, schedule
        summed = rule.averages or (schedule.batches and rule.keeps_scores)
        self.rewards, self.episode = RewardSequence(table.spec, summed), Episode(table.spec)
        table.deepen(table.scores, table.horizon * rule.keeps_scores)
        table.deepen(table.gaps, table.horizon * rule.keeps_gaps)
        self.backups = Backups(evaluator, rule, self.rewards)
        self.unvisited = Unvisited(evaluator, rule, self.rewards)
        self.tally = Tally(table, evaluator.hopeful, evaluator.lam)
        self.stride, self.scratch_size = LANES, self.unvisited.scratch_size
        self._scratch = memory.zeros((self.scratch_size,))
        self.scratch, self.awaits_seed = doubles(self._scratch), True
        self._first_pairs = np.full(table.horizon, -1, np.int64)
        self.first_pairs = integers(self._first_pairs)
        self.adopt_seed(seeds.sequence(seed))
        self.awaits_seed = seed is None
        for state in range(table.n_states if table.complete else 0):  # line 1
            _start_rows(self, 0, table.horizon, state, state)
        if table.complete:
            table.values.array[:, 1:] = table._bounds[0, :, None, None, None]

    def adopt_seed(self, seed):
        """Let a run's seed settle a learner that has no seed and has not acted."""
        if self.awaits_seed and seed is not None:
            self.rng = seeds.generator(seed, seeds.Purpose.ACTIONS)
            self.stream = stream_of(self.rng)
            self.evaluator.adopt_seed(seed)
        self.awaits_seed = False

    # Acting

    cdef const double* at(self, Py_ssize_t h, Py_ssize_t state, double* scratch) noexcept nogil:
        cdef Py_ssize_t slot = find(self.table, h, state)
        cdef Tiles tile
        if slot != ABSENT:
            return row_at(self.table.policy, h, slot)
        slot = self.unvisited.work_out(h, state, &tile, scratch)
        return tile.policy + slot

    cdef Py_ssize_t sample(self, Py_ssize_t h, Py_ssize_t state) noexcept nogil:
        return _sample(self, h, state)

    cdef void expect_state(self, Py_ssize_t h, Py_ssize_t state) noexcept nogil:
        """Start to fetch what `sample` will read."""
        cdef Py_ssize_t slot = find(self.table, h, state), a
        for a in range(0 if slot == ABSENT else (self.table.n_actions + 1) // 2):
            prefetch(row_at(self.table.policy, h, slot) + 2 * a * LANES)

    def act(self, h, state):
        if type(h) is not int or not 0 <= h < self.table.horizon:
            h = checks.integer("h", h, 0, self.table.horizon - 1)
        if type(state) is not int or not 0 <= state < self.table.n_states:
            if isinstance(state, (list, tuple, range)) or getattr(state, "ndim", 0):
                return self._act_all(h, checks.numeric("state", state))
            state = checks.integer("state", state, 0, self.table.n_states - 1)
        self.awaits_seed = False
        return self.sample(h, state)

    def _act_all(self, Py_ssize_t h, states):
        actions = checks.indices("state", states.ravel(), self.table.n_states)
        cdef int64_t* numbers = integers(actions)
        cdef Py_ssize_t i, n = len(actions)
        self.awaits_seed = False
        with nogil:
            for i in range(n):
                numbers[i] = _sample(self, h, numbers[i])
        return actions.reshape(states.shape)

    def restrict(self, Py_ssize_t state, allowed):
        """Take an environment's word for a state's actions: A booleans, not all False."""
        cdef Table table = self.table
        cdef Py_ssize_t a, h, slot, n = table.n_actions
        cdef const uint8_t* mask = flags(allowed)
        cdef bint changed = False
        for a in range(n):
            changed |= mask[a] == (table.forbidden != NULL and table.forbidden[state * n + a])
        if not changed:
            return
        table.allow_masks()
        for a in range(n):
            table.forbidden[state * n + a] = not mask[a]
        for h in range(table.horizon):
            slot = find(table, h, state)
            if slot != ABSENT:
                _start_rows(self, h, h + 1, state, slot)

    # Reading

    def policy(self, Py_ssize_t h, states):
        """This and the next two take a plain int64 array of valid states."""
        rows = np.empty((len(states), self.table.n_actions))
        cdef const int64_t* asked = integers(states)
        cdef double* out = doubles(rows)
        cdef Py_ssize_t i, n = len(states)
        with nogil:
            self.scratch[0] = -1
            for i in range(n):
                _copy_row(self.at(h, asked[i], self.scratch), out, i, self.table.n_actions)
        return rows

    def q(self, Py_ssize_t h, states):
        rows = np.full((len(states), self.table.n_actions), self.table.floors[h])
        cdef Py_ssize_t i, slot
        for i in range(len(states) if self.table.episodes else 0):
            slot = find(self.table, h, integers(states)[i])
            if slot == ABSENT:
                self.unvisited.q(h, integers(states)[i], self.scratch)
            _copy_row(
                self.scratch if slot == ABSENT else row_at(self.table.q, h, slot),
                doubles(rows), i, self.table.n_actions,
            )
        if self.table.forbidden:
            rows[self.table._forbidden[states]] = self.table.floors[h]
        return rows

    def bonus(self, Py_ssize_t h, states):
        """Γ, once `record_bonus` has been called."""
        cdef double lift = self.evaluator.lift
        if lift == INFINITY:
            lift = self.table.ceilings[h] - self.table.floors[h]
        rows = np.full(
            (len(states), self.table.n_actions), 0 if self.evaluator.hopeful else lift, float
        )
        cdef Py_ssize_t i, slot
        for i in range(len(states)):
            slot = find(self.table, h, integers(states)[i])
            if slot != ABSENT:
                _copy_row(row_at(self.table.bonus, h, slot), doubles(rows), i, self.table.n_actions)
        return rows

    def record_bonus(self):
        self.table.deepen(self.table.bonus, self.table.horizon)

    def share_at_ceiling(self):
        """The share of the rows' available Q values that stand at their ceiling."""
        cdef Py_ssize_t h, slot, a, at_ceiling = 0, total = 0
        for h in range(self.table.horizon):
            for slot in range(size(self.table, h)):
                for a in range(self.table.n_actions):
                    if row_at(self.table.barred, h, slot)[a * LANES] == 0:
                        total += 1
                        at_ceiling += (
                            row_at(self.table.q, h, slot)[a * LANES] >= self.table.ceilings[h]
                        )
        return at_ceiling / <double>max(total, 1)

    # Learning

    def check_feedback(self, Feedback feedback):
        if self.feedback not in (UNDECIDED, feedback):
            full = self.feedback == FULL
            mine, other = ("full", "observed") if full else ("observed", "full")
            method = "update" if full else "observe"
            raise ValueError(
                f"feedback: this agent has learned from {mine} rewards, through `{method}`, and "
                f"cannot mix in {other} ones"
            )

    def begin(self, Feedback feedback):
        """Settle how rewards arrive. It has passed `check_feedback`."""
        if self.feedback == UNDECIDED and feedback == OBSERVED:
            self.tally.begin(self.evaluator.layers)
        self.feedback = feedback

    cdef int reserve(self) except -1 nogil:
        """Make room for one more episode."""
        if is_short(self.table) or self.evaluator.is_short():
            with gil:
                if is_short(self.table):
                    self.table.reserve(
                        self.table.largest + self.table.horizon // self.table.layers + 1
                    )
                if self.evaluator.is_short():
                    self.evaluator.grow()
        return 0

    cpdef show(self, tables):
        """Take (T, 1 or H, S, A) clean reward tables. If they are new, the first is the latest."""
        if self.rewards.holds(tables):
            return
        cdef bint changed = self.rewards.tables is not None and not np.array_equal(
            self.rewards.latest(), tables[0]
        )
        tables = tables if memory.is_frozen(tables) else tables.copy()
        self._expect(tables.shape[1] > 1, changed or len(tables) > 1)
        self.rewards.prepare(tables)
        if self.rewards.tables is None and self.evaluator.hopeful and not self.table.complete:
            # Until the reward changes, hope goes by what it has to offer, however wide the range.
            peaks = np.broadcast_to(tables[0].max(axis=(1, 2)), self.table.horizon)
            self.table.tighten(np.append(peaks[::-1].cumsum()[::-1], 0))
        self.unvisited.settle(0, self.unvisited.n_tiles, self.scratch)
        self.rewards.replace(tables)
        self.rewards.varied |= changed
        self.backups.stale = True

    def _expect(self, bint stepwise, bint changing):
        self.unvisited.expect(stepwise, changing)
        self.table.deepen(self.table.rewards, self.table.horizon if stepwise else 1)

    def edit(self, changes):
        """Change some entries of the latest reward."""
        cdef RewardSequence rewards = self.rewards
        layers = self.table.horizon if changes.stepwise() else rewards.layers
        self._expect(layers > 1, True)
        rewards.widen(layers * rewards.summed)
        if layers > rewards.layers or rewards.n_tables > 1 or not is_writable(rewards.tables):
            memory.require(float(layers) * rewards.size, "A reward table of the agent's own")
            own = np.broadcast_to(rewards.latest(), (1, layers, *rewards.tables.shape[2:])).copy()
            rewards.prepare(own)
            rewards.replace(own)
        entries = changes.entries()
        for index, _ in entries:
            self.unvisited.settle(index[1] // LANES, index[1] // LANES + 1, self.scratch)
        for index, value in entries:
            rewards.edit(index, value)
        rewards.varied |= len(entries) > 0
        self.backups.stale = True

    cdef void choose(self, Py_ssize_t first, Py_ssize_t second, double weight) noexcept nogil:
        """Make a blend of the tables in hand the latest reward."""
        if (
            first != self.rewards.first
            or second != self.rewards.second
            or weight != self.rewards.weight
        ):
            self.unvisited.settle(0, self.unvisited.n_tiles, self.scratch)
            self.rewards.choose(first, second, weight)
            self.rewards.varied |= self.table.episodes > 0
            self.backups.stale = True

    def has_reward(self, reward):
        """Whether a user's `reward` is the latest, by a quick test. False may be wrong."""
        cdef RewardSequence rewards = self.rewards
        if reward is None or rewards.n_tables != 1:
            return reward is None and rewards.n_tables > 0
        if (
            type(reward) is not _ndarray
            or not 2 <= axes(reward) <= 3
            or not is_plain(reward, FLOAT64)
        ):
            return False
        cdef int last = axes(reward) - 1
        if (
            length(reward, last) != self.table.n_actions
            or length(reward, last - 1) != self.table.n_states
        ):
            return False
        if (length(reward, 0) if last == 2 else 1) != rewards.layers or (
            last == 2 and rewards.layers != self.table.horizon
        ):
            return False
        cdef size_t n_bytes = rewards.layers * rewards.size * sizeof(double)
        if doubles(reward) == rewards.data:
            return True
        # A large read-only table may be frozen, and `show` then spares all later comparisons.
        return (n_bytes < 4096 or is_writable(reward)) and not memcmp(
            doubles(reward), rewards.data, n_bytes
        )

    def absorb(self, Feedback feedback, tables=None, changes=None):
        """Learn from `episode`, under new tables or changes if there are any."""
        self.reserve()
        self.backups.use_threads(False)
        if tables is not None:
            self.show(tables)
        elif changes is not None:
            self.edit(changes)
        if self.feedback == UNDECIDED:
            self.begin(feedback)
        if self.backups.cost() < 20_000:  # too little to give up the GIL for
            self.learn()
        else:
            with nogil:
                self.learn()
        self.raise_error()

    def raise_error(self):
        if self.evaluator.error is not None:
            raise self.evaluator.error

    cdef void learn(self) noexcept nogil:
        """Lines 8 to 18, and line 6 of the next episode, once `reserve` has made room."""
        if self.feedback == FULL:
            _take_reward(self)
        _find_rows(self)
        self.schedule.learn(self.backups, self.episode)
        self.table.episodes += 1

    # Checkpoints

    def state(self):
        cdef Table table = self.table
        names = "q", "policy", "values", "scores", "gaps", "tallies"
        masked = table.forbidden != NULL and not np.array_equal(
            ~table._forbidden, table.spec.available
        )
        return {
            "episodes": table.episodes,
            "feedback": list(FEEDBACKS)[self.feedback],
            "generator": self.rng,
            "awaits_seed": self.awaits_seed,
            "visited": table.visited(),
            "available": ~table._forbidden if masked else None,
            **{name: table.dump(getattr(table, name)) for name in names},
            "bounds": table.dump(table.rewards) if self.feedback == OBSERVED else None,
            "ceilings": table._bounds[1] if table.tight else None,
            "fade": table.fade,
            "first_pairs": self._first_pairs,
            **{name: part.state() for name, part in self._parts()},
        }

    def _parts(self):
        return [
            ("rewards", self.rewards),
            ("observed", self.tally),
            ("unvisited", self.unvisited),
            ("evaluator", self.evaluator),
            ("rule", self.rule),
            ("schedule", self.schedule),
        ]

    def restore(self, state):
        """The inverse of `state`, on a new learner. It checks all that compiled code relies on."""
        cdef Table table = self.table
        cdef Py_ssize_t h, slot
        table.episodes = checks.integer("episodes", state["episodes"], 0, 2**62)
        table.fade = checks.real("fade", state["fade"], 0, 1)
        self.rng = stored.generator(state, "generator")
        self.stream = stream_of(self.rng)
        self.awaits_seed = checks.flag("awaits_seed", state["awaits_seed"])
        pairs = table.n_states * table.n_actions
        self._first_pairs[:] = stored.integers(
            state, "first_pairs", table.horizon, low=-1, high=pairs - 1
        )
        if state["ceilings"] is not None:
            table.tighten(stored.floats(state, "ceilings", table.horizon + 1))
        table.revisit(state["visited"])
        if state["available"] is not None:
            table.allow_masks()
            mask = clean_mask(state["available"], table.n_states, table.n_actions)
            table._forbidden[...] = False if mask is None else ~mask
        for h in range(table.barred.layers):
            for slot in range(size(table, h)):
                table.bar(state_in(table, h, slot), row_at(table.barred, h, slot))
        self.begin(FEEDBACKS[state["feedback"]])
        for name in "q", "values", "tallies":
            table.fill(getattr(table, name), state, name)
        table.fill(table.policy, state, "policy", 0)
        table.fill(table.gaps, state, "gaps", 0)
        table.fill(table.scores, state, "scores", -INFINITY)
        for name, part in self._parts():
            part.restore(state[name])
        self.rewards.hint = self.rule.hint
        if self.feedback == OBSERVED:
            table.fill(table.rewards, state, "bounds")
        if self.feedback == FULL and self.rewards.tables is None and table.episodes:
            raise ValueError("rewards: they are missing")
        if self.rewards.tables is not None:
            self._expect(self.unvisited.stepwise or self.rewards.layers > 1, False)
            self.backups.stale = self.feedback == FULL


cdef inline Py_ssize_t _sample(Learner self, Py_ssize_t h, Py_ssize_t state) noexcept nogil:
    """Line 7."""
    cdef double luck = uniform(self.stream)
    self.scratch[0] = -1
    return pick(self.at(h, state, self.scratch), LANES, self.table.n_actions, luck)


cdef inline void _copy_row(
    const double* row, double* out, Py_ssize_t i, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t a
    for a in range(n):
        out[i * n + a] = row[a * LANES]


cdef void _take_reward(Learner self) noexcept nogil:
    """Line 8: note what the episode earned, and how far that is from the mean reward so far."""
    cdef Py_ssize_t h, pair, n_actions = self.table.n_actions, horizon = self.table.horizon
    cdef Errors errors = Errors(0, 0, 0)
    cdef double error
    for h in range(horizon):
        pair = self.episode.states[h] * n_actions + self.episode.actions[h]
        self.episode.rewards[h] = reward_at(
            self.rewards, h, self.episode.states[h], self.episode.actions[h]
        )
        if self.first_pairs[h] < 0:
            self.first_pairs[h] = pair
        if self.rule.averages and self.rewards.varied and self.rewards.episodes:
            error = _error(self, h, pair)
            errors.square += error * error / horizon
            errors.played += error / horizon
            errors.probe += _error(self, h, self.first_pairs[h]) / horizon
    self.rewards.count()
    self.rule.notice(errors, self.rewards.episodes)
    self.rewards.hint = self.rule.hint
    self.backups.stale |= self.rewards.summed and self.rewards.varied
    self.unvisited.blind = False
    if self.rewards.varied:
        self.table.loosen()


cdef inline double _error(Learner self, Py_ssize_t h, Py_ssize_t pair) noexcept nogil:
    cdef Py_ssize_t state = pair // self.table.n_actions, action = pair % self.table.n_actions
    self.rewards.read_sum(h, state, 1 / max(self.rewards.episodes, 1), self.scratch, LANES)
    return reward_at(self.rewards, h, state, action) - self.scratch[action * LANES]


cdef void _find_rows(Learner self) noexcept nogil:
    """Find the rows of the episode's states, making those that are missing, and tally rewards."""
    cdef Py_ssize_t h, slot, state, n = self.episode.length, horizon = self.table.horizon
    cdef bint shared = self.table.layers == 1
    for h in range(n + 1):
        # V is zero after the last step, wherever that leads (line 10).
        if (h == n and self.episode.terminated) or (h == horizon and not shared):
            slot = ENDED
        else:
            state = self.episode.states[h]
            slot = find(self.table, h, state)
            if slot == ABSENT:
                slot = self.table.add(h, state)
                _start_rows(self, 0 if shared else h, horizon if shared else h + 1, state, slot)
        self.episode.slots[h] = slot
        if h < n and self.feedback == OBSERVED:
            self.tally.add(h, slot, self.episode.actions[h], self.episode.rewards[h])


cdef void _start_rows(
    Learner self, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t state, Py_ssize_t slot
) noexcept nogil:
    """A state's rows at some steps start from what it has had so far, without a row."""
    cdef Py_ssize_t h, a, lane, n = self.table.n_actions
    cdef Tiles tile
    cdef double* q
    cdef double* policy
    for h in range(first, stop):
        self.scratch[0] = -1
        lane = self.unvisited.work_out(h, state, &tile, self.scratch)
        q, policy = row_at(self.table.q, h, slot), row_at(self.table.policy, h, slot)
        for a in range(n):
            q[a * LANES] = tile.q[a * LANES + lane]
            policy[a * LANES] = tile.policy[a * LANES + lane]
        for a in range(n if self.rule.keeps_scores else 0):
            row_at(self.table.scores, h, slot)[a * LANES] = tile.scores[a * LANES + lane]
        if self.rule.keeps_gaps:
            row_at(self.table.gaps, h, slot)[0] = tile.gaps[lane]
        row_at(self.table.values, h, slot)[0] = 0
        for a in range(n):
            row_at(self.table.values, h, slot)[0] += q[a * LANES] * policy[a * LANES]
        if self.table.forbidden:
            self.table.bar(state, row_at(self.table.barred, h, slot))
        if h > first and self.table.rewards.layers == 1:
            continue
        if not self.unvisited.blind:
            read_reward(self.rewards, h, state, row_at(self.table.rewards, h, slot))
        for a in range(n if self.feedback == OBSERVED else 0):
            if not row_at(self.table.tallies, h, slot)[a * LANES]:
                row_at(self.table.rewards, h, slot)[a * LANES] = self.table.high

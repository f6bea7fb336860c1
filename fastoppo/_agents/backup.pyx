"""A backup: optimistic evaluation (lines 12 to 18), then improvement (line 6 of the next episode).

Line numbers are those of Algorithm 1. A sweep backs up every row, from the last step to the first,
and `one_row` a single one, through the same evaluator and rule. A schedule says when.
"""

from libc.string cimport memcpy

from fastoppo._agents.evaluators.evaluator cimport ALL, Chunk
from fastoppo._agents.observed cimport MEAN, TRIES
from fastoppo._agents.rules.rule cimport NOTES, Tiles
from fastoppo._agents.table cimport row_at, size, state_in, tile_at, tiles
from fastoppo._agents.unvisited cimport read_reward, tile_in
from fastoppo._native.arrays cimport doubles
from fastoppo._native.lanes cimport (
    LANES,
    Lanes,
    if_above,
    load,
    maximum,
    minimum,
    positive,
    splat,
    store,
    vectorised,
)
from fastoppo._native.pool cimport WORTH_SHARING, parallel, workers_for

from fastoppo._support import memory

cdef struct Sweep:
    void* backups
    Py_ssize_t h
    double weight


cdef class Backups:
    def __init__(self, Evaluator evaluator, Rule rule, RewardSequence rewards):
        self.table, self.evaluator = evaluator.table, evaluator
        self.rule, self.rewards = rule, rewards
        # Small enough for the first-level cache, and large enough to be worth handing to a thread.
        self.chunk_tiles = 32 * min(max(16 // self.table.n_actions, 1), 4) // LANES
        # A few cache lines more keep a chunk's mean and bonus from lying whole pages apart.
        self.chunk_size = self.chunk_tiles * self.table.n_actions * LANES + 88
        own = max(self.chunk_tiles * NOTES, 4 * self.table.n_actions + 3 + NOTES) * LANES
        self.scratch_size = (2 * self.chunk_size + max(evaluator.scratch_size, own) + 7) // 8 * 8
        self.use_threads(False)

    cpdef use_threads(self, bint surely):
        """Settle how many threads sweeps may use: if they are large now, or `surely` may get so."""
        cdef int workers = workers_for(
            2 * WORTH_SHARING if surely else self.cost() / self.table.horizon
        )
        if self._scratch is None or workers > len(self._scratch):
            self._scratch = memory.zeros((workers, self.scratch_size))
            self.scratch = doubles(self._scratch)
        self.workers = workers

    cdef double cost(self) noexcept nogil:
        """Roughly the nanoseconds of a sweep."""
        return 2 * _rows(self.table) * self.table.n_actions + self.evaluator.cost()

    cdef void fit(self, Episode episode) noexcept nogil:
        """Add an episode's transitions to the data (lines 12 and 13)."""
        cdef Py_ssize_t h
        for h in range(episode.length):
            episode.leverage[h] = self.evaluator.fit(episode, h, self.scratch)

    cdef void sweep(self, double weight) noexcept nogil:
        """Lines 10 to 18. The Q that it finds stands for `weight` episodes."""
        cdef Sweep job = Sweep(<void*>self, 0, weight)
        cdef Py_ssize_t h, slot, chunks
        cdef double cost, row_cost = self.cost() / max(_rows(self.table), 1)
        if self.stale:
            self.rewards.tidy()
            for h in range(self.table.rewards.layers):
                for slot in range(size(self.table, h)):
                    _renew_reward(self, h, slot)
            self.stale = False
        for h in range(self.table.horizon - 1, -1, -1):
            self.evaluator.prepare(h)
            job.h = h
            if tiles(self.table, h) <= self.chunk_tiles:
                _back_up_chunk(&job, 0, 0)
            else:
                chunks = (tiles(self.table, h) + self.chunk_tiles - 1) // self.chunk_tiles
                cost = row_cost * size(self.table, h)
                parallel(_back_up_chunk, &job, chunks, self.workers, cost)
        self.table.fade = 1

    cdef void one_row(self, Py_ssize_t h, Py_ssize_t slot, double weight) noexcept nogil:
        """The scores stay as they are: this Q counts only until the next backup of the row."""
        cdef Py_ssize_t number = slot // LANES, lane = slot % LANES, a, n = self.table.n_actions
        cdef Chunk chunk = _chunk(self, h, number, number + 1, lane, 0)
        cdef Tiles tile = tile_in(chunk.scratch, n)
        if self.stale:
            _renew_reward(self, h, slot)
        _evaluate(self, &chunk, <double*>tile.q)
        tile.bonus, tile.maturity = chunk.bonus, self.evaluator.maturity
        tile.ceiling = self.table.ceilings[h]
        tile.weight, tile.barred = weight, tile_at(self.table.barred, h, number)
        if self.rule.keeps_scores:
            memcpy(tile.scores, tile_at(self.table.scores, h, number), n * LANES * sizeof(double))
            memcpy(tile.policy, tile_at(self.table.policy, h, number), n * LANES * sizeof(double))
        self.rule.improve(&tile)
        cdef double* q = row_at(self.table.q, h, slot)
        cdef double* policy = row_at(self.table.policy, h, slot)
        for a in range(n):
            q[a * LANES] = tile.q[a * LANES + lane]
            policy[a * LANES] = tile.policy[a * LANES + lane]
        row_at(self.table.values, h, slot)[0] = tile.values[lane]


cdef inline double _rows(Table table) noexcept nogil:
    """How many a sweep backs up."""
    return <double>table.rows * table.horizon / table.layers


cdef inline void _renew_reward(Backups self, Py_ssize_t h, Py_ssize_t slot) noexcept nogil:
    """Line 8."""
    read_reward(self.rewards, h, state_in(self.table, h, slot), row_at(self.table.rewards, h, slot))


cdef inline Chunk _chunk(
    Backups self, Py_ssize_t h, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t lane, int worker
) noexcept nogil:
    cdef double* mean = self.scratch + worker * self.scratch_size
    return Chunk(h, first, stop, lane, mean, mean + self.chunk_size, mean + 2 * self.chunk_size)


cdef void _back_up_chunk(void* job, Py_ssize_t number, int worker) noexcept nogil:
    _back_up(<Backups>(<Sweep*>job).backups, (<Sweep*>job).h, number, worker, (<Sweep*>job).weight)


cdef inline void _back_up(
    Backups self, Py_ssize_t h, Py_ssize_t number, int worker, double weight
) noexcept nogil:
    """One pass: a chunk's estimate, Q, V and next policy, while it is in the cache."""
    cdef Py_ssize_t first = number * self.chunk_tiles
    cdef Chunk chunk = _chunk(
        self, h, first, min(first + self.chunk_tiles, tiles(self.table, h)), ALL, worker
    )
    cdef Tiles rows
    rows.count, rows.n_actions, rows.notes = chunk.stop - first, self.table.n_actions, chunk.scratch
    rows.q, rows.policy = tile_at(self.table.q, h, first), tile_at(self.table.policy, h, first)
    rows.scores = tile_at(self.table.scores, h, first)
    rows.gaps = tile_at(self.table.gaps, h, first)
    rows.values, rows.weight = tile_at(self.table.values, h, first), weight
    rows.fade = self.table.fade
    rows.barred = tile_at(self.table.barred, h, first)
    rows.barred_stride = self.table.barred.tile_stride
    rows.bonus, rows.maturity = chunk.bonus, self.evaluator.maturity
    rows.ceiling = self.table.ceilings[h]
    _evaluate(self, &chunk, <double*>rows.q)
    self.rule.improve(&rows)


cdef inline void _evaluate(Backups self, Chunk* chunk, double* q) noexcept nogil:
    cdef Py_ssize_t i, h = chunk.h, n = (chunk.stop - chunk.first) * self.table.n_actions
    self.evaluator.estimate(chunk)
    _optimistic_q(
        tile_at(self.table.rewards, h, chunk.first), chunk.mean, chunk.bonus,
        self.table.floors[h], self.table.ceilings[h], q, n,
    )
    for i in range(n * LANES if self.table.bonus.layers else 0):
        if chunk.lane == ALL or chunk.lane == i % LANES:
            tile_at(self.table.bonus, h, chunk.first)[i] = chunk.bonus[i]
    if self.table.tallies.layers and self.rule.averages:
        _add_reward_bonus(self.table, chunk[0])


cdef vectorised _add_reward_bonus(Table table, Chunk chunk) noexcept nogil:
    """For the rule's sake, count the optimism about observed rewards into Γ."""
    cdef Py_ssize_t tile, a, part = table.n_actions * LANES
    cdef const double* tallies
    cdef Lanes extra
    for tile in range(chunk.first, chunk.stop):
        for a in range(table.n_actions):
            tallies = tile_at(table.tallies, chunk.h, tile) + a * LANES
            extra = load(tile_at(table.rewards, chunk.h, tile) + a * LANES)
            extra = extra - load(tallies + MEAN * part)
            extra = if_above(load(tallies + TRIES * part), splat(0), positive(extra), splat(0))
            store(chunk.bonus, load(chunk.bonus) + extra)
            chunk.bonus += LANES


cdef void optimistic_q(
    const double* rewards, const double* mean, const double* bonus, double floor, double ceiling,
    double* q, Py_ssize_t n,
) noexcept nogil:
    _optimistic_q(rewards, mean, bonus, floor, ceiling, q, n)


cdef vectorised _optimistic_q(
    const double* rewards, const double* mean, const double* bonus, double floor, double ceiling,
    double* q, Py_ssize_t n,
) noexcept nogil:
    """Lines 16 and 17, on n vectors: Q = r + P̂V + Γ, clipped to the returns that are possible."""
    cdef Lanes value
    cdef Py_ssize_t i
    for i in range(n):
        value = load(rewards + i * LANES) + load(mean + i * LANES) + load(bonus + i * LANES)
        store(q + i * LANES, maximum(minimum(value, splat(ceiling)), splat(floor)))

"""One backup of all states through the stages, as `layout` has arranged it."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from fastoppo._core.stages.matrices cimport StageMatrix
from fastoppo._native.arrays cimport data, doubles
from fastoppo._native.lanes cimport (
    LANES,
    Lanes,
    any_above,
    if_above,
    lane_of,
    load,
    maximum,
    minimum,
    root,
    splat,
    store,
    widest,
)
from fastoppo._native.pool cimport parallel, workers_for
from fastoppo._native.runs cimport has_wide_vectors, run

from fastoppo._support import memory

cdef bint _WIDE = has_wide_vectors()

cdef enum:
    _VECTOR = 8  # numbers. Tensors have room for reading that far beyond their end.
    _TILE = 32 * _VECTOR  # lanes that go together
    _CHUNK = 1 << 14  # numbers of a shared tensor in one task

cdef double _PRODUCT_COST = 0.1, _TURN = 1e8  # nanoseconds: of a product; between looks at Ctrl-C


cdef struct Offsets:
    int64_t target, source, row, action


cdef struct Pass:
    void* matrix  # NULL in the last pass
    double* target
    bint shared
    Py_ssize_t n_lanes, n_outer, n_entries
    const Offsets* lanes
    const Offsets* blocks
    const Offsets* outer
    const Offsets* entries


cdef struct Job:
    Pass* passes
    Py_ssize_t n_passes, n_actions, states_in_lanes
    Py_ssize_t first  # block of this turn, or the pass that is shared
    Py_ssize_t room  # numbers between two workers' tensors
    int64_t* held  # (workers, passes, padding): which block's values each tensor has
    const int64_t* lane_of_action
    const double* ahead
    double discount
    double* values
    int32_t* actions  # the best are written here, unless `follows`
    bint follows, compares  # the second: whether a state's actions come in several runs of lanes
    const double* policy  # (S, A) probabilities, or NULL


cdef class StageSweep:
    """It holds the tensors, so it serves one thread at a time."""

    cdef Job job
    cdef object _layout, _arrays
    cdef int workers
    cdef double cost

    def __init__(self, layout, Py_ssize_t n_actions):
        passes = layout.passes
        self._layout, self.cost = layout, layout.work * _PRODUCT_COST
        self.workers = workers_for(self.cost)
        sizes = [(max(x.size, len(x.lanes)) // _VECTOR + 2) * _VECTOR for x in passes]
        shared = sum([size for size, x in zip(sizes, passes) if x.shared])
        self.job.room = sum(sizes) - shared
        memory.require(
            shared + self.workers * self.job.room, "The values between the stages",
            "Keep fewer variables for later stages.",
        )
        tensors = memory.zeros((shared + self.workers * self.job.room,))
        structs = np.zeros((len(passes), sizeof(Pass)), np.uint8)
        held = np.zeros((self.workers, len(passes), _VECTOR), np.int64)
        # An action's lane is that whose own part of the action's number is the action's.
        in_lanes = passes[0].lanes[:: layout.states_in_lanes, 3]
        elsewhere = np.add.outer(*[np.unique(x[:, 3]) for x in passes[0][4:6]]).ravel()
        lane_of_action = np.zeros(n_actions, np.int64)
        lane_of_action[np.add.outer(elsewhere, in_lanes)] = np.arange(len(in_lanes))
        self._arrays = tensors, structs, held, lane_of_action
        self.job.passes, self.job.n_passes = <Pass*>data(structs), len(passes)
        self.job.held = <int64_t*>data(held)
        self.job.lane_of_action = <int64_t*>data(lane_of_action)
        self.job.n_actions, self.job.states_in_lanes = n_actions, layout.states_in_lanes
        self.job.compares = len(elsewhere) > 1
        cdef Pass* own = self.job.passes
        starts = [shared, 0]
        for given, size in zip(passes, sizes):
            own.shared, own.target = given.shared, doubles(tensors) + <size_t>starts[given.shared]
            starts[given.shared] += size
            own.n_lanes, own.lanes = len(given.lanes), <Offsets*>data(given.lanes)
            own.n_outer, own.outer = len(given.outer), <Offsets*>data(given.outer)
            own.n_entries, own.entries = len(given.entries), <Offsets*>data(given.entries)
            own.blocks = <Offsets*>data(given.blocks)
            own += 1

    def run(self, matrices, ahead, double discount, values, actions, policy=None):
        """Write `values`, from those `ahead`. Without a policy, write the best `actions` too.

        A policy is (S,) int32 actions or (S, A) probabilities. All arrays are contiguous.
        """
        cdef Job* job = &self.job
        cdef Py_ssize_t i, n, n_blocks = len(self._layout.passes[0].blocks)
        cdef Py_ssize_t turn = max(<Py_ssize_t>(n_blocks * _TURN / self.cost), 4 * self.workers)
        cdef bint random = policy is not None and policy.ndim == 2
        for i in range(job.n_passes - 1):
            job.passes[i].matrix = <void*><StageMatrix?>matrices[i]
        job.ahead, job.discount, job.values = doubles(ahead), discount, doubles(values)
        job.follows, job.policy = policy is not None, doubles(policy) if random else NULL
        job.actions = <int32_t*>data(actions if policy is None else policy)
        if random or job.compares:
            values.fill(0 if random else -INFINITY)
        self._arrays[2].fill(-1)
        with nogil:
            for i in range(job.n_passes - 1, 0, -1):
                if job.passes[i].shared:
                    job.first, n = i, job.passes[i].n_outer * job.passes[i].n_entries
                    parallel(
                        _shared_chunk, job, 1 + (n - 1) // _chunk_size(job.passes + i),
                        self.workers, n * job.passes[i].n_lanes,
                    )
        job.first = 0
        while job.first < n_blocks:
            n = min(turn, n_blocks - job.first)
            with nogil:
                parallel(_block, job, n, self.workers, self.cost * n / n_blocks)
            job.first += n
            PyErr_CheckSignals()


cdef inline Py_ssize_t _chunk_size(const Pass* own) noexcept nogil:
    return 1 + _CHUNK // (own.n_lanes + _VECTOR)


cdef void _shared_chunk(void* context, Py_ssize_t chunk, int worker) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef Pass* own = job.passes + job.first
    cdef Py_ssize_t size = _chunk_size(own), stop = own.n_outer * own.n_entries
    _run_pass(job, job.first, 0, chunk * size, min((chunk + 1) * size, stop), 0)


cdef void _block(void* context, Py_ssize_t chunk, int worker) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef Py_ssize_t i, block = job.first + chunk
    cdef int64_t* held
    for i in range(job.n_passes - 1, -1, -1):
        held = job.held + (worker * job.n_passes + i) * _VECTOR
        if not job.passes[i].shared and held[0] != job.passes[i].blocks[block].action:
            _run_pass(job, i, block, 0, job.passes[i].n_outer * job.passes[i].n_entries, worker)
            held[0] = job.passes[i].blocks[block].action


cdef inline double* _tensor(const Job* job, Py_ssize_t i, int worker) noexcept nogil:
    return job.passes[i].target + (0 if job.passes[i].shared else worker * job.room)


cdef widest _run_pass(
    const Job* job, Py_ssize_t i, Py_ssize_t block, Py_ssize_t first, Py_ssize_t stop, int worker
) noexcept nogil:
    """The runs of lanes from `first` to `stop`, which count through the entries of each outer."""
    cdef const Pass* own = job.passes + i
    cdef const double* source = job.ahead
    if own.matrix:
        source = _tensor(job, i + 1, worker)
    cdef double* target = _tensor(job, i, worker)
    cdef const Offsets* base = own.blocks + block
    cdef const Offsets* outer = own.outer + first // own.n_entries
    cdef const Offsets* entry = own.entries + first % own.n_entries
    cdef const double* inputs
    cdef Py_ssize_t _, lane, at, row
    for _ in range(stop - first):
        inputs = source + base.source + outer.source + entry.source
        at, row = base.target + outer.target + entry.target, base.row + outer.row + entry.row
        if not own.matrix:
            for lane in range(own.n_lanes):
                target[at + lane] = job.discount * inputs[own.lanes[lane].source]
        else:
            _expect(<StageMatrix>own.matrix, row, inputs, target + (at if i else 0), own.n_lanes)
        if not i and job.follows:
            _follow(job, target, at, outer.action + entry.action)
        elif not i:
            _maximise(job, target, at, outer.action + entry.action)
        entry += 1
        if entry == own.entries + own.n_entries:
            entry, outer = own.entries, outer + 1


cdef inline void _expect(
    StageMatrix matrix, Py_ssize_t row, const double* source, double* target, Py_ssize_t n
) noexcept nogil:
    """The row's reward and its mean of the source, in n lanes."""
    cdef double means[_TILE + _VECTOR]
    cdef Py_ssize_t j, count, first = matrix.starts[row], length = matrix.starts[row + 1] - first
    cdef const double* probabilities = matrix.probabilities + first
    cdef const int32_t* offsets = matrix.offsets + first
    cdef double paid = matrix.paid[row]
    if n == 1 and not matrix.weights:
        for j in range(length):
            paid += probabilities[j] * source[offsets[j]]
        target[0] = paid
        return
    while n > 0:
        count = min(n, <Py_ssize_t>_TILE)
        run(_WIDE, probabilities, offsets, length, source, count, means)
        if matrix.weights:
            _add_bonus(matrix, first, first + length, source, means, count)
        for j in range(count):
            target[j] = means[j] + paid
        source, target, n = source + count, target + count, n - count


cdef inline void _add_bonus(
    StageMatrix matrix, Py_ssize_t first, Py_ssize_t stop, const double* source, double* means,
    Py_ssize_t n,
) noexcept nogil:
    """Γ = sqrt(Σ weight·(φ − mean)²), but no more than takes the mean to the best outcome."""
    cdef Lanes mean, excess, squares, top
    cdef Py_ssize_t k, j = 0
    while j < n:
        mean, squares, top = load(means + j), splat(0), splat(0)
        for k in range(first, stop):
            excess = load(source + matrix.offsets[k] + j) + matrix.shifts[k] - mean
            squares, top = squares + matrix.weights[k] * excess * excess, maximum(excess, top)
        store(means + j, mean + minimum(root(squares), top))
        j += LANES


cdef inline void _maximise(
    const Job* job, const double* q, Py_ssize_t state, Py_ssize_t action
) noexcept nogil:
    """`q` has the lanes' actions by their states."""
    cdef const Offsets* lanes = job.passes.lanes
    cdef Py_ssize_t j, first = 0, lane, k = job.states_in_lanes, n = job.passes.n_lanes
    cdef Lanes best, chosen, values, place, stride = splat(k)
    if k == 1:
        lane = _first_largest(q, n)
        _offer(job, state, action + lanes[lane].action, q[lane])
        return
    while first < k:
        best, chosen, place, lane = load(q + first), splat(0), stride, k
        while lane < n:
            values = load(q + lane + first)
            chosen, best = if_above(values, best, place, chosen), maximum(values, best)
            lane, place = lane + k, place + stride
        for j in range(min(<Py_ssize_t>LANES, k - first)):
            lane = <Py_ssize_t>lane_of(chosen, j) + first + j
            _offer(job, state + lanes[lane].target, action + lanes[lane].action, q[lane])
        first += LANES


cdef inline Py_ssize_t _first_largest(const double* q, Py_ssize_t n) noexcept nogil:
    """One pass finds the largest, in several vectors at once, and a second its place."""
    cdef Py_ssize_t j, lane = 0
    cdef double largest = q[0]
    cdef Lanes even = splat(largest), odd = splat(largest)
    while lane + 2 * LANES <= n:
        even, odd = maximum(load(q + lane), even), maximum(load(q + lane + LANES), odd)
        lane += 2 * LANES
    for j in range(lane, n):
        largest = max(q[j], largest)
    for j in range(LANES):
        largest = max(lane_of(maximum(even, odd), j), largest)
    lane = 0
    while lane + LANES < n and _all_below(load(q + lane), largest):
        lane += LANES
    while lane + 1 < n and q[lane] < largest:
        lane += 1
    return lane


cdef inline bint _all_below(Lanes values, double bound) noexcept nogil:
    return not any_above(if_above(splat(bound), values, splat(0), splat(1)), splat(0))


cdef inline void _offer(
    const Job* job, Py_ssize_t state, Py_ssize_t action, double value
) noexcept nogil:
    """Of actions that tie, the first is kept."""
    if job.compares and value <= job.values[state]:
        if value < job.values[state] or action > job.actions[state]:
            return
    job.values[state], job.actions[state] = value, <int32_t>action


cdef inline void _follow(
    const Job* job, const double* q, Py_ssize_t first_state, Py_ssize_t action
) noexcept nogil:
    cdef const Offsets* lanes = job.passes.lanes
    cdef Py_ssize_t j, lane, state, k = job.states_in_lanes
    cdef double probability
    for j in range(job.passes.n_lanes if job.policy else k):
        state = first_state + lanes[j].target
        if job.policy:
            probability = job.policy[state * job.n_actions + action + lanes[j].action]
            job.values[state] += probability * q[j] if probability else 0
            continue
        lane = job.lane_of_action[job.actions[state]] * k + j
        if action + lanes[lane].action == job.actions[state]:
            job.values[state] = q[lane]

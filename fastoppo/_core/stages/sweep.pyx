"""One backup of all states through some stages, as `layout` has arranged it."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport labs

from fastoppo._core.stages.matrices cimport Matrix, StageMatrix, add_bonus
from fastoppo._native.arrays cimport data, doubles
from fastoppo._native.lanes cimport (
    LANES,
    Lanes,
    any_above,
    if_above,
    lane_of,
    load,
    maximum,
    splat,
    widest,
)
from fastoppo._native.pool cimport parallel, workers_for
from fastoppo._native.runs cimport has_wide_vectors, run

from fastoppo._support import memory

cdef bint _WIDE = has_wide_vectors()

cdef enum:
    _VECTOR = 8  # numbers. Tensors have room for reading that far beyond their end.
    _TILE = 32 * _VECTOR  # lanes that go together
    _GROUP = 4 * _VECTOR  # lanes that stay in registers
    _CHUNK = 1 << 14  # numbers of a shared tensor in one task
    _BUFFERS = 3  # of a worker, each with a number and an action for each lane

cdef double _TURN = 1e8  # nanoseconds between looks at Ctrl-C

_ADVICE = "Keep fewer variables for later stages."


cdef struct Offsets:
    int64_t target, source, row, action


cdef struct Tensor:  # values, and the best actions of the stages that follow, or NULL
    double* values
    int32_t* actions


cdef struct Pass:
    const Matrix* matrix  # NULL if it copies
    Py_ssize_t start  # of its target, among the segment's own tensors
    bint shared, reads_actions, writes_actions
    bint is_plain_choice  # among single successors without a bonus, in whole groups of lanes
    bint in_place  # whether the lanes are those of the target, side by side
    Py_ssize_t n_lanes, kept_lanes, n_outer, n_entries, n_choices
    const Offsets* lanes
    const Offsets* blocks
    const Offsets* outer
    const Offsets* entries
    const Offsets* choices


cdef struct Job:
    Pass* passes
    Py_ssize_t n_passes
    Py_ssize_t first  # block of this turn, or the pass that is shared
    Py_ssize_t room, buffers, lane_room  # numbers: between two workers; before, and in, a buffer
    int64_t* held  # (workers, passes, padding): which block's values each tensor has
    Tensor own, source, target


cdef class StageSweep:
    """It holds the tensors, so it serves one thread at a time."""

    cdef list _segments, _between, _writes_actions

    def __init__(self, layout):
        self._segments = [Segment(*x) for x in zip(layout.segments, layout.costs)]
        firsts = [passes[0] for passes in layout.segments]
        self._writes_actions = [x.writes_actions for x in firsts]
        sizes = [max([x.size for x in firsts[1 + i :: 2]], default=0) + _VECTOR for i in range(2)]
        memory.require(1.5 * sum(sizes), "The values between the stages", _ADVICE)
        self._between = [(memory.zeros((n,)), memory.zeros((n,), np.int32)) for n in sizes]

    def run(self, matrices, ahead, values, actions):
        """Write `values` from those `ahead`, and the best `actions` unless that is None.

        `matrices` go by stage. The arrays are contiguous, and `ahead` has room after its end.
        """
        source = ahead, None
        if actions is not None and not self._writes_actions[0]:
            actions.fill(0)
        for i in reversed(range(len(self._segments))):
            target = self._between[(i + 1) % 2] if i else (values, actions)
            self._segments[i].run(matrices, source, target, actions is not None)
            source = target


cdef class Segment:
    cdef Job job
    cdef object _passes, _arrays
    cdef int workers
    cdef double cost

    def __init__(self, passes, double cost):
        self._passes, self.cost, self.workers = passes, cost, workers_for(cost)
        sizes = [0] + [(x.size // _VECTOR + 2) * _VECTOR for x in passes[1:]]
        shared = sum([size for size, x in zip(sizes, passes) if x.shared])
        self.job.lane_room = (max([len(x.lanes) for x in passes]) // _VECTOR + 2) * _VECTOR
        self.job.buffers = sum(sizes)
        self.job.room = sum(sizes) - shared + _BUFFERS * self.job.lane_room
        size = shared + self.workers * self.job.room
        memory.require(1.5 * size, "The values between the stages", _ADVICE)
        structs = np.zeros((len(passes), sizeof(Pass)), np.uint8)
        held = np.zeros((self.workers, len(passes), _VECTOR), np.int64)
        self._arrays = structs, held, memory.zeros((size,)), memory.zeros((size,), np.int32)
        self.job.passes, self.job.n_passes = <Pass*>data(structs), len(passes)
        self.job.held, self.job.own = <int64_t*>data(held), _tensor_of(self._arrays[2:], True)
        cdef Pass* own = self.job.passes
        starts = [shared, 0]
        for given, size in zip(passes, sizes):
            own.shared, own.start = given.shared, starts[given.shared]
            starts[given.shared] += size
            own.reads_actions, own.writes_actions = given.reads_actions, given.writes_actions
            own.n_lanes, own.kept_lanes = len(given.lanes), given.kept_lanes
            own.in_place = np.array_equal(given.lanes[:, 0], np.arange(own.n_lanes))
            own.lanes, own.blocks = <Offsets*>data(given.lanes), <Offsets*>data(given.blocks)
            own.n_outer, own.outer = len(given.outer), <Offsets*>data(given.outer)
            own.n_entries, own.entries = len(given.entries), <Offsets*>data(given.entries)
            own.n_choices, own.choices = len(given.choices), <Offsets*>data(given.choices)
            own += 1

    def run(self, matrices, source, target, bint with_actions):
        cdef Job* job = &self.job
        cdef StageMatrix matrix
        cdef Py_ssize_t i, n, n_blocks = len(self._passes[0].blocks)
        cdef Py_ssize_t turn = max(<Py_ssize_t>(n_blocks * _TURN / self.cost), 4 * self.workers)
        for i, given in enumerate(self._passes):
            if given.addresses is not None:
                matrix = <StageMatrix?>matrices[given.addresses.stage]
                job.passes[i].matrix = &matrix.own
                is_long = len(given.choices) > 1 and len(given.lanes) >= _GROUP
                job.passes[i].is_plain_choice = is_long and matrix.is_plain and not matrix.own.runs
        job.source, job.target = _tensor_of(source, with_actions), _tensor_of(target, with_actions)
        self._arrays[1].fill(-1)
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


cdef Tensor _tensor_of(arrays, bint with_actions):
    values, actions = arrays
    cdef Tensor tensor
    tensor.values, tensor.actions = doubles(values), NULL
    if with_actions and actions is not None:
        tensor.actions = <int32_t*>data(actions)
    return tensor


cdef inline Tensor _at(Tensor tensor, Py_ssize_t offset) noexcept nogil:
    tensor.values += offset
    if tensor.actions:
        tensor.actions += offset
    return tensor


cdef inline Py_ssize_t _chunk_size(const Pass* own) noexcept nogil:
    return 1 + _CHUNK // (own.n_lanes + _VECTOR)


cdef void _shared_chunk(void* context, Py_ssize_t chunk, int worker) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef Pass* own = job.passes + job.first
    cdef Py_ssize_t size = _chunk_size(own), stop = own.n_outer * own.n_entries
    _run_pass(job, job.first, 0, chunk * size, min((chunk + 1) * size, stop), worker)


cdef void _block(void* context, Py_ssize_t chunk, int worker) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef Py_ssize_t i, block = job.first + chunk
    cdef int64_t* held
    for i in range(job.n_passes - 1, -1, -1):
        held = job.held + (worker * job.n_passes + i) * _VECTOR
        if not job.passes[i].shared and held[0] != job.passes[i].blocks[block].action:
            _run_pass(job, i, block, 0, job.passes[i].n_outer * job.passes[i].n_entries, worker)
            held[0] = job.passes[i].blocks[block].action


cdef inline Tensor _tensor(const Job* job, Py_ssize_t i, int worker) noexcept nogil:
    """The target of pass i, which is the source of the one before."""
    if i == 0 or i == job.n_passes:
        return job.source if i else job.target
    return _at(job.own, job.passes[i].start + (0 if job.passes[i].shared else worker * job.room))


cdef widest _run_pass(
    const Job* job, Py_ssize_t i, Py_ssize_t block, Py_ssize_t first, Py_ssize_t stop, int worker
) noexcept nogil:
    """The runs of lanes from `first` to `stop`, which count through the entries of each outer."""
    cdef const Pass* own = job.passes + i
    cdef Tensor source = _tensor(job, i + 1, worker), target = _tensor(job, i, worker)
    cdef Tensor buffer = _at(job.own, job.buffers + worker * job.room)
    cdef Tensor spare = _at(buffer, job.lane_room), inputs, outputs, best
    cdef const int32_t* zeros = spare.actions + job.lane_room
    cdef const Offsets* base = own.blocks + block
    cdef const Offsets* outer = own.outer + first // own.n_entries
    cdef const Offsets* entry = own.entries + first % own.n_entries
    cdef Py_ssize_t _, choice, row
    if not (job.target.actions and own.reads_actions):
        source.actions = NULL
    if not (job.target.actions and own.writes_actions):
        target.actions = NULL
    if not (target.actions and (source.actions or own.n_choices > 1)):
        buffer.actions = NULL
    for _ in range(stop - first):
        inputs = _at(source, base.source + outer.source + entry.source)
        outputs = _at(target, base.target + outer.target + entry.target)
        if not own.matrix:
            _copy(own, inputs, outputs)
        else:
            best, row = outputs if own.in_place else buffer, base.row + outer.row + entry.row
            if own.is_plain_choice:
                _choose(own, row, inputs, best, zeros)
            else:
                for choice in range(own.n_choices):
                    _offer(own, own.choices + choice, row, inputs, best, spare, zeros)
            if not own.in_place:
                _maximise_lanes(own, best, outputs)
        entry += 1
        if entry == own.entries + own.n_entries:
            entry, outer = own.entries, outer + 1


cdef inline void _copy(const Pass* own, Tensor source, Tensor target) noexcept nogil:
    cdef Py_ssize_t lane
    for lane in range(own.n_lanes):
        target.values[lane] = source.values[own.lanes[lane].source]
    for lane in range(own.n_lanes if target.actions else 0):
        target.actions[lane] = source.actions[own.lanes[lane].source]


cdef inline void _choose(
    const Pass* own, Py_ssize_t row, Tensor source, Tensor best, const int32_t* zeros
) noexcept nogil:
    """All choices at once. The last group of lanes may overlap the one before."""
    cdef double top[_GROUP]
    cdef int64_t chosen[_GROUP]  # as wide as the values, so that one mask serves both
    cdef const Offsets* choice
    cdef const double* values
    cdef const int32_t* later
    cdef Py_ssize_t i, j, group, lane, offset, last_offset
    cdef double paid, last_paid
    cdef int64_t action
    for group in range((own.n_lanes + _GROUP - 1) // _GROUP):
        lane, last_offset, last_paid = min(group * _GROUP, own.n_lanes - _GROUP), -1, 0
        for j in range(_GROUP):
            top[j], chosen[j] = -INFINITY, 0
        for i in range(own.n_choices):
            choice = own.choices + i
            paid = own.matrix.paid[row + choice.row]
            offset = choice.source + own.matrix.offsets[row + choice.row] + lane
            if offset == last_offset and paid <= last_paid:
                continue
            values, last_offset, last_paid = source.values + offset, offset, paid
            if best.actions:
                later = source.actions + offset if source.actions else zeros
                for j in range(_GROUP):
                    action = later[j] + choice.action
                    chosen[j] = action if values[j] + paid > top[j] else chosen[j]
            for j in range(_GROUP):
                top[j] = max(values[j] + paid, top[j])
        for j in range(_GROUP):
            best.values[lane + j] = top[j] + 0.0  # a plain copy would become a slow string move
        if best.actions:
            for j in range(_GROUP):
                best.actions[lane + j] = <int32_t>chosen[j]


cdef inline void _offer(
    const Pass* own, const Offsets* choice, Py_ssize_t row, Tensor source, Tensor best,
    Tensor spare, const int32_t* zeros,
) noexcept nogil:
    """Keep one choice's values in the lanes where they are the greatest so far."""
    cdef Py_ssize_t j, n = own.n_lanes
    cdef bint is_first = choice == own.choices, is_better
    cdef int32_t action = <int32_t>choice.action
    cdef const int32_t* later = spare.actions if source.actions else zeros
    cdef Tensor found = spare
    if is_first:
        found.values = best.values
    _expect(own.matrix, row + choice.row, _at(source, choice.source), found, n)
    if is_first:
        for j in range(n if best.actions else 0):
            best.actions[j] = later[j] + action
    elif not best.actions:
        for j in range(n):
            best.values[j] = max(spare.values[j], best.values[j])
    else:
        for j in range(n):
            is_better = spare.values[j] > best.values[j]
            best.actions[j] += (later[j] + action - best.actions[j]) & -<int32_t>is_better
            best.values[j] = max(spare.values[j], best.values[j])


cdef inline void _expect(
    const Matrix* matrix, Py_ssize_t row, Tensor source, Tensor target, Py_ssize_t n
) noexcept nogil:
    """The payoff and the mean of the source, in n lanes: of one row, or if it has runs, of n.

    Only a stage without events has later actions, which are those of its one successor.
    """
    cdef double means[_TILE + _VECTOR]
    cdef const double* paid = matrix.paid + row
    cdef const int32_t* later
    cdef Py_ssize_t j, count, done = 0, lane = 0, length = n
    if matrix.runs:
        row = matrix.first_runs[row // n]
    while lane < n:
        length = matrix.runs[row] if matrix.runs else n
        count = min(length - done, <Py_ssize_t>_TILE) if length > 0 else -length
        _mean(matrix, row, source.values + done, means, count if length > 0 else 1)
        if not matrix.runs:
            for j in range(count):
                target.values[lane + j] = means[j] + paid[0]
        elif length > 0:
            for j in range(count):
                target.values[lane + j] = means[j] + paid[lane + j]
        else:
            for j in range(count):
                target.values[lane + j] = means[0] + paid[lane + j]
        if source.actions:
            later = source.actions + matrix.offsets[matrix.starts[row]] + done
            for j in range(count):
                target.actions[lane + j] = later[j if length > 0 else 0]
        lane, done = lane + count, done + count
        if done == labs(length):
            row, done = row + 1, 0


cdef inline void _mean(
    const Matrix* matrix, Py_ssize_t row, const double* source, double* means, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t j, first = matrix.starts[row], length = matrix.starts[row + 1] - first
    cdef const double* probabilities = matrix.probabilities + first
    cdef const int32_t* offsets = matrix.offsets + first
    cdef double mean = 0
    if n == 1 and not matrix.variance_weights:
        for j in range(length):
            mean += probabilities[j] * source[offsets[j]]
        means[0] = mean
        return
    run(_WIDE, probabilities, offsets, length, source, n, means)
    if matrix.variance_weights:
        add_bonus(matrix, row, offsets, source, means, n)


cdef inline void _maximise_lanes(const Pass* own, Tensor q, Tensor target) noexcept nogil:
    """The lanes of `q` are actions by those that are kept. Of any that tie, the first is taken."""
    cdef Py_ssize_t j, first = 0, lane, k = own.kept_lanes, n = own.n_lanes
    cdef Lanes best, chosen, values, place, stride = splat(k)
    if k == 1:
        _keep(own, q, _first_largest(q.values, n), target)
        return
    if k == n:
        for lane in range(n):
            _keep(own, q, lane, target)
        return
    while first < k:
        best, chosen, place, lane = load(q.values + first), splat(0), stride, k
        while lane < n:
            values = load(q.values + lane + first)
            chosen, best = if_above(values, best, place, chosen), maximum(values, best)
            lane, place = lane + k, place + stride
        for j in range(min(<Py_ssize_t>LANES, k - first)):
            _keep(own, q, <Py_ssize_t>lane_of(chosen, j) + first + j, target)
        first += LANES


cdef inline void _keep(const Pass* own, Tensor q, Py_ssize_t lane, Tensor target) noexcept nogil:
    cdef const Offsets* offsets = own.lanes + lane
    target.values[offsets.target] = q.values[lane]
    if target.actions:
        target.actions[offsets.target] = <int32_t>offsets.action + (
            q.actions[lane] if q.actions else 0
        )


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

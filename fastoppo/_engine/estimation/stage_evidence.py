"""All that a learner has seen of the stages' events, and the estimates that follow.

Steps are put aside as they come, and are counted together when an estimate is asked for.
"""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ..._core.stages.paths import Paths, Verdict
from ..._core.stages.tables import REWARD, Laws, StagedStep
from ..._support import stored
from ..._support.stored import State
from ..._support.types import Booleans, Floats, Integers
from ..records import UNKNOWN, Records
from . import families
from .estimator import Estimate, Estimator
from .joint_records import JointRecords
from .stage_counts import StageCounts, partitions_by

_MOST_PENDING = 1000  # calls
_PIECE = 1 << 18  # events of the steps that are counted together
_ROW, _LAW = range(2)


class Explained(NamedTuple):
    """Records, and what `Paths.explain` has found of them."""

    records: Records
    slacks: Floats
    verdicts: Integers
    places: Integers
    cells: Booleans


class StageEvidence:
    """Its dicts go by the numbers of the stages that have events.

    Attributes:
        steps: how many each law has had, those of all stages side by side.
        planned_steps: those as of the learner's last plan, which fade alike.
        kept: what each episode leaves of the older counts.
    """

    def __init__(
        self,
        step: StagedStep,
        laws: Sequence[Laws],
        lam: float,
        family: dict[str, Any],
        kept: float,
    ) -> None:
        self._step, self.paths, self.kept = step, Paths(step, laws), kept
        self.counts: dict[int, StageCounts] = {}
        self.estimators: dict[int, Estimator] = {}
        for i, (stage, own) in enumerate(zip(step.stages, laws, strict=True)):
            if stage.events:
                labels, given = (
                    SimpleNamespace(laws=own.keys, events=stage.events),
                    family.get(stage.name),
                )
                self.counts[i] = StageCounts(len(own.keys), stage.n_events, given is not None)
                self.estimators[i] = Estimator(lam, given and families.read(given, labels, lam))
        self._random = np.array(list(self.counts), np.int64)
        self._first_laws = np.cumsum([0, *(len(laws[i].keys) for i in self.counts)])
        self.steps, self.planned_steps = np.zeros((2, self._first_laws[-1]))
        self.episodes = self._counted_at = 0
        self.joint = JointRecords(
            [step.stages[i].n_events for i in self.counts], 1 + len(step.metrics)
        )
        self._traces: list[Integers] = []  # of the latest episodes
        self._explained: list[tuple[Explained, Any]] = []  # with the episode of each record
        self._latest: tuple[int, dict[int, Estimate]] = -1, {}

    def by_stage(self, by_law: Floats) -> dict[int, Floats]:
        return dict(zip(self.counts, np.split(by_law, self._first_laws[1:-1]), strict=False))

    def add_trace(self, trace: Integers) -> None:
        """An episode that showed what each stage wrote and paid, as `Paths.draw` gives it."""
        if self._explained:
            self._count()
        self._traces.append(trace)
        self._advance(trace[:, self._random, _LAW], 0, 1)

    def add_records(self, explained: Explained) -> None:
        if self._traces:
            self._count()
        sequences = np.cumsum(explained.records.opens) - 1
        self._explained.append((explained, self.episodes + sequences))
        self._advance(explained.places[..., _LAW], sequences, int(sequences[-1]) + 1)

    def _advance(self, laws: Integers, sequences: Any, n: int) -> None:
        weights = None
        if self.kept < 1:
            self.steps *= self.kept**n
            self.planned_steps *= self.kept**n
            weights = np.broadcast_to(
                np.reshape(self.kept ** (n - sequences), (-1, 1)), laws.shape
            ).ravel()
        self.steps += np.bincount((laws + self._first_laws[:-1]).ravel(), weights, len(self.steps))
        self.episodes += n
        if len(self._traces) + len(self._explained) > _MOST_PENDING:
            self._count()

    def _count(self) -> None:
        fading = self.kept ** (self.episodes - self._counted_at)
        for counts in self.counts.values() if fading < 1 else ():
            counts.fade(fading)
        self.joint.tally.sums *= fading
        traces, explained = self._traces, self._explained
        self._traces, self._explained, self._counted_at = [], [], self.episodes
        if traces:
            ages = np.repeat(np.arange(len(traces), 0, -1), list(map(len, traces)))
            self._count_traces(np.concatenate(traces), np.float_power(self.kept, ages))
        for own, episodes in _joined(explained):
            self._count_records(own, self.kept ** (self.episodes - episodes))

    def _count_traces(self, trace: Integers, weights: Floats) -> None:
        for i, counts in self.counts.items():
            stage = self._step.stages[i]
            for part in _pieces(len(trace), stage.n_events):
                rows, laws, events = trace[part, i].T
                distinct, places = np.unique(rows, return_inverse=True)
                partitions = partitions_by(
                    stage.successors[distinct], stage.payoffs[REWARD][distinct]
                )
                counts.add(laws, partitions[places], events, weights[part], True)

    def _count_records(self, explained: Explained, weights: Floats) -> None:
        records, is_joint = explained.records, explained.verdicts == Verdict.JOINT
        if is_joint.any():
            self.joint.add(records.select(is_joint), weights[is_joint], explained.slacks)
        is_recorded = np.column_stack(
            [records.events != UNKNOWN, *map(np.isfinite, records.payoffs())]
        )
        is_regular = not is_joint.any() and (is_recorded == is_recorded[0]).all()
        separate, first = np.flatnonzero(~is_joint), 0
        for k, (i, counts) in enumerate(self.counts.items()):
            n_events = self._step.stages[i].n_events
            for chosen in (separate[part] for part in _pieces(len(separate), n_events)):
                own, cells = (
                    records.select(chosen),
                    explained.cells[chosen, first : first + n_events],
                )
                rows, laws = explained.places[chosen, k].T
                keys = [
                    *self._outcomes(i, own, rows),
                    np.arange(n_events) * (own.events[:, k, None] != UNKNOWN),
                ]
                partitions = partitions_by(cells, *(np.where(cells, 0, key) for key in keys))
                # Only then is the partition known to be the one that any outcome would have given.
                is_exact = len(self.counts) == 1 or bool(is_recorded[0, k])
                are_samples = (
                    is_regular and is_exact and np.array_equal(partitions, partitions_by(*keys))
                )
                counts.add(laws, partitions, cells.argmax(axis=1), weights[chosen], are_samples)
            first += n_events

    def _outcomes(self, i: int, records: Records, rows: Integers) -> list[Any]:
        """What each of a stage's events would have recorded. Beside other stages with events, only
        its own part is known."""
        step, stage = self._step, self._step.stages[i]
        names = REWARD, *step.metrics
        if len(self.counts) == 1:
            all_rows, following = step.outcomes(records.states, records.actions)
            found = [following, *(step.total(name, all_rows) for name in names)]
        else:
            found = [
                stage.successors[rows],
                *(stage.payoffs[x][rows] if x in stage.payoffs else 0 * rows for x in names),
            ]
        shown = records.next_states != UNKNOWN, *map(np.isfinite, records.payoffs())
        return [
            np.where(own[:, None], x.reshape(len(x), -1), 0)
            for x, own in zip(found, shown, strict=True)
        ]

    def counted(self) -> dict[int, StageCounts]:
        self._count()
        return self.counts

    def latest(self) -> dict[int, Estimate]:
        """From all data so far. The estimators stay as they are."""
        if self._latest[0] != self.episodes:
            self._latest = (
                self.episodes,
                {i: self.estimators[i].fit(x) for i, x in self._cells().items()},
            )
        return self._latest[1]

    def advance(self) -> dict[int, Estimate]:
        """For a plan, as in `Estimator.advance`."""
        return {i: self.estimators[i].advance(x, self.kept < 1) for i, x in self._cells().items()}

    def thetas(self, estimates: dict[int, Estimate]) -> list[Floats]:
        """For each stage, also those without events."""
        stages = range(len(self._step.stages))
        return [estimates[i].theta if i in estimates else np.ones((1, 1)) for i in stages]

    def _cells(self) -> dict[int, Any]:
        cells = {i: counts.cells() for i, counts in self.counted().items()}
        if not len(self.joint):
            return cells

        def with_counts(counts: Any) -> dict[int, Any]:
            return {
                i: x._replace(
                    seen_alone=x.seen_alone + counts[i],
                    offered_alone=x.offered_alone + counts[i].sum(axis=1, keepdims=True),
                )
                for i, x in cells.items()
            }

        def fit(given: dict[int, Any]) -> list[Floats]:
            return self.thetas({i: self.estimators[i].fit(x) for i, x in given.items()})

        return with_counts(
            self.joint.expected_counts(
                self.paths, fit(cells), lambda counts: fit(with_counts(counts))
            )
        )

    def state(self) -> State:
        steps, planned = self.by_stage(self.steps), self.by_stage(self.planned_steps)
        stages = (
            {
                **x.state(),
                "steps": steps[i],
                "fitted": planned[i],
                "family": self.estimators[i].state(),
            }
            for i, x in self.counted().items()
        )
        return {"stages": tuple(stages), "joint": self.joint.state()}

    def restore(self, state: State, episodes: int, limits: Sequence[int]) -> None:
        """`limits` are the numbers of steps, states and actions."""
        self.episodes = self._counted_at = episodes
        for (i, steps), own in zip(self.by_stage(self.steps).items(), state["stages"], strict=True):
            self.counts[i].restore(own)
            self.estimators[i].restore(own["family"])
            steps[:] = stored.floats(own, "steps", len(steps), low=0)
            self.by_stage(self.planned_steps)[i][:] = stored.floats(
                own, "fitted", len(steps), low=0
            )
        self.joint.restore(state["joint"], limits)
        if (self.paths.explain(self.joint.records(), self.joint.slacks)[0] > Verdict.JOINT).any():
            raise ValueError("records: the model rules one out")


def _pieces(n: int, n_events: int) -> list[slice]:
    size = 1 + _PIECE // n_events
    return [slice(first, first + size) for first in range(0, n, size)]


def _joined(calls: list[tuple[Explained, Any]]) -> list[tuple[Explained, Any]]:
    """Those of several calls as one."""
    if len(calls) < 2:
        return calls
    parts, episodes = zip(*calls, strict=True)
    records, slacks, *found = zip(*parts, strict=True)
    whole = Records(*map(np.concatenate, zip(*records, strict=True)))
    return [
        (
            Explained(whole, np.max(slacks, axis=0), *map(np.concatenate, found)),
            np.concatenate(episodes),
        )
    ]

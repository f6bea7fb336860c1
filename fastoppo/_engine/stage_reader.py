"""A staged learner takes `Records`, as a flat one does through `LogReader`."""

import numpy as np

from .._core.stages.paths import Verdict
from .._core.stages.tables import REWARD
from .._support.types import Booleans
from .estimation.stage_evidence import Explained
from .evaluators.matching import COARSEST, rounding
from .records import UNKNOWN, Records
from .stage_learner import StageLearner

_MOST_LISTED = 8  # possible payoffs, in an error


class StageLogReader:
    takes_partial_records = True

    def __init__(self, learner: StageLearner) -> None:
        self._evidence, self.spec, step = learner.evidence, learner.spec, learner.features._step
        self.metric_names = step.metrics
        self.needs_steps = any(stage.by_step for stage in step.stages)
        spans = [np.ptp(learner.features._extremes(name)) for name in (REWARD, *self.metric_names)]
        self._most_slack = (COARSEST * np.array(spans)).tolist()

    def locate_ends(self, records: Records) -> bool:
        """A stage's evidence does not depend on whether the task has ended."""
        records.done[:] = False
        return True

    def unexplained(self, records: Records) -> Booleans:
        slacks = np.array(list(map(min, map(rounding, records.payoffs()), self._most_slack)))
        self._last = Explained(records, slacks, *self._evidence.paths.explain(records, slacks))
        return self._last.verdicts > Verdict.JOINT.value

    def complaint(self, row: int) -> str:
        """Why a row of the records last checked is ruled out."""
        record, verdict = self._last.records.select([row]), self._last.verdicts[row]
        if verdict == Verdict.UNAVAILABLE:
            return "the action is unavailable in its state"
        if verdict == Verdict.NO_PATH:
            has_events = (record.events != UNKNOWN).any()
            subject = "the events recorded do not" if has_events else "no events"
            return f"{subject} lead to its next state"
        self._evidence.paths.explain(record, self._last.slacks)
        column = verdict - Verdict.WRONG_PAYOFF
        sign = -1 if self.spec.costs and not column else 1
        possible = (
            np.unique(sign * self._evidence.paths.totals()[:, column])[:_MOST_LISTED] + 0.0
        ).tolist()
        name, value = [REWARD, *self.metric_names][column], sign * record.payoffs()[column][0]
        return (
            f"the {name} is {value:g}, and with the rest of the row the model gives only {possible}"
        )

    def absorb(self, records: Records) -> None:
        if records is not self._last.records:
            self.unexplained(records)
        self._evidence.add_records(self._last)

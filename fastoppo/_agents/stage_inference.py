"""Which events of each stage explain a step of which only the end was recorded."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._core.stages.tables import REWARD
from .._engine.evaluators.matching import COARSEST, SIX_DIGITS
from .._engine.stage_learner import StageLearner
from .._support import memory
from .._support.types import Booleans, Integers


class Record(NamedTuple):
    """One step. What was not recorded is left out of the dicts."""

    h: int
    state: int
    action: int
    following: int
    payoffs: dict[str, float]  # the reward and metrics
    events: dict[str, int]  # their numbers, by stage


class Evidence(NamedTuple):
    """The arguments of `StageCounts.add`, for one stage."""

    stage: int
    law: int
    division: Integers
    cell: Booleans


def explain(learner: StageLearner, record: Record, slacks: dict[str, float]) -> list[Evidence]:
    """It follows every path through the events, and keeps those that end as recorded.

    Those must be a product of one cell for each stage, under one law, or the likelihood would not
    split by stage. `slacks` has each payoff's `rounding`, which counts if nothing fits exactly.
    """
    step = learner.features._step
    shape = 1, *(stage.successors.shape[1] for stage in step.stages)
    memory.require(8 * math.prod(shape), "The paths through all stages' events", "Merge events.")
    rows, following = step.outcomes(np.array([record.state]), np.array([record.action]))
    if step.total(REWARD, rows).min() == -np.inf:
        raise ValueError("the action is unavailable in its state")
    fits = np.broadcast_to(following == record.following, shape)
    if not fits.any():
        raise ValueError("no events lead to its next state")
    for i, stage in enumerate(step.stages):
        if stage.name in record.events:
            fits = fits & (step.events_axis(i) == record.events[stage.name])
            if not fits.any():
                raise ValueError(f"the event of the stage {stage.name!r} gives another next state")
    for name, value in record.payoffs.items():
        totals = np.broadcast_to(step.total(name, rows), shape)
        errors = np.abs(totals - value) - SIX_DIGITS * abs(value) - 1e-9
        slack = min(slacks[name], COARSEST * np.ptp(totals)) * (errors[fits].min() > 0)
        if not (close := fits & (errors <= slack)).any():
            sign = -1 if name == REWARD and learner.spec.costs else 1
            possible = (np.unique(sign * totals[fits])[:8] + 0.0).tolist()
            raise ValueError(f"the {name} is {sign * value:g}, and the model gives only {possible}")
        fits = close

    found, paths = [], np.nonzero(fits)
    for i, counts in learner.counts.items():
        stage, own = step.stages[i], np.broadcast_to(rows[i], shape)[paths]
        laws = learner.laws[i].at(record.h)[step.law_rows(stage, own)]
        cell = np.bincount(paths[1 + i], minlength=shape[1 + i]) > 0
        recorded = stage.name in record.events
        division = np.arange(len(cell)) if recorded else counts.division(own[0], (*record.payoffs,))
        found.append(Evidence(i, int(laws[0]), division, cell))
        if np.ptp(laws) or _is_entangled(paths, found):
            raise ValueError(_ambiguity(learner, record, found))
    return found


def _is_entangled(paths: Any, found: list[Evidence]) -> bool:
    """Whether the paths lack some combination of the cells of the stages so far."""
    joint = np.ravel_multi_index([paths[1 + x.stage] for x in found], [len(x.cell) for x in found])
    return len(np.unique(joint)) < math.prod(x.cell.sum() for x in found)


def _ambiguity(learner: StageLearner, record: Record, found: list[Evidence]) -> str:
    stages = learner.features._step.stages
    unsure = [stages[x.stage].name for x in found[:-1] if x.cell.sum() > 1]
    unpaid = "the reward, or " * (REWARD not in record.payoffs)
    return (
        f"what was recorded does not tell the part of the stage {stages[found[-1].stage].name!r} "
        f"from that of {' and '.join(map(repr, unsure))}. Record {unpaid}the event of "
        f"{unsure[0]!r}, or a metric that shows what it wrote and paid"
    )

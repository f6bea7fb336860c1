"""Every evaluator, rule, schedule and shape of table: together they work, or are refused."""

import copy
import itertools
import math

import numpy as np
import pytest
from fastoppo._engine.evaluators.callback import Callback
from fastoppo._engine.evaluators.evaluator import BaseEvaluator
from fastoppo._engine.evaluators.known import Known
from fastoppo._engine.evaluators.lsvi import LeastSquares
from fastoppo._engine.evaluators.posterior import Posterior
from fastoppo._engine.learner import Learner
from fastoppo._engine.rules.adahedge import AdaHedge, ForecastHedge
from fastoppo._engine.rules.greedy import Greedy, Lagging, Softmax
from fastoppo._engine.rules.rule import FixedStep
from fastoppo._engine.schedules.q_learning import QUpdates
from fastoppo._engine.schedules.rare_switching import ProvedSwitching, RareSwitching
from fastoppo._engine.schedules.schedule import Planning, Schedule
from fastoppo._engine.schedules.trajectory import TrajectoryBackups
from samples import assert_same_agent, canonical, policy_of, q_of, random_events, uniform_features

import fastoppo as fo
from fastoppo._agents import settings

# Large enough that Trajectory and RareSwitching leave sweeps out.
EVENTS, CHANCES = random_events(S=150, A=3, E=4)
BILINEAR = fo.features.Bilinear(np.ones((150, 3, 2)), np.full((150, 2), 1 / 300))


def by_counts(beta, prior):
    return lambda mdp: settings.by_counts(mdp.spec, beta, 1, prior, None)


def by_regression(features, beta=None):
    return lambda mdp: settings.by_regression(mdp.spec, features(mdp.spec), beta, 1, None)


def complete(make):
    return lambda mdp: make(settings.on_all_states(mdp.spec), mdp)


EVALUATORS = {
    "bernstein": by_counts(None, True),
    "kl counts": lambda mdp: settings.proved_parts(0.9, 1.0, mdp.spec, 1, None)[0],
    "hoeffding": by_counts(0.1, False),
    "hoeffding with a prior": by_counts(0.1, True),
    "blocks": by_regression(canonical),
    "sparse ridge": by_regression(uniform_features),
    "bilinear ridge": by_regression(lambda spec: BILINEAR, 0.1),
    "chances": by_regression(lambda spec: EVENTS),
    "event ridge": by_regression(lambda spec: EVENTS, 0.1),
    "none": complete(lambda table, mdp: BaseEvaluator(table, 1, 1)),
    "known": complete(lambda table, mdp: Known(table, mdp._dynamics)),
    "least squares": complete(lambda table, mdp: LeastSquares(table, 1, 0.1, 1, None)),
    "posterior": complete(lambda table, mdp: Posterior(table, 1, 1)),
    "callback": complete(
        lambda table, mdp: Callback(table, lambda h, v: (0.1, 0), lambda *step: None)
    ),
}
NEED_A_HORIZON = "blocks", "sparse ridge", "bilinear ridge", "event ridge", "kl counts"
RULES = lambda table: FixedStep(table, 0.5), AdaHedge, ForecastHedge, Greedy, Lagging, Softmax
SCHEDULES = [
    lambda table, kind=kind: kind()
    for kind in (Schedule, Planning, RareSwitching, ProvedSwitching, TrajectoryBackups)
]


class Assembled(fo.Agent):
    def _parts(self, mdp, evaluator, rule, schedule):
        made = evaluator(mdp)
        return made, rule(made.table), schedule(made.table)


@pytest.mark.parametrize("horizon", [3, math.inf])
@pytest.mark.parametrize("name", EVALUATORS)
def test_every_combination_works_or_is_refused_when_it_is_built(name, horizon):
    mdp, built = EVENTS.model(CHANCES, horizon, 0.6), 0
    schedules = [*SCHEDULES, lambda table: QUpdates(table, 0.1)]
    for rule, schedule, feedback in itertools.product(RULES, schedules, ["full", "observed"]):
        try:
            agent = Assembled(0, mdp=mdp, evaluator=EVALUATORS[name], rule=rule, schedule=schedule)
        except ValueError as error:
            assert str(error).startswith(("horizon: ", "backups: ", "alpha: ", "confidence: "))  # noqa: PT017
            continue
        built += 1
        fo.run(agent, mdp, 30, feedback=feedback, regret=False, seed=0)
        twin = copy.deepcopy(agent)
        for each in agent, twin:
            fo.run(each, mdp, 5, feedback=feedback, regret=False, seed=1)
        assert_same_agent(agent, twin)
        assert np.isfinite(q_of(agent)).all()
        np.testing.assert_allclose(policy_of(agent).sum(axis=2), 1)
    assert (built > 0) == (horizon < math.inf or name not in NEED_A_HORIZON)


def test_a_regression_is_refused_a_schedule_that_backs_up_single_rows():
    evaluator = EVALUATORS["sparse ridge"](EVENTS.model(CHANCES, 3))
    with pytest.raises(ValueError, match="whole backups"):
        Learner(evaluator, Softmax(evaluator.table), TrajectoryBackups(), 0)

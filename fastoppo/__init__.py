"""Optimistic policy optimization (Cai, Yang, Jin and Wang, 2020) on compiled kernels.

>>> import fastoppo as fo
>>> mdp = fo.envs.river_swim()
>>> result = fo.run(fo.CountOPPO(mdp.spec), mdp, 1000, seed=0)
>>> bool(result.values[-1] > 0.99 * fo.solve(mdp).value)
True
"""

from . import adversaries, baselines, envs, features, kernels
from ._agents.agent import Agent
from ._agents.custom import CustomOPPO, Evaluator
from ._agents.oppo import OPPO, CountOPPO
from ._edges.mdp import MDP
from ._experiments.diagnostics import Diagnostics
from ._experiments.result import Interrupted, Result
from ._experiments.runner import Run, run
from ._models.planning import Solution, evaluate, solve
from ._models.spec import Spec
from ._support.threads import get_threads, set_threads

__version__ = "0.1.0"

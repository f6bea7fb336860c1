"""Optimistic policy optimization (Cai, Yang, Jin and Wang, 2020) on compiled kernels.

>>> import fastoppo as fo
>>> mdp = fo.envs.river_swim()
>>> result = fo.run(fo.CountOPPO(mdp.spec), mdp, 1000, seed=0)
>>> bool(result.values[-1] > 0.99 * fo.solve(mdp).value)
True
"""

from . import adversaries, baselines, envs, features, kernels
from ._agents.agent import Agent
from ._agents.certificates import Certificate
from ._agents.continuous import ContinuousOPPO
from ._agents.custom import CustomOPPO, Evaluator
from ._agents.labelled import Labelled
from ._agents.oppo import OPPO, CountOPPO
from ._checkpoint import load, save
from ._core.spec import Spec
from ._experiments.csv_output import write_policy
from ._experiments.diagnostics import Diagnostics
from ._experiments.parameter_grid import sweep
from ._experiments.participants import BanditAgent, FullInformationAgent
from ._experiments.plots import plot_result, plot_values
from ._experiments.result import Interrupted, Result
from ._experiments.runner import Run, run
from ._gym.live import gymnasium_spec, run_gymnasium
from ._gym.numbering import Numbering
from ._models.mdp import MDP
from ._solvers.exact import evaluate, occupancy, q_values, solve, totals
from ._solvers.solution import Solution
from ._support.threads import get_threads, set_threads

__version__ = "0.3.0"

__all__ = [
    "MDP",
    "OPPO",
    "Agent",
    "BanditAgent",
    "Certificate",
    "ContinuousOPPO",
    "CountOPPO",
    "CustomOPPO",
    "Diagnostics",
    "Evaluator",
    "FullInformationAgent",
    "Interrupted",
    "Labelled",
    "Numbering",
    "Result",
    "Run",
    "Solution",
    "Spec",
    "adversaries",
    "baselines",
    "envs",
    "evaluate",
    "features",
    "get_threads",
    "gymnasium_spec",
    "kernels",
    "load",
    "occupancy",
    "plot_result",
    "plot_values",
    "q_values",
    "run",
    "run_gymnasium",
    "save",
    "set_threads",
    "solve",
    "sweep",
    "totals",
    "write_policy",
]

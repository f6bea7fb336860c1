"""Other solvers, on one thread. Each function takes a model and returns jobs that give its values.

A job is one of the peer's methods or settings, and a race takes the fastest. Building is not timed.
"""

import math
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp

TOLERANCE = 1e-6


def _pairs(mdp):
    """The available pairs' states, actions, rewards and rows."""
    used = np.flatnonzero(np.diff(mdp.transitions.indptr))
    rows = sp.csr_matrix(mdp.transitions[used])
    return *np.divmod(used, mdp.spec.n_actions), mdp.rewards.ravel()[used], rows


def quantecon(mdp):
    markov, spec = pytest.importorskip("quantecon.markov"), mdp.spec
    states, actions, rewards, rows = _pairs(mdp)
    ddp = markov.DiscreteDP(rewards, rows, spec.discount, states, actions)
    if spec.horizon < math.inf:
        return [lambda: markov.backward_induction(ddp, spec.horizon)[0][0]]

    def solve(k):
        return ddp.solve("modified_policy_iteration", epsilon=TOLERANCE, max_iter=10**6, k=k).v

    return [partial(solve, k) for k in (5, 20, 100)]


def mdpsolver(mdp):
    library = pytest.importorskip("mdpsolver")
    states, _, rewards, rows = _pairs(mdp)
    groups = np.split(np.arange(len(states)), np.flatnonzero(np.diff(states)) + 1)
    lists = rows.tolil()
    given = {"rewards": rewards, "tranMatProbs": lists.data, "tranMatColumns": lists.rows}
    given = {key: [values[group].tolist() for group in groups] for key, values in given.items()}

    def solve(update):
        """A model starts from its last solution, so each job needs a new one."""
        model = library.model()
        model.mdp(discount=mdp.spec.discount, **given)
        model.solve(tolerance=TOLERANCE, update=update, parallel=False)
        return Timed(model.getValueVector(), model.getRuntime() / 1000)

    return [partial(solve, update) for update in ("standard", "gs")]


class Timed(list):
    """Values from a peer that times its solve itself, without building."""

    def __init__(self, values, seconds):
        super().__init__(values)
        self.seconds = seconds


def storm(mdp):
    """Its default, which bounds the error as we do, and its plain iteration, which does not.

    A discount is a probability of ending. Storm needs rewards of one sign, so they become costs.
    """
    stormpy, spec = pytest.importorskip("stormpy", "2.0"), mdp.spec
    from stormpy import datastructures, environments, models

    states, _, rewards, rows = _pairs(mdp)
    n, top = spec.n_states, rewards.max()
    ending = np.full((len(states), 1), 1 - spec.discount)
    rows = sp.block_array([[spec.discount * rows, ending], [None, [[1]]]], format="csr").tocoo()
    rows.eliminate_zeros()
    builder = datastructures.SparseMatrixBuilder[float](0, 0, 0, False, True, 0)
    firsts = np.append(np.searchsorted(states, np.arange(n)), len(states))
    builder.add_next_values(*(x.tolist() for x in (rows.row, rows.col, rows.data, firsts)))
    labels = models.StateLabeling(n + 1)
    for name, where in ("init", 0), ("end", n), ("goal", int(states[rewards.argmax()])):
        labels.add_label(name)
        labels.add_label_to_state(name, where)
    costs = {"": models.SparseRewardModel[float](None, [*(top - rewards), 0])}
    parts = models.SparseModelComponents[float](builder.build(), labels, costs)
    model = models.SparseMdp[float](parts)
    query, steps = {
        "average": ("LRA", 1),
        "total": ('F "goal"', 1),
        None: (f"C<={spec.horizon}", spec.horizon)
        if spec.horizon < math.inf
        else ('F "end"', 1 / (1 - spec.discount or 1)),
    }[spec.criterion]
    formula = stormpy.parse_properties(f"Rmin=? [{query}]")[0]

    def solve(environment):
        result = stormpy.model_checking(model, formula, environment=environment)
        return steps * top - np.array(result.get_value_vector()[:n])

    return [partial(solve, x) for x in (environments.default(model), environments.Environment())]

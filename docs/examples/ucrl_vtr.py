"""UCRL-VTR with its own β (Ayoub, Jia, Szepesvári, Wang and Yang, 2020), by a function.

As in that paper's experiments, the features are tabular, one regression serves all steps, λ = 1 and
δ = 1/K. The radius is Theorem 20.5 of Lattimore and Szepesvári (2020), for targets that lie in an
interval as long as the steps left. We bound ‖θ‖ by √(SA), which holds for every kernel.
"""

import math

import fastoppo as fo


def ucrl_vtr(spec, episodes, seed=None):
    norm = math.sqrt(spec.n_states * spec.n_actions)

    def beta(log_det, steps_left, k):
        return norm + steps_left / 2 * math.sqrt(2 * math.log(episodes) + log_det)

    features = fo.features.Canonical(spec.n_states, spec.n_actions)
    return fo.baselines.UCRLVTR(spec, features, beta=beta, share_steps=True, seed=seed)

"""UCBVI with Bernstein's bonus (Azar, Osband and Munos, 2017), by a function.

It departs in three ways. The last term of the bonus has its cap H² throughout, which is its value
until each state has had 10⁴·H·S²·A·L² visits. Q is not held below that of the episode before.
And `scale` multiplies the bonus: the paper's is 1.
"""

import math

import fastoppo as fo


def ucbvi(spec, episodes, delta=0.05, scale=1.0, seed=None):
    horizon = spec.horizon
    level = math.log(5 * spec.n_states * spec.n_actions * horizon * episodes / delta)

    def bonus(n, variance, steps_left, k):
        if n == 0:
            return math.inf
        spread = math.sqrt(8 * level * variance / n) + math.sqrt(8 * horizon**2 / n)
        return scale * (spread + 14 * horizon * level / (3 * n))

    # So small a λ leaves the empirical transitions.
    return fo.baselines.UCBVI(spec, bonus=bonus, lam=1e-9, optimistic_prior=False, seed=seed)

"""POWERS (He, Zhou and Gu, 2022), as an evaluator on the kernels.

It is OPPO with a regression that weighs each sample by an upper bound on its variance. A second
regression, of V², gives that bound. `scale` multiplies all three radii: the paper's is 1.
"""

import math

import numpy as np

import fastoppo as fo
from fastoppo import kernels


class WeightedRegression:
    """`parts` are the (d, S, A, S) kernels that the true one mixes, and `norm` bounds ‖θ‖."""

    def __init__(self, parts, horizon, norm, delta, scale):
        self.psi, self.horizon = np.ascontiguousarray(np.moveaxis(parts, 0, 2)), horizon
        self.lam, self.delta, self.scale, self.k = 1 / norm**2, delta, scale, 1
        # Of each step: for V, and for V².
        self.inverses = np.tile(np.eye(len(parts)) / self.lam, (horizon, 2, 1, 1))
        self.moments = np.zeros((horizon, 2, len(parts)))
        self.radii = self._radii()

    def _radii(self):
        """β̂ of the bonus; β̄ and β̃ of the two moments. Their term √λ·‖θ‖ is 1."""
        d, square = self.moments.shape[-1], self.horizon**2
        level = math.log(4 * self.k**2 * self.horizon / self.delta)
        growth, rest = math.log1p(self.k / self.lam), 4 * math.sqrt(d) * level + 1
        growth_of_squares = math.log1p(self.k * square**2 / (d * self.lam))
        return [
            self.scale * (8 * math.sqrt(d * growth * level) + rest),
            self.scale * (8 * d * math.sqrt(growth * level) + rest),
            self.scale * (square * (8 * math.sqrt(d * growth_of_squares * level) + 4 * level) + 1),
        ]

    def estimate(self, h, v_next):
        phi, inverse = self.psi @ v_next, self.inverses[h, 0]
        return phi @ (inverse @ self.moments[h, 0]), kernels.bonus(inverse, phi, self.radii[0])

    def fit(self, h, state, action, next_state, v_next):
        (inverse, second_inverse), moments = self.inverses[h], self.moments[h]
        phi, second_phi = self.psi[state, action] @ v_next, self.psi[state, action] @ v_next**2
        square = self.horizon**2
        mean = min(max(phi @ inverse @ moments[0], 0), self.horizon)
        second = min(max(second_phi @ second_inverse @ moments[1], 0), square)
        error = min(kernels.bonus(second_inverse, second_phi, self.radii[2]), square)
        error += min(2 * self.horizon * kernels.bonus(inverse, phi, self.radii[1]), square)
        weight = 1 / max(square / len(phi), second - mean**2 + error)

        kernels.rank_one_update(inverse, phi, weight)
        kernels.rank_one_update(second_inverse, second_phi)
        moments[0] += weight * v_next[next_state] * phi
        moments[1] += v_next[next_state] ** 2 * second_phi
        if h == self.horizon - 1:
            self.k += 1
            self.radii = self._radii()


def powers(spec, parts, episodes, norm=1.0, delta=0.05, scale=1.0, seed=None):
    alpha = math.sqrt(math.log(spec.n_actions) / episodes) / spec.horizon
    evaluator = WeightedRegression(parts, spec.horizon, norm, delta, scale)
    return fo.CustomOPPO(spec, evaluator, alpha=alpha, seed=seed)

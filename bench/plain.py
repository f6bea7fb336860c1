"""The baselines: the paper's algorithms as one would write them in vectorised NumPy and SciPy.

Each step is a few whole-array operations, and nothing of size S² is formed.
"""

import numpy as np
import scipy.sparse as sp


def softmax(logits):
    weights = np.exp(logits - logits.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def widths(inverse, phi):
    return np.sqrt(np.einsum("nd,nd->n", phi @ inverse, phi))


def sherman_morrison(inverse, x):
    image = inverse @ x
    inverse -= np.outer(image / (1 + x @ image), image)


def solve(P, rewards, horizon):
    v = np.zeros(len(rewards))
    for _ in range(horizon):
        v = (rewards + (P @ v).reshape(rewards.shape)).max(axis=1)
    return v


def stacked(kernels):
    """d kernels of shape (S·A, S) as one matrix with a row for each pair and feature."""
    parts = [sp.coo_array(kernel) for kernel in kernels]
    rows = np.concatenate([part.row * len(parts) + i for i, part in enumerate(parts)])
    columns, weights = (np.concatenate([getattr(p, n) for p in parts]) for n in ("col", "data"))
    return sp.csr_array(
        (weights, (rows, columns)), (parts[0].shape[0] * len(parts), parts[0].shape[1])
    )


class Regression:
    def __init__(self, mdp, kernels, beta):
        self.psi, self.beta, self.d = stacked(kernels), beta, len(kernels)
        self.inverse = np.tile(np.eye(self.d), (mdp.spec.horizon, 1, 1))
        self.moment = np.zeros((mdp.spec.horizon, self.d))

    def look_ahead(self, h, v, pair, successor):
        phi, inverse = (self.psi @ v).reshape(-1, self.d), self.inverse[h]
        ahead = phi @ (inverse @ self.moment[h]) + self.beta * widths(inverse, phi)
        sherman_morrison(inverse, phi[pair])
        self.moment[h] += v[successor] * phi[pair]
        return ahead


class Counting:
    def __init__(self, mdp, beta):
        self.beta, self.totals = beta, np.ones((mdp.spec.horizon, mdp.rewards.size))
        self.data = np.zeros((mdp.spec.horizon, 2, 0), np.int64)
        self.seen = np.zeros(mdp.spec.horizon, int)

    def look_ahead(self, h, v, pair, successor):
        totals, (pairs, successors) = self.totals[h], self.data[h, :, : self.seen[h]]
        ahead = np.bincount(pairs, v[successors], totals.size) / totals + self.beta / np.sqrt(
            totals
        )
        if self.seen[h] == self.data.shape[2]:
            self.data = np.pad(self.data, ((0, 0), (0, 0), (0, self.seen[h] + 64)))
        self.data[h, :, self.seen[h]] = pair, successor
        self.seen[h] += 1
        totals[pair] += 1
        return ahead


class Agent:
    def __init__(self, mdp, evaluator, alpha):
        self.P, self.rewards, self.start = mdp.transitions, mdp.rewards, mdp.initial.argmax()
        self.evaluator, self.alpha, self.rng = evaluator, alpha, np.random.default_rng(0)
        self.logits = np.zeros((mdp.spec.horizon, *mdp.rewards.shape))
        self.policy = softmax(self.logits)

    def draw(self, chances):
        return min(np.searchsorted(chances.cumsum(), self.rng.random()), len(chances) - 1)

    def play(self, episodes):
        P, (horizon, n_states, n_actions) = self.P, self.logits.shape
        for _ in range(episodes):
            state, steps = self.start, []
            for h in range(horizon):
                pair = state * n_actions + self.draw(self.policy[h, state])
                first, stop = P.indptr[pair : pair + 2]
                state = P.indices[first + self.draw(P.data[first:stop])]
                steps.append((pair, state))
            v = np.zeros(n_states)
            for h in reversed(range(horizon)):
                ahead = self.evaluator.look_ahead(h, v, *steps[h]).reshape(n_states, n_actions)
                q = (self.rewards + ahead).clip(0, horizon - h)
                v = np.einsum("xa,xa->x", q, self.policy[h])
                self.logits[h] += self.alpha * q
                self.policy[h] = softmax(self.logits[h])

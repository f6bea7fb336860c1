"""The paper's algorithms, transcribed literally and slowly. They keep the whole history."""

import itertools

import numpy as np


class Reference:
    def __init__(self, S, A, H, alpha, beta, lam=1.0, shared=False):
        self.S, self.A, self.H = S, A, H
        self.alpha, self.beta, self.lam, self.shared = alpha, beta, lam, shared
        self.Q = np.zeros((H, S, A))
        self.pi = np.full((H, S, A), 1 / A)
        self.gaps, self.sums = np.zeros((H, S)), np.zeros((H, S, A))
        self.history = []  # (states, actions, V) of each earlier episode

    def samples(self, h):
        """(step, x, a, x', V at the next step) of the data that step h may use."""
        for (states, actions, V), step in itertools.product(self.history, range(self.H)):
            if self.shared or step == h:
                yield step, states[step], actions[step], states[step + 1], V[step + 1]

    def update(self, states, actions, reward):
        reward = np.broadcast_to(reward, self.Q.shape)
        V = np.zeros((self.H + 1, self.S))
        for h in reversed(range(self.H)):
            ahead = self.optimistic_expectation(h, V[h + 1])
            self.Q[h] = np.maximum(np.minimum(reward[h] + ahead, self.H - h), 0)
            V[h] = (self.Q[h] * self.pi[h]).sum(axis=1)
        self.history.append((list(states), list(actions), V))
        for h, x in np.ndindex(self.H, self.S):
            self.pi[h, x] = self.improved(h, x)

    def improved(self, h, x):
        pi, q = self.pi[h, x], self.Q[h, x]
        if self.alpha != "adaptive":
            weights = pi * np.exp(self.alpha * q)
            return weights / weights.sum()
        before = self._potential(h, x)[0]
        self.sums[h, x] += q
        self.gaps[h, x] += max(self._potential(h, x)[0] - before - pi @ q, 0)
        return self._potential(h, x)[1]

    def _potential(self, h, x):
        """AdaHedge's (1/η)·ln Σ exp(η·sums), and its weights."""
        sums, top = self.sums[h, x], self.sums[h, x].max()
        if self.gaps[h, x] == 0:
            return top, (sums == top) / (sums == top).sum()
        eta = np.log(max(self.A, 2)) / self.gaps[h, x]
        weights = np.exp(eta * (sums - top))
        return top + np.log(weights.sum()) / eta, weights / weights.sum()


class Algorithm1(Reference):
    def __init__(self, psi, H, **settings):
        super().__init__(*psi.shape[:2], H, **settings)
        self.psi = psi

    def optimistic_expectation(self, h, V):
        d = self.psi.shape[3]
        gram, moment = self.lam * np.eye(d), np.zeros(d)
        for _, x, a, successor, old_V in self.samples(h):
            phi = old_V @ self.psi[x, a]
            gram += np.outer(phi, phi)
            moment += phi * old_V[successor]
        inverse, ahead = np.linalg.inv(gram), np.empty((self.S, self.A))
        for x, a in np.ndindex(self.S, self.A):
            phi = V @ self.psi[x, a]
            ahead[x, a] = phi @ inverse @ moment + self.beta * np.sqrt(phi @ inverse @ phi)
        return ahead


class Algorithm2(Reference):
    def counts(self, h):
        n = np.zeros((self.S, self.A, self.S))
        for _, x, a, successor, _ in self.samples(h):
            n[x, a, successor] += 1
        return n

    def optimistic_expectation(self, h, V):
        n = self.counts(h)
        total = n.sum(axis=2) + self.lam
        return n @ V / total + self.beta / np.sqrt(total)


class Prior(Algorithm2):
    """A numeric β with the optimistic prior, as the docs state it."""

    def optimistic_expectation(self, h, V):
        counts, ceiling = self.counts(h), self.H - h - 1
        seen = {
            x for states, _, _ in self.history for x in (states if self.shared else [states[h + 1]])
        }
        top, n = max((V[x] for x in seen), default=0), counts.sum(axis=2)
        unseen = top + 0.7**n * (ceiling - top)
        ahead = (counts @ V + self.lam * unseen) / (n + self.lam) + self.beta / np.sqrt(
            n + self.lam
        )
        return np.where(n > 0, ahead, np.inf)


def values(P, reward, H, policy=None):
    """(H + 1, S) values of a policy, or the optimal ones, for dense P."""
    S, A = P.shape[-3:-1]
    P, reward = np.broadcast_to(P, (H, S, A, S)), np.broadcast_to(reward, (H, S, A))
    V = np.zeros((H + 1, S))
    for h in reversed(range(H)):
        Q = reward[h] + P[h] @ V[h + 1]
        V[h] = Q.max(axis=1) if policy is None else (Q * policy[h]).sum(axis=1)
    return V

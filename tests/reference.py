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
        hope = top + 0.7**n * (ceiling - top)
        ahead = (counts @ V + self.lam * hope) / (n + self.lam) + self.beta / np.sqrt(n + self.lam)
        return np.where(n > 0, ahead, np.inf)


class Defaults:
    """docs/defaults.md, for shared steps, one reward table, and a sweep after each episode."""

    def __init__(self, reward, H):
        (S, A), self.reward, self.H = reward.shape, reward, H
        self.n, self.k, self.leaders = np.zeros((S, A, S)), 0, [None] * H
        self.V = np.outer(reward.max() * np.arange(H - 1, -2, -1), np.ones(S)) + reward.max(1)
        self.V[H], self.Q, self.pi = 0, np.zeros((H, S, A)), np.zeros((H, S, A))

    def update(self, states, actions):
        for h, (x, a, y) in enumerate(zip(states, actions, states[1:], strict=False)):
            self.n[x, a, y] += 1
            if self.leaders[h] is None or self.V[h + 1, y] > self.V[h + 1, self.leaders[h]]:
                self.leaders[h] = y
        pairs = np.count_nonzero(self.n.sum(axis=2))
        m = self.k**2 / (self.k**2 + (6 * self.H * pairs) ** 2 + 1)
        softness = max(m - 0.1, 0) / 0.9
        for h in reversed(range(self.H)):
            for x in range(len(self.reward)):
                mean, bonus = np.transpose(
                    [self.pair(h, x, a, m, pairs) for a in range(self.n.shape[1])]
                )
                q = self.Q[h, x] = self.reward[x] + mean + bonus
                turned = softness * np.minimum(bonus, self.reward.max() * (self.H - h) - q.max())
                score = q - turned
                warmth = turned / 4 + 1e-13 * abs(score.max())
                weights = np.exp((score - score.max()) / warmth)
                self.pi[h, x] = weights / weights.sum()
                self.V[h, x] = self.pi[h, x] @ q
        self.k += 1

    def pair(self, h, x, a, m, pairs):
        V, ceiling = self.V[h + 1], self.reward.max() * (self.H - h - 1)
        counts, n, N = self.n[x, a], self.n[x, a].sum(), self.n[x].sum()
        if not n:
            return ceiling, 0
        mean = counts @ V / n
        variance, best = counts @ (V - mean) ** 2 / n, V[counts > 0].max()
        L = max(np.log(N / (self.n.shape[1] * n)), 0)
        rarity, odds = np.clip(np.log(np.sqrt(N) / n) + 1.5, 0, L), 1 / (1 + pairs)
        noise = np.sqrt(variance * (0.25 + (0.3 + 0.7 * m) * (L + 1.5 * m)) / (n + 1))
        prior = best - mean + 0.7**n * (ceiling - best)
        known = (0.2 + 1 / self.H) * m * L * max(V[self.leaders[h]] - mean, 0)
        unknown = m * odds * (0.6 + 500 * odds**3) * rarity * (ceiling - mean)
        return mean, min(noise + (prior + known + unknown) / (n + 1), ceiling - mean)


def values(P, reward, H, policy=None):
    """(H + 1, S) values of a policy, or the optimal ones, for dense P."""
    S, A = P.shape[-3:-1]
    P, reward = np.broadcast_to(P, (H, S, A, S)), np.broadcast_to(reward, (H, S, A))
    V = np.zeros((H + 1, S))
    for h in reversed(range(H)):
        Q = reward[h] + P[h] @ V[h + 1]
        V[h] = Q.max(axis=1) if policy is None else (Q * policy[h]).sum(axis=1)
    return V

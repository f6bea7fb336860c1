"""The default agents, transcribed from docs/defaults.md in plain NumPy.

They have a horizon, shared steps and rewards in (0, 1).
"""

import numpy as np
from scipy.special import logsumexp, softmax

from fastoppo._engine import defaults as c


def plus(x):
    return np.maximum(x, 0)


class BonusStats:
    """The bonus, for outcomes of one kind. `top` has an entry for each step, or one for rewards."""

    def __init__(self, top):
        self.typical, self.best, self.top, self.initial_value = np.array([top] * 4, float)
        self.pairs = self.retries = self.new = self.even = 0
        self.e = self.m = self.b = self.extra = self.mass = 0

    def count(self, n, new):
        """A pair's n-th try."""
        self.pairs += n == 1
        self.retries += n in (2, 3)
        self.new += n in (2, 3) and new

    def remember(self, k, mean, best):
        self.typical = self.typical + (mean - self.typical) / (1 + k / c.RETURN_WINDOW)
        self.best = np.maximum(self.best, best) if k else self.best * 0 + best

    def optimism_weight(self, k):
        return min((k + 1) / (c.EPISODES_PER_PAIR * self.pairs + 1), 1)

    def begin_sweep(self, k):
        new = (self.new + 1) / (self.retries + 2)
        self.mass = 2 * new * (1 - new)
        p, self.extra = max(self.pairs, 1), self.extra_payments(k)
        self.e, self.even = self.optimism_weight(k), (k + 1) / p
        self.m = min((k + 1) / (c.EPISODES_PER_PAIR * self.pairs**2 + 1), 1)
        self.b = min(c.RETRY_WEIGHT * self.extra / p, 1)
        self.initial_value = self.top - (1 - self.e) * plus(self.top - self.typical)

    def extra_payments(self, k):
        return (k + 1) / (self.pairs**2 + 1)

    def bonus(self, level, tries, a, mean, variance, top, even=0):
        n, L = tries[a], plus(np.log(max(tries.mean(), even) / tries[a]))
        y, radius = min(self.best[level], self.initial_value[level]), (1 + L) / (n + 1)
        spread = np.sqrt(variance * (c.VARIANCE_WEIGHT + self.m) * radius)
        return (
            spread
            + self.b * radius * plus(top - mean)
            + self.mass * (1 + self.m * L) * plus(y - mean) / (n + 1)
        )


def leaders(scores):
    tied = scores >= scores.max() - 1e-13 * abs(scores.max())
    return tied / tied.sum()


class Hedge:
    """AdaHedge at one step and state, over its actions and the forecasts."""

    def __init__(self, q):
        self.averages = np.tile(q, (len(c.MEMORIES), 1))
        self.weights = np.append(0 * q, np.full(len(c.MEMORIES), 1 / len(c.MEMORIES)))
        self.scores, self.gap = 0 * self.weights, 0

    def experts(self):
        """Each expert's distribution on the actions."""
        return np.vstack([np.eye(self.averages.shape[1]), *map(leaders, self.averages)])

    def value(self, q):
        return self.weights @ self.experts() @ q

    def potential(self):
        tau = self.gap / np.log(len(self.scores))
        return tau * logsumexp(self.scores / tau) if tau else self.scores.max()

    def learn(self, q, episodes):
        before = self.potential()
        self.scores = self.scores + episodes * (self.experts() @ q - self.value(q))
        gap = self.potential() - before
        self.gap += gap * (gap > 1e-12)
        rate = np.log(len(self.scores)) / self.gap if self.gap else None
        self.weights = softmax(rate * self.scores) if rate else leaders(self.scores + 1)
        kept = (1 - 1 / np.array(c.MEMORIES)[:, None]) ** episodes
        self.averages = kept * self.averages + (1 - kept) * q


class Step:
    """The rewards since the last sweep, and each row's policy."""

    def __init__(self):
        self.latest, self.batch, self.varied, self.rows = None, [], False, {}

    def show(self, table):
        self.varied |= self.latest is not None and (table != self.latest).any()
        self.latest = table

    def table(self):
        return np.mean(self.batch, axis=0) if len(self.batch) > 1 else self.latest

    def value(self, row, q, episodes):
        """V of the policy that was played. A sweep then learns from so many episodes."""
        if not self.varied:
            return q.max()
        hedge = self.rows.get(row) or Hedge(q)
        value = hedge.value(q)
        if episodes:
            hedge.learn(q, episodes)
            self.rows[row] = hedge
        return value

    def policy(self, row):
        return self.rows[row].weights @ self.rows[row].experts()


class Counts:
    """`CountOPPO`. Only the rows of visited states are kept up."""

    def __init__(self, S, A, H):
        self.H, self.k, self.pending, self.sweeps, self.payments, self.peak = H, 0, 0, 0, 0, 1
        self.recent = 1  # the greatest reward since the last sweep; `peak` is that of all time
        self.n, self.visited, self.left = np.zeros((S, A, S)), [], np.arange(H, -1, -1)
        self.Q, self.V = np.zeros((H, S, A)), np.zeros((H + 1, S))
        self.stats, self.step, self.reward_stats = BonusStats(self.left), Step(), BonusStats([1])
        self.received, self.bounds, self.shown = {}, np.full((S, A), np.nan), {}

    def rewards(self, x):
        if self.step.latest is not None:
            return self.shown[x]
        untried = self.reward_stats.initial_value[0]
        return np.where(np.isnan(self.bounds[x]), untried, self.bounds[x])

    def update(self, states, actions, table):
        self.step.show(table)
        if not self.k:
            self.peak = self.recent = table.max()
        self._visit(states)
        self.step.batch.append(table)
        self.peak, self.recent = max(self.peak, table.max()), np.max(self.step.batch)
        self._learn(states, actions, table[states[:-1], actions])

    def observe(self, states, actions, rewards):
        self._visit(states)
        for x, a, reward in zip(states, actions, rewards, strict=False):
            lists = self.received.setdefault(x, [[] for _ in self.bounds[x]])
            new = reward != np.mean(lists[a] or [0])
            self.reward_stats.count(len(lists[a]) + 1, new)
            lists[a].append(reward)
            tries = np.array(list(map(len, lists)))
            assert tries.sum() < 64, "from then on the other actions' bounds are renewed less often"
            for b in np.flatnonzero(tries):
                mean, variance = np.mean(lists[b]), np.var(lists[b])
                bonus = self.reward_stats.bonus(0, tries, b, mean, variance, 1)
                self.bounds[x, b] = min(mean + bonus, 1)
        self.reward_stats.remember(self.k, np.mean(rewards), max(rewards))
        self._learn(states, actions, rewards)

    def _visit(self, states):
        for x in dict.fromkeys(x for x in states if x not in self.visited):
            self.visited.append(x)
            self.shown[x] = None if self.step.latest is None else self.step.table()[x]
            for h in range(self.H):
                self._back_up(h, x, 0)

    def _learn(self, states, actions, rewards):
        self.pending += 1
        pairs = len(self.visited) * self.Q.shape[2]
        cost = self.H * (c.PAIR_COST * pairs + np.count_nonzero(self.n))
        for x, a, y in zip(states, actions, states[1:], strict=False):
            self.n[x, a, y] += 1
            self.stats.count(self.n[x, a].sum(), self.n[x, a, y] == 1)
        returns = np.append(np.cumsum(rewards[::-1])[::-1], 0)
        self.stats.remember(self.k, returns, -np.inf if self.step.varied else returns)
        self.payments = max(self.payments, (rewards > 0).sum())
        extra = c.HEDGED_SWEEP if self.pending >= c.HEDGED_BATCH else c.CALL_COST
        cheap = c.ROW_COST * self.H + extra * self.step.varied
        if cost <= max(self.pending * c.BUDGET * self.H**1.5, cheap):
            self._sweep()
        else:
            for h in reversed(range(self.H)):
                self._back_up(h, states[h], 0)
        self.k += 1

    def _top(self, more):
        if not self.payments:
            return self.peak * self.left
        return self.recent * np.minimum(self.left, self.payments + more)

    def _sweep(self):
        if self.step.latest is not None:
            self.shown = dict(enumerate(self.step.table()))
        self.stats.top = self._top(
            self.stats.optimism_weight(self.k) + self.stats.extra_payments(self.k)
        )
        greatest = np.maximum(self.V[:, self.visited].max(axis=1), self.stats.typical)
        self.stats.best = np.minimum(self.stats.best, greatest)
        self.stats.begin_sweep(self.k)
        self.reward_stats.begin_sweep(self.k)
        for h in reversed(range(self.H)):
            if self.step.varied:
                self.stats.best[h + 1] = self.V[h + 1, self.visited].max()
            for x in self.visited:
                self._back_up(h, x, self.pending)
        self.pending, self.sweeps, self.step.batch = 0, self.sweeps + 1, []

    def _back_up(self, h, x, episodes):
        V, tries, ceiling = self.V[h + 1], self.n[x].sum(axis=1), self.peak * self.left[h + 1]
        top = min(self.stats.top[h + 1], ceiling, self._top(self.stats.extra)[h + 1])
        ahead = np.full(len(tries), min(self.stats.initial_value[h + 1], ceiling))
        for a in np.flatnonzero(tries):
            mean = self.n[x, a] @ V / tries[a]
            variance = self.n[x, a] @ (V - mean) ** 2 / tries[a]
            bonus = self.stats.bonus(h + 1, tries, a, mean, variance, top, self.stats.even)
            ahead[a] = mean + plus(min(bonus, top - mean))
        self.Q[h, x] = np.clip(self.rewards(x) + ahead, 0, self.peak * self.left[h])
        self.V[h, x] = self.step.value((h, x), self.Q[h, x], episodes)


class Regression:
    """`OPPO` on features ψ of shape (S, A, S, d), where it is small enough to sweep every time."""

    def __init__(self, psi, H):
        (S, A, _, d), self.psi, self.H, self.k = psi.shape, psi, H, 0
        self.gram, self.moment, self.noise = np.eye(d), np.zeros(d), np.zeros(H)
        self.Q, self.scaled, self.step = np.zeros((H, S, A)), np.zeros((H, S)), Step()

    def update(self, states, actions, table):
        self.step.show(table)
        for h, (x, a, y) in enumerate(zip(states, actions, states[1:], strict=False)):
            phi, target = self.scaled[h] @ self.psi[x, a], self.scaled[h, y]
            solved = np.linalg.solve(self.gram, phi)
            square = (target - solved @ self.moment) ** 2 / (1 + solved @ phi)
            self.noise[h] += (min(square, 1) - self.noise[h]) * 2 / (self.k + 2)
            self.gram, self.moment = self.gram + np.outer(phi, phi), self.moment + phi * target
        V, inverse = np.zeros(len(table)), np.linalg.inv(self.gram)
        for h in reversed(range(self.H)):
            s, nu = max(np.ptp(V), 1e-100), self.noise[h]
            self.scaled[h] = (V - V.mean()) / s
            phi = self.scaled[h] @ self.psi
            mean = np.minimum(V.mean() + s * phi @ inverse @ self.moment, V.max())
            w, room = np.sqrt(((phi @ inverse) * phi).sum(axis=2)), V.max() - mean
            L = np.log(np.maximum(self.k * w**2 / table.shape[1], 1))
            variance = np.minimum(room * plus(mean - V.min()), nu * s**2)
            bonus = w * np.sqrt(variance * (c.VARIANCE_WEIGHT + 2 * L)) + c.WIDTH * s * np.minimum(
                w, w**2
            )
            bonus += (c.VARIANCE_WEIGHT + np.sqrt(nu)) / 2 * w**2 * L * room
            self.Q[h] = np.clip(self.step.table() + mean + np.minimum(bonus, room), 0, self.H - h)
            V = np.array([self.step.value((h, x), q, 1) for x, q in enumerate(self.Q[h])])
        self.k += 1


class Events:
    """`OPPO` on (S, A, E) successors and rewards, with an (S, A) law."""

    def __init__(self, successors, rewards, law, H):
        self.successors, self.rewards, self.law, self.H = successors, rewards, law, H
        self.steps, self.sweeps = [[] for _ in range(law.max() + 1)], 0
        self.Q, self.swept = np.zeros((H, *law.shape)), np.zeros(len(self.steps))

    def observe(self, states, actions, rewards, events):
        for h, (x, a) in enumerate(zip(states, actions, strict=False)):
            outcomes = list(zip(self.successors[x, a], self.rewards[x, a], strict=True))
            seen = states[h + 1], rewards[h]
            if events is not None:
                outcomes, seen = range(len(outcomes)), events[h]
            cells = {cell: np.array([o == cell for o in outcomes], float) for cell in outcomes}
            if len(cells) > 1:
                self.steps[self.law[x, a]].append((cells[seen], cells.values()))
        counts = np.array(list(map(len, self.steps)))
        if not self.sweeps or (counts > c.GROWTH * self.swept).any():
            self.swept, self.sweeps = counts, self.sweeps + 1
            self._sweep(c.WIDTH**2 + plus(np.log(counts.mean() / (counts + 1))))

    def most_likely(self):
        n_events, thetas = self.rewards.shape[2], []
        for steps in self.steps:
            theta = np.full(n_events, 1 / n_events)
            seen = np.reshape([cell for cell, _ in steps], (-1, n_events))
            for _ in range(1000):
                theta = (1 / n_events + theta * ((1 / (seen @ theta)) @ seen)) / (1 + len(steps))
            thetas.append(theta)
        return np.array(thetas)

    def _sweep(self, beta_squared):
        thetas, V = self.most_likely(), np.zeros(len(self.law))
        grams = [
            np.diag(1 / theta)
            + sum(np.outer(x, x) / (x @ theta) for _, cells in steps for x in cells)
            for theta, steps in zip(thetas, self.steps, strict=True)
        ]
        for h in reversed(range(self.H)):
            phi = self.rewards + V[self.successors]
            mean = (phi * thetas[self.law]).sum(axis=2)
            phi -= mean[..., None]
            square = np.einsum("xae,xaef,xaf->xa", phi, np.linalg.inv(grams)[self.law], phi)
            self.Q[h] = mean + np.minimum(np.sqrt(beta_squared[self.law] * square), phi.max(axis=2))
            V = self.Q[h].max(axis=1)

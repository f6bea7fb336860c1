"""The default agents, transcribed from docs/defaults.md in plain NumPy.

They have a horizon, shared steps and rewards in (0, 1).
"""

import numpy as np

from fastoppo._engine import defaults as c


def plus(x):
    return np.maximum(x, 0)


class BonusStats:
    """The bonus, for outcomes of one kind. `top` has an entry for each step, or one for rewards."""

    def __init__(self, top):
        self.typical, self.best, self.top, self.worth = np.array([top] * 4, float)
        self.pairs = self.retries = self.new = self.noisy = 0
        self.e, self.m, self.p, self.z, self.doubt = 0, 0, 1, 1, 0

    def count(self, n, new, noisy):
        self.pairs += n == 1
        self.noisy += noisy
        self.retries += n in (2, 3)
        self.new += n in (2, 3) and new

    def remember(self, k, mean, best):
        self.typical = self.typical + (mean - self.typical) / (1 + k / c.RETURN_WINDOW)
        self.best = np.maximum(self.best, best) if k else self.best * 0 + best

    def effort(self, k):
        return min((k + 1) / (c.EPISODES_PER_PAIR * self.pairs + 1), 1)

    def begin_sweep(self, k):
        new = (self.new + 1) / (self.retries + 2)
        self.doubt = 2 * new * (1 - new)
        self.e, self.m = self.effort(k), min((k + 1) / (c.EPISODES_PER_PAIR * self.pairs**2 + 1), 1)
        self.p, self.z = max(self.pairs, 1), max(self.noisy / (k + 1), 1)
        self.worth = self.top - (1 - self.e) * plus(self.top - self.typical)

    def bonus(self, level, tries, a, mean, variance, top):
        n, L = tries[a], plus(np.log(tries.mean() / tries[a]))
        b = min(self.best[level], self.worth[level])
        d = plus(b + self.e / self.p * (top - b) - mean)
        unseen, caution = self.doubt * d / (n + 1), c.VARIANCE_WEIGHT * (1 + L)
        luck = variance * (caution + 2 * self.m * L / self.z)
        luck += unseen * d * (caution + 2 * self.m * L)
        retry = self.m * L * plus(top - mean) / (self.p * (n + 1))
        return unseen + np.sqrt(luck / (n + 1)) + retry


class FullInformation:
    """The step: the mean reward, its temperature and its hint."""

    def __init__(self):
        self.latest, self.mean, self.k, self.varied, self.seen = None, 0, 0, False, 0
        self.U = self.largest = self.D = self.lagged = self.spread = self.tau = self.hint = 0
        self.edge = self.edge_squares = 0

    def show(self, table):
        self.varied |= self.latest is not None and (table != self.latest).any()
        self.latest = table

    def table(self):
        return (1 - self.hint) * self.mean + self.hint * self.latest if self.k else self.latest

    def take(self, states, actions):
        if self.varied:
            self._notice(states, actions)
        self.k += 1
        self.mean = self.mean + (self.latest - self.mean) / self.k
        if self.varied:
            scale = np.sqrt(self.U)
            self.tau = np.clip(c.LEEWAY * self.D, scale / c.LEEWAY, scale * c.LEEWAY) / self.k
            self.hint = np.clip(c.HINT * self.lagged / (self.spread + 1e-300) / self.k, -1, 1)

    def hold(self):
        if self.seen:
            self.lead = self.recent - self.mean[self.watched]

    def _notice(self, states, actions):
        self.seen += 1
        if self.seen.bit_count() == 1:
            self.watched, self.before = states[:-1], 0
            self.recent, self.lead = self.mean[self.watched], 0
        errors, fading = self.latest - self.mean, 1 - 1 / c.RECENT
        watched, played = errors[self.watched], errors[states[:-1], actions]
        off = watched - self.lead
        self.recent = self.recent + (self.latest[self.watched] - self.recent) / c.RECENT
        edge = (watched**2).sum() - (off**2).sum()
        self.edge = fading * self.edge + edge
        self.edge_squares = fading**2 * self.edge_squares + edge**2
        drifts = self.edge > c.LEEWAY * np.sqrt(self.edge_squares)
        kept = min((c.RECENT - 1) / self.k, 1) if drifts else 1
        self.k *= kept
        self.U = kept * self.U + min((played**2).mean(), self.largest)
        self.largest = max((played**2).mean(), self.largest)
        self.D = kept * self.D + watched.mean() - played.mean()
        self.lagged = kept * self.lagged + (watched * self.before).sum()
        self.spread, self.before = kept * self.spread + (watched**2).sum(), watched

    def value(self, q):
        if not self.tau:
            return q.max()
        weights = np.exp((q - q.max()) / self.tau)
        return weights @ q / weights.sum()


class Counts:
    """`CountOPPO`. Only the rows of visited states are kept up."""

    def __init__(self, S, A, H):
        self.H, self.k, self.pending, self.sweeps, self.payments, self.peak = H, 0, 0, 0, 0, 1
        self.n, self.visited, self.left = np.zeros((S, A, S)), [], np.arange(H, -1, -1)
        self.Q, self.V = np.zeros((H, S, A)), np.zeros((H + 1, S))
        self.stats, self.shown = BonusStats(self.left), FullInformation()
        self.reward_hope, self.received, self.bounds = BonusStats([1]), {}, np.full((S, A), np.nan)

    def rewards(self, x):
        if self.shown.latest is not None:
            return self.shown.table()[x]
        return np.where(np.isnan(self.bounds[x]), self.reward_hope.worth[0], self.bounds[x])

    def update(self, states, actions, table):
        self.shown.show(table)
        self.peak = self.peak if self.k else table.max()
        self._visit(states)
        self.shown.take(states, actions)
        self.peak = 1 if self.shown.varied else self.peak
        self._learn(states, actions, table[states[:-1], actions])

    def observe(self, states, actions, rewards):
        self._visit(states)
        for x, a, reward in zip(states, actions, rewards, strict=False):
            lists = self.received.setdefault(x, [[] for _ in self.bounds[x]])
            new = reward != np.mean(lists[a] or [0])
            self.reward_hope.count(len(lists[a]) + 1, new, new and len(lists[a]) > 0)
            lists[a].append(reward)
            tries = np.array(list(map(len, lists)))
            assert tries.sum() < 64, "from then on the other actions' bounds are renewed less often"
            for b in np.flatnonzero(tries):
                mean, variance = np.mean(lists[b]), np.var(lists[b])
                self.bounds[x, b] = min(
                    mean + self.reward_hope.bonus(0, tries, b, mean, variance, 1), 1
                )
        self.reward_hope.remember(self.k, np.mean(rewards), max(rewards))
        self._learn(states, actions, rewards)

    def _visit(self, states):
        for x in dict.fromkeys(x for x in states if x not in self.visited):
            self.visited.append(x)
            for h in range(self.H):
                self._back_up(h, x)

    def _learn(self, states, actions, rewards):
        self.pending += 1
        cost = self.H * (2 * len(self.visited) * self.Q.shape[2] + np.count_nonzero(self.n))
        for x, a, y in zip(states, actions, states[1:], strict=False):
            self.n[x, a, y] += 1
            self.stats.count(
                self.n[x, a].sum(), self.n[x, a, y] == 1, np.count_nonzero(self.n[x, a]) > 1
            )
        returns = np.append(np.cumsum(rewards[::-1])[::-1], 0)
        self.stats.remember(self.k, returns, returns)
        if self.shown.varied:
            self.stats.best = self.stats.typical
        self.payments = max(self.payments, (rewards > 0).sum())
        rows = zip(range(self.H), states, strict=False)
        if cost <= max(self.pending * c.BUDGET * self.H**1.5, 250 * self.H):
            most = self.payments + self.stats.effort(self.k) if self.payments else np.inf
            self.stats.top = self.peak * np.minimum(self.left, most)
            greatest = np.maximum(self.V[:, self.visited].max(axis=1), self.stats.typical)
            self.stats.best = np.minimum(self.stats.best, greatest)
            self.stats.begin_sweep(self.k)
            self.reward_hope.begin_sweep(self.k)
            self.reward_hope.doubt *= min(self.payments / self.stats.z, 1) if self.payments else 1
            self.shown.hold()
            rows = [(h, x) for h in range(self.H) for x in self.visited]
            self.pending, self.sweeps = 0, self.sweeps + 1
        for h, x in reversed(list(rows)):
            self._back_up(h, x)
        self.k += 1

    def _back_up(self, h, x):
        V, tries, ceiling = self.V[h + 1], self.n[x].sum(axis=1), self.peak * self.left[h + 1]
        top = min(self.stats.top[h + 1], ceiling, self.peak * self.payments or np.inf)
        ahead = np.full(len(tries), min(self.stats.worth[h + 1], ceiling))
        for a in np.flatnonzero(tries):
            mean = self.n[x, a] @ V / tries[a]
            variance = self.n[x, a] @ (V - mean) ** 2 / tries[a]
            ahead[a] = mean + plus(
                min(self.stats.bonus(h + 1, tries, a, mean, variance, top), top - mean)
            )
        self.Q[h, x] = np.clip(self.rewards(x) + ahead, 0, self.peak * self.left[h])
        self.V[h, x] = self.shown.value(self.Q[h, x])


class Regression:
    """`OPPO` on features ψ of shape (S, A, S, d), where it is small enough to sweep every time."""

    def __init__(self, psi, H):
        (S, A, _, d), self.psi, self.H, self.k = psi.shape, psi, H, 0
        self.gram, self.moment, self.noise = np.eye(d), np.zeros(d), np.zeros(H)
        self.Q, self.scaled, self.shown = np.zeros((H, S, A)), np.zeros((H, S)), FullInformation()

    def update(self, states, actions, table):
        self.shown.show(table)
        self.shown.take(states, actions)
        for h, (x, a, y) in enumerate(zip(states, actions, states[1:], strict=False)):
            phi, target = self.scaled[h] @ self.psi[x, a], self.scaled[h, y]
            solved = np.linalg.solve(self.gram, phi)
            square = (target - solved @ self.moment) ** 2 / (1 + solved @ phi)
            self.noise[h] += (min(square, 1) - self.noise[h]) * 2 / (self.k + 2)
            self.gram, self.moment = self.gram + np.outer(phi, phi), self.moment + phi * target
        self.shown.hold()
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
            self.Q[h] = np.clip(self.shown.table() + mean + np.minimum(bonus, room), 0, self.H - h)
            V = np.array(list(map(self.shown.value, self.Q[h])))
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

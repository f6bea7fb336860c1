"""The two learners that a user would write first, and their regret. They see rewards received.

`optimism` is what an untried action is taken to pay at each step, as a share of the reward range.
"""

import numpy as np
import scipy.sparse as sp
from workloads import Gap


class Planner:
    """Plan greedily on the counts, with the bonus β/√n, whenever the episodes have grown by 1%."""

    def __init__(self, spec, allowed, optimism, beta):
        low, high = spec.reward_range
        self.untried, self.beta = low + optimism * (high - low), beta * (high - low)
        self.horizon, self.allowed, self.planned = spec.horizon, allowed, -1
        self.counts, self.paid = np.zeros((*allowed.shape, len(allowed))), np.zeros(allowed.shape)

    def learn(self, state, action, reward, successor):
        self.counts[state, action, successor] += 1
        self.paid[state, action] += reward

    def policy(self, episodes):
        if episodes > 1.01 * self.planned:
            self.planned, tries = episodes, self.counts.sum(axis=2)
            n, v, steps = np.maximum(tries, 1), np.zeros(len(tries)), []
            kernel = sp.csr_array((self.counts / n[..., None]).reshape(n.size, -1))
            for left in range(1, self.horizon + 1):
                q = self.paid / n + self.beta / np.sqrt(n) + (kernel @ v).reshape(n.shape)
                q = np.where(self.allowed, np.where(tries, q, self.untried * left), -np.inf)
                v = q.max(axis=1)
                steps.append(greedy(q))
            self.plan = np.array(steps[::-1])
        return self.plan


class QLearner:
    """ε-greedy Q-learning on one table for all steps, with the discount 1 − 1/H."""

    def __init__(self, spec, allowed, optimism, rate, epsilon):
        low, high = spec.reward_range
        self.q = np.where(allowed, (low + optimism * (high - low)) * spec.horizon, -np.inf)
        self.horizon, self.rate, self.epsilon = spec.horizon, rate, epsilon
        self.uniform = greedy(allowed)

    def learn(self, state, action, reward, successor):
        target = reward + (1 - 1 / self.horizon) * self.q[successor].max()
        self.q[state, action] += self.rate * (target - self.q[state, action])

    def policy(self, episodes):
        mixed = (1 - self.epsilon) * greedy(self.q) + self.epsilon * self.uniform
        return np.broadcast_to(mixed, (self.horizon, *mixed.shape))


def greedy(q):
    best = q == q.max(axis=1, keepdims=True)
    return best / best.sum(axis=1, keepdims=True)


def regret_share(make, problem, seeds):
    """As in `workloads`, from the exact values of 200 episodes. Each seed takes other ones."""
    (mdp, count, options), gaps = problem, []
    spec, gap, env = mdp.spec, Gap(mdp), mdp.to_gymnasium()
    allowed = np.ones(mdp.rewards.shape[-2:], bool) if spec.available is None else spec.available
    (low, high), every = spec.reward_range, count // 200
    for number, seed in enumerate(seeds):
        learner, rng = make(spec, allowed), np.random.default_rng([seed, 1])
        env.reset(seed=seed)
        for k in range(count):
            policy, (state, _) = learner.policy(k), env.reset()
            if k % every == int(every * (number + 0.5) / len(seeds)):
                gaps.append(gap(policy))
            for h, draw in enumerate(1 - rng.random(spec.horizon)):
                cumulative = policy[h, state].cumsum()
                action = int(cumulative.searchsorted(draw * cumulative[-1]))
                successor, reward, *_ = env.step(action)
                if options.get("noise"):
                    reward = high if rng.uniform(low, high) < reward else low
                learner.learn(state, action, reward, successor)
                state = successor
    return np.mean(gaps)

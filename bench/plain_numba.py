"""The paper's algorithms as a user would write them in Numba, on a model's own sparse pattern."""

import numba
import numpy as np

fast = numba.njit(fastmath=True)


def job(mdp, episodes, alpha, beta, psi=None):
    """Algorithm 2; or Algorithm 1, if `psi` has d features for each of the model's transitions."""
    matrix, horizon = mdp.transitions, mdp.spec.horizon
    model = matrix.indptr, matrix.indices, matrix.data, np.array(mdp.rewards)
    if psi is None:
        return lambda: algorithm_2(*model, horizon, episodes, alpha, beta)
    return lambda: algorithm_1(*model, psi, horizon, episodes, alpha, beta)


@fast
def play(starts, successors, chances, policy, pairs, entries):
    state, n_actions = 0, policy.shape[2]
    for h in range(len(policy)):
        action, left = 0, np.random.random()
        while left > policy[h, state, action] and action + 1 < n_actions:
            action, left = action + 1, left - policy[h, state, action]
        pair = state * n_actions + action
        entry, left = starts[pair], np.random.random()
        while left > chances[entry] and entry + 1 < starts[pair + 1]:
            entry, left = entry + 1, left - chances[entry]
        pairs[h], entries[h], state = pair, entry, successors[entry]


@numba.njit(fastmath=True, inline="always")
def improve(policy, h, state, q, alpha):
    """Returns V."""
    value = total = 0.0
    for a in range(len(q)):
        value += policy[h, state, a] * q[a]
        policy[h, state, a] *= np.exp(alpha * q[a])
        total += policy[h, state, a]
    for a in range(len(q)):
        policy[h, state, a] /= total
    return value


@fast
def algorithm_2(starts, successors, chances, rewards, horizon, episodes, alpha, beta):
    """Each pair lists only the successors that it has shown."""
    n_states, n_actions = rewards.shape
    policy = np.full((horizon, n_states, n_actions), 1 / n_actions)
    counts, tries = np.zeros((horizon, len(chances))), np.zeros((horizon, rewards.size))
    met, stops = np.zeros(counts.shape, np.int32), np.zeros(tries.shape, np.int64) + starts[:-1]
    pairs, entries = np.zeros(horizon, np.int64), np.zeros(horizon, np.int64)
    v, q = np.zeros((horizon + 1, n_states)), np.zeros(n_actions)
    for _ in range(episodes):
        play(starts, successors, chances, policy, pairs, entries)
        for h in range(horizon - 1, -1, -1):
            for state in range(n_states):
                for a in range(n_actions):
                    pair, total = state * n_actions + a, 0.0
                    for entry in range(starts[pair], stops[h, pair]):
                        total += counts[h, entry] * v[h + 1, met[h, entry]]
                    n = tries[h, pair] + 1
                    q[a] = min(rewards[state, a] + total / n + beta / np.sqrt(n), horizon - h)
                v[h, state] = improve(policy, h, state, q, alpha)
            pair, reached, entry = pairs[h], successors[entries[h]], starts[pairs[h]]
            while entry < stops[h, pair] and met[h, entry] != reached:
                entry += 1
            met[h, entry], stops[h, pair] = reached, max(stops[h, pair], entry + 1)
            counts[h, entry] += 1
            tries[h, pair] += 1


@fast
def algorithm_1(starts, successors, chances, rewards, psi, horizon, episodes, alpha, beta):
    (n_states, n_actions), d = rewards.shape, psi.shape[1]
    policy = np.full((horizon, n_states, n_actions), 1 / n_actions)
    inverses, moments = np.zeros((horizon, d, d)) + np.eye(d), np.zeros((horizon, d))
    pairs, entries = np.zeros(horizon, np.int64), np.zeros(horizon, np.int64)
    v, q = np.zeros((horizon + 1, n_states)), np.zeros(n_actions)
    phi, scaled = np.zeros((rewards.size, d)), np.zeros((rewards.size, d))
    for _ in range(episodes):
        play(starts, successors, chances, policy, pairs, entries)
        for h in range(horizon - 1, -1, -1):
            phi[:] = 0
            for pair in range(len(phi)):
                for entry in range(starts[pair], starts[pair + 1]):
                    value = v[h + 1, successors[entry]]
                    for i in range(d):
                        phi[pair, i] += psi[entry, i] * value
            np.dot(phi, inverses[h], scaled)
            for state in range(n_states):
                for a in range(n_actions):
                    pair, mean, square = state * n_actions + a, rewards[state, a], 0.0
                    for i in range(d):
                        mean += scaled[pair, i] * moments[h, i]
                        square += scaled[pair, i] * phi[pair, i]
                    q[a] = min(max(mean + beta * np.sqrt(max(square, 0)), 0), horizon - h)
                v[h, state] = improve(policy, h, state, q, alpha)
            x, image = phi[pairs[h]], scaled[pairs[h]]
            inverses[h] -= np.outer(image, image / (1 + x @ image))
            moments[h] += x * v[h + 1, successors[entries[h]]]

"""Built-in problems of operations research. Each is an `MDP`, and its `Events` to learn it with."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._models.events import Events
from .._models.mdp import MDP
from .._support import checks, memory, seeds
from .._support.types import Floats, Horizon

_WORTH_COMPILING = 500_000  # outcomes
_TAIL = 1e-6  # of a Poisson demand, which is lumped into the largest one


def lost_sales(
    lead: int = 2,
    horizon: Horizon = 30,
    *,
    mean: float = 5.0,
    penalty: float = 9.0,
    discount: float = 1.0,
) -> tuple[MDP, Events]:
    """An inventory whose orders take `lead` periods to arrive (Zipkin, 2008).

    A state is the stock and the orders on their way, and starts empty. Demand is Poisson. An item
    left over costs 1, and a sale pays the `penalty` that it avoids. So demand beyond the stock is
    never seen. Orders are capped where no optimal policy would go further.
    """
    lead, penalty = checks.integer("lead", lead), checks.positive("penalty", penalty)
    demand, service = _poisson(checks.positive("mean", mean)), penalty / (penalty + 1)
    most, room = (int(_poisson(n * mean).cumsum().searchsorted(service)) for n in (1, lead + 1))

    def step(state: Any, order: int, asked: int) -> tuple[Any, float]:
        pipeline, left = state + (order,), max(state[0] - asked, 0)  # noqa: RUF005 - for Numba
        return (left + pipeline[1],) + pipeline[2:], penalty * (state[0] - left) - left  # noqa: RUF005

    def orders(state: Any) -> Any:
        return np.arange(min(most, room - sum(state)) + 1)

    states = min((room + 1) * (most + 1) ** (lead - 1), math.comb(room + lead, lead))
    step, orders = _fit_for(states * (most + 1), len(demand), step, orders)
    shop = Events(step, range(len(demand)), orders, (0,) * lead, max_states=states)
    return shop.model(demand, horizon, discount), shop


def queues(
    n_queues: int = 3,
    room: int = 20,
    horizon: Horizon = 60,
    *,
    discount: float = 1.0,
    seed: seeds.Seed = 0,
) -> tuple[MDP, Events]:
    """One server chooses which queue to serve. They start half full, and each job's wait costs.

    The events are an arrival at each queue, a departure, and nothing. Their chances depend on the
    queue in service. Rates and costs are drawn from `seed`.
    """
    n, room = checks.integer("n_queues", n_queues), checks.integer("room", room)
    rng, sizes = seeds.generator(seed), (room + 1,) * n
    memory.require(float(room + 1) ** n * n * (n + 4), "The queues")
    arrivals, services = rng.dirichlet(np.full(n, 5)) / 3, rng.uniform(0.15, 0.65, n)
    chances = np.column_stack([np.tile(arrivals, (n, 1)), services, 2 / 3 - services])
    lengths = np.indices(sizes, np.int32).reshape(n, -1).T
    numbers, strides = np.arange(len(lengths), dtype=np.int32), (room + 1) ** np.arange(n)[::-1]
    successors = np.tile(numbers[:, None, None], (1, n, n + 2))
    successors[:, :, :n] += (strides * (lengths < room)).astype(np.int32)[:, None]
    successors[:, :, n] -= (strides * (lengths > 0)).astype(np.int32)
    rewards = np.broadcast_to(-(lengths @ rng.uniform(1, 2, n))[:, None, None], successors.shape)
    law, start = np.broadcast_to(np.arange(n), lengths.shape), int(strides.sum()) * (room // 2)
    server = Events.from_arrays(successors, rewards, law=law, initial=start)
    return server.model(chances, horizon, discount), server


def pricing(
    stock: int = 50,
    horizon: Horizon = 20,
    *,
    prices: Sequence[float] = (3, 5, 7, 9, 11, 13),
    discount: float = 1.0,
    seed: seeds.Seed = 0,
) -> tuple[MDP, Events]:
    """Sell a stock by a deadline. The state is what is left, and the action a price.

    Each price has a Poisson demand of its own, drawn from `seed` around a falling curve. What one
    price shows says nothing about another, so a greedy learner locks in.
    """
    stock, levels = checks.integer("stock", stock), checks.floats("prices", prices)
    memory.require(200 * stock * levels.size, "The stock")
    means = (
        7 * np.exp(-levels / levels.mean()) * seeds.generator(seed).uniform(0.7, 1.4, levels.size)
    )
    top = len(_poisson(means.max())) - 1

    def step(left: int, price: float, asked: int) -> tuple[int, float]:
        return max(left - asked, 0), price * min(left, asked)

    market = Events(step, range(top + 1), prices, stock, law=lambda left, price: price)
    return market.model([_poisson(mean, top) for mean in means], horizon, discount), market


def _poisson(mean: float, top: int | None = None) -> Floats:
    """The chances of 0 to `top`, the last with the whole tail."""
    from scipy.special import pdtr  # imported here to keep start-up quick

    below = pdtr(np.arange(int(mean + 10 * math.sqrt(mean)) + 10 if top is None else top), mean)
    return np.diff(below[below < 1 - _TAIL] if top is None else below, prepend=0, append=1)


def _fit_for(pairs: int, n_events: int, *functions: Callable[..., Any]) -> Any:
    memory.require(pairs * (n_events / 2 + 6), "The model")
    if pairs * n_events < _WORTH_COMPILING:
        return functions
    import numba

    return map(numba.njit, functions)

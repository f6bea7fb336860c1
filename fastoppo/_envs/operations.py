"""Built-in problems of operations research. Each is an `MDP`, and its `Events` to learn it with."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._models.events import Events
from .._models.mdp import MDP
from .._support import checks, memory, seeds
from .._support.types import Floats, Horizon

_WORTH_COMPILING = 500_000  # outcomes
_SUNSHINE = [1, 0, 0], [0.8, 0.2, 0], [0.5, 0.35, 0.15]  # at night, by day and around noon
_TAIL = 1e-6  # of a Poisson demand, which is lumped into the largest one


class _Inventory(NamedTuple):
    lost: int
    stock: int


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
    never seen. Orders are capped where no optimal policy would go further. The metrics are the
    "lost" demand and the "stock" left at night.
    """
    lead, penalty = checks.integer("lead", lead), checks.positive("penalty", penalty)
    demand, service = _poisson(checks.positive("mean", mean)), penalty / (penalty + 1)
    most, room = (int(_poisson(n * mean).cumsum().searchsorted(service)) for n in (1, lead + 1))

    def step(state: Any, order: int, asked: int) -> tuple[Any, ...]:
        pipeline, left = state + (order,), max(state[0] - asked, 0)  # noqa: RUF005 - for Numba
        following, sold = (left + pipeline[1],) + pipeline[2:], state[0] - left  # noqa: RUF005
        return following, penalty * sold - left, _Inventory(asked - sold, left)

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

    The events are an arrival at each queue, a departure, and nothing. Their probabilities depend on
    the queue in service. Rates and costs are drawn from `seed`. The metrics are the jobs "waiting",
    and those "rejected" by a full queue.
    """
    n, room = checks.integer("n_queues", n_queues), checks.integer("room", room)
    rng, sizes = seeds.generator(seed), (room + 1,) * n
    memory.require(float(room + 1) ** n * n * (n + 4), "The queues")
    arrivals, services = rng.dirichlet(np.full(n, 5)) / 3, rng.uniform(0.15, 0.65, n)
    probabilities = np.column_stack([np.tile(arrivals, (n, 1)), services, 2 / 3 - services])
    lengths = np.indices(sizes, np.int32).reshape(n, -1).T
    numbers, strides = np.arange(len(lengths), dtype=np.int32), (room + 1) ** np.arange(n)[::-1]
    successors = np.tile(numbers[:, None, None], (1, n, n + 2))
    successors[:, :, :n] += (strides * (lengths < room)).astype(np.int32)[:, None]
    successors[:, :, n] -= (strides * (lengths > 0)).astype(np.int32)
    rewards = np.broadcast_to(-(lengths @ rng.uniform(1, 2, n))[:, None, None], successors.shape)
    law, start = np.broadcast_to(np.arange(n), lengths.shape), int(strides.sum()) * (room // 2)
    full = np.pad(lengths == room, [(0, 0), (0, 2)])[:, None]
    metrics = {"waiting": lengths.sum(axis=1)[:, None, None], "rejected": full}
    metrics = {name: np.broadcast_to(x, successors.shape) for name, x in metrics.items()}
    server = Events.from_arrays(successors, rewards, law=law, initial=start, metrics=metrics)
    return server.model(probabilities, horizon, discount), server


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


def battery(
    prices: ArrayLike, levels: int = 9, *, power: int = 2, efficiency: float = 0.95
) -> tuple[MDP, Events, Floats]:
    """A battery beside a solar panel buys and sells electricity, for one day an episode.

    A state is the hour and the level, and starts empty. An action charges up to `power` units, or
    discharges them. The events are the units that the sun adds, whose law follows the hour.

    Args:
        prices: (days, hours) prices of a unit. The model's own reward is that of their mean. Each
            day's (S, A) rewards are returned third, as `adversaries.Cycle` takes them.
        levels: of the charge, the empty one included.
        power: the most units an hour.
        efficiency: the share that is left of a unit, on its way in and again on its way out.
    """
    days, top = checks.floats("prices", prices), checks.integer("levels", levels, 2) - 1
    if days.ndim != 2 or not days.size:
        raise ValueError(f"prices: expected shape (days, hours), got {days.shape}")
    checks.finite("prices", days, ["day", "hour"])
    hours, power = days.shape[1], checks.integer("power", power)
    efficiency = checks.real("efficiency", efficiency, 1e-3, 1)

    def step(state: Any, charge: int, sun: int) -> tuple[Any, float]:
        return ((state[0] + 1) % hours, min(state[1] + charge + sun, top)), 0.0

    def charges(state: Any) -> range:
        return range(max(-power, -state[1]), min(power, top - state[1]) + 1)

    def daylight(state: Any, charge: int) -> int:
        from_noon = abs((state[0] + 0.5) / hours - 0.5) * 24
        return (from_noon < 5) + (from_noon < 2)

    sun: Any = Events(step, range(3), charges, (0, 0), law=daylight)
    charge = np.array(sun.action_labels)
    bought = np.where(charge > 0, charge / efficiency, charge * efficiency)
    tables = -days[:, [hour for hour, _ in sun.state_labels], None] * bought
    moves = sun.model([_SUNSHINE[law] for law in sun.laws], hours).transitions
    most = np.abs(tables).max() or 1
    names: Any = {"state_names": sun.state_labels, "action_names": sun.action_labels}
    mdp = MDP(moves, tables.mean(axis=0), hours, reward_range=(-most, most), **names)
    return mdp, sun, tables


def _poisson(mean: float, top: int | None = None) -> Floats:
    """The probabilities of 0 to `top`, the last with the whole tail."""
    from scipy.special import pdtr  # imported here to keep start-up quick

    below = pdtr(np.arange(int(mean + 10 * math.sqrt(mean)) + 10 if top is None else top), mean)
    return np.diff(below[below < 1 - _TAIL] if top is None else below, prepend=0, append=1)


def _fit_for(pairs: int, n_events: int, *functions: Callable[..., Any]) -> Any:
    memory.require(pairs * (n_events / 2 + 6), "The model")
    if pairs * n_events < _WORTH_COMPILING:
        return functions
    import numba

    return map(numba.njit, functions)

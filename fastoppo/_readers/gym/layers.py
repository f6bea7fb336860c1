"""An environment and the wrappers around it. Old Gym's have the same shape, and pass too."""

import inspect
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from ..._support import extras
from ..._support.types import Horizon


def make(env: Any) -> Any:
    """The environment registered under this id. Anything else is returned as it is."""
    if not isinstance(env, str):
        return env
    gymnasium = extras.load("gymnasium", "gym")
    try:
        return gymnasium.make(env)
    except gymnasium.error.Error as error:
        raise ValueError(f"env: Gymnasium cannot make {env!r}: {error}") from None


def layers(env: Any) -> list[Any]:
    """From the outermost wrapper to the task itself."""
    wraps = getattr(env, "unwrapped", env) is not env
    return [env, *layers(env.env)] if wraps else [env]


def is_a(layer: Any, *names: str) -> bool:
    return any(cls.__name__ in names for cls in type(layer).__mro__)


def title(env: Any) -> str:
    task = layers(env)[-1]
    return str(getattr(getattr(task, "spec", None), "id", None) or type(task).__name__)


def has(layer: Any, name: str) -> bool:
    """Of its own: old wrappers pass any attribute on."""
    return inspect.getattr_static(layer, name, None) is not None


@contextmanager
def one_of(env: Any) -> Iterator[Any]:
    """One environment of a vector, to look at. Those in other processes are out of sight."""
    task = layers(env)[-1]
    if is_a(task, "AsyncVectorEnv"):
        with closing(task.env_fns[0]()) as twin:
            yield twin
    else:
        yield task.envs[0] if is_a(task, "SyncVectorEnv") else env


def time_limit(env: Any) -> int | None:
    """The tightest among the wrappers."""
    task = layers(env)[-1]
    if is_a(task, "VectorEnv"):
        return getattr(task.spec, "max_episode_steps", None)
    limits = [layer._max_episode_steps for layer in layers(env) if is_a(layer, "TimeLimit")]
    return min((int(limit) for limit in limits if limit is not None), default=None)


def horizon_of(env: Any, horizon: Horizon | None) -> Horizon:
    """`horizon` if given, else the time limit."""
    if horizon is None and (horizon := time_limit(env)) is None:
        raise ValueError(f"horizon: {title(env)} has no time limit, so give a horizon")
    return horizon

"""An environment and the wrappers around it. Old Gym's have the same shape, and pass too."""

from typing import Any

from ..._support import extras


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


def time_limit(env: Any) -> int | None:
    """The tightest among the wrappers."""
    task = layers(env)[-1]
    if is_a(task, "SyncVectorEnv"):
        return time_limit(task.envs[0])
    if is_a(task, "VectorEnv"):
        spec = task.get_attr("spec")[0] if hasattr(task, "get_attr") else task.spec
        return getattr(spec, "max_episode_steps", None)
    limits = [layer._max_episode_steps for layer in layers(env) if is_a(layer, "TimeLimit")]
    return min((int(limit) for limit in limits if limit is not None), default=None)


def horizon_of(env: Any, horizon: int | None) -> int:
    """`horizon` if given, else the time limit."""
    if horizon is None and (horizon := time_limit(env)) is None:
        raise ValueError(f"horizon: {title(env)} has no time limit, so give a horizon")
    return horizon

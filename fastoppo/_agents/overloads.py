"""Agents as arguments of a user's `numba.njit` function, with `act`, `observe` and `update`.

Numba imports this module before it first compiles, through its `numba_extensions` entry point.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import (
    NativeValue,
    box,
    intrinsic,
    models,
    overload_method,
    register_jitable,
    register_model,
    typeof_impl,
    unbox,
)

from .._native.numba_bridge import external
from ..kernels._overloads import _at, _plain
from .agent import Agent
from .handle import ADDRESSES, Handle

_act = external("agent_act", ADDRESSES["act"], "n", "pnn")
_observe = external("agent_observe", ADDRESSES["observe"], "i", "ppnpnpni")
_update = external("agent_update", ADDRESSES["update"], "i", "ppnpnppn")


def register() -> None:
    """The entry point. Importing this module has done the work, for the kernels too."""


class AgentType(types.Type):
    """Its value is a pointer to a `Handle`, which lives until the outermost call returns."""

    def __init__(self) -> None:
        super().__init__("fastoppo.Agent")


register_model(AgentType)(models.OpaqueModel)
typeof_impl.register(Agent)(lambda agent, context: AgentType())


@unbox(AgentType)
def _unbox(kind: Any, agent: Any, c: Any) -> Any:
    make = c.pyapi.unserialize(c.pyapi.serialize_object(Handle))
    handle = c.pyapi.call_function_objargs(make, [agent])
    c.pyapi.decref(make)

    def close() -> None:
        with cgutils.if_likely(c.builder, cgutils.is_not_null(c.builder, handle)):
            with c.pyapi.err_push(keep_new=True):
                c.pyapi.decref(c.pyapi.call_method(handle, "close"))
            c.pyapi.decref(handle)

    return NativeValue(handle, is_error=cgutils.is_null(c.builder, handle), cleanup=close)


@box(AgentType)
def _box(kind: Any, handle: Any, c: Any) -> Any:
    return c.pyapi.object_getattr_string(handle, "agent")


@intrinsic
def _address(context: Any, agent: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(arguments[0], context.get_value_type(types.intp))

    return types.intp(agent), generate


@intrinsic
def _checked(context: Any, result: Any, arrays: Any) -> Any:
    """Pass on the Python exception that goes with a result of −1. It takes the arrays to keep them
    alive: Numba frees one after its last use."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with cgutils.if_unlikely(builder, cgutils.is_neg_int(builder, arguments[0])):
            context.call_conv.return_exc(builder)
        return arguments[0]

    return result(result, arrays), generate


def _are_indices(*arrays: Any) -> bool:
    return all(
        isinstance(x, types.Array) and x.ndim == 1 and isinstance(x.dtype, types.Integer)
        for x in arrays
    )


@overload_method(AgentType, "act", strict=False)
def _compile_act(agent: Any, h: Any, state: Any) -> Any:
    if isinstance(h, types.Integer) and isinstance(state, types.Integer):
        return lambda agent, h, state: _checked(_act(_address(agent), h, state), ())
    return None


@register_jitable
def _flag(terminated: Any) -> int:
    return -1 if terminated is None else int(terminated)


@overload_method(AgentType, "observe", strict=False)
def _compile_observe(
    agent: Any, states: Any, actions: Any, rewards: Any, terminated: Any = None
) -> Any:
    def body(agent: Any, states: Any, actions: Any, rewards: Any, terminated: Any = None) -> None:
        x, a, r = _plain(states, np.int64), _plain(actions, np.int64), _plain(rewards, np.float64)
        done = _observe(
            _address(agent), _at(x), len(x), _at(a), len(a), _at(r), len(r), _flag(terminated)
        )
        _checked(done, (x, a, r))

    return body if _are_indices(states, actions) and getattr(rewards, "ndim", 0) == 1 else None


@overload_method(AgentType, "update", strict=False)
def _compile_update(agent: Any, states: Any, actions: Any, reward: Any = None) -> Any:
    def same(agent: Any, states: Any, actions: Any, reward: Any = None) -> None:
        x, a = _plain(states, np.int64), _plain(actions, np.int64)
        _checked(_update(_address(agent), _at(x), len(x), _at(a), len(a), 0, _at(x), 0), (x, a))

    def shown(agent: Any, states: Any, actions: Any, reward: Any = None) -> None:
        x = _plain(states, np.int64)
        a = _plain(actions, np.int64)
        table = _plain(reward, np.float64)
        shape = np.array(reward.shape, np.int64)
        done = _update(
            _address(agent), _at(x), len(x), _at(a), len(a), _at(table), _at(shape), len(shape)
        )
        _checked(done, (x, a, table, shape))

    if not _are_indices(states, actions):
        return None
    return (
        shown if isinstance(reward, types.Array) else same if reward in (None, types.none) else None
    )

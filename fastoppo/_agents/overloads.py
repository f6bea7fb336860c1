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
    make_attribute_wrapper,
    models,
    overload_method,
    register_jitable,
    register_model,
    unbox,
)

from .._native.numba_bridge import external
from ..kernels._overloads import _at, _plain
from .handle import ADDRESSES, Handle

_act = external("agent_act", ADDRESSES["act"], "n", "pnn")
_observe = external("agent_observe", ADDRESSES["observe"], "i", "ppnpnpni")
_update = external("agent_update", ADDRESSES["update"], "i", "ppnpnppn")


def register() -> None:
    """The entry point. Importing this module has done the work, for the kernels too."""


class AgentType(types.Type):
    """Its value is the address of a `Handle`, which Numba's reference count keeps alive."""

    def __init__(self) -> None:
        super().__init__("fastoppo.AgentHandle")


@register_model(AgentType)
class _AgentModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        members = [("meminfo", types.MemInfoPointer(types.voidptr)), ("address", types.intp)]
        super().__init__(manager, kind, members)


make_attribute_wrapper(AgentType, "address", "_address")


@unbox(AgentType)
def _unbox(kind: Any, agent: Any, c: Any) -> Any:
    make = c.pyapi.unserialize(c.pyapi.serialize_object(Handle))
    handle = c.pyapi.call_function_objargs(make, [agent])
    c.pyapi.decref(make)
    value = cgutils.create_struct_proxy(kind)(c.context, c.builder)
    with cgutils.if_likely(c.builder, cgutils.is_not_null(c.builder, handle)):
        data = c.builder.bitcast(handle, cgutils.voidptr_t)
        value.meminfo = c.pyapi.nrt_meminfo_new_from_pyobject(data, handle)
        value.address = c.builder.ptrtoint(handle, cgutils.intp_t)
        c.pyapi.decref(handle)
    return NativeValue(value._getvalue(), is_error=cgutils.is_null(c.builder, handle))


@box(AgentType)
def _box(kind: Any, value: Any, c: Any) -> Any:
    handle = c.builder.inttoptr(c.builder.extract_value(value, 1), c.pyapi.pyobj)
    agent = c.pyapi.object_getattr_string(handle, "agent")
    c.context.nrt.decref(c.builder, kind, value)
    return agent


@intrinsic
def _checked(context: Any, result: Any, arrays: Any) -> Any:
    """Pass on the Python exception that goes with a result of −1. It takes the agent and the arrays
    to keep them alive: Numba frees one after its last use."""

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
        return lambda agent, h, state: _checked(_act(agent._address, h, state), agent)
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
            agent._address, _at(x), len(x), _at(a), len(a), _at(r), len(r), _flag(terminated)
        )
        _checked(done, (agent, x, a, r))

    return body if _are_indices(states, actions) and getattr(rewards, "ndim", 0) == 1 else None


@overload_method(AgentType, "update", strict=False)
def _compile_update(agent: Any, states: Any, actions: Any, reward: Any = None) -> Any:
    def same(agent: Any, states: Any, actions: Any, reward: Any = None) -> None:
        x, a = _plain(states, np.int64), _plain(actions, np.int64)
        _checked(
            _update(agent._address, _at(x), len(x), _at(a), len(a), 0, _at(x), 0), (agent, x, a)
        )

    def shown(agent: Any, states: Any, actions: Any, reward: Any = None) -> None:
        x = _plain(states, np.int64)
        a = _plain(actions, np.int64)
        table = _plain(reward, np.float64)
        shape = np.array(reward.shape, np.int64)
        done = _update(
            agent._address, _at(x), len(x), _at(a), len(a), _at(table), _at(shape), len(shape)
        )
        _checked(done, (agent, x, a, table, shape))

    if not _are_indices(states, actions):
        return None
    return (
        shown if isinstance(reward, types.Array) else same if reward in (None, types.none) else None
    )

"""From format version 3 to today's states."""

from typing import Any

from .._support.stored import State
from . import nodes

_RENAMED = {
    "hope": "stats",
    "effort": "optimism_weight",
    "ripeness": "revisit_weight",
    "doubt": "missing_mass",
    "sightings": "observations",
    "world_generator": "transition_generator",
}


def build(name: str, state: State) -> Any:
    for key in {"learned", "progress"} & set(state):
        state = {**state, key: _renamed(state[key])}
    if name in ("MDP", "Events"):
        state = {**state, "metrics": {}}
    return nodes.build(name, state)


def _renamed(value: Any) -> Any:
    if type(value) is not dict:
        return value
    return {_RENAMED.get(key, key): _renamed(item) for key, item in value.items()}

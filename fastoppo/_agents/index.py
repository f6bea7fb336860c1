"""Which states have a row in the table, and where: a hash table for each step, or one for all."""

from typing import NamedTuple

import numpy as np

from .._models.rewards import layer
from .._support import memory
from .._support.stored import stored
from .._support.types import Integers
from ..kernels._jit import compiled

ABSENT = -1


@stored("index")
class Index(NamedTuple):
    """States take slots in the order of their arrival, and keep them."""

    sizes: Integers  # (1 or H,)
    states: Integers  # (1 or H, capacity) int32: the state in each slot
    buckets: Integers  # (1 or H, a power of two) int32: slot + 1, or 0 if free

    @classmethod
    def empty(cls, layers: int) -> "Index":
        none = np.zeros((layers, 0), np.int32)
        return cls(np.zeros(layers, np.int64), none, none)

    def with_capacity(self, capacity: int) -> "Index":
        n_buckets = 1 << (2 * capacity - 1).bit_length()  # at most half full
        buckets = memory.zeros((len(self.sizes), n_buckets), np.int32)
        index = Index(self.sizes.copy(), memory.enlarged(self.states, 1, capacity), buckets)
        if self.sizes.any():
            _rehash(index)
        return index


@compiled
def _bucket(index: Index, at: int, state: int) -> int:
    """Where the state is, or would go. Fibonacci hashing, then linear probing."""
    mask = index.buckets.shape[1] - 1
    bucket = (state * 0x1E3779B97F4A7C15 >> 29) & mask
    while index.buckets[at, bucket] and index.states[at, index.buckets[at, bucket] - 1] != state:
        bucket = (bucket + 1) & mask
    return bucket


@compiled
def find(index: Index, h: int, state: int) -> int:
    """The state's slot at step h, or ABSENT."""
    at = layer(index.sizes, h)
    return index.buckets[at, _bucket(index, at, state)] - 1


@compiled
def find_all(index: Index, h: int, states: Integers, slots: Integers) -> None:
    for i in range(len(states)):
        slots[i] = find(index, h, states[i])


@compiled
def add(index: Index, h: int, state: int) -> int:
    """Give an absent state the next slot."""
    at = layer(index.sizes, h)
    slot = index.sizes[at]
    index.states[at, slot] = state
    index.buckets[at, _bucket(index, at, state)] = slot + 1
    index.sizes[at] = slot + 1
    return slot


@compiled
def size(index: Index, h: int) -> int:
    return index.sizes[layer(index.sizes, h)]


@compiled
def _rehash(index: Index) -> None:
    for at in range(len(index.sizes)):
        for slot in range(index.sizes[at]):
            index.buckets[at, _bucket(index, at, index.states[at, slot])] = slot + 1

"""Agents to compare OPPO with."""

from ._agents.baselines import (
    LSVIUCB,
    PSRL,
    UCBVI,
    UCRLVTR,
    Ideal,
    NoBonus,
    PolicyIteration,
    QLearning,
)

__all__ = [
    "LSVIUCB",
    "PSRL",
    "UCBVI",
    "UCRLVTR",
    "Ideal",
    "NoBonus",
    "PolicyIteration",
    "QLearning",
]

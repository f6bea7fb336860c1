"""Agents to compare OPPO with."""

from ._agents.baselines import UCBVI, UCRLVTR, Ideal, NoBonus, PolicyIteration

__all__ = ["UCBVI", "UCRLVTR", "Ideal", "NoBonus", "PolicyIteration"]

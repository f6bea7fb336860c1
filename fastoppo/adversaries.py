"""Rules that choose each episode's reward. They run inside the compiled loop."""

from ._models.adversaries import Adaptive, Cycle, Drift, Switch

__all__ = ["Adaptive", "Cycle", "Drift", "Switch"]

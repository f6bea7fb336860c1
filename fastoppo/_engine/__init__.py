"""Compiled learning: the parts of a learner, and the learner that runs them."""

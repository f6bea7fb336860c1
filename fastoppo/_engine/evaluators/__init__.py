"""Optimistic policy evaluation. Each module is one way to estimate P·V with a bonus."""

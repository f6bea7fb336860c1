"""Rewards. Each module is one answer to where the r of Q = r + P·V comes from."""

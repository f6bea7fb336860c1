"""The plumbing of compiled code: vectors, array access, threads and random numbers."""

import os

if (_limit := os.environ.get("FASTOPPO_INSTRUCTIONS", "")) not in (
    "",
    "baseline",
    "avx2",
    "avx512",
):
    raise ValueError(f"FASTOPPO_INSTRUCTIONS: expected baseline, avx2 or avx512, got {_limit!r}")

"""The plumbing of compiled code: vectors, array access, threads and random numbers."""

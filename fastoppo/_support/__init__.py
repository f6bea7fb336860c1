"""Plain-Python helpers that every layer may use."""

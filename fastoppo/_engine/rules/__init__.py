"""Policy improvement. Each module is one way to go from Q to the next policy."""

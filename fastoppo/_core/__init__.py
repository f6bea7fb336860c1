"""Plain data and its checks: specs, transitions, rewards and labels."""

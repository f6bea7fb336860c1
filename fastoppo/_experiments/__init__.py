"""Running agents on models: regret, diagnostics, sweeps, checkpoints and plots."""

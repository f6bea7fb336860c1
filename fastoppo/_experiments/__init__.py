"""Running agents on models: regret, diagnostics, sweeps, plots and output files."""

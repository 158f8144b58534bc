"""The estimation layer: the optimiser, then fits, intervals and diagnostics."""

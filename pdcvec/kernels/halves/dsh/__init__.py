"""The deterministic second half: one pivot for each equation."""

"""The deterministic second half: one pivot for each equation. See `planning.dense.halves.dsh`."""

"""Kernels for the cycles of permutations and the blocks of set partitions."""

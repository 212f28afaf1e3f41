"""Kernels of conditional Poisson sampling."""

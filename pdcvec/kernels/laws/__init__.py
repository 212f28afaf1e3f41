"""Kernels on one-dimensional laws: densities, envelopes, integrals, tables and draws."""

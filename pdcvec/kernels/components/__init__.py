"""Kernels that draw the component sizes of combinatorial structures."""

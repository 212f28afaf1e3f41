"""Kernels for many different problems, which find the tilt of each as they come to it."""

"""Conditional Poisson designs: calibration, tables for drawing, joint probabilities."""

"""Compiled code: random streams, vector maths, and the draw, complete and compact steps."""

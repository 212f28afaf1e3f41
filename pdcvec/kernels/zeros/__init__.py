"""Rows in which coordinates are zero with a positive chance."""

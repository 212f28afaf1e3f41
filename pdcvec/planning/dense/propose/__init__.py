"""Draws the first halves, and runs the rejection loop."""

"""Tables of integers with fixed margins."""

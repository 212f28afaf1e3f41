"""Reductions: equivalent problems that are smaller, or a proof that there is no sample."""

"""Gives a law with no native formula a native envelope: a polynomial on each panel, in logs.

For the density f and its envelope g, log g - slack ≤ log f ≤ log g on each panel, up to rounding.
`survey` chooses the panels, `fit` and `singular` bound f on them, `agreement` checks their masses,
and `envelope` runs these steps. The bounds are measured at nodes, not proved.

Planning and proposals use g as if it were the law. `planning.dense.propose.verdict` then accepts
each finished sample on Π f/g. See "Laws with no formula" in docs/methods.md.
"""

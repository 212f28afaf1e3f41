"""The second halves. Each offers candidates for the problems that it can serve, and no others.

Write f for a column's density, and g ∝ f·exp(-θ·term) for its tilted one, of mass 1. Where the
constraints equal their targets, Π f = exp(tilted.log_factor)·Π g, so both give one conditional law.

Every candidate keeps the same contract: one proposal becomes the accepted sample x with density
Π f(x) / exp(log_scale) on the event. So samples are exact, and each takes on average
exp(log_scale) / evidence proposals. See docs/methods.md, and docs/glossary.md for the words.
"""

from collections.abc import Callable, Iterator

from pdcvec.planning.dense.halves import (
    circle,
    closed,
    digits,
    dsh,
    groups,
    hard,
    patterns,
    sides,
    signs,
    table,
    tested,
    walk,
)
from pdcvec.planning.dense.setting import Candidate, Setting

# The planning that an offer takes. QUICK needs no tilt, and USUAL needs one. COSTLY is worth its
# time only if the plans so far are poor, and LEVELS if they still are. LAST plans many problems.
QUICK, USUAL, COSTLY, LEVELS, LAST = range(5)

# The problems that a half is asked about. ZEROS have columns that may be zero, so no one of those
# can be the pivot of every proposal.
PLAIN, ZEROS, BOTH = 1, 2, 3

HALVES: list[tuple[Callable[[Setting], Iterator[Candidate]], int, int]] = [
    (hard.offer_unconstrained, QUICK, BOTH),
    (dsh.offer_custom, QUICK, BOTH),
    (closed.offer_dirichlet, QUICK, PLAIN),
    (closed.offer_normal, QUICK, PLAIN),
    (closed.offer_sphere, QUICK, PLAIN),
    (signs.offer, QUICK, PLAIN),
    (patterns.offer_only_one, QUICK, ZEROS),
    (dsh.offer_pivots, USUAL, PLAIN),
    (dsh.offer_system, USUAL, PLAIN),
    (digits.offer, USUAL, PLAIN),
    (hard.offer, USUAL, PLAIN),
    (circle.offer, USUAL, PLAIN),
    (sides.offer, USUAL, PLAIN),
    (tested.offer, USUAL, PLAIN),
    (walk.offer, USUAL, ZEROS),
    (tested.offer_forecasts, COSTLY, PLAIN),
    (groups.offer, COSTLY, BOTH),
    (table.offer_tree, COSTLY, PLAIN),
    (table.offer, COSTLY, PLAIN),
    (dsh.offer_search, LEVELS, PLAIN),
    (walk.offer_levels, LEVELS, BOTH),
    (patterns.offer, LAST, ZEROS),
]

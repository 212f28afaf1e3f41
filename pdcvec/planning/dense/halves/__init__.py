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

Offer = Callable[[Setting], Iterator[Candidate]]
HALVES: list[tuple[Offer, int]] = [
    (hard.offer_unconstrained, QUICK),
    (dsh.offer_custom, QUICK),
    (closed.offer_dirichlet, QUICK),
    (closed.offer_normal, QUICK),
    (closed.offer_sphere, QUICK),
    (signs.offer, QUICK),
    (dsh.offer_pivots, USUAL),
    (dsh.offer_system, USUAL),
    (digits.offer, USUAL),
    (hard.offer, USUAL),
    (circle.offer, USUAL),
    (sides.offer, USUAL),
    (tested.offer, USUAL),
    (tested.offer_slacks, COSTLY),
    (tested.offer_forecasts, COSTLY),
    (groups.offer, COSTLY),
    (table.offer_tree, COSTLY),
    (table.offer, COSTLY),
    (walk.offer_levels, LEVELS),
]
# For columns that may be zero. The other halves assume a pivot that can solve in every proposal.
HALVES_FOR_ZEROS: list[tuple[Offer, int]] = [
    (hard.offer_unconstrained, QUICK),
    (dsh.offer_custom, QUICK),
    (patterns.offer_only_one, QUICK),
    (walk.offer, USUAL),
    (tested.offer_forecasts, COSTLY),
    (groups.offer, COSTLY),
    (walk.offer_levels, LEVELS),
    (patterns.offer, LAST),
]

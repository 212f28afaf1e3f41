"""The second halves. Each offers candidates for the problems that it can serve, and no others."""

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

# What it takes to make an offer: no tilt; a tilt; time that only a poor plan repays; many plans.
QUICK, USUAL, COSTLY, LAST = range(4)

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
    (walk.offer_levels, COSTLY),
]
# Where columns may be zero, no coordinate need be able to solve. The others would assume one.
HALVES_FOR_ZEROS: list[tuple[Offer, int]] = [
    (hard.offer_unconstrained, QUICK),
    (dsh.offer_custom, QUICK),
    (patterns.offer_only_one, QUICK),
    (walk.offer, USUAL),
    (tested.offer_forecasts, COSTLY),
    (groups.offer, COSTLY),
    (walk.offer_levels, COSTLY),
    (patterns.offer, LAST),
]

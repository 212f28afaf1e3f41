"""The second halves. Each offers candidates for the problems that it can serve, and no others."""

from collections.abc import Callable, Iterator

from pdcvec.planning.dense.halves import (
    circle,
    digits,
    dirichlet,
    dsh,
    groups,
    hard,
    ladder,
    normal,
    sides,
    signs,
    sphere,
    table,
    tested,
)
from pdcvec.planning.dense.setting import Candidate, Setting

# What it takes to make an offer: no tilt; a tilt; or time that only a poor plan repays.
QUICK, USUAL, COSTLY = range(3)

HALVES: list[tuple[Callable[[Setting], Iterator[Candidate]], int]] = [
    (hard.offer_unconstrained, QUICK),
    (dsh.offer_custom, QUICK),
    (dirichlet.offer, QUICK),
    (normal.offer, QUICK),
    (sphere.offer, QUICK),
    (signs.offer, QUICK),
    (dsh.offer_pivots, USUAL),
    (dsh.offer_system, USUAL),
    (digits.offer, USUAL),
    (hard.offer, USUAL),
    (circle.offer, USUAL),
    (sides.offer, USUAL),
    (tested.offer, USUAL),
    (tested.offer_slacks, COSTLY),
    (groups.offer, COSTLY),
    (table.offer_tree, COSTLY),
    (table.offer, COSTLY),
    (ladder.offer, COSTLY),
]

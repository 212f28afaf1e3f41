"""Partitions whose parts are broken off one after another, each by a binomial draw.

sticks.py and urns.py in planning/labelled/ say why each has its law.
"""

from typing import NamedTuple

from pdcvec.arrays import Words
from pdcvec.kernels.jit import kernel
from pdcvec.kernels.labelled.choice import Choice, next_choice
from pdcvec.kernels.labelled.tally import (
    BUDGET,
    PARTS,
    TOTAL,
    Tally,
    add_part,
    close_partition,
    count_proposal,
    drop_partition,
    wants_more,
)
from pdcvec.kernels.labelled.variates import next_beta_odds, next_binomial


class Sticks(NamedTuple):
    """Pitman(α, θ) partitions of n, given that they have from `fewest` to `most` parts."""

    n: int
    alpha: float
    theta: float
    #: The most parts that the law itself allows: n, or -θ/α if that is positive and smaller.
    species: int
    fewest: int
    most: int


@kernel
def draw_sticks(state: Words, law: Sticks, tally: Tally) -> None:
    """Part j takes the least element left, and each other with a Beta(1 - α, θ + jα) chance.

    A partition may stay open from one call to the next.
    """
    counters = tally.counters
    while wants_more(tally):
        part = counters[PARTS] + 1
        size = law.n - counters[TOTAL]
        if size > 1 and part < law.species:
            odds = next_beta_odds(state, 1 - law.alpha, law.theta + part * law.alpha)
            size = 1 + next_binomial(state, size - 1, odds)
        add_part(tally, size)
        counters[BUDGET] -= 1
        if counters[TOTAL] == law.n or part == law.most:
            count_proposal(tally, 0)
            if counters[TOTAL] == law.n and part >= law.fewest:
                close_partition(tally)
            else:
                drop_partition(tally)


@kernel
def draw_urns(state: Words, n: int, urn_counts: Choice, tally: Tally) -> None:
    """Share n elements among a drawn number of equal urns, and reject if one stays empty."""
    while wants_more(tally):
        urns = next_choice(state, urn_counts)
        count_proposal(tally, urns)
        for later in range(urns - 1, -1, -1):
            left = n - tally.counters[TOTAL]
            # This urn against the `later` ones has the odds 1 / later.
            size = next_binomial(state, left, 1 / later) if later else left
            if size == 0:
                drop_partition(tally)
                break
            add_part(tally, size)
        else:
            close_partition(tally)

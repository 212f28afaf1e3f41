"""Independent parts given their sum, with a randomly chosen part as the pivot.

A partition picks a part of size i as pivot with the chance φ(i) / Σφ. A φ that grows with the size
makes the pivot a large part, whose law is flat, so that the remainder is likely to suit it.
planning/labelled/parts.py states the proposal and the ratio.
"""

from typing import NamedTuple

from pdcvec.arrays import Floats, Words
from pdcvec.kernels.jit import inline, kernel
from pdcvec.kernels.labelled.choice import Choice, next_choice
from pdcvec.kernels.labelled.tally import (
    PARTS,
    TOTAL,
    Tally,
    add_part,
    close_partition,
    count_proposal,
    drop_partition,
    wants_more,
)
from pdcvec.kernels.random import next_uniform


class Parts(NamedTuple):
    """The tables of one problem. Entry i of a table by size is for the size i + 1."""

    n: int
    counts: Choice
    sizes: Choice
    #: φ, by size.
    emphasis: Floats
    #: The tilted weight times φ, over its maximum, by size.
    pivot_weights: Floats
    #: A lower bound on Σφ, for each number of parts from `counts.first`.
    least_emphasis: Floats


@inline
def _propose(state: Words, law: Parts, tally: Tally) -> float:
    """Open a partition, and return its ratio: pivot_weights[pivot - 1]·least / Σφ."""
    count = next_choice(state, law.counts)
    counters = tally.counters
    emphasis = 0.0
    while counters[PARTS] < count - 1:
        size = next_choice(state, law.sizes)
        if counters[TOTAL] + size >= law.n:
            return 0.0
        add_part(tally, size)
        emphasis += law.emphasis[size - 1]
    pivot = law.n - counters[TOTAL]
    if pivot > len(law.pivot_weights):
        return 0.0
    add_part(tally, pivot)
    least = law.least_emphasis[count - law.counts.first]
    return law.pivot_weights[pivot - 1] * least / (emphasis + law.emphasis[pivot - 1])


@kernel
def draw_parts(state: Words, law: Parts, ratios: Floats, tally: Tally) -> None:
    """Draw samples. `ratios` gathers the sum and the maximum of the acceptance ratios."""
    while wants_more(tally):
        ratio = _propose(state, law, tally)
        count_proposal(tally, tally.counters[PARTS] + 1)
        ratios[0] += ratio
        ratios[1] = max(ratios[1], ratio)
        if next_uniform(state) < ratio:
            close_partition(tally)
        else:
            drop_partition(tally)

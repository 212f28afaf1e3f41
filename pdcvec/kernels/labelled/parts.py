"""Independent parts given their sum, with a randomly chosen part as the pivot.

A partition nominates part j as its pivot with probability φ(j) / Σφ. A φ that grows with the size
makes the pivot a large part, whose law is flat, so that the remainder is likely to suit it.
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
    close_row,
    count_proposal,
    drop_row,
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
    """Open a row, and return the probability with which to accept it."""
    count = next_choice(state, law.counts)
    marks, emphasis = tally.marks, 0.0
    while marks[PARTS] < count - 1:
        size = next_choice(state, law.sizes)
        if marks[TOTAL] + size >= law.n:
            return 0.0
        add_part(tally, size)
        emphasis += law.emphasis[size - 1]
    pivot = law.n - marks[TOTAL]
    if pivot > len(law.pivot_weights):
        return 0.0
    add_part(tally, pivot)
    least = law.least_emphasis[count - law.counts.first]
    return law.pivot_weights[pivot - 1] * least / (emphasis + law.emphasis[pivot - 1])


@kernel
def draw_parts(state: Words, law: Parts, ratios: Floats, tally: Tally) -> None:
    """Draw rows. `ratios` gathers the sum and the maximum of the acceptance probabilities."""
    while wants_more(tally):
        ratio = _propose(state, law, tally)
        count_proposal(tally, tally.marks[PARTS] + 1)
        ratios[0] += ratio
        ratios[1] = max(ratios[1], ratio)
        if next_uniform(state) < ratio:
            close_row(tally)
        else:
            drop_row(tally)

"""Pitman partitions by stick breaking.

Proposal: of m elements left, part j takes 1 + Binomial(m - 1, V), with V from Beta(1 - α, θ + jα).
Part j competes with all later ones as in a Pólya urn with those two weights, so this is the
Pitman(α, θ) law itself. It is accepted if it has from `fewest` to `most` parts, which gives that
law conditioned on the range.

See "Stick breaking" in docs/structure-methods.md.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pdcvec.arrays import Words
from pdcvec.kernels.labelled.sticks import Sticks, draw_sticks
from pdcvec.kernels.labelled.tally import Tally
from pdcvec.planning import costs
from pdcvec.planning.labelled.counts import chance_of_counts, count_moments
from pdcvec.planning.labelled.tallied import TalliedProgram
from pdcvec.planning.program import Plan


class StickProgram(TalliedProgram):
    """Breaks off part after part, and rejects a partition whose count is outside a range."""

    def __init__(self, law: Sticks) -> None:
        mean, variance = count_moments(law.n, law.alpha, law.theta)
        below, within = chance_of_counts(mean, variance, np.array([law.fewest - 1, law.most]))
        if law.most == min(law.n, law.species):
            within = 1.0
        acceptance = float(within - below)
        half = "the last part, which takes the elements that are left"
        cost = 1 / acceptance if acceptance > 1e-300 else math.inf
        steps = min(mean, law.most)
        parts = max(steps, law.fewest)
        plan = Plan("sticks", half, proposals_per_sample=cost)
        super().__init__(law.n, plan, parts, steps, costs.STICK_STEP)
        # The number of parts of size i falls as i^-(1 + α).
        distinct = 2 * parts ** (1 / (1 + max(law.alpha, 0)))
        self.entries_per_sample = min(self.entries_per_sample, distinct)
        self._law = law

    def _bind(self, state: Words) -> Callable[[Tally], None]:
        return partial(draw_sticks, state, self._law)

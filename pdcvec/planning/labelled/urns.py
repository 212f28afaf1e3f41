"""Block sizes of set partitions with few blocks, as the contents of urns.

Proposal: draw m from the range of k with a chance ∝ mⁿ / m!, and throw n elements into m equal
urns. It is accepted if no urn is empty. A given set partition into m blocks arises from m! of the
mⁿ throws, so its chance is ∝ (mⁿ / m!)·(m! / mⁿ) = 1: the same for all.

See "Urns" in docs/structure-methods.md.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pdcvec.arrays import Floats, Integers, Words
from pdcvec.kernels.labelled.sticks import draw_urns
from pdcvec.kernels.labelled.tally import Tally
from pdcvec.planning import costs
from pdcvec.planning.labelled.counts import choice_from, likely_counts, weights_from_log_ratios
from pdcvec.planning.labelled.tallied import TalliedProgram
from pdcvec.planning.program import Plan

# A proposal cannot be interrupted.
_MAX_URNS = 2_000_000
# With more empty urns than this on average, too few proposals have none. Both limits only hand
# the problem to another method.
_MAX_EMPTY = 1.0


def urn_weights(n: int, counts: tuple[int, int]) -> tuple[Integers, Floats]:
    """The likely numbers m in a range, and their weights mⁿ / m!.

    The weights are more log-concave than a Poisson law's, so `likely_counts` covers them.
    """
    # The mode solves m log m = n. Newton's method comes down to it from above.
    mode = n + 1.0
    for _ in range(8):
        mode = (n + mode) / (1 + math.log(mode))
    likely = likely_counts(min(max(mode, counts[0]), counts[1]), counts)
    return likely, weights_from_log_ratios(n * np.log1p(1 / likely[:-1]) - np.log(likely[1:]))


class UrnProgram(TalliedProgram):
    """Throws n elements into a number of urns, and rejects unless all are occupied."""

    def __init__(self, n: int, counts: Integers, weights: Floats, acceptance: float) -> None:
        half = "the last urn, which takes the elements that are left"
        urns = float(np.average(counts, weights=weights))
        plan = Plan("urns", half, proposals_per_sample=1 / acceptance)
        super().__init__(n, plan, urns, urns, costs.URN_STEP)
        # Sizes crowd within a few standard deviations of their mean.
        self.entries_per_sample = min(urns, 8 * math.sqrt(n / urns))
        self._urn_counts = choice_from(int(counts[0]), weights)

    def _bind(self, state: Words) -> Callable[[Tally], None]:
        return partial(draw_urns, state, self._n, self._urn_counts)


def plan_urns(n: int, counts: tuple[int, int]) -> UrnProgram | None:
    """The program for a range of numbers of blocks, or None where urns would stay empty."""
    likely, weights = urn_weights(n, counts)
    # The mean number of empty urns, E m·(1 - 1/m)ⁿ. None is empty with about exp(-empty).
    empty = float(np.average(likely * (1 - 1 / likely) ** n, weights=weights))
    if likely[-1] > _MAX_URNS or empty > _MAX_EMPTY:
        return None
    return UrnProgram(n, likely, weights, math.exp(-empty))

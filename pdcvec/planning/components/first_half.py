"""Lays out the sizes that a proposal draws, and models their cost."""

import numpy as np

from pdcvec.arrays import Integers, Mask
from pdcvec.kernels.components.counts import INVERSION, REJECTION, CountLaws
from pdcvec.kernels.components.first_half import FirstHalf
from pdcvec.planning import costs
from pdcvec.planning.components.laws import Laws

# Cells of the guide into the line. It trades memory for search steps, and cannot change the law.
_MAX_GUIDE = 2**20


class Layout:
    """The cheaper way to draw each size: in every proposal (common), or by skipping (rare)."""

    def __init__(self, laws: Laws) -> None:
        ways = laws.ways
        steps = costs.INVERSION_STEP * laws.mean
        # The cost of each size if it is drawn in every proposal, and if it is reached by skipping.
        drawn = np.where(ways == INVERSION, costs.INVERSION + steps, costs.ONE_KIND)
        drawn[ways == REJECTION] = costs.REJECTION
        skipped = costs.RARE_SIZE * laws.hazard + steps
        self._laws = laws
        self._common: Mask = (drawn < skipped) | (laws.hazard > 1)
        self._costs = np.where(self._common, drawn, skipped)
        self._total_cost = float(self._costs.sum())

    def cost(self, second: Integers, points: int) -> float:
        """Modelled nanoseconds for the first half that `without` makes."""
        if points >= 0:
            return costs.RARE_SIZE * points
        return self._total_cost - float(self._costs[second].sum())

    def without(self, second: Integers, points: int) -> tuple[FirstHalf, CountLaws, Integers]:
        """The first half that omits these indices, their laws, and the sizes of the slots.

        Unless `points` is negative, it has that many components, and all sizes lie on the line.
        """
        laws = self._laws
        slotted = self._common & (points < 0)
        slotted[second] = True
        indices = np.flatnonzero(slotted)
        records = laws[indices].records()
        records["slot"] = np.arange(len(records))
        in_second = np.isin(indices, second)
        hazard = np.where(slotted, 0.0, laws.hazard)
        # Extended precision, where there is any, keeps rounding from piling up along the line.
        ends = np.cumsum(hazard, dtype=np.longdouble).astype(float)
        ends = ends[: np.searchsorted(ends, ends[-1]) + 1]
        single = np.ones(len(ends))
        repeatable = (laws.kinds > 1) | (laws.sign > 0)
        skipped = np.flatnonzero(((hazard > 1e-200) & repeatable & ~self._common)[: len(ends)])
        # P(Z = 1 | Z > 0) = m·z / (exp(hazard) - 1).
        single[skipped] = np.exp(laws.log_rate[skipped]) / np.expm1(hazard[skipped])
        scale = min(2 * len(ends), _MAX_GUIDE) / max(ends[-1], 1e-200)
        cells = (ends * scale).astype(np.int64)
        guide = np.searchsorted(cells, np.arange(cells[-1] + 1)).astype(np.uint32)
        first = FirstHalf(records[~in_second], ends, single, guide, float(scale), points)
        return first, records[in_second], laws.sizes[indices]

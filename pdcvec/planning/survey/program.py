"""Draws from a calibrated design: P(s) ∝ ∏ odds over the units of s, with k in each stratum.

That is the law of independent Bernoulli units given their count. Let f_v be the unconditioned law
of the count under node v of a binary tree, and eₘ(j) the sum of ∏ odds over the sets of m units of
a group from its place j onwards. A stratum's top node holds k = `wanted`.

- A node that holds m gives a to its left child with the chance f_left(a)·f_right(m - a) / f_v(m).
- In a group with m units to draw from place i, the next is j with the chance
  (eₘ(j) - eₘ(j + 1)) / eₘ(i) = oddsⱼ·eₘ₋₁(j + 1) / eₘ(i).

Nothing is rejected. The chances telescope to P(the units' pattern) / f_top(k), which is the
conditional law. See "Survey samples" in docs/structure-methods.md.
"""

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.survey.draw import GROUP, SurveyTables, draw_samples
from pdcvec.planning.constant import ConstantSample
from pdcvec.planning.program import STEP_NANOSECONDS, DenseProgram, DenseStep, Plan, Streams
from pdcvec.planning.survey.calibration import Design
from pdcvec.planning.survey.counts import ConditionedCounts
from pdcvec.planning.survey.forest import plant

# Modelled nanoseconds for a unit at each level of the tree where it is alone, and for the rest.
_LEVEL_COST = 10.0
_UNIT_COST = 25.0


def plan_survey(design: Design) -> DenseProgram:
    """The program for a design."""
    return TreeDraw(design) if len(design.uncertain) else ConstantSample(design.certain)


class TreeDraw(DenseProgram):
    """Draws every unit from exact tables, so that no proposal is rejected."""

    def __init__(self, design: Design) -> None:
        self.plan = Plan("table", "every unit, from a tree of the exact laws of the counts")
        sizes, wanted = design.strata
        self.width = int(wanted.sum()) + len(design.certain)
        self.dtype = np.int64
        # Strata may interleave in the frame, and the tree holds the longest first.
        self._needs_sorting = bool((np.diff(design.uncertain) < 0).any())
        lone_levels = np.log2(1 + sizes / GROUP / wanted)
        self.sample_cost = self.width + float(
            np.sum(wanted * (_UNIT_COST + _LEVEL_COST * lone_levels))
        )
        forest = plant(design.strata)
        tree = ConditionedCounts(design.log_odds, design.strata).tree_of_groups()
        odds = forest.on_leaves(np.exp(design.log_odds)).reshape(-1, GROUP)
        self._tables = SurveyTables(
            tree,
            _lone_left(odds, len(tree.fewest) // 2),
            _survival_in_groups(odds, min(GROUP, wanted.max())),
            forest.on_leaves(design.uncertain.astype(np.int32)),
            np.append(design.certain, design.frame_size),
            forest.tops,
            wanted,
        )

    def start(self, streams: Streams) -> DenseStep:
        state = streams.state()
        tables = self._tables
        picks = np.empty(tables.wanted.sum() + 1, np.int64)
        queue = np.empty(4 * len(picks), np.int64)
        most_samples = max(1, int(STEP_NANOSECONDS / self.sample_cost))

        def step(out: Integers) -> tuple[int, int]:
            samples = out[:most_samples]
            draw_samples(state, tables, queue, picks, samples)
            if self._needs_sorting:
                samples.sort(axis=1)
            return len(samples), len(samples)

        return step


def _lone_left(odds: Floats, first_group: int) -> Floats:
    """The left child's share of each node's total odds. `odds` has a row for each group."""
    totals = np.pad(odds.sum(axis=1), (0, first_group - len(odds)))
    shares = np.zeros(first_group)
    while len(totals) > 1:
        left = totals[::2]
        totals = totals[::2] + totals[1::2]
        np.divide(left, totals, out=shares[len(totals) : 2 * len(totals)], where=totals > 0)
    return shares


def _survival_in_groups(odds: Floats, most: int) -> Floats:
    """Row m - 1 is eₘ(j) / eₘ(0) in each group, from eₘ(j) = Σ oddsᵢ·eₘ₋₁(i + 1) over i ≥ j."""
    survival = np.empty((most, *odds.shape))
    after = np.ones_like(odds)
    for sums in survival:
        np.cumsum((odds * after)[:, ::-1], axis=1, out=sums[:, ::-1])
        # A draw compares entries of one row only, so each may be scaled to stay in range.
        sums /= np.where(sums[:, :1] > 0, sums[:, :1], 1.0)
        after[:, :-1] = sums[:, 1:]
        after[:, -1] = 0.0
    return survival.reshape(most, -1)

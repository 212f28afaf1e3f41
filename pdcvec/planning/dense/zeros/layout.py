"""What the levels of a walk share: its order, the count that it carries, and the leading row."""

from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Mask
from pdcvec.errors import NotApplicableError
from pdcvec.kernels.zeros.walk import COLUMN, Walk
from pdcvec.laws.collection import ROUGH
from pdcvec.planning.dense.zeros.problem import Pieces, ZeroProblem
from pdcvec.planning.dense.zeros.reach import lattice_ends, narrowed_ranges

# The most entries in a level's table of ways. A count that needs more is tilted and tested.
_MOST_WAYS = 2**21
NO_ROW = -1


class Layout(NamedTuple):
    problem: ZeroProblem
    #: The same, but with a range for the leading total if that is to be moved.
    widened: ZeroProblem
    walk: Walk
    #: The weight that the walk's odds leave out.
    log_base: float
    #: The row that the walk counts, and the one whose terms make the levels.
    carried: int
    lead: int
    #: The groups that have levels, and may be the pivot.
    leading: Mask
    ranges: Floats
    #: Each row's ends and step, as from `lattice_ends`.
    ends: Floats

    @property
    def is_smooth(self) -> bool:
        """Whether the pivots have densities."""
        return bool((self.problem.records["discrete"][self.leading] == 0).any())

    @property
    def is_curved(self) -> bool:
        return self.lead != NO_ROW and bool(self.problem.rows["curved"][self.lead])

    def pieces(self, low: float, high: float) -> Pieces:
        """The laws with leading terms up to `high` in size. Labels 2 and 3 are above `low`."""
        problem, inner = self.problem, np.full(len(self.leading), np.inf)
        outer, split = np.full(len(inner), np.nan), problem.records["discrete"] != 0
        if self.leading.any():
            powers = problem.records["power"][self.leading] if self.is_curved else 1.0
            sizes = np.array([[low], [high]]) / np.abs(problem.dense[self.lead, self.leading])
            inner[self.leading], outer[self.leading] = sizes ** (1 / powers)
            split = split | (self.leading & self.is_curved)
        apart = split | (low > 0)
        lows = [np.where(split, -inner, np.nan), np.where(split, 0.0, -inner)]
        lows += [np.where(apart, -outer, np.nan), np.where(apart, inner, -outer)]
        highs = [np.zeros(len(inner)), inner, -inner, outer]
        ends = np.maximum(lows, self.ranges[0]), np.minimum(highs, self.ranges[1])
        return problem.pieces(*ends, np.ones(len(inner), bool))


def _carried(problem: ZeroProblem) -> tuple[int, int, int, bool]:
    """The tightest count that fits the table, with its fields of `Walk`."""
    rows = problem.rows
    for row in sorted(
        np.flatnonzero(problem.counting).tolist(), key=lambda k: rows["high"][k] - rows["low"][k]
    ):
        open_ended = bool(rows["high"][row] >= problem.dense[row] @ problem.counts)
        least, most = int(rows["low"][row]), int(rows["low" if open_ended else "high"][row])
        if 2 * (most + 1) * len(problem.group) <= _MOST_WAYS:
            return row, least, most, open_ended
    return NO_ROW, 0, 0, True


def _spreads(layout: Layout) -> Floats:
    """Roughly how widely each group's leading term is spread, given that it is not zero."""
    spreads = np.zeros(len(layout.leading))
    if layout.leading.sum() > 1:
        pieces = layout.pieces(0.0, np.inf)
        np.fmax.at(spreads, pieces.group, np.sqrt(pieces.laws.summarise(ROUGH)["u_variance"]))
        spreads = np.fmin(spreads, 1e300) * np.abs(layout.problem.dense[layout.lead])
    return spreads


def layout_of(problem: ZeroProblem, lead: int, widened: ZeroProblem | None = None) -> Layout:
    """The layout for a leading row, or for `NO_ROW`. A density must lead if one can."""
    leading = np.zeros(len(problem.laws), bool) if lead == NO_ROW else problem.dense[lead] != 0
    smooth = leading & (problem.records["discrete"] == 0)
    (carried, *count), zeros = _carried(problem), problem.zeros
    vanishes = zeros["log_zero"] > -np.inf
    bases = np.where(vanishes, zeros["log_zero"], 0.0)
    layout = Layout(
        problem,
        widened or problem,
        Walk(np.empty(0, COLUMN), *count),  # type: ignore[arg-type]
        float(bases.sum()),
        carried,
        lead,
        smooth if smooth.any() else leading,
        narrowed_ranges(widened or problem),
        lattice_ends(problem),
    )
    held = (layout.ranges[0] >= layout.ranges[1]) & (problem.records["discrete"] == 0)
    if (held := held & problem.may_appear & ~problem.special).any():
        raise NotApplicableError(
            f"the constraints hold coordinate {problem.place(held)} at 0, where its law has no "
            "mass. Beside many point masses, leave it out or make it ZeroInflated"
        )
    # The first term in a level is the pivot, so the widest laws go first.
    order = np.lexsort([-_spreads(layout)[problem.group], vanishes])
    order = order[zeros["log_rest"][order] > -np.inf]
    columns = np.zeros(len(order), COLUMN)
    columns["place"], columns["group"] = order, problem.group[order]
    columns["may_vanish"], columns["log_odds"] = vanishes[order], (zeros["log_rest"] - bases)[order]
    if carried != NO_ROW:
        columns["counted"] = problem.dense[carried, columns["group"]]
    return layout._replace(walk=layout.walk._replace(columns=columns))

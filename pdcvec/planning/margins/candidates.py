"""The candidate bounds for a table: either way round, in any unit. Each has a modelled cost.

Every candidate is exact, so the constants here trade planning time against proposals only.
"""

import math
from functools import cached_property

import numpy as np

from pdcvec.kernels.margins.draw import Recipe
from pdcvec.kernels.margins.remainders import REMAINDER_WORK
from pdcvec.kernels.margins.rows import CELL, CELL_WORK, RowTables
from pdcvec.planning import costs
from pdcvec.planning.margins import grid
from pdcvec.planning.margins.contour import count_points
from pdcvec.planning.margins.needs import Needs, TiltedNeeds
from pdcvec.planning.margins.problem import Layout, Margins, layouts
from pdcvec.planning.margins.product_bound import Style, bound_tables
from pdcvec.planning.program import STEP_NANOSECONDS

MEMORY_BUDGET = 2**29
# In the order of trying. The first serves most tables.
_STYLES = Style(2.0, 2.0), Style(1.2, 0.0), Style(2.7, 6.0)
# What a good bound takes, and how many times more if it must hold for sums that vary.
_USUAL_PROPOSALS, _VARYING_SUMS = 1.5, 2.0
# The log of what a row of n large cells loses to its skewness is about this over n.
_SKEWNESS_LOSS = 0.4
# The units tried give the largest row from 2 to about 16,000 of them.
_UNITS_IN_A_ROW = 2 * 1.3 ** np.arange(35)
# Beyond this many cells no unit gives a sample in reasonable time.
_MOST_CELLS_IN_UNITS = 40_000
# One row cannot be interrupted.
_LONGEST_ROW = 25 * STEP_NANOSECONDS


class Candidate:
    """One candidate: a layout and a unit. `rough` is None for integers that are not split."""

    def __init__(self, layout: Layout, unit: float = 1.0, rough: grid.Rough | None = None) -> None:
        self.layout = layout
        self.unit = unit
        self._rough = rough
        self._styles = list(_STYLES if rough is None else _STYLES[:1])
        self._tilted: TiltedNeeds | None = None
        rows, columns, caps = layout.margins
        widths = np.minimum(columns, caps.max(axis=0)) / unit
        sums = rows[:-1] / unit
        work = CELL_WORK * len(columns) + sums / 2 * np.minimum.outer(sums, widths + 1).sum(axis=1)
        self._longest_row = costs.CONVOLVED * work.max()
        total = work.sum()
        if rough is not None:
            early, late = np.exp(np.minimum(grid.log_losses(layout.margins, rough, unit), 200.0))
            total = _VARYING_SUMS * late * (total + early * REMAINDER_WORK * caps.size)
        if rough is not None or (caps.max() > 1 and rows.mean() > len(columns)):
            total *= math.exp(min(_SKEWNESS_LOSS * len(rows) / len(columns), 200.0))
        #: Modelled nanoseconds for a sample, if the bound turns out well.
        self.hope = _USUAL_PROPOSALS * costs.CONVOLVED * total

    @cached_property
    def _units(self) -> tuple[Margins, Needs]:
        margins = self.layout.margins
        if self._rough is None:
            return margins, Needs(margins)
        return grid.whole_units(margins, self._rough, self.unit)

    def next_cost(self) -> float:
        """Modelled nanoseconds for the next recipe. Infinite if none is left or fits in memory."""
        if not self._styles or self._longest_row > _LONGEST_ROW:
            return math.inf
        (rows, columns, caps), needs = self._units
        # A row of sum r has a variance of about r·(1 + crowding·r).
        crowding = -1 / len(columns) if caps.max() == 1 else np.sum((columns / columns.sum()) ** 2)
        variances = np.maximum(rows * (1 + crowding * rows), 0)
        bent = (variances < len(rows)) & (rows < len(columns)) & needs.fixed
        nodes = np.array(
            [count_points(*pair) // 2 + 2 for pair in zip(variances, bent, strict=True)]
        )
        # Two sets of cells may be alive, beside the arrivals, one row's nodes, and a draw's sums.
        memory = needs.entries * (len(rows) * (2.0 * CELL.itemsize + 8) + 80.0 * nodes.max())
        if memory + 16.0 * len(columns) * rows.max() > MEMORY_BUDGET:
            return math.inf
        entries = needs.entries * len(rows)
        terms = needs.terms()
        cost = costs.BOUND_ROW * len(rows)
        cost += nodes.mean() * (costs.BOUND_NODE * entries + costs.BOUND_TERM * terms)
        if self._tilted is None:
            cost += costs.TILTED_ROW * len(rows) + costs.TILTED_TERM * terms
        if not needs.fixed:
            cost += costs.GRID_CELL * caps.size
        return float(cost)

    def next_recipe(self) -> tuple[Recipe, float]:
        """What the kernel needs, and the log of the bound on the number, or volume, of tables."""
        (margins, places), (units, needs) = self.layout, self._units
        self._tilted = self._tilted or TiltedNeeds(needs)
        bound = bound_tables(self._tilted, self._styles.pop(0))
        if needs.fixed:
            remainders, log_bound = grid.no_grid(margins, needs, bound)
        else:
            remainders, log_bound = grid.tilted_grid(margins, self.unit, needs, bound)
        tables = RowTables(units.caps, needs.starts[needs.kind_of], bound.cells)
        return Recipe(remainders, tables, places), log_bound

    def release(self) -> None:
        """Free the memory of the tilts, which the next recipe would then fit again."""
        self._tilted = None


def attempts(margins: Margins) -> list[Candidate]:
    """For each way round: the table as it stands, its best unit, and some finer ones."""
    both = layouts(margins)
    candidates = [Candidate(layout) for layout in both if margins.integer]
    small = margins.integer and margins.highest().mean() <= 2
    if small or margins.caps.size > _MOST_CELLS_IN_UNITS:
        return candidates
    for layout in both:
        rough = grid.rough_cells(layout.margins)
        largest = layout.margins.rows[0]
        units = {grid.fitted_unit(layout.margins, largest / count) for count in _UNITS_IN_A_ROW}
        coarse = [
            Candidate(layout, unit, rough) for unit in sorted(units) if unit > margins.integer
        ]
        for _ in range(3):
            if coarse:
                candidates.append(min(coarse, key=lambda attempt: attempt.hope))
                coarse = [attempt for attempt in coarse if attempt.unit < candidates[-1].unit / 1.6]
    return candidates

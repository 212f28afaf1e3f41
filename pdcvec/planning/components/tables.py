"""The second half that is a table of a block of sizes' exact law.

The first half draws the sizes outside the block. What it leaves of the total, and if `paired` of
the number of components, names a cell. The ratio is masses[-1, cell] / peak, which is
P(the block supplies that cell) over its maximum. The block's multiplicities are then drawn given
the cell, so the two halves together have the conditional law (see engine.py).

If the block holds every size there is no first half and no such test. A `paired` table then draws
the number k with a chance ∝ P(total = n, number = k)·exp(-count_tilt·k).

See "Second halves" in docs/structure-methods.md.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pdcvec.arrays import Integers
from pdcvec.kernels.components.counts import GEOMETRIC
from pdcvec.kernels.components.draw import TABLE
from pdcvec.kernels.components.table import fill_table
from pdcvec.planning import costs
from pdcvec.planning.components.laws import Laws
from pdcvec.planning.components.problem import CUT, SizeSpan
from pdcvec.planning.components.second_halves import NO_TABLE, Completion, most_variable
from pdcvec.planning.components.tilt import spread_given_number

# The most sizes in a block. Like the budgets, it limits planning and cannot change the law.
_MAX_BLOCK = 4096
# Cells, and multiplications to fill them. A table of the whole problem may take more, since no
# long list of sizes stands beside it and it cannot fail.
_BUDGET, _WHOLE_BUDGET = (2**23, 3e8), (3 * 2**23, 2e9)
# Masses are built up from p(0), which must not underflow.
_MAX_HAZARD = 500.0
# Above this, terms lost to underflow do not matter.
_LEAST_MASS = 1e-280
# A subnormal mass times a ratio above one half stays as it is, and would never reach zero.
_NEARLY_SUBNORMAL = 1e-307
# A table this small stays in the cache, which lowers its modelled cost.
_CACHED_CELLS = 2**17
# The slopes that `_reach` tries, as shares of the steepest. Each gives a valid bound.
_CHERNOFF_SHARES = np.concatenate([[0.95, 0.85, 0.7], 0.5 ** np.arange(1, 16)])


def _reach(laws: Laws, steps: Integers, limit: int) -> int:
    """A value t that S = Σ step·Z exceeds with a chance below exp(-CUT), or `limit` if less.

    By Chernoff, P(S > t) ≤ exp(log_moment - slope·t), with log_moment = log E exp(slope·S).
    """
    moving = steps > 0
    laws = laws[moving]
    steps = steps[moving]
    if len(laws) == 0:
        return 0
    steepest = 8 / steps.min()
    if laws.sign > 0:
        steepest = min(steepest, np.min(-laws.log_z / steps))
    else:
        limit = int(min(limit, np.sum(laws.kinds * steps)))
    slopes = steepest * _CHERNOFF_SHARES
    log_moments = laws.tilted(slopes[:, None] * steps).hazard.sum(axis=1) - laws.hazard.sum()
    return int(min(limit, np.min((log_moments + CUT) / slopes) + 1))


@dataclass(frozen=True)
class TableDesign:
    """A table before it is filled. The gain of its completion is an estimate."""

    completion: Completion
    block: Laws
    shape: tuple[int, int, int]
    #: Modelled nanoseconds to fill it.
    build_cost: float
    #: The only cells that are ever asked for, if the block is the whole problem.
    cells: tuple[Integers, Integers] | None
    count_tilt: float

    def build(self) -> Completion | None:
        """The completion with its table and its true gain. None if the event underflows."""
        table = self.completion.table._replace(masses=np.zeros(self.shape))
        negligible = math.exp(-CUT - 20) if self.cells is None else _NEARLY_SUBNORMAL
        fill_table(table, self.block.records(), negligible)
        if self.cells is None:
            peak = float(table.masses[-1].max())
            table = table._replace(peak=peak)
            return replace(self.completion, table=table, log_gain=-math.log(peak))
        numbers = self.cells[0]
        log_factors = -self.count_tilt * numbers
        weights = np.cumsum(table.masses[-1][self.cells] * np.exp(log_factors - log_factors.max()))
        if weights[-1] < _LEAST_MASS:
            return None
        return replace(self.completion, table=table._replace(numbers=weights / weights[-1]))


def _estimate_log_gain(block: Laws, counted: int, unit: int) -> float:
    """-log peak ≈ Σ ½·log(1 + 2π·variance) over the table's axes, by the normal approximation.

    It is capped by Σ ½·log(1 + 4π·Var Zᵢ), as if every outcome had a cell of its own.
    """
    if counted:
        variances = [block.variance.sum(), spread_given_number(block)[1] / unit**2]
    else:
        variances = [np.sum(block.variance * (block.sizes / unit) ** 2)]
    normal = sum(0.5 * math.log1p(2 * math.pi * variance) for variance in variances)
    return min(normal, 0.5 * float(np.log1p(4 * math.pi * block.variance).sum()))


def _design(window: SizeSpan, n: int, indices: Integers, paired: bool) -> TableDesign | None:
    """The shape and the costs of a table for these sizes, or None if it is over budget."""
    block = window.laws[indices]
    counted = int(paired)
    whole = window.whole and len(block) == len(window.laws)
    base = int(block.sizes[0]) * counted
    unit = int(np.gcd.reduce(block.sizes - base)) or 1
    shifts = (block.sizes - base) // unit
    numbers = window.numbers if window.numbers and paired else range(1)
    # Even if the first half has all its components at the smallest size, this much is left at most.
    number, excess = numbers[-1], (n - numbers[0] * int(window.laws.sizes[0])) // unit
    if not whole:
        number = _reach(block, np.full(len(block), counted), number)
        excess = _reach(block, shifts, min(excess, number * int(shifts[-1])) if counted else excess)
    shape = len(block) + 1, number + 1, excess + 1
    terms = np.minimum(excess // np.maximum(shifts, 1) + number * (shifts == 0), block.most(n))
    terms = np.minimum(terms, 200 + block.mean + 100 * np.sqrt(block.variance))
    work = shape[1] * shape[2] * float(np.where(block.ways == GEOMETRIC, 8, 4 + terms / 2).sum())
    max_cells, max_work = _WHOLE_BUDGET if whole else _BUDGET
    if math.prod(shape) > max_cells or work > max_work or block.hazard.max() > _MAX_HAZARD:
        return None
    size_cost = costs.CACHED_SIZE if math.prod(shape) < _CACHED_CELLS else costs.UNCACHED_SIZE
    completion = Completion(
        "table",
        f"a table of the exact law of {len(block):,} sizes",
        TABLE,
        indices,
        math.inf if whole else _estimate_log_gain(block, counted, unit),
        test_cost=20.0,
        finish_cost=size_cost * len(block) + costs.COMPONENT * float(block.mean.sum()),
        paired=paired,
        table=NO_TABLE._replace(shifts=shifts, counted=counted, base=base, unit=unit),
    )
    cells = (np.array(numbers), (n - np.array(numbers) * base) // unit) if whole else None
    return TableDesign(completion, block, shape, work / 2, cells, window.tilt.per_component)


def table_designs(window: SizeSpan, n: int, paired: bool) -> Iterator[TableDesign]:
    """Tables over ever larger blocks of the most variable sizes, as far as the budgets allow."""
    ranked = most_variable(window.laws, _MAX_BLOCK)
    length = 1
    while length < len(ranked):
        length = min(length + (length + 1) // 2, len(ranked))
        design = _design(window, n, np.sort(ranked[:length]), paired)
        if design is not None:
            yield design
        elif length < len(ranked) == len(window.laws):
            # The table of all sizes has a larger budget, so go straight to it.
            length = len(ranked) - 1
        else:
            return

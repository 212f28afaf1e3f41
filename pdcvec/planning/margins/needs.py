"""What the columns still need when a row is reached, and the tilts that make each row typical.

w and F are those of `product_bound`. The tilts and the shares set only the cost.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.margins.columns import Cells, weigh_cells
from pdcvec.planning.margins.problem import Margins, alike_columns

# Tilts only set the cost, so they are fitted until each row is this many deviations from its sum.
_CLOSE_ENOUGH = 0.03
_MOST_SWEEPS, _MOST_HALVINGS = 20, 16


class Weighed(NamedTuple):
    """A row's cells, and for each entry: log F, the need's chance, and E x, E x², E x³."""

    cells: Cells
    log_totals: Floats
    shares: Floats
    moments: Floats


class Usual(NamedTuple):
    """For sums that vary: the rows' means, the columns' modes, and labels that split kinds."""

    rows: Floats
    columns: Integers
    labels: Integers


class Needs:
    """Columns with the same sums and caps are of one kind, which has an entry for each need.

    Where the sums vary from one proposal to the next, `margins` holds the largest.
    """

    def __init__(self, margins: Margins, usual: Usual | None = None) -> None:
        self.fixed = usual is None
        usual = usual or Usual(margins.rows, margins.columns, margins.columns)
        self.rows, columns, labels = usual
        caps = np.minimum(margins.caps, margins.columns)
        self.kind_of = alike_columns(np.vstack([margins.columns, columns, labels, caps]))
        _, chosen, self.copies = np.unique(self.kind_of, return_index=True, return_counts=True)
        self.examples = chosen
        self.sums = margins.columns[chosen]
        self.usual = columns[chosen]
        self.caps = np.ascontiguousarray(caps[:, chosen])
        self.starts = np.concatenate([[0], np.cumsum(self.sums + 1)])
        self.entries = int(self.starts[-1])
        #: The number of columns.
        self.width = self.copies.sum()

    @cached_property
    def kind(self) -> Integers:
        """The kind of column of each entry."""
        return np.repeat(np.arange(len(self.sums)), self.sums + 1)

    @cached_property
    def need(self) -> Integers:
        """The need of each entry."""
        return np.arange(self.entries) - self.starts[self.kind]

    def by_kind(self, values: Floats) -> Floats:
        """Sums over each kind's entries, along the first axis."""
        return np.add.reduceat(values, self.starts[:-1])

    def terms(self) -> float:
        """The terms in the sums that give F for every row and entry."""
        return float(
            (np.where(self.caps < self.sums, self.caps + 1.0, 1.0) @ (self.sums + 1)).sum()
        )


class TiltedNeeds:
    """Independent columns given their sums, with a tilt for each row that meets its sum on average.

    This law is near enough to the table's to tell which needs are typical.
    """

    def __init__(self, needs: Needs) -> None:
        self.needs = needs
        self.kind = needs.kind
        self.need = needs.need
        self.tilts = -np.log1p(needs.width / needs.rows)
        self._fit()

    def weigh(self, row: int, log_weights: Floats, tilt: float, drift: float = 0.0) -> Weighed:
        """The row's cells, given weights for the needs that it leaves.

        Within a kind, shares ∝ arrivals·F·exp(-drift·need). The drift takes out a factor that the
        weights have gained since the fit.
        """
        cells, log_totals, moments = self._sum_over(row, log_weights, tilt)
        log_shares = self._arrivals[row] + log_totals - drift * self.need
        peaks = np.maximum.reduceat(log_shares, self.needs.starts[:-1])
        shares = np.exp(log_shares - peaks[self.kind])
        return Weighed(cells, log_totals, shares / self.needs.by_kind(shares)[self.kind], moments)

    def redrift(self, row: int, log_weights: Floats, drift: float) -> float:
        """A Newton step towards the drift at which the needs have their total on average."""
        shares = self.weigh(row, log_weights, self.tilts[row] + drift, drift).shares
        means = self.needs.by_kind(shares * self.need)
        variance = self.needs.copies @ self.needs.by_kind(
            shares * (self.need - means[self.kind]) ** 2
        )
        excess = self.needs.copies @ means - self.needs.rows[row:].sum()
        return drift + min(max(excess / (variance + 0.1), -1.0), 1.0)

    def retilt(self, row: int, log_weights: Floats, drift: float = 0.0) -> tuple[Weighed, float]:
        """The row's cells after a Newton step, and how many deviations the old tilt was off."""
        tilt = self.tilts[row] + drift
        weighed = self.weigh(row, log_weights, tilt, drift)
        gap, variance = self._gap(row, weighed)
        off = abs(gap) / math.sqrt(variance)
        step = min(max(gap / variance, -1.0), 1.0)
        if off > _CLOSE_ENOUGH / 3:
            for _ in range(_MOST_HALVINGS):
                tried = self.weigh(row, log_weights, tilt + step, drift)
                if self._gap(row, tried)[0] / gap > -0.5:
                    return tried, off
                step /= 2
        return weighed, off

    def _gap(self, row: int, weighed: Weighed) -> tuple[float, float]:
        """gap = the row's sum - E Σ xⱼ, and Var Σ xⱼ. Newton's step is their ratio."""
        means, squares = self.needs.by_kind((weighed.shares * weighed.moments[:2]).T).T
        copies = self.needs.copies
        return self.needs.rows[row] - copies @ means, max(copies @ (squares - means**2), 1e-9)

    def _sum_over(self, row: int, log_weights: Floats, tilt: float) -> tuple[Cells, Floats, Floats]:
        cells = Cells(self.needs.starts, self.needs.caps[row], log_weights, tilt)
        log_totals = np.empty(len(log_weights))
        moments = np.empty((3, len(log_weights)))
        weigh_cells(cells, log_totals, moments)
        return cells, log_totals, moments

    def _fit(self) -> None:
        """Sweep down the rows for the arrivals, and up for the tilts, until they settle."""
        nothing = np.where(self.need == 0, 0.0, -math.inf)
        # What the earlier rows gave is the column's sum less its need.
        mirror = self.needs.starts[self.kind + 1] - 1 - self.need
        first = np.where(self.need == self.needs.usual[self.kind], 0.0, -math.inf)[mirror]
        #: The log weight of the ways in which the earlier rows leave each need.
        self._arrivals = np.empty((len(self.tilts), self.needs.entries))
        worst = math.inf
        for sweep in range(_MOST_SWEEPS + 1):
            log_taken = first
            for row, tilt in enumerate(self.tilts):
                self._arrivals[row] = log_taken[mirror]
                log_taken = self._sum_over(row, log_taken, tilt)[1]
            if worst < _CLOSE_ENOUGH or sweep == _MOST_SWEEPS:
                return
            log_left = nothing
            worst = 0.0
            for row in reversed(range(len(self.tilts))):
                weighed, off = self.retilt(row, log_left)
                self.tilts[row] = weighed.cells.tilt
                log_left = weighed.log_totals
                worst = max(worst, off)

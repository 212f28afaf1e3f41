"""The moments of a tilted problem in which columns may be zero, or some term must be in a level.

They only steer the tilt. The level enters through the union bound Σⱼ P(column j is in it), under
which one column has the law of the level in place of its own. The exact weights are in `ways.py`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.laws.collection import ROUGH
from pdcvec.planning.dense.terms import exact_sum
from pdcvec.planning.dense.tilted import Tilted
from pdcvec.planning.dense.walk_weights import Ways, level_pieces


@dataclass(frozen=True)
class Walked(Tilted):
    """A vanishing column has the mass zero + rest·M, where M is that of its tilted law."""

    @cached_property
    def ways(self) -> Ways:
        return Ways(self.problem, self.laws, self.summary)

    @cached_property
    def log_bound(self) -> float:
        return self.ways.log_mass() + self.log_undo

    @cached_property
    def _columns(self) -> tuple[Floats, Floats]:
        """Each column's log mass, and its chance q of not being zero."""
        problem = self.problem
        rest, zero = self.summary["log_mass"][problem.group], np.full(len(problem.group), -np.inf)
        own = np.flatnonzero(problem.vanishing[problem.group])
        if problem.frame.zeros is not None:
            zero[own] = problem.frame.zeros[0, own]
            rest[own] += problem.frame.zeros[1, own]
        log_masses = np.logaddexp(zero, rest)
        return log_masses, np.exp(np.fmax(rest - log_masses, -700.0))

    @cached_property
    def counts(self) -> Floats | Integers:
        return np.bincount(self.problem.group, self._columns[1], len(self.laws))

    @cached_property
    def _count_variances(self) -> Floats | Integers:
        chances = self._columns[1]
        return np.bincount(self.problem.group, chances * (1 - chances), len(self.laws))

    @cached_property
    @np.errstate(all="ignore")
    def deviations(self) -> Floats:
        """√(Σq·spread² + Σq(1 - q)·mean²)."""
        group = self.problem.terms.group
        counts, variances = self.counts[group], self._count_variances[group]
        return np.hypot(np.sqrt(counts) * self.spreads, np.sqrt(variances) * self.means)

    @cached_property
    @np.errstate(all="ignore")
    def _along(self) -> Floats:
        terms, x = self.problem.terms, self.summary["mean"] + self.laws.records["loc"]
        by_count = np.sqrt(self._count_variances) * x
        by_count /= np.hypot(by_count, np.sqrt(self.counts * self.summary["u_variance"]))
        return np.where(terms.records["power"] == 0, by_count[terms.group], super()._along)

    @cached_property
    @np.errstate(all="ignore")
    def _leader(self) -> tuple[float, Floats, Floats]:
        """log Σⱼ P(j is in the level), and what the leader adds to the rows: mean, and loadings."""
        problem, rows = self.problem, len(self.thetas)
        no_leader = 0.0, np.zeros(rows), np.zeros((rows, 0))
        if not problem.leading.any():
            return no_leader
        laws, group = level_pieces(problem, self.laws)
        summary = laws.summarise(ROUGH)
        log_shares = summary["log_mass"] - self.summary["log_mass"][group]
        log_shares += np.log(self.counts[group])
        if not np.isfinite(log_share := np.logaddexp.reduce(log_shares)):
            return no_leader
        shares = np.exp(log_shares - log_share)
        pieces = replace(
            problem, laws=laws, group=np.arange(len(group)), matrix=problem.dense[:, group]
        )
        within = Tilted(pieces, self.thetas, laws, summary)
        moves, spreads = np.zeros((2, rows, len(group)))
        entries = pieces.terms.constraint, pieces.terms.group
        moves[entries], spreads[entries] = np.nan_to_num([within.means, within.spreads])
        usual = np.zeros(problem.matrix.shape)
        usual[problem.terms.constraint, problem.terms.group] = self.means
        moves -= (usual * self.counts / problem.counts)[:, group]
        mean = moves @ shares
        loadings = np.c_[moves - mean[:, None], np.sign(pieces.dense) * spreads]
        return float(log_share), mean, loadings * np.tile(np.sqrt(shares), 2)

    @cached_property
    def log_factor(self) -> float:
        return exact_sum(self._columns[0]) + self._leader[0] + self.log_undo

    @cached_property
    def _constraint_shifts(self) -> Floats:
        terms = self.problem.terms
        each = np.where(terms.records["vanishes"], self.means, self.shifts)
        return (
            np.bincount(terms.constraint, self.counts[terms.group] * each, terms.constraint_count)
            + self._leader[1]
        )

    @cached_property
    def _loadings(self) -> tuple[Integers, Integers, Floats]:
        (row, factor, loading), added = super()._loadings, self._leader[2]
        rows, factors = added.nonzero()
        factor = np.r_[factor, 2 * len(self.laws) + factors]
        return np.r_[row, rows], factor, np.r_[loading, added[rows, factors]]

"""The moments of a tilted problem in which columns may be zero, or some term must be in a level.

They only steer the tilt. The level enters through the union bound Σⱼ P(column j is in it), under
which one column has the law of the level in place of its own. `log_bound` alone is exact: it comes
from `walk_weights.py`.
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
        """log(the total mass of the walk) + log_undo."""
        return self.ways.log_mass() + self.log_undo

    @cached_property
    def _columns(self) -> tuple[Floats, Floats]:
        """Each column's log mass, and its chance q = rest·M / (zero + rest·M) of not being 0."""
        problem = self.problem
        rest = self.summary["log_mass"][problem.group]
        zero = np.full(len(problem.group), -np.inf)
        vanishing = np.flatnonzero(problem.vanishing[problem.group])
        if problem.frame.zeros is not None:
            zero[vanishing] = problem.frame.zeros[0, vanishing]
            rest[vanishing] += problem.frame.zeros[1, vanishing]
        log_masses = np.logaddexp(zero, rest)
        return log_masses, np.exp(np.fmax(rest - log_masses, -700.0))

    @cached_property
    def counts(self) -> Floats | Integers:
        """Σq for each group: the mean number of its columns that are not zero."""
        return np.bincount(self.problem.group, self._columns[1], len(self.laws))

    @cached_property
    def _count_variances(self) -> Floats | Integers:
        """Σq(1 - q) for each group: the variance of that number."""
        chances = self._columns[1]
        return np.bincount(self.problem.group, chances * (1 - chances), len(self.laws))

    @cached_property
    @np.errstate(all="ignore")
    def deviations(self) -> Floats:
        """The deviation of each term's sum over its group: √(Σq·spread² + Σq(1 - q)·mean²)."""
        group = self.problem.terms.group
        counts = self.counts[group]
        variances = self._count_variances[group]
        return np.hypot(np.sqrt(counts) * self.spreads, np.sqrt(variances) * self.means)

    @cached_property
    @np.errstate(all="ignore")
    def _correlations(self) -> Floats:
        """The correlation of each term's sum with Σx over its group.

        For a count it is by_count / √(by_count² + Σq·u_variance), where
        by_count = √(Σq(1 - q))·mean.
        """
        terms = self.problem.terms
        mean = self.summary["mean"] + self.laws.records["loc"]
        by_count = np.sqrt(self._count_variances) * mean
        by_count /= np.hypot(by_count, np.sqrt(self.counts * self.summary["u_variance"]))
        return np.where(terms.records["power"] == 0, by_count[terms.group], super()._correlations)

    @cached_property
    @np.errstate(all="ignore")
    def _leader(self) -> tuple[float, Floats, Floats]:
        """log Σⱼ P(j is in the level), and what the leader adds to the sums: mean, and loadings.

        The leader is in piece p with the chance shares[p], and then shifts the sums' means by
        moves[:, p]. So mean = Σ shares·moves. The loadings, √shares·(moves - mean) and
        ±√shares·spreads, carry the variance between the pieces and within them.
        """
        problem = self.problem
        constraint_count = len(self.thetas)
        no_leader = 0.0, np.zeros(constraint_count), np.zeros((constraint_count, 0))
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
        moves, spreads = np.zeros((2, constraint_count, len(group)))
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
        """Σⱼ log(column j's mass) + log Σⱼ P(j is in the level) + log_undo."""
        return exact_sum(self._columns[0]) + self._leader[0] + self.log_undo

    @cached_property
    def _constraint_shifts(self) -> Floats:
        """Σq·shift for each constraint, plus the leader's. A vanishing term shifts from 0."""
        terms = self.problem.terms
        term_shifts = np.where(terms.records["vanishes"], self.means, self.shifts)
        return (
            np.bincount(
                terms.constraint, self.counts[terms.group] * term_shifts, terms.constraint_count
            )
            + self._leader[1]
        )

    @cached_property
    def _loadings(self) -> tuple[Integers, Integers, Floats]:
        """The loadings of the columns, followed by the leader's on factors of its own."""
        constraint, factor, loading = super()._loadings
        added = self._leader[2]
        constraints, factors = added.nonzero()
        factor = np.r_[factor, 2 * len(self.laws) + factors]
        return np.r_[constraint, constraints], factor, np.r_[loading, added[constraints, factors]]

"""Finds chains of ascending coordinates, and removes their constraints by sorting or by gaps.

Sorting: if k densities and their weights in all other constraints are alike, the k! orders are
equally likely. A sorted sample of the problem without the order has the conditional law, and the
evidence takes the factor 1 / k!.

Gaps: u = cumsum(gaps) is one to one with determinant 1, on reals and on integers, and the order
becomes gap ≥ rise. For laws exp(log_at_centre - rate·(u - centre)),

    Σ_j rate[j]·u[j] = Σ_i gap[i]·Σ_{j ≥ i} rate[j]

so the gaps are independent, with those sums as their rates. Their laws have no constant, so the
evidence takes the factor exp Σ(log_at_centre + rate·centre).

See "Order", under "Several constraints", in docs/methods.md.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Floats, Integers, Mask, Words
from pdcvec.laws.records import flat_records, is_curved, only_has
from pdcvec.planning.compose import as_index
from pdcvec.planning.dense.frame import Frame
from pdcvec.planning.dense.problem import CONSTRAINT, Problem
from pdcvec.planning.dense.reduce.ranges import within
from pdcvec.planning.dense.rewrite import with_evidence_factor
from pdcvec.planning.dense.split import components
from pdcvec.planning.dense.terms import column_keys, matrix_of
from pdcvec.planning.rounding import FEW_ROUNDINGS, allowance

# Each bound that the others do not imply becomes a constraint on the gaps, and the other
# constraints fill in. Beyond these limits gaps cost too much. Neither can change the law.
_MOST_BOUNDS = 4
_MOST_ENTRIES = 2**24


class _Chain(NamedTuple):
    """Groups of one column each, with u[j + 1] - u[j] ≥ rises[j]."""

    groups: Integers
    #: The least rise in u at each step.
    rises: Floats
    #: The constraints that those rises imply, which go with the chain.
    constraints: Integers


@dataclass(frozen=True, eq=False)
class Unchain:
    """Maps samples of the reduced problem back, by sorting or adding up each chain's columns."""

    #: The columns of each chain, and their locs. Without locs they are sorted, else added up.
    chains: tuple[tuple[Integers | slice, NDArray[Any] | None], ...]
    frame: Frame

    def __call__(self, samples: NDArray[Any], state: Words, out: NDArray[Any]) -> None:
        for columns, loc in self.chains:
            members = samples[:, columns]
            if loc is None:
                members.sort(axis=1)
            else:
                np.cumsum(members, axis=1, out=members)
                if loc.any():
                    members += loc
            if not isinstance(columns, slice):
                samples[:, columns] = members
        if self.frame.integer:
            out[:] = samples
        else:
            np.minimum(np.maximum(samples, self.frame.low, out=samples), self.frame.high, out=out)

    @property
    def description(self) -> str:
        ways = sorted({"sorted" if loc is None else "drawn as gaps" for _, loc in self.chains})
        return f"ascending coordinates, {' or '.join(ways)}"


def _chains(problem: Problem) -> Iterator[_Chain]:
    """The chains among the links, which are the constraints u[upper] - u[lower] ≥ rise.

    A connected set of links is a chain if it orders all its coordinates, with no cycle.
    """
    terms = problem.terms
    constraints = problem.constraints
    edges = terms.edges()
    pairs = (np.diff(edges) == 2) & (terms.by_constraint(~problem.hidden[terms.group]) == 2)
    pairs &= (terms.by_constraint(terms.used) == 2) & ~constraints["curved"]
    pairs = np.flatnonzero(pairs & (np.isinf(constraints["low"]) != np.isinf(constraints["high"])))
    weights = terms.weight[edges[pairs]], terms.weight[edges[pairs] + 1]
    opposite = np.abs(weights[0] + weights[1]) <= FEW_ROUNDINGS * np.abs(weights[0])
    pairs = pairs[opposite]
    weight = weights[0][opposite]
    bounds = constraints[pairs]
    capped = np.isinf(bounds["low"])
    first_is_lower = capped == (weight > 0)
    lower, upper = (terms.group[edges[pairs] + side] for side in (~first_is_lower, first_is_lower))
    rises = np.where(capped, -bounds["high"], bounds["low"]) / np.abs(weight)
    blur = allowance(FEW_ROUNDINGS, rises, bounds["taken"] / np.abs(weight))
    rises = np.where(np.abs(rises - np.rint(rises)) <= blur, np.rint(rises), rises)
    links = np.arange(len(pairs))
    label = components(np.r_[links, links], np.r_[lower, upper], len(problem.laws))[lower]
    order = np.argsort(label, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(label[order])) + 1) if len(order) else ():
        link_of = dict(
            zip(
                zip(lower[members].tolist(), upper[members].tolist(), strict=True),
                members,
                strict=True,
            )
        )
        sorter = TopologicalSorter[int]()
        for below, above in link_of:
            sorter.add(above, below)
        try:
            groups = list(sorter.static_order())
        except CycleError:
            continue
        steps = [link_of.get(step, -1) for step in pairwise(groups)]
        if min(steps) >= 0:
            # The other links follow from the steps, unless they ask for more.
            heights = dict(zip(groups, np.r_[0.0, np.cumsum(rises[steps])], strict=True))
            implied = [k for k in members if rises[k] <= heights[upper[k]] - heights[lower[k]]]
            yield _Chain(
                np.array(groups), rises[steps], pairs[np.union1d(implied, steps).astype(int)]
            )


def _implied_ends(problem: Problem, chain: _Chain) -> tuple[Floats, Floats, Floats]:
    """Each member's least height over the first, and the range of its u - height.

    u - heights ascends, so its low end is the greatest so far, and its high end the least to come.
    """
    records = problem.records[chain.groups]
    rises = np.ceil(chain.rises) if records["discrete"].all() else chain.rises
    heights = np.r_[0.0, np.cumsum(rises)]
    low, high = records["low"] - heights, records["high"] - heights
    return heights, np.maximum.accumulate(low), np.minimum.accumulate(high[::-1])[::-1]


def _is_pinched(problem: Problem, chain: _Chain) -> bool:
    """Whether order leaves a density one value, to rounding. `on_its_face` deals with that."""
    heights, low, high = _implied_ends(problem, chain)
    terms = problem.keeping(chain.constraints).terms
    weights = np.abs(terms.weight).clip(1e-300)
    taken = problem.constraints["taken"][chain.constraints][terms.constraint] / weights
    blur = allowance(FEW_ROUNDINGS, heights, taken[terms.used].max())
    return bool((np.abs(high - low) <= blur)[problem.continuous[chain.groups]].any())


def _as_sorted(problem: Problem, chain: _Chain, others: Mask) -> Problem | None:
    """The problem whose samples are to be sorted, or None if the members are not exchangeable.

    `others` marks the constraints outside the chain. The caller drops the chain's own.
    """
    if problem.records["discrete"][chain.groups].any() or chain.rises.any():
        return None
    low, high = np.array([[-np.inf], [np.inf]]) * np.ones(len(problem.laws))
    _, low[chain.groups], high[chain.groups] = _implied_ends(problem, chain)
    keys = column_keys(problem.matrix[np.flatnonzero(others)][:, chain.groups])
    if np.ptp(low[chain.groups].clip(-1e308)) or np.ptp(high[chain.groups].clip(max=1e308)):
        return None
    cut = within(problem, low, high)
    records = cut.records[chain.groups]
    if (records != records[0]).any() or any((key != key[0]).any() for key in keys):
        return None
    return with_evidence_factor(cut, -math.lgamma(len(records) + 1))


def _as_gaps(problem: Problem, chain: _Chain, others: Mask) -> tuple[Problem, int] | None:
    """The problem in a chain's gaps, and the number of constraints added. None if unsuitable.

    The first gap is the first member's u. A later member's bound that order does not imply becomes
    a constraint on the sum of the gaps up to it. The caller drops the chain's own constraints.
    """
    groups = chain.groups
    records = problem.records[chain.groups]
    if not only_has(records).all() or is_curved(records).any() or np.ptp(records["discrete"]):
        return None
    heights, low, high = _implied_ends(problem, chain)
    floors = np.flatnonzero(low[1:] > low[:-1]) + 1
    ceilings = np.flatnonzero(high < np.r_[high[1:], np.inf])
    bounded = np.union1d(floors, ceilings[ceilings > 0])
    terms = problem.terms
    inside = np.isin(terms.group, groups) & others[terms.constraint]
    touched = np.unique(terms.constraint[inside])
    if len(bounded) > _MOST_BOUNDS or len(touched) * len(groups) > _MOST_ENTRIES:
        return None
    gaps = flat_records(
        np.r_[low[0], np.diff(heights)],
        np.r_[high[0], np.full(len(groups) - 1, np.inf)],
        bool(records["discrete"][0]),
    )
    gaps["rate"] = np.cumsum(records["rate"][::-1])[::-1]
    gaps["log_at_centre"] = -gaps["rate"] * gaps["centre"]
    changed = problem.records.copy()
    added = np.zeros(len(bounded), CONSTRAINT)
    changed[groups] = gaps
    added["low"] = np.where(np.isin(bounded, floors), (low + heights)[bounded], -np.inf)
    added["high"] = np.where(np.isin(bounded, ceilings), (high + heights)[bounded], np.inf)
    added[["name", "line"]] = problem.constraints[["name", "line"]][chain.constraints[0]]
    # A gap's weight is the sum of the weights from its member on. Sums that cancel must be 0.
    reversed_weights = replace(
        problem,
        matrix=problem.matrix[touched][:, groups[::-1]],
        constraints=problem.constraints[touched],
    ).dense
    suffixes = np.cumsum(reversed_weights, axis=1)[:, ::-1]
    suffixes *= (
        np.abs(suffixes) > FEW_ROUNDINGS * np.cumsum(np.abs(reversed_weights), axis=1)[:, ::-1]
    )
    block = np.r_[suffixes, np.arange(len(groups)) <= bounded[:, None]]
    row, place = block.nonzero()
    matrix = matrix_of(
        np.r_[
            terms.constraint[~inside],
            np.r_[touched, terms.constraint_count + np.arange(len(added))][row],
        ],
        np.r_[terms.group[~inside], groups[place]],
        np.r_[terms.weight[~inside], block[row, place]],
        (terms.constraint_count + len(added), len(changed)),
    )
    result = replace(
        problem.using(changed), matrix=matrix, constraints=np.r_[problem.constraints, added]
    )
    log_factor = math.fsum(records["log_at_centre"] + records["rate"] * records["centre"])
    return with_evidence_factor(result, log_factor), len(added)


def without_order(problem: Problem) -> tuple[Problem, Unchain] | None:
    """The problem without its chains, and the map back. None if no chain can be removed."""
    if not problem.intervals.any():
        return None
    frame = problem.frame
    chains = []
    gone = list[int]()
    low = frame.low.copy()
    high = frame.high.copy()
    column_of = np.empty(len(problem.laws), np.int64)
    column_of[problem.group] = np.arange(len(problem.group))
    for chain in list(_chains(problem)):
        if _is_pinched(problem, chain):
            continue
        others = ~np.isin(np.arange(len(problem.constraints)), chain.constraints)
        by_gaps = _as_gaps(problem, chain, others)
        loc = problem.records["loc"][chain.groups]
        # Adding up is faster than sorting, so gaps are preferred unless they add constraints.
        by_sorting = (
            None if by_gaps is not None and not by_gaps[1] else _as_sorted(problem, chain, others)
        )
        if by_sorting is not None:
            problem = by_sorting
            shift = None
        elif by_gaps is not None:
            problem = by_gaps[0]
            shift = loc.astype(np.int64 if frame.integer else float)
        else:
            continue
        columns = column_of[chain.groups]
        low[columns] = -np.inf
        high[columns] = np.inf
        chains.append((as_index(columns), shift))
        gone += chain.constraints.tolist()
    if not chains:
        return None
    problem = problem.keeping(~np.isin(np.arange(len(problem.constraints)), gone))
    return replace(problem, frame=frame._replace(low=low, high=high)), Unchain(tuple(chains), frame)

"""Pivots for several linear constraints. An interval is an equation with a slack, flat between its
ends. Any columns can be the pivots, slacks included, and `basis` chooses them and the tilt.

Proposal: every column but the pivots, from its tilted density g. Then pivots = offsets + slopes·u.
Accepted on: Π g(pivot) / peak. Discrete pivots are rounded first, and the proposal is rejected
unless the equations in discrete columns alone still hold.
Exact: the solution is unique and its Jacobian is constant, so an accepted sample has density ∝ Π g.

    log_scale = tilted.log_bound + Σ log_peaks - log|det jacobian|,

where `jacobian` holds the continuous pivots' weights in the continuous equations. Every bound is
met by a draw or tested on a pivot, so none needs to be known as redundant. Under "hard" there are
no pivots, and the equations are only checked. See "One pivot" and "Polytopes" in docs/methods.md.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from pdcvec.arrays import Floats, Integers, Records
from pdcvec.errors import NotApplicableError
from pdcvec.kernels.halves.dsh.system import PIVOT, System
from pdcvec.kernels.laws.cells import LARGEST_INTEGER
from pdcvec.laws.collection import EXACT, Laws
from pdcvec.laws.records import is_box
from pdcvec.planning import costs
from pdcvec.planning.dense.evidence import estimate_log_evidence
from pdcvec.planning.dense.halves.dsh.basis import Basis, first_basis, with_swaps
from pdcvec.planning.dense.problem import Problem
from pdcvec.planning.dense.propose.rejection import (
    Rejection,
    plan_proposals,
    proposal_cost,
    rejection,
)
from pdcvec.planning.dense.reduce.algebra import (
    Lattice,
    combine,
    solve_sharply,
)
from pdcvec.planning.dense.reduce.bounds import with_tight_ranges
from pdcvec.planning.dense.reduce.equations import MAX_EQUATIONS
from pdcvec.planning.dense.reduce.lattice import nearest_values
from pdcvec.planning.dense.rewrite import with_slacks
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.dense.tilt_search import solve_tilt, tilt_by
from pdcvec.planning.dense.tilted import Tilted
from pdcvec.planning.program import Plan
from pdcvec.planning.rounding import LOW, summing_error

# Limits the memory of the dense equations × columns matrix. It cannot change the law.
_MOST_SLOPES = 2**25
# A search takes time for each constraint, so it is made only if the best plan so far takes this
# many proposals for each. Its fixed work counts as so many more. Both only save planning.
_WORTH_A_SEARCH, _FIXED_WORK = 0.5, 18
# Swaps seldom save more than this factor.
_MOST_SAVED = 30.0


def _tie_blurs(tilted: Tilted, pivots: Integers) -> Floats:
    """The rounding error of each continuous pivot that depends on discrete columns alone, else 0.

    Such a pivot can fall exactly on an end of its range. The error is taken to be at most
    len(pivots)·|inverse| @ (each equation's rounding).
    """
    problem = tilted.problem
    groups = problem.group[pivots]
    smooth = problem.continuous & problem.solving
    if smooth[problem.active].all():
        return np.zeros(len(pivots))
    inverse = solve_sharply(problem.dense[:, groups], np.eye(len(groups)))
    drawn = smooth & (problem.counts > np.bincount(groups, minlength=len(smooth)))
    tied = smooth[groups] & ~combine(inverse, problem.dense[:, drawn]).any(axis=1)
    blurs = problem.allowances(summing_error(len(problem.group)), tilted.usual_reach(~smooth))[LOW]
    return tied * len(pivots) * (np.abs(inverse) @ blurs)


@np.errstate(all="ignore")
def _likeliest_to_fail(basis: Basis, offsets: Floats, slopes: Floats) -> Integers:
    """The pivots in the order of Φ(high) - Φ(low), for normals of their means and spreads."""
    tilted = basis.tilted
    summary = tilted.summary[tilted.problem.group]
    ends = [tilted.laws.records[end][basis.groups] for end in ("low", "high")]
    scores = (ends - (offsets + slopes @ summary["mean"])) / np.sqrt(
        slopes**2 @ summary["u_variance"]
    )
    return np.argsort(np.diff(ndtr(scores), axis=0)[0], kind="stable")


def _solving(basis: Basis, supports: Records) -> System:
    """The half with these pivots, for whole rows. `supports` has the ranges before narrowing."""
    tilted = basis.tilted
    problem = tilted.problem
    wanted = np.column_stack([problem.constraints["low"], -problem.dense])
    solved = solve_sharply(problem.dense[:, basis.groups].T, wanted.T).T
    slopes = solved[:, 1 + problem.group]
    slopes[:, basis.pivots] = 0.0
    laws = tilted.laws.take(basis.groups)
    pivots = np.empty(len(laws), PIVOT)
    pivots["column"] = basis.pivots
    pivots["offset"] = solved[:, 0]
    pivots["blur"] = _tie_blurs(tilted, basis.pivots)
    pivots["log_peak"] = laws.peaks()
    pivots["log_linear"] = (
        is_box(laws.records) & problem.continuous[basis.groups] & (pivots["blur"] == 0)
    )
    # Pivots are tested on their whole supports, since rounding could reject one that is right on a
    # narrowed end. A value truly beyond that end takes another pivot out of its support.
    laws.records[["low", "high"]] = supports[["low", "high"]][basis.groups]
    order = _likeliest_to_fail(basis, solved[:, 0], slopes)
    return no_pivots(laws)._replace(
        pivots=pivots[order], slopes=slopes[order], laws=laws.records[order]
    )


def _checked(tilted: Tilted, lattice: Lattice) -> dict[str, Any]:
    """The fields of `System` that check the equations in discrete columns."""
    group = tilted.problem.group
    weights = (lattice.matrix / lattice.steps)[:, group]
    reach = np.maximum(np.abs(tilted.summary["low"]), np.abs(tilted.summary["high"]))[group]
    if (np.abs(weights) @ reach >= LARGEST_INTEGER / 2).any():
        raise NotApplicableError(
            "A x could overflow: integer sums are exact only up to 2**53 steps"
        )
    return {"lattice": np.ascontiguousarray(weights), "lattice_totals": lattice.totals}


def _costs(tilted: Tilted) -> tuple[float, float]:
    """Modelled nanoseconds for a proposal, and for finishing one. Few pass the first pivots."""
    count = len(tilted.problem.constraints)
    each = costs.BOX_PIVOT if is_box(tilted.laws.records).all() else costs.SYSTEM_PIVOT
    each += costs.PRODUCT * len(tilted.problem.group)
    tried = min(count, costs.PIVOTS_TRIED)
    return proposal_cost(tilted) + tried * each, (count - tried) * each


def _drawn_part(basis: Basis) -> tuple[Tilted, Integers]:
    """The problem of a proposal, and its columns. Only the walk, which knows them, draws pivots."""
    problem = basis.tilted.problem
    drawn = np.setdiff1d(np.arange(len(problem.group)), basis.pivots)
    if problem.is_walked or not len(drawn):
        return basis.tilted, drawn[:0]
    return replace(basis.tilted, problem=replace(problem, group=problem.group[drawn])), drawn


def _candidate(rough: Basis, supports: Records) -> Iterator[Candidate]:
    """The candidate for a basis, with its masses integrated to rounding."""
    problem = rough.tilted.problem
    basis = replace(rough, tilted=tilt_by(problem, rough.tilted.thetas, EXACT))
    if basis.log_scale == math.inf:
        return
    checked = _checked(basis.tilted, basis.lattice)
    tilted, drawn = _drawn_part(basis)
    cost, finish_cost = _costs(tilted)

    def build() -> Rejection:
        half = _solving(basis, supports)._replace(drawn=drawn, **checked)
        if len(drawn):
            half = half._replace(slopes=np.ascontiguousarray(half.slopes[:, drawn]))
            proposals = plan_proposals(tilted)._replace(finished=len(problem.group))
        else:
            proposals = plan_proposals(tilted, basis.pivots)
        pivots = np.sort(basis.pivots[basis.pivots < len(problem.frame.low)])
        words = f"{len(basis.pivots)} pivots, one for each constraint"
        plan = Plan("dsh", words, tuple(pivots.tolist()), tilted.shown)
        program = rejection(
            tilted, plan, half, basis.log_scale, cost, proposals, finish_cost=finish_cost
        )
        return replace(program, output=basis.tilted.problem.output)

    yield Candidate(basis.log_scale, cost, build, finish_cost)


def no_pivots(laws: Laws) -> System:
    """The second half that accepts every proposal."""
    no_matrix = np.empty((0, 0))
    columns = np.empty(0, np.int64)
    return System(
        np.empty(0, PIVOT),
        no_matrix,
        laws.records[:0],
        laws.entries,
        columns,
        no_matrix,
        np.empty(0),
    )


def _is_system(problem: Problem) -> bool:
    """Whether there are several linear constraints, and few enough for dense algebra."""
    count = len(problem.constraints)
    small = count <= MAX_EQUATIONS and count * len(problem.group) <= _MOST_SLOPES
    return bool(count and small and not (problem.is_one_sum or problem.constraints["curved"].any()))


def _with_slacks(tilted: Tilted) -> Tilted:
    """The problem with a slack for each interval, and with tight ranges, under the usual tilt."""
    problem = tilted.problem
    equations = with_tight_ranges(with_slacks(problem, problem.intervals))
    # A slack on a half-line is a proper law only under a tilt that makes it decay.
    slacks = equations.records[len(problem.laws) :]
    decay = np.zeros(len(tilted.thetas))
    decay[problem.intervals] = 0.1 * np.isinf(slacks["low"]) - 0.1 * np.isinf(slacks["high"])
    start = tilt_by(equations, tilted.thetas + decay / tilted.constraint_spreads)
    return solve_tilt(start) if start.proper else start


def _log_evidence(tilted: Tilted, pivots: Integers) -> float:
    """The saddle-point estimate with slacks, which beats that of intervals taken one by one.

    It takes each pivot's density at its mean to be a normal's. The other columns blur that density
    only in part, so half of the log of the true ratio is put back.
    """
    laws = tilted.laws.take(pivots)
    summary = tilted.summary[pivots]
    log_densities = laws.log_density(nearest_values(laws, summary["mean"])) - summary["log_mass"]
    log_ratios = log_densities + np.log(2 * np.pi * summary["variance"]) / 2
    return estimate_log_evidence(tilted) + np.nan_to_num(log_ratios).clip(-0.4, 0.0).sum() / 2


def offer_system(setting: Setting) -> Iterator[Candidate]:
    """For equations alone: one pivot for each, or under "hard" none."""
    if not _is_system(setting.problem) or setting.problem.intervals.any():
        return
    if setting.choices.method != "hard":
        if (basis := first_basis(setting.tilted, setting.choices.pivot)) is not None:
            retiltable = setting.choices.tilt and not setting.problem.is_walked
            yield from _candidate(
                basis.retilted() if retiltable else basis, setting.problem.records
            )
        return
    tilted = setting.exactly_tilted
    half = no_pivots(tilted.laws)._replace(**_checked(tilted, Lattice(tilted.problem)))
    plan = Plan("hard", "none: whole rows are drawn, and tested", (), tilted.shown)
    cost = _costs(tilted)[0]
    yield Candidate(
        tilted.log_bound, cost, partial(rejection, tilted, plan, half, tilted.log_bound, cost)
    )


def offer_search(setting: Setting) -> Iterator[Candidate]:
    """For intervals too, with tight ranges and swaps of pivots, where the best plan is poor."""
    problem = setting.problem
    poor = setting.proposals > _WORTH_A_SEARCH * (len(problem.constraints) + _FIXED_WORK)
    if not (_is_system(problem) and setting.choices.tilt and poor):
        return
    tilted = _with_slacks(setting.tilted)
    if not tilted.proper or (basis := first_basis(tilted, None)) is None:
        return
    basis = basis.retilted()
    if setting.stuck:
        setting.log_evidence = _log_evidence(tilted, basis.groups)
    in_reach = math.log(_MOST_SAVED * min(setting.proposals, setting.choices.max_proposals))
    if basis.log_scale - setting.log_evidence < in_reach:
        basis = with_swaps(basis)
    yield from _candidate(basis, with_slacks(problem, problem.intervals).records)

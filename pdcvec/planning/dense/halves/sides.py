"""A net sum Σ net·x and a gross sum Σ gross·|x|. Given the signs both are linear.

Proposal: every column, from its tilted density g. The pivots are the first member, and the next
whose side of zero gives the pair a non-zero determinant. They keep only their sides, and their
values are solved for. The proposal is rejected if there is no such pair, or if a side changes.
Accepted on: g(first | its side)·g(second | its side) / |determinant| / exp(log_peak), where
log_peak is the log of the largest such value over all pairs and sides.
Exact: the pair depends on the sides alone. A side's chance times g(· | side) is g, and
1 / |determinant| is the Jacobian, so an accepted sample has density ∝ Π g on the event.
On sides with no such pair the two sums are proportional, so those sides miss the event unless the
totals have the same ratio. That case is refused.

See `sides` under "Several constraints" in docs/methods.md.
"""

from collections.abc import Iterator

import numpy as np

from pdcvec.arrays import Floats, Mask, Records
from pdcvec.errors import NotApplicableError
from pdcvec.kernels.halves.sides import MEMBER, Sides
from pdcvec.laws.collection import EXACT
from pdcvec.laws.records import centred_in_range, concatenated, restricted
from pdcvec.planning import costs
from pdcvec.planning.dense.propose.rejection import proposal_cost, rejection
from pdcvec.planning.dense.rewrite import loc_terms
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.program import Plan
from pdcvec.planning.rounding import LOW, RANK_TOLERANCE, summing_error


def _suits(setting: Setting) -> bool:
    """Whether there are two equations in densities, one linear and one with absolute values."""
    problem = setting.problem
    records = setting.problem.records[setting.problem.active]
    return bool(
        sorted(problem.constraints["curved"]) == [False, True]
        and not (
            problem.intervals.any() or len(problem.supplied) or setting.choices.pivot is not None
        )
        and ((records["power"] == 1) & (records["discrete"] == 0)).all()
    )


@np.errstate(invalid="ignore", divide="ignore")
def _check_not_proportional(members: Records, present: Mask, ends: Floats, totals: Floats) -> None:
    """Refuse totals that are met on sides where the two sums are proportional.

    One equation implies the other there, so those sides would have all the probability.
    `ends[member, side]` is the range of x on that side, times the sign of its net weight.
    """
    net, gross = members["net"], members["gross"]
    for ratio in gross[0] / net[0]:
        aligned = present & np.isclose(gross, ratio * net[:, None], RANK_TOLERANCE, 0.0)
        chosen = np.sort(ends[np.arange(len(net)), aligned.argmax(axis=1)], axis=1)
        least, greatest = np.abs(net) @ chosen
        same_ratio = np.isclose(totals[1], ratio * totals[0], RANK_TOLERANCE, 0.0)
        if same_ratio and aligned.any(axis=1).all() and least < totals[0] < greatest:
            raise NotApplicableError(
                "on some signs of the coordinates the Sum implies the PowerSum, and those signs "
                "have all the probability: bound the coordinates to them, and drop the PowerSum"
            )


def offer(setting: Setting) -> Iterator[Candidate]:
    """Where every coordinate has a bounded density, since any of them may have to solve."""
    if not _suits(setting):
        return
    tilted = setting.exactly_tilted
    problem = tilted.problem
    records = tilted.laws.records
    order = np.argsort(problem.constraints["curved"])
    net, gross = problem.dense[order]
    signed = records["absolute"] != 0
    loc = records["loc"]
    zero = np.where(signed, -loc, -np.inf)
    # Each law on its negative side, and then on its positive side.
    by_side = concatenated([restricted(records, -np.inf, zero), restricted(records, zero, np.inf)])
    present = (by_side["low"] < by_side["high"]) & np.tile(problem.active, 2)
    laws = tilted.laws.using(centred_in_range(by_side[present]))
    log_masses, log_peaks = np.full((2, len(by_side)), -np.inf)
    log_masses[present] = laws.summarise(EXACT)["log_mass"]
    log_peaks[present] = laws.peaks() + laws.records["log_at_centre"] - log_masses[present]
    if not (log_peaks < np.inf).all():
        return
    log_masses = log_masses.reshape(2, -1).T
    log_peaks = log_peaks.reshape(2, -1).T
    columns = np.flatnonzero(problem.active[problem.group])
    columns = columns[np.argsort(log_peaks.max(axis=1)[problem.group[columns]], kind="stable")]
    members = np.zeros(len(columns), MEMBER)
    groups = problem.group[columns]
    members["column"] = columns
    members["law"] = groups
    members["loc"] = loc[groups]
    members["net"] = net[groups]
    members["signed"] = signed[groups]
    members["gross"] = np.outer(gross, [-1, 1])[groups]
    members["log_factor"] = (records["log_at_centre"][:, None] - log_masses)[groups]
    first = members[0]
    # determinants[member, the first's side, its side] = net₁·gross₂ - net₂·gross₁.
    products = (
        first["net"] * members["gross"][:, None, :],
        members["net"][:, None, None] * first["gross"][:, None],
    )
    determinants = products[0] - products[1]
    unlike = np.abs(determinants) > RANK_TOLERANCE * (np.abs(products[0]) + np.abs(products[1]))
    unlike[0] = False
    members["determinants"] = determinants * unlike
    log_bounds = (
        log_peaks[groups[0]][:, None]
        + log_peaks[groups][:, None, :]
        - np.log(np.abs(np.where(unlike, determinants, 1.0)))
    )
    log_peak = float(log_bounds[unlike].max(initial=-np.inf))
    if log_peak == -np.inf:
        return
    offsets = problem.terms.by_constraint(loc_terms(problem, loc))
    totals = (problem.constraints["low"] + offsets)[order]
    blur = problem.allowances(8 * summing_error(len(columns)))[LOW].sum()
    side_ends = np.stack([by_side[end] + by_side["loc"] for end in ("low", "high")], axis=1)
    net_ends = side_ends.reshape(2, -1, 2).swapaxes(0, 1)[groups] * np.sign(net[groups, None, None])
    _check_not_proportional(members, present.reshape(2, -1).T[groups], net_ends, totals)
    half = Sides(totals, members, records, laws.entries, log_peak, float(blur))
    words = "one pivot, and the next coordinate on its other side of zero"
    plan = Plan(
        "sides", words, tuple(columns[columns < len(problem.frame.low)][:1].tolist()), tilted.shown
    )
    cost = proposal_cost(tilted) + costs.POWER * len(columns) + 2 * costs.DENSITY
    log_scale = tilted.log_factor + log_peak
    yield Candidate(log_scale, cost, lambda: rejection(tilted, plan, half, log_scale, cost))

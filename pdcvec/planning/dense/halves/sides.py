"""A sum and a sum of absolute values. Given the signs both are linear, and two pivots solve."""

from collections.abc import Iterator

import numpy as np

from pdcvec.kernels.halves.sides import MEMBER, Sides
from pdcvec.laws.collection import EXACT
from pdcvec.laws.records import centred_in_range, concatenated, restricted
from pdcvec.planning import costs
from pdcvec.planning.dense.propose.rejection import proposal_cost, rejection
from pdcvec.planning.dense.rewrite import loc_terms
from pdcvec.planning.dense.setting import Candidate, Setting
from pdcvec.planning.dense.tilt_search import tilt_by
from pdcvec.planning.program import Plan
from pdcvec.planning.rounding import LOW, RANK_TOLERANCE, summing_error


def _suits(setting: Setting) -> bool:
    problem, records = setting.problem, setting.problem.records[setting.problem.active]
    return bool(
        sorted(problem.constraints["curved"]) == [False, True]
        and not (
            problem.intervals.any() or len(problem.supplied) or setting.choices.pivot is not None
        )
        and ((records["power"] == 1) & (records["discrete"] == 0)).all()
    )


def offer(setting: Setting) -> Iterator[Candidate]:
    """Where every coordinate has a bounded density, since any of them may have to solve."""
    if not _suits(setting):
        return
    tilted = tilt_by(setting.tilted.problem, setting.tilted.thetas, EXACT)
    problem, records = tilted.problem, tilted.laws.records
    order = np.argsort(problem.constraints["curved"])
    (net, gross), signed, loc = problem.dense[order], records["absolute"] != 0, records["loc"]
    zero = np.where(signed, -loc, -np.inf)
    halves = concatenated([restricted(records, -np.inf, zero), restricted(records, zero, np.inf)])
    present = (halves["low"] < halves["high"]) & np.tile(problem.active, 2)
    laws = tilted.laws.using(centred_in_range(halves[present]))
    log_masses, log_peaks = np.full((2, len(halves)), -np.inf)
    log_masses[present] = laws.summarise(EXACT)["log_mass"]
    log_peaks[present] = laws.peaks() + laws.records["log_at_centre"] - log_masses[present]
    if not (log_peaks < np.inf).all():
        return
    log_masses, log_peaks = log_masses.reshape(2, -1).T, log_peaks.reshape(2, -1).T
    columns = np.flatnonzero(problem.active[problem.group])
    columns = columns[np.argsort(log_peaks.max(axis=1)[problem.group[columns]], kind="stable")]
    members, groups = np.zeros(len(columns), MEMBER), problem.group[columns]
    members["column"], members["law"], members["loc"] = columns, groups, loc[groups]
    members["net"], members["signed"] = net[groups], signed[groups]
    members["gross"] = np.outer(gross, [-1, 1])[groups]
    members["log_factor"] = (records["log_at_centre"][:, None] - log_masses)[groups]
    first = members[0]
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
    half = Sides(totals, members, records, laws.entries, log_peak, float(blur))
    words = "one pivot, and the next coordinate on its other side of zero"
    plan = Plan(
        "sides", words, tuple(columns[columns < len(problem.frame.low)][:1].tolist()), tilted.shown
    )
    cost = proposal_cost(tilted) + costs.POWER * len(columns) + 2 * costs.DENSITY
    log_scale = tilted.log_factor + log_peak
    yield Candidate(log_scale, cost, lambda: rejection(tilted, plan, half, log_scale, cost))

"""Each method for tables by itself, on problems so small that planning would only count them."""

import itertools
import math

import numpy as np
import pytest

from pdcvec.planning.margins import grid
from pdcvec.planning.margins.by_rows import piloted
from pdcvec.planning.margins.candidates import Candidate
from pdcvec.planning.margins.contour import contour_for
from pdcvec.planning.margins.counted import count_tables
from pdcvec.planning.margins.problem import Margins, layouts
from pdcvec.planning.margins.reduce import settle
from pdcvec.sampler import Sampler
from tests.kit import assert_discrete_law, assert_same_law
from tests.planning.margins.oracles import all_tables, random_problem, real_tables, uniform_on

ZEROS = 1 - np.eye(4, dtype=int)
# Rows, columns and caps, then the unit of the remainders.
INTEGERS = {
    "sparse": ([2, 2, 2, 1, 1], [3, 2, 1, 1, 1], 1, None),
    "nearly full": ([4, 4, 4, 3, 3], [4, 4, 4, 3, 3], 1, None),
    "no loops": ([2, 1, 1, 1], [1, 1, 2, 1], ZEROS, None),
    "counts": ([7, 5, 3], [6, 4, 3, 2], 15, None),
    "capped": ([6, 5, 4], [5, 4, 3, 3], [[2, 3, 1, 2], [3, 0, 2, 2], [2, 2, 2, 1]], None),
    "units": ([13, 8, 5], [12, 9, 5], 26, 3.0),
    "units, with small lines": ([30, 9, 2], [25, 13, 3], 41, 8.0),
    "units, capped": ([14, 12, 9], [13, 12, 10], [[6, 7, 6], [7, 2, 6], [6, 6, 0]], 3.0),
}
REALS = {
    "doubly stochastic": ([1, 1, 1], [1, 1, 1], 3, 0.3),
    "uneven": ([5, 1.3, 0.02], [3.1, 3.12, 0.1], 7, 0.4),
    "capped": ([1, 1.2, 0.9], [1.1, 1, 1], [[0, 0.7, 0.6], [0.8, 0.1, 0.6], [0.6] * 3], 0.2),
}


def as_margins(rows, columns, caps, dtype=np.int64):
    caps = np.broadcast_to(np.minimum(caps, sum(rows)), (len(rows), len(columns)))
    return Margins(*(np.array(part, dtype) for part in (rows, columns, caps)))


def by_rows(margins, unit=None, side=0):
    layout = layouts(margins)[side]
    attempt = (
        Candidate(layout, unit, grid.rough_cells(layout.margins)) if unit else Candidate(layout)
    )
    return Sampler(piloted(*attempt.next_recipe())[0])


def assert_evidence(sampler, size, expected, slack=1e-9):
    found = sampler.diagnose(size, rng=2)
    assert abs(found.log_evidence - math.log(expected)) <= 5 * found.log_evidence_error + slack


@pytest.mark.parametrize("name", INTEGERS)
def test_rows_under_a_bound_are_uniform(name, size):
    *problem, unit = INTEGERS[name]
    tables, sampler = all_tables(*problem), by_rows(as_margins(*problem), unit)
    assert_discrete_law(sampler.sample(size, rng=1), uniform_on(tables))
    assert_evidence(sampler, size // 5, len(tables))


@pytest.mark.parametrize(
    ("rows", "columns", "caps"),
    [
        (
            [7, 5, 4, 3, 3, 2, 2, 2, 2, 2, 2, 2, 2, 2],
            [6, 5, 4, 4, 3, 3, 3, 2, 2, 2, 2, *[1] * 4],
            1,
        ),
        ([5, 4, 3, *[2] * 9], [4, 4, 3, 3, 2, 2, 2, 2, *[1] * 8], 30),
    ],
    ids=["0/1", "counts"],
)
def test_sparse_rows_agree_with_counting(rows, columns, caps, size):
    margins = as_margins(rows, columns, caps)
    counted, sampler = Sampler(count_tables(margins, 1e9)), by_rows(margins)
    # Random projections see every cell at once, and have more values than a cell.
    directions = np.random.default_rng(0).normal(size=(margins.caps.size, 4))
    ours, theirs = (
        np.concatenate([batch @ directions for batch in x.batches(size // 4, rng=seed)])
        for seed, x in enumerate([sampler, counted])
    )
    assert_same_law(ours, theirs)
    assert_evidence(sampler, size // 4, math.exp(counted.diagnose(1).log_evidence))


@pytest.mark.parametrize("name", REALS)
def test_real_tables_match_naive_rejection(name, size):
    *problem, unit = REALS[name]
    margins = as_margins(*problem, float)
    # The oracle solves for the last row and column, which had better be large.
    turn = slice(None, None, -1 if name == "uneven" else 1)
    turned = margins.rows[turn], margins.columns[turn], margins.caps[turn, turn]
    reference, volume = real_tables(*turned, proposals=min(4 * size, 4_000_000))
    sampler = by_rows(margins, unit)
    assert_same_law(sampler.sample(size, rng=1), reference[:, turn])
    assert_evidence(sampler, size // 5, volume, slack=5 / math.sqrt(len(reference)))


@pytest.mark.parametrize("seed", range(60))
def test_random_blocks_are_uniform_under_their_bounds(seed):
    rows, columns, caps = random_problem(seed)
    if not len(all_tables(rows, columns, caps)):
        return
    for block in settle(as_margins(rows, columns, caps))[1]:
        tables = all_tables(*block.margins)
        unit = 2.0 if seed % 3 == 0 and block.margins.caps.max() > 1 else None
        sampler = by_rows(block.margins, unit, side=seed % 2)
        assert_discrete_law(sampler.sample(5000, rng=seed), uniform_on(tables))


@pytest.mark.parametrize("bend", [0.0, 0.1, 1 / 3, -0.2, -1 / 3])
@pytest.mark.parametrize("variance", [0.1, 4.0])
def test_a_contour_bounds_the_mass_of_any_law(bend, variance):
    """The least of the bound over all laws with mass 1 at r is a linear programme."""
    from scipy.optimize import linprog

    total, values = 40, np.arange(81)
    nodes, log_weights = contour_for(total, variance, bend)
    terms = np.exp(log_weights[:, None] + np.log(nodes.astype(complex))[:, None] * values)
    scales = np.abs(terms).max(axis=0)
    # A modulus is at least its projection on each of many directions.
    directions = np.exp(2j * np.pi * np.arange(64) / 64)
    projected = (directions[:, None, None] * terms / scales).real.reshape(-1, len(values))
    moduli = np.tile(np.eye(len(nodes)), (len(directions), 1))
    limits = [(scales[total],) * 2 if value == total else (0, None) for value in values]
    costs = np.r_[np.zeros(len(values)), np.ones(len(nodes))]
    least = linprog(
        costs,
        np.hstack([projected, -moduli]),
        np.zeros(len(moduli)),
        bounds=[*limits, *itertools.repeat((0, None), len(nodes))],
    )
    assert least.fun >= math.cos(math.pi / 64) - 1e-6


def test_a_bound_that_is_too_low_raises():
    recipe, log_bound = Candidate(layouts(as_margins(*INTEGERS["counts"][:3]))[0]).next_recipe()
    recipe.tables.cells["log_gain"] += 0.2
    with pytest.raises(RuntimeError, match="exceeded 1"):
        piloted(recipe, log_bound)

"""Sizes that lie far apart, where no tilt makes the total typical."""

import math
from fractions import Fraction

import numpy as np
import pytest

import pdcvec as pdc
from tests.kit import assert_discrete_law
from tests.structures.component_oracles import WAYS_TO_CHOOSE, assert_valid


def solutions(n, sizes, most):
    """Multiplicities of ascending sizes, with at most `most` components."""
    *smaller, size = sizes
    if not smaller:
        return [(n // size,)] if n % size == 0 and n // size <= most else []
    counts = range(min(n // size, most) + 1)
    return [(*row, c) for c in counts for row in solutions(n - c * size, smaller, most - c)]


def assert_law(batch, sizes, k, weight):
    assert_valid(batch, batch.n)
    rows = [row for row in solutions(batch.n, sizes, k[1]) if sum(row) >= k[0]]
    weights = [Fraction(math.prod(map(weight, sizes, row))) for row in rows]
    exact = {row: float(w / max(weights)) for row, w in zip(rows, weights, strict=True)}
    columns = [batch.multiplicities[:, size : size + 1].toarray() for size in sizes]
    assert_discrete_law(np.hstack(columns), exact)


@pytest.mark.parametrize("method", ["auto", "dsh"])
@pytest.mark.parametrize("as_predicate", [False, True])
def test_a_far_size_allows_one_more_part(as_predicate, method, size):
    sizes = [1, 9999, 10_000]
    allowed = sizes.__contains__ if as_predicate else sizes
    sampler = pdc.integer_partitions(10**6, k=(1, 101), allowed=allowed, method=method)
    assert_law(sampler.sample(size // 100, rng=1), sizes, (1, 101), lambda size, count: 1)


def test_a_rare_outcome_near_the_tilt_does_not_stand_for_the_rest(size):
    batch = pdc.block_sizes(10_000, k=(2, 10_000), allowed=[1, 5000]).sample(size, rng=2)
    # One large block is twice as likely as two, and none has a chance of 1e-3008.
    assert_discrete_law(batch.num_parts, {(2,): 1, (5001,): 2})


@pytest.mark.parametrize("family", ["multisets", "selections"])
def test_few_solutions_are_listed(family, monkeypatch, size):
    monkeypatch.setattr("pdcvec.planning.components.engine._WORTH_LISTING", 0)
    kinds = {2: 900, 50_021: 3, 50_023: 40, 120_001: 7}
    n, k, m = 2 * 120_001 + 6 * 50_022 + 30, (3, 60), [0] * max(kinds)
    for component, number in kinds.items():
        m[component - 1] = number
    sampler = getattr(pdc, family)(n, m, k=k, theta=0.02)
    assert sampler.plan.method == "list"

    def weight(size, count):
        return WAYS_TO_CHOOSE[family](kinds[size], size, count) * Fraction(1, 50) ** count

    assert_law(sampler.sample(size, rng=3), list(kinds), k, weight)

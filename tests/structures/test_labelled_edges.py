"""What the labelled samplers and plane partitions have in common: edges, limits and seeds."""

import math
import pickle
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdcvec as pdc
from tests.structures.labelled_oracles import block_law, permits, sizes_of_blocks, sizes_of_cycles

PITMAN = partial(pdc.pitman, alpha=0.5, theta=1)
SIZES_ONLY = [pdc.ewens, PITMAN, pdc.block_sizes]
WITH_K = [*SIZES_ONLY, pdc.set_partitions, pdc.permutations]
WITH_ALLOWED = [pdc.block_sizes, pdc.set_partitions, pdc.permutations]


def as_lists(batch):
    return [row.tolist() for row in batch]


def sizes_of(constructor, row):
    if constructor is pdc.set_partitions:
        return sizes_of_blocks(row)
    return sizes_of_cycles(row) if constructor is pdc.permutations else tuple(row)


@pytest.mark.parametrize("constructor", WITH_K)
@pytest.mark.parametrize(
    ("n", "k", "sizes"),
    [(0, None, ()), (0, 0, ()), (1, None, (1,)), (9, 1, (9,)), (4, 4, (1,) * 4), (3, 2, (2, 1))],
)
def test_degenerate_sizes_give_their_one_answer(constructor, n, k, sizes):
    rows = as_lists(constructor(n, k=k).sample(3, rng=0))
    assert [sizes_of(constructor, row) for row in rows] == [sizes] * 3


@pytest.mark.parametrize("constructor", SIZES_ONLY)
def test_extreme_k_at_the_largest_n(constructor):
    n = 10**9
    assert constructor(n, k=1).sample(rng=0).tolist() == [n]
    assert constructor(n, k=n).sample(1, rng=0).largest.tolist() == [1]
    assert constructor(n, k=n - 5).sample(2, rng=0).num_parts.tolist() == [n - 5] * 2


def test_the_empty_plane_partition():
    assert [heights.shape for heights in pdc.plane_partitions(0).sample(2, rng=0)] == [(0, 0)] * 2


def test_pitman_at_the_ends_of_its_range():
    assert pdc.pitman(4, 1, 0).sample(rng=0).tolist() == [1] * 4
    assert pdc.pitman(4, -2, 2).sample(rng=0).tolist() == [4]
    with pytest.raises(pdc.InfeasibleError, match="4 to 4 parts"):
        pdc.pitman(4, 1, 0, k=2)
    with pytest.raises(pdc.InfeasibleError, match="1 to 3 parts"):
        pdc.pitman(10, -0.5, 1.5, k=4)


@pytest.mark.parametrize("constructor", WITH_K)
@pytest.mark.parametrize("k", [0, 8, (8, 9)])
def test_an_impossible_k_is_infeasible(constructor, k):
    with pytest.raises(pdc.InfeasibleError):
        constructor(7, k=k)


@pytest.mark.parametrize("constructor", WITH_ALLOWED)
@pytest.mark.parametrize(
    ("n", "k", "allowed"),
    [
        (7, None, [3, 5]),
        (10**6 + 1, None, range(2, 10**6, 2)),
        (100, 3, range(1, 100, 2)),
        (5, None, []),
    ],
)
def test_impossible_sizes_are_infeasible(constructor, n, k, allowed):
    with pytest.raises(pdc.InfeasibleError):
        constructor(n, k=k, allowed=allowed)


@pytest.mark.parametrize("constructor", [*WITH_K, pdc.plane_partitions])
def test_bad_arguments_are_named(constructor):
    with pytest.raises(ValueError, match=r"n must be at most .* the supported limit"):
        constructor(10**13)
    with pytest.raises(ValueError, match="n must be at least 0"):
        constructor(-1)
    with pytest.raises(ValueError, match="method"):
        constructor(1, method="fast")
    with pytest.raises(ValueError, match="max_proposals"):
        constructor(1, max_proposals=0)


@pytest.mark.parametrize("constructor", [pdc.ewens, pdc.permutations])
@pytest.mark.parametrize("theta", [0, -1, math.inf, math.nan])
def test_theta_must_be_positive(constructor, theta):
    with pytest.raises(ValueError, match="theta"):
        constructor(5, theta=theta)


@pytest.mark.parametrize("constructor", WITH_K)
@pytest.mark.parametrize("method", ["auto", "hard"])
def test_a_cost_above_the_limit_is_refused_before_sampling(constructor, method):
    with pytest.raises(pdc.TooSlowError):
        constructor(1000, k=400, method=method, max_proposals=1)


@pytest.mark.parametrize(
    ("constructor", "options"),
    [
        (pdc.ewens, {"theta": 3}),
        (pdc.ewens, {"k": 20}),
        (PITMAN, {}),
        (PITMAN, {"k": 8}),
        (pdc.block_sizes, {"k": 9}),
        (pdc.set_partitions, {}),
        (pdc.set_partitions, {"k": 90}),
        (pdc.permutations, {}),
        (pdc.permutations, {"allowed": lambda length: length > 1}),
        (pdc.plane_partitions, {}),
    ],
)
def test_seeds_survive_pickling_workers_and_size(constructor, options):
    sampler = constructor(200, **options)
    rows = as_lists(sampler.sample(3000, rng=1, workers=1))
    copy = pickle.loads(pickle.dumps(sampler))
    assert as_lists(copy.sample(2001, rng=1, workers=2)) == rows[:2001]
    assert as_lists(sampler.sample(7, rng=1)) == rows[:7]
    assert as_lists(sampler.sample(7, rng=2)) != rows[:7]


counts = st.none() | st.integers(0, 14) | st.tuples(st.integers(0, 7), st.integers(7, 20))
extreme = st.floats(-300, 300).map(lambda power: 10.0**power) | st.floats(0.01, 100)


@settings(max_examples=150)
@given(
    st.sampled_from(WITH_ALLOWED),
    st.integers(1, 14),
    counts.filter(lambda k: k != 0),
    st.none() | st.sets(st.integers(1, 15)),
    extreme,
)
def test_rows_are_valid_and_only_impossible_problems_are_refused(constructor, n, k, allowed, theta):
    options = {"k": k, "allowed": allowed}
    weight = {"theta": theta} if constructor is pdc.permutations else {}
    if not any(permits(sizes, **options) for sizes in block_law(n)):
        with pytest.raises(pdc.InfeasibleError):
            constructor(n, **options, **weight)
        return
    for row in as_lists(constructor(n, **options, **weight).sample(5, rng=0)):
        sizes = sizes_of(constructor, row)
        assert sum(sizes) == n
        assert permits(sizes, **options)


@settings(max_examples=200)
@given(
    st.integers(1, 40) | st.integers(1, 3000),
    st.just(0.0) | st.floats(0, 1) | extreme.map(lambda value: -value),
    extreme,
    st.integers(1, 50),
    counts,
)
def test_pitman_gives_valid_rows_over_its_whole_range(n, alpha, excess, species, k):
    theta = -alpha * species if alpha < 0 else max(excess - alpha, np.nextafter(-alpha, 1))
    low, high = k if isinstance(k, tuple) else (1, n) if k is None else (k, k)
    fewest, most = n if alpha == 1 else 1, min(n, species) if alpha < 0 else n
    if max(low, fewest) > min(high, most):
        with pytest.raises(pdc.InfeasibleError):
            pdc.pitman(n, alpha, theta, k=k)
        return
    for parts in pdc.pitman(n, alpha, theta, k=k).sample(3, rng=0):
        assert parts.sum() == n
        assert max(low, fewest) <= len(parts) <= min(high, most)

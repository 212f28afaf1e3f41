import itertools
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdcvec as pdc
from tests.kit import assert_counts_match, assert_mean, assert_same_law
from tests.structures.component_oracles import (
    assert_partitions_follow,
    assert_valid,
    counts_by_largest,
    restricted_partitions,
)

METHODS = ["auto", "dsh", "hard"]
PRIMES = [2, 3, 5, 7, 11, 13, 17, 19, 23, 29]


def assert_uniform(n, size, method="auto", **options):
    batch = pdc.integer_partitions(n, method=method, **options).sample(size, rng=1)
    assert_partitions_follow(batch, dict.fromkeys(restricted_partitions(n, **options), 1))


def assert_histogram(values, weights):
    assert_counts_match(np.bincount(values, minlength=len(weights)), weights)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("n", "options"),
    [
        (2, {}),
        (12, {}),
        (8, {"k": 3}),
        (16, {"k": 11}),
        (14, {"k": (2, 4)}),
        (14, {"k": (8, 12)}),
        (18, {"distinct": True}),
        (18, {"distinct": True, "k": 3}),
        (20, {"distinct": True, "k": (4, 5)}),
        (30, {"distinct": True, "k": (2, 3)}),
        (14, {"max_part": 4}),
        (14, {"max_part": 9}),
        (18, {"max_part": 6, "k": 5}),
        (18, {"max_part": 11, "k": 4}),
        (22, {"max_part": 9, "k": 4, "distinct": True}),
        (24, {"allowed": PRIMES}),
        (24, {"allowed": PRIMES, "k": 4}),
        (24, {"allowed": range(2, 99, 2), "k": (2, 5)}),
        (22, {"allowed": range(1, 99, 2), "k": 4}),
        (27, {"allowed": range(1, 99, 2), "k": 3, "distinct": True}),
        (25, {"allowed": lambda i: i % 3, "k": (3, 4), "distinct": True, "max_part": 14}),
    ],
)
def test_uniform_against_enumeration(n, options, method, size):
    assert_uniform(n, size, method, **options)


@pytest.mark.parametrize(("n", "distinct"), [(33, False), (36, True)])
def test_ranks_are_uniform(n, distinct, size):
    assert pdc.integer_partitions(n, distinct=distinct).plan.method == "listing"
    assert_uniform(n, 5 * size, distinct=distinct)


def test_fifty_into_at_least_ten_parts(size):
    law = dict.fromkeys(restricted_partitions(50, k=(10, 50)), 1)
    batch = pdc.integer_partitions(50, k=(10, 50)).sample(size, rng=2)
    assert len(law) == 158_414
    assert_partitions_follow(batch, law)
    assert_histogram(batch.num_parts, np.bincount([len(parts) for parts in law]))


@pytest.mark.parametrize("distinct", [False, True])
@pytest.mark.parametrize("n", [200, 9000])
def test_largest_part_and_small_parts_have_their_exact_laws(n, distinct, size):
    """9000 takes several levels, and needs the series for the numbers of partitions."""
    batch = pdc.integer_partitions(n, distinct=distinct).sample(size // 4, rng=3)
    assert_valid(batch, n)
    at_most = [0.0, 0.0]
    for counts in counts_by_largest(n, distinct):
        at_most.append(counts[n])
    assert_histogram(batch.largest, np.diff(at_most))
    sizes = [1, 2, 3, 4, 6, 8, 16, 24, 32]
    # A size occurs with mean Σ ± count(n - j · size) / count(n), alternating for distinct parts.
    tails = [counts[n - i :: -i] / counts[n] for i in sizes]
    means = [tail @ (-1.0 if distinct else 1.0) ** np.arange(len(tail)) for tail in tails]
    assert_mean(batch.multiplicities[:, sizes].toarray(), means)
    if not distinct:
        assert_histogram(batch.num_parts, np.diff(at_most))


@pytest.mark.parametrize("options", [{}, {"distinct": True}, {"k": 12}, {"max_part": 20}])
def test_auto_agrees_with_dsh(options, size):
    def summary(method):
        batch = pdc.integer_partitions(300, method=method, **options).sample(size // 20, rng=4)
        table = batch.multiplicities
        return np.column_stack(
            [batch.largest, np.diff(table.indptr), table.indices[table.indptr[:-1]]]
        )

    assert_same_law(summary("auto"), summary("dsh"))


@pytest.mark.parametrize("n", [10**6, 10**9])
def test_mean_number_of_sizes_at_large_n(n, size):
    """Size i occurs with probability p(n - i) / p(n), here from Rademacher's first term."""
    batch = pdc.integer_partitions(n).sample(size // (n // 10**6 + 30), rng=5)
    assert_valid(batch, n)
    mu = math.pi * np.sqrt(2 / 3 * (n - np.arange(40 * math.isqrt(n)) - 1 / 24))
    ratios = np.exp(mu - mu[0]) * (mu[0] / mu) ** 2 * (1 - 1 / mu) / (1 - 1 / mu[0])
    assert_mean(np.diff(batch.multiplicities.indptr), ratios[1:].sum())


def test_ten_thousand_into_three_hundred_parts(size):
    batch = pdc.integer_partitions(10_000, k=300).sample(size // 4, rng=6)
    assert (batch.num_parts == 300).all()
    assert_mean(batch.largest, 394.699, rounding=5e-4)


def test_a_community_of_22_species(size):
    n, k = 240_271, 22
    parts = pdc.integer_partitions(n, k=k).sample(size, rng=7).to_array()
    assert (parts.sum(axis=1) == n).all()
    assert_mean(parts[:, [0, -1]], [40316.4, 497.14], rounding=0.05)
    # The smallest part exceeds j in as many partitions as there are of n - k - jk into 22 sizes.
    *_, counts = counts_by_largest(n - k, largest=k)
    assert_histogram(parts[:, -1] - 1, -np.diff(counts[::-k], append=0))


def test_k_near_a_huge_n_leaves_a_free_partition(size):
    n = 10**9
    batch = pdc.integer_partitions(n, k=n - 40).sample(size, rng=8)
    assert_valid(batch, n)
    at_most = [0, 0, *(counts[40] for counts in counts_by_largest(40))]
    assert_histogram(batch.largest - 1, np.diff(at_most))


def test_a_restriction_with_a_cut_tail(size):
    """Odd parts are as many as distinct ones, and size i occurs in q(n - i) of them."""
    n = 20_001
    batch = pdc.integer_partitions(n, allowed=lambda i: i % 2).sample(size // 20, rng=9)
    *_, counts = counts_by_largest(n, distinct=True)
    assert_mean(np.diff(batch.multiplicities.indptr), counts[n - 1 :: -2].sum() / counts[n])


def test_a_size_that_is_needed_but_never_typical(size):
    batch = pdc.integer_partitions(1011, allowed=[*range(2, 1011, 2), 999]).sample(size, rng=10)
    law = {(999, *parts): 1 for parts in restricted_partitions(12, allowed=range(2, 13, 2))}
    assert_partitions_follow(batch, law)


@pytest.mark.parametrize(
    ("n", "method", "proposals", "samples"),
    [
        (100, "hard", 102.96, 40_000),
        (100, "dsh", 12.39, 100_000),
        (10**4, "hard", 3142.4, 300),
        (10**4, "dsh", 40.05, 10_000),
        (10**6, "hard", 99023, 0),
        (10**6, "dsh", 126.9, 500),
    ],
)
def test_the_papers_counts_of_proposals(n, method, proposals, samples):
    sampler = pdc.integer_partitions(n, method=method)
    assert sampler.plan.pivot == ((1,) if method == "dsh" else ())
    assert sampler.plan.proposals_per_sample == pytest.approx(proposals, rel=0.3 / math.sqrt(n))
    if samples:
        measured = sampler.diagnose(samples, rng=11).proposals_per_sample
        assert measured == pytest.approx(proposals, rel=5 / math.sqrt(samples))


def test_the_printed_law_for_distinct_parts_is_not_a_law():
    """As printed P(Z = 0) is 1/2 and P(Z = 1) is y / (1 + y), which favours large parts."""
    n, x = 18, math.exp(-math.pi / math.sqrt(12 * 18))
    batch = pdc.integer_partitions(n, distinct=True, method="dsh").sample(100_000, rng=12)
    law = dict.fromkeys(restricted_partitions(n, distinct=True), 1)
    assert_partitions_follow(batch, law)
    printed = {parts: math.prod(2 * x**i / (1 + x**i) for i in parts) for parts in law}
    with pytest.raises(AssertionError, match="the law is wrong"):
        assert_partitions_follow(batch, printed)


def test_algorithm_3_restarts_on_rejection():
    """As printed it keeps what it should reject: a first half with 1 - s in place of s = x^ones."""
    n, x = 12, math.exp(-math.pi / math.sqrt(6 * 12))
    batch = pdc.integer_partitions(n, method="dsh").sample(100_000, rng=13)
    law = dict.fromkeys(restricted_partitions(n), 1)
    assert_partitions_follow(batch, law)
    printed = {parts: x ** -parts.count(1) - 1 for parts in law}
    with pytest.raises(AssertionError, match="impossible outcome"):
        assert_partitions_follow(batch, printed)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("n", "options", "parts"),
    [
        (0, {}, []),
        (0, {"k": 0}, []),
        (1, {}, [1]),
        (10**9, {"k": 1}, [10**9]),
        (7, {"k": 7}, [1] * 7),
        (5, {"max_part": 1}, [1] * 5),
        (10, {"k": 4, "distinct": True}, [4, 3, 2, 1]),
        (12, {"k": 3, "max_part": 4}, [4, 4, 4]),
        (8, {"allowed": [3, 5]}, [5, 3]),
        (10**9, {"allowed": [10**9 - 1, 1], "distinct": True}, [10**9 - 1, 1]),
    ],
)
def test_the_one_answer(n, options, parts, method):
    batch = pdc.integer_partitions(n, method=method, **options).sample(3, rng=0)
    assert batch.to_array().tolist() == [parts] * 3


@pytest.mark.parametrize(
    ("n", "options"),
    [
        (5, {"k": 6}),
        (5, {"k": 0}),
        (0, {"k": 1}),
        (5, {"max_part": 0}),
        (5, {"allowed": []}),
        (7, {"allowed": [3, 5]}),
        (43, {"allowed": [6, 9, 20]}),
        (9, {"k": 4, "distinct": True}),
        (128, {"allowed": [i * i for i in range(1, 12)], "distinct": True}),
        (7 * 4**6, {"allowed": [i * i for i in range(1, 200)], "k": (1, 3)}),
        (10**9, {"k": 45_000, "distinct": True}),
        (10**9, {"k": (10**7, 10**8), "distinct": True}),
        (10**9, {"max_part": 40_000, "distinct": True}),
        (10**9, {"k": 1000, "max_part": 10**6 - 1}),
        (10**9 - 1, {"allowed": range(2, 10**9, 2)}),
        (10**9, {"allowed": range(1, 10**9, 2), "k": 21}),
        (10**9, {"allowed": [100_000_007, 130_000_001, 170_000_003]}),
    ],
)
def test_infeasible(n, options):
    with pytest.raises(pdc.InfeasibleError):
        pdc.integer_partitions(n, **options)


@pytest.mark.parametrize(
    ("n", "options", "error", "message"),
    [
        (-1, {}, ValueError, "n must be at least 0"),
        (10**9 + 1, {}, ValueError, "supported limit"),
        (9, {"distinct": "no"}, TypeError, "distinct"),
        (9, {"max_part": 2.5}, ValueError, "max_part"),
        (9, {"method": "fast"}, ValueError, "method"),
        (10**9, {"k": 22, "allowed": lambda i: i % 3}, ValueError, "supported limit"),
        (10**6, {"method": "hard", "max_proposals": 1000}, pdc.TooSlowError, "method='auto'"),
    ],
)
def test_refusals(n, options, error, message):
    with pytest.raises(error, match=message):
        pdc.integer_partitions(n, **options)


@pytest.mark.parametrize(
    ("n", "options"),
    [
        (62, {"max_part": 3}),
        (131, {"k": 37, "max_part": 6}),
        (5000, {"k": 100, "max_part": 100}),
        (10**4, {"allowed": [i * i for i in range(1, 101)], "distinct": True}),
        (10**9, {"k": 1000}),
        (10**9, {"k": (20, 22), "distinct": True}),
        (10**9, {"allowed": [2**i for i in range(30)]}),
    ],
)
def test_tight_restrictions_take_few_proposals(n, options):
    assert pdc.integer_partitions(n, **options).diagnose(200, rng=0).proposals_per_sample < 50


def test_an_endless_iterator_of_sizes():
    powers = (2**i for i in itertools.count())
    parts = pdc.integer_partitions(999_999, allowed=powers, distinct=True).sample(rng=0)
    assert parts.tolist() == [2**i for i in range(19, -1, -1) if 999_999 >> i & 1]


@pytest.mark.parametrize(
    "options",
    [{}, {"k": 9}, {"k": (70, 80)}, {"allowed": lambda i: i % 3}, {"k": 9, "max_part": 90}],
)
def test_seeds_survive_pickling_workers_and_size(options):
    sampler = pdc.integer_partitions(500, **options)
    whole = sampler.sample(12_000, rng=14, workers=1).multiplicities
    for size in (1, 77, 9000):
        part = pickle.loads(pickle.dumps(sampler)).sample(size, rng=14, workers=2).multiplicities
        assert (whole[:size] != part).nnz == 0


@settings(max_examples=400)
@given(
    n=st.integers(0, 26),
    k=st.none() | st.integers(0, 9) | st.tuples(st.integers(0, 9), st.integers(9, 30)),
    distinct=st.booleans(),
    allowed=st.none()
    | st.sets(st.integers(1, 26), min_size=2)
    | st.builds(range, st.integers(1, 4), st.integers(4, 30), st.integers(1, 3)),
    max_part=st.none() | st.integers(0, 26),
    method=st.sampled_from(METHODS),
)
def test_any_options_give_listed_partitions_or_are_infeasible(n, method, **options):
    possible = set(restricted_partitions(n, **options))
    if not possible:
        with pytest.raises(pdc.InfeasibleError):
            pdc.integer_partitions(n, method=method, **options)
        return
    batch = pdc.integer_partitions(n, method=method, **options).sample(30, rng=0, workers=1)
    assert {tuple(parts.tolist()) for parts in batch} <= possible

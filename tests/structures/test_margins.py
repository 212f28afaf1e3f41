import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdcvec as pdc
from tests.kit import assert_discrete_law, assert_mean, assert_same_law, assert_uniform_cube
from tests.planning.margins.oracles import all_tables, random_problem, real_tables, uniform_on

FINCHES = (
    [14, 13, 14, 10, 12, 2, 10, 1, 10, 11, 6, 2, 17],
    [4, 4, 11, 10, 10, 8, 9, 10, 8, 9, 3, 10, 4, 7, 9, 3, 3],
)
HAIR_AND_EYES = [220, 215, 93, 64], [108, 286, 71, 127]
# Two cycles that share a row, and a third that one forced cell joins to them.
CHAIN = np.array(
    [
        [2, 2, 0, 0, 0, 0],
        [2, 2, 3, 3, 0, 0],
        [0, 0, 3, 3, 2, 0],
        [0, 0, 0, 0, 2, 2],
        [0, 0, 0, 0, 2, 2],
    ]
)
SMALL = {
    "integers": ([5, 4, 3], [4, 4, 3, 1], np.inf),
    "0/1": ([3, 2, 2, 1, 2], [3, 3, 2, 1, 1], 1),
    "bounded": ([5, 4, 4], [4, 3, 3, 3], 2),
    "zeros": ([2, 2, 1, 2, 1], [1, 2, 2, 2, 1], 1 - np.eye(5)),
    "nearly full": ([4, 4, 3, 4], [3, 3, 3, 3, 3], 1),
    "forced lines": ([5, 0, 3, 2, 2], [4, 3, 2, 2, 1], 1),
    "blocks": ([2, 6, 5, 2, 2], [2, 2, 4, 4, 3, 2], CHAIN),
}


def assert_margins(tables, rows, columns, high=np.inf):
    assert tables.shape[1:] == (len(rows), len(columns))
    assert ((tables >= 0) & (tables <= high)).all()
    rounding = 0 if tables.dtype == np.int64 else 1e-13
    assert (abs(tables.sum(axis=2) - rows) <= rounding * np.array(rows)).all()
    assert (abs(tables.sum(axis=1) - columns) <= rounding * np.array(columns)).all()


def assert_count(sampler, count, size=20_000):
    found = sampler.diagnose(size, rng=0)
    assert abs(found.log_evidence - math.log(count)) <= 5 * found.log_evidence_error + 1e-11


@pytest.mark.parametrize("name", SMALL)
def test_small_tables_are_uniform_and_counted(name, size):
    rows, columns, high = SMALL[name]
    tables, sampler = all_tables(rows, columns, high), pdc.fixed_margins(rows, columns, high=high)
    assert sampler.plan.method == "table"
    assert_discrete_law(sampler.sample(size, rng=0), uniform_on(tables))
    assert_count(sampler, len(tables), 1)


@pytest.mark.parametrize("method", ["dsh", "hard"])
def test_the_general_methods_agree(method, size):
    rows, columns, high = [3, 4, 0, 3], [4, 3, 3], [[2, 2, 0], [2, 2, 2], [2, 2, 2], [2, 2, 2]]
    tables = all_tables(rows, columns, high)
    sampler = pdc.fixed_margins(rows, columns, high=high, method=method)
    assert sampler.plan.method == method
    assert_discrete_law(sampler.sample(size // 10, rng=0), uniform_on(tables))
    assert_count(sampler, len(tables), 5000)


def test_a_long_thin_table_of_reals_goes_to_the_general_planner(size):
    tables = pdc.fixed_margins([75, 75], [1] * 150, integer=False)
    assert tables.plan.method != "rows"
    top = tables.sample(size // 50, rng=0)[:, 0]
    assert_same_law(top[:, :3], pdc.hypersimplex(150, 75).sample(size // 50, rng=1)[:, :3])


@pytest.mark.usefixtures("prefer_groups")
def test_condition_draws_margins_by_rows_for_any_laws(size):
    """Poisson cells given their margins are tables under independence."""
    rows, columns, cells = [5, 4, 3], [4, 4, 3, 1], np.arange(12).reshape(3, 4)
    lines = zip([*rows, *columns], [*cells, *cells.T], strict=True)
    sampler = pdc.condition([stats.poisson(2)] * 12, [pdc.Sum(t, over=line) for t, line in lines])
    assert sampler.plan.method == "groups"
    tables = all_tables(rows, columns)
    chances = stats.random_table(rows, columns).pmf(tables.reshape(-1, 3, 4))
    weights = dict(zip(uniform_on(tables), chances, strict=True))
    assert_discrete_law(sampler.sample(size // 5, rng=0), weights)


def test_random_problems_match_enumeration():
    kinds = set()
    for seed in range(150):
        rows, columns, high = random_problem(seed)
        tables = all_tables(rows, columns, high)
        kinds.add(min(len(tables), 2))
        if not len(tables):
            with pytest.raises(pdc.InfeasibleError, match="leave room for only"):
                pdc.fixed_margins(rows, columns, high=high)
            continue
        sampler = pdc.fixed_margins(rows, columns, high=high)
        assert_count(sampler, len(tables), 1)
        if len(tables) > 1:
            assert_discrete_law(sampler.sample(3000, rng=seed), uniform_on(tables))
        else:
            assert sampler.plan.method == "constant"
            assert (sampler.sample(2).reshape(2, -1) == tables).all()
    assert kinds == {0, 1, 2}


@pytest.mark.parametrize(
    ("margins", "high", "count"),
    [
        (FINCHES, 1, 67_149_106_137_567_626),
        (([4] * 12, [4] * 12), 1, 65_599_839_591_251_908_982_712_750),
        (([65, 25, 45], [10, 62, 13, 11, 39]), np.inf, 239_382_173),
    ],
    ids=["finches", "twelve 4s", "3 by 5"],
)
def test_published_counts_are_met_to_rounding(margins, high, count):
    sampler = pdc.fixed_margins(*margins, high=high)
    assert sampler.diagnose(1).log_evidence == pytest.approx(math.log(count), abs=1e-11)
    assert_margins(sampler.sample(1000, rng=0), *margins, high)


def test_hair_and_eye_colour(size):
    sampler = pdc.fixed_margins(*HAIR_AND_EYES)
    tables = sampler.sample(size, rng=0)
    assert_margins(tables, *HAIR_AND_EYES)
    expected = np.outer(*HAIR_AND_EYES) / 592
    assert_mean(((tables - expected) ** 2 / expected).sum(axis=(1, 2)) <= 138.29, 0.154, 0.0007)
    assert_count(sampler, 1_225_914_276_768_514, size)


def two_regular_matrices(n):
    """The number of n × n 0/1 matrices with every sum 2, by its classical recurrence."""
    counts = [1, 0]
    for k in range(2, n + 1):
        counts.append(k * (k - 1) * (2 * counts[-1] + (k - 1) * counts[-2]) // 2)
    return counts[n]


@pytest.mark.parametrize(
    ("n", "sums", "high", "count"),
    [
        (60, 2, 1, two_regular_matrices(60)),
        (60, 58, 1, two_regular_matrices(60)),
        (60, 1, 1 - np.eye(60), round(math.factorial(60) / math.e)),
    ],
    ids=["sparse", "nearly full", "derangements"],
)
def test_tables_beyond_counting_have_the_right_evidence(n, sums, high, count):
    sampler = pdc.fixed_margins([sums] * n, [sums] * n, high=high)
    assert sampler.plan.method == "rows"
    assert_margins(sampler.sample(20, rng=0), [sums] * n, [sums] * n, high)
    assert_count(sampler, count, 2000)


@pytest.mark.parametrize(("m", "n"), [(25, 70), (6, 600)])
def test_a_large_uneven_matrix_takes_few_proposals(m, n):
    rng = np.random.default_rng(0)
    observed = rng.logistic(size=(m, n)) < rng.normal(-1.5, 1.2, (m, 1)) + rng.normal(0, 1.2, n)
    margins = observed.sum(axis=1), observed.sum(axis=0)
    sampler = pdc.fixed_margins(*margins, high=1)
    assert_margins(sampler.sample(20, rng=0), *margins, 1)
    measured = sampler.diagnose(400, rng=0).proposals_per_sample
    assert measured < 30
    assert measured == pytest.approx(sampler.plan.proposals_per_sample, rel=0.3)


def test_huge_integers_keep_their_last_digits(size):
    rows, columns = [10**15 + 1, 3 * 10**15], [2 * 10**15, 2 * 10**15 + 1]
    tables = pdc.fixed_margins(rows, columns).sample(size, rng=0)
    assert_margins(tables, rows, columns)
    corner = tables[:, 0, 0]
    assert_uniform_cube(corner / rows[0])
    assert_discrete_law(
        np.c_[corner % 16, corner // 10**14], uniform_on(np.argwhere(np.ones((16, 10))))
    )


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_real_tables_match_naive_rejection(scale, size):
    rows, columns = np.array([1, 1.3, 1.4]), np.array([1.1, 1.2, 1.4])
    high = np.array([[0, 0.7, 0.6], [0.7, 0.4, 0.6], [0.7, 0.6, 0.6]])
    sampler = pdc.fixed_margins(rows * scale, columns * scale, high=high * scale, integer=False)
    tables = sampler.sample(size, rng=0)
    assert_margins(tables, rows * scale, columns * scale, high * scale)
    assert_same_law(tables / scale, real_tables(rows, columns, high, min(4 * size, 4_000_000))[0])


def test_a_doubly_stochastic_matrix_of_order_12_has_equal_means():
    tables = pdc.fixed_margins([1] * 12, [1] * 12, integer=False).sample(1500, rng=0)
    assert_margins(tables, [1] * 12, [1] * 12)
    assert_mean(tables.reshape(len(tables), -1), 1 / 12)


def test_real_margins_that_are_tight_up_to_rounding_fall_into_blocks(size):
    high = np.array([[1, 1, 0, 0], [1, 1, 0, 0], [1, 1, 1, 1], [1, 1, 1, 1]])
    rows, columns = [0.1, 0.2, 0.3, 0.4], [0.15, 0.15, 0.35, 0.35]
    tables = pdc.fixed_margins(rows, columns, high=high, integer=False).sample(size, rng=0)
    assert_margins(tables, rows, columns, high)
    assert not tables[:, 2:, :2].any()
    assert_uniform_cube(np.c_[tables[:, 0, 0] / 0.1, tables[:, 2, 2] / 0.3])


def test_a_real_row_far_smaller_than_the_others_is_uniform_on_its_simplex(size):
    rows, columns = [1, 1, 1e-20], [0.5, 0.5, 1]
    tables = pdc.fixed_margins(rows, columns, integer=False).sample(size // 5, rng=0)
    assert_margins(tables, rows, columns)
    first, second, third = tables[:, 2].T * 1e20
    assert_uniform_cube(np.c_[stats.beta(1, 2).cdf(first), second / (second + third)])


@pytest.mark.parametrize(
    ("rows", "columns", "options", "reason"),
    [
        ([3, 1], [2, 2], {"high": 1}, "row 0 must hold 3, .* room for only 2"),
        ([2, 2], [1, 3], {"high": 1}, "column 1 must hold 3, .* room for only 2"),
        ([3, 3, 1, 1], [4, 3, 1], {"high": 1}, "rows 0, 1 must together hold 6, .* only 5"),
        ([2, 2], [2, 1], {}, "row sums add up to 4 and the column sums to 3"),
        ([0.5, 0.5], [0.5, 0.500001], {"integer": False}, "add up to 1 and"),
        ([1, -1], [0, 0], {}, r"row_sums\[1\] is -1"),
        ([1, 1], [0.5, 1.5], {}, r"column_sums\[0\] is 0.5, .* integer=False"),
        ([1, 1], [1, 1], {"high": [[1, 1], [-1, 1]]}, r"high\[1, 0\] is -1"),
        (
            [10**15 + 1, 10**15, 10**15, 10**15 - 1],
            [10**15] * 4,
            {"high": np.where(np.kron([[1, 0], [1, 1]], np.ones((2, 2))), np.inf, 0)},
            "rows 0, 1 must together hold 2000000000000001,",
        ),
        (
            [0.3, 0.3, 0.4],
            [0.599999, 0.400001],
            {"high": [[1, 0], [1, 0], [1, 1]], "integer": False},
            "column 1 must hold 0.400001",
        ),
    ],
)
def test_impossible_margins_say_why(rows, columns, options, reason):
    with pytest.raises(pdc.InfeasibleError, match=reason):
        pdc.fixed_margins(rows, columns, **options)


@pytest.mark.parametrize(
    ("rows", "columns", "options", "message"),
    [
        ([], [], {}, "row_sums is empty"),
        ([[1, 1], [1, 1]], [4], {}, "row_sums must be 1-D"),
        ([1], [np.nan], {}, r"column_sums\[0\] must be a finite"),
        ([2**53], [2**53], {}, "less than 2⁵³"),
        ([1, 1], [1, 1], {"high": [1, 1]}, "high must be a number or 2-D"),
        ([1, 1], [2], {"high": [[1, 1]]}, r"shape \(1, 2\) for a table of shape \(2, 1\)"),
        ([2] * 60_000, [120_000], {}, "row_sums has 60,000 entries"),
        ([1] * 3000, [1] * 3000, {}, "above the limit"),
        (
            pd.Series([1, 2], ["a", "b"]),
            [1, 2],
            {"high": pd.DataFrame(2, ["b", "a"], [0, 1])},
            "paired by position",
        ),
    ],
)
def test_bad_arguments_are_named(rows, columns, options, message):
    with pytest.raises(ValueError, match=message):
        pdc.fixed_margins(rows, columns, **options)


@pytest.mark.parametrize(
    ("sums", "options"),
    [
        ([1.0] * 300, {"integer": False}),
        (np.arange(1, 1001) * 1000, {}),
        ([1.0] * 12, {"integer": False, "max_proposals": 2}),
    ],
)
def test_beyond_the_frontier_is_refused(sums, options):
    with pytest.raises(pdc.TooSlowError):
        pdc.fixed_margins(sums, sums, **options)


@pytest.mark.parametrize("scale", [1, 1000])
def test_a_seed_gives_one_sequence(scale):
    rows, columns, high = (np.array(part) * scale for part in SMALL["blocks"])
    for sampler in (
        pdc.fixed_margins(rows, columns, high=high),
        pdc.fixed_margins(rows, columns),
    ):
        whole = sampler.sample(6000, rng=3, workers=2)
        assert (pickle.loads(pickle.dumps(sampler)).sample(17, rng=3) == whole[:17]).all()
        assert (np.concatenate(list(sampler.batches(6000, batch_size=999, rng=3))) == whole).all()

import itertools
import math
import pickle

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from tests.kit import assert_discrete_law, assert_mean, assert_same_law, assert_uniform_cube
from tests.planning.dense.oracles import naive_rejection

METHODS = ["auto", "dsh"]


def broken_sticks(x):
    """Maps uniform points of the simplex to independent uniforms."""
    left = np.cumsum(x[:, ::-1], axis=1)[:, ::-1]
    return (left[:, 1:] / left[:, :-1]) ** np.arange(x.shape[1] - 1, 0, -1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("total", "low", "high", "means", "rounding"),
    [
        (0.9, [0, 0.2, 0.3], [1, 0.5, 0.8], [0.14, 0.32, 0.44], 0),
        (2, [0, 0, 0], [2, 1, 2], [7 / 9, 4 / 9, 7 / 9], 0),
        (1, [0, 0, 0, 0], [1, 1, 0.25, 1e-4], [0.4405, 0.4405, 0.1190, 5e-5], 1e-4),
    ],
)
def test_bounded_sums_match_known_means_and_naive_rejection(
    total, low, high, means, rounding, method, size
):
    def propose(rng, count):
        rows = rng.uniform(low, high, (count, len(low)))
        rows[:, 0] = total - rows[:, 1:].sum(axis=1)
        return rows, (low[0] <= rows[:, 0]) & (rows[:, 0] <= high[0])

    x = pdc.fixed_sum(len(low), total, low=low, high=high, method=method).sample(size, rng=1)
    assert_mean(x, means, rounding)
    assert_same_law(x, naive_rejection(propose, size))


@pytest.mark.parametrize("method", [*METHODS, "hard"])
def test_a_total_of_at_most_one(method, size):
    x = pdc.fixed_sum(10, (-math.inf, 1), high=1, method=method).sample(size, rng=2)
    assert_mean(x, 1 / 11)
    assert_uniform_cube(broken_sticks(np.c_[1 - x.sum(axis=1), x])[:, [0, 1, 9]])


@pytest.mark.parametrize("method", [*METHODS, "hard"])
def test_integer_points_are_uniform(method, size):
    points = [row for row in itertools.product(range(3, 11), repeat=6) if 32 <= sum(row) <= 39]
    assert len(points) == 115_788
    x = pdc.fixed_sum(7, 42, low=3, high=10, integer=True, method=method).sample(2 * size, rng=3)
    assert_discrete_law(x, {(*row, 42 - sum(row)): 1 for row in points})


def test_huge_integers_keep_their_last_digits(size):
    total = 2**52 + 1
    x = pdc.fixed_sum(3, total, integer=True).sample(size, rng=4)
    assert (x.sum(axis=1) == total).all()
    assert_uniform_cube(broken_sticks(x / total))
    assert_discrete_law(x[:, 1:] % 4, dict.fromkeys(itertools.product(range(4), repeat=2), 1))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n", [2, 3, 30])
def test_the_simplex_is_uniform(n, method, size):
    x = pdc.simplex(n, method=method).sample(size, rng=5)
    assert_uniform_cube(broken_sticks(x)[:, sorted({0, n // 2 - 1, n - 2})])


def test_spacings_are_exchangeable_and_not_independent(size):
    x = pdc.simplex(4).sample(size, rng=6) - 1 / 4
    assert_mean(x[:, :1] * x[:, 1:], -1 / 80)


def test_a_simplex_of_ten_thousand_coordinates(size):
    sampler = pdc.simplex(10**4)
    x = sampler.sample(size // 1000, rng=7)
    assert sampler.plan.proposals_per_sample == 1
    assert_uniform_cube(broken_sticks(x).reshape(-1, 3))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("room", [1e-3, 1e-9, 1e-300])
def test_totals_a_hair_from_either_end(room, method, size):
    for sign in 1, -1:
        bounds = {"low": min(0, sign), "high": max(0, sign)}
        x = pdc.fixed_sum(4, sign * room, **bounds, method=method).sample(size // 2, rng=8)
        assert_uniform_cube(broken_sticks(sign * x / room))


@pytest.mark.parametrize("method", METHODS)
def test_scales_from_1e_minus_12_to_1e12_in_one_problem(method, size):
    high = np.array([1e-12, 1e12, 1.0, 1e12])
    x = pdc.fixed_sum(4, 1e12, high=high, method=method).sample(size, rng=9)
    assert_uniform_cube((x / high)[:, :3])


def test_a_tiny_range_stays_free_beside_a_huge_one_at_its_limit(size):
    x = pdc.fixed_sum(2, 1e12, high=[1e12, 1e-12]).sample(size, rng=10)
    assert_uniform_cube(x[:, 1] * 1e12)


@pytest.mark.parametrize(
    ("arguments", "point"),
    [
        ({"total": 1, "high": 0.1}, [0.1] * 10),
        ({"total": 1, "low": 0.1}, [0.1] * 10),
        ({"total": 0.3, "low": [0.1, 0.2]}, [0.1, 0.2]),
        ({"total": 0.8, "high": [0.1, 0.7]}, [0.1, 0.7]),
        ({"total": (3, 9), "high": [1, 2]}, [1, 2]),
        ({"total": 0}, [0, 0, 0]),
        ({"total": 4}, [4]),
        ({"total": 8, "weights": [3, 5], "integer": True}, [1, 1]),
    ],
)
def test_one_feasible_point_is_returned(arguments, point):
    assert pdc.fixed_sum(len(point), **arguments).sample(3, rng=0).tolist() == [point] * 3


def test_equal_bounds_fix_a_coordinate(size):
    x = pdc.fixed_sum(3, 1, low=[0, 0.2, 0], high=[1, 0.2, 1]).sample(size, rng=11)
    assert (x[:, 1] == 0.2).all()
    assert_uniform_cube(x[:, 0] / 0.8)


def test_a_hypersimplex_has_the_margin_of_its_volumes(size):
    x = pdc.hypersimplex(12, 5).sample(size, rng=12)
    rest = stats.irwinhall(11)
    grid = np.linspace(0, 1, 2001)
    cdf = (rest.cdf(5) - rest.cdf(5 - grid)) / (rest.cdf(5) - rest.cdf(4))
    for column in 0, 11:
        assert_uniform_cube(np.interp(x[:, column], grid, cdf))


@pytest.mark.parametrize(
    "make",
    [
        lambda: pdc.hypersimplex(10, 5),
        lambda: pdc.hypersimplex(60, 20),
        lambda: pdc.fixed_sum(8, 300, weights=[1, 3, 7, 9, 11, 13, 17, 19], integer=True),
        lambda: pdc.condition([stats.logistic()] * 3, pdc.Sum(12)),
        lambda: pdc.permutahedron(9),
        lambda: pdc.convex_hull([[0, 0], [0, 1], [1, 0], [2, 2]]),
    ],
)
def test_samples_depend_on_the_seed_alone(make):
    sampler = make()
    x = sampler.sample(60_000, rng=13, workers=1)
    np.testing.assert_array_equal(sampler.sample(60_000, rng=13, workers=3), x)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(make())).sample(4321, rng=13), x[:4321])


@pytest.mark.parametrize("n", [4, 64])
def test_neighbouring_rows_are_independent(n, size):
    x = pdc.hypersimplex(n, n * 0.4).sample(size, rng=14)[:, -1]
    ranks = stats.rankdata(x) / (len(x) + 1)
    for lag in 1, 4, 16, 128:
        pairs = ranks[: len(x) // (2 * lag) * 2 * lag].reshape(-1, 2, lag)
        assert_uniform_cube(pairs.transpose(0, 2, 1).reshape(-1, 2))


def test_a_total_that_rounds_past_the_top_of_narrow_bounds_gives_the_top():
    high = -2 + 1e-12
    x = pdc.fixed_sum(9, np.nextafter(9 * high, 0), low=-2, high=high).sample(rng=0)
    assert (x == high).all()

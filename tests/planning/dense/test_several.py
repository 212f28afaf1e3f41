"""Several constraints at once: cases with known answers, the structure found, and refusals."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy import linalg, optimize, sparse, stats

import pdcvec as pdc
from pdcvec import InfeasibleError, Linear, Ordered, PowerSum, Sum, condition, polytope
from tests.kit import assert_discrete_law, assert_mean, assert_same_law, assert_uniform_cube
from tests.planning.dense.oracles import assert_evidence, enumerate_law, naive_rejection

INF = np.inf


def sectors(n, count, low, high):
    return [Sum(1), *(Sum((low, high), over=s) for s in np.arange(n).reshape(count, -1))]


def test_a_total_that_its_groups_imply_leaves_no_bias(size):
    groups = [Sum(1, over=slice(6)), Sum(1, over=[6, 7]), Sum(1, over=[8, 9])]
    sampler = polytope(10, [*groups, Sum((-INF, 3))], high=1)
    assert sampler.plan.method == "blocks"
    assert "always met: constraint 3" in str(sampler.plan)
    x = sampler.sample(size, rng=0)
    assert_mean(x, [1 / 6] * 6 + [1 / 2] * 4)
    assert_uniform_cube(np.c_[stats.beta(1, 5).cdf(x[:, 0]), x[:, [6, 8]]])


@pytest.mark.parametrize("mixing", ["none", "whole", "real"])
def test_blocks_are_found_however_their_rows_are_mixed(mixing, size):
    rng = np.random.default_rng(0)
    mix = {
        "none": np.eye(10),
        "whole": rng.integers(-3, 4, (10, 10)),
        "real": rng.normal(size=(10, 10)),
    }[mixing]
    event = Linear(mix @ np.kron(np.eye(10), np.ones(6)), mix @ np.ones(10))
    sampler = condition([stats.expon()] * 60, event)
    assert sampler.plan.proposals_per_sample == 1
    x = sampler.sample(size // 4, rng=1)
    assert_mean(x, 1 / 6)
    assert_uniform_cube(stats.beta(1, 5).cdf(x[:, [0, 6, 59]]))
    assert_evidence(sampler, 10 * stats.gamma(6).logpdf(1) - np.linalg.slogdet(mix)[1])


def test_mixed_rows_of_counts_are_unmixed(size):
    a = np.array([[2, 1, 0], [1, 1, 1], [3, 0, 5]]) @ np.kron(np.eye(3), np.ones(2))
    sampler = condition([stats.poisson(2)] * 6, Linear(a, a @ [1, 2, 0, 4, 1, 1]))
    assert sampler.plan.method == "blocks"
    exact = {
        row: np.prod(stats.binom.pmf(row, [3, 4, 2], 0.5))
        for row in itertools.product(range(4), range(5), range(3))
    }
    assert_discrete_law(sampler.sample(size, rng=2)[:, ::2], exact)
    assert_evidence(sampler, stats.poisson(4).logpmf([3, 4, 2]).sum())


@pytest.mark.parametrize("method", ["auto", "dsh"])
def test_weights_under_two_group_bounds(method, size):
    rules = [Sum(1), Sum((0.5, 0.6), over=[0, 1, 2]), Sum((-INF, 0.3), over=[3, 4])]
    x = polytope(6, rules, high=0.4, method=method).sample(size, rng=3)
    assert_mean(x, [0.1839, 0.1839, 0.1839, 0.1028, 0.1028, 0.2427], rounding=1e-4)


def test_sectors_match_rejection_from_the_simplex(size):
    sampler = polytope(24, sectors(24, 6, 0.12, 0.21), high=0.2)
    assert sampler.plan.method == "groups"

    def propose(rng, count):
        x = rng.dirichlet(np.ones(24), count)
        sums = x.reshape(-1, 6, 4).sum(axis=2)
        return x, (x.max(axis=1) <= 0.2) & (sums.min(axis=1) >= 0.12) & (sums.max(axis=1) <= 0.21)

    def seen(x):
        return np.c_[x[:, :4].sum(axis=1), x[:, 20:].sum(axis=1), x[:, [0, 1, 23]]]

    assert_same_law(seen(sampler.sample(size, rng=4)), seen(naive_rejection(propose, size // 20)))


def test_cost_does_not_multiply_with_the_number_of_sectors():
    sampler = polytope(1000, sectors(1000, 20, 0.04, 0.06), high=0.003)
    sums = sampler.sample(200, rng=5).reshape(200, 20, 50).sum(axis=2)
    assert ((sums >= 0.04 - 1e-15) & (sums <= 0.06 + 1e-15)).all()
    assert sampler.diagnose(500, rng=0).proposals_per_sample < 20


def test_normal_forecasts_of_a_hierarchy_give_the_gaussian_posterior(size):
    a = np.vstack([np.kron(np.eye(8), np.ones(3)), np.kron(np.eye(2), np.ones(12))])
    means, scales = np.linspace(-1, 2, 10), np.r_[np.full(8, 0.5), 1.0, 1.0]
    forecasts = [Sum(stats.norm(m, s), row) for row, m, s in zip(a, means, scales, strict=True)]
    sampler = condition([stats.norm()] * 24, [*forecasts, Sum(3)])
    assert sampler.plan.method == "groups"
    covariance = np.linalg.inv(np.eye(24) + a.T / scales**2 @ a)
    free = linalg.null_space(np.ones((1, 24)))
    precision = free.T @ np.linalg.inv(covariance) @ free
    scores = (
        (sampler.sample(size // 2, rng=6) - covariance @ (a.T @ (means / scales**2)))
        @ np.linalg.inv(covariance)
        @ free
    )
    scores = scores @ np.linalg.inv(np.linalg.cholesky(precision)).T
    assert_uniform_cube(stats.norm.cdf(scores[:, [0, 1, 11, 22]]))
    whole = np.vstack([a, np.ones(24)])
    law = stats.multivariate_normal(cov=whole @ whole.T + np.diag(np.r_[scales**2, 0]))
    assert_evidence(sampler, law.logpdf(np.r_[means, 3]), 10_000)


def test_margins_of_any_laws_are_drawn_by_rows(size):
    a = np.vstack([np.kron(np.eye(4), np.ones(4)), np.kron(np.ones(4), np.eye(4))])
    sampler = condition([stats.norm()] * 16, Linear(a, np.r_[1, 2, 3, 4, 4, 3, 2, 1]))
    assert sampler.plan.method == "groups"
    x = sampler.sample(size // 2, rng=7)
    assert_uniform_cube(stats.norm.cdf(x @ linalg.null_space(a)[:, ::2]))


@pytest.mark.parametrize("law", [stats.geom(0.3, loc=-1), stats.nbinom(2, 0.5)])
def test_the_last_row_of_a_table_takes_its_flattest_tilt(law, monkeypatch, size):
    monkeypatch.setattr("pdcvec.planning.dense.choose._GOOD_ENOUGH", 0.0)
    a, b = (
        np.vstack([np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3))]),
        [4, 6, 5] * 2,
    )
    sampler = condition([law] * 9, Linear(a, b))
    assert sampler.plan.method == "groups"
    exact = {}
    for p, q, r, s in itertools.product(range(7), repeat=4):
        row = p, q, 4 - p - q, r, s, 6 - r - s, 4 - p - r, 6 - q - s, p + q + r + s - 5
        exact |= {row: law.pmf(row).prod()} if min(row) >= 0 else {}
    assert_discrete_law(sampler.sample(size, rng=7), exact)
    assert_evidence(sampler, math.log(sum(exact.values())))


def test_doubly_stochastic_matrices_take_few_proposals():
    a = np.vstack([np.kron(np.eye(6), np.ones(6)), np.kron(np.ones(6), np.eye(6))])
    assert polytope(36, Linear(a, np.ones(12))).diagnose(500, rng=0).proposals_per_sample < 60


def test_a_forecast_of_two_counts(size):
    sampler = condition([stats.poisson(2), stats.poisson(4)], Sum(stats.poisson(9)))
    assert_mean(sampler.sample(size, rng=8), [2.36463, 4.72926], rounding=1e-5)
    assert_evidence(sampler, stats.skellam(6, 9).logpmf(0))


def test_a_deep_hierarchy_of_counts_rejects_nothing(size):
    nodes = [range(k, k + width) for width in (2, 4, 8, 16) for k in range(0, 32, width)]
    forecasts = [stats.poisson(len(node) * (1 + k % 3)) for k, node in enumerate(nodes)]
    rules = [Sum(law, over=node) for law, node in zip(forecasts, nodes, strict=True)]
    sampler = condition([stats.poisson(2)] * 32, [*rules, Sum((40, 50))])
    assert (sampler.plan.method, sampler.plan.proposals_per_sample) == ("table", 1)
    k, known = np.arange(51), {}
    for node, law in zip(nodes, forecasts, strict=True):
        halves = (
            known.get(part, stats.poisson(2).pmf(k))
            for part in (node[: len(node) // 2], node[len(node) // 2 :])
        )
        known[node] = np.convolve(*halves)[:51] * law.pmf(k)
    exact = {
        (i, j): known[range(16)][i] * known[range(16, 32)][j]
        for i, j in itertools.product(range(51), repeat=2)
        if 40 <= i + j <= 50
    }
    assert_discrete_law(sampler.sample(size, rng=9).reshape(-1, 2, 16).sum(axis=2), exact)
    assert_evidence(sampler, math.log(sum(exact.values())))


@pytest.mark.parametrize("high", [INF, 0.6])
@pytest.mark.parametrize("written", ["Ordered", "Linear"])
def test_ascending_weights(written, high, size):
    order = Ordered() if written == "Ordered" else Linear(np.diff(np.eye(20), axis=0)[::-1], low=0)
    sampler = polytope(20, [order, Sum(1)], high=high)
    assert sampler.plan.proposals_per_sample < 1.1
    x = sampler.sample(size, rng=10)
    assert (np.diff(x, axis=1) >= 0).all()
    assert_mean(x, np.cumsum(1 / np.arange(20, 0, -1)) / 20, rounding=1e-6)
    assert_uniform_cube(stats.beta(1, 19).cdf(20 * x[:, 0]))


def test_order_statistics_of_any_law(size):
    law = stats.gamma(2)
    sampler = condition([law] * 30, Ordered(range(29, -1, -1)))
    u = law.cdf(sampler.sample(size // 2, rng=11))
    assert_uniform_cube(np.c_[u[:, 0] ** 30, (u[:, 1] / u[:, 0]) ** 29, u[:, 29] / u[:, 28]])
    assert_evidence(sampler, -math.lgamma(31))


def test_non_decreasing_integers_weigh_their_ties_rightly(size):
    x = polytope(12, Ordered(), low=200, high=8000, integer=True).sample(size, rng=12)
    assert_mean(x, 200 + 600 * np.arange(1, 13))


@pytest.mark.parametrize("strict", [False, True])
@pytest.mark.parametrize("law", [stats.randint(0, 9), stats.geom(0.3), stats.poisson(3)])
def test_ordered_counts_with_a_sum(law, strict, size):
    exact = enumerate_law(
        [law] * 4, range(14), lambda x: x.sum() == 13 and np.diff(x).min() >= strict
    )
    sampler = condition([law] * 4, [Sum(13), Ordered(strict=strict)])
    assert_discrete_law(sampler.sample(size // 5, rng=13), exact)
    assert_evidence(sampler, math.log(sum(exact.values())), 5000)


def test_answers_with_a_mean_and_a_deviation(size):
    sampler = condition([stats.randint(1, 6)] * 20, [Sum(44), PowerSum(130)])
    counts = (sampler.sample(size // 4, rng=14)[:, :, None] == np.arange(1, 6)).sum(axis=1)
    assert_mean(counts, [8.223031, 4.809932, 3.232021, 2.214041, 1.520976], rounding=1e-6)
    rows = Counter(itertools.combinations_with_replacement(range(1, 6), 20))
    fitting = [np.bincount(r, minlength=6)[1:] for r in rows if (sum(r), np.dot(r, r)) == (44, 130)]
    exact = {tuple(row): stats.multinomial.pmf(row, 20, [0.2] * 5) for row in fitting}
    assert_discrete_law(counts, exact)
    assert_evidence(sampler, math.log(sum(exact.values())), 5000)


def test_reals_with_a_mean_and_a_deviation():
    rules = [Sum(148 * 101.73), PowerSum(147 * 20.45**2 + 148 * 101.73**2)]
    x = polytope(148, rules, low=50, high=160).sample(200, rng=15)
    np.testing.assert_allclose(
        np.c_[x.mean(axis=1), x.std(axis=1, ddof=1)], [[101.73, 20.45]] * 200
    )
    assert ((x >= 50) & (x <= 160)).all()


@pytest.mark.parametrize("equations", [0, 1, 2])
def test_a_circle_matches_rejection_on_its_sphere(equations, size):
    laws = [
        stats.norm(1),
        stats.laplace(),
        stats.uniform(-1, 3),
        stats.norm(0, 2),
        stats.logistic(),
    ]
    weights, a = (
        np.array([1, 2, 0.5, 1, 3]),
        np.array([[1.0, 1, 1, 1, 1], [1, -1, 2, 0, 0]])[:equations],
    )
    b, scaled = np.array([1.5, 0.5])[:equations], a / np.sqrt(weights)
    rules = [PowerSum(5, weights=weights), *(Sum(t, row) for t, row in zip(b, a, strict=True))]
    sampler = condition(laws, rules)
    assert sampler.plan.method == "circle"
    centre, axes = np.linalg.pinv(scaled) @ b, linalg.null_space(np.vstack([scaled, np.zeros(5)]))
    radius, dimension, means = math.sqrt(5 - centre @ centre), 5 - equations, []

    def propose(rng, count):
        z = rng.normal(size=(count, dimension))
        x = (centre + radius * z / np.linalg.norm(z, axis=1)[:, None] @ axes.T) / np.sqrt(weights)
        density = np.prod([law.pdf(column) for law, column in zip(laws, x.T, strict=True)], axis=0)
        means.append(density.mean())
        return x, density / 0.0034

    assert_same_law(sampler.sample(size, rng=16), naive_rejection(propose, size // 5))
    area = math.pi ** (dimension / 2) / math.gamma(dimension / 2) * radius ** (dimension - 2)
    jacobian = math.sqrt(weights.prod() * np.linalg.det(scaled @ scaled.T))
    assert_evidence(sampler, math.log(np.mean(means) * area / jacobian), slack=0.01)


def test_a_net_and_a_gross_exposure(size):
    sampler = polytope(10, [Sum(1), PowerSum(1.6, 1, absolute=True)], low=-0.3, high=1.3)
    assert sampler.plan.method == "sides"
    assert_mean((sampler.sample(size, rng=17) < 0).sum(axis=1), 3.351079, rounding=1e-6)


def test_unequal_laws_given_a_net_and_a_gross(size):
    laws = [stats.norm(0.5), stats.laplace(-0.3), stats.uniform(-1, 3), stats.expon()]
    sampler, means = condition(laws, [Sum(1), PowerSum(3, 1, absolute=True)]), []

    def propose(rng, count):
        """Signs, then the long and the short side each uniform on its simplex."""
        short, gammas = rng.random((count, 4)) < 0.5, rng.exponential(size=(count, 4))
        k = short.sum(axis=1)
        sums = [(gammas * side).sum(axis=1, keepdims=True) + 1e-300 for side in (short, ~short)]
        x = np.where(short, -gammas / sums[0].clip(1e-9), 2 * gammas / sums[1].clip(1e-9))
        volumes = np.array([0, 2**2 / 2, 2, 1 / 2, 0])[k]
        density = volumes * np.prod([law.pdf(v) for law, v in zip(laws, x.T, strict=True)], axis=0)
        means.append(16 * density.mean() / 2)
        return x, density / 0.14

    assert_same_law(sampler.sample(size, rng=18), naive_rejection(propose, size // 10))
    assert_evidence(sampler, math.log(np.mean(means)), slack=0.01)


def test_a_gross_equal_to_the_net_leaves_no_short_position(size):
    x = polytope(3, [Sum(1), PowerSum(1, 1, absolute=True)], low=-1, high=1).sample(size, rng=19)
    assert_uniform_cube(np.c_[stats.beta(1, 2).cdf(x[:, 0]), x[:, 1] / (1 - x[:, 0])])


def test_a_deviation_of_zero_leaves_one_point():
    assert polytope(3, [Sum(0.9), PowerSum(0.27)]).sample(rng=0) == pytest.approx(0.3)


@pytest.mark.parametrize("extra", [[], [Sum((0, 50))]])
def test_an_inequality_may_force_its_coordinates(extra, size):
    sampler = condition([stats.uniform(0, 10)] * 3, [Sum((20, INF), over=[0, 1]), *extra])
    x = sampler.sample(size, rng=20)
    assert (x[:, :2] == 10).all()
    assert_uniform_cube(x[:, 2] / 10)
    assert sampler.diagnose(10, rng=0).log_evidence == -INF


@pytest.mark.parametrize("groups", [2, 400])
def test_inequalities_may_force_equations(groups, size):
    floors = [Sum((1 / groups, INF), over=[2 * k, 2 * k + 1]) for k in range(groups)]
    sampler = polytope(2 * groups, [Sum(1), *floors])
    assert "forced to an end" in sampler.plan.structure
    assert_uniform_cube(sampler.sample(size // groups * 2, rng=21)[:, [0, 2]] * groups)


def test_a_region_that_only_the_rows_bound_together(size):
    a = np.array([[1.0, 1], [1, -1]])
    x = polytope(2, Linear(a, low=[0, 5], high=[1e-6, 7]), low=-INF).sample(size, rng=22)
    assert_uniform_cube((x @ a.T - [0, 5]) / [1e-6, 2] * (1 - 1e-8) + 1e-9)


def test_integers_beside_reals(size):
    rules = optimize.LinearConstraint([[1, 1, 1], [1, -1, 0]], [-INF, -1], [3, INF])
    x = polytope(3, rules, integer=[True, True, False]).sample(size, rng=23)
    exact = {(i, j): 3 - i - j for i in range(4) for j in range(min(i + 2, 3 - i))}
    assert_discrete_law(x[:, :2], exact)
    assert_uniform_cube(x[:, 2] / (3 - x[:, 0] - x[:, 1]))


def test_an_interval_that_an_equation_leaves_discrete_keeps_its_ends(size):
    laws = [stats.norm(), stats.norm(), stats.poisson(3, loc=10_000)]
    rules = [Sum(1000.3, [1, 1, 0.1]), Sum((0.1, 0.3), over=[0, 1])]
    exact = {
        (10_000 + k,): stats.poisson.pmf(k, 3) * stats.norm(0, 2**0.5).pdf(0.3 - k / 10)
        for k in range(3)
    }
    assert_discrete_law(condition(laws, rules).sample(size, rng=24)[:, 2], exact)


def test_an_empty_list_leaves_where(size):
    x = condition([stats.uniform()] * 2, [], where=lambda x: x[0] < 0.5).sample(size, rng=25)
    assert_uniform_cube(x * [2, 1])


def balance(x):
    x[0] = 1 - x[1]
    return 1.0


def test_custom_joins_constraints_that_need_no_pivot(size):
    sampler = condition([stats.uniform()] * 3, [pdc.Custom(balance, 0, 1), Ordered([0, 1])])
    assert_uniform_cube(sampler.sample(size, rng=26)[:, [0, 2]] * [2, 1])
    assert_evidence(sampler, math.log(0.5))


def test_ten_thousand_groups_under_their_total():
    groups = sparse.kron(sparse.eye_array(10_000), np.ones((1, 3)), format="csr")
    event = Linear(sparse.vstack([np.ones((1, 30_000)), groups]), np.r_[40_000, np.full(10_000, 4)])
    sampler = condition([stats.poisson(1)] * 30_000, event)
    x = sampler.sample(5, rng=27).reshape(-1, 3)
    exact = {
        r: stats.multinomial.pmf(r, 4, [1 / 3] * 3)
        for r in itertools.product(range(5), repeat=3)
        if sum(r) == 4
    }
    assert_discrete_law(x, exact)


FLOORS = [Sum(1), Sum((0.6, 1), over=[0, 1]), Sum((0, 1), over=[4, 5]), Sum((0.5, 1), over=[2, 3])]
NORMALS = [stats.norm()] * 4
REFUSALS = [
    (
        lambda: polytope(6, FLOORS),
        InfeasibleError,
        "^constraint 0, constraint 1 and constraint 3 conflict",
    ),
    (
        lambda: polytope(4, [Sum(1, over=[0, 1]), Sum(5, over=[2, 3])], high=1),
        InfeasibleError,
        r"^constraint 1 cannot.*\[0, 2\]",
    ),
    (
        lambda: polytope(4, [Sum(1, over=[0, 1]), Sum(3, 2, over=[2, 3])], integer=True),
        InfeasibleError,
        "^constraint 1 cannot",
    ),
    (
        lambda: polytope(2, Linear([[1, 1], [2, 2]], low=[0, 3], high=[1, 4])),
        InfeasibleError,
        "^row 0 and row 1 conflict",
    ),
    (
        lambda: polytope(5, Ordered(strict=True), high=3, integer=True),
        InfeasibleError,
        "row 3 conflict",
    ),
    (lambda: polytope(9, [Sum(9), PowerSum(8)]), InfeasibleError, "constraint 0 and constraint 1"),
    (
        lambda: polytope(9, [Sum(9), PowerSum(20)], high=2),
        InfeasibleError,
        "constraint 0 and constraint 1",
    ),
    (
        lambda: condition([stats.randint(1, 6)] * 20, [Sum(44), PowerSum(131)]),
        InfeasibleError,
        "conflict",
    ),
    (
        lambda: polytope(3, [Sum(1, over=[0, 1]), Sum((0, INF), [1, 0, 1])]),
        ValueError,
        "coordinate 2 is bounded neither",
    ),
    (lambda: polytope(3, Ordered()), ValueError, "no uniform law"),
    (lambda: polytope(2, []), ValueError, "no uniform law"),
    (lambda: polytope(2, Sum(1), integer=[1, 0]), TypeError, "True or False"),
    (lambda: condition(NORMALS, [Sum(1), 3]), TypeError, r"constraint\[1\] must be"),
    (lambda: condition(NORMALS, Sum(1, over=[0, 4])), ValueError, "index 4, which is out of range"),
    (lambda: condition(NORMALS, Sum(1, over=[1, 0, 0, 1])), ValueError, "twice"),
    (lambda: condition(NORMALS, Sum(1, over=[True, False])), ValueError, "2 flags for 4"),
    (lambda: condition(NORMALS, Sum(1, [1, 2, 3], over=[0, 1])), ValueError, "3 entries for 2"),
    (lambda: Sum(1, over=[0.5]), TypeError, "over must be"),
    (lambda: condition(NORMALS, Sum(stats.gamma(-1))), ValueError, "stand as totals"),
    (lambda: Linear([[1, 1]]), TypeError, "needs b"),
    (lambda: Linear([[1, 1]], 1, low=0), ValueError, "not both"),
    (lambda: Linear([[1, 1]], low=2, high=1), InfeasibleError, "row 0 has the empty"),
    (
        lambda: condition(NORMALS, [pdc.Custom(balance, 0, 1), Sum(1)]),
        ValueError,
        "constraint 1 needs a pivot",
    ),
    (lambda: condition(NORMALS, [Sum(1), PowerSum(2, 3)]), ValueError, "no exact method"),
    (
        lambda: condition(NORMALS, [Sum(1), Ordered()], method="hard"),
        ValueError,
        "positive probability",
    ),
    (
        lambda: condition(
            [stats.norm()] * 90,
            [Sum((-9, 9)), Linear(np.random.default_rng(0).random((20, 90)), np.ones(20))],
        ),
        pdc.TooSlowError,
        r"multiply the cost the most: row \d+ of constraint 1",
    ),
]


@pytest.mark.parametrize(("call", "error", "message"), REFUSALS)
def test_refusal(call, error, message):
    with pytest.raises(error, match=message):
        call()

"""Several equations at once."""

import numpy as np
import pytest
from scipy import linalg, sparse, stats

import pdcvec as pdc
from tests.kit import assert_discrete_law, assert_same_law, assert_uniform_cube
from tests.planning.dense.oracles import assert_evidence, enumerate_law, naive_rejection

MARGINS = [
    [1, 1, 1, 0, 0, 0],
    [0, 0, 0, 1, 1, 1],
    [1, 0, 0, 1, 0, 0],
    [0, 1, 0, 0, 1, 0],
    [0, 0, 1, 0, 0, 1],
]


@pytest.mark.parametrize("options", [{}, {"pivot": [4, 0]}, {"tilt": False}])
def test_normals_have_their_gaussian_conditional_and_evidence(options, size):
    means, scales = np.array([0.0, 1, -2, 3, 0]), np.array([1.0, 2, 0.5, 1, 3])
    a, b = np.array([[1, 2, 0, -1, 1.0], [0.5, -1, 3, 1, 2]]), np.array([1.0, -2.0])
    sampler = pdc.condition(stats.norm(means, scales), pdc.Linear(a, b), **options)
    x = sampler.sample(size, rng=1)
    np.testing.assert_allclose(x[:1000] @ a.T, np.tile(b, (1000, 1)), atol=1e-12)
    # Standardised, the rows are standard normal along every direction that A cannot see.
    assert_uniform_cube(stats.norm.cdf((x - means) / scales @ linalg.null_space(a * scales)))
    assert_evidence(sampler, stats.multivariate_normal(a @ means, a * scales**2 @ a.T).logpdf(b))


def test_a_far_total_costs_no_more_than_a_central_one():
    a = [np.ones(12), np.arange(12)]
    costs = [
        pdc.condition([stats.norm()] * 12, pdc.Linear(a, b)).diagnose(5000, rng=0)
        for b in ([0, 0], [60, 100])
    ]
    assert costs[1].proposals_per_sample < 1.2 * costs[0].proposals_per_sample
    exact = stats.multivariate_normal([0, 0], np.array(a) @ np.array(a).T).logpdf([60, 100])
    assert exact < np.log(1e-100)
    assert abs(costs[1].log_evidence - exact) < 5 * costs[1].log_evidence_error


@pytest.mark.parametrize(
    "laws",
    [
        [stats.expon(), stats.uniform(0, 2), stats.expon(scale=3), stats.uniform(0, 1)],
        [stats.gamma(2), stats.beta(2, 3, scale=2), stats.lognorm(1), stats.beta(0.6, 1)],
        [stats.nakagami(1), stats.triang(0.2, scale=2), stats.halflogistic(), stats.uniform()],
    ],
    ids=["boxes", "tables", "enveloped"],
)
def test_continuous_laws_match_naive_rejection(laws, size):
    a, b = np.array([[1.0, 1, 1, 1], [1, -1, 2, 3]]), np.array([3.0, 2.5])

    def propose(rng, count):
        free = np.column_stack([law.rvs(count, random_state=rng) for law in laws[2:]])
        solved = np.linalg.solve(a[:, :2], b[:, None] - a[:, 2:] @ free.T).T
        return np.c_[solved, free], laws[0].pdf(solved[:, 0]) * laws[1].pdf(solved[:, 1])

    x = pdc.condition(laws, pdc.Linear(a, b)).sample(size // 2, rng=2)
    assert_same_law(x, naive_rejection(propose, size // 10))


@pytest.mark.parametrize("method", ["auto", "hard"])
@pytest.mark.parametrize(
    ("laws", "a", "b"),
    [
        ([stats.poisson(mean) for mean in (1, 2, 3, 2, 1, 1)], MARGINS, [4, 5, 3, 4, 2]),
        ([stats.randint(-2, 5), stats.geom(0.4)] * 2, [[2, 3, 4, 1], [3, -2, 1, 5]], [17, 12]),
        ([stats.binom(5, 0.3)] * 5, [[0.1, 0.2, 0.3, 0.4, 0.5], [1 / 3] * 5], [2.4, 3]),
        ([stats.binom(2, 0.3)] * 5, [[1, 1, 1, 0, 0], [0, 0, 1, 1, 1]], [2, 2]),
        ([stats.zipf(2)] * 5, [[1, 1, 1, 1, 1], [0, 1, 2, 3, 4]], [9, 17]),
    ],
    ids=["margins", "lattice", "fractions", "overlap", "enveloped"],
)
def test_integer_laws_match_enumeration(laws, a, b, method, size):
    exact = enumerate_law(
        laws,
        range(-2, 6) if len(laws) > 4 else range(-2, 12),
        lambda x: np.abs(a @ x - b).max() < 1e-9,
    )
    sampler = pdc.condition(laws, pdc.Linear(a, b), method=method)
    assert_discrete_law(sampler.sample(size // (1 if method == "auto" else 10), rng=3), exact)
    assert_evidence(sampler, np.log(sum(exact.values())), 5000)


def test_mixed_laws_solve_the_discrete_part_on_its_lattice(size):
    laws = [stats.norm(), stats.norm(), stats.poisson(2), stats.poisson(3)]
    x = pdc.condition(laws, pdc.Linear([[1, 1, 1, 0], [1, 1, 0, 1]], [1.5, 2.5])).sample(
        size, rng=4
    )
    k = np.arange(20)
    weights = laws[2].pmf(k) * laws[3].pmf(k + 1) * stats.norm(0, 2**0.5).pdf(1.5 - k)
    assert_discrete_law(
        x[:, 2:], {(i, i + 1): weight for i, weight in zip(k, weights, strict=True)}
    )
    assert_uniform_cube(stats.norm.cdf((x[:, 0] - x[:, 1]) / 2**0.5))


def test_coordinates_forced_onto_a_face_are_fixed(size):
    # No single equation shows that the last two must be zero.
    a = [[1, -1, 0, 1, 0], [-1, 1, 0, 0, 1], [1, 1, 1, 0, 0]]
    x = pdc.condition([stats.uniform()] * 5, pdc.Linear(a, [0, 0, 1])).sample(size, rng=5)
    assert not x[:, 3:].any()
    np.testing.assert_allclose(x[:, 0], x[:, 1], atol=1e-15)
    assert_uniform_cube(x[:, 2])


def test_a_tiny_law_beside_a_face_is_not_taken_for_forced(size):
    a = [[1, -1, 0, 1, 0, 0], [-1, 1, 0, 0, 1, 0], [1, 1, 1, 0, 0, 1]]
    laws = [stats.uniform()] * 5 + [stats.uniform(0, 1e-12)]
    x = pdc.condition(laws, pdc.Linear(a, [0, 0, 1])).sample(size, rng=6)
    assert_uniform_cube(x[:, [2, 5]] * [1, 1e12])


def test_redundant_rows_and_sparse_matrices_change_nothing():
    laws = [stats.expon()] * 4
    once = pdc.condition(laws, pdc.Linear([1, 2, 3, 4], 5)).sample(10, rng=0)
    thrice = pdc.Linear(sparse.csr_array(np.outer([1, 0, 0.1], [1, 2, 3, 4])), [5, 0, 0.5])
    np.testing.assert_array_equal(pdc.condition(laws, thrice).sample(10, rng=0), once)


def test_a_square_system_returns_its_solution():
    sampler = pdc.condition([stats.norm()] * 2, pdc.Linear([[1, 1], [1, -1]], [1, 0]))
    assert sampler.sample(rng=0).tolist() == [0.5, 0.5]
    assert_evidence(sampler, stats.norm(0, 2**0.5).logpdf([1, 0]).sum())


@pytest.mark.parametrize(
    ("law", "a", "b"),
    [
        (stats.norm(), [[1, 1, 1], [2, 2, 2]], [1, 3]),
        (stats.norm(), [[0, 0, 0]], [1]),
        (stats.uniform(), [[1, -1, 0, 1], [-1, 1, 1, 0]], [0.1, -0.2]),
        (stats.expon(), [[1, 1], [1, -1]], [1, 3]),
        (stats.randint(-9, 9), [[1, 1, 2, 0], [1, -1, 0, 2]], [1, 2]),
        (stats.poisson(2), [[1, 1], [1, -1]], [3, 0]),
        (stats.bernoulli(0.5), [[3, 5, 7, 9, 11], [1, 1, 1, 1, 1]], [22, 2]),
    ],
)
def test_systems_without_a_solution_are_refused(law, a, b):
    with pytest.raises(pdc.InfeasibleError):
        pdc.condition([law] * len(a[0]), pdc.Linear(a, b))


def test_too_few_bounded_densities_are_reported():
    with pytest.raises(ValueError, match="no exact method is known"):
        pdc.condition([stats.gamma(0.5)] * 4, pdc.Linear([[1, 1, 1, 1], [1, 2, 3, 4]], [2, 5]))


def test_dependent_pivots_are_refused():
    with pytest.raises(ValueError, match="cannot solve"):
        pdc.condition(
            [stats.norm()] * 4, pdc.Linear([[1, 1, 1, 1], [2, 2, 3, 4]], [2, 5]), pivot=[0, 1]
        )


@pytest.mark.parametrize("fixed", [0.1, 0.0])
def test_an_equation_may_fix_one_continuous_coordinate(fixed, size):
    a, b = np.array([[3.0, 0, 0, 0], [2, 7, 3, 1], [5, 1, 4, 9]]), np.array([fixed, 1, 2])
    sampler = pdc.condition([stats.norm()] * 4, pdc.Linear(a, b))
    x = sampler.sample(size, rng=7)
    assert (x[:, 0] == fixed / 3).all()
    assert_uniform_cube(stats.norm.cdf(x @ linalg.null_space(a)))
    assert_evidence(sampler, stats.multivariate_normal(cov=a @ a.T).logpdf(b))


def test_a_pivot_that_discrete_coordinates_put_on_the_end_of_its_reach(size):
    a, b = np.array([[1, 0.1, 0, 0, 0], [2.3, 0, 7.1, 3.3, 1], [5.7, 0, 1.1, 4.9, 9]]), [0.1, 1, 2]
    laws = [stats.norm(), stats.bernoulli(0.5), *[stats.norm()] * 3]
    x = pdc.condition(laws, pdc.Linear(a, b)).sample(size, rng=8)
    normal = stats.multivariate_normal(cov=np.delete(a, 1, 1) @ np.delete(a, 1, 1).T)
    assert_discrete_law(x[:, 1], {(k,): normal.pdf(b - k * a[:, 1]) for k in (0, 1)})
    assert_uniform_cube(stats.norm.cdf(x[:, 2:] @ linalg.null_space(a[1:, 2:])))


def test_a_region_thinner_than_a_solvers_tolerance(size):
    a, b = [[1, 1, 1, 1], [0, 0, 1, 1]], [1, 1 - 1e-9]
    x = pdc.condition([stats.expon()] * 4, pdc.Linear(a, b)).sample(size, rng=9)
    assert_uniform_cube(x[:, [0, 2]] / (x[:, [0, 2]] + x[:, [1, 3]]))


def test_a_face_has_no_density_and_leaves_the_rest_cheap():
    a = np.zeros((4, 44))
    a[:2, :4], a[2, 4:], a[3, 4:24] = [[1, -1, 1, 0], [-1, 1, 0, 1]], 1, 1
    found = pdc.condition([stats.uniform()] * 44, pdc.Linear(a, [0, 0, 4, 1])).diagnose(200, rng=0)
    assert found.log_evidence == -np.inf
    assert found.proposals_per_sample < 300


def test_a_coordinate_that_two_equations_determine_needs_no_bounded_density(size):
    laws, a = [stats.gamma(0.5)] * 4, [[2, 1, 1, 1], [0, 3, 3, 3]]
    sampler = pdc.condition(laws, pdc.Linear(a, [3, 6]))
    x = sampler.sample(size, rng=10)
    assert (x[:, 0] == 0.5).all()
    first, second = stats.beta(0.5, 1), stats.beta(0.5, 0.5)
    assert_uniform_cube(np.c_[first.cdf(x[:, 1] / 2), second.cdf(x[:, 2] / x[:, 2:].sum(axis=1))])
    assert_evidence(sampler, laws[0].logpdf(0.5) + stats.gamma(1.5).logpdf(2) - np.log(6))


@pytest.mark.parametrize("gap", [1e-7, 1e-9])
@pytest.mark.parametrize("law", [stats.beta(1, 2), stats.triang(0.3)])
def test_a_region_a_hair_from_a_face_is_not_flattened(law, gap, size):
    event = pdc.Linear([[1, 1, 0, 0], [0, 1, 1, 1]], [2 - gap, 2])
    x = pdc.condition([law] + [stats.uniform()] * 3, event).sample(size, rng=11)
    assert_uniform_cube(np.c_[((1 - x[:, 0]) / gap).clip(0, 1) ** 2, x[:, 2]])


@pytest.mark.parametrize("row_scale", [1, 1e13])
def test_columns_of_very_different_scales_keep_every_equation(row_scale, size):
    a, scales = (
        np.array([[1, 1, 1, 1, 0], [1, 1, 0, 0, 0], [0, 0, 1, -1, 1]]),
        [1e-13] * 2 + [1] * 3,
    )
    event = pdc.Linear(a / scales * [[1], [1], [row_scale]], [0, 0, 0])
    x = pdc.condition(stats.norm(0, scales), event).sample(size, rng=12) / scales
    np.testing.assert_allclose(x @ a.T, 0, atol=1e-12)
    assert_uniform_cube(stats.norm.cdf(x @ linalg.null_space(a)))


def test_huge_margins_that_disagree_by_one_are_refused():
    margins = [[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]]
    with pytest.raises(pdc.InfeasibleError, match="inconsistent"):
        pdc.condition([stats.poisson(5e11)] * 4, pdc.Linear(margins, [10**12] * 3 + [10**12 + 1]))


def test_the_rounding_of_a_fixed_value_carries_into_the_other_equations(size):
    laws = [stats.poisson(2)] * 2 + [stats.norm(), stats.norm(1000)]
    event = pdc.Linear([[1, 1, 1, 0], [0, 0, 1, 1], [0, 0, 0, 1]], [3.1, 1000.1, 1000])
    x = pdc.condition(laws, event).sample(size, rng=13)
    assert_discrete_law(x[:, :2], {(k, 3 - k): stats.binom.pmf(k, 3, 0.5) for k in range(4)})


@pytest.mark.parametrize("seed", range(30))
def test_random_faces_are_found(seed):
    rng = np.random.default_rng(seed)
    a = rng.choice([0, 0, 1, 1, -1, 2, 0.5, 0.1, 3], (rng.integers(2, 5), 8))
    loc, scale = rng.choice([0, 0.1, -7], 8), 10.0 ** rng.integers(-6, 7, 8)
    # Only a point with these coordinates at these ends makes this combination of the rows so small.
    slope = (rng.choice([0, 1, -1, 2], len(a)) @ a).round(9)
    point = loc + np.where(slope == 0, rng.random(8), slope < 0)
    laws = stats.beta(rng.choice([1, 2], 8), 1, loc * scale, scale)
    x = pdc.condition(laws, pdc.Linear(a / scale, a @ point)).sample(20, rng=0) / scale
    assert np.abs((x - point) @ a.T).max() < 1e-10
    assert np.abs(x - point)[:, slope != 0].max(initial=0) < 1e-10


def test_a_face_among_many_distinct_columns():
    a = np.tile(np.linspace(1, 2, 400), (2, 1))
    a[1, -3:] = 0
    x = pdc.condition([stats.uniform()] * 400, pdc.Linear(a, [300, 300])).sample(5, rng=14)
    assert not x[:, -3:].any()


@pytest.mark.parametrize("b", [[2, 1.5], [1.5, 1.5]])
def test_given_pivots_may_include_a_coordinate_that_the_equations_fix(b):
    event = pdc.Linear([[1, 1, 1, 1], [1, 1, 1, 0]], b)
    sampler = pdc.condition([stats.uniform()] * 4, event, pivot=(1, 3))
    assert sampler.plan.pivot == (1,)
    np.testing.assert_allclose(sampler.sample(10, rng=0) @ event.A.T, [b] * 10)


def test_a_small_integer_system_without_a_solution_is_refused():
    laws = [stats.binom(4, 0.4), stats.bernoulli(0.3), stats.randint(0, 5), stats.randint(1, 5)]
    with pytest.raises(pdc.InfeasibleError):
        pdc.condition(laws, pdc.Linear([[1, 2, 1, 1], [0.1, 2, 0.1, 2]], [11, 8.5]))

"""`Custom` and `where`."""

import itertools
import pickle

import numba
import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from tests.kit import assert_discrete_law, assert_mean, assert_uniform_cube
from tests.planning.dense.oracles import assert_evidence, enumerate_law

NORMALS = [stats.norm()] * 2


def equal_by_ratio(x):
    x[1] = x[0]
    return abs(x[0])


def test_the_borel_paradox_has_two_answers(size):
    difference = pdc.condition(NORMALS, pdc.Sum(0, [1, -1]), method="dsh").sample(size, rng=1)
    assert_uniform_cube(stats.norm.cdf(difference[:, 1] * 2**0.5))
    sampler = pdc.condition(NORMALS, pdc.Custom(equal_by_ratio, 1, stats.norm.pdf(1)))
    ratio = sampler.sample(size, rng=1)
    np.testing.assert_array_equal(ratio[:, 0], ratio[:, 1])
    assert_uniform_cube(
        np.c_[stats.expon.cdf(ratio[:, 1] ** 2), ratio[:, 1] > 0].clip(0, 1) @ [0.5, 0.5]
    )
    # The paper's printed acceptance gives 2/3 here.
    assert_mean(ratio[:, 1] ** 2, 1.0)
    assert_evidence(sampler, stats.cauchy.logpdf(1))


def test_a_product_of_lognormals_with_an_enveloped_pivot(size):
    def product_is_two(x):
        x[2] = 2.0 / (x[0] * (x[1] - 5.0))
        return x[2] / 2.0

    laws = [stats.lognorm(1), stats.lognorm(1, loc=5), stats.gibrat()]
    x = pdc.condition(laws, pdc.Custom(product_is_two, -1, 0.2)).sample(size, rng=2)
    logs = np.log(x - [0, 5, 0])
    assert_uniform_cube(
        stats.norm.cdf(logs @ np.array([[1, -1, 0] / np.sqrt(2), [1, 1, -2] / np.sqrt(6)]).T)
    )


def test_discrete_completions_match_enumeration(size):
    @numba.njit
    def product_is_twelve(x):
        if x[0] * x[1] == 0:
            return 0
        x[2] = 12 / (x[0] * x[1])
        return 1

    laws = [stats.poisson(2), stats.geom(0.4), stats.binom(6, 0.5, loc=1)]
    sampler = pdc.condition(laws, pdc.Custom(product_is_twelve, [2], 20 / 64))
    exact = enumerate_law(laws, range(13), lambda x: x.prod() == 12)
    assert_discrete_law(pickle.loads(pickle.dumps(sampler)).sample(size, rng=3), exact)
    assert_evidence(sampler, np.log(sum(exact.values())))


def test_where_is_a_last_hard_rejection(size):
    laws = [stats.poisson(3)] * 4
    sampler = pdc.condition(laws, pdc.Sum(11), where=lambda x: x[0] & 1 == 1 and x.max() < 6)
    exact = enumerate_law(laws, range(6), lambda x: x.sum() == 11 and x[0] % 2)
    x = sampler.sample(size, rng=4)
    assert_discrete_law(x, exact)
    assert_evidence(sampler, np.log(sum(exact.values())))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(sampler)).sample(777, rng=4), x[:777])


def test_a_predicate_that_never_holds_ends_in_an_error():
    with pytest.raises(pdc.TooSlowError, match="max_proposals"):
        pdc.condition(NORMALS, pdc.Sum(0), where=lambda x: x[0] > 99, max_proposals=1e5).sample(
            rng=0
        )
    with pytest.raises(pdc.InfeasibleError, match="only point"):
        pdc.condition([stats.uniform()] * 2, pdc.Sum(2), where=lambda x: x[0] > 99)


def writes_its_row(x):
    x[0] = 0.0
    return True


@pytest.mark.parametrize(
    ("where", "error", "message"),
    [
        (lambda x: stats.norm.cdf(x[0]) > 0.5, TypeError, "does not compile"),
        (lambda x, y: x > y, TypeError, "does not compile"),
        (writes_its_row, TypeError, "does not compile"),
        (lambda x: x > 0, TypeError, "True or False"),
        ("x > 0", TypeError, "plain Python function"),
        (lambda x: x[7] > 0, IndexError, "out of bounds"),
    ],
)
def test_bad_predicates_are_explained(where, error, message):
    with pytest.raises(error, match=message):
        pdc.condition(NORMALS, pdc.Sum(0), where=where)


def writes_everything(x):
    x[:] = 0.0
    return 1.0


@pytest.mark.parametrize(
    ("constraint", "error", "message"),
    [
        (pdc.Custom(equal_by_ratio, 1, 0.1), ValueError, "bound=0.1 is too small"),
        (pdc.Custom(equal_by_ratio, 2, 1), ValueError, "out of range"),
        (pdc.Custom(writes_everything, 1, 1), ValueError, r"changed x\[0\]"),
        (pdc.Custom(lambda x: -1.0, 1, 1), ValueError, "negative"),
        (pdc.Custom(lambda x: None, 1, 1), TypeError, "must return a number"),
    ],
)
def test_bad_completions_are_explained(constraint, error, message):
    with pytest.raises(error, match=message):
        pdc.condition(NORMALS, constraint)


@pytest.mark.parametrize(
    "law",
    [stats.betabinom(6, 2, 3), stats.hypergeom(20, 6, 9), stats.nchypergeom_fisher(20, 6, 9, 2)],
)
def test_scipy_draws_discrete_laws_with_whole_parameters(law, size):
    def sum_is_seven(x):
        x[2] = 7 - x[0] - x[1]
        return 1.0

    x = pdc.condition([law] * 3, pdc.Custom(sum_is_seven, 2, 0.4)).sample(size, rng=9)
    assert_discrete_law(x, enumerate_law([law] * 3, range(7), lambda x: x.sum() == 7))


@pytest.mark.parametrize(
    ("law", "values", "total"),
    [
        (stats.poisson(2, loc=0.1), 0.1 + np.arange(7), 6.3),
        (
            stats.rv_discrete(values=([0.1, 0.2, 0.3, 0.4, 0.7], [0.2] * 5)),
            [0.1, 0.2, 0.3, 0.4, 0.7],
            0.9,
        ),
    ],
)
def test_a_fractional_pivot_that_misses_its_value_by_rounding_counts(law, values, total, size):
    def solve_for_last(x):
        x[2] = total - x[0] - x[1]
        return 1.0

    x = pdc.condition([law] * 3, pdc.Custom(solve_for_last, 2, 0.3)).sample(size, rng=10)
    masses = dict(zip(values, np.diff(law.cdf(np.add(values, 0.01)), prepend=0), strict=True))
    rows = (row for row in itertools.product(values, repeat=3) if abs(sum(row) - total) < 1e-9)
    assert_discrete_law(x, {row: np.prod([masses[value] for value in row]) for row in rows})

"""Inputs as people bring them: each works, or its warning or error gives the cure."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse, stats

import pdcvec as pdc

COUNTS = [stats.poisson(2)] * 3
A = np.array([[1, 1, 0], [0, 1, 1]])
TABLE = np.array([[2, 0, 1], [1, 3, 0]])


def assert_same_samples(sampler, plain):
    assert_array_equal(sampler.sample(50, rng=0), plain.sample(50, rng=0), strict=True)


@pytest.mark.parametrize("over", [np.zeros(3, bool), slice(3, 6), slice(2, 1), []], ids=str)
@pytest.mark.parametrize(
    "make",
    [
        lambda over: pdc.Sum((0, 0.3), over=over),
        lambda over: pdc.Sum(pdc.Each([[0, 1], [0, 2]]), over=over),
        lambda over: pdc.PowerSum((0, 0.3), over=over),
        pdc.Ordered,
        lambda over: pdc.NonZero((0, 1), over),
    ],
)
def test_an_over_that_picks_nothing_warns_once(make, over):
    with pytest.warns(UserWarning, match="picks none of the 3 coordinates in constraint 1") as seen:
        pdc.polytope(3, [pdc.Sum(1), make(over)])
    assert [warning.filename for warning in seen] == [__file__]


@pytest.mark.parametrize(
    "make",
    [
        lambda pair: pdc.fixed_sum(3, pair),
        lambda pair: pdc.condition(COUNTS, pdc.Sum(pair)),
        lambda pair: pdc.condition(COUNTS, pdc.PowerSum(pair)),
        lambda pair: pdc.condition(COUNTS, pdc.NonZero(pair)),
    ],
)
@pytest.mark.parametrize("index", [["mon", "tue"], None])
def test_a_series_of_two_is_an_interval_with_a_warning(make, index):
    with pytest.warns(UserWarning, match=r"read as one interval.* Each\(totals\)") as seen:
        sampler = make(pd.Series([2, 3], index))
    assert [warning.filename for warning in seen] == [__file__]
    with warnings.catch_warnings(action="error"):
        assert_same_samples(sampler, make(np.array([2, 3])))


def test_a_falling_series_points_to_each_before_it_is_refused():
    with pytest.warns(UserWarning, match="Each"), pytest.raises(pdc.InfeasibleError):
        pdc.Sum(pd.Series([9, 5]))


@pytest.mark.parametrize(
    "make",
    [
        lambda each: pdc.fixed_sum(3, each, high=each),
        lambda each: pdc.polytope(3, pdc.Sum(9), low=each),
        lambda each: pdc.Linear(A, high=each),
        lambda each: pdc.ZeroInflated(COUNTS[0], each),
        lambda each: pdc.condition(stats.norm(each), pdc.Sum(1)),
        lambda each: pdc.hypersimplex(3, each),
    ],
)
def test_a_misplaced_each_gets_the_cure(make):
    with pytest.raises(TypeError, match=r"only for the total .* np\.reshape\(values, \(-1, 1\)\)"):
        make(pdc.Each([1, 2]))


def test_that_cure_works():
    x = pdc.fixed_sum(3, pdc.Each([2, 5]), high=np.reshape([1, 2], (-1, 1))).sample(500, rng=0)
    np.testing.assert_allclose(x.max(axis=(0, 2)), [1, 2], rtol=0.02)


@pytest.mark.parametrize(
    ("laws", "message"),
    [
        ([stats.Normal(), stats.Normal(sigma=-1)], r"laws\[1\] has invalid .* sigma .* Normal"),
        (stats.Normal(sigma=[1, 1, -1]), r"laws\[2\] has invalid .* sigma"),
        (stats.Normal(mu=np.ones((2, 3)), sigma=[[1], [-1]]), r"laws\[1, 0\] has invalid"),
        ([stats.Uniform(a=2, b=1)] * 2, "a or b .* Uniform"),
        ([stats.Binomial(n=3, p=2)] * 2, "n or p .* Binomial"),
        ([stats.exp(stats.Normal(sigma=-1))] * 2, "has invalid .* sigma"),
    ],
)
def test_an_invalid_law_is_refused_in_its_own_terms(laws, message):
    with pytest.raises(ValueError, match=message) as error:
        pdc.condition(laws, pdc.Sum(1))
    assert "loc" not in str(error.value)


@pytest.mark.parametrize("shaped", [[[3], [4]], [[3, 4]], pd.DataFrame({"b": [3, 4]})])
@pytest.mark.parametrize("name", ["b", "low", "high"])
def test_a_column_or_a_row_serves_for_the_ends_of_linear(name, shaped):
    events = (pdc.Linear(A, **{name: ends}) for ends in (shaped, [3, 4]))
    assert_same_samples(*(pdc.condition(COUNTS, event) for event in events))


def test_a_column_of_totals_for_one_equation_needs_each():
    with pytest.raises(ValueError, match=r"pass Each\(b\)"):
        pdc.Linear([[1, 1, 1]], [[3], [4]])


@pytest.mark.parametrize("totals", [[5], [5, 9], [5, 9, 2]])
def test_each_takes_a_column_of_totals(totals):
    events = (pdc.Sum(pdc.Each(own)) for own in (pd.DataFrame({"rain": totals}), totals))
    assert_same_samples(*(pdc.condition(COUNTS, event) for event in events))


@pytest.mark.parametrize("table", [TABLE, TABLE[:1], TABLE[:, :1]])
def test_margins_may_keep_the_axes_of_their_table(table):
    plain, matrix = pdc.fixed_margins(table.sum(1), table.sum(0)), sparse.csr_matrix(table)
    assert_same_samples(pdc.fixed_margins(*stats.contingency.margins(table)), plain)
    assert_same_samples(pdc.fixed_margins(matrix.sum(axis=1), matrix.sum(axis=0)), plain)


def test_a_column_keeps_its_labels():
    column = pd.DataFrame({"sum": [3, 4]}, ["owl", "fox"])
    matrix = pd.DataFrame(A, ["fox", "owl"])
    with pytest.raises(ValueError, match="paired by position"):
        pdc.Linear(matrix, column)
    with pytest.raises(ValueError, match="paired by position"):
        pdc.fixed_margins(column, [3, 3, 1], high=3 * matrix)

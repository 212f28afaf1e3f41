"""Bad problems are refused when the sampler is made, by their row."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdcvec as pdc

ROW = 765_432


def with_one(value, usual):
    totals = np.resize(np.array(usual, float), 10**6)
    totals[ROW] = value
    return totals


@pytest.mark.parametrize(
    ("make", "error"),
    [
        (lambda: pdc.Each(with_one(np.nan, 1)), ValueError),
        (lambda: pdc.Sum(pdc.Each(with_one(np.inf, 1))), ValueError),
        (lambda: pdc.Sum(pdc.Each(np.c_[with_one(3, 1), with_one(2, 2)])), pdc.InfeasibleError),
        (lambda: pdc.fixed_sum(2, pdc.Each(with_one(-1, [1, 2]))), pdc.InfeasibleError),
        (lambda: pdc.fixed_sum(2, 1, high=with_one(0.4, 1)[:, None]), pdc.InfeasibleError),
        (lambda: pdc.fixed_sum(2, 1, high=with_one(np.nan, 1)[:, None]), ValueError),
        (
            lambda: pdc.fixed_sum(2, pdc.Each(with_one(2.5, [1, 2])), integer=True),
            pdc.InfeasibleError,
        ),
        (
            lambda: pdc.condition(
                [stats.beta(2, 2)] * 3, pdc.Sum(pdc.Each(with_one(3.1, np.linspace(1, 2))))
            ),
            pdc.InfeasibleError,
        ),
    ],
    ids=["nan", "infinite", "empty", "negative", "bounds", "nan bound", "fraction", "band"],
)
def test_one_bad_problem_among_a_million(make, error):
    with pytest.raises(error, match=f"^row {ROW}: "):
        make()


def test_a_total_in_a_gap():
    totals = np.r_[8:40, 7, 3, 5, 6]
    with pytest.raises(pdc.InfeasibleError, match=r"^row 32: "):
        pdc.fixed_sum(2, pdc.Each(totals), weights=[3, 5], integer=True)
    with pytest.raises(pdc.InfeasibleError, match=r"^row 32: "):
        pdc.fixed_sum(2, pdc.Each(totals), weights=[3, 5], high=np.full((36, 2), 20), integer=True)
    holed = stats.rv_histogram(([1, 0, 1], [0, 1, 9, 10]), density=False)
    totals = np.r_[np.linspace(0.1, 1.9, 20), 5, np.linspace(9.1, 10.9, 20)]
    with pytest.raises(pdc.InfeasibleError, match=r"^row 20: "):
        pdc.condition([holed] * 2, pdc.Sum(pdc.Each(totals)))


def test_margins_that_disagree():
    totals = np.random.default_rng(0).integers(20, 30, (50, 2)) @ [[1, 0, 1], [0, 1, 1]]
    totals[17, 2] += 1
    rules = pdc.Linear([[1, 1, 0, 0], [0, 1, 1, 1], [1, 2, 1, 1]], pdc.Each(totals))
    with pytest.raises(pdc.InfeasibleError, match=r"^row 17: "):
        pdc.condition([stats.poisson(9)] * 4, rules)


@pytest.mark.parametrize("law", [stats.gamma, stats.poisson, stats.norm, stats.bernoulli])
@pytest.mark.parametrize("bad", [-1, np.inf])
def test_bad_parameters(law, bad):
    values = np.full((30, 3), 0.5)
    values[21, 1] = bad
    with pytest.raises(ValueError, match=r"^row 21: "):
        pdc.condition(law(scale=values) if law is stats.norm else law(values), pdc.Sum(1))


def test_bounds_that_cross_or_leave_a_region_open():
    low = np.zeros((5, 2))
    low[3] = 0.2, 2
    with pytest.raises(pdc.InfeasibleError, match=r"^row 3: coordinate 1"):
        pdc.fixed_sum(2, 1, low=low, high=1)
    low[3] = -np.inf
    with pytest.raises(ValueError, match=r"^row 3: .* no uniform law"):
        pdc.fixed_sum(2, 1, low=low)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: pdc.Sum([1, 2, 3]), ValueError, "Each"),
        (lambda: pdc.Linear(np.eye(2), np.ones((3, 2))), ValueError, "Each"),
        (lambda: pdc.Each([]), ValueError, "at least one"),
        (lambda: pdc.Each(3), ValueError, "1-D"),
        (lambda: pdc.Sum(pdc.Each(np.ones((4, 3)))), ValueError, r"\(m, 2\)"),
        (lambda: pdc.Linear(np.eye(2), pdc.Each(np.ones((4, 3)))), ValueError, r"\(m, 2\)"),
        (lambda: pdc.PowerSum(pdc.Each([1, 2])), TypeError, "not in a PowerSum"),
        (lambda: pdc.fixed_sum(2, pdc.Each([1, 1]), high=np.ones((3, 2))), ValueError, "differ"),
        (lambda: pdc.fixed_sum(2, 1, high=np.ones((3, 4))), ValueError, r"\(m, 2\)"),
        (
            lambda: pdc.condition([stats.gamma(np.ones((3, 2)))] * 2, pdc.Sum(1)),
            ValueError,
            "alone",
        ),
        (
            lambda: pdc.fixed_sum(
                2,
                pdc.Each(pd.Series([1, 2], ["a", "b"])),
                high=pd.DataFrame(np.ones((2, 2)), ["b", "a"]),
            ),
            ValueError,
            "paired by position",
        ),
    ],
)
def test_shapes_and_labels(make, error, words):
    with pytest.raises(error, match=words):
        make()


def test_a_pair_stays_an_interval_and_one_problem_broadcasts():
    assert pdc.fixed_sum(3, [1, 2]).sample(rng=0).shape == (3,)
    assert pdc.fixed_sum(3, pdc.Each([1])).sample(rng=0).shape == (1, 3)
    assert pdc.fixed_sum(3, pdc.Each([1, 2]), high=[[1, 1, 1]]).sample(rng=0).shape == (2, 3)
    x = pdc.condition(stats.Normal(mu=np.eye(4, 3), sigma=2), pdc.Sum(pdc.Each([1]))).sample(rng=0)
    np.testing.assert_allclose(x.sum(axis=1), np.ones(4))

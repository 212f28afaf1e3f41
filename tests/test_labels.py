"""pandas inputs are never paired or indexed against their labels in silence."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdcvec as pdc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def series(labels, values=(1.0, 2.0, 3.0)):
    return pd.Series(values, None if labels is None else list(labels))


def given(laws, constraint):
    return pdc.condition(laws, pickle.loads(pickle.dumps(constraint)))


# Each pairs two inputs, which get these labels.
PAIRINGS = {
    "low, high": lambda a, b: pdc.fixed_sum(3, 6, low=series(a), high=series(b) + 1),
    "low, weights": lambda a, b: pdc.fixed_sum(3, 14, low=series(a), weights=series(b)),
    "parameters": lambda a, b: given(stats.norm(series(a), scale=series(b)), pdc.Sum(1)),
    "new-style parameter, weights": lambda a, b: given(
        stats.Normal(mu=series(a)), pdc.Sum(1, series(b))
    ),
    "parameter, weights": lambda a, b: given(stats.norm(series(a)), pdc.Sum(1, series(b))),
    "laws, weights": lambda a, b: given(series(a, [stats.norm()] * 3), pdc.Sum(1, series(b))),
    "power, weights": lambda a, b: pdc.PowerSum(1, series(a), weights=series(b)),
    "parameter, power": lambda a, b: given(
        stats.expon(scale=series(a)), pdc.PowerSum(0, series(b))
    ),
    "parameter, A": lambda a, b: given(
        stats.norm(series(a)), pdc.Linear(series(b).to_frame().T, 1)
    ),
    "low, mask": lambda a, b: pdc.polytope(3, pdc.Sum(6, over=series(b) > 0), low=series(a)),
    "low, order's mask": lambda a, b: pdc.polytope(
        3, pdc.Ordered(series(b) > 0), low=series(a), high=[1, 2, 3]
    ),
    "low, picked weights": lambda a, b: pdc.polytope(
        3, pdc.Sum(14, series(b), over=slice(3)), low=series(a)
    ),
    "A, b": lambda a, b: pdc.Linear(series(a).to_frame(), series(b)),
    "sizes, strata": lambda a, b: pdc.inclusion_probabilities(series(a), 1, strata=series(b)),
    "probabilities, strata": lambda a, b: pdc.conditional_poisson(
        series(a, [1, 0, 1]), strata=series(b)
    ),
}


@pytest.mark.parametrize("pairing", PAIRINGS)
def test_labels_that_disagree_are_refused(pairing):
    with pytest.raises(ValueError, match=r"position 1 has the label '.' in one and '.' in the oth"):
        PAIRINGS[pairing]("abc", "acb")
    with pytest.raises(ValueError, match="paired by position"):
        PAIRINGS[pairing](None, [2, 0, 1])
    with pytest.raises(ValueError, match="paired by position"):
        PAIRINGS[pairing]("abc", "bcd")


@pytest.mark.parametrize("pairing", PAIRINGS)
def test_labels_that_say_nothing_of_each_other_pair_by_position(pairing):
    for same in "cab", "aab", ["a", np.nan, pd.NA], [("a", 1), ("a", 2), ("b", 1)]:
        PAIRINGS[pairing](same, same)
    PAIRINGS[pairing](None, "abc")
    for first, second in ("abc", "xyz"), (None, [0, 2, 5]):
        with pytest.warns(UserWarning, match="paired by position") as caught:
            PAIRINGS[pairing](first, second)
        assert caught[0].filename == __file__


def test_agreeing_labels_change_nothing():
    low = series("cab")
    assert pdc.fixed_sum(3, 6, low=low, high=low + 1).sample().tolist() == [1, 2, 3]
    # One value stands for all, and a Series as A is one row.
    given(stats.norm(low, series("z", [1.0])), pdc.Linear(low, series(["sum"], [1.0])))


def test_a_pivot_that_could_be_taken_for_a_label():
    with pytest.warns(UserWarning, match="pivots are positions"):
        pdc.condition(stats.norm(series([1, 2, 3])), pdc.Sum(1), pivot=1)


def test_weights_follow_the_coordinates_that_over_picks():
    box = {"low": series("abc"), "high": series("abc")}
    pdc.polytope(3, pdc.Sum(5, series("ca", [1, 2]), over=[2, 0]), **box)
    with pytest.raises(ValueError, match="the picked entries of low and weights are paired"):
        pdc.polytope(3, pdc.Sum(5, series("ac", [1, 2]), over=[2, 0]), **box)
    with pytest.warns(UserWarning, match="the indices in over are positions"):
        pdc.polytope(3, pdc.Sum(2, over=[1]), low=series([1, 2, 3]), high=[1, 2, 3])


def test_a_constraint_stored_without_labels():
    stored = pdc.Sum(1, [1, 2, 3])
    del vars(stored)["labels"]
    assert given(stats.norm(series("abc")), stored).plan.proposals_per_sample == 1


def test_survey_units_that_could_be_taken_for_labels():
    with pytest.warns(UserWarning, match=r"sizes has integer labels .* \.iloc"):
        target = pdc.inclusion_probabilities(series([2, 0, 1]), 1)
    np.testing.assert_allclose(target, [1 / 6, 2 / 6, 3 / 6])
    with pytest.warns(UserWarning, match="the units that a design draws are positions"):
        assert pdc.conditional_poisson(series([1, 2, 3], [0, 1, 0])).sample().tolist() == [1]
    for harmless in None, "abc":
        assert pdc.conditional_poisson(series(harmless, [0, 1, 0])).sample().tolist() == [1]


def test_kinds_labelled_by_size():
    with pytest.raises(ValueError, match="m and the sizes from 1 are paired by position"):
        pdc.multisets(1, series([2, 1, 3]))
    with pytest.warns(UserWarning, match="position 2 has the label 5 in one and 3"):
        pdc.multisets(1, series([1, 2, 5]))
    for harmless in None, [1, 2, 3]:
        assert pdc.multisets(1, series(harmless)).sample().tolist() == [1]


def test_pandas_is_not_imported():
    script = "import sys, pdcvec; pdcvec.inclusion_probabilities([1], 1, strata=[0]); "
    subprocess.run(
        [sys.executable, "-c", script + "assert 'pandas' not in sys.modules"], check=True
    )

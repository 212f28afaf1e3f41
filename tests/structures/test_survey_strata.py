import itertools
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdcvec as pdc
from tests.kit import assert_counts_match, assert_discrete_law
from tests.structures.test_survey import (
    assert_frequencies,
    capped_shares,
    enumerate_design,
    random_odds,
)


def enumerate_strata(shapes, shuffled):
    """The labels, the law of samples and the joint probabilities, for strata of (units, k)."""
    labels = np.repeat(np.arange(len(shapes)), [units for units, _ in shapes])
    if shuffled:
        np.random.default_rng(0).shuffle(labels)
    odds, parts = random_odds(len(labels), 1), []
    for label, (_, k) in enumerate(shapes):
        members = np.flatnonzero(labels == label)
        samples, law, _ = enumerate_design(odds[members], k) if k else ([[]], [1.0], None)
        parts.append([(members[x].tolist(), p) for x, p in zip(samples, law, strict=True)])
    whole, joint = {}, np.zeros((len(labels), len(labels)))
    for picks in itertools.product(*parts):
        row = sorted(unit for units, _ in picks for unit in units)
        whole[tuple(row)] = chance = math.prod(p for _, p in picks)
        joint[np.ix_(row, row)] += chance
    return labels, whole, joint


STRATA = {
    "in-order": ([(5, 2), (4, 1), (3, 2)], False),
    "three-depths": ([(3, 1), (35, 1), (17, 2)], True),
    "census-and-none": ([(2, 2), (18, 1), (3, 0), (1, 1), (6, 3)], True),
    "many-pairs": ([(2, 1)] * 9, True),
}


@pytest.mark.parametrize("case", STRATA)
def test_law_matches_enumeration(case, size):
    labels, law, joint = enumerate_strata(*STRATA[case])
    sampler = pdc.conditional_poisson(joint.diagonal().clip(0, 1), strata=labels)
    assert_discrete_law(sampler.sample(size, rng=1), law)
    np.testing.assert_allclose(sampler.joint_inclusion_probabilities(), joint, atol=1e-10)
    some = np.arange(len(labels))[::-3]
    part = sampler.joint_inclusion_probabilities(some)
    np.testing.assert_allclose(part, joint[np.ix_(some, some)], atol=1e-10)


def test_ten_thousand_strata():
    generator = np.random.default_rng(0)
    labels = generator.permutation(np.repeat(np.arange(10**4), generator.integers(3, 20, 10**4)))
    target = pdc.inclusion_probabilities(random_odds(len(labels), 1), 2, strata=labels)
    sampler = pdc.conditional_poisson(target, strata=labels)
    assert len(pickle.dumps(sampler)) < 200 * len(labels)
    rows = sampler.sample(200, rng=2, workers=1)
    np.testing.assert_array_equal(sampler.sample(77, rng=2, workers=2), rows[:77])
    assert (np.diff(rows) > 0).all()
    assert (np.sort(labels[rows]) == np.repeat(np.arange(10**4), 2)).all()
    assert_frequencies(np.bincount(rows.ravel(), minlength=len(target)), len(rows), target)
    # Pooled over units of like probability, a small bias shows too.
    band = (target * 20).astype(int)
    assert_counts_match(np.bincount(band[rows.ravel()]), np.bincount(band, target))


SIZES = st.lists(
    st.floats(0, 1e308) | st.floats(0, 10) | st.integers(0, 4), min_size=1, max_size=40
)


@settings(max_examples=60)
@given(st.lists(SIZES, max_size=5), st.data())
def test_strata_are_their_separate_designs(groups, data):
    k = {f"s{h}": data.draw(st.integers(0, np.count_nonzero(x))) for h, x in enumerate(groups)}
    units = [(label, size) for label, sizes in zip(k, groups, strict=True) for size in sizes]
    units = [units[place] for place in np.random.default_rng(0).permutation(len(units))]
    labels, sizes = np.array([x for x, _ in units]), np.array([x for _, x in units], float)
    target = pdc.inclusion_probabilities(sizes, k, strata=labels)
    sampler = pdc.conditional_poisson(target, strata=labels)
    rows, expected = sampler.sample(20, rng=0), np.outer(target, target)
    for label, wanted in k.items():
        own = np.flatnonzero(labels == label)
        shares = capped_shares(sizes[own], wanted)
        np.testing.assert_allclose(target[own], shares, rtol=1e-12, atol=1e-300)
        alone = pdc.conditional_poisson(target[own])
        expected[np.ix_(own, own)] = alone.joint_inclusion_probabilities()
        assert (np.isin(rows, own).sum(axis=1) == wanted).all()
    np.testing.assert_allclose(sampler.joint_inclusion_probabilities(), expected, atol=2e-10)
    assert (np.diff(rows) > 0).all()


DAYS = np.array(["2024-05-01", "2024-05-02"], "datetime64[ns]")


@pytest.mark.parametrize(
    ("strata", "k"),
    [
        ([1, "1", 1, "1"], {"1": 2, 1: 1}),
        ([("a", 1), ("a", 2)] * 2, {("a", 1): 1, ("a", 2): 2}),
        (np.array([7.0, 3.0] * 2), {3: 2, 7: 1, 9: 0}),
        (np.tile(DAYS, 2), dict(zip(DAYS, [1, 2], strict=True))),
        (pd.Series(["n", "s"] * 2, dtype="category"), pd.Series({"s": 2.0, "n": 1.0})),
    ],
)
def test_kinds_of_label(strata, k):
    target = pdc.inclusion_probabilities([1, 5, 3, 6], k, strata=strata)
    assert target.tolist() == [0.25, 1, 0.75, 1]


@pytest.mark.parametrize(
    ("strata", "k", "error", "message"),
    [
        (["a", "b"], 1, ValueError, "strata has 2 labels for 3 units"),
        ("aab", 1, TypeError, "one label for each unit"),
        (np.ones((3, 2)), 1, TypeError, "one label for each unit"),
        ([[1], [1], [2]], 1, TypeError, "must hold labels"),
        *(
            (["a", gap, "a"], 1, ValueError, r"strata\[1\] must be a label")
            for gap in (None, np.nan, pd.NA, ("a", np.nan))
        ),
        ([*"aab"], 2, pdc.InfeasibleError, "more than the 1 of size > 0 in the stratum 'b'"),
        ([*"aab"], {"a": 1}, ValueError, "no size for the stratum 'b'"),
        ([*"aab"], {"a": 1, "b": 1, "c": 1}, ValueError, "'c', which is no unit's stratum"),
        ([*"aab"], {"a": 1.5, "b": 1}, ValueError, r"k\['a'\] must be an integer"),
        ([*"aab"], pd.Series([1, 1, 2], [*"aba"]), ValueError, "some stratum twice"),
        ([*"aab"], [1, 1], TypeError, "a mapping from label to size"),
        (None, {"a": 1}, TypeError, "needs strata"),
    ],
)
def test_bad_strata(strata, k, error, message):
    with pytest.raises(error, match=message):
        pdc.inclusion_probabilities([1, 2, 3], k, strata=strata)


def test_each_stratum_needs_an_integer_sum():
    with pytest.raises(ValueError, match=r"their sum in the stratum 'b' is 2\.2:"):
        pdc.conditional_poisson([0.8, 0.6, 1, 0.6], strata=[*"abbb"])

import itertools
import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import pdcvec as pdc
from pdcvec.planning.survey import calibration
from tests.kit import LEVEL, assert_counts_match, assert_discrete_law

TEXTBOOK = [0.07, 0.17, 0.41, 0.61, 0.83, 0.91]


def enumerate_design(odds, k):
    """Every sample, its probability under these odds, and the joint inclusion probabilities."""
    samples = np.array(list(itertools.combinations(range(len(odds)), k)))
    law = special.softmax(np.log(odds)[samples].sum(axis=1))
    member = np.zeros((len(samples), len(odds)))
    np.put_along_axis(member, samples, 1, axis=1)
    return samples, law, member.T @ (law[:, None] * member)


def random_odds(units, spread):
    return np.exp(spread * np.random.default_rng(units).normal(size=units))


def skewed_frame(units, k):
    return pdc.inclusion_probabilities(random_odds(units, 1.2), k)


def count_law(chances, most):
    """The law of a sum of Bernoulli variables, by the plain recursion."""
    law = np.zeros(most + 1)
    law[0] = 1
    for chance in chances:
        law[1:] = law[1:] * (1 - chance) + law[:-1] * chance
        law[0] *= 1 - chance
    return law


def assert_frequencies(counts, trials, probabilities):
    tails = np.minimum(
        stats.binom.cdf(counts, trials, probabilities),
        stats.binom.sf(counts - 1, trials, probabilities),
    )
    assert tails.min() > LEVEL / 2 / np.size(counts)


# Within one group, across groups, nearly a census, and lone units that descend several levels.
SMALL = [(2, 1, 1), (7, 3, 2), (16, 8, 1.5), (17, 2, 1), (36, 3, 1.5), (35, 33, 1), (130, 2, 2)]


@pytest.mark.parametrize(("units", "k", "spread"), [*SMALL, (600, 1, 1)])
def test_law_matches_enumeration(units, k, spread, size):
    samples, law, joint = enumerate_design(random_odds(units, spread), k)
    rows = pdc.conditional_poisson(joint.diagonal()).sample(size // (1 + k // 16), rng=1)
    assert_discrete_law(rows, dict(zip(map(tuple, samples.tolist()), law, strict=True)))


@pytest.mark.parametrize(("units", "k", "spread"), [*SMALL, (12, 5, 6), (20, 4, 1e-9)])
def test_joint_probabilities_match_enumeration(units, k, spread):
    _, _, joint = enumerate_design(random_odds(units, spread), k)
    computed = pdc.conditional_poisson(joint.diagonal()).joint_inclusion_probabilities()
    np.testing.assert_allclose(computed, joint, rtol=1e-8, atol=1e-20)
    np.testing.assert_array_equal(computed, computed.T)


@pytest.mark.parametrize("target", [TEXTBOOK, [0.9999, 0.5, 0.5001]])
def test_law_has_maximum_entropy(target, size):
    k = round(sum(target))

    def gap(log_odds):
        joint = enumerate_design(np.exp([0, *log_odds]), k)[2]
        return special.logit(joint.diagonal()[1:]) - special.logit(target[1:])

    solved = optimize.root(gap, special.logit(target[1:]) - special.logit(target[0]), tol=1e-12)
    samples, law, _ = enumerate_design(np.exp([0, *solved.x]), k)
    rows = pdc.conditional_poisson(target).sample(size, rng=2)
    assert_discrete_law(rows, dict(zip(map(tuple, samples.tolist()), law, strict=True)))
    assert_frequencies(np.bincount(rows.ravel()), size, target)


def test_certain_and_impossible_units_are_merged_in(size):
    samples, law, joint = enumerate_design(random_odds(19, 1), 2)
    target = np.insert(joint.diagonal(), [0, 3, 3, 9, 19, 19], [1, 0, 1, 1, 0, 1])
    uncertain, certain = np.flatnonzero(target % 1), np.flatnonzero(target == 1)
    sampler = pdc.conditional_poisson(target)
    rows = (tuple(sorted([*uncertain[sample], *certain])) for sample in samples)
    assert_discrete_law(sampler.sample(size, rng=3), dict(zip(rows, law, strict=True)))
    expected = np.outer(target, target)
    expected[np.ix_(uncertain, uncertain)] = joint
    np.testing.assert_allclose(sampler.joint_inclusion_probabilities(), expected, rtol=1e-9)


def test_equal_probabilities_give_simple_random_sampling(size):
    rows = pdc.conditional_poisson(np.full(1000, 0.3)).sample(size // 50, rng=4)
    inside = np.count_nonzero((rows >= 123) & (rows < 700), axis=1)
    law = stats.hypergeom.pmf(np.arange(301), 1000, 577, 300)
    assert_counts_match(np.bincount(inside, minlength=301), law)


def test_800_of_10000(size):
    target, trials = skewed_frame(10_000, 800), size // 100
    sampler = pdc.conditional_poisson(target)
    rows = sampler.sample(trials, rng=5)
    assert (np.diff(rows) > 0).all()
    assert_frequencies(np.bincount(rows.ravel(), minlength=len(target)), trials, target)

    design = sampler._design
    chances, k = special.expit(design.log_odds), design.strata.wanted[0]
    for unit in (0, 4321, chances.argmin(), chances.argmax()):
        others = count_law(np.delete(chances, unit), k)
        drawn, missed = chances[unit] * others[k - 1], (1 - chances[unit]) * others[k]
        assert drawn / (drawn + missed) == pytest.approx(target[design.uncertain[unit]], rel=1e-10)

    # Every third unit: a set that cuts across all the nodes of the tree.
    member = np.zeros(len(target), bool)
    member[design.uncertain[::3]] = True
    law = count_law(chances[::3], k) * count_law(chances[~member[design.uncertain]], k)[::-1]
    assert_counts_match(np.bincount(member[rows].sum(axis=1), minlength=k + 1), law)


def test_joint_probabilities_of_a_larger_frame():
    target = skewed_frame(1500, 400)
    sampler = pdc.conditional_poisson(target)
    joint = sampler.joint_inclusion_probabilities()
    np.testing.assert_allclose(joint.sum(axis=1), 400 * target, rtol=1e-10)
    units = sampler.sample(rng=6)[::-1]
    part = sampler.joint_inclusion_probabilities(units)
    np.testing.assert_allclose(part, joint[np.ix_(units, units)], rtol=1e-12)
    assert sampler.joint_inclusion_probabilities([]).shape == (0, 0)


def test_5000_of_100000_is_within_the_table_budget():
    target = skewed_frame(10**5, 5000)
    sampler = pdc.conditional_poisson(target)
    assert len(pickle.dumps(sampler)) < 32e6
    units = sampler.sample(rng=7)
    assert len(np.unique(units)) == 5000
    reached = sampler.joint_inclusion_probabilities(units[::50]).diagonal()
    np.testing.assert_allclose(reached, target[units[::50]], rtol=1e-10)
    with pytest.raises(ValueError, match="100,000 units are above the supported limit"):
        sampler.joint_inclusion_probabilities()


def test_tiny_probabilities_keep_their_relative_accuracy():
    target = np.array([1e-25, 0.5, 1e-15, 0.25, 0.25 - 1e-15, 1e-300])
    reached = pdc.conditional_poisson(target).joint_inclusion_probabilities().diagonal()
    np.testing.assert_allclose(reached, target, rtol=1e-10, atol=1e-299)


@pytest.mark.parametrize(
    ("target", "row"),
    [([], []), ([0], []), ([1], [0]), ([1, 0, 1], [0, 2]), ([1e-13, 1 - 1e-13, 1], [1, 2])],
)
def test_one_possible_sample(target, row):
    sampler = pdc.conditional_poisson(target)
    assert sampler.sample(3, rng=0).tolist() == [row] * 3
    expected = np.outer(target, target)
    np.testing.assert_allclose(sampler.joint_inclusion_probabilities(), expected, atol=1e-10)


def test_single_precision_probabilities():
    joint = pdc.conditional_poisson(np.float32(TEXTBOOK)).joint_inclusion_probabilities()
    np.testing.assert_allclose(joint.diagonal(), TEXTBOOK, atol=1e-7)


def test_pickled_sampler_gives_the_same_rows_on_any_workers():
    sampler = pdc.conditional_poisson(skewed_frame(500, 100))
    copy = pickle.loads(pickle.dumps(sampler))
    rows = sampler.sample(3000, rng=8, workers=1)
    np.testing.assert_array_equal(copy.sample(2001, rng=8, workers=3), rows[:2001])
    assert copy.joint_inclusion_probabilities([3, 4]).shape == (2, 2)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ([0.5, 0.7, 1], r"their sum is 2\.2:"),
        ([0.333333] * 3, r"their sum is 0\.999999:"),
        ([0.5, 1.5], r"inclusion_probabilities\[1\] must lie in \[0, 1\], got 1.5"),
        ([-0.5, 0.5], r"inclusion_probabilities\[0\] must lie in"),
        ([0.5, np.nan], r"inclusion_probabilities\[1\] must be a finite number"),
        ([[0.5, 0.5]], "must be 1-D"),
        (np.full(2**20 + 2, 0.5), "above the supported limit"),
    ],
)
def test_bad_probabilities(target, message):
    with pytest.raises(ValueError, match=message):
        pdc.conditional_poisson(target)


def test_unfinished_calibration_is_an_error(monkeypatch):
    monkeypatch.setattr(calibration, "_MAX_STEPS", 2)
    with pytest.raises(ValueError, match="could be met only to"):
        pdc.conditional_poisson(TEXTBOOK)


@pytest.mark.parametrize("units", [[0, 6], [0, -1], [0, 1.5], [2, 2]])
def test_bad_units(units):
    with pytest.raises(ValueError, match=r"units\[1\] must"):
        pdc.conditional_poisson(TEXTBOOK).joint_inclusion_probabilities(units)


def test_bad_sizes():
    with pytest.raises(pdc.InfeasibleError, match="3 units needs more than the 2"):
        pdc.inclusion_probabilities([1, 0, 2], 3)
    with pytest.raises(ValueError, match=r"sizes\[1\] must not be negative, got -2"):
        pdc.inclusion_probabilities([1, -2], 1)


def capped_shares(sizes, k):
    """Probabilities proportional to size, capped again and again, in exact arithmetic."""
    sizes, capped = [Fraction(size) for size in sizes], set()
    while True:
        rest = sum(size for unit, size in enumerate(sizes) if unit not in capped) or 1
        shares = [size * (k - len(capped)) / rest for size in sizes]
        over = {unit for unit, share in enumerate(shares) if share > 1} - capped
        if not over:
            return [1.0 if unit in capped else float(share) for unit, share in enumerate(shares)]
        capped |= over


@settings(max_examples=150)
@given(st.lists(st.floats(0, 1e308) | st.floats(0, 10) | st.integers(0, 4), max_size=50), st.data())
def test_any_sizes_give_a_calibrated_design(sizes, data):
    k = data.draw(st.integers(0, np.count_nonzero(sizes)))
    target = pdc.inclusion_probabilities(sizes, k)
    np.testing.assert_allclose(target, capped_shares(sizes, k), rtol=1e-12, atol=1e-300)
    sampler = pdc.conditional_poisson(target)
    reached = sampler.joint_inclusion_probabilities().diagonal()
    np.testing.assert_allclose(reached, target, rtol=0, atol=1e-10)
    rows = sampler.sample(50, rng=0)
    assert rows.shape == (50, k)
    assert (np.diff(rows) > 0).all()
    assert (target[rows] > 0).all()

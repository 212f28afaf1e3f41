import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from tests.kit import assert_counts_match
from tests.runtime.programs import Uniforms, worker_threads

UNIFORMS = pdc.Sampler(Uniforms(width=3))


@pytest.mark.parametrize(
    "statistic",
    [
        lambda x: x[:, 0],
        lambda x: x,
        lambda x: x[:, :, None] * x[:, None, :],
        lambda x: x[:, 0] < 0.01,
        lambda x: (200 * x).astype(np.uint8),
        lambda x: [max(row) for row in x],
    ],
)
def test_agrees_with_the_stored_samples(statistic):
    values = np.array(statistic(UNIFORMS.sample(1001, rng=1)), float)
    found = UNIFORMS.estimate(statistic, 1001, rng=1)
    assert np.shape(found.mean) == np.shape(found.standard_error) == values.shape[1:]
    np.testing.assert_allclose(found.mean, values.mean(axis=0), rtol=1e-13)
    np.testing.assert_allclose(found.standard_error, stats.sem(values), rtol=1e-13)
    interval = stats.ttest_1samp(values, 0).confidence_interval(0.9)
    np.testing.assert_allclose(found.confidence_interval(0.9), interval, rtol=1e-10)


def test_workers_change_no_bit(sampler, expected):
    def totals(batch):
        return [np.sum(np.square(sample)) for sample in batch]

    results = [sampler.estimate(totals, 1000, rng=1, workers=workers) for workers in (1, 2, 5)]
    assert len({(result.mean, result.standard_error) for result in results}) == 1
    assert results[0].mean == pytest.approx(np.mean(totals(expected)), rel=1e-12)


@pytest.mark.parametrize(("offset", "scale"), [(2.0**50, 1), (0, 1e-250), (0, 1e250)])
def test_large_offsets_and_extreme_scales_lose_no_digits(offset, scale):
    plain = UNIFORMS.estimate(lambda x: np.floor(8 * x), 5000, rng=2)
    moved = UNIFORMS.estimate(lambda x: offset + scale * np.floor(8 * x), 5000, rng=2)
    np.testing.assert_allclose(moved.mean, offset + scale * plain.mean, rtol=1e-14)
    np.testing.assert_allclose(moved.standard_error, scale * plain.standard_error, rtol=1e-13)


def test_a_constant_has_no_error():
    found = UNIFORMS.estimate(lambda x: np.full(len(x), 0.1), 1000)
    assert found.confidence_interval() == (0.1, 0.1)


@pytest.mark.parametrize(("samples", "block_samples"), [(3, 2), (200, 30)])
def test_intervals_cover_at_their_level(samples, block_samples):
    # Each component is an experiment of its own. Normal values make Student's interval exact.
    sampler = pdc.Sampler(Uniforms(width=10_000, block_samples=block_samples))
    found = sampler.estimate(stats.norm.ppf, samples, rng=3)
    levels = [0.5, 0.8, 0.95, 0.99]
    intervals = [found.confidence_interval(level) for level in levels]
    misses = sum((low > 0) | (high < 0) for low, high in intervals)
    assert_counts_match(np.bincount(misses, minlength=5), np.diff([0, *levels, 1]))


def test_intervals_cover_a_skewed_statistic_of_a_real_sampler():
    sampler, generator = pdc.simplex(3), np.random.default_rng(4)
    runs = [sampler.estimate(lambda x: x.max(axis=1), 2000, rng=generator) for _ in range(2000)]
    low, high = np.transpose([run.confidence_interval() for run in runs])
    covered = (low < 11 / 18) & (high > 11 / 18)
    assert_counts_match(np.bincount(covered), [0.05, 0.95])


@pytest.mark.parametrize(
    ("statistic", "error", "message"),
    [
        (3, TypeError, "statistic must be a function"),
        (lambda x: None, TypeError, "real numbers, got None"),
        (lambda x: x * 1j, TypeError, "real numbers"),
        (np.mean, ValueError, r"batch of 64 and returned shape \(\)"),
        (lambda x: x.mean(axis=0), ValueError, r"returned shape \(3,\)"),
        (lambda x: x[:, : len(x) // 32], ValueError, "must not depend on the batch"),
        (lambda x: np.where(x < 0.5, 1e308, -1e308), ValueError, "too large"),
        (lambda x: 1 // 0, ZeroDivisionError, "by zero"),
    ],
)
def test_bad_statistics(statistic, error, message):
    with pytest.raises(error, match=message):
        UNIFORMS.estimate(statistic, 1000, rng=0, workers=2)
    assert not worker_threads()


def test_a_value_that_is_not_finite_names_its_sample():
    marked = UNIFORMS.sample(778, rng=0)[777, 1]
    with pytest.raises(ValueError, match="returned nan for sample 777"):
        UNIFORMS.estimate(lambda x: np.where(x == marked, np.nan, x), 1000, rng=0)


def test_bad_size_and_level():
    with pytest.raises(ValueError, match="size must be at least 2"):
        UNIFORMS.estimate(lambda x: x, 1)
    with pytest.raises(ValueError, match=r"level must lie between 0 and 1, such as 0\.95, got 95"):
        UNIFORMS.estimate(lambda x: x, 2).confidence_interval(95)

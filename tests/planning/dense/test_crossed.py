"""Each kind of law, with and without zeros, under each kind of event, with and without `Each`."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pdcvec as pdc
from pdcvec.planning import dense
from tests.kit import assert_counts_match, assert_ranks_uniform, assert_same_law
from tests.planning.dense.crossed import cells

POOL, ROWS, PROBLEMS = 600_000, 4000, 400
# The oracle takes a real total to be met within this share of a standard deviation. That moves the
# law by about the square of the share.
WINDOW = 0.05
# Ceilings on the proposals for a sample, and on the plans made, inner ones included.
MOST_PROPOSALS = {"total": 20, "interval": 30, "forecast": 30, "NonZero": 120}
MOST_PROPOSALS |= {"groups": 150, "hierarchy": 400}
MOST_PLANS = {False: 50, True: 200}


@pytest.fixture
def plans(monkeypatch):
    """A list that grows with each plan."""
    made, cheapest = [], dense.cheapest
    monkeypatch.setattr(dense, "cheapest", lambda setting: made.append(1) or cheapest(setting))
    return made


@functools.lru_cache(maxsize=1)
def pool(cell):
    return cell.unconditioned(POOL, np.random.default_rng(0))


def by_rejection(cell, rules, rng):
    """Rows of the unconditioned laws that meet the rules."""
    x = pool(replace(cell, event="", each=False))
    window = 0.0 if cell.kind == "counts" else WINDOW * cell.spread(cell.n)
    for rule in rules:
        x = x[rng.random(len(x)) < rule.chances(x, window * (rule.kind == "total"))]
    return x


def likely_event(cell, rng):
    """The first planted event for which rejection finds enough rows: its rules, and those rows."""
    for point in cell.unconditioned(50, rng):
        shared, own = cell.shared_rules(point, rng), [] if cell.each else cell.own_rules(point)
        if len(reference := by_rejection(cell, shared + own, rng)) > 1000:
            return shared, own, reference
    raise AssertionError("every event was too rare")


def assert_met(rules, x):
    for rule in rules:
        assert (rule.chances(x, 1e-9 * np.abs(x).sum(axis=-1)) > 0).all(), rule


def assert_cheap(cell, sampler, plans, rows):
    assert len(plans) <= MOST_PLANS[cell.each]
    # The walk's table cannot hold a count of thousands, so that is met by rejection.
    ceiling = MOST_PROPOSALS[cell.event] * (5 if cell.event == "NonZero" and cell.n > 1000 else 1)
    assert sampler.diagnose(rows, rng=0).proposals_per_sample <= ceiling


def with_summaries(x):
    """The largest term, the count of zeros and a part's sum come first, and then some columns."""
    summaries = x.max(axis=-1), (x == 0).sum(axis=-1), x[..., : x.shape[-1] // 4].sum(axis=-1)
    return np.concatenate([np.stack(summaries, axis=-1), x[..., :3], x[..., -3:]], axis=-1)


@pytest.mark.parametrize("cell", cells(), ids=str)
def test_a_cell_is_cheap_and_agrees_with_plain_rejection(cell, plans):
    rng = np.random.default_rng(list(str(cell).encode()))
    shared, own, reference = likely_event(cell, rng)
    if cell.each:
        own = cell.own_rules(x := reference[:PROBLEMS])
        sampler = cell.sampler(shared, own)
        draws = sampler.sample(9, rng=1)
        assert_ranks_uniform(with_summaries(x), with_summaries(draws), rng)
    else:
        sampler = cell.sampler(shared, own)
        draws = sampler.sample(ROWS, rng=1)
        assert_same_law(with_summaries(draws), with_summaries(reference[: 2 * ROWS]))
    assert_met(shared + own, draws)
    assert_cheap(cell, sampler, plans, 1 if cell.each else 300)


@pytest.mark.verify_only
@pytest.mark.parametrize("cell", cells(n=240, groups=8) + cells(n=2400, groups=12), ids=str)
def test_a_long_cell_is_cheap_and_ranks_its_planted_sample_fairly(cell, plans):
    rng = np.random.default_rng(list(str(cell).encode()))
    shared, x = cell.planted(PROBLEMS // 2, rng)
    plans.clear()
    sampler = cell.sampler(shared, own := cell.own_rules(x))
    assert_cheap(cell, sampler, plans, 1 if cell.each else 100)
    draws = sampler.sample(2 if cell.each else 200, rng=1)
    assert_met(shared + own, draws)
    # Without Each there is one point, whose coordinates have nearly independent ranks.
    assert_ranks_uniform(*(map(with_summaries, (x, draws)) if cell.each else (x, draws)), rng)


@pytest.mark.parametrize("each", [False, True])
def test_the_last_groups_are_zero_as_often_as_the_others(each):
    law, totals = pdc.ZeroInflated(stats.expon(), 0.4), np.linspace(12, 13, 20)
    nodes = [(k, k + width) for width in (2, 12) for k in range(0, 24, width)]
    rules = [pdc.Sum(stats.norm((b - a) / 2, (b - a) / 2), over=range(a, b)) for a, b in nodes]
    sampler = pdc.condition([law] * 24, [*rules, pdc.Sum(pdc.Each(totals) if each else 12)])
    empty = (sampler.sample(250 if each else 5000, rng=0).reshape(-1, 12, 2) == 0).all(axis=2)
    assert_counts_match(empty.sum(axis=0), np.ones(12))


def test_a_total_of_zero_beside_an_interval():
    laws = pdc.ZeroInflated(stats.expon(), chances := np.linspace(0.05, 0.9, 30))
    x = pdc.condition(laws, [pdc.Sum(0, over=[0]), pdc.Sum((1, 2))]).sample(ROWS, rng=0)
    # Given the total t, k terms are not zero in proportion to P(k)·t^(k-1)·exp(-t) / (k-1)!.
    counts = functools.reduce(np.convolve, np.c_[chances, 1 - chances][1:])
    weights = counts * np.r_[0, np.diff(stats.gamma(np.arange(1, 30)).cdf([[1], [2]]), axis=0)[0]]
    assert not x[:, 0].any()
    assert_counts_match(np.bincount(np.count_nonzero(x, axis=1), minlength=30), weights)

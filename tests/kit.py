"""Tests of joint laws. Each takes samples and an oracle, and fails when they disagree.

One comparison has level `LEVEL`. By Bonferroni's inequality a run of up to 10,000 comparisons
fails a correct library with probability at most 1%.
"""

import numpy as np
from scipy import stats

LEVEL = 1e-6
# Smaller cells are pooled, to keep the chi-square approximation good far into its tail.
MIN_EXPECTED = 20


def assert_counts_match(counts, weights):
    """Pearson's test of observed counts against probabilities proportional to `weights`."""
    counts, weights = np.ravel(counts), np.ravel(np.asarray(weights, dtype=float))
    assert counts.dtype.kind in "iu", "the test needs counts, not frequencies"
    assert not counts[weights == 0].any(), "an impossible outcome was drawn"
    expected = counts.sum() * weights / weights.sum()
    order = np.argsort(expected, kind="stable")
    starts, pooled = [0], 0.0
    for position, value in enumerate(expected[order][:-1], start=1):
        pooled += value
        if pooled >= MIN_EXPECTED:
            starts.append(position)
            pooled = 0.0
    counts, expected = (np.add.reduceat(cells[order], starts) for cells in (counts, expected))
    assert len(counts) > 1, "one cell tests nothing"
    p_value = stats.chi2.sf(np.sum((counts - expected) ** 2 / expected), len(counts) - 1)
    assert p_value > LEVEL, f"the law is wrong: p = {p_value:.2g} over {len(counts)} cells"


def count_rows(rows):
    """How often each distinct row occurs, as a dict keyed by tuples."""
    rows = np.asarray(rows).reshape(len(rows), -1)
    # Sorting one hash a row is much faster than sorting rows. A collision, which would show as a
    # wrong law, has a chance of about 2⁻⁶⁴ for each pair of distinct rows.
    salt = np.random.default_rng(0).integers(1, 2**63, rows.shape[1], dtype=np.uint64) * 2 + 1
    if rows.dtype.kind == "f":
        bits = (rows.astype(float) + 0.0).view(np.uint64)
        bits ^= bits >> np.uint64(32)
    else:
        bits = rows.astype(np.int64, copy=False).view(np.uint64)
    hashes = bits @ salt
    distinct, counts = np.unique(hashes, return_counts=True)
    first = np.empty(len(distinct), np.int64)
    first[np.searchsorted(distinct, hashes)] = np.arange(len(rows))
    return dict(zip(map(tuple, rows[first].tolist()), counts.tolist(), strict=True))


def assert_discrete_law(rows, weights):
    """Rows follow the law proportional to `weights`, a dict from every possible row to a weight."""
    seen = count_rows(rows)
    impossible = seen.keys() - weights.keys()
    assert not impossible, f"impossible rows were drawn, such as {min(impossible)}"
    assert_counts_match([seen.get(row, 0) for row in weights], list(weights.values()))


def assert_uniform_cube(points):
    """Rows are uniform on the unit cube: the test for an exact transform, such as a CDF."""
    points = np.asarray(points).reshape(len(points), -1)
    assert points.min() >= -1e-9
    assert points.max() <= 1 + 1e-9
    for cells in (16, 2048):
        side = max(2, int(cells ** (1 / points.shape[1]) + 1e-9))
        digits = np.clip((points * side).astype(np.int64), 0, side - 1)
        cell = np.ravel_multi_index(digits.T, (side,) * points.shape[1])
        counts = np.bincount(cell, minlength=side ** points.shape[1])
        assert_counts_match(counts, np.ones(len(counts)))


def _tree_cells(rows, guide, depth):
    """The leaf of each row in a tree of median cuts of `guide`, along one column after another."""
    cell, guide_cell = np.zeros(len(rows), np.int64), np.zeros(len(guide), np.int64)
    for level in range(depth):
        axis = level % rows.shape[1]
        parts = (guide[guide_cell == node, axis] for node in range(2**level))
        cuts = np.array([np.median(part) if len(part) else 0.0 for part in parts])
        cell = 2 * cell + (rows[:, axis] > cuts[cell])
        guide_cell = 2 * guide_cell + (guide[:, axis] > cuts[guide_cell])
    return cell


def _assert_same_cells(first, second):
    cells = max(first.max(), second.max()) + 1
    table = np.array([np.bincount(first, minlength=cells), np.bincount(second, minlength=cells)])
    rare = table.sum(axis=0) * min(len(first), len(second)) < MIN_EXPECTED * table.sum()
    table = np.column_stack([table[:, ~rare], table[:, rare].sum(axis=1)])
    table = table[:, table.sum(axis=0) > 0]
    p_value = stats.chi2_contingency(table, correction=False).pvalue
    assert p_value > LEVEL, f"the laws differ: p = {p_value:.2g} over {table.shape[1]} cells"


def assert_same_law(rows, reference):
    """Two sets of independent rows share a joint law: in cells of space, and in every margin."""
    rows, reference = (np.asarray(x).reshape(len(x), -1) for x in (rows, reference))
    # The cells come from rows that the test then leaves out.
    held_out = min(len(reference) // 5, 5000)
    guide, reference = reference[:held_out], reference[held_out:]
    assert np.ptp(guide, axis=0).any(), "constant rows test nothing"
    fine = int(np.clip(np.log2(min(len(rows), len(reference)) / 100), 4, 8))
    leaves = _tree_cells(rows, guide, fine), _tree_cells(reference, guide, fine)
    for shift in (0, fine - 4):
        _assert_same_cells(*(leaf >> shift for leaf in leaves))
    for axis in range(rows.shape[1]):
        edges = np.quantile(guide[:, axis], [0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
        _assert_same_cells(*(np.searchsorted(edges, x[:, axis]) for x in (rows, reference)))


def assert_mean(values, expected, rounding=0.0):
    """Each column has its expected mean, which may be known only to within `rounding`."""
    values = np.asarray(values, dtype=float)
    error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    allowed = stats.t.isf(LEVEL / 2 / np.size(error), len(values) - 1) * error + rounding
    mean = values.mean(axis=0)
    assert np.all(np.abs(mean - expected) <= allowed), f"mean {mean} ± {error}, not {expected}"


def assert_ranks_uniform(point, draws, rng):
    """A planted value has a uniform rank among the draws for its own problem. Ties are broken."""
    point, draws = point.round(9), draws.round(9)
    below, tied = (draws < point).sum(axis=0), (draws == point).sum(axis=0)
    ranks = (below + rng.random(below.shape) * (tied + 1)) / (len(draws) + 1)
    for own in ranks.reshape(len(ranks), -1).T:
        assert_counts_match(np.bincount((5 * own).astype(int), minlength=5), np.ones(5))

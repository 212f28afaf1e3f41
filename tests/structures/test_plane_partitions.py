import itertools
import math

import numpy as np
import pytest

import pdcvec as pdc
from pdcvec.kernels.plane import apply_pak_bijection
from tests.kit import assert_discrete_law, assert_mean
from tests.structures.labelled_oracles import all_plane_partitions


def cubes_of(heights):
    return frozenset((i, j, z) for (i, j), top in np.ndenumerate(heights) for z in range(top))


def grids_of_weight(n, offset):
    """The multisets of cells (i, j), counted from 1, whose weights i + j + offset sum to n."""
    cells = [(i, j) for i in range(1, n + 1) for j in range(1, n + 2 - i)]
    return [
        chosen
        for count in range(1, n + 1)
        for chosen in itertools.combinations_with_replacement(
            [cell for cell in cells if sum(cell) - 1 <= n - count + 1], count
        )
        if sum(i + j + offset for i, j in chosen) == n
    ]


def test_the_weight_is_i_plus_j_minus_one():
    assert [len(all_plane_partitions(n)) for n in range(7)] == [1, 1, 3, 6, 13, 24, 48]
    assert [len(grids_of_weight(n, -1)) for n in range(1, 7)] == [1, 3, 6, 13, 24, 48]
    # The paper's weight, i + j + 1, counts something else.
    assert [len(grids_of_weight(n, +1)) for n in range(1, 7)] == [0, 0, 1, 2, 3, 5]


@pytest.mark.parametrize("n", range(1, 9))
def test_paks_map_is_a_bijection(n):
    images = []
    for cells in grids_of_weight(n, -1):
        reach = max(i + j - 1 for i, j in cells)
        grid = np.zeros((reach + 1, reach + 1), np.int32)
        for i, j in cells:
            grid[i - 1, j - 1] += 1
        apply_pak_bijection(grid, reach)
        images.append(cubes_of(grid))
    assert len(images) == len(set(images))
    assert set(images) == all_plane_partitions(n)


@pytest.mark.parametrize("method", ["auto", "dsh", "hard"])
@pytest.mark.parametrize("n", [2, 8])
def test_plane_partitions_are_uniform(n, method, size):
    def flat(heights):
        padded = np.zeros((n, n), np.int8)
        padded[: heights.shape[0], : heights.shape[1]] = heights
        return padded.ravel()

    law = {}
    for heap in all_plane_partitions(n):
        cells = np.bincount([i * n + j for i, j, _ in heap], minlength=n * n)
        law[tuple(cells.tolist())] = 1
    batch = pdc.plane_partitions(n, method=method).sample(size // 10, rng=1)
    assert_discrete_law([flat(heights) for heights in batch], law)


def test_the_trace_and_the_symmetry_at_a_large_n(size):
    n = 2000
    divisors = [[d for d in range(1, m + 1) if m % d == 0] for m in range(n + 1)]
    squares, counts = [sum(d * d for d in row) for row in divisors], [1]
    for m in range(1, n + 1):
        counts.append(sum(squares[j] * counts[m - j] for j in range(1, m + 1)) // m)
    # Stanley's formula: q marks the trace in the product of (1 - q xʰ)⁻ʰ.
    trace = sum(sum(divisors[j]) * counts[n - j] for j in range(1, n + 1)) / counts[n]
    rows = np.array(
        [
            # Each permutation of the three axes keeps the law.
            (h.trace(), np.sum(h > np.arange(len(h))[:, None]), h[0, 0], *h.shape)
            for batch in pdc.plane_partitions(n).batches(size // 50, rng=2)
            for h in batch
        ]
    )
    assert_mean(rows[:, :2], trace)
    assert_mean(rows[:, 3:] - rows[:, [2]], 0)


def test_a_million_cubes():
    heights = pdc.plane_partitions(10**6).sample(rng=3)
    assert heights.sum() == 10**6
    assert heights.dtype == np.int64
    assert heights.min() >= 0
    assert max(np.diff(heights, axis=0).max(), np.diff(heights, axis=1).max()) <= 0


def test_the_tilt_follows_zeta_of_three():
    plan = pdc.plane_partitions(10**6, method="dsh").plan
    assert plan.tilt == pytest.approx(math.cbrt(2 * 1.2020569 / 10**6), rel=1e-3)


def test_the_batch_behaves_as_a_sequence():
    batch = pdc.plane_partitions(30).sample(9, rng=4)
    heaps = [heights.tolist() for heights in batch]
    assert isinstance(batch, pdc.PlanePartitions)
    assert (len(batch), batch.n) == (9, 30)
    assert batch[-1].tolist() == batch[np.int64(8)].tolist() == heaps[8]
    for chosen in slice(2, 5), slice(None, None, -2), slice(4, 4):
        assert [heights.tolist() for heights in batch[chosen]] == heaps[chosen]
    assert batch[2:][1].tolist() == heaps[3]
    with pytest.raises(IndexError, match="9 is out of range"):
        batch[9]
    with pytest.raises(TypeError):
        batch[1.5]


def test_the_repr_shows_small_ones_whole_and_large_ones_by_extent():
    small = pdc.plane_partitions(6).sample(7, rng=5)
    title, first, *_, last = repr(small).splitlines()
    assert title == "<PlanePartitions: 7 of n=6"
    assert first.strip() == str([[h for h in row if h] for row in small[0].tolist()])
    assert last == "  ...>"
    large = pdc.plane_partitions(5000).sample(1, rng=5)
    assert f"in {len(large[0])} rows" in repr(large)

import itertools
import math

import numpy as np
import pytest
from scipy import spatial, stats

import pdcvec as pdc
from tests.kit import assert_discrete_law, assert_mean, assert_same_law, assert_uniform_cube
from tests.planning.dense.oracles import naive_rejection

SQUARE = [[0, 0], [0, 1], [1, 0], [1, 1]]


@pytest.mark.parametrize("method", ["auto", "dsh"])
def test_the_sphere_is_uniform(method, size):
    x = pdc.sphere(3, 2.5, method=method).sample(size, rng=1) / 2.5
    np.testing.assert_allclose(np.linalg.norm(x, axis=1), 1, rtol=1e-14)
    assert_uniform_cube(np.c_[x[:, 0] / 2, np.arctan2(x[:, 1], x[:, 2]) / (2 * np.pi)] + 0.5)


def test_degenerate_spheres(size):
    assert_discrete_law(pdc.sphere(1, 2).sample(size, rng=2).round(12), {(-2.0,): 1, (2.0,): 1})
    assert not pdc.sphere(4, 0).sample(3, rng=2).any()


def inside(vertices):
    """Naive rejection from the bounding box."""
    vertices = np.array(vertices, dtype=float)
    faces = spatial.ConvexHull(vertices).equations

    def propose(rng, count):
        rows = rng.uniform(vertices.min(axis=0), vertices.max(axis=0), (count, vertices.shape[1]))
        return rows, (rows @ faces[:, :-1].T + faces[:, -1] <= 0).all(axis=1)

    return propose


def test_the_permutahedron_is_uniform(size):
    corners = [order[:3] for order in itertools.permutations(range(1, 5))]
    x = pdc.permutahedron(4).sample(size, rng=3)
    np.testing.assert_allclose(x.sum(axis=1), 10)
    assert_same_law(x[:, :3], naive_rejection(inside(corners), size))
    assert pdc.permutahedron(1).sample(rng=0).tolist() == [1]


@pytest.mark.parametrize(("n", "share"), [(4, 0.8889), (10, 0.5997), (200, 0.1388)])
def test_rados_condition_keeps_a_share_of_order_one_over_root_n(n, share):
    cube = pdc.fixed_sum(n, n * (n + 1) / 2, low=1, high=n).diagnose(20_000, rng=4)
    kept = pdc.permutahedron(n).diagnose(20_000, rng=5)
    assert cube.proposals_per_sample / kept.proposals_per_sample == pytest.approx(share, rel=0.03)


def test_a_square_is_uniform_only_when_triangulated(size):
    assert_uniform_cube(pdc.convex_hull(SQUARE).sample(size, rng=6))
    spacings = pdc.convex_hull(SQUARE, uniform=False).sample(size, rng=6)
    assert_mean((spacings - 0.5) ** 2, 0.05)
    assert_same_law(spacings, np.random.default_rng(0).dirichlet(np.ones(4), size) @ SQUARE)


def test_a_hull_ignores_interior_and_repeated_points(size):
    points = np.random.default_rng(0).normal(size=(15, 3)) * [1e-6, 1, 1e6]
    x = pdc.convex_hull(np.r_[points, points[:5], points / 3]).sample(size, rng=7)
    assert_same_law(
        x / [1e-6, 1, 1e6],
        naive_rejection(inside(np.r_[points, points / 3] / [1e-6, 1, 1e6]), size // 2),
    )


def test_flat_faces_in_five_dimensions_do_not_overlap(size):
    grid = list(itertools.product([0, 0.5, 1], repeat=5))
    assert_uniform_cube(pdc.convex_hull(grid).sample(size, rng=8))


@pytest.mark.parametrize("ulps", [1, 16, 32])
def test_a_coordinate_that_is_constant_but_for_rounding_leaves_the_hull_flat(ulps, size):
    heights = 0.3 + np.array([0, 0, 0, ulps]) * np.spacing(0.3)
    assert_uniform_cube(pdc.convex_hull(np.c_[SQUARE, heights]).sample(size, rng=13)[:, :2])


def test_hulls_of_lower_dimension(size):
    axes, origin = np.array([[1, 2, 0, 3], [0.1, -1, 0, 0.7]]), np.array([5, 6, 0.1, 8])
    x = pdc.convex_hull(SQUARE @ axes + origin).sample(size, rng=9)
    assert (x[:, 2] == 0.1).all()
    assert_uniform_cube((x - origin) @ np.linalg.pinv(axes))
    segment = pdc.convex_hull([[0, 0], [3, 6], [1, 2]]).sample(size, rng=9)
    assert_uniform_cube(segment[:, 1] / 6)
    assert pdc.convex_hull([[1, 2], [1, 2]]).sample(rng=0).tolist() == [1, 2]


@pytest.mark.parametrize("method", ["auto", "dsh", "hard"])
@pytest.mark.parametrize(
    ("weights", "low", "high"),
    [
        # Seven vectors. Accepting whatever can be completed would not make them equally likely.
        ([1, 1, 1], -2, 4),
        ([0.1, 0.2, 0.3, 0.4, 0, -0.6], -0.4, 0.6),
        (np.sqrt([2, 3, 5, 7, 11, 13, 17]), 7, math.inf),
        (np.sqrt([2, 3, 5, 7, 11, 13, 17]), -9, -5),
        # Many sums meet an open end, which rounding must not let in.
        (np.ones(10) / math.sqrt(10), -1, 0),
        ([math.pi, math.e] * 5, 0, 6),
    ],
)
def test_small_balls_are_uniform(weights, low, high, method, size):
    rows = itertools.product([-1, 1], repeat=len(weights))
    exact = {row: 1 for row in rows if low + 1e-9 < np.dot(row, weights) < high - 1e-9}
    assert_discrete_law(
        pdc.small_ball(weights, low, high, method=method).sample(size, rng=10), exact
    )


@pytest.mark.parametrize(
    ("weights", "path"), [(np.sqrt(np.arange(2.5, 22)), "signs"), (np.arange(1, 21), "table")]
)
def test_several_indices_complete_more_signs_than_fit_the_block(weights, path, size):
    low, high = 0.7 * weights.sum(), 0.7 * weights.sum() + 2.5
    signs = 2 * (np.arange(2**20)[:, None] >> np.arange(20) & 1).astype(np.int8) - 1
    sums = signs @ weights
    exact = dict.fromkeys(map(tuple, signs[(low < sums) & (sums < high)].tolist()), 1)
    sampler = pdc.small_ball(weights, low, high)
    assert sampler.plan.method == path
    assert_discrete_law(sampler.sample(size, rng=11), exact)


def test_a_far_small_ball_of_many_signs(size):
    x = pdc.small_ball(np.ones(200), 149, 153).sample(size // 10, rng=12)
    exact = {(2 * k - 200,): stats.binom.pmf(k, 200, 0.5) for k in (175, 176)}
    assert_discrete_law(x.sum(axis=1), exact)

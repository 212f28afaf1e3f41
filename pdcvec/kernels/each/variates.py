"""Vectors of gamma and multinomial draws, whose parameters may change with every call."""

import math
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers, Words
from pdcvec.kernels.jit import callee, inline
from pdcvec.kernels.labelled.variates import next_binomial, next_gamma
from pdcvec.kernels.random import fill_uniform, padded
from pdcvec.kernels.vector_math import fast_exp, fast_log, fill_exponential

_UNIFORM, _EXPONENTIAL, _NORMAL = range(3)
_SHORTEST_POOL = 1024
# Up to this many balls for each urn, throwing them one by one beats a binomial for each urn.
_FEW_BALLS = 32
_GUIDES_EACH_URN = 8


class Pools(NamedTuple):
    """Standard draws of each kind, made across SIMD lanes and handed out a stretch at a time."""

    state: Words
    draws: Floats
    left: Integers
    spare: Floats
    guide: Integers
    counts: Integers


def new_pools(state: Words, width: int) -> Pools:
    """Empty pools, for vectors of this width."""
    size = padded(max(_SHORTEST_POOL, 4 * width))
    guide = np.empty(_GUIDES_EACH_URN * width + 2, np.int64)
    counts = np.empty(width, np.int64)
    return Pools(state, np.empty((3, size)), np.zeros(3, np.int64), np.empty(size), guide, counts)


@inline
def _fill_normal(state: Words, out: Floats, spare: Floats) -> int:
    """Marsaglia's polar method. Returns how many normals there are."""
    fill_uniform(state, spare)
    half = len(spare) // 2
    count = 0
    xs, ys = spare[:half], spare[half:]
    for i in range(half):
        x, y = 2.0 * xs[i] - 1.0, 2.0 * ys[i] - 1.0
        square = x * x + y * y
        # Outside the disc this is NaN.
        factor = math.sqrt(-2.0 * fast_log(square) / square)
        xs[i] = x * factor
        ys[i] = y * factor
    # Keep the pairs that are not NaN, with no branch.
    for i in range(half):
        out[np.uint64(count)] = xs[i]
        out[np.uint64(count + 1)] = ys[i]
        count += 2 * (xs[i] == xs[i])
    return count


@callee
def _refill(pools: Pools, kind: int) -> None:
    draws = pools.draws[kind]
    pools.left[kind] = len(draws)
    if kind == _UNIFORM:
        fill_uniform(pools.state, draws)
    elif kind == _EXPONENTIAL:
        fill_exponential(pools.state, draws)
    else:
        pools.left[kind] = _fill_normal(pools.state, draws, pools.spare)


@inline
def _take(pools: Pools, kind: int, count: int) -> int:
    """Where so many unused draws of a kind begin."""
    while pools.left[kind] < count:
        _refill(pools, kind)
    pools.left[kind] -= count
    return pools.left[kind]


@inline
def _marsaglia_tsang(pools: Pools, shapes: Floats, out: Floats) -> None:
    """Gamma(a) for a = shape, or shape + 1 for a shape below 1, after Marsaglia and Tsang.

    With d = a - 1/3 and v = (1 + normal / √(9d))³, the value d·v is accepted with the chance
    exp(normal² / 2 + d·(1 - v + log v)). All columns try once together, and the few that fail are
    drawn afresh.
    """
    normals = pools.draws[_NORMAL][_take(pools, np.int64(_NORMAL), len(out)) :]
    thresholds = pools.draws[_EXPONENTIAL][_take(pools, np.int64(_EXPONENTIAL), len(out)) :]
    for j in range(len(out)):
        d = shapes[j] + (2 / 3 if shapes[j] < 1.0 else -1 / 3)
        normal = normals[j]
        t = normal / math.sqrt(9.0 * d)
        cube_root = 1.0 + t
        # This keeps the digits of log(1 + t) that a large shape would magnify.
        t = cube_root - 1.0
        log_ratio = 0.5 * normal * normal + d * (
            3.0 * (fast_log(cube_root) - t - t * t) - t * t * t
        )
        out[j] = (
            d * cube_root * cube_root * cube_root
            if (cube_root > 0.0) & (log_ratio > -thresholds[j])
            else -1.0
        )
    for j in range(len(out)):
        if out[j] < 0.0:
            out[j] = next_gamma(pools.state, shapes[j] + (shapes[j] < 1.0))


@callee
def gamma_row(pools: Pools, shapes: Floats, out: Floats) -> None:
    """Standard gammas, up to a common factor. A shape of zero gives zero."""
    small = ones = 0
    for j in range(len(out)):
        small = small + (shapes[j] < 1.0)
        ones = ones + (shapes[j] == 1.0)
    if ones == len(out):
        draws = pools.draws[_EXPONENTIAL][_take(pools, np.int64(_EXPONENTIAL), len(out)) :]
        for j in range(len(out)):
            out[j] = draws[j]
        return
    _marsaglia_tsang(pools, shapes, out)
    if small:
        # Gamma(a) is Gamma(a + 1)·U^(1/a). The common factor keeps them from all underflowing.
        logs = pools.draws[_EXPONENTIAL][_take(pools, np.int64(_EXPONENTIAL), len(out)) :]
        largest = -math.inf
        for j in range(len(out)):
            logs[j] = -logs[j] / shapes[j] if shapes[j] < 1.0 else 0.0
            largest = max(largest, logs[j])
        for j in range(len(out)):
            out[j] *= fast_exp(logs[j] - largest)


@inline
def _throw_balls(pools: Pools, balls: int, above: Floats) -> None:
    """Count uniform points by urn: urn j takes those in (above[j - 1], above[j]].

    `above` is rescaled to end at `cells`. The search for a point starts at urn `guide[⌊point⌋]`.
    """
    guide = pools.guide
    counts = pools.counts
    cells = _GUIDES_EACH_URN * len(above)
    scale = cells / above[-1]
    guide[:], counts[:] = 0, 0
    for j in range(len(above)):
        above[j] = cells if above[j] == above[-1] else min(above[j] * scale, cells)
        guide[np.uint64(np.int64(above[j]) + 1)] += 1
    passed = 0
    for cell in range(cells + 1):
        passed += guide[cell]
        guide[cell] = passed
    while balls:
        count = min(balls, _SHORTEST_POOL // 4)
        uniforms = pools.draws[_UNIFORM][_take(pools, np.int64(_UNIFORM), count) :][:count]
        for uniform in uniforms:
            point = uniform * cells
            urn = np.uint64(guide[np.uint64(np.int64(point))])
            # The first step has no branch, and is usually the last.
            urn += np.uint64(above[urn] < point)
            while above[urn] < point:
                urn += np.uint64(1)
            counts[urn] += 1
        balls -= count


@callee
def multinomial_row(pools: Pools, balls: int, weights: Floats, sums: Floats) -> None:
    """Replace the weights by Multinomial(balls, weights / Σ weights). `sums` is work space."""
    total = 0.0
    for j in range(len(weights)):
        total += weights[j]
        sums[j] = total
    if balls <= _FEW_BALLS * len(weights):
        _throw_balls(pools, balls, sums)
        for j in range(len(weights)):
            weights[j] = pools.counts[j]
        return
    # Each ball that is left falls in urn j, rather than an earlier one, at these odds.
    for j in range(len(weights) - 1, 0, -1):
        count = next_binomial(pools.state, balls, weights[j] / sums[j - 1]) if balls else 0
        weights[j] = count
        balls = balls - count
    weights[0] = balls

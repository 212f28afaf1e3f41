"""`pdcvec compile`: draws a sample of each kind of problem, which stores the kernels it needs."""

import time
from collections.abc import Callable, Iterator

import numpy as np
from scipy import stats

import pdcvec as pdc
from pdcvec.cli.messages import tell
from pdcvec.kernels.cache import outcomes

Problems = Callable[[], Iterator[pdc.Sampler]]


def _vectors() -> Iterator[pdc.Sampler]:
    yield pdc.simplex(5)
    yield pdc.fixed_sum(10, 5, high=1)
    yield pdc.fixed_sum(1000, 250, high=1)
    yield pdc.fixed_sum(10, 30, high=10, integer=True)
    yield pdc.fixed_sum(1000, 3000, high=10, integer=True)
    yield pdc.sphere(5)
    sectors = [pdc.Sum((0.08, 0.12), over=range(k, k + 10)) for k in range(0, 100, 10)]
    yield pdc.polytope(100, [pdc.Sum(1), *sectors], high=0.03)
    yield pdc.polytope(10, [pdc.Sum(1), pdc.PowerSum(1.6, 1, absolute=True)], low=-1)
    yield pdc.permutahedron(5)
    yield pdc.convex_hull(np.eye(4)[:, :3])
    yield pdc.small_ball(np.sqrt(np.arange(2.5, 22)), -1, 1)


def _laws() -> Iterator[pdc.Sampler]:
    for law in stats.beta(2, 5), stats.gamma(2), stats.logistic(), stats.poisson(3):
        for n in 3, 100:
            yield pdc.condition([law] * n, pdc.Sum(round(n * law.mean())))
    yield pdc.condition([stats.expon(scale=1 / rate) for rate in range(1, 31)], pdc.Sum(4))
    yield pdc.condition([stats.norm()] * 5, pdc.Sum(4))
    yield pdc.condition([stats.pareto(4)] * 3, pdc.Sum((12, 40)))
    yield pdc.condition([stats.laplace()] * 30, pdc.PowerSum(30))
    for law in stats.uniform(0, 4), stats.poisson(2):
        yield pdc.condition([law] * 4, pdc.Linear([[1, 1, 1, 1], [0, 1, 2, 3]], [8, 12]))
    sparse = [pdc.ZeroInflated(stats.expon(), 0.5)] * 3
    yield pdc.condition(sparse, pdc.Sum(1))
    yield pdc.condition(sparse, pdc.Sum(stats.norm()))
    yield pdc.condition([stats.zipf(3), stats.norm()], pdc.Sum(50))
    yield pdc.polytope(4, [pdc.Sum(5), pdc.NonZero(2)], integer=True)


def _many() -> Iterator[pdc.Sampler]:
    values = np.linspace(1, 2, 30).reshape(10, 3)
    yield pdc.fixed_sum(3, 3, high=values)
    for law in stats.gamma(values), stats.beta(values, 2):
        yield pdc.condition(law, pdc.Sum(1))


def _partitions() -> Iterator[pdc.Sampler]:
    yield pdc.integer_partitions(1000)
    yield pdc.integer_partitions(10_000, k=300)
    yield pdc.integer_partitions(1000, k=10)
    yield pdc.integer_partitions(1000, max_part=30)
    yield pdc.integer_partitions(100, method="dsh")
    yield pdc.plane_partitions(100)


def _labelled() -> Iterator[pdc.Sampler]:
    for k in None, 5:
        yield pdc.ewens(100, k=k)
        yield pdc.pitman(100, 0.5, 1, k=k)
        yield pdc.set_partitions(100, k=k)
        yield pdc.permutations(100, k=k)
    yield pdc.block_sizes(100)


def _surveys() -> Iterator[pdc.Sampler]:
    yield pdc.conditional_poisson(pdc.inclusion_probabilities(np.arange(1, 101), 10))


def _tables() -> Iterator[pdc.Sampler]:
    yield pdc.fixed_margins([40] * 5, [40] * 5)
    yield pdc.fixed_margins([4] * 12, [4] * 12, high=1)
    yield pdc.fixed_margins([1] * 5, [1] * 5, integer=False)


KINDS: dict[str, Problems] = {
    "vectors": _vectors,
    "laws given a constraint": _laws,
    "a problem for each row": _many,
    "partitions": _partitions,
    "labelled structures": _labelled,
    "survey samples": _surveys,
    "tables": _tables,
}


def compile_kernels() -> None:
    """Report each kind as it is done, and stop as soon as the work proves to be in vain."""
    for kind, problems in KINDS.items():
        start = time.monotonic()
        for sampler in problems():
            # The first rows of a small box do not use the kernels of the others.
            sampler.sample(2, rng=0)
            sampler.diagnose(2, rng=0)
            if not outcomes.total():
                raise RuntimeError(
                    "compiled code cannot be stored: set NUMBA_CACHE_DIR to a writable folder"
                )
        tell(f"{kind}: ready in {time.monotonic() - start:.0f} s")
    tell(f"{outcomes['stored']} kernels were compiled, and {outcomes['loaded']} were there already")

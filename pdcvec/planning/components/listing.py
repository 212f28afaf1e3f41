"""Lists every solution of a problem with few sizes, for which no tilt may make n typical.

A solution c is picked by inversion, with a chance ∝ Π P(Zᵢ = cᵢ)·exp(-per_component·Σ cᵢ).
That is its weight (see engine.py), so nothing is rejected.

See "Second halves" in docs/structure-methods.md.
"""

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.components.counts import log_mass_ratio
from pdcvec.planning.components.problem import SizeSpan
from pdcvec.planning.components.sizes import FEW_SIZES
from pdcvec.planning.numbering import numbered
from pdcvec.planning.program import Plan, Ragged, SparseProgram, SparseStep, Streams

# The most multiplicities held at one time. Beyond it the list is given up, never cut.
_MOST_COUNTS = 2**21


def list_solutions(window: SizeSpan, n: int) -> Integers | None:
    """A row of multiplicities for each solution, or None if there may be too many."""
    if not window.whole or len(window.laws) > FEW_SIZES:
        return None
    sizes = window.laws.sizes
    most = window.laws.most(n)
    numbers = window.numbers or range(1, n + 1)
    solutions = np.zeros((1, len(sizes)), np.int64)
    for index in range(len(sizes) - 1, -1, -1):
        rest = n - solutions @ sizes
        parts = solutions.sum(axis=1)
        size = sizes[index]
        fewest_left, most_left = numbers[0] - parts, numbers[-1] - parts
        low = -(-rest // size)  # Rounded up: the smallest size must take all the rest.
        high = np.minimum(np.minimum(rest // size, most_left), most[index])
        if index:
            # The smaller sizes must be able to make up the rest, with the parts that are left.
            low = np.maximum(
                -((most_left * sizes[index - 1] - rest) // (size - sizes[index - 1])), 0
            )
            high = np.minimum(high, (rest - fewest_left * sizes[0]) // (size - sizes[0]))
        choices = np.maximum(high - low + 1, 0)
        if choices.sum() * len(sizes) > _MOST_COUNTS:
            return None
        parent, number = numbered(choices)
        solutions = solutions[parent]
        solutions[:, index] = low[parent] + number
    return solutions[solutions.sum(axis=1) >= numbers[0]]


def _log_weights(window: SizeSpan, solutions: Integers) -> Floats:
    """Σ log P(Zᵢ = cᵢ) - per_component·Σ cᵢ for each solution c, up to a constant."""
    parts = solutions.sum(axis=1)
    log_weights = -window.tilt.per_component * (parts - parts[0])
    for law, column in zip(window.laws.records(), solutions.T, strict=True):
        counts, which = np.unique(column, return_inverse=True)
        log_weights += np.array([log_mass_ratio(law, count) for count in counts.tolist()])[which]
    return log_weights


class ListedProgram(SparseProgram):
    """Picks one of the solutions by its weight."""

    def __init__(self, window: SizeSpan, solutions: Integers) -> None:
        log_weights = _log_weights(window, solutions)
        present = solutions > 0
        chances = np.exp(log_weights - log_weights.max())
        cumulative = np.cumsum(chances)
        lengths = present.sum(axis=1)
        self._cumulative = cumulative / cumulative[-1]
        sizes = np.broadcast_to(window.laws.sizes, solutions.shape)
        self._rows = Ragged(np.r_[0, np.cumsum(lengths)], sizes[present], solutions[present])
        self.plan = Plan("list", f"all sizes: one of the {len(solutions):,} solutions")
        self.entries_per_sample = float(np.average(lengths, weights=chances))
        self.sample_cost = 60.0 + 10.0 * self.entries_per_sample

    def start(self, streams: Streams) -> SparseStep:
        generator = streams.generator()

        def step(wanted: int) -> tuple[Ragged, int]:
            chosen = self._cumulative.searchsorted(generator.random(wanted), side="right")
            return self._rows.take(chosen), wanted

        return step

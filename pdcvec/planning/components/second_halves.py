"""The second halves that need no table: nothing, pivots, or one marked component."""

import math
from dataclasses import dataclass, field

import numpy as np

from pdcvec.kernels.components.draw import MARK, PIVOTS, Mark
from pdcvec.kernels.components.table import Table
from pdcvec.kernels.random import Integers
from pdcvec.planning.components.laws import Laws
from pdcvec.planning.components.problem import Window

# The smallest peak is sought among this many sizes of the largest variance.
_PIVOT_CANDIDATES = 8
_NO_TABLE = Table(np.zeros((1, 1, 1)), np.zeros(0, np.int64), 0, 0, 1, 1.0)


@dataclass(frozen=True)
class Completion:
    """A second half, and what the cost model knows of it."""

    method: str
    description: str
    way: int
    #: The sizes that it takes out of the first half, as ascending indices into the window.
    indices: Integers
    #: log(acceptance rate / P(event)).
    log_gain: float
    #: Modelled nanoseconds for each proposal, and for each that passes its test.
    test_cost: float
    finish_cost: float = 0.0
    mark: Mark = field(default=Mark(0.0, 0.0))
    table: Table = _NO_TABLE


def most_variable(laws: Laws, count: int) -> Integers:
    """The indices of up to `count` sizes, by descending variance of their multiplicity."""
    spread = -laws.variance
    count = min(count, len(laws))
    chosen = np.flatnonzero(spread <= np.partition(spread, count - 1)[count - 1])
    return chosen[np.argsort(spread[chosen], kind="stable")[:count]]


def no_second_half() -> Completion:
    """Hard rejection."""
    return Completion("hard", "none: the total must come out right", PIVOTS, np.arange(0), 0.0, 5.0)


def pivots(window: Window) -> Completion:
    """The paper's deterministic second half: for each equation, a size with the smallest peak."""
    candidates = most_variable(window.laws, _PIVOT_CANDIDATES)
    log_peaks = window.laws[candidates].log_peaks()
    best = np.argsort(log_peaks, kind="stable")[: 2 if window.exact_number else 1]
    description = "the multiplicity of one size" if len(best) == 1 else "two multiplicities"
    log_gain = -float(log_peaks[best].sum())
    return Completion("dsh", description, PIVOTS, np.sort(candidates[best]), log_gain, 25.0)


def marked_component(window: Window, n: int) -> Completion:
    """The component that holds one given unit of the total, whose size is what remains."""
    laws = window.laws
    log_peak = float(np.max(np.log(laws.sizes * laws.kinds) + laws.log_z))
    log_gain = math.log(n) - log_peak
    if laws.sign < 0:
        log_repeat = -math.inf
    elif window.exact_number:
        log_repeat = 0.0
    else:
        log_repeat = float(laws.log_z.max())
        log_gain += math.log(-math.expm1(log_repeat))
    description = "one marked component, of the remaining size"
    mark = Mark(log_peak, log_repeat)
    return Completion("marked", description, MARK, np.arange(0), log_gain, 50.0, mark=mark)

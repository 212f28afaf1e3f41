"""The second halves that need no table: nothing, pivots, one marked component, or bundles.

The first half leaves `room` of the total. Each function states the ratio on which it is then
accepted, and engine.py says why that is exact, or `marked_component` for a mark. The kernel is
kernels/components/draw.py.

See "Second halves" in docs/structure-methods.md.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from pdcvec.arrays import Integers
from pdcvec.kernels.components.counts import COUNT_LAW, CountLaws
from pdcvec.kernels.components.draw import BUNDLES, MARK, PIVOTS, Mark
from pdcvec.kernels.components.table import Table
from pdcvec.planning.components.laws import Laws
from pdcvec.planning.components.problem import SizeSpan

# These three limits only narrow the choice among exact methods.
# The smallest peak is sought among this many sizes of the largest variance.
_PIVOT_CANDIDATES = 8
# One proposal of this many points takes a kernel call's whole budget.
_MAX_POINTS = 10**6
# A bundle's total is the least common multiple of some of this many smallest sizes.
_BUNDLE_CANDIDATES = 32
NO_TABLE = Table(np.zeros((1, 1, 1)), np.zeros(0, np.int64), 0, 0, 1, 0.0, np.zeros(0))


@dataclass(frozen=True)
class Completion:
    """A second half, and what the cost model knows of it."""

    method: str
    description: str
    way: int
    #: The sizes that it takes out of the first half, as ascending indices into the window.
    indices: Integers
    #: log(acceptance rate / P(event)), or infinity if it never rejects on what it solves.
    log_gain: float
    #: Modelled nanoseconds for each proposal, and for each that passes its test.
    test_cost: float
    finish_cost: float = 0.0
    #: Whether it solves for the number of components too. From a range, one is drawn to aim for.
    paired: bool = False
    mark: Mark = field(default=Mark(0.0, 0.0))
    bundles: CountLaws = field(default_factory=lambda: np.zeros(0, COUNT_LAW))
    table: Table = NO_TABLE
    #: The number of components that the first half is given, or -1 if it is left to chance.
    points: int = -1


def most_variable(laws: Laws, count: int) -> Integers:
    """The indices of up to `count` sizes, by descending variance of their multiplicity."""
    spread = -laws.variance
    count = min(count, len(laws))
    chosen = np.flatnonzero(spread <= np.partition(spread, count - 1)[count - 1])
    return chosen[np.argsort(spread[chosen], kind="stable")[:count]]


def no_second_half() -> Completion:
    """Hard rejection: every size is drawn, and the proposal is accepted if room = 0."""
    return Completion("hard", "none: the total must come out right", PIVOTS, np.arange(0), 0.0, 5.0)


def pivots(window: SizeSpan, paired: bool) -> Completion:
    """The paper's deterministic second half: for each equation, a size with the smallest peak.

    Their counts cᵢ solve Σ i·cᵢ = room, and if `paired` also make up the number of components.
    The ratio is Π P(Zᵢ = cᵢ) / max P(Zᵢ = c), or 0 without a solution in whole numbers.
    """
    candidates = most_variable(window.laws, _PIVOT_CANDIDATES)
    log_peaks = window.laws[candidates].log_peaks()
    best = np.argsort(log_peaks, kind="stable")[: 2 if paired else 1]
    description = "the multiplicity of one size" if len(best) == 1 else "two multiplicities"
    log_gain = -float(log_peaks[best].sum())
    return Completion(
        "dsh", description, PIVOTS, np.sort(candidates[best]), log_gain, 25.0, paired=paired
    )


def marked_component(window: SizeSpan, n: int, paired: bool) -> Completion:
    """The component that holds one given unit of the total, whose size is what remains.

    The first half draws every size. The mark adds j copies of the size i = room / j. For multisets
    and assemblies, with eᵢ one component of size i, and n = Σ i·cᵢ,

        n·P(Z = c) = Σᵢ Σⱼ i·mᵢ·zᵢʲ·P(Z = c - j·eᵢ).

    Here mᵢ and zᵢ are the `kinds` and exp(`log_z`) of laws.py. An assembly's mᵢ is 2¹⁵⁰ there, and
    its zᵢ as much smaller, so that only j = 1 counts.

    So c comes out with a chance ∝ P(Z = c) if (i, j) is added with a chance ∝ i·mᵢ·zᵢʲ. With
    ρ = exp(log_repeat), j is drawn with a chance ∝ ρʲ, or if `paired` is solved for, with ρ = 1.
    The ratio is i·mᵢ·zᵢ·(zᵢ / ρ)ʲ⁻¹ / exp(log_peak) ≤ 1. For selections j = 1, and mᵢ becomes
    mᵢ - (cᵢ - 1): the mark gets a uniform kind, and is rejected if the first half holds that kind.
    """
    laws = window.laws
    log_peak = float(np.max(np.log(laws.sizes * laws.kinds) + laws.log_z))
    log_gain = math.log(n) - log_peak
    if laws.sign < 0:
        log_repeat = -math.inf
    elif paired:
        log_repeat = 0.0
    else:
        log_repeat = float(laws.log_z.max())
        log_gain += math.log(-math.expm1(log_repeat))
    description = "one marked component, of the remaining size"
    mark = Mark(log_peak, log_repeat)
    return Completion(
        "marked", description, MARK, np.arange(0), log_gain, 50.0, paired=paired, mark=mark
    )


def last_component(window: SizeSpan, n: int) -> Iterator[Completion]:
    """For Poisson laws and an exact k, the marked component after exactly k - 1 others.

    Drawing the first half given Σ Zᵢ = k - 1 divides the chance of every sample by the same
    Poisson mass, exp(log_mass). The ratio is that of `marked_component`, with j = 1.
    """
    if window.numbers and window.exact_number and window.laws.are_poisson:
        points = window.numbers[0] - 1
        mean = float(window.laws.mean.sum())
        if points <= _MAX_POINTS:
            marked = marked_component(window, n, paired=True)
            log_mass = points * math.log(mean) - mean - math.lgamma(points + 1)
            description = "the last of k components, of the remaining size"
            log_gain = marked.log_gain - log_mass
            yield replace(marked, description=description, log_gain=log_gain, points=points)


def bundled_sizes(window: SizeSpan) -> Iterator[Completion]:
    """For geometric laws with z = xⁱ, bundles of ever larger totals L, while xᴸ ≥ 1 / e.

    For the sizes i that divide L = `total`, Zᵢ = (L / i)·Gᵢ + Rᵢ, where all Gᵢ and Rᵢ are
    independent, and G = Σ Gᵢ has the negative binomial law `number`. The Rᵢ of all but the
    smallest size are drawn too, and leave r of the total. The ratio is

        P(G = ⌊r / L⌋) / max P(G = g) · x^(r mod L),

    or 0 unless the smallest size divides r mod L. Given G, the Gᵢ are a uniform composition.
    """
    laws = window.laws
    log_x = window.tilt.log_x
    geometric = np.flatnonzero((laws.kinds == 1) & (laws.log_z == log_x * laws.sizes))
    if laws.sign < 0 or window.exact_number or len(geometric) < 2:
        return
    sizes = laws.sizes[geometric]
    total = smallest = int(sizes[0])
    for size in sizes[1:_BUNDLE_CANDIDATES].tolist():
        if total % size == 0 or -log_x * math.lcm(total, size) > 1:
            continue
        total = math.lcm(total, size)
        block = geometric[np.flatnonzero(total % sizes[: sizes.searchsorted(total, "right")] == 0)]
        number = Laws(
            np.array([total]), np.array([float(len(block))]), np.array([log_x * total]), 1.0
        )
        # P(R = 0) for the smallest size.
        remainder_peak = math.expm1(log_x * smallest) / math.expm1(log_x * total)
        yield Completion(
            "bundles",
            f"bundles of total {total:,}, shared among {len(block)} sizes",
            BUNDLES,
            block,
            -float(number.log_peaks()[0]) - math.log(remainder_peak),
            test_cost=80.0 + 10.0 * len(block),
            finish_cost=len(block) * (20.0 + 0.4 * len(block)),
            bundles=number.records(),
        )

"""Convolves the exact laws of sums of discrete members, and lists the splits that undo them."""

import math
from typing import NamedTuple

import numpy as np

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.equation import Equation
from pdcvec.kernels.halves.table import LAYER, SPLIT, Outcomes, Table, convolve
from pdcvec.planning import costs

# Masses below this are dropped, which also keeps their products clear of subnormal numbers. A layer
# is used only if its peak is so far above that the drop weighs under 2⁻⁶⁴ given the total.
SMALLEST_MASS, _SMALLEST_PEAK = 1e-140, 1e-90
# Limits on memory, and a layer's overhead in multiplications. They cannot change the law.
_MOST_NUMBERS = 2**23
_COST_OF_A_LAYER = 20_000


class Part(NamedTuple):
    """The sum of `size` adjacent members: a layer, a member's `outcomes`, or a layer with those."""

    size: int
    layer: int | None
    #: Modelled nanoseconds to split the sum among its members.
    walk_cost: float = 0.0
    outcomes: int | None = None


EMPTY = Part(0, 0)


class Layers:
    """A growing set of layers, within a budget of multiplications and of memory."""

    def __init__(self, budget: float) -> None:
        self._budget = budget
        self._stored = 1
        self._masses: list[Floats] = [np.ones(1)]
        self._least = [0]
        #: For each layer, what it is the sum of, and the outcomes of the second part.
        self._made_of = [(EMPTY, EMPTY, 0)]
        self._outcomes: list[Outcomes] = []

    def member(self, outcomes: Outcomes) -> Part:
        """One coordinate with this law."""
        self._outcomes.append(outcomes)
        self._stored += 3 * len(outcomes.terms)
        return Part(1, None, outcomes=len(self._outcomes) - 1)

    def add(self, below: Part, added: Part, low: float, high: float) -> Part | None:
        """A new layer: mass(s) = Σ below(s - t)·added(t), for s from low to high.

        None if it costs too much, or is too unlikely.
        """
        if below is EMPTY and added.outcomes is None:
            return added
        if below.layer is None:
            lone = self.add(EMPTY, below, -math.inf, math.inf)
            return lone and self.add(lone, added, low, high)
        listed = self._listed(added)
        masses = self._masses[below.layer]
        least = self._least[below.layer]
        outcomes = self._outcomes[listed]
        low = max(least + outcomes.terms.min(), np.ceil(low - 0.25))
        high = min(least + len(masses) - 1 + outcomes.terms.max(), np.floor(high + 0.25))
        width = max(0, int(high - low) + 1)
        cost = len(outcomes.terms) * min(len(masses), width) + width + _COST_OF_A_LAYER
        if cost > self._budget or self._stored + width > _MOST_NUMBERS:
            return None
        self._budget -= cost
        out = np.zeros(width)
        convolve(masses, outcomes.terms + (least - int(low)), outcomes.masses, out)
        if not out.max(initial=0.0) > _SMALLEST_PEAK:
            return None
        out[out < SMALLEST_MASS] = 0.0
        first, last = np.flatnonzero(out)[[0, -1]]
        self._masses.append(out[first : last + 1].copy())
        self._least.append(int(low + first))
        self._made_of.append((below, added, listed))
        self._stored += len(self._masses[-1])
        looked_at = np.average(np.arange(len(outcomes.masses)), weights=outcomes.masses)
        walk_cost = below.walk_cost + added.walk_cost + costs.SPLIT + costs.OUTCOME * looked_at
        return Part(below.size + added.size, len(self._masses) - 1, float(walk_cost))

    def sums(self, part: Part) -> Floats:
        """The values that a layer's sum ranges over."""
        assert part.layer is not None
        return self._least[part.layer] + np.arange(len(self._masses[part.layer]), dtype=float)

    def weigh(self, part: Part, log_weights: Floats, closes: bool) -> tuple[Part | None, float]:
        """The law mass·weight / mean on a layer's `sums`, and log mean, for mean = Σ mass·weight.

        A part that `closes` draws its own sum, and counts as 0. None if the mean is too small.
        """
        assert part.layer is not None
        largest = log_weights.max()
        masses = self._masses[part.layer] * np.exp(
            log_weights - largest if largest > -np.inf else largest
        )
        if not masses.sum() > _SMALLEST_PEAK:
            return None, -math.inf
        order = np.argsort(-masses, kind="stable")[: np.count_nonzero(masses)]
        sums = order + self._least[part.layer]
        shares = masses[order] / masses.sum()
        listed = self.member(Outcomes(sums.astype(float), sums * (not closes), shares))
        weighed = self.add(EMPTY, part._replace(outcomes=listed.outcomes), -math.inf, math.inf)
        return weighed, float(largest + math.log(masses.sum()))

    def second_half(self, block: Part, members: Integers, equation: Equation) -> Table:
        """The kernel's form of a block, whose members are these columns in order."""
        assert block.layer is not None
        layers = np.zeros(len(self._masses), LAYER)
        stops = np.cumsum([*map(len, self._masses)])
        layers["least"] = self._least
        layers["first"] = np.r_[0, stops[:-1]]
        layers["stop"] = stops
        starts = np.cumsum([0, *(len(outcomes.terms) for outcomes in self._outcomes)])
        listed = np.array([listed for _, _, listed in self._made_of])
        layers["below"] = [below.layer for below, _, _ in self._made_of]
        layers["outcome"] = starts[listed]
        layers["outcome_stop"] = starts[listed + 1]
        by_place = self._splits(block.layer, {})
        splits = np.empty(len(by_place), SPLIT)
        splits["layer"] = by_place[:, 0]
        splits["source"], splits["target"] = members[by_place[:, 1:].T]
        outcomes = Outcomes(*map(np.concatenate, zip(*self._outcomes, strict=True)))
        log_peak = math.log(self._masses[block.layer].max())
        return Table(equation, layers, splits, np.concatenate(self._masses), outcomes, log_peak)

    def _listed(self, part: Part) -> int:
        """The number of a part's outcomes. A layer's are its sums."""
        if part.outcomes is None:
            assert part.layer is not None
            masses = self._masses[part.layer]
            order = np.argsort(-masses, kind="stable")[: np.count_nonzero(masses)]
            sums = order + self._least[part.layer]
            part = self.member(Outcomes(sums.astype(float), sums, masses[order]))
        assert part.outcomes is not None
        return part.outcomes

    def _splits(self, top: int, known: dict[int, Integers]) -> Integers:
        """Each split's layer, source and target, as places counted from the first member."""
        if top not in known:
            splits = []
            layer = top
            while layer:
                below, added, _ = self._made_of[layer]
                splits.append(np.array([[layer, 0, below.size]]))
                if added.layer is not None:
                    shift = np.array([0, below.size, below.size])
                    splits.append(self._splits(added.layer, known) + shift)
                layer = below.layer or 0
            known[top] = np.concatenate(splits)
        return known[top]

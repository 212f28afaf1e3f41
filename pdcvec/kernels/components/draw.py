"""The rejection loop for component sizes: draw a first half, then complete it or start again.

planning/components/engine.py says why it is exact, and second_halves.py and tables.py there derive
the ratios. With E a standard exponential, E > -log_ratio has the chance exp(log_ratio).
"""

import math
from typing import NamedTuple

from pdcvec.arrays import Floats, Integers
from pdcvec.kernels.components.bundles import draw_remainders, share_bundles
from pdcvec.kernels.components.counts import CountLaws, log_mass_ratio
from pdcvec.kernels.components.first_half import (
    Catalogue,
    FirstHalf,
    Proposal,
    draw_common,
    draw_points,
    draw_rare,
    write_sample,
)
from pdcvec.kernels.components.source import (
    LOG_RATIO_SLACK,
    Entries,
    Output,
    Source,
    has_room,
    next_exponential,
)
from pdcvec.kernels.components.table import Table, find_cell, walk_back
from pdcvec.kernels.jit import inline, kernel
from pdcvec.kernels.random import next_uniform

#: Second halves: zero to two pivots, one marked component, bundles, or a table.
PIVOTS, MARK, BUNDLES, TABLE = range(4)


class Target(NamedTuple):
    """The total size, and the possible numbers of components."""

    n: int
    fewest: int
    most: int
    spacing: int
    #: Proposals carry the factor exp(count_tilt · number), which acceptance takes out again.
    count_tilt: float


class Mark(NamedTuple):
    """Bounds for a second half that adds a marked component, perhaps in several copies."""

    #: The log of the largest size · m · z.
    log_peak: float
    #: The log of the chance of one more copy. It is 0 where the number of components decides.
    log_repeat: float


class SecondHalf(NamedTuple):
    """What completes a proposal. Only the fields of its `way` are read."""

    way: int
    #: Whether it solves for the number of components as well as for the total.
    paired: bool
    #: The pivots, the sizes that make bundles, or the block of the table.
    laws: CountLaws
    mark: Mark
    #: One law: the number of bundles.
    bundles: CountLaws
    table: Table


class Model(NamedTuple):
    """One planned problem."""

    target: Target
    catalogue: Catalogue
    first: FirstHalf
    second: SecondHalf


@inline
def _position(ascending: Integers | Floats, length: int, value: float) -> int:
    """The first of `length` entries that is not below `value`, or `length`."""
    low, high = 0, length
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if ascending[middle] < value else (low, middle)
    return low


@inline
def _draw_number(source: Source, target: Target, known_law: Floats) -> int:
    """A number to aim for: from its known law, or with probability ∝ exp(-count_tilt · number)."""
    uniform = next_uniform(source.state)
    if len(known_law):
        return target.fewest + target.spacing * _position(known_law, len(known_law) - 1, uniform)
    choices = (target.most - target.fewest) // target.spacing + 1
    decay = max(abs(target.count_tilt) * target.spacing, 1e-100)
    steps = -math.log1p(uniform * math.expm1(-decay * choices)) / decay
    distance = min(int(steps), choices - 1) * target.spacing
    return target.fewest + distance if target.count_tilt > 0 else target.most - distance


@inline
def _solve_pivots(laws: CountLaws, total: int, parts: int, counts: Integers) -> tuple[float, int]:
    """The log acceptance ratio and the components added, when the pivots supply `total`.

    Two pivots also supply `parts` components. The ratio is Π p(count) / p(mode).
    """
    log_ratio, added = 0.0, 0
    for index in range(len(laws) - 1, -1, -1):
        law = laws[index]
        # For the second pivot, count = (total - size₀·parts) / (size₁ - size₀). For the first,
        # `other` is 0. A division that is not exact fails the test of `solved`.
        other = laws[0]["size"] * index
        count = (total - other * parts) // (law["size"] - other)
        if count < 0:
            return -math.inf, 0
        counts[law["slot"]] = count
        log_ratio += log_mass_ratio(law, count)
        total = total - count * law["size"]
        added = added + count
    solved = total == 0 and (len(laws) < 2 or added == parts)
    return log_ratio if solved else -math.inf, added


@inline
def _choose_mark(source: Source, model: Model, total: int, parts: int) -> tuple[float, int, int]:
    """The log acceptance ratio, copies and catalogue index of a mark that supplies `total`.

    The ratio is size·m·z·(z / ρ)^(copies - 1) / exp(log_peak), with ρ = exp(log_repeat).
    """
    catalogue = model.catalogue
    mark = model.second.mark
    copies = parts if mark.log_repeat == 0 else 1 + int(next_exponential(source) / -mark.log_repeat)
    if copies < 1 or total % copies:
        return -math.inf, 0, 0
    size = total // copies
    index: int = _position(catalogue.sizes, len(catalogue.sizes) - 1, size)
    if catalogue.sizes[index] != size:
        return -math.inf, 0, 0
    log_z = catalogue.log_z[index]
    log_ratio = math.log(size * catalogue.kinds[index]) + log_z - mark.log_peak
    if copies > 1:
        log_ratio += (copies - 1) * (log_z - mark.log_repeat)
    return log_ratio, copies, index


@inline
def _add_mark(
    source: Source, catalogue: Catalogue, mark: tuple[int, int], sample: Entries, length: int
) -> int:
    """The sample's new length, or 0 if a selection already holds the kind that was marked."""
    copies, index = mark
    size = catalogue.sizes[index]
    place = _position(sample.sizes, length, size)
    if place < length and sample.sizes[place] == size:
        kind = next_uniform(source.state) * catalogue.kinds[index]
        if catalogue.sign < 0 and kind < sample.counts[place]:
            return 0
        sample.counts[place] += copies
        return length
    for later in range(length, place, -1):
        sample.sizes[later], sample.counts[later] = (
            sample.sizes[later - 1],
            sample.counts[later - 1],
        )
    sample.sizes[place], sample.counts[place] = size, copies
    return length + 1


@inline
def _propose(source: Source, model: Model, proposal: Proposal, sample: Entries) -> int:
    """The length of the accepted sample, 0 for a rejection, or -1 for a ratio above one."""
    target = model.target
    first = model.first
    second = model.second
    counts = proposal.slots.counts
    common_total, common_parts = draw_common(source, first.common, counts)
    room = target.n - common_total
    if first.points < 0:
        total, parts, listed = draw_rare(source, model.catalogue, first, room, proposal.rare)
    else:
        total, parts, listed = draw_points(source, model.catalogue, first, room, proposal.rare)
    room = room - total
    parts = parts + common_parts
    if room < 0 or parts > target.most:
        return 0
    if second.paired and target.fewest < target.most:
        wanted = _draw_number(source, target, second.table.numbers)
        # That draw has taken out the tilt on the number, so none is left for the ratio.
        target = Target(target.n, wanted, wanted, 1, 0.0)
    log_ratio, added, marked = 0.0, 0, 0
    if second.way == PIVOTS:
        log_ratio, added = _solve_pivots(second.laws, room, target.most - parts, counts)
    elif second.way == MARK:
        log_ratio, added, marked = _choose_mark(source, model, room, target.most - parts)
    elif second.way == BUNDLES:
        log_ratio, bundles = draw_remainders(source, second.laws, second.bundles[0], room, counts)
        if log_ratio <= LOG_RATIO_SLACK:
            if next_exponential(source) <= -log_ratio:
                return 0
            # The test is passed, and must not be made again below.
            shares = (bundles, second.bundles[0]["size"])
            log_ratio = 0.0
            added = share_bundles(source.state, second.laws, shares, proposal.spare, counts)
    else:
        table = second.table
        number, excess = find_cell(table, room, target.most - parts)
        if (
            excess < 0
            or next_uniform(source.state) * table.peak >= table.masses[-1, number, excess]
        ):
            return 0
        added = walk_back(source.state, table, second.laws, (number, excess), counts)
    if log_ratio > LOG_RATIO_SLACK:
        return -1
    parts += added
    # Take out the tilt on the number: exp(-count_tilt·parts), over its maximum on the range.
    favoured = target.fewest if target.count_tilt > 0 else target.most
    log_ratio -= target.count_tilt * (parts - favoured)
    if not (target.fewest <= parts <= target.most and next_exponential(source) > -log_ratio):
        return 0
    length = write_sample(proposal, listed, sample)
    if second.way == MARK:
        return _add_mark(source, model.catalogue, (added, marked), sample, length)
    return length


@kernel
def draw_components(
    source: Source, model: Model, proposal: Proposal, out: Output
) -> tuple[int, int]:
    """Returns the samples written, or -1 after a ratio above one, and the proposals made."""
    samples = proposals = 0
    while has_room(out, samples, proposals):
        start = out.indptr[samples]
        length = _propose(source, model, proposal, Entries(out.sizes[start:], out.counts[start:]))
        proposals += 1
        if length < 0:
            return -1, proposals
        out.indptr[samples + 1] = start + length
        samples += length > 0  # A rejection has the length 0, and is overwritten.
    return samples, proposals

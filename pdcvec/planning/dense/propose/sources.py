"""Builds what proposals are drawn from: the arrays of a box, or an alias table for each law.

A box, or truncated exponential, is drawn by inversion. Any other density f is drawn by rejection
from cells with floor ≤ f ≤ ceiling. A point is uniform under the ceiling. Below the floor it is
accepted at once, and above it with the chance (f - floor) / (ceiling - floor). Accepted points are
uniform under f, however coarse the cells are. `kernels.laws.draw` does the drawing.

A cell beside a singular point has the floor 0, and the envelope
exp(ceiling)·(|u - place| / width)^exponent. There u is drawn from that power law, and accepted on
f / envelope.

For digits, a draw is also tagged with the part that it came from, in

    f(u) = (1 - one)·m(u) + one·m(u - step) + r(u),    m ≥ 0, r ≥ 0:

`ZERO`, `ONE` or `NO_DIGIT`. A draw with a digit is thus a base value from m, plus `step` times an
independent Bernoulli(`one`). A law's *share* is ∫ m. See "Digits" in docs/methods.md.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from pdcvec.arrays import Floats, Integers, Records
from pdcvec.errors import NotApplicableError
from pdcvec.kernels.batch import aligned_floats
from pdcvec.kernels.laws.alias import (
    ATOM,
    ONE,
    PAIRS_EACH_SIDE,
    SLOT,
    ZERO,
    Floor,
    Pairing,
    fill_slots,
    list_atoms,
    pair_floor,
    trace_floor,
)
from pdcvec.kernels.laws.cells import FOR_DRAWS, Workspace, cover
from pdcvec.kernels.laws.draw import COLUMN, BoxDigits, BoxSource, TableSource
from pdcvec.laws.collection import Laws
from pdcvec.laws.log_linear import dense_end
from pdcvec.laws.records import concatenated, is_box
from pdcvec.planning import costs

# A batch of this many values, and the arrays beside it, stay in the first two levels of cache.
_VALUES_PER_BATCH = 3072
# Tables get coarser as they get more numerous, which keeps them all within 256 MB.
MOST_PAIRED_TABLES, MOST_TABLES = 15_000, 100_000
# A rate·width below which a truncated exponential is flat to the last bit.
_FLAT = 1e-20
# Log odds that differ by no more than their rounding.
_SAME_ODDS = 4e-15
# The most mass under a ceiling, which is the mean number of tries for a value. More is refused.
_WORST_ENVELOPE = 100.0


class DigitChoice(NamedTuple):
    """A step for the total, each group's step in u (0 for none), and the chance of a one."""

    step: float
    steps: Floats
    one: float
    #: For boxes, each group's chance of a digit. Tables find theirs as they are built.
    box_shares: Floats | None
    #: The estimated log of (binomial peak × sum of the pivot's window peaks).
    log_bound: float
    proposal_cost: float


def batch_size(width: int) -> int:
    """Proposals in a batch that fits the cache."""
    size = max(1, _VALUES_PER_BATCH // width)
    # Short proposals are summed four abreast.
    return size - size % 4 if size > 24 else size


def draw_cost(records: Records) -> float:
    """Modelled nanoseconds for each value of a proposal."""
    if not is_box(records).all():
        return costs.TABLE_DRAW
    return costs.BOX_DRAW if records["rate"].any() else costs.FLAT_DRAW


@np.errstate(divide="ignore", invalid="ignore")
def box_source(
    records: Records, group: Integers, size: int, choice: DigitChoice | None
) -> BoxSource:
    """A source of `size` proposals at a time, from truncated exponentials.

    u = anchor + slope·d, where d has the density exp(-d) on [0, decay], and decay = |rate|·width.
    If every rate is 0, d is uniform on [0, 1]. Digits pair each even window with the next, which
    gives a one the odds exp(-rate·step). Keeping the digit that is too likely with the chance
    exp(-|surplus|) makes those odds one / (1 - one).
    """
    width = records["high"] - records["low"]
    rate = np.abs(records["rate"])
    flat = not rate.any()
    direction = np.where(records["rate"] < 0, -1.0, 1.0)
    decay = np.fmax(rate * width, _FLAT)
    unit = width if flat else np.where(decay > _FLAT, 1 / rate, width / _FLAT)
    columns = np.tile(group, size)
    nothing = np.empty(0)
    no_tags = np.empty(0, np.uint8)

    def tiled(values: Floats) -> Floats:
        return np.take(values, columns, out=aligned_floats(len(columns)))

    digits = BoxDigits(nothing, nothing, no_tags, nothing)
    if choice is not None:
        steps = choice.steps
        window_width = np.where(steps != 0, np.abs(steps), np.nan)
        surplus = surplus_of_ones(records["rate"] * steps, choice.one) * (steps != 0)
        dropping = columns if surplus.any() else columns[:0]
        digits = BoxDigits(
            tiled(np.copysign(np.nan_to_num(unit / window_width), direction * steps)),
            tiled(np.nan_to_num(width / window_width, posinf=np.inf)),
            np.where(surplus > 0, ONE, ZERO).astype(np.uint8)[dropping],
            -np.expm1(-np.abs(surplus))[dropping],
        )
    anchor = dense_end(records)
    slope = direction * unit
    span = -np.expm1(-decay)
    return BoxSource(flat, tiled(anchor), tiled(slope), tiled(span), digits)


def surplus_of_ones(decay: Floats, one: Floats | float) -> Floats:
    """log(exp(-decay) / (one / (1 - one))): a box's odds of a one, over the common odds."""
    surplus = -decay - logit(one)
    return np.where(np.abs(surplus) < _SAME_ODDS, 0.0, surplus)


def pairing_for(step: float, origin: float, one: float) -> Pairing:
    """The pairing in which a digit is one with probability `one`, and then adds `step` to u."""
    odds = one / (1 - one)
    if step > 0:
        return Pairing(abs(step), origin, odds, ZERO)
    return Pairing(-step, origin, 1 / odds, ONE)


class Envelope:
    """One law's cells, and the floor under its normalised density."""

    def __init__(
        self, laws: Laws, index: int, summary: Records, tolerance: float, work: Workspace
    ) -> None:
        self.law = laws.records[index : index + 1]
        count = cover(laws.records, index, laws.entries, FOR_DRAWS, tolerance, work)
        self.cells = work.cells[:count].copy()
        if self.law["low"] < self.law["high"]:
            self.log_mass = float(summary["log_mass"][index] - self.law["log_at_centre"][0])
        else:
            # A point's mass is whatever the evidence needs, and may be zero.
            self.log_mass = float(self.cells["floor"][0])
        self._summary = summary[index]
        room = 2 * len(self.cells) + 2
        floor = Floor(np.empty(room), np.empty(room))
        steps = trace_floor(self.cells, self.log_mass, floor)
        self.floor = Floor(floor.edges[: steps + 1], floor.heights[:steps])

    @property
    def bulk_width(self) -> float:
        """1 / ∫ floor², about one over the mean density. A heavy tail does not inflate it."""
        heights = self.floor.heights[1:-1]
        return 1 / max(float(np.diff(self.floor.edges[1:-1]) * heights @ heights), 1e-300)

    def best_pairing(self, step: float, one: float) -> tuple[Pairing, float]:
        """The pairing with the largest share, from the mean or from either end, and that share."""
        law = self.law[0]
        size = abs(step)
        nowhere = np.empty(0, ATOM)
        origins = [
            self._summary["mean"] - size,
            law["low"],
            law["high"] + law["discrete"] - 2 * size,
        ]
        if law["discrete"]:
            origins[0] = np.floor(origins[0]) + 1
        options = [
            pairing_for(step, float(origin), one) for origin in origins if np.isfinite(origin)
        ]
        masses = [pair_floor(self.floor, pairing, nowhere)[1] for pairing in options]
        return options[masses.index(max(masses))], max(masses)

    def slots(self, pairing: Pairing | None, first_cell: int) -> Records:
        """The law's alias table."""
        atoms = np.empty(3 * (len(self.floor.edges) + len(self.cells)) + 24 * PAIRS_EACH_SIDE, ATOM)
        count = 0
        paired = (0.0, 0.0)
        if pairing is not None:
            count, _ = pair_floor(self.floor, pairing, atoms)
            if count + 3 * len(self.cells) > len(atoms):
                atoms = np.empty(count + 3 * len(self.cells), ATOM)
                pair_floor(self.floor, pairing, atoms)
            reach = 2 * PAIRS_EACH_SIDE * pairing.step
            paired = pairing.origin - reach, pairing.origin + reach
        count += list_atoms(self.law, self.cells, self.log_mass, paired, first_cell, atoms[count:])
        slots = np.empty(count, SLOT)
        discrete = bool(self.law["discrete"][0])
        mass = fill_slots(atoms[:count], discrete, np.empty(count, np.int64), slots)
        if not 1 - 1e-6 < mass < _WORST_ENVELOPE:
            raise NotApplicableError(
                "a law, given the constraint, is too concentrated for float64 to resolve: "
                "shift or rescale the problem"
            )
        return slots


def table_source(
    laws: Laws,
    summary: Records,
    group: Integers,
    size: int,
    choice: DigitChoice | None,
) -> tuple[TableSource, Floats]:
    """A source of `size` proposals at a time from any laws, and each law's share (0 for none)."""
    used = np.unique(group)
    work = laws.workspace()
    if len(used) > MOST_TABLES:
        raise NotApplicableError(
            f"laws has {len(used):,} distinct laws and weights, above the limit of {MOST_TABLES:,}"
        )
    # About the most mass in one cap. It trades memory for evaluations of f, not the law.
    tolerance = min(1e-5 * len(used), 2e-3) if len(used) <= MOST_PAIRED_TABLES else 3e-2
    tables = np.zeros(len(laws), COLUMN)
    shares = np.zeros(len(laws))
    slots = [np.empty(0, SLOT)]
    cells = [work.cells[:0]]
    cell_count = 0
    for index in used.tolist():
        envelope = Envelope(laws, index, summary, tolerance, work)
        pairing = None
        if choice is not None and choice.steps[index]:
            pairing, shares[index] = envelope.best_pairing(choice.steps[index], choice.one)
        slots.append(envelope.slots(pairing, cell_count))
        if not laws.records["entries"][index]:
            cells.append(envelope.cells)
            cell_count += len(envelope.cells)
    sizes = np.array([len(table) for table in slots[1:]], np.int64)
    tables["slots"][used] = sizes
    tables["first"][used] = np.cumsum(sizes) - sizes
    tables["law"] = np.arange(len(laws))
    tables["discrete"] = laws.records["discrete"]
    source = TableSource(
        tables[np.tile(group, size)],
        concatenated(slots),
        concatenated(cells),
        laws.records,
        laws.entries.panels,
    )
    return source, shares

"""Builds what proposals are drawn from: the arrays of a box, or an alias table for each law."""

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


def batch_rows(width: int) -> int:
    """Proposals in a batch that fits the cache."""
    rows = max(1, _VALUES_PER_BATCH // width)
    # Short rows are summed four abreast.
    return rows - rows % 4 if rows > 24 else rows


def draw_cost(records: Records) -> float:
    """Modelled nanoseconds for each value of a proposal."""
    if not is_box(records).all():
        return costs.TABLE_DRAW
    return costs.BOX_DRAW if records["rate"].any() else costs.FLAT_DRAW


@np.errstate(divide="ignore", invalid="ignore")
def box_source(
    records: Records, group: Integers, rows: int, choice: DigitChoice | None
) -> BoxSource:
    """A source for truncated exponentials."""
    width, rate = records["high"] - records["low"], np.abs(records["rate"])
    flat, direction = not rate.any(), np.where(records["rate"] < 0, -1.0, 1.0)
    decay = np.fmax(rate * width, _FLAT)
    unit = width if flat else np.where(decay > _FLAT, 1 / rate, width / _FLAT)
    columns, nothing, no_tags = np.tile(group, rows), np.empty(0), np.empty(0, np.uint8)

    def tiled(values: Floats) -> Floats:
        return np.take(values, columns, out=aligned_floats(len(columns)))

    digits = BoxDigits(nothing, nothing, no_tags, nothing)
    if choice is not None:
        steps = choice.steps
        window = np.where(steps != 0, np.abs(steps), np.nan)
        surplus = surplus_of_ones(records["rate"] * steps, choice.one) * (steps != 0)
        dropping = columns if surplus.any() else columns[:0]
        digits = BoxDigits(
            tiled(np.copysign(np.nan_to_num(unit / window), direction * steps)),
            tiled(np.nan_to_num(width / window, posinf=np.inf)),
            np.where(surplus > 0, ONE, ZERO).astype(np.uint8)[dropping],
            -np.expm1(-np.abs(surplus))[dropping],
        )
    anchor, slope, span = dense_end(records), direction * unit, -np.expm1(-decay)
    return BoxSource(flat, tiled(anchor), tiled(slope), tiled(span), digits)


def surplus_of_ones(decay: Floats, one: Floats | float) -> Floats:
    """The log odds of a one in a box that falls by exp(-decay) a step, less the common log odds."""
    surplus = -decay - logit(one)
    return np.where(np.abs(surplus) < _SAME_ODDS, 0.0, surplus)


def pairing_for(step: float, origin: float, one: float) -> Pairing:
    """The pairing in which a digit is one with probability `one`, and then adds `step` to u."""
    odds = one / (1 - one)
    return (
        Pairing(abs(step), origin, odds, ZERO)
        if step > 0
        else Pairing(-step, origin, 1 / odds, ONE)
    )


class Envelope:
    """One law's cells, and the floor under its normalised density."""

    def __init__(
        self, laws: Laws, index: int, summary: Records, tolerance: float, work: Workspace
    ) -> None:
        self.law = laws.records[index : index + 1]
        self.cells = work.cells[
            : cover(laws.records, index, laws.entries, FOR_DRAWS, tolerance, work)
        ].copy()
        # A point's mass is whatever the evidence needs, and may be zero.
        self.log_mass = (
            float(summary["log_mass"][index] - self.law["log_at_centre"][0])
            if self.law["low"] < self.law["high"]
            else float(self.cells["floor"][0])
        )
        self._summary = summary[index]
        room = 2 * len(self.cells) + 2
        floor = Floor(np.empty(room), np.empty(room))
        steps = trace_floor(self.cells, self.log_mass, floor)
        self.floor = Floor(floor.edges[: steps + 1], floor.heights[:steps])

    @property
    def bulk_width(self) -> float:
        """One over the mean density. A heavy tail inflates the variance, but not this."""
        heights = self.floor.heights[1:-1]
        return 1 / max(float(np.diff(self.floor.edges[1:-1]) * heights @ heights), 1e-300)

    def best_pairing(self, step: float, one: float) -> tuple[Pairing, float]:
        """The best of a few places for the pairs, and the mass that has a digit there."""
        law, size, nowhere = self.law[0], abs(step), np.empty(0, ATOM)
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
        count, paired = 0, (0.0, 0.0)
        if pairing is not None:
            count, _ = pair_floor(self.floor, pairing, atoms)
            if count + 3 * len(self.cells) > len(atoms):
                atoms = np.empty(count + 3 * len(self.cells), ATOM)
                pair_floor(self.floor, pairing, atoms)
            reach = 2 * PAIRS_EACH_SIDE * pairing.step
            paired = pairing.origin - reach, pairing.origin + reach
        count += list_atoms(self.law, self.cells, self.log_mass, paired, first_cell, atoms[count:])
        slots, discrete = np.empty(count, SLOT), bool(self.law["discrete"][0])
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
    rows: int,
    choice: DigitChoice | None,
) -> tuple[TableSource, Floats]:
    """A source for any laws, and each law's chance of a digit of its step (0 for none)."""
    used, work = np.unique(group), laws.workspace()
    if len(used) > MOST_TABLES:
        raise NotApplicableError(
            f"laws has {len(used):,} distinct laws and weights, above the limit of {MOST_TABLES:,}"
        )
    tolerance = min(1e-5 * len(used), 2e-3) if len(used) <= MOST_PAIRED_TABLES else 3e-2
    tables, shares = np.zeros(len(laws), COLUMN), np.zeros(len(laws))
    slots, cells, cell_count = [np.empty(0, SLOT)], [work.cells[:0]], 0
    for index in used.tolist():
        envelope, pairing = Envelope(laws, index, summary, tolerance, work), None
        if choice is not None and choice.steps[index]:
            pairing, shares[index] = envelope.best_pairing(choice.steps[index], choice.one)
        slots.append(envelope.slots(pairing, cell_count))
        if not laws.records["entries"][index]:
            cells.append(envelope.cells)
            cell_count += len(envelope.cells)
    sizes = np.array([len(table) for table in slots[1:]], np.int64)
    tables["slots"][used], tables["first"][used] = sizes, np.cumsum(sizes) - sizes
    tables["law"], tables["discrete"] = np.arange(len(laws)), laws.records["discrete"]
    return TableSource(
        tables[np.tile(group, rows)],
        concatenated(slots),
        concatenated(cells),
        laws.records,
        laws.entries.panels,
    ), shares

"""Puts the blocks' samples among the settled cells, and gives a sample the table's shape."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdcvec.arrays import Integers, Words
from pdcvec.planning.compose import Part, mapped, side_by_side
from pdcvec.planning.constant import ConstantSample
from pdcvec.planning.margins.reduce import Block
from pdcvec.planning.program import Composable, DenseProgram, DenseStep, Plan, Streams


@dataclass(frozen=True, eq=False)
class Tables(DenseProgram):
    """The samples of another program, seen as matrices."""

    flat: Composable
    table_shape: tuple[int, ...]

    def __post_init__(self) -> None:
        copied = ("plan", "width", "dtype", "sample_cost", "min_block_samples")
        vars(self).update({name: getattr(self.flat, name) for name in copied})

    @property
    def shape(self) -> tuple[int, ...]:
        return self.table_shape

    def log_evidence_scale(self) -> float | None:
        # Only integer tables can be counted.
        return self.flat.log_evidence_scale() if self.dtype is np.int64 else None

    def start(self, streams: Streams) -> DenseStep:
        return self.flat.start(streams)


def assembled(base: NDArray[Any], parts: list[tuple[Composable, list[Block]]]) -> Tables:
    """The whole table, from a program for each set of equal blocks."""
    if not parts:
        return Tables(ConstantSample(base.ravel(), 0.0), base.shape)
    sources, factors = np.zeros(base.size, np.int64), np.zeros(base.size, base.dtype)
    sides = []
    width = 0
    for program, blocks in parts:
        columns = width + np.arange(len(blocks) * program.width).reshape(len(blocks), -1)
        for block, block_columns in zip(blocks, columns, strict=True):
            sources[block.places] = block_columns[block.inner_places]
            factors[block.places] = block.factor
        sides.append(Part(program, columns))
        width += columns.size
    flat = sides[0].program
    if width > flat.width:
        slowest = max(sides, key=lambda side: side.program.sample_cost * len(side.columns)).program
        words = f"{sum(len(side.columns) for side in sides)} independent blocks"
        flat = side_by_side(sides, Plan(slowest.plan.method, words))
    if (factors != 1).any() or not np.array_equal(sources, np.arange(width)):
        flat = mapped(flat, partial(_place, sources, factors, base.ravel()), base.size)
    return Tables(flat, base.shape)


def _place(
    sources: Integers,
    factors: NDArray[Any],
    base: NDArray[Any],
    samples: NDArray[Any],
    state: Words,
    out: NDArray[Any],
) -> None:
    """Cell k of a table is base[k] + factors[k]·sample[sources[k]]."""
    np.take(samples, sources, axis=1, out=out, mode="clip")
    out *= factors
    out += base
